"""A simulated flight along a route. Like `flight_link`, it shares no formula with what measures it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skysounder.models import elevation_published as published
from skysounder.simulation.flight_link import Airframe, Sight
from skysounder.simulation.flight_plan import Course
from skysounder.simulation.flight_scenario import (
    FIRST_TAKEOFF_UTC_NS,
    Scenario,
    SimulatedFlight,
    SimulatedRig,
)
from skysounder.units import SPEED_OF_LIGHT_M_S, wrap_deg

WAVELENGTH_M = SPEED_OF_LIGHT_M_S / published.FREQUENCY_HZ
_SECONDS = {"line": 80.0, "grid": 480.0, "orbit": 120.0}
_SPEED_M_S = 6.0
_STEP_S, _ROUNDING_S = 0.1, 3.0
_PARKED_S, _CLIMB_M_S = 4.0, 3.0
# The campaign file gives the first height, as a tape measure would. The antenna radiates from the second.
_STATED_M, _TRUE_M, _FLYING_M = 1.5, 1.56, 12.0
_K_DB, _XPD_DB, _CORRELATION = 12.0, 10.0, 0.3
_EXPONENT, _SHADOWING_DB, _SHADOWING_M, _WAVES = 2.6, 4.0, 25.0, 200
_SHORTEST_WAVE_M = 15.0
_GRID_HEIGHTS_M, _GRID_LEGS = (20.0, 40.0), 8
_ORBIT_M, _BACK_DB = 40.0, -8.0
_GROUND = 15 - 60j * 0.005 * WAVELENGTH_M


def _corners_m(route: str, length_m: float) -> np.ndarray:
    """East, north and up of each turn of a route that is about this long."""
    if route == "line":  # past the transmitter and out, and most of the way back
        along_m = length_m * np.array([-0.1, 0.55, 0.2])
        return np.column_stack([0.94 * along_m + 4, 0.34 * along_m - 11, np.full(3, 25.0)])
    if route == "orbit":
        angle = np.linspace(0, length_m / _ORBIT_M, round(length_m))
        return np.column_stack(
            [_ORBIT_M * np.sin(angle), _ORBIT_M * np.cos(angle), np.full(len(angle), 25.0)]
        )
    side_m = length_m / (len(_GRID_HEIGHTS_M) * (_GRID_LEGS + 1))
    legs = [(leg / (_GRID_LEGS - 1), end ^ leg % 2) for leg in range(_GRID_LEGS) for end in (0, 1)]
    layer_m = side_m * (np.array(legs) - [0.1, 0.2])
    return np.vstack(
        [
            np.column_stack([layer_m[:: (-1) ** n], np.full(len(legs), up_m)])
            for n, up_m in enumerate(_GRID_HEIGHTS_M)
        ]
    )


def _plan(scenario: Scenario, seed: np.random.SeedSequence) -> Course:
    """Take off, fly the route, and land under its end. ``hover_keys`` are the route's first and last pose."""
    route = str(scenario.route)
    corners_m = _corners_m(route, _SPEED_M_S * (scenario.route_s or _SECONDS[route]))
    below_m = corners_m[[0, -1]] * [1, 1, 0]
    keys_m = np.vstack([below_m[[0, 0]], corners_m, below_m[[1, 1]]])
    steps_s = np.linalg.norm(np.diff(keys_m, axis=0), axis=1) / _SPEED_M_S
    steps_s[[1, -2]] *= _SPEED_M_S / _CLIMB_M_S
    steps_s[[0, -1]] = _PARKED_S
    keys_s = np.append(0, np.cumsum(steps_s))
    time_s = np.arange(0, keys_s[-1], _STEP_S)
    taper = np.hanning(round(_ROUNDING_S / _STEP_S) | 1)

    def rounded(values: np.ndarray) -> np.ndarray:
        return np.convolve(np.pad(values, len(taper) // 2, "edge"), taper / taper.sum(), "valid")

    place_m = np.column_stack([rounded(np.interp(time_s, keys_s, axis)) for axis in keys_m.T])
    heading_deg = np.full(len(time_s), 20.0)
    if route != "orbit":  # the nose points along each leg
        east, north = np.diff(keys_m[:, :2], axis=0).T
        moves = np.hypot(east, north) > 0
        leg = np.clip(np.searchsorted(keys_s[:-1][moves], time_s) - 1, 0, None)
        heading_deg = rounded(np.unwrap(np.degrees(np.arctan2(east, north))[moves], period=360)[leg])
    poses = np.zeros((len(time_s), 2, 4))
    poses[:, 1] = np.column_stack([place_m, heading_deg])
    flies = scenario.transmitter == "drone"
    poses[:, 0, 2] = _TRUE_M
    if flies:  # it drifts sideways, at a sixth of the speed
        poses[:, 0, 2] = _FLYING_M * np.minimum(place_m[:, 2] / corners_m[0, 2], 1)
        poses[:, 0, 1] = 20 + 20 * np.sin(time_s / 20)
    ends = np.searchsorted(time_s, keys_s[[2, -3]]).tolist()
    return Course(time_s, poses, tuple(ends), flies, seed)


@dataclass(frozen=True)
class RouteFlight(SimulatedFlight):
    """A line has the ground's reflection, a grid has shadowing, and an orbit the airframe's pattern."""

    @property
    def recorded_s(self) -> tuple[float, float]:
        first, last = self.plan.time_s[list(self.plan.hover_keys)]
        return first, last

    def k_db(self, sight: Sight) -> np.ndarray:
        return np.full(
            (2, len(sight.distance_m)), _K_DB if self.scenario.k_db is None else self.scenario.k_db
        )

    def scatter_correlation(self, sight: Sight) -> np.ndarray:
        return np.full(len(sight.distance_m), _CORRELATION)

    def delay_turns(self, time_s: np.ndarray) -> np.ndarray:
        return self.sight(time_s).distance_m / WAVELENGTH_M

    def _body_db(self, seen_deg: np.ndarray) -> np.ndarray:
        if self.scenario.pattern is not None:
            return self.scenario.pattern.gain_at(seen_deg)
        # The battery stands behind the antenna and to its right.
        return (self.name == "orbit") * _BACK_DB * np.cos(np.radians(wrap_deg(seen_deg - 150)) / 2) ** 4

    @cached_property
    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Wavenumbers and phases whose sum has a correlation of nearly ``exp(-distance / length)``."""
        rng = np.random.default_rng([self.scenario.seed, 1])
        numbers = rng.normal(size=(3, 2 * _WAVES)) / np.abs(rng.normal(size=2 * _WAVES)) / _SHADOWING_M
        # What is quicker than a local mean would be fast fading, and spoil the true K.
        numbers = numbers[:, np.linalg.norm(numbers, axis=0) < 2 * np.pi / _SHORTEST_WAVE_M][:, :_WAVES]
        return numbers, rng.uniform(0, 2 * np.pi, _WAVES)

    def _shadowing_db(self, place_m: np.ndarray) -> np.ndarray:
        numbers, phases = self._waves
        return _SHADOWING_DB * np.sqrt(2 / _WAVES) * np.cos(place_m @ numbers + phases).sum(axis=1)

    def _correlation_distance_m(self) -> float:
        distance_m = np.arange(0, 4 * _SHADOWING_M, 0.1)
        correlation = np.sinc(np.outer(distance_m, np.linalg.norm(self._waves[0], axis=0)) / np.pi).mean(
            axis=1
        )
        return round(float(distance_m[np.argmax(correlation < 1 / np.e)]), 1)

    def level_at_dbfs(self, time_s: np.ndarray) -> np.ndarray:
        poses = self.plan.flown(time_s)
        sight, source_m, place_m = Sight.of(poses), poses[:, 0, :3], poses[:, 1, :3]
        loss_db = -self._body_db(sight.seen_deg)
        if self.name == "line":
            loss_db -= 20 * np.log10(
                np.abs(_field(place_m - source_m) + _reflected(place_m - source_m * [1, 1, -1]))
            )
        elif self.name == "grid":
            loss_db += 10 * _EXPONENT * np.log10(sight.distance_m) + self._shadowing_db(place_m)
        else:
            loss_db += 20 * np.log10(sight.distance_m)
        level_dbfs = published.POWER_DBM - _AT_ONE_METRE_DB - loss_db - self.dbm_offset_db
        return np.array([level_dbfs, level_dbfs - _XPD_DB])

    def truth(self) -> dict[str, Any]:
        azimuth_deg = np.arange(0.0, 360, 10)
        own: dict[str, dict[str, Any]] = {
            "line": {
                "transmitter_height_m": _FLYING_M if self.plan.transmitter_flies else _TRUE_M,
                "gain_exponent": 1.0,
            },
            "grid": {
                "exponent": _EXPONENT,
                "sigma_db": _SHADOWING_DB,
                "correlation_distance_m": self._correlation_distance_m(),
                "heights_m": _GRID_HEIGHTS_M,
            },
            "orbit": {"exponent": 2.0},
        }
        k_db, distance_m = (
            _K_DB if self.scenario.k_db is None else self.scenario.k_db,
            np.arange(0.0, 1001, 50),
        )
        if self.scenario.sequence:
            spread_ns = self.delay_spread_ns(distance_m, np.array(k_db))
            own[self.name]["echoes"] = {"distance_m": distance_m, "delay_spread_ns": np.round(spread_ns, 6)}
        return {
            "name": self.name,
            "route": self.name,
            "antennas": ["V", "H"],
            "transmitter": self.airframe.transmitter,
            "clock_offset_s": self.scenario.clock_offset_s,
            "model": "two_ray" if self.name == "line" else "log_distance",
            "intercept_db": _AT_ONE_METRE_DB,
            **own[self.name],
            "k_db": k_db,
            "xpd_db": _XPD_DB,
            "scatter_correlation": _CORRELATION,
            "pattern": {"azimuth_deg": azimuth_deg, "gain_db": np.round(self._body_db(azimuth_deg), 6) + 0.0},
        }


_AT_ONE_METRE_DB = float(20 * np.log10(4 * np.pi / WAVELENGTH_M))


def _field(ray_m: np.ndarray) -> np.ndarray:
    """Between two vertical dipoles, whose gains together give the power as in `flight_link`."""
    length_m = np.linalg.norm(ray_m, axis=1)
    across = np.maximum(np.linalg.norm(ray_m[:, :2], axis=1) / length_m, 0.1)
    return across * np.exp(-2j * np.pi * length_m / WAVELENGTH_M) / length_m


def _reflected(ray_m: np.ndarray) -> np.ndarray:
    """The field of the transmitter's image, by Snell's law and Fresnel's equation for a vertical field."""
    incidence = np.arccos(ray_m[:, 2] / np.linalg.norm(ray_m, axis=1))
    index = np.sqrt(_GROUND)
    inside = np.cos(np.arcsin(np.sin(incidence) / index))
    return _field(ray_m) * (index * np.cos(incidence) - inside) / (index * np.cos(incidence) + inside)


def plan_route(scenario: Scenario) -> RouteFlight:
    """The one flight of a scenario that has a route."""
    path_seed, seed = np.random.SeedSequence([scenario.seed, 2**16]).spawn(2)
    airframe = Airframe("V-VH", scenario.transmitter, None)
    course, rig = _plan(scenario, path_seed), SimulatedRig(height_m=_STATED_M)
    return RouteFlight(scenario, str(scenario.route), course, airframe, FIRST_TAKEOFF_UTC_NS, seed, rig=rig)
