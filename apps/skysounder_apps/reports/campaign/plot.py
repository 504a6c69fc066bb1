"""A figure that remembers the numbers drawn on it, and the groupings that the campaign's figures share."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from skysounder.campaign.fits import RotationalFit
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.records import AWAY, FACING, UNKNOWN
from skysounder.campaign.result import platform_of
from skysounder_apps.reports.figures import new_figure, point_style

Item = TypeVar("Item")
Linked = TypeVar("Linked", HoverChannel, RotationalFit)

PLATFORMS = {"ground": "ground to drone", "drone": "drone to drone"}
ELEVATION_LABEL = "Elevation (degrees)"
PUBLISHED = {"color": "#8a8a8a", "marker": "*", "markersize": 7, "linewidth": 0.8, "linestyle": ":"}
_SAME_ELEVATION_DEG = 4.0


class Plot:
    """``axes`` is always a flat list. ``name`` is the stem of the figure's files."""

    def __init__(self, name: str, caption: str, rows: int = 1, columns: int = 1, **options: Any) -> None:
        self.name, self.caption = name, caption
        self.figure, grid = new_figure(rows, columns, squeeze=False, **options)
        self.axes = list(grid.flat)
        self._rows: list[dict[str, Any]] = []

    def draw(self, axes: Any, label: str, columns: Mapping[str, Any], **style: Any) -> None:
        """Plot the second column against the first, and keep all of them for the CSV file."""
        x, y, *_ = columns.values()
        if len(x):
            axes.plot(np.array(x, dtype=float), np.array(y, dtype=float), label=label, **style)
            self.keep(axes, label, columns)

    def keep(self, axes: Any, label: str, columns: Mapping[str, Any]) -> None:
        """Note numbers that were drawn in another way."""
        head = {"panel": axes.get_title().replace("\n", ", "), "series": label.lstrip("_")}
        self._rows += [
            head | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]

    def legend(self, columns: int = 4) -> None:
        """One legend under all panels, where it hides no point."""
        entries: dict[str, Any] = {}
        for axes in self.axes:
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                entries.setdefault(label, handle)
        if labels := sorted(entries, key=lambda label: label.startswith("published")):
            handles = [entries[label] for label in labels]
            self.figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)

    @property
    def data(self) -> dict[str, list[Any]]:
        """The numbers as columns."""
        names = dict.fromkeys(name for row in self._rows for name in row)
        return {name: [row.get(name) for row in self._rows] for name in names}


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
    }


def series(readings: Iterable[HoverChannel]) -> list[tuple[str, list[HoverChannel], dict[str, Any]]]:
    """Label, readings and style for each platform and orientation. Facing is filled, and away is open."""
    found = []
    for (platform, way), group in grouped(
        readings, lambda r: (platform_of(r.flight), r.place.orientation)
    ).items():
        style = point_style(list(PLATFORMS).index(platform))
        if way == AWAY:
            style |= {"markerfacecolor": "none", "markersize": 7.5}
        elif way != FACING:
            style["marker"] = "+" if platform == "ground" else "x"
        found.append((f"{PLATFORMS[platform]}, {'no heading' if way == UNKNOWN else way}", group, style))
    return sorted(found, key=lambda entry: entry[0], reverse=True)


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
    name = name.lstrip("_")  # which would hide it from a legend
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - (most + 1) // 2 :]}"


def unbroken(text: str) -> str:
    """A table cell that the browser keeps on one line."""
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def elevation_axis(axes: Any, readings: Iterable[HoverChannel]) -> None:
    """The same span of elevation in every figure, unless the receiver was the lower end."""
    axes.set_xlabel(ELEVATION_LABEL)
    lowest = min(0.0, *map(elevation_of, readings))
    axes.set_xticks(range(-90, 91, 15 if lowest > -30 else 30))
    axes.set_xlim(lowest - 4, 94)


def link_panels(
    name: str,
    caption: str,
    readings: list[HoverChannel],
    column: str,
    value: Callable[[HoverChannel], Any],
    raw: str | None = None,
) -> Plot:
    """A value against elevation, with a panel for each link of ``by_link``.

    The CSV file also gets the field ``raw`` of each summary.
    """
    links = by_link(readings)
    plot = Plot(name, caption, 1, len(links), sharey=True, height_in=3.4)
    for axes, (link, own) in zip(plot.axes, links.items(), strict=True):
        axes.set_title(f"{link} link")
        for label, group, style in series(own):
            also = {raw: [getattr(reading.values, raw) for reading in group]} if raw else {}
            plot.draw(axes, label, points(group, column, value) | also, **style)
        elevation_axis(axes, readings)
    return plot
