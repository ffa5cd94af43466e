"""The names of variables and parameters in a problem file."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .._native import ModelError
from .assemble import Assembly
from .division import Division
from .forms import Ints


class Copy(NamedTuple):
    """What one agent holds of one of the user's parameters."""

    name: str
    parameter: Any
    inputs: Ints


class Names:
    """One agent's names, in which no variable and no parameter are alike."""

    def __init__(self) -> None:
        self.columns: dict[int, str] = {}
        self.inputs: dict[int, str] = {}
        self.copies: list[Copy] = []
        self._taken: set[str] = set()
        self._counts: dict[str, int] = defaultdict(int)

    def take(self, leaf: Any) -> str:
        """A free name for a leaf, or for a hidden vector if there is none."""
        stem = "aux" if leaf is None else "var" if isinstance(leaf, cp.Variable) else "param"
        # CVXPY's own names hold an id, which differs from run to run.
        if leaf is None or leaf.name() in ("", f"{stem}{leaf.id}"):
            wanted = f"{stem}{self._counts[stem]}"
            self._counts[stem] += 1
        else:
            wanted = leaf.name()
        name, repeat = wanted, 1
        while name in self._taken:
            repeat += 1
            name = f"{wanted}_{repeat}"
        self._taken.add(name)
        return name


def subscript(index: Iterable[int]) -> str:
    return "".join(f"[{each}]" for each in index)


def name_all(assembly: Assembly, division: Division, agents: Sequence[str]) -> Sequence[Names]:
    everyone = [Names() for _ in agents]
    first_hidden = assembly.program.first_hidden
    for agent, columns in division.columns.items():
        names, variables = everyone[agent], assembly.variables
        own = np.array([column for column in columns if column < first_hidden], dtype=np.int64)
        places = variables.places(own)
        for place in np.unique(places):
            leaf, elements = variables.leaves[place], own[places == place]
            stem, start = names.take(leaf), variables.span(leaf).start
            axes = np.unravel_index(elements - start, leaf.shape) if leaf.ndim else ()
            for column, *index in zip(elements.tolist(), *(axis.tolist() for axis in axes)):
                names.columns[column] = stem + subscript(index)
    _name_parameters(assembly, division, everyone)
    for agent, columns in division.columns.items():
        names, stems = everyone[agent], {}
        for column in columns:
            if column >= first_hidden:
                vector, place = assembly.program.hidden[column - first_hidden]
                if vector not in stems:
                    stems[vector] = names.take(None)
                names.columns[column] = f"{stems[vector]}[{place}]"
    _refuse_ambiguity(agents, everyone)
    return everyone


def _refuse_ambiguity(agents: Sequence[str], everyone: list[Names]) -> None:
    """A dot or a bracket in a user's name can make a formula mean something else."""
    own = [[*names.columns.values(), *names.inputs.values()] for names in everyone]
    full = Counter(f"{agent}.{name}" for agent, names in zip(agents, own) for name in names)
    for agent, names in zip(agents, own):
        for name in names:
            if name in full or full[f"{agent}.{name}"] > 1:
                raise ModelError(
                    f'agent "{agent}": the name "{name}" could also mean another variable or'
                    " parameter; choose one without dots and brackets"
                )


def _name_parameters(assembly: Assembly, division: Division, everyone: list[Names]) -> None:
    """Agents that use separate parts of a parameter each get their part. Others get all of it."""
    parameters = assembly.parameters
    parts: dict[int, dict[int, Ints]] = defaultdict(dict)
    for agent, inputs in division.inputs.items():
        used = np.array(sorted(inputs), dtype=np.int64)
        places = parameters.places(used)
        for place in np.unique(places).tolist():
            parts[place][agent] = used[places == place]
    for place, by_agent in sorted(parts.items()):
        leaf = parameters.leaves[place]
        every = np.concatenate(list(by_agent.values()))
        is_divided = len(by_agent) > 1 and np.unique(every).size == every.size
        whole = np.arange(leaf.size) + parameters.span(leaf).start
        for agent, part in by_agent.items():
            names, held = everyone[agent], part if is_divided else whole
            stem = names.take(leaf)
            names.copies.append(Copy(stem, leaf, held))
            for position, index in enumerate(held.tolist()):
                names.inputs[index] = stem if held.size == 1 else f"{stem}[{position}]"
