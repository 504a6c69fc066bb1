"""How a hovering drone moves, in the axes of its link. Every command takes its hover statistics from here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.flight.geometry import Position, link_geometry
from skysounder.flight.hovers import Hover, HoverRule, find_hovers, settled
from skysounder.flight.track import Track, without_spikes
from skysounder.flight.wander import correlation_time_of, holds, whole_hovers
from skysounder.models.hover import HoverStatistics
from skysounder.units import wrap_deg
from skysounder.utc import NS_PER_S

# A record shorter than this many correlation times hides over a tenth of the variance in its own mean.
_ENOUGH_CORRELATION_TIMES = 20
_TURN_DEG, _TURN_RATIO = 0.5, 5.0
MAX_JITTER_DEG = 10.0  # only a heading limit wider than the default lets this through

_NO_RTK = Caution(
    "no_rtk",
    "the log is not RTK and cannot show its own drift, so this motion is a lower bound",
    "compare with the gps preset, or fly with RTK",
)
_NO_DIRECTION = Caution(
    "direction_assumed",
    "the log has no heading and no direction was given, so the link is taken to run north",
    "give --bearing-deg",
)
_NO_ATTITUDE = Caution(
    "no_attitude",
    "the log lacks part of the attitude, which is taken to be steady",
    "give a log with heading, pitch and roll",
)
_SHORT = Caution(
    "short_hovers",
    f"the hovers last under {_ENOUGH_CORRELATION_TIMES:g} correlation times, so that time and the variances "
    "read low",
    "hover for longer",
)
_GROUNDED = Caution(
    "maybe_grounded",
    "a stretch at the log's starting height is included, and may be time on the ground",
    "check its height in 'skysounder log'",
)


@dataclass(frozen=True)
class HoverMotion:
    """Motion about the centre of each hover, pooled.

    Attributes
    ----------
    variance_m2 : tuple of float
        Along the link (x), sideways (y) and upwards (z).
    variance_deg2 : tuple of float
        Roll about x, pitch about y, and yaw, with 0 for what was not logged.
    correlation_time_s : float or None
        The lag at which the displacement's autocorrelation falls to 1/e, or ``None`` if nothing moved.
    duration_s : float
        Of the hovers together.
    hovers : int
        How many were pooled.
    rtk : bool
        Whether every one of them was RTK.
    notes : tuple of str
        The texts of the cautions.
    cautions : tuple of Caution
        What to doubt.
    """

    variance_m2: tuple[float, float, float]
    variance_deg2: tuple[float, float, float]
    correlation_time_s: float | None
    duration_s: float
    hovers: int
    rtk: bool
    notes: tuple[str, ...]
    cautions: tuple[Caution, ...] = ()

    @property
    def lower_bound(self) -> bool:
        """Without RTK an autopilot cannot see its own drift, so the drone moved more than it logged."""
        return not self.rtk

    def for_model(self, name: str = "log", *, simulated: bool = False) -> HoverStatistics:
        """The same motion as the loss and outage models take it.

        Parameters
        ----------
        name : str
            What results will call it.
        simulated : bool
            Whether the log was, so that results say so.

        Returns
        -------
        HoverStatistics
            The deviations in position, pitch and yaw. Roll is about the link, and costs nothing.

        Raises
        ------
        InputError
            If the motion is far too wide for a hover.
        """
        return HoverStatistics(
            *(variance**0.5 for variance in (*self.variance_m2, *self.variance_deg2[1:])),
            correlation_time_s=self.correlation_time_s,
            lower_bound=self.lower_bound,
            simulated=simulated,
            name=name,
        )

    def _doubted(self, *cautions: Caution) -> "HoverMotion":
        found = (*cautions, *self.cautions)
        return replace(self, notes=tuple(caution.text for caution in found), cautions=found)


def _link_axes(bearing_deg: float, elevation_deg: float) -> np.ndarray:
    """Rows x, y, z in east, north and up, for a drone that sees the other end in that direction."""
    bearing, elevation = np.radians([bearing_deg, elevation_deg])
    ahead = np.append(np.cos(elevation) * np.array([np.sin(bearing), np.cos(bearing)]), np.sin(elevation))
    right = np.array([np.cos(bearing), -np.sin(bearing), 0.0])
    return np.array([-ahead, right, np.cross(right, ahead)])


def link_displacement_m(track: Track, toward: Position, centre: Position | None = None) -> np.ndarray:
    """Each row's displacement in the axes of a link. The heights must be on one datum.

    Parameters
    ----------
    track : Track
        The drone's rows, usually those of one hover.
    toward : Position
        The other end.
    centre : Position, optional
        What the displacement counts from. By default the track's mean.

    Returns
    -------
    ndarray
        Metres, of shape (n, 3). x points away from the other end, y to the right of a drone that faces it,
        and z is square to both, upwards.
    """
    centre = centre or track.mean_position()
    sight = link_geometry(centre, toward)
    return track.enu_m(centre) @ _link_axes(sight.bearing_deg, sight.elevation_deg).T


def surely_airborne(hovers: list[Hover]) -> list[Hover]:
    """The hovers that cannot be time on the ground, or all of them if there is none."""
    return [hover for hover in hovers if not hover.maybe_grounded] or hovers


def _turning(yaws_deg: Sequence[float]) -> list[bool]:
    """Which yaw deviations stand so far above the rest that they are a slow turn."""
    limit_deg = max(_TURN_DEG, _TURN_RATIO * median_low(yaws_deg or [0.0]))
    return [yaw_deg > limit_deg for yaw_deg in yaws_deg]


def _named(track: Track, hover: Hover, found: list[Hover]) -> str:
    """By its numbers in the list of ``skysounder log``, or else by its times."""
    numbers = [number for number, piece in enumerate(found, 1) if holds(hover, piece)]
    if hover in found:
        return f"hover {numbers[0]}"
    first_s, last_s = ((ns - track.start_utc_ns) / NS_PER_S for ns in (hover.start_utc_ns, hover.stop_utc_ns))
    name = f"the hover from {first_s:.0f} to {last_s:.0f} s"
    if len(numbers) > 1:
        return f"{name} (listed as {numbers[0]} to {numbers[-1]})"
    return f"{name} (listed in part as {numbers[0]})" if numbers else name


def wander_cautions(track: Track, hovers: list[Hover], found: list[Hover]) -> list[Caution]:
    """Which of ``hovers`` are wider than those ``found``, so that the figures are not of the listed ones."""
    names = [_named(track, hover, found) for hover in hovers if hover not in found]
    if not names:
        return []
    text = f"{names[0]} wanders beyond {HoverRule.radius_m:g} m and counts whole"
    if len(names) > 1:
        text += f", the first of {len(names)} that do"
    return [Caution("hover_wanders", text, "if you flew to several places there, name the hovers as LOG:1,2")]


def steady_statistics(
    track: Track,
    found: list[Hover],
    whole: list[Hover],
    *,
    toward: Position | None = None,
    bearing_deg: float | None = None,
) -> HoverMotion:
    """Pool the ``whole`` hovers in the air, less those with a slow turn, which would outweigh all the jitter.

    ``found`` holds them as they are listed.
    """
    airborne = surely_airborne(whole)
    kept, cautions = [], []
    for hover, turns in zip(airborne, _turning([h.sigma_heading_deg or 0.0 for h in airborne]), strict=True):
        if turns:
            text = (
                f"{_named(track, hover, found)} is left out, since it turns far more than the others "
                f"({hover.sigma_heading_deg:.1f} deg rms)"
            )
            cautions.append(Caution("hover_turns", text, "to use it in a model, name the hovers as LOG:1,2"))
        else:
            kept.append(hover)
    motion = hover_statistics(track, kept, toward=toward, bearing_deg=bearing_deg)
    return motion._doubted(*cautions, *wander_cautions(track, kept, found))


def hover_statistics(
    track: Track,
    hovers: Sequence[Hover] | None = None,
    *,
    toward: Position | None = None,
    bearing_deg: float | None = None,
) -> HoverMotion:
    """How a drone moves while it hovers, pooled over its hovers and in the axes of its link.

    The link runs to ``toward``, else level along ``bearing_deg``, else along the drone's nose. Without a
    heading either, it is taken to run north.

    Parameters
    ----------
    track : Track
        The flight.
    hovers : sequence of Hover, optional
        Which of its hovers to pool. By default those that are in the air and hold no slow turn, and one that
        wanders beyond the default rule's radius counts whole.
    toward : Position, optional
        The other end, with its height on the track's datum.
    bearing_deg : float, optional
        The direction of the other end, clockwise from north.

    Returns
    -------
    HoverMotion
        Each hover counts about its own centre, without its run-in and run-out.

    Raises
    ------
    InputError
        If there is no hover.
    """
    if (mended := without_spikes(track)) is not track:
        return hover_statistics(mended, hovers, toward=toward, bearing_deg=bearing_deg)._doubted(
            mended.cautions[-1]
        )
    if hovers is None:
        found = find_hovers(track)
        return steady_statistics(
            track, found, whole_hovers(track, found), toward=toward, bearing_deg=bearing_deg
        )
    if not hovers:
        raise InputError(
            f"{track.source}: has no hover; give a log in which the drone holds its place and heading "
            "(see 'skysounder log')"
        )
    motions, times_s = [], []
    for hover in hovers:
        rows = settled(track.between(hover.start_utc_ns, hover.stop_utc_ns))
        motions.append(_motion(rows, toward, bearing_deg))
        times_s.append(rows.time_s)
    correlation_time_s = correlation_time_of(times_s, [motion[:, :3] for motion in motions])
    duration_s = sum(hover.duration_s for hover in hovers)
    rtk = all(hover.rtk for hover in hovers)
    yaws_deg = [motion[:, 5].std() for motion in motions]
    turn = Caution(
        "turn_as_jitter",
        f"a turn of {max(yaws_deg):.1f} deg rms is counted as jitter, which widens the yaw",
        "use hovers that hold their heading",
    )
    doubts = {
        _NO_RTK: not rtk,
        _NO_DIRECTION: track.heading_deg is None and toward is None and bearing_deg is None,
        _NO_ATTITUDE: any(angle is None for angle in (track.heading_deg, track.pitch_deg, track.roll_deg)),
        _SHORT: duration_s / len(hovers) < _ENOUGH_CORRELATION_TIMES * (correlation_time_s or 0.0),
        turn: max(yaws_deg) > MAX_JITTER_DEG or any(_turning(yaws_deg)),
        _GROUNDED: any(hover.maybe_grounded for hover in hovers),
    }
    motion = HoverMotion(*_variances(motions), correlation_time_s, duration_s, len(hovers), rtk, ())
    return motion._doubted(*(caution for caution, applies in doubts.items() if applies))


def hover_paths(
    track: Track, hovers: Sequence[Hover] | None, bearing_deg: float | None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The times, and x, y, z, roll, pitch and yaw, of each hover that `hover_statistics` would pool."""
    track = without_spikes(track)
    if hovers is None:
        airborne = surely_airborne(whole_hovers(track, find_hovers(track)))
        turning = _turning([hover.sigma_heading_deg or 0.0 for hover in airborne])
        hovers = [hover for hover, turns in zip(airborne, turning, strict=True) if not turns]
    parts = [settled(track.between(hover.start_utc_ns, hover.stop_utc_ns)) for hover in hovers]
    return [(rows.time_s, _motion(rows, None, bearing_deg)) for rows in parts]


