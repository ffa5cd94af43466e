"""Joins compiled pieces into one program over the user's variables and parameters."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from cvxpy.constraints import NonNeg, Zero

from .._native import ModelError
from .forms import ONE, Form, Ints, times
from .leaves import Leaves
from .piece import Entries, Piece
from .program import Cone, Curve, Function, Origin, Program, Row
from .wording import quote


class Placement(NamedTuple):
    """Where a piece's columns and duals are in the program."""

    columns: Ints
    duals: slice


class Assembly:
    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.pieces = pieces
        self.variables = Leaves(leaf for piece in pieces for leaf in piece.source.variables)
        self.parameters = Leaves(block.leaf for piece in pieces for block in piece.parameters)
        self.program = Program(self.variables.size)
        self.placements = [self._add(place, piece) for place, piece in enumerate(pieces)]

    def sign_of(self, index: int) -> int:
        """The sign that an input's parameter is declared to have, or else 0."""
        parameter = self.parameters.leaves[self.parameters.places(index)]
        return int(parameter.is_nonneg()) - int(parameter.is_nonpos())

    def _add(self, place: int, piece: Piece) -> Placement:
        program = self.program
        columns = np.full(piece.size + 1, ONE, dtype=np.int64)
        for start, size, leaf, elements in piece.variables:
            if leaf is not None and leaf in self.variables:
                columns[start : start + size] = self.variables.span(leaf).start + elements
                continue
            first = program.add_hidden(size)
            columns[start : start + size] = range(first, first + size)
            if leaf is not None:
                program.optimised_over.update(range(first, first + size))
        inputs = np.full(piece.input_count + 1, ONE, dtype=np.int64)
        for start, size, leaf, elements in piece.parameters:
            inputs[start : start + size] = self.parameters.span(leaf).start + elements

        def read(entries: Entries, height: int) -> list[Form]:
            forms: list[Form] = [{} for _ in range(height)]
            renumbered = entries.rows, columns[entries.columns], inputs[entries.inputs]
            for row, column, index, weight in zip(
                *(array.tolist() for array in (*renumbered, entries.weights))
            ):
                forms[row].setdefault(column, {})[index] = weight
            return forms

        program.costs.append(
            Function(read(piece.q, 1)[0], _quadratic(read(piece.p, piece.size), columns.tolist()))
        )
        first_dual = program.add_duals(piece.height)
        self._add_constraints(place, piece, read(piece.a, piece.height), first_dual)
        return Placement(columns[:-1], slice(first_dual, first_dual + piece.height))

    def _add_constraints(self, place: int, piece: Piece, forms: list[Form], first: int) -> None:
        dims, program = piece.dims, self.program
        origins = list(_origins(place, piece))
        start = dims.zero + dims.nonneg
        for row in range(start):
            function = Function(times(forms[row], -1.0))
            program.rows.append(Row(function, row < dims.zero, origins[row], first + row))

        def take(count: int) -> tuple[list[Form], Origin, list[int]]:
            nonlocal start
            start += count
            rows = range(start - count, start)
            return [forms[row] for row in rows], origins[rows[0]], [first + row for row in rows]

        program.cones.extend(Cone("second_order", *take(size)) for size in dims.soc)
        program.cones.extend(Cone("exponential", *take(3)) for _ in range(dims.exp))
        program.cones.extend(Cone("power", *take(3), float(power)) for power in dims.p3d)
        for powers in getattr(dims, "pnd", []):
            program.cones.extend(_power_chain(program, powers, *take(len(powers) + 1)))
        if start != piece.height:
            raise ModelError("CVXPY has compiled this model to a cone that agents cannot solve")


def _quadratic(matrix: list[Form], columns: list[int]) -> list[Curve]:
    """Half of x'Px, for the rows of a symmetric P."""
    curves = []
    for first, row in zip(columns, matrix):
        for second, weight in row.items():
            if first == second:
                half = {index: value / 2 for index, value in weight.items()}
                curves.append(Curve("square", half, [{first: {ONE: 1.0}}]))
            elif first < second:
                curves.append(Curve("product", weight, [{first: {ONE: 1.0}}, {second: {ONE: 1.0}}]))
    return curves


def _origins(place: int, piece: Piece) -> Iterator[Origin]:
    """The origin of each row of the piece's matrix."""
    users = {piece.constraint_ids[stated.constraint.id]: stated for stated in piece.source.stated}
    made = Origin(place)
    for constraint in piece.constraints:
        stated = users.pop(constraint.id, None)
        if stated is None:
            yield from [made] * constraint.size
        elif isinstance(constraint, (Zero, NonNeg)) and constraint.size == stated.constraint.size:
            for backwards in np.ndindex(*stated.constraint.shape[::-1]):
                yield Origin(place, stated, backwards[::-1])
        else:
            yield from [Origin(place, stated)] * constraint.size
    for stated in users.values():
        if stated.is_coupling and stated.constraint.size:
            raise ModelError(
                f'constraint "{stated.name}": CVXPY gives no rows for {quote(stated.constraint)};'
                " write it with ==, <= or >="
            )


def _power_chain(
    program: Program, powers: list[float], forms: list[Form], origin: Origin, duals: list[int]
) -> Iterator[Cone]:
    """States that a product of powers is at least |z| in cones of three arguments.

    Each cone takes one factor, and leaves the mean of the others to a hidden variable.
    """
    least, least_dual = forms[-1], duals[-1]
    if len(powers) == 1:
        yield Cone("second_order", forms, origin, duals)
    for place in range(len(powers) - 1):
        if place == len(powers) - 2:
            rest, rest_dual = forms[place + 1], duals[place + 1]
        else:
            rest, rest_dual = {program.add_hidden(1): {ONE: 1.0}}, program.add_duals(1)
        share = powers[place] / sum(powers[place:])
        arguments = [forms[place], rest, least]
        yield Cone("power", arguments, origin, [duals[place], rest_dual, least_dual], share)
        least, least_dual = times(rest, 1.0), program.add_duals(1)
