"""A channel's radio map: how good it is on stretches left out, where it holds, and its cells."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import Delaunay, QhullError

from skysounder.models.log_distance import MIN_POINTS, fit_log_distance
from skysounder.models.radio_map import RadioMap
from skysounder.models.shadowing import correlation_distance_m
from skysounder.models.sightlines import Sightlines, spread_rows
from skysounder.survey.fits import RouteFits, fit_ground
from skysounder.survey.series import Series

LEAST_POINTS = 25
FOLDS, STRETCH_S = 5, 30.0
CELLS_ACROSS = 56
_Z_95 = 1.96
_SCORED_POINTS = 2500
_REACH_CORRELATIONS, _BETWEEN_CORRELATIONS = 2.0, 3.0
_RANGE_MARGIN = 1.1


@dataclass(frozen=True)
class HeldOut:
    """The errors on whole stretches that a map did not see, beside those of the log-distance line.

    ``coverage`` is the share of them within the 95 % band. Where that fell short, predictions are given with
    a band ``widened`` to hold them. Nineteen in twenty lay within ``reach_m`` of a point that was seen.
    The drawn cells know no heading, so they have an error and a widening of their own.
    """

    rmse_db: float
    line_rmse_db: float
    coverage: float
    widened: float
    reach_m: float
    stretch_s: float
    cells_rmse_db: float
    cells_widened: float


def held_out(series: Series, *, over_ground: bool) -> HeldOut | None:
    """Everything is fitted again for each fold, the kernel included."""
    elapsed_s = series.columns["elapsed_s"]
    stretch_s = min(STRETCH_S, float(np.ptp(elapsed_s)) / FOLDS * (1 + 1e-9))
    # A short flight is cut into five parts, counted from its first point.
    folds = (elapsed_s - (stretch_s < STRETCH_S) * elapsed_s[0]) // max(stretch_s, 1e-9) % FOLDS
    scored = np.zeros(len(series), dtype=bool)
    scored[np.flatnonzero(~series.censored)[spread_rows(series.heard, _SCORED_POINTS)]] = True
    parts = []
    for fold in np.unique(folds[scored]):
        seen, unseen = series[folds != fold], series[scored & (folds == fold)]
        if seen.heard < MIN_POINTS:
            return None
        line = fit_log_distance(*seen.observed)
        ground = fit_ground(seen) if over_ground else None
        radio_map = RadioMap(ground if ground and ground.found else line, *seen.observed)
        loss_db, sigma_db = radio_map.predict(unseen.sight)
        errors_db = [loss_db - unseen.loss_db, line.loss_db(unseen.sight) - unseen.loss_db]
        any_way = replace(unseen.sight, aspect_deg=np.full(len(unseen), np.nan))
        cells_db, cells_sigma_db = radio_map.predict(any_way)
        errors_db.append(cells_db - unseen.loss_db)
        parts.append([*errors_db, sigma_db, cells_sigma_db, radio_map.distance_m(unseen.sight)])
    error_db, line_error_db, cells_error_db, sigma_db, cells_sigma_db, distance_m = np.hstack(parts)
    return HeldOut(
        _rms(error_db),
        _rms(line_error_db),
        float(np.mean(np.abs(error_db) <= _Z_95 * sigma_db)),
        _widening(error_db, sigma_db),
        float(np.quantile(distance_m, 0.95)),
        stretch_s,
        _rms(cells_error_db),
        _widening(cells_error_db, cells_sigma_db),
    )


def _rms(error_db: np.ndarray) -> float:
    return float(np.sqrt(np.mean(error_db**2)))


def _widening(error_db: np.ndarray, sigma_db: np.ndarray) -> float:
    return max(1.0, float(np.quantile(np.abs(error_db) / sigma_db, 0.95)) / _Z_95)


@dataclass(frozen=True, eq=False)
class MapGrid:
    """Square cells about the transmitter, by their centres."""

    east_m: np.ndarray
    north_m: np.ndarray
    cell_m: float

    @classmethod
    def around(cls, enu_m: np.ndarray, reach_m: float) -> "MapGrid":
        low_m, high_m = enu_m[:, :2].min(axis=0), enu_m[:, :2].max(axis=0)
        cell_m = float(f"{max(np.max(high_m - low_m) / CELLS_ACROSS, 0.5):.2g}")
        margin = int(np.clip(reach_m / cell_m, 2, CELLS_ACROSS / 4)) + 1
        east, north = (
            np.arange(low // cell_m - margin, high // cell_m + margin + 2)
            for low, high in zip(low_m, high_m, strict=True)
        )
        return cls(cell_m * east, cell_m * north, cell_m)


@dataclass(frozen=True, eq=False)
class MapLayer:
    """One height, as (north, east) arrays that are NaN where the flight says nothing."""

    height_m: float
    level_db: np.ndarray
    sigma_db: np.ndarray


class ChannelMap:
    """The level near one channel's points, about the two-ray model where that is best, or else the line."""

    def __init__(self, fits: RouteFits, score: HeldOut) -> None:
        trend = fits.ground if fits.best_model == "two_ray" else fits.line
        assert trend is not None
        self.series, self.score = fits.series, score
        self.model = RadioMap(trend, *fits.series.observed)
        distance_m = correlation_distance_m(*fits.correlation)[0] or np.inf
        self.reach_m = min(score.reach_m, _REACH_CORRELATIONS * distance_m)
        self._between_m = min(score.reach_m, _BETWEEN_CORRELATIONS * distance_m)
        try:
            self._hull = Delaunay(fits.series.sight.enu_m[spread_rows(len(fits.series), 2000), :2])
        except QhullError:  # a straight line encloses nothing
            self._hull = None

    def covers(self, sight: Sightlines, slack_m: float = 0.0) -> np.ndarray:
        """Beside the route, as far as the shadowing is alike; between its legs, a little further."""
        distance_m, range_m, flown_m = self.model.distance_m(sight), sight.range_m, self.series.sight.range_m
        near = distance_m <= max(self.reach_m, slack_m)
        if self._hull is not None:
            between = ~near & (distance_m <= self._between_m)
            # Between its legs, that is, and not above or below them.
            between &= (
                np.abs(sight.enu_m[:, 2] - np.clip(sight.enu_m[:, 2], *self._heights_m())) <= self.reach_m / 2
            )
            near[between] = self._hull.find_simplex(sight.enu_m[between, :2]) >= 0
        return (
            near
            & (range_m + slack_m >= flown_m.min() / _RANGE_MARGIN)
            & (range_m - slack_m <= flown_m.max() * _RANGE_MARGIN)
        )

    def _heights_m(self) -> tuple[float, float]:
        up_m = self.series.sight.enu_m[:, 2]
        return up_m.min(), up_m.max()

    def predict(self, sight: Sightlines) -> tuple[np.ndarray, np.ndarray]:
        """The level, and the standard deviation of a new point there."""
        loss_db, sigma_db = self.model.predict(sight)
        widened = np.where(np.isnan(sight.aspect_deg), self.score.cells_widened, self.score.widened)
        return self.series.flights[0].power_db - loss_db, widened * sigma_db

    def average_s(self, velocity_m_s: np.ndarray) -> np.ndarray:
        """How long a point would last at each velocity, if it spanned as much path as those measured."""
        step_m = np.median(np.linalg.norm(self.series.sight.step_m, axis=1))
        speed_m_s = np.maximum(np.linalg.norm(velocity_m_s, axis=1), 1e-9)
        return np.minimum(step_m / speed_m_s, self.series.columns["duration_s"].max())

    def sight_at(self, enu_m: np.ndarray, step_m: np.ndarray, aspect_deg: np.ndarray) -> Sightlines:
        """Other places, seen from the same transmitter."""
        return Sightlines(enu_m, step_m, np.full(len(enu_m), np.median(self.series.sight.base_m)), aspect_deg)

    def layer(self, grid: MapGrid, height_m: float, transmitter_height_m: float) -> MapLayer:
        """The mean over all headings, whose differences are part of the deviation."""
        east_m, north_m = np.meshgrid(grid.east_m, grid.north_m)
        enu_m = np.column_stack(
            [east_m.ravel(), north_m.ravel(), np.full(east_m.size, height_m - transmitter_height_m)]
        )
        # A cell stands for all of its area, so the ground's ripple is averaged across it.
        outward = enu_m * [1, 1, 0] / np.maximum(np.hypot(east_m, north_m).reshape(-1, 1), 1e-9)
        sight = self.sight_at(enu_m, grid.cell_m * outward, np.full(len(enu_m), np.nan))
        values = np.full((2, len(sight)), np.nan)
        covered = self.covers(sight, 0.75 * grid.cell_m)
        values[:, covered] = self.predict(sight[covered])
        return MapLayer(height_m, *values.reshape(2, *east_m.shape))
