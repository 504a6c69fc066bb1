"""Give a sweep its positions, by joining it in time to the flight log of one end or of both."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysounder.beams.sweep import Sweep
from skysounder.cautions import Caution, lines, of_file
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.flight import (
    Hover,
    HoverRule,
    Position,
    Track,
    find_hovers,
    hover_statistics,
    link_displacement_m,
    link_geometry,
)
from skysounder.flight.geometry import check_position
from skysounder.flight.hovers import describe_hover, settled
from skysounder.flight.statistics import MAX_JITTER_DEG, wander_cautions
from skysounder.flight.track import refuse_miss
from skysounder.flight.wander import WIDER_RADII_M, whole_hovers
from skysounder.models.hover import FIXED, HoverStatistics
from skysounder.tables import NO_TIME
from skysounder.utc import NS_PER_S

__all__ = ["Join", "join_logs"]

_HELD_SHARE = 0.9
FALLBACK_MARGIN_S = 60.0
_TRAVELLING_M = 10.0
_FAR_AWAY_DEG = 1e-3  # about 100 m


@dataclass(frozen=True)
class Join:
    """A sweep that was joined to flight logs, and the motion over the hover that holds it.

    Attributes
    ----------
    sweep : Sweep
        With ``displacement_m``, which is NaN for a reading that has no time or that a log does not cover.
    hover, other_hover : HoverStatistics
        The motion of the logged end, and of the other. Without a log of its own, the other is fixed.
    distance_m : float or None
        The mean range, if the other end's place is known.
    warnings : tuple of str
        What the join assumed, as lines.
    cautions : tuple of Caution
        The same, and also what is doubtful in the motion.
    """

    sweep: Sweep
    hover: HoverStatistics
    other_hover: HoverStatistics
    distance_m: float | None
    warnings: tuple[str, ...]
    cautions: tuple[Caution, ...] = ()


def _candidates(track: Track, found: list[Hover]) -> Iterator[Hover]:
    yield from whole_hovers(track, found)
    # Searched only for a sweep that runs over the edge of its hover.
    yield from find_hovers(track, rule=HoverRule(radius_m=WIDER_RADII_M[0]))


@dataclass(frozen=True)
class _End:
    """One drone's log, and the hover in it that holds the sweep."""

    track: Track
    hover: Hover
    centre: Position
    doubts: Sequence[Caution] = ()

    @classmethod
    def of(cls, track: Track, times: np.ndarray, assumed: list[Caution]) -> "_End":
        def share(hover: Hover) -> float:
            return float(np.mean((times >= hover.start_utc_ns) & (times <= hover.stop_utc_ns)))

        found = find_hovers(track)
        for hover in _candidates(track, found):
            if share(hover) >= _HELD_SHARE:
                centre = settled(track.between(hover.start_utc_ns, hover.stop_utc_ns)).mean_position()
                return cls(track, hover, centre, wander_cautions(track, [hover], found))
        text = (
            f"{track.source}: no hover holds the sweep, so the centre is the mean position from "
            f"{FALLBACK_MARGIN_S:g} s before it to {FALLBACK_MARGIN_S:g} s after"
        )
        assumed.append(Caution("no_hover", text, "check the clocks"))
        margin = round(FALLBACK_MARGIN_S * NS_PER_S)
        rows = track.between(int(times.min()) - margin, int(times.max()) + margin)
        if len(rows) < 2:
            raise InputError(f"{track.source}: has a gap where the sweep is; give a log that covers it")
        hover = describe_hover(track, rows.start_utc_ns, rows.stop_utc_ns)
        if (hover.sigma_heading_deg or 0.0) > MAX_JITTER_DEG:
            text = (
                f"{track.source}: turns near the sweep, which hides its jitter, so the yaw is taken as steady"
            )
            assumed.append(Caution("no_attitude", text, "sweep well inside a hover"))
            track = replace(track, heading_deg=np.full(len(track), hover.position.heading_deg))
        return cls(track, hover, hover.position)

    def motion(
        self, toward: Position, times: np.ndarray, doubts: list[Caution]
    ) -> tuple[np.ndarray, HoverStatistics]:
        """The displacement at ``times`` in this end's own axes, and the hover's statistics."""
        track, place = self.track, self.track.at(times)
        motion = hover_statistics(track, [self.hover], toward=toward)
        if max(motion.variance_m2) > _TRAVELLING_M**2:
            raise InputError(f"{track.source}: the drone was travelling during the sweep; check the clocks")
        doubts += of_file(track.source, [*track.cautions, *self.doubts, *motion.cautions])
        moments = Track(times, place.latitude, place.longitude, place.height_m)
        hover = motion.for_model(track.source, simulated=track.simulated)
        return link_displacement_m(moments, toward, self.centre), hover


