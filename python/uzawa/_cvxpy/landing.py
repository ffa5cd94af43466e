"""Puts a solution's values, duals and status where CVXPY puts its own."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from .compiled import Compiled
from .forms import Floats
from .source import Source


class _Stats(SolverStats):  # type: ignore[misc]
    """A solution cannot be pickled, so a copy of the problem goes without it."""

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return SolverStats, (self.solver_name, self.solve_time, self.setup_time, self.num_iters)


def land(compiled: Compiled, solution: Any, inputs: Floats) -> str | None:
    """Returns CVXPY's status, or None if the run has ended with no verdict and no point."""
    pieces, placements = compiled.assembly.pieces, compiled.assembly.placements
    status = _status(compiled, solution)
    if status in (cp.OPTIMAL, cp.USER_LIMIT):
        point = compiled.point(solution.agents)
        duals = compiled.duals(solution, point, inputs)
        for piece, placement in zip(pieces, placements):
            values, prices = piece.invert(point[placement.columns], duals[placement.duals])
            _put_point(piece.source, Solution(status, None, values, prices, {}), solution)
    else:
        for piece in pieces:
            _put_nothing(piece.source.problem, status)
    stats = _Stats("UZAWA", solution.seconds, None, round(solution.updates_per_agent), solution)
    for piece in pieces:
        piece.source.problem._solver_stats = stats
    return status


def _status(compiled: Compiled, solution: Any) -> str | None:
    if solution.status in ("infeasible", "unbounded"):
        return str(cp.INFEASIBLE if solution.status == "infeasible" else cp.UNBOUNDED)
    agents = solution.agents
    if solution.objective is None or any(name not in agents for name in compiled.agents):
        return None
    # A verdict that leaves out an agent, or that is of older data, is not one on this problem.
    is_whole = solution.current and not solution.absent and not solution.isolated
    return str(cp.OPTIMAL if solution.status == "solved" and is_whole else cp.USER_LIMIT)


def _put_point(source: Source, found: Any, solution: Any) -> None:
    problem = source.problem
    with np.errstate(all="ignore"):
        problem.unpack(found)
    if not np.isfinite(problem.value):
        # The point is outside the domain of a root or a logarithm by a rounding error.
        name = source.agent_name
        cost = solution.objective if name is None else solution.agents[name].cost
        problem._value = _sign(problem) * cost
    found.opt_val = problem.value


def _put_nothing(problem: Any, status: str | None) -> None:
    cost = -math.inf if status == cp.UNBOUNDED else math.inf
    problem.unpack(Solution(status or cp.INFEASIBLE, _sign(problem) * cost, {}, {}, {}))
    if status is None:
        problem._status = problem._value = problem._solution = None


def _sign(problem: Any) -> float:
    return -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
