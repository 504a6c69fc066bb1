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
    """What ``draws`` random SNRs gave. ``outage_interval`` is the 95 % Clopper-Pearson interval.

    ``cdf`` is given at the bin edges ``snr_db``, and ``pdf_per_db`` between them.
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
    """Draw pointing errors and fades, and count. ``progress`` is told the number of draws of each batch.

    An outage p needs about 100/p draws to be known to 10 %.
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
