"""Puts a solution's values, duals and status where CVXPY puts its own."""

import contextlib
import math
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from cvxpy.transforms.partial_optimize import PartialProblem

from .compiled import Compiled
from .forms import Floats
from .source import Source
from .trees import inside_out


def land(compiled: Compiled, solution: Any, inputs: Floats) -> str | None:
    """Returns CVXPY's status, or None if the run has ended with no verdict and no point.

    Only a solved run sets values and duals. Any other clears them.
    """
    pieces, placements = compiled.assembly.pieces, compiled.assembly.placements
    status = _status(compiled, solution)
    if status == cp.OPTIMAL:
        point = compiled.point(solution.agents)
        duals = compiled.duals(solution, point, inputs)
        for piece, placement in zip(pieces, placements):
            values, prices = piece.invert(point[placement.columns], duals[placement.duals])
            _put_point(piece.source, Solution(status, None, values, prices, {}), solution)
    else:
        for piece in pieces:
            put_nothing(piece.source.problem, status)
    updates = round(solution.updates_per_agent)
    stats = SolverStats("UZAWA", solution.seconds, None, updates, solution)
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
    for variable in problem.variables():
        variable.save_value(found.primal_vars[variable.id])
    for constraint in problem.constraints:
        if constraint.id in found.dual_vars:
            constraint.save_dual_value(found.dual_vars[constraint.id])
    name = source.agent_name
    cost = solution.objective if name is None else solution.agents[name].cost
    found.opt_val = _objective_value(problem, _sign(problem) * cost)
    problem._status, problem._value, problem._solution = found.status, found.opt_val, found


def _objective_value(problem: Any, ours: float) -> Any:
    """CVXPY's value of the objective where it has a formula for that, and otherwise the agents'.

    Its formula may fail at the edge of a domain, as for a root of -1e-17 or a perspective at 0.
    """
    parts = inside_out(problem.objective)
    if not any(isinstance(part, (PartialProblem, SuppFuncAtom)) for part in parts):
        with np.errstate(all="ignore"), contextlib.suppress(Exception):
            value = problem.objective.value
            if np.isfinite(value):
                return value
    return ours


def put_nothing(problem: Any, status: str | None) -> None:
    cost = -math.inf if status == cp.UNBOUNDED else math.inf
    is_verdict = status in (cp.INFEASIBLE, cp.UNBOUNDED)
    problem.unpack(
        Solution(status if is_verdict else cp.INFEASIBLE, _sign(problem) * cost, {}, {}, {})
    )
    if not is_verdict:
        problem._status, problem._value, problem._solution = status, None, None


def _sign(problem: Any) -> float:
    return -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
