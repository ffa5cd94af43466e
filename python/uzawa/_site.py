"""The folders that `split` wrote: nodes that run them, and nodes that come and go."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from . import _native, _settings
from ._calls import Server
from ._records import SetPoint
from ._running import Running
from ._values import Duration, PathLike, deadline, duration, parameter, port


class Node(Running[_native.Node]):
    """Runs a node's folder in this process, as `uzawa node FOLDER --control` does.

    `on_set_point` passes each set-point on to the equipment, and it counts once that has returned.
    It is called on another thread. `http` is a port on loopback for the live page. `settings`, of
    the solver and the network, override the folder's.

    `ocpp` is where its chargers connect: a port on loopback, or "IP:PORT". Any other address than
    loopback needs `ocpp_passwords`, a file with a line `ID:PASSWORD` for each charger. `ocpp_tls`
    has the files of a certificate and its key.

    An owner whose lease was longer in its last run first waits for the earlier grants to run out,
    unless you vouch with `forget_lease` that they have. Use it in a `with` block.
    """

    def __init__(
        self,
        folder: PathLike,
        on_set_point: Callable[[SetPoint], object],
        *,
        shift: bool = False,
        forget_lease: bool = False,
        http: int | None = None,
        ocpp: int | str | None = None,
        ocpp_passwords: PathLike | None = None,
        ocpp_tls: tuple[PathLike, PathLike] | None = None,
        **settings: Any,
    ) -> None:
        if not callable(on_set_point):
            raise TypeError("on_set_point must be a function that takes a set-point")
        server, keys = Server(on_set_point), _settings.keys(settings, "solver", "network")
        options = bool(shift), bool(forget_lease), port("http", http)
        if ocpp is not None and not isinstance(ocpp, str):
            ocpp = f"127.0.0.1:{port('ocpp', ocpp)}"
        chargers = ocpp, ocpp_passwords, ocpp_tls

        def start() -> _native.Node:
            with _settings.flags_as_keywords():
                return _native.Node.start(folder, keys, server.calls, options, chargers)

        super().__init__(server, start, {}, {})

    @property
    def running(self) -> bool:
        """Whether it has neither been stopped nor ended by itself."""
        return self._native.is_running()

    def drawn(self, values: Mapping[str, float]) -> None:
        """Says what equipment really takes, by `agent.variable`. What it leaves goes to others."""
        with self._waiting():
            self._native.drawn([(name, float(value)) for name, value in values.items()])

    def wait(self, timeout: Duration | None = None) -> dict[str, Any]:
        """The verdict, with the keys of `uzawa node --json`. After `timeout` it is `limit_reached`."""
        with self._waiting():
            text = self._native.wait(deadline(timeout))
        result: dict[str, Any] = json.loads(text)
        return result

    def stop(self) -> None:
        """Ends the run, saves its checkpoint and frees its folder."""
        with self._waiting():
            self._native.stop()
        self._server.calls.close()


def enrol(site: PathLike, file: PathLike, *, host: str | None = None) -> Path:
    """Adds a node to a site that may be running, as `uzawa enrol` does, and gives its folder.

    `file` has the newcomer's own agents, and its terms in the site's constraints. With `host` it
    listens there, and otherwise it only dials.
    """
    with _settings.flags_as_keywords():
        return Path(_native.enrol(site, file, host))


def replace(
    site: PathLike,
    name: str,
    values: Mapping[str, ArrayLike] | None = None,
    *,
    host: str | None = None,
) -> Path:
    """Writes a new folder for an owner that has died, as `uzawa replace` does, and gives it.

    `values` has the present value of each parameter on which its limits depend, by `agent.name`.
    With `host` it listens there, and otherwise where the old node did.
    """
    numbers = [(key, parameter(key, value).tobytes()) for key, value in (values or {}).items()]
    with _settings.flags_as_keywords():
        return Path(_native.replace(site, name, numbers, host))


def revoke(site: PathLike, name: str, *, timeout: Duration = 15, force: bool = False) -> None:
    """Takes a node's allowances back and refuses it from then on, as `uzawa revoke` does.

    If they are not back within `timeout`, it stays a member and this raises `OSError`. With `force`
    it is revoked all the same: you vouch that its equipment is off.
    """
    with _settings.flags_as_keywords():
        _native.revoke(site, name, duration("timeout", timeout), bool(force))
