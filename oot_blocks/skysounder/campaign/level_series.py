"""A recording's level at even steps of time."""

import numpy as np

from skysounder.flight.track import interpolate
from skysounder.recording import Recording
from skysounder.units import to_db

_READ_SAMPLES = 1 << 16


def levels_db(recording: Recording, start_s: float, step_s: float, steps: int) -> np.ndarray:
    """Mean power in dBFS over each step, as (channels, steps). NaN where under half of one was recorded."""
    edges = recording.sample_at(start_s + step_s * np.arange(steps + 1)).tolist()
    energy = np.zeros((recording.channels, steps))
    buffer = np.empty((recording.channels, _READ_SAMPLES), dtype=np.complex64)
    step = 0
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(edges[0], edges[-1], _READ_SAMPLES):
            stop = min(start + _READ_SAMPLES, edges[-1])
            samples = recording.read(start, stop - start, out=buffer)
            while step < steps and edges[step] < stop:
                for channel, part in enumerate(
                    samples[:, max(edges[step] - start, 0) : edges[step + 1] - start]
                ):
                    energy[channel, step] += np.vdot(part, part).real
                if edges[step + 1] > stop:
                    break
                step += 1
    counts = np.diff(edges)
    level = to_db(energy / np.where(2 * counts > step_s * recording.sample_rate_hz, counts, np.nan))
    return np.where(np.isfinite(level), level, np.nan)


def at_steps(time_s: np.ndarray, values: np.ndarray, start_s: float, step_s: float, steps: int) -> np.ndarray:
    """The mean in each step. Between readings that are further apart it is interpolated."""
    known = np.isfinite(values)
    which = np.unique(np.floor((time_s[known] - start_s) / step_s), return_inverse=True)[1]
    at_s, means = (np.bincount(which, column[known]) / np.bincount(which) for column in (time_s, values))
    return interpolate(start_s + step_s * (np.arange(steps) + 0.5), at_s, means)


def interpolated_levels_db(
    time_s: np.ndarray, power: np.ndarray, start_s: float, step_s: float, steps: int
) -> np.ndarray:
    """`levels_db` from (channels, readings) of power."""
    return to_db([at_steps(time_s, np.where(row > 0, row, np.nan), start_s, step_s, steps) for row in power])


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Over an odd ``width``, mirrored at the ends. SciPy 1.15's ``median_filter`` corrupts memory here."""
    return np.median(
        np.lib.stride_tricks.sliding_window_view(np.pad(values, width // 2, "reflect"), width), axis=1
    )
