"""A mission as Litchi's CSV file, for DJI drones."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skysounder.errors import InputError
from skysounder.missions.legs import by_place
from skysounder.missions.plan import FlightPlan, Waypoint

MAX_WAYPOINTS = 99
_ACTIONS = 15
_LONGEST_STAY_S = 32
_LEAST_LEG_M, _LONGEST_LEG_M = 0.6, 1999.0
_STAY, _ROTATE, _NONE = 0, 4, -1
_HEADER = (
    *("latitude", "longitude", "altitude(m)", "heading(deg)", "curvesize(m)", "rotationdir"),
    *("gimbalmode", "gimbalpitchangle"),
    *(f"action{part}{number}" for number in range(1, _ACTIONS + 1) for part in ("type", "param")),
    *("altitudemode", "speed(m/s)", "poi_latitude", "poi_longitude", "poi_altitude(m)", "poi_altitudemode"),
    *("photo_timeinterval", "photo_distinterval"),
)


def _actions(same: Sequence[Waypoint]) -> list[int]:
    """Litchi takes no two waypoints at one place, so each hover there is a turn and some stays."""
    actions: list[int] = []
    for point in (point for point in same if point.hover):
        stays = math.ceil(point.hold_s / _LONGEST_STAY_S)
        actions += [_ROTATE, round(point.heading_deg) % 360]
        for stay_s in np.diff(np.linspace(0, point.hold_s, stays + 1).round()):
            actions += [_STAY, round(1000 * stay_s)]
    if len(actions) > 2 * _ACTIONS:
        raise InputError(
            f"the place of hover {same[0].hover} needs {len(actions) // 2} of Litchi's {_ACTIONS} actions",
            remedy="shorten the hovers to 3 minutes, and list each elevation once",
        )
    return actions + [_NONE, 0] * (_ACTIONS - len(actions) // 2)


def _to_home(plan: FlightPlan, path: Sequence[Waypoint]) -> list[Waypoint]:
    """Within 20 m of home a DJI drone's return lands where it is, which may be over the transmitter."""
    last, takeoff = path[-1], plan.site.takeoff
    home = replace(last.at_height(last.height_m), latitude=takeoff.latitude, longitude=takeoff.longitude)
    leg_m = np.linalg.norm(np.diff(plan.site.enu_m([last, home]), axis=0))
    return [*path, home] if _LEAST_LEG_M <= leg_m <= _LONGEST_LEG_M else list(path)


def litchi_text(plan: FlightPlan, path: Sequence[Waypoint]) -> str:
    """The file, in metres above the take-off point. What Litchi could not fly is refused."""
    places = by_place(_to_home(plan, path))
    if not 2 <= len(places) <= MAX_WAYPOINTS:
        raise InputError(
            f"the mission has {len(places)} waypoints, and Litchi takes 2 to {MAX_WAYPOINTS}",
            remedy="split it with a lower --battery-minutes" if len(places) > 2 else "take off elsewhere",
        )
    legs_m = np.linalg.norm(np.diff(plan.site.enu_m([same[0] for same in places]), axis=0), axis=1)
    if (bad_m := legs_m[(legs_m < _LEAST_LEG_M) | (legs_m > _LONGEST_LEG_M)]).size:
        raise InputError(
            f"two waypoints are {bad_m[0]:.1f} m apart, "
            f"and Litchi takes {_LEAST_LEG_M:g} to {_LONGEST_LEG_M:g} m",
            remedy="spread them out"
            if bad_m[0] < _LEAST_LEG_M
            else "bring them and the take-off point closer",
        )
    rows = [",".join(_HEADER)]
    for same in places:
        point = same[0]
        place = f"{point.latitude:.7f}", f"{point.longitude:.7f}", f"{point.height_m:.2f}"
        before = f"{point.heading_deg:.2f}", 0, 0, 0, 0
        after = 0, f"{plan.limits.speed_m_s:.2f}", 0, 0, 0, 0, -1, -1
        rows.append(",".join(map(str, [*place, *before, *_actions(same), *after])))
    return "\n".join(rows) + "\n"
