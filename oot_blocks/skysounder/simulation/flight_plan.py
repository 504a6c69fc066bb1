"""Where the two ends of a simulated flight are at each moment, in metres east, north and up."""

from dataclasses import dataclass

import numpy as np

from skysounder.models.elevation_published import ELEVATIONS_DEG, HORIZONTAL_M

TRIPOD_M = 1.0
_DRONE_TRANSMITTER_M = 20.0
_XPD_HEIGHT_M = 60.0
_XPD_RANGES_M = (20.0, 40.0, 60.0, 80.0, 100.0)
_BEARING_DEG = 70.0  # of the receiver from the transmitter; off the axes, so that a swap would show
_GROUND_S = 4.0
_PARKED_S = 15.0  # long enough to pass for a hover
_WANDER_M, _WANDER_DEG = 0.03, 0.3
_WANDER_TONES = 24
_WANDER_HZ = (0.03, 0.6)

# East, north, up and heading; of the transmitter, then of the receiver.
Pose = np.ndarray


@dataclass(frozen=True)
class Plan:
    """Poses at key times, shape (keys, 2, 4), and the keys at which each hover starts."""

    time_s: np.ndarray
    poses: Pose
    hover_keys: tuple[int, ...]
    transmitter_flies: bool
    seed: np.random.SeedSequence

    def intended(self, time_s: np.ndarray) -> Pose:
        """The commanded poses, which ease in and out of each stop."""
        key, part = np.divmod(np.interp(time_s, self.time_s, np.arange(len(self.time_s))), 1.0)
        before = self.poses[key.astype(int)]
        after = self.poses[np.minimum(key.astype(int) + 1, len(self.poses) - 1)]
        return before + (part**2 * (3 - 2 * part))[:, None, None] * (after - before)

    def flown(self, time_s: np.ndarray) -> Pose:
        """The poses with the slow wander of a drone that holds its place by RTK."""
        rng = np.random.default_rng(self.seed)
        slowest, fastest = np.log(_WANDER_HZ)
        frequency_hz = np.exp(rng.uniform(slowest, fastest, (2, 4, _WANDER_TONES)))
        turns = frequency_hz * time_s[:, None, None, None] + rng.random(frequency_hz.shape)
        wander = np.sin(2 * np.pi * turns.astype(np.float32)).sum(axis=-1) * np.sqrt(2 / _WANDER_TONES)
        poses = self.intended(time_s)
        aloft = np.clip(poses[..., 2:3], 0, 1) * [[self.transmitter_flies], [1]]
        return poses + aloft * wander * [_WANDER_M, _WANDER_M, _WANDER_M, _WANDER_DEG]


@dataclass(frozen=True)
class Course(Plan):
    """Poses between which the drone flies at a steady speed."""

    def intended(self, time_s: np.ndarray) -> Pose:
        columns = self.poses.reshape(len(self.poses), -1).T
        return np.transpose([np.interp(time_s, self.time_s, column) for column in columns]).reshape(-1, 2, 4)


def elevation_stops(transmitter_flies: bool) -> Pose:
    """At each elevation the receiver faces the transmitter, and then turns its back."""
    base_m = _DRONE_TRANSMITTER_M if transmitter_flies else TRIPOD_M
    east, north = np.sin(np.radians(_BEARING_DEG)), np.cos(np.radians(_BEARING_DEG))
    stops = []
    for elevation_deg in ELEVATIONS_DEG:
        out_m, up_m = HORIZONTAL_M, HORIZONTAL_M * np.tan(np.radians(elevation_deg))
        if elevation_deg == 90:
            out_m, up_m = 0.0, HORIZONTAL_M
        for heading_deg in (_BEARING_DEG + 180, _BEARING_DEG):
            stops.append(
                [[0, 0, base_m, _BEARING_DEG], [out_m * east, out_m * north, base_m + up_m, heading_deg]]
            )
    return np.array(stops)


def xpd_stops() -> Pose:
    """Both drones face north at one height, and the transmitter stops along each cardinal direction."""
    stops = [
        [[range_m * east, range_m * north, _XPD_HEIGHT_M, 0], [0, 0, _XPD_HEIGHT_M, 0]]
        for east, north in ((0, 1), (1, 0), (0, -1), (-1, 0))
        for range_m in _XPD_RANGES_M
    ]
    return np.array(stops)


def plan_through(
    stops: Pose,
    hover_s: float,
    transmitter_flies: bool,
    seed: np.random.SeedSequence,
    *,
    speed_m_s: float,
    parks: bool = False,
    lands_after: int | None = None,
) -> Plan:
    """Take off under the first stop, hover at each, and land where the flight began.

    A drone that ``parks`` stands there for longer, and it also returns there after ``lands_after`` hovers.
    """
    ground = stops[0].copy()
    ground[int(not transmitter_flies) :, 2] = 0.0
    landings = [0, *([] if lands_after is None else [lands_after]), len(stops)]
    is_hover = np.insert(np.ones(len(stops), bool), landings, False)
    poses = np.repeat(np.insert(stops, landings, ground, axis=0), 2, axis=0)
    distance_m = np.linalg.norm(np.diff(poses, axis=0)[..., :3], axis=-1).max(axis=-1)
    # No pilot keeps a beat, and an even one would let a wrong clock offset fit as well as the right one.
    steps_s = np.maximum(distance_m / speed_m_s, 2.5) + np.random.default_rng(seed).uniform(
        0, 2, len(distance_m)
    )
    steps_s[::2] = np.where(is_hover, hover_s, _PARKED_S if parks else _GROUND_S)
    time_s = np.append(0.0, np.cumsum(np.round(steps_s, 1)))
    return Plan(time_s, poses, tuple((2 * np.flatnonzero(is_hover)).tolist()), transmitter_flies, seed)
