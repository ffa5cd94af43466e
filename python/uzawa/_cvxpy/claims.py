"""Which agent each element of the user's variables and parameters belongs to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .._native import ModelError
from .assemble import Assembly
from .forms import Ints, columns
from .leaves import Leaves, selection
from .partition import NOBODY
from .wording import listing, quote


@dataclass(frozen=True)
class Claim:
    """Elements of a variable or a parameter that an agent was given outright."""

    agent: int
    leaf: Any
    elements: Ints


def read_claims(agent: int, name: str, owned: Any) -> list[Claim]:
    is_one = isinstance(owned, (cp.Expression, str)) or not isinstance(owned, Iterable)
    claims = []
    for item in [owned] if is_one else owned:
        found = (item.leaf, item.elements) if isinstance(item, Claim) else selection(item)
        if found is None:
            raise ModelError(
                f'agent "{name}": {quote(item)} is not a Variable, a Parameter or a slice of one,'
                " such as X[0]; list only those"
            )
        claims.append(Claim(agent, found[0], found[1].ravel()))
    return claims


def claimed(leaves: Leaves, claims: Sequence[Claim], names: Sequence[str]) -> Ints:
    """The agent that claims each element, or `NOBODY`."""
    agents = np.full(leaves.size, NOBODY, dtype=np.int64)
    for claim in claims:
        if claim.leaf in leaves:
            elements = leaves.span(claim.leaf).start + claim.elements
            _give(agents, elements, claim.agent, leaves, names)
    return agents


def agents_of_columns(assembly: Assembly, claims: Sequence[Claim], names: Sequence[str]) -> Ints:
    """An element is of the agent that claims it, or whose own problem uses it.

    A variable that only one agent's problem mentions is wholly that agent's.
    """
    variables = assembly.variables
    agents = claimed(variables, claims, names)
    mentions: dict[int, list[int]] = {}
    for piece, used in zip(assembly.pieces, _used(assembly)):
        if piece.source.agent is not None:
            _give(agents, used, piece.source.agent, variables, names)
            for variable in piece.source.variables:
                mentions.setdefault(variable.id, []).append(piece.source.agent)
    for variable in variables.leaves:
        if len(mentions.get(variable.id, [])) == 1:
            elements = agents[variables.span(variable)]
            elements[elements == NOBODY] = mentions[variable.id][0]
    stored = np.zeros(variables.size, dtype=bool)
    for placement in assembly.placements:
        stored[placement.columns[placement.columns < variables.size]] = True
    for orphan in np.flatnonzero(stored & (agents == NOBODY))[:1]:
        raise ModelError(
            f"the variable {variables.describe(int(orphan))} belongs to no agent; list it for one,"
            " in `agents` or in the `owns` of `add_agent`"
        )
    agents[~stored] = NOBODY
    return agents


def _give(agents: Ints, elements: Ints, agent: int, leaves: Leaves, names: Sequence[str]) -> None:
    taken = elements[(agents[elements] != NOBODY) & (agents[elements] != agent)]
    if taken.size:
        element = int(taken.min())
        is_variable = isinstance(leaves.leaves[leaves.places(element)], cp.Variable)
        advice = (
            "move a constraint on several agents to `add_constraint`, or give each a variable of"
            " its own and couple them with an equality"
            if is_variable
            else "list it for one at most, since any agent that uses it gets a copy"
        )
        both = listing([names[agents[element]], names[agent]])
        raise ModelError(f"{leaves.describe(element)} belongs to both {both}; {advice}")
    agents[elements] = agent


def _used(assembly: Assembly) -> list[Ints]:
    """The user's columns in each piece, apart from those that only an attribute bounds."""
    program = assembly.program
    used = [columns(cost.forms()) for cost in program.costs]
    for row in program.rows:
        found = columns(row.function.forms())
        if row.origin.stated is not None or len(found) > 1:
            used[row.origin.piece].extend(found)
    for cone in program.cones:
        used[cone.origin.piece].extend(columns(cone.arguments))
    arrays = (np.array(each, dtype=np.int64) for each in used)
    return [array[array < program.first_hidden] for array in arrays]
