"""Agents and couplings that are written in CVXPY."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.constraints.constraint import Constraint

from .. import Cluster, Controller, Model, ModelError, Oracle, Solution, Transport
from .._document import pairs, with_links
from .._values import Duration, PathLike, duration
from . import alike, translation
from .claims import Claim, read_claims
from .compiled import SHARED, Compiled, SharedCurve
from .document import plain, with_readings
from .forms import Floats
from .landing import land
from .piece import Piece
from .program import Stated
from .source import Source
from .wording import listing, quote

AnyConstraint = TypeVar("AnyConstraint")


class _Built(NamedTuple):
    compiled: Compiled
    model: Model
    inputs: Floats
    """The values that the model's parameters have."""


class Network:
    """Agents that each have a CVXPY problem, and the constraints that couple them.

    The network's cost is the sum of what its agents minimise, less the sum of what they maximise.
    """

    def __init__(self) -> None:
        self._agents: dict[str, int] = {}
        self._claims: list[Claim] = []
        self._sources: list[Source] = []
        self._couplings: dict[str, Stated] = {}
        self._coupling_names: dict[Any, str] = {}
        self._in_problems: dict[Any, Stated] = {}
        self._coupling_source: Source | None = None
        self._pieces: dict[Source, Piece] = {}
        self._oracles: dict[str, Oracle] = {}
        self._readings: list[tuple[Any, dict[str, Any]]] = []
        self._links: list[list[str]] | None = None
        self._built: _Built | None = None
        self._start: tuple[object, Solution] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy compiles again, and has no last solution to start from."""
        return vars(self) | {"_pieces": {}, "_built": None, "_start": None}

    @classmethod
    def from_problem(cls, problem: Any, agents: Mapping[str, Any]) -> "Network":
        """Divides a problem among agents, which each list their variables or slices of them.

        Each cost and constraint goes to the agent whose variables it uses, and the rest are
        couplings. An agent may list parameters too, as in `add_agent`.
        """
        if not isinstance(agents, Mapping) or not agents:
            raise ModelError(
                'give each agent its variables, as in agents={"car": [car], "heater": [heater]}'
            )
        network = cls()
        for name, owned in agents.items():
            network.add_agent(name, owns=owned)
        network._add_source(_source(problem, None, None))
        return network

    def add_agent(self, name: str, problem: Any = None, *, owns: Any = ()) -> None:
        """Adds an agent with the cost and the local constraints of a `cvxpy.Problem`.

        The problem's variables are the agent's. `owns` lists any others, or slices of them, and
        parameters that appear only in couplings. An agent with no problem can own a coupling.
        """
        _check_name("an agent", name, {**self._agents, **self._oracles})
        agent = len(self._agents)
        claims = read_claims(agent, name, owns)
        if problem is not None:
            self._add_source(_source(problem, agent, name))
        self._agents[name] = agent
        self._claims += claims
        self._built = None

    def add_constraint(
        self,
        name: str,
        constraint: AnyConstraint,
        *,
        owner: str | None = None,
        owners: Sequence[str] | None = None,
        guarded: Any = None,
        fallback: Mapping[str, Any] | None = None,
        margin: Any = None,
    ) -> AnyConstraint:
        """Couples agents by an equality or a convex inequality, and returns that constraint.

        `owner` is the agent that keeps its price and its right side. With several `owners`, a
        controller goes on when one of them dies. A controller keeps a `guarded` inequality at every
        instant. That is the default, unless others are marked and it shares no variable with them.
        `fallback` gives an agent's allowance once its lease has run out, and `margin` is kept free.
        Each of those three is one value, or an array with one for each row.
        A constraint that is in one of the network's problems only takes this name and these options.
        """
        _check_name("a constraint", name, self._couplings)
        place = f'constraint "{name}"'
        if not isinstance(constraint, (Equality, Inequality, NonNeg, NonPos, Zero)):
            raise ModelError(
                f"{place}: {quote(constraint)} is not one CVXPY constraint that is written with"
                " ==, <= or >=; add each by itself, and put a cone in an agent's own problem"
            )
        stated = Stated(constraint, name, is_coupling=True)
        Source(cp.Problem(cp.Minimize(0), [constraint]), [stated]).check()
        if (earlier := self._coupling_names.get(constraint)) is not None:
            raise ModelError(f'{place}: it has been added already, as "{earlier}"')
        if owner is not None:
            stated.owner = self._agent(owner, f"{place}, `owner`")
        if owners is not None:
            if owner is not None or isinstance(owners, str) or not owners:
                raise ModelError(f"{place}: give either an `owner`, or `owners` as a list of names")
            stated.owner, *stated.other_owners = (
                self._agent(name, f"{place}, `owners`") for name in owners
            )
        if guarded is not None:
            stated.guarded = _by_row(guarded, bool, constraint, f"{place}, `guarded`")
        if margin is not None:
            stated.margin = _by_row(margin, float, constraint, f"{place}, `margin`")
        is_marked = np.any(stated.guarded) if guarded is not None else fallback is not None
        if (is_marked or stated.other_owners) and isinstance(constraint, (Equality, Zero)):
            raise ModelError(f"{place}: an equality cannot be guarded; state it as an inequality")
        if fallback is not None and not (isinstance(fallback, Mapping) and is_marked):
            raise ModelError(
                f"{place}: `fallback` is a dict of values by agent, for a coupling that is guarded"
            )
        where = f"{place}, `fallback`"
        for agent, values in (fallback or {}).items():
            stated.fallbacks[self._agent(agent, where)] = _by_row(values, float, constraint, where)
        if (known := self._in_problems.get(constraint)) is not None:
            vars(known).update(vars(stated))
        self._couplings[name] = stated
        self._coupling_names[constraint] = name
        self._coupling_source = self._built = None
        return constraint

    def add_cost(self, cost: Any) -> None:
        """Adds a convex cost in the variables of any agents, such as one on their total load."""
        if not isinstance(cost, cp.Expression) or not cost.is_scalar():
            raise ModelError(f"{quote(cost)} is not a scalar CVXPY expression, as a cost must be")
        self._add_source(_source(cp.Problem(cp.Minimize(cost)), None, None))
        self._built = None

    def set_links(self, links: Any) -> None:
        """As `Model.set_links`: says who may talk to whom."""
        self._links, self._built, self._start = pairs(links), None, None

    def add_reading(self, parameter: Any, *, max_age: Duration, when_stale: float) -> None:
        """Says that a scalar Parameter is measured, as a meter's value is.

        In a controller it starts at `when_stale`. Each value that is set holds for `max_age`, and
        then it returns to `when_stale`, unless that would only add room in the guarded limits.
        A solve takes its `value`, or else `when_stale`.
        """
        if not isinstance(parameter, cp.Parameter) or parameter.size != 1:
            raise ModelError(f"{quote(parameter)} is not a scalar Parameter, as a reading must be")
        reading = {"max_age": duration("max_age", max_age), "when_stale": float(when_stale)}
        if parameter.value is None:
            parameter.value = np.full(parameter.shape, when_stale)
        self._readings.append((parameter, reading))
        self._built = None

    def add_oracle(self, name: str, oracle: Oracle) -> None:
        """Adds an agent that is written in Python, with terms in couplings that it names."""
        _check_name("an agent", name, {**self._agents, **self._oracles})
        self._oracles[name] = oracle
        self._built = self._start = None

    def check_oracle(self, name: str, **options: Any) -> None:
        """As `Model.check_oracle`."""
        self._current().model.check_oracle(name, **options)

    def solve(
        self,
        transport: Transport | None = None,
        *,
        warm_start: bool | Solution | None = True,
        **options: Any,
    ) -> Solution:
        """As `Model.solve`, at the parameters' present values. If solved, it sets values and duals.

        It starts from the last solution, or from the one given, unless `warm_start` is false.
        """
        compiled, model, inputs = self._current()
        if warm_start is True:
            shape, last = self._start or (None, None)
            warm_start = last if shape == compiled.shape else None
        solution = model.solve(transport, warm_start=warm_start or None, **options)
        status = land(compiled, solution, inputs)
        if status is not None and solution.status in ("solved", "limit_reached"):
            self._start = compiled.shape, solution
        return solution

    def control(self, transport: Transport | None = None, **options: Any) -> Controller:
        """As `Model.control`. The controller's `set` takes Parameters as well as names."""
        compiled, model = self._unmeasured()
        controller = model.control(transport, **options)
        controller._by_name = partial(translation.by_name, compiled)
        return controller

    def deploy(self, transport: Transport | None = None, **options: Any) -> Cluster:
        """As `Model.deploy`. The cluster's `set` takes Parameters as well as names."""
        compiled, model = self._unmeasured()
        cluster = model.deploy(transport, **options)
        cluster._by_name = partial(translation.by_name, compiled)
        return cluster

    def export(self, path: PathLike) -> None:
        """As `Model.export`: writes a problem file, in which the parameters can still change."""
        compiled, model, _ = self._current()
        translation.refuse_frozen(compiled)
        model.export(path)

    def split(self, out: PathLike, **options: Any) -> list[Path]:
        """As `Model.split`: writes folders that `uzawa node` runs with no Python."""
        compiled, model, _ = self._current()
        translation.refuse_frozen(compiled)
        return model.split(out, **options)

    def by_name(self, values: Mapping[Any, Any]) -> dict[str, Any]:
        """New values of Parameters, by the `agent.name` of each copy, as a node takes them."""
        return translation.by_name(self._latest(), values)

    def value(self, item: Any, named: Mapping[str, float]) -> Floats:
        """A variable, a slice of one or a coupling, in its own shape, from numbers by name.

        Those are a set-point's `values`, `fallback` or `allowances`, or a solution's `variables`
        or `prices`.
        """
        if not isinstance(named, Mapping):
            raise TypeError(
                f"{quote(named)} is not numbers by name, such as a set-point's `values`"
            )
        if isinstance(item, Constraint) and item in self._coupling_names:
            return translation.value_of_coupling(self._coupling_names[item], item, named)
        return translation.value_of_variable(self._latest(), item, named)

    def _add_source(self, source: Source) -> None:
        for stated in source.stated:
            if (name := self._coupling_names.get(stated.constraint)) is not None:
                raise ModelError(
                    f'constraint "{stated.name}": it is the coupling "{name}" already; leave it out'
                    " of the agent's problem"
                )
        self._in_problems.update((stated.constraint, stated) for stated in source.stated)
        self._sources.append(source)

    def _latest(self) -> Compiled:
        """For names, which no value of a parameter changes. A callback's thread may ask."""
        return (self._built or self._current()).compiled

    def _unmeasured(self) -> tuple[Compiled, Model]:
        """The same with every reading stale, since the age of its `value` is not known."""
        compiled, model, inputs = self._current()
        for name, reading in self._named_readings(compiled).items():
            model.set(name, reading["when_stale"])
            self._built = _Built(compiled, model, np.full_like(inputs, np.nan))
        return compiled, model

    def _named_readings(self, compiled: Compiled) -> dict[str, dict[str, Any]]:
        return {
            name: reading
            for parameter, reading in self._readings
            for name in translation.by_name(compiled, {parameter: parameter.value})
        }

    def _current(self) -> _Built:
        """The network at the parameters' present values. Only what has changed is made again."""
        if self._built and all(piece.is_current() for piece in self._pieces.values()):
            compiled, model, held = self._built
            inputs = compiled.assembly.parameters.values()
            if compiled.fits(inputs):
                compiled.infinities.check(inputs)
                changes = compiled.changes(held, inputs)
                # If a value is refused, all are given again next time.
                self._built = _Built(compiled, model, np.full_like(inputs, np.nan))
                for name, values in changes.items():
                    model.set(name, values)
                self._built = _Built(compiled, model, inputs)
                return self._built
        self._built = None
        compiled = self._compile()
        readings = self._named_readings(compiled)
        model = Model.from_dict(with_links(with_readings(compiled.content, readings), self._links))
        for name in readings:
            model.set(name, plain(compiled.inputs[compiled.copies[name].inputs]))
        for name, oracle in self._oracles.items():
            model.add_oracle(name, oracle)
        self._built = _Built(compiled, model, compiled.inputs)
        return self._built

    def _compile(self) -> Compiled:
        if not self._agents:
            raise ModelError("the network has no agents; add them with `add_agent`")
        couplings = self._couplings.values()
        stated = [each for each in couplings if each.constraint not in self._in_problems]
        if stated and self._coupling_source is None:
            problem = cp.Problem(cp.Minimize(0), [each.constraint for each in stated])
            self._coupling_source = Source(problem, stated)
        kept = {source: piece for source, piece in self._pieces.items() if piece.is_current()}
        sources = [*self._sources, *filter(None, [self._coupling_source])]
        new = alike.pieces(source for source in sources if source not in kept)
        kept |= {piece.source: piece for piece in new}
        self._pieces = {source: kept.get(source) or Piece(source) for source in sources}
        while True:
            try:
                return Compiled(list(self._agents), self._claims, list(self._pieces.values()))
            except SharedCurve as found:
                found.source.fixed = [(each, SHARED) for each in found.parameters]
                self._pieces[found.source] = Piece(found.source)

    def _agent(self, name: str, place: str) -> int:
        if not isinstance(name, str) or name not in self._agents:
            known = listing(list(self._agents)) or "none"
            raise ModelError(
                f"{place}: there is no agent {name!r}; add it first. The network has {known}"
            )
        return self._agents[name]


