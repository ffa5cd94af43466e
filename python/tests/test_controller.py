import math
import threading

import pytest
from support import PATIENCE, PROMPT, Buyer, amps, applied, site, site_model

import uzawa


def test_it_follows_changes_on_every_transport(any_transport):
    model = site_model()
    with model.control(any_transport) as controller:
        assert controller.wait(PATIENCE).variables == amps(13, 7)
        controller.set({"site.limit": 10, "taxi.pull": -32}, step=4)
        solution = controller.wait(PATIENCE)
        assert (solution.status, solution.step, solution.current) == ("solved", 4, True)
        assert solution.variables == amps(5, 5)
    assert not controller.running
    assert model.parameters["site.limit"] == 20
    with pytest.raises(RuntimeError, match="ended"):
        controller.set({"site.limit": 5})


def test_set_points_keep_the_limit_at_every_instant_and_end_at_the_optimum():
    equipment, loads = {}, []

    def apply(point):
        equipment.update(point.values)
        loads.append(sum(equipment.values()))

    network = uzawa.Sim(seed=3, loss=0.3)
    with site_model().control(network, on_set_point=apply, **PROMPT) as controller:
        controller.run_for(5)
        assert equipment == applied(controller) == amps(13, 7)
        controller.set({"van.pull": -8, "taxi.pull": -60})
        controller.run_for(5)
        assert equipment == amps(0, 20)
        assert max(loads) <= 20 + 1e-6
        fuse = controller.limits()["fuse"]
        assert (fuse.limit, fuse.risk, fuse.holders["van"].state) == (20, None, "present")

        controller.events()
        controller.set({"site.limit": 10})
        controller.run_for(5)
        kinds = [event.kind for event in controller.events() if event.kind.startswith("limit")]
        assert (kinds[0], kinds[-1]) == ("limit_at_risk", "limit_promised")


def test_without_a_callback_nothing_is_handed_on_until_it_is_confirmed():
    def poll():
        for _ in range(20):
            controller.run_for(0.5)
            for point in controller.set_points().values():
                controller.confirm(point)

    with site_model().control(uzawa.Sim(), **PROMPT) as controller:
        poll()
        assert applied(controller) == amps(13, 7)
        controller.set({"van.pull": -8, "taxi.pull": -60})
        controller.run_for(5)
        assert applied(controller)["taxi.amps"] < 7.1
        poll()
        assert applied(controller) == amps(0, 20)
        with site_model().control(uzawa.Sim()) as other, pytest.raises(ValueError, match="this"):
            other.confirm(controller.set_points()["van"])


def test_an_at_least_limit_keeps_its_sign():
    problem = site(30)
    fuse = problem["constraints"][0]
    fuse["at_least"] = fuse.pop("at_most")
    model = uzawa.Model.from_dict(problem)
    with model.control(uzawa.Sim(), on_set_point=lambda _: None, **PROMPT) as controller:
        controller.run_for(5)
        assert controller.limits()["fuse"].limit == 30
        assert controller.set_points()["van"].allowances == pytest.approx({"fuse": 18}, abs=0.02)


def test_a_refused_change_changes_nothing():
    with site_model().control(uzawa.Sim()) as controller:
        with pytest.raises(uzawa.ModelError, match="van.pull"):
            controller.set({"site.limit": 5, "van.pull": math.nan})
        controller.set({"taxi.pull": -32})
        assert controller.wait().variables == amps(10, 10)


def test_a_deadline_gives_no_verdict_and_the_run_goes_on():
    with site_model().control(uzawa.Sim(delay=0.1)) as controller:
        early = controller.wait("10ms")
        assert (early.status, early.current, early.virtual_seconds) == (
            "limit_reached",
            False,
            0.01,
        )
        assert controller.wait().status == "solved"


def test_a_callbacks_exception_ends_the_run_and_is_not_lost():
    called = threading.Event()

    def apply(point):
        called.set()
        raise KeyError(point.agent)

    with pytest.raises(KeyError), site_model().control(on_set_point=apply):
        assert called.wait(PATIENCE)


def test_a_callback_that_waits_is_refused_and_does_not_hang():
    controller = site_model().control(uzawa.Sim(), on_set_point=lambda _: controller.wait())
    with pytest.raises(RuntimeError, match="callback"), controller:
        controller.wait()


def test_a_controller_that_is_dropped_stops():
    before = set(threading.enumerate())
    controller = site_model().control()
    (server,) = set(threading.enumerate()) - before
    del controller
    server.join(PATIENCE)
    assert not server.is_alive()


def test_a_reading_holds_for_its_age_and_a_margin_stays_free():
    problem = site()
    problem["agents"][0]["readings"] = {"house": {"max_age": "30s", "when_stale": 9}}
    problem["constraints"][0] |= {"at_most": {"expression": "limit - house"}, "margin": 1}
    model = uzawa.Model.from_dict(problem)
    with model.control(uzawa.Sim(), on_set_point=lambda _: None, **PROMPT) as controller:
        controller.run_for(5)
        assert applied(controller) == amps(8, 2)
        for _ in range(2):
            controller.set({"site.house": 1})
            controller.run_for(20)
            assert applied(controller) == amps(12, 6)
        controller.set({"site.limit": 22})
        controller.run_for(15)
        assert applied(controller) == amps(9, 3)


def test_a_constraint_for_oracles_takes_a_margin():
    model = uzawa.Model()
    model.add_constraint("budget", owner="site", at_most=10, margin=2)
    model.add_oracle("a", Buyer(16))
    assert model.solve().agents["a"].x == pytest.approx([8], abs=0.02)
    with pytest.raises(uzawa.ModelError, match="margin"):
        model.add_constraint("other", owner="site", equals=1, margin=2)
