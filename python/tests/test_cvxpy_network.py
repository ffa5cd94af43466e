"""Parameters, names, statuses and the other things that a CVXPY user counts on."""

import copy
import json
import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy_models import MODELS, Parts, by_rows, maximise, minimise
from numpy.testing import assert_allclose

import uzawa


@pytest.fixture
def compilations(monkeypatch):
    """The problems that CVXPY has been asked to compile for uzawa."""
    seen, compile_problem = [], cp.Problem.get_problem_data

    def counted(problem, *arguments, **options):
        data = compile_problem(problem, *arguments, **options)
        if "enforce_dpp" in options or "ignore_dpp" in options:
            seen.append(problem)
        return data

    monkeypatch.setattr(cp.Problem, "get_problem_data", counted)
    return seen


def exported(network, tmp_path):
    """The agents and the constraints of a network's problem file, by name."""
    network.export(tmp_path / "model.json")
    content = json.loads((tmp_path / "model.json").read_text())
    return [{each["name"]: each for each in content[key]} for key in ("agents", "constraints")]


def assert_agrees(parts, network):
    """The network's cost, values and duals are those of a central solve."""
    solution, central = network.solve(tolerance=1e-8), parts.central()
    assert solution.status == "solved"

    def read():
        duals = [each.dual_value for each in central.constraints]
        return [variable.value for variable in central.variables()] + duals

    ours = read()
    central.solve(cp.SCS, eps=1e-10, ignore_dpp=not central.is_dpp())
    assert solution.objective == pytest.approx(central.value, rel=1e-6)
    for mine, theirs in zip(ours, read(), strict=True):
        assert np.shape(mine) == np.shape(theirs)
        assert_allclose(mine, theirs, atol=1e-5)
    return solution


def test_a_changed_parameter_needs_no_compilation_and_starts_warm(compilations):
    parts = MODELS["batteries"]()
    network, (price,) = parts.network(), parts.central().parameters()
    network.solve()
    assert len(compilations) == 4
    price.value = price.value * 1.001
    warm, cold = network.solve(), network.solve(warm_start=False)
    assert len(compilations) == 4
    assert warm.updates_per_agent < cold.updates_per_agent
    assert warm.objective == pytest.approx(parts.central().solve(cp.CLARABEL), rel=2e-5)


def test_parameters_in_every_place_follow_their_values(compilations):
    rng = np.random.default_rng(0)
    a, b = cp.Variable(3), cp.Variable(2)
    mix, target, price = cp.Parameter((2, 3)), cp.Parameter(3), cp.Parameter(2)
    weight, radius, cap, limit, fee = (cp.Parameter(nonneg=True) for _ in range(5))
    first = cp.sum_squares(a - 3 * target) + weight * cp.sum_squares(a) + fee
    second = price @ b - cp.sum_squares(b) - weight * cp.norm(b - 1) - cp.abs(fee - 2)
    problems = {
        "a": minimise(first, a <= cap, cp.sum_squares(a - target) <= 3 * radius),
        "b": maximise(second, cp.norm(b) <= radius),
    }
    parts = Parts(problems, {"link": mix @ a + b + weight * cp.square(b) <= limit + cp.sqrt(fee)})
    for parameter in parts.central().parameters():
        parameter.value = np.ones(parameter.shape)
    network = parts.network()
    network.solve()
    count = len(compilations)
    for _ in range(2):
        for parameter in parts.central().parameters():
            parameter.value = rng.uniform(0.5, 1.5, parameter.shape)
        network.solve()
        assert len(compilations) == count
        assert_agrees(parts, network)
        count = len(compilations)


def test_a_matrix_parameter_with_structure():
    a, b = cp.Variable(2), cp.Variable(2)
    risk, mix = cp.Parameter((2, 2), PSD=True), cp.Parameter((2, 2), symmetric=True)
    gains = cp.Parameter((2, 2), diag=True)
    problems = {
        "a": minimise(cp.quad_form(a, risk) - 4 * a[0]),
        "b": minimise(cp.sum_squares(gains @ b - 2)),
    }
    parts = Parts(problems, {"link": mix @ a + b <= 1})
    network = parts.network()
    for shift in (0.0, 0.4):
        risk.value = np.array([[2, shift], [shift, 1]])
        mix.value, gains.value = np.array([[1, 2 + shift], [2 + shift, 3]]), np.diag([1, 2 + shift])
        assert_agrees(parts, network)


