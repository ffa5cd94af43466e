"""A CVXPY network as a controller, as a cluster, and as processes that have no Python."""

import json
import os
import queue
import re
import runpy
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from cvxpy_models import Parts, maximise, minimise
from numpy.testing import assert_allclose
from support import PATIENCE, ROOT

import uzawa


class Street:
    """An inverter with a cone and a car with a logarithm, behind a fuse whose first row is guarded."""

    def __init__(self):
        self.limit = cp.Parameter(name="limit", nonneg=True, value=6.0)
        self.wish = cp.Parameter(2, name="wish", value=np.array([5.0, 3]))
        self.heat, self.car = cp.Variable(2, name="heat"), cp.Variable(2, name="car", nonneg=True)
        heating = cp.sum_squares(self.heat - self.wish)
        problems = {
            "heater": minimise(heating, cp.norm(self.heat) <= 4.5, self.heat >= 0),
            "car": maximise(6 * cp.sum(cp.log1p(self.car)), self.car <= 7),
        }
        self.fuse = self.heat + self.car <= self.limit
        self.parts = Parts(problems, {"fuse": self.fuse})
        self.network = uzawa.Network()
        self.network.add_agent("site")
        for name, problem in problems.items():
            self.network.add_agent(name, problem)
        options = {"guarded": np.array([True, False]), "fallback": {"heater": 1, "car": 0.5}}
        self.network.add_constraint("fuse", self.fuse, owner="site", **options)

    def optimum(self, limit=6.0, wish=(5.0, 3)):
        """The central cost, and the values of the heater and the car."""
        self.limit.value, self.wish.value = limit, np.array(wish)
        cost = self.parts.central().solve(cp.SCS, eps=1e-9)
        return cost, np.array([self.heat.value, self.car.value])

    def read(self, values):
        return np.array([self.network.value(each, values) for each in (self.heat, self.car)])

    def applied(self, run):
        return self.read(
            {k: v for each in run.set_points().values() for k, v in each.values.items()}
        )


def test_a_controller_takes_parameters_and_keeps_the_guarded_row():
    street, now, totals = Street(), {"heater": 0.0, "car": 0.0}, []

    def apply(point):
        if point.agent in now:
            variable = street.heat if point.agent == "heater" else street.car
            now[point.agent] = street.network.value(variable[0], point.values)
            totals.append(sum(now.values()))

    with street.network.control(uzawa.Sim(seed=2, loss=0.2), on_set_point=apply) as controller:
        for step, wish in enumerate([[5.0, 3], [1.0, 2], [9.0, 0]]):
            controller.set({street.wish: wish}, step=step)
            cost, values = street.optimum(wish=wish)
            assert controller.wait(60).objective == pytest.approx(cost, rel=2e-5)
            controller.run_for(60)
            assert_allclose(street.applied(controller), values, atol=1e-2)
        assert list(controller.limits()) == ["fuse[0]"]
        for values, words in [
            ({street.limit: -1}, "`limit`.*nonnegative"),
            ({street.wish: [1, 2, 3]}, "`wish`.*dimensions"),
            ({street.wish[0]: 1}, "not a whole Parameter"),
            ({cp.Parameter(): 1}, "not in this network"),
        ]:
            with pytest.raises(uzawa.ModelError, match=words):
                controller.set(values)
    assert 5.9 < max(totals) <= 6 + 1e-8


def test_an_agent_that_is_cut_off_falls_back():
    street, place = Street(), {"site": 0, "heater": 1, "car": 2}
    with street.network.deploy(uzawa.Sim(seed=4), nodes=3, place=place, lease=5) as cluster:
        assert cluster.run_for(40).status == "solved"
        cluster.partition(2)
        cluster.run_for(60)
        heat, car = street.applied(cluster)[:, 0]
        assert car == pytest.approx(0.5) and heat + car <= 6 + 1e-8
        cluster.heal()
        cluster.set({street.limit: 4})
        solution = cluster.wait_for_all()
    cost, values = street.optimum(limit=4.0)
    assert solution.objective == pytest.approx(cost, rel=2e-5)
    assert_allclose(street.read(solution.variables), values, atol=1e-3)


@pytest.fixture
def binary():
    path = Path(os.environ.get("UZAWA", ROOT / "target" / "debug" / "uzawa"))
    if not path.is_file():
        pytest.skip("needs the Rust binary: run cargo build, or set UZAWA")
    assert not path.read_bytes().startswith(b"#!"), "this must be the binary, and not a script"
    return path.resolve()


