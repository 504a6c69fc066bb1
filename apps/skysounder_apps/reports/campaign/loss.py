"""Figures of loss against elevation, the rotational loss, the prediction error and the level's spread."""

from typing import Any

import numpy as np

from skysounder.campaign import Campaign, CampaignResult
from skysounder.campaign.fits import RotationalFit
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.records import SIDEWAYS
from skysounder.campaign.tags import group_name
from skysounder.models import elevation_published as paper
from skysounder.models.elevation import LINKS, MAX_FIT_ELEVATION_DEG, elevation_loss_db
from skysounder.units import free_space_loss_db
from skysounder_apps.reports.campaign.plot import (
    ELEVATION_LABEL,
    PUBLISHED,
    VARIANTS,
    Plot,
    against_elevation,
    by_link,
    elevation_axis,
    elevation_of,
    grouped,
    link_panels,
    points,
    series,
    shortened,
    usual_range_m,
)
from skysounder_apps.reports.figures import line_style, point_style

_MAX_NAMED_FITS = 7


def loss_plot(result: CampaignResult) -> Plot | None:
    """Measured loss beside the models, at one horizontal range."""
    shown = [
        r for r in result.readings if r.loss_db is not None and r.is_sound and r.place.orientation != SIDEWAYS
    ]
    aside = [r for r in shown if r.hover.frequency_hz and not is_overhead(elevation_of(r))]
    if not aside:
        return None
    range_m = usual_range_m(aside)
    frequency_hz = float(np.median([r.hover.frequency_hz or 0.0 for r in aside]))

    def scaled_db(reading: HoverChannel) -> float:
        assert reading.loss_db is not None
        if is_overhead(elevation_of(reading)) or not reading.hover.frequency_hz:
            return reading.loss_db
        own_db = free_space_loss_db(reading.place.horizontal_m, reading.hover.frequency_hz)
        return reading.loss_db - float(own_db - free_space_loss_db(range_m, frequency_hz))

    links = by_link(shown)
    plot = link_panels(
        "loss",
        f"Loss against elevation, scaled by free space to {range_m:g} m of horizontal range at "
        f"{frequency_hz / 1e9:.4g} GHz. The noise is removed. The model is drawn level and facing the "
        "transmitter. Hovers above 80 degrees "
        "are shown unscaled, and hovers turned sideways are not shown.",
        links,
        height_in=2.9,
        ylabel="Relative loss (dB)" if any(r.relative for r in shown) else "Loss (dB)",
        **elevation_axis(shown),
    )
    lowest_deg = max(-MAX_FIT_ELEVATION_DEG, min(0.0, *map(elevation_of, shown)))
    theta = np.arange(round(lowest_deg), MAX_FIT_ELEVATION_DEG + 0.1, 0.5)
    for axes, (link, readings) in zip(plot.axes, links.items(), strict=True):
        for label, group, style in series(readings, result.campaign):
            columns = points(group, "loss_db", scaled_db) | {"unscaled_loss_db": [r.loss_db for r in group]}
            plot.draw(axes, label, columns, **style | {"zorder": style.get("zorder", 2) + 1})
        if link in LINKS:
            model: dict[str, Any] = {"exponent": result.campaign.gain_exponent, "pattern": result.pattern}
            model_db = elevation_loss_db(link, theta, range_m, frequency_hz, **model)
            plot.draw(axes, "model", {"elevation_deg": theta, "loss_db": model_db}, linewidth=1)
            for fit in result.rotational_fits:
                if fit.line and fit.link == link and result.pattern is None:
                    columns = {"elevation_deg": theta, "loss_db": model_db + fit.line.loss_db(theta)}
                    columns |= {
                        "flight": [fit.experiment] * len(theta),
                        "channel": [fit.channel] * len(theta),
                    }
                    style = {"color": "#555555", "linestyle": "--", "linewidth": 0.7}
                    plot.draw(axes, "model + each rotational fit", columns, **style)
        free_db = free_space_loss_db(range_m / np.cos(np.radians(theta)), frequency_hz)
        plot.draw(axes, "free space", {"elevation_deg": theta, "loss_db": free_db}, linestyle=":")
    measured_db = [scaled_db(reading) for reading in shown]
    floor_db = min(*measured_db, float(free_space_loss_db(range_m, frequency_hz)))
    plot.axes[0].ylim = (floor_db - 2, max(measured_db) + 4)
    return plot


def _looks_of_fits(
    fits: list[RotationalFit], campaign: Campaign, by_group: bool
) -> list[tuple[str, dict[str, Any]]]:
    """Each fit's label and marks. Where there are groups, it has the marker and colour of its own."""
    is_few = len(fits) <= _MAX_NAMED_FITS
    if not (groups := list(campaign.groups)):
        return [
            (_fit_label(f), point_style(n)) if is_few else ("measured", point_style(0))
            for n, f in enumerate(fits)
        ]

    def group_of(experiment: str) -> str:
        own = {group_name(f.tags, campaign.group_by) for f in campaign.flights if f.experiment == experiment}
        return own.pop() if len(own) == 1 else "several groups"

    owners = [fit.experiment if by_group else group_of(fit.experiment) for fit in fits]
    is_named = is_few and not by_group and max(map(owners.count, owners)) <= len(VARIANTS)
    named = [
        (owner, _fit_label(fit) if is_named else f"{owner}, channel {fit.channel}")
        for owner, fit in zip(owners, fits, strict=True)
    ]
    kin = grouped(sorted(set(named)), lambda pair: pair[0])
    return [
        (
            label,
            point_style([*groups, owner].index(owner))
            | VARIANTS[kin[owner].index((owner, label)) % len(VARIANTS)],
        )
        for owner, label in named
    ]


