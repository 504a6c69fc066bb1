"""An antenna's gain against aspect, from an orbit with a fixed heading or a turn on the spot."""

from dataclasses import dataclass

import numpy as np

from skysounder.models.chamber import MAX_HOLE_DEG, EffectivePattern
from skysounder.models.elevation import MAX_FIT_ELEVATION_DEG
from skysounder.models.sightlines import spread_rows
from skysounder.survey.series import Series
from skysounder.units import to_db, wrap_deg

STEP_DEG = 10.0
# Through a full circle the link must stay this near one elevation and one range.
SAME_ELEVATION_DEG, SAME_RANGE_DB = 3.0, 0.6
_ON_THE_SPOT_M = 5.0
_ANCHORS = 300


@dataclass(frozen=True, eq=False)
class FlownPattern:
    """``pattern`` is 0 dB in its best direction, and was made from ``aspect_deg`` and ``gain_db``.

    ``kind`` is ``turn`` or ``orbit``. ``scatter_db`` is the points' deviation from their direction's mean.
    """

    pattern: EffectivePattern
    kind: str
    elevation_deg: float
    range_m: float
    scatter_db: float | None
    aspect_deg: np.ndarray
    gain_db: np.ndarray


def _goes_round(aspect_deg: np.ndarray) -> bool:
    ordered = np.sort(aspect_deg % 360)
    return bool(ordered.size) and np.diff(ordered, append=ordered[0] + 360).max() <= MAX_HOLE_DEG - STEP_DEG


def find_pattern(series: Series) -> FlownPattern | None:
    """From the longest stretch that saw the transmitter from all sides, at one range and one elevation."""
    sight, flight = series.sight, series.columns["flight"]
    elevation_deg, range_db = sight.elevation_deg, to_db(sight.range_m)
    has_heading = np.array([flown.result.heading_logged for flown in series.flights])[flight]
    usable = has_heading & np.isfinite(series.columns["relative_heading_deg"]) & ~series.censored
    circles = []
    for anchor in spread_rows(len(series), _ANCHORS):
        alike = np.abs(elevation_deg - elevation_deg[anchor]) <= SAME_ELEVATION_DEG
        alike &= (np.abs(range_db - range_db[anchor]) <= SAME_RANGE_DB) & (flight == flight[anchor])
        runs = np.cumsum(~alike)
        rows = np.flatnonzero(alike & usable & (runs == runs[anchor]))
        if abs(elevation_deg[anchor]) <= MAX_FIT_ELEVATION_DEG and _goes_round(sight.aspect_deg[rows]):
            circles.append(rows)
    if not circles:
        return None
    rows = max(circles, key=len)
    aspect_deg, gain_db = sight.aspect_deg[rows] % 360, 2 * range_db[rows] - series.loss_db[rows]
    steps, which, counts = np.unique(
        np.rint(aspect_deg / STEP_DEG) % (360 / STEP_DEG), return_inverse=True, return_counts=True
    )
    mean_db = np.bincount(which, gain_db) / counts
    # At a steady rate of turn, the points lie to one side of their steps on every lap.
    at_deg = STEP_DEG * steps + np.bincount(which, wrap_deg(aspect_deg - STEP_DEG * steps[which])) / counts
    steps_db = np.interp(STEP_DEG * steps, at_deg, mean_db, period=360)
    freedom = len(rows) - len(steps)
    return FlownPattern(
        EffectivePattern(STEP_DEG * steps, steps_db - steps_db.max()),
        "turn" if np.linalg.norm(sight.enu_m[rows].std(axis=0)) < _ON_THE_SPOT_M else "orbit",
        float(np.median(elevation_deg[rows])),
        float(np.median(sight.range_m[rows])),
        float(np.sqrt(np.sum((gain_db - mean_db[which]) ** 2) / freedom))
        if freedom >= len(steps) / 2
        else None,
        aspect_deg,
        gain_db - steps_db.max(),
    )
