"""One look for every figure: readable in greyscale, and at the width of a paper's page."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from skysounder.cautions import warn
from skysounder.writing import write_atomically, write_csv
from skysounder_apps.reports.fonts import fit_fonts, has_cff_outlines

Columns = Mapping[str, Sequence[Any] | np.ndarray]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#003f72", "#e69f00", "#009e73", "#d55e00", "#000000", "#56b4e9", "#cc79a7", "#7f7f7f")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e4e4",
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a dollar sign in a user's label stays a dollar sign
}


def new_figure(rows: int = 1, columns: int = 1, *, height_in: float = 3.2, **subplots: Any) -> Any:
    """A figure and its axes, as ``pyplot.subplots`` gives them, without pyplot's global state."""
    matplotlib.rcParams.update(_STYLE)
    figure = Figure(figsize=(7.2, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, **subplots)


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes of the ``index``-th curve."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def point_style(index: int) -> dict[str, Any]:
    """Colour and marker of the ``index``-th set of points."""
    return {**line_style(index), "linestyle": "none", "marker": _MARKERS[index % len(_MARKERS)]}


def log_axis(axes: Any, which: str = "y") -> None:
    """Make the ``"x"`` or ``"y"`` axis logarithmic, with labels that need no mathematical text."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def png_bytes(figure: Figure) -> bytes:
    """The figure as a PNG."""
    if caution := fit_fonts(figure):
        warn(caution)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    return buffer.getvalue()


def save_figure(figure: Figure, stem: Path, data: Columns) -> bytes:
    """Write ``stem`` as PDF and PNG, with the plotted numbers beside them as CSV. Returns the PNG."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    png = png_bytes(figure)
    write_atomically(Path(f"{stem}.png"), png)
    figure.set_layout_engine(None)  # the PNG settled the layout, which is most of the cost
    pdf = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 3} if has_cff_outlines(figure) else {}):
        figure.savefig(pdf, format="pdf")
    write_atomically(Path(f"{stem}.pdf"), pdf.getvalue())
    write_csv(Path(f"{stem}.csv"), data)
    return png
