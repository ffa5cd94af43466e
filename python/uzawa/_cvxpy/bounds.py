"""Turns rows of one variable into its bounds, and recovers their duals."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .forms import ONE, Coefficient, Floats, Table, number, scaled, value_of
from .program import Program, Row


class Bound(NamedTuple):
    """The row slope * (x - limit), for the variable x of a column."""

    row: Row
    column: int
    slope: float
    limit: Coefficient

    @property
    def is_lower(self) -> bool:
        return self.row.is_equality or self.slope < 0

    @property
    def is_upper(self) -> bool:
        return self.row.is_equality or self.slope > 0


class Bounds:
    """Takes from a program the rows that can be bounds, and those that always hold.

    A file cannot have `min` above `max`. A row that would cross a bound at the present values
    stays a row, so that the solver proves the conflict.
    """

    def __init__(self, program: Program, inputs: Floats) -> None:
        self.lower: dict[int, Bound] = {}
        self.upper: dict[int, Bound] = {}
        taken: set[Row] = set()
        candidates: dict[int, list[Bound]] = defaultdict(list)
        for row in program.rows:
            stated = row.origin.stated
            if stated is not None and stated.is_coupling:
                continue
            if _always_holds(row):
                taken.add(row)
            elif (bound := _as_bound(row)) is not None:
                candidates[bound.column].append(bound)
        for bounds in candidates.values():
            seen = _Seen()
            for bound in sorted(bounds, key=_precedence):
                if seen.imply(bound) or self._take(bound, inputs):
                    taken.add(bound.row)
                seen.add(bound)
        program.rows = [row for row in program.rows if row not in taken]

        pairs = [
            (low, self.upper[column]) for column, low in self.lower.items() if column in self.upper
        ]
        moving = [pair for pair in pairs if any(number(bound.limit) is None for bound in pair)]
        self._limits = Table([{ONE: bound.limit} for pair in moving for bound in pair])
        kept = [*self.lower.values(), *self.upper.values()]
        self._duals = np.array([bound.row.dual for bound in kept], dtype=np.int64)
        self._columns = np.array([bound.column for bound in kept], dtype=np.int64)
        self._slopes = np.array([bound.slope for bound in kept])
        self._floors = np.array([-math.inf if bound.row.is_equality else 0.0 for bound in kept])

    def cross(self, inputs: Floats) -> bool:
        """Whether these values of the parameters put a lower bound above its upper one."""
        limits = self._limits.values(np.ones(1), inputs)
        return bool(np.any(limits[0::2] > limits[1::2]))

    def recover(self, duals: Floats, gradient: Floats) -> None:
        """Gives the bounds the duals that cancel the gradient of the rest of the Lagrangian."""
        duals[self._duals] = np.maximum(-gradient[self._columns] / self._slopes, self._floors)

    def _take(self, bound: Bound, inputs: Floats) -> bool:
        lower, upper = self.lower.get(bound.column), self.upper.get(bound.column)
        if (bound.is_lower and lower is not None) or (bound.is_upper and upper is not None):
            return False
        limit = value_of(bound.limit, inputs)
        if lower is not None and limit < value_of(lower.limit, inputs):
            return False
        if upper is not None and limit > value_of(upper.limit, inputs):
            return False
        if bound.is_lower:
            self.lower[bound.column] = bound
        if bound.is_upper:
            self.upper[bound.column] = bound
        return True


def _as_bound(row: Row) -> Bound | None:
    form = row.function.linear
    if row.function.curves or len(form) - (ONE in form) != 1:
        return None
    column = max(form)
    slope = number(form[column])
    if slope is None:
        return None
    return Bound(row, column, slope, scaled(form.get(ONE, {}), -1.0 / slope))


def _always_holds(row: Row) -> bool:
    form = row.function.linear
    constant = number(form.get(ONE, {}))
    if constant is None:
        return False
    if row.function.curves or len(form) > (ONE in form):
        return constant == -math.inf and not row.is_equality
    return constant == 0 if row.is_equality else constant <= 0


def _precedence(bound: Bound) -> tuple[bool, bool, float, bool]:
    """Numbers come first, then equalities, then the tightest, then those that the user wrote."""
    limit = number(bound.limit)
    looseness = math.copysign(1.0, bound.slope) * (limit or 0.0)
    return limit is None, not bound.row.is_equality, looseness, bound.row.origin.stated is None


class _Seen:
    """Bounds of one variable."""

    def __init__(self) -> None:
        self._lower: set[frozenset[tuple[int, float]]] = set()
        self._upper: set[frozenset[tuple[int, float]]] = set()
        self._least, self._most = -math.inf, math.inf

    def add(self, bound: Bound) -> None:
        limit, value = frozenset(bound.limit.items()), number(bound.limit)
        if bound.is_lower:
            self._lower.add(limit)
            self._least = self._least if value is None else max(self._least, value)
        if bound.is_upper:
            self._upper.add(limit)
            self._most = self._most if value is None else min(self._most, value)

    def imply(self, bound: Bound) -> bool:
        limit, value = frozenset(bound.limit.items()), number(bound.limit)
        if bound.row.is_equality:
            return limit in self._lower and limit in self._upper
        if value is None:
            return limit in (self._lower if bound.is_lower else self._upper)
        return self._least >= value if bound.is_lower else self._most <= value
