"""An infinite number may stand only for a limit that is none. Anywhere else it is refused."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from .._native import ModelError
from .assemble import Assembly
from .bounds import Bounds
from .division import Division
from .forms import INFINITE, ONE, Coefficient, Floats, Form
from .leaves import Leaves
from .program import Function, Origin

_ADVICE = "only a limit may be infinite, as in x <= inf or x >= -inf"


class Infinities:
    """Knows which parameters are only limits, and so may be infinite."""

    def __init__(self, parameters: Leaves, division: Division, bounds: Bounds) -> None:
        self._parameters, self._division, self._bounds = parameters, division, bounds

    def check(self, inputs: Floats, start: int = 0) -> None:
        """Refuses the values of the inputs from `start` on, if one is infinite where it cannot be."""
        for place in np.flatnonzero(np.abs(inputs) == INFINITE).tolist():
            is_positive = bool(inputs[place] > 0)
            if (start + place, is_positive) in self._barred:
                name, value = self._parameters.describe(start + place), inputs[place] * math.inf
                raise ModelError(f"the parameter {name} is {value}; {_ADVICE}")

    @cached_property
    def _barred(self) -> set[tuple[int, bool]]:
        """Each input with each sign that it cannot have if infinite, as True for positive."""
        division, rows = self._division, self._division.rows
        terms = [term for divided in rows for term in divided.terms.values()]
        finite = [
            each for term in (*division.costs.values(), *terms) for each in _coefficients(term)
        ]
        finite += [each for cone, _ in division.cones for each in _within(cone.arguments)]
        finite += [divided.constant for divided in rows if divided.row.is_equality]
        never_inf = [*finite, *(divided.constant for divided in rows)]
        never_inf += [bound.limit for bound in self._bounds.lower.values()]
        never_minus_inf = [*finite, *(bound.limit for bound in self._bounds.upper.values())]
        return {
            (index, sign * weight > 0)
            for sign, coefficients in ((1, never_inf), (-1, never_minus_inf))
            for coefficient in coefficients
            for index, weight in coefficient.items()
        }


def refuse_infinite_numbers(assembly: Assembly) -> None:
    """Refuses the constants that are not finite, apart from limits that are none."""
    tensors = (each for piece in assembly.pieces for each in (piece.a, piece.q, piece.p))
    if all(np.isfinite(entries.weights).all() for entries in tensors):
        return

    def refuse(origin: Origin, unstated: str, coefficients: Iterable[Coefficient]) -> None:
        if all(math.isfinite(weight) for each in coefficients for weight in each.values()):
            return
        agent = assembly.pieces[origin.piece].source.agent_name
        place = unstated if agent is None else f'agent "{agent}", {unstated}'
        if origin.stated is not None:
            place = f'constraint "{origin.stated.name}"'
        raise ModelError(f"{place}: it holds a number that is not finite; {_ADVICE}")

    program, inner = assembly.program, "a function's argument or a variable's bound"
    for piece, cost in enumerate(program.costs):
        refuse(Origin(piece), "the cost", _coefficients(cost))
    for cone in program.cones:
        refuse(cone.origin, inner, _within(cone.arguments))
    for row in program.rows:
        form = row.function.linear
        if not row.is_equality and form.get(ONE, {}).get(ONE) == -math.inf:
            # Nothing that is added to it makes it a limit.
            form[ONE] = {ONE: -math.inf}
            form = form | {ONE: {}}
        refuse(row.origin, inner, form.values())


def _coefficients(function: Function) -> Iterator[Coefficient]:
    yield from _within(function.forms())
    yield from (curve.weight for curve in function.curves)


def _within(forms: Iterable[Form]) -> Iterator[Coefficient]:
    return (coefficient for form in forms for coefficient in form.values())
