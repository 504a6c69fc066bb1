"""Linear regression in which some values are known only to exceed a limit (Tobin's model)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

_MIN_SIGMA = 1e-6
_MAX_STEPS = 100
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True, eq=False)
class CensoredFit:
    """``covariance`` is that of the ``weights`` if the points were independent.

    ``information`` is how much each point says: 1 if it was measured, and less for a limit.
    """

    weights: np.ndarray
    sigma: float
    log_likelihood: float
    covariance: np.ndarray
    information: np.ndarray


def _hazard(z: np.ndarray) -> np.ndarray:
    """The mean of a standard normal value that is known to exceed ``z``."""
    return np.exp(-z * z / 2 - _LOG_ROOT_2PI - log_ndtr(-z))


def beyond_limit(limit: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of a normal residual that is known to exceed ``limit``."""
    z = np.clip(limit / sigma, -30, 30)
    mean = _hazard(z)
    return np.maximum(sigma * mean, limit), sigma**2 * np.clip(1 - mean * (mean - z), 0, 1)


def fit_censored(terms: np.ndarray, values: np.ndarray, censored: np.ndarray) -> CensoredFit:
    """Maximum likelihood with normal errors. ``terms`` is (n, k), and a ``censored`` value is a lower limit.

    Without such values it is least squares. In weights over sigma and one over sigma the likelihood is
    concave (Olsen, 1978), so Newton's method finds its only maximum.
    """
    seen = int(np.count_nonzero(~censored))
    weights = np.linalg.lstsq(terms, values, rcond=None)[0]
    sigma = max(float(np.sqrt(np.mean((values - terms @ weights) ** 2))), _MIN_SIGMA)
    # About the least-squares fit and in its units, where the equations are well scaled.
    rows = np.column_stack([-terms, (values - terms @ weights) / sigma])

    def likelihood(theta: np.ndarray) -> float:
        z = rows @ theta
        measured = seen * (np.log(theta[-1] / sigma) - _LOG_ROOT_2PI) - np.sum(z[~censored] ** 2) / 2
        return float(measured + log_ndtr(-z[censored]).sum())

    theta = np.append(np.zeros(terms.shape[1]), 1.0)
    for _ in range(_MAX_STEPS):
        pull, information = rows @ theta, np.ones(len(values))
        z = np.clip(pull[censored], -30, 30)
        pull[censored] = _hazard(z)
        information[censored] = np.clip(pull[censored] * (pull[censored] - z), 0, 1)
        slope, curvature = -pull @ rows, (rows.T * information) @ rows
        slope[-1] += seen / theta[-1]
        curvature[-1, -1] += seen / theta[-1] ** 2
        inverse = np.linalg.pinv(curvature, rcond=1e-13, hermitian=True)
        step, before = inverse @ slope, likelihood(theta)
        if not censored.any() or step @ slope < 1e-10 or sigma / theta[-1] <= _MIN_SIGMA:
            break
        while theta[-1] + step[-1] <= 0 or (likelihood(theta + step) < before and np.abs(step).max() > 1e-12):
            step /= 2
        theta = theta + step
    sigma_now = float(sigma / theta[-1])
    change = sigma_now * np.column_stack([np.eye(terms.shape[1]), -theta[:-1] / theta[-1]])
    return CensoredFit(
        weights + theta[:-1] * sigma_now,
        sigma_now,
        likelihood(theta),
        change @ inverse @ change.T,
        information,
    )
