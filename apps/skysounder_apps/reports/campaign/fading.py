"""Figures of the fading: K, Rice histograms, the scatter's deviation, and the error rate that K implies."""

import itertools
import math
from typing import Any

import numpy as np
from scipy.special import i0e

from skysounder.campaign import CampaignResult
from skysounder.campaign.fits import HoverChannel
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.records import FACING
from skysounder.campaign.result import ES_N0_DB, platform_of
from skysounder.models import elevation_published as paper
from skysounder.models import qam
from skysounder.units import from_db
from skysounder_apps.reports.campaign.plot import (
    PLATFORMS,
    PUBLISHED,
    Plot,
    by_elevation,
    by_link,
    elevation_axis,
    elevation_of,
    link_panels,
    points,
    series,
    shortened,
    usual_range_m,
)
from skysounder_apps.reports.figures import line_style, log_axis, point_style

K_FLOOR_DB = -10.0
_HISTOGRAM_COLUMNS = 4
_MAX_CURVES = 6


def _with_k(result: CampaignResult) -> list[HoverChannel]:
    return [reading for reading in result.readings if reading.is_sound and reading.values.k_db is not None]


def _k_db(reading: HoverChannel) -> float:
    return math.nan if reading.values.k_db is None else reading.values.k_db


def _platforms(readings: list[HoverChannel]) -> list[str]:
    return [name for name in PLATFORMS if any(platform_of(reading.flight) == name for reading in readings)]


def _mark_if_empty(axes: Any, has_data: bool) -> None:
    if not has_data:
        axes.text(0.97, 0.88, "not measured", transform=axes.transAxes, ha="right", color="#666666")


def k_plot(result: CampaignResult, published: bool) -> Plot | None:
    """K by link, with one column for each kind of transmitter."""
    readings = _with_k(result)
    if not readings:
        return None
    links = by_link(readings)
    platforms = _platforms(readings)
    plot = Plot(
        "k-factor",
        "Rician K of each hover, pooled, with its 95 % interval. An arrow marks a K that the noise limits, "
        f"which is a lower bound; a K under {K_FLOOR_DB:.0f} dB is drawn there. Dashes are the medians per "
        "window, which read higher in slow fading and are the figure to compare with published values.",
        len(links),
        len(platforms),
        sharex=True,
        sharey=True,
        height_in=1.2 + 1.7 * len(links),
    )
    for axes, (link, platform) in zip(plot.axes, itertools.product(links, platforms), strict=True):
        axes.set(title=f"{link} link, {PLATFORMS[platform]}", ylabel="K (dB)")
        own = [reading for reading in links[link] if platform_of(reading.flight) == platform]
        for label, group, style in series(own):
            low, high = np.array([r.values.k_interval_db or (np.nan, np.nan) for r in group]).T
            columns = points(group, "k_db", _k_db) | {"k_low_db": low, "k_high_db": high}
            plot.keep(axes, label, columns)
            axes.plot(columns["elevation_deg"], np.maximum(columns["k_db"], K_FLOOR_DB), label=label, **style)
            ends = np.clip([low, high], K_FLOOR_DB, max(max(columns["k_db"]), K_FLOOR_DB) + 10)
            axes.vlines(columns["elevation_deg"], *ends, color=style["color"], linewidth=0.8)
        medians = [r for r in own if (r.values.k_window_median_db or 0.0) > K_FLOOR_DB]
        columns = points(medians, "k_db", lambda r: r.values.k_window_median_db)
        plot.draw(
            axes,
            "median per window",
            columns,
            color="k",
            marker="_",
            markersize=11,
            linestyle="none",
            mew=0.6,
        )
        bounds = points([r for r in own if "noise_limited" in r.values.flags], "k_db", _k_db)
        plot.draw(axes, "limited by noise", bounds, color="k", marker=6, markersize=9, linestyle="none")
        if published and (platform, link) in paper.K_DB:
            columns = {"elevation_deg": paper.ELEVATIONS_DEG, "k_db": paper.K_DB[platform, link]}
            plot.draw(axes, "published, per window", columns, zorder=1, **PUBLISHED)
        _mark_if_empty(axes, bool(own))
        elevation_axis(axes, readings)
        axes.label_outer()
    plot.legend(3)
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
        "The envelope over its rms value in single hovers, with the Rice density of the pooled K.",
        len(rows),
        width,
        sharex=True,
        height_in=0.9 + 1.6 * len(rows),
    )
    for row, (link, groups) in enumerate(rows.items()):
        for axes, group in zip(plot.axes[row * width :], groups.values(), strict=False):
            reading = min(group, key=lambda r: r.place.orientation != FACING)
            fading, k_db = reading.hover.fading[reading.channel], _k_db(reading)
            k_text = f"K = {k_db:.1f} dB" if math.isfinite(k_db) else "Rayleigh"
            where = f"{shortened(reading.flight.name, 12)} hover {reading.place.number}"
            axes.set_title(f"{link}, {round(elevation_of(reading))}°, {k_text}\n{where}", size=8)
            edges, k = np.array(fading.envelope_edges), float(from_db(k_db))
            r = (edges[1:] + edges[:-1]) / 2
            axes.stairs(fading.envelope_density, edges, fill=True, color="#b9c6d2", label="measured")
            plot.keep(axes, "measured", {"envelope": r, "density": fading.envelope_density})
            peak = np.exp(-((r * math.sqrt(k + 1) - math.sqrt(k)) ** 2))
            density = 2 * (k + 1) * r * peak * i0e(2 * r * math.sqrt(k * (k + 1)))
            plot.draw(axes, "Rice", {"envelope": r, "density": density}, color="k", linewidth=1)
            axes.locator_params(nbins=3)
        plot.axes[row * width].set_ylabel("Density")
        for axes in plot.axes[row * width + len(groups) : (row + 1) * width]:
            axes.set_yticks([])
    plot.axes[0].set_xlim(0, 2.5)
    for axes in plot.axes[-width:]:
        axes.set_xlabel("Envelope / rms")
    plot.legend()
    return plot


