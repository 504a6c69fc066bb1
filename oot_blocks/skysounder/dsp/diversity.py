"""Diversity gain of two branches, from their samples, in constant memory."""

import functools
from dataclasses import dataclass

import numpy as np

from skysounder.errors import InputError
from skysounder.units import from_db, to_db

__all__ = ["Diversity", "DiversityGain"]

OUTAGE = 0.01
MIN_TAIL_SAMPLES = 10

# A float32's top bits are a logarithmic bin number: 128 bins an octave, at most 0.034 dB wide.
_DROPPED_BITS = 16
_OCTAVE = 1 << (23 - _DROPPED_BITS)
_BINS = 0x7F800000 >> _DROPPED_BITS  # infinities and NaN lie above
_EDGES = (np.arange(_BINS + 1, dtype=np.int32) << _DROPPED_BITS).view(np.float32)
_MAX_IMBALANCE_DB = 200.0
_MODEL_DRAWS = 1 << 14
_CROSSINGS = 0.61  # per independent sample and unit of density, under a flat Doppler spectrum
_FADE_SPREAD = 2.0  # the mean square of a fade's length, over its mean's square
_BATCH = 1 << 15  # keeps the temporary arrays in the processor's cache


@dataclass(frozen=True)
class DiversityGain:
    """What combining two branches gains over the stronger one, at the outage of a `Diversity`.

    Attributes
    ----------
    selection_db, mrc_db : float
        The gains of selection and of maximal-ratio combining.
    stronger : int
        The branch with the larger mean power: 0 for a, and 1 for b.
    """

    selection_db: float
    mrc_db: float
    stronger: int


