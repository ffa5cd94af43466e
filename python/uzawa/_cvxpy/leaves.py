"""Numbers for the elements of CVXPY's variables and parameters."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from .._native import ModelError
from .forms import INFINITE, Floats, Ints
from .quadratic import semidefinite
from .wording import quote

_SELECTIONS = {"index", "special_index", "transpose", "reshape"}


class Leaves:
    """Variables, or parameters, laid end to end. Each one is laid out row by row."""

    def __init__(self, leaves: Iterable[Any]) -> None:
        self.leaves: list[Any] = list({leaf.id: leaf for leaf in leaves}.values())
        self._starts = np.cumsum([0, *(leaf.size for leaf in self.leaves)])
        self._places = {leaf.id: place for place, leaf in enumerate(self.leaves)}
        self.size = int(self._starts[-1])

    def __contains__(self, leaf: Any) -> bool:
        return leaf.id in self._places

    def span(self, leaf: Any) -> slice:
        start = int(self._starts[self._places[leaf.id]])
        return slice(start, start + leaf.size)

    def places(self, numbers: Any) -> Any:
        """The places in `leaves` of those that hold these elements."""
        return np.searchsorted(self._starts, numbers, side="right") - 1

    def describe(self, element: int) -> str:
        leaf = self.leaves[self.places(element)]
        index = np.unravel_index(element - self.span(leaf).start, leaf.shape) if leaf.ndim else ()
        return f"`{leaf.name()}{list(map(int, index)) or ''}`"

    def values(self) -> Floats:
        """The present values of parameters, and then a 1."""
        return np.concatenate(
            [*(as_inputs(leaf, dense_value(leaf)) for leaf in self.leaves), [1.0]]
        )


def dense_value(parameter: Any) -> Floats:
    is_sparse = parameter.attributes.get("sparsity") and hasattr(type(parameter), "value_sparse")
    return as_dense(parameter, parameter.value_sparse if is_sparse else parameter.value)


def as_dense(parameter: Any, value: Any) -> Floats:
    if value is None:
        raise ModelError(f"the parameter {quote(parameter)} has no value; set its `value` first")
    dense = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value, dtype=float)
    if np.isnan(dense).any():
        raise ModelError(f"the parameter {quote(parameter)} holds NaN")
    return dense


def as_inputs(parameter: Any, dense: Floats) -> Floats:
    """A parameter's elements as a problem file takes them."""
    dense = np.where(np.isinf(dense), np.copysign(INFINITE, dense), dense)
    if is_declared_semidefinite(parameter):
        sign = 1.0 if parameter.attributes["PSD"] else -1.0
        matrices = sign * dense.reshape(-1, *dense.shape[-2:])
        dense = sign * np.array([semidefinite(matrix, parameter) for matrix in matrices])
    return dense.ravel()


def is_declared_semidefinite(part: Any) -> bool:
    return isinstance(part, cp.Parameter) and (part.attributes["PSD"] or part.attributes["NSD"])


def stored_elements(leaf: Any, count: int) -> Ints:
    """The elements of a leaf in the order in which CVXPY stores `count` of them."""
    elements = np.arange(leaf.size).reshape(leaf.shape)
    if _is_symmetric(leaf) and count != leaf.size:
        rows, columns = np.triu_indices(leaf.shape[-1])
        elements = elements[..., rows, columns]
    elif leaf.attributes["diag"] and count != leaf.size:
        elements = np.diagonal(elements)
    elif getattr(leaf, "sparse_idx", None) is not None and count != leaf.size:
        elements = elements[tuple(leaf.sparse_idx)]
    return elements.ravel(order="F")


def stored_twins(leaf: Any) -> Ints:
    """For each element, the one that is stored for it: itself, or its mirror image."""
    elements = np.arange(leaf.size).reshape(leaf.shape)
    if _is_symmetric(leaf):
        elements = np.minimum(elements, np.swapaxes(elements, -1, -2))
    return elements.ravel()


def selection(expression: Any) -> tuple[Any, Ints] | None:
    """The leaf of which an expression is a slice, and the elements that it takes."""
    atoms = []
    while type(expression).__name__ in _SELECTIONS:
        atoms.append(expression)
        expression = expression.args[0]
    if not isinstance(expression, (cp.Variable, cp.Parameter)):
        return None
    elements: Any = np.arange(expression.size).reshape(expression.shape)
    for atom in reversed(atoms):
        elements = np.reshape(atom.numeric([elements]), atom.shape)
    return expression, np.asarray(elements, dtype=np.int64)


def _is_symmetric(leaf: Any) -> bool:
    return any(leaf.attributes[key] for key in ("symmetric", "PSD", "NSD"))
