"""One look for every figure: series differ in their dashes and markers as well as in colour."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skysounder.figures.description import Chart, Panel

Columns = Mapping[str, Sequence[Any] | np.ndarray]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#003f72", "#e69f00", "#009e73", "#d55e00", "#000000", "#56b4e9", "#cc79a7", "#7f7f7f")
_DASHES = ("-", "--", "-.", ":", "-..")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    narrow_columns: int = 1,
    width_ratios: Sequence[float] = (),
    sharex: bool = False,
    sharey: bool = False,
    **each: Any,
) -> tuple[Chart, list[Panel]]:
    """A figure's description, and its panels row by row. ``each`` holds fields of every `Panel`."""
    panels = [Panel(xgroup="all" * sharex, ygroup="all" * sharey, **each) for _ in range(rows * columns)]
    chart = Chart(panels=panels, columns=columns, narrow_columns=narrow_columns, width_ratios=width_ratios)
    return chart, panels


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes of the ``index``-th curve."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def point_style(index: int) -> dict[str, Any]:
    """Colour and marker of the ``index``-th set of points."""
    return {**line_style(index), "linestyle": "none", "marker": _MARKERS[index % len(_MARKERS)]}


def edges_of(centres: Any) -> np.ndarray:
    """The edges of evenly spaced cells."""
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return np.append(np.subtract(centres, half), centres[-1] + half)


def thinning_note(step: int, things: str, table: str) -> str:
    """For the caption of a series that was thinned by its extremes."""
    text = f" Thinned: of every {step} {things}, the lowest and the highest are drawn; {table} has them all."
    return text * (step > 1)


class Drawn:
    """The numbers on a figure, for its CSV file: a row for each point of each series."""

    def __init__(self) -> None:
        self._parts: list[Columns] = []

    def keep(self, columns: Columns, **head: object) -> None:
        """Add rows, each of which starts with ``head``."""
        if rows := len(next(iter(columns.values()))):
            self._parts.append({name: [value] * rows for name, value in head.items()} | dict(columns))

    @property
    def data(self) -> dict[str, list[Any]]:
        """As columns, which are empty where a series lacks them."""
        data: dict[str, list[Any]] = {name: [] for part in self._parts for name in part}
        for part in self._parts:
            empty = [None] * len(next(iter(part.values())))
            for name, column in data.items():
                column.extend(part.get(name, empty))
        return data
