"""A survey's curves: loss against distance, the shadowing's correlation, K, and the pattern."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skysounder.figures.description import Panel
from skysounder.models.shadowing import correlation_distance_m
from skysounder.models.sightlines import spread_rows
from skysounder.survey.channel import SurveyChannel
from skysounder.survey.fits import RouteFits
from skysounder.survey.series import Series
from skysounder_apps.reports.campaign.plot import ELEVATION_LABEL, Plot, grouped
from skysounder_apps.reports.figures import line_style, point_style
from skysounder_apps.reports.survey.maps import MOST_POINTS, origin
from skysounder_apps.terminal.survey import MODELS

Named = Sequence[tuple[str, SurveyChannel]]

_MOST_PANELS = 6
_UNDER = {"marker": "^", "markersize": 3.5, "hollow": True}


def loss_plot(name: str, channel: SurveyChannel) -> Plot:
    """A panel for each height, where several were flown."""
    panels = {f"{name}, at {height_m:.0f} m": fits for height_m, fits in channel.by_height.items()}
    panels = dict(list(panels.items())[:_MOST_PANELS]) or {name: channel.fits}
    is_calibrated = channel.series.flights[0].calibrated
    standards = (
        "The standards are drawn as published." if is_calibrated else "The standards are moved to fit."
    )
    caption = f"{name}: loss against slant range, with the models at each point's own place. {standards}"
    plot = _loss_panels(f"loss-{channel.number}", caption, len(panels), list(panels.values()), sharey=True)
    for axes, (title, fits) in zip(plot.axes, panels.items(), strict=True):
        axes.title = title
        _draw_loss(plot, axes, fits, is_calibrated)
    return plot


def groups_plot(name: str, channel: SurveyChannel, groups: Sequence[str]) -> Plot | None:
    """Each group's points and line. Levels that are not on one scale get a panel each."""
    drawn = [(group, fits) for group, fits in channel.by_group if len(fits.series)]
    if not drawn:
        return None
    kinds = grouped(drawn, lambda each: each[1].series.flights[0].kind(channel.number))
    caption = f"{name}: loss against slant range in each group, with its log-distance line."
    caption += " The panels' levels cannot be compared." * (len(kinds) > 1)
    most = MOST_POINTS // len(drawn)
    plot = _loss_panels(f"loss-by-group-{channel.number}", caption, len(kinds), [f for _, f in drawn], most)
    for axes, alike in zip(plot.axes, kinds.values(), strict=True):
        for group, fits in alike:
            index = groups.index(group)
            # So small, shapes alone look alike in grey: every other group is open, and larger.
            look = point_style(index) | ({"hollow": True, "markersize": 3.8} if index % 2 else {"alpha": 0.8})
            series = _draw_points(plot, axes, fits, most, group, look, f"{group}, at least", look | _UNDER)
            if fits.line and fits.line.fitted:
                columns = {"range_m": series.sight.range_m, "loss_db": fits.line.loss_db(series.sight)}
                plot.draw(axes, f"{group}, line", columns, **line_style(index), linewidth=1.8, zorder=4)
    return plot


def _loss_panels(
    name: str, caption: str, count: int, fitted: list[RouteFits], most: int = MOST_POINTS, **options: Any
) -> Plot:
    if max(len(fits.series) for fits in fitted) > most:
        caption += f" Thinned evenly to {most} points; the fits use all that points.csv has."
    plot = Plot(name, caption, count, height_in=2.9, xlabel="Slant range (m)", **options)
    plot.figure.columns = min(count, 2)
    return plot


def _draw_points(
    plot: Plot, axes: Panel, fits: RouteFits, most: int, label: str, look: Any, under: str, under_look: Any
) -> Series:
    """Returns those that it drew, from near to far."""
    series = fits.series[np.argsort(fits.series.sight.range_m)[spread_rows(len(fits.series), most)]]
    for name, own, style in (
        (label, series[~series.censored], look),
        (under, series[series.censored], under_look),
    ):
        columns = {"range_m": own.sight.range_m, "loss_db": own.loss_db}
        plot.draw(
            axes, name, columns, **{"linestyle": "none", "markersize": 2.2, "notes": origin(own)} | style
        )
    axes.ylabel = "Loss (dB)" if series.flights[0].calibrated else "Relative loss (dB)"
    axes.xlog |= bool(series.sight.range_m[-1] > 3 * series.sight.range_m[0])
    return series


