"""Turn one flight into points. This is the unit of parallel work and of the cache."""

from dataclasses import replace
from functools import partial

import numpy as np

from skysounder.campaign.alignment import Recorded, align
from skysounder.campaign.clock_search import ClockEstimate
from skysounder.campaign.description import Flight, as_key
from skysounder.campaign.level_regression import STEP_S
from skysounder.campaign.level_series import at_steps, interpolated_levels_db, running_median
from skysounder.campaign.link_ends import Ends
from skysounder.campaign.measure import (
    calibrated,
    fingerprints,
    guarded,
    open_flight,
    open_logs,
    open_sounding,
    polarisation_pair,
)
from skysounder.campaign.soundings import Sounding
from skysounder.cautions import Caution, warn
from skysounder.dsp import Settings
from skysounder.dsp.flags import FLAG_CAUTIONS
from skysounder.errors import InputError
from skysounder.flight import LinkGeometry
from skysounder.models.log_distance import MIN_RANGE_RATIO
from skysounder.recording import Recording
from skysounder.recording.bench_points import FREQUENCY_TOLERANCE
from skysounder.recording.opened import carriers_hz
from skysounder.spelling import as_option, spelled_by
from skysounder.survey.doppler_clock import second_witness
from skysounder.survey.fading_on_route import fading_stretches
from skysounder.survey.level_table import read_levels
from skysounder.survey.records import Columns, RouteResult
from skysounder.survey.route import Route
from skysounder.survey.snapshot_points import SnapshotValues
from skysounder.survey.tone_windows import ToneWindows
from skysounder.units import from_db
from skysounder.utc import NS_PER_S

MAX_POINTS = 200_000
_NOTABLE_UNLOGGED = 0.02
_TONE_MEDIAN_WINDOWS = 5


def measure_route(
    flight: Flight, *, average_s: float | None, has_file: bool
) -> tuple[RouteResult, dict[str, str]]:
    """As `measure_flight`. Remedies name keys if the flight ``has_file``, and else options."""
    measure = partial(_of_table, has_file=has_file) if flight.levels else _of_recording
    return guarded(partial(measure, average_s=average_s), flight, RouteResult(name=flight.name))


def _of_recording(
    flight: Flight, result: RouteResult, inputs: dict[str, str], *, average_s: float | None
) -> None:
    recording, start_utc_ns = open_flight(flight, result, inputs)
    settings = replace(calibrated(flight, recording, result)[0], k_method="moment")
    result.frequency_hz = _carrier_hz(flight, recording)
    sounding, ends = open_sounding(flight, recording, settings, inputs), _ends(flight, result)
    if recording.truncated:
        warn(FLAG_CAUTIONS["truncated"])
    if sounding:
        points, channels = _of_sequence(flight, sounding, start_utc_ns, ends, result, average_s)
    else:
        points, channels = _of_tone(flight, recording, settings, start_utc_ns, ends, result, average_s)
    xpd_db = _xpd_db(flight, channels) + settings.xpd_offset_db
    offsets_db = np.array(settings.dbm_offset_db or [None], dtype=np.float64)
    result.level_unit = "dBm" if np.isfinite(offsets_db).all() else "dBFS"
    if result.level_unit == "dBm":
        for channel, offset_db in zip(channels, offsets_db, strict=True):
            channel["level_db"] = channel["level_db"] + offset_db
    else:
        result.absolute, result.calibration = False, None
    _keep(result, points | {"xpd_db": xpd_db}, channels)


def _of_sequence(
    flight: Flight,
    sounding: Sounding,
    start_utc_ns: int,
    ends: Ends,
    result: RouteResult,
    average_s: float | None,
) -> tuple[Columns, list[Columns]]:
    recording, snapshots = sounding.recording, SnapshotValues.of(sounding)
    clock = align(flight, result, recording, start_utc_ns, ends, sounding.levels_db, _unless_circling)
    time_s = snapshots.values["time_s"] + clock.offset_s
    route = _route(
        recording, ends, start_utc_ns + np.rint(time_s * NS_PER_S).astype(np.int64), result, average_s
    )
    return route.averaged(None), snapshots.averaged(route.rows, route.bins)


