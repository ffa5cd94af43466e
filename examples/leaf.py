"""A battery in Python that shares a feeder with the Rust agents of examples/hub.rs.

It follows "Writing a leaf" in docs/wire.md, and needs `pip install msgpack`. Its model is in
examples/battery.py, and its term in the feeder's row of each hour is the power that it draws.

    cargo run --example hub &
    python3 examples/leaf.py [HOST:PORT]
"""

import json
import socket
import struct
import sys
import time
from typing import Any, BinaryIO

import battery
import msgpack  # type: ignore[import-untyped]

ME, OWNER, Q = 2, 0, 16
ROWS = range(battery.HOURS)
CONSTANTS = {"method": "auto", "q": Q, "leaf": True, "inequalities": list(ROWS)}
ZEROS = [0.0 for _ in ROWS]
ACCURACY = 1e-15  # The share of itself to which the model's solver gives a term.

Map = dict[str, Any]


def dot(a: list[float], b: list[float]) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))


def sizes(values: list[float]) -> list[float]:
    return [abs(value) for value in values]


def least(care: float, prices: list[float]) -> float:
    """The least value of care*cost + prices*terms."""
    x = battery.minimise(care, prices, ZEROS, ZEROS)
    return care * battery.cost(x) + dot(prices, x)


class Iteration:
    """The battery's part in the updates and the checks."""

    def __init__(self) -> None:
        self.tuning: Map = {}
        self.scales = [1.0 for _ in ROWS]
        self.x = self.candidate = self.reference = battery.minimise(0, ZEROS, ZEROS, self.scales)
        self.prices, self.shares, self.updates = ZEROS, self.x, 0

    def care(self) -> float:
        """The factor on the cost, which is ignored in the search for a conflict."""
        return 0.0 if self.tuning.get("leak") else 1.0

    def stiffness(self) -> list[float]:
        """1/c for each term."""
        return [self.tuning["weight"] * scale**2 for scale in self.scales]

    def update(self, rows: list[float]) -> list[float]:
        """Answers the owner's `rows`, and returns the `terms` to send."""
        self.prices = [(self.prices[t] + rows[2 * t]) / 2 for t in ROWS]
        self.shares = [(self.shares[t] + rows[2 * t + 1]) / 2 for t in ROWS]
        stiffness = self.stiffness()
        self.x = battery.minimise(self.care(), self.prices, self.shares, stiffness)
        self.updates += 1
        answered = [self.prices[t] + (self.x[t] - self.shares[t]) * stiffness[t] for t in ROWS]
        return [value for t in ROWS for value in (self.x[t], answered[t], 1 / stiffness[t])]

    def check(self, directive: Map, frozen: list[float]) -> Map:
        """The `checked` terms and the `tally` of one round."""
        tally: Map = {"members": 1, "lowest": ME, "variables": len(ROWS), "updates": self.updates}
        if directive["round"][2] == 0:
            return {"checked": [value for g in self.x for value in (g, 0.0)], "tally": tally}
        if self.tuning.get("shrink"):
            return {"checked": 2 * ZEROS, "tally": tally | {"ray": {}}}

        y, direction, stiffness = frozen[::2], frozen[1::2], self.stiffness()
        x = self.candidate = battery.minimise(self.care(), y, self.x, stiffness)
        cost, slopes = battery.cost(x), battery.TARIFF
        residuals = [(abs(x[t] - self.x[t]) + ACCURACY * abs(x[t])) * stiffness[t] for t in ROWS]
        reach = [max(abs(x[t]), directive["typical"] / self.scales[t]) for t in ROWS]
        tally |= {"cost": cost, "cost_size": abs(cost), "turnover": dot(sizes(y), sizes(x))}
        tally |= {"extent": dot(self.scales, sizes(x)), "stake": dot(slopes, sizes(x))}
        tally["gap"] = dot(residuals, reach)
        summands = [residuals[t] + slopes[t] + abs(y[t]) for t in ROWS]
        tally["imbalance"] = max(residuals[t] / (summands[t] or 1.0) for t in ROWS)
        tally["fall"] = cost + dot(y, x) - least(1, y)
        if directive["certify"]:
            tally["proof"] = dict.fromkeys(["exact", "far", "near"], least(0, direction))
        if directive["rebase"]:
            tally["dual"] = sum((self.x[t] - self.reference[t]) ** 2 * stiffness[t] for t in ROWS)
            self.reference = self.x
        return {"checked": [value for g in x for value in (g, abs(g))], "tally": tally}


