"""Three homes with batteries behind one fuse, written in CVXPY.

It solves them on a bad network, lowers the fuse under a controller, and exports them.
Run it as `python examples/street.py [FILE.json]`.
"""

import sys
from typing import Any

import cvxpy as cp
import numpy as np
import uzawa

HOURS = 12
rng = np.random.default_rng(0)
tariff = cp.Parameter(HOURS, name="tariff", value=0.3 - 0.15 * np.cos(np.arange(HOURS) / 2))
limit = cp.Parameter(name="limit", value=8.0)

network = uzawa.Network()
network.add_agent("street")
draws: dict[str, Any] = {}
for home in ("ash", "birch", "cedar"):
    load = cp.Parameter(HOURS, name="load", value=rng.uniform(0.5, 2.5, HOURS))
    draw, charge = cp.Variable(HOURS, name="draw"), cp.Variable(HOURS + 1, name="charge")
    battery = draw - load
    constraints = [charge[0] == 2, charge[1:] == charge[:-1] + battery, charge >= 0, charge <= 8]
    constraints += [battery >= -3, battery <= 3, draw >= 0]
    cost = tariff @ draw + 0.01 * cp.sum_squares(battery)
    network.add_agent(home, cp.Problem(cp.Minimize(cost), constraints))
    draws[home] = draw

# Only the first hour is applied, so only its row is guarded.
fuse = network.add_constraint(
    "fuse", sum(draws.values()) <= limit, owner="street", guarded=np.arange(HOURS) == 0
)

solution = network.solve(uzawa.Sim(seed=7, loss=0.3))
print(f"{solution.status}: the cost is {solution.objective:.4f}")
print("the fuse's price by hour:", fuse.dual_value.round(3))

with network.control(uzawa.Sim(seed=7, loss=0.3), on_set_point=lambda _: None) as controller:
    for step, kilowatts in enumerate([8.0, 5.0]):
        controller.set({limit: kilowatts}, step=step)
        controller.run_for(60)
        points = controller.set_points()
        now = [float(network.value(draw[0], points[home].values)) for home, draw in draws.items()]
        print(f"under {kilowatts} kW the homes draw {np.round(now, 2)}")

if len(sys.argv) > 1:
    network.export(sys.argv[1])
