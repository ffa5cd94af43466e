import json
import pickle
import math
import re
import subprocess
from datetime import timedelta

import numpy as np
import pytest
from support import COMMAND, ROOT, amps, site, site_model

import uzawa

SITE_FILE = ROOT / "tests/system/samples/site.toml"


def test_every_transport_gives_the_optimum(any_transport):
    solution = site_model().solve(any_transport)
    assert solution.status == "solved"
    assert solution.lower_bound <= 18 + 1e-9
    assert solution.objective == pytest.approx(18, rel=1e-4)
    assert solution.variables == amps(13, 7)
    assert solution.prices == pytest.approx({"fuse": 6}, abs=0.05)
    assert solution.agents["van"].x.tolist() == [solution.variables["van.amps"]]
    assert solution.agents["site"].multipliers.tolist() == [solution.prices["fuse"]]


def test_a_seed_gives_what_the_command_prints():
    flags = ["--seed=7", "--loss=0.3", "--delay=0ms..3ms", "--tolerance=1e-6", "--json"]
    printed = json.loads(subprocess.check_output([*COMMAND, "solve", SITE_FILE, *flags]))
    sim = uzawa.Sim(seed=7, loss=0.3, delay=(0, timedelta(milliseconds=3)))
    solution = uzawa.Model.read(SITE_FILE).solve(sim, tolerance=1e-6)
    assert printed.pop("agents") == len(solution.agents)
    del printed["seconds"], printed["warm_start"]
    assert printed == {key: getattr(solution, key) for key in printed}


def test_a_changed_parameter_takes_effect_and_a_warm_start_saves_updates():
    model = site_model()
    first = model.solve(uzawa.Sim())
    assert model.solve(uzawa.Sim(), warm_start=first).updates_per_agent < first.updates_per_agent
    model.set("site.limit", np.float32(10))
    assert model.parameters == {"site.limit": 10, "van.pull": -32, "taxi.pull": -20}
    assert model.solve(warm_start=first).variables == amps(8, 2)
    assert first.variables == amps(13, 7)
    with pytest.raises(ValueError, match="another problem"):
        uzawa.Grid("ieee14").solve(warm_start=first)


def test_an_infeasible_model_is_a_status():
    solution = uzawa.Model.from_dict(site(-1, guarded=False)).solve()
    assert solution.status == "infeasible"
    assert "fuse" in solution.message


def test_a_dict_may_hold_numpy_and_infinite_bounds():
    x = {"name": "x", "min": -math.inf, "max": np.float64("inf"), "quadratic": np.int64(1)}
    x["linear"] = {"parameter": "price[1]"}
    agent = {"name": "a", "parameters": {"price": np.array([0.0, -4.0])}, "variables": (x,)}
    model = uzawa.Model.from_dict({"agents": [agent]})
    assert model.parameters["a.price"].tolist() == [0, -4]
    assert model.solve().variables == pytest.approx({"a.x": 2})


@pytest.mark.parametrize(
    ("variable", "text"),
    [
        ({"linear": math.nan}, "['variables'][0]['linear'] is nan"),
        ({"min": math.inf}, "['min'] is inf"),
        ({"linear": 1j}, "['linear'] is 1j"),
        ({"quadratic": -1}, 'agent "a", variable "x"'),
        ({"lineer": 1}, "linear"),
    ],
)
def test_a_bad_dict_is_refused_with_the_place(variable, text):
    with pytest.raises(uzawa.ModelError, match=re.escape(text)) as refusal:
        uzawa.Model.from_dict({"agents": [{"name": "a", "variables": [{"name": "x", **variable}]}]})
    assert "line 1" not in str(refusal.value)


def test_bad_texts_and_files_are_refused(tmp_path):
    with pytest.raises(uzawa.ModelError, match="line 2"):
        uzawa.Model.from_json('{"agents":\n [}')
    with pytest.raises(ValueError, match="missing.toml"):
        uzawa.Model.read(tmp_path / "missing.toml")
    with pytest.raises(uzawa.ModelError, match="uzawa.Grid"):
        uzawa.Model.read("case9.m")


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("site.limt", 1, "site.limit"),
        ("site.limit", [1, 2], "takes 1 number, not 2"),
        ("site.limit", math.nan, "finite"),
        ("site.limit", "12", "real numbers"),
        ("site.limit", None, "real numbers"),
        ("site.limit", [[1]], "flat"),
    ],
)
def test_a_bad_value_changes_nothing(name, value, text):
    model = site_model()
    with pytest.raises(uzawa.ModelError, match=text):
        model.set(name, value)
    assert model.parameters["site.limit"] == 20


@pytest.mark.parametrize(
    ("settings", "kind", "text"),
    [
        ({"tolerence": 1e-3}, TypeError, 'did you mean "tolerance"'),
        ({"loss": 0.1}, TypeError, "uzawa.Sim"),
        ({"tolerance": 2}, ValueError, "tolerance"),
        ({"q": 2.5}, ValueError, "whole number"),
        ({"time_limit": "5"}, ValueError, "unit"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"time_limit": True}, TypeError, "time_limit"),
        ({"method": "fast"}, ValueError, "auto"),
        ({"transport": "sim"}, TypeError, "not a transport"),
    ],
)
def test_a_bad_setting_is_refused(settings, kind, text):
    with pytest.raises(kind, match=text):
        site_model().solve(**settings)


@pytest.mark.parametrize("limit", [0.05, timedelta(milliseconds=50), "50ms"])
def test_times_have_three_forms(limit):
    solution = site_model().solve(uzawa.Sim(loss=1), time_limit=limit, patience="100d")
    assert (solution.status, solution.variables) == ("limit_reached", None)
    assert "50ms" in solution.message


def test_scripted_faults_go_by_name():
    sim = uzawa.Sim(crash=(0.005, "van"), restart=[("20ms", "van")], burst_loss=(0.1, 5))
    solution = site_model().solve(sim)
    assert solution.variables == amps(13, 7)
    assert solution.history["agent"][solution.history["event"] == "crashed"].tolist() == ["van"]
    with pytest.raises(ValueError, match="probability"):
        uzawa.Sim(loss=30)
    with pytest.raises(ValueError, match='did you mean "van"'):
        site_model().solve(uzawa.Sim(partition=(0.1, ["taxi", "vann"])))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_export_has_the_present_values(tmp_path, encoding):
    text = SITE_FILE.read_text().replace("max = 3", "max = inf").replace("\n", "\r\n")
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    model = uzawa.Model.read(tmp_path / "site.toml")
    model.set("van.price[1]", 1 / 3)
    model.set("site.limit", 15)
    model.export(tmp_path / "out.json")
    copy = uzawa.Model.read(tmp_path / "out.json")
    np.testing.assert_equal(copy.parameters, model.parameters)
    assert copy.solve(uzawa.Sim()).variables == model.solve(uzawa.Sim()).variables


def test_values_that_do_not_suit_the_model_are_not_exported(tmp_path):
    model = uzawa.Model.read(SITE_FILE)
    model.set("van.wish", -1)
    with pytest.raises(uzawa.ModelError, match="van.wish"):
        model.export(tmp_path / "out.json")
    assert not list(tmp_path.iterdir())


def test_a_solved_model_can_be_pickled_with_its_present_values():
    model = site_model()
    model.set("site.limit", 9)
    solution = model.solve()
    model, copied = pickle.loads(pickle.dumps((model, solution)))
    assert copied.prices == solution.prices
    assert model.parameters["site.limit"] == 9
    assert model.solve().objective == pytest.approx(solution.objective, rel=1e-4)
