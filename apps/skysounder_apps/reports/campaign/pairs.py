"""What the two channels show together: XPD, correlation and diversity gain."""

import numpy as np

from skysounder.campaign import CampaignResult
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.measure import polarisation_pair
from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.records import AWAY, FACING
from skysounder.campaign.result import platform_of
from skysounder.models import elevation_published as paper
from skysounder_apps.reports.campaign.plot import (
    Plot,
    by_elevation,
    elevation_axis,
    elevation_of,
    grouped,
    origin,
    points,
    series,
    unbroken,
)
from skysounder_apps.reports.figures import line_style, point_style
from skysounder_apps.terminal import number
from skysounder_apps.terminal.campaign import Table

DIVERSITY_RHO = 0.7
_DIRECTIONS = ("transmitter ahead", "to the right", "behind", "to the left", "overhead or no heading")
_LEVEL_DEG = 10.0
_SAME_PUBLISHED_DEG = 4.0


def sound_pairs(result: CampaignResult) -> list[HoverChannel]:
    """One reading of each hover in which both channels of the pair are sound."""
    found = []
    for hover in grouped(result.readings, lambda r: (r.flight.name, r.place.number)).values():
        if len(hover) > 1 and all(hover[i].is_sound for i in polarisation_pair(hover[0].flight) or (0, 1)):
            found.append(hover[0])
    return found


def _antennas(reading: HoverChannel) -> str:
    return "".join(reading.flight.antennas[i] for i in sorted(polarisation_pair(reading.flight) or (0, 1)))


def _direction(reading: HoverChannel) -> int:
    heading_deg = reading.place.relative_heading_deg
    # A drone that turns clockwise sees the transmitter move to its left.
    return 4 if heading_deg is None or is_overhead(elevation_of(reading)) else round(-heading_deg / 90) % 4


def xpd_plot(result: CampaignResult, published: bool, *, by_group: bool = False) -> Plot | None:
    """XPD by direction or by group: against elevation, and against range where that was varied."""
    readings = [reading for reading in sound_pairs(result) if reading.hover.summary.xpd_db is not None]
    if not readings:
        return None
    level = []
    for flight in grouped(readings, lambda r: r.flight.experiment).values():
        low = [r for r in flight if abs(elevation_of(r)) < _LEVEL_DEG]
        if low and max(r.place.range_m for r in low) > 1.5 * min(r.place.range_m for r in low):
            level += low
    taken = set(map(id, level))
    panels = {"range_m": level, "elevation_deg": [r for r in readings if id(r) not in taken]}
    panels = {name: group for name, group in panels.items() if group}
    plot = Plot(
        "xpd" + "-by-group" * by_group,
        "Cross-polarisation discrimination: the co-polar power over the cross-polar, each less its "
        f"noise{', by the direction in which the receiving drone sees the transmitter' * (not by_group)}.",
        1,
        len(panels),
        sharey=True,
        ylabel="XPD (dB)",
    )
    for axes, (name, group) in zip(plot.axes, panels.items(), strict=True):
        axes.title = "In level flight" if name == "range_m" else "By elevation"
        axes.set(**{"xlabel": "Range (m)"} if name == "range_m" else elevation_axis(group))
        joined = line_style if name == "range_m" else point_style
        directions = [
            (_DIRECTIONS[way], own, point_style(way) | joined(way) | {"hollow": way == 2})
            for way, own in sorted(grouped(group, _direction).items())
        ]
        for label, own, style in series(group, result.campaign) if by_group else directions:
            own.sort(key=lambda r: getattr(r.place, name))
            columns = {
                name: [getattr(r.place, name) for r in own],
                "xpd_db": [r.hover.summary.xpd_db for r in own],
            }
            plot.draw(axes, label, columns | origin(own), linewidth=0.8, **style)
    if published:
        plot.axes[0].guide("y", *paper.FLIGHT_XPD_RANGE_DB, color="#e8e8e8", label="published, level flight")
        plot.keep(plot.axes[0], "published, level flight", {"xpd_db": paper.FLIGHT_XPD_RANGE_DB})
    return plot


