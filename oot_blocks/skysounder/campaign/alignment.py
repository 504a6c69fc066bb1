"""Put a recording on its log's clock, and keep the evidence for the overlay."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np

from skysounder.campaign.clock_search import (
    MAX_OFFSET_S,
    MIN_MANOEUVRES,
    SEARCH_S,
    ClockEstimate,
    estimate_clock,
)
from skysounder.campaign.description import Flight
from skysounder.campaign.level_regression import STEP_S
from skysounder.campaign.link_ends import Ends, enu_m
from skysounder.campaign.records import Clock, FlightTrace, HoverResult
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.figures.thinning import extreme_rows, step_for
from skysounder.flight import LinkGeometry
from skysounder.flight.track import refuse_miss
from skysounder.models.elevation import MAX_FIT_ELEVATION_DEG
from skysounder.spelling import named_option
from skysounder.utc import NS_PER_S

MAX_FLIGHT_S = 86_400.0
SUSPECT_S = 1.0
_WELL_LOGGED = 0.8
_WELL_EXPLAINED = 0.85
_NOT_OF_THE_LOG = {"bursty", "no_tone", "dc_only", "clipped"}
_LEAST_SLIP_S = 0.5
_TRACE_POINTS = 2400
_STEP_NS = round(STEP_S * NS_PER_S)


class Recorded(Protocol):
    """A recording, or a table of levels."""

    @property
    def path(self) -> Path: ...

    @property
    def duration_s(self) -> float: ...


class Aligned(Protocol):
    """The result of a flight's hovers, or of its route."""

    clock: Clock | None
    trace: FlightTrace | None


