"""Forms and functions as the text of a problem file."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from .._native import ModelError
from .forms import ONE, Coefficient, Form, number
from .names import Names
from .program import Curve, Function

_PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z_][A-Za-z0-9_]*|\[[0-9]+\])*")

Summand = tuple[float, list[str]]
"""A number, and the factors that it multiplies."""


class Speller:
    """Writes one agent's formulas. Outside the agent, its names take a prefix.

    `others` has the speller of every column, for those of other agents.
    """

    def __init__(self, names: Names, others: Mapping[int, "Speller"], prefix: str = "") -> None:
        self._others = others
        self._columns = {key: _quoted(prefix + name) for key, name in names.columns.items()}
        self._inputs = {key: _quoted(prefix + name) for key, name in names.inputs.items()}

    def value(self, coefficient: Coefficient) -> Any:
        """A bound or a right side."""
        plain = number(coefficient)
        return {"expression": self.form({ONE: coefficient})} if plain is None else plain + 0.0

    def form(self, form: Form) -> str:
        return total(self._linear(form))

    def summands(self, function: Function) -> Iterator[Summand]:
        for curve in function.curves:
            yield from self._times(curve.weight, self._curve(curve))
        yield from self._linear(function.linear)

    def _linear(self, form: Form) -> Iterator[Summand]:
        for column, coefficient in form.items():
            if column != ONE:
                own = self if column in self._columns else self._others[column]
                yield from own._times(coefficient, [own._columns[column]])
        yield from self._times(form.get(ONE, {}), [])

    def _times(self, coefficient: Coefficient, factors: list[str]) -> Iterator[Summand]:
        for index, weight in coefficient.items():
            yield weight, factors if index == ONE else [self._inputs[index], *factors]

    def _curve(self, curve: Curve) -> list[str]:
        arguments = [self.form(form) for form in curve.arguments]
        if curve.function == "product":
            return [f"({text})" if " " in text or text[0] == "-" else text for text in arguments]
        return [f"{curve.function}({arguments[0]})"]


def total(summands: Iterable[Summand], sign: float = 1.0) -> str:
    words = []
    for weight, factors in summands:
        size = abs(weight)
        if not math.isfinite(size):
            what = f"the coefficient of `{'*'.join(factors)}`" if factors else "a constant"
            raise ModelError(f"{what} is {weight}; only a limit may be infinite")
        product = factors if size == 1 and factors else [repr(size).removesuffix(".0"), *factors]
        words += ["-" if weight * sign < 0 else "+", "*".join(product)]
    if not words:
        return "0"
    return ("-" if words[0] == "-" else "") + " ".join(words[1:])


def _quoted(name: str) -> str:
    return name if _PLAIN.fullmatch(name) else "`" + name.replace("`", "``") + "`"
