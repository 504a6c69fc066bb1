"""Windows that bursts of interference, spikes or drop-outs have spoilt.

Fading is slow next to the sample rate and noise is steady, so both keep the envelope's steps alike along a
window. A burst makes some of them large, and a drop-out makes one so. Neither rule depends on K.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skysounder.dsp.envelope import Envelopes
from skysounder.dsp.kernels import kernels
from skysounder.dsp.numpy_kernels import STEP_SAMPLES, row_groups, steps_of_means
from skysounder.dsp.quiet import quietly

_BLOCK = 32
_MIN_BLOCKS = 8
# Blocks of noise do not reach these. In a fade the envelope shows only 0.43 of the noise, hence the second.
_OVER_FLOOR, _OVER_FADED_FLOOR = 3.5, 6.0
_FADED_UNDER_FLOORS = 3.0
_QUARTILE_OF_BLOCKS = 0.76  # over their mean, for noise
# Bursts that add less than this share of a window's variance move its K by under 0.2 dB.
_SHARE_THAT_MATTERS = 0.05
_ROUNDING = 1e-10  # of the power: float32 leaves a pattern in a computed tone
_HISTORY = 64
_MIN_HISTORY = 4
# A drop-out moves the envelope by this share of its rms, and by this many times its usual step.
_LEAST_DROP = 0.5
_DROP_SIGMAS = 10.0
_SIGMAS_PER_MEDIAN = 1.4826
# Only windows beyond these get the closer look. Gaussian steps have a kurtosis of 3.
_ODD_KURTOSIS = 3.35
_ODD_SIGMAS = 4.0
# As a mean over windows, which noise in and out of fades does not reach.
_UNEVEN_KURTOSIS = 3.45
_LEAST_FADING = 0.1  # of the noise: with less, K is only a bound


def measure_steps(envelopes: Envelopes) -> np.ndarray | None:
    """The one pass over every sample that `BurstFinder` needs. A remnant may be too short for it."""
    if envelopes.r.shape[1] < _BLOCK:
        return None
    with quietly:
        return kernels().step_sizes(envelopes.r, np.sqrt(envelopes.power))


def evenness(envelopes: Envelopes, steps: np.ndarray | None) -> np.ndarray:
    """For `has_weak_bursts`, each row's mean squared step and the kurtosis of its steps."""
    if steps is None:
        return np.full((2, len(envelopes.r)), np.nan)
    with quietly:
        return np.array([steps[:, 0] * envelopes.power, steps[:, 1] / steps[:, 0] ** 2])


def has_weak_bursts(mean_square_step: float, kurtosis: float, variance: float) -> bool:
    """Whether bursts that no one window shows make the noise of a record vary as much as its fading does."""
    white = mean_square_step / 2
    fading = variance - white
    return (
        kurtosis > _UNEVEN_KURTOSIS and _LEAST_FADING * white < fading < 2 * white * (kurtosis / 3 - 1) ** 0.5
    )


