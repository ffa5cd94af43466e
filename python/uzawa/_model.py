"""A problem in the terms of a problem file, with any oracles that are written in Python."""

import copy
import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _document, _native
from ._adapter import Adapter, Row
from ._calls import Server
from ._document import Document
from ._native import ModelError
from ._oracle import Flaw, Oracle
from ._problem import Problem
from ._values import Duration, PathLike, duration, parameter, shown, unknown, unpack, whole


class Model(Problem):
    """Agents, their costs and the constraints that they share. `Model()` has none yet."""

    def __init__(self) -> None:
        super().__init__("model")
        # The native model has the parameters' present values, and is rebuilt if it is stale.
        self._native: _native.Problem | None = None
        self._is_stale = False
        # The text is parsed here only to be changed or exported.
        self._text: bytes | str = '{"agents": []}'
        self._parsed: Document | None = None
        self._known_rows: dict[str, Row] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy builds its own native model, at the parameters' present values."""
        return vars(self) | {"_parsed": copy.deepcopy(self._present_document()), "_native": None}

    @classmethod
    def read(cls, path: PathLike) -> "Model":
        """Reads a problem file, whose name ends in .toml or .json."""
        if Path(path).suffix.lower() == ".m":
            raise ModelError(f"{os.fspath(path)}: read a MATPOWER case with uzawa.Grid")
        model = cls()
        model._native, model._name = _native.Problem.read(path), os.fspath(path)
        model._text = Path(path).read_bytes()
        return model

    @classmethod
    def from_json(cls, text: str) -> "Model":
        """Reads the text of a problem file in JSON."""
        model = cls()
        model._native, model._text = _native.Problem.from_json(text, True), text
        return model

    @classmethod
    def from_dict(cls, problem: Mapping[str, Any]) -> "Model":
        """Takes the content of a problem file as dicts and lists. NumPy's arrays are lists too."""
        model, text = cls(), _document.encode(problem)
        model._native, model._text = _native.Problem.from_json(text, False), text
        return model

    def add_constraint(
        self,
        name: str,
        *,
        owner: str,
        at_most: ArrayLike | None = None,
        at_least: ArrayLike | None = None,
        equals: ArrayLike | None = None,
        guarded: bool | None = None,
        margin: float = 0.0,
    ) -> None:
        """Adds a shared constraint for oracles to have terms in. An array adds `name[0]` and so on.

        `owner` is the agent that keeps its price. If it is new, it is added with no variables. The
        right side becomes the parameter `owner.name`. An inequality keeps `margin` of it free.
        A controller guards it unless `guarded` is false, or is left out and true for another.
        """
        sides = zip(_document.SENSES, (at_most, at_least, equals), strict=True)
        given = [(sense, side) for sense, side in sides if side is not None]
        _check_name("constraint", name)
        _check_name("agent", owner)
        if len(given) != 1:
            raise ModelError(f'constraint "{name}" needs one of at_most, at_least and equals')
        sense, right = given[0][0], parameter(f"{owner}.{name}", given[0][1])
        series = [f"{name}[{k}]" for k in range(right.size)] if right.ndim else [name]
        document, rows = self._document(), self._rows()
        agent = next((agent for agent in document["agents"] if agent["name"] == owner), None)
        cause = None
        if any(one in rows for one in [name, *series]):
            cause = "is defined twice; names must differ"
        elif owner in self._oracles:
            cause = f'cannot be owned by the oracle "{owner}"; name a new agent as its owner'
        elif agent is not None and name in (agent.get("parameters") or {}):
            cause = f'needs the parameter "{owner}.{name}", which exists; choose another name'
        elif not right.size or not (np.abs(right) <= 1e100).all():
            cause = "needs a right side of numbers between -1e100 and 1e100"
        elif guarded and sense == "equals":
            cause = "is an equality, and only an inequality can be guarded"
        elif not 0 <= margin <= 1e100 or (margin and sense == "equals"):
            cause = "cannot have this margin; an inequality can have one between 0 and 1e100"
        if cause is not None:
            raise ModelError(f'constraint "{name}" {cause}')

        if agent is None:
            document["agents"].append(agent := {"name": owner})
        agent["parameters"] = (agent.get("parameters") or {}) | {name: right.tolist()}
        for one in series:
            constraint: Document = {"name": one, "owner": owner, "terms": []}
            if guarded is not None:
                constraint["guarded"] = bool(guarded)
            if margin:
                constraint["margin"] = float(margin)
            document["constraints"].append(constraint | {sense: {"parameter": one}})
            rows[one] = Row(sense, sense != "equals" and guarded is not False)
        self._is_stale = True

    def set_legal(
        self,
        variable: str,
        *,
        semicontinuous: bool = False,
        step: float | None = None,
        levels: ArrayLike | None = None,
        min_on: Duration | None = None,
        min_off: Duration | None = None,
    ) -> None:
        """Lets the variable `agent.name` take only some values, as these keys of a problem file do.

        They replace any that it had. A solve then ends as `feasible`, unless it proves its legal
        point optimal.
        """
        changed = copy.deepcopy(self._present_document())
        known = {
            f"{agent['name']}.{own['name']}": own
            for agent in changed["agents"]
            for own in agent.get("variables") or []
        }
        if variable not in known:
            raise ModelError(unknown("variable", variable, known))
        times = {"min_on": min_on, "min_off": min_off}
        known[variable] |= {"semicontinuous": semicontinuous, "step": step, "levels": levels}
        known[variable] |= {k: None if t is None else duration(k, t) for k, t in times.items()}
        text = _document.encode(changed)
        self._native = _native.Problem.from_json(text, False)
        self._parsed, self._is_stale = json.loads(text), False

    def set_links(self, links: Any) -> None:
        """Says who may talk to whom: a NetworkX graph of the agents' names, or pairs of names.

        Messages then pass only along these links. `None` takes them away.
        """
        document = self._present_document()
        changed = _document.with_links(document, _document.pairs(links))
        self._native = _native.Problem.from_json(json.dumps(changed), False)
        self._parsed, self._is_stale = changed, False

    def add_oracle(self, name: str, oracle: Oracle) -> None:
        """Adds an agent that is written in Python. Its constraints must be in the model already."""
        _check_name("agent", name)
        if name in self._oracles or any(a["name"] == name for a in self._document()["agents"]):
            raise ModelError(f'agent "{name}" is defined twice; names must differ')
        self._oracles[name] = Adapter(name, oracle, self._rows())

    def check_oracle(
        self,
        name: str,
        *,
        prices: float = 1.0,
        variables: float = 1.0,
        samples: int = 200,
        seed: int = 0,
        tolerance: float = 1e-8,
    ) -> None:
        """Calls an oracle at random, and raises a `Flaw` if it breaks its contract.

        `prices` and `variables` are typical sizes. `tolerance` is the relative error that is put
        down to rounding or to an iterative solver. A pass is evidence, and not proof.
        """
        if name not in self._oracles:
            raise ValueError(unknown("oracle", name, self._oracles))
        sizes = {"prices": prices, "variables": variables, "tolerance": tolerance}
        for key, size in sizes.items():
            if not 0 < size < math.inf:
                raise ValueError(f"{key}: {size} is not a positive number")
        server = Server()
        oracle = server.declare(one for one in self._present_oracles() if one.name == name)
        draws = whole("samples", samples), whole("seed", seed)
        flaw = self._built().check_oracle(
            server.answer, oracle, draws, (prices, variables, tolerance)
        )
        if flaw is not None:
            raise Flaw(f'oracle "{name}": {flaw}')

    def export(self, path: PathLike) -> None:
        """Writes a problem file in JSON, with the parameters' present values."""
        if Path(path).suffix.lower() != ".json":
            raise ValueError(f"{os.fspath(path)}: a model is exported to a name that ends in .json")
        self._refuse_oracles()
        self._built().validate()
        text = _document.in_lines(self._present_document())
        # Nothing is written that could not be read again.
        _native.Problem.from_json(text, False)
        Path(path).write_text(text + "\n", encoding="utf-8")

    def _document(self) -> Document:
        if self._parsed is None:
            self._parsed = _document.decode(self._text, toml=self._name.lower().endswith(".toml"))
        return self._parsed

    def _present_document(self) -> Document:
        values = [] if self._native is None else self._native.parameters()
        _document.store(self._document(), {name: unpack(value) for name, value in values})
        return self._document()

    def _rows(self) -> dict[str, Row]:
        if self._known_rows is None:
            self._known_rows = _document.rows(self._document())
        return self._known_rows

    def _present_oracles(self) -> list[Adapter]:
        adapters = super()._present_oracles()
        if adapters:
            self._share(name for adapter in adapters for name in adapter.constraints)
        return adapters

    def _share(self, names: Iterable[str]) -> None:
        """A constraint within one agent is local, unless it says that others may join it."""
        joined = set(names)
        for constraint in self._document()["constraints"]:
            if constraint["name"] in joined and not constraint.get("shared"):
                constraint["shared"] = self._is_stale = True

    def _built(self) -> _native.Problem:
        if self._native is None or self._is_stale:
            if not self._document()["agents"]:
                raise ModelError("the model has no constraints; add one with add_constraint")
            text = json.dumps(self._present_document())
            self._native, self._is_stale = _native.Problem.from_json(text, False), False
        return self._native

    def __repr__(self) -> str:
        return f"<uzawa.Model {self._name!r}>"


def _check_name(kind: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"{shown(name)} is not a name for the {kind}")