def test_only_a_parameter_outside_dpp_compiles_again(compilations, tmp_path):
    a, b = cp.Variable(2), cp.Variable(2)
    size = cp.Parameter(name="size", pos=True, value=2.0)
    target = cp.Parameter(2, name="target", value=np.array([1.0, 2]))
    problems = {"a": minimise(cp.sum_squares(a / size - target)), "b": minimise(cp.sum_squares(b))}
    parts = Parts(problems, {"link": a + b <= 1})
    network = parts.network()
    network.solve()
    target.value = np.array([3.0, 2])
    network.solve()
    assert len(compilations) == 3
    size.value = 3.0
    network.solve()
    assert len(compilations) == 4
    assert_agrees(parts, network)
    for refused in (
        lambda: network.export(tmp_path / "model.json"),
        lambda: network.split(tmp_path / "site", nodes=2),
        lambda: network.by_name({size: 1.0}),
    ):
        with pytest.raises(uzawa.ModelError, match="`size` breaks CVXPY's DPP rules"):
            refused()
    assert not list(tmp_path.iterdir())


def test_bounds_that_come_to_cross_are_infeasible_and_can_be_mended():
    a, b, most = cp.Variable(nonneg=True), cp.Variable(), cp.Parameter(value=1.0)
    problems = {"a": minimise(cp.square(a - 3), a <= most), "b": minimise(cp.square(b))}
    parts = Parts(problems, {"link": a == b})
    network = parts.network()
    assert_agrees(parts, network)
    most.value = -1.0
    assert network.solve().status == "infeasible"
    assert a.value is None and parts.couplings["link"].dual_value is None
    most.value = 0.5
    assert_agrees(parts, network)


def test_several_bounds_on_one_variable():
    a, b, most = cp.Variable(4, nonneg=True), cp.Variable(4), cp.Parameter(value=1.5)
    upper = np.array([1, 2, np.inf, 5])
    limits = [-2 * a >= -2 * upper, a <= most, a[2] >= 0.5, 3 * a[3] == 2]
    problems = {
        "a": minimise(cp.sum_squares(a - [4, 4, -4, 4]), *limits),
        "b": minimise(cp.sum_squares(b), b[0] == most),
    }
    network = Parts(problems, {"link": a + b <= np.array([9, 1, np.inf, 9])}).network()
    assert network.solve(tolerance=1e-8).status == "solved"
    assert_allclose(a.value, [1, 1.5, 0.5, 2 / 3], atol=1e-6)
    duals = [[3, 0, 0, 0], [0, 4, 0, 0], 9, 20 / 9]
    for constraint, expected in zip(limits, duals, strict=True):
        assert_allclose(constraint.dual_value, expected, atol=1e-5)
    assert problems["b"].constraints[0].dual_value == pytest.approx(-3, abs=1e-5)