def _draw_loss(plot: Plot, axes: Panel, fits: RouteFits, is_calibrated: bool) -> None:
    heard, under = {"marker": "o", "color": "#8fb4cf"}, _UNDER | {"color": "#999999"}
    sight = _draw_points(
        plot, axes, fits, MOST_POINTS, "measured", heard, "under the noise: at least", under
    ).sight
    range_m = sight.range_m
    if fits.line and fits.line.fitted:
        columns = {"range_m": range_m, "loss_db": fits.line.loss_db(sight)}
        plot.draw(axes, MODELS["log_distance"], columns, **line_style(0), linewidth=1.8, zorder=4)
    if fits.ground and fits.ground.found:
        columns = {"range_m": range_m, "loss_db": fits.ground.loss_db(sight)}
        plot.draw(axes, MODELS["two_ray"], columns, color="#d55e00", linewidth=0.8, zorder=5)
    for index, fit in zip((4, 1, 2, 6), fits.standards, strict=False):
        columns = {"range_m": range_m, "loss_db": fit.loss_db(sight) - is_calibrated * fit.offset_db}
        plot.draw(axes, MODELS[fit.name], columns, **line_style(index), linewidth=0.9)


def shadowing_plot(named: Named) -> Plot | None:
    """Out to a few correlation distances."""
    drawn = [
        (name, channel.fits.correlation) for name, channel in named if len(channel.fits.correlation[0]) > 2
    ]
    if not drawn:
        return None
    plot = Plot(
        "shadowing",
        "The correlation of what the log-distance line leaves, between all pairs of points that lie so far "
        "apart. The correlation distance is where it first falls to 1/e, the dotted line.",
        height_in=2.2,
    )
    (axes,) = plot.axes
    for index, (name, (distance_m, correlation)) in enumerate(drawn):
        shown = distance_m <= max(
            8 * (correlation_distance_m(distance_m, correlation)[0] or np.inf), distance_m[:12].max()
        )
        columns = {"distance_m": distance_m[shown], "correlation": correlation[shown]}
        plot.draw(axes, name, columns, **line_style(index), marker=".")
    axes.guide("y", 1 / np.e, linestyle=":", linewidth=0.8)
    axes.set(xlabel="Distance between points (m)", ylabel="Correlation")
    return plot


def k_plot(named: Named, entries: Mapping[str, Any]) -> Plot | None:
    """The median in each step of elevation."""
    steps = {name: entries[name]["k_by_elevation"] for name, _ in named}
    if not any(
        step["k_db"] is not None or step["k_lower_bound_db"] is not None
        for own in steps.values()
        for step in own
    ):
        return None
    plot = Plot(
        "k",
        "K about the local mean, with the noise removed: the median of the points in each 10 degrees of "
        "elevation. An open mark is a lower bound, and Rayleigh fading has no mark.",
        height_in=2.3,
    )
    (axes,) = plot.axes
    for index, (name, own) in enumerate(steps.items()):
        for key, label, style in (
            ("k_db", name, {}),
            ("k_lower_bound_db", f"{name}, at least", {"hollow": True}),
        ):
            columns = {
                column: [step[column] for step in own if step[key] is not None]
                for column in ("elevation_deg", key, "k_points")
            }
            plot.draw(axes, label, columns, **point_style(index) | style)
    low_db, high_db = plot.figure.limits(axes, "y")
    axes.set(xlabel=ELEVATION_LABEL, ylabel="K (dB)", ylim=(low_db - 3, high_db + 3))
    return plot


def pattern_plot(named: Named) -> Plot | None:
    """Seen from above, with the nose at the top."""
    drawn = [(name, channel.pattern) for name, channel in named if channel.pattern][:3]
    if not drawn:
        return None
    plot = Plot(
        "pattern",
        "Gain in dB against the transmitter's direction, clockwise from the nose at the top. The best "
        "direction is 0 dB. The dots are single points.",
        1,
        len(drawn),
        height_in=3.0,
        polar=True,
    )
    for axes, (name, made) in zip(plot.axes, drawn, strict=True):
        azimuth_deg, gain_db = made.pattern.azimuth_deg, made.pattern.gain_db
        axes.title = f"{name}: {made.kind} at {made.elevation_deg:.0f} degrees"
        axes.ylim = (low_db := min(gain_db.min() - 4, -10), 3)
        dots = np.maximum(made.gain_db, low_db)
        axes.plot(made.aspect_deg, dots, marker=".", linestyle="none", color="#8fb4cf", markersize=2.5)
        axes.plot(
            np.append(azimuth_deg, azimuth_deg[0] + 360), np.append(gain_db, gain_db[0]), **line_style(0)
        )
        plot.keep(axes, name, {"azimuth_deg": azimuth_deg, "gain_db": gain_db})
    return plot
