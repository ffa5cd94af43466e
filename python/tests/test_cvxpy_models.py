"""Every model agrees with CVXPY's central solve, in memory and on a lossy network."""

import functools
import warnings

import cvxpy as cp
import numpy as np
import pytest
from cvxpy_models import MODELS, WITHOUT_OPTIMUM, Whole

import uzawa

ACCURACY = 2e-5
on_both_networks = pytest.mark.parametrize(
    "transport", [None, uzawa.Sim(seed=3, loss=0.2)], ids=["memory", "lossy"]
)


def duals(problem):
    return [[np.array(dual.value) for dual in each.dual_variables] for each in problem.constraints]


@functools.cache
def central(name):
    """The cost and the duals. An interior point would give the duals of cones too roughly."""
    problem = MODELS[name]().central()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.SCS, eps=1e-10)
    assert problem.status == "optimal"
    return problem.value, duals(problem)


@on_both_networks
@pytest.mark.parametrize("name", MODELS)
def test_a_model_agrees_with_the_central_solve(name, transport):
    model, (optimum, expected) = MODELS[name](), central(name)
    cost, solution = model.solve(transport, max_updates=100_000)
    problem = model.central()
    assert solution.status == "solved", solution.message
    assert cost == pytest.approx(optimum, rel=ACCURACY)
    assert problem.objective.value == pytest.approx(optimum, rel=ACCURACY)
    if solution.lower_bound is not None:
        least = -optimum if isinstance(problem.objective, cp.Maximize) else optimum
        assert solution.lower_bound <= least + 1e-9 * abs(least)

    largest = max(np.abs(dual).max() for each in expected for dual in each)
    for constraint, ours, theirs in zip(problem.constraints, duals(problem), expected, strict=True):
        assert [dual.shape for dual in ours] == [dual.shape for dual in theirs]
        for mine, other in zip(ours, theirs, strict=True):
            assert np.abs(mine - other).max() <= ACCURACY * largest, constraint


@on_both_networks
@pytest.mark.parametrize("build", WITHOUT_OPTIMUM)
def test_a_model_without_an_optimum_has_the_usual_status(build, transport):
    reference, model = build().central(), build()
    reference.solve(cp.CLARABEL)
    assert reference.status in ("infeasible", "unbounded")
    value, solution = model.solve(transport, max_updates=100_000)
    assert solution.status == reference.status, solution.message
    assert all(variable.value is None for variable in model.central().variables())
    if isinstance(model, Whole):
        assert (model.problem.status, value) == (reference.status, reference.value)
