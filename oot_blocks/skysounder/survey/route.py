"""Join readings to where both ends were, and gather them into points."""

from dataclasses import dataclass

import numpy as np

from skysounder.campaign.link_ends import Ends
from skysounder.flight import Position, Track, link_geometry, wrap_deg
from skysounder.flight.geometry import offset_enu_m
from skysounder.flight.track import interpolate
from skysounder.survey.records import Bins, Columns
from skysounder.units import SPEED_OF_LIGHT_M_S
from skysounder.utc import NS_PER_S

# Lee's rule: this much path holds enough fades for a mean within 1 dB, and little shadowing.
WAVELENGTHS = 40
MAX_AVERAGE_S = 1.0
# The airframe's pattern changes with a turn as the shadowing does with the path.
MAX_TURN_DEG = 10.0
# Slower than this, the course is the noise of the positions.
MIN_COURSE_M_S = 0.5
# Speeds are taken over this long either way, since many logs repeat a position for up to a second.
_REACH_S = 1.0


def rate_of(track: Track, at_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The change per second of one of a track's columns. It is one-sided at the ends, and beside a gap."""
    before, now, after = (
        interpolate(at_s + step_s, track.time_s, values) for step_s in (-_REACH_S, 0, _REACH_S)
    )
    has_before, has_after = np.isfinite(before), np.isfinite(after)
    change = np.where(has_after, after, now) - np.where(has_before, before, now)
    return np.nan_to_num(change / (_REACH_S * np.maximum(1.0 * has_before + has_after, 1)))


def velocity_m_s(track: Track | None, utc_ns: np.ndarray) -> np.ndarray:
    """East, north and up, as (n, 3). Without a track it is 0."""
    if track is None:
        return np.zeros((len(utc_ns), 3))
    at_s = (utc_ns - track.start_utc_ns) / NS_PER_S
    return np.column_stack([rate_of(track, at_s, axis) for axis in track.enu_m().T])


def pointing_deg(track: Track, utc_ns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The heading, or else the course, with NaN where neither is known; and the same with those bridged."""
    heading_deg = track.at(utc_ns).heading_deg
    if heading_deg is None:
        east, north, _ = velocity_m_s(track, utc_ns).T
        heading_deg = np.where(
            np.hypot(east, north) >= MIN_COURSE_M_S, np.degrees(np.arctan2(east, north)), np.nan
        )
    known = np.isfinite(heading_deg)
    if not known.any():
        return heading_deg, heading_deg
    time_s = (utc_ns - utc_ns[0]) / NS_PER_S
    return heading_deg, np.interp(time_s, time_s[known], np.unwrap(heading_deg[known], period=360))


def aspect_deg(enu_m: np.ndarray, heading_deg: np.ndarray) -> np.ndarray:
    """The transmitter's direction, clockwise from the nose of a receiver that is ``enu_m`` from it."""
    return wrap_deg(np.degrees(np.arctan2(-enu_m[:, 0], -enu_m[:, 1])) - heading_deg)


def _speeds_m_s(ends: Ends, utc_ns: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm([velocity_m_s(t, utc_ns) for t in (ends.receiver, ends.drone)], axis=2))


@dataclass(frozen=True)
class Route:
    """The readings that have a position, in points. ``rows`` picks them from all that were given."""

    ends: Ends
    utc_ns: np.ndarray
    rows: np.ndarray
    bins: Bins

    @classmethod
    def of(
        cls, ends: Ends, utc_ns: np.ndarray, frequency_hz: float | None, average_s: float | None
    ) -> "Route | None":
        """``utc_ns`` is in order, on the log's clock. ``None`` if the logs cover none of it."""
        rows = np.flatnonzero(np.isfinite(ends.geometry(utc_ns).distance_m))
        if not rows.size:
            return None
        times_ns = utc_ns[rows]
        if average_s is not None or frequency_hz is None:
            numbers = (times_ns - utc_ns[0]) // round((average_s or MAX_AVERAGE_S) * NS_PER_S)
            return cls(ends, times_ns, rows, Bins(numbers))
        speed_m_s = _speeds_m_s(ends, times_ns).max(axis=0)
        pace = np.maximum(speed_m_s * frequency_hz / (WAVELENGTHS * SPEED_OF_LIGHT_M_S), 1 / MAX_AVERAGE_S)
        if (track := ends.receiver).heading_deg is not None:
            turned_deg = pointing_deg(track, track.utc_ns)[1]
            at_s = (times_ns - track.start_utc_ns) / NS_PER_S
            pace = np.maximum(pace, np.abs(rate_of(track, at_s, turned_deg)) / MAX_TURN_DEG)
        progress = np.cumsum(pace * np.diff(times_ns, prepend=times_ns[0]) / NS_PER_S)
        return cls(ends, times_ns, rows, Bins(np.floor(progress + 1e-9)))

    def doppler_hz(self, frequency_hz: float | None) -> np.ndarray:
        """The highest Doppler shift of any path in each point, or 0 without a carrier."""
        speed_m_s = _speeds_m_s(self.ends, self.utc_ns[self.bins.starts + self.bins.sizes // 2]).sum(axis=0)
        return np.asarray(speed_m_s * (frequency_hz or 0) / SPEED_OF_LIGHT_M_S)

    def averaged(self, window_s: float | None) -> Columns:
        """Each point's mean time and geometry. A reading lasts ``window_s``, or else until the next."""
        bins, ends, first_ns = self.bins, self.ends, self.utc_ns[0]
        time_s = (self.utc_ns - first_ns) / NS_PER_S
        span_s = time_s[bins.starts + bins.sizes - 1] - time_s[bins.starts]
        duration_s = span_s + (window_s or span_s / np.maximum(bins.sizes - 1, 1))
        receiver, transmitter = (
            self._mean(place) for place in (ends.receiver.at(self.utc_ns), ends.transmitter_at(self.utc_ns))
        )
        utc_ns = first_ns + np.rint(bins.mean(time_s) * NS_PER_S).astype(np.int64)
        own_m_s, other_m_s = (velocity_m_s(track, utc_ns) for track in (ends.receiver, ends.drone))
        enu_m, link = offset_enu_m(receiver, transmitter), link_geometry(transmitter, receiver)
        heading_deg, bridged_deg = pointing_deg(ends.receiver, utc_ns)
        airborne = np.interp(utc_ns - first_ns, ends.receiver.utc_ns - first_ns, ends.receiver.airborne())
        return {
            "utc_ns": utc_ns,
            "elapsed_s": bins.mean(time_s),
            "duration_s": duration_s,
            "latitude": receiver.latitude,
            "longitude": receiver.longitude,
            "height_m": receiver.height_m,
            "transmitter": np.column_stack(
                [transmitter.latitude, transmitter.longitude, transmitter.height_m]
            ),
            "enu_m": enu_m,
            "step_m": (own_m_s - other_m_s) * duration_s[:, None],
            "range_m": link.distance_m,
            "elevation_deg": link.elevation_deg,
            "relative_heading_deg": wrap_deg(-aspect_deg(enu_m, heading_deg)),
            "aspect_deg": aspect_deg(enu_m, bridged_deg),
            "speed_m_s": np.linalg.norm(own_m_s, axis=1),
            # A receiver that never leaves the ground was carried, and all of its route counts.
            "on_ground": (airborne < 0.5) & (airborne >= 0.5).any(),
        }

    def _mean(self, place: Position) -> Position:
        latitude, longitude, height_m, _ = np.broadcast_arrays(
            place.latitude, place.longitude, place.height_m, self.utc_ns
        )
        east_deg = self.bins.mean(wrap_deg(longitude - longitude[0]))
        return Position(self.bins.mean(latitude), wrap_deg(longitude[0] + east_deg), self.bins.mean(height_m))
