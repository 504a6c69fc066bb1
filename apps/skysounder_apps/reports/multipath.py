"""The report on one wideband sounding."""

import csv
from itertools import islice
from pathlib import Path

import numpy as np

from skysounder.analysis import Multipath
from skysounder.analysis.delay_doppler import LEAST_SNAPSHOTS, Picture, delay_doppler, over_time
from skysounder.figures import FigureStyle
from skysounder.figures.description import Colours
from skysounder.figures.thinning import Extremes, extreme_rows, step_for
from skysounder.units import from_db, to_db
from skysounder_apps.reports import papers
from skysounder_apps.reports.figures import Drawn, line_style, new_figure, point_style, thinning_note
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import number
from skysounder_apps.terminal.multipath import echo_table, sounding_lines

_MAX_CHANNELS_DRAWN = 4
_TIME = "Time from the first sample (s)"
_DELAY = "Delay from the first arrival (ns)"
_SHOWN_UNDER_RANGE_DB = 10
_PICTURES = {
    "over-time": ("time_s", _TIME),
    "delay-doppler": ("doppler_hz", "Doppler shift from the strongest path (Hz)"),
}


def _shown_delays(result: Multipath, channels: list[int]) -> np.ndarray:
    """The echoes, with some room either side."""
    echoes = [result.summary.channels[index] for index in channels]
    last_ns = max(max(own.last_echo_ns or 0, own.taps[-1].delay_ns if own.taps else 0) for own in echoes)
    room_ns = max(10 * result.summary.resolution_ns, 0.15 * last_ns)
    return np.flatnonzero((result.delay_ns > -room_ns) & (result.delay_ns < last_ns + 2 * room_ns))


