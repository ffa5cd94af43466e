"""Geometric programs and complex numbers, through CVXPY's own reductions to real convex form."""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.complex2real import complex2real
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp

from .._native import ModelError
from .claims import Claim, read_claims
from .complex_rows import IMAGINARY_IDS
from .landing import put_nothing
from .leaves import dense_value
from .trees import free_variables


def reduction_for(problem: Any, gp: bool) -> Any:
    """None if the problem needs none."""
    if not gp:
        return complex2real.Complex2Real() if complex2real.accepts(problem) else None
    if not problem.is_dgp():
        raise ModelError("`gp`: the problem is not a geometric program by CVXPY's DGP rules")
    return Dgp2Dcp()


def solve_reduced(
    problem: Any, reduction: Any, agents: Mapping[str, Any], solve: Callable[[Any, Any], Any]
) -> Any:
    """Has `solve` take the reduced problem with its agents, and brings the answer back."""
    if not hasattr(reduction, "var_id_map"):
        raise ModelError(
            f"`gp` and complex numbers need a newer CVXPY than {cp.__version__}, such as 1.10"
        )
    for parameter in problem.parameters():
        if parameter.value is None:
            dense_value(parameter)
    try:
        inner, inverse = reduction.apply(problem)
        reduction.update_parameters(problem)
    except (ValueError, NotImplementedError) as error:
        raise ModelError(f"CVXPY cannot compile the problem: {error}") from error
    setattr(inner, IMAGINARY_IDS, getattr(inverse, "real2imag", None) or {})
    try:
        solve(inner, _divided(problem, inner, reduction.var_id_map, agents))
    except cp.SolverError:
        put_nothing(problem, cp.SOLVER_ERROR)
        raise
    finally:
        problem._solver_stats = inner.solver_stats
    if inner.status == cp.OPTIMAL:
        problem.unpack(reduction.invert(inner.solution, inverse))
    else:
        put_nothing(problem, inner.status)
    return problem.value


def _divided(
    problem: Any, inner: Any, parts: Mapping[int, list[int]], agents: Mapping[str, Any]
) -> dict[str, list[Claim]]:
    """An agent has the same elements of a variable's logarithm, or of both its parts."""
    left = {leaf.id: leaf for leaf in free_variables(inner)}
    leaves, divided = dict(left), {name: list[Claim]() for name in agents}
    for name, owned in agents.items():
        claims = divided[name]
        for claim in read_claims(0, name, owned):
            for key in parts.get(claim.leaf.id, [claim.leaf.id]):
                if key in leaves and leaves[key].shape == claim.leaf.shape:
                    claims.append(Claim(0, left.pop(key, leaves[key]), claim.elements))
    # What the reduction has made goes to the first agent. A variable of the user's does not.
    users = {parts.get(leaf.id, [leaf.id])[0] for leaf in problem.variables()}
    made = (leaf for key, leaf in left.items() if key not in users)
    next(iter(divided.values())).extend(Claim(0, leaf, np.arange(leaf.size)) for leaf in made)
    return divided
