"""One flight, whatever logged it: UTC, position, height with its datum, and attitude where it is known."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.flight.geometry import Position, compass_deg, mean_direction_deg, offset_enu_m
from skysounder.flight.gps_time import GPS_EPOCH_NS, leap_seconds
from skysounder.flight.ground import GROUND_M, parked_at_ends, still_parked
from skysounder.flight.spikes import bridge, find_spikes
from skysounder.units import wrap_deg
from skysounder.utc import NS_PER_S, format_utc

Datum = Literal["takeoff", "ellipsoid", "msl"]
DATUMS = {"takeoff": "above take-off", "ellipsoid": "above the ellipsoid", "msl": "above sea level"}

# From the start of GPS time to 2100. A time outside is an uptime or a broken field.
EARLIEST_UTC_NS = GPS_EPOCH_NS
LATEST_UTC_NS = 4_102_444_800 * NS_PER_S
MAX_HEIGHT_M = 100_000.0

_ANGLES = ("heading_deg", "pitch_deg", "roll_deg")
_STATES = ("rtk", "flying")
_COLUMNS = ("utc_ns", "latitude", "longitude", "height_m", *_ANGLES, *_STATES)
_MIN_GAP_S = 2.5
_GAP_STEPS = 3
_TAKEOFF_S = 1.0
_COARSE_DEG, _COARSE_M = 1e-5, 1.12
_MOSTLY = 0.9


class Fix(NamedTuple):
    """One row of a track, as a live feed gives it. ``None`` is unknown.

    Attributes
    ----------
    utc_ns : int
        UTC nanoseconds since 1970.
    latitude, longitude : float
        Degrees north and east on WGS 84.
    height_m : float
        Above ``datum``.
    datum : str
        ``takeoff``, ``ellipsoid`` or ``msl`` (sea level).
    heading_deg, pitch_deg, roll_deg : float or None
        Positive clockwise from north, nose up, and right side down.
    rtk : bool or None
        True for a fixed solution, not a float one.
    flying : bool or None
        The autopilot's own word.
    """

    utc_ns: int
    latitude: float
    longitude: float
    height_m: float
    datum: Datum
    heading_deg: float | None = None
    pitch_deg: float | None = None
    roll_deg: float | None = None
    rtk: bool | None = None
    flying: bool | None = None


def is_fix(utc_ns: Any, latitude: Any, longitude: Any, height_m: Any) -> Any:
    """Whether these can be a real fix. Loggers write 0 N, 0 E until they have one."""
    return (
        (utc_ns >= EARLIEST_UTC_NS)
        & (utc_ns < LATEST_UTC_NS)
        & (abs(latitude) <= 90)
        & (abs(longitude) <= 360)
        & (abs(latitude) + abs(longitude) > 1e-6)
        & (abs(height_m) < MAX_HEIGHT_M)
    )


def interpolate(at_s: np.ndarray, time_s: np.ndarray, values: np.ndarray, *, angle: bool = False) -> Any:
    """``values`` at other times, NaN outside ``time_s`` and in its gaps. An angle takes the short way."""
    known = np.isfinite(values)
    time_s, values = time_s[known], values[known]
    if not time_s.size:
        return np.full(np.shape(at_s), np.nan)
    if angle:
        values = np.unwrap(values, period=360.0)
    before = np.clip(np.searchsorted(time_s, at_s, side="right") - 1, 0, None)
    in_gap = np.append(_gap_follows(time_s), False)[before] & (at_s > time_s[before])
    result = np.where(in_gap, np.nan, np.interp(at_s, time_s, values, left=np.nan, right=np.nan))
    return wrap_deg(result) if angle else result


def is_rounded(values: np.ndarray, step: float) -> bool:
    """Whether all of ``values`` are multiples of ``step``."""
    return bool(np.abs(values / step - np.round(values / step)).max(initial=0) < 1e-4)


def _off_ground(height_m: np.ndarray, datum: Datum) -> np.ndarray:
    return (np.abs(height_m) > GROUND_M) | (datum != "takeoff")


def _gap_follows(time_s: np.ndarray) -> np.ndarray:
    steps = np.diff(time_s)
    return steps > max(_MIN_GAP_S, _GAP_STEPS * np.median(steps) if steps.size else 0.0)


@dataclass(frozen=True, eq=False)
class Track:
    """One flight, as arrays of one length in order of time.

    `read_log` gives one, and `Track.from_columns` builds one from raw values. ``len()`` counts the rows. A
    column that the log lacks is ``None``.

    Attributes
    ----------
    utc_ns : ndarray
        int64 UTC nanoseconds since 1970.
    latitude, longitude : ndarray
        Degrees north and east on WGS 84.
    height_m : ndarray
        Above ``datum``.
    datum : str
        ``takeoff``, ``ellipsoid`` or ``msl`` (sea level).
    heading_deg, pitch_deg, roll_deg : ndarray or None
        Positive clockwise from north, nose up, and right side down. An angle is NaN in rows that lack it.
    rtk : ndarray of bool, or None
        Marks fixed solutions.
    flying : ndarray of bool, or None
        The autopilot's own word. Where it says only that it is armed, the drone is on the ground until it
        climbs, and from when it has come down.
    kind, source : str
        The log's format, such as ``ulog``, and its file.
    simulated : bool
        Whether the flight was.
    skipped : int
        Rows that held no usable fix.
    repeated : int
        Rows left out for having an earlier row's time.
    spikes : int
        Rows whose position was a GPS spike, and is interpolated from the rows beside it.
    notes : tuple of str
        The texts of the cautions.
    cautions : tuple of Caution
        What the reader assumed.
    """

    utc_ns: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    height_m: np.ndarray
    _: KW_ONLY
    datum: Datum = "takeoff"
    heading_deg: np.ndarray | None = None
    pitch_deg: np.ndarray | None = None
    roll_deg: np.ndarray | None = None
    rtk: np.ndarray | None = None
    flying: np.ndarray | None = None
    kind: str = "plain"
    source: str = "the track"
    simulated: bool = False
    skipped: int = 0
    repeated: int = 0
    spikes: int = 0
    notes: tuple[str, ...] = ()
    cautions: tuple[Caution, ...] = ()

    def __post_init__(self) -> None:
        texts = (caution.text for caution in self.cautions if caution.text not in self.notes)
        object.__setattr__(self, "notes", (*self.notes, *texts))

    @classmethod
    def from_columns(
        cls, utc_ns: ArrayLike, latitude: ArrayLike, longitude: ArrayLike, height_m: ArrayLike, **fields: Any
    ) -> "Track":
        """Sort by time, keep the first of rows that share a time, and skip rows without a fix.

        Parameters
        ----------
        utc_ns : array_like
            UTC nanoseconds since 1970, of shape (n,). A time before GPS began in 1980, or from 2100, is no
            fix.
        latitude, longitude : array_like
            In degrees. NaN is no fix, and nor is 0 N, 0 E.
        height_m : array_like
            Above the datum, which is by default take-off.
        **fields
            Other attributes of `Track`. An angle or a state may be NaN where it is unknown.

        Returns
        -------
        Track
            With headings from 0 up to 360, and the other angles from -180 to 180.

        Raises
        ------
        InputError
            If no row holds a fix.
        """
        place = [np.asarray(values, dtype=np.float64) for values in (latitude, longitude, height_m)]
        for name in (*_ANGLES, *_STATES):
            values = np.asarray(fields.pop(name, None), dtype=np.float64)
            known = np.abs(values) <= 720
            if known.any() and name == "flying":
                fields[name] = np.where(known, values > 0, np.nan)
            elif known.any() and name == "rtk":
                fields[name] = known & (values > 0)
            elif known.any():
                fields[name] = wrap_deg(np.where(known, values, np.nan))
        if "heading_deg" in fields:
            fields["heading_deg"] = compass_deg(fields["heading_deg"])
        raw = cls(np.asarray(utc_ns, dtype=np.int64), *place, **fields)
        usable = np.flatnonzero(is_fix(raw.utc_ns, raw.latitude, raw.longitude, raw.height_m))
        if not usable.size:
            raise InputError(
                f"{raw.source}: no row has a time, a position and a height; "
                "give a log from after the receiver had a fix"
            )
        track = raw._rows(usable[np.unique(raw.utc_ns[usable], return_index=True)[1]])
        longitude = np.where(np.abs(track.longitude) > 180, wrap_deg(track.longitude), track.longitude)
        cautions, repeated = raw.cautions, usable.size - len(track)
        if len(track) < _MOSTLY * usable.size:
            text = f"{repeated} rows repeat an earlier row's time, and are left out"
            cautions += (Caution("repeated_times", text, "export the log with finer times"),)
        skipped = raw.skipped + len(raw) - usable.size
        track = replace(track, longitude=longitude, skipped=skipped, repeated=repeated, cautions=cautions)
        return track if track.flying is None else replace(track, flying=track._filled_in(track.flying))

    def _filled_in(self, flying: np.ndarray) -> np.ndarray:
        """``flying``, with what the positions show in place of NaN."""
        unknown = np.isnan(flying)
        if not unknown.any():
            return flying > 0
        track = self._bridged
        parked = still_parked(self.time_s, track.enu_m(), flying) | parked_by_drift(track)
        return np.where(unknown, _off_ground(track.height_m, self.datum) & ~parked, flying > 0)

    @classmethod
    def from_fixes(cls, fixes: Iterable[Fix], **fields: Any) -> "Track":
        """The track of a feed. Fixes on another datum than the last one's are left out.

        Parameters
        ----------
        fixes : iterable of Fix
            They are sorted and sifted as in `from_columns`.
        **fields
            Attributes of `Track` that a fix does not hold, such as ``kind`` and ``source``.

        Returns
        -------
        Track
            On the last fix's datum.

        Raises
        ------
        InputError
            If there is no usable fix.
        """
        rows = list(fixes)
        datum = rows[-1].datum if rows else "takeoff"
        columns = {name: [getattr(fix, name) for fix in rows if fix.datum == datum] for name in _COLUMNS}
        return cls.from_columns(**columns, datum=datum, **fields)

    def fixes(self) -> Iterator[Fix]:
        """The rows one by one, for replay."""
        columns = {name: values.tolist() for name, values in self._columns().items()}
        for row in zip(*columns.values(), strict=True):
            known: dict[str, Any] = {k: v for k, v in zip(columns, row, strict=True) if v == v}
            yield Fix(**known, datum=self.datum)

    def __len__(self) -> int:
        return len(self.utc_ns)

    @property
    def start_utc_ns(self) -> int:
        return int(self.utc_ns[0])

    @property
    def stop_utc_ns(self) -> int:
        return int(self.utc_ns[-1])

    @property
    def duration_s(self) -> float:
        return (self.stop_utc_ns - self.start_utc_ns) / NS_PER_S

    @cached_property
    def time_s(self) -> np.ndarray:
        """Seconds from the first row."""
        return (self.utc_ns - self.utc_ns[0]) / NS_PER_S

    @cached_property
    def gap_follows(self) -> np.ndarray:
        """For each row but the last, whether the log falls silent after it."""
        return _gap_follows(self.time_s)

    def between(self, start_utc_ns: int, stop_utc_ns: int) -> "Track":
        """The rows from one time to another, both included.

        Parameters
        ----------
        start_utc_ns, stop_utc_ns : int
            UTC nanoseconds since 1970.

        Returns
        -------
        Track
            It may have no rows.
        """
        first = np.searchsorted(self.utc_ns, start_utc_ns)
        return self._rows(slice(first, np.searchsorted(self.utc_ns, stop_utc_ns, side="right")))

    def at(self, utc_ns: ArrayLike) -> Position:
        """Position and heading at any times. They are NaN outside the log and in its gaps.

        A gap is a step of more than 2.5 s and more than three times the median step. GPS spikes are bridged.

        Parameters
        ----------
        utc_ns : array_like
            UTC nanoseconds since 1970.

        Returns
        -------
        Position
            Interpolated linearly, with fields in the shape of ``utc_ns``. Its heading is ``None`` if the log
            has none.
        """
        at_s = (np.asarray(utc_ns, dtype=np.int64) - self.start_utc_ns) / NS_PER_S
        heading, track = self.heading_deg, self._bridged
        return Position(
            interpolate(at_s, self.time_s, track.latitude),
            interpolate(at_s, self.time_s, track.longitude, angle=True),
            interpolate(at_s, self.time_s, track.height_m),
            None if heading is None else compass_deg(interpolate(at_s, self.time_s, heading, angle=True)),
        )

    def mean_position(self) -> Position:
        """The mean place and heading."""
        longitude = wrap_deg(self.longitude[0] + wrap_deg(self.longitude - self.longitude[0]).mean())
        heading = None if self.heading_deg is None else mean_direction_deg(self.heading_deg)
        return Position(float(self.latitude.mean()), float(longitude), float(self.height_m.mean()), heading)

    def enu_m(self, origin: Position | None = None) -> np.ndarray:
        """East, north and up of each row.

        Parameters
        ----------
        origin : Position, optional
            With its height on the track's datum. By default the first row.

        Returns
        -------
        ndarray
            Metres, of shape (n, 3). Up is the difference of the heights, without the Earth's curvature.
        """
        origin = origin or Position(self.latitude[0], self.longitude[0], self.height_m[0])
        return offset_enu_m(Position(self.latitude, self.longitude, self.height_m), origin)

    def above_takeoff(self, takeoff_height_m: float = 0.0) -> "Track":
        """Heights above the take-off point, plus that point's height on a datum of the caller's choice.

        A log of absolute heights is taken to start on the ground, and a caution in the result says so.

        Parameters
        ----------
        takeoff_height_m : float
            The take-off point's height on that datum.

        Returns
        -------
        Track
            A copy whose ``datum`` is ``takeoff``, with ``flying`` filled in.
        """
        track = self._bridged
        ground_m, cautions = 0.0, track.cautions
        if self.datum != "takeoff":
            ground_m = float(np.median(track.height_m[self.time_s <= _TAKEOFF_S]))
            doubt = "" if self.rtk is not None and self.rtk[0] else "; without RTK that may be metres off"
            text = f"take-off is taken to be the first fix, {ground_m:.2f} m {DATUMS[self.datum]}{doubt}"
            cautions += (Caution("takeoff_assumed", text, "check that the log begins on the ground"),)
        height_m = track.height_m - ground_m
        # Once the heights are shifted, they no longer show where the ground is.
        flying = replace(self, height_m=height_m, datum="takeoff").airborne()
        return replace(
            track, height_m=height_m + takeoff_height_m, datum="takeoff", flying=flying, cautions=cautions
        )

    def airborne(self) -> np.ndarray:
        """For each row, the autopilot's word or else whether the height is over 0.3 m from take-off."""
        return _off_ground(self.height_m, self.datum) if self.flying is None else self.flying

    def with_attitude(self, other: "Track") -> "Track":
        """These positions with the heading, pitch and roll of another log of the same flight.

        Parameters
        ----------
        other : Track
            Usually the autopilot's log, where this one is an RTK receiver's.

        Returns
        -------
        Track
            A copy with those angles at its own times. They are NaN outside ``other`` and in its gaps. It is
            on the ground wherever ``other`` says so.

        Raises
        ------
        InputError
            If ``other`` has no heading, or the two do not overlap in time.
        """
        if other.heading_deg is None:
            raise InputError(f"{other.source}: has no heading; take the heading from the autopilot's log")
        check_overlap(self, other.start_utc_ns, other.stop_utc_ns, what=other.source)
        at_s = (self.utc_ns - other.start_utc_ns) / NS_PER_S
        angles = {
            name: interpolate(at_s, other.time_s, values, angle=True)
            for name, values in other._columns().items()
            if name in _ANGLES
        }
        angles["heading_deg"] = compass_deg(angles["heading_deg"])
        flying = self.flying
        if other.flying is not None:
            told = interpolate(at_s, other.time_s, other.flying.astype(np.float64))
            flying = self._filled_in(told) if flying is None else flying & (told != 0)
        return replace(self, **angles, flying=flying, simulated=self.simulated or other.simulated)

    @property
    def _bridged(self) -> "Track":
        return self if self._mended is None else self._mended

    @cached_property
    def _mended(self) -> "Track | None":
        """A copy in which GPS spikes are interpolated, or ``None`` if there is none."""
        if len(self) < 2 or self.spikes:
            return None
        place_m = self.enu_m()
        if not np.isfinite(place_m).all():
            return None
        # A position that was rounded flickers by its last digit.
        grain_m = [
            size_m * is_rounded(values, step)
            for values, step, size_m in (
                (self.longitude, _COARSE_DEG, _COARSE_M),
                (self.latitude, _COARSE_DEG, _COARSE_M),
                (self.height_m, 1.0, 1.0),
            )
        ]
        spikes = find_spikes(self.time_s, place_m, self.gap_follows, np.array(grain_m))
        if not spikes.any():
            return None

        bridged = partial(bridge, self.time_s, self.gap_follows, spikes)
        place = bridged(self.latitude), bridged(self.longitude, angle=True), bridged(self.height_m)
        rows = [
            (values[spikes] for values in both)
            for both in ((self.latitude, self.longitude, self.height_m), place)
        ]
        jump_m = np.linalg.norm(offset_enu_m(Position(*rows[0]), Position(*rows[1])), axis=1).max()
        text = (
            f"{spikes.sum()} of its positions are GPS spikes of up to {jump_m:.1f} m, and are left out "
            "and bridged from the rows beside them"
        )
        caution = Caution("gps_spikes", text, "if there are many, check the GPS antenna's view and shielding")
        return replace(
            self,
            latitude=place[0],
            longitude=place[1],
            height_m=place[2],
            spikes=int(spikes.sum()),
            cautions=(*self.cautions, caution),
        )

    def _columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _COLUMNS if getattr(self, name) is not None}

    def _rows(self, rows: Any) -> "Track":
        return replace(self, **{name: values[rows] for name, values in self._columns().items()})


