"""`problem.solve(method="uzawa", agents=...)`."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp

from .._document import pairs
from .._native import ModelError
from .claims import read_claims
from .network import Network
from .reduced import reduction_for, solve_reduced
from .restatement import NOT_DPP
from .wording import quote

_KEPT = "_uzawa_networks"
_OUR_WORDS = dict.fromkeys(["eps", "eps_abs", "eps_rel", "abstol", "reltol"], "tolerance")
_NOT_OURS = {
    "solver": "the agents are the solver, so leave it out",
    "qcp": "bisect on the cost, with a convex problem at each step",
    "nlp": "agents solve only problems that keep the DCP rules",
    "requires_grad": "agents do not differentiate their solution",
}
# These change how CVXPY compiles or what it prints, and not the answer.
_WITHOUT_EFFECT = ("canon_backend", "bibtex", "solver_verbose")


class _Kept(dict[object, Network]):
    """The network of a problem's last call. A copy of the problem starts without it."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


def register() -> None:
    cp.Problem.register_solve("uzawa", _solve)


def _solve(
    problem: Any,
    solver: Any = None,
    *,
    agents: Any = None,
    links: Any = None,
    verbose: bool = False,
    enforce_dpp: bool = False,
    ignore_dpp: bool = False,
    **options: Any,
) -> Any:
    if enforce_dpp and ignore_dpp:
        raise cp.error.DPPError("give `enforce_dpp` or `ignore_dpp`, and not both")
    gp = options.pop("gp", False)
    if isinstance(agents, Mapping) and agents and (reduction := reduction_for(problem, gp)):
        options |= {"solver": solver, "links": links, "verbose": verbose}
        return solve_reduced(
            problem, reduction, agents, lambda inner, own: _solve(inner, agents=own, **options)
        )
    options["solver"] = solver
    for key, advice in _NOT_OURS.items():
        # A convex problem is quasiconvex, and a nonlinear program, as it stands.
        if options.pop(key, None) and not (key in ("qcp", "nlp") and problem.is_dcp()):
            raise ModelError(f'method="uzawa" does not take `{key}`; {advice}')
    for key in _WITHOUT_EFFECT:
        options.pop(key, None)
    for key in options.keys() & _OUR_WORDS.keys():
        raise TypeError(f'unknown setting "{key}"; did you mean "{_OUR_WORDS[key]}"?')
    kept = vars(problem).setdefault(_KEPT, _Kept())
    if isinstance(agents, Mapping):
        # Each list is read twice.
        agents = {k: list(v) if isinstance(v, Iterator) else v for k, v in agents.items()}
    division = _key(agents), bool(ignore_dpp), repr(links := pairs(links))
    if division not in kept:
        kept.clear()
        kept[division] = Network.from_problem(problem, agents)
        kept[division].set_links(links)
        if ignore_dpp:
            (source,) = kept[division]._sources
            source.fixed = [(each, "is under `ignore_dpp`") for each in source.parameters]
    if enforce_dpp:
        for piece in kept[division]._current().compiled.assembly.pieces:
            for parameter, cause, _ in piece.frozen:
                if cause == NOT_DPP:
                    raise cp.error.DPPError(f"the parameter {quote(parameter)} {cause}")
    if verbose:
        options.setdefault("progress", True)
    solution = kept[division].solve(**options)
    if solution.status in ("solved", "infeasible", "unbounded") and problem.status != cp.USER_LIMIT:
        return problem.value
    outcome = f"uzawa has no verdict on this problem: {solution.status}. {solution.message}"
    if solution.status not in ("solved", "limit_reached") or problem.status is None:
        problem._status = cp.SOLVER_ERROR
        raise cp.SolverError(outcome)
    best = "No values are set; the best point is in `problem.solver_stats.extra_stats`"
    warnings.warn(f"{outcome.rstrip('. ')}. {best}", stacklevel=3)
    return None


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