def _of_tone(
    flight: Flight,
    recording: Recording,
    settings: Settings,
    start_utc_ns: int,
    ends: Ends,
    result: RouteResult,
    average_s: float | None,
) -> tuple[Columns, list[Columns]]:
    windows = ToneWindows.of(recording, settings)
    time_s, power = windows.values["time_s"], windows.values["power"]
    if any(segment.gap_samples for segment in recording.segments):
        warn(FLAG_CAUTIONS["gap"])

    def second_opinion(
        found: ClockEstimate, steps: np.ndarray, link: LinkGeometry, lead_s: float
    ) -> ClockEstimate:
        found = _unless_circling(found, steps, link, lead_s)
        tone_hz = windows.values["tone_hz"][np.nan_to_num(power).argmax(axis=0), np.arange(len(time_s))]
        heard = np.isfinite(tone_hz)
        if result.frequency_hz is None or not heard.any():
            return found
        tone_hz = running_median(tone_hz[heard], _TONE_MEDIAN_WINDOWS)
        tone_hz = at_steps(time_s[heard], tone_hz, steps[0] * STEP_S, STEP_S, len(steps))
        return second_witness(
            found, tone_hz, link.distance_m, result.frequency_hz, lead_s, flight.clock_offset_s
        )

    levels_db = partial(interpolated_levels_db, time_s, power)
    clock = align(flight, result, recording, start_utc_ns, ends, levels_db, second_opinion)
    utc_ns = start_utc_ns + np.rint((time_s + clock.offset_s) * NS_PER_S).astype(np.int64)
    route = _route(recording, ends, utc_ns, result, average_s)
    pair, doppler_hz = settings.pair_among(recording.channels), route.doppler_hz(result.frequency_hz)
    channels, rho = windows.averaged(route.rows, route.bins, pair, doppler_hz)
    result.fading = fading_stretches(recording, windows, route.rows, route.bins, channels)
    return route.averaged(windows.window_s) | {"rho": rho}, channels


def _of_table(
    flight: Flight, result: RouteResult, inputs: dict[str, str], *, average_s: float | None, has_file: bool
) -> None:
    inputs |= fingerprints(flight, [flight.recording])
    is_own_log = flight.receiver.log == flight.recording

    def spell(flag: str, value: str, *, of_log: bool) -> str:
        if has_file:
            return "level_" * (flag == "--column" and not of_log) + as_key(flag, value)
        return as_option("--log-column" if flag == "--column" and of_log and not is_own_log else flag, value)

    with spelled_by(partial(spell, of_log=False)):
        table = read_levels(flight)
    if flight.antennas and len(flight.antennas) != len(table.level_db):
        raise InputError(
            f"{table.path}: has {len(table.level_db)} column(s) of levels, but antennas lists "
            f"{len(flight.antennas)}; name one antenna for each"
        )
    result.simulated, result.frequency_hz = table.simulated, flight.frequency_hz
    result.level_unit, result.absolute = table.unit, table.unit == "dBm"
    if flight.power_dbm is not None and not result.absolute:
        text = f"{table.path}: its levels are not named as dBm, so the transmitter's power is not used"
        warn(Caution("option_ignored", text, "if they are true dBm, call their column rss_dbm"))
    result.receiver_setup = f"{flight.serial} {flight.gain_db}"
    offset_s = 0.0
    with spelled_by(partial(spell, of_log=True)):
        ends = _ends(flight, result)
        if is_own_log:  # the log's reader drops such rows, but their levels count
            result.cautions = [caution for caution in result.cautions if caution.code != "repeated_times"]
            result.assumptions = [caution.text for caution in result.cautions]
        else:
            levels_db = partial(interpolated_levels_db, table.time_s, from_db(table.level_db))
            offset_s = align(
                flight, result, table, int(table.utc_ns[0]), ends, levels_db, _unless_circling
            ).offset_s
    route = _route(table, ends, table.utc_ns + round(offset_s * NS_PER_S), result, average_s)
    channels = table.averaged(route.rows, route.bins)
    _keep(result, route.averaged(None) | {"xpd_db": _xpd_db(flight, channels)}, channels)


