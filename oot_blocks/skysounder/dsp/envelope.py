"""The envelopes of a batch of windows, and their moments."""

from collections.abc import Sequence

import numpy as np

from skysounder.dsp import rice
from skysounder.dsp.kernels import compiled_solver, kernels
from skysounder.dsp.numpy_kernels import MAX_AMPLITUDE, MIN_AMPLITUDE, STATS, mean_shortfall, stacked
from skysounder.dsp.quiet import quietly

# Integer formats stop just short of 1, and UHD's -32768 lands just beyond it.
FULL_SCALE = (0.98, 1.0001)
_TIES_AT_FULL_SCALE = 3
# At any other level, as when 12 bits sit in 16, the evidence must be stronger: coarse samples tie by chance.
TIES_ELSEWHERE = 20
_PILE_UP = 8
_CONSTANT_ENVELOPE = 1e-12


def pearson(first_variance: np.ndarray, second_variance: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The correlation coefficient. A constant envelope has none."""
    with quietly:
        spread = np.sqrt(first_variance * second_variance)
        ratio = covariance / np.where((spread > 0) & (spread < np.inf), spread, np.nan)
        return np.minimum(np.maximum(ratio, -1), 1)


def _piles_up(samples: np.ndarray) -> bool:
    """Whether the largest I or Q is far more common than the value just under it, as at a limiter."""
    parts = samples.view(np.float32)
    # One side only: integers have their two limits one step apart.
    parts = parts if parts.max() >= -parts.min() else -parts
    at_peak = parts == parts.max()
    below = parts.max(where=~at_peak, initial=0)
    is_finely_spaced = below > FULL_SCALE[0] * parts.max()
    return is_finely_spaced and np.count_nonzero(at_peak) > _PILE_UP * np.count_nonzero(parts == below)


class Envelopes:
    """``r = |x|`` of equally shaped (windows, samples) arrays, whose rows are stacked channel by channel.

    Moments are NaN for a row that is not ``usable``: one that is ``broken`` (not finite) or all zeros.
    """

    def __init__(self, channels: Sequence[np.ndarray]) -> None:
        self._channels = channels
        self.windows, width = channels[0].shape
        self._stats = stats = np.empty((len(channels) * self.windows, STATS))
        self.r = np.empty((len(stats), width), np.float32)
        with quietly:
            for index, samples in enumerate(stacked(channels)):
                rows = slice(index * len(samples), (index + 1) * len(samples))
                kernels().envelope(samples, self.r[rows], stats[rows])
        self.broken = ~(stats[:, 1] <= MAX_AMPLITUDE)
        self.usable = ~self.broken & (stats[:, 0] >= MIN_AMPLITUDE)
        stats[~self.usable] = np.nan
        centre, self.peak, self._ties = stats[:, 0], stats[:, 1], stats[:, 7]
        d1, d2, d3, d4 = stats[:, 2:6].T / width
        self._smallest = np.where(d4 < rice.SERIES_UP_TO_MOMENT, stats[:, 6], 0)
        self._mean_inverse = (1 - d1 + d2 - d3 + d4) / centre
        relative_power = 1 + 2 * d1 + d2
        self.mean = centre * (1 + d1)
        self.variance = centre**2 * np.maximum(d2 - d1 * d1, 0)
        self.power = centre**2 * relative_power
        self.relative_power_variance = (4 * (d2 + d3) + d4 - (2 * d1 + d2) ** 2) / relative_power**2

    def rows(self, channel: int) -> slice:
        """Where one channel's windows are."""
        return slice(channel * self.windows, (channel + 1) * self.windows)

    def mean_shortfall(self, sets: np.ndarray, c: np.ndarray) -> np.ndarray:
        scale = c / np.sqrt(self.power[sets])
        inverse_z = self._mean_inverse[sets] / scale
        shortfall = 0.5 + inverse_z / 8 * (1 + inverse_z)
        faded = scale * self._smallest[sets] < rice.SERIES_FROM_Z
        if np.count_nonzero(faded):
            shortfall[faded] = mean_shortfall(self.r, sets[faded], scale[faded])
        return shortfall

    def grid_counts(self, sets: np.ndarray) -> np.ndarray:
        return rice.grid_counts(self.r[sets] / np.sqrt(self.power[sets, None]).astype(np.float32))

    def likelihood_k(self) -> np.ndarray:
        """The maximum-likelihood K of each row, as a ratio."""
        if solver := compiled_solver():
            return solver.k_of_envelopes(self.r, self._stats)
        return rice.likelihood_k(self, self.variance / self.power)

    def covariance(self, first: int, second: int) -> np.ndarray:
        """The covariance of two channels' envelopes in each window."""
        a, b = self.rows(first), self.rows(second)
        with quietly:
            return kernels().covariance(self.r[a], self.r[b], self.mean[a], self.mean[b])

    def step_product(self, first: int, second: int) -> np.ndarray:
        """The mean product of two channels' steps in each window, which shows noise that they share."""
        with quietly:
            return kernels().step_products(self.r[self.rows(first)], self.r[self.rows(second)])

    def correlation(self, first: int, second: int, covariance: np.ndarray) -> np.ndarray:
        """Pearson's coefficient from ``covariance``."""
        return pearson(self.variance[self.rows(first)], self.variance[self.rows(second)], covariance)

    def clipped(self) -> np.ndarray:
        """Rows whose I or Q stops at one value again and again. A computed tone of amplitude 1 does not."""
        if not np.count_nonzero(self._ties >= _TIES_AT_FULL_SCALE):
            return np.zeros(len(self.r), bool)
        varies = (self.variance > _CONSTANT_ENVELOPE * self.power) | (self._ties > self.r.shape[1])
        suspect = (self._ties >= _TIES_AT_FULL_SCALE) & varies
        clipped = suspect & (self.peak >= FULL_SCALE[0]) & (self.peak <= FULL_SCALE[1])
        for row in np.flatnonzero(suspect & ~clipped & (self._ties >= TIES_ELSEWHERE)):
            clipped[row] = _piles_up(self._channels[row // self.windows][row % self.windows])
        return clipped
