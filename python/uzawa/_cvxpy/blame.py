"""Traces a semidefinite cone in compiled data back to the expression that caused it.

Each atom is compiled alone, from the inside out, until one has such a cone.
"""

from typing import Any, NoReturn

import cvxpy as cp

from .._native import ModelError
from .piece import Piece
from .program import Stated
from .source import NO_PSD, Source, is_curve
from .trees import inside_out
from .wording import quote


def refuse_semidefinite(source: Source) -> NoReturn:
    found = _culprit(source)
    place, part = found or ("the problem", source.problem)
    raise ModelError(f"{place}: {quote(part)} {NO_PSD}")


def _culprit(source: Source) -> tuple[str, Any] | None:
    for place, part in source.parts():
        for atom in inside_out(part):
            if not is_curve(atom) or atom.is_constant():
                continue
            convex = atom if atom.is_convex() else -atom
            # A square is compiled differently in a cost and in a constraint.
            if isinstance(part, cp.Expression):
                problem = cp.Problem(cp.Minimize(cp.sum(convex)))
            else:
                problem = cp.Problem(cp.Minimize(0), [convex <= 0])
            stated = [Stated(constraint, "") for constraint in problem.constraints]
            if Piece(Source(problem, stated, fixed=source.fixed)).dims.psd:
                return place, atom
    return None
