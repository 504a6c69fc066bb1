"""Move a campaign to a neutral origin, with its ranges, heights, bearings and headings as they were."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymap3d

from skysounder.campaign import Campaign
from skysounder.campaign.link_ends import MAX_RANGE_M
from skysounder.flight import Position, Track, wrap_deg
from skysounder.missions.plan import FlightPlan, Site

# In the open Atlantic. Not 0 N, 0 E, which loggers write until they have a fix.
ORIGIN = (0.0, -20.0)
# Transmitters further apart than this are at different sites, and the way between those would name both.
_SITE_M, _NEXT_SITE_DEG = 10_000.0, 0.3
# A micrometre. The digits beyond it would only show the rounding errors of the true place.
_DEGREE_DECIMALS, _METRE_DECIMALS = 11, 6
_MOST_MAST_M = 20.0
_ZONE_STEP_S = 900


@dataclass(frozen=True)
class Move:
    """Takes the east and north of each place from ``true``, and lays them out from ``neutral``."""

    true: tuple[float, float]
    neutral: tuple[float, float]

    def distance_m(self, latitude: Any, longitude: Any) -> Any:
        return np.linalg.norm(pymap3d.geodetic2enu(latitude, longitude, 0.0, *self.true, 0.0), axis=0)

    def place(self, latitude: Any, longitude: Any) -> tuple[Any, Any]:
        offset_m = pymap3d.geodetic2enu(latitude, longitude, 0.0, *self.true, 0.0)
        moved = np.round(pymap3d.enu2geodetic(*offset_m, *self.neutral, 0.0)[:2], _DEGREE_DECIMALS) + 0.0
        return (moved[0], moved[1]) if np.ndim(latitude) else (float(moved[0]), float(moved[1]))

    def point(self, point: Any) -> Any:
        """A `Position` or a `Waypoint`."""
        latitude, longitude = self.place(point.latitude, point.longitude)
        return replace(point, latitude=latitude, longitude=longitude)

    def track(self, track: Track) -> Track:
        """Heights above the sea count from the first fix. A stray fix goes: it may be at a known place."""
        track = track._rows(self.distance_m(track.latitude, track.longitude) <= MAX_RANGE_M)
        if not len(track):
            return track
        latitude, longitude = self.place(track.latitude, track.longitude)
        height_m = track.height_m - (0.0 if track.datum == "takeoff" else track.height_m[0])
        return replace(
            track, latitude=latitude, longitude=longitude, height_m=height_m.round(_METRE_DECIMALS)
        )

    def plan(self, plan: FlightPlan) -> FlightPlan:
        site = Site(transmitter=self.point(plan.site.transmitter), takeoff=self.point(plan.site.takeoff))
        missions = (replace(m, waypoints=tuple(map(self.point, m.waypoints))) for m in plan.missions)
        return replace(plan, site=site, missions=tuple(missions))


class Sites:
    """North turns from place to place, so each flight is moved about its own transmitter."""

    def __init__(self) -> None:
        self._firsts: list[Move] = []

    def about(self, transmitter: Position) -> Move:
        true = (float(transmitter.latitude), float(transmitter.longitude))
        for first in self._firsts:
            if first.distance_m(*true) <= _SITE_M:
                return Move(true, first.place(*true))
        longitude = float(wrap_deg(ORIGIN[1] - _NEXT_SITE_DEG * len(self._firsts)))
        self._firsts.append(Move(true, (ORIGIN[0], longitude)))
        return self._firsts[-1]


def datum_m(campaign: Campaign) -> float:
    """The new zero of the heights in the campaign file, whose own may be the sea."""
    takeoff_m = min(flight.receiver.takeoff_height_m for flight in campaign.flights)
    ends = [flight.transmitter for flight in campaign.flights]
    lowest_m = min(end.position.height_m if end.position else end.takeoff_height_m for end in ends)
    if takeoff_m <= lowest_m:
        return takeoff_m
    # After a take-off from above the transmitter, a survey takes the file's own zero for the ground.
    return lowest_m if abs(lowest_m) > _MOST_MAST_M else 0.0


def lowered_m(height_m: float, zero_m: float) -> float:
    return round(height_m - zero_m, _METRE_DECIMALS)


def zone_s(clock_offset_s: float) -> int:
    """The part of a clock offset that may be a time zone."""
    return _ZONE_STEP_S * round(clock_offset_s / _ZONE_STEP_S)
