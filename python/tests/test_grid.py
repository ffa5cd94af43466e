import json

import pytest
from support import IEEE14_COST, ROOT

import uzawa

GRIDS = ROOT.parent / "shared/grids"


@pytest.mark.parametrize(("division", "agents"), [({}, 14), ({"areas": 3}, 3)])
def test_dispatch_and_prices_are_arrays(division, agents):
    grid = uzawa.Grid("ieee14", **division)
    solution = grid.solve()
    assert (solution.status, len(solution.agents)) == ("solved", agents)
    assert solution.objective == pytest.approx(IEEE14_COST, abs=0.1)
    assert solution.dispatch_mw.sum() == pytest.approx(sum(grid.parameters.values()), abs=0.2)
    assert solution.lmp == pytest.approx([39.02] * len(grid.buses), abs=0.1)
    assert solution.flow_mw.shape == (20,)


def test_loads_are_parameters():
    grid = uzawa.Grid("ieee14")
    grid.set("bus 4.load_mw", 57.8)
    with grid.control(uzawa.Sim()) as controller:
        assert controller.wait().dispatch_mw.sum() == pytest.approx(269, abs=0.2)
        controller.set({"bus 4.load_mw": 37.8})
        assert controller.wait().dispatch_mw.sum() == pytest.approx(249, abs=0.2)
        assert list(controller.set_points()["bus 1"].values) == ["bus 1.generator 1"]
    with pytest.raises(uzawa.ModelError, match='did you mean "bus 4.load_mw"'):
        grid.set("bus 4.load", 1)


def test_warnings_and_errors_name_the_case(tmp_path):
    with pytest.warns(UserWarning, match="ieee14: the case has one area"):
        uzawa.Grid("ieee14", agents="area")
    (tmp_path / "bad.m").write_text("mpc.bus = [1 2")
    with pytest.raises(uzawa.ModelError, match="bad.m"):
        uzawa.Grid(tmp_path / "bad.m")


@pytest.mark.skipif(not GRIDS.is_dir(), reason="needs the public grids")
def test_a_matpower_file_has_its_known_cost():
    expected = json.loads((GRIDS / "expected.json").read_text())["case118.m"]["objective"]
    assert uzawa.Grid(GRIDS / "case118.m").solve().objective == pytest.approx(expected, rel=2e-5)
