"""What can be done with any problem, whether it is a model or a grid."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from . import _native, _settings
from ._adapter import Adapter, Layout, Row
from ._calls import Server
from ._cluster import Cluster
from ._controller import Controller
from ._iterates import recorded
from ._native import ModelError
from ._progress import Line, Progress
from ._records import SetPoint
from ._rule import MakeRule, is_synchronous
from ._solution import Solution
from ._transports import Sim, Transport, chosen
from ._values import Array, PathLike, names, parameter, port, shown, unpack, whole

_RECORDED = 10_000_000


@dataclass(frozen=True)
class Plan:
    """What the native side starts a run from."""

    problem: _native.Problem
    oracles: str
    keys: _settings.Keys
    calls: _native.Calls
    controls: bool
    puts_out: bool
    rule: bool | None
    record: int


@dataclass(frozen=True)
class Split:
    """How the native side divides a problem among folders."""

    name: str
    nodes: int
    place: list[tuple[str, int]]
    hosts: list[str]
    base_port: int | None
    force: bool


class Problem:
    def __init__(self, name: str) -> None:
        self._name = name
        self._oracles: dict[str, Adapter] = {}

    def _built(self) -> _native.Problem:
        raise NotImplementedError

    def _rows(self) -> Mapping[str, Row]:
        """The constraints in which an oracle may have a term."""
        return {}

    @property
    def parameters(self) -> dict[str, float | Array]:
        """A copy of every parameter, by `agent.name`. One with a single value is a number."""
        arrays = ((name, unpack(values)) for name, values in self._built().parameters())
        return {name: float(array[0]) if len(array) == 1 else array for name, array in arrays}

    def set(self, name: str, value: ArrayLike) -> None:
        """Gives the parameter `agent.name`, or its element `agent.name[k]`, a new value.

        Whether the values suit the problem together is checked when it is next used.
        """
        self._built().set(name, parameter(name, value).tobytes())

    def solve(
        self,
        transport: Transport | None = None,
        *,
        warm_start: Solution | None = None,
        progress: bool | Callable[[Progress], object] | None = None,
        rule: MakeRule | None = None,
        record: bool | int = False,
        **settings: Any,
    ) -> Solution:
        """Runs the agents to their verdict. How the run ended is the solution's `status`.

        `progress=True` shows a line that updates in place, and a function is called ten times a
        second. `settings` go by their usual keys, such as `tolerance=1e-6` or `time_limit="30s"`.
        `rule` takes the place of the method. `record=True` keeps the solution's `iterates`, up to
        ten million numbers, and a number sets another limit.
        Ctrl-C stops the run, and raises `KeyboardInterrupt`.
        """
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise TypeError(f"progress: {shown(progress)} is not True, False or a function")
        transport, server, began = chosen(transport), Server(None, rule), time.monotonic()
        most = _RECORDED * record if isinstance(record, bool) else whole("record", record)
        plan = replace(self._plan(server, transport, settings, controls=False), record=most)
        earlier = _start(warm_start)
        line = Line() if progress is True else None
        show = progress if callable(progress) else line.show if line else None
        run, ending = None, "stopped"

        def tick() -> None:
            if run is not None and show is not None:
                (updates, residual), seconds = run.progress(), time.monotonic() - began
                show(Progress(seconds=seconds, updates_per_agent=updates, residual=residual))

        try:
            run = _native.Run.start(plan, transport._place, earlier, server.answer, None)
            solution = Solution(run.wait("verdict", None, server.answer, tick))
            solution._iterates = recorded(run) if most else None
            work = f"{solution.updates_per_agent:.0f} updates/agent"
            ending = f"{time.monotonic() - began:.1f} s: {solution.status}, {work}"
            return solution
        finally:
            server.calls.close()
            if run is not None:
                run.stop()
            if line is not None:
                line.end(ending)

    def control(
        self,
        transport: Transport | None = None,
        *,
        on_set_point: Callable[[SetPoint], object] | None = None,
        warm_start: Solution | None = None,
        lease_file: PathLike | None = None,
        rule: MakeRule | None = None,
        **settings: Any,
    ) -> Controller:
        """Starts a controller, which keeps guarded limits at every instant.

        `on_set_point` passes each set-point on to the equipment. It is called on another thread,
        and the agents wait for it. Without it, poll `set_points` and `confirm` each one.

        An owner of limits with holders in other processes needs a `lease_file`, in which it records
        its lease. After a restart with a shorter one, it first waits for earlier grants to run out.
        """
        transport, server, earlier = (
            chosen(transport),
            Server(on_set_point, rule),
            _start(warm_start),
        )
        plan, place = self._plan(server, transport, settings, controls=True), transport._place
        return Controller(
            server,
            lambda: _native.Run.start(plan, place, earlier, None, lease_file),
            *self._replaceable(),
        )

    def deploy(
        self,
        transport: Transport | None = None,
        *,
        nodes: int,
        place: Mapping[str, int] | None = None,
        control: bool = True,
        folders: bool = False,
        confirm: bool = False,
        on_set_point: Callable[[SetPoint], object] | None = None,
        rule: MakeRule | None = None,
        **settings: Any,
    ) -> Cluster:
        """Spreads the agents over `nodes` in this process, for a test to break.

        `place` puts agents on nodes of your choice. Each node is a controller, or with
        `control=False` a solve that ends at its verdict.

        With `folders`, each node keeps its parameters on its simulated disk, as `uzawa node` does.
        With `confirm`, a set-point counts only once the equipment has followed it.
        """
        if folders:
            self._refuse_oracles()
        transport, server = chosen(transport), Server(on_set_point, rule)
        is_real = not isinstance(transport, Sim)
        if transport._place or (is_real and transport._keys.keys() - {"transport", "broker"}):
            raise ValueError(
                "a cluster wires its own nodes, so give it Tcp() or Mqtt(broker) alone"
            )
        if on_set_point is not None and not control:
            raise ValueError("on_set_point: only controllers have set-points")
        plan, count = self._plan(server, transport, settings, control), whole("nodes", nodes)
        placed = [(name, whole("place", node)) for name, node in (place or {}).items()]
        broker = isinstance(transport, Sim) and transport._protocol == "mqtt"
        return Cluster(
            server,
            lambda: _native.Cluster.start(
                plan, count, placed, broker, (bool(folders), bool(confirm))
            ),
            *self._replaceable(),
        )

    def split(
        self,
        out: PathLike,
        *,
        nodes: int,
        place: Mapping[str, int] | None = None,
        hosts: Sequence[str] | None = None,
        base_port: int | None = None,
        force: bool = False,
        **settings: Any,
    ) -> list[Path]:
        """Writes a folder for each node, as `uzawa split` does, and gives their paths.

        They hold the parameters' present values, and `uzawa node` runs them with no Python.
        `settings` are those of the solver and the network, such as `lease` or `broker`.
        """
        self._refuse_oracles()
        layout = Split(
            self._name,
            whole("nodes", nodes),
            [(name, whole("place", node)) for name, node in (place or {}).items()],
            [one for host in names("hosts", hosts or []) for one in host.split(",")],
            port("base_port", base_port),
            bool(force),
        )
        built, keys = self._built(), _settings.keys(settings, "solver", "network")
        built.validate()
        with _settings.flags_as_keywords():
            built.split(out, layout, keys)
        return [Path(out, f"node-{node}") for node in range(nodes)]

    def _replaceable(self) -> tuple[dict[str, Layout], dict[str, Row]]:
        """What a new oracle must have in common with the old, and the constraints by name."""
        layouts = {name: adapter.layout for name, adapter in self._oracles.items()}
        return layouts, dict(self._rows() if layouts else {})

    def _refuse_oracles(self) -> None:
        for name in self._oracles:
            raise ModelError(f'agent "{name}" is written in Python, so it cannot go into a file')

    def _plan(
        self, server: Server, transport: Transport, settings: Mapping[str, Any], controls: bool
    ) -> Plan:
        keys = _settings.keys(settings, "solver") | transport._keys
        oracles = server.declare(self._present_oracles())
        puts_out = server.on_set_point is not None
        rule = None if server.rule is None else is_synchronous(server.rule)
        if rule is not None and "method" in keys:
            raise ValueError("give a `method` or a `rule`, and not both")
        return Plan(self._built(), oracles, keys, server.calls, controls, puts_out, rule, 0)

    def _present_oracles(self) -> list[Adapter]:
        """The oracles as they declare themselves now, which may have changed since the last run."""
        present = [Adapter(name, old.oracle, self._rows()) for name, old in self._oracles.items()]
        self._oracles = {adapter.name: adapter for adapter in present}
        return present


def _start(earlier: Solution | None) -> _native.Solution | None:
    if earlier is not None and not isinstance(earlier, Solution):
        raise TypeError(f"warm_start: {shown(earlier)} is not a uzawa.Solution")
    return None if earlier is None else earlier._native