def _along(centre: Position, bearing_deg: float) -> Position:
    """A place that lies level with ``centre`` in a direction."""
    north, east = math.cos(math.radians(bearing_deg)), math.sin(math.radians(bearing_deg))
    longitude = centre.longitude + _FAR_AWAY_DEG * east / math.cos(math.radians(centre.latitude))
    return Position(centre.latitude + _FAR_AWAY_DEG * north, longitude, centre.height_m)


def join_logs(
    sweep: Sweep,
    track: Track,
    *,
    other: Track | Position | None = None,
    bearing_deg: float | None = None,
    clock_offset_s: float = 0.0,
) -> Join:
    """Give a sweep its displacements, by interpolating a drone's log at its times.

    Parameters
    ----------
    sweep : Sweep
        It must have ``utc_ns``.
    track : Track
        The log. It may be either end's: the geometry is symmetric.
    other : Track or Position, optional
        The other end's log, or its place with a height on this log's datum. Without it the link is level.
    bearing_deg : float, optional
        Without ``other``, the direction of the other end, clockwise from north. By default along the nose.
    clock_offset_s : float
        Added to the sweep's time to give the log's.

    Returns
    -------
    Join
        The sweep with displacements from the centre of its hover, and each end's motion.

    Raises
    ------
    InputError
        If the sweep has no times, the logs cover under half of it, a drone was travelling, or nothing shows
        where the other end is.
    """
    if sweep.utc_ns is None or not (timed := sweep.utc_ns != NO_TIME).any():
        raise InputError(f"{track.source}: the sweep has no times to join it by; add a time_utc column")
    offset_ns = round(float(within("the clock offset", clock_offset_s, -1e9, 1e9, "s")) * NS_PER_S)
    times = sweep.utc_ns[timed] + offset_ns
    for log in (track, other):
        if isinstance(log, Track):
            refuse_miss(
                log, int(times.min()), int(times.max()), "the sweep", "--clock-offset-s", clock_offset_s
            )
    assumed: list[Caution] = []
    doubts: list[Caution] = []
    if isinstance(other, Track) and other.datum != track.datum:
        track, other = track.above_takeoff(), other.above_takeoff()
        text = "the logs' heights have different datums, so both are taken from one take-off height"
        assumed.append(Caution("datums_differ", text, "check that both took off at one height"))
    own = _End.of(track, times, assumed)
    centre = own.centre

    other_m, other_hover, distance_m = np.zeros(3), FIXED, None
    if isinstance(other, Track):
        far = _End.of(other, times, assumed)
        other_m, other_hover = far.motion(centre, times, doubts)
        toward = far.centre
    elif other is not None:
        check_position("the other end", other)
        toward = other
    elif bearing_deg is not None:
        toward = _along(centre, float(within("the bearing", bearing_deg, -360, 360, "degrees")))
    elif centre.heading_deg is not None:
        toward = _along(centre, centre.heading_deg)
        text = "the other end's place is not given, so the drone is taken to face it"
        assumed.append(Caution("direction_assumed", text, "give --other or --bearing-deg"))
    else:
        raise InputError(
            f"{track.source}: has no heading to show where the other end is; give --other or --bearing-deg"
        )
    if other is not None:
        distance_m = float(link_geometry(centre, toward).distance_m)
    own_m, hover = own.motion(toward, times, doubts)

    displacement_m = np.full((len(sweep), 3), np.nan)
    # The ends face each other, so their x and y axes are opposed and their z axes agree.
    displacement_m[timed] = own_m + other_m * [1, 1, -1]
    if 2 * np.isnan(displacement_m[:, 0]).sum() > len(sweep):
        raise InputError(f"{track.source}: covers less than half of the sweep; check the clocks and the log")
    simulated = sweep.simulated or track.simulated or other_hover.simulated
    joined = replace(sweep, displacement_m=displacement_m, simulated=simulated)
    return Join(joined, hover, other_hover, distance_m, tuple(lines(assumed)), (*assumed, *doubts))
