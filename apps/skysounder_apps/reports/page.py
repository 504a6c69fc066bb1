"""One self-contained HTML page, built from headings, paragraphs, tables and figures."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from skysounder import __version__
from skysounder.cautions import Caution, WarnOnce
from skysounder.figures import FigureStyle
from skysounder.figures.description import Chart
from skysounder.figures.fonts import Lettering
from skysounder.figures.printing import render
from skysounder.figures.style import MM_PER_INCH
from skysounder.writing import write_atomically, write_csv
from skysounder_apps.output import LISTINGS
from skysounder_apps.reports import browser, latex
from skysounder_apps.reports.figures import Columns, Drawn
from skysounder_apps.reports.papers import Paper
from skysounder_apps.terminal.cautions import grouped

REPORT_FORMAT = "skysounder-report/1"


class Page:
    """Collects a page in reading order. All text is escaped, and figures are pictures.

    A ``simulated`` page says so at its top and in every figure. A ``one_page`` one prints small.
    """

    def __init__(
        self,
        title: str,
        subtitle: str = "",
        *,
        simulated: bool = False,
        style: FigureStyle | None = None,
        one_page: bool = False,
    ) -> None:
        self._head = {"title": title, "subtitle": subtitle, "simulated": simulated, "one_page": one_page}
        self._simulated, self._style = simulated, style or FigureStyle()
        self._parts: list[dict[str, Any]] = []
        self._warn = WarnOnce()

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append({"kind": "heading", "text": text})

    def paragraph(self, text: str) -> None:
        """Add running text."""
        self._parts.append({"kind": "paragraph", "text": text})

    def notice(self, text: str) -> None:
        """Add what no reader may miss."""
        self._parts.append({"kind": "notice", "text": text})

    def cautions(self, cautions: Iterable[Caution]) -> None:
        """Add a result's reasons for doubt, each with its code and its remedy."""
        if groups := grouped(cautions):
            self._parts.append({"kind": "cautions", "groups": groups})

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1) -> None:
        """Add a table of formatted cells. The first ``left`` columns are text, and the rest align right."""
        self._parts.append({"kind": "table", "header": header, "rows": list(rows), "left": left})

    def picture(self, chart: Chart, caption: str, formats: Sequence[str] = ()) -> dict[str, bytes]:
        """Add a figure as it is printed. Returns it in these formats too."""
        chart.caption, chart.simulated = caption, self._simulated
        if caution := Lettering(chart.texts()).caution:
            self._warn(caution)
            self.cautions([caution])
        files, png = render(chart, self._style, formats)
        width_in = round(self._style.width_mm / MM_PER_INCH, 2)
        self._parts.append(
            {"kind": "figure", "png": base64.b64encode(png).decode(), "text": caption, "width_in": width_in}
        )
        return files

    def write(self, path: Path, **fields: Any) -> None:
        """Render the page to ``path``."""
        templates = Environment(loader=PackageLoader("skysounder_apps.reports"), autoescape=True)
        page = templates.get_template("page.html").render(
            **self._head, **fields, parts=self._parts, version=__version__, format=REPORT_FORMAT
        )
        write_atomically(path, page)


class Report(Page):
    """A command's ``report.html``, whose figures the reader can explore, with ``figures/`` and ``tables/``.

    It opens on its findings, which are followed by `distrust`.
    """

    def __init__(
        self, title: str, subtitle: str, folder: Path, style: FigureStyle | None, *, simulated: bool
    ) -> None:
        super().__init__(title, subtitle, simulated=simulated, style=style)
        self._folder = folder
        self._charts: list[Chart] = []
        self._saved: dict[str, list[tuple[str, str, list[str]]]] = {kind: [] for kind in LISTINGS}
        self.heading("Findings")

    def distrust(self, cautions: Iterable[Caution]) -> None:
        """The section that follows the findings."""
        self.heading("What to distrust")
        self.cautions(cautions := list(cautions))
        if not cautions:
            self.paragraph("No check raised a caution.")

    def _save(self, kind: str, name: str, caption: str, files: Mapping[str, bytes | str | Columns]) -> None:
        (folder := (self._folder / LISTINGS[kind]).parent).mkdir(exist_ok=True)
        for suffix, content in files.items():
            if isinstance(content, bytes | str):
                write_atomically(folder / f"{name}.{suffix}", content)
            else:
                write_csv(folder / f"{name}.{suffix}", content)
        self._saved[kind].append((name, caption, list(files)))

    def main_table(
        self,
        name: str,
        caption: str,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        *,
        left: int = 1,
    ) -> None:
        """Add a table that a paper may want, and save it as LaTeX."""
        self.table(header, rows := list(rows), left=left)
        self._parts[-1] |= {"text": caption, "file": f"tables/{name}.tex"}
        text = latex.tabular(header, rows, left=left, caption=caption, simulated=self._simulated)
        self._save("table", name, caption, {"tex": text})

    def _marked(self, data: Columns) -> Columns:
        rows = max(map(len, data.values()), default=0)
        return {**data, "simulated": [True] * rows} if self._simulated else data

    def numbers(self, name: str, caption: str, data: Columns) -> None:
        """Save numbers in ``figures/`` that no figure shows."""
        self._save("figure", name, caption, {"csv": self._marked(data)})

    def figure(self, chart: Chart, caption: str, *, name: str, data: Columns | Drawn) -> None:
        """Add a figure, and save it with its description. ``data`` holds its numbers for a CSV file.

        Plain columns are written as they are, since users' programs read some as numbers alone.
        """
        data = self._marked(data.data) if isinstance(data, Drawn) else data
        chart.name = name
        files = self.picture(chart, caption, self._style.formats)
        self._parts[-1] |= {"chart": len(self._charts), "file": f"figures/{name}"}
        self._charts.append(chart)
        self._save("figure", name, caption, {**files, "csv": data, "json": chart.as_json()})

    def finish(self, papers: Mapping[Paper, str]) -> None:
        """Write the page, which ends on its ``papers`` and what each gave, and the lists of its files."""
        if papers:
            self.heading("Papers")
            self.paragraph("This run used methods from these. Please cite them beside SkySounder.")
            self._parts.append({"kind": "papers", "papers": papers})
        for kind, saved in self._saved.items():
            if saved or kind == "figure":
                (listing := self._folder / LISTINGS[kind]).parent.mkdir(exist_ok=True)
                names = (kind, "caption", "formats")
                write_csv(listing, {name: [row[index] for row in saved] for index, name in enumerate(names)})
        self.write(self._folder / "report.html", scripts=self._charts and browser.scripts(self._charts))
