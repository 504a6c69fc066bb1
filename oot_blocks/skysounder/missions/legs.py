"""A mission from take-off to landing: the way out and home, how long it takes, and where to split it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from skysounder.errors import InputError
from skysounder.missions.plan import FlightLimits, Site, Waypoint

TURN_DEG_S = 45.0
TURN_S = 180 / TURN_DEG_S
ARRIVAL_S = 1
# A little under the autopilots' defaults, so that the estimate errs on the long side.
_CLIMB_M_S, _DESCENT_M_S, _LANDING_M_S = 2.5, 1.2, 0.6
_LANDING_M = 10.0
_BRAKING_M_S2 = 2.0
_ON_THE_GROUND_S = 120  # a capture starts before take-off, and ends after landing
_CRUISE_M = 10.0  # over people and cars
_NEAR_M = 1.0  # a point to pass through is pointless this close to another, and Litchi refuses it


def clear_height_m(site: Site, limits: FlightLimits) -> float:
    """At this height a straight leg clears the mast, wherever it begins and ends."""
    lowest_m = max(_CRUISE_M, limits.min_height_m) + max(-site.takeoff.height_m, 0)
    return float(math.ceil(max(lowest_m, site.antenna_m + limits.min_distance_m + _NEAR_M)))


def cruise_height_m(site: Site, limits: FlightLimits) -> float:
    """That of the way out and home. It clears the mast if the limits allow."""
    return min(clear_height_m(site, limits), float(limits.max_height_m - max(site.takeoff.height_m, 0)))


def airborne(site: Site, limits: FlightLimits, waypoints: Sequence[Waypoint]) -> list[Waypoint]:
    """What the autopilot is given: from above the take-off point to where the return begins."""
    first, last, cruise_m = waypoints[0], waypoints[-1], cruise_height_m(site, limits)
    start = Waypoint(site.takeoff.latitude, site.takeoff.longitude, cruise_m, first.heading_deg)
    approach, leaving = (
        [point.at_height(cruise_m)] if point.height_m <= cruise_m - _NEAR_M else [] for point in (first, last)
    )
    rest = [*approach, *waypoints, *leaving]
    if np.linalg.norm(np.diff(site.enu_m([start, rest[0]]), axis=0)) >= _NEAR_M:
        return [start, *rest]
    # Litchi takes no mission of one waypoint.
    below = rest[0].at_height(round(rest[0].height_m - _NEAR_M, 2))
    is_allowed = below.height_m >= limits.min_height_m + max(-site.takeoff.height_m, 0)
    return [below, *rest] if len(by_place(rest)) == 1 and is_allowed else rest


def ground_to_ground(site: Site, limits: FlightLimits, waypoints: Sequence[Waypoint]) -> list[Waypoint]:
    """`airborne`, with the take-off and the level flight home."""
    path = airborne(site, limits, waypoints)
    ground = Waypoint(site.takeoff.latitude, site.takeoff.longitude, 0.0, path[0].heading_deg)
    home = replace(ground, heading_deg=path[-1].heading_deg)
    return [ground, *path, home.at_height(path[-1].height_m), home]


def travel_s(site: Site, limits: FlightLimits, path: Sequence[Waypoint]) -> np.ndarray:
    """How long each leg takes, if the drone stops at both of its ends."""
    east, north, up = np.diff(site.enu_m(path), axis=0).T
    cruising_s = np.max(
        [np.hypot(east, north) / limits.speed_m_s, up / _CLIMB_M_S, -up / _DESCENT_M_S], axis=0
    )
    speed_m_s = np.linalg.norm([east, north, up], axis=0) / np.maximum(cruising_s, 1e-9)
    landing_m = np.minimum(-up, _LANDING_M) * [point.height_m == 0 for point in path[1:]]
    return cruising_s + speed_m_s / _BRAKING_M_S2 + landing_m * (1 / _LANDING_M_S - 1 / _DESCENT_M_S)


def duration_s(site: Site, limits: FlightLimits, waypoints: Sequence[Waypoint]) -> float:
    """From take-off to landing, in still air."""
    path = ground_to_ground(site, limits, waypoints)
    holds_s = sum(point.hold_s + TURN_S for point in path if point.hover)
    return float(travel_s(site, limits, path).sum() + TURN_S + holds_s + ARRIVAL_S * len(by_place(path)))


def capture_s(flight_s: float) -> int:
    """How long to record a flight."""
    return 10 * math.ceil((math.ceil(flight_s) + _ON_THE_GROUND_S) / 10)


def by_place(waypoints: Iterable[Waypoint]) -> list[list[Waypoint]]:
    """The waypoints, with neighbours that differ only in heading gathered."""
    return [list(same) for _, same in groupby(waypoints, lambda p: (p.latitude, p.longitude, p.height_m))]


def split(site: Site, limits: FlightLimits, waypoints: Sequence[Waypoint]) -> list[tuple[Waypoint, ...]]:
    """As few missions as the battery allows. Hovers at one place stay together, and a route loses no leg."""
    longest_s = 60 * (limits.battery_minutes or math.inf)
    places, is_route = by_place(waypoints), not waypoints[0].hover
    missions: list[tuple[Waypoint, ...]] = []
    start = 0
    while start < len(places) - is_route:

        def part(stop: int, start: int = start) -> tuple[Waypoint, ...]:
            return tuple(point for place in places[start:stop] for point in place)

        stop = start + 1 + is_route
        if (least_s := duration_s(site, limits, part(stop))) > longest_s:
            what = "one leg" if is_route else f"the place of hover {places[start][0].hover} alone"
            raise InputError(
                f"{what} takes {math.ceil(least_s / 6) / 10:g} minutes with the way out and home, "
                f"which is over the battery's {limits.battery_minutes:g}",
                remedy="fly faster or nearer" if is_route else "shorten the hovers, or fly nearer",
            )
        # One more point never shortens a flight, so the last that fits can be found by halving.
        most = len(places)
        while stop < most:
            middle = (stop + most + 1) // 2
            fits = duration_s(site, limits, part(middle)) <= longest_s
            stop, most = (middle, most) if fits else (stop, middle - 1)
        missions.append(part(stop))
        start = stop - is_route
    return missions
