"""How far a solve has got."""

import sys
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The state of a solve. `residual` is its error as a multiple of the tolerance, once known."""

    seconds: float
    updates_per_agent: float
    residual: float | None

    def __str__(self) -> str:
        known = self.residual is not None
        state = f"residual {self.residual:.1e} (1 passes)" if known else "no check yet"
        return f"{self.seconds:.1f} s: {state}, {self.updates_per_agent:.0f} updates/agent"


class Line:
    """One line that is rewritten in place, in a notebook or on a terminal."""

    def __init__(self) -> None:
        self._display = _notebook_display()
        self._width = 0

    def show(self, state: object) -> None:
        text = str(state)
        if self._display is not None:
            self._display.update({"text/plain": text}, raw=True)
        elif sys.stderr is not None and sys.stderr.isatty():
            print("\r" + text.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = len(text)

    def end(self, text: str) -> None:
        """Leaves `text` standing. It is all that a log gets."""
        self.show(text)
        if self._display is None:
            print("" if self._width else text, file=sys.stderr, flush=True)


def _notebook_display() -> Any:
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return None
    return ipython.display.display({"text/plain": "starting"}, raw=True, display_id=True)
