"""The flight along which a channel is played, and where it leaves what was measured."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from skysounder.cautions import Caution, of_file, warn
from skysounder.errors import InputError
from skysounder.flight import Position, Track, read_log
from skysounder.flight.geometry import as_position
from skysounder.flight.track import check_overlap
from skysounder.simulation.channel_file import ChannelModel, middle_m
from skysounder.simulation.flight_plan import TRIPOD_M, Course, Plan, Pose
from skysounder.simulation.flight_scenario import SimulatedRig
from skysounder.utc import NS_PER_S

MAX_LOG_S = 86_400
_MAX_RANGE_M, MIN_RANGE_M = 100_000.0, 0.1
_MOMENTS = 4000
_ALOFT_M = 0.5
# A point's place is a mean, and a log's speed is noisy, so the same flight strays this far from its ranges.
_SLACK = {"range_m": (0.1, 0.0), "elevation_deg": (0.0, 3.0), "speed_m_s": (0.2, 1.0)}
_NOTABLE_SHARE = 0.01

LogName = str | os.PathLike[str]


@dataclass(frozen=True)
class LoggedCourse(Course):
    """Poses that were flown just so. Between them the speed changes smoothly, and so does the Doppler shift.

    ``tracks`` are the receiver's and any transmitter's. Without a heading the nose points at the transmitter.
    """

    curve: PchipInterpolator
    origin: Position
    tracks: tuple[Track, ...] = ()

    def intended(self, time_s: np.ndarray) -> Pose:
        return np.asarray(self.curve(np.clip(time_s, self.time_s[0], self.time_s[-1])))

    def flown(self, time_s: np.ndarray) -> Pose:
        return self.intended(time_s)


def _course(time_s: np.ndarray, poses: Pose, origin: Position, *tracks: Track) -> LoggedCourse:
    ends, curve = (0, len(time_s) - 1), PchipInterpolator(time_s, poses)
    return LoggedCourse(
        time_s, poses, ends, len(tracks) > 1, np.random.SeedSequence(0), curve, origin, tracks
    )


def standing(model: ChannelModel, duration_s: float) -> LoggedCourse:
    """A hover in the middle of the ranges, facing the transmitter."""
    angle = np.radians(np.mean(model.ranges.get("elevation_deg", (20.0, 20.0))))
    north_m, up_m = middle_m(model.ranges) * np.array([np.cos(angle), np.sin(angle)])
    base_m = TRIPOD_M + max(-up_m, 0)
    pose = [[0, 0, base_m, 0], [0, north_m, base_m + up_m, 180]]
    origin = Position(SimulatedRig.latitude, SimulatedRig.longitude, base_m)
    return _course(np.array([0, duration_s]), np.array([pose, pose]), origin)


def _track(log: LogName) -> Track:
    read = read_log(log)
    track = read.above_takeoff()
    warn(*of_file(track.source, track.cautions[len(read.cautions) :]))
    if not 0 < track.duration_s <= MAX_LOG_S:
        raise InputError(f"{track.source}: lasts {track.duration_s:g} s; give a flight of up to 24 hours")
    if track.gap_follows.any():
        text = f"{track.source}: has {track.gap_follows.sum()} gap(s), across which the drone flies straight"
        warn(Caution("channel_assumed", text, "leave those times out of the result"))
    return track


def logged(log: LogName, other: Position | Sequence[float] | LogName | None) -> LoggedCourse:
    """A log's flight. ``other`` is the transmitter: its place, or its log. Heights count from take-off."""
    tracks = [_track(log)]
    if isinstance(other, str | os.PathLike):
        tracks.append(sender := _track(other))
        check_overlap(sender, tracks[0].start_utc_ns, tracks[0].stop_utc_ns, "the receiver's log")
        tracks[0] = tracks[0].between(sender.start_utc_ns, sender.stop_utc_ns)
        if len(tracks[0]) < 2:
            raise InputError(f"{sender.source}: hardly overlaps the receiver's log; give one of that flight")
    own, time_s = tracks[0], tracks[0].time_s
    origin = Position(float(own.latitude[0]), float(own.longitude[0]), TRIPOD_M)
    if other is None:
        text = f"{own.source}: the transmitter is taken to stand at its first fix, {TRIPOD_M:g} m up"
        warn(Caution("channel_assumed", text, "give the transmitter's place"))
    elif not isinstance(other, str | os.PathLike):
        origin = as_position("the transmitter", other)
    poses, ground = np.zeros((len(own), 2, 4)), replace(origin, height_m=0.0)
    poses[:, 1, :3], poses[:, 0, 2] = own.enu_m(ground), origin.height_m
    for sender in tracks[1:]:
        sent_s = (sender.utc_ns - own.start_utc_ns) / NS_PER_S
        poses[:, 0, :3] = np.transpose([np.interp(time_s, sent_s, axis) for axis in sender.enu_m(ground).T])
    line_m = poses[:, 0, :3] - poses[:, 1, :3]
    if (nearest_m := np.linalg.norm(line_m, axis=1).min()) > _MAX_RANGE_M:
        raise InputError(
            f"{own.source}: stays {nearest_m / 1000:.0f} km from the transmitter; check the signs and the "
            "order of its latitude and longitude"
        )
    heading_deg = np.degrees(np.arctan2(line_m[:, 0], line_m[:, 1]))
    if own.heading_deg is not None and np.isfinite(own.heading_deg).any():
        heading_deg = own.heading_deg
    known = np.isfinite(heading_deg)
    poses[:, 1, 3] = np.interp(time_s, time_s[known], np.unwrap(heading_deg[known], period=360))
    return _course(time_s, poses, origin, *tracks)


