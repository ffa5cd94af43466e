"""Affine functions of the variables, whose coefficients are affine in the parameters.

Each scalar variable is a numbered *column*, and each scalar parameter a numbered *input*.
"""

from collections.abc import Iterable, Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

ONE: Final = -1
"""The column, and the input, whose value is always 1."""

INFINITE: Final = 1e50
"""The input for a parameter of `inf`. A file takes a limit of 1e20 to 1e100 as none, and this
stays in that range when the model scales it."""

Coefficient = dict[int, float]
"""A weight for each input."""

Form = dict[int, Coefficient]
"""A coefficient for each column. Neither level holds a zero."""


def number(coefficient: Coefficient) -> float | None:
    """The coefficient's value, or None if it depends on a parameter."""
    if len(coefficient) > 1:
        return None
    return coefficient.get(ONE) if coefficient else 0.0


def is_numeric(form: Form) -> bool:
    return all(number(coefficient) is not None for coefficient in form.values())


def scaled(coefficient: Coefficient, factor: float) -> Coefficient:
    return {index: weight * factor for index, weight in coefficient.items()}


def times(form: Form, factor: float) -> Form:
    return {column: scaled(coefficient, factor) for column, coefficient in form.items()}


def product(first: Coefficient, second: Coefficient) -> Coefficient:
    """The product of two coefficients, of which at least one is a number."""
    factor = number(first)
    if factor is not None:
        return scaled(second, factor)
    return scaled(first, second[ONE])


def add(target: Form, form: Form, factor: Coefficient) -> None:
    """Adds factor * form to the target. The factor or the form is free of parameters."""
    for column, coefficient in form.items():
        total = target.setdefault(column, {})
        for index, weight in product(factor, coefficient).items():
            total[index] = total.get(index, 0.0) + weight
            if total[index] == 0.0:
                del total[index]
        if not total:
            del target[column]


def columns(forms: Iterable[Form]) -> list[int]:
    """The columns of the variables in these forms, with repeats."""
    return [column for form in forms for column in form if column != ONE]


def value_of(coefficient: Coefficient, inputs: Floats) -> float:
    return float(sum(weight * inputs[index] for index, weight in coefficient.items()))


class Table:
    """Forms as arrays, to evaluate many at once. A point and the inputs each end with a 1."""

    def __init__(self, forms: Sequence[Form]) -> None:
        entries = [
            (row, column, index, weight)
            for row, form in enumerate(forms)
            for column, coefficient in form.items()
            for index, weight in coefficient.items()
        ]
        table = np.array(entries, dtype=float).reshape(-1, 4)
        self._rows, self._columns, self._inputs = table[:, :3].astype(np.int64).T
        self._weights = table[:, 3]
        self._count = len(forms)

    def values(self, point: Floats, inputs: Floats) -> Floats:
        terms = self._weights * inputs[self._inputs] * point[self._columns]
        return np.bincount(self._rows, terms, self._count).astype(float)

    def gradient(self, factors: Floats, inputs: Floats, size: int) -> Floats:
        """The slope along each of `size` columns of the sum of the forms times their factors."""
        # A constant has no slope, and may be infinite.
        weights = np.where(self._columns == ONE, 0.0, self._weights)
        terms = weights * inputs[self._inputs] * factors[self._rows]
        return np.bincount(self._columns + 1, terms, size + 1)[1:].astype(float)
