"""Loss against the logarithm of the range, for points along a route, some of which lie under the noise."""

from dataclasses import dataclass

import numpy as np

from skysounder.models.censored import CensoredFit, fit_censored
from skysounder.models.shadowing import widening
from skysounder.models.sightlines import Sightlines
from skysounder.units import to_db

MIN_POINTS = 8
# Over a smaller ratio of ranges free space changes by under 2 dB, which any antenna outweighs.
MIN_RANGE_RATIO = 1.25
# Antennas bend the exponent far from 2, but not out of this range.
POSSIBLE_EXPONENTS = (0.0, 6.5)
_FREE_SPACE = 2.0
# Residuals are cut short where the limit is nearer than this many sigma, which would hide their correlation.
_CLEAR_SIGMAS = 1.0


@dataclass(frozen=True)
class LogDistance:
    """``loss = intercept_db + 10 exponent log10(range / 1 m)``. Unless ``fitted``, the exponent is 2."""

    intercept_db: float
    exponent: float
    sigma_db: float
    fitted: bool

    def loss_db(self, sight: Sightlines) -> np.ndarray:
        return self.intercept_db + self.exponent * to_db(sight.range_m)


def _regress(sight: Sightlines, loss_db: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, CensoredFit]:
    terms = np.column_stack([np.ones(len(sight)), to_db(sight.range_m)])
    return terms, fit_censored(terms, loss_db, censored)


def fit_log_distance(sight: Sightlines, loss_db: np.ndarray, censored: np.ndarray) -> LogDistance:
    """The ordinary fit, in which a ``censored`` loss is a lower limit. Sigma is the rms, as in papers."""
    range_m = sight.range_m
    if range_m[~censored].max() < MIN_RANGE_RATIO * range_m[~censored].min():
        fit = fit_censored(np.ones((len(sight), 1)), loss_db - _FREE_SPACE * to_db(range_m), censored)
        return LogDistance(float(fit.weights[0]), _FREE_SPACE, fit.sigma, False)
    fit = _regress(sight, loss_db, censored)[1]
    return LogDistance(float(fit.weights[0]), float(fit.weights[1]), fit.sigma, True)


def log_distance_intervals(
    sight: Sightlines, loss_db: np.ndarray, censored: np.ndarray
) -> list[tuple[float, float]]:
    """The 95 % intervals of the intercept and of the exponent, allowing for correlated neighbours."""
    terms, fit = _regress(sight, loss_db, censored)
    line_db = terms @ fit.weights
    usable = ~censored
    if censored.any():
        clear = usable & (line_db < np.median(loss_db[censored]) - _CLEAR_SIGMAS * fit.sigma)
        usable = clear if clear.sum() >= max(MIN_POINTS, usable.sum() / 3) else usable
    influence = (terms * np.sqrt(fit.information)[:, None]) @ fit.covariance
    halves = widening(sight.enu_m, terms, loss_db - line_db, usable, influence) * np.sqrt(
        fit.covariance.diagonal()
    )
    return list(zip((fit.weights - halves).tolist(), (fit.weights + halves).tolist(), strict=True))
