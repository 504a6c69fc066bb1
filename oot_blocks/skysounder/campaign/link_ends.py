"""Both ends of a link through one flight, from their logs."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from skysounder.campaign.description import Flight, Station
from skysounder.campaign.records import AWAY, FACING, SIDEWAYS, UNKNOWN, Placement
from skysounder.cautions import Caution, of_file, warn
from skysounder.errors import InputError
from skysounder.flight import (
    Hover,
    LinkGeometry,
    LogFile,
    Position,
    Track,
    find_hovers,
    link_geometry,
    read_log,
    wrap_deg,
)
from skysounder.flight.hovers import near_hovers
from skysounder.models.elevation import MAX_FIT_ELEVATION_DEG
from skysounder.utc import format_utc

ALIGNED_DEG = 30.0
# One standard deviation, horizontal and vertical: a consumer receiver with a barometer, and a fixed solution.
GPS_ERROR_M = (1.5, 0.5)
RTK_ERROR_M = (0.02, 0.04)
MAX_RANGE_M = 100_000.0
_MIN_RANGE_M = 0.1
_MAX_DATUM_STEP_M = 100.0
_MAX_DESCENT_M = 3.0
_MOVING_M_PER_S, _MOVING_STEP_S, _MOVING_SHARE = 0.5, 2.0, 0.75


class Ends:
    """The receiver's track, and the transmitter's track or fixed position, on one datum of height.

    ``drone`` is the transmitter's track, if it has one. ``step_s`` is the usual time
    between rows of the slower log.
    """

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self.assumptions: list[Caution] = []
        self.receiver = self._read(flight.receiver)
        self.drone = None if flight.transmitter.log is None else self._read(flight.transmitter)
        tracks = [self.receiver] if self.drone is None else [self.receiver, self.drone]
        self.step_s = max(float(np.median(np.diff(t.time_s))) if len(t) > 1 else 0.0 for t in tracks)
        self._breaks_ns = np.sort(np.concatenate([_breaks_ns(track) for track in tracks]))
        self.simulated = any(track.simulated for track in tracks)
        origin = flight.transmitter.position
        base_m = flight.transmitter.takeoff_height_m if origin is None else origin.height_m
        if abs(base_m - flight.receiver.takeoff_height_m) > _MAX_DATUM_STEP_M:
            warn(
                Caution(
                    "datums_differ",
                    f"{self.receiver.source}: takes off at {flight.receiver.takeoff_height_m:g} m, "
                    f"and the transmitter is at {base_m:g} m",
                    "check that both count from one datum",
                )
            )

    def _read(self, station: Station) -> Track:
        assert station.log is not None
        log = log_file(station, station.log)
        tracks = [_above_datum(read_log(log, columns=station.columns), station.takeoff_height_m)]
        if station.heading_log is not None:
            tracks.append(read_log(replace(log, path=station.heading_log), columns=station.heading_columns))
        for track in tracks:
            # One key serves several files, of which only one may need it.
            cautions = [caution for caution in track.cautions if caution.code != "option_ignored"]
            self.assumptions += of_file(Path(track.source).name, cautions)
        return tracks[0] if len(tracks) == 1 else tracks[0].with_attitude(tracks[1])

    def transmitter_at(self, utc_ns: np.ndarray) -> Position:
        """Its one position, or those at the given times of the log's clock."""
        transmitter = self._flight.transmitter.position if self.drone is None else self.drone.at(utc_ns)
        assert transmitter is not None
        return transmitter

    def geometry(self, utc_ns: np.ndarray) -> LinkGeometry:
        """The link at the given times of the log's clock; NaN where a log has no position."""
        return link_geometry(self.transmitter_at(utc_ns), self.receiver.at(utc_ns))

    def refuse_if_far(self, nearest_m: float) -> None:
        """Refuse a flight that never comes within radio range."""
        if nearest_m > MAX_RANGE_M:
            raise InputError(
                f"{self.receiver.source}: stays {nearest_m / 1000:.0f} km from the transmitter; "
                "check the signs and the order of its latitude and longitude"
            )

    def hovers(self) -> list[Placement]:
        """Every hover, in order of time."""
        if self.receiver.heading_deg is None:
            warn(
                Caution(
                    "no_heading",
                    f"{self.receiver.source}: has no heading, so turns cannot be seen",
                    "add a heading_log",
                )
            )
        rule = self._flight.hover_rule
        hovers = find_hovers(self.receiver, self.drone, rule=rule)
        if not hovers:
            remedy = "loosen `hover` in the campaign file"
            if any(_keeps_moving(track) for track in (self.receiver, self.drone) if track is not None):
                remedy = f"the flight keeps moving, so run `skysounder survey` on the same file, or {remedy}"
            raise InputError(
                f"{self.receiver.source}: has no hover of {rule.min_duration_s:g} s within "
                f"{rule.radius_m:g} m and {rule.heading_deg:g} degrees; {remedy}"
            )
        if near := near_hovers(self.receiver, self.drone, hovers, rule):
            warn(
                Caution(
                    "hovers_missed",
                    f"{self.receiver.source}: {len(near)} more stretch(es), the first at "
                    f"{format_utc(near[0].start_utc_ns, 0)}, miss a hover's {rule.radius_m:g} m but "
                    "hold within twice that",
                    f"to measure them, set hover: {{radius_m: {2 * rule.radius_m:g}}}",
                )
            )
        links = [link_geometry(self._transmitter_during(hover), hover.position) for hover in hovers]
        self.refuse_if_far(nearest_m := min(link.distance_m for link in links))
        if nearest_m < _MIN_RANGE_M:
            raise InputError(
                f"{self.receiver.source}: hovers in the very place of the transmitter; give each end its "
                "own log or position"
            )
        aside = [index for index, link in enumerate(links) if not is_overhead(link.elevation_deg)]
        places = []
        for index, (hover, link) in enumerate(zip(hovers, links, strict=True)):
            # Overhead no direction faces the transmitter, so the last hover beside it defines one.
            reference_deg = link.bearing_deg
            if is_overhead(link.elevation_deg) and aside:
                reference_deg = links[max((i for i in aside if i < index), default=aside[0])].bearing_deg
            elif is_overhead(link.elevation_deg) and self._flight.facing_deg is not None:
                reference_deg = self._flight.facing_deg - 180
            places.append(self._place(index + 1, hover, link, float(reference_deg)))
        return places

    def _transmitter_during(self, hover: Hover) -> Position:
        position = self._flight.transmitter.position if hover.other is None else hover.other.position
        assert position is not None
        return position

    def _place(self, number: int, hover: Hover, link: LinkGeometry, reference_deg: float) -> Placement:
        errors_m = np.hypot(
            _errors_m(self._flight.receiver, hover), _errors_m(self._flight.transmitter, hover.other)
        )
        heading_deg, orientation = None, UNKNOWN
        if hover.position.heading_deg is not None:
            heading_deg = float(wrap_deg(hover.position.heading_deg - reference_deg - 180))
            turned_deg = abs(heading_deg)
            orientation = FACING if turned_deg <= ALIGNED_DEG else SIDEWAYS
            orientation = AWAY if turned_deg >= 180 - ALIGNED_DEG else orientation
        east_m, north_m, up_m = map(float, enu_m(link))
        pitch_deg, roll_deg, tilt_deg = _attitude_deg(self.receiver, hover)
        return Placement(
            number=number,
            start_utc_ns=hover.start_utc_ns,
            duration_s=hover.duration_s,
            east_m=east_m,
            north_m=north_m,
            up_m=up_m,
            range_m=float(link.distance_m),
            horizontal_m=float(link.horizontal_m),
            elevation_deg=float(link.elevation_deg),
            elevation_sigma_deg=float(link.elevation_sigma_deg(*errors_m)),
            bearing_deg=float(link.bearing_deg),
            relative_heading_deg=heading_deg,
            orientation=orientation,
            pitch_deg=pitch_deg,
            roll_deg=roll_deg,
            tilt_deg=tilt_deg,
            transmitter_tilt_deg=None if self.drone is None else _attitude_deg(self.drone, hover)[2],
            sortie=int(np.searchsorted(self._breaks_ns, hover.start_utc_ns)),
            heading_deg=hover.position.heading_deg,
        )