class BurstFinder:
    """Judges each window by its own samples, and by the windows before it where a burst fills all of it."""

    def __init__(self, channels: int) -> None:
        self._history = np.full((channels, _HISTORY), np.inf)

    def find(self, envelopes: Envelopes, steps: np.ndarray | None) -> np.ndarray:
        """Which rows of the next windows are hit. ``steps`` is what `measure_steps` gave for them."""
        hit = np.zeros(len(envelopes.r), bool)
        if steps is None:
            return hit
        square, fourth, largest, slow_square, slow_largest = steps.T
        with quietly:
            usual = self._usual(square * envelopes.power) / envelopes.power
            variance = np.maximum(envelopes.variance / envelopes.power, _ROUNDING)
            is_uneven = fourth > _ODD_KURTOSIS * square**2
            may_burst = (square > 2 * _SHARE_THAT_MATTERS * variance) & (is_uneven | (square > 2 * usual))
            may_drop = (slow_largest > _LEAST_DROP) & (
                (slow_largest**2 > _ODD_SIGMAS**2 * slow_square) | (is_uneven & (largest > _LEAST_DROP / 2))
            )
        odd = (may_burst | may_drop).nonzero()[0]
        for group in row_groups(len(odd), envelopes.r.shape[1]):
            rows = odd[group]
            r = envelopes.r[rows] / np.sqrt(envelopes.power[rows, None]).astype(np.float32)
            squares = np.square(np.diff(r))
            edges = np.linspace(0, squares.shape[1], r.shape[1] // _BLOCK + 1).astype(int)
            blocks, power = (
                np.add.reduceat(x, edges[:-1], axis=1) / np.diff(edges) for x in (squares, r * r)
            )
            hit[rows] = _has_burst(blocks, power, usual[rows], variance[rows])
            hit[rows] |= may_drop[rows] & _has_drop(r, squares, blocks)
        return hit

    def _usual(self, roughness: np.ndarray) -> np.ndarray:
        """For each row, the lower quartile of the mean squared step in the windows before it, or infinity."""
        latest = np.where(roughness > 0, roughness, np.inf).reshape(len(self._history), -1)
        series = np.concatenate([self._history, latest], axis=1)
        self._history = series[:, -_HISTORY:]
        usual = np.full(latest.shape, np.inf)
        # A window that is near the smoothest of all has no use for it.
        channels, windows = np.nonzero((latest > 2 * series.min(axis=1, keepdims=True)) & (latest < np.inf))
        if len(windows):
            before = np.sort(sliding_window_view(series, _HISTORY, axis=1)[channels, windows])
            known = np.count_nonzero(before < np.inf, axis=1)
            quartile = np.where(known >= _MIN_HISTORY, before[np.arange(len(known)), known // 4], np.inf)
            usual[channels, windows] = np.where(latest[channels, windows] > 2 * quartile, quartile, np.inf)
        return usual.ravel()


def _has_burst(blocks: np.ndarray, power: np.ndarray, usual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """``blocks`` holds mean squared steps, which for white noise are twice the envelope's variance."""
    floor, count = usual[:, None], blocks.shape[1]
    limit = _OVER_FADED_FLOOR * floor
    if count >= _MIN_BLOCKS:
        own, weak = (
            np.partition(x, count // 4)[:, [count // 4]] for x in (blocks / _QUARTILE_OF_BLOCKS, power)
        )
        factor = np.where(weak < _FADED_UNDER_FLOORS * own, _OVER_FADED_FLOOR, _OVER_FLOOR)
        # Few blocks give a rough floor.
        floor, limit = np.minimum(floor, own), np.minimum(limit, factor * (1 + _MIN_BLOCKS / count) * own)
    is_raised = blocks > np.maximum(limit, variance[:, None])
    return np.where(is_raised, blocks - floor, 0).mean(axis=1) > 2 * _SHARE_THAT_MATTERS * variance


def _has_drop(r: np.ndarray, squares: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Whether the level jumps and stays. Single samples show that in fast fading, and means in noise."""
    found = np.zeros(len(r), bool)
    for length in (STEP_SAMPLES, 4 * STEP_SAMPLES):
        steps = steps_of_means(r, length)
        if steps.shape[1] < 4 * _MIN_BLOCKS:
            break
        is_large = steps > _LEAST_DROP
        is_abrupt = steps > _DROP_SIGMAS * _SIGMAS_PER_MEDIAN * np.median(steps, axis=1, keepdims=True)
        if length == STEP_SAMPLES:
            sharpest = np.maximum.reduceat(squares, length * np.arange(steps.shape[1] + 2), axis=1)
            least = np.maximum(_DROP_SIGMAS**2 * np.median(blocks, axis=1), (_LEAST_DROP / 2) ** 2)
            is_abrupt |= sharpest[:, 1:-1] > least[:, None]
        found |= (is_large & is_abrupt).any(axis=1)
    return found
