"""Eight robots settle between their own targets and a circle, talking only to two neighbours.

Run it with `python examples/formation.py`. It needs CVXPY and Matplotlib, and saves formation.png.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import uzawa

angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
circle = np.column_stack([np.cos(angles), np.sin(angles)])
targets = 2 * circle + np.random.default_rng(0).normal(size=(8, 2))
places = [cp.Variable(2, name="place") for _ in range(8)]
ring = [(i, (i + 1) % 8) for i in range(8)]

network = uzawa.Network()
for i, place in enumerate(places):
    network.add_agent(str(i), cp.Problem(cp.Minimize(cp.sum_squares(place - targets[i]))))
for i, j in ring:
    network.add_cost(4 * cp.sum_squares(places[i] - places[j] - circle[i] + circle[j]))
    network.add_constraint(f"range {i}-{j}", cp.norm(places[i] - places[j]) <= 1.2)
network.set_links(ring)
solution = network.solve(uzawa.Sim(loss=0.2), record=True)
print(solution, f"after {solution.updates_per_agent:.0f} updates each")

for robot in solution.iterates.values():
    plt.plot(*robot.x.T, linewidth=0.7)
plt.plot(*targets.T, "kx", label="target")
plt.plot(*np.array([places[i % 8].value for i in range(9)]).T, "ko-", label="formation")
plt.axis("equal")
plt.legend()
plt.savefig("formation.png")