@contextmanager
def node(command, environment):
    """A running node, and a queue of the lines that it writes."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        lines = queue.Queue()
        reader = threading.Thread(target=lambda: [lines.put(line) for line in process.stdout])
        reader.start()
        try:
            yield process, lines
        finally:
            process.kill()
            reader.join()


def test_an_exported_model_runs_without_python_and_follows_a_parameter(binary, tmp_path):
    street, agents = Street(), ["site", "heater", "car"]
    street.network.export(tmp_path / "street.json")
    (tmp_path / "empty").mkdir()
    environment = {"PATH": str(tmp_path / "empty")}
    split = [binary, "split", tmp_path / "street.json", "--nodes=3", f"--out={tmp_path / 'site'}"]
    places = [f"--place={agent}={place}" for place, agent in enumerate(agents)]
    split += ["--settle-time=50ms"]
    subprocess.run([*split, *places], env=environment, check=True, capture_output=True)

    with ExitStack() as stack:
        commands = ([binary, "node", tmp_path / f"site/node-{k}", "--control"] for k in range(3))
        nodes = [stack.enter_context(node(command, environment)) for command in commands]
        for step, (limit, wish) in enumerate([(6.0, [5.0, 3]), (4.0, [2.0, 6])]):
            named = street.network.by_name({street.limit: limit, street.wish: wish})
            for agent, (process, _) in zip(agents, nodes, strict=True):
                own = {name: value for name, value in named.items() if name.startswith(agent)}
                print(json.dumps({"step": step, "set": own}), file=process.stdin)

            cost, values = street.optimum(limit, wish)
            for (_, lines), variable in zip(nodes, [None, street.heat, street.car], strict=True):
                is_solved, is_applied = False, variable is None
                while not (is_solved and is_applied):
                    line = json.loads(lines.get(timeout=PATIENCE))
                    assert line["kind"] != "error", line
                    if line["step"] != step:
                        continue
                    if line["kind"] == "result" and line["status"] == "solved":
                        assert line["objective"] == pytest.approx(cost, rel=2e-5)
                        is_solved = True
                    elif line["kind"] == "set_point" and variable is not None:
                        point = street.network.value(variable, line["values"])
                        is_applied = np.allclose(point, variable.value, atol=1e-2)


def test_a_network_splits_into_folders_with_its_present_values(tmp_path):
    street = Street()
    street.limit.value = 5.25
    folders = street.network.split(tmp_path, nodes=2, place={"site": 0, "car": 1})
    assert [folder.name for folder in folders] == ["node-0", "node-1"]
    holds = [any(b"5.25" in path.read_bytes() for path in f.rglob("*.json")) for f in folders]
    assert holds == [True, False]


def test_the_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["street.py", str(tmp_path / "street.json")])
    names = runpy.run_path(str(ROOT / "examples" / "street.py"))
    assert capsys.readouterr().out.startswith("solved")
    assert sum(names["now"]) == pytest.approx(5, abs=1e-3)
    again = uzawa.Model.read(tmp_path / "street.json").solve()
    assert again.objective == pytest.approx(names["solution"].objective, rel=2e-5)


def test_the_manual_runs_as_it_stands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "cvxpy.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)), names := {})
    assert names["solution"].status == "solved" and names["problem"].status == "optimal"
    assert capsys.readouterr().out.endswith("\n{'site.limit': 7.0}\n")
    assert names["divided"].solve().objective == pytest.approx(names["problem"].value, rel=2e-5)


def metered_cars(**options):
    """Two cars that wish for 32 A each, behind 61 A less what a house draws."""
    network, house = uzawa.Network(), cp.Parameter(name="house")
    amps = [cp.Variable(name="amps", nonneg=True) for _ in range(2)]
    for name in "pqr":
        network.add_agent(name)
    for name, own in zip("ab", amps):
        network.add_agent(name, minimise(cp.square(own - 32)))
    network.add_reading(house, max_age=5, when_stale=30)
    fuse = network.add_constraint("fuse", sum(amps) <= 61 - house, margin=1, **options)
    return network, house, fuse


def test_a_coupling_is_guarded_by_default_and_its_reading_starts_stale_and_expires():
    network, house, fuse = metered_cars(owner="p")
    house.value = 10
    assert network.solve().variables["a.amps"] == pytest.approx(25, abs=1e-3)
    with network.control(uzawa.Sim(), settle_time=0.05, on_set_point=lambda _: None) as run:
        for values, seconds, amps in [({}, 2, 15), ({house: 20}, 2, 20), ({}, 5, 15)]:
            run.set(values)
            run.run_for(seconds)
            assert run.set_points()["a"].values["a.amps"] == pytest.approx(amps, abs=1e-3)
        assert run.limits()["fuse"].risk is None
    assert network.solve().variables["a.amps"] == pytest.approx(25, abs=1e-3)


def test_several_owners_give_one_dual_and_outlive_one_of_them(tmp_path):
    network, _, fuse = metered_cars(owners=["p", "q", "r"])
    network.solve()
    assert fuse.dual_value == pytest.approx(2 * (32 - 15), rel=1e-3)
    place = {name: node for node, name in enumerate("pqrab")}
    with network.deploy(uzawa.Sim(), nodes=5, place=place, lease=2, settle_time=0.05) as cluster:
        cluster.run_for(5)
        cluster.crash(0)
        cluster.run_for(10)
        point = cluster.set_points()["a"]
        assert point.values["a.amps"] == pytest.approx(10, abs=1e-3) and point.lapsed
    folder = network.split(tmp_path, nodes=5, place=place)[1]
    assert uzawa.replace(tmp_path, "q") == folder
    uzawa.Node(folder, print).stop()
