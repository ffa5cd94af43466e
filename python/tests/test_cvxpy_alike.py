"""Agents that differ only in their numbers share one compilation, and keep their own answers."""

import cvxpy as cp
import numpy as np
import pytest

import uzawa

COUNT = 4
COSTS = {
    "weights": lambda x, r: r.uniform(1, 2) * cp.sum_squares(x - 2),
    "offsets": lambda x, r: 2 * cp.sum_squares(x - r.normal(size=3) - 1),
    "a matrix with zeros": lambda x, r: cp.sum_squares(
        np.vstack([np.eye(3), r.integers(0, 2, (2, 3))]) @ x - r.uniform(1, 2, 5)
    ),
    "signs that differ": lambda x, r: cp.sum_squares(x) + (r.normal(size=3) - 1) @ x,
    "cones": lambda x, r: cp.norm(x - r.uniform(1, 2, 3)) + cp.sum(cp.exp(-r.uniform(1, 2) * x)),
    "a parameter of each": lambda x, r: cp.sum_squares(
        x - cp.Parameter(3, value=r.uniform(1, 2, 3))
    ),
}
COSTS_APART = {
    "a weight on an offset": lambda x, r: r.uniform(1, 2) * cp.sum_squares(x - r.uniform(1, 2, 3)),
    "a divisor": lambda x, r: cp.sum_squares(x - 2) / r.uniform(1, 2),
    "a threshold": lambda x, r: cp.sum(cp.huber(x - 3, r.uniform(0.5, 1))) + cp.sum_squares(x) / 9,
    "a form": lambda x, r: cp.quad_form(x - 2, np.diag(r.uniform(1, 2, 3))),
    "a curve of a number": lambda x, r: cp.sum_squares(x - cp.sqrt(r.uniform(1, 4))),
}


def solve(cost, monkeypatch):
    """Compares with the central solve, and returns the number of compilations."""
    random, network = np.random.default_rng(1), uzawa.Network()
    xs = [cp.Variable(3) for _ in range(COUNT)]
    problems = [
        cp.Problem(cp.Minimize(cost(x, random)), [x[0] <= random.uniform(0, 0.3), x >= -5])
        for x in xs
    ]
    limit = sum(xs) <= 2
    rules = [limit, *(problem.constraints[0] for problem in problems)]
    everything = [rule for problem in problems for rule in problem.constraints]
    whole = cp.Problem(
        cp.Minimize(sum(each.objective.expr for each in problems)), [limit, *everything]
    )
    whole.solve(cp.SCS, eps=1e-9)

    def answer():
        return np.hstack([*(x.value for x in xs), *(rule.dual_value for rule in rules)])

    expected, compiled, compile_one = answer(), [], cp.Problem.get_problem_data
    monkeypatch.setattr(
        cp.Problem,
        "get_problem_data",
        lambda *given, **options: compiled.append(1) or compile_one(*given, **options),
    )
    for number, problem in enumerate(problems):
        network.add_agent(f"a{number}", problem)
    network.add_constraint("limit", limit)
    assert network.solve(tolerance=1e-8).status == "solved"
    np.testing.assert_allclose(answer(), expected, atol=2e-3)
    return len(compiled)


@pytest.mark.parametrize("name", COSTS)
def test_agents_that_are_alike_are_compiled_once(name, monkeypatch):
    assert solve(COSTS[name], monkeypatch) == 2


@pytest.mark.parametrize("name", COSTS_APART)
def test_numbers_that_cannot_be_parameters_stay_with_their_agents(name, monkeypatch):
    assert solve(COSTS_APART[name], monkeypatch) > COUNT


def test_agents_that_differ_in_a_slice_are_not_taken_for_alike(monkeypatch):
    places = iter([0, 1, 2, 1])
    assert solve(lambda x, _: cp.sum_squares(x) - 4 * x[next(places)], monkeypatch) == 4
