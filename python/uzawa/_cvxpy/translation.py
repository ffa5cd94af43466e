"""Between CVXPY's objects and the names that controllers, files and nodes use."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from .._native import ModelError
from .compiled import Compiled
from .document import plain
from .forms import Floats
from .leaves import as_dense, as_inputs, selection, stored_twins
from .names import subscript
from .wording import quote


def by_name(compiled: Compiled, values: Mapping[Any, Any]) -> dict[str, Any]:
    named = {}
    for key, value in values.items():
        if isinstance(key, str):
            named[key] = value
            continue
        if not isinstance(key, cp.Parameter):
            raise ModelError(f"{quote(key)} is not a whole Parameter, nor the name of one")
        refuse_frozen(compiled, key)
        if key not in compiled.assembly.parameters:
            raise ModelError(f"the parameter {quote(key)} is not in this network")
        try:
            # This is what setting its `value` checks.
            checked = key._validate_value(np.array(value) if isinstance(value, list) else value)
        except (TypeError, ValueError) as error:
            raise ModelError(f"the parameter {quote(key)}: {error}") from None
        elements = as_inputs(key, as_dense(key, checked))
        start = compiled.assembly.parameters.span(key).start
        compiled.infinities.check(elements, start)
        for name, held in compiled.copies.items():
            if held.parameter.id == key.id:
                named[name] = plain(elements[held.inputs - start])
    return named


def refuse_frozen(compiled: Compiled, only: Any = None) -> None:
    """Refuses a parameter, or any, that was compiled as a constant."""
    for piece in compiled.assembly.pieces:
        for parameter, cause, _ in piece.frozen:
            if only is None or parameter.id == only.id:
                raise ModelError(
                    f"the parameter {quote(parameter)} {cause}, so it cannot change without a new"
                    " compilation; write its `value` in its place, or make the product, quotient or"
                    " function that it is in a Parameter of its own"
                )


def value_of_variable(compiled: Compiled, item: Any, named: Mapping[str, float]) -> Floats:
    found, variables = selection(item), compiled.assembly.variables
    if found is None or not isinstance(found[0], cp.Variable) or found[0] not in variables:
        raise ModelError(
            f"{quote(item)} is not a variable of this network, a slice of one or a coupling"
        )
    leaf, elements = found
    columns = variables.span(leaf).start + stored_twins(leaf)[elements.ravel()]
    names = [compiled.variable_names.get(column) for column in columns.tolist()]
    return _look_up(item, names, named).reshape(elements.shape)


def value_of_coupling(name: str, constraint: Any, named: Mapping[str, float]) -> Floats:
    names = [name + subscript(index) for index in np.ndindex(*constraint.shape)]
    return _look_up(constraint, list(names), named).reshape(constraint.shape)


def _look_up(item: Any, names: list[str | None], named: Mapping[str, float]) -> Floats:
    """An element with no name is one that an attribute holds at 0."""
    for name in names:
        if name is not None and name not in named:
            raise ModelError(f'{quote(item)} needs "{name}", which is not among these values')
    return np.array([0.0 if name is None else named[name] for name in names])
