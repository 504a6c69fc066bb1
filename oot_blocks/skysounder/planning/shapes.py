"""The shapes that can be flown, as points east and north of the transmitter's foot and above it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from skysounder.checks import listed, whole, within
from skysounder.errors import InputError
from skysounder.missions.plan import MAX_HOLD_S, MAX_REACH_M, MAX_WAYPOINTS
from skysounder.models.elevation_published import ELEVATIONS_DEG, HORIZONTAL_M

MAX_ELEVATIONS, MAX_HEIGHTS = 50, 20
# Added to the hovers in turn. Two seconds are for settling. The rest keeps the flight from repeating itself,
# since an even beat would let a wrong clock offset fit as well as the right one.
_EXTRA_S = (2, 5, 3, 6, 4, 2, 6, 3, 5, 4, 6, 2, 4, 5, 2, 3, 6)
_LONGEST_LEG_M = 250.0  # a route can be split only at a waypoint
_ORBIT_STEP_DEG = 15


def _direction(bearing_deg: float) -> np.ndarray:
    return np.array([math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg))])


def _values(
    name: str, given: Sequence[float], most: int, low: float, high: float, unit: str
) -> tuple[float, ...]:
    values = tuple(float(within(name, value, low, high, unit)) for value in listed(given))
    if not 1 <= len(values) <= most:
        raise InputError(f"{name} has {len(values)} values; give 1 to {most}")
    return values


@dataclass(frozen=True, kw_only=True)
class Hovers:
    """At each elevation, one hover facing the transmitter and one facing away.

    Attributes
    ----------
    horizontal_m : float
        The range over the ground, from 1 to 10 000. At an elevation of 90 it is the height above the antenna.
    bearing_deg : float
        From the transmitter to the drone, clockwise from true north.
    elevations_deg : sequence of float
        Of the drone from the transmitter's antenna, in the order of flying. Up to 50, from -80 to 90.
    hover_s : float
        The least that a hover lasts, from 3 to 3600. Each is held for 2 to 6 s more.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    name: ClassVar[str] = "hovers"
    horizontal_m: float = HORIZONTAL_M
    bearing_deg: float = 0.0
    elevations_deg: Sequence[float] = ELEVATIONS_DEG[:-1]
    hover_s: float = 20.0

    def __post_init__(self) -> None:
        within("the horizontal range", self.horizontal_m, 1, MAX_REACH_M, "m")
        within("the bearing", self.bearing_deg, -360, 360, "degrees")
        within("the hover's length", self.hover_s, 3, MAX_HOLD_S, "s")
        elevations_deg = _values("the elevation", self.elevations_deg, MAX_ELEVATIONS, -80, 90, "degrees")
        object.__setattr__(self, "elevations_deg", elevations_deg)

    def _points(self, antenna_m: float) -> np.ndarray:
        """Rows of east, north, up, heading and hold."""
        rows: list[list[float]] = []
        for elevation_deg in self.elevations_deg:
            out_m, up_m = self.horizontal_m, self.horizontal_m * math.tan(math.radians(elevation_deg))
            if elevation_deg == 90:
                out_m, up_m = 0.0, self.horizontal_m
            for turned_deg in (180, 0):
                hold_s = math.ceil(self.hover_s) + _EXTRA_S[len(rows) % len(_EXTRA_S)]
                place_m = *(out_m * _direction(self.bearing_deg)), antenna_m + up_m
                rows.append([*place_m, self.bearing_deg + turned_deg, hold_s])
        return np.array(rows)


