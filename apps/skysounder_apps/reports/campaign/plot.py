"""A figure that remembers the numbers drawn on it, and the groupings that the campaign's figures share."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from skysounder.campaign import Campaign
from skysounder.campaign.fits import RotationalFit
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.records import AWAY, FACING, UNKNOWN
from skysounder.campaign.result import platform_of
from skysounder.campaign.tags import group_name
from skysounder.figures.description import Panel
from skysounder_apps.reports.figures import Drawn, new_figure, point_style
from skysounder_apps.reports.page import Report

Item = TypeVar("Item")
Linked = TypeVar("Linked", HoverChannel, RotationalFit)

PLATFORMS = {"ground": "ground to drone", "drone": "drone to drone"}
ELEVATION_LABEL = "Elevation (degrees)"
PUBLISHED = {"color": "#8a8a8a", "marker": "*", "markersize": 7, "linewidth": 0.8, "linestyle": ":"}
_SAME_ELEVATION_DEG = 4.0
# Series of one group share its marker and colour, so they differ in these.
VARIANTS: tuple[dict[str, Any], ...] = (
    {},
    {"hollow": True, "markersize": 7.5},
    {"alpha": 0.45, "markersize": 7.5, "zorder": 1.5},
    {"hollow": True, "alpha": 0.6, "markersize": 11},
)


class Plot:
    """``axes`` are its panels, row by row. ``name`` is the stem of the figure's files."""

    def __init__(self, name: str, caption: str, rows: int = 1, columns: int = 1, **options: Any) -> None:
        self.name, self.caption = name, caption
        self.figure, self.axes = new_figure(rows, columns, **options)
        self.drawn = Drawn()

    def draw(self, axes: Panel, series: str, columns: Mapping[str, Any], **style: Any) -> None:
        """Plot the second column against the first. The rest show on pointing. All go to the CSV file."""
        (_, x), (_, y), *notes = columns.items()
        if len(x):
            axes.plot(x, y, **{"label": series, "notes": dict(notes)} | style)
            self.keep(axes, series, columns)

    def keep(self, axes: Panel, series: str, columns: Mapping[str, Any]) -> None:
        """Note numbers that were drawn in another way."""
        self.drawn.keep(columns, panel=axes.title.replace("\n", ", "), series=series)


def add_plot(report: Report, plot: Plot | None, otherwise: str = "") -> None:
    """The figure or, if there is none, why."""
    if plot is not None:
        report.figure(plot.figure, plot.caption, name=plot.name, data=plot.drawn)
    elif otherwise:
        report.paragraph(otherwise)


