"""A Gaussian process on what a path-loss model leaves: of place, aspect, elevation, and place with aspect."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from skysounder.models.censored import beyond_limit
from skysounder.models.sightlines import Sightlines, sample_rows, spread_rows
from skysounder.units import to_db

FITTED_POINTS = 300
# Up to this many points all take part in a prediction. Beyond it the nearest do, and a sample of the rest.
EXACT_POINTS = 2000
_NEAR_POINTS, _FAR_POINTS, _NEIGHBOURS = 600, 400, 48
_TILE_POINTS = 400
_CHUNK_POINTS, _CACHED_ROWS = 1000, 64
# Repeated positions would otherwise fit no noise at all, and the solution would swing wildly.
_LEAST_NOISE_SHARE = 0.01
_LEAST_SIGMA_DB = 0.05
# A weak pull towards the start, in nepers, which decides only what the points leave open.
_PRIOR_WIDTH = 2.0
_CHORDS = 2 * np.sin(np.pi * (np.arange(180) + 0.5) / 360)


class LossModel(Protocol):
    """A fitted path-loss model."""

    @property
    def sigma_db(self) -> float: ...

    def loss_db(self, sight: Sightlines) -> np.ndarray: ...


@dataclass(frozen=True)
class MapKernel:
    """Five variances, and the lengths over which the first four lose their correlation by 1/e.

    An aspect's length is a chord of the unit circle. ``joint`` is the product of place and aspect.
    """

    place_db2: float
    aspect_db2: float
    elevation_db2: float
    joint_db2: float
    noise_db2: float
    place_m: float
    aspect_chord: float
    elevation_deg: float
    joint_m: float
    joint_chord: float

    def parts(self, apart: tuple[np.ndarray, ...]) -> Iterator[np.ndarray]:
        """The four covariances of pairs that lie so far apart in place, aspect and elevation."""
        place_m, chord, elevation_deg = apart
        unknown = np.isnan(chord)
        is_known = not unknown.any()

        def fallen(distance: np.ndarray, length: float) -> np.ndarray:
            return np.exp(distance * (-1 / length))

        def turned(length: float) -> np.ndarray:
            values = fallen(chord, length)
            if not is_known:  # an unknown aspect is any aspect, with equal chance
                values[unknown] = fallen(_CHORDS, length).mean()
            return values

        yield self.place_db2 * fallen(place_m, self.place_m)
        yield self.aspect_db2 * turned(self.aspect_chord)
        yield self.elevation_db2 * fallen(elevation_deg, self.elevation_deg)
        yield self.joint_db2 * fallen(place_m, self.joint_m) * turned(self.joint_chord)

    @property
    def total_db2(self) -> float:
        return sum(astuple(self)[:5])


def _features(sight: Sightlines) -> np.ndarray:
    """East, north, up, the aspect on the unit circle, and the elevation; a row for each point."""
    angle = np.radians(sight.aspect_deg)
    return np.column_stack([sight.enu_m, np.cos(angle), np.sin(angle), sight.elevation_deg])


def _apart(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """In single precision, which is several times as fast, and errs far less than the least noise."""
    place_m = cdist(first[:, :3], second[:, :3])
    # The cells of a map have no aspect, and one row then stands for all.
    chord = cdist(first[: 1 if np.isnan(first[:, 3]).all() else None, 3:5], second[:, 3:5])
    elevation_deg = np.abs(first[:, 5, None].astype(np.float32) - second[:, 5].astype(np.float32))
    return place_m.astype(np.float32), chord.astype(np.float32), elevation_deg


def _fit_kernel(sight: Sightlines, residual_db: np.ndarray) -> MapKernel:
    """By maximum likelihood, with its exact gradient."""
    features = _features(sight)
    apart = tuple(np.broadcast_arrays(*_apart(features, features)))
    variance = max(float(np.mean(residual_db**2)), _LEAST_SIGMA_DB**2)
    place_m, chord, elevation_deg = apart[0], np.nan_to_num(apart[1]), apart[2]
    length_m = max(float(np.median(place_m)) / 5, 1.0)
    start = np.log([*[variance / 5] * 5, length_m, 1.0, 10.0, length_m, 1.0])

    def misfit(logs: np.ndarray) -> tuple[float, np.ndarray]:
        kernel = MapKernel(*np.exp(logs).tolist())
        parts = list(kernel.parts(apart))
        covariance = (parts[0] + parts[1] + parts[2] + parts[3]).astype(np.float64)
        np.fill_diagonal(covariance, kernel.total_db2)
        lower = cholesky(covariance, lower=True, check_finite=False)
        inverse = np.tril(lapack.dpotri(lower, lower=True)[0])
        inverse += np.tril(inverse, -1).T
        weights = inverse @ residual_db
        pull = inverse - np.outer(weights, weights)
        own = np.trace(pull)
        np.fill_diagonal(pull, 0)
        single = pull.astype(np.float32)
        parts = [part * single for part in parts]
        slopes = [*(part.sum() for part in parts), 0.0]
        slopes += [
            np.vdot(parts[index], distance)
            for index, distance in ((0, place_m), (1, chord), (2, elevation_deg), (3, place_m), (3, chord))
        ]
        slope = np.append(slopes[:5] + own * np.exp(logs[:5]), slopes[5:] * np.exp(-logs[5:])) / 2
        strayed = (logs - start) / _PRIOR_WIDTH
        value = (residual_db @ weights + strayed @ strayed) / 2 + np.log(lower.diagonal()).sum()
        return value, slope + strayed / _PRIOR_WIDTH

    bounds = [(value - 9, value + 5) for value in start]
    bounds[4] = (np.log(_LEAST_NOISE_SHARE * variance), bounds[4][1])
    found = minimize(misfit, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-5})
    return MapKernel(*np.exp(found.x).tolist())


def _tiles(place_m: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The rows in compact groups, by halving along the longest side."""
    if len(rows) <= _TILE_POINTS:
        yield rows
        return
    along_m = place_m[rows, np.ptp(place_m[rows], axis=0).argmax()]
    for half in np.array_split(rows[np.argsort(along_m, kind="stable")], 2):
        yield from _tiles(place_m, half)


