"""Solves a recorded problem with uzawa, and judges the answer by CVXPY and Clarabel alone."""

import pickle
import traceback
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.transforms.partial_optimize import PartialProblem
from recording import Case

import uzawa

RIGHT, REFUSED, GAVE_UP = "right", "refused", "gave up"
UNCHECKED = "answered, with no central answer to compare"
WRONG, WRONGLY_REFUSED, CRASHED = "wrong", "wrongly refused", "crashed"
OUTCOMES = (RIGHT, REFUSED, GAVE_UP, UNCHECKED, WRONG, WRONGLY_REFUSED, CRASHED)
FAULTS = (WRONG, WRONGLY_REFUSED, CRASHED)
VERDICTS = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)

ACCURACY = 1e-4
"""Ten times the default tolerance, since CVXPY measures errors in other units than the agents."""

# What the manual says is refused, by the words that name it. Any other refusal is right only if
# CVXPY cannot solve the problem either.
LIMITS = {
    "positive semidefinite cone": "a semidefinite cone",
    "relax it to a continuous variable": "integer variables",
    "only a limit may be infinite": "an infinite number that is not a limit",
    "is not semidefinite": "a matrix that `assume_PSD` wrongly calls semidefinite",
    "does not take `": "`qcp`, `nlp` or `requires_grad`",
}


class Result(NamedTuple):
    outcome: str
    kind: str = ""
    detail: str = ""


class Reference(NamedTuple):
    status: str
    value: float = np.nan
    point: list[Any] = []
    duals: list[list[Any]] = []


def divisions(problem: Any) -> dict[str, dict[str, list[Any]]]:
    """One agent, and then an agent for each variable, or for each half of the only one."""
    variables = _variables(problem)
    parts = variables
    if len(variables) == 1 and variables[0].ndim and variables[0].shape[0] > 1:
        half = variables[0].shape[0] // 2
        parts = [variables[0][:half], variables[0][half:]]
    several = {f"agent{place}": [part] for place, part in enumerate(parts)}
    return {"one": {"all": variables}} | ({"several": several} if len(parts) > 1 else {})


def _variables(problem: Any) -> list[Any]:
    """Those that a user sees: not those that a `partial_optimize` has optimised over."""
    inner = set()
    for part in _parts(problem):
        if isinstance(part, PartialProblem):
            inner |= {each.id for each in part.variables()} - {x.id for x in part.dont_opt_vars}
    return list({each.id: each for each in problem.variables() if each.id not in inner}.values())


def _parts(problem: Any) -> Iterator[Any]:
    parts = [problem.objective, *problem.constraints]
    while parts:
        yield (part := parts.pop())
        parts += part if isinstance(part, list) else part.args


def judge(stored: bytes, division: str, seconds: float) -> Iterator[Result]:
    """A result for each solve of a case. They share one problem, as they did in the test."""
    warnings.simplefilter("ignore")
    case: Case = pickle.loads(stored)
    for solve in range(len(case.solves)):
        case.assign(solve)
        try:
            yield _solve(case, division, seconds, stored, solve)
        except Exception as error:
            yield Result(CRASHED, type(error).__name__, traceback.format_exc(limit=-3))


def _solve(case: Case, division: str, seconds: float, stored: bytes, solve: int) -> Result:
    problem = case.problem
    for leaf in (*problem.variables(), *(dual for each in _duals(problem) for dual in each)):
        leaf.save_value(None)
    agents = divisions(problem)[division]
    try:
        problem.solve(method="uzawa", agents=agents, time_limit=seconds, **case.options)
    except uzawa.ModelError as error:
        for words, kind in LIMITS.items():
            if words in str(error):
                return Result(REFUSED, kind, str(error))
        if _reference(stored, solve).status == "refused":
            return Result(REFUSED, "CVXPY refuses it too", str(error))
        return Result(WRONGLY_REFUSED, detail=str(error))
    except cp.error.DPPError as error:
        is_right = _reference(stored, solve).status == "refused"
        return Result(REFUSED if is_right else WRONGLY_REFUSED, "CVXPY refuses it too", str(error))
    except cp.SolverError:
        if problem.status != cp.SOLVER_ERROR:
            raise
    pickle.dumps(problem)
    solution = problem.solver_stats.extra_stats
    if problem.status != cp.OPTIMAL and any(each.value is not None for each in problem.variables()):
        return Result(WRONG, detail=f"{problem.status}, with values")
    if problem.status not in VERDICTS:
        return Result(GAVE_UP, solution.status, solution.message)
    reference = _reference(stored, solve)
    if _beats(problem, reference):
        reference = Reference(f"Clarabel's cost of {reference.value} is not the optimum")
    for fault in _faults(problem, solution, reference, case.options.get("gp", False)):
        return Result(WRONG, detail=fault)
    if reference.status not in VERDICTS:
        return Result(UNCHECKED, detail=f"{problem.status} at {problem.value}; {reference.status}")
    return Result(RIGHT)


