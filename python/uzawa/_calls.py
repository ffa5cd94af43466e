"""Answers what a run asks of Python: the calls of its oracles and its rule, and its set-points."""

import json
import threading
from collections.abc import Callable, Iterable, Sequence

from . import _native, _records
from ._adapter import Adapter, Reply
from ._records import SetPoint
from ._rule import AgentView, MakeRule


class Server:
    """The Python side of one run. A solve is served by its caller, and a controller by a thread."""

    def __init__(
        self, on_set_point: Callable[[SetPoint], object] | None = None, rule: MakeRule | None = None
    ) -> None:
        if rule is not None and not callable(rule):
            raise TypeError("rule must be a class or a function that makes a rule for an agent")
        if on_set_point is not None and not callable(on_set_point):
            raise TypeError("on_set_point must be a function that takes a set-point")
        self.calls = _native.Calls()
        self.on_set_point = on_set_point
        self.rule = rule
        self._views: dict[str, AgentView] = {}
        self.error: BaseException | None = None
        self.thread: threading.Thread | None = None
        self._adapters: dict[str, Adapter] = {}
        self._stop: Callable[[], None] | None = None
        self._lock = threading.Lock()

    def declare(self, adapters: Iterable[Adapter]) -> str:
        """Takes calls for these oracles from now on, and gives their declarations."""
        new = {adapter.key: adapter for adapter in adapters}
        self._adapters.update(new)
        return json.dumps([adapter.declaration for adapter in new.values()])

    def answer(self, method: str, subject: str, arrays: Sequence[bytearray]) -> Reply:
        if method == "forget":
            self._adapters.pop(subject, None)
        elif method == "drop":
            self._views.pop(subject, None)
        elif method == "update" and self.rule is not None:
            if subject not in self._views:
                self._views[subject] = AgentView(subject, self.rule)
            return self._views[subject]._update(arrays, self._ask)
        elif method != "set_point":
            return self._adapters[subject].call(method, arrays)
        elif self.on_set_point is not None:
            self.on_set_point(_records.set_point(subject))
        return None

    def _ask(self, question: bytes) -> list[bytearray]:
        return self.calls.ask(question, self._answer_or_keep)

    def serve_in_background(self) -> None:
        self.thread = threading.Thread(target=self._serve, name="uzawa-calls", daemon=True)
        self.thread.start()

    def on_error(self, stop: Callable[[], None]) -> None:
        """Has `stop` called once a call has raised, which may have happened already."""
        with self._lock:
            self._stop = stop
            if self.error is not None:
                stop()

    def _serve(self) -> None:
        try:
            self.calls.serve(self._answer_or_keep)
        except BaseException as error:
            with self._lock:
                self.error = error
                if self._stop is not None:
                    self._stop()

    def _answer_or_keep(self, method: str, subject: str, arrays: Sequence[bytearray]) -> Reply:
        # The error must be on record before the run can see the call fail.
        try:
            return self.answer(method, subject, arrays)
        except BaseException as error:
            self.error = error
            raise
