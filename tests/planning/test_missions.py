"""The mission files, read back by MAVSDK, pymavlink and litchi-wp."""

import json
import math
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from skysounder.errors import InputError
from skysounder.planning import FlightLimits, GridRoute, Hovers, LineRoute, OrbitRoute, plan_flight
from tests.planning import readers
from tests.planning.conftest import SITE
from tests.planning.readers import east_north_m, stops_in

AUTOPILOTS = ("px4", "ardupilot", "litchi")
PLACES = {
    "north-east": (48.1, 11.6, 1.5),
    "south-west": SITE,
    "west of the date line": (-16.8, 179.99995, 2.0),
    "east of the date line": (65.0, -179.9999, 2.0),
    "longitude past 180": (10.0, 200.0, 2.0),
    "on the equator": (0.0, 0.0, 1.5),
}
ELEVATIONS_DEG = (3, 23, 45, 55, 90)


def written(folder, shape, autopilot, at=SITE, **options):
    result = plan_flight(shape, at, autopilot, **options)
    result.write(folder)
    return result


def check_hovers(stops, at, bearing_deg):
    hovers = [stop for stop in stops if stop.hold_s]
    assert len(hovers) == 2 * len(ELEVATIONS_DEG)
    for index, stop in enumerate(hovers):
        elevation, bearing = math.radians(ELEVATIONS_DEG[index // 2]), math.radians(bearing_deg)
        out_m, up_m = (0, 20) if index >= 8 else (20, 20 * math.tan(elevation))
        wanted_m = out_m * math.sin(bearing), out_m * math.cos(bearing), at[2] + up_m
        assert math.dist((*east_north_m(at, stop), stop.height_m), wanted_m) < 0.05
        assert stop.heading_deg == approx((bearing_deg + 180 * (index % 2 == 0)) % 360)
        assert 20 < stop.hold_s <= 26 and abs(stop.longitude) <= 180
    assert all(first.hold_s != second.hold_s for first, second in pairwise(hovers))


@pytest.mark.parametrize("bearing_deg", [0, 90, 250])
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("autopilot", AUTOPILOTS)
def test_every_hover_comes_back(tmp_path, autopilot, place, bearing_deg):
    written(
        tmp_path, Hovers(elevations_deg=ELEVATIONS_DEG, bearing_deg=bearing_deg), autopilot, PLACES[place]
    )
    check_hovers(stops_in(tmp_path, autopilot), PLACES[place], bearing_deg)


@pytest.mark.parametrize("autopilot", ["px4", "ardupilot"])
def test_mavsdk_gets_the_same_from_both_files(tmp_path, autopilot):
    with readers.mavsdk_importer(autopilot) as read:
        for place, at in PLACES.items():
            written(tmp_path / place, Hovers(elevations_deg=ELEVATIONS_DEG, bearing_deg=90), autopilot, at)
            for name in ("mission.plan", "mission.waypoints"):
                items = read(tmp_path / place / name)
                check_hovers(getattr(readers, f"as_{autopilot}")(items), at, 90)
                assert (items[0].command, items[-1].command) == (22, 20)
                assert {item.frame for item in items if item.command in (16, 22)} == {3}


def test_each_autopilot_gets_only_what_it_understands(tmp_path):
    items = {}
    for autopilot in ("px4", "ardupilot"):
        written(tmp_path / autopilot, Hovers(), autopilot, PLACES["on the equator"])
        document = json.loads((tmp_path / autopilot / "mission.plan").read_text(), parse_constant=pytest.fail)
        assert [document[key]["version"] for key in ("mission", "geoFence", "rallyPoints")] == [2, 2, 2]
        assert document["mission"]["firmwareType"] == {"px4": 12, "ardupilot": 3}[autopilot]
        items[autopilot] = [(item["command"], item["params"]) for item in document["mission"]["items"]]
    assert {command for command, _ in items["px4"]} == {22, 178, 16, 20}
    assert all(None not in params for _, params in items["px4"])
    for command, params in items["ardupilot"]:
        # It refuses NaN but for a heading, passes a waypoint without a delay, and takes 0 for "here".
        assert None not in params[: 3 if command in (16, 22) else 4]
        assert command != 16 or params[0] >= 1
        assert command not in (16, 22) or all(int(value * 1e7) for value in params[4:])
    assert [command for command, _ in items["ardupilot"]].count(115) == 8


def test_litchi_s_own_limits(tmp_path):
    written(tmp_path, Hovers(elevations_deg=[23], hover_s=180), "litchi")
    stops = stops_in(tmp_path, "litchi")
    assert [stop.hold_s for stop in stops if stop.hold_s] == [182, 185]
    assert len({stop[:3] for stop in stops}) == 2  # alone at the height of the way out, it still needs two
    for shape, options, words in (
        (Hovers(hover_s=200), {}, "15 actions"),
        (Hovers(elevations_deg=[20, 21]), {}, "0.4 m apart"),
        (OrbitRoute(turns=5), {}, "2 to 99"),
        (Hovers(), {"takeoff": (SITE[0] + 0.03, SITE[1])}, "1999"),
    ):
        with pytest.raises(InputError, match=words):
            plan_flight(shape, SITE, "litchi", **options)
        plan_flight(shape, SITE, "px4", **options)


def route_m(folder, autopilot, heights_m, suffix=""):
    stops = [stop for stop in stops_in(folder, autopilot, suffix) if stop.height_m in heights_m]
    places_m = [(*east_north_m(SITE, stop), stop.height_m) for stop in stops]
    return np.array(
        [place for place, before in zip(places_m, [None, *places_m], strict=False) if place != before]
    )


@pytest.mark.parametrize("autopilot", AUTOPILOTS)
def test_the_routes_have_their_shapes(tmp_path, autopilot):
    line = LineRoute(horizontal_m=-30, length_m=200, bearing_deg=90, heights_m=[20, 40])
    written(tmp_path / "line", line, autopilot)
    wanted_m = [(-30, 0, 20), (170, 0, 20), (170, 0, 40), (-30, 0, 40)]
    assert route_m(tmp_path / "line", autopilot, (20, 40)) == approx(np.array(wanted_m), abs=0.02)
    assert {stop.heading_deg for stop in stops_in(tmp_path / "line", autopilot)} - {None} == {270}

    written(tmp_path / "grid", GridRoute(horizontal_m=50, length_m=60, width_m=50, spacing_m=30), autopilot)
    wanted_m = [(-25, 20), (-25, 80), (0, 80), (0, 20), (25, 20), (25, 80)]
    wanted_m += [wanted_m[0]] * (autopilot == "litchi")  # its way home is a waypoint
    assert route_m(tmp_path / "grid", autopilot, (30,))[:, :2] == approx(np.array(wanted_m), abs=0.02)

    written(tmp_path / "orbit", OrbitRoute(turns=2, heading_deg=0), autopilot)
    east_m, north_m, _ = route_m(tmp_path / "orbit", autopilot, (30,)).T
    assert np.hypot(east_m, north_m) == approx(40, abs=0.02)
    assert np.ptp(np.unwrap(np.arctan2(east_m, north_m))) == approx(4 * np.pi, abs=0.01)


@pytest.mark.parametrize("autopilot", AUTOPILOTS)
def test_a_battery_splits_no_pair_and_is_not_overrun(tmp_path, autopilot):
    shape = Hovers(elevations_deg=[5, 15, 25, 35, 45, 55, 65], hover_s=40)
    result = written(tmp_path, shape, autopilot, limits=FlightLimits(battery_minutes=5))
    missions = result.summary()["missions"]
    assert [number for mission in missions for number in mission["hovers"]] == list(range(1, 15))
    assert len(missions) == 4
    for number, mission in enumerate(missions, 1):
        hovers = [stop for stop in stops_in(tmp_path, autopilot, f"-{number}") if stop.hold_s]
        assert [stop[:3] for stop in hovers[::2]] == [stop[:3] for stop in hovers[1::2]]
        # Up at PX4's 3 m/s and down at its 1.5, with a turn at 60 degrees a second for each hover.
        least_s = sum(stop.hold_s + 3 for stop in hovers) + max(stop.height_m for stop in hovers)
        assert least_s < mission["flight_s"] <= 300
        assert mission["disk_bytes"] == approx((mission["flight_s"] + 125) * 32_000 * 2 * 8, rel=0.03)
    with pytest.raises(InputError, match="hover 1 alone"):
        plan_flight(shape, SITE, autopilot, limits=FlightLimits(battery_minutes=2))


def test_a_split_route_loses_no_leg(tmp_path):
    shape = GridRoute(length_m=400, width_m=200)
    written(tmp_path / "whole", shape, "px4")
    count = len(written(tmp_path, shape, "px4", limits=FlightLimits(battery_minutes=6)).summary()["missions"])
    parts = [route_m(tmp_path, "px4", (30,), f"-{number + 1}") for number in range(count)]
    assert count > 2 and all((first[-1] == second[0]).all() for first, second in pairwise(parts))
    joined = np.vstack([parts[0], *(part[1:] for part in parts[1:])])
    assert joined == approx(route_m(tmp_path / "whole", "px4", (30,)))


def test_heights_count_from_the_take_off_point(tmp_path):
    written(
        tmp_path, Hovers(elevations_deg=[45]), "px4", takeoff=(SITE[0] + 3e-4, SITE[1]), takeoff_height_m=4
    )
    assert {stop.height_m for stop in stops_in(tmp_path, "px4") if stop.hold_s} == {17.5}
    assert "takeoff_height_m: 4.0" in (tmp_path / "campaign.yaml").read_text()


def test_the_kml_has_longitude_first(tmp_path):
    written(tmp_path, Hovers(elevations_deg=[45], bearing_deg=90), "px4")
    marks = ElementTree.parse(tmp_path / "mission.kml").findall(".//{*}Placemark")
    places = {mark.findtext("{*}name"): mark.findtext(".//{*}coordinates") for mark in marks}
    longitude, latitude, height_m = map(float, places["Hover 1 and 2"].split(","))
    assert (*east_north_m(SITE, (latitude, longitude)), height_m) == approx((20, 0, 21.5), abs=0.02)
    assert set(places) == {"Transmitter", "Take-off", "Path", "Hover 1 and 2"}