def link_at(plan: Plan, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The line to the receiver, its length and elevation, and how far that is turned away, from 0 to 1."""
    poses = plan.flown(time_s)
    line_m = poses[:, 1, :3] - poses[:, 0, :3]
    east, north, up = line_m.T
    turned = np.cos((np.radians(poses[:, 1, 3]) - np.arctan2(east, north)) / 2) ** 2
    range_m = np.maximum(np.linalg.norm(line_m, axis=1), MIN_RANGE_M)
    return line_m, range_m, np.degrees(np.arctan2(up, np.hypot(east, north))), turned


def moments_aloft(plan: Plan, span_s: tuple[float, float]) -> np.ndarray:
    """Times that stand for the flight, without those on the ground, unless it never leaves it."""
    time_s = np.linspace(*span_s, _MOMENTS)
    if not isinstance(plan, Course):  # it is flown for its hovers
        time_s = time_s[np.isin(np.searchsorted(plan.time_s, time_s) - 1, plan.hover_keys)]
    aloft = plan.intended(time_s)[:, 1, 2] > _ALOFT_M
    return time_s[aloft] if aloft.any() else time_s


def beyond_ranges(model: ChannelModel, plan: Plan, time_s: np.ndarray) -> Iterator[Caution]:
    _, range_m, elevation_deg, _ = link_at(plan, time_s)
    steps_m = plan.intended(time_s + 0.5)[..., :3] - plan.intended(time_s - 0.5)[..., :3]
    flown = {
        ("range_m", "range", "m"): range_m,
        ("elevation_deg", "elevation", "degrees"): elevation_deg,
        ("speed_m_s", "speed", "m/s"): np.linalg.norm(steps_m, axis=-1).max(axis=1),
    }
    for (key, what, unit), values in flown.items():
        if key in model.ranges:
            (low, high), (share, margin) = model.ranges[key], _SLACK[key]
            outside = (values < low * (1 - share) - margin) | (values > high * (1 + share) + margin)
            if outside.mean() >= _NOTABLE_SHARE:
                yield Caution(
                    "extrapolated",
                    f"the flight's {what} is {values.min():.1f} to {values.max():.1f} {unit}, and for "
                    f"{outside.mean():.0%} of the time outside the {low:.1f} to {high:.1f} {unit} over "
                    "which the channel was measured",
                    "do not take that part for a measured channel",
                )
