"""A tapped delay line that stands for many snapshots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skysounder.units import from_db, to_db

MAX_TAPS = 24
_BINS_PER_SAMPLE = 4
_ONE_TAP_SAMPLES = 0.6
_LOCAL_SNAPSHOTS, _LOCAL_S = 25, 1.0
LEAST_FOR_K = 10
MAX_K_DB = 60.0


@dataclass(frozen=True)
class Tap:
    """One tap of a tapped delay line.

    Attributes
    ----------
    delay_ns : float
        From the first tap.
    power_db : float
        Its mean share of the power. The taps add up to 0 dB.
    k_db : float or None
        The Rician K of its fading from snapshot to snapshot, by moments, in which noise counts as fading.
        ``-inf`` is Rayleigh fading, and it is ``None`` with under 10 snapshots that are independent.
    rayleigh : bool
        Whether K is ``-inf``, which JSON cannot hold.
    """

    delay_ns: float
    power_db: float
    k_db: float | None
    rayleigh: bool = False


def moment_k_db(power: np.ndarray) -> float | None:
    """The Rician K whose power has this mean and variance."""
    if len(power) < LEAST_FOR_K:
        return None
    steady = np.sqrt(max(1 - power.var(ddof=1) / power.mean() ** 2, 0))
    return float(min(to_db(steady / max(1 - steady, 1e-30)), MAX_K_DB))


def _k_of_fading_db(power: np.ndarray) -> float | None:
    """None for a part of one fade, which would pass for a nearly steady path."""
    left = power - power.mean()
    shared = np.correlate(left, left, "full")[len(left) - 1 :] / max(float(left @ left), 1e-300)
    alike = 2 * shared[: np.argmax(np.append(shared, 0) <= 0)].sum() - 1
    k_db = moment_k_db(power)
    return None if k_db is not None and k_db < MAX_K_DB and 2 < alike > len(power) / LEAST_FOR_K else k_db


def _merged(delays: np.ndarray, powers: np.ndarray, one_tap_ns: float, least: float) -> np.ndarray:
    """The tap of each sorted delay. Neighbours join where that changes the spread least (Ward's rule)."""
    firsts, count = np.arange(len(delays)), len(delays)
    delays, powers = delays.copy(), powers.copy()
    while len(delays) > 1:
        gaps = np.diff(delays)
        cost = powers[1:] * powers[:-1] / (powers[1:] + powers[:-1]) * gaps**2
        if np.count_nonzero(powers > least) <= MAX_TAPS:
            if gaps.min() >= one_tap_ns:
                break
            cost[gaps >= one_tap_ns] = np.inf
        at = int(cost.argmin())
        powers[at] += powers[at + 1]
        delays[at] += gaps[at] * powers[at + 1] / powers[at]
        delays, powers, firsts = (np.delete(values, at + 1) for values in (delays, powers, firsts))
    return np.searchsorted(firsts, np.arange(count), side="right") - 1


def fit_taps(
    paths: Sequence[tuple[np.ndarray, np.ndarray]], time_s: np.ndarray, sample_ns: float, range_db: float
) -> list[Tap]:
    """Gather each snapshot's delays and powers into at most 24 taps, within ``range_db`` of the strongest.

    Powers count from the mean of the snapshots around, so that a change of range is not taken for fading.
    That mean spans a second or more, or it would take the fading with it.
    """
    if not paths:
        return []
    totals, rows = np.array([powers.sum() for _, powers in paths]), np.arange(len(paths))
    near = np.abs(rows[:, None] - rows) <= _LOCAL_SNAPSHOTS // 2
    near |= np.abs(time_s[:, None] - time_s) <= _LOCAL_S / 2
    local = near @ totals / near.sum(axis=1)
    snapshot = np.repeat(np.arange(len(paths)), [len(delays) for delays, _ in paths])
    delays, powers = (np.concatenate(column) for column in zip(*paths, strict=True))
    powers = powers / local[snapshot]

    width_ns = max(sample_ns / _BINS_PER_SAMPLE, np.ptp(delays) / 2000)
    bins = np.unique(np.rint(delays / width_ns), return_inverse=True)[1].ravel()
    in_bin = np.bincount(bins, powers)
    least = in_bin.max() * from_db(-range_db)
    tap = _merged(np.bincount(bins, powers * delays) / in_bin, in_bin, _ONE_TAP_SAMPLES * sample_ns, least)[
        bins
    ]
    in_tap = np.bincount(tap, powers)
    at_ns = np.bincount(tap, powers * delays) / in_tap
    kept = np.flatnonzero(in_tap >= in_tap.max() * from_db(-range_db))
    ks_db = [_k_of_fading_db(np.bincount(snapshot, powers * (tap == index), len(paths))) for index in kept]
    return [
        Tap(
            float(at_ns[index] - at_ns[kept[0]]),
            float(to_db(in_tap[index] / in_tap[kept].sum())),
            k_db,
            k_db == -np.inf,
        )
        for index, k_db in zip(kept, ks_db, strict=True)
    ]
