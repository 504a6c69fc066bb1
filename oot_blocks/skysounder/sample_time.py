"""Between samples and time, by one set of rounding rules for files, streams and messages."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.utc import NS_PER_S


def duration_ns(samples: int, sample_rate_hz: float) -> int:
    """The length of ``samples`` to the nanosecond, however long the recording."""
    numerator, denominator = float(sample_rate_hz).as_integer_ratio()
    return (2 * samples * NS_PER_S * denominator + numerator) // (2 * numerator)


def samples_in(span_ns: int, sample_rate_hz: float) -> int:
    """The whole number of samples nearest to a span of time."""
    return round(span_ns * sample_rate_hz / NS_PER_S)


def time_after(time_ns: int | None, samples: int, sample_rate_hz: float) -> int | None:
    """The time ``samples`` after ``time_ns``. An unknown time stays unknown."""
    return None if time_ns is None else time_ns + duration_ns(samples, sample_rate_hz)


def sample_at(
    time_s: ArrayLike, starts_s: np.ndarray, starts: np.ndarray, sample_rate_hz: float, end: float = math.inf
) -> Any:
    """The sample of each time, where unbroken runs begin with the samples ``starts`` at ``starts_s``.

    A moment inside a gap goes to the first sample after it. None goes before 0 or beyond ``end``.
    """
    time_s, last = np.asarray(time_s, np.float64), len(starts) - 1
    run = np.maximum(np.searchsorted(starts_s, time_s, side="right") - 1, 0)
    with np.errstate(over="ignore"):
        sample = starts[run] + np.rint((time_s - starts_s[run]) * sample_rate_hz)
    return np.clip(sample, 0, np.where(run < last, starts[np.minimum(run + 1, last)], end)).astype(np.int64)