@pytest.mark.parametrize(
    "couple",
    [
        lambda a, b, c: a + b == c,
        lambda a, b, c: c == a + b,
        lambda a, b, c: c - a == b,
        lambda a, b, c: c >= a + b,
        lambda a, b, c: a + b >= 9 * c,
        lambda a, b, c: cp.sqrt(a) + cp.minimum(b, 9) >= 6 * c,
        lambda a, b, c: cp.NonNeg(a + b - 9 * c),
        lambda a, b, c: np.array([[1, 2, 3, 1.0]]) @ cp.hstack([a, cp.abs(b)]) <= c[0],
        lambda a, b, c: cp.bmat([[a[0], b[1]], [b[0], a[1]]]).T @ np.array([1, 2.0]) <= c,
        lambda a, b, c: cp.vstack([a + b, a - 2 * b, a]) <= np.array([[1, 9], [9, -4], [9, 9]]),
        lambda a, b, c: cp.norm1(cp.hstack([a, b])) <= cp.sum(c),
        lambda a, b, c: cp.sum(cp.norm(cp.vstack([a, b]), axis=1)) <= c[1],
        lambda a, b, c: cp.sum_squares(cp.hstack([a, 2 * b]) - 1) / 2 <= c[0],
        lambda a, b, c: a <= c,
    ],
)
def test_couplings_however_they_are_written(couple):
    a, b, c = cp.Variable(2), cp.Variable(2), cp.Parameter(2, value=np.array([1.0, 1.5]))
    problems = {
        "a": minimise(cp.sum_squares(a - [2, 3])),
        "b": maximise(5 - cp.sum_squares(b - [1, 2.5])),
    }
    parts = Parts(problems, {"link": couple(a, b, c)})
    assert_agrees(parts, parts.network())


def test_the_cost_of_agents_that_maximise_is_negative_utility():
    parts = MODELS["farms"]()
    solution = parts.network().solve()
    utilities = [problem.value for problem in parts.problems.values()]
    assert {problem.status for problem in parts.problems.values()} == {"optimal"}
    assert min(utilities) > 0
    assert solution.objective == pytest.approx(-sum(utilities), rel=1e-6)


def test_agents_may_each_use_a_slice_of_one_variable():
    share = cp.Variable((2, 3), nonneg=True)
    wishes = [np.array([1, -2, 3.0]), np.array([2, 2, -1.0])]
    problems = {f"job{j}": minimise(cp.sum_squares(share[j] - wishes[j])) for j in range(2)}
    parts = Parts(problems, {"link": cp.sum(share, axis=0) <= 1.5})
    assert_agrees(parts, parts.network())


def test_a_network_can_grow_between_solves(compilations):
    a, b = cp.Variable(), cp.Variable()
    network = uzawa.Network()
    network.add_agent("a", minimise(cp.square(a - 2)))
    assert network.solve().status == "solved" and a.value == pytest.approx(2, abs=1e-4)
    network.add_agent("b", minimise(cp.Constant(5)), owns=[b])
    network.add_constraint("link", a + cp.square(b) <= 1)
    assert network.solve().objective == pytest.approx(6, rel=2e-5)
    assert len(compilations) == 3


def test_simple_agents_need_no_hidden_variable_and_no_cone(tmp_path):
    agents, constraints = exported(MODELS["car_and_heater"]().network(), tmp_path)
    assert agents["heater"]["cost"].startswith("square(var0[0] - 4) + square(var0[1] - 4)")
    assert agents["car"]["variables"][3] == {"name": "var0[3]", "min": 0, "max": 7}
    assert constraints["feeder[2]"]["expression"] == "car.var0[2] + heater.var0[2]"
    assert len(constraints) == 25
    for name in ("cable_losses", "energy_of_a_matrix", "fair_rates", "shared_store"):
        agents, constraints = exported(MODELS[name]().network(), tmp_path)
        assert not any("hidden" in v for agent in agents.values() for v in agent["variables"])
        assert not any("cone" in constraint for constraint in constraints.values())


