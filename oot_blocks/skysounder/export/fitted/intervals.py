"""95 % intervals for what a run reports without one."""

import numpy as np
from scipy import sparse, stats
from scipy.spatial.distance import pdist, squareform

from skysounder.models.shadowing import correlation_distance_m, widening
from skysounder.models.sightlines import sample_rows

Interval = list[float] | None
STRETCHES = 10
_PLACES, _LENGTHS, _DRAWS = 300, 16, 60
_ALIKE = 0.15  # in the logarithm of a correlation distance


def median_of(
    values: np.ndarray, lows: np.ndarray, highs: np.ndarray, bounds: np.ndarray
) -> tuple[float | None, Interval, float | None]:
    """The median, its interval, or else its lower bound. A row has a value, a lower bound, or neither.

    The interval is by ranks, widened by the rows' own. A median that a bound could move is itself a bound.
    """
    is_bound = np.isnan(values) & ~np.isnan(bounds)
    kept = is_bound | ~np.isnan(values)
    if not kept.any():
        return None, None, None
    least, most = (np.where(is_bound, side, values)[kept] for side in (bounds, np.inf))
    with np.errstate(invalid="ignore"):
        middle = float(np.median(least))
        if middle != np.median(most):
            return None, None, middle
    lows, highs = np.sort(np.fmin(least, lows[kept])), np.sort(np.fmax(most, highs[kept]))
    rank = max(int(stats.binom.ppf(0.025, len(least), 0.5)) - 1, 0)
    interval = [float(lows[rank]), float(highs[-1 - rank])]
    return middle, interval if interval[0] < interval[1] else None, None


def about(centre: float | None, values: np.ndarray, below: float = 0.0, above: float = 0.0) -> Interval:
    """Of a median along a route, from how those of its stretches scatter, plus allowances for bias."""
    values = values[np.isfinite(values)]
    if centre is None or not np.isfinite(centre) or len(values) < 2 * STRETCHES:
        return None
    medians = [np.median(stretch) for stretch in np.array_split(values, STRETCHES)]
    half = float(stats.t.ppf(0.975, STRETCHES - 1) * stats.sem(medians))
    return [centre - half - below, centre + half + above]


def over_places(centre: float | None, values: np.ndarray, place_m: np.ndarray) -> Interval:
    """As `about`, for what belongs to a place, so that stretches which lie side by side are alike."""
    if centre is None or (ends := about(centre, values)) is None:
        return None
    known = np.isfinite(values)
    left, ones = values[known] - values[known].mean(), np.ones((known.sum(), 1))
    half = (
        widening(place_m[known], ones, left, known[known], ones)[0] * stats.sem(left) if left.any() else 0.0
    )
    return [min(ends[0], centre - half), max(ends[1], centre + half)]


def of_sigma(sigma_db: float, count: int, freedom: int) -> Interval:
    """Of the rms of ``count`` independent residuals."""
    return (sigma_db * np.sqrt(count / stats.chi2.ppf([0.975, 0.025], freedom))).tolist()


def of_shadowing(
    place_m: np.ndarray, range_m: np.ndarray, sigma_db: float, length_m: float
) -> list[Interval]:
    """Of sigma and of the correlation distance, both of which a short flight reads low.

    Shadowing of many lengths is drawn at the flight's own places and measured as the survey does. The draws
    that give about the measured length say what the true values may be.
    """
    rows, rng = sample_rows(len(place_m), _PLACES), np.random.default_rng(0)
    apart_m = pdist(place_m[rows])
    basis = np.linalg.qr(np.column_stack([np.ones(len(rows)), np.log(range_m[rows])]))[0]
    step_m = max(length_m / 4, float(np.quantile(apart_m, 1 / len(rows))), 1e-3)
    near = np.flatnonzero(apart_m < max(4 * length_m, 8 * step_m))
    first, second = (side[near] for side in np.triu_indices(len(rows), 1))
    ring = np.unique(np.maximum(np.rint(apart_m[near] / step_m), 1), return_inverse=True)[1].ravel()
    mean_of = sparse.csr_matrix((1 / np.bincount(ring)[ring], (ring, np.arange(len(ring)))))
    rings_m, draws = np.append(0, mean_of @ apart_m[near]), []
    for true_m in np.geomspace(length_m / 3, 12 * length_m, _LENGTHS):
        covariance = np.exp(-squareform(apart_m) / true_m) + 1e-6 * np.eye(len(rows))
        field = np.linalg.cholesky(covariance) @ rng.standard_normal((len(rows), _DRAWS))
        left = field - basis @ (basis.T @ field)
        variance = np.mean(left**2, axis=0)
        for own, correlation in zip(
            variance, (mean_of @ (left[first] * left[second]) / variance).T, strict=True
        ):
            seen_m = correlation_distance_m(rings_m, np.append(1, correlation))[0] or np.inf
            weight = np.exp(-0.5 * (np.log(seen_m / length_m) / _ALIKE) ** 2)
            draws.append((weight + 1e-12, sigma_db / np.sqrt(own), true_m))
    weights, *columns = np.transpose(draws)
    intervals: list[Interval] = []
    for values, estimate in zip(columns, (sigma_db, length_m), strict=True):
        order = np.argsort(values)
        low, high = np.interp([0.025, 0.975], np.cumsum(weights[order]) / weights.sum(), values[order])
        intervals.append([min(float(low), estimate), max(float(high), estimate)])
    return intervals


def correlation_of(first: np.ndarray, second: np.ndarray) -> float | None:
    both = np.isfinite(first + second)
    if both.sum() < 4 or not (np.ptp(first[both]) and np.ptp(second[both])):
        return None
    return float(np.corrcoef(first[both], second[both])[0, 1])