def _check_name(kind: str, name: object, taken: Mapping[str, object]) -> None:
    if not isinstance(name, str) or not name:
        raise ModelError(f"the name of {kind} comes first and is text, not {quote(name)}")
    if name in taken:
        raise ModelError(f'there is {kind} "{name}" already; choose another name')


def _source(problem: Any, agent: int | None, name: str | None) -> Source:
    if not isinstance(problem, cp.Problem):
        place = "" if name is None else f'agent "{name}": '
        raise ModelError(
            f"{place}{quote(problem)} is not a problem; write"
            " cvxpy.Problem(cvxpy.Minimize(cost), constraints)"
        )
    stated: dict[int, Stated] = {}
    labels: set[str] = set()
    for number, constraint in enumerate(problem.constraints):
        label = getattr(constraint, "label", None)
        label = label if label and label not in labels else f"constraint{number}"
        labels.add(label)
        stated.setdefault(constraint.id, Stated(constraint, f"{name}.{label}" if name else label))
    source = Source(problem, list(stated.values()), agent, name)
    source.check()
    return source


def _by_row(values: Any, kind: type, constraint: Any, place: str) -> Any:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in ("b" if kind is bool else "iuf"):
            raise ValueError
        return np.broadcast_to(array.astype(kind), constraint.shape)
    except ValueError:
        one = "True or False" if kind is bool else "a number"
        raise ModelError(
            f"{place}: {quote(values)} is not {one}, nor an array of those with the constraint's"
            f" shape {constraint.shape}"
        ) from None
