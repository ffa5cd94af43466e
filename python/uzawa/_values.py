"""Numbers, times and names as users give them."""

import difflib
import math
import numbers
import operator
import os
from collections.abc import Iterable
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._native import ModelError

Array: TypeAlias = NDArray[np.float64]
Duration: TypeAlias = float | timedelta | str
PathLike: TypeAlias = str | os.PathLike[str]


def floats(value: Any) -> Array:
    """`value` as doubles. Text, complex numbers and the like are refused, and not converted."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{shown(value)} is not made of real numbers")
    if np.ma.is_masked(value):
        raise ValueError("some of its numbers are masked")
    return array.astype(np.float64, copy=False)


def parameter(name: str, value: Any) -> Array:
    """The value of a parameter: a number, or a row of them."""
    try:
        array = floats(value)
    except ValueError as error:
        raise ModelError(f'parameter "{name}": {error}') from None
    if array.ndim > 1:
        raise ModelError(f'parameter "{name}" takes a flat array, not one of shape {array.shape}')
    return array


def unpack(data: bytearray) -> Array:
    return np.frombuffer(data, dtype=np.float64)


def duration(name: str, value: object) -> str:
    """Seconds, a `timedelta` or a text such as "50ms", as the native side reads it."""
    if isinstance(value, str):
        return value
    seconds = value.total_seconds() if isinstance(value, timedelta) else value
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real):
        raise TypeError(f'{name}: {shown(value)} is not seconds, a timedelta or a text like "50ms"')
    if not 0 <= float(seconds) < 1e10:
        raise ValueError(f"{name}: {shown(value)} is not a time from 0 to 1e10 seconds")
    return f"{round(float(seconds) * 1e9)}ns"


def deadline(value: Duration | None) -> str | None:
    """The `timeout` of a wait. None and infinity mean that there is none."""
    return None if value is None or value == math.inf else duration("timeout", value)


def whole(name: str, value: Any) -> int:
    """A count, or the number of a node or a step."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name}: {shown(value)} is not a whole number")
    if not 0 <= value < 2**63:
        raise ValueError(f"{name}: {value} is not from 0 to 2**63 - 1")
    return operator.index(value)


def names(what: str, value: Any) -> list[str]:
    """One name or several."""
    listed = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(name, str) and name for name in listed):
        raise TypeError(f"{what}: {shown(value)} is not a name or a list of names")
    return listed


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(name[:80].lower(), list(known), n=1)
    return f'unknown {kind} "{name[:80]}"' + (f'; did you mean "{nearest[0]}"?' if nearest else "")


def shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def port(name: str, value: int | None) -> int | None:
    number = None if value is None else whole(name, value)
    if number is not None and number > 65535:
        raise ValueError(f"{name}: {number} is no port")
    return number
