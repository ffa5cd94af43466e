"""Runs DeDe on the scheduling problem until it is accurate, and prints the figures as JSON.

Usage, in DeDe's own environment: dede_side.py JOBS KINDS OPTIMUM ACCURACY RHO SOLVER SECONDS
"""

import contextlib
import importlib
import io
import json
import os
import re
import sys
import time
from typing import Any

import numpy as np
from scheduling import Scheduling

# Ray starts a cluster of its own on the loopback address, and reports to nobody.
os.environ.update(
    RAY_ADDRESS="local", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_USAGE_STATS_ENABLED="0"
)
# Imported by name, so that this file can be type-checked where they are not installed.
dede = importlib.import_module("dede")
ray = importlib.import_module("ray")


def copies(problem: Any, model: Scheduling) -> list[Any]:
    """DeDe's two copies of the shares: that of the resources, and that of the demands."""
    found = []
    for side in "rd":
        actors = problem._subprob_cache.probs
        places = ray.get([getattr(actor, f"get_solution_idx_{side}").remote() for actor in actors])
        share = np.zeros(model.share.size)
        share[[place for part in places for _, place in part]] = getattr(problem, f"sol_{side}")
        found.append(share.reshape(model.share.shape, order="F"))
    return found


def main() -> None:
    jobs, kinds = int(sys.argv[1]), int(sys.argv[2])
    optimum, accuracy, rho = map(float, sys.argv[3:6])
    solver, limit = sys.argv[6], float(sys.argv[7])
    model = Scheduling(jobs, kinds)
    started = time.perf_counter()
    problem = dede.Problem(model.objective, model.resources, model.demands)
    options = {"num_cpus": len(os.sched_getaffinity(0)), "rho": rho, "solver": solver}
    problem.solve(num_iter=0, **options)
    setup = time.perf_counter() - started

    seconds, iterations, error = 0.0, 0, np.inf
    while error > accuracy and seconds < limit:
        # It goes on from where it was, and prints the time of the iteration alone.
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            problem.solve(num_iter=1, **options)
        seconds += float(re.findall(r"end2end time ([0-9.]+)", printed.getvalue())[0])
        iterations += 1
        error = min(model.error(share, optimum) for share in copies(problem, model))
    ray.shutdown()
    print(
        json.dumps({"setup": setup, "seconds": seconds, "iterations": iterations, "error": error})
    )


if __name__ == "__main__":
    main()
