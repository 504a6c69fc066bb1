"""A survey from above: the route coloured by level, and the map with its uncertainty."""

from typing import Any

import numpy as np

from skysounder.figures.description import Colours, Panel
from skysounder.figures.thinning import extreme_rows, step_for
from skysounder.models.sightlines import spread_rows
from skysounder.survey.channel import SurveyChannel
from skysounder.survey.map_files import Atlas
from skysounder.survey.series import Series
from skysounder_apps.reports.campaign.plot import Plot
from skysounder_apps.reports.figures import edges_of, thinning_note

MOST_POINTS = 5000
_MOST_LAYERS = 4


def origin(series: Series) -> dict[str, Any]:
    """What leads from each point back to its row of ``points.csv``."""
    rows = [
        (series.flights[index], row)
        for index, row in zip(series.columns["flight"], series.columns["row"], strict=True)
    ]
    return {
        "flight": [flown.flight.name for flown, _ in rows],
        "seconds into it": np.array([flown.points["elapsed_s"][row] for flown, row in rows]),
        "flags": [
            [name for name, has in flown.flags[series.channel].items() if has[row]] for flown, row in rows
        ],
    }


def _from_above(axes: Panel, title: str) -> None:
    axes.set(title=title, xlabel="East of the transmitter (m)", ylabel="North (m)", equal=True)
    look = {"marker": "^", "linestyle": "none", "color": "#d55e00", "outlined": True, "markersize": 6}
    axes.plot(0, 0, label="transmitter", zorder=5, **look)


def _level_label(channel: SurveyChannel) -> str:
    return f"Level ({channel.series.flights[0].result.level_unit})"


def route_plot(name: str, channel: SurveyChannel) -> Plot:
    """From above, and against time: the height, and the level."""
    whole, step = channel.series, step_for(len(channel.series), MOST_POINTS // 2)
    series = whole[extreme_rows(np.arange(len(whole)) // step, [whole.level_db, whole.censored])]
    plot = Plot(
        f"route-{channel.number}",
        f"{name}: the points that the fits use, coloured by level. The triangle is the transmitter, and a "
        "grey cross is a point under the noise." + thinning_note(step, "levels", "points.csv"),
        0,
        2,
    )
    heard_db = series.level_db[~series.censored] if series.heard else series.level_db
    colours = Colours(_level_label(channel), heard_db.min(), heard_db.max())
    timed: dict[str, Any] = {"xlabel": "Time flown (s)", "xgroup": "time"}
    above = Panel(colours=colours, leads_to="time", height_in=2.9)
    side = Panel(ylabel="Height (m)", colours=colours, leads_to="time", **timed)
    level = Panel(ylabel=colours.label, wide=True, height_in=1.6, **timed)
    plot.axes += [above, side, level]
    columns = {
        "east_m": series.sight.enu_m[:, 0],
        "north_m": series.sight.enu_m[:, 1],
        "time_s": series.columns["elapsed_s"],
        "height_m": series.columns["height_m"],
        "level_db": series.level_db,
        "censored": series.censored,
    }
    crosses = {"marker": "x", "color": "#999999", "zorder": 1, "label": "under the noise"}
    for rows, look in ((~series.censored, {"marker": "o", "color": "#003f72"}), (series.censored, crosses)):
        look |= {"linestyle": "none", "notes": origin(series[rows]), "time_s": columns["time_s"][rows]}
        for axes, x, y in (
            (above, "east_m", "north_m"),
            (side, "time_s", "height_m"),
            (level, "time_s", "level_db"),
        ):
            shade = series.level_db[rows] if axes.colours and "label" not in look else None
            if rows.any():
                axes.plot(
                    columns[x][rows],
                    columns[y][rows],
                    shade=shade,
                    markersize=3 if axes.colours else 1.8,
                    **look,
                )
    _from_above(above, name)
    low_m, high_m = plot.figure.limits(side, "y")
    side.ylim = (min(low_m, high_m - 10), high_m + 1)
    plot.keep(above, "points", columns)
    return plot


def map_plot(name: str, channel: SurveyChannel, atlas: Atlas) -> Plot | None:
    """A row for each height: the level, and its deviation."""
    layers = [layer for layer in atlas.layers[channel.number] if np.isfinite(layer.level_db).any()]
    layers = [layers[row] for row in spread_rows(len(layers), _MOST_LAYERS)]
    if not layers:
        return None
    plot = Plot(
        f"map-{channel.number}",
        f"{name}: the level to expect, as the mean over all headings, and the standard deviation of a new "
        "point. Places that the flight says nothing about are left white. The dots are the route, and the "
        "triangle is the transmitter.",
        len(layers),
        2,
        height_in=2.7,
    )
    grid, flown_m = atlas.grid, channel.series.sight.enu_m
    east_m, north_m = np.meshgrid(grid.east_m, grid.north_m)
    edges_m = edges_of(grid.east_m), edges_of(grid.north_m)
    panels = (("level_db", "viridis", _level_label(channel)), ("sigma_db", "magma_r", "Sigma (dB)"))
    for row, layer in enumerate(layers):
        own_m = flown_m[channel.heights.get(layer.height_m, slice(None))]
        own_m = own_m[spread_rows(len(own_m), MOST_POINTS)]
        for axes, (column, cmap, label) in zip(plot.axes[2 * row :], panels, strict=False):
            low, high = (end([getattr(each, column) for each in layers]) for end in (np.nanmin, np.nanmax))
            axes.cells(*edges_m, getattr(layer, column), Colours(label, low, high, cmap))
            axes.plot(*own_m[:, :2].T, marker=".", linestyle="none", markersize=0.9, alpha=0.5, label="route")
            _from_above(axes, f"At {layer.height_m:.0f} m")
        known = np.isfinite(layer.level_db)
        columns = {
            "east_m": east_m,
            "north_m": north_m,
            "level_db": layer.level_db,
            "sigma_db": layer.sigma_db,
        }
        plot.keep(plot.axes[2 * row], "cells", {key: values[known] for key, values in columns.items()})
    return plot
