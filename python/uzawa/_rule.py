"""Update rules that are written in Python."""

import contextlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._values import Array, unpack

_MINIMISE = -1.0


@dataclass(frozen=True, eq=False)
class Neighbour:
    """A neighbour that has published something, as last heard.

    `values` has a row for each vector that it published. `weights` has the Metropolis weight of
    the link for each constraint. Values and weights are 0 for a constraint that the two do not share.
    """

    id: int
    weights: Array
    values: Array


class Rule(Protocol):
    """Any object with this method. Pass its class as `rule=`, which is called with the agent.

    If the class has `synchronous = True`, agents update in rounds. Each update then sees just what
    every neighbour published in the round before.
    """

    def update(self, agent: "AgentView") -> object:
        """Makes one update. It is called when a neighbour has sent news."""


MakeRule: TypeAlias = Callable[["AgentView"], Rule]
Ask: TypeAlias = Callable[[bytes], Sequence[bytearray]]


def is_synchronous(rule: object) -> bool:
    return bool(getattr(rule, "synchronous", False))


class _Ended(BaseException):
    """The agent will not answer, so its update is given up."""


class AgentView:
    """One agent, for its rule.

    It takes part in the shared `constraints`, each a sum of terms that is at most 0 or equal to 0.
    Prices and published vectors have a number for each of those, and so have these arrays: `terms`,
    its own at `x`; `degrees`, how many neighbours hear it; and `is_inequality`. The right side is
    taken off the term of a constraint's owner. `neighbours` lists those that have published.
    """

    def __init__(self, key: str, make: MakeRule) -> None:
        _, name, constraints, is_inequality = json.loads(key)
        self.name: str = name
        self.constraints: list[str] = constraints
        self.is_inequality = np.array(is_inequality, dtype=bool)
        self._x: Array = np.zeros(0)
        self.terms: Array = np.zeros(0)
        self.degrees: Array = np.zeros(0)
        self.neighbours: list[Neighbour] = []
        self._make = make
        self._rule: Rule | None = None
        self._published: list[Array] = []
        self._ask: Ask | None = None

    @property
    def x(self) -> Array:
        """The agent's point. Any hidden variables follow its own. Only `minimise` moves it."""
        self._x.flags.writeable = False
        return self._x

    def minimise(
        self, prices: ArrayLike, weight: float = 0.0, centre: ArrayLike | None = None
    ) -> None:
        """Moves `x` to the minimiser of cost + prices @ terms + weight / 2 * |x - centre|^2.

        The centre is `x` unless it is given. A negative price of an inequality is taken as 0. The
        answer is checked at the prices of the newest call.
        """
        if self._ask is None:
            raise RuntimeError("an agent can be moved only from within its rule")
        near = self.x if centre is None else _sized("centre", centre, self.x.size, "variables")
        asked = [_MINIMISE, float(weight)], self._by_constraint("prices", prices), near
        if not (answer := self._ask(np.concatenate(asked).tobytes())):
            self._ask = None
            raise _Ended
        self._x, self.terms = map(unpack, answer)

    def publish(self, *vectors: ArrayLike) -> None:
        """Offers these vectors to the neighbours, in place of the last ones."""
        self._published = [self._by_constraint("a published vector", one) for one in vectors]

    def _by_constraint(self, what: str, values: ArrayLike) -> Array:
        return _sized(what, values, len(self.constraints), f'constraints of agent "{self.name}"')

    def _made(self) -> Rule:
        rule = self._make(self)
        if not hasattr(rule, "update"):
            raise TypeError("rule: give a class whose objects have the method `update(agent)`")
        if is_synchronous(rule) != is_synchronous(self._make):
            raise TypeError(
                "rule: `synchronous` must be set on the class or function that is given"
            )
        return rule

    def _update(self, arrays: Sequence[bytearray], ask: Ask) -> bytes:
        """Runs the rule from these values, and gives what it has published."""
        self._x, self.terms, self.degrees, ids, *heard = map(unpack, arrays)
        tables = (values.reshape(-1, len(self.constraints)) for values in heard)
        self.neighbours = [Neighbour(int(i), own[0], own[1:]) for i, own in zip(ids, tables)]
        self._ask = ask
        try:
            with contextlib.suppress(_Ended):
                if self._rule is None:
                    self._rule = self._made()
                self._rule.update(self)
        finally:
            self._ask = None
        return np.concatenate([[0.0], *self._published]).tobytes()


def _sized(what: str, values: ArrayLike, count: int, of: str) -> Array:
    array = np.array(values, dtype=np.float64)
    if array.shape != (count,):
        raise ValueError(
            f"{what} must have one number for each of the {count} {of}, not shape {array.shape}"
        )
    return array
