"""Times uzawa and DeDe, one after the other, to the same accuracy on one scheduling problem.

Usage: against_dede.py PYTHON [RHO]...

PYTHON is the interpreter of an environment that has DeDe. DeDe runs once for each penalty.
"""

import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

import uzawa  # noqa: F401 (it gives CVXPY the method)
from scheduling import Scheduling

JOBS, KINDS, ACCURACY, REPEATS = 60, 6, 1e-4, 3
SOLVER, SECONDS = "CLARABEL", 60


def through_uzawa(optimum: float) -> tuple[float, float, float]:
    """The seconds from the CVXPY problem to its verdict, the updates, and the error."""
    model = Scheduling(JOBS, KINDS)
    agents = {f"job{job}": [model.share[job]] for job in range(JOBS)}
    started = time.perf_counter()
    problem = model.problem()
    problem.solve(method="uzawa", agents=agents, time_limit=SECONDS)
    seconds, error = time.perf_counter() - started, model.error(model.share.value, optimum)
    if problem.status != "optimal" or error > ACCURACY:
        raise SystemExit(f"uzawa ended as {problem.status}, with an error of {error:.1e}")
    return seconds, problem.solver_stats.num_iters, error


def main() -> None:
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    started = time.perf_counter()
    optimum = Scheduling(JOBS, KINDS).problem().solve("CLARABEL")
    print(f"CVXPY and Clarabel, centrally: {time.perf_counter() - started:.2f} s")
    ours, updates, error = statistics.median_low(through_uzawa(optimum) for _ in range(REPEATS))
    print(f"uzawa: {ours:.2f} s, {updates} updates an agent, error {error:.1e}", flush=True)
    for rho in sys.argv[2:] or ["0.5", "1", "2"]:
        arguments = map(str, (JOBS, KINDS, optimum, ACCURACY, rho, SOLVER, SECONDS))
        command = [sys.argv[1], str(Path(__file__).with_name("dede_side.py")), *arguments]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        if run.returncode:
            raise SystemExit(f"DeDe failed:\n{run.stderr}")
        theirs = json.loads(run.stdout.splitlines()[-1])
        more = "" if theirs["error"] <= ACCURACY else "more than "
        print(
            f"DeDe at rho = {rho}: {theirs['seconds']:.1f} s after a set-up of"
            f" {theirs['setup']:.1f} s, {theirs['iterations']} iterations,"
            f" error {theirs['error']:.1e}; {more}{theirs['seconds'] / ours:.0f} times as long",
            flush=True,
        )


if __name__ == "__main__":
    main()
