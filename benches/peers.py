"""Times tvopt's distributed ADMM on a shared budget, and prints the figures as JSON.

Usage: peers.py PROBLEM OPTIMUM ACCURACY REPEATS

The ADMM solves consensus problems, so it is given the dual: agents on a ring agree on the price.
"""

import importlib
import itertools
import json
import statistics
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

# Imported by name, so that this file can be type-checked where tvopt is not installed.
costs = importlib.import_module("tvopt.costs")
networks = importlib.import_module("tvopt.networks")
sets = importlib.import_module("tvopt.sets")
solvers = importlib.import_module("tvopt.distributed_solvers")

PENALTIES = [10 ** (step / 10) for step in range(-20, 11)]
RELAXATIONS = [0.5, 0.7, 0.8, 0.9, 0.99]
MOST_ITERATIONS = 200


class Dual:
    """One agent's part of the negated dual function, as a cost with a closed-form proximal."""

    is_dynamic = False
    smooth = 0

    def __init__(self, variable: dict[str, float], share: float) -> None:
        self.dom = sets.R()
        self.quadratic, self.linear = variable["quadratic"], variable["linear"]
        self.constant, self.share = variable["constant"], share
        self.low, self.high = variable["min"], variable["max"]

    def cost(self, x: float) -> float:
        return (self.quadratic * x + self.linear) * x + self.constant

    def demand(self, price: float) -> float:
        return min(max(-(self.linear + price) / (2 * self.quadratic), self.low), self.high)

    def proximal(self, centre: Any, penalty: float) -> float:
        price: float = centre.item() - penalty * self.share
        x = min(max(-(self.linear + price) / (2 * self.quadratic + penalty), self.low), self.high)
        return max(price + penalty * x, 0.0)


class RecordedDual(Dual):
    """Keeps every iterate. The search for the best tuning uses it, and no timed run does."""

    def __init__(self, variable: dict[str, float], share: float) -> None:
        super().__init__(variable, share)
        self.prices: list[float] = []

    def proximal(self, centre: Any, penalty: float) -> float:
        self.prices.append(super().proximal(centre, penalty))
        return self.prices[-1]


def on_a_ring(agents: Sequence[Dual]) -> dict[str, Any]:
    network = networks.Network(networks.circle_graph(len(agents)))
    return {"f": costs.SeparableCost(agents), "network": network}


def error(agents: Sequence[Dual], prices: Sequence[float], optimum: float) -> float:
    """The larger of the cost's relative error and the budget's relative violation."""
    point = [agent.demand(price) for agent, price in zip(agents, prices, strict=True)]
    cost = sum(agent.cost(x) for agent, x in zip(agents, point, strict=True))
    return max(abs(cost / optimum - 1), sum(point) / sum(agent.share for agent in agents) - 1)


def best_tuning(
    variables: Sequence[dict[str, float]], share: float, optimum: float, accuracy: float
) -> tuple[float, float, int]:
    """The penalty and relaxation that first touch the accuracy, and after how many iterations."""
    best = None
    for penalty, relaxation in itertools.product(PENALTIES, RELAXATIONS):
        agents = [RecordedDual(variable, share) for variable in variables]
        limit = best[2] - 1 if best else MOST_ITERATIONS
        solvers.admm(on_a_ring(agents), penalty, relaxation, num_iter=limit)
        for done, prices in enumerate(zip(*(agent.prices for agent in agents), strict=True), 1):
            if error(agents, prices, optimum) <= accuracy:
                best = (penalty, relaxation, done)
                break
    if best is None:
        sys.exit(f"no tuning reached {accuracy} in {MOST_ITERATIONS} iterations")
    return best


def main() -> None:
    path, optimum, accuracy, repeats = sys.argv[1:]
    file = json.loads(Path(path).read_text())
    variables = [agent["variables"][0] for agent in file["agents"]]
    share = file["constraints"][0]["at_most"] / len(variables)
    penalty, relaxation, iterations = best_tuning(variables, share, float(optimum), float(accuracy))
    agents = [Dual(variable, share) for variable in variables]
    problem = on_a_ring(agents)

    def median_seconds(count: int) -> float:
        times = []
        for _ in range(int(repeats)):
            began = time.perf_counter()
            solvers.admm(problem, penalty, relaxation, num_iter=count)
            times.append(time.perf_counter() - began)
        return statistics.median(times)

    prices, _ = solvers.admm(problem, penalty, relaxation, num_iter=iterations)
    figures = {
        "penalty": penalty,
        "relaxation": relaxation,
        "iterations": iterations,
        "seconds": median_seconds(iterations),
        "rate": len(agents) * MOST_ITERATIONS / median_seconds(MOST_ITERATIONS),
        "x": [agent.demand(float(y)) for agent, y in zip(agents, prices.flat, strict=True)],
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
