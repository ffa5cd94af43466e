"""What controllers, clusters and nodes have in common: they run on while the caller does not wait."""

import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike

from . import _native, _records
from ._adapter import Adapter, Layout, Row
from ._calls import Server
from ._oracle import Oracle
from ._records import Event, Limit
from ._values import parameter, shown, unknown, whole

Native = TypeVar("Native", _native.Run, _native.Cluster, _native.Node)
Own = TypeVar("Own", bound="Running[Any]")


class Running(ABC, Generic[Native]):
    def __init__(
        self,
        server: Server,
        start: Callable[[], Native],
        oracles: dict[str, Layout],
        rows: Mapping[str, Row],
    ) -> None:
        self._server: Server = server
        self._oracles: dict[str, Layout] = oracles
        self._rows: Mapping[str, Row] = rows
        self._error_was_raised: bool = False
        # A network of CVXPY models puts in a function that knows its Parameters.
        self._by_name: Callable[[Mapping[Any, Any]], Mapping[str, ArrayLike]] = dict
        server.serve_in_background()
        try:
            self._native: Native = start()
        except BaseException:
            server.calls.close()
            if server.error is None:
                raise
        if server.error is not None and not hasattr(self, "_native"):
            raise server.error
        server.on_error(self._native.abandon)
        # This also runs as the interpreter exits.
        weakref.finalize(self, _abandon, self._native.abandon, server.thread)

    def set(
        self,
        values: Mapping[Any, ArrayLike] | None = None,
        *,
        oracles: Mapping[str, Oracle] | None = None,
        step: int | None = None,
        shift: int = 0,
    ) -> None:
        """Gives parameters new `values`, by `agent.name`, and agents new `oracles` of the same shape.

        If one is refused, none is taken. With a `step`, a verdict counts only once every node has
        that step. `shift` moves plans that many places along the horizon, as a warm start. The
        problem that the run was started from stays as it is.
        """
        if values is not None and not hasattr(values, "items"):
            raise TypeError(f'{shown(values)} is not a mapping, such as {{"car.wish": 10}}')
        pairs = () if values is None else self._by_name(values).items()
        numbers = [(name, parameter(name, value).tobytes()) for name, value in pairs]
        step, shift = None if step is None else whole("step", step), whole("shift", shift)
        for name in oracles or {}:
            if name not in self._oracles:
                raise ValueError(unknown("oracle", name, self._oracles))
        adapters = [Adapter(name, oracle, self._rows) for name, oracle in (oracles or {}).items()]
        for new in adapters:
            if new.layout != self._oracles[new.name]:
                cause = "its variables and constraints must be those of the one that it replaces"
                raise _native.ModelError(f'oracle "{new.name}": {cause}')
        with self._waiting():
            self._native.change((numbers, self._server.declare(adapters), step, shift))

    def limits(self) -> dict[str, Limit]:
        """The guarded constraints that are owned here, by name."""
        self._raise_any_error()
        return {limit.name: limit for limit in map(_records.limit, self._native.limits())}

    def events(self) -> list[Event]:
        """What has happened since this was last called: up to 4,096 events, other than checks."""
        return [_records.event(*record) for record in self._native.events()]

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        """Surrounds a native call that waits for the agents."""
        if threading.current_thread() is self._server.thread:
            raise RuntimeError(
                "a callback or an oracle cannot change the run or wait for it, since the run is "
                "waiting for that call to return"
            )
        self._raise_any_error()
        try:
            yield
        except Exception:
            # What Python raised is the cause of whatever the run makes of it.
            if self._server.error is None:
                raise
        except BaseException:
            self._native.abandon()
            raise
        self._raise_any_error()

    def _raise_any_error(self) -> None:
        if self._server.error is not None:
            self._error_was_raised = True
            raise self._server.error

    @abstractmethod
    def stop(self) -> object:
        """Ends the run."""

    def __enter__(self: Own) -> Own:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        """Ends a `with` block. An error that the caller has had is not raised again."""
        if self._error_was_raised or (error is not None and self._server.error is not None):
            self._native.abandon()
        else:
            self.stop()


def _abandon(abandon: Callable[[], None], thread: threading.Thread | None) -> None:
    abandon()
    if thread is not None and thread is not threading.current_thread():
        thread.join(timeout=1)
