"""Mission files as other people's programs read them, and what an autopilot would do with the items."""

import contextlib
import io
import math
from typing import NamedTuple

from pymap3d.vincenty import vdist
from pymavlink import mavwp
from pymavlink.dialects.v20 import common as mavlink

from tests.conftest import missing


class Item(NamedTuple):
    command: int
    frame: int
    params: tuple
    latitude: float
    longitude: float
    height_m: float


class Stop(NamedTuple):
    """``hold_s`` is the time at ``heading_deg``, after any turn."""

    latitude: float
    longitude: float
    height_m: float
    heading_deg: float | None
    hold_s: float


def by_pymavlink(path):
    loader = mavwp.MAVWPLoader()
    loader.load(str(path))
    rows = [loader.wp(index) for index in range(loader.count())]
    return [
        Item(r.command, r.frame, (r.param1, r.param2, r.param3, r.param4), r.x, r.y, r.z) for r in rows[1:]
    ]


@contextlib.contextmanager
def mavsdk_importer(autopilot):
    """MAVSDK imports only for a vehicle, so it is handed one heartbeat. `raw://` opens no socket."""
    try:
        import mavsdk
        from mavsdk.plugins.mission_raw import MissionRaw
    except ImportError:
        missing("MAVSDK is not installed")
    kind = {"px4": mavlink.MAV_AUTOPILOT_PX4, "ardupilot": mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA}[autopilot]
    link = mavlink.MAVLink(None, 1, 1)
    with mavsdk.Mavsdk(
        mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION)
    ) as sdk:
        sdk.add_any_connection("raw://")
        sdk.pass_received_raw_bytes(
            link.heartbeat_encode(mavlink.MAV_TYPE_QUADROTOR, kind, 0, 0, 3).pack(link)
        )
        plugin = MissionRaw(sdk.first_autopilot(10))

        def read(path):
            how = {
                ".plan": plugin.import_qgroundcontrol_mission,
                ".waypoints": plugin.import_mission_planner_mission,
            }
            rows = how[path.suffix](str(path)).mission_items
            items = [
                Item(r.command, r.frame, (r.param1, r.param2, r.param3, r.param4), r.x / 1e7, r.y / 1e7, r.z)
                for r in rows
            ]
            return items[[item.command for item in items].index(22) :]  # without home

        yield read


def as_px4(items):
    return [Stop(*item[3:], item.params[3], item.params[0]) for item in items if item.command == 16]


def as_ardupilot(items):
    """A waypoint's own heading is ignored, and the worst turn comes out of the delay."""
    stops, turn = [], None
    for item in items:
        if item.command == 16:
            stops.append(Stop(*item[3:], None, 0))
        elif item.command == 115:
            turn = item.params
        elif item.command == 93:
            assert turn[3] == 0 and item.params[0] % 1 == 0
            stops.append(stops[-1]._replace(heading_deg=turn[0], hold_s=item.params[0] - 180 / turn[1]))
    return stops


def by_litchi(path):
    from litchi_wp.waypoint import Waypoint

    with contextlib.redirect_stdout(io.StringIO()):  # it tells of the header
        points = Waypoint.from_file(str(path))
    lines = path.read_text().splitlines()
    assert lines[0] == Waypoint.get_header("") and len(points) == len(lines) - 1
    stops = []
    for point in points:
        assert point.altitude.mode.value == 0
        stops.append(Stop(point.lat, point.lon, point.altitude.value, point.heading, 0))
        for action in point.actions:
            if action.type.name == "ROTATE_AIRCRAFT":
                stops.append(stops[-1]._replace(heading_deg=action.param, hold_s=0))
            elif action.type.name == "STAY_FOR":
                assert action.param <= 32_000
                stops[-1] = stops[-1]._replace(hold_s=stops[-1].hold_s + action.param / 1000)
    return stops


def stops_in(folder, autopilot, suffix=""):
    if autopilot == "litchi":
        return by_litchi(folder / f"litchi{suffix}.csv")
    return (as_px4 if autopilot == "px4" else as_ardupilot)(
        by_pymavlink(folder / f"mission{suffix}.waypoints")
    )


def east_north_m(origin, place):
    """By Vincenty's geodesic, which the planner does not use."""
    if abs(origin[0] - place[0]) + abs(origin[1] - place[1]) < 1e-9:
        return 0.0, 0.0
    distance_m, azimuth_deg = map(float, vdist(*origin[:2], *place[:2])[:2])
    return distance_m * math.sin(math.radians(azimuth_deg)), distance_m * math.cos(math.radians(azimuth_deg))
