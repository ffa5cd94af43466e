"""Times the compilation of many CVXPY agents, added one by one and written as one matrix."""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import uzawa

STEPS = 24
Build = Callable[[], uzawa.Network]


def one_by_one(needs: Any) -> Build:
    powers = [cp.Variable(STEPS, name="power") for _ in needs]
    problems = [
        cp.Problem(cp.Minimize(cp.sum_squares(own)), [own >= 0, own <= 7, cp.sum(own) >= need])
        for own, need in zip(powers, needs, strict=True)
    ]
    limit = cp.sum(cp.vstack(powers), axis=0) <= 2 * len(needs)

    def build() -> uzawa.Network:
        network = uzawa.Network()
        for number, problem in enumerate(problems):
            network.add_agent(f"car{number}", problem)
        network.add_constraint("limit", limit)
        return network

    return build


def as_one(needs: Any) -> Build:
    power = cp.Variable((len(needs), STEPS), name="power")
    rules = [power >= 0, power <= 7, cp.sum(power, axis=1) >= needs]
    limit = cp.sum(power, axis=0) <= 2 * len(needs)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(power)), [*rules, limit])
    agents = {f"car{number}": [power[number]] for number in range(len(needs))}
    return lambda: uzawa.Network.from_problem(problem, agents)


def seconds(build: Build) -> float:
    """From the model in CVXPY to agents that are ready to run."""
    began = time.process_time()
    build().by_name({})
    return time.process_time() - began


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    needs = np.random.default_rng(1).uniform(2, 10, count)
    runs = [(seconds(one_by_one(needs)), seconds(as_one(needs))) for _ in range(3)]
    apart, together = map(statistics.median, zip(*runs, strict=True))
    print(f"{count} agents: {apart:.1f} s against {together:.1f} s, {apart / together:.1f} times")


if __name__ == "__main__":
    main()
