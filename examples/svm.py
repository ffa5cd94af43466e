"""Twenty agents train one support vector machine on private data, on a ring and on an expander.

Run it with `python examples/svm.py`. It needs CVXPY, NetworkX and Matplotlib, and saves svm.png.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import uzawa

random = np.random.default_rng(0)
labels = random.choice([-1, 1], size=(20, 10))
points = labels[..., None] + random.normal(size=(20, 10, 2))
graphs = {"ring": nx.cycle_graph(20), "expander": nx.random_regular_graph(4, 20, seed=0)}
solutions = {}

for name, graph in graphs.items():
    # Each agent has its own copy of the two weights and the offset, and neighbours must agree.
    network, planes = uzawa.Network(), [cp.Variable(3, name="plane") for _ in graph]
    for i, plane in enumerate(planes):
        hinge = cp.pos(1 - cp.multiply(labels[i], points[i] @ plane[:2] + plane[2]))
        cost = cp.sum(hinge) + cp.sum_squares(plane[:2])
        network.add_agent(str(i), cp.Problem(cp.Minimize(cost)))
    for i, j in graph.edges:
        network.add_constraint(f"agree {i}-{j}", planes[i] == planes[j])
    solutions[name] = solution = network.solve(uzawa.Sim(loss=0.1), record=True)
    print(f"{name}: {solution} after {solution.updates_per_agent:.0f} updates each")

    first = solution.iterates["0"]
    plt.semilogy(first.update, np.linalg.norm(first.x - planes[0].value, axis=1), label=name)

plt.xlabel("updates of agent 0")
plt.ylabel("distance from the answer")
plt.legend()
plt.savefig("svm.png")
