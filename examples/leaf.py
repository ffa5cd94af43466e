"""A car in Python that shares a feeder with the Rust agents of examples/hub.rs.

It follows "Writing a leaf" in docs/wire.md, and needs `pip install msgpack`.

    cargo run --example hub &
    python3 examples/leaf.py [HOST:PORT]
"""

import json
import socket
import struct
import sys
import time
from typing import Any, BinaryIO

import msgpack  # type: ignore[import-untyped]

ME, OWNER, Q = 2, 0, 16
WISH, MOST = 7.0, 11.0  # The car draws x in [0, MOST] at a cost of (x - WISH)^2.
COMPLIANCE = 0.5  # Its term is g = x, which falls by 0.5 when the price rises by 1.
CONSTANTS = {"method": "auto", "q": Q, "leaf": True, "inequalities": [0]}

Map = dict[str, Any]


def minimise(price: float, share: float = 0.0, stiffness: float = 0.0) -> float:
    """The x that minimises cost + price*x + stiffness*(x - share)^2/2."""
    return min(max((2 * WISH - price + stiffness * share) / (2 + stiffness), 0.0), MOST)


class Leaf:
    """The state of the one link, from this side."""

    def __init__(self) -> None:
        self.state: Map = {"from": ME, "to": OWNER, "incarnation": time.time_ns() // 1000}
        self.state |= {"sequence": 0, "epoch": 0, "stamp": 0, "ack": [0, 0], "started": False}
        self.state |= {"rows": [], "terms": [0.0, 0.0, COMPLIANCE]}
        self.control: Map = {"revision": 1}
        self.introduced = 1  # The revision from which the constants are owed.
        self.acknowledged = 0
        self.newest, self.heard_stamp, self.updates = (0, 0), -1, 0
        self.candidate = 0.0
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
            self.check(message["control"])
        return self.update(message) or "control" in message

    def update(self, message: Map) -> bool:
        heard = message["stamp"]
        stamp = max(self.state["stamp"] + 1, heard)
        fresh = message["started"] and message["rows"] and heard != self.heard_stamp
        if not fresh or stamp > heard + Q:
            return False
        price, share = message["rows"]
        x = minimise(price, share, 1 / COMPLIANCE)
        terms = [x, price + (x - share) / COMPLIANCE, COMPLIANCE]
        self.state |= {"stamp": stamp, "started": True, "terms": terms}
        self.heard_stamp, self.updates = heard, self.updates + 1
        return True

    def check(self, control: Map) -> None:
        directive = control.get("directive", {})
        if "status" in directive.get("previous", {}):
            self.verdict = directive["previous"]
        elif "frozen" in control and self.control.get("directive") != {"round": directive["round"]}:
            price = control["frozen"][0]
            x = self.candidate = minimise(price)
            cost = (x - WISH) ** 2
            tally: Map = {"members": 1, "lowest": ME, "variables": 1, "updates": self.updates}
            tally |= {"cost": cost, "cost_size": cost, "turnover": abs(price * x), "extent": x}
            tally["fall"] = 0.0
            self.state["epoch"] = directive["round"][0]
            self.control = {"revision": self.control["revision"] + 1, "parent": True}
            self.control |= {"directive": {"round": directive["round"]}}
            self.control |= {"checked": [x, x], "tally": tally}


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

        hello = {"version": 1, "problem": "feeder", "from": "car", "to": "hub"}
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
    print(json.dumps({"status": status, "objective": objective, "x": leaf.candidate}))
    sys.exit(status != "solved")


if __name__ == "__main__":
    main(*sys.argv[1:2])
