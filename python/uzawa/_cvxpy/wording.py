"""The user's expressions, as they appear in errors."""

from collections.abc import Sequence
from typing import Any

_LONGEST = 160


def quote(expression: Any) -> str:
    """An expression or a constraint on one line, without its middle if it is long."""
    text = " ".join(str(expression).split())
    if len(text) > _LONGEST:
        text = f"{text[: _LONGEST // 2]} ... {text[-_LONGEST // 2 :]}"
    return f"`{text}`"


def listing(names: Sequence[str]) -> str:
    quoted = [f'"{name}"' for name in names[:4]]
    if len(names) > 4:
        quoted.append(f"{len(names) - 4} more")
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))
