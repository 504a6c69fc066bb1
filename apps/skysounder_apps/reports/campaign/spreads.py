"""Delay spread against elevation, height and distance, for campaigns and surveys."""

from collections.abc import Sequence
from typing import Any

from skysounder.campaign.spreads import AXES, Spreads
from skysounder_apps.reports.campaign.plot import ELEVATION_LABEL, Plot
from skysounder_apps.reports.figures import line_style, point_style

_MANY = 100


def spread_plot(found: Sequence[Spreads], height_label: str) -> Plot:
    caption = "Delay spread of each unspoilt place, with lines through the medians of even steps."
    if any(spreads.is_short_of_range.any() for spreads in found):
        caption += " Hollow marks have less dynamic range than the others, and may read low."
    plot = Plot("delay-spread", caption, 1, len(AXES), sharey=True, ylabel="Delay spread, rms (ns)")
    for panel, axis, label in zip(
        plot.axes, AXES, (ELEVATION_LABEL, height_label, "Distance (m)"), strict=True
    ):
        panel.xlabel = label
        for style, spreads in enumerate(found):
            short = spreads.is_short_of_range
            look: dict[str, Any] = {"markersize": 2.5, "alpha": 0.3} if len(short) > _MANY else {"alpha": 0.7}
            for rows, hollow in ((~short, False), (short, True)):
                marks = {
                    name: (spreads.columns | spreads.origin)[name][rows]
                    for name in (axis, "delay_spread_ns", "dynamic_range_db", *spreads.origin)
                }
                plot.draw(panel, spreads.name, marks, **point_style(style), **look, hollow=hollow)
            steps = spreads.against(axis)
            medians = {name: [step[name] for step in steps] for name in (axis, "delay_spread_ns")}
            plot.draw(panel, f"{spreads.name}, median", medians, **line_style(style), zorder=3)
    plot.axes[0].ylim = (0, 1.05 * max(plot.figure.limits(plot.axes[0], "y")[1], 1))
    return plot
