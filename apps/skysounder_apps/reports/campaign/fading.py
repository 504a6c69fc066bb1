"""Figures of the fading: K, Rice histograms, the scatter's deviation, and the error rate that K implies."""

import itertools
import math
from typing import Any

import numpy as np

from skysounder.analysis.diagnostics import rice_density
from skysounder.analysis.results import as_columns
from skysounder.campaign import CampaignResult
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.records import FACING
from skysounder.campaign.result import ES_N0_DB, platform_of
from skysounder.figures.description import Panel
from skysounder.models import elevation_published as paper
from skysounder.models import qam
from skysounder_apps.reports.campaign.plot import (
    PLATFORMS,
    PUBLISHED,
    Plot,
    against_elevation,
    by_elevation,
    by_link,
    elevation_axis,
    elevation_of,
    link_panels,
    origin,
    points,
    series,
    shortened,
    usual_range_m,
)
from skysounder_apps.reports.figures import line_style, point_style

K_FLOOR_DB = -10.0
_HISTOGRAM_COLUMNS = 4
_MAX_CURVES = 6
# A window's K includes the noise, which this far under its scatter lowers it by 0.4 dB.
_MEDIAN_UNDER_SNR_DB = 10.0
_K_COLUMNS = (
    "k_corrected_low_db",
    "k_corrected_high_db",
    "k_lower_bound_db",
    "k_db",
    "k_low_db",
    "k_high_db",
)
_DOUBTS_OF_K = {
    "modulated",
    "not_rice",
    "k_may_be_higher",
    "few_independent_samples",
    "k_near_ceiling",
    "tone_at_dc",
}


def _with_k(result: CampaignResult) -> list[HoverChannel]:
    return [reading for reading in result.readings if reading.is_sound and reading.values.k_db is not None]


def _k_db(reading: HoverChannel) -> float:
    return math.nan if reading.values.k_db is None else reading.values.k_db


def _platforms(readings: list[HoverChannel]) -> list[str]:
    return [name for name in PLATFORMS if any(platform_of(reading.flight) == name for reading in readings)]


def _k_columns(readings: list[HoverChannel]) -> dict[str, Any]:
    rows = [as_columns(vars(reading.values)) for reading in readings]
    columns = points(readings, "k_corrected_db", lambda reading: reading.values.k_corrected_db)
    return columns | {name: [row[name] for row in rows] for name in _K_COLUMNS}


def _drawn_k_db(reading: HoverChannel) -> float:
    values = reading.values
    k_db = values.k_lower_bound_db if values.k_corrected_db is None else values.k_corrected_db
    return math.nan if k_db is None else max(k_db, K_FLOOR_DB)


def _draw_k(plot: Plot, axes: Panel, label: str, readings: list[HoverChannel], style: dict[str, Any]) -> None:
    """Each K with its error bar, and each lower bound with an arrow."""
    columns = _k_columns(readings)
    x, y = np.array(columns["elevation_deg"]), np.array([_drawn_k_db(reading) for reading in readings])
    ends = np.array([columns["k_corrected_low_db"], columns["k_corrected_high_db"]], float)
    low, high = np.clip(ends, K_FLOOR_DB, y + 10)
    notes = origin(readings) | {name: columns[name] for name in _K_COLUMNS[:3]}
    axes.plot(x, y, low=low, high=high, label=label, notes=notes, **style)
    plot.keep(axes, label, columns)
    if (is_bound := np.isfinite(np.array(columns["k_lower_bound_db"], float))).any():
        axes.plot(
            x[is_bound], y[is_bound], label="lower bound", marker="arrow", markersize=11, linestyle="none"
        )


def _has_clear_median(reading: HoverChannel) -> bool:
    median_db, snr_db = reading.values.k_window_median_db, reading.values.snr_db
    return (
        median_db is not None
        and snr_db is not None
        and K_FLOOR_DB < median_db < snr_db - _MEDIAN_UNDER_SNR_DB
    )


def _doubts(reading: HoverChannel) -> list[str]:
    return [c.code for c in reading.hover.cautions if c.code in _DOUBTS_OF_K and c.channel == reading.channel]