def test_names_are_kept_and_made_distinct():
    grid, twin = cp.Variable((2, 2), name="flow rate"), cp.Variable(name="flow rate")
    odd, level = cp.Variable(name="a`b"), cp.Variable(name="log")
    wish = cp.Parameter(2, name="a`b", value=np.array([3.0, 4]))
    problems = {
        "bus 1": minimise(cp.sum_squares(grid - np.array([[1, 2], [3, 4]])) + cp.square(twin)),
        "2nd": minimise(cp.square(odd - wish[1]) + cp.square(level - wish[0])),
    }
    network = Parts(problems, {"all": grid[1, 0] + twin + odd + level <= 6}).network()
    variables = network.solve(tolerance=1e-8).variables
    assert len(variables) == 7 and network.by_name({wish: [1, 2]}) == {"2nd.a`b_2": [1, 2]}
    expected = {"bus 1.flow rate[1][0]": 2, "bus 1.flow rate_2": -1, "2nd.a`b": 3, "2nd.log": 2}
    assert {name: variables[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    assert_allclose(network.value(grid, variables), grid.value)


def test_each_parameter_goes_to_the_agents_that_need_it(tmp_path):
    power = cp.Variable((2, 2), name="power")
    tariff = cp.Parameter(2, name="tariff", value=np.array([1.0, 2]))
    wish = cp.Parameter((2, 2), name="wish", value=np.array([[1.0, 2], [3, 4]]))
    limit, base, other = (cp.Parameter(name=name, value=5.0) for name in ("limit", "base", "other"))
    network = uzawa.Network()
    for home in range(2):
        cost = tariff @ power[home] + cp.sum_squares(power[home] - wish[home])
        network.add_agent(f"home{home}", minimise(cost), owns=[base] if home else [])
    network.add_agent("site")
    network.add_constraint("fuse", cp.sum(power, axis=0) + base + other <= limit, owner="site")
    agents, constraints = exported(network, tmp_path)
    assert agents["home0"]["parameters"] == {"tariff": [1, 2], "wish": [1, 2]}
    assert agents["home1"]["parameters"] == {"tariff": [1, 2], "wish": [3, 4], "base": 5}
    assert agents["site"]["parameters"] == {"limit": 5, "other": 5}
    assert constraints["fuse[0]"]["expression"].endswith("+ home1.base")
    named = network.by_name({wish: [[5, 6], [7, 8]], "site.limit": 3})
    assert named == {"home0.wish": [5, 6], "home1.wish": [7, 8], "site.limit": 3}
    assert wish.value[0, 0] == 1
    assert network.solve(tolerance=1e-8).status == "solved"
    assert_allclose(power.value.sum(axis=0), -5, atol=1e-5)


def test_values_by_name_have_the_variables_shapes():
    parts = MODELS["attributes"]()
    network = parts.network()
    solution = network.solve()
    for variable in parts.central().variables():
        value = variable.value.toarray() if variable.attributes["diag"] else variable.value
        assert_allclose(network.value(variable, solution.variables), value)
        assert_allclose(network.value(variable.T[1], solution.variables), value.T[1])
    for coupling in parts.couplings.values():
        assert_allclose(network.value(coupling, solution.prices), coupling.dual_value)
    with pytest.raises(uzawa.ModelError, match="not among these values"):
        network.value(variable, {})
    with pytest.raises(uzawa.ModelError, match="not a variable of this network"):
        network.value(cp.Variable(), solution.variables)


def test_one_line_keeps_its_compilation_for_the_same_agents(compilations):
    whole = MODELS["matrix_by_columns"]()
    problem, (plan,), (wish,) = whole.problem, whole.problem.variables(), whole.problem.parameters()
    problem.solve(method="uzawa", agents=whole.agents)
    wish.value = wish.value + 0.1
    value = problem.solve(method="uzawa", agents={f"line{j}": plan[:, j] for j in range(3)})
    assert len(compilations) == 1
    assert (problem.status, problem.value) == ("optimal", value)
    stats = problem.solver_stats
    assert stats.solver_name == "UZAWA" and stats.num_iters > 0 and stats.solve_time > 0
    assert stats.extra_stats.objective == pytest.approx(value, rel=1e-9)
    assert problem.solve(method="uzawa", agents=by_rows(plan)) == pytest.approx(value, rel=2e-5)
    assert len(compilations) == 2
    assert problem.solve(cp.SCS, eps=1e-8) == pytest.approx(value, rel=2e-5)


def test_a_solved_problem_can_still_be_copied():
    whole = MODELS["transport"]()
    value, _ = whole.solve()
    assert pickle.loads(pickle.dumps(whole.problem)).value == value
    assert copy.deepcopy(whole.problem).solve(cp.CLARABEL) == pytest.approx(value, rel=2e-5)


def test_a_run_without_a_verdict_is_never_optimal():
    whole = MODELS["entropic_transport"]()
    whole.solve()
    with pytest.warns(UserWarning, match="no verdict.*limit_reached"):
        whole.solve(uzawa.Sim(), max_updates=40, tolerance=1e-12, warm_start=False)
    assert (whole.problem.status, whole.problem.value) == ("user_limit", None)
    assert whole.problem.variables()[0].value is None
    assert all(each.dual_value is None for each in whole.problem.constraints)
    assert whole.problem.solver_stats.extra_stats.variables
    with pytest.raises(cp.SolverError, match="no verdict"):
        whole.solve(uzawa.Sim(), max_updates=1, warm_start=False)
    assert whole.problem.status == "solver_error"
    assert whole.problem.variables()[0].value is None


class Heater(uzawa.Oracle):
    variables, constraints, strong_convexity = 2, ["feeder"], 2.0

    def minimise(self, prices, weights, centre):
        return (8 - prices + weights * centre) / (2 + weights)

    def cost(self, x):
        return np.sum((x - 4) ** 2)

    def terms(self, x):
        return x


@pytest.mark.parametrize(
    "couple", [lambda car, limit: limit >= car, lambda car, limit: limit == car]
)
def test_an_oracle_adds_its_terms_to_the_side_with_variables(couple):
    car, limit = cp.Variable(2), cp.Parameter(2, value=np.array([4.0, 6]))
    network = uzawa.Network()
    network.add_agent("car", minimise(cp.sum_squares(car - 4)))
    feeder = network.add_constraint("feeder", couple(car, limit))
    network.add_oracle("heater", Heater())
    network.check_oracle("heater")
    solution = network.solve(tolerance=1e-8)
    assert solution.objective == pytest.approx(10, rel=1e-6)
    assert_allclose(car.value, [2, 3], atol=1e-5)
    assert_allclose(np.abs(feeder.dual_value), [4, 2], atol=1e-5)


def test_a_function_of_a_parameter_does_not_tie_agents():
    x, offset = cp.Variable(2), cp.Parameter(name="offset")
    problem = minimise(cp.sum_squares(x - 2) + cp.sum(cp.exp(x + cp.abs(offset))), cp.sum(x) <= -1)
    for offset.value in (-1.0, 0.5):
        value = problem.solve(method="uzawa", agents=by_rows(x))
        assert value == pytest.approx(problem.solve(cp.CLARABEL), rel=2e-5)


@pytest.mark.parametrize(("value", "status"), [(1.0, "optimal"), (-1.0, "infeasible")])
def test_a_constraint_without_variables(value, status):
    x, margin = cp.Variable(2), cp.Parameter(value=value)
    for condition in (margin >= 0, 0 * x <= value):
        problem = minimise(cp.sum_squares(x - 2), cp.sum(x) <= 1, condition)
        problem.solve(method="uzawa", agents=by_rows(x))
        assert problem.status == status


def test_a_logarithm_keeps_its_domain_at_a_weight_of_0():
    x, weight = cp.Variable(2), cp.Parameter(nonneg=True)
    problem = minimise(cp.sum_squares(x - [-2, 1]) - weight * cp.log(x[0]), cp.sum(x) <= 5)
    for weight.value in (1.0, 0.0):
        value = problem.solve(method="uzawa", agents=by_rows(x))
        assert value == pytest.approx(problem.solve(cp.CLARABEL), rel=2e-5)


def test_a_coupling_of_a_whole_problem_can_be_named_and_guarded(tmp_path):
    x = cp.Variable(2)
    fuse = cp.sum(x) <= 3
    network = uzawa.Network.from_problem(minimise(cp.sum_squares(x - [3, 2]), fuse), by_rows(x))
    network.solve()
    network.add_agent("site")
    network.add_constraint("fuse", fuse, owner="site", guarded=True)
    assert network.solve().prices == pytest.approx({"fuse": 2}, rel=1e-4)
    assert fuse.dual_value == pytest.approx(2, rel=1e-4)
    assert exported(network, tmp_path)[1]["fuse"]["guarded"] is True
