import gc
import re
import threading
import traceback
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import PATIENCE, PROMPT, Buyer, applied, market, site_model

import uzawa


def shares(a, b):
    return pytest.approx({"a.x[0]": a, "b.x[0]": b}, abs=0.02)


def test_oracles_alone_reach_a_proven_optimum(any_transport):
    solution = market(Buyer(16), Buyer(10)).solve(any_transport)
    assert solution.status == "solved"
    assert solution.variables == shares(13, 7)
    assert solution.lower_bound == pytest.approx(18, rel=1e-4)
    assert solution.prices == pytest.approx({"budget": 6}, abs=0.05)


@pytest.mark.parametrize(
    ("side", "expected"),
    [({"at_least": 30}, (18, 12)), ({"at_least": 20}, (16, 10)), ({"equals": 30}, (18, 12))],
)
def test_terms_have_the_sign_that_the_user_wrote(side, expected):
    model = market(Buyer(16), Buyer(10), **side)
    model.check_oracle("a")
    assert model.solve().variables == shares(*expected)


def test_a_name_stands_for_a_series_of_constraints():
    model = market(Buyer([16, 1]), Buyer([10, 2]), at_most=[20, 20])
    model.set("market.budget[1]", 2)
    assert model.solve().agents["b"].x == pytest.approx([7, 1.5], abs=0.02)


def test_an_oracle_joins_modelled_agents_and_the_parameters_stay():
    model = site_model()
    model.set("site.limit", 24)
    model.add_oracle("bus", Buyer(10, "fuse"))
    expected = {"van.amps": 12, "taxi.amps": 6, "bus.x[0]": 6}
    solution = model.solve()
    assert solution.variables == pytest.approx(expected, abs=0.02)
    assert "fuse" in solution.report().html


def test_an_oracle_makes_a_local_constraint_shared():
    x = {"name": "x", "quadratic": 1, "linear": -32}
    own = {"name": "budget", "terms": [{"variable": "a.x", "linear": 1}], "at_most": 20}
    model = uzawa.Model.from_dict(
        {"agents": [{"name": "a", "variables": [x]}], "constraints": [own]}
    )
    model.add_oracle("b", Buyer(10))
    assert model.solve().variables == pytest.approx({"a.x": 13, "b.x[0]": 7}, abs=0.02)


class Bounded(Buyer):
    strong_convexity = 0

    def lower_bound(self, prices):
        x = np.clip(self.wish - prices / 2, 0, 32)
        return self.cost(x) + prices @ x


def test_a_lower_bound_makes_the_verdict_a_proof():
    class Unproven(Buyer):
        strong_convexity = 0

    assert market(Unproven(16), Unproven(10)).solve().lower_bound is None
    solution = market(Bounded(16), Bounded(10), at_least=30).solve()
    assert 8 - 1e-3 < solution.lower_bound <= 8 + 1e-9


def test_the_papers_method_takes_the_constants():
    class Known(Buyer):
        lipschitz = 1

    assert market(Known(16), Known(10)).solve(method="paper").variables == shares(13, 7)
    with pytest.raises(uzawa.ModelError, match="Lipschitz"):
        market(Buyer(16)).solve(method="paper")


def test_infeasibility_is_proven_or_declared():
    class Empty(Buyer):
        def minimise(self, prices, weights, centre):
            raise uzawa.Infeasible("the tank is dry")

    assert market(Buyer(16), Buyer(10), at_least=70).solve().status == "infeasible"
    solution = market(Buyer(16), Empty(10)).solve()
    assert solution.status == "infeasible"
    assert "the tank is dry" in solution.message


def test_a_solver_that_gives_up_or_stays_far_off_gives_no_verdict():
    class Weary(Buyer):
        def minimise(self, prices, weights, centre):
            raise uzawa.Inconclusive("out of iterations")

    class Rough(Buyer):
        def recheck(self, x):
            return 0.1

    solution = market(Weary(16)).solve(uzawa.Sim())
    assert (solution.status, "out of iterations" in solution.message) == ("stalled", True)
    assert market(Rough(16)).solve(uzawa.Sim(), max_updates=2000).status != "solved"