def k_plot(result: CampaignResult, published: bool) -> Plot | None:
    """K by link, with one column for each kind of transmitter."""
    readings = _with_k(result)
    if not readings:
        return None
    links = by_link(readings)
    platforms = _platforms(readings)
    plot = Plot(
        "k-factor",
        "Rician K of each hover, pooled and with the noise removed, with its 95 % interval. An arrow marks a "
        f"lower bound, where the noise hides the scatter. A K under {K_FLOOR_DB:.0f} dB is drawn there. "
        "Dashes are the medians per window, where the noise does not lower them; they read higher in slow "
        "fading, and are the figure to compare with published values.",
        len(links),
        len(platforms),
        sharex=True,
        sharey=True,
        height_in=1.8,
        ylabel="K (dB)",
        **elevation_axis(readings),
    )
    for axes, (link, platform) in zip(plot.axes, itertools.product(links, platforms), strict=True):
        axes.title = f"{link} link, {PLATFORMS[platform]}"
        own = [reading for reading in links[link] if platform_of(reading.flight) == platform]
        for label, group, style in series(own, result.campaign):
            _draw_k(plot, axes, label, group, style)
        medians = [reading for reading in own if _has_clear_median(reading)]
        columns = points(medians, "k_db", lambda r: r.values.k_window_median_db)
        plot.draw(axes, "median per window", columns, marker="_", markersize=11, linestyle="none")
        if doubted := [reading for reading in own if _doubts(reading)]:
            frame = {"color": "#b00020", "marker": "s", "markersize": 13, "hollow": True}
            notes = origin(doubted) | {"cautions": list(map(_doubts, doubted))}
            where = [elevation_of(r) for r in doubted], [_drawn_k_db(r) for r in doubted]
            axes.plot(*where, linestyle="none", label="has a caution", notes=notes, **frame)
        if published and (platform, link) in paper.K_DB:
            columns = {"elevation_deg": paper.ELEVATIONS_DEG, "k_db": paper.K_DB[platform, link]}
            plot.draw(axes, "published, per window", columns, zorder=1, **PUBLISHED)
        axes.remark = "not measured" * (not own)
    return plot


def _spread(groups: dict[int, list[HoverChannel]], most: int) -> dict[int, list[HoverChannel]]:
    """At most so many of the elevations, from the lowest to the highest."""
    keys = list(groups)
    return {
        keys[i]: groups[keys[i]] for i in np.unique(np.linspace(0, len(keys) - 1, most).round().astype(int))
    }


def histogram_plot(result: CampaignResult) -> Plot | None:
    """One hover for each link and some elevations, preferring those that face the transmitter."""
    links = by_link(r for r in _with_k(result) if r.hover.fading[r.channel].envelope_density)
    rows = {link: _spread(by_elevation(group), _HISTOGRAM_COLUMNS) for link, group in links.items()}
    if not rows:
        return None
    width = max(map(len, rows.values()))
    plot = Plot(
        "rice-histograms",
        "The envelope over its rms value in single hovers, with the Rice density that fits it. Both "
        "include the noise, so the raw K of that fit is not the channel's.",
        len(rows),
        width,
        sharex=True,
        narrow_columns=2,
        height_in=1.7,
        xlabel="Envelope / rms",
        xlim=(0, 2.5),
    )
    for row, (link, groups) in enumerate(rows.items()):
        for axes, group in zip(plot.axes[row * width :], groups.values(), strict=False):
            reading = min(group, key=lambda r: r.place.orientation != FACING)
            fading, k_db = reading.hover.fading[reading.channel], _k_db(reading)
            k_text = f"raw K {k_db:.1f} dB" if math.isfinite(k_db) else "Rayleigh"
            where = f"{shortened(reading.flight.name, 12)} hover {reading.place.number}"
            axes.title = f"{link}, {round(elevation_of(reading))}°, {k_text}\n{where}"
            edges = np.array(fading.envelope_edges)
            r = (edges[1:] + edges[:-1]) / 2
            axes.histogram(edges, fading.envelope_density, color="#b9c6d2", label="measured")
            plot.keep(axes, "measured", {"envelope": r, "density": fading.envelope_density})
            density = rice_density(r, k_db)
            plot.draw(axes, "Rice", {"envelope": r, "density": density}, linewidth=1)
        plot.axes[row * width].ylabel = "Density"
    plot.figure.panels = [axes for axes in plot.axes if axes.marks]
    return plot