class RadioMap:
    """The loss anywhere, from a ``trend`` and the points that it was fitted to.

    A ``censored`` loss is a lower limit, and enters as what is to be expected beyond it, with that doubt.
    """

    def __init__(
        self, trend: LossModel, sight: Sightlines, loss_db: np.ndarray, censored: np.ndarray
    ) -> None:
        self._trend, self._sight = trend, sight
        self._residual_db, self._doubt_db2 = loss_db - trend.loss_db(sight), np.zeros(len(sight))
        rows = np.flatnonzero(~censored)[sample_rows(int(np.count_nonzero(~censored)), FITTED_POINTS)]
        self.kernel = _fit_kernel(sight[rows], self._residual_db[rows])
        self._residual_db[censored], self._doubt_db2[censored] = beyond_limit(
            self._residual_db[censored], trend.sigma_db
        )
        self._tree = cKDTree(sight.enu_m)
        self._middle_db = float(to_db(sight.range_m).mean())

    def distance_m(self, sight: Sightlines) -> np.ndarray:
        """To the nearest point that was measured."""
        return self._tree.query(sight.enu_m)[0]

    def predict(self, sight: Sightlines) -> tuple[np.ndarray, np.ndarray]:
        """The loss, and the standard deviation of a new point there. An aspect of NaN stands for any."""
        loss_db, sigma_db = self._trend.loss_db(sight), np.empty(len(sight))
        for known, wanted in self._groups(sight):
            points = self._sight[known]
            covariance = self._covariance(points, points)
            np.fill_diagonal(covariance, self._variance(points) + self._doubt_db2[known])
            lower = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
            white = solve_triangular(lower, self._residual_db[known], lower=True, check_finite=False)
            for rows in np.array_split(wanted, -(-len(wanted) // _CHUNK_POINTS)):
                shared = self._covariance(sight[rows], points).T
                shared = solve_triangular(lower, shared, lower=True, overwrite_b=True, check_finite=False)
                loss_db[rows] += white @ shared
                sigma_db[rows] = np.sqrt(self._variance(sight[rows]) - np.sum(shared**2, axis=0))
        return loss_db, sigma_db

    def _groups(self, sight: Sightlines) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows of the points, and the rows of ``sight`` that they predict."""
        count, wanted = len(self._sight), np.arange(len(sight))
        if len(wanted) and count <= EXACT_POINTS:
            yield np.arange(count), wanted
        elif len(wanted):
            for tile in _tiles(sight.enu_m, wanted):
                by_rank = self._tree.query(sight.enu_m[tile], _NEIGHBOURS)[1].T.ravel()
                near = by_rank[np.sort(np.unique(by_rank, return_index=True)[1])[:_NEAR_POINTS]]
                yield np.union1d(near, spread_rows(count, _FAR_POINTS)), tile

    def _slope_db(self, sight: Sightlines) -> np.ndarray:
        """What an error of 1 in the exponent would do, so that the doubt grows beyond the ranges flown."""
        return to_db(sight.range_m) - self._middle_db

    def _variance(self, sight: Sightlines) -> np.ndarray:
        return self.kernel.total_db2 + self._slope_db(sight) ** 2

    def _covariance(self, first: Sightlines, second: Sightlines) -> np.ndarray:
        covariance = np.outer(self._slope_db(first), self._slope_db(second))
        own, other = _features(first), _features(second)
        for rows in (slice(start, start + _CACHED_ROWS) for start in range(0, len(own), _CACHED_ROWS)):
            covariance[rows] += sum(self.kernel.parts(_apart(own[rows], other)))
        return covariance