def rotation_plot(result: CampaignResult, published: bool, *, by_group: bool = False) -> Plot | None:
    """Gamma at each place, with the line of its experiment or of its group."""
    fits = [each.fit for each in result.group_fits] if by_group else result.rotational_fits
    fits = [fit for fit in fits if fit.gamma_db]
    if not fits:
        return None
    links = by_link(fits)
    plot = link_panels(
        "rotational-loss" + "-by-group" * by_group,
        "Rotational loss: the tone's mean level facing the transmitter, less that facing away at the same "
        f"place. Lines are least-squares fits up to 80 degrees{', one for each group' * by_group}.",
        links,
        xlabel=ELEVATION_LABEL,
        ylabel="Rotational loss (dB)",
    )
    theta = np.array([0.0, min(MAX_FIT_ELEVATION_DEG, max(max(fit.elevation_deg) for fit in fits) + 5)])
    looks = _looks_of_fits(fits, result.campaign, by_group)
    for axes, (link, group) in zip(plot.axes, links.items(), strict=True):
        labels = list(dict(looks[fits.index(fit)] for fit in group))
        for fit in group:
            label, look = looks[fits.index(fit)]
            name = fit.experiment if by_group else label
            columns: dict[str, Any] = {"elevation_deg": fit.elevation_deg, "gamma_db": fit.gamma_db}
            columns |= {
                "group" if by_group else "flight": [fit.experiment] * len(fit.gamma_db),
                "channel": [fit.channel] * len(fit.gamma_db),
            }
            plot.draw(axes, name, columns, **look | {"zorder": 3, "label": label})
            if fit.line:
                line = {"elevation_deg": theta, "gamma_db": fit.line.loss_db(theta)}
                stroke = line_style(labels.index(label)) | {"color": look["color"], "linewidth": 0.9}
                plot.draw(axes, f"{name}, fit", line, **stroke, label=label)
        lines = [line for key, line in paper.ROTATIONAL_LOSS.items() if key[1] == link]
        for known in (lines + [paper.VH_ROTATIONAL_LOSS] * (link == "VH")) if published else []:
            plot.draw(
                axes, "published", {"elevation_deg": theta, "gamma_db": known.loss_db(theta)}, **PUBLISHED
            )
    plot.axes[0].ylim = (min(0.0, plot.figure.limits(plot.axes[0], "y")[0]), None)
    return plot


def error_plot(result: CampaignResult, published: bool) -> Plot | None:
    """How much the rotational loss improves the prediction."""
    fits = [fit for fit in result.rotational_fits if fit.error_with_db is not None]
    if not fits:
        return None
    labels = [f"{_fit_label(fit)} ({fit.link})" for fit in fits] + ["published"] * published
    bars = {
        "model alone": [fit.error_without_db for fit in fits]
        + [paper.PREDICTION_ERROR_DB["without"]] * published,
        "with the fit": [fit.error_with_db for fit in fits] + [paper.PREDICTION_ERROR_DB["with"]] * published,
        "with a fit that left the place out": [fit.error_held_out_db for fit in fits] + [None] * published,
    }
    plot = Plot(
        "prediction-error",
        "Mean absolute error of the predicted loss facing away, without and with the rotational loss. The "
        "fit has seen the hovers that it predicts, so the third bar repeats it with each place left out in "
        "turn.",
        height_in=min(0.5 + 0.45 * len(labels), 30),
        xlabel="Mean absolute error (dB)",
        ylim=(len(labels) - 0.5, -0.5),
        yticks=range(len(labels)),
        ynames=labels,
    )
    (axes,) = plot.axes
    fills = ({"color": "#b5b5b5"}, {"color": "#003f72"}, {"color": "#ffffff", "hatched": True})
    for index, (label, values) in enumerate(bars.items()):
        at, texts = (
            np.arange(len(labels)) + 0.27 * (index - 1),
            [f"{v:.2f}" if v is not None else "" for v in values],
        )
        axes.bars(values, at, width=0.27, sideways=True, texts=texts, label=label, **fills[index])
        plot.keep(axes, label, {"fit": labels, "error_db": values})
    return plot


def shadowing_plot(result: CampaignResult, published: bool) -> Plot | None:
    """The spread of the level, facing and away."""
    readings = [r for r in result.readings if r.is_sound and r.values.shadowing_corrected_db is not None]
    if not readings:
        return None
    plot = link_panels(
        "shadowing",
        "The spread of the level within each hover: its standard deviation in dB, sample by sample, with the "
        "noise removed. It is fast fading, of which Rayleigh's gives 5.57 dB, and not the shadowing from "
        "place to place of a path-loss model.",
        by_link(readings),
        ylabel="Spread within a hover (dB)",
        ylim=(0, None),
    )
    column = "shadowing_corrected_db"
    against_elevation(
        plot, result.campaign, readings, column, lambda r: getattr(r.values, column), "shadowing_db"
    )
    for axes, link in zip(plot.axes, by_link(readings), strict=True):
        if published:
            limit = {"elevation_deg": [0, 90], "shadowing_db": [paper.SHADOWING_FACING_MAX_DB] * 2}
            plot.draw(
                axes, "published, most when facing", limit, color="#8a8a8a", linestyle="--", linewidth=0.8
            )
        if published and link == "VV":
            away = paper.SHADOWING_AWAY_VV_DB
            columns = {"elevation_deg": list(away), "shadowing_db": list(away.values())}
            plot.draw(axes, "published, away", columns, **PUBLISHED)
    return plot


def _fit_label(fit: RotationalFit) -> str:
    return f"{shortened(fit.experiment, 22)}, channel {fit.channel}"
