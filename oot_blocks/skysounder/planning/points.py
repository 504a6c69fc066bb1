"""The rows of ``budget.csv``: each hover, or points along a route."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skysounder.campaign.measure import GUARD_S
from skysounder.campaign.records import AWAY, FACING
from skysounder.flight.geometry import compass_deg
from skysounder.missions.plan import Mission, Site, Waypoint
from skysounder.planning.budget import (
    BudgetSettings,
    Expected,
    clip_risk,
    headroom_db,
    highest_k_db,
    hover_needed_s,
)
from skysounder.planning.receiver import Sensitivity
from skysounder.units import wrap_deg

_STEP_M = 2.0
_MOST_STEPS = 3000
_POINT_S = 1.0  # the longest that `survey` averages
_OVERHEAD_M = 0.05


@dataclass(frozen=True)
class BudgetPoints:
    """``facts`` are the first cells of each row."""

    facts: list[dict[str, Any]]
    enu_m: np.ndarray
    relative_heading_deg: np.ndarray

    @classmethod
    def of(cls, site: Site, missions: Sequence[Mission]) -> "BudgetPoints":
        corners = [site.enu_m(mission.waypoints) for mission in missions]
        length_m = sum(np.linalg.norm(np.diff(each, axis=0), axis=1).sum() for each in corners)
        step_m, located = max(_STEP_M, length_m / _MOST_STEPS), []
        for number, (mission, corners_m) in enumerate(zip(missions, corners, strict=True), 1):
            for index, point in enumerate(mission.waypoints):
                is_leg = index and not point.hover
                along_m = (
                    _steps_m(corners_m[index - 1], corners_m[index], step_m) if is_leg else [corners_m[index]]
                )
                located += [(number, point, place_m) for place_m in along_m]
        facts = [{"mission": number, **_facts(site, point, place_m)} for number, point, place_m in located]
        turned_deg = wrap_deg([row["heading_deg"] - row["bearing_deg"] - 180 for row in facts])
        return cls(facts, np.array([place_m for _, _, place_m in located]), turned_deg)


def _facts(site: Site, point: Waypoint, place_m: np.ndarray) -> dict[str, Any]:
    """Of a place at or before ``point``."""
    east_m, north_m, up_m = place_m.tolist()
    out_m, bearing_deg = math.hypot(east_m, north_m), math.degrees(math.atan2(east_m, north_m))
    if point.hover or out_m < _OVERHEAD_M:
        bearing_deg = point.heading_deg - 180 * point.faces
    geometry = {
        "east_m": east_m,
        "north_m": north_m,
        "height_m": up_m + site.antenna_m,
        "range_m": math.hypot(out_m, up_m),
        "horizontal_m": out_m,
        "elevation_deg": math.degrees(math.atan2(up_m, out_m)),
        "bearing_deg": float(compass_deg(round(bearing_deg, 2))),
        "heading_deg": point.heading_deg,
    }
    geometry = {name: round(value, 2) + 0.0 for name, value in geometry.items()}
    if not point.hover:
        return geometry
    place = {"hover": point.hover, "latitude": point.latitude, "longitude": point.longitude}
    return place | geometry | {"orientation": FACING if point.faces else AWAY, "hold_s": point.hold_s}


def _steps_m(start_m: np.ndarray, stop_m: np.ndarray, step_m: float) -> np.ndarray:
    """Points along a leg, without its start, and with the one nearest to the antenna."""
    leg_m = stop_m - start_m
    shares = np.linspace(0, 1, math.ceil(np.linalg.norm(leg_m) / step_m) + 1)[1:]
    nearest = -start_m @ leg_m / max(leg_m @ leg_m, 1e-12)
    return np.asarray(start_m + np.union1d(shares, [nearest] if 0 < nearest < 1 else [])[:, None] * leg_m)


def budget_rows(
    points: BudgetPoints,
    expected: Expected,
    power_dbm: float,
    at_gain: Sensitivity,
    gains_db: np.ndarray,
    settings: BudgetSettings,
) -> list[dict[str, Any]]:
    """The time that a hover needs is ``None`` where no length would be enough."""
    level_dbm, rooms_db = power_dbm - expected.loss_db, headroom_db(power_dbm + expected.peak_db(), at_gain)
    rows = []
    for index, facts in enumerate(points.facts):
        room_db = float(rooms_db[:, index].min())
        row = {"headroom_db": room_db, "clip_risk": clip_risk(room_db), "gain_db": float(gains_db[index])}
        measured_s = facts["hold_s"] - 2 * GUARD_S if "hold_s" in facts else _POINT_S
        for channel, (dbm, k_db) in enumerate(zip(level_dbm[:, index], expected.k_db[:, index], strict=True)):
            snr_db = dbm - at_gain.noise_dbm[channel]
            most_db = min(
                highest_k_db(snr_db, measured_s * settings.sample_rate_hz), at_gain.k_ceiling_db[channel]
            )
            cells = {
                "loss_db": expected.loss_db[channel, index],
                "rss_dbm": dbm,
                "rss_dbfs": dbm - at_gain.full_scale_dbm[channel],
                "snr_db": snr_db,
                "k_db": k_db,
                "max_k_db": most_db,
            }
            if "hold_s" in facts:
                cells["hover_needed_s"] = (
                    hover_needed_s(k_db, snr_db, settings) if k_db < most_db else math.inf
                )
            row |= {f"{name}_{channel}": float(value) for name, value in cells.items()}
            row[f"in_null_{channel}"] = bool(expected.in_null[channel, index])
        rows.append(facts | {name: _cell(value) for name, value in row.items()})
    return rows


def _cell(value: Any) -> Any:
    return (round(value, 2) if math.isfinite(value) else None) if isinstance(value, float) else value
