"""Keyword arguments as the texts that the command's flags take, so that one parser reads both."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

from . import _native
from ._values import duration, names, shown, unknown

Keys: TypeAlias = dict[str, list[str]]

_FORMS = {key: (group, form) for key, group, form in _native.setting_forms() if key != "transport"}
# Infinity is their default.
_LIMITS = ("time_limit", "max_updates", "lease")
_HOMES = {
    "solver": "a setting of the run, so give it to solve, control or deploy",
    "simulation": "a setting of the simulated network, so give it to uzawa.Sim(...)",
    "network": "a setting of the network, so give it to uzawa.Tcp(...) or uzawa.Mqtt(...)",
}


def keys(settings: Mapping[str, Any], *groups: str) -> Keys:
    """The settings, which must be of these groups. None leaves one at its default."""
    given = {}
    for key, value in settings.items():
        if key in ("max_iter", "max_iters", "max_iterations"):
            raise TypeError(f'unknown setting "{key}"; did you mean "max_updates"?')
        if key not in _FORMS:
            raise TypeError(unknown("setting", key, _FORMS))
        group, form = _FORMS[key]
        if group not in groups:
            raise TypeError(f'"{key}" is {_HOMES[group]}')
        if value is None or (key in _LIMITS and value == math.inf):
            continue
        several = form.endswith("...") and isinstance(value, list)
        given[key] = [_text(key, form, one) for one in (value if several else [value])]
    return given


@contextmanager
def flags_as_keywords() -> Iterator[None]:
    """Errors name an option by the command's flag. Here that is a keyword."""
    try:
        yield
    except (ValueError, OSError) as error:
        flag = (
            r"(?<![\w-])--(out|nodes|place|hosts?|base-port|force|forget-lease|http|broker[a-z-]*)"
        )
        text = re.sub(flag, lambda found: found[1].replace("-", "_"), str(error))
        raise type(error)(text) from None


def _text(key: str, form: str, value: Any) -> str:
    form = form.removesuffix("...")
    if isinstance(value, str):
        return value
    if ":" in form:
        parts = zip(form.split(":"), _pair(key, form, value), strict=True)
        return ":".join(_text(key, *part) for part in parts)
    if form == "MIN..MAX" and isinstance(value, tuple | list):
        return "..".join(duration(key, end) for end in _pair(key, form, value))
    if form in ("TIME", "MIN..MAX"):
        return duration(key, value)
    if form in ("A", "A,B"):
        return ",".join(names(key, value))
    return str(value)


def _pair(key: str, form: str, value: Any) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{key}: {shown(value)} is not a pair, or a text of the form {form}")
    return value[0], value[1]