def _reference(stored: bytes, solve: int) -> Reference:
    """Clarabel's answer, on a copy of its own. Where Clarabel has none, that of SCS."""
    for solver, accuracy in ((cp.CLARABEL, {}), (cp.SCS, {"eps": 1e-9})):
        case: Case = pickle.loads(stored)
        case.assign(solve)
        problem = case.problem
        # Some tests ask for a backend that cannot compile their problem.
        case.options.pop("canon_backend", None)
        try:
            problem.solve(solver, **accuracy, **case.options)
        except BaseException as error:
            # A panic in Clarabel is not an `Exception`.
            if isinstance(error, Exception) and not isinstance(error, cp.SolverError):
                return Reference("refused")
        if problem.status in VERDICTS:
            duals = [[dual.value for dual in each] for each in _duals(problem)]
            point = [variable.value for variable in problem.variables()]
            return Reference(problem.status, problem.value, point, duals)
    return Reference("no verdict")


def _duals(problem: Any) -> list[list[Any]]:
    return [constraint.dual_variables for constraint in problem.constraints]


def _beats(problem: Any, reference: Reference) -> bool:
    """Whether our point breaks nothing at all and is clearly better, which disproves Clarabel's."""
    if not problem.status == reference.status == cp.OPTIMAL:
        return False
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    gain = sign * (reference.value - problem.objective.value)
    is_better = ACCURACY * max(1.0, abs(reference.value)) < gain < np.inf
    return bool(is_better) and not any(violation for _, violation in _violations(problem))


def _faults(problem: Any, solution: Any, reference: Reference, gp: bool) -> Iterator[str]:
    if reference.status in VERDICTS and problem.status != reference.status:
        yield f"{problem.status}, and Clarabel says {reference.status} at {reference.value}"
    if problem.status != cp.OPTIMAL:
        return
    if reference.status == cp.OPTIMAL:
        slack = ACCURACY * max(1.0, abs(reference.value))
        if not abs(problem.value - reference.value) <= slack:
            yield f"the cost is {problem.value}, and Clarabel's is {reference.value}"
        if not abs((value := _objective(problem, reference)) - reference.value) <= slack:
            yield f"the objective at the point is {value}, and Clarabel's is {reference.value}"
        # The agents of a geometric program minimise the logarithm of its cost.
        least = np.log(reference.value) if gp else reference.value
        least = -least if isinstance(problem.objective, cp.Maximize) else least
        if solution.lower_bound is not None and not solution.lower_bound <= least + slack:
            yield f"the lower bound {solution.lower_bound} is above Clarabel's cost {least}"
        for ours, theirs in zip(_duals(problem), reference.duals, strict=True):
            for dual, other in zip(ours, theirs, strict=True):
                if other is not None and (
                    dual.value is None or np.shape(dual.value) != np.shape(other)
                ):
                    yield f"a dual is {dual.value!r}, and Clarabel's is {other!r}"
    for broken, violation in _violations(problem):
        if not violation <= ACCURACY:
            yield f"{str(broken)[:200]} is broken by {violation}"


def _violations(problem: Any) -> Iterator[tuple[Any, float]]:
    """The relative violation of each variable's attributes, constraint and function's domain."""
    for variable in problem.variables():
        value = variable.value
        yield variable, _size(value - _projection(variable)) / max(1.0, _size(value))
    atoms = (part for part in _parts(problem) if isinstance(part, Atom))
    # The public `domain` also has those of the arguments, which come in their turn.
    for constraint in (*problem.constraints, *(each for atom in atoms for each in atom._domain())):
        if isinstance(constraint, cp.SOC) and constraint.args[1].is_complex():
            # CVXPY's `violation` drops the imaginary parts.
            constraint = cp.SOC(constraint.args[0], cp.abs(constraint.args[1]), constraint.axis)
        if constraint.size:
            sides = [_size(side.value) for side in constraint.args]
            size = max(side for side in (1.0, *sides) if side < np.inf)
            yield constraint, _size(constraint.violation()) / size


def _objective(problem: Any, reference: Reference) -> Any:
    """CVXPY's value of the objective at our point, or just beside it for the likes of 0 log 0."""
    value = problem.objective.value
    if np.isnan(value):
        ours = [variable.value for variable in problem.variables()]
        for variable, mine, inside in zip(problem.variables(), ours, reference.point, strict=True):
            variable.save_value(mine + 1e-6 * (inside - mine))
        value = problem.objective.value
        for variable, mine in zip(problem.variables(), ours, strict=True):
            variable.save_value(mine)
    return value


def _projection(variable: Any) -> Any:
    try:
        return variable.project(variable.value)
    except RuntimeError:
        # With several attributes, CVXPY can only project on each in turn.
        return variable.project(variable.value, strict=False)


def _size(value: Any) -> float:
    dense = value.toarray() if hasattr(value, "toarray") else value
    return float(np.max(np.abs(dense), initial=0.0))
