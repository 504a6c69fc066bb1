"""The report on one recording."""

from collections import Counter
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.analysis import Analysis, diagnostics
from skysounder.dsp import FLAG_MEANINGS, Sounder, Summary, Windows, flag_names
from skysounder.recording import Recording
from skysounder.units import to_db
from skysounder_apps.reports.figures import line_style, log_axis, new_figure, point_style
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import number
from skysounder_apps.terminal.cw import channel_table, narrowing_sentence, pair_sentence

_MAX_POINTS = 4000
_MAX_CHANNELS_DRAWN = 4


class Trace:
    """Every n-th window of a recording, few enough to draw, and a count of the flags on all of them."""

    def __init__(self, expected_windows: int) -> None:
        self.stride = max(1, -(-expected_windows // _MAX_POINTS))
        self.parts: list[Windows] = []
        self.flagged: Counter[str] = Counter()
        self._seen = 0

    def add(self, windows: Windows) -> None:
        """Take the next windows."""
        bits = np.bitwise_or.reduce(windows.flags, axis=0)
        self.flagged.update(name for value in bits[bits != 0] for name in flag_names(value))
        kept = slice(-self._seen % self.stride, None, self.stride)
        values: Any = (getattr(windows, field.name) for field in fields(Windows))
        thinned: Any = (None if value is None else value[..., kept].copy() for value in values)
        self.parts.append(Windows(*thinned))
        self._seen += len(windows)


def _legend(axes: Any) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, borderaxespad=0.2)


def _over_time(report: Report, trace: Trace, sounder: Sounder, channels: list[int]) -> None:
    windows = Windows.join(trace.parts)
    step_s = trace.stride * sounder.settings.window / sounder.sample_rate_hz
    breaks = np.flatnonzero(np.diff(windows.time_s) > 1.5 * step_s) + 1

    def draw(axes: Any, values: np.ndarray, style: int, label: str = "") -> None:
        # A line across a gap would show data that does not exist.
        x, y = (np.insert(a, breaks, np.nan) for a in (windows.time_s, values))
        marker = "." if len(windows) < 50 else None
        axes.plot(x, y, **line_style(style), linewidth=0.9, marker=marker, label=label)

    panels = 4 if sounder.pair else 2
    figure, axes = new_figure(panels, height_in=0.8 + 1.4 * panels, sharex=True)
    level, unit = (windows.rss_dbfs, "dBFS") if windows.rss_dbm is None else (windows.rss_dbm, "dBm")
    if np.isnan(level).all():
        level, unit = windows.rss_dbfs, "dBFS"
    for style, channel in enumerate(channels):
        draw(axes[0], level[channel], style, f"channel {channel}")
        draw(axes[1], windows.k_db[channel], style)
    along_bottom = {"transform": axes[1].get_xaxis_transform(), "linestyle": "none", "color": "black"}
    rayleigh_s = windows.time_s[np.isneginf(windows.k_db[channels]).any(axis=0)]
    if len(rayleigh_s):
        axes[1].plot(rayleigh_s, np.full(len(rayleigh_s), 0.03), marker="v", markersize=3, **along_bottom)
    flagged_s = windows.time_s[windows.flags.any(axis=0)]
    if len(flagged_s):
        along_bottom["transform"] = axes[0].get_xaxis_transform()
        axes[0].plot(flagged_s, np.full(len(flagged_s), 0.03), marker="|", label="flagged", **along_bottom)
    if sounder.pair:
        draw(axes[2], windows.xpd_db, 0)
        draw(axes[3], windows.rho, 0)
        axes[3].set_ylim(-1.05, 1.05)
    for panel, label in zip(axes, (f"RSS ({unit})", "K (dB)", "XPD (dB)", "Correlation"), strict=False):
        panel.set_ylabel(label)
    axes[-1].set_xlabel("Time from the first sample (s)")
    _legend(axes[0])
    caption = f"Raw values, noise included, of windows of {sounder.settings.window} samples"
    caption += f" (one in {trace.stride} is drawn)." if trace.stride > 1 else "."
    if len(rayleigh_s):
        caption += " Triangles mark windows whose best fit is Rayleigh fading, where K has no value in dB."
    report.heading("Over time")
    report.figure(figure, caption)


def _histograms(
    report: Report, recording: Recording, span: range, sounder: Sounder, summary: Summary, channels: list[int]
) -> None:
    figure, axes = new_figure(1, len(channels), height_in=2.9, squeeze=False)
    rows = []
    for panel, channel in zip(axes[0], channels, strict=True):
        values = summary.channels[channel]
        edges, density = sounder.envelope_histogram(channel)
        panel.stairs(density, edges, fill=True, color="#c4ccd4", label="measured")
        if values.k_db is not None:
            r = np.linspace(edges[0], edges[-1], 300)
            panel.plot(r, diagnostics.rice_density(r, values.k_db), **line_style(0), label="Rice fit")
        fitted = "Rayleigh" if values.k_db == -np.inf else f"raw K = {number(values.k_db, 1)} dB"
        panel.set(title=f"Channel {channel}: {fitted}", xlabel="Envelope over its rms")
        fit = diagnostics.rice_fit(recording, channel, values, span=span)
        if fit is None:
            rows.append([channel, "too few independent samples", "-", "-", "-"])
        else:
            verdict = "not Rice" if fit.p_value < 0.05 else "consistent with Rice"
            p_value = f"{fit.p_value:.2g}" if fit.p_value >= 0.001 else "under 0.001"
            rows.append([channel, verdict, f"{fit.distance:.3f}", p_value, fit.samples])
    axes[0, 0].set_ylabel("Probability density")
    axes[0, 0].legend(frameon=False)
    report.heading("Envelope distribution")
    report.figure(figure, "Every usable sample, noise included, with the Rice density that fits them best.")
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
    figure, axes = new_figure(height_in=3.0)
    length_s = lengths / sounder.sample_rate_hz
    for style, channel in enumerate(channels):
        low, median, high = quartiles[:, channel]
        look = {**point_style(style), **line_style(style)}
        axes.plot(length_s, median, **look, label=f"channel {channel}")
        axes.fill_between(length_s, low, high, color=look["color"], alpha=0.15, linewidth=0)
        pooled_db = summary.channels[channel].k_db
        if pooled_db is not None and np.isfinite(pooled_db):
            axes.axhline(pooled_db, **line_style(style), linewidth=0.6)
    axes.axvline(sounder.settings.window / sounder.sample_rate_hz, color="0.4", linestyle=":", label="in use")
    log_axis(axes, "x")
    axes.set(xlabel="Window length (s)", ylabel="K (dB)")
    _legend(axes)
    report.heading("K against window length")
    report.figure(
        figure,
        "Median and quartiles over windows; thin lines are the pooled K, all with the noise. A window that "
        "is shorter than the fading sees little of it and reads high. Published values are mostly per "
        "window. A curve or a band stops where its windows fit Rayleigh fading.",
    )


def _spectra(
    report: Report, recording: Recording, span: range, sounder: Sounder, channels: list[int]
) -> None:
    frequency_hz, density_db = diagnostics.power_spectrum(recording, span=span)
    figure, (upper, lower) = new_figure(2, height_in=5.2)
    for style, channel in enumerate(channels):
        look = {**line_style(style), "linewidth": 0.8}
        upper.plot(frequency_hz, density_db[channel], **look, label=f"channel {channel}")
        envelope_hz, density = sounder.envelope_spectrum(channel)
        lower.plot(envelope_hz[1:], to_db(density[1:]), **look)
    upper.set(xlabel="Frequency from the centre of the band (Hz)", ylabel="Signal (dBFS/Hz)")
    lower.set(xlabel="Frequency of the envelope's variation (Hz)", ylabel="Envelope over its mean (dB/Hz)")
    if any(len(line.get_xdata()) for line in lower.lines):
        log_axis(lower, "x")
    _legend(upper)
    report.heading("Spectra")
    report.figure(
        figure,
        "Above: the recorded band, where a DC spur or an interferer shows as a second line. Below: the "
        "envelope, where fading is a shelf up to the Doppler spread and propellers are lines.",
    )


def write_report(path: Path, analysis: Analysis, trace: Trace) -> None:
    """Write the page for an analysis, whose windows ``trace`` has seen."""
    recording, span, sounder = analysis.recording, analysis.span, analysis.sounder
    summary, document = analysis.summary, analysis.document
    facts = [f"{summary.samples / summary.sample_rate_hz:.4g} s at {summary.sample_rate_hz:.10g} S/s"]
    if document["frequency_hz"]:
        facts.append(f"{document['frequency_hz'] / 1e6:.10g} MHz")
    facts.append(f"from {document['start_utc']}" if document["start_utc"] else "no date")
    report = Report(f"CW sounding: {recording.path.name}", ", ".join(facts), simulated=recording.simulated)

    report.heading("Summary")
    if recording.narrowing:
        report.paragraph(f"{narrowing_sentence(document)}.")
    report.table(*channel_table(document))
    if sounder.pair:
        report.paragraph(pair_sentence(document))
    report.cautions(analysis.cautions)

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
    report.write(path)
