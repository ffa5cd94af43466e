"""Replays the problems of CVXPY's own tests through `method="uzawa"`, and counts the outcomes.

It ends with status 1 if any answer is wrong, any refusal is wrong, or anything crashes.
"""

import argparse
import contextlib
import json
import multiprocessing
import pickle
import re
import sys
import time
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import cvxpy as cp
from cvxpy.lin_ops import lin_utils
from judging import CRASHED, FAULTS, OUTCOMES, REFUSED, RIGHT, Result, divisions, judge
from recording import Recording, record

GRACE = 120.0
"""The seconds that compiling and Clarabel may take, before a solve counts as hung."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", nargs="*", help="files such as test_examples.py; all by default")
    parser.add_argument(
        "--folder",
        type=Path,
        default=Path(__file__).resolve().parents[2] / "target" / "cvxpy_replay",
        help="where the recorded problems and results.jsonl are kept",
    )
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for each solve")
    parser.add_argument("--only", default="", help="a regular expression for the problems' names")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    recording = _recording(options.folder, options.tests)
    # New variables must not take the ids of the recorded ones.
    lin_utils.ID_COUNTER.count = 10**9

    worker, counts = _Worker(options.time_limit), Counter[tuple[str, str, str]]()
    with (options.folder / "results.jsonl").open("w", buffering=1) as log:
        for name, stored in recording.cases.items():
            if not re.search(options.only, name):
                continue
            case = pickle.loads(stored)
            for division in divisions(case.problem):
                began = time.monotonic()
                results = worker.judge(stored, division, len(case.solves))
                for solve, result in enumerate(results):
                    counts[result.outcome, result.kind, division] += 1
                    seconds, began = round(time.monotonic() - began, 2), time.monotonic()
                    place = {"name": name, "agents": division, "solve": solve, "seconds": seconds}
                    print(json.dumps(place | result._asdict()), file=log)
                    if result.outcome not in (RIGHT, REFUSED):
                        print(f"{name} ({division}): {result.outcome}: {result.detail}", flush=True)
    print(f"\nCVXPY {cp.__version__}; {len(recording.unstored)} problems could not be stored\n")
    print(_table(counts))
    sys.exit(not counts or any(outcome in FAULTS for outcome, _, _ in counts))


def _recording(folder: Path, tests: list[str]) -> Recording:
    """The problems of these tests, which are run only the first time."""
    path = folder / f"{'-'.join([cp.__version__, *tests])}.pickle"
    if not path.exists():
        # The tests run in another process, so that whatever they patch stays there.
        with multiprocessing.get_context("fork").Pool(1) as pool:
            path.write_bytes(pickle.dumps(pool.apply(record, (tests,))))
    recording: Recording = pickle.loads(path.read_bytes())
    return recording


class _Worker:
    """Judges cases in another process, so that a crash or a hang costs only one case."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._start()

    def judge(self, stored: bytes, division: str, solves: int) -> Iterator[Result]:
        self._pipe.send((stored, division))
        try:
            for _ in range(solves):
                if not self._pipe.poll(self._seconds + GRACE):
                    raise TimeoutError
                yield self._pipe.recv()
        except (EOFError, OSError) as error:
            self._process.kill()
            self._process.join()
            self._start()
            cause = "hung" if isinstance(error, TimeoutError) else "died"
            yield Result(CRASHED, cause, f"the process has {cause}")

    def _start(self) -> None:
        context = multiprocessing.get_context("fork")
        self._pipe, other = context.Pipe()
        self._process = context.Process(target=self._serve, args=(other,), daemon=True)
        self._process.start()
        other.close()

    def _serve(self, pipe: Connection) -> None:
        self._pipe.close()
        with contextlib.suppress(EOFError):
            while True:
                stored, division = pipe.recv()
                for result in judge(stored, division, self._seconds):
                    pipe.send(result)


def _table(counts: Counter[tuple[str, str, str]]) -> str:
    lines = ["| Outcome | One agent | Several agents | All |", "|---|--:|--:|--:|"]

    def add(title: str, outcome: str, kinds: list[str]) -> None:
        one, several = (sum(counts[outcome, k, each] for k in kinds) for each in ("one", "several"))
        lines.append(f"| {title} | {one:,} | {several:,} | {one + several:,} |")

    for outcome in OUTCOMES:
        kinds = sorted({kind for found, kind, _ in counts if found == outcome})
        add(f"**{outcome[0].upper()}{outcome[1:]}**", outcome, kinds)
        for kind in filter(None, kinds):
            add(f"… {kind}", outcome, [kind])
    return "\n".join(lines)


if __name__ == "__main__":
    main()
