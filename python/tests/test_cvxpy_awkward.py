"""Models that CVXPY accepts, and that do not map plainly onto a problem file."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from cvxpy_models import by_rows, maximise, minimise
from numpy.testing import assert_allclose

import uzawa

VERSION = tuple(map(int, cp.__version__.split(".")[:2]))


def solve(problem, *variables, **options):
    agents = {f"agent{place}": [each] for place, each in enumerate(variables)}
    return problem.solve(method="uzawa", agents=agents, **options)


def near(value):
    return pytest.approx(value, rel=5e-5, abs=1e-6)


def infinite(parameter, value):
    """Older versions of CVXPY refuse `inf` as a `value`."""
    parameter.save_value(np.array(value, dtype=float))


@pytest.mark.parametrize("dimensions", [3, 4])
def test_an_exponent_follows_its_parameter(dimensions, tmp_path):
    x, share = cp.Variable(4), cp.Parameter(name="share", value=0.5)
    if dimensions == 3:
        cone = cp.PowCone3D(x[0], x[1], x[3], share)
    else:
        cone = cp.PowConeND(x[:3], x[3], cp.hstack([share, (1 - share) / 2, (1 - share) / 2]))
    problem = maximise(x[3], cone, x[:3] == [16, 1, 1])
    for share.value in (0.5, 0.25, 0.75):
        assert solve(problem, x) == near(16**share.value)
    with pytest.raises(uzawa.ModelError, match="`share` is an exponent"):
        uzawa.Network.from_problem(problem, {"all": [x]}).export(tmp_path / "model.json")
    share.value = 1.5
    with pytest.raises(uzawa.ModelError, match="alpha"):
        solve(problem, x)


def test_a_perspective_follows_the_parameters_of_its_function():
    x, scale, weight = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter(nonneg=True, value=1)
    problem = minimise(cp.perspective(weight * cp.square(x), scale) - 2 * x, scale == 4)
    for weight.value in (1.0, 3.0):
        assert problem.solve(method="uzawa", agents={"all": [x, scale]}) == near(-4 / weight.value)


def test_a_perspective_at_0_has_a_value():
    x, scale = cp.Variable(), cp.Variable(nonneg=True)
    problem = minimise(cp.perspective(x + 1, scale), x >= 3, scale <= 0)
    assert problem.solve(method="uzawa", agents={"all": [x, scale]}) == near(3)


def test_the_threshold_of_huber_stays_a_parameter():
    x, threshold = cp.Variable(), cp.Parameter(name="threshold", nonneg=True, value=1.0)
    network = uzawa.Network()
    network.add_agent("fit", minimise(cp.huber(x, threshold), x >= 3))
    assert network.by_name({threshold: 2.0}) == {"fit.threshold": 2}


@pytest.mark.skipif(VERSION < (1, 9), reason="needs bounds that are expressions")
def test_bounds_outside_dpp():
    first, second = cp.Parameter(value=2.0), cp.Parameter(value=3.0)
    x = cp.Variable(2, bounds=[first * second, None])
    problem = minimise(cp.sum(x))
    for first.value in (2.0, -1.0):
        assert solve(problem, x) == near(6 * first.value)


def test_an_infinite_limit_is_none_and_can_become_one():
    x, top, total, radius = cp.Variable(2), cp.Parameter(2), cp.Parameter(), cp.Parameter()
    limits = [1000 * x <= top, cp.sum(x) <= total / 2, cp.abs(x[0]) <= radius, x >= -radius]
    problem = minimise(cp.sum_squares(x - 3), *limits)
    for values, expected in [
        (([np.inf, np.inf], np.inf, np.inf), [3, 3]),
        (([np.inf, 1000], np.inf, 2), [2, 1]),
        (([np.inf, np.inf], 2, np.inf), [0.5, 0.5]),
        (([np.inf, np.inf], np.inf, np.inf), [3, 3]),
    ]:
        for parameter, value in zip((top, total, radius), values):
            infinite(parameter, value)
        problem.solve(method="uzawa", agents=by_rows(x), tolerance=1e-8)
        assert_allclose(x.value, expected, atol=1e-5)
    for limit in limits:
        assert_allclose(limit.dual_value, 0, atol=1e-5)


@pytest.mark.skipif(VERSION < (1, 9), reason="needs `inf` as a value")
def test_a_controller_takes_an_infinite_limit():
    x, limit, wish = cp.Variable(2), cp.Parameter(value=2.0), cp.Parameter(name="wish", value=3.0)
    problem = minimise(cp.sum_squares(x - wish), cp.sum(x) <= limit)
    with uzawa.Network.from_problem(problem, by_rows(x)).control(uzawa.Sim()) as controller:
        assert controller.wait(60).objective == near(8)
        controller.set({limit: np.inf})
        assert controller.wait(60).objective == near(0)
        with pytest.raises(uzawa.ModelError, match="`wish` is inf"):
            controller.set({wish: np.inf})


@pytest.mark.parametrize(
    "state",
    [
        lambda x, number: minimise(cp.sum_squares(x) + number * x[0]),
        lambda x, number: minimise(cp.sum_squares(x), x >= number),
        lambda x, number: minimise(cp.sum_squares(x), cp.sum(x) >= number),
        lambda x, number: minimise(cp.sum_squares(x), cp.sum(x) == number),
        lambda x, number: minimise(cp.sum_squares(x), number * x[0] <= 1),
        lambda x, number: minimise(cp.sum_squares(x), cp.exp(x[0] - number) <= 1),
    ],
)
def test_an_infinite_number_that_is_no_limit_is_refused(state):
    x, endless = cp.Variable(2), cp.Parameter(name="endless", value=1.0)
    problem = state(x, endless)
    solve(problem, x[0], x[1])
    infinite(endless, np.inf)
    with pytest.raises(uzawa.ModelError, match="`endless` is inf; only a limit"):
        solve(problem, x[0], x[1])
    with pytest.raises(uzawa.ModelError, match="not finite; only a limit"):
        solve(state(x, np.inf), x[0], x[1])


def test_what_is_optimised_over_needs_no_agent():
    x, y, t = cp.Variable(2), cp.Variable(2), cp.Variable(2)

    def size(of):
        return partial_optimize(minimise(cp.sum(t), -t <= of, of <= t), opt_vars=[t])

    problem = minimise(size(x) + 2 * size(y), x + y == [1, -2], size(x) <= 2)
    assert solve(problem, x, y) == near(4)
    assert_allclose(x.value + y.value, [1, -2], atol=1e-4)
    assert problem.objective.value == pytest.approx(4, abs=1e-3)
    network = uzawa.Network()
    network.add_agent("x", minimise(size(x)))
    network.add_agent("y", minimise(cp.sum_squares(y) + indicator([y >= -5])))
    network.add_constraint("link", x + y == [1, -2])
    assert network.solve().objective == near(2.5)
    assert solve(minimise(size(x - y), x == 1, y == 0), x, y) == near(2 * size([1, 0]).value)


@pytest.mark.parametrize("ignore_dpp", [False, True])
def test_a_condition_on_parameters_alone(ignore_dpp):
    x, margin = cp.Variable(), cp.Parameter()
    problem = minimise(cp.square(x) + indicator([margin >= 0]), x >= 2)
    for margin.value, cost in [(1.0, 4), (-1.0, np.inf), (2.0, 4)]:
        assert solve(problem, x, ignore_dpp=ignore_dpp) == near(cost)


def test_a_warm_start_when_a_row_without_variables_comes_and_goes():
    x, margin = cp.Variable(), cp.Parameter()
    problem = minimise(cp.square(x), x >= 2, margin * margin >= 1)
    for margin.value, cost in [(1.0, 4), (0.5, np.inf), (2.0, 4)]:
        assert solve(problem, x) == near(cost)


@pytest.mark.skipif(VERSION < (1, 9), reason="needs empty expressions")
def test_a_variable_that_is_only_in_an_empty_constraint():
    x, y = cp.Variable(), cp.Variable()
    network = uzawa.Network()
    network.add_agent("x", minimise(cp.square(x - 1)))
    network.add_agent("y", minimise(cp.square(y - 2)))
    network.add_constraint("none", x + y <= np.zeros(0))
    assert network.solve().status == "solved"
    assert (x.value, y.value) == (near(1), near(2))


NEARLY = [
    np.diag([1, -9e-11]),
    np.array([[1, 1e-6], [1e-6, 0]]),
    1e-3 * np.ones((2, 2)) - 9e-11 * np.eye(2),
]


@pytest.mark.parametrize("matrix", NEARLY)
@pytest.mark.parametrize("kind", ["dense", "sparse", "concave", "constraint", "PSD", "wrapped"])
def test_a_matrix_that_cvxpy_takes_as_semidefinite(matrix, kind):
    x, above = cp.Variable(2), cp.Variable()
    given = cp.Parameter((2, 2), value=np.eye(2), **{"PSD" if kind == "PSD" else "symmetric": True})
    limits = [x >= 1, x <= 2]
    problem = {
        "dense": lambda: minimise(cp.quad_form(x, matrix), *limits),
        "sparse": lambda: minimise(cp.quad_form(x, scipy.sparse.csc_matrix(matrix)), *limits),
        "concave": lambda: maximise(cp.quad_form(x, -matrix), *limits),
        "constraint": lambda: minimise(above, cp.quad_form(x, matrix) <= above, *limits),
        "PSD": lambda: minimise(cp.quad_form(x, given), *limits),
        "wrapped": lambda: minimise(cp.quad_form(x, given, assume_PSD=True), *limits),
    }[kind]()
    solve(problem, x, above)
    given.value = matrix
    assert abs(solve(problem, x, above)) == near(matrix.sum())


def test_a_matrix_that_is_only_said_to_be_semidefinite():
    x = cp.Variable(2)
    cost = cp.quad_form(x, np.diag([1, -1e-3]), assume_PSD=True)
    with pytest.raises(uzawa.ModelError, match="is not semidefinite.*0.001"):
        solve(minimise(cost, cp.abs(x) <= 1), x)


def test_a_sparse_matrix_that_ties_many_variables():
    x = cp.Variable(2001)
    matrix = scipy.sparse.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(x.size, x.size)).tocsc()
    cost = cp.quad_form(x, matrix, assume_PSD=True) - 2 * (matrix @ np.ones(x.size)) @ x
    assert solve(minimise(cost), x) == near(-matrix.sum())


def test_the_options_that_cvxpy_takes_for_any_solver():
    x, size = cp.Variable(2), cp.Parameter(name="size", pos=True)
    problem = minimise(cp.sum_squares(x), cp.sum(x) >= size)
    for option in ("ignore_dpp", "enforce_dpp", "qcp", "canon_backend"):
        for size.value in (2.0, 4.0):
            options = {option: "SCIPY" if option == "canon_backend" else True}
            assert solve(problem, x[0], x[1], **options) == near(size.value**2 / 2)
    with pytest.raises(cp.error.DPPError, match="`size`"):
        solve(minimise(cp.sum_squares(x / size)), x, enforce_dpp=True)
    with pytest.raises(uzawa.ModelError, match="`solver`"):
        problem.solve(cp.SCS, method="uzawa", agents=by_rows(x))


def test_whatever_has_been_solved_can_be_pickled():
    x, limit = cp.Variable(2, name="x"), cp.Parameter(value=2.0)
    problem = minimise(cp.sum_squares(x - 3), fuse := cp.sum(x) <= limit)
    network = uzawa.Network.from_problem(problem, by_rows(x))
    network.add_constraint("fuse", fuse)
    solution = network.solve()
    network, problem, fuse, limit = pickle.loads(pickle.dumps((network, problem, fuse, limit)))
    copied = problem.solver_stats.extra_stats
    assert problem.value == near(8) and copied.variables == solution.variables
    assert network.value(fuse, copied.prices) == near(4)
    with pytest.raises(ValueError, match="pickled"):
        copied.report()
    limit.value = 4.0
    assert network.solve().objective == near(2) and problem.value == near(2)
