"""The path-loss models of one series of points, which of them fits best, and the shadowing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skysounder.cautions import beyond_range
from skysounder.models import two_ray
from skysounder.models.censored import fit_censored
from skysounder.models.log_distance import MIN_POINTS, LogDistance, fit_log_distance, log_distance_intervals
from skysounder.models.pathloss_standards import MIN_HEIGHT_M, STANDARDS
from skysounder.models.shadowing import correlation_by_distance, correlation_distance_m
from skysounder.models.sightlines import Sightlines
from skysounder.survey.series import Series

COMPARED = ("free-space", "rma-av", "uma-av", "umi-av")
MAX_HEIGHTS = 12
_LEAST_BASE_M = 0.05
# A standard is nearly a line itself, and beats the fitted one by less than this factor by chance.
_STANDARD_LEAD = 1.05
# One height holds the points within this many metres of it, or within this share if that is more.
_SAME_HEIGHT_M, _SAME_HEIGHT_SHARE = 2.0, 0.03
_LEAST_AT_HEIGHT, _LEAST_SHARE_AT_HEIGHT = 20, 0.05
# A climb passes through a height without staying: there are as many points just above and below it.
_LEVEL_OVER_BESIDE = 3


@dataclass(frozen=True)
class StandardFit:
    """A standard's shape. The measured loss lies ``offset_db`` above it, with a scatter of ``sigma_db``."""

    name: str
    frequency_hz: float
    offset_db: float = 0.0
    sigma_db: float = 0.0

    def loss_db(self, sight: Sightlines) -> np.ndarray:
        with beyond_range():
            return self.offset_db + STANDARDS[self.name].loss_db(
                sight.range_m, self.frequency_hz, **_heights(sight)
            )

    def outside(self, sight: Sightlines) -> list[str]:
        """Those of the standard's ranges that the points leave."""
        return STANDARDS[self.name].outside(sight.range_m, self.frequency_hz, **_heights(sight))


def _heights(sight: Sightlines) -> dict[str, np.ndarray]:
    return {
        "height_m": np.maximum(sight.height_m, MIN_HEIGHT_M),
        "base_height_m": np.maximum(sight.base_m, MIN_HEIGHT_M),
    }


def _fit_standard(name: str, frequency_hz: float, series: Series) -> StandardFit:
    left_db = series.loss_db - StandardFit(name, frequency_hz).loss_db(series.sight)
    fit = fit_censored(np.ones((len(series), 1)), left_db, series.censored)
    return StandardFit(name, frequency_hz, float(fit.weights[0]), fit.sigma)


def fit_ground(series: Series) -> two_ray.TwoRay | None:
    """The two-ray model, if the carrier is known and both ends are above the ground."""
    sight = series.sight
    is_above = (
        series.heard >= two_ray.MIN_POINTS
        and np.median([sight.base_m, sight.height_m], axis=1).min() > _LEAST_BASE_M
    )
    if series.frequency_hz is None or not is_above:
        return None
    return two_ray.fit_two_ray(*series.observed, series.frequency_hz)


