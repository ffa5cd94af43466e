"""Each agent's values at each of its updates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._values import Array, unpack


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterates:
    """One agent's updates. Each array has a row for each.

    `x` has a column for each of `variables`, and `prices` for each of `constraints`. `messages` is
    how many it had sent. `residual` is the largest violation that it saw in a row of its own.
    """

    variables: list[str]
    constraints: list[str]
    update: NDArray[np.int64]
    seconds: Array
    messages: NDArray[np.int64]
    residual: Array
    x: Array
    prices: Array

    def columns(self) -> dict[str, NDArray[Any]]:
        """All of it, as columns that `pandas.DataFrame` takes."""
        return {
            **{key: getattr(self, key) for key in ("update", "seconds", "messages", "residual")},
            **dict(zip(self.variables, self.x.T)),
            **{f"price of {name}": own for name, own in zip(self.constraints, self.prices.T)},
        }


def recorded(run: _native.Run) -> dict[str, Iterates]:
    agents = {}
    for name, places, constraints, arrays in run.iterates():
        update, seconds, messages, residual, x, prices = map(unpack, arrays)
        rows = update.size
        agents[name] = Iterates(
            variables=[variable for variable, _ in places],
            constraints=constraints,
            update=update.astype(np.int64),
            seconds=seconds,
            messages=messages.astype(np.int64),
            residual=residual,
            x=x.reshape(rows, x.size // rows)[:, [place for _, place in places]],
            prices=prices.reshape(rows, len(constraints)),
        )
    return agents
