"""Problems with known answers, and ways to run other processes."""

import contextlib
import itertools
import os
import socket
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import uzawa

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "uzawa"]
IEEE14_COST = 7642.59
# Longer than any of these tests needs, even on a busy machine.
PATIENCE = 120
# For equipment that follows its set-points at once.
PROMPT = {"settle_time": 0.05}


def site(limit=20, *, guarded=True):
    """Two cars that wish for 16 and 10, at a cost of (amps - wish)², behind one fuse."""

    def car(name, wish):
        amps = {"name": "amps", "min": 0, "max": 32, "quadratic": 1, "constant": wish**2}
        amps["linear"] = {"parameter": "pull"}
        return {"name": name, "parameters": {"pull": -2 * wish}, "variables": [amps]}

    fuse = {"name": "fuse", "owner": "site", "guarded": guarded, "at_most": {"parameter": "limit"}}
    fuse["terms"] = [{"variable": f"{name}.amps", "linear": 1} for name in ("van", "taxi")]
    agents = [{"name": "site", "parameters": {"limit": limit}}, car("van", 16), car("taxi", 10)]
    return {"agents": agents, "constraints": [fuse]}


def site_model(limit=20):
    return uzawa.Model.from_dict(site(limit))


def amps(van, taxi):
    return pytest.approx({"van.amps": van, "taxi.amps": taxi}, abs=0.02)


def applied(run):
    return {name: x for point in run.set_points().values() for name, x in point.values.items()}


class Buyer(uzawa.Oracle):
    """Wishes for `wish` of each good, at a cost of |x - wish|², and takes 0 to 32."""

    strong_convexity = 2.0

    def __init__(self, wish, constraint="budget"):
        self.wish = np.atleast_1d(wish).astype(float)
        self.variables, self.constraints = len(self.wish), [constraint]

    def minimise(self, prices, weights, centre):
        return np.clip((2 * self.wish - prices + weights * centre) / (2 + weights), 0, 32)

    def cost(self, x):
        return np.sum((x - self.wish) ** 2)

    def terms(self, x):
        return x

    def infimum(self, prices):
        return 32 * np.minimum(prices, 0).sum()


def market(*buyers, **side):
    model = uzawa.Model()
    model.add_constraint("budget", owner="market", **(side or {"at_most": 20}))
    for name, buyer in zip("abc", buyers, strict=False):
        model.add_oracle(name, buyer)
    return model


def start_python(code):
    """A new interpreter that runs `code`, and can import this module."""
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    return subprocess.Popen(
        [sys.executable, "-u", "-c", textwrap.dedent(code)],
        env=os.environ | {"PYTHONPATH": paths},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    """The exit code, the output and the errors."""
    try:
        out, errors = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    return process.returncode, out, errors


_PORTS = itertools.count(os.getpid() * 100)


def free_port():
    """It is below the range from which outgoing connections take their ports."""
    while True:
        port = 10_000 + next(_PORTS) % 10_000
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
