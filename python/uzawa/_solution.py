"""How a run ended, and the point that it checked."""

import html
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._iterates import Iterates
from ._report import Report
from ._values import Array, unpack

Value = TypeVar("Value")

_ADVICE = {
    "infeasible": "relaxing one of the constraints named",
    "limit_reached": "more time or updates, a looser tolerance, or this solution as warm_start",
    "interrupted": "this solution as warm_start, to go on from its point",
    "diverged": 'bounds on the variables, and method="auto" with its defaults',
    "unbounded": "bounds on the variables of the agent named",
    "stalled": "report(), to see whether agents were held or progress ceased",
    "failed": "history, to see the events that led here",
}
_FIGURES = ("updates_per_agent", "objective", "max_violation", "gap", "residual")


@dataclass(frozen=True, kw_only=True, eq=False)
class AgentResult:
    """One agent's part of a point, as the solver has it.

    `multipliers` are those of the shared constraints that it owns, inequalities first, and
    `local_prices` those of its local constraints. Both are otherwise in the model's order.
    """

    cost: float
    x: Array
    multipliers: Array
    local_prices: Array


class _Part(Generic[Value]):
    """A read-only attribute of an `Answer`, which is the entry of its `_parts` of the same name."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = name

    def __get__(self, answer: Any, owner: type | None = None) -> Value | None:
        return cast("Value | None", self if answer is None else answer._parts.get(self._key))

    def __set__(self, answer: Any, value: NoReturn) -> None:
        raise AttributeError(f"{self._key} cannot be set")


class Answer:
    """A point by name, or in a grid's terms. Each is None before any check has finished."""

    variables = _Part[dict[str, float]]("A model's variables, by `agent.variable`.")
    prices = _Part[dict[str, float]](
        "The cost saved by relaxing each constraint of a model by one unit."
    )
    dispatch_mw = _Part[Array]("The output of each generator of a grid, in the order of its file.")
    lmp = _Part[Array]("The price at each bus of a grid, in $/MWh.")
    flow_mw = _Part[Array]("The flow on each branch of a grid.")
    angles_deg = _Part[Array]("The voltage angle at each bus, if the whole grid ran in one node.")
    exact = _Part[bool](
        "True for a solved AC grid, since only a relaxation that is exact is ever solved."
    )
    losses_mw = _Part[float]("What all the branches of an AC grid lose.")
    voltage_pu = _Part[Array]("The voltage at each bus of an AC grid.")
    dispatch_mvar = _Part[Array]("The reactive output of each generator of an AC grid.")
    reactive_lmp = _Part[Array]("The cost of one more MVAr at each bus of an AC grid, in $/MVArh.")
    flow_mvar = _Part[Array](
        "The reactive power that enters each branch of an AC grid at its first bus."
    )
    reverse_flow_mw = _Part[Array](
        "The power that enters each branch of an AC grid at its second bus."
    )
    reverse_flow_mvar = _Part[Array](
        "The reactive power that enters each branch of an AC grid at its second bus."
    )
    gap_mva = _Part[Array](
        "What each branch of an AC grid consumes beyond what its flow and voltage explain."
    )


class Solution(Answer):
    """A status and a checked point. The attributes are named as the command's JSON keys are."""

    def __init__(self, native: _native.Solution) -> None:
        self._held: _native.Solution | None = native
        summary = json.loads(native.summary())
        self.status: str = summary["status"]
        self.message: str = summary["message"]
        self.advice: str | None = _ADVICE.get(self.status)
        self.objective: float | None = summary["objective"]
        self.max_violation: float | None = summary["max_violation"]
        self.lower_bound: float | None = summary["lower_bound"]
        self.gap: float | None = summary["gap"]
        self.updates_per_agent: float = summary["updates_per_agent"]
        self.messages: int = summary["messages"]
        self.seconds: float = summary["seconds"]
        self.virtual_seconds: float | None = summary["virtual_seconds"]
        self.absent: dict[str, str] = summary["absent"]
        self.isolated: dict[str, str] = summary["isolated"]
        self.step: int | None = summary["step"]
        self.current: bool = summary["current"]
        self._iterates: dict[str, Iterates] | None = None

    @property
    def iterates(self) -> dict[str, Iterates]:
        """Each agent's updates, by its name."""
        if self._iterates is None:
            raise AttributeError("this solution has no iterates; solve with record=True")
        return self._iterates

    @property
    def _native(self) -> _native.Solution:
        if self._held is None:
            raise ValueError(
                "a solution that was pickled or copied has only its numbers; use the original for"
                " a report or a warm start"
            )
        return self._held

    def __getstate__(self) -> dict[str, Any]:
        numbers = {"agents": self.agents, "history": self.history, "_parts": self._parts}
        return vars(self) | numbers | {"_held": None}

    @cached_property
    def agents(self) -> dict[str, AgentResult]:
        """The parts of the agents in this process, by name, once they have been checked."""
        return {
            name: AgentResult(cost=cost, x=unpack(x), multipliers=unpack(y), local_prices=unpack(z))
            for name, cost, x, y, z in self._native.agents()
        }

    @cached_property
    def history(self) -> dict[str, NDArray[Any]]:
        """The checks and other events, as columns that `pandas.DataFrame` takes."""
        rows = self._native.history()
        figures = np.array([row[3] for row in rows], dtype=np.float64).reshape(-1, len(_FIGURES))
        return {
            "seconds": np.array([row[0] for row in rows], dtype=np.float64),
            "event": np.array([row[1] for row in rows], dtype=object),
            "agent": np.array([row[2] for row in rows], dtype=object),
            **{name: figures[:, at] for at, name in enumerate(_FIGURES)},
            "detail": np.array([row[4] for row in rows], dtype=object),
        }

    def report(self, *, title: str | None = None) -> Report:
        """A page with the answer, the convergence, the network and the faults."""
        return Report(self._native.report(title))

    @cached_property
    def _parts(self) -> dict[str, Any]:
        if self.objective is None:
            return {}
        named = self._native.named()
        if named is not None:
            return {"variables": dict(named[0]), "prices": dict(named[1])}
        arrays, branches = self._native.grid() or ([], None)
        parts: dict[str, Any] = {key: unpack(values) for key, values in arrays}
        if branches is not None:
            is_whole, exact, losses = branches
            parts |= {"exact_here": exact, "losses_mw_here": losses}
            # The verdict vouches for the branches of every agent that took part.
            parts["exact"] = exact if self.status == "solved" and not self.absent else None
            parts["losses_mw"] = losses if is_whole else None
        return parts

    def __repr__(self) -> str:
        cost = f", objective={self.objective}" if self.status in ("solved", "feasible") else ""
        why = f", message={self.message!r}" if self.message else ""
        return f"Solution(status={self.status!r}{cost}{why})"

    def _repr_html_(self) -> str:
        keys = ["status", "message", "advice"]
        # The cost of any other point is not the answer.
        if self.status in ("solved", "feasible"):
            keys += ["objective", "lower_bound", "gap", "max_violation"]
        keys += ["updates_per_agent", "messages", "seconds", "virtual_seconds"]
        rows = []
        for key in keys:
            value = getattr(self, key)
            if value is not None and value != "":
                text = html.escape(f"{value:.7g}" if isinstance(value, float) else str(value))
                if key == "gap":
                    text += " (estimated)" if self.lower_bound is None else " (proven)"
                rows.append(f'<tr><th>{key}</th><td style="text-align: left">{text}</td></tr>')
        # These classes keep a notebook from taking dollar signs for mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'