def grouped(items: Iterable[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    """The items by key, in order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def by_elevation(readings: Iterable[HoverChannel]) -> dict[int, list[HoverChannel]]:
    """Readings within a few degrees of each other, under their mean elevation, from low to high."""
    groups: list[list[HoverChannel]] = []
    for reading in sorted(readings, key=elevation_of):
        if groups and elevation_of(reading) - elevation_of(groups[-1][0]) <= _SAME_ELEVATION_DEG:
            groups[-1].append(reading)
        else:
            groups.append([reading])
    return {round(float(np.mean([elevation_of(r) for r in group]))): group for group in groups}


def elevation_of(reading: HoverChannel) -> float:
    return reading.place.elevation_deg


def points(readings: list[HoverChannel], name: str, value: Callable[[HoverChannel], Any]) -> dict[str, Any]:
    """Columns for a value against elevation, with the hover that each point comes from."""
    return {
        "elevation_deg": [elevation_of(r) for r in readings],
        name: [value(r) for r in readings],
        **origin(readings),
    }


def origin(readings: list[HoverChannel]) -> dict[str, Any]:
    """Columns that lead from each point back to its row of ``hovers.csv``."""
    return {
        "flight": [r.flight.name for r in readings],
        "hover": [r.place.number for r in readings],
        "channel": [r.channel for r in readings],
        "flags": [flags_of(r) for r in readings],
    } | (
        {"tags": [group_name(r.flight.tags, r.flight.tags) for r in readings]}
        if any(r.flight.tags for r in readings)
        else {}
    )


def flags_of(reading: HoverChannel) -> list[str]:
    """The channel's own, and those of its hover that are not just another channel's."""
    others = {flag for channel in reading.hover.summary.channels for flag in channel.flags}
    return [flag for flag in reading.hover.flags if flag in reading.values.flags or flag not in others]


def series(
    readings: Iterable[HoverChannel], campaign: Campaign
) -> list[tuple[str, list[HoverChannel], dict[str, Any]]]:
    """Label, readings and style for each group, platform and orientation. Facing is filled, away is open."""
    groups = list(campaign.groups)
    kinds = [(group, platform) for group in groups or [""] for platform in PLATFORMS]
    flown = {(group_name(f.tags, campaign.group_by), platform_of(f)) for f in campaign.flights}
    platforms = {platform for _, platform in flown}

    def key(r: HoverChannel) -> tuple[int, str]:
        kind = group_name(r.flight.tags, campaign.group_by), platform_of(r.flight)
        return kinds.index(kind), r.place.orientation

    found = []
    for (kind, way), own in sorted(
        grouped(readings, key).items(), key=lambda e: (e[0][0], e[0][1] != FACING)
    ):
        group, platform = kinds[kind]
        index = groups.index(group) if groups else kind
        is_second = bool(groups) and platform == "drone" and (group, "ground") in flown
        style = point_style(index) | VARIANTS[2 * is_second + (way == AWAY)]
        if way not in (FACING, AWAY):
            style["marker"] = "+x2"[index % 3]
        words = [group, PLATFORMS[platform] * (len(platforms) > 1 or not group)]
        found.append((", ".join(filter(None, [*words, "no heading" if way == UNKNOWN else way])), own, style))
    return found


def by_link(items: Iterable[Linked]) -> dict[str, list[Linked]]:
    """The readings or fits of each link, in the same order in every figure."""
    links = grouped(items, lambda item: item.link)
    return {link: links[link] for link in sorted(links, key=lambda link: "VDH".index(link[1]))}


def usual_range_m(readings: Iterable[HoverChannel]) -> float:
    """The horizontal range that figures scale to: the median, to three digits, of the hovers not overhead."""
    ranges_m = [r.place.horizontal_m for r in readings if not is_overhead(elevation_of(r))]
    return float(f"{np.median(ranges_m or [1.0]):.3g}")


def shortened(name: str, most: int) -> str:
    """A name that fits a label. It keeps its end, where names often differ."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - (most + 1) // 2 :]}"


def unbroken(text: str) -> str:
    """A table cell that the browser keeps on one line."""
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def elevation_axis(readings: Iterable[HoverChannel]) -> dict[str, Any]:
    """The same span of elevation in every figure, unless the receiver was the lower end."""
    lowest = min(0.0, *map(elevation_of, readings))
    ticks = [tick for tick in range(-90, 91, 15 if lowest > -30 else 30) if tick > lowest - 4]
    return {"xlabel": ELEVATION_LABEL, "xticks": ticks, "xlim": (lowest - 4, 94)}


def link_panels(name: str, caption: str, links: Collection[str], **each: Any) -> Plot:
    """A panel for each link, side by side."""
    plot = Plot(name, caption, 1, len(links), sharex=True, sharey=True, **each)
    for axes, link in zip(plot.axes, links, strict=True):
        axes.title = f"{link} link"
    return plot


def against_elevation(
    plot: Plot,
    campaign: Campaign,
    readings: list[HoverChannel],
    column: str,
    value: Callable[[HoverChannel], Any],
    raw: str | None = None,
) -> None:
    """Draw a value in `link_panels`. The CSV file also gets the field ``raw`` of each summary."""
    for axes, own in zip(plot.axes, by_link(readings).values(), strict=True):
        for label, group, style in series(own, campaign):
            also = {raw: [getattr(reading.values, raw) for reading in group]} if raw else {}
            plot.draw(axes, label, points(group, column, value) | also, **style)
        axes.set(**elevation_axis(readings))
