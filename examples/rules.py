"""Two update rules from the literature beside `auto`, on one budget at 0, 20 and 50% loss.

Run it with `python examples/rules.py`. It needs NetworkX and Matplotlib, and saves rules.png.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from numpy.typing import NDArray

import uzawa


class DualSubgradient:
    """Mixes prices and takes a vanishing step, as in Falsone, Margellos, Garatti, Prandini (2017)."""

    def __init__(self, agent: uzawa.AgentView) -> None:
        self.price, self.updates = np.zeros(len(agent.constraints)), 0

    def update(self, agent: uzawa.AgentView) -> None:
        mixed = self.price + sum(n.weights * (n.values[0] - self.price) for n in agent.neighbours)
        agent.minimise(mixed)
        self.updates += 1
        price = mixed + agent.terms / self.updates**0.75
        self.price = np.where(agent.is_inequality, np.maximum(price, 0), price)
        agent.publish(self.price)


class Tracking:
    """Tracks the total violation with running sums, which no lost message can spoil.

    This is ASY-SONATA (Tian, Sun, Scutari, 2020), applied to the dual problem.
    """

    step = 0.2

    def __init__(self, agent: uzawa.AgentView) -> None:
        self.ahead, self.tracker, self.terms, self.sent = np.zeros((4, len(agent.constraints)))
        self.heard: dict[int, NDArray[np.float64]] = {}

    def update(self, agent: uzawa.AgentView) -> None:
        price = self.ahead.copy()
        for neighbour in agent.neighbours:
            ahead, sent = neighbour.values
            price += neighbour.weights * (ahead - self.ahead)
            self.tracker += sent - self.heard.get(neighbour.id, 0)
            self.heard[neighbour.id] = sent
        price = np.where(agent.is_inequality, np.maximum(price, 0), price)
        agent.minimise(price)
        self.tracker = (self.tracker + agent.terms - self.terms) / (agent.degrees + 1)
        self.terms = agent.terms
        self.sent += self.tracker
        self.ahead = price + self.step * self.tracker
        agent.publish(self.ahead, self.sent)


def market() -> uzawa.Model:
    """Ten buyers wish for 1 to 10 and share 45, so the price is 2."""
    agents = [
        {"name": f"b{i}", "variables": [{"name": "x"}], "cost": f"(x - {i + 1})^2"}
        for i in range(10)
    ]
    budget = {"name": "budget", "expression": " + ".join(f"b{i}.x" for i in range(10))}
    model = uzawa.Model.from_dict({"agents": agents, "constraints": [budget | {"at_most": 45}]})
    model.set_links(nx.relabel_nodes(nx.petersen_graph(), "b{}".format))
    return model


if __name__ == "__main__":
    rules = {"auto": None, "tracking": Tracking, "dual subgradient": DualSubgradient}
    figure, panels = plt.subplots(1, 3, sharey=True, figsize=(11, 4))
    for loss, panel in zip((0, 0.2, 0.5), panels):
        for name, rule in rules.items():
            # Vanishing steps would take millions of updates to reach a verdict.
            most = 600 if rule is DualSubgradient else None
            solution = market().solve(
                uzawa.Sim(loss=loss), rule=rule, record=True, max_updates=most
            )
            print(f"{loss:.0%} loss, {name}: {solution.status}, {solution.updates_per_agent:.0f}")
            buyer = solution.iterates["b5"]
            panel.semilogy(buyer.update, abs(buyer.prices[:, 0] - 2), label=name)
        panel.set(title=f"{loss:.0%} loss", xlabel="updates", ylim=(1e-9, 10))
    panels[0].set_ylabel("error of one buyer's price")
    panels[0].legend()
    figure.savefig("rules.png")