class Diversity:
    """Pools the powers ``p = |x|^2`` of two branches, however they are chunked.

    The gain at an outage ``q`` is the ``q`` quantile of the combined power over that of the branch with the
    larger mean power. Selection combines as ``max(p_a, p_b)`` and maximal-ratio combining as ``p_a + p_b``,
    which assumes equal noise in both branches. At 1 %, theory for like, uncorrelated branches is 10.20 and
    11.70 dB at K = 0, and 3.19 and 5.40 dB at K = 10 dB.

    Parameters
    ----------
    outage : float
        The probability ``q``, above 0 and below 1.
    imbalance_db : float
        How much higher b's receiver reads than a's on the same signal, within +-200. It is taken out.
    at_most : int, optional
        A promise of how many pairs will be pushed. The result is the same and comes twice as fast, since
        powers that cannot be among the lowest need no counting.

    Raises
    ------
    InputError
        If the outage or the imbalance is out of range.
    """

    def __init__(
        self, *, outage: float = OUTAGE, imbalance_db: float = 0.0, at_most: int | None = None
    ) -> None:
        if not 0 < outage < 1:
            raise InputError(f"an outage of {outage} is no probability; give one between 0 and 1")
        if not abs(imbalance_db) <= _MAX_IMBALANCE_DB:
            raise InputError(f"an imbalance of {imbalance_db} dB cannot be used; check the calibration")
        self._balance = np.float32(from_db(-imbalance_db))
        self._outage, self._at_most = outage, at_most
        self._pairs = self._sieved_at = 0
        self._energy = np.zeros(2)
        # The rows are a, b, selection and maximal ratio.
        self._counts = np.zeros((4, _BINS), dtype=np.int64)
        self._ceilings = np.full(4, np.inf, dtype=np.float32)
        self._powers = np.empty((4, _BATCH), dtype=np.float32)
        self._squares = np.empty(2 * _BATCH, dtype=np.float32)

    def push(self, a: np.ndarray, b: np.ndarray) -> None:
        """Add simultaneous samples. A pair is skipped if one is not finite or if both are zero.

        Parameters
        ----------
        a, b : ndarray
            Complex samples of the two branches, each of shape (n,).

        Raises
        ------
        InputError
            If the shapes are otherwise, or the pairs so far exceed ``at_most``.
        """
        if np.ndim(a) != 1 or np.shape(a) != np.shape(b):
            raise InputError(f"branches of shapes {np.shape(a)} and {np.shape(b)}; give two of one length")
        for start in range(0, len(a), _BATCH):
            with np.errstate(over="ignore", invalid="ignore"):
                powers = self._usable_powers(a[start : start + _BATCH], b[start : start + _BATCH])
                self._energy += np.einsum("ij->i", powers[:2])  # several times faster than sum
            self._pairs += powers.shape[1]
            for counts, power, ceiling in zip(self._counts, powers, self._ceilings, strict=True):
                bins = power.compress(power < ceiling).view(np.int32) >> _DROPPED_BITS
                if bins.size:
                    lowest = int(bins.min())
                    found = np.bincount(bins - lowest)
                    counts[lowest : lowest + len(found)] += found
            if self._at_most is not None:
                self._lower_ceilings(self._at_most)

    def _usable_powers(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        powers, squares = self._powers[:, : len(a)], self._squares[: 2 * len(a)]
        for power, branch in zip(powers, (a, b), strict=False):
            np.square(np.ascontiguousarray(branch, dtype=np.complex64).view(np.float32), out=squares)
            np.add(squares[::2], squares[1::2], out=power)
        if self._balance != 1:
            powers[1] *= self._balance
        np.maximum(powers[0], powers[1], out=powers[2])
        total = np.add(powers[0], powers[1], out=powers[3])
        return (
            powers if total.min() > 0 and total.max() < np.inf else powers[:, (total > 0) & (total < np.inf)]
        )

    def _lower_ceilings(self, at_most: int) -> None:
        if self._pairs > at_most:
            raise InputError(f"more than the {at_most} pairs that were promised; raise at_most")
        rank = self._outage * at_most
        if self._pairs >= 4 * max(rank, self._sieved_at):
            self._sieved_at = self._pairs
            self._ceilings[:] = [_EDGES[_find(row, rank)[0] + 1] for row in self._counts]

    def gains(self) -> DiversityGain | None:
        """The gains so far.

        Returns
        -------
        DiversityGain or None
            ``None`` while fewer than 10 samples lie below the quantile, too few to place it, or if the
            stronger branch is silent for longer than the outage.
        """
        rank = self._outage * self._pairs
        if rank < MIN_TAIL_SAMPLES:
            return None
        stronger = int(np.argmax(self._energy))
        single, selection, mrc = (_quantile(self._counts[row], rank) for row in (stronger, 2, 3))
        if single < _EDGES[1]:  # the stronger branch is silent for longer than the outage
            return None
        return DiversityGain(float(to_db(selection / single)), float(to_db(mrc / single)), stronger)


@functools.cache
def _draws() -> np.ndarray:
    normal = np.random.default_rng(0).standard_normal((4, 2 * _MODEL_DRAWS), dtype=np.float32)
    return normal.view(np.complex64) * np.float32(0.5**0.5)


def fade_depth_db(k_db: float, independent_samples: int) -> tuple[float, float]:
    """A Rician branch's level at the outage over its mean, and the deviation of that as a record shows it.

    The record knows the outage's share to one over the root of its number of fades that deep, which
    follows from the level-crossing rate.
    """
    share = 1 / (1 + float(from_db(min(k_db, 80))))
    ranks = np.rint(np.array([0.5, 1, 1.5]) * OUTAGE * _MODEL_DRAWS).astype(int)
    below, r, above = np.sort(np.abs((1 - share) ** 0.5 + share**0.5 * _draws()[0]))[ranks].tolist()
    density = OUTAGE / (above - below)
    fades = _CROSSINGS * max(independent_samples, 1) * share**0.5 * density
    return 2 * float(to_db(r)), 20 / np.log(10) * OUTAGE * (_FADE_SPREAD / fades) ** 0.5 / (density * r)


def gain_of_noise_db(signal: np.ndarray, noise: np.ndarray, k_db: np.ndarray, rho: float) -> np.ndarray:
    """What noise adds to the gains of selection and of maximal-ratio combining, for two Rician branches.

    Noise fades independently on each, so it looks like diversity. The arrays hold each branch's powers and
    K, and ``rho`` is the correlation of the envelopes without it. The same fixed draws serve with and
    without noise, so little of their own chance is left in the difference.
    """
    share = 1 / (1 + from_db(k_db))
    k = min(float(np.sqrt(np.prod(from_db(np.clip(k_db, -99, 99))))), 1e4)
    # The powers correlate by (2 K c + c^2) / (2 K + 1) where the scatter does by c.
    c = float(np.clip(np.sqrt(max(k * k + rho * (2 * k + 1), 0)) - k, -1, 1))
    first, own, *noises = _draws()
    weights = np.sqrt([signal * (1 - share), signal * share, noise] / signal.max()).astype(np.float32)[
        ..., None
    ]
    clean = weights[0] + weights[1] * np.array([first, c * first + (1 - c * c) ** 0.5 * own])
    gains_db = []
    for branches in (clean, clean + weights[2] * np.array(noises)):
        power = branches.real**2 + branches.imag**2
        combined = np.array([power[np.argmax(signal)], power.max(axis=0), power.sum(axis=0)])
        rank = round(OUTAGE * _MODEL_DRAWS)
        level_db = to_db(np.partition(combined, rank)[:, rank])
        gains_db.append(level_db[1:] - level_db[0])
    return gains_db[1] - gains_db[0]


def _find(counts: np.ndarray, rank: float) -> tuple[int, int]:
    """The bin that holds ``rank``, and the count up to its top. Most bins are empty, so octaves go first."""
    octaves = counts.reshape(-1, _OCTAVE)
    to_octave = np.cumsum(np.einsum("ij->i", octaves))
    octave = int(np.searchsorted(to_octave, rank))
    to_bin = np.cumsum(octaves[octave]) + (to_octave[octave - 1] if octave else 0)
    index = int(np.searchsorted(to_bin, rank))
    return octave * _OCTAVE + index, int(to_bin[index])


def _quantile(counts: np.ndarray, rank: float) -> float:
    index, below = _find(counts, rank)
    low, high = map(float, _EDGES[index : index + 2])
    return high - (below - rank) / int(counts[index]) * (high - low)
