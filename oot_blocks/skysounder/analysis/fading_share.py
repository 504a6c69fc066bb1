"""The fast fading of a recording, from a bounded and evenly spread share of what the estimator is fed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from skysounder.analysis.judging import is_ruined_by_bursts
from skysounder.dsp import ChannelSummary, Flag, Windows
from skysounder.dsp.fading_band import about_tone
from skysounder.dsp.fast_fading import FadingSums, FastFading
from skysounder.recording import Recording
from skysounder.units import from_db

# Per second it costs about twice what all the other figures do, so a long recording gives only this share.
_STRETCH_S, _LEAST_STRETCHES, _SHARE, _MOST_STRETCHES = 20.0, 2, 0.015, 4
_MOST_SAMPLES = 1 << 21  # of all channels, in one stretch
_SPOILERS = {"clipped", "dc_spur", "drifting", "moving"}


def _stretches(recording: Recording, span: range, window: int, most_s: float) -> list[range]:
    """Each begins where a window does, and none crosses a gap."""
    longest = min(min(_STRETCH_S, most_s) * recording.sample_rate_hz, _MOST_SAMPLES / recording.channels)
    longest = window * math.ceil(longest / window)
    pieces = []
    for segment in recording.segments:
        start = max(segment.sample_start, span.start)
        windows = max(min(segment.sample_start + segment.samples, span.stop) - start, 0) // window
        count = math.ceil(windows * window / longest)
        edges = [start + window * (windows * index // count) for index in range(count + 1) if count]
        pieces += [range(*ends) for ends in pairwise(edges)]
    most = longest * np.clip(round(_SHARE * len(span) / longest), _LEAST_STRETCHES, _MOST_STRETCHES)
    most, lengths = min(most, most_s * recording.sample_rate_hz), [len(piece) for piece in pieces]
    ends = np.cumsum(lengths)
    if not pieces or ends[-1] <= most:
        return pieces
    count = max(round(most / np.average(lengths, weights=lengths)), 1)
    return [pieces[i] for i in np.unique(np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count))]


class FadingShare:
    """Give it `analyze`'s two callbacks. It keeps 4 kHz about the tone, until the summary gives the level."""

    def __init__(self, recording: Recording, span: range, window: int, most_s: float = math.inf) -> None:
        self._rate_hz, self._window, self._position = recording.sample_rate_hz, window, span.start
        self._waiting = _stretches(recording, span, window, most_s)
        self._windows: Windows | None = None
        self._parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._kept: list[list[tuple[np.ndarray, float, float]]] = [[] for _ in range(recording.channels)]

    def on_windows(self, windows: Windows) -> None:
        self._windows = windows

    def on_samples(self, samples: np.ndarray) -> None:
        first, self._position = self._position, self._position + samples.shape[1]
        while self._windows and self._waiting and (stretch := self._waiting[0]).start < self._position:
            starts = self._windows.sample_start
            own = (starts >= stretch.start) & (starts < stretch.stop)
            part = samples[:, max(stretch.start - first, 0) : stretch.stop - first]
            goes_on = stretch.stop > self._position
            flags, tone_hz = self._windows.flags[:, own], self._windows.tone_hz[:, own]
            self._parts.append((part.copy() if goes_on else part, flags, tone_hz))  # its buffer is reused
            if goes_on:
                return
            for channel in range(len(samples)):
                each = [[array[channel] for array in part] for part in self._parts]
                self._keep(channel, *(each[0] if len(each) == 1 else map(np.hstack, zip(*each, strict=True))))
            del self._waiting[0], self._parts[:]

    def _keep(self, channel: int, samples: np.ndarray, flags: np.ndarray, tones_hz: np.ndarray) -> None:
        is_clean = (flags & (Flag.BURSTY | Flag.NON_FINITE | Flag.NO_TONE).value == 0) & ~np.isnan(tones_hz)
        for start, stop in np.flatnonzero(np.diff(is_clean, prepend=False, append=False)).reshape(-1, 2):
            tone_hz = float(np.median(tones_hz[start:stop]))
            run = samples[start * self._window : stop * self._window]
            near, rate_hz = about_tone(run, self._rate_hz, tone_hz)
            self._kept[channel].append((near.copy(), rate_hz, tone_hz))

    def results(self, channels: Sequence[ChannelSummary]) -> list[FastFading]:
        """One for each channel, whose cautions name it."""
        results = []
        for index, (kept, channel) in enumerate(zip(self._kept, channels, strict=True)):
            if reason := _refusal(channel):
                results.append(FastFading(reason=reason))
                continue
            sums = FadingSums()
            for stretch in kept:
                sums.add(*stretch, power=float(from_db(channel.signal_dbfs or channel.rss_dbfs or 0.0)))
            found = sums.result()
            results.append(replace(found, cautions=[replace(c, channel=index) for c in found.cautions]))
        return results


def _refusal(channel: ChannelSummary) -> str | None:
    if channel.rss_dbfs is None or {"no_tone", "noise_limited"} & set(channel.flags):
        return "no_fading"
    return "spoilt" if _SPOILERS & set(channel.flags) or is_ruined_by_bursts(channel) else None


def fading_entry(found: FastFading) -> dict[str, Any]:
    """For ``summary.json``, whose own list has the cautions."""
    return {name: value for name, value in vars(found).items() if name != "cautions"}


def fading_columns(entries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """For a row of a table, from each channel's entry in JSON's own types."""
    return {
        f"{name}_{i}": value for i, entry in enumerate(entries) for name, value in _columns(entry).items()
    }


def _columns(entry: dict[str, Any]) -> dict[str, Any]:
    low_hz, high_hz = entry["doppler_spread_interval_hz"] or (None, None)
    laws = entry["laws"] or {}
    return {
        "doppler_spread_hz": entry["doppler_spread_hz"],
        "doppler_spread_low_hz": low_hz,
        "doppler_spread_high_hz": high_hz,
        **{name: entry[name] for name in ("scatter_spread_hz", "crossing_rate_hz", "fade_duration_s")},
        **{name: laws.get(name) for name in ("nakagami_m", "weibull_shape")},
        "plausible_laws": laws.get("plausible"),
        "fading_s": entry["duration_s"],
        "fading_reason": entry["reason"],
    }