@dataclass(frozen=True, eq=False)
class RouteFits:
    """With too few points there is only ``series``. ``correlation`` is distances, and the value at each."""

    series: Series
    line: LogDistance | None = None
    intervals: list[tuple[float, float]] | None = None
    ground: two_ray.TwoRay | None = None
    standards: list[StandardFit] = field(default_factory=list)
    correlation: tuple[np.ndarray, np.ndarray] = (np.empty(0), np.empty(0))

    @classmethod
    def of(cls, series: Series) -> "RouteFits":
        if series.heard < MIN_POINTS:
            return cls(series)
        line, heard = fit_log_distance(*series.observed), series[~series.censored]
        frequency_hz = series.frequency_hz
        return cls(
            series,
            line,
            log_distance_intervals(*series.observed) if line.fitted else None,
            fit_ground(series),
            [_fit_standard(name, frequency_hz, series) for name in COMPARED] if frequency_hz else [],
            correlation_by_distance(heard.sight, heard.loss_db - line.loss_db(heard.sight)),
        )

    def _error_db(self, fit: StandardFit) -> float:
        """Of a calibrated loss, the standard must also get the level right."""
        return float(np.hypot(fit.sigma_db, self.series.flights[0].calibrated * fit.offset_db))

    @property
    def best_standard(self) -> StandardFit | None:
        """At one range no shape can be told, so there only a calibrated loss can choose."""
        can_tell = self.line and (self.line.fitted or self.series.flights[0].calibrated)
        return min(self.standards, key=self._error_db, default=None) if can_tell else None

    @property
    def best_model(self) -> str | None:
        """That with the least error. Two rays count only if their ripple shows."""
        errors_db = {}
        if self.line and self.line.fitted:
            errors_db["log_distance"] = self.line.sigma_db
            if standard := self.best_standard:
                errors_db[standard.name] = _STANDARD_LEAD * self._error_db(standard)
        if self.ground and self.ground.found:
            errors_db["two_ray"] = self.ground.sigma_db
        return min(errors_db, key=errors_db.__getitem__, default=None)

    def document(self) -> dict[str, Any]:
        """The entries of ``summary.json``."""
        series, line = self.series, self.line
        distance_m, is_bound = correlation_distance_m(*self.correlation)
        is_calibrated = series.flights[0].calibrated
        return {
            "points": len(series),
            "censored": len(series) - series.heard,
            "log_distance": line
            and {
                "exponent": line.exponent if line.fitted else None,
                "exponent_interval": self.intervals and self.intervals[1],
                "intercept_db": line.intercept_db if line.fitted else None,
                "intercept_interval_db": self.intervals and self.intervals[0],
                "sigma_db": line.sigma_db,
            },
            "two_ray": self._two_ray_entry(),
            "standards": {
                fit.name: {
                    "sigma_db": fit.sigma_db,
                    "offset_db": fit.offset_db if is_calibrated else None,
                    "outside": fit.outside(series.sight),
                }
                for fit in self.standards
            },
            "best_standard": self.best_standard and self.best_standard.name,
            "best_model": self.best_model,
            "correlation_distance_m": None if is_bound else distance_m,
            "correlation_distance_bound_m": distance_m if is_bound else None,
        }

    def _two_ray_entry(self) -> dict[str, Any] | None:
        if (ground := self.ground) is None:
            return None
        base_m = float(np.median(self.series.sight.base_m))
        return {
            "sigma_db": ground.sigma_db,
            "ripple_found": ground.found,
            "transmitter_height_m": base_m + ground.raised_m if ground.found else None,
            "transmitter_height_interval_m": [base_m + end for end in ground.raised_interval_m]
            if ground.found
            else None,
            "intercept_db": ground.intercept_db,
            "gain_exponent": ground.gain_exponent,
            "polarisation": ground.polarisation,
        }


def heights_flown(height_m: np.ndarray) -> dict[float, np.ndarray]:
    """The heights at which the drone stayed, from low to high, each with its rows."""
    found: dict[float, np.ndarray] = {}
    left = np.ones(len(height_m), dtype=bool)
    least = max(_LEAST_AT_HEIGHT, _LEAST_SHARE_AT_HEIGHT * len(height_m))
    while left.sum() >= least and len(found) < MAX_HEIGHTS:
        ordered = np.sort(height_m[left])
        reach_m = np.maximum(_SAME_HEIGHT_M, _SAME_HEIGHT_SHARE * np.abs(ordered - np.min(height_m)))
        densest = (
            np.searchsorted(ordered, ordered + reach_m, "right") - np.searchsorted(ordered, ordered - reach_m)
        ).argmax()
        middle_m = float(np.median(ordered[np.abs(ordered - ordered[densest]) <= reach_m[densest]]))
        apart = np.abs(height_m - middle_m) / reach_m[densest]
        own = left & (apart <= 1)
        if own.sum() < least:
            break
        if own.sum() >= _LEVEL_OVER_BESIDE * np.count_nonzero((apart > 1) & (apart <= 2)):
            found[middle_m] = np.flatnonzero(own)
        left &= apart > 1
    return dict(sorted(found.items()))
