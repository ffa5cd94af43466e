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


FEEDER = """function mpc = feeder
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 11 1 1 1;
    2 1 0 0 0 0 1 1 0 11 1 1.1 0.8;
    3 1 10 0 0 0 1 1 0 11 1 1.1 0.8;
];
mpc.gen = [1 0 0 50 -50 1 10 1 50 0];
mpc.branch = [1 2 0.04 1e-4 0 0 0 0 0 0 1 -360 360; 2 3 0.05 1e-4 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 PRICE 0];
"""


def feeder(folder, price):
    """A load of 1 p.u. behind a resistance of 0.09, so that its voltage is 0.9."""
    (folder / "feeder.m").write_text(FEEDER.replace("PRICE", str(price)))
    return uzawa.Grid(folder / "feeder.m", ac=True)


def test_an_ac_feeder_has_its_voltages_and_losses_alone_and_in_a_cluster(tmp_path):
    grid = feeder(tmp_path, 20)
    with grid.deploy(uzawa.Sim(), nodes=3, control=False) as cluster:
        together = cluster.wait()
    for solution in (grid.solve(), together):
        assert (solution.status, solution.exact) == ("solved", True)
        assert solution.voltage_pu == pytest.approx([1, 1 - 0.04 / 0.9, 0.9], abs=1e-3)
        assert solution.losses_mw == pytest.approx(10 / 9, abs=1e-2)
    assert (together.nodes[0].exact, together.nodes[0].losses_mw) == (True, None)


def test_a_relaxation_that_is_not_exact_is_neither_solved_nor_a_set_point(tmp_path):
    grid = feeder(tmp_path, -20)
    solution = grid.solve(uzawa.Sim())
    assert (solution.status, solution.exact) == ("stalled", None)
    assert "not exact" in solution.message
    with grid.control(uzawa.Sim(), on_set_point=lambda point: None) as controller:
        assert (controller.wait().status, controller.set_points()) == ("stalled", {})


def test_ratings_may_be_currents(tmp_path):
    # The load takes 10 MVA at 0.9 p.u., so 11.11 MVA at 1 p.u., and its branch is sent 10.62.
    (tmp_path / "rated.m").write_text(FEEDER.replace("PRICE", "20") + "mpc.branch(2, 6) = 11;")
    assert uzawa.Grid(tmp_path / "rated.m", ac=True).solve().status == "solved"
    solution = uzawa.Grid(tmp_path / "rated.m", ac=True, ratings="current").solve()
    assert solution.status == "infeasible"
    assert "branch row 2 (2-3) and its rating of 11 MVA at 1 p.u." in solution.message
