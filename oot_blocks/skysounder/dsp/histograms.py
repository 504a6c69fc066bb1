"""Distributions of any number of values, in constant memory."""

import math

import numpy as np

from skysounder.dsp import rice
from skysounder.dsp.bessel import LEVEL_BINS, level_at
from skysounder.dsp.kernels import kernels
from skysounder.dsp.numpy_kernels import mean_shortfall

_MEDIAN_BINS = 1 << 14


class RunningMedian:
    """The median of values between two limits, to one part in 16384 of their span. Infinities count."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._per_unit = low, _MEDIAN_BINS / (high - low)
        self._counts, self._sums = np.zeros(_MEDIAN_BINS, np.int64), np.zeros(_MEDIAN_BINS)

    def add(self, values: np.ndarray) -> None:
        """Count the values that are not NaN."""
        values = values[~np.isnan(values)]
        bins = np.minimum(np.maximum((values - self._low) * self._per_unit, 0), _MEDIAN_BINS - 1)
        bins = bins.astype(np.intp)
        np.add.at(self._counts, bins, 1)
        np.add.at(self._sums, bins, values)

    def median(self) -> float:
        """NaN while empty."""
        below = np.cumsum(self._counts)
        if not below[-1]:
            return math.nan
        middle = np.searchsorted(below, [(below[-1] + 1) // 2, below[-1] // 2 + 1])
        return float(np.mean(self._sums[middle] / self._counts[middle]))


class LevelHistogram:
    """Envelope values in bins of under 0.01 dB, over the whole range of float32."""

    def __init__(self) -> None:
        self._counts = np.zeros(LEVEL_BINS, np.int64)

    def add(self, r: np.ndarray) -> None:
        """Count a flat float32 array of finite values."""
        kernels().count_levels(r, self._counts)

    def scaled(self, power: float) -> "ScaledLevels":
        """The histogram so far, relative to the root of the values' mean square."""
        bins = np.flatnonzero(self._counts != 0)
        return ScaledLevels(bins, self._counts[bins], math.sqrt(power))


class ScaledLevels:
    """The occupied bins of a ``LevelHistogram``, as the one set of a ``rice.Levels``."""

    def __init__(self, bins: np.ndarray, counts: np.ndarray, rms: float) -> None:
        self._bins, self._rms = bins, rms
        self._r, self._shares = level_at(bins) / rms, counts / counts.sum()

    def mean_shortfall(self, sets: np.ndarray, c: np.ndarray) -> np.ndarray:
        r = self._r.astype(np.float32)[:, None]
        each = mean_shortfall(r, np.arange(len(r)), np.full(len(r), c[0]))
        return np.array([each @ self._shares])

    def grid_counts(self, sets: np.ndarray) -> np.ndarray:
        return rice.grid_counts(self._r[None], self._shares)

    def deviation_db(self) -> float:
        """The standard deviation of ``20 log10 r``. Exact zeros have no level and are left out."""
        shares = np.where(self._bins > 0, self._shares, 0)
        level_db = 20 * np.log10(self._r)
        mean_db = np.average(level_db, weights=shares)
        return math.sqrt(np.average((level_db - mean_db) ** 2, weights=shares))

    def quantiles(self, shares: tuple[float, ...]) -> np.ndarray:
        """The values under which these shares lie."""
        return np.interp(shares, np.cumsum(self._shares) - self._shares / 2, self._r)

    def density(self, bins: int) -> tuple[np.ndarray, np.ndarray]:
        """Edges and probability density over equal bins that span all but the rarest values."""
        above = np.cumsum(self._shares)
        corners = (
            np.column_stack([level_at(self._bins, fraction=side) for side in (0, 1)]).ravel() / self._rms
        )
        cdf = np.column_stack([above - self._shares, above]).ravel()
        low, high = np.interp([1e-4, 1 - 1e-4], cdf, corners)
        edges = np.linspace(low, high, bins + 1)
        return edges, np.diff(np.interp(edges, corners, cdf)) / np.diff(edges)
