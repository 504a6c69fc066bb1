"""One self-contained HTML page, built from headings, paragraphs, tables and figures."""

import base64
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from skysounder import __version__
from skysounder.cautions import Caution, WarnOnce
from skysounder.writing import write_atomically
from skysounder_apps.reports.figures import Columns, png_bytes, save_figure
from skysounder_apps.reports.fonts import fit_fonts
from skysounder_apps.terminal.cautions import grouped

REPORT_FORMAT = "skysounder-report/1"


class Report:
    """Collects a page in reading order. All text is escaped.

    With ``figure_dir``, each figure that has a name is also saved there as PDF, PNG and CSV.
    A ``simulated`` report says so at its top and in every figure.
    """

    def __init__(
        self, title: str, subtitle: str = "", *, simulated: bool = False, figure_dir: Path | None = None
    ) -> None:
        self._head = {"title": title, "subtitle": subtitle, "simulated": simulated}
        self._figure_dir = figure_dir
        self._parts: list[dict[str, Any]] = []
        self._warn = WarnOnce()

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append({"kind": "heading", "text": text})

    def paragraph(self, text: str) -> None:
        """Add running text."""
        self._parts.append({"kind": "paragraph", "text": text})

    def cautions(self, cautions: Iterable[Caution]) -> None:
        """Add a result's reasons for doubt, each with its code and its remedy."""
        if groups := grouped(cautions):
            self._parts.append({"kind": "cautions", "groups": groups})

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1) -> None:
        """Add a table of formatted cells. The first ``left`` columns are text, and the rest align right."""
        self._parts.append({"kind": "table", "header": header, "rows": list(rows), "left": left})

    def figure(self, figure: Figure, caption: str, *, name: str = "", data: Columns | None = None) -> None:
        """Add a figure. ``data`` holds the plotted numbers for the CSV file called ``name``."""
        if self._head["simulated"]:
            figure.suptitle("simulated", x=0.995, ha="right", fontsize=7, color="#666666")
        if caution := fit_fonts(figure):
            self._warn(caution)
            self.cautions([caution])
        if self._figure_dir is not None and name:
            png = save_figure(figure, self._figure_dir / name, data or {})
        else:
            png = png_bytes(figure)
        self._parts.append({"kind": "figure", "png": base64.b64encode(png).decode(), "text": caption})

    def write(self, path: Path) -> None:
        """Render the page to ``path``."""
        templates = Environment(loader=PackageLoader("skysounder_apps.reports"), autoescape=True)
        page = templates.get_template("page.html").render(
            **self._head, parts=self._parts, version=__version__, format=REPORT_FORMAT
        )
        write_atomically(path, page)