class Leaf:
    """The state of the one link, from this side."""

    def __init__(self) -> None:
        self.iteration = Iteration()
        self.state: Map = {"from": ME, "to": OWNER, "incarnation": time.time_ns() // 1000}
        self.state |= {"sequence": 0, "epoch": 0, "stamp": 0, "ack": [0, 0], "started": False}
        self.state |= {"rows": [], "terms": [v for g in self.iteration.x for v in (g, 0.0, 0.0)]}
        self.control: Map = {"revision": 1}
        self.introduced = 1  # The revision from which the constants are owed.
        self.acknowledged = 0
        self.newest, self.heard_stamp = (0, 0), -1
        self.verdict: Map | None = None

    def message(self) -> Map:
        self.state["sequence"] += 1
        if self.acknowledged >= self.control["revision"]:
            return self.state
        constants = {"constants": CONSTANTS} if self.acknowledged < self.introduced else {}
        return self.state | {"control": self.control | constants}

    def receive(self, message: Map) -> bool:
        """Takes in a message, and returns whether an answer is due."""
        order = (message["incarnation"], message["sequence"])
        if order <= self.newest:
            return False
        if order[0] > self.newest[0]:
            self.introduced = self.control["revision"] + 1
            self.control, self.state["ack"] = {"revision": self.introduced}, [order[0], 0]
        self.newest = order
        if message["ack"][0] == self.state["incarnation"]:
            self.acknowledged = message["ack"][1]
        if "control" in message:
            self.state["ack"][1] = message["control"]["revision"]
            self.follow(message["control"])
        return self.update(message) or "control" in message

    def update(self, message: Map) -> bool:
        heard = message["stamp"]
        stamp = max(self.state["stamp"] + 1, heard)
        fresh = message["started"] and message["rows"] and heard != self.heard_stamp
        if not fresh or not self.iteration.tuning or stamp > heard + Q:
            return False
        terms = self.iteration.update(message["rows"])
        self.state |= {"stamp": stamp, "started": True, "terms": terms}
        self.heard_stamp = heard
        return True

    def follow(self, control: Map) -> None:
        directive = control.get("directive", {})
        if "status" in directive.get("previous", {}):
            self.verdict = directive["previous"]
            return
        self.iteration.scales = control.get("constants", {}).get("scales") or self.iteration.scales
        if "frozen" not in control or self.control.get("directive") == {
            "round": directive["round"]
        }:
            return
        if directive.get("afresh"):
            self.iteration.prices, self.iteration.shares = ZEROS, ZEROS
        self.iteration.tuning = directive.get("tuning", self.iteration.tuning)
        self.state["epoch"] = directive["round"][0]
        self.control = {"revision": self.control["revision"] + 1, "parent": True}
        self.control |= {"directive": {"round": directive["round"]}}
        self.control |= self.iteration.check(directive, control["frozen"])


def read(stream: BinaryIO) -> Map:
    head = stream.read(4)
    if len(head) < 4 or (length := struct.unpack(">I", head)[0]) > 1 << 20:
        sys.exit("the hub closed the connection, or sent no frame")
    frame: Map = msgpack.unpackb(stream.read(length))
    if "bye" in frame:
        sys.exit(f"the hub said goodbye: {frame['bye']!r}")
    return frame


def connect(address: str) -> socket.socket:
    host, port = address.rsplit(":", 1)
    for _ in range(600):
        try:
            return socket.create_connection((host, int(port)), timeout=30)
        except ConnectionRefusedError:
            time.sleep(0.1)
    sys.exit(f"nobody listens at {address}")


def main(address: str = "127.0.0.1:7400") -> None:
    leaf = Leaf()
    with connect(address) as link, link.makefile("rb") as stream:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def send(kind: str, value: object) -> None:
            body = msgpack.packb({kind: value})
            link.sendall(struct.pack(">I", len(body)) + body)

        hello = {"version": 1, "problem": "feeder", "from": "battery", "to": "hub"}
        send("hello", hello | {"session": time.time_ns()})
        read(stream)
        send("message", leaf.message())
        while leaf.verdict is None:
            frame = read(stream)
            if "mark" in frame:
                send("ack", frame["mark"])
            elif "ack" in frame or ("message" in frame and leaf.receive(frame["message"])):
                send("message", leaf.message())
        send("bye", {"code": "done", "reason": ""})
        while link.recv(4096):  # Closing with bytes unread could lose the last message.
            pass
    status, objective = leaf.verdict["status"], leaf.verdict["objective"]
    print(json.dumps({"status": status, "objective": objective, "x": leaf.iteration.candidate}))
    sys.exit(status != "solved")


if __name__ == "__main__":
    main(*sys.argv[1:2])
