"""Costs and constraints across agents, on random graphs, against Clarabel."""

import json
import os
import re

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from support import ROOT

import uzawa

SEEDS = range(*map(int, os.environ.get("SPAN_SEEDS", "0..25").split("..")))

# Each function of two arguments, as a formula and in CVXPY.
FUNCTIONS = [
    ("({0})^2 + ({1})^2", lambda u, v: cp.square(u) + cp.square(v)),
    ("abs({0}) + 0.5*abs({1})", lambda u, v: cp.abs(u) + 0.5 * cp.abs(v)),
    ("norm2({0}, {1}, 1)", lambda u, v: cp.norm(cp.hstack([u, v, 1]))),
    ("max({0}, {1})", cp.maximum),
    ("log_sum_exp({0}, {1})", lambda u, v: cp.log_sum_exp(cp.hstack([u, v]))),
    ("huber({0}, 1) + positive_part({1})", lambda u, v: cp.huber(u, 1) + cp.pos(v)),
    ("max(({0})^2, abs({1}))", lambda u, v: cp.maximum(cp.square(u), cp.abs(v))),
    ("3 - ln(20 + {0}) + {1}", lambda u, v: 3 - cp.log(20 + u) + v),
]


def draw(seed):
    """One problem, as a file and in CVXPY. At x = 0 each inequality has room."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 13))
    x, names = cp.Variable((count, 2), name="x"), [f"a{i}" for i in range(count)]
    graph = nx.gnp_random_graph(count, random.uniform(0, 0.4), seed=seed)
    graph.add_edges_from((i, int(random.integers(i))) for i in range(1, count))

    def affine():
        among = random.choice(2 * count, random.integers(2, 2 * count + 1), replace=False)
        weights = (random.uniform(0.3, 1.5, len(among)) * random.choice([-1, 1], len(among))).round(
            2
        )
        text = " + ".join(f"({w})*a{k // 2}.x{k % 2}" for w, k in zip(weights, among))
        return text, weights @ cp.vec(x, order="C")[among]

    def function():
        (text, make), (first, u), (second, v) = FUNCTIONS[random.integers(8)], affine(), affine()
        return text.format(first, second), make(u, v)

    wishes = random.uniform(-2, 2, (count, 2)).round(2)
    variables = [{"name": f"x{k}", "min": -1.5, "max": 1.5} for k in range(2)]
    agents = [
        {"name": name, "variables": variables, "cost": f"(x0 - ({u}))^2 + (x1 - ({v}))^2"}
        for name, (u, v) in zip(names, wishes)
    ]
    costs = [function() for _ in range(random.integers(1, 3))]
    rows, rules, x.value = [], [], np.zeros(x.shape)
    for number in range(random.integers(0, 4)):
        is_equality = number == 0 and random.random() < 0.4
        text, left = affine() if is_equality or random.random() < 0.3 else function()
        right = 0 if is_equality else round(float(left.value) + random.uniform(0.3, 1), 2)
        sense = "equals" if is_equality else "at_most"
        rows.append({"name": f"constraint{number}", "expression": text, sense: right})
        rules.append(left == right if is_equality else left <= right)
    cost = cp.sum_squares(x - wishes) + sum(0.3 * own for _, own in costs)
    links = [[names[i], names[j]] for i, j in graph.edges]
    shared = " + ".join(f"0.3*({text})" for text, _ in costs)
    content = {"agents": agents, "constraints": rows, "cost": shared, "links": links}
    return content, cp.Problem(cp.Minimize(cost), [*rules, x >= -1.5, x <= 1.5]), x


@pytest.mark.parametrize("seed", SEEDS)
def test_random_problems_agree_with_a_central_solve(seed):
    content, problem, x = draw(seed)
    cost, point = problem.solve(solver="CLARABEL"), x.value.ravel()
    rules = problem.constraints[: len(content["constraints"])]
    duals = [float(rule.dual_value) for rule in rules]
    network = uzawa.Sim(seed, loss=0.1)
    if seed % 3:
        solution = uzawa.Model.from_dict(content).solve(network)
        assert solution.status == "solved", solution
        found = list(solution.variables.values()), list(solution.prices.values())
    else:
        agents = {agent["name"]: [x[i]] for i, agent in enumerate(content["agents"])}
        problem.solve(method="uzawa", agents=agents, links=content["links"], transport=network)
        solution = problem.solver_stats.extra_stats
        found = x.value.ravel(), [float(rule.dual_value) for rule in rules]
    assert solution.objective == pytest.approx(cost, rel=1e-4, abs=1e-5)
    assert found[0] == pytest.approx(point, abs=1e-2)
    assert found[1] == pytest.approx(duals, rel=1e-2, abs=1e-2)


def pair():
    network, (u, v) = uzawa.Network(), (cp.Variable(name="x", nonneg=True) for _ in "uv")
    network.add_agent("u", cp.Problem(cp.Minimize(cp.square(u - 5))))
    network.add_agent("v", cp.Problem(cp.Minimize(cp.square(v - 3))))
    return network, u, v


@pytest.mark.parametrize(
    "size",
    [
        lambda u, v: cp.abs(u + v),
        lambda u, v: cp.norm(cp.hstack([u, v])),
        lambda u, v: (u + v) ** 2,
    ],
)
def test_a_controller_refuses_a_limit_that_it_cannot_guard(size, tmp_path):
    network, u, v = pair()
    network.add_constraint("rating", size(u, v) <= 4)
    network.export(tmp_path / "pair.json")
    for problem in network, uzawa.Model.read(tmp_path / "pair.json"):
        assert problem.solve().status == "solved"
        with pytest.raises(uzawa.ModelError, match='cannot guard its constraint "rating"'):
            problem.control(uzawa.Sim())
    network, u, v = pair()
    network.add_constraint("rating", size(u, v) <= 4, guarded=False)
    with network.control(uzawa.Sim()) as run:
        assert run.wait().status == "solved"


def test_a_controller_refuses_a_limit_that_is_written_as_an_indicator():
    network, u, v = pair()
    network.add_cost(cp.transforms.indicator([u + v <= 4]))
    assert network.solve().objective == pytest.approx(8, rel=1e-4)
    with pytest.raises(uzawa.ModelError, match='cannot guard its constraint "indicator"'):
        network.control(uzawa.Sim())


def test_a_parameter_in_a_cost_across_agents_changes_without_compiling():
    (network, u, v), total = pair(), cp.Parameter(name="total")
    network.add_cost(cp.square(u + v - total))
    for total.value in (2, 11):
        assert network.solve().objective == pytest.approx((8 - total.value) ** 2 / 3, rel=1e-4)


def test_a_conflict_has_the_names_that_the_user_gave():
    content, *_ = draw(1)
    content["constraints"] = [
        {"name": "near", "expression": "norm2(a0.x0 - a1.x0, a0.x1 - a1.x1)", "at_most": 1},
        {"name": "far", "expression": "a0.x0 - a1.x0", "at_least": 2},
    ]
    solution = uzawa.Model.from_dict(content).solve(uzawa.Sim())
    assert solution.status == "infeasible"
    assert "near" in solution.message and "far" in solution.message


def test_split_gives_a_node_only_the_peers_that_it_has_links_to(tmp_path):
    names = list("abcde")
    agents = [{"name": name, "variables": [{"name": "x"}], "cost": "x^2"} for name in names]
    total = " + ".join(f"{name}.x" for name in names)
    model = uzawa.Model.from_dict({"agents": agents, "cost": f"({total} - 6)^2"})
    model.set_links(nx.path_graph(names))
    place = {name: node for node, name in enumerate(names)}
    for node, folder in enumerate(model.split(tmp_path / "site", nodes=5, place=place)):
        peers = json.loads((folder / "node.json").read_text())["peers"]
        beside = [f"node-{n}" for n in (node - 1, node + 1) if 0 <= n < 5]
        assert [peer["name"] for peer in peers] == beside


@pytest.mark.parametrize(
    ("links", "words"),
    [
        ([("u", "w")], '"w"'),
        ([("u", "u")], "itself"),
        (["uv"], "pairs of names"),
        (nx.DiGraph([("u", "v")]), "undirected"),
        ([], "links"),
    ],
)
def test_bad_links_are_refused(links, words):
    network, u, v = pair()
    network.add_constraint("sum", u + v <= 4)
    with pytest.raises(uzawa.ModelError, match=words):
        network.set_links(links)
        network.solve()


def test_a_geometric_program_is_solved_in_its_logarithms():
    width, height = cp.Variable(pos=True), cp.Variable(pos=True)
    fence = 2 * width + height <= 8
    problem = cp.Problem(cp.Maximize(width * height), [fence])
    agents = {"w": [width], "h": [height]}
    assert problem.solve(method="uzawa", agents=agents, gp=True) == pytest.approx(8, rel=1e-4)
    assert [width.value, height.value, fence.dual_value] == pytest.approx([2, 4, 2], rel=1e-2)


def test_an_agent_has_both_parts_of_its_complex_variables():
    z = cp.Variable(2, complex=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.abs(z))), [cp.sum(z) == 2 + 4j])
    assert problem.solve(method="uzawa", agents={"a": [z[0]], "b": [z[1]]}) == pytest.approx(
        10, 1e-4
    )
    assert z.value == pytest.approx([1 + 2j] * 2, abs=1e-2)
    with pytest.raises(uzawa.ModelError, match="belongs to no agent"):
        problem.solve(method="uzawa", agents={"a": [z[0]]})


def test_rounding_in_a_product_that_is_real_forbids_no_point():
    x, turn = cp.Variable(2), np.exp(0.3j)
    weights = np.array([0.7, 1.9]) * turn * 3.3 * turn.conjugate() + [1e-16j, 2e-16j]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [weights @ x == 3.3, x >= 0])
    assert problem.solve(method="uzawa", agents={"a": [x]}) == pytest.approx(1 / 4.1, rel=1e-4)


def test_the_manual_runs_as_it_stands(capsys):
    page = (ROOT / "docs" / "prototyping.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)), names := {})
    assert names["solution"].status == "solved" and "price of budget" in names["table"]
    assert capsys.readouterr().out == "limit_reached\n"
    lossy = uzawa.Sim(link_loss=[(1, ("home 0", "home 1"))])
    assert names["network"].solve(lossy).status == "stalled"
