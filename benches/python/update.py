"""Times an update of a CVXPY agent, against solving the same subproblem through CVXPY.

Usage: update.py
"""

import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import uzawa

AGENTS, STEPS, ROUNDS, REPEATS = 6, 24, 20, 7
TARIFF = 1 + 0.6 * np.sin(np.arange(STEPS) / 4)

Kind = Callable[[np.random.Generator, Any], tuple[Any, list[Any]]]
"""Makes the cost and the constraints of one agent, given the power that it draws."""


def car(rng: np.random.Generator, power: Any) -> tuple[Any, list[Any]]:
    cost = TARIFF @ power + 0.05 * cp.sum_squares(power)
    return cost, [power >= 0, power <= 7, cp.sum(power) == rng.uniform(20, 40)]


def battery(rng: np.random.Generator, power: Any) -> tuple[Any, list[Any]]:
    charge = cp.Variable(STEPS + 1, nonneg=True)
    cost = TARIFF @ power + 0.05 * cp.sum_squares(power)
    limits = [charge[0] == 2, charge <= rng.uniform(8, 14), power >= -3, power <= 3]
    return cost, [charge[1:] == 0.99 * charge[:-1] + power, *limits]


def inverter(rng: np.random.Generator, power: Any) -> tuple[Any, list[Any]]:
    reactive = cp.Variable(STEPS)
    cost = cp.sum_squares(power - rng.uniform(1, 4, STEPS)) + cp.sum_squares(reactive - 2)
    return cost, [cp.norm(cp.vstack([power, reactive]), axis=0) <= 2.5]


def radio(rng: np.random.Generator, power: Any) -> tuple[Any, list[Any]]:
    rate = cp.sum(cp.log1p(cp.multiply(rng.uniform(1, 4, STEPS), power)))
    return TARIFF @ power, [power >= 0, rate >= 34]


def pump(rng: np.random.Generator, power: Any) -> tuple[Any, list[Any]]:
    flow = cp.Variable(STEPS)
    curve = cp.PowCone3D(power, np.ones(STEPS), flow, 0.4)
    return TARIFF @ power, [curve, cp.sum(flow) >= rng.uniform(24, 28)]


KINDS: dict[str, Kind] = {
    "Car: bounds and one row": car,
    "Battery: a quadratic program": battery,
    "Inverter: second-order cones": inverter,
    "Radio: exponential cones": radio,
    "Pump: power cones": pump,
}
LIMIT = 1.5 * AGENTS


def agents(kind: Kind) -> list[tuple[Any, Any, list[Any]]]:
    rng = np.random.default_rng(0)
    return [(power, *kind(rng, power)) for power in (cp.Variable(STEPS) for _ in range(AGENTS))]


def through_uzawa(kind: Kind) -> tuple[float, float]:
    """The seconds for each update in a cold solve, and in a controller whose limit changes.

    Both include checks and messages. The first includes set-up and each agent's first solve too.
    """
    network, made, limit = uzawa.Network(), agents(kind), cp.Parameter(value=LIMIT)
    for place, (_, cost, constraints) in enumerate(made):
        network.add_agent(f"agent{place}", cp.Problem(cp.Minimize(cost), constraints))
    network.add_agent("site")
    network.add_constraint("feeder", sum(power for power, _, _ in made) <= limit, owner="site")
    cold, running = [], []
    for _ in range(REPEATS):
        solution = solved(network.solve(warm_start=False, time_limit=20))
        cold.append(solution.seconds / (solution.updates_per_agent * AGENTS))
    with network.control() as controller:
        before = solved(controller.wait(20)).updates_per_agent
        for step in range(REPEATS):
            started = time.perf_counter()
            controller.set({limit: LIMIT * (1.05 if step % 2 == 0 else 1)})
            after = solved(controller.wait(20)).updates_per_agent
            running.append((time.perf_counter() - started) / ((after - before) * AGENTS))
            before = after
    return statistics.median(cold), statistics.median(running)


def solved(solution: uzawa.Solution) -> uzawa.Solution:
    if solution.status != "solved":
        raise SystemExit(repr(solution))
    return solution


def through_cvxpy(kind: Kind, solver: str) -> float:
    """The median seconds of a subproblem of ADMM, with its price and centre in one Parameter."""
    made, problems = agents(kind), []
    slopes = [cp.Parameter(STEPS) for _ in made]
    for (power, cost, constraints), slope in zip(made, slopes):
        proximal = slope @ power + cp.sum_squares(power) / 2
        problems.append(cp.Problem(cp.Minimize(cost + proximal), constraints))
    powers, prices, times = np.zeros((AGENTS, STEPS)), np.zeros(STEPS), []
    for _ in range(ROUNDS):
        new = np.maximum(prices + (powers.sum(axis=0) - LIMIT) / AGENTS, 0)
        centres, prices = powers + prices - new, new
        for place, problem in enumerate(problems):
            slopes[place].value = prices - centres[place]
            started = time.perf_counter()
            problem.solve(solver, warm_start=True)
            times.append(time.perf_counter() - started)
            powers[place] = made[place][0].value
    # The first round compiles.
    return statistics.median(times[AGENTS:])


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Agent | CVXPY | uzawa, running | uzawa, in a cold solve |\n|---|---:|---:|---:|")
    for title, kind in KINDS.items():
        solvers = ["CLARABEL", "SCS", *(["OSQP"] if kind in (car, battery) else [])]
        theirs, solver = min((through_cvxpy(kind, solver), solver) for solver in solvers)
        cells = [f"{ours * 1e6:,.0f} µs, {theirs / ours:.1f}×" for ours in through_uzawa(kind)]
        print(f"| {title} | {theirs * 1e6:,.0f} µs, {solver} | {cells[1]} | {cells[0]} |")


if __name__ == "__main__":
    main()
