"""Find the stretches of a flight in which position and heading were steady."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from skysounder.cautions import of_file, warn
from skysounder.errors import InputError
from skysounder.flight.geometry import Position
from skysounder.flight.track import Track, check_overlap, interpolate, without_spikes
from skysounder.units import wrap_deg
from skysounder.utc import NS_PER_S

# A stretch counts as RTK with this share of its rows fixed.
RTK_SHARE = 0.95
_MAX_RADIUS_M = 1000
_START_HEIGHT_M = 1.0  # wide, since the first fix is seldom the best
_SEEDS_PER_HOVER = 32
_RECENTRINGS = 12
_SETTLED_SIGMAS = 3.0
_SIGMAS_PER_MAD = 1.4826
_MAX_SETTLING_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class HoverRule:
    """What counts as a hover. Each value must be above 0.

    Attributes
    ----------
    min_duration_s : float
        The least that it lasts; up to 86 400.
    radius_m : float
        How far it may stray from its own mean, in three dimensions; up to 1000.
    heading_deg : float
        How far it may turn from its mean heading; up to 180, which allows any turn.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    min_duration_s: float = 8.0
    radius_m: float = 0.5
    heading_deg: float = 10.0

    def __post_init__(self) -> None:
        for field, most in zip(fields(self), (86_400, _MAX_RADIUS_M, 180), strict=True):
            value = getattr(self, field.name)
            if not 0 < value <= most:
                raise InputError(f"a hover's {field.name} is {value}; give a value above 0, up to {most}")


@dataclass(frozen=True)
class Hover:
    """A steady stretch, from its first row to its last.

    The deviations leave out the run-in and the run-out.

    Attributes
    ----------
    start_utc_ns, stop_utc_ns : int
        UTC nanoseconds since 1970.
    position : Position
        The mean place and heading, on the track's datum.
    sigma_enu_m : tuple of float
        The standard deviations east, north and up.
    sigma_heading_deg : float or None
        That of the heading, if it was logged.
    rtk : bool
        Whether at least 95 % of the rows are fixed solutions.
    maybe_grounded : bool
        Marks a stretch at the starting height of a log that does not tell where the ground is.
    other : Hover or None
        The second drone over the same time.
    """

    start_utc_ns: int
    stop_utc_ns: int
    position: Position
    sigma_enu_m: tuple[float, float, float]
    sigma_heading_deg: float | None
    rtk: bool
    maybe_grounded: bool = False
    other: "Hover | None" = None

    @property
    def duration_s(self) -> float:
        return (self.stop_utc_ns - self.start_utc_ns) / NS_PER_S


def find_hovers(track: Track, other: Track | None = None, *, rule: HoverRule | None = None) -> list[Hover]:
    """The hovers of ``track`` in order of time, without its time on the ground.

    A turn on the spot splits a hover, and so does a gap in the log. GPS spikes do not: they are bridged,
    with a caution.

    Parameters
    ----------
    track : Track
        The flight.
    other : Track, optional
        A second drone's. A hover then ends when either drone moves or turns.
    rule : HoverRule, optional
        By default 8 s or more, within 0.5 m and 10 degrees.

    Returns
    -------
    list of Hover
        Empty if there is none.

    Raises
    ------
    InputError
        If the two tracks do not overlap in time.

    Examples
    --------
    >>> utc_ns = 1_700_000_000 * 10**9 + np.arange(31) * 10**9
    >>> height_m = np.minimum(np.arange(31), 10)  # climb for 10 s, then hold
    >>> track = Track.from_columns(utc_ns, np.full(31, 48.0), np.full(31, 11.0), height_m)
    >>> [(hover.duration_s, hover.position.height_m) for hover in find_hovers(track)]
    [(20.0, 10.0)]
    """
    rule = rule or HoverRule()
    track, other = _mended(track), None if other is None else _mended(other)
    drones = [_state(track, track)]
    if other is not None:
        check_overlap(track, other.start_utc_ns, other.stop_utc_ns, what=other.source)
        drones.append(_state(other, track))
    state = np.stack(drones, axis=1) / [rule.radius_m, rule.radius_m, rule.radius_m, rule.heading_deg]
    if rule.heading_deg == 180:
        state[..., 3] = 0.0
    usable = np.isfinite(state).all(axis=(1, 2)) & track.airborne()
    edges = np.flatnonzero(track.gap_follows | (usable[1:] != usable[:-1])) + 1
    hovers = []
    for first, stop in zip([0, *edges], [*edges, len(track)], strict=True):
        utc_ns = track.utc_ns[first:stop]
        if not usable[first] or utc_ns[-1] - utc_ns[0] < round(rule.min_duration_s * NS_PER_S):
            continue
        for begin, end in sorted(_steady_runs(utc_ns, state[first:stop], rule.min_duration_s)):
            span = int(utc_ns[begin]), int(utc_ns[end - 1])
            second = None if other is None else describe_hover(other, *span)
            hovers.append(replace(describe_hover(track, *span), other=second))
    return hovers