def _unless_circling(
    by_level: ClockEstimate, _steps: np.ndarray, link: LinkGeometry, _lead_s: float
) -> ClockEstimate:
    """At one range the level shows only the antenna's pattern, which is what the flight is to measure."""
    known_m = link.distance_m[np.isfinite(link.distance_m)]
    if not known_m.size or np.quantile(known_m, 0.9) > MIN_RANGE_RATIO * np.quantile(known_m, 0.1):
        return by_level
    doubt = "the range hardly changes, so a late clock looks like a turned antenna"
    return replace(by_level, convincing=False, doubt=doubt)


def _carrier_hz(flight: Flight, recording: Recording) -> float | None:
    tunings_hz = carriers_hz(recording, range(recording.samples))
    if tunings_hz and np.ptp(tunings_hz) > FREQUENCY_TOLERANCE * abs(tunings_hz[0]):
        raise InputError(
            f"{recording.path}: is retuned from {min(tunings_hz) / 1e6:g} to {max(tunings_hz) / 1e6:g} MHz; "
            "a route needs one carrier, so cut it at the retune"
        )
    return flight.frequency_hz or recording.frequency_hz or None


def _ends(flight: Flight, result: RouteResult) -> Ends:
    ends = open_logs(flight, result)
    if flight.exclude:
        text = f"{flight.recording}: exclude names hovers, and a survey uses the whole flight"
        warn(Caution("option_ignored", text, "to leave out a part, cut it from the log"))
    result.heading_logged = ends.receiver.heading_deg is not None
    if not result.heading_logged:
        text = f"{ends.receiver.source}: has no heading, so the drone is taken to face the way it flies"
        warn(Caution("course_for_heading", text, "if it did not, give its heading as well"))
    return ends


def _route(
    source: Recorded, ends: Ends, utc_ns: np.ndarray, result: RouteResult, average_s: float | None
) -> Route:
    if result.clock and result.clock.estimated and result.clock.witness == "level":
        text = (
            f"{source.path}: its clock offset rests on the level alone, and on a route shadowing or a "
            "lopsided antenna can move that by seconds"
        )
        warn(Caution("clock_by_level", text, "check the clock overlay in the report"))
    route = Route.of(ends, utc_ns, result.frequency_hz, average_s)
    if route is None:
        raise InputError(
            f"{source.path}: none of it has a position in {ends.receiver.source} and at the transmitter; "
            "check that all are of one flight, and the clock offset"
        )
    if len(route.bins) > MAX_POINTS:
        raise InputError(
            f"{source.path}: gives more than the limit of {MAX_POINTS} points; raise --average-s"
        )
    if (share := 1 - len(route.rows) / len(utc_ns)) > _NOTABLE_UNLOGGED:
        text = f"{source.path}: {share:.0%} of it lies outside the logs or in their gaps, and is left out"
        warn(Caution("not_logged", text, "check that the logs cover the route, and the clock offset"))
    ends.refuse_if_far(float(np.min(ends.geometry(route.utc_ns[route.bins.starts]).distance_m)))
    return route


def _xpd_db(flight: Flight, channels: list[Columns]) -> np.ndarray:
    if (pair := polarisation_pair(flight)) is None:
        return np.full(len(channels[0]["level_db"]), np.nan)
    co, cross = (channels[index] for index in pair)
    spoilt = np.any(
        [
            column[flag]
            for column in (co, cross)
            for flag in ("no_tone", "clipped", "tone_at_edge", "bursty")
            if flag in column
        ],
        axis=0,
    )
    return np.where(spoilt, np.nan, co["level_db"] - cross["level_db"])


def _keep(result: RouteResult, points: Columns, channels: list[Columns]) -> None:
    result.points = {name: column.tolist() for name, column in points.items()}
    result.channels = [{name: column.tolist() for name, column in channel.items()} for channel in channels]
