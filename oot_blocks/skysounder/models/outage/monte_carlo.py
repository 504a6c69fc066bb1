"""Seeded Monte Carlo over any link, in memory that does not grow with the number of draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from skysounder.checks import whole
from skysounder.models.outage.links import LOG_PER_DB, Link, level

MAX_DRAWS = 10**11
_CHUNK = 2**15
_BIN_DB = 0.5
_BINS_BELOW_PEAK, _BINS_ABOVE_PEAK = 240, 40


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the random SNRs of `simulate` gave.

    Attributes
    ----------
    draws, outages : int
        How many were drawn, and how many of them lay below the threshold.
    outage, outage_standard_error : float
        That share, and its binomial standard error.
    outage_interval : (float, float)
        Its 95 % Clopper-Pearson interval.
    capacity_bps_hz, capacity_standard_error_bps_hz : float
        The mean of ``log2(1 + SNR)``, and its standard error.
    snr_db : ndarray
        Bin edges, 0.5 dB apart, from about 120 dB below the link's aligned SNR to 20 dB above it.
    cdf : ndarray
        The share of draws below each edge.
    pdf_per_db : ndarray
        The density between the edges, so it is one shorter.
    """

    draws: int
    outages: int
    outage: float
    outage_standard_error: float
    outage_interval: tuple[float, float]
    capacity_bps_hz: float
    capacity_standard_error_bps_hz: float
    snr_db: np.ndarray
    cdf: np.ndarray
    pdf_per_db: np.ndarray


def simulate(
    link: Link,
    *,
    threshold_db: float = 10.0,
    draws: int = 1_000_000,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Estimate:
    """Draw pointing errors and fades, and count the outages.

    An outage p needs about 100/p draws to be known to 10 %.

    Parameters
    ----------
    link : Link
        Direct or relayed, with any pattern.
    threshold_db : float
        The least SNR at which the link works.
    draws : int
        From 2 to 1e11. Memory does not grow with it.
    seed : int
        From 0 to 2^53. The same arguments give the same result.
    progress : callable, optional
        It is told the number of draws of each batch.

    Returns
    -------
    Estimate
        The outage, the capacity and the SNR's distribution.

    Raises
    ------
    InputError
        If a value is out of range.
    """
    draws = whole("the number of draws", draws, 2, MAX_DRAWS)
    whole("the seed", seed, 0, 2**53)
    generator = np.random.default_rng(int(seed))
    log_threshold = level("the threshold", threshold_db)
    edges_db = (
        round(link.aligned_snr_db / _BIN_DB) + np.arange(-_BINS_BELOW_PEAK, _BINS_ABOVE_PEAK + 1)
    ) * _BIN_DB
    counts = np.zeros(edges_db.size + 1, dtype=np.int64)
    # Sums are of the departure from this capacity, so that a huge SNR keeps its variance.
    aligned = float(np.logaddexp(0, link.aligned_snr_db * LOG_PER_DB))
    outages, total, squares = 0, 0.0, 0.0
    for start in range(0, draws, _CHUNK):
        count = min(_CHUNK, draws - start)
        with np.errstate(divide="ignore"):
            log_snr = link._draw_log_snr(generator, count)
        outages += int(np.count_nonzero(log_snr < log_threshold))
        bins = np.clip((log_snr / LOG_PER_DB - edges_db[0]) / _BIN_DB + 1, 0, edges_db.size)
        counts += np.bincount(bins.astype(np.intp), minlength=counts.size)
        departure = np.logaddexp(0, log_snr) - aligned
        total, squares = total + departure.sum(), squares + departure @ departure
        if progress is not None:
            progress(count)
    outage, variance = outages / draws, max(squares - total**2 / draws, 0.0) / (draws - 1)
    low = float(betaincinv(outages, draws - outages + 1, 0.025)) if outages else 0.0
    high = float(betaincinv(outages + 1, draws - outages, 0.975)) if outages < draws else 1.0
    return Estimate(
        draws=draws,
        outages=outages,
        outage=outage,
        outage_standard_error=math.sqrt(outage * (1 - outage) / draws),
        outage_interval=(low, high),
        capacity_bps_hz=max(float(aligned + total / draws), 0.0) / math.log(2),
        capacity_standard_error_bps_hz=math.sqrt(variance / draws) / math.log(2),
        snr_db=edges_db,
        cdf=counts.cumsum()[:-1] / draws,
        pdf_per_db=counts[1:-1] / (draws * _BIN_DB),
    )