def align(
    flight: Flight,
    result: Aligned,
    recording: Recorded,
    start_utc_ns: int,
    ends: Ends,
    levels_db: Callable[[float, float, int], np.ndarray],
    second_opinion: Callable[[ClockEstimate, np.ndarray, LinkGeometry, float], ClockEstimate] | None = None,
) -> Clock:
    """Estimate the clock offset, or check the one given. ``start_utc_ns`` is on the recording's clock.

    ``result`` gets the evidence, even where an offset that was to be found is refused as too weak.
    ``levels_db`` gives (channels, steps) from a start, a step and a count. ``second_opinion`` gets the
    estimate, the numbers of those steps, and the geometry and the lead that `estimate_clock` got.
    """
    track = ends.receiver
    # From here on, times count from the recording's first sample, moved by the offset in the campaign file.
    zero_ns = start_utc_ns + round(flight.clock_offset_s * NS_PER_S)
    log_s = ((track.start_utc_ns - zero_ns) / NS_PER_S, (track.stop_utc_ns - zero_ns) / NS_PER_S)
    miss_s = max(log_s[0] - recording.duration_s, -log_s[1])
    if miss_s > (MAX_OFFSET_S if flight.estimate_clock else 0):
        key = "clock_guess_s:" if flight.estimate_clock else "clock_offset_s:"
        stop_utc_ns = start_utc_ns + round(recording.duration_s * NS_PER_S)
        refuse_miss(track, start_utc_ns, stop_utc_ns, "the recording", key)
        raise InputError(
            f"{track.source}: overlaps the recording, but not after an offset of {flight.clock_offset_s:g} "
            "s; check its size and its sign"
        )
    recorded = _steps(max(0, log_s[0] - SEARCH_S), min(recording.duration_s, log_s[1] + SEARCH_S), recording)
    logged = _steps(max(log_s[0], -SEARCH_S), min(log_s[1], recording.duration_s + SEARCH_S), recording)
    level_db = levels_db(recorded[0] * STEP_S, STEP_S, len(recorded))
    times_ns = zero_ns + logged * _STEP_NS + _STEP_NS // 2
    geometry = ends.geometry(times_ns)
    lead_s = (recorded[0] - logged[0]) * STEP_S - flight.clock_offset_s
    found = estimate_clock(level_db, geometry, float(lead_s), guess_s=flight.clock_offset_s)

    if second_opinion:
        found = second_opinion(found, recorded, geometry, float(lead_s))
    best_s, shift_s = found.offset_s, found.offset_s - flight.clock_offset_s
    # A quick move may lie anywhere between two rows of the log, and anywhere in a step of the levels.
    uncertainty_s = max(found.uncertainty_s, (ends.step_s + STEP_S) / 2)
    is_off = abs(shift_s) > SUSPECT_S + uncertainty_s
    suspect = is_off and found.convincing and not flight.estimate_clock
    if suspect:
        warn(
            Caution(
                "clock_suspect",
                f"{recording.path}: clock_offset_s is {flight.clock_offset_s:g}, but the {found.witness} "
                f"changes fit the log at {best_s:+.1f} s",
                "set that, or auto",
            )
        )
    if found.convincing:
        _doubt_timing(track.source, found, ends.step_s, flight.estimate_clock)
    logged_s = min(log_s[1] - shift_s, recording.duration_s) - max(log_s[0] - shift_s, 0)
    if flight.estimate_clock and not found.doubt and logged_s < _WELL_LOGGED * recording.duration_s:
        warn(
            Caution(
                "log_short",
                f"{track.source}: covers only {logged_s:.0f} s of the recording's "
                f"{recording.duration_s:.0f} s",
                "check the clock overlay in the report",
            )
        )
    shown = np.abs(found.offsets_s - flight.clock_offset_s) <= max(MAX_OFFSET_S, abs(shift_s) + 10)
    clock = Clock(
        offset_s=best_s if flight.estimate_clock else flight.clock_offset_s,
        estimated=flight.estimate_clock,
        best_offset_s=best_s,
        uncertainty_s=uncertainty_s,
        explained=found.explained,
        manoeuvres=found.manoeuvres,
        doubt=found.doubt,
        suspect=suspect,
        witness=found.witness,
        offsets_s=found.offsets_s[shown].tolist(),
        misfit=found.misfit[shown].tolist(),
    )

    at = logged - (clock.offset_s - flight.clock_offset_s) / STEP_S
    levels = np.array([np.interp(at, recorded, level, left=np.nan, right=np.nan) for level in level_db])
    step = step_for(len(logged), _TRACE_POINTS // 2)
    rows = extreme_rows(np.arange(len(logged)) // step, levels)
    heading_deg = np.nan if geometry.relative_heading_deg is None else geometry.relative_heading_deg
    heading_deg = np.where(np.abs(geometry.elevation_deg) > MAX_FIT_ELEVATION_DEG, np.nan, heading_deg)
    east_m, north_m, up_m = enu_m(geometry)[:, rows].tolist()
    result.clock = clock
    result.trace = FlightTrace(
        start_utc_ns=int(times_ns[0]),
        time_s=((logged[rows] - logged[0]) * STEP_S).tolist(),
        east_m=east_m,
        north_m=north_m,
        up_m=up_m,
        elevation_deg=geometry.elevation_deg[rows].tolist(),
        relative_heading_deg=heading_deg[rows].tolist(),
        level_dbfs=levels[:, rows].tolist(),
        step=step,
    )
    if clock.estimated and clock.doubt:
        raise InputError(
            f"{recording.path}: the evidence for the clock offset is too weak: {clock.doubt}; "
            f"give {named_option('--clock-offset-s')} as a number"
        )
    return clock


def _doubt_log(source: str, sign: str) -> None:
    text = f"{source}: may be the log of another flight of the same plan, since {sign}"
    warn(Caution("log_mismatch", text, "check the files' dates, and the clock overlay in the report"))


def _doubt_timing(source: str, found: ClockEstimate, log_step_s: float, estimated: bool) -> None:
    """A mission that is flown twice fits either log roughly, but the timing of only one."""
    slips_s = [abs(slip_s) for slip_s in found.slips_s if abs(slip_s) >= max(_LEAST_SLIP_S, log_step_s)]
    # An offset that the user knew is evidence for the log, so it takes more to doubt that one.
    if (sum(slips_s) >= 2 * _LEAST_SLIP_S) if estimated else (len(slips_s) >= MIN_MANOEUVRES):
        late = f"{len(slips_s)} of its {found.manoeuvres} manoeuvres are up to {max(slips_s):g} s out of step"
        _doubt_log(source, late)


def doubt_poor_fit(source: str, clock: Clock, hovers: list[HoverResult]) -> None:
    """Doubt a log that leaves much of the level unexplained, unless faults of the samples explain that."""
    flags = {flag for hover in hovers for channel in hover.summary.channels for flag in channel.flags}
    if clock.estimated and clock.explained < _WELL_EXPLAINED and not flags & _NOT_OF_THE_LOG:
        _doubt_log(source, f"it explains only {clock.explained:.0%} of the level changes")


def _steps(start_s: float, stop_s: float, recording: Recorded) -> np.ndarray:
    if stop_s - start_s > MAX_FLIGHT_S:
        raise InputError(
            f"{recording.path}: overlaps its log for over {MAX_FLIGHT_S / 3600:g} hours; cut the log to the "
            "flight"
        )
    first = math.floor(start_s / STEP_S)
    return np.arange(first, max(first + 2, math.ceil(stop_s / STEP_S)))
