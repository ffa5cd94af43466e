import pytest
from support import IEEE14_COST, PATIENCE, Buyer, amps, applied, market, site_model

import uzawa

PLACE = {"site": 0, "van": 1, "taxi": 2}


def test_one_body_rides_out_faults_on_every_transport(any_transport):
    with site_model().deploy(any_transport, nodes=3, place=PLACE) as cluster:
        cluster.set_loss(0.1)
        cluster.partition(1)
        cluster.crash(2)
        cluster.set({"taxi.pull": -32}, step=1)
        broken = cluster.wait(0.2)
        assert (broken.status, broken.variables, broken.nodes[2]) == ("limit_reached", None, None)

        cluster.heal()
        cluster.restart(2)
        solution = cluster.wait_for_all(PATIENCE)
        assert solution.status == "solved"
        assert solution.variables == amps(10, 10)
        assert list(solution.nodes[cluster.node_of("van")].agents) == ["van"]


def test_a_grid_is_put_together_from_its_nodes():
    grid = uzawa.Grid("ieee14")
    with grid.deploy(uzawa.Sim(seed=7), nodes=3, control=False) as cluster:
        solution = cluster.wait()
    assert solution.objective == pytest.approx(IEEE14_COST, abs=0.1)
    assert solution.flow_mw == pytest.approx(grid.solve().flow_mw, abs=1)


def test_a_lease_hands_on_what_a_dead_holder_had():
    model = site_model(24)
    model.add_oracle("bus", Buyer(10, "fuse"))
    with model.deploy(uzawa.Sim(), nodes=4, place=PLACE | {"bus": 3}, lease=5) as cluster:
        assert cluster.run_until("verdict", node=0)
        cluster.run_for(40)
        assert applied(cluster)["bus.x[0]"] == pytest.approx(6, abs=0.02)
        cluster.crash(3)
        cluster.run_for(60)
        assert cluster.limits()["fuse"].holders["bus"].state == "lapsed"
        assert applied(cluster) == amps(15, 9)
        assert any(event.kind == "absent" and event.node == 0 for event in cluster.events())


def test_clocks_checkpoints_and_connections_are_faults_too():
    with site_model().deploy(uzawa.Sim(), nodes=3, place=PLACE) as cluster:
        cluster.wait()
        cluster.save_checkpoint(1)
        cluster.lose_checkpoint(2)
        cluster.set_drift(1, 0.05)
        cluster.step_clock_back(1, "1h")
        cluster.step_clock_ahead(2, 60)
        cluster.disconnect(0)
        cluster.cut(0, 1)
        cluster.restart(1)
        began = cluster.now
        assert cluster.wait(2).status == "limit_reached"
        assert cluster.now == pytest.approx(began + 2)
        cluster.heal()
        assert cluster.wait_for_all().variables == amps(13, 7)


def test_agents_without_a_place_fill_the_other_nodes():
    with site_model().deploy(uzawa.Sim(), nodes=3, place={"taxi": 0}) as cluster:
        assert [cluster.node_of(name) for name in PLACE] == [1, 2, 0]


def test_a_change_that_one_node_would_refuse_reaches_none():
    class Known(Buyer):
        lipschitz = 1

    model = market(Known(16), Known(10))
    with model.deploy(uzawa.Sim(), nodes=3, place={"a": 0, "b": 2}, method="paper") as cluster:
        for bad, text in [(Buyer(10), "Lipschitz"), (Known([1, 2]), "that it replaces")]:
            with pytest.raises(uzawa.ModelError, match=text):
                cluster.set(oracles={"a": Known(30), "b": bad})
        assert cluster.wait().agents["a"].x == pytest.approx([13], abs=0.02)


def test_an_oracles_exception_cuts_a_long_wait_short():
    class Broken(Buyer):
        def cost(self, x):
            raise KeyError("tariff")

    with pytest.raises(KeyError), market(Broken(1)).deploy(nodes=2) as cluster:
        cluster.run_for("1y")


def test_bad_faults_and_places_are_refused():
    model = site_model()
    with pytest.raises(ValueError, match='did you mean "van"'):
        model.deploy(nodes=2, place={"vann": 0})
    with pytest.raises(ValueError, match="4 nodes"):
        model.deploy(nodes=4)
    with model.deploy(nodes=2) as cluster:
        with pytest.raises(ValueError, match="no node 2"):
            cluster.crash(2)
        with pytest.raises(ValueError, match="simulated"):
            cluster.disconnect(0)
        with pytest.raises(ValueError, match='did you mean "verdict"'):
            cluster.run_until("verdikt")
    with pytest.raises(RuntimeError, match="ended"):
        cluster.heal()