def _mended(track: Track) -> Track:
    mended = without_spikes(track)
    warn(*of_file(track.source, mended.cautions[len(track.cautions) :]))
    return mended


def near_hovers(track: Track, other: Track | None, found: list[Hover], rule: HoverRule) -> list[Hover]:
    """What twice the rule's radius would add to the hovers ``found``: those lost to wind or a noisy fix."""
    track = without_spikes(track)
    spare = track.airborne().copy()
    for hover in found:
        first, last = np.searchsorted(track.utc_ns, (hover.start_utc_ns, hover.stop_utc_ns))
        spare[first : last + 1] = False
    wider = replace(rule, radius_m=min(2 * rule.radius_m, _MAX_RADIUS_M))
    return find_hovers(replace(track, flying=spare), other, rule=wider)


def _state(drone: Track, clock: Track) -> np.ndarray:
    """East, north, up and unwrapped heading at the times of ``clock``."""
    at_s = (clock.utc_ns - drone.start_utc_ns) / NS_PER_S
    columns = [interpolate(at_s, drone.time_s, axis) for axis in drone.enu_m().T]
    heading = np.zeros(len(clock))
    if drone.heading_deg is not None:
        heading = interpolate(at_s, drone.time_s, drone.heading_deg, angle=True)
        known = np.isfinite(heading)
        heading[known] = np.unwrap(heading[known], period=360.0)
    return np.column_stack([*columns, heading])


