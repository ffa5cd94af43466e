"""Quadratic forms that CVXPY takes as convex, restated so that a problem file does too.

CVXPY lets a semidefinite matrix have eigenvalues just below 0. A problem file does not, since a
lower bound on the cost rests on convexity.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.atoms.quad_form import QuadForm, decomp_quad
from scipy.sparse.csgraph import connected_components

from .._native import ModelError
from .forms import Floats, Ints
from .wording import quote

_SLACK = 1e-8
"""The most negative eigenvalue that CVXPY accepts in a Parameter. Beyond 1, it is relative."""
_ROUNDING = 1e-12
"""A negative eigenvalue that a problem file accepts, in a matrix scaled to a unit diagonal."""
_LARGEST_BLOCK = 2000
"""The most variables that products may tie together in a problem file."""


def semidefinite(matrix: Any, holder: Any) -> Any:
    """The matrix with its negative eigenvalues set to 0, or the same object if it has none."""
    entries = scipy.sparse.csr_matrix(matrix, dtype=float)
    diagonal = entries.diagonal()
    floor = -_SLACK * max(1.0, diagonal.max(initial=0.0))
    mended = None
    for members in _blocks(entries):
        if members.size > _LARGEST_BLOCK or (members.size == 1 and diagonal[members[0]] >= 0):
            continue
        block = entries[members][:, members].toarray()
        if _is_semidefinite(block):
            continue
        values, vectors = np.linalg.eigh((block + block.T) / 2)
        if values[0] < min(floor, -_SLACK * values[-1]):
            raise ModelError(
                f"the matrix of {quote(holder)} is not semidefinite: it has an eigenvalue of size"
                f" {-values[0]:.3g} with the wrong sign; set such eigenvalues to 0"
            )
        factor = vectors * np.sqrt(np.maximum(values, 0.0))
        mended = entries.tolil() if mended is None else mended
        mended[np.ix_(members, members)] = factor @ factor.T
    if mended is None:
        return matrix
    return mended.tocsc() if scipy.sparse.issparse(matrix) else mended.toarray()


def needs_restating(form: Any) -> bool:
    """Whether a problem file would refuse a `quad_form`, at its matrix's present value."""
    matrix = _sign(form) * form.args[1].value
    return _is_large(matrix) or semidefinite(matrix, form) is not matrix


def restated(form: Any, argument: Any) -> Any:
    """A `quad_form` of another argument, with its matrix's present value as a constant."""
    sign = _sign(form)
    matrix = semidefinite(sign * form.args[1].value, form)
    if _is_large(matrix):
        scale, factor, opposed = decomp_quad(matrix)
        if opposed.size:
            raise ModelError(f"the matrix of {quote(form)} is not semidefinite")
        return sign * scale * cp.sum_squares(factor.T @ argument)
    if form.is_atom_convex() and form.is_atom_concave():
        return QuadForm(argument, sign * matrix)
    return sign * cp.quad_form(argument, matrix, assume_PSD=True)


def _sign(form: Any) -> float:
    if form.is_atom_convex() and form.is_atom_concave():
        # To CVXPY, a matrix of tiny entries is both.
        return 1.0 if form.args[1].value.diagonal().sum() >= 0 else -1.0
    return 1.0 if form.is_atom_convex() else -1.0


def _is_large(matrix: Any) -> bool:
    return any(block.size > _LARGEST_BLOCK for block in _blocks(scipy.sparse.csr_matrix(matrix)))


def _blocks(entries: Any) -> Iterator[Ints]:
    """The sets of rows that the entries tie together."""
    _, labels = connected_components(entries != 0, directed=False)
    order = np.argsort(labels, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _is_semidefinite(block: Floats) -> bool:
    if not np.all(block.diagonal() > 0):
        return False
    units = np.sqrt(block.diagonal())
    return bool(np.linalg.eigvalsh(block / np.outer(units, units))[0] >= -_ROUNDING)
