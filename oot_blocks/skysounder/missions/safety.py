"""The rules that a mission passes before a file is written. They know no terrain, obstacle or airspace."""

from collections.abc import Sequence

import numpy as np

from skysounder.errors import InputError
from skysounder.missions.legs import ground_to_ground
from skysounder.missions.plan import MAX_REACH_M, FlightLimits, Site, Waypoint

DISCLAIMER = (
    "SkySounder knows no terrain, obstacles or airspace, and no mission file of its own has been flown. "
    "Check the mission in the ground station before you fly it."
)
_ROUNDING_M = 0.02  # of the coordinates in a mission file


def mast_distances_m(site: Site, path: Sequence[Waypoint]) -> np.ndarray:
    """How near each leg comes to the antenna, or to the vertical under it."""
    places_m = site.enu_m(path)
    start_m, step_m = places_m[:-1], np.diff(places_m, axis=0)
    # A leg is nearest to the tip, nearest to the line, or at the tip's height or an end.
    flat = [1, 1, 0]
    shares = [
        -np.sum(start_m * step_m * axes, axis=1) / np.maximum(np.sum(step_m**2 * axes, axis=1), 1e-12)
        for axes in ([1, 1, 1], flat, [0, 0, 1])
    ]
    at_m = start_m + np.clip([*shares, 0 * shares[0], 0 * shares[0] + 1], 0, 1)[..., None] * step_m
    at_m[..., 2] = np.maximum(at_m[..., 2], 0)
    return np.asarray(np.linalg.norm(at_m, axis=-1).min(axis=0))


def _name(point: Waypoint) -> str:
    return f"hover {point.hover}" if point.hover else "the route"


def check_heights(site: Site, limits: FlightLimits, waypoints: Sequence[Waypoint]) -> None:
    """The ground may lie anywhere between the take-off point's level and that of the transmitter's foot."""
    rise_m = site.takeoff.height_m
    for above, added_m in (("the take-off point", 0.0), ("the transmitter's foot", rise_m)):
        lowest, highest = (end(waypoints, key=lambda point: point.height_m) for end in (min, max))
        if (height_m := highest.height_m + added_m) > limits.max_height_m + 1e-9:
            remedy = "fly lower, or raise --max-height-m if you are allowed"
            if site.transmitter.height_m > limits.max_height_m:
                remedy = "give the transmitter's height above the ground, not above the sea"
            raise InputError(
                f"{_name(highest)} is {height_m:.2f} m above {above}, "
                f"over the limit of {limits.max_height_m:g} m",
                remedy=remedy,
            )
        if (height_m := lowest.height_m + added_m) < limits.min_height_m - 1e-9:
            remedy = "fly higher or raise the transmitter, or lower --min-height-m"
            if lowest.height_m <= 0 < rise_m:
                remedy = "take off lower, as no point is planned under the take-off point"
            elif height_m <= 0:
                remedy = "fly higher or raise the transmitter"
            raise InputError(
                f"{_name(lowest)} is {height_m:.2f} m above {above}, "
                f"under the limit of {limits.min_height_m:g} m",
                remedy=remedy,
            )


def check_mission(site: Site, limits: FlightLimits, waypoints: Sequence[Waypoint]) -> None:
    """Refuse one that is too high, too low or too far, or has a leg too near the transmitter."""
    check_heights(site, limits, waypoints)
    path = ground_to_ground(site, limits, waypoints)
    check_heights(site, limits, path[1:-1])
    reach_m = np.linalg.norm(site.enu_m(path), axis=1)
    if reach_m.max() > MAX_REACH_M:
        raise InputError(
            f"{'the take-off point' if reach_m[0] > MAX_REACH_M else 'the flight'} lies "
            f"{reach_m.max() / 1000:.1f} km from the transmitter, "
            f"past the limit of {MAX_REACH_M / 1000:g} km",
            remedy="check the lengths, and the signs and the order of latitude and longitude",
        )
    alone_m = [mast_distances_m(site, [point, point])[0] if point.hover else np.inf for point in waypoints]
    legs_m = mast_distances_m(site, path)
    leg = int(legs_m.argmin())
    if legs_m[leg] >= limits.min_distance_m - _ROUNDING_M:
        return
    first = path.index(waypoints[0])
    what, remedy = "the route", "fly higher or further out"
    if min(alone_m) < limits.min_distance_m - _ROUNDING_M:
        what, legs_m[leg] = _name(waypoints[int(np.argmin(alone_m))]), min(alone_m)
    elif not first <= leg < first + len(waypoints) - 1:
        what, remedy = f"the way {'out' if leg < first else 'home'}", "take off elsewhere with --takeoff"
    elif path[leg].hover:
        what = f"the leg from hover {path[leg].hover} to hover {path[leg + 1].hover}"
    raise InputError(
        f"{what} comes within {legs_m[leg]:.1f} m of the transmitter, under the limit of "
        f"{limits.min_distance_m:g} m",
        remedy=f"{remedy}, or lower --min-distance-m",
    )
