"""A divided program as a problem file."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from .._native import ModelError
from .bounds import Bounds
from .division import DividedRow, Division, is_reversed
from .forms import Floats, scaled
from .formulas import Speller, total
from .names import Names, subscript
from .program import Cone, Row, Stated
from .source import Source

_NO_LIMIT = 1e20


class Document:
    """`content` has the schema of a problem file. Its rows and cones are in the division's order."""

    def __init__(
        self,
        agents: Sequence[str],
        names: Sequence[Names],
        division: Division,
        bounds: Bounds,
        inputs: Floats,
        first_hidden: int,
        helpers: Mapping[object, Row | None],
        sources: Sequence[Source],
    ) -> None:
        self._agents = agents
        self._helpers, self._sources = helpers, sources
        others: dict[int, Speller] = {}
        self._inside = [Speller(own, others) for own in names]
        self._outside = [Speller(own, others, f"{agent}.") for agent, own in zip(agents, names)]
        for own, speller in zip(names, self._outside):
            others.update(dict.fromkeys(own.columns, speller))
        self._counts: Counter[str] = Counter()
        self._reversed: dict[Stated, bool] = {}
        self.price_signs: list[float] = []
        """For each row, the factor that makes its price CVXPY's dual."""
        entries = []
        for agent, (name, own, speller) in enumerate(zip(agents, names, self._inside)):
            variables = []
            for column in division.columns[agent]:
                variable: dict[str, Any] = {"name": own.columns[column]}
                for key, side in (("min", bounds.lower), ("max", bounds.upper)):
                    if column in side:
                        variable[key] = speller.value(side[column].limit)
                if column >= first_hidden:
                    variable["hidden"] = True
                variables.append(variable)
            entry: dict[str, Any] = {"name": name, "variables": variables}
            if own.copies:
                entry["parameters"] = {copy.name: plain(inputs[copy.inputs]) for copy in own.copies}
            cost = total(speller.summands(division.costs[agent]))
            entries.append(entry if cost == "0" else {**entry, "cost": cost})
        self.rows = [self._row(divided) for divided in division.rows]
        cones = [self._cone(cone, agent) for cone, agent in division.cones]
        self.content: dict[str, Any] = {"agents": entries, "constraints": [*self.rows, *cones]}
        if shared := division.shared_costs.items():
            parts = (each for agent, own in shared for each in self._outside[agent].summands(own))
            self.content["cost"] = total(parts)
        self._check_fallbacks(division)

    def _row(self, divided: DividedRow) -> dict[str, Any]:
        row, owner, stated = divided.row, divided.owner, divided.row.origin.stated
        spellers = self._inside if divided.is_local else self._outside
        sign = -1.0 if self._turns(stated) else 1.0
        sense = "equals" if row.is_equality else "at_least" if sign < 0 else "at_most"
        self.price_signs.append(sign if row.is_equality else 1.0)
        limit = self._inside[owner or 0].value(scaled(divided.constant, -sign))
        if limit == sign * math.inf and not row.is_equality:
            limit = sign * _NO_LIMIT
        terms = sorted(divided.terms.items())
        summands = (each for agent, term in terms for each in spellers[agent].summands(term))
        entry = {
            "name": self._name(row, owner, "row"),
            "expression": total(summands, sign),
            sense: limit,
        }
        if owner is not None:
            entry["owner"] = self._agents[owner]
        if stated is None:
            return entry | self._as_helper(row)
        if stated.other_owners:
            others = (
                self._inside[other].value(scaled(divided.constant, -sign))
                for other in stated.other_owners
            )
            if isinstance(limit, dict) and any(other != limit for other in others):
                raise ModelError(
                    f'constraint "{stated.name}": its owners know its right side by different'
                    " names; give each Parameter in it a name of its own"
                )
            entry["owners"] = [entry.pop("owner"), *(self._agents[a] for a in stated.other_owners)]
        if stated.margin is not None:
            entry["margin"] = float(stated.margin[row.origin.index])
        if stated.guarded is not None:
            entry["guarded"] = bool(stated.guarded[row.origin.index])
        if entry.get("guarded", True):
            fallbacks = {
                self._agents[agent]: float(values[row.origin.index])
                for agent, values in stated.fallbacks.items()
                if agent in divided.terms
            }
            if fallbacks:
                entry["fallbacks"] = fallbacks
        return entry

    def _cone(self, cone: Cone, agent: int) -> dict[str, Any]:
        entry: dict[str, Any] = {
            "name": self._name(cone, agent, "cone"),
            "owner": self._agents[agent],
            "cone": cone.kind,
            "arguments": [self._inside[agent].form(form) for form in cone.arguments],
        }
        if cone.origin.stated is None:
            entry |= self._as_helper(cone)
        return entry if cone.exponent is None else {**entry, "exponent": cone.exponent}

    def _as_helper(self, tie: Row | Cone) -> dict[str, Any]:
        """What CVXPY made for a function of several agents is never guarded."""
        if tie not in self._helpers:
            return {}
        served = self._helpers[tie]
        limit = served.origin.stated if served is not None and served.may_be_guarded else None
        if limit is not None and (limit.guarded is not None or limit.fallbacks):
            raise ModelError(
                f'constraint "{limit.name}" has a function of several agents\' variables, so it'
                " cannot be guarded"
            )
        # An indicator may be a limit that has no name.
        unnamed = "indicator" if self._sources[tie.origin.piece].has_indicator else None
        name = unnamed if limit is None else limit.name
        return {"guarded": False} | ({} if name is None else {"helps": name})

    def _turns(self, stated: Stated | None) -> bool:
        if stated is not None and stated not in self._reversed:
            self._reversed[stated] = is_reversed(stated.constraint)
        return stated is not None and self._reversed[stated]

    def _name(self, tie: Row | Cone, owner: int | None, kind: str) -> str:
        origin = tie.origin
        if origin.stated is not None and kind == "row":
            return origin.stated.name + subscript(origin.index)
        made = f"{self._agents[owner or 0]}.aux_{kind}"
        if tie in self._helpers:
            served = self._helpers[tie]
            stated = None if served is None else served.origin.stated
            made = f"part of {'the cost' if stated is None else stated.name}"
        stem = made if origin.stated is None else origin.stated.name
        self._counts[stem] += 1
        return stem + subscript([self._counts[stem] - 1])

    def _check_fallbacks(self, division: Division) -> None:
        absent: dict[Stated, set[int]] = {}
        for divided in division.rows:
            stated = divided.row.origin.stated
            if stated is not None and stated.fallbacks:
                absent.setdefault(stated, set(stated.fallbacks)).difference_update(divided.terms)
        for stated, agents in absent.items():
            for agent in sorted(agents):
                raise ModelError(
                    f'constraint "{stated.name}": agent "{self._agents[agent]}" has a fallback but'
                    " no term in it; remove the fallback"
                )


def with_readings(content: dict[str, Any], readings: Mapping[str, Any]) -> dict[str, Any]:
    """The same problem, in which these parameters, by `agent.name`, are readings."""

    def changed(agent: dict[str, Any]) -> dict[str, Any]:
        values = agent.get("parameters", {})
        own = {
            name: readings[key] for name in values if (key := f"{agent['name']}.{name}") in readings
        }
        rest = {name: value for name, value in values.items() if name not in own}
        return {**agent, "parameters": rest, "readings": own} if own else agent

    return {**content, "agents": [changed(agent) for agent in content["agents"]]}


def plain(values: Floats) -> float | list[float]:
    """A parameter's values as a file has them."""
    return float(values[0]) if values.size == 1 else [float(value) for value in values]
