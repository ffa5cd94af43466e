"""The examples of the manual run as they stand."""

import importlib.util
import re

import pytest
from support import ROOT

import uzawa

FIRST, *REST = re.findall(
    r"^```python\n(.*?)^```", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.M | re.S
)


@pytest.mark.skipif(not importlib.util.find_spec("cvxpy"), reason="needs CVXPY")
def test_the_first_example():
    exec(FIRST, names := {})
    assert names["solution"].status == "solved"


def test_the_other_examples_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(REST), names := {})
    names["test_it_rides_out_a_crash"](uzawa.Sim(seed=7))
    assert uzawa.Model.read("site.json").parameters["site.limit"] == 25
    assert [folder.is_dir() for folder in names["folders"]] == [True] * 3
