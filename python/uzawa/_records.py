"""What a controller reports. The fields are named as the lines of `uzawa node --control` are."""

import json
from dataclasses import dataclass, field

import numpy as np

from . import _native
from ._values import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class SetPoint:
    """What one agent's equipment may do now: its best point within its allowances.

    `values` and `fallback` are by `agent.variable`, and `allowances` by constraint. Under a lease
    or a loan it holds for `valid_for` seconds, after which equipment must apply `fallback`. It has
    `lapsed` if one of those has run out.
    """

    agent: str
    step: int | None
    x: Array = field(repr=False)
    values: dict[str, float]
    allowances: dict[str, float]
    within_allowance: bool
    granted: bool
    lapsed: bool
    valid_for: float | None
    fallback: dict[str, float] | None
    fallback_within_allowance: bool
    isolated: str | None
    _receipt: tuple[object, _native.Receipt] | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Holder:
    """One agent's part in a limit: how it stands with the owner, and what is counted for it."""

    state: str
    allowance: float | None


@dataclass(frozen=True, kw_only=True)
class Limit:
    """A guarded constraint, as its owner sees it. `risk` is None while it is promised."""

    name: str
    limit: float
    counted: float
    over: bool
    risk: str | None
    holders: dict[str, Holder]


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened, such as a "verdict" or a "limit_at_risk". Only a cluster has nodes."""

    seconds: float
    kind: str
    agent: str | None
    detail: str
    node: int | None


def set_point(text: str, receipt: tuple[object, _native.Receipt] | None = None) -> SetPoint:
    record = json.loads(text)
    return SetPoint(**record | {"x": np.array(record["x"], dtype=np.float64)}, _receipt=receipt)


def limit(text: str) -> Limit:
    record = json.loads(text)
    holders = {name: Holder(**holder) for name, holder in record["holders"].items()}
    return Limit(**record | {"holders": holders})


def event(seconds: float, kind: str, agent: str | None, detail: str, node: int | None) -> Event:
    return Event(seconds=seconds, kind=kind, agent=agent, detail=detail, node=node)
