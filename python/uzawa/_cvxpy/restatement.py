"""The problem that CVXPY compiles for a source, in which some parameters are constants."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.transforms import indicator

from . import quadratic
from .forms import Floats
from .leaves import dense_value, is_declared_semidefinite
from .source import Source
from .trees import inside_out, replaced, unlisted_settings

NOT_DPP = "breaks CVXPY's DPP rules"
_SETTING = "is an exponent or another setting that CVXPY reads as it compiles"
_MATRIX = "is in a matrix that is semidefinite only up to rounding"


class Frozen(NamedTuple):
    """A parameter that is compiled as a constant."""

    parameter: Any
    cause: str
    value: Floats


class Restatement:
    def __init__(self, source: Source, causes: list[tuple[Any, str]], is_last: bool) -> None:
        """Freezes each parameter of `causes`, and those that must be frozen in any case."""
        self.is_last = is_last
        parts = list(inside_out(source.problem))
        forms = [part for part in parts if isinstance(part, QuadForm)]
        causes = [*source.fixed, *causes]
        causes += [(leaf, _SETTING) for leaf in unlisted_settings(source.problem)]
        for form in filter(_needs_constants, forms):
            causes += [(leaf, _MATRIX) for leaf in form.args[1].parameters()]
        frozen = {leaf.id: Frozen(leaf, cause, dense_value(leaf).copy()) for leaf, cause in causes}
        self.frozen = list(frozen.values())

        replacements = {id(each.parameter): cp.Constant(each.value) for each in self.frozen}
        for variable in source.problem.variables():
            if any(leaf.id in frozen for leaf in variable.parameters()):
                replacements[id(variable)] = _with_bounds(variable, replacements)
        for part in parts:
            if isinstance(part, indicator) and not part.variables():
                # CVXPY compiles an indicator only if it has a variable.
                conditions = [replaced(each, replacements) for each in part.args]
                replacements[id(part)] = indicator([*conditions, cp.Variable() == 0])
        self._open_forms = []
        for form in forms:
            held = form.args[1].parameters()
            if any(leaf.id not in frozen for leaf in held):
                self._open_forms.append(form)
            elif not form.args[0].is_constant() and (held or quadratic.needs_restating(form)):
                argument = replaced(form.args[0], replacements)
                replacements[id(form)] = quadratic.restated(form, argument)
        objective = replaced(source.problem.objective, replacements)
        constraints = [replaced(stated.constraint, replacements) for stated in source.stated]
        # CVXPY gives no data for a problem without variables, and drops a variable that is only
        # in empty expressions.
        variables = [leaf for leaf in source.problem.variables() if leaf.size]
        if not variables or any(
            isinstance(part, cp.Expression) and not part.size for part in parts
        ):
            kept = [replacements.get(id(leaf), leaf) for leaf in variables] or [cp.Variable()]
            objective = type(objective)(objective.expr + sum(0 * cp.sum(leaf) for leaf in kept))
        self.problem = cp.Problem(objective, constraints)

    def is_current(self) -> bool:
        """Whether the problem stands for its source at the parameters' present values."""
        return all(
            np.array_equal(dense_value(each.parameter), each.value) for each in self.frozen
        ) and not any(map(_needs_constants, self._open_forms))


def restatements(source: Source) -> Iterator[Restatement]:
    """Each freezes more parameters than the one before, and the last freezes all."""
    yield Restatement(source, [], is_last=False)
    yield Restatement(source, [(leaf, NOT_DPP) for leaf in _not_dpp(source)], is_last=False)
    yield Restatement(source, [(leaf, NOT_DPP) for leaf in source.parameters], is_last=True)


def _needs_constants(form: Any) -> bool:
    """Whether a `quad_form` of parameters must be restated at their present values."""
    matrix = form.args[1]
    if not matrix.parameters() or is_declared_semidefinite(matrix):
        return False
    return quadratic.needs_restating(form)


def _with_bounds(variable: Any, replacements: dict[int, Any]) -> Any:
    """The same variable to CVXPY, with replacements made in its bounds."""
    bounds = [
        replaced(bound, replacements) if isinstance(bound, cp.Expression) else bound
        for bound in variable.attributes["bounds"]
    ]
    attributes = variable.attributes | {"bounds": bounds}
    return cp.Variable(variable.shape, variable.name(), variable.id, **attributes)


def _with_values(part: Any, parameters: list[Any]) -> Any:
    return replaced(part, {id(leaf): cp.Constant(dense_value(leaf)) for leaf in parameters})


def _not_dpp(source: Source) -> list[Any]:
    """Parameters that, once they are constants, leave the rest within the DPP rules."""
    bounded = (each for each in source.problem.variables() if each.parameters())
    frozen = {leaf.id: leaf for each in bounded if not each.is_dpp() for leaf in each.parameters()}
    for _, part in source.parts():
        if isinstance(part, cp.Expression):
            part = type(source.problem.objective)(part)
        if part.is_dcp(dpp=True):
            continue
        needed = {leaf.id: leaf for leaf in part.parameters()}
        # The larger ones are likelier to be data that changes, so they are spared first.
        for leaf in sorted(needed.values(), key=lambda leaf: -leaf.size):
            others = [other for other in needed.values() if other is not leaf]
            if leaf.id not in frozen and _with_values(part, others).is_dcp(dpp=True):
                del needed[leaf.id]
        frozen.update(needed)
    return list(frozen.values())
