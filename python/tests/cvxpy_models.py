"""Models across the cones, written as users write them. Each is made afresh from a fixed seed.

A model is either `Parts`, for a network, or `Whole`, for `problem.solve(method="uzawa")`.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import uzawa

MODELS = {}


@dataclass
class Parts:
    problems: dict
    couplings: dict

    def central(self):
        cost = sum(
            -each.objective.expr if isinstance(each.objective, cp.Maximize) else each.objective.expr
            for each in self.problems.values()
        )
        local = [constraint for each in self.problems.values() for constraint in each.constraints]
        return cp.Problem(cp.Minimize(cost), [*local, *self.couplings.values()])

    def network(self):
        network = uzawa.Network()
        for name, problem in self.problems.items():
            network.add_agent(name, problem)
        for name, constraint in self.couplings.items():
            network.add_constraint(name, constraint)
        return network

    def solve(self, transport=None, **settings):
        """The cost in the sense of `central`, and the solution."""
        solution = self.network().solve(transport, **settings)
        return solution.objective, solution


@dataclass
class Whole:
    problem: cp.Problem
    agents: dict

    def central(self):
        return cp.Problem(self.problem.objective, self.problem.constraints)

    def network(self):
        return uzawa.Network.from_problem(self.problem, self.agents)

    def solve(self, transport=None, **settings):
        self.problem.solve(method="uzawa", agents=self.agents, transport=transport, **settings)
        return self.problem.value, self.problem.solver_stats.extra_stats


def model(build):
    MODELS[build.__name__] = lambda: build(np.random.default_rng(1))
    return build


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def maximise(utility, *constraints):
    return cp.Problem(cp.Maximize(utility), list(constraints))


def by_rows(matrix):
    return {f"row{i}": [matrix[i]] for i in range(matrix.shape[0])}


# Linear and quadratic


@model
def car_and_heater(rng):
    tariff = 0.2 + 0.1 * np.sin(np.arange(24) / 4)
    car, heater, limit = cp.Variable(24, nonneg=True), cp.Variable(24), cp.Parameter(value=9.0)
    problems = {
        "car": minimise(tariff @ car, car <= 7, cp.sum(car) == 60),
        "heater": minimise(cp.sum_squares(heater - 4)),
    }
    return Parts(problems, {"feeder": car + heater <= limit})


@model
def dispatch(rng):
    output = [cp.Variable(6, name="output") for _ in range(4)]
    demand = cp.Parameter(6, name="demand", value=np.array([90, 120, 170, 210, 160, 110.0]))
    problems = {
        f"unit{i}": minimise(
            cp.sum(rng.uniform(0.02, 0.1) * cp.square(p) + rng.uniform(8, 14) * p + 50),
            p >= 5,
            p <= 75,
            cp.abs(cp.diff(p)) <= 18 + i,
        )
        for i, p in enumerate(output)
    }
    return Parts(problems, {"balance": sum(output) == demand})


@model
def batteries(rng):
    price = cp.Parameter(12, name="price", value=1 + 0.6 * np.sin(np.arange(12) / 2))
    problems, grid = {}, []
    for i in range(3):
        power, load = cp.Variable(12, name="power"), rng.uniform(0.5, 2, 12)
        charge = 2 + cp.cumsum(power)
        cost = price @ (power + load) + 0.1 * cp.sum_squares(power)
        problems[f"home{i}"] = minimise(cost, cp.abs(power) <= 2.3, charge >= 0, charge <= 5 + i)
        grid.append(power + load)
    return Parts(problems, {"import": sum(grid) <= 6.5, "export": sum(grid) >= 0.5})


@model
def mpc(rng):
    a, b = np.array([[1, 0.2], [0, 0.95]]), np.array([[0.02], [0.2]])
    problems, inputs = {}, []
    for i in range(3):
        x, u = cp.Variable((2, 7), name="x"), cp.Variable((1, 6), name="u")
        start = cp.Parameter(2, name="start", value=np.array([-2.0 - i, 0.3]))
        cost, constraints = 0, [x[:, 0] == start]
        for t in range(6):
            cost += cp.quad_form(x[:, t + 1], np.array([[2, 0.3], [0.3, 0.5]]))
            cost += 0.1 * cp.sum_squares(u[:, t])
            constraints += [x[:, t + 1] == a @ x[:, t] + b @ u[:, t], cp.norm_inf(u[:, t]) <= 2]
        problems[f"cart{i}"] = minimise(cost, *constraints)
        inputs.append(u)
    return Parts(problems, {"supply": cp.sum(cp.vstack(inputs), axis=0) <= 3.3})


@model
def consensus_lasso(rng):
    truth = np.array([1.5, 0, 0, -2, 0.5])
    weight = cp.Parameter(nonneg=True, name="weight", value=2.0)
    fits, problems = [cp.Variable(5, name="fit") for _ in range(3)], {}
    for i, fit in enumerate(fits):
        data = rng.normal(size=(15, 5))
        cost = cp.sum_squares(data @ fit - data @ truth - rng.normal(size=15) / 4)
        problems[f"site{i}"] = minimise(cost + weight * cp.norm1(fit) if i == 0 else cost)
    return Parts(problems, {f"agree{i}": fits[i] == fits[i + 1] for i in range(2)})


@model
def robust_fit(rng):
    fits, problems = [cp.Variable(3) for _ in range(2)], {}
    for i, fit in enumerate(fits):
        data = rng.normal(size=(12, 3))
        seen = data @ [1, -1, 2] + rng.standard_t(2, size=12)
        problems[f"sensor{i}"] = minimise(cp.sum(cp.huber(data @ fit - seen, 0.8)))
    return Parts(problems, {"agree": fits[0] == fits[1]})


@model
def transport(rng):
    flow = cp.Variable((3, 4), nonneg=True, name="flow")
    cost = cp.sum(cp.multiply(rng.uniform(1, 9, (3, 4)), flow))
    constraints = [cp.sum(flow, axis=1) <= [31, 43, 37], cp.sum(flow, axis=0) >= [20, 26, 17, 29]]
    return Whole(minimise(cost, *constraints), by_rows(flow))


@model
def peak_charge(rng):
    loads = [cp.Variable(8, name="load", nonneg=True) for _ in range(2)]
    total = cp.Variable(8, name="total")
    problems = {
        f"plant{i}": minimise(cp.sum_squares(load - rng.uniform(1, 6, 8)), cp.sum(load) >= 29)
        for i, load in enumerate(loads)
    }
    problems["meter"] = minimise(3 * cp.max(total) + 0.2 * cp.sum(cp.pos(total - 5)))
    return Parts(problems, {"meter": total == loads[0] + loads[1]})


@model
def matrix_by_columns(rng):
    plan = cp.Variable((5, 3), name="plan")
    wish = cp.Parameter((5, 3), name="wish", value=rng.uniform(0, 4, (5, 3)))
    constraints = [plan >= 0.5, plan @ np.array([1, 2, 1.5]) <= 8, cp.sum(plan, axis=0) >= 8.5]
    problem = minimise(cp.sum_squares(plan - wish), *constraints)
    return Whole(problem, {f"line{j}": [plan[:, j]] for j in range(3)})


@model
def shared_store(rng):
    a, b = cp.Variable(6, name="a"), cp.Variable(6, name="b")
    cost = cp.sum_squares(a - rng.uniform(1, 3, 6)) + 2 * cp.sum_squares(b - rng.uniform(0, 2, 6))
    problem = minimise(cost, cp.cumsum(a + b) <= 3 + 1.9 * np.arange(6), b >= 0.4)
    return Whole(problem, {"a": [a], "b": [b]})


@model
def attributes(rng):
    gram = cp.Variable((3, 3), symmetric=True, name="gram")
    gains, debt = cp.Variable((3, 3), diag=True, name="gains"), cp.Variable(3, nonpos=True)
    problems = {
        "left": minimise(cp.sum_squares(gram - rng.normal(size=(3, 3))), gram[0, 2] >= 0.7),
        "right": minimise(
            cp.sum_squares(gains - 2 * np.eye(3)) + cp.sum_squares(debt - [1, -1, 0.2])
        ),
    }
    couplings = {"diagonal": cp.diag(gram) + cp.diag(gains) + debt == 1, "row": gram[1] >= debt}
    return Parts(problems, couplings)


@model
def cable_losses(rng):
    power = [cp.Variable(4, name="power") for _ in range(3)]
    problems = {
        f"home{i}": minimise(cp.sum_squares(p - rng.uniform(2, 6, 4)), p >= 0, p <= 5)
        for i, p in enumerate(power)
    }
    return Parts(problems, {"feeder": 10 >= sum(p + 0.02 * cp.square(p) for p in power)})


@model
def energy_of_a_matrix(rng):
    signal = cp.Variable((3, 4), name="signal")
    cost = cp.sum_squares(signal - rng.normal(size=(3, 4)))
    return Whole(minimise(cost, cp.sum_squares(signal) <= 2, signal >= -0.5), by_rows(signal))


# Second-order cones


@model
def portfolios(rng):
    holdings, problems = [cp.Variable(5, name="w", nonneg=True) for _ in range(3)], {}
    gain, factors = rng.uniform(0.02, 0.12, 5), rng.normal(size=(5, 5)) / 10
    for i, w in enumerate(holdings):
        risk = cp.norm(factors @ w)
        utility = gain @ w - 0.02 * cp.sum_squares(w)
        problems[f"desk{i}"] = maximise(utility, cp.sum(w) == 1, risk <= 0.09 + 0.02 * i)
    return Parts(problems, {"liquidity": sum(holdings) <= 0.9})


@model
def mixed_budget(rng):
    a, b = cp.Variable(3, name="a"), cp.Variable(4, name="b")
    cost = cp.sum_squares(a - [1, 2, -1]) + cp.sum_squares(b - [2, -1, 1, 3])
    return Whole(minimise(cost, cp.sum_squares(a) + cp.norm(b) <= 3), {"a": [a], "b": [b]})


@model
def meeting_point(rng):
    places = [cp.Variable(2, name="place") for _ in range(4)]
    homes = [[0, 0], [5, 1], [4, 6], [-1, 3]]
    problems = {
        f"town{i}": minimise((1 + i / 4) * cp.norm(place - np.array(home)))
        for i, (place, home) in enumerate(zip(places, homes))
    }
    return Parts(problems, {f"agree{i}": places[i] == places[i + 1] for i in range(3)})


@model
def inverters(rng):
    problems, active, reactive = {}, 0, 0
    for i in range(3):
        p, q = cp.Variable(4, name="p"), cp.Variable(4, name="q")
        rating = cp.SOC(np.full(4, 3.0 + i), cp.vstack([p, q]), axis=0)
        cost = cp.sum_squares(p - rng.uniform(3, 6, 4)) + 0.1 * cp.sum_squares(q)
        problems[f"inverter{i}"] = minimise(cost, rating)
        active, reactive = active + p, reactive + q
    return Parts(problems, {"support": reactive >= 0.45 * active})


@model
def queues(rng):
    rates = cp.Variable(4, name="rate")
    arrivals = rng.uniform(1, 3, 4)
    delay = cp.sum(cp.multiply(arrivals, cp.inv_pos(rates - arrivals)))
    problem = minimise(delay, rng.uniform(1, 2, 4) @ rates <= 20)
    return Whole(problem, {f"queue{i}": [rates[i]] for i in range(4)})


@model
def farms(rng):
    water, problems = [cp.Variable(3, name="water") for _ in range(3)], {}
    for i, w in enumerate(water):
        problems[f"farm{i}"] = maximise(rng.uniform(1, 3, 3) @ cp.sqrt(w), cp.sum(w) <= 6 + 3 * i)
    return Parts(problems, {"river": sum(water) <= np.array([10, 6, 8])})


@model
def cobb_douglas(rng):
    goods = [cp.Variable(3, name="goods") for _ in range(2)]
    problems = {
        "ann": maximise(cp.geo_mean(goods[0], [2, 1, 1]) - 0.05 * cp.sum_squares(goods[0])),
        "bob": maximise(cp.geo_mean(goods[1], [1, 1, 2]) - 0.05 * cp.sum_squares(goods[1])),
    }
    return Parts(problems, {"stock": goods[0] + goods[1] <= np.array([3, 2, 4])})


@model
def pumps(rng):
    flows = [cp.Variable(3, name="flow", nonneg=True) for _ in range(3)]
    problems = {
        f"pump{i}": minimise((1 + i) * cp.sum(cp.power(flow, 3)) + cp.quad_over_lin(flow, 2))
        for i, flow in enumerate(flows)
    }
    return Parts(problems, {"demand": sum(flows) >= np.array([2, 5, 3.5])})


# Exponential cones


@model
def fair_rates(rng):
    routes = np.array([[1, 1, 0, 0, 1], [0, 1, 1, 0, 0], [1, 0, 1, 1, 0]])
    rate = cp.Variable(5, name="rate")
    capacity = cp.Parameter(3, name="capacity", value=np.array([10, 6, 8.0]))
    problem = maximise(rng.uniform(1, 3, 5) @ cp.log(rate), routes @ rate <= capacity)
    return Whole(problem, {f"flow{i}": [rate[i]] for i in range(5)})


@model
def cluster_shares(rng):
    share = cp.Variable((5, 3), nonneg=True, name="share")
    throughput = cp.sum(cp.multiply(rng.uniform(1, 8, (5, 3)), share), axis=1)
    constraints = [cp.sum(share, axis=1) <= 1, cp.sum(share, axis=0) <= [1.2, 0.9, 1.6]]
    return Whole(maximise(cp.sum(cp.log(throughput)), *constraints), by_rows(share))


@model
def water_filling(rng):
    power, problems = [cp.Variable(4, name="power", nonneg=True) for _ in range(3)], {}
    for i, p in enumerate(power):
        rate = cp.sum(cp.log1p(cp.multiply(rng.uniform(0.3, 4, 4), p)))
        problems[f"radio{i}"] = maximise(rate, cp.sum(p) <= 1.5 + i)
    return Parts(problems, {"mask": sum(power) <= np.array([1, 3, 1.5, 2.4])})


@model
def logistic_regression(rng):
    fits, problems = [cp.Variable(3, name="fit") for _ in range(3)], {}
    for i, fit in enumerate(fits):
        data = rng.normal(size=(10, 3))
        labels = np.sign(data @ [1, -2, 0.5] + rng.normal(size=10))
        loss = cp.sum(cp.logistic(-cp.multiply(labels, data @ fit)))
        problems[f"clinic{i}"] = minimise(loss + 0.1 * cp.sum_squares(fit))
    return Parts(problems, {f"agree{i}": fits[0] == fits[i] for i in (1, 2)})


@model
def entropic_transport(rng):
    plan = cp.Variable((3, 4), name="plan")
    cost = cp.sum(cp.multiply(rng.uniform(0, 1, (3, 4)), plan)) - 0.5 * cp.sum(cp.entr(plan))
    constraints = [cp.sum(plan, axis=1) == [2, 3, 1], cp.sum(plan, axis=0) <= [1, 2.5, 1.2, 2]]
    return Whole(minimise(cost, *constraints), by_rows(plan))


@model
def emissions(rng):
    a, b = cp.Variable(3, name="a"), cp.Variable(3, name="b")
    problems = {
        "mill": minimise(cp.sum_squares(a - 2) + cp.log_sum_exp(a)),
        "kiln": minimise(cp.sum(cp.kl_div(b, np.array([2, 3, 1.5])))),
    }
    return Parts(problems, {"cap": cp.sum(cp.exp(a / 2)) + cp.sum(b) <= 9})


@model
def throughput_target(rng):
    power = [cp.Variable(2, name="power", nonneg=True) for _ in range(3)]
    problems = {f"cell{i}": minimise(rng.uniform(1, 2, 2) @ p, p <= 4) for i, p in enumerate(power)}
    rate = sum(cp.sum(cp.log(1 + (1 + i) * p)) for i, p in enumerate(power))
    return Parts(problems, {"target": rate >= 11})


# Power cones


@model
def production(rng):
    problems, labour, capital = {}, 0, 0
    for i, share in enumerate([0.3, 0.55, 0.7]):
        work, plant, made = (cp.Variable(name=name) for name in ("work", "plant", "made"))
        technology = cp.PowCone3D(work, plant, made, share)
        problems[f"firm{i}"] = maximise((2 + i / 2) * made - 0.1 * cp.square(made), technology)
        labour, capital = labour + work, capital + plant
    return Parts(problems, {"labour": labour <= 6, "capital": capital <= 9})


@model
def many_factors(rng):
    problems, used = {}, 0
    for i, shares in enumerate([[0.2, 0.3, 0.1, 0.4], [0.4, 0.1, 0.3, 0.2]]):
        factors, made = cp.Variable(4, name="factors"), cp.Variable(name="made")
        technology = cp.PowConeND(factors, made, np.array(shares))
        problems[f"firm{i}"] = maximise(3 * made - 0.2 * cp.square(made), technology)
        used = used + factors
    return Parts(problems, {"supply": used <= np.array([4, 3, 5, 6])})


@model
def pipes(rng):
    problems, flows = {}, []
    for i in range(3):
        flow, loss = cp.Variable(3, name="flow"), cp.Variable(3, name="loss")
        friction = cp.PowCone3D(loss, np.ones(3), flow, 1 / 1.852)
        problems[f"pipe{i}"] = minimise((1 + i) * cp.sum(loss), friction, flow <= 2.2)
        flows.append(flow)
    return Parts(problems, {"demand": cp.sum(cp.vstack(flows), axis=0) == [2, 4.5, -3]})


# No optimum


def short_supply():
    a, b = cp.Variable(3, nonneg=True), cp.Variable(3)
    problems = {"a": minimise(cp.sum(a), a <= 2), "b": minimise(cp.sum_squares(b), b <= 1)}
    return Parts(problems, {"demand": a + b >= np.array([1, 4, 2])})


def balls_apart():
    a, b = cp.Variable(2), cp.Variable(2)
    constraints = [cp.norm(a) <= 1, cp.norm(b - 3) <= 1, a == b]
    return Whole(minimise(cp.sum(a + b), *constraints), {"a": [a], "b": [b]})


def bounds_that_cross():
    a, b = cp.Variable(2, nonneg=True), cp.Variable(2)
    problem = maximise(-cp.sum_squares(b) - cp.sum(a), a <= [1, -1], a + b == 1)
    return Whole(problem, {"a": [a], "b": [b]})


def rate_out_of_reach():
    a, b = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problems = {"a": minimise(a, a <= 2), "b": minimise(b, b <= 2)}
    return Parts(problems, {"target": cp.log1p(a) + cp.log1p(b) >= 3})


def arbitrage():
    buy, sell = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    return Whole(maximise(3 * sell - 2 * buy, sell <= buy), {"buyer": [buy], "seller": [sell]})


def open_cone():
    a, b = cp.Variable(3), cp.Variable()
    problems = {"a": minimise(-2 * a[0], cp.norm(a[1:] - 1) <= a[0]), "b": minimise(b)}
    return Parts(problems, {"link": a[0] <= b})


WITHOUT_OPTIMUM = [
    short_supply,
    balls_apart,
    bounds_that_cross,
    rate_out_of_reach,
    arbitrage,
    open_cone,
]