def parked_by_drift(track: Track) -> np.ndarray:
    """The rows at a track's ends that are on the ground, though its barometer says otherwise."""
    if track.datum != "takeoff":
        return np.zeros(len(track), dtype=bool)
    tilts_deg = [tilt for tilt in (track.pitch_deg, track.roll_deg) if tilt is not None]
    return parked_at_ends(track.time_s, track.enu_m(), track.height_m, tilts_deg)


def without_spikes(track: Track) -> Track:
    """The track itself, or a copy with its GPS spikes bridged and a caution at the end that counts them."""
    return track._bridged


def check_overlap(track: Track, start_utc_ns: int, stop_utc_ns: int, what: str = "the recording") -> None:
    """Refuse a span of time that misses the track, saying by how much and what the likely cause is.

    Parameters
    ----------
    track : Track
        The flight.
    start_utc_ns, stop_utc_ns : int
        The span, in UTC nanoseconds since 1970. Any overlap is enough.
    what : str
        What the message calls the span.

    Raises
    ------
    InputError
        If they do not meet. Its remedy suggests an offset where GPS time or a time zone would explain it.
    """
    refuse_miss(track, start_utc_ns, stop_utc_ns, what, "clock_offset_s:")


def refuse_miss(
    track: Track, start_utc_ns: int, stop_utc_ns: int, what: str, setting: str, applied_s: float = 0
) -> None:
    """`check_overlap`, where the user shifts the clock by ``setting`` and has put ``applied_s`` there."""
    late_s = (start_utc_ns - track.stop_utc_ns) / NS_PER_S
    early_s = (track.start_utc_ns - stop_utc_ns) / NS_PER_S
    miss_s = max(late_s, early_s)
    if miss_s <= 0:
        return
    # Any shift between these two makes the spans meet.
    most_s = miss_s + track.duration_s + (stop_utc_ns - start_utc_ns) / NS_PER_S
    hours = round((miss_s + most_s) / 2 / 3600)
    leap_s = int(leap_seconds(track.start_utc_ns))
    sign = -1 if late_s > 0 else 1
    if miss_s < leap_s:
        remedy = f"GPS time is {leap_s} s ahead of UTC, so try {setting} {applied_s + sign * leap_s:g}"
    elif 1 <= hours <= 14 and miss_s < hours * 3600 < most_s:
        remedy = f"a clock on local time would be {hours} h off, so try {setting} "
        remedy += f"{applied_s + sign * hours * 3600:g}"
    else:
        remedy = f"check that both are of one flight, or set {setting.rstrip(':')}"
    relation = (
        f"starts {miss_s:.1f} s after it ends" if late_s > 0 else f"ends {miss_s:.1f} s before it starts"
    )
    span = f"{format_utc(track.start_utc_ns, 0)} to {format_utc(track.stop_utc_ns, 0)}"
    raise InputError(f"{track.source}: runs from {span}, and {what} {relation}", remedy=remedy)
