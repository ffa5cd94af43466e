"""The `uzawa` command."""

import signal
import sys

from . import _native


def main() -> int:
    # The command handles signals itself, starting from what a new process has.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["uzawa", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
