"""What lies in CVXPY's expression trees, including what its own lists leave out."""

from collections import ChainMap
from collections.abc import Iterable, Iterator
from typing import Any

import cvxpy as cp
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities.canonical import Canonical

# Older versions do not list its threshold, but they do compile that as a parameter.
_HUBER = type(cp.huber(0))


def inside_out(whole: Any) -> Iterator[Any]:
    """Each part of an expression, a constraint or a problem once, after the parts within it."""
    seen, open_parts = {id(whole)}, [(whole, _parts(whole.args))]
    while open_parts:
        part = next(open_parts[-1][1], None)
        if part is None:
            yield open_parts.pop()[0]
        elif id(part) not in seen:
            seen.add(id(part))
            open_parts.append((part, _parts(part.args)))


def replaced(whole: Any, replacements: dict[int, Any]) -> Any:
    """A tree with parts replaced, by their `id()`. Only what holds one of them is copied."""
    new = ChainMap({}, replacements)

    def fetch(item: Any) -> Any:
        return list(map(fetch, item)) if isinstance(item, list) else new.get(id(item), item)

    for part in inside_out(whole) if replacements else ():
        if id(part) not in new and any(id(each) in new for each in _parts(part.args)):
            new[id(part)] = part.copy(fetch(list(part.args)), replacements)
    return fetch(whole)


def free_variables(whole: Any) -> list[Any]:
    """The variables, without those that a `partial_optimize` has optimised over."""
    free: dict[int, dict[int, Any]] = {}
    parts = list(inside_out(whole))
    if not any(isinstance(part, PartialProblem) for part in parts):
        return list(whole.variables())
    for part in parts:
        found = {part.id: part} if isinstance(part, cp.Variable) else {}
        for argument in _parts(part.args):
            found |= free[id(argument)]
        if isinstance(part, PartialProblem):
            found = {leaf.id: leaf for leaf in part.dont_opt_vars if leaf.id in found}
        free[id(part)] = found
    return [leaf for leaf in whole.variables() if leaf.id in free[id(whole)]]


def all_parameters(whole: Any) -> list[Any]:
    """The parameters, with those that CVXPY does not list."""
    inner = [part for part in inside_out(whole) if isinstance(part, cp.Parameter)]
    return distinct([*whole.parameters(), *inner, *unlisted_settings(whole)])


def unlisted_settings(whole: Any) -> list[Any]:
    """The parameters that set up an atom or a cone which does not list them, as an exponent may.

    CVXPY reads their values as it compiles, and its DPP rules do not see them.
    """
    found = []
    for part in inside_out(whole):
        if type(part).parameters is Canonical.parameters and not isinstance(part, _HUBER):
            # Older versions leave the function of a perspective out of its data.
            for setting in _parts([part.get_data(), getattr(part, "f", None)]):
                found += all_parameters(setting)
    return distinct(found)


def distinct(leaves: Iterable[Any]) -> list[Any]:
    return list({leaf.id: leaf for leaf in leaves}.values())


def _parts(arguments: Iterable[Any]) -> Iterator[Any]:
    for argument in arguments:
        if isinstance(argument, list):
            yield from _parts(argument)
        elif isinstance(argument, Canonical):
            yield argument
