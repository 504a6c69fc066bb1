"""Fly a plan's missions in simulation, with the radios that its budget settled on."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skysounder.missions.legs import ARRIVAL_S, TURN_S, ground_to_ground, travel_s
from skysounder.missions.plan import FlightPlan, Waypoint
from skysounder.simulation.flight_link import Airframe
from skysounder.simulation.flight_plan import Course, Plan
from skysounder.simulation.flight_scenario import (
    BETWEEN_FLIGHTS_S,
    FIRST_TAKEOFF_UTC_NS,
    Scenario,
    SimulatedFlight,
    SimulatedRig,
)
from skysounder.simulation.rough import Trouble
from skysounder.units import SPEED_OF_LIGHT_M_S
from skysounder.utc import NS_PER_S

_PARKED_S = 4.0
_LEAST_LEG_S = 0.1  # the halves of a pair have no leg between them


@dataclass(frozen=True)
class PlannedFlight(SimulatedFlight):
    """``numbers`` are its hovers' in the plan. A route has none, and its ``hover_keys`` are its ends."""

    numbers: tuple[int, ...] = ()

    @property
    def recorded_s(self) -> tuple[float, float]:
        if self.numbers:
            return super().recorded_s
        first, last = self.plan.time_s[list(self.plan.hover_keys)]
        return first, last

    def delay_turns(self, time_s: np.ndarray) -> np.ndarray | None:
        if self.numbers:
            return None
        return np.asarray(self.sight(time_s).distance_m * self.airframe.frequency_hz / SPEED_OF_LIGHT_M_S)

    def truth(self) -> dict[str, Any]:
        truth = super().truth()
        hovers = zip(self.numbers, truth["hovers"], strict=False)
        return truth | {"hovers": [{"planned_hover": number, **hover} for number, hover in hovers]}

    def rotational_loss(self) -> list[dict[str, Any]]:
        return []  # a mission may hold any part of the pairs


def _course(plan: FlightPlan, waypoints: Sequence[Waypoint], seed: np.random.SeedSequence) -> Plan:
    """Poses count from the level of the take-off point. The drone turns after it has arrived."""
    path = ground_to_ground(plan.site, plan.limits, waypoints)
    places_m = plan.site.enu_m(path) + np.array([0, 0, plan.site.antenna_m])
    places_m[:, 2] = [point.height_m for point in path]
    headings_deg = np.unwrap([point.heading_deg for point in path], period=360)
    first = path.index(waypoints[0])
    poses, steps_s, keys = [[*places_m[0], headings_deg[0]]] * 2, [_PARKED_S], []
    for index, leg_s in enumerate(travel_s(plan.site, plan.limits, path), 1):
        point, pose = path[index], [*places_m[index], headings_deg[index]]
        if leg_s > _LEAST_LEG_S:
            poses.append([*places_m[index], headings_deg[index - 1]])
            steps_s.append(leg_s + ARRIVAL_S * bool(waypoints[0].hover))
        if headings_deg[index] != headings_deg[index - 1]:
            poses.append(pose)
            steps_s.append(TURN_S)
        if point.hover or index in (first, first + len(waypoints) - 1):
            keys.append(len(poses) - 1)
        if point.hover:
            poses.append(pose)
            steps_s.append(point.hold_s)
    poses.append(poses[-1])
    time_s = np.append(0, np.cumsum(np.round([*steps_s, _PARKED_S], 1)))
    both = np.stack([np.tile([0, 0, plan.site.antenna_m, 0], (len(poses), 1)), poses], axis=1)
    return (Plan if waypoints[0].hover else Course)(time_s, both, tuple(keys), False, seed)


def planned_flights(plan: FlightPlan, scenario: Scenario) -> Iterator[PlannedFlight]:
    """One flight for each mission."""
    radio, site, takeoff_utc_ns = plan.radio, plan.site, FIRST_TAKEOFF_UTC_NS
    # One antenna is simulated as two, of which the first is recorded.
    airframe = Airframe(
        "V-" + "".join(radio.antennas).ljust(2, "H"), "ground", scenario.pattern, radio.frequency_hz
    )
    rig = SimulatedRig(
        latitude=site.transmitter.latitude,
        longitude=site.transmitter.longitude,
        height_m=site.transmitter.height_m,
        takeoff_height_m=site.takeoff.height_m,
        power_dbm=radio.power_dbm,
        full_scale_dbm=radio.full_scale_dbm,
        more_noise_db=tuple(noise_dbm - radio.noise_dbm[0] for noise_dbm in radio.noise_dbm),
    )
    for index, mission in enumerate(plan.missions):
        path_seed, seed, trouble_seed = np.random.SeedSequence([scenario.seed, 2**17, index]).spawn(3)
        course = _course(plan, mission.waypoints, path_seed)
        numbers = tuple(point.hover for point in mission.waypoints if point.hover)
        trouble = None
        if scenario.rough:  # the plan says when the battery is changed
            drawn = Trouble.draw(trouble_seed, len(numbers))
            faults = tuple(name for name in drawn.of_flight if name != "battery_change")
            trouble = replace(drawn, of_flight=faults, battery_after=None)
        name = plan.numbered("flight", index)
        yield PlannedFlight(scenario, name, course, airframe, takeoff_utc_ns, seed, trouble, rig, numbers)
        takeoff_utc_ns += (math.ceil(course.time_s[-1]) + BETWEEN_FLIGHTS_S) * NS_PER_S
