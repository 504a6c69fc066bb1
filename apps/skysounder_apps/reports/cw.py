"""The report on one recording."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.analysis import Analysis, diagnostics
from skysounder.dsp import FLAG_MEANINGS, Sounder, Summary, Windows, flag_names
from skysounder.figures import FigureStyle
from skysounder.figures.description import Panel
from skysounder.figures.thinning import Extremes
from skysounder.recording import Recording
from skysounder.units import to_db
from skysounder_apps.reports import papers
from skysounder_apps.reports.fast_fading import add_fast_fading
from skysounder_apps.reports.figures import Drawn, line_style, new_figure, point_style, thinning_note
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import number
from skysounder_apps.terminal.cw import channel_table, narrowing_sentence, pair_sentence

_MAX_CHANNELS_DRAWN = 4
_MOST_DASHED = 300  # dashes do not show in a longer, restless line


class Trace:
    """A recording's windows, thinned to their extremes, and a count of the flags on all of them."""

    def __init__(self, window_s: float) -> None:
        self.windows = Extremes(exempt=["time_s", "stretch"])
        self.flagged: Counter[str] = Counter()
        self._window_s, self._last_s, self._stretch = window_s, np.nan, 0

    def add(self, windows: Windows) -> None:
        """Take the next windows."""
        if not len(windows):
            return
        bits = np.bitwise_or.reduce(windows.flags, axis=0)
        self.flagged.update(name for value in bits[bits != 0] for name in flag_names(value))
        stretch = self._stretch + np.cumsum(
            np.diff(windows.time_s, prepend=self._last_s) > 1.5 * self._window_s
        )
        self._last_s, self._stretch = windows.time_s[-1], stretch[-1]
        columns = {"time_s": windows.time_s, "stretch": stretch, "flags": bits}
        for name in ("rss_dbfs", "rss_dbm", "k_db"):
            values = (
                np.full_like(windows.k_db, np.nan)
                if getattr(windows, name) is None
                else getattr(windows, name)
            )
            columns |= {f"{name}_{channel}": row.copy() for channel, row in enumerate(values)}
        self.windows.add(columns | {"xpd_db": windows.xpd_db.copy(), "rho": windows.rho.copy()})


