"""A mission as MAVLink items, in the files of QGroundControl and Mission Planner."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from skysounder.missions.legs import ARRIVAL_S, TURN_DEG_S, TURN_S, by_place
from skysounder.missions.plan import FlightPlan, Waypoint

_WAYPOINT, _RETURN, _TAKEOFF, _DELAY, _YAW, _SPEED = 16, 20, 22, 93, 115, 178
_ABOVE_SEA, _NO_PLACE, _ABOVE_HOME = 0, 2, 3
_FIRMWARE = {"ardupilot": 3, "px4": 12}
_QUADROTOR = 2
# PX4 starts a hold on entering this radius, and its own default is 2 m or more.
_ARRIVED_M = 1.0
_NOT_ZERO_DEG = 2e-7


class MissionItem(NamedTuple):
    """``None`` is a parameter that is left to the autopilot."""

    command: int
    parameters: tuple[float | None, ...] = (0, 0, 0, 0)
    point: Waypoint | None = None

    @property
    def frame(self) -> int:
        return _ABOVE_HOME if self.point else _NO_PLACE

    @property
    def place(self) -> tuple[float, float, float]:
        if self.point is None:
            return 0, 0, 0
        # ArduPilot reads a coordinate of zero as "where you are".
        return (
            self.point.latitude or _NOT_ZERO_DEG,
            self.point.longitude or _NOT_ZERO_DEG,
            self.point.height_m,
        )


def _px4(path: Sequence[Waypoint]) -> Iterator[MissionItem]:
    """The hold starts once the heading is reached. A heading of 0 is north, so every point states one."""
    for point in path:
        yield MissionItem(_WAYPOINT, (point.hold_s, _ARRIVED_M, 0, point.heading_deg), point)


def _ardupilot(path: Sequence[Waypoint]) -> Iterator[MissionItem]:
    """It ignores a waypoint's heading, and rounds the corner at one that has no delay, as a route may."""
    stops = any(point.hover for point in path)
    for index, same in enumerate(by_place(path)):
        yield MissionItem(_WAYPOINT, (ARRIVAL_S * (stops or not index), 0, 0, None), same[0])
        for point in same:
            if point.hover or not (stops or index):
                yield MissionItem(_YAW, (point.heading_deg, TURN_DEG_S, 0, 0))
                # The delay runs during the turn, and -1 says that it is no time of day.
                yield MissionItem(_DELAY, (math.ceil(point.hold_s + TURN_S), -1, -1, -1))


def items(plan: FlightPlan, path: Sequence[Waypoint]) -> list[MissionItem]:
    """Take off, fly ``path``, and return."""
    is_px4, takeoff = plan.autopilot == "px4", plan.site.takeoff
    top = Waypoint(takeoff.latitude, takeoff.longitude, path[0].height_m, path[0].heading_deg)
    return [
        MissionItem(_TAKEOFF, (0, 0, 0, top.heading_deg if is_px4 else None), top),
        MissionItem(_SPEED, (1, plan.limits.speed_m_s, -1, 0)),
        *(_px4 if is_px4 else _ardupilot)(path),
        MissionItem(_RETURN),
    ]


def plan_text(plan: FlightPlan, path: Sequence[Waypoint]) -> str:
    """The ``.plan`` file. Home's height above the sea is unknown; the autopilot sets it when it is armed."""
    entries = []
    for number, item in enumerate(items(plan, path), 1):
        entry = {"type": "SimpleItem", "autoContinue": True, "doJumpId": number}
        entry |= {"command": item.command, "frame": item.frame, "params": [*item.parameters, *item.place]}
        if item.point:  # what QGroundControl's editor shows
            entry |= {"Altitude": item.point.height_m, "AltitudeMode": 1, "AMSLAltAboveTerrain": None}
        entries.append(entry)
    mission = {
        "version": 2,
        "firmwareType": _FIRMWARE[plan.autopilot],
        "vehicleType": _QUADROTOR,
        "cruiseSpeed": plan.limits.speed_m_s,
        "hoverSpeed": plan.limits.speed_m_s,
        "plannedHomePosition": [plan.site.takeoff.latitude, plan.site.takeoff.longitude, 0],
        "items": entries,
    }
    document = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "SkySounder",
        "mission": mission,
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def waypoints_text(plan: FlightPlan, path: Sequence[Waypoint]) -> str:
    """The ``.waypoints`` file, whose first row is home."""
    home = Waypoint(plan.site.takeoff.latitude, plan.site.takeoff.longitude, 0, 0)
    rows = ["QGC WPL 110"]
    for index, item in enumerate([MissionItem(_WAYPOINT, point=home), *items(plan, path)]):
        head = index, int(not index), item.frame if index else _ABOVE_SEA, item.command
        numbers = (f"{value or 0:.7f}" for value in (*item.parameters, *item.place))
        rows.append("\t".join([*map(str, head), *numbers, "1"]))
    return "\n".join(rows) + "\n"