def test_a_cost_that_falls_for_ever_is_unbounded():
    class Greedy(uzawa.Oracle):
        variables, constraints = 2, ["budget"]

        def minimise(self, prices, weights, centre):
            if weights[1] == 0:
                raise uzawa.Unbounded("its second variable has no end")
            return [0, centre[1] + 1 / weights[1]]

        def cost(self, x):
            return -x[1]

        def terms(self, x):
            return x[0]

    assert market(Buyer(16), Greedy()).solve(uzawa.Sim()).status == "unbounded"


def test_with_magnitudes_a_curved_term_is_called_only_in_its_domain():
    class Lossy(Buyer):
        magnitudes = [[6]]

        def minimise(self, prices, weights, centre):
            return np.clip((2 * self.wish + weights * centre) / (2 + 2 * prices + weights), 0, 32)

        def terms(self, x):
            return x**2 if 0 <= x[0] <= 32 else np.nan

        infimum = uzawa.Oracle.infimum

    assert market(Lossy(8), Lossy(6), at_most=25).solve().variables == shares(4, 3)


class Jammed(Exception):
    pass


def jamming(method, after):
    buyer, calls = Buyer(10), iter(range(after))
    sound = getattr(buyer, method)

    def jam(*arrays):
        if next(calls, None) is None:
            raise Jammed("the valve")
        return sound(*arrays)

    setattr(buyer, method, jam)
    return buyer


@pytest.mark.parametrize(("method", "after"), [("terms", 0), ("minimise", 5), ("cost", 1)])
@pytest.mark.parametrize("way", ["solve", "control", "deploy"])
@pytest.mark.parametrize("transport", [uzawa.Mailbox(), uzawa.Sim()], ids=repr)
def test_an_exception_reaches_the_caller_with_its_traceback(method, after, way, transport, capfd):
    model = market(Buyer(16), jamming(method, after))
    with pytest.raises(Jammed, match="the valve") as raised:
        if way == "solve":
            model.solve(transport)
        else:
            with getattr(model, way)(transport, **({"nodes": 2} if way == "deploy" else {})) as run:
                run.wait(PATIENCE)
    assert traceback.extract_tb(raised.tb)[-1].name == "jam"
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("method", "answer", "text"),
    [
        ("minimise", [1, 2], "shape (2,), and not one number"),
        ("minimise", np.ones((1, 1)), "shape (1, 1)"),
        ("minimise", None, "None, and not real numbers"),
        ("minimise", np.array([np.nan]), "nan at index 0"),
        ("terms", [1j], "not real numbers"),
        ("terms", [np.inf], "inf at index 0; give `magnitudes`"),
        ("cost", np.nan, "nan"),
        ("lower_bound", np.inf, "inf"),
    ],
)
def test_a_bad_answer_names_the_oracle_and_the_method(method, answer, text):
    buyer = Buyer(10)
    setattr(buyer, method, lambda *arrays: answer)
    with pytest.raises(uzawa.ModelError, match=f'"b": `{method}` returned .*{re.escape(text)}'):
        market(Buyer(16), buyer).solve()


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("constraints", ["budgt"], 'did you mean "budget"'),
        ("constraints", ["budget", "budget"], "twice"),
        ("variables", -1, "variables"),
        ("strong_convexity", np.nan, "strong_convexity"),
        ("magnitudes", [1, 2], "shape"),
        ("fallbacks", {"budgt": 1}, "budgt"),
    ],
)
def test_a_bad_declaration_is_refused_at_once(name, value, text):
    buyer = Buyer(10)
    setattr(buyer, name, value)
    with pytest.raises(uzawa.ModelError, match=text):
        market(buyer)


def test_the_check_finds_a_wrong_minimiser_and_a_wrong_bound():
    class Lazy(Buyer):
        def minimise(self, prices, weights, centre):
            return super().minimise(0.9 * prices, weights, centre)

    class Boastful(Bounded):
        def lower_bound(self, prices):
            return super().lower_bound(prices) + 0.1

    model = market(Bounded(16), Lazy(10), Boastful(10))
    model.check_oracle("a", prices=5, variables=10)
    for name, text in [("b", "minimise"), ("c", "lower_bound")]:
        with pytest.raises(uzawa.Flaw, match=text):
            model.check_oracle(name, prices=5, variables=10)