def scatter_plot(result: CampaignResult) -> Plot | None:
    """The distribution of the scatter's deviation, by link and elevation."""
    readings = [
        r
        for r in result.readings
        if r.is_sound and r.hover.fading and r.hover.fading[r.channel].scatter_quantiles_dbfs
    ]
    if not readings:
        return None
    calibrated = all(reading.values.rss_dbm is not None for reading in readings)
    unit = "dBm" if calibrated else "dBFS"
    links, elevations = by_link(readings), _spread(by_elevation(readings), _MAX_CURVES)
    platforms = _platforms(readings)
    range_m = usual_range_m(readings)

    def quantiles_db(reading: HoverChannel) -> np.ndarray:
        shift_db = (reading.values.rss_dbm or 0.0) - (reading.values.rss_dbfs or 0.0) if calibrated else 0.0
        if not is_overhead(elevation_of(reading)):
            shift_db += 20 * math.log10(reading.place.horizontal_m / range_m)
        return np.add(reading.hover.fading[reading.channel].scatter_quantiles_dbfs, shift_db)

    plot = Plot(
        "scatter-cdf",
        "The distribution over windows of the scatter's deviation, sigma² = P / (2 (K + 1)), pooled over "
        f"the hovers at each elevation and scaled by free space to {range_m:g} m of horizontal range, but "
        "not overhead. The noise is removed, and hovers in which it hides the scatter are not shown.",
        len(platforms),
        len(links),
        sharex=True,
        sharey=True,
        height_in=2.0,
        ylim=(0, 1),
    )
    for axes, (platform, link) in zip(plot.axes, itertools.product(platforms, links), strict=True):
        axes.set(title=f"{link}, {PLATFORMS[platform]}", xlabel=f"Deviation ({unit})", ylabel="Probability")
        for index, group in enumerate(elevations.values()):
            own = [r for r in group if (platform_of(r.flight), r.link) == (platform, link)]
            values = np.sort([quantiles_db(reading) for reading in own], axis=None)
            share = (np.arange(len(values)) + 0.5) / max(len(values), 1)
            style = (
                point_style(index)
                | line_style(index)
                | {"markevery": max(len(values) // 5, 1), "markersize": 3.5}
            )
            low, high = round(elevation_of(group[0])), round(elevation_of(group[-1]))
            label = f"{low}°" if high - low < 2 else f"{low} to {high}°"
            plot.draw(axes, label, {f"sigma_{unit.lower()}": values, "probability": share}, **style)
        axes.remark = "not measured" * (not axes.marks)
    return plot


def error_rate_plot(result: CampaignResult) -> Plot | None:
    """The bit error rate of 64-QAM for each measured K."""
    readings = [reading for reading in result.readings if reading.qam64_ber is not None]
    if not readings:
        return None
    plot = link_panels(
        "qam-error-rate",
        "The bit error rate that each hover's K implies for Gray-coded 64-QAM at Eb/N0 = "
        f"{paper.EB_N0_DB:g} dB (Es/N0 = {ES_N0_DB:.2f} dB), in flat Rician fading with ideal detection. It "
        "is computed, not measured. Hovers whose K is only a bound are not shown.",
        by_link(readings),
        ylabel="Bit error rate",
        ylog=True,
    )
    against_elevation(plot, result.campaign, readings, "bit_error_rate", lambda reading: reading.qam64_ber)
    for axes in plot.axes:
        for label, k_db, dashes in (("Rayleigh fading", -np.inf, "--"), ("no fading", np.inf, ":")):
            limit = {
                "elevation_deg": [-90, 90],
                "bit_error_rate": [float(qam.bit_error_rate(ES_N0_DB, k_db))] * 2,
            }
            plot.draw(axes, label, limit, linestyle=dashes, linewidth=1)
    return plot
