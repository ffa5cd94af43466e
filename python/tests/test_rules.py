"""Update rules in Python, recorded iterates, and the examples for researchers."""

import runpy

import numpy as np
import pandas as pd
import pytest
from support import ROOT, Buyer
from support import market as of_oracles

import uzawa

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "rules.py"))
Tracking, market = EXAMPLE["Tracking"], EXAMPLE["market"]


def test_a_rule_reaches_a_checked_answer(any_transport):
    solution = market().solve(any_transport, rule=Tracking)
    assert solution.status == "solved"
    assert solution.variables == pytest.approx({f"b{i}.x": i for i in range(10)}, abs=1e-2)
    assert solution.prices == pytest.approx({"budget": 2}, abs=1e-2)


def test_a_rule_may_call_an_oracle_that_is_in_python_too():
    solution = of_oracles(Buyer(16), Buyer(10)).solve(rule=Tracking, threads=2)
    assert solution.status == "solved" and solution.prices["budget"] == pytest.approx(6, abs=0.02)


def test_a_rule_runs_in_a_cluster_through_a_restart():
    with market().deploy(uzawa.Sim(loss=0.1), nodes=3, control=False, rule=Tracking) as cluster:
        cluster.run_for(0.02)
        cluster.crash(1)
        cluster.restart(1)
        assert cluster.wait().objective == pytest.approx(10, rel=1e-4)


@pytest.mark.parametrize("transport", [uzawa.Mailbox(), uzawa.Sim(loss=0.4, delay=(0, 0.004))])
def test_a_synchronous_rule_sees_just_the_round_before(transport):
    class Extra:
        """EXTRA (Shi, Ling, Wu, Yin, 2015) on the dual."""

        synchronous = True

        def __init__(self, agent):
            self.round, self.price, self.sum = 0, np.zeros(1), 0

        def update(self, agent):
            heard = [n.values[1, 0] for n in agent.neighbours]
            assert heard == [self.round] * (3 if self.round else 0) and agent.x.shape == (1,)
            pull = sum(n.weights * (n.values[0] - self.price) for n in agent.neighbours)
            agent.minimise(self.price)
            self.price = self.price + pull + self.sum / 2 + 0.5 * agent.terms
            self.round, self.sum = self.round + 1, self.sum + pull
            agent.publish(self.price, [self.round])

    solution = market().solve(transport, rule=Extra, max_updates=2000)
    assert solution.status == "solved" and solution.prices["budget"] == pytest.approx(2, abs=1e-2)
    with pytest.raises(TypeError, match="synchronous"):
        market().solve(rule=lambda agent: Extra(agent))


def test_a_sign_error_ends_without_a_verdict():
    class Backwards(Tracking):
        step = -0.2

    solution = market().solve(uzawa.Sim(), rule=Backwards, max_updates=300)
    assert solution.status in ("limit_reached", "diverged")


@pytest.mark.parametrize(
    ("update", "error", "words"),
    [
        (lambda agent: 1 / 0, ZeroDivisionError, "division"),
        (lambda agent: agent.minimise([1, 2]), ValueError, "each of the 1 constraints"),
        (lambda agent: agent.x.fill(1), ValueError, "read-only"),
        (lambda agent: agent.publish(1), ValueError, "a published vector"),
    ],
)
def test_a_mistake_in_a_rule_is_raised(update, error, words):
    with pytest.raises(error, match=words):
        market().solve(rule=lambda _: type("Rule", (), {"update": staticmethod(update)}))


def test_a_rule_whose_prices_run_away_is_told_so():
    class Wild(Tracking):
        def update(self, agent):
            agent.minimise([np.nan])

    solution = market().solve(rule=Wild, threads=2)
    assert solution.status == "diverged" and "update rule" in solution.message


def test_iterates_go_into_pandas_and_end_at_the_answer():
    solution = market().solve(uzawa.Sim(loss=0.2), record=True)
    table = pd.DataFrame(solution.iterates["b3"].columns())
    assert list(table) == ["update", "seconds", "messages", "residual", "b3.x", "price of budget"]
    assert list(table["update"]) == list(range(1, len(table) + 1))
    assert table.seconds.is_monotonic_increasing and table.messages.iloc[-1] >= len(table)
    assert list(table.iloc[-1, 3:]) == pytest.approx([0, 3, 2], abs=1e-2)
    with pytest.raises(AttributeError, match="record=True"):
        _ = market().solve().iterates


def test_a_full_record_thins_the_whole_run_evenly():
    whole, thin = (market().solve(uzawa.Sim(), record=most).iterates for most in (True, 1000))
    assert sum(len(own.update) * 6 for own in thin.values()) <= 1000
    stride = thin["b3"].update[1] - 1
    assert stride > 1 and np.array_equal(thin["b3"].x, whole["b3"].x[::stride])


@pytest.mark.parametrize(("name", "solves"), [("formation", 1), ("svm", 2), ("rules", 6)])
def test_the_examples_solve_and_plot(name, solves, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out.count("solved") == solves
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
