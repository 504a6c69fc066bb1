"""The correlation of what a fit leaves along a route, and what that does to the fit's intervals."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.special import stdtr

from skysounder.models.sightlines import Sightlines, sample_rows, spread_rows

_FITTED_POINTS = 250
_SUMMED_POINTS = 1000
_LENGTHS = 12
_WHITE_SHARES = np.array([0.002, 0.01, 0.03, 0.07, 0.15, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95])
_LEAST_PAIRS = 10
_PAIRED_POINTS = 2000
_LEAST_STEP_M = 0.1
_MAX_RINGS = 2000

_Shape = tuple[Callable[[np.ndarray], np.ndarray], float]  # a law of correlation, and its length in metres


def correlation_by_distance(sight: Sightlines, residual_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distances from 0 up, and the mean product of the residuals that lie so far apart, over their variance.

    All pairs count, also those on different legs. They are gathered in steps of the points' own spacing.
    """
    # The spacing at which half of the distance was flown, which no hover can shorten.
    steps_m = np.sort(np.linalg.norm(np.diff(sight.enu_m, axis=0), axis=1))
    steps_m = steps_m[steps_m <= 10 * np.quantile(steps_m, 0.95)]
    step_m = max(steps_m[np.searchsorted(np.cumsum(steps_m), steps_m.sum() / 2)], _LEAST_STEP_M)
    rows = sample_rows(len(sight), _PAIRED_POINTS)
    values = residual_db[rows] - residual_db[rows].mean()
    distance_m = pdist(sight.enu_m[rows])
    products = squareform(np.outer(values, values), checks=False) / max(float(values.var()), 1e-12)
    ring = np.clip(np.rint(distance_m / step_m), 1, _MAX_RINGS).astype(int)
    pairs = np.bincount(ring)
    kept = np.flatnonzero(pairs[:_MAX_RINGS] >= _LEAST_PAIRS)
    means = (np.bincount(ring, sums)[kept] / pairs[kept] for sums in (distance_m, products))
    return np.append(0.0, next(means)), np.append(1.0, next(means))


def correlation_distance_m(distance_m: np.ndarray, correlation: np.ndarray) -> tuple[float | None, bool]:
    """Where the correlation first falls to 1/e, and whether that is within one step, so only a bound."""
    for after in np.flatnonzero(correlation < 1 / np.e)[:1]:
        if after == 1:
            return max(float(distance_m[1]), _LEAST_STEP_M), True
        ends = [after, after - 1]
        return max(float(np.interp(1 / np.e, correlation[ends], distance_m[ends])), _LEAST_STEP_M), False
    return None, False


def _rough(lengths: np.ndarray) -> np.ndarray:
    return np.exp(-lengths)


def _smooth(lengths: np.ndarray) -> np.ndarray:
    """As an antenna's pattern varies. Taken for rough, it would seem to end within the flight."""
    return np.exp(-np.square(lengths))


def _likely_covariances(
    place_m: np.ndarray, terms: np.ndarray, values: np.ndarray, shapes: list[_Shape]
) -> tuple[np.ndarray, np.ndarray]:
    """For each shape and white share, -2 log of the restricted likelihood, and the variance."""
    distance_m, freedom = cdist(place_m, place_m), len(values) - terms.shape[1]
    misfit, variance = np.empty((2, len(shapes), len(_WHITE_SHARES)))
    for row, (law, length_m) in enumerate(shapes):
        eigenvalues, vectors = np.linalg.eigh(law(distance_m / length_m))
        spectra = np.outer(1 - _WHITE_SHARES, np.maximum(eigenvalues, 0)) + _WHITE_SHARES[:, None]
        turned = vectors.T @ np.column_stack([terms, values])
        gram = np.einsum("ni,sn,nj->sij", turned, 1 / spectra, turned) + 1e-12 * np.eye(turned.shape[1])
        whole, of_terms = np.linalg.slogdet(gram)[1], np.linalg.slogdet(gram[:, :-1, :-1])[1]
        variance[row] = np.exp(whole - of_terms) / freedom
        misfit[row] = freedom * (whole - of_terms) + of_terms + np.log(spectra).sum(axis=1)
    return misfit, variance


def _probabilities(misfit: np.ndarray) -> np.ndarray:
    likelihood = np.exp((misfit.min() - misfit) / 2)
    return likelihood / likelihood.sum()


def widening(
    place_m: np.ndarray, terms: np.ndarray, residual_db: np.ndarray, usable: np.ndarray, influence: np.ndarray
) -> list[float]:
    """For each column of ``influence``, half its 95 % interval over the standard error of independent points.

    An estimate's error is ``influence @ residual``. The ``usable`` residuals are fitted with a rough or a
    smooth correlation, its length and a white share. A short route leaves these in doubt, so the interval is
    that of Student's distributions mixed over all that fit.
    """
    rows = np.flatnonzero(usable)[sample_rows(int(usable.sum()), _FITTED_POINTS)]
    extent_m = max(float(np.linalg.norm(np.ptp(place_m, axis=0))), 1.0)
    step_m = float(np.median(np.linalg.norm(np.diff(place_m, axis=0), axis=1)))
    lengths_m = np.geomspace(np.clip(step_m / 3, extent_m / 3000, extent_m / 10), 2 * extent_m, _LENGTHS)
    shapes: list[_Shape] = [(law, length_m) for law in (_rough, _smooth) for length_m in lengths_m]
    misfit, variance = _likely_covariances(place_m[rows], terms[rows], residual_db[rows], shapes)
    # Averaging over a point's path makes rough shadowing look smooth close by, so smooth may only widen.
    is_rough = np.array([[law is _rough] for law, _ in shapes])
    mixtures = _probabilities(misfit), _probabilities(np.where(is_rough, misfit, np.inf))
    variance /= max(float(np.mean(residual_db[rows] ** 2)), 1e-12)

    # Fewer points of the same route can only know less, so thinning errs on the wide side.
    kept = spread_rows(len(place_m), _SUMMED_POINTS)
    distance_m, thinned = cdist(place_m[kept], place_m[kept]), influence[kept]
    shared = np.ones((len(shapes), influence.shape[1]))
    for row in np.flatnonzero(np.sum(mixtures, axis=(0, 2)) > 1e-5):
        law, length_m = shapes[row]
        shared[row] = np.sum(thinned * (law(distance_m / length_m) @ thinned), axis=0)
        shared[row] *= len(place_m) / len(kept) / np.maximum(np.sum(thinned**2, axis=0), 1e-300)

    def half_width(column: np.ndarray, probability: np.ndarray) -> float:
        scales = np.sqrt(variance * (np.outer(column, 1 - _WHITE_SHARES) + _WHITE_SHARES)) + 1e-9
        freedom = len(rows) - terms.shape[1]
        return brentq(
            lambda x: np.sum(probability * stdtr(freedom, x / scales)) - 0.975, 0, 20 * scales.max()
        )

    return [max(half_width(column, mixture) for mixture in mixtures) for column in shared.T]
