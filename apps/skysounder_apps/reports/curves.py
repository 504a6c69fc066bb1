"""Figures of ``--sweep``: a curve, or a family of them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np

from skysounder.figures.description import Chart
from skysounder.studies.curves import Columns, ParameterSweep
from skysounder_apps.reports.figures import line_style

_MOST_STYLES, _MOST_LABELS = 8, 10


def each_curve(
    sweeps: Sequence[ParameterSweep], columns: Columns
) -> Iterator[tuple[dict[str, np.ndarray], dict[str, Any], str]]:
    """Each curve's columns, style and label. Many curves are shaded in order, and only some are named."""
    size = len(sweeps[0].values)
    values = sweeps[1].values if len(sweeps) > 1 else [None]
    for index, value in enumerate(values):
        own = {name: np.array(column[index * size : (index + 1) * size]) for name, column in columns.items()}
        style = line_style(index)
        if len(values) > _MOST_STYLES:
            colour = matplotlib.colormaps["viridis"](0.9 * index / len(values))
            style = {"color": matplotlib.colors.to_hex(colour), "linestyle": "-"}
        is_named = value is not None and not index % -(-len(values) // _MOST_LABELS)
        yield own, style, f"{value:.4g}" if is_named else ""


def label_curves(figure: Chart, sweeps: Sequence[ParameterSweep], labels: Mapping[str, str]) -> None:
    """Name every panel's x axis, and the family's legend."""
    label = labels[sweeps[0].column]
    for axes in figure.panels:
        axes.xlabel = label if label.startswith("snr0") else label[0].upper() + label[1:]
        axes.whole += "x" * (sweeps[0].column == "elements")
    figure.legend_title = labels[sweeps[1].column] if len(sweeps) > 1 else ""
