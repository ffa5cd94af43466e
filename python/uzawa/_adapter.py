"""An oracle as a run sees it: in the solver's signs, and with every answer checked."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ._native import ModelError
from ._oracle import Inconclusive, Infeasible, Oracle, Unbounded
from ._values import Array, floats, names, shown, unknown, unpack, whole

Reply: TypeAlias = bytes | tuple[str, str] | None
# The names of an oracle's variables, and of its constraints.
Layout: TypeAlias = tuple[list[str], list[str]]

_OPTIONAL = ("lower_bound", "infimum", "recheck", "clamp")
_FINDINGS = {Infeasible: "infeasible", Unbounded: "unbounded", Inconclusive: "inconclusive"}
_MOST_VARIABLES = 10_000_000
_serials = itertools.count()


@dataclass(frozen=True)
class Row:
    """What an oracle must know of a constraint."""

    sense: str
    may_be_guarded: bool


class Adapter:
    def __init__(self, name: str, oracle: Oracle, rows: Mapping[str, Row]) -> None:
        if not isinstance(oracle, Oracle):
            raise TypeError(f'oracle "{name}": {shown(oracle)} is not an instance of uzawa.Oracle')
        self.key, self.name, self.oracle = str(next(_serials)), name, oracle
        try:
            self._variables = _variables(oracle)
            self.constraints = _constraints(oracle, rows)
            self.layout: Layout = self._variables, self.constraints
            senses = [rows[name].sense for name in self.constraints]
            self._signs = np.array([-1.0 if sense == "at_least" else 1.0 for sense in senses])
            self.declaration = self._declare(rows)
        except (TypeError, ValueError) as error:
            raise ModelError(f'oracle "{name}": {error}') from error

    def call(self, method: str, arrays: Sequence[bytearray]) -> Reply:
        first, *rest = map(unpack, arrays)
        if method == "minimise":
            return self._minimise(first, *rest)
        if method == "terms":
            return self._terms(first, probing=self.oracle.magnitudes is None).tobytes()
        if method in ("lower_bound", "infimum"):
            bound = getattr(self.oracle, method)(self._signs * first)
            return None if bound is None else self._checked(method, bound, 1, -math.inf).tobytes()
        size = len(self._variables) if method == "clamp" else 1
        return self._checked(method, getattr(self.oracle, method)(first), size).tobytes()

    def _minimise(self, multipliers: Array, weights: Array, centre: Array) -> Reply:
        try:
            found = self.oracle.minimise(self._signs * multipliers, weights, centre)
        except (Infeasible, Unbounded, Inconclusive) as finding:
            kind = next(word for kind, word in _FINDINGS.items() if isinstance(finding, kind))
            return kind, str(finding) or f"its oracle says that it is {kind}"
        x = self._checked("minimise", found, len(self._variables))
        return x.tobytes() + self._terms(x.copy(), probing=False).tobytes()

    def _terms(self, x: Array, *, probing: bool) -> Array:
        hint = "; give `magnitudes`, or it is also called outside the domain" if probing else ""
        terms = self._checked("terms", self.oracle.terms(x), len(self._signs), hint=hint)
        return self._signs * terms

    def _checked(
        self, method: str, answer: Any, size: int, allowed: float = 0.0, hint: str = ""
    ) -> Array:
        """`answer` as `size` numbers, each of them finite or `allowed`."""
        if type(answer) is np.ndarray and answer.dtype == np.float64:
            values = answer
        else:
            try:
                values = floats(answer)
            except ValueError:
                raise self._fault(method, f"{shown(answer)}, and not real numbers") from None
        if values.ndim > 1 or values.size != size:
            wanted = "one number" if size == 1 else f"a flat array of {size} numbers"
            raise self._fault(method, f"an array of shape {values.shape}, and not {wanted}")
        if not np.isfinite(values).all():
            for at, value in enumerate(values.flat):
                if not math.isfinite(value) and value != allowed:
                    raise self._fault(method, f"{value} at index {at}{hint}")
        return values

    def _fault(self, method: str, what: str) -> ModelError:
        return ModelError(f'oracle "{self.name}": `{method}` returned {what}')

    def _declare(self, rows: Mapping[str, Row]) -> dict[str, Any]:
        oracle, fallbacks = self.oracle, self._fallbacks(rows)
        terms = [
            {
                "constraint": name,
                "sign": sign,
                "fallback": sign * fallbacks[name] if name in fallbacks else None,
            }
            for name, sign in zip(self.constraints, self._signs.tolist(), strict=True)
        ]
        kinds = [rows[name].sense == "equals" for name in self.constraints]
        horizon = _successors(self._variables), _successors(self.constraints, kinds)
        moves = any(at != later for part in horizon for at, later in enumerate(part))
        has_lipschitz = oracle.lipschitz is not None and oracle.lipschitz != math.inf
        return {
            "key": self.key,
            "name": self.name,
            "variables": self._variables,
            "terms": terms,
            "strong_convexity": _number("strong_convexity", oracle.strong_convexity, 0),
            "lipschitz": _number("lipschitz", oracle.lipschitz, 0) if has_lipschitz else None,
            "magnitudes": self._magnitudes(),
            # The names that a mere count gives say nothing of time.
            "horizon": horizon if moves and not _is_count(oracle.variables) else None,
            "blocking": bool(oracle.blocking),
            "methods": [name for name in _OPTIONAL if _overrides(oracle, name)],
        }

    def _fallbacks(self, rows: Mapping[str, Row]) -> dict[str, float]:
        fallbacks = {}
        for given, value in dict(self.oracle.fallbacks or {}).items():
            for name in _expand(given, rows):
                if name not in self.constraints or not rows[name].may_be_guarded:
                    raise ValueError(f'`fallbacks` has "{name}", in which it has no guarded term')
                fallbacks[name] = _number(f'the fallback in "{name}"', value, -math.inf)
        return fallbacks

    def _magnitudes(self) -> list[tuple[int, int, float]] | None:
        if self.oracle.magnitudes is None:
            return None
        slopes, shape = floats(self.oracle.magnitudes), (len(self._signs), len(self._variables))
        if slopes.shape != shape or not np.isfinite(slopes).all():
            raise ValueError(f"`magnitudes` must be finite numbers in an array of shape {shape}")
        return [(t, v, float(slopes[t, v])) for t, v in np.argwhere(slopes).tolist()]


def _overrides(oracle: Oracle, method: str) -> bool:
    return getattr(getattr(oracle, method), "__func__", None) is not getattr(Oracle, method)


def _is_count(variables: object) -> bool:
    return isinstance(variables, int | np.integer)


def _variables(oracle: Oracle) -> list[str]:
    if not hasattr(oracle, "variables"):
        raise ValueError("it needs `variables`: their names, or their number")
    if not _is_count(oracle.variables):
        return _distinct("variables", names("variables", oracle.variables))
    count = whole("variables", oracle.variables)
    if count > _MOST_VARIABLES:
        raise ValueError(f"it has more than {_MOST_VARIABLES} variables")
    return [f"x[{k}]" for k in range(count)]


def _constraints(oracle: Oracle, rows: Mapping[str, Row]) -> list[str]:
    if not hasattr(oracle, "constraints"):
        raise ValueError("it needs `constraints`: the name of each term's constraint")
    given = names("constraints", oracle.constraints)
    return _distinct("constraints", [name for one in given for name in _expand(one, rows)])


def _expand(name: str, rows: Mapping[str, Row]) -> list[str]:
    """The constraint `name`, or else `name[0]`, `name[1]` and so on."""
    if name in rows:
        return [name]
    series = list(
        itertools.takewhile(rows.__contains__, (f"{name}[{k}]" for k in itertools.count()))
    )
    if not series:
        raise ValueError(unknown("constraint", name, rows))
    return series


def _distinct(what: str, listed: list[str]) -> list[str]:
    seen: set[str] = set()
    for name in listed:
        if name in seen:
            raise ValueError(f'`{what}` has "{name}" twice')
        seen.add(name)
    return listed


def _number(what: str, value: Any, least: float) -> float:
    number = floats(value)
    if number.ndim or not np.isfinite(number) or number < least:
        rule = "a finite number" + (" of at least 0" if least == 0 else "")
        raise ValueError(f"{what} is {shown(value)}, and must be {rule}")
    return float(number)


def _successors(listed: Sequence[str], kinds: Sequence[bool] | None = None) -> list[int]:
    """For each `name[k]` the place of a `name[k+1]` of its kind, or else its own."""
    keys = list(zip(listed, kinds or itertools.repeat(False), strict=False))
    places = {key: at for at, key in enumerate(keys)}

    def later(name: str) -> str:
        return re.sub(r"\[([0-9]{1,18})\]\Z", lambda k: f"[{int(k[1]) + 1}]", name)

    return [places.get((later(name), kind), at) for at, (name, kind) in enumerate(keys)]
