"""What cannot be solved is refused, with the expression at fault and what to do."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy_models import maximise, minimise

import uzawa

a, b = cp.Variable(2, name="a"), cp.Variable(2, name="b")
X = cp.Variable((2, 2), name="X")
whole = cp.Variable(2, name="whole", integer=True)
switch = cp.Variable(name="switch", boolean=True)
gram = cp.Variable((2, 2), name="gram", PSD=True)
phasor = cp.Variable(name="phasor", complex=True)
signless = cp.Parameter(name="signless", value=1.0)
unset = cp.Parameter(name="unset")
AGENTS = {"left": [a, X, whole, switch, gram, phasor], "right": [b]}


def refusal(action, *arguments, **options):
    with pytest.raises(uzawa.ModelError) as caught:
        action(*arguments, **options)
    return str(caught.value)


def solve(problem, agents=AGENTS, **options):
    return problem.solve(method="uzawa", agents=agents, **options)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (minimise(cp.sum(a + whole)), ["the cost", "`whole`", "integer", "relax it"]),
        (minimise(0, a <= b, a <= switch), ['"constraint1"', "`switch`", "boolean", "relax it"]),
        (minimise(0, cp.FiniteSet(a, [1, 2])), ["finite set", "relax it"]),
        (minimise(cp.sum(b) + cp.sqrt(a[0])), [f"`{cp.sqrt(a[0])}` is concave", "its sign"]),
        (maximise(cp.sum(b) + cp.norm(a)), [f"`{cp.norm(a)}` is convex", "maximised"]),
        (minimise(cp.exp(a[0] * a[1])), [f"`{a[0] * a[1]}`", "DCP rules", "rewrite"]),
        (minimise(signless * cp.norm(a)), ["signless", "nonneg=True"]),
        (minimise(0, cp.norm(a) == b[0]), ['"constraint0"', "affine", "relax it"]),
        (minimise(0, cp.norm(a) >= b[0]), ['"constraint0"', "convex <= concave"]),
        (minimise(cp.trace(gram)), ["`gram`", "semidefinite", "oracle"]),
        (minimise(cp.sum(b), X >> 0), ['"constraint0"', "X", "semidefinite"]),
        (minimise(cp.norm(b) + cp.exp(cp.sigma_max(X))), ["`sigma_max(X)`", "semidefinite"]),
        (minimise(unset * a[0]), ["`unset`", "no value"]),
        (minimise(a[0], a <= np.array([1, np.nan])), ['"constraint0"', "NaN"]),
    ],
)
def test_a_model_that_no_agent_can_solve(problem, words):
    message = refusal(solve, problem)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("agents", "words"),
    [
        (None, "give each agent its variables"),
        ([a, b], "give each agent its variables"),
        ({"left": [a]}, "`b[0]` belongs to no agent"),
        ({"left": [a, b[0]]}, "`b[1]` belongs to no agent"),
        ({"left": [a, b[1]], "right": [b]}, '`b[1]` belongs to both "left" and "right"'),
        ({"left": [2 * a], "right": [b]}, "is not a Variable, a Parameter or a slice"),
        ({"left": "a", "right": [b]}, "`a` is not a Variable"),
        ({1: [a], 2: [b]}, "is text"),
    ],
)
def test_a_bad_division(agents, words):
    assert words in refusal(solve, minimise(cp.sum_squares(a), a == b), agents)


def test_an_option_of_other_solvers():
    assert "`solver`" in refusal(solve, minimise(cp.sum_squares(a)), solver=cp.SCS)
    with pytest.raises(TypeError, match="max_iters.*max_updates"):
        solve(minimise(cp.sum_squares(a)), max_iters=5)


@pytest.fixture
def network():
    network = uzawa.Network()
    network.add_agent("left", minimise(cp.sum_squares(a - 1)))
    network.add_agent("right", minimise(cp.sum_squares(b - 1)))
    network.add_agent("site")
    return network


@pytest.mark.parametrize(
    ("constraint", "options", "words"),
    [
        (True, {}, "is not one CVXPY constraint"),
        ([a <= b], {}, "add each by itself"),
        (cp.SOC(a[0], b), {}, "put a cone in an agent's own problem"),
        (cp.square(a) >= b, {}, "is not convex"),
        (a <= b, {"owner": "cite"}, "no agent 'cite'"),
        (a == b, {"guarded": True}, "an equality cannot be guarded"),
        (a <= b, {"guarded": [True] * 3}, "shape (2,)"),
        (a <= b, {"guarded": "yes"}, "True or False"),
        (a <= b, {"guarded": False, "fallback": {"left": 1}}, "that is guarded"),
        (a <= b, {"guarded": True, "fallback": 1}, "a dict of values by agent"),
        (a <= b, {"guarded": True, "fallback": {"lift": 1}}, "no agent 'lift'"),
        (a <= b, {"guarded": True, "fallback": {"left": "1"}}, "is not a number"),
    ],
)
def test_a_bad_coupling_leaves_the_network_as_it_was(network, constraint, options, words):
    message = refusal(network.add_constraint, "link", constraint, **options)
    assert message.startswith('constraint "link"') and words in message, message
    network.add_constraint("link", a + b <= 1)
    assert network.solve().objective == pytest.approx(1, rel=2e-5)


def test_fallbacks_that_cannot_hold(network):
    network.add_constraint("fuse", a + b <= 1, guarded=True, fallback={"left": 1, "right": 0.5})
    assert "fuse[0]" in refusal(network.solve)


def test_a_fallback_without_a_term(network):
    network.add_constraint("fuse", a + b <= 1, guarded=True, fallback={"site": 1})
    assert '"site" has a fallback but no term' in refusal(network.solve)


def test_bad_agents(network):
    assert "has no agents" in refusal(uzawa.Network().solve)
    assert '"left" already' in refusal(network.add_agent, "left")
    assert "comes first" in refusal(network.add_agent, minimise(a[0]))
    assert "is not a problem" in refusal(network.add_agent, "third", cp.Minimize(a[0]))
    network.add_agent("third", minimise(cp.square(a[1])))
    message = refusal(network.solve)
    assert '`a[1]` belongs to both "left" and "third"' in message and "add_constraint" in message


def test_a_coupling_added_twice(network):
    link = network.add_constraint("link", a <= b)
    assert '"link" already' in refusal(network.add_constraint, "link", a >= b)
    assert 'as "link"' in refusal(network.add_constraint, "other", link)
    assert 'coupling "link" already' in refusal(network.add_agent, "third", minimise(0, link))


@pytest.mark.parametrize("name", ["right.b[0]", "a[1]", "signless[0]"])
def test_a_name_that_could_mean_something_else(name):
    twin, shift = cp.Variable(name=name), cp.Parameter(2, name="signless", value=np.ones(2))
    problem = minimise(cp.sum_squares(a - shift) + cp.square(twin), a + b + twin <= 1)
    assert f'"{name}" could also mean' in refusal(solve, problem, {"left": [a, twin], "right": [b]})


@pytest.mark.skipif(not hasattr(cp.settings, "DIFFENGINE_CANON_BACKEND"), reason="needs CVXPY 1.10")
def test_compiled_data_of_an_unknown_form(network, monkeypatch):
    monkeypatch.setattr("uzawa._cvxpy.piece._BACKEND", "DIFFENGINE")
    assert "install a version that the manual lists" in refusal(network.solve)


def test_a_network_refuses_complex_numbers():
    message = refusal(uzawa.Network().add_agent, "left", minimise(cp.abs(phasor)))
    assert "`phasor`" in message and "real and imaginary" in message
