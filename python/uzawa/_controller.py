"""A run that follows changing data."""

from . import _native, _records
from ._records import SetPoint
from ._running import Running
from ._solution import Solution
from ._values import Duration, deadline, duration


class Controller(Running[_native.Run]):
    """A run that goes quiet at a verdict, and solves again whenever its data changes.

    Use it in a `with` block. On `Sim`, times are virtual and pass only during a wait. Ctrl-C in a
    wait stops the run.
    """

    @property
    def running(self) -> bool:
        """Whether the run has yet to end."""
        return self._native.is_running()

    def wait(self, timeout: Duration | None = None) -> Solution:
        """The verdict on the data as it stands. After `timeout` it is `limit_reached`, and runs on."""
        return self._wait("verdict", deadline(timeout))

    def wait_for_all(self, timeout: Duration | None = None) -> Solution:
        """As `wait`, for a verdict from which no silent agent is absent."""
        return self._wait("all", deadline(timeout))

    def run_for(self, span: Duration) -> Solution:
        """Lets `span` pass, and gives the `latest`."""
        return self._wait("time", duration("span", span))

    def latest(self) -> Solution:
        """The verdict if there is one, and else the newest checked point."""
        solution = self._native.latest()
        self._raise_any_error()
        return Solution(solution)

    def set_points(self) -> dict[str, SetPoint]:
        """The newest set-point of each agent here. Give equipment these, and never a solution."""
        self._raise_any_error()
        points = self._native.set_points()
        made = (_records.set_point(text, (self._server.calls, mark)) for text, mark in points)
        return {point.agent: point for point in made}

    def confirm(self, set_point: SetPoint) -> None:
        """Says that equipment has this one of `set_points()`. What it gave up may go to others.

        With `on_set_point`, the return of that function says so, and this is not needed.
        """
        receipt = set_point._receipt if isinstance(set_point, SetPoint) else None
        if receipt is None or receipt[0] is not self._server.calls:
            raise ValueError("confirm takes one of the values of this controller's set_points()")
        self._native.confirm(receipt[1])

    def stop(self) -> Solution:
        """Ends the run, and closes its transport."""
        with self._waiting():
            solution = self._native.stop()
        self._server.calls.close()
        return Solution(solution)

    def _wait(self, goal: str, limit: str | None) -> Solution:
        with self._waiting():
            solution = self._native.wait(goal, limit, None, None)
        return Solution(solution)
