"""Times the compilation of many CVXPY agents, added one by one and divided from one problem."""

import sys
import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import uzawa

STEPS = 4


def cars(count: int) -> tuple[list[Any], list[Any], Any]:
    """Each car's power and problem, and the limit that they share."""
    powers = [cp.Variable(STEPS, name="power") for _ in range(count)]
    needs = np.random.default_rng(1).uniform(2, 10, count)
    problems = [
        cp.Problem(cp.Minimize(cp.sum_squares(own)), [own >= 0, own <= 7, cp.sum(own) >= need])
        for own, need in zip(powers, needs, strict=True)
    ]
    return powers, problems, cp.sum(cp.vstack(powers), axis=0) <= 2 * count


def one_by_one(count: int) -> Any:
    _, problems, limit = cars(count)
    network = uzawa.Network()
    for number, problem in enumerate(problems):
        network.add_agent(f"car{number}", problem)
    network.add_constraint("limit", limit)
    return network


def as_one(count: int) -> Any:
    powers, problems, limit = cars(count)
    cost = cp.sum([problem.objective.expr for problem in problems])
    rules = [rule for problem in problems for rule in problem.constraints]
    agents = {f"car{number}": [own] for number, own in enumerate(powers)}
    return uzawa.Network.from_problem(cp.Problem(cp.Minimize(cost), [*rules, limit]), agents)


def seconds(build: Callable[[int], Any], count: int) -> float:
    """From no model to the first update."""
    began = time.perf_counter()
    build(count).solve(max_updates=1)
    return time.perf_counter() - began


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    apart, together = seconds(one_by_one, count), seconds(as_one, count)
    print(f"{count} agents: {apart:.1f} s against {together:.1f} s, {apart / together:.1f} times")


if __name__ == "__main__":
    main()
