"""The content of a problem file, as lists and dicts."""

import json
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from . import _native
from ._adapter import Row
from ._native import ModelError
from ._values import Array, shown

Document: TypeAlias = dict[str, Any]

SENSES = ("at_most", "at_least", "equals")


def encode(document: Mapping[str, Any]) -> str:
    """JSON, with NumPy's numbers as plain ones and infinite bounds as null."""
    try:
        try:
            return json.dumps(document, allow_nan=False, default=_plain, separators=(",", ":"))
        except (TypeError, ValueError):
            return json.dumps(_finite(document, "the problem"), separators=(",", ":"))
    except RecursionError:
        raise ModelError("the problem is nested too deeply, or holds itself") from None


def in_lines(document: Document) -> str:
    """JSON with a line for each agent and each constraint."""

    def part(value: Any) -> str:
        if not isinstance(value, list):
            return json.dumps(value)
        return "[\n" + ",\n".join(json.dumps(one, separators=(",", ":")) for one in value) + "\n]"

    return "{" + ", ".join(f'"{key}": {part(value)}' for key, value in document.items()) + "}"


def decode(content: bytes | str, *, toml: bool) -> Document:
    """The document in a text that the native reader has accepted."""
    text = content if isinstance(content, str) else content.decode(json.detect_encoding(content))
    text = text.removeprefix("\ufeff")
    document: Document = json.loads(_native.toml_to_json(text) if toml else text)
    document.setdefault("constraints", [])
    return document


def rows(document: Document) -> dict[str, Row]:
    return {
        constraint["name"]: Row(sense, sense != "equals" and constraint.get("guarded") is not False)
        for constraint in document["constraints"]
        for sense in SENSES
        if sense in constraint
    }


def pairs(links: Any) -> list[list[str]] | None:
    """The edges of a graph, by name. A node that is a number stands for that number as text."""
    if links is None:
        return None
    if getattr(links, "is_directed", bool)():
        raise ModelError("links: a link carries messages both ways, so give an undirected graph")
    try:
        edges = links.edges() if hasattr(links, "edges") else links
        return [[str(a), str(b)] for a, b in ([e] if isinstance(e, str) else e for e in edges)]
    except (TypeError, ValueError):
        raise ModelError(f"links: {shown(links)} is not a graph, nor pairs of names") from None


def with_links(document: Document, links: list[list[str]] | None) -> Document:
    rest = {key: value for key, value in document.items() if key != "links"}
    return rest if links is None else rest | {"links": links}


def store(document: Document, values: Mapping[str, Array]) -> None:
    """Puts in the values of parameters, by `agent.name`."""
    for agent in document["agents"]:
        own = agent.get("parameters") or {}
        for name, old in own.items():
            new = values.get(f"{agent['name']}.{name}")
            if new is not None:
                own[name] = new.tolist() if isinstance(old, list) else float(new[0])


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUO":
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError


def _finite(value: Any, place: str, key: object = None) -> Any:
    """A copy that JSON can hold, or an error that names the place of what it cannot."""
    if isinstance(value, float) and not math.isfinite(value):
        if (key, value) in (("min", -math.inf), ("max", math.inf)):
            return None
        raise ModelError(f"{place} is {value}; it must be a finite number")
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return {str(k): _finite(item, f"{place}[{k!r}]", k) for k, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item, f"{place}[{at}]") for at, item in enumerate(value)]
    try:
        plain = _plain(value)
    except TypeError:
        raise ModelError(f"{place} is {shown(value)}, which a problem file cannot hold") from None
    return _finite(plain, place, key)
