"""Figures of single flights: the track with its hovers, and the evidence for the clock offset."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skysounder.campaign import CampaignResult, FlightResult
from skysounder.campaign.clock_search import STEP_S
from skysounder.campaign.records import FlightTrace
from skysounder.figures.description import Panel
from skysounder.utc import NS_PER_S, format_utc
from skysounder_apps.reports.campaign.plot import Plot, shortened
from skysounder_apps.reports.figures import line_style, point_style, thinning_note

_FLIGHTS_PER_FIGURE = 4
_MAX_LABELS = 40
_TRACK = {"color": "#9a9a9a", "linewidth": 0.8}
_AGAIN = {"color": "#d55e00", "marker": "x", "markersize": 10, "outlined": True, "linestyle": "none"}


def track_plots(result: CampaignResult) -> Iterator[Plot]:
    """Each flight from above, and its height through time. On the page, its level too."""
    flown = [pair for pair in zip(result.campaign.flights, result.flights, strict=True) if pair[1].hovers]
    for first in range(0, len(flown), _FLIGHTS_PER_FIGURE):
        flights = flown[first : first + _FLIGHTS_PER_FIGURE]
        plot = Plot(
            f"tracks-{first // _FLIGHTS_PER_FIGURE + 1}",
            "The receiver's track from above, and its height through time, both counted from the "
            "transmitter. Numbers are those of the hovers." + _thinned([flight for _, flight in flights]),
            0,
            2,
            narrow_columns=2 if len(flights) > 1 else 1,
            width_ratios=[2, 3],
        )
        for planned, flight in flights:
            again = {repeat.hover for repeat in result.fly_again if repeat.flight == flight.name}
            _draw_track(plot, flight, result.local(str(planned.recording)), again)
        yield plot


def _thinned(flights: list[FlightResult]) -> str:
    step = max(flight.trace.step for flight in flights if flight.trace)
    return thinning_note(step, f"levels of {STEP_S:g} s" + " or fewer" * (len(flights) > 1), "the recording")


def _level_panel(flight: FlightResult, trace: FlightTrace, **fields: Any) -> Panel:
    """With the hovers shaded."""
    level = Panel(xlabel=_time_label(trace.start_utc_ns), xgroup=flight.name, height_in=1.4, **fields)
    starts_s = np.array(
        [(hover.place.start_utc_ns - trace.start_utc_ns) / NS_PER_S for hover in flight.hovers]
    )
    level.guide(
        "x", starts_s, starts_s + [hover.place.duration_s for hover in flight.hovers], color="#ececec"
    )
    level.ylabel = "Level (dBFS)" if flight.sample_rate_hz else "Level (dB)"
    return level


def _draw_track(plot: Plot, flight: FlightResult, recording: str, again: set[int | None]) -> None:
    trace, name = flight.trace, flight.name
    assert trace is not None
    plan = Panel(
        title=f"{shortened(name, 20)}, from above", xlabel="East (m)", ylabel="North (m)", equal=True
    )
    side = Panel(title=shortened(name, 50), xlabel=_time_label(trace.start_utc_ns), ylabel="Height (m)")
    plan.set(leads_to=name, height_in=2.0)
    side.set(leads_to=name, height_in=2.0, xgroup=name)
    level = _level_panel(flight, trace, wide=True, printed=False)
    plot.axes += [plan, side, level]
    for channel, values in enumerate(trace.level_dbfs):
        level.plot(trace.time_s, np.round(values, 2), label=f"channel {channel}", **_level_style(channel))
    # Centimetres, and hundredths of a dB: more would only make the page of a long day large.
    east_m, north_m, up_m = np.round([trace.east_m, trace.north_m, trace.up_m], 2)
    track = {"time_s": trace.time_s, **_TRACK}
    plot.draw(plan, "track", {"east_m": east_m, "north_m": north_m}, **track)
    plot.draw(side, "track", {"time_s": trace.time_s, "up_m": up_m}, **track)
    plan.plot(0, 0, marker="^", markersize=10, hollow=True, linestyle="none", label="transmitter")
    places = [hover.place for hover in flight.hovers] + [missed.place for missed in flight.missed]
    marked = [place for place in places if place.number in again]
    numbered = places if len(places) <= _MAX_LABELS else marked
    for label, shown, style in (("hover", places, point_style(0)), ("fly again", marked, _AGAIN)):
        columns = {key: [getattr(place, key) for place in shown] for key in ("east_m", "north_m", "up_m")}
        columns["hover"] = [place.number for place in shown]
        starts_s = np.array([(place.start_utc_ns - trace.start_utc_ns) / NS_PER_S for place in shown])
        lengths_s = np.array([place.duration_s for place in shown])
        notes = _samples_of(flight, recording, columns["hover"])
        look = style | {"time_s": starts_s, "duration_s": lengths_s, "notes": notes}
        plot.draw(plan, label, columns, **look)
        texts = list(map(str, columns["hover"][:_MAX_LABELS])) if shown is numbered else []
        columns = {"time_s": starts_s + lengths_s / 2, "up_m": columns.pop("up_m")} | columns
        plot.draw(side, label, columns, texts=texts, **look)
    low, high = plot.figure.limits(side, "y")
    side.ylim = (min(low, -2), max(high + 0.15 * (high - low), 2))


def _samples_of(flight: FlightResult, recording: str, numbers: list[int]) -> dict[str, list[Any]]:
    """Where in the recording each of these hovers is, or why it is not."""
    told: dict[int, dict[str, Any]] = {m.place.number: {"not measured": m.reason} for m in flight.missed}
    for hover in flight.hovers:
        told[hover.place.number] = {"flags": hover.flags, "recording": recording}
        told[hover.place.number] |= {"sample_start": hover.sample_start, "measured_s": hover.measured_s}
    rows = [{"flight": flight.name, "hover": number} | told[number] for number in numbers]
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}


def _level_style(channel: int) -> dict[str, Any]:
    """Dashes would not show in so restless a line."""
    return line_style(channel) | {"linestyle": "-", "linewidth": 0.8}


def clock_plot(flight: FlightResult, number: int = 1) -> Plot:
    """The level over the log's movements at the offset found or given, and the misfit at other offsets."""
    trace, clock = flight.trace, flight.clock
    assert trace is not None and clock is not None
    verdict = f"found {clock.offset_s:+.2f} s" if clock.estimated else f"given {clock.offset_s:+.2f} s"
    if clock.estimated and clock.doubt:
        verdict = f"refused {clock.offset_s:+.2f} s"
    plot = Plot(
        f"clock-{number}",
        f"Flight {flight.name}, clock offset {verdict}. Above: the level moved onto the log's clock; it "
        f"should change when the angles do{', between the shaded hovers' * bool(flight.hovers)}. Below: the "
        f"misfit of the {clock.witness} at each offset, which should have one deep dip.{_thinned([flight])}",
        0,
    )
    level = _level_panel(flight, trace, title=f"{shortened(flight.name, 40)}: {verdict}")
    angles = _level_panel(flight, trace, yticks=range(-90, 181, 90))
    misfit = Panel(xlabel="Clock offset (s)", ylabel="Misfit (best: 1)", ylog=True, height_in=1.3)
    plot.axes += [level, angles, misfit]
    for channel, values in enumerate(trace.level_dbfs):
        columns = {"time_s": trace.time_s, "level_dbfs": np.round(values, 2)}
        plot.draw(level, f"channel {channel}", columns, **_level_style(channel))
    low, high = plot.figure.limits(level, "y")
    level.ylim, angles.ylabel = (min(low, high - 2), max(high, low + 2)), "Angle (degrees)"
    plot.draw(angles, "elevation", {"time_s": trace.time_s, "angle_deg": np.round(trace.elevation_deg, 1)})
    turned = {"time_s": trace.time_s, "angle_deg": np.abs(trace.relative_heading_deg).round(1)}
    plot.draw(
        angles, "heading (0 faces the transmitter)", turned, color="#009e73", linestyle="--", linewidth=1.0
    )
    tried = {"offset_s": clock.offsets_s, "misfit_plus_1": np.add(clock.misfit, 1)}
    plot.draw(misfit, "misfit", tried, linewidth=0.8, label="")
    misfit.ylim = (0.8, max(100, 1.5 * max(clock.misfit)))
    return plot


def _time_label(start_utc_ns: int) -> str:
    return f"Time from {format_utc(start_utc_ns, 0)[11:19]} UTC (s)"
