"""Compiles problems that differ only in their numbers once, with parameters for those numbers."""

from collections.abc import Hashable, Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from .._native import ModelError
from .piece import Piece
from .program import Stated
from .source import Source
from .trees import inside_out, replaced

# All that there is to know of these is in their arguments.
_PLAIN = (Equality, Inequality, NonNeg, Zero, cp.Minimize, cp.Maximize, cp.Problem)
# Other attributes of an atom are compared, so that none is overlooked that CVXPY may add.
_NO_SETTINGS = {"args", "id", "_id", "_label"}
# A larger constant would compile more slowly as a parameter than many times as it is.
_LARGEST = 1000


class _Unique(Exception):
    """A problem has a part that cannot be compared with another's."""


class _Member(NamedTuple):
    source: Source
    leaves: list[Any]
    """Its variables, parameters and constants, in the same order as those of any that is alike."""


def pieces(sources: Iterable[Source]) -> Iterator[Piece]:
    """The pieces of those sources that can share a compilation with others."""
    groups: dict[Hashable, list[_Member]] = {}
    for source in sources:
        if source.agent is not None and not source.fixed:
            try:
                structure, leaves = _structure(source)
            except _Unique:
                continue
            groups.setdefault(structure, []).append(_Member(source, leaves))
    for members in groups.values():
        if len(members) > 1:
            yield from _from_template(members)


def _from_template(members: list[_Member]) -> Iterator[Piece]:
    first, stand_ins = members[0], {}
    for place, leaf in enumerate(first.leaves):
        if isinstance(leaf, cp.Constant):
            values = np.array([member.leaves[place].value for member in members])
            if np.any(values != values[0]):
                sign = {"nonneg": True} if values.min() >= 0 else {"nonpos": values.max() <= 0}
                stand_ins[place] = cp.Parameter(leaf.shape, value=values[0], **sign)
    replacements = {id(first.leaves[place]): each for place, each in stand_ins.items()}
    try:
        problem = replaced(first.source.problem, replacements)
        template = Source(problem, [Stated(each, "") for each in problem.constraints])
        if template.curved_parameters() or not problem.is_dcp(dpp=True):
            return
        piece = Piece(template)
    except (ModelError, ValueError):
        # Each is compiled by itself, and any error then names its agent.
        return
    if piece.frozen:
        return
    own = enumerate(stand_ins.get(place, leaf) for place, leaf in enumerate(first.leaves))
    places = {leaf.id: place for place, leaf in own if not isinstance(leaf, cp.Constant)}
    for source, leaves in members:
        yield piece.for_source(source, {key: leaves[place] for key, place in places.items()})


def _structure(source: Source) -> tuple[Hashable, list[Any]]:
    """All of a problem but its constants' values and which leaves it has, and then those leaves."""
    if len(source.stated) != len(source.problem.constraints):
        raise _Unique
    places: dict[int, int] = {}
    structure, leaves = [], []
    for part in inside_out(source.problem):
        places[id(part)] = len(places)
        if isinstance(part, (cp.Variable, cp.Parameter)):
            given = [each for each in part.attributes.items() if each[1] is not False]
            settings = part.shape, _comparable(given)
            leaves.append(part)
        elif isinstance(part, cp.Constant) and _is_plain(part.value):
            settings = part.shape, None
            leaves.append(part)
        else:
            settings = _settings(part), tuple(places[id(each)] for each in _arguments(part))
        structure.append((type(part), settings))
    return tuple(structure), leaves


def _arguments(part: Any) -> list[Any]:
    return [part.objective, *part.constraints] if isinstance(part, cp.Problem) else part.args


def _settings(part: Any) -> Hashable:
    if type(part) in _PLAIN:
        return None
    if isinstance(part, cp.Constant):
        return _comparable(part.value)
    # Whether the matrix of a `quad_form` must be restated depends on its parameters' values.
    if not isinstance(part, Atom) or (isinstance(part, QuadForm) and part.args[1].parameters()):
        raise _Unique
    settings = vars(part).items()
    return _comparable(
        [each for each in settings if each[0] not in _NO_SETTINGS and "__cache__" not in each[0]]
    )


def _is_plain(value: Any) -> bool:
    is_dense = isinstance(value, (np.ndarray, np.floating, float))
    return is_dense and np.size(value) <= _LARGEST and bool(np.isfinite(value).all())


def _comparable(value: Any) -> Hashable:
    if value is None or isinstance(value, (int, float, str, Fraction, np.number, np.bool_)):
        return type(value), value
    if isinstance(value, (tuple, list)):
        return type(value), tuple(map(_comparable, value))
    if isinstance(value, slice):
        return slice, _comparable([value.start, value.stop, value.step])
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, cp.Constant):
        return cp.Constant, _comparable(value.value)
    raise _Unique