def scatter_plot(result: CampaignResult) -> Plot | None:
    """The distribution of the scatter's deviation, by link and elevation."""
    readings = [r for r in result.readings if r.is_sound and r.hover.fading[r.channel].scatter_quantiles_dbfs]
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
        "not overhead. It includes the receiver's noise.",
        len(platforms),
        len(links),
        sharex=True,
        sharey=True,
        height_in=1.3 + 1.7 * len(platforms),
    )
    for axes, (platform, link) in zip(plot.axes, itertools.product(platforms, links), strict=True):
        axes.set(title=f"{link}, {PLATFORMS[platform]}", xlabel=f"Deviation ({unit})", ylabel="Probability")
        for index, group in enumerate(elevations.values()):
            own = [r for r in group if (platform_of(r.flight), r.link) == (platform, link)]
            values = np.sort([quantiles_db(reading) for reading in own], axis=None)
            share = (np.arange(len(values)) + 0.5) / max(len(values), 1)
            style = point_style(index) | line_style(index) | {"markevery": 0.25, "markersize": 3.5}
            low, high = round(elevation_of(group[0])), round(elevation_of(group[-1]))
            label = f"{low}°" if high - low < 2 else f"{low} to {high}°"
            plot.draw(axes, label, {f"sigma_{unit.lower()}": values, "probability": share}, **style)
        _mark_if_empty(axes, bool(axes.lines))
        axes.label_outer()
    plot.axes[0].set_ylim(0, 1)
    plot.axes[0].locator_params(axis="x", nbins=5)
    plot.legend(_MAX_CURVES)
    return plot


def error_rate_plot(result: CampaignResult) -> Plot | None:
    """The bit error rate of 64-QAM for each measured K."""
    readings = _with_k(result)
    if not readings:
        return None
    plot = link_panels(
        "qam-error-rate",
        "The bit error rate that each hover's pooled K implies for Gray-coded 64-QAM at Eb/N0 = "
        f"{paper.EB_N0_DB:g} dB (Es/N0 = {ES_N0_DB:.2f} dB), in flat Rician fading with ideal detection. It "
        "is computed, not measured.",
        readings,
        "bit_error_rate",
        lambda reading: reading.qam64_ber,
    )
    for axes in plot.axes:
        for label, k_db, dashes in (("Rayleigh fading", -np.inf, "--"), ("no fading", np.inf, ":")):
            limit = {
                "elevation_deg": [-90, 90],
                "bit_error_rate": [float(qam.bit_error_rate(ES_N0_DB, k_db))] * 2,
            }
            plot.draw(axes, label, limit, color="k", linestyle=dashes, linewidth=1)
    log_axis(plot.axes[0])
    plot.axes[0].yaxis.set_major_formatter(lambda value, _: f"1e{round(math.log10(value))}")
    plot.axes[0].set_ylabel("Bit error rate")
    plot.legend(3)
    return plot
