"""What is to be flown. Heights count from the take-off point, as an autopilot's do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.flight.geometry import Position, offset_enu_m

AUTOPILOTS = ("px4", "ardupilot", "litchi")
SHAPES = ("hovers", "line", "grid", "orbit")
MAX_REACH_M = 10_000.0
MAX_WAYPOINTS = 2000
MAX_HOLD_S = 3600.0
MAX_LATITUDE_DEG = 85.0  # beyond it north turns noticeably from one waypoint to the next


@dataclass(frozen=True, kw_only=True)
class FlightLimits:
    """What a mission must keep to.

    Attributes
    ----------
    max_height_m, min_height_m : float
        Above both the take-off point and the transmitter's foot; from 0.5 to 500.
    min_distance_m : float
        From the transmitter's antenna and from the mast under it; from 1 to 1000.
    speed_m_s : float
        Over the ground; from 0.5 to 15.
    battery_minutes : float, optional
        The longest that one mission may last, take-off and landing included; from 1 to 600. It keeps no
        reserve, so give the time that you would fly.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    max_height_m: float = 120.0
    min_height_m: float = 2.0
    min_distance_m: float = 5.0
    speed_m_s: float = 5.0
    battery_minutes: float | None = None

    def __post_init__(self) -> None:
        within("the greatest height", self.max_height_m, 0.5, 500, "m")
        within("the least height", self.min_height_m, 0.5, 500, "m")
        within("the least distance", self.min_distance_m, 1, 1000, "m")
        within("the speed", self.speed_m_s, 0.5, 15, "m/s")
        if self.battery_minutes is not None:
            within("the battery's time", self.battery_minutes, 1, 600, "minutes")
        if self.min_height_m > self.max_height_m:
            raise InputError(
                "the least height is above the greatest; check --min-height-m and --max-height-m"
            )


@dataclass(frozen=True)
class Waypoint:
    """A place and a heading. A hover has a ``hold_s``, and a number that is unique in its plan."""

    latitude: float
    longitude: float
    height_m: float
    heading_deg: float
    hold_s: float = 0.0
    hover: int | None = None

    @property
    def faces(self) -> bool:
        """Whether a hover is the first of its pair, which faces the transmitter."""
        return (self.hover or 1) % 2 == 1

    def at_height(self, height_m: float) -> "Waypoint":
        """A point to pass through, straight above or below this one."""
        return replace(self, height_m=height_m, hold_s=0.0, hover=None)


@dataclass(frozen=True)
class Mission:
    """One battery's waypoints, without the way out and home. Only one to fly again has an ``experiment``."""

    waypoints: tuple[Waypoint, ...]
    experiment: str | None = None


@dataclass(frozen=True, kw_only=True)
class PlannedRadio:
    """What the budget settled on. Each antenna has a ``noise_dbm``, and 0 dBFS is ``full_scale_dbm``."""

    antennas: tuple[str, ...]
    frequency_hz: float
    power_dbm: float
    sample_rate_hz: float
    gain_db: float
    full_scale_dbm: float
    noise_dbm: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Site:
    """The transmitter's antenna and the take-off point, with their heights above the transmitter's foot."""

    transmitter: Position
    takeoff: Position

    @property
    def antenna_m(self) -> float:
        """The antenna's height above the take-off point."""
        return float(self.transmitter.height_m - self.takeoff.height_m)

    @property
    def takeoff_m(self) -> np.ndarray:
        """The take-off point, east and north of the transmitter."""
        return offset_enu_m(self.takeoff, self.transmitter)[:2]

    def enu_m(self, waypoints: Sequence[Waypoint]) -> np.ndarray:
        """East, north and up from the antenna, as (n, 3)."""
        latitude, longitude, height_m = np.reshape(
            [(point.latitude, point.longitude, point.height_m) for point in waypoints], (-1, 3)
        ).T
        return offset_enu_m(Position(latitude, longitude, height_m + self.takeoff.height_m), self.transmitter)


@dataclass(frozen=True, kw_only=True)
class FlightPlan:
    """Missions that are flown one after another. ``hover_s`` is the least that each hover should last."""

    shape: str
    autopilot: str
    site: Site
    limits: FlightLimits
    radio: PlannedRadio
    hover_s: float
    missions: tuple[Mission, ...]

    @property
    def hovers(self) -> list[Waypoint]:
        return [point for mission in self.missions for point in mission.waypoints if point.hover]

    def numbered(self, stem: str, index: int) -> str:
        """A mission's own name for a file. A plan of one mission needs no numbers."""
        return stem if len(self.missions) == 1 else f"{stem}-{index + 1}"
