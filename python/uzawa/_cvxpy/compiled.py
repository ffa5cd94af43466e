"""A network as a problem file, with the way back from the solver's numbers to CVXPY's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .assemble import Assembly
from .blame import refuse_semidefinite
from .bounds import Bounds
from .claims import Claim, agents_of_columns, claimed
from .complex_rows import drop_rounding
from .division import Division
from .document import Document, plain
from .forms import Floats
from .infinities import Infinities, refuse_infinite_numbers
from .lagrangian import Lagrangian
from .names import name_all
from .partition import separate
from .piece import Piece
from .source import Source

SHARED = "is in a function that agents share"


class SharedCurve(Exception):
    """A curve of parameters alone may be what ties agents, since CVXPY gives it one variable."""

    def __init__(self, source: Source, parameters: list[Any]) -> None:
        self.source, self.parameters = source, parameters


class Compiled:
    def __init__(self, agents: Sequence[str], claims: Sequence[Claim], pieces: list[Piece]) -> None:
        for piece in pieces:
            if piece.dims.psd:
                refuse_semidefinite(piece.source)
        self.agents = list(agents)
        self.assembly = assembly = Assembly(pieces)
        program = assembly.program
        refuse_infinite_numbers(assembly)
        drop_rounding(assembly)
        self.inputs = assembly.parameters.values()
        """The parameters' values in `content`."""

        by_column = agents_of_columns(assembly, claims, agents)
        partition = separate(program, by_column, assembly.sign_of)
        for source in dict.fromkeys(pieces[tie.piece].source for tie in partition.spanning()):
            if not source.fixed and (parameters := source.curved_parameters()):
                raise SharedCurve(source, parameters)
        helpers = partition.helpers()
        defaults = [piece.source.agent or 0 for piece in pieces]
        by_column_with_hidden = partition.agents(defaults)
        self._bounds = Bounds(program, self.inputs)
        holders = claimed(assembly.parameters, claims, agents)
        division = Division(assembly, self._bounds, by_column_with_hidden, holders, defaults)
        self.infinities = Infinities(assembly.parameters, division, self._bounds)
        self.infinities.check(self.inputs)
        names = name_all(assembly, division, agents)
        sources = [piece.source for piece in pieces]
        document = Document(
            agents,
            names,
            division,
            self._bounds,
            self.inputs,
            program.first_hidden,
            helpers,
            sources,
        )
        self.content = document.content

        self.columns = {
            name: np.array(division.columns[agent], dtype=np.int64)
            for agent, name in enumerate(agents)
        }
        self.copies = {
            f"{agent}.{copy.name}": copy for agent, own in zip(agents, names) for copy in own.copies
        }
        self.variable_names = {
            column: f"{agent}.{name}"
            for agent, own in zip(agents, names)
            for column, name in own.columns.items()
        }
        self._price_signs = np.array(document.price_signs)
        self._row_names = [entry["name"] for entry in document.rows]
        self._row_duals = np.array([each.row.dual for each in division.rows], dtype=np.int64)
        self._cone_duals: dict[str, list[int]] = {}
        for cone, agent in division.cones:
            self._cone_duals.setdefault(agents[agent], []).extend(cone.duals)
        self._lagrangian = Lagrangian(program)
        rows = [pair for pair in zip(self._row_names, division.rows) if pair[1].has_price]
        self.shape = (
            [(name, columns.size) for name, columns in self.columns.items()],
            [(name, sorted(row.terms), row.owner) for name, row in rows],
            division.spanning,
        )
        """All that must be alike in two networks for one to start from the other's solution."""

    def fits(self, inputs: Floats) -> bool:
        """Whether `content` can take these values of the parameters."""
        return not self._bounds.cross(inputs)

    def changes(self, old: Floats, new: Floats) -> dict[str, Any]:
        """The new values of the agents' parameters that differ, by their full names."""
        return {
            name: plain(new[copy.inputs])
            for name, copy in self.copies.items()
            if not np.array_equal(old[copy.inputs], new[copy.inputs])
        }

    def point(self, agents: Mapping[str, Any]) -> Floats:
        """Every column's value, from the agents' results. A removed column is 0."""
        point = np.zeros(self.assembly.program.size)
        for name, columns in self.columns.items():
            point[columns] = agents[name].x[: columns.size]
        return point

    def duals(self, solution: Any, point: Floats, inputs: Floats) -> Floats:
        """Every row's dual. That of a removed row which CVXPY made is 0."""
        duals = np.zeros(self.assembly.program.dual_count)
        prices = solution.prices
        duals[self._row_duals] = self._price_signs * [prices[name] for name in self._row_names]
        for name, places in self._cone_duals.items():
            duals[places] = solution.agents[name].local_prices[-len(places) :]
        self._bounds.recover(duals, self._lagrangian.gradient(point, duals, inputs))
        return duals