@pytest.mark.parametrize("blocking", [False, True])
def test_a_solve_calls_its_oracles_on_the_callers_thread(blocking):
    class Watched(Buyer):
        def minimise(self, *arrays):
            self.threads = getattr(self, "threads", set()) | {threading.get_ident()}
            return super().minimise(*arrays)

    def solve(wish):
        buyer = Watched(wish)
        buyer.blocking = blocking
        solution = market(buyer, Buyer(10)).solve(threads=2)
        assert buyer.threads == {threading.get_ident()}
        return solution.variables

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, [16, 20])) == [shares(13, 7), shares(15, 5)]


def test_a_controller_guards_oracles_and_lets_go_of_replaced_ones():
    buyer = Buyer(16)
    buyer.fallbacks = {"budget": 4}
    model = market(buyer, Buyer(10), at_most=20, guarded=True)
    network = uzawa.Sim(loss=0.2)
    with model.control(network, on_set_point=lambda _: None, lease=10, **PROMPT) as controller:
        controller.run_for(5)
        assert applied(controller) == shares(13, 7)
        assert controller.set_points()["a"].fallback == pytest.approx({"a.x[0]": 4}, abs=1e-3)
        passing = Buyer(1)
        controller.set(oracles={"b": passing})
        gone = weakref.ref(passing)
        del passing
        controller.set({"market.budget": 22}, oracles={"b": Buyer(16)})
        controller.run_for(5)
        assert applied(controller) == shares(11, 11)
        gc.collect()
        assert gone() is None


def test_a_guarded_floor_holds_for_oracles_and_an_empty_one_is_held_in_its_bounds():
    class Broken(Buyer):
        def minimise(self, prices, weights, centre):
            raise uzawa.Infeasible("no fuel")

        def clamp(self, x):
            return np.clip(x, 0, 5)

    first, second = Buyer(16), Buyer(10)
    first.fallbacks = second.fallbacks = {"budget": 20}
    model = market(first, second, at_least=30, guarded=True)
    with model.control(uzawa.Sim(), on_set_point=lambda _: None, lease=10, **PROMPT) as controller:
        controller.run_for(5)
        point = controller.set_points()["b"]
        assert point.allowances == pytest.approx({"budget": 12}, abs=0.02)
        assert point.fallback == pytest.approx({"b.x[0]": 20}, abs=0.02)
        controller.set(oracles={"b": Broken(10)})
        assert "no fuel" in controller.run_for(5).isolated["b"]
        # Nobody counts on what an isolated supplier gives.
        assert applied(controller) == shares(30, 5)


@pytest.mark.parametrize(("shift", "start"), [(0, [15, 13, 8, 8]), (1, [13, 8, 8, 8])])
def test_a_shift_moves_an_oracles_plan_along_its_names(shift, start):
    class Home(Buyer):
        def __init__(self, wish):
            super().__init__(wish)
            self.variables, self.centres = [f"kw[{k}]" for k in range(4)], []

        def minimise(self, prices, weights, centre):
            self.centres.append(centre)
            return super().minimise(prices, weights, centre)

    model = market(Home([30, 20, 10, 10]), Buyer([9, 9, 9, 9]), at_most=[15] * 4)
    with model.control(uzawa.Sim()) as controller:
        controller.wait()
        later = Home([20, 10, 10, 10])
        controller.set(oracles={"a": later}, shift=shift)
        later.centres.clear()
        assert controller.wait().agents["a"].x == pytest.approx([13, 8, 8, 8], abs=0.02)
    assert later.centres[0] == pytest.approx(start, abs=0.1)


def test_an_oracle_cannot_go_into_a_file(tmp_path):
    model = market(Buyer(16))
    with pytest.raises(uzawa.ModelError, match='"a" is written in Python'):
        model.export(tmp_path / "out.json")
    with pytest.raises(uzawa.ModelError, match='"a" is written in Python'):
        model.split(tmp_path, nodes=1)
