"""Steady lines beside the tone, such as a spur, which a window follows where the tone is weaker."""

from typing import NamedTuple

import numpy as np

from skysounder.units import from_db

_LEAST_WINDOWS = 3
# Between the tenth and the ninetieth percentile, a steady line stays within this many bins and decibels.
_STEADY_BINS, _STEADY_DB = 2.0, 3.0
# A retuned tone is one line at a time. A spur shows beside the tone, unless it is this much weaker.
_SEEN_BESIDE, _FAR_WEAKER = 0.25, 0.1


class SteadyLine(NamedTuple):
    """``windows`` are those in which it was the strongest."""

    frequency_hz: float
    windows: np.ndarray


def _span(values: np.ndarray) -> np.ndarray:
    return np.quantile(values, [0.1, 0.9])


def steady_lines(
    peak_hz: np.ndarray, signal: np.ndarray, beside: np.ndarray, apart_hz: float, bin_hz: float
) -> list[SteadyLine]:
    """Those that are not the tone, from each window's strongest line, its power and that of the others.

    The tone of a route changes its level. If no line does, it is the one that is heard most.
    """
    heard = np.flatnonzero(np.isfinite(peak_hz) & (signal > 0))
    heard = heard[np.argsort(peak_hz[heard])]
    groups = np.split(heard, np.flatnonzero(np.diff(peak_hz[heard]) > apart_hz) + 1)
    groups = sorted((rows for rows in groups if len(rows) >= _LEAST_WINDOWS), key=len)

    def is_steady(rows: np.ndarray) -> bool:
        low, high = _span(signal[rows])
        return bool(np.ptp(_span(peak_hz[rows])) < _STEADY_BINS * bin_hz and high < low * from_db(_STEADY_DB))

    def is_other(rows: np.ndarray, tone: np.ndarray) -> bool:
        own, of_tone = np.median(signal[rows]), np.median(signal[tone])
        together = max(np.median(beside[tone]), np.median(beside[rows]))
        return bool(together > _SEEN_BESIDE * min(own, of_tone) or own < _FAR_WEAKER * of_tone)

    if len(groups) < 2:
        return []
    tone = next((rows for rows in reversed(groups) if not is_steady(rows)), groups[-1])
    return [
        SteadyLine(float(np.median(peak_hz[rows])), rows)
        for rows in groups
        if rows is not tone and is_steady(rows) and is_other(rows, tone)
    ]
