"""Several nodes in one test, and faults to inflict on them."""

from collections.abc import Iterable
from functools import cached_property, reduce
from typing import Any

import numpy as np

from . import _native, _records, _settings
from ._records import SetPoint
from ._running import Running
from ._solution import AgentResult, Answer, Solution
from ._values import Duration, deadline, duration, unknown, whole

_EVENTS = (
    "absent changed checked crashed held isolated joined left limit_at_risk limit_promised network "
    "over_allowance restarted resumed verdict woken"
).split()


class ClusterSolution(Answer):
    """The point that the nodes make up together. It is `solved` only if they all agree on it.

    `nodes` has each node's own solution, or None for one that is down.
    """

    def __init__(
        self,
        status: str,
        objective: float | None,
        absent: list[str],
        nodes: list[tuple[_native.Solution, bool] | None],
    ) -> None:
        self.status, self.objective, self.absent = status, objective, absent
        self.nodes = [None if node is None else Solution(node[0]) for node in nodes]
        pairs = zip(self.nodes, nodes, strict=True)
        self._counted = [own for own, node in pairs if own and node and node[1]]

    @cached_property
    def agents(self) -> dict[str, AgentResult]:
        """The part of each agent, as its own node has it."""
        return {name: part for node in self._counted for name, part in node.agents.items()}

    @cached_property
    def _parts(self) -> dict[str, Any]:
        # Nodes that do not agree have parts of different points.
        if self.objective is None or not self._counted:
            return {}
        shares = [node._parts for node in self._counted]
        joined = (key for key, part in shares[0].items() if isinstance(part, dict | np.ndarray))
        parts = {key: reduce(_join, (share[key] for share in shares)) for key in joined}
        if "exact_here" in shares[0] and not self.absent:
            exact = all(share["exact_here"] for share in shares)
            parts["exact"] = exact if self.status == "solved" else None
            parts["losses_mw"] = sum(share["losses_mw_here"] for share in shares)
        return parts

    def __repr__(self) -> str:
        cost = f", objective={self.objective}" if self.status in ("solved", "feasible") else ""
        return f"ClusterSolution(status={self.status!r}{cost})"


def _join(some: Any, more: Any) -> Any:
    return some | more if isinstance(some, dict) else np.where(np.isnan(some), more, some)