def correlation_rows(result: CampaignResult, published: bool) -> list[dict[str, object]]:
    """The mean envelope correlation by antennas, platform and elevation, facing and away."""
    rows = []
    readings = [reading for reading in sound_pairs(result) if reading.hover.summary.rho is not None]
    for (antennas, platform), group in grouped(
        readings, lambda r: (_antennas(r), platform_of(r.flight))
    ).items():
        for elevation_deg, near in by_elevation(group).items():
            row: dict[str, object] = {
                "antennas": antennas,
                "transmitter": platform,
                "elevation_deg": elevation_deg,
            }
            ways = grouped(
                near, lambda r: r.place.orientation if r.place.orientation in (FACING, AWAY) else "other"
            )
            for way in (FACING, AWAY, "other"):
                for name in ("rho", "rho_corrected"):
                    values = [getattr(r.hover.summary, name) for r in ways.get(way, [])]
                    known = [value for value in values if value is not None]
                    row[f"{name}_{way}"] = float(np.mean(known)) if known else None
            nearest = int(np.argmin(np.abs(np.subtract(paper.ELEVATIONS_DEG, elevation_deg))))
            is_near = abs(paper.ELEVATIONS_DEG[nearest] - elevation_deg) <= _SAME_PUBLISHED_DEG
            for way in (FACING, AWAY) if published else ():
                table = paper.RHO.get((antennas, way)) or paper.RHO.get((antennas[::-1], way))
                row[f"published_{way}"] = (
                    table[nearest] if table and is_near and platform == "ground" else None
                )
            rows.append(row)
    return rows


def correlation_table(rows: list[dict]) -> Table:
    """``correlation_rows`` for people."""
    header = ["Antennas", "Transmitter", "Elevation (deg)", "Facing", "Away", "Other headings"]
    published = "published_facing" in rows[0]
    cells = []
    for row in rows:
        line = [", ".join(row["antennas"]), row["transmitter"], str(row["elevation_deg"])]
        for way in (FACING, AWAY, "other"):
            raw, corrected = row[f"rho_{way}"], row[f"rho_corrected_{way}"]
            line.append("-" if raw is None else unbroken(f"{number(corrected)} ({number(raw)})"))
        cells.append(line + [number(row[f"published_{way}"]) for way in (FACING, AWAY) if published])
    return header + ["Published facing", "Published away"] * published, cells


def diversity_plot(result: CampaignResult, published: bool) -> Plot | None:
    """Both gains, for each pair of antennas."""
    pairs = grouped((reading for reading in sound_pairs(result) if reading.hover.diversity), _antennas)
    if not pairs:
        return None
    plot = Plot(
        "diversity",
        "Diversity gain at 1 % outage over the stronger branch, from the samples of each hover and without "
        "what the noise adds. Hovers in which that is over 1 dB are not shown. Two equal "
        "independent branches give 10.2 dB (selection) and 11.7 dB (maximal ratio) under Rayleigh fading, "
        "but only 3.2 and 5.4 dB at K = 10 dB. The bars are 95 % intervals, which hold for both gains. "
        "They are long where few fades decide the 1st percentile, or where either branch may be the "
        "stronger.",
        1,
        len(pairs),
        sharey=True,
        ylabel="Diversity gain (dB)",
        ylim=(0, None),
    )
    for axes, (antennas, group) in zip(plot.axes, pairs.items(), strict=True):
        axes.set(title=f"Antennas {', '.join(antennas)}", **elevation_axis(group))
        selection = points(group, "gain_db", lambda r: r.hover.diversity and r.hover.diversity.selection_db)
        combined = points(group, "gain_db", lambda r: r.hover.diversity and r.hover.diversity.mrc_db)
        for columns in (selection, combined):
            del columns["channel"]
            columns["error_db"] = [reading.hover.diversity_error_db for reading in group]
        gain_db, error_db = np.array([selection["gain_db"], selection["error_db"]], float)
        plot.draw(
            axes, "selection", selection, low=gain_db - error_db, high=gain_db + error_db, **point_style(0)
        )
        plot.draw(axes, "maximal ratio", combined, hollow=True, **point_style(3))
        if published:
            label = "published (a Rayleigh figure)"
            axes.guide("y", *paper.DIVERSITY_GAIN_RANGE_DB, color="#e8e8e8", label=label)
            plot.keep(axes, label, {"gain_db": paper.DIVERSITY_GAIN_RANGE_DB})
    return plot
