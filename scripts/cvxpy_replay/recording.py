"""Runs the tests in CVXPY's wheel, and stores each distinct problem that they solve."""

import contextlib
import copy
import hashlib
import importlib.util
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

# The options of `solve` that are CVXPY's own, and not those of one solver.
OPTIONS = ("gp", "qcp", "nlp", "requires_grad", "enforce_dpp", "ignore_dpp", "canon_backend")


@dataclass
class Case:
    """A problem, and the values of its parameters at each solve."""

    problem: Any
    options: dict[str, Any]
    solves: list[list[Any]] = field(default_factory=list)

    def assign(self, solve: int) -> None:
        for parameter, value in zip(self.problem.parameters(), self.solves[solve], strict=True):
            parameter._value = value


@dataclass
class Recording:
    cases: dict[str, bytes] = field(default_factory=dict)
    """Each pickled `Case`, by the name of its test and its place in that."""
    unstored: list[str] = field(default_factory=list)
    """The cases that cannot be pickled, such as those with a class that a test defines."""


class Recorder:
    """A pytest plugin."""

    def __init__(self) -> None:
        self.recording = Recording()
        self._seen: set[bytes] = set()

    @pytest.fixture(autouse=True)
    def intercept(self, request: pytest.FixtureRequest) -> Iterator[None]:
        cases: dict[tuple[Any, str], Case] = {}
        solve, depth = cp.Problem.solve, 0

        def noting_solve(problem: Any, *arguments: Any, **options: Any) -> Any:
            nonlocal depth
            if depth == 0:
                own = {key: options[key] for key in OPTIONS if options.get(key)}
                case = cases.setdefault((problem, repr(own)), Case(problem, own))
                values = [copy.deepcopy(parameter._value) for parameter in problem.parameters()]
                if not case.solves or _digest(values) != _digest(case.solves[-1]):
                    case.solves.append(values)
            depth += 1
            try:
                return solve(problem, *arguments, **options)
            finally:
                depth -= 1

        np.random.seed(0)
        cp.Problem.solve = noting_solve
        yield
        cp.Problem.solve = solve
        for place, case in enumerate(cases.values()):
            self._store(f"{request.node.nodeid}#{place}", case)

    def _store(self, name: str, case: Case) -> None:
        # A new problem leaves the caches of CVXPY's solvers behind.
        case.problem = cp.Problem(case.problem.objective, case.problem.constraints)
        try:
            fingerprint, stored = _fingerprint(case), pickle.dumps(case)
        except (pickle.PicklingError, AttributeError, TypeError, RecursionError):
            self.recording.unstored.append(name)
            return
        if fingerprint not in self._seen:
            self._seen.add(fingerprint)
            self.recording.cases[name] = stored


def record(tests: Sequence[str]) -> Recording:
    """Runs the named files of CVXPY's tests, or all. Whether they pass does not matter."""
    folder, recorder = Path(cp.__file__).parent / "tests", Recorder()
    arguments = ["-q", "--tb=no", "-rE", "--disable-warnings", "-p", "no:cacheprovider"]
    arguments += ["-c", os.devnull, f"--rootdir={folder}"]
    arguments += ["--hypothesis-seed=0"] if importlib.util.find_spec("hypothesis") else []
    before = Path.cwd()
    # Some of the tests write files.
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(sys.stderr):
        os.chdir(scratch)
        code = pytest.main(
            [*arguments, *(str(folder / name) for name in tests or [""])], [recorder]
        )
        os.chdir(before)
    if code not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        raise RuntimeError("CVXPY's tests did not run; some of them need `pip install hypothesis`")
    return recorder.recording


def _fingerprint(case: Case) -> bytes:
    """Equal for the copies of one problem that the tests give to different solvers."""
    problem, numbers = case.problem, dict[str, int]()
    text = re.sub(
        r"(?:var|param)\d+",
        lambda name: f"leaf{numbers.setdefault(name[0], len(numbers))}",
        str(problem),
    )
    leaves = [(leaf.shape, leaf.attributes) for leaf in problem.variables() + problem.parameters()]
    values = [constant.value for constant in problem.constants()]
    values += [value for solve in case.solves for value in solve]
    return _digest([f"{text}{leaves}{case.options}", *values])


def _digest(values: list[Any]) -> bytes:
    digest = hashlib.sha256()
    for value in values:
        parts = scipy.sparse.find(value.reshape(1, -1)) if scipy.sparse.issparse(value) else [value]
        for part in parts:
            digest.update(np.asarray(part).tobytes())
    return digest.digest()