@dataclass(frozen=True, kw_only=True)
class _Layered(ABC):
    """A track over the ground that is flown at each height in turn, with one heading throughout."""

    horizontal_m: float
    bearing_deg: float = 0.0
    heights_m: Sequence[float] = (30.0,)
    heading_deg: float | None = None

    def __post_init__(self) -> None:
        within("the horizontal range", self.horizontal_m, -MAX_REACH_M, MAX_REACH_M, "m")
        within("the bearing", self.bearing_deg, -360, 360, "degrees")
        within("the heading", self.heading_deg or 0, -360, 360, "degrees")
        object.__setattr__(self, "heights_m", _values("the height", self.heights_m, MAX_HEIGHTS, 0, 1e4, "m"))

    @abstractmethod
    def _corners_m(self) -> np.ndarray:
        """Along the bearing and to its right."""

    def _points(self, antenna_m: float) -> np.ndarray:
        corners_m = self._corners_m()
        parts = np.ceil(np.linalg.norm(np.diff(corners_m, axis=0), axis=1) / _LONGEST_LEG_M).astype(int)
        if (count := (parts.sum() + 1) * len(self.heights_m)) > MAX_WAYPOINTS:
            raise InputError(
                f"the route has {count} waypoints, past the limit of {MAX_WAYPOINTS}; fly it in parts"
            )
        legs = zip(corners_m, corners_m[1:], parts, strict=False)
        track_m = np.vstack([*(np.linspace(*leg, endpoint=False) for leg in legs), corners_m[-1:]])
        track_m = track_m @ [_direction(self.bearing_deg), _direction(self.bearing_deg + 90)]
        heading_deg = self.bearing_deg + 180 if self.heading_deg is None else self.heading_deg
        return np.array(
            [
                [*place_m, height_m, heading_deg, 0]
                for layer, height_m in enumerate(self.heights_m)
                for place_m in track_m[:: (-1) ** layer]
            ]
        )


@dataclass(frozen=True, kw_only=True)
class LineRoute(_Layered):
    """Straight along a bearing: out at the first height, back at the second, and so on.

    Attributes
    ----------
    horizontal_m : float
        Where it starts. From a negative range it passes over the transmitter.
    length_m : float
        From 5 to 10 000.
    bearing_deg : float
        From the transmitter, clockwise from true north.
    heights_m : sequence of float
        Up to 20, above the transmitter's foot.
    heading_deg : float, optional
        Where the nose points throughout. By default against the bearing, so at the transmitter.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    name: ClassVar[str] = "line"
    horizontal_m: float = 20.0
    length_m: float = 200.0

    def __post_init__(self) -> None:
        super().__post_init__()
        within("the length", self.length_m, 5, MAX_REACH_M, "m")

    def _corners_m(self) -> np.ndarray:
        return np.array([[self.horizontal_m, 0], [self.horizontal_m + self.length_m, 0]])


@dataclass(frozen=True, kw_only=True)
class GridRoute(_Layered):
    """Parallel legs that cover a rectangle, at each height.

    Attributes
    ----------
    horizontal_m : float
        From the transmitter to the rectangle's centre, along the bearing.
    length_m, width_m : float
        Along the bearing and across it, from 5 to 10 000.
    spacing_m : float
        The most that legs are apart, from 1 to 10 000.
    bearing_deg, heights_m, heading_deg
        As for `LineRoute`.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    name: ClassVar[str] = "grid"
    horizontal_m: float = 0.0
    length_m: float = 100.0
    width_m: float = 100.0
    spacing_m: float = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        within("the length", self.length_m, 5, MAX_REACH_M, "m")
        within("the width", self.width_m, 5, MAX_REACH_M, "m")
        within("the spacing", self.spacing_m, 1, MAX_REACH_M, "m")

    def _corners_m(self) -> np.ndarray:
        across_m = np.linspace(-0.5, 0.5, math.ceil(self.width_m / self.spacing_m - 1e-9) + 1) * self.width_m
        ends_m = self.horizontal_m + np.array([-0.5, 0.5]) * self.length_m
        return np.array(
            [(end_m, at_m) for leg, at_m in enumerate(across_m) for end_m in ends_m[:: (-1) ** leg]]
        )


@dataclass(frozen=True, kw_only=True)
class OrbitRoute(_Layered):
    """Around the transmitter, in steps of 15 degrees. The fixed heading shows it every side of the drone.

    Attributes
    ----------
    horizontal_m : float
        The radius, from 3 to 10 000.
    turns : int
        At each height, from 1 to 20. Those at the first are clockwise, and each height reverses.
    bearing_deg : float
        Where it starts, as seen from the transmitter.
    heights_m, heading_deg
        As for `LineRoute`.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    name: ClassVar[str] = "orbit"
    horizontal_m: float = 40.0
    turns: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        within("the radius", self.horizontal_m, 3, MAX_REACH_M, "m")
        whole("the number of turns", self.turns, 1, 20)

    def _corners_m(self) -> np.ndarray:
        angle = np.radians(np.arange(0, 360 * self.turns + 1, _ORBIT_STEP_DEG))
        return self.horizontal_m * np.column_stack([np.cos(angle), np.sin(angle)])


Shape = Hovers | LineRoute | GridRoute | OrbitRoute