def displacement_statistics(displacement_m: np.ndarray) -> HoverMotion:
    """The motion in bare x, y and z of shape (n, 3), which have no attitude and are taken at their word."""
    motion = np.pad(displacement_m - displacement_m.mean(axis=0), ((0, 0), (0, 3)))
    text = "the positions come without an attitude, which is taken to be steady"
    doubt = replace(_NO_ATTITUDE, text=text)
    return HoverMotion(*_variances([motion]), None, 0.0, 1, True, ())._doubted(doubt)


def _variances(motions: list[np.ndarray]) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    x, y, z, roll, pitch, yaw = map(float, np.mean(np.concatenate(motions) ** 2, axis=0))
    return (x, y, z), (roll, pitch, yaw)


def _motion(rows: Track, toward: Position | None, bearing_deg: float | None) -> np.ndarray:
    """x, y, z, roll, pitch and yaw about their means; shape (n, 6)."""
    centre = rows.mean_position()
    elevation_deg = 0.0
    if toward is not None:
        sight = link_geometry(centre, toward)
        bearing_deg, elevation_deg = float(sight.bearing_deg), float(sight.elevation_deg)
    elif bearing_deg is None:
        bearing_deg = centre.heading_deg or 0.0
    roll, pitch, yaw = (
        _swing_deg(angle, len(rows)) for angle in (rows.roll_deg, rows.pitch_deg, rows.heading_deg)
    )
    # A drone that stands side-on to its link tips the beam by rolling.
    turn = np.radians(0.0 if centre.heading_deg is None else centre.heading_deg - bearing_deg)
    tilt = roll * np.cos(turn) - pitch * np.sin(turn), roll * np.sin(turn) + pitch * np.cos(turn)
    return np.column_stack([rows.enu_m(centre) @ _link_axes(bearing_deg, elevation_deg).T, *tilt, yaw])


def _swing_deg(angle_deg: np.ndarray | None, rows: int) -> np.ndarray:
    if angle_deg is None or not np.isfinite(angle_deg).any():
        return np.zeros(rows)
    swing = wrap_deg(angle_deg - angle_deg[np.isfinite(angle_deg)][0])
    return np.nan_to_num(swing - np.nanmean(swing))
