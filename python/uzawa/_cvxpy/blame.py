"""Traces a fault in compiled data back to the expression that caused it.

Each atom is compiled alone, from the inside out, until one shows the same fault.
"""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np

from .._native import ModelError
from .assemble import Assembly
from .forms import Ints
from .partition import NOBODY, separate
from .piece import Piece
from .program import Origin, Stated
from .source import NO_PSD, Source, is_curve
from .trees import free_variables, inside_out
from .wording import listing, quote

SHARED = "is in a function that agents share"


class SharedCurve(Exception):
    """A curve of parameters alone may be what ties agents, since CVXPY gives it one variable."""

    def __init__(self, source: Source, parameters: list[Any]) -> None:
        self.source, self.parameters = source, parameters


def refuse_semidefinite(source: Source) -> NoReturn:
    found = _culprit(source, lambda _: True, lambda piece: bool(piece.dims.psd))
    place, part = found or ("the problem", source.problem)
    raise ModelError(f"{place}: {quote(part)} {NO_PSD}")


def refuse_span(
    assembly: Assembly, agents: Ints, names: Sequence[str], origins: list[Origin], among: list[int]
) -> NoReturn:
    """Refuses a cluster of ties that no one agent can hold."""

    def agents_of(variables: list[Any]) -> Ints:
        known = assembly.variables
        # What a `partial_optimize` optimises over is no agent's.
        parts = [
            agents[known.span(leaf)] if leaf in known else np.full(leaf.size, NOBODY)
            for leaf in variables
        ]
        return np.concatenate([np.array([NOBODY]), *parts])[1:]

    def is_suspect(atom: Any) -> bool:
        return len(set(agents_of(free_variables(atom)).tolist()) - {NOBODY}) > 1

    def spans(piece: Piece) -> bool:
        alone = Assembly([piece])
        partition = separate(alone.program, agents_of(alone.variables.leaves), alone.sign_of)
        conflict = partition.conflict()
        if conflict is not None:
            among[:] = conflict[1]
        return conflict is not None

    source = assembly.pieces[origins[0].piece].source
    if not source.fixed and (parameters := source.curved_parameters()):
        raise SharedCurve(source, parameters)
    stated = next((origin.stated for origin in origins if origin.stated is not None), None)
    whole = (
        ("the problem", source.problem)
        if stated is None
        else (f'constraint "{stated.name}"', stated.constraint)
    )
    place, part = _culprit(source, is_suspect, spans) or whole
    advice = (
        "give one agent a new variable, couple it with an equality to the expression inside, and"
        " apply the function to that variable"
    )
    if not place.endswith("cost") and type(part).__name__ in ("abs", "max", "min", "norm_inf"):
        advice = f"state it as linear inequalities, or {advice}"
    raise ModelError(
        f"{place}: {quote(part)} spans the agents {listing([names[agent] for agent in among])},"
        f" and is not a sum of parts that each hold one agent's variables; {advice}"
    )


def _culprit(
    source: Source, is_suspect: Callable[[Any], bool], is_faulty: Callable[[Piece], bool]
) -> tuple[str, Any] | None:
    for place, part in source.parts():
        for atom in inside_out(part):
            if not is_curve(atom) or atom.is_constant() or not is_suspect(atom):
                continue
            convex = atom if atom.is_convex() else -atom
            # A square is compiled differently in a cost and in a constraint.
            if isinstance(part, cp.Expression):
                problem = cp.Problem(cp.Minimize(cp.sum(convex)))
            else:
                problem = cp.Problem(cp.Minimize(0), [convex <= 0])
            stated = [Stated(constraint, "") for constraint in problem.constraints]
            if is_faulty(Piece(Source(problem, stated, fixed=source.fixed))):
                return place, atom
    return None
