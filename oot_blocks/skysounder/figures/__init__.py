"""The figures of a results folder, on your own matplotlib axes."""

from pathlib import Path
from typing import Any

import numpy as np

from skysounder.cautions import warn
from skysounder.errors import InputError
from skysounder.figures.description import Chart, Panel, read_chart
from skysounder.figures.style import FigureStyle

__all__ = ["FigureStyle", "draw_figure", "list_figures"]


def _files(results: str | Path) -> dict[str, Path]:
    folder = Path(results)
    folder = folder / "figures" if (folder / "figures").is_dir() else folder
    paths = sorted(folder.glob("*.json")) if (folder / "figures.csv").is_file() else []
    if not (files := {path.stem: path for path in paths if path.with_suffix(".csv").is_file()}):
        raise InputError(
            f"{results}: holds no figures that can be drawn again",
            remedy="give the --out folder of a command that wrote a report; if that is old, run it again",
        )
    return files


def _printed(chart: Chart) -> list[Panel]:
    return [panel for panel in chart.panels if panel.printed]


def _panel_name(panel: Panel) -> str:
    return panel.title.replace("\n", ", ") or panel.ylabel


def list_figures(results: str | Path) -> dict[str, list[str]]:
    """What `draw_figure` can draw.

    Parameters
    ----------
    results : str or path
        The ``--out`` folder of any command that wrote a report.

    Returns
    -------
    dict
        For each figure's name, the names of its panels in their order.

    Raises
    ------
    InputError
        If the folder holds no figures, or a damaged one.
    """
    return {
        name: list(map(_panel_name, _printed(read_chart(path)))) for name, path in _files(results).items()
    }


def _chosen(chart: Chart, panel: int | str | None) -> list[Panel]:
    panels = _printed(chart)
    names = list(map(_panel_name, panels))
    if panel is None:
        return panels
    if names.count(panel) == 1 or panel in range(len(panels)):  # type: ignore[arg-type]
        return [panels[names.index(panel) if isinstance(panel, str) else int(panel)]]
    listed = ", ".join(f"{index} ({name!r})" for index, name in enumerate(names))
    raise InputError(f"figure {chart.name} has no single panel {panel!r}; give one of {listed}")


def _in_place_of(axes: Any, panels: list[Panel], columns: int) -> list[tuple[Panel, Any]]:
    from skysounder.figures import printing

    if len(panels) == 1 and panels[0].polar == (axes.name == "polar"):
        return [(panels[0], axes)]
    if (place := axes.get_subplotspec()) is None or axes.has_data():
        raise InputError(
            "these axes cannot make way for others, as they are in use or in no grid; choose one panel with "
            "panel=, and give a polar panel polar axes"
        )
    figure, rows = axes.figure, printing.rows_of(panels, columns)
    axes.remove()
    return printing.add_axes(figure, place.subgridspec(len(rows), max(map(len, rows))), rows)


def draw_figure(
    results: str | Path,
    name: str,
    axes: Any = None,
    *,
    panel: int | str | None = None,
    style: FigureStyle | None = None,
    legend: bool = True,
) -> list[Any]:
    """Draw a figure of a report again, to change it or to put it beside your own.

    Your axes keep their size and your ``rcParams``. A figure of simulated data says so in a corner.

    Parameters
    ----------
    results : str or path
        The ``--out`` folder of any command that wrote a report.
    name : str
        The figure's, as in ``figures/``: ``"loss"``, say. `list_figures` gives them all.
    axes : Axes or sequence of Axes, optional
        One for each panel. Empty axes that do not suit, being one for several panels or not polar for a polar
        panel, are replaced by new ones in their place. Without any, a new pyplot figure has our look.
    panel : int or str, optional
        Draw only this one, by its number from 0 or by its name in `list_figures`.
    style : FigureStyle, optional
        Its ``grey`` always counts, and its width and font size count for a new figure.
    legend : bool
        Add one: under your axes if their figure has a ``layout``, and else inside them. Without it, the
        labels are still there for your own call of ``legend``.

    Returns
    -------
    list of Axes
        Those of the panels drawn.

    Raises
    ------
    InputError
        If there is no such figure or panel, naming those that there are, or if the axes do not fit.
    """
    from skysounder.figures import drawing, printing  # matplotlib is slow to load

    files, style = _files(results), style or FigureStyle()
    if name not in files:
        raise InputError(f"{results}: has no figure {name!r}; give one of {', '.join(files)}")
    chart = read_chart(files[name])
    panels, painter = _chosen(chart, panel), drawing.Painter(chart, grey=style.grey)
    if caution := painter.lettering.caution:
        warn(caution)
    if axes is None:
        from matplotlib import pyplot

        chart.panels, chart.columns = panels, min(chart.columns, len(panels))
        chart.width_ratios = chart.width_ratios if panel is None else ()
        with printing.looking(painter, style):
            return [own for _, own in printing.lay_out(pyplot.figure(), painter, style, legend=legend)]
    given = list(np.ravel(axes))
    if len(given) == 1:
        placed = _in_place_of(given[0], panels, chart.columns)
    elif len(given) == len(panels):
        placed = [_in_place_of(own, [each], 1)[0] for own, each in zip(given, panels, strict=True)]
    else:
        raise InputError(
            f"figure {name} has {len(panels)} panel(s) to draw, and got {len(given)} axes; give one for each "
            f"of {', '.join(repr(_panel_name(each)) for each in panels)}, or choose one with panel="
        )
    named: set[str] = set()
    keys = []
    for each, own in placed:
        handles = {label: drawn for label, drawn in painter.draw(own, each).items() if label not in named}
        named.update(handles)
        keys += [(own, handles)] if legend and handles else []
    if len(given) < len(placed):
        printing.drop_repeated_labels(placed, printing.rows_of(panels, chart.columns))
    printing.add_colour_bars(painter, placed)
    printing.add_own_legends(painter, keys)
    if chart.simulated:
        last = placed[-1][1]
        last.text(0.99, 0.01, "simulated", ha="right", va="bottom", size="x-small", transform=last.transAxes)
    return [own for _, own in placed]
