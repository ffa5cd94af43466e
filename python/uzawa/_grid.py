"""Optimal power flow, from MATPOWER files."""

import os
import warnings
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._problem import Problem
from ._values import PathLike, shown, whole


class Grid(Problem):
    """The optimal power flow of a MATPOWER file, or of the built-in "ieee14".

    There is one agent for each bus, or for each area of the file. `areas` divides the grid into
    that many instead. The parameters are the loads, such as "bus 4.load_mw".

    `ac=True` takes the AC model of a radial feeder in place of the DC one. It has no parameters.
    Its `ratings` limit each branch's "power", or its "current" in MVA at 1 p.u.
    """

    def __init__(
        self,
        path: PathLike,
        *,
        agents: Literal["bus", "area"] | None = None,
        areas: int | None = None,
        ac: bool = False,
        ratings: Literal["power", "current"] = "power",
    ) -> None:
        if agents not in (None, "bus", "area"):
            raise ValueError(f'agents: {shown(agents)} is neither "bus" nor "area"')
        if agents == "bus" and areas is not None:
            raise ValueError('areas: it implies agents by area, but agents is "bus"')
        if ratings not in ("power", "current"):
            raise ValueError(f'ratings: {shown(ratings)} is neither "power" nor "current"')
        super().__init__(os.fspath(path))
        count = None if areas is None else whole("areas", areas)
        file = None if path == "ieee14" else path
        self._native, notes = _native.Problem.grid(
            file, agents == "area", count, ac, ratings == "current"
        )
        for note in notes:
            warnings.warn(f"{self._name}: {note}", stacklevel=2)

    @property
    def buses(self) -> NDArray[np.int64]:
        """The number of each bus, in the order of the file and of a solution's arrays."""
        return np.array(self._native.buses(), dtype=np.int64)

    def _built(self) -> _native.Problem:
        return self._native

    def __repr__(self) -> str:
        return f"Grid({self._name!r})"
