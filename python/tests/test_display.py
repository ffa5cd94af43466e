"""Progress, reports and histories."""

import html
import io
import re
import sys
from types import SimpleNamespace

import pytest
from support import site, site_model

import uzawa


def endless(**options):
    """A solve that nothing but its caller ends."""
    return site_model().solve(uzawa.Sim(loss=1), patience="100y", **options)


class Enough(Exception):
    pass


def test_a_function_is_told_of_progress_and_its_exception_stops_the_run():
    seen = []

    def watch(progress):
        seen.append(progress)
        if len(seen) == 2:
            raise Enough

    with pytest.raises(Enough):
        endless(progress=watch)
    assert seen[0].residual is None
    assert seen[0].seconds < seen[1].seconds


def test_a_log_gets_one_line(capsys):
    site_model().solve(progress=True)
    assert re.fullmatch(r"[\d.]+ s: solved, \d+ updates/agent\n", capsys.readouterr().err)


def test_a_terminal_has_its_line_rewritten(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            if self.getvalue().count("\r") == 2:
                raise Enough

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with pytest.raises(Enough):
        endless(progress=True)
    assert re.fullmatch(r"(\r[^\n]*no check yet[^\n]*){2}\rstopped *\n", terminal.getvalue())


def test_a_notebook_has_one_display_updated(monkeypatch):
    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data["text/plain"]))
    display = SimpleNamespace(display=lambda data, raw, display_id: handle)
    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1), display=display)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    site_model().solve(progress=True)
    assert "solved" in shown[-1]


def test_names_stay_text(tmp_path):
    problem = site(-1, guarded=False)
    problem["constraints"][0]["name"] = "<img src=x>é"
    solution = uzawa.Model.from_dict(problem).solve()
    report = solution.report(title="<script>")
    for page in (solution._repr_html_(), report.html):
        assert "&lt;img src=x&gt;é" in page
        assert "<img" not in page and "<script" not in page
    inline = re.fullmatch(r'<iframe [^<>]* srcdoc="([^"<>]*)"></iframe>', report._repr_html_())
    assert html.unescape(inline[1]) == report.html
    report.save(tmp_path / "run.html")
    assert (tmp_path / "run.html").read_text(encoding="utf-8") == report.html


def test_only_a_solved_run_shows_a_cost():
    solved = site_model().solve()
    assert "objective" in repr(solved) and solved.lower_bound is not None
    assert re.search(r"<th>gap</th><td[^>]*>[\d.e-]+ \(proven\)", solved._repr_html_())
    solved.lower_bound = None
    assert "(estimated)" in solved._repr_html_() and "proven" not in solved._repr_html_()

    unfinished = site_model().solve(uzawa.Sim(loss=0.3), max_updates=12, tolerance=1e-12)
    infeasible = uzawa.Model.from_dict(site(-1, guarded=False)).solve()
    assert unfinished.status == "limit_reached" and unfinished.objective is not None
    assert infeasible.status == "infeasible"
    for solution in (unfinished, infeasible):
        assert not re.search("objective|bound|gap|proven", repr(solution) + solution._repr_html_())


def test_a_report_names_the_simulated_faults():
    assert "simulated, with loss 0.2" in site_model().solve(uzawa.Sim(loss=0.2)).report().html
    assert "simulated" not in site_model().solve().report().html


def test_pandas_takes_the_history():
    pandas = pytest.importorskip("pandas")
    solution = site_model().solve(uzawa.Sim(loss=0.2))
    history = pandas.DataFrame(solution.history)
    checks = history[history.event == "checked"]
    assert history.seconds.is_monotonic_increasing
    assert checks.residual.iloc[0] > 1 >= checks.residual.iloc[-1]
    assert checks.objective.iloc[-1] == solution.objective