def _excess(state: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Each row's squared distance from ``centre``, where 1 is the edge of a hover."""
    squares = (state - centre) ** 2
    return np.maximum(squares[..., :3].sum(axis=-1), squares[..., 3]).max(axis=-1)


def _steady_runs(utc_ns: np.ndarray, state: np.ndarray, min_duration_s: float) -> Iterator[tuple[int, int]]:
    """Grow each run outwards from its calmest part.

    Growing from the left instead would start on the approach, and split the hover once the mean had moved on.
    """
    least_ns = max(1, round(min_duration_s * NS_PER_S))
    starts = np.unique((utc_ns - utc_ns[0]) // max(1, least_ns // _SEEDS_PER_HOVER), return_index=True)[1]
    stops = np.searchsorted(utc_ns, utc_ns[starts] + least_ns) + 1
    starts, stops = starts[stops <= len(utc_ns)], stops[stops <= len(utc_ns)]
    flat = (state - state[0]).reshape(len(state), -1)
    sums = np.cumsum(np.pad(np.stack([flat, flat**2], axis=1), ((1, 0), (0, 0), (0, 0))), axis=0)
    moments = (sums[stops] - sums[starts]) / (stops - starts)[:, None, None]
    spread = (moments[:, 1] - moments[:, 0] ** 2).sum(axis=1)
    free = np.ones(len(state), dtype=bool)
    # Position and heading can each add at most 1 to a drone's spread.
    for seed in np.argsort(spread, kind="stable")[: np.count_nonzero(spread <= 2 * state.shape[1])]:
        begin, end = int(starts[seed]), int(stops[seed])
        if free[begin] and free[begin:end].all() and _is_steady(state[begin:end]):
            begin, end = _grow(utc_ns, state, free, begin, end)
            free[begin:end] = False
            yield begin, end


def _is_steady(state: np.ndarray) -> bool:
    return bool(_excess(state, state.mean(axis=0)).max() <= 1)


def _grow(utc_ns: np.ndarray, state: np.ndarray, free: np.ndarray, begin: int, end: int) -> tuple[int, int]:
    """The longest steady run met while following the run's mean."""
    best, middle = (begin, end), (begin + end) // 2
    for _ in range(_RECENTRINGS):
        centre = state[begin:end].mean(axis=0)
        run = (
            middle + 1 - _reach(state[middle::-1], free[middle::-1], centre),
            middle + _reach(state[middle:], free[middle:], centre),
        )
        if run == (begin, end) or run[0] >= run[1]:
            break
        begin, end = run
        if np.ptp(utc_ns[begin:end]) > np.ptp(utc_ns[slice(*best)]) and _is_steady(state[begin:end]):
            best = run
    return best


def _reach(state: np.ndarray, free: np.ndarray, centre: np.ndarray) -> int:
    """How many rows from the start are free and near ``centre``. The cost follows the answer."""
    done = 0
    while done < len(state):
        rows = slice(done, 2 * done + 256)
        outside = np.flatnonzero((_excess(state[rows], centre) > 1) | ~free[rows])
        if outside.size:
            return done + int(outside[0])
        done = rows.stop
    return len(state)


def settled(hover: Track) -> Track:
    """A hover's rows without the end of the approach and the start of the departure.

    Those lie inside the rule's radius, yet can be ten times the drone's own wander.
    """
    columns = list(hover.enu_m().T)
    if hover.heading_deg is not None:
        columns.append(wrap_deg(hover.heading_deg - (hover.mean_position().heading_deg or 0.0)))
    values = np.nan_to_num(np.column_stack(columns))
    distance = np.abs(values - np.median(values, axis=0))
    # The small term keeps rounding from counting as motion.
    calm = (distance <= _SETTLED_SIGMAS * _SIGMAS_PER_MAD * np.median(distance, axis=0) + 1e-6).all(axis=1)
    most = math.floor(_MAX_SETTLING_SHARE * len(hover))
    first, last = (int(np.append(rows[:most], True).argmax()) for rows in (calm, calm[::-1]))
    return hover.between(hover.utc_ns[first], hover.utc_ns[-1 - last])


def describe_hover(track: Track, start_utc_ns: int, stop_utc_ns: int) -> Hover:
    """A stretch of a track, taken to be a hover."""
    track = without_spikes(track)
    rows = track.between(start_utc_ns, stop_utc_ns)
    if not len(rows):  # a second drone whose log is slower than the hover is long
        after = np.searchsorted(track.utc_ns, start_utc_ns)
        rows = track.between(track.utc_ns[after - 1], track.utc_ns[after])
    position, calm = rows.mean_position(), settled(rows)
    east, north, up = map(float, calm.enu_m(position).std(axis=0))
    sigma_heading_deg = None
    if calm.heading_deg is not None and np.isfinite(calm.heading_deg).any():
        sigma_heading_deg = float(np.nanstd(wrap_deg(calm.heading_deg - position.heading_deg)))
    unknown_ground = track.datum != "takeoff" and track.flying is None
    return Hover(
        start_utc_ns,
        stop_utc_ns,
        position,
        (east, north, up),
        sigma_heading_deg,
        rtk=rows.rtk is not None and bool(rows.rtk.mean() >= RTK_SHARE),
        maybe_grounded=unknown_ground and bool(abs(position.height_m - track.height_m[0]) < _START_HEIGHT_M),
    )
