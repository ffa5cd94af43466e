"""The slopes of a program's Lagrangian, from which the duals of its bounds follow."""

import numpy as np

from .forms import ONE, Floats, Table
from .program import Program


class Lagrangian:
    """The costs, plus each row times its dual, less each cone's arguments times their duals."""

    def __init__(self, program: Program) -> None:
        # The costs take the last place among the duals, where a 1 is put.
        functions = [(cost, -1) for cost in program.costs]
        functions += [(row.function, row.dual) for row in program.rows]
        cones = [pair for cone in program.cones for pair in zip(cone.arguments, cone.duals)]
        self._size = program.size
        self._linear = Table([function.linear for function, _ in functions])
        self._linear_duals = np.array([dual for _, dual in functions], dtype=np.int64)
        self._cones = Table([form for form, _ in cones])
        self._cone_duals = np.array([dual for _, dual in cones], dtype=np.int64)

        curves = [(curve, dual) for function, dual in functions for curve in function.curves]
        self._weights = Table([{ONE: curve.weight} for curve, _ in curves])
        self._curve_duals = np.array([dual for _, dual in curves], dtype=np.int64)
        # A square is the product of its argument with itself.
        self._firsts = Table([curve.arguments[0] for curve, _ in curves])
        self._seconds = Table([curve.arguments[-1] for curve, _ in curves])
        self._is_log = np.array([curve.function == "log" for curve, _ in curves], dtype=bool)

    def gradient(self, point: Floats, duals: Floats, inputs: Floats) -> Floats:
        point, duals = np.append(point, 1.0), np.append(duals, 1.0)
        weights = self._weights.values(point, inputs) * duals[self._curve_duals]
        first, second = self._firsts.values(point, inputs), self._seconds.values(point, inputs)
        with np.errstate(divide="ignore", invalid="ignore"):
            along_first = weights * np.where(self._is_log, 1 / first, second)
        along_second = weights * np.where(self._is_log, 0.0, first)
        return (
            self._linear.gradient(duals[self._linear_duals], inputs, self._size)
            - self._cones.gradient(duals[self._cone_duals], inputs, self._size)
            + self._firsts.gradient(along_first, inputs, self._size)
            + self._seconds.gradient(along_second, inputs, self._size)
        )
