"""Proportionally fair scheduling of jobs on a cluster of several kinds of accelerator.

`share[j, r]` is the part of its time that job j runs on kind r. Each job's utility is the logarithm
of its throughput. This file also runs beside DeDe, so it imports only CVXPY and NumPy.
"""

from typing import Any

import cvxpy as cp
import numpy as np


class Scheduling:
    def __init__(self, jobs: int, kinds: int) -> None:
        rng = np.random.default_rng(0)
        self.speeds = rng.uniform(1, 10, (jobs, kinds))
        self.workers = rng.choice([1.0, 2.0, 4.0], jobs)
        # The cluster has half of what all jobs at once would take.
        sizes = rng.uniform(1, 3, kinds)
        self.capacity = sizes / sizes.sum() * self.workers.sum() / 2
        self.share = share = cp.Variable((jobs, kinds), nonneg=True, name="share")
        self.objective = cp.Maximize(sum(cp.log(self.speeds[j] @ share[j]) for j in range(jobs)))
        self.resources = [self.workers @ share[:, r] <= self.capacity[r] for r in range(kinds)]
        self.demands = [cp.sum(share[j]) <= 1 for j in range(jobs)]

    def problem(self) -> Any:
        return cp.Problem(self.objective, self.resources + self.demands)

    def error(self, share: Any, optimum: float) -> float:
        """The larger of the utility's relative error and any constraint's relative violation."""
        throughputs = np.maximum((self.speeds * share).sum(axis=1), 1e-300)
        errors = [
            abs(np.log(throughputs).sum() / optimum - 1),
            (self.workers @ share / self.capacity).max() - 1,
            share.sum(axis=1).max() - 1,
            -share.min(),
        ]
        return float(max(errors))
