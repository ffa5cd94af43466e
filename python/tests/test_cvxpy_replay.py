"""A part of CVXPY's own tests, replayed. The manual has the command for all of them."""

import json
import subprocess
import sys
from collections import Counter

import cvxpy as cp
import pytest
from support import ROOT

FILES = ["atoms", "parametric_bounds", "quad_form", "suppfunc", "zero_sized"]


@pytest.mark.skipif(not cp.__version__.startswith("1.10."), reason="names files of CVXPY 1.10")
def test_no_answer_is_wrong_and_nothing_crashes(tmp_path):
    command = [sys.executable, ROOT / "scripts/cvxpy_replay", f"--folder={tmp_path}"]
    command += [f"test_{name}.py" for name in FILES]
    replay = subprocess.run(command, capture_output=True, text=True)
    assert replay.returncode == 0, replay.stdout + replay.stderr
    lines = (tmp_path / "results.jsonl").read_text().splitlines()
    outcomes = Counter(json.loads(line)["outcome"] for line in lines)
    # Refusing everything, or giving up, would be no fault either.
    assert outcomes["right"] > outcomes["refused"] and not outcomes["gave up"], replay.stdout
