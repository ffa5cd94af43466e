"""What carries the messages of a run."""

import json
import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from . import _native, _settings
from ._values import Duration, PathLike, names, shown, unknown


class Transport:
    """What `Mailbox`, `Sim`, `Tcp` and `Mqtt` have in common. Each may serve any number of runs."""

    _keys: _settings.Keys
    # This process's place among several, in JSON.
    _place: str | None = None

    def __repr__(self) -> str:
        shown_keys = [key for key in self._keys if key != "transport" and "password" not in key]
        given = ", ".join(f"{key}={' '.join(self._keys[key])}" for key in shown_keys)
        return f"{type(self).__name__}({given})"


class Mailbox(Transport):
    """Memory, in real time. It is the fastest, and the default."""

    def __init__(self) -> None:
        self._keys = {}


class Sim(Transport):
    """A simulated network in virtual time. The same seed gives the same run.

    `faults` are settings such as `loss=0.3`, `delay=(0, 0.003)` or `crash=(1.0, "bus 3")`.
    `protocol` is what the nodes of a cluster speak over it.
    """

    def __init__(
        self, seed: int = 0, *, protocol: Literal["tcp", "mqtt"] = "tcp", **faults: Any
    ) -> None:
        if protocol not in ("tcp", "mqtt"):
            raise ValueError(f'protocol: {shown(protocol)} is neither "tcp" nor "mqtt"')
        self._protocol = protocol
        self._keys = _settings.keys({"seed": seed, **faults}, "simulation") | {"transport": ["sim"]}
        _native.check_settings(self._keys)


class Tcp(Transport):
    """TCP. With no `node`, every agent runs here and every message passes through loopback.

    Otherwise this process is `node`, and `nodes` gives the agents of every node. `addresses` has
    "host:port" for those that listen. `listen` is where to bind, if not at its own address. `keys`
    is this node's folder from `issue_keys`, without which TCP is in plain text.
    """

    def __init__(
        self,
        *,
        node: str | None = None,
        nodes: Mapping[str, Iterable[str]] | None = None,
        addresses: Mapping[str, str] | None = None,
        listen: str | None = None,
        keys: PathLike | None = None,
        plaintext: bool = False,
        network_timeout: Duration | None = None,
    ) -> None:
        if keys is not None and plaintext:
            raise ValueError("give `keys` or `plaintext`, and not both")
        given = {"plaintext": plaintext or None, "network_timeout": network_timeout}
        self._keys = _settings.keys(given, "network") | {"transport": ["tcp"]}
        self._place = _place(node, nodes, addresses or {}, listen, keys)
        _native.check_settings(self._keys)


class Mqtt(Transport):
    """MQTT through `broker`, such as "mqtts://host:8883/prefix". `node` and `nodes` are as in `Tcp`.

    `settings` are those of the broker, such as `broker_user`, `broker_ca` and `broker_rate`.
    """

    def __init__(
        self,
        broker: str,
        *,
        node: str | None = None,
        nodes: Mapping[str, Iterable[str]] | None = None,
        **settings: Any,
    ) -> None:
        self._keys = _settings.keys({"broker": broker, **settings}, "network")
        self._keys["transport"] = ["mqtt"]
        self._place = _place(node, nodes, {}, None, None)
        _native.check_settings(self._keys)


def issue_keys(out: PathLike, nodes: Iterable[str]) -> None:
    """Writes a folder `out/NAME` of TLS keys for each node. They trust each other and nobody else."""
    _native.issue_keys(out, names("nodes", nodes))


def chosen(transport: Transport | None) -> Transport:
    if transport is None:
        return Mailbox()
    if not isinstance(transport, Mailbox | Sim | Tcp | Mqtt):
        raise TypeError(f"{shown(transport)} is not a transport, such as uzawa.Sim(seed=7)")
    return transport


def _place(
    node: str | None,
    nodes: Mapping[str, Iterable[str]] | None,
    addresses: Mapping[str, str],
    listen: str | None,
    keys: PathLike | None,
) -> str | None:
    if node is None and nodes is None and not addresses and listen is None and keys is None:
        return None
    if node is None or not isinstance(nodes, Mapping):
        raise TypeError("one node of several needs `node`, and `nodes` with the agents of each")
    agents = {name: names(f"nodes[{name!r}]", own) for name, own in nodes.items()}
    for name in names("node", [node, *addresses]):
        if name not in agents:
            raise ValueError(unknown("node", name, names("nodes", agents)))
    for name, own in agents.items():
        if not own:
            raise ValueError(f'nodes: "{name}" has no agent')
    for address in [*addresses.values(), listen or ""]:
        if not isinstance(address, str):
            raise TypeError(f'{shown(address)} is not an address of the form "host:port"')
    folder = None if keys is None else os.path.abspath(keys)
    place = {"node": node, "nodes": agents, "addresses": dict(addresses), "listen": listen}
    return json.dumps(place | {"keys": folder})
