"""The report of a run, for a notebook or a file."""

import html
from pathlib import Path

from ._values import PathLike


class Report:
    """One HTML page with no scripts. A notebook shows it inline."""

    def __init__(self, page: str) -> None:
        self.html = page

    def save(self, path: PathLike) -> None:
        """Writes the page to a file."""
        Path(path).write_text(self.html, encoding="utf-8")

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles out of the notebook.
        style = "width: 100%; height: 40em; border: 0; resize: vertical"
        page = html.escape(self.html)
        return f'<iframe title="Report" sandbox="" style="{style}" srcdoc="{page}"></iframe>'

    def __repr__(self) -> str:
        return "<uzawa.Report: show it in a notebook, or save it>"