class Cluster(Running[_native.Cluster]):
    """The nodes of a deployment, counted from 0, all in this process. Its methods are the faults.

    Use it in a `with` block. On `Sim`, times are virtual and pass only during a wait. Ctrl-C in a
    wait stops the nodes.
    """

    @property
    def now(self) -> float:
        """The seconds since the cluster started."""
        return self._native.now()

    def node_of(self, agent: str) -> int:
        """The node that hosts an agent."""
        with self._waiting():
            node = self._native.node_of(agent)
        return node

    def partition(self, node: int, /, *others: int) -> None:
        """Cuts these nodes off from the rest, both ways."""
        self._inflict("partition", [node, *others])

    def cut(self, sender: int, receiver: int) -> None:
        """Lets nothing pass one way. The way back stays as it is."""
        self._inflict("cut", [sender, receiver])

    def heal(self) -> None:
        """Ends every partition and cut."""
        self._inflict("heal", [])

    def set_loss(self, share: float) -> None:
        """Loses this share of what passes between nodes."""
        self._inflict("set_loss", [], number=share)

    def crash(self, node: int) -> None:
        """Kills a node without a farewell."""
        self._inflict("crash", [node])

    def restart(self, node: int) -> None:
        """Starts a node again from its disk. It raises `ValueError` if the node refuses to start.

        An owner whose lease has become shorter stays down until the earlier grants have run out.
        """
        self._inflict("restart", [node])

    def set_settings(self, node: int, **settings: Any) -> None:
        """From its next start, a node has these settings in place of the cluster's."""
        keys = _settings.keys(settings, "solver")
        with self._waiting():
            self._native.set_settings(whole("node", node), list(settings), keys)

    def fill_disk(self, node: int) -> None:
        """Has every write to a node's disk fail."""
        self._inflict("fill_disk", [node])

    def free_disk(self, node: int) -> None:
        """Makes room on a node's disk again."""
        self._inflict("free_disk", [node])

    def tear_disk(self, node: int) -> str | None:
        """Kills a node, and loses half of the file that it wrote last. Gives that file's name."""
        with self._waiting():
            name = self._native.tear_disk(whole("node", node))
        return name

    def copy_disk(self, node: int) -> None:
        """Makes a backup of a node's files."""
        self._inflict("copy_disk", [node])

    def restore_disk(self, node: int) -> None:
        """Kills a node, and replaces its files by those of its last backup."""
        self._inflict("restore_disk", [node])

    def trust_disk(self, node: int) -> None:
        """Vouches for the files of a node that was restored, as the file `trusted` does."""
        self._inflict("trust_disk", [node])

    def remove_file(self, node: int, name: str) -> None:
        """Deletes one of a node's files, as an operator does with a damaged `state` or `lease`."""
        with self._waiting():
            self._native.remove_file(whole("node", node), name)

    def set_lag(self, node: int, lag: Duration, most: Duration | None = None) -> None:
        """Has a node's equipment take `lag` to follow a set-point or, at times, `most`."""
        ends = duration("lag", lag), duration("most", lag if most is None else most)
        with self._waiting():
            self._native.set_lag(whole("node", node), *ends)

    def suspend(self, node: int, span: Duration) -> None:
        """On `Sim`, has a node sleep for `span`, with its timers standing still."""
        self._inflict("suspend", [node], time=duration("span", span))

    def drawn(self) -> dict[str, float]:
        """What the equipment does now, by `agent.variable`. It goes on while its node is down."""
        with self._waiting():
            values = self._native.drawn()
        return dict(values)

    def save_checkpoint(self, node: int) -> None:
        """Saves the point from which a node restarts, however stale that becomes."""
        self._inflict("save_checkpoint", [node])

    def lose_checkpoint(self, node: int) -> None:
        """Has a node's next restart begin from nothing."""
        self._inflict("lose_checkpoint", [node])

    def disconnect(self, node: int) -> None:
        """On `Sim`, breaks a node's connections."""
        self._inflict("disconnect", [node])

    def set_drift(self, node: int, drift: float) -> None:
        """On `Sim`, has a node's clock run faster by this share from its next start."""
        self._inflict("set_drift", [node], number=drift)

    def step_clock_ahead(self, node: int, by: Duration) -> None:
        """On `Sim`, moves a node's time of day and its timers ahead."""
        self._inflict("step_clock_ahead", [node], time=duration("by", by))

    def step_clock_back(self, node: int, by: Duration) -> None:
        """On `Sim`, sets a node's time of day back."""
        self._inflict("step_clock_back", [node], time=duration("by", by))

    def wait(self, timeout: Duration | None = 60) -> ClusterSolution:
        """Waits until the nodes share a verdict. After `timeout` the status is `limit_reached`."""
        return self._wait("verdict", deadline(timeout))

    def wait_for_all(self, timeout: Duration | None = 60) -> ClusterSolution:
        """As `wait`, but until all are back, so that no agent is absent from the verdict."""
        return self._wait("all", deadline(timeout))

    def run_for(self, span: Duration) -> ClusterSolution:
        """Lets `span` pass, and gives the `latest`."""
        return self._wait("time", duration("span", span))

    def run_until(self, kind: str, *, node: int | None = None, timeout: Duration = 60) -> bool:
        """Runs until an event of this kind, and says if one came. `Sim` stops at that instant."""
        if kind not in _EVENTS:
            raise ValueError(unknown("kind of event", kind, _EVENTS))
        node, limit = None if node is None else whole("node", node), duration("timeout", timeout)
        with self._waiting():
            came = self._native.run_until(kind, node, limit)
        return came

    def latest(self) -> ClusterSolution:
        """What the nodes have now."""
        return self._wait("now", None)

    def set_points(self) -> dict[str, SetPoint]:
        """The newest set-point of each agent whose node is up. Each counts as put out at once."""
        self._raise_any_error()
        return {point.agent: point for point in map(_records.set_point, self._native.set_points())}

    def stop(self) -> None:
        """Ends every node."""
        with self._waiting():
            self._native.stop()
        self._server.calls.close()

    def _inflict(
        self, verb: str, nodes: Iterable[int], *, number: float = 0, time: str | None = None
    ) -> None:
        numbered = [whole("node", node) for node in nodes]
        with self._waiting():
            self._native.inflict(verb, numbered, number, time)

    def _wait(self, goal: str, limit: str | None) -> ClusterSolution:
        with self._waiting():
            outcome = self._native.wait(goal, limit)
        return ClusterSolution(*outcome)
