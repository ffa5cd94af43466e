"""`problem.solve(method="uzawa", agents=...)`."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp

from .._native import ModelError
from .claims import read_claims
from .network import Network

_KEPT = "_uzawa_networks"
_OUR_WORDS = {"max_iter": "max_updates", "max_iters": "max_updates"}
_OUR_WORDS |= dict.fromkeys(["eps", "eps_abs", "eps_rel", "abstol", "reltol"], "tolerance")
_NOT_OURS = ("solver", "gp", "qcp", "requires_grad")


class _Kept(dict[object, Network]):
    """The network of a problem's last call. A copy of the problem starts without it."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


def register() -> None:
    cp.Problem.register_solve("uzawa", _solve)


def _solve(problem: Any, *, agents: Any = None, verbose: bool = False, **options: Any) -> Any:
    for key in _NOT_OURS:
        if options.pop(key, None):
            raise ModelError(f'method="uzawa" does not take `{key}`; leave it out')
    for key in options.keys() & _OUR_WORDS.keys():
        raise TypeError(f'unknown setting "{key}"; did you mean "{_OUR_WORDS[key]}"?')
    kept = vars(problem).setdefault(_KEPT, _Kept())
    if isinstance(agents, Mapping):
        # Each list is read twice.
        agents = {k: list(v) if isinstance(v, Iterator) else v for k, v in agents.items()}
    division = _key(agents)
    if division not in kept:
        kept.clear()
        kept[division] = Network.from_problem(problem, agents)
    if verbose:
        options.setdefault("progress", True)
    solution = kept[division].solve(**options)
    if solution.status in ("solved", "infeasible", "unbounded") and problem.status != cp.USER_LIMIT:
        return problem.value
    outcome = f"uzawa has no verdict on this problem: {solution.status}. {solution.message}"
    if solution.status not in ("solved", "limit_reached") or problem.status is None:
        problem._status = cp.SOLVER_ERROR
        raise cp.SolverError(outcome)
    warnings.warn(outcome, stacklevel=3)
    return problem.value


def _key(agents: Any) -> object:
    """Equal for two calls that divide a problem in the same way."""
    if not isinstance(agents, Mapping):
        return None
    return tuple(
        (
            name,
            *((claim.leaf.id, claim.elements.tobytes()) for claim in read_claims(0, name, owned)),
        )
        for name, owned in agents.items()
    )