def _profile(report: Report, result: Multipath, channels: list[int], shown: np.ndarray) -> None:
    (figure, (near, whole)), kept = new_figure(2, xlabel=_DELAY), Drawn()
    step = step_for(len(result.delay_ns))
    lowest_db = -result.settings.dynamic_range_db - 2 * _SHOWN_UNDER_RANGE_DB
    for style, channel in enumerate(channels):
        own, power_db = result.summary.channels[channel], result.profile_db[channel]
        look = {**line_style(style), "label": f"channel {channel}"}
        profile = {"delay_ns": result.delay_ns[shown], "power_db": power_db[shown]}
        taps = {name: [getattr(tap, name) for tap in own.taps] for name in profile}
        near.plot(*profile.values(), **look)
        near.plot(*taps.values(), **point_style(style), label=f"taps of channel {channel}")
        kept.keep(profile, channel=channel, series="profile")
        kept.keep(taps, channel=channel, series="taps")
        cut_db = max(tap.power_db for tap in own.taps) - (own.dynamic_range_db or 0)
        near.guide("y", cut_db, **look, linewidth=0.6)
        rows = extreme_rows(np.arange(len(power_db)) // step, [power_db])
        whole.plot(result.delay_ns[rows], power_db[rows], **look, linewidth=0.7)
    near.set(ylabel="Share of the power (dB)", ylim=(max(figure.limits(near, "y")[0], lowest_db), 3))
    whole.set(ylabel="Whole period (dB)", height_in=1.5)
    report.heading("Power delay profile")
    report.figure(
        figure,
        "The mean profile through a Hann window, with the noise. The window makes each path about three "
        "samples wide, so the delays come from the paths. Thin lines mark the dynamic range."
        + thinning_note(step, "delays of the whole period", "profile.csv"),
        name="profile",
        data=kept,
    )


def _taps(report: Report, result: Multipath, channels: list[int]) -> None:
    report.heading("Tapped delay line")
    rows = [
        [channel, index + 1, number(tap.delay_ns, 1), number(tap.power_db, 1), _tap_k(tap.k_db)]
        for channel in channels
        for index, tap in enumerate(result.summary.channels[channel].taps)
    ]
    header = ["Channel", "Tap", "Delay (ns)", "Power (dB)", "K of its fading (dB)"]
    report.main_table("taps", "The tapped delay line.", header, rows, left=0)
    spreads = " and ".join(
        number(result.summary.channels[index].taps_delay_spread_ns, 1) for index in channels
    )
    report.paragraph(
        f"These taps have a delay spread of {spreads} ns. In a tap's K, noise counts as fading, and 60 dB "
        "stands for any more."
    )


def _tap_k(k_db: float | None) -> str:
    return "Rayleigh" if k_db == -np.inf else number(k_db, 1)


def _picture(
    report: Report,
    result: Multipath,
    picture: Picture,
    channels: list[int],
    shown: np.ndarray,
    name: str,
    caption: str,
) -> None:
    (column, label), kept = _PICTURES[name], Drawn()
    figure, axes = new_figure(len(channels), height_in=2.0, sharex=True, sharey=True, xlabel=label)
    depth_db = result.settings.dynamic_range_db + _SHOWN_UNDER_RANGE_DB
    # A pause much longer than the usual one stays blank.
    step = np.median(np.diff(picture.rows))
    breaks = np.flatnonzero(np.diff(picture.rows) > 3 * step) + 1
    edges = (
        np.append(np.insert(picture.rows, breaks, picture.rows[breaks - 1] + step), picture.rows[-1] + step)
        - step / 2
    )
    groups = np.arange(0, len(shown), max(1, len(shown) // 300))  # so that no thin path falls between pixels
    delay_ns = picture.delay_ns[shown][groups]
    delay_edges = np.append(delay_ns, 2 * delay_ns[-1] - delay_ns[-2]) - np.diff(picture.delay_ns[:2]) / 2
    for panel, channel in zip(axes, channels, strict=True):
        power_db = to_db(np.maximum.reduceat(from_db(picture.power_db[channel][:, shown]), groups, axis=1))
        values = np.insert(np.maximum(power_db, -depth_db), breaks, np.nan, axis=0).T
        panel.cells(edges, delay_edges, values.round(1), Colours("Power from the peak (dB)", -depth_db, 0))
        panel.set(title=f"Channel {channel}", ylabel="Delay (ns)")
        rows, cells = np.nonzero(power_db > -depth_db)
        columns = {column: picture.rows[rows], "delay_ns": delay_ns[cells], "power_db": power_db[rows, cells]}
        kept.keep(columns, channel=channel)
    report.figure(figure, caption, name=name, data=kept)


def _extremes(table: Path, names: list[str]) -> Extremes:
    """From snapshots.csv, as the result keeps only an even share of them, which could miss a drop-out."""
    found = Extremes(exempt=["time_s", "flags"])
    with table.open(newline="") as file:
        reader = csv.DictReader(file)
        while rows := list(islice(reader, 10_000)):
            columns = {
                name: np.array([row[name] or "nan" for row in rows], float) for name in ("time_s", *names)
            }
            found.add(columns | {"flags": np.array([row["flags"] for row in rows], object)})
    return found


def _spreads(report: Report, result: Multipath, channels: list[int], table: Path) -> None:
    (figure, (level, spread, shares)), kept = new_figure(3, height_in=1.7), Drawn()
    quantities = {level: "rss_dbfs", spread: "delay_spread_ns"}
    snapshots = _extremes(
        table, [f"{name}_{channel}" for name in quantities.values() for channel in channels]
    )
    for style, channel in enumerate(channels):
        label, share = f"channel {channel}", np.linspace(0, 1, 201)
        for axes, name in quantities.items():
            own = snapshots.kept(column := f"{name}_{channel}")
            axes.plot(
                own["time_s"],
                own[column],
                **point_style(style),
                markersize=2,
                label=label,
                notes={"flags": own["flags"]},
            )
            kept.keep({"time_s": own["time_s"], name: own[column], "flags": own["flags"]}, channel=channel)
        spread_ns = np.quantile(result._tally.values("delay_spread_ns", channel), share)
        shares.plot(spread_ns, share, **line_style(style), label=label)
        kept.keep({"delay_spread_ns": spread_ns, "share": share}, channel=channel)
    top_ns = 1.1 * max(figure.limits(spread, "y")[1], result.summary.resolution_ns)
    level.set(xlabel=_TIME, xgroup="time", ylabel="RSS (dBFS)")
    spread.set(xlabel=_TIME, xgroup="time", ylabel="Delay spread, rms (ns)", ylim=(-0.02 * top_ns, top_ns))
    shares.set(xlabel=spread.ylabel, ylabel="Share of snapshots below", xlim=spread.ylim)
    report.heading("Delay spread")
    caption = "Each snapshot's level and spread, flagged or not, and the distribution of the unspoilt ones."
    caption += thinning_note(snapshots.step, "snapshots", table.name)
    report.figure(figure, caption, name="delay-spread", data=kept)


def write_report(result: Multipath, folder: Path, style: FigureStyle) -> None:
    """Write the page into ``folder``, which holds snapshots.csv."""
    document, summary = result.document(), result.summary
    facts = [f"{document['frequency_hz'] / 1e6:.10g} MHz"] if document["frequency_hz"] else []
    facts.append(f"from {document['start_utc']}" if document["start_utc"] else "no date")
    report = Report(
        f"Wideband sounding: {document['source']}",
        ", ".join(facts),
        folder,
        style,
        simulated=document["simulated"],
    )
    first, *others = sounding_lines(document, result.settings.waveform)
    report.paragraph(" ".join([f"{first}.", *others]))
    report.main_table("summary", "Each channel, over the whole record.", *echo_table(document))
    report.distrust(result.cautions)
    heard = [index for index, channel in enumerate(summary.channels) if channel.taps]
    if len(channels := heard[:_MAX_CHANNELS_DRAWN]) < len(heard):
        report.paragraph(f"The figures show the first {_MAX_CHANNELS_DRAWN} channels that have a signal.")
    if channels:
        shown = _shown_delays(result, channels)
        _profile(report, result, channels, shown)
        _taps(report, result, channels)
        if summary.snapshots > 1:
            report.heading("Over time")
            caption = "Each snapshot's profile, from its own first arrival. Blank where none was usable."
            if len((picture := over_time(result)).rows) < summary.snapshots:
                caption += f" Thinned evenly to {len(picture.rows)} of the {summary.snapshots} snapshots."
            _picture(report, result, picture, channels, shown, "over-time", caption)
        report.heading("Delay and Doppler")
        if shifts := delay_doppler(result):
            caption = (
                f"From {1e3 / np.diff(shifts.rows)[0]:.3g} ms without a break, which resolves "
                f"{2 * np.diff(shifts.rows)[0]:.3g} Hz. The strongest path is held at 0 Hz, as the radios' "
                "own offset cannot be told from its Doppler shift. Shifts beyond half the snapshots' "
                "rate fold back."
            )
            _picture(report, result, shifts, channels, shown, "delay-doppler", caption)
        else:
            report.paragraph(
                f"This picture needs {LEAST_SNAPSHOTS} snapshots without a break: record a stream."
            )
        _spreads(report, result, channels, folder / "snapshots.csv")
    report.finish(papers.DELAY_SPREAD if channels else {})