def log_file(station: Station, path: Path) -> LogFile:
    """One of a station's files, with its settings for reading dates and times."""
    return LogFile(
        path,
        date_order=station.date_order,
        date=station.log_date,
        time_zone=station.time_zone,
        vehicle=station.vehicle,
    )


def _keeps_moving(track: Track) -> bool:
    """For most of its time in the air. The steps are long, so that a noisy fix does not count as speed."""
    rows = np.unique(track.time_s // _MOVING_STEP_S, return_index=True)[1]
    rows = rows[track.airborne()[rows]]
    steps_m = np.linalg.norm(np.diff(track.enu_m()[rows], axis=0), axis=1)
    is_moving = steps_m > _MOVING_M_PER_S * np.diff(track.time_s[rows])
    return bool(is_moving.sum() > _MOVING_SHARE * len(is_moving))


def _breaks_ns(track: Track) -> np.ndarray:
    """When the drone landed, or its log fell silent."""
    airborne = track.airborne()
    return track.utc_ns[:-1][airborne[:-1] & (~airborne[1:] | track.gap_follows)]


def _attitude_deg(track: Track, hover: Hover) -> tuple[float | None, ...]:
    """The mean pitch, roll and tilt, where they were logged."""
    rows = track.between(hover.start_utc_ns, hover.stop_utc_ns)
    pitch, roll = (np.full(len(rows), np.nan) if x is None else x for x in (rows.pitch_deg, rows.roll_deg))
    cosines = np.cos(np.radians(np.nan_to_num([pitch, roll])))
    tilt = np.where(np.isnan(pitch) & np.isnan(roll), np.nan, np.degrees(np.arccos(cosines.prod(axis=0))))
    return tuple(float(np.nanmean(x)) if np.isfinite(x).any() else None for x in (pitch, roll, tilt))


def is_overhead(elevation_deg: float) -> bool:
    """Whether the link is too steep for the elevation models."""
    return abs(elevation_deg) > MAX_FIT_ELEVATION_DEG


def enu_m(link: LinkGeometry) -> np.ndarray:
    """The receiver's east, north and up from the transmitter."""
    bearing, elevation = np.radians(link.bearing_deg), np.radians(link.elevation_deg)
    return np.array(
        [
            link.horizontal_m * np.sin(bearing),
            link.horizontal_m * np.cos(bearing),
            link.distance_m * np.sin(elevation),
        ]
    )


def _errors_m(station: Station, hover: Hover | None) -> tuple[float, float]:
    """The position's error together with the drone's wander, horizontally and vertically."""
    usual = RTK_ERROR_M if hover is not None and hover.rtk else GPS_ERROR_M
    horizontal_m = usual[0] if station.horizontal_error_m is None else station.horizontal_error_m
    vertical_m = usual[1] if station.vertical_error_m is None else station.vertical_error_m
    east, north, up = (0.0, 0.0, 0.0) if hover is None else hover.sigma_enu_m
    return math.sqrt(horizontal_m**2 + (east**2 + north**2) / 2), math.hypot(vertical_m, up)


def _above_datum(track: Track, takeoff_height_m: float) -> Track:
    depth_m = float(track.height_m[0] - track.height_m.min())
    if track.datum != "takeoff" and depth_m > _MAX_DESCENT_M:
        warn(
            Caution(
                "takeoff_doubtful",
                f"{track.source}: goes {depth_m:.1f} m below its first fix, which is taken as take-off",
                "if the log began in the air, give that fix's height as takeoff_height_m",
            )
        )
    return track.above_takeoff(takeoff_height_m)