def _over_time(report: Report, trace: Trace, sounder: Sounder, channels: list[int]) -> None:
    whole, kept = trace.windows.kept(), Drawn()

    def flags(bits: np.ndarray) -> dict[str, Any]:
        return {"flags": [list(flag_names(int(value))) for value in bits]}

    def draw(axes: Panel, column: str, style: dict[str, Any], label: str = "") -> None:
        own = trace.windows.kept(column)
        kept.keep({"time_s": own["time_s"], "value": own[column]}, series=column)
        # A line across a gap would show data that does not exist.
        breaks = np.flatnonzero(np.diff(own["stretch"])) + 1
        x, y = (np.insert(own[name], breaks, np.nan) for name in ("time_s", column))
        look = style | {"linewidth": 0.8} | ({"linestyle": "-"} if len(x) > _MOST_DASHED else {})
        marker = "." if len(x) < 50 or 4 * len(breaks) > len(x) else ""
        axes.plot(x, y, **look, marker=marker, label=label, notes=flags(np.insert(own["flags"], breaks, 0)))

    def mark(axes: Panel, rows: np.ndarray, label: str, **look: Any) -> None:
        rows = np.flatnonzero(rows)
        rows = rows[np.unique(whole["row"][rows] // trace.windows.step, return_index=True)[1]]
        if len(time_s := whole["time_s"][rows]):
            notes = flags(whole["flags"][rows])
            axes.plot(time_s, 0 * time_s, at_foot=True, linestyle="none", label=label, notes=notes, **look)

    figure, axes = new_figure(
        4 if sounder.pair else 2, height_in=1.4, sharex=True, xlabel="Time from the first sample (s)"
    )
    unit = "dBFS" if all(np.isnan(whole[f"rss_dbm_{channel}"]).all() for channel in channels) else "dBm"
    for style, channel in enumerate(channels):
        draw(axes[0], f"rss_{unit.lower()}_{channel}", line_style(style), f"channel {channel}")
        draw(axes[1], f"k_db_{channel}", line_style(style), f"channel {channel}")
    is_rayleigh = np.isneginf([whole[f"k_db_{channel}"] for channel in channels]).any(axis=0)
    mark(axes[1], is_rayleigh, "Rayleigh", marker="v", markersize=3)
    mark(axes[0], whole["flags"], "flagged", marker="|", markersize=6)
    if sounder.pair:
        draw(axes[2], "xpd_db", {"color": "#444444"})
        draw(axes[3], "rho", {"color": "#444444"})
        axes[3].ylim = (-1.05, 1.05)
    for panel, label in zip(axes, (f"RSS ({unit})", "K (dB)", "XPD (dB)", "Correlation"), strict=False):
        panel.ylabel = label
    caption = f"Raw values, noise included, of windows of {sounder.settings.window} samples."
    caption += thinning_note(trace.windows.step, "windows", "windows.csv")
    if is_rayleigh.any():
        caption += " Triangles mark windows whose best fit is Rayleigh fading, where K has no value in dB."
    report.heading("Over time")
    report.figure(figure, caption, name="over-time", data=kept)


def _histograms(
    report: Report, recording: Recording, span: range, sounder: Sounder, summary: Summary, channels: list[int]
) -> None:
    figure, axes = new_figure(1, len(channels), height_in=2.3)
    rows, kept = [], Drawn()
    for panel, channel in zip(axes, channels, strict=True):
        values = summary.channels[channel]
        edges, density = sounder.envelope_histogram(channel)
        panel.histogram(edges, density, color="#c4ccd4", label="measured")
        kept.keep(
            {"envelope": (edges[1:] + edges[:-1]) / 2, "density": density}, channel=channel, series="measured"
        )
        if values.k_db is not None:
            r = np.linspace(edges[0], edges[-1], 300)
            rice = {"envelope": r, "density": diagnostics.rice_density(r, values.k_db)}
            panel.plot(*rice.values(), **line_style(0), label="Rice fit")
            kept.keep(rice, channel=channel, series="Rice fit")
        fitted = "Rayleigh" if values.k_db == -np.inf else f"raw K = {number(values.k_db, 1)} dB"
        panel.set(title=f"Channel {channel}: {fitted}", xlabel="Envelope over its rms")
        fit = diagnostics.rice_fit(recording, channel, values, span=span)
        if fit is None:
            rows.append([channel, "too few independent samples", "-", "-", "-"])
        else:
            verdict = "not Rice" if fit.p_value < 0.05 else "consistent with Rice"
            p_value = f"{fit.p_value:.2g}" if fit.p_value >= 0.001 else "under 0.001"
            rows.append([channel, verdict, f"{fit.distance:.3f}", p_value, fit.samples])
    axes[0].ylabel = "Probability density"
    report.heading("Envelope distribution")
    caption = "Every usable sample, noise included, with the Rice density that fits them best."
    report.figure(figure, caption, name="envelope", data=kept)
    report.table(["Channel", "At the 5 % level", "KS distance", "p", "Samples tested"], rows, left=2)
    report.paragraph(
        "The Kolmogorov-Smirnov test uses samples that lie several coherence times apart. K was fitted to "
        "the same record, so p errs high."
    )


def _k_against_window(
    report: Report, recording: Recording, span: range, sounder: Sounder, summary: Summary, channels: list[int]
) -> None:
    lengths, quartiles = diagnostics.k_against_window(recording, method=sounder.settings.k_method, span=span)
    if np.isfinite(quartiles[1]).any(axis=0).sum() < 2:
        return
    figure, (axes,) = new_figure(height_in=2.4, xlabel="Window length (s)", ylabel="K (dB)", xlog=True)
    length_s, kept = lengths / sounder.sample_rate_hz, Drawn()
    for style, channel in enumerate(channels):
        low, median, high = quartiles[:, channel]
        look = {**line_style(style), "label": f"channel {channel}"}
        axes.plot(length_s, median, **point_style(style) | look)
        axes.band(length_s, low, high, color=look["color"], alpha=0.15, label=look["label"])
        kept.keep({"window_s": length_s, "k_db": median, "low_db": low, "high_db": high}, channel=channel)
        pooled_db = summary.channels[channel].k_db
        if pooled_db is not None and np.isfinite(pooled_db):
            axes.guide("y", pooled_db, **look, linewidth=0.6)
    axes.guide(
        "x", sounder.settings.window / sounder.sample_rate_hz, color="#666666", linestyle=":", label="in use"
    )
    report.heading("K against window length")
    report.figure(
        figure,
        "Median and quartiles over windows; thin lines are the pooled K, all with the noise. A window that "
        "is shorter than the fading sees little of it and reads high. Published values are mostly per "
        "window. A curve or a band stops where its windows fit Rayleigh fading.",
        name="k-against-window",
        data=kept,
    )


def _spectra(
    report: Report, recording: Recording, span: range, sounder: Sounder, channels: list[int]
) -> None:
    frequency_hz, density_db = diagnostics.power_spectrum(recording, span=span)
    (figure, (upper, lower)), kept = new_figure(2, height_in=2.3), Drawn()
    for style, channel in enumerate(channels):
        look = {**line_style(style), "linestyle": "-", "linewidth": 0.8, "label": f"channel {channel}"}
        envelope_hz, density = sounder.envelope_spectrum(channel)
        for axes, series, x, y in (
            (upper, "signal", frequency_hz, density_db[channel]),
            (lower, "envelope", envelope_hz[1:], to_db(density[1:])),
        ):
            axes.plot(x, y, **look)
            kept.keep({"frequency_hz": x, "density_db_per_hz": y}, channel=channel, series=series)
    upper.set(xlabel="Frequency from the centre of the band (Hz)", ylabel="Signal (dBFS/Hz)")
    lower.set(xlabel="Frequency of the envelope's variation (Hz)", ylabel="Envelope over its mean (dB/Hz)")
    lower.xlog = True
    report.heading("Spectra")
    report.figure(
        figure,
        "Above: the recorded band, where a DC spur or an interferer shows as a second line. Below: the "
        "envelope, where fading is a shelf up to the Doppler spread and propellers are lines.",
        name="spectra",
        data=kept,
    )


def _fast_fading(report: Report, analysis: Analysis, channels: list[int]) -> None:
    report.heading("Fast fading")
    found = {f"channel {channel}": {"": analysis.fast_fading[channel]} for channel in channels}
    used_s = max(analysis.fast_fading[channel].duration_s for channel in channels)
    whole_s = len(analysis.span) / analysis.summary.sample_rate_hz
    if 0 < used_s < 0.9 * whole_s:
        report.paragraph(f"Measured on {used_s:.3g} s of the {whole_s:.4g} s, in evenly spread stretches.")
    add_fast_fading(report, found)


def write_report(analysis: Analysis, trace: Trace, folder: Path, style: FigureStyle | None) -> None:
    """Write the page for an analysis, whose windows ``trace`` has seen."""
    recording, span, sounder = analysis.recording, analysis.span, analysis.sounder
    summary, document = analysis.summary, analysis.document
    facts = [f"{summary.samples / summary.sample_rate_hz:.4g} s at {summary.sample_rate_hz:.10g} S/s"]
    if document["frequency_hz"]:
        facts.append(f"{document['frequency_hz'] / 1e6:.10g} MHz")
    facts.append(f"from {document['start_utc']}" if document["start_utc"] else "no date")
    report = Report(
        f"CW sounding: {recording.path.name}", ", ".join(facts), folder, style, simulated=recording.simulated
    )
    if recording.narrowing:
        report.paragraph(f"{narrowing_sentence(document)}.")
    report.main_table("summary", "Each channel, over the whole record.", *channel_table(document))
    if sounder.pair:
        report.paragraph(pair_sentence(document))
    report.distrust(analysis.cautions)

    shown = (
        sounder.pair if sounder.pair and sounder.channels > _MAX_CHANNELS_DRAWN else range(sounder.channels)
    )
    channels = [channel for channel in shown if summary.channels[channel].samples_used]
    if len(shown) < sounder.channels:
        report.paragraph(f"The figures show channels {shown[0]} and {shown[1]}; choose others with --pair.")
    if channels:
        if summary.windows:
            _over_time(report, trace, sounder, channels)
        _histograms(report, recording, span, sounder, summary, channels)
        _k_against_window(report, recording, span, sounder, summary, channels)
        _spectra(report, recording, span, sounder, channels)
        _fast_fading(report, analysis, channels)

    report.heading("Flags")
    rows = [
        [name, meaning, "raised" if name in summary.flags else "no", trace.flagged[name] or "-"]
        for name, meaning in FLAG_MEANINGS.items()
    ]
    report.table(["Flag", "Meaning", "Summary", "Windows"], rows, left=2)
    report.heading("Settings")
    settings = sounder.settings
    report.paragraph(
        f"{summary.windows} windows of {settings.window} samples; K per window by the {settings.k_method} "
        f"method; calibration: {document['calibration'] or 'none, so levels are in dBFS'}."
    )
    report.finish({papers.BADI: "K per window" + ", XPD and the envelopes' correlation" * bool(sounder.pair)})
