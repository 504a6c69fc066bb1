"""Measure every hover of one flight. This is the unit of parallel work and of the cache."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from skysounder.analysis import analyze
from skysounder.analysis.fading_share import FadingShare
from skysounder.analysis.judging import Origin, flat_band_hz, has_dc_in_band, judge
from skysounder.analysis.recordings import as_recorded
from skysounder.campaign.alignment import align, doubt_poor_fit
from skysounder.campaign.cache import fingerprint
from skysounder.campaign.combining import Combiner
from skysounder.campaign.dc_offset import without_dc
from skysounder.campaign.description import Flight, as_key
from skysounder.campaign.level_series import levels_db
from skysounder.campaign.link_ends import Ends, is_overhead
from skysounder.campaign.records import (
    FLAG_CAUTIONS,
    MAX_TILT_DEG,
    Clock,
    Distributions,
    FlightResult,
    HoverResult,
    MissedHover,
    Placement,
)
from skysounder.campaign.soundings import Sounding, is_sounding
from skysounder.cautions import Caution, collecting, held_back, lines, warn
from skysounder.dsp import ChannelSummary, Flag, Settings, Windows
from skysounder.dsp.kernels import kernel_cautions
from skysounder.errors import InputError, SkySounderError
from skysounder.recording import Recording, Setup, load_calibration, open_recording, stored_calibration
from skysounder.recording.stated_setup import complete_setup
from skysounder.spelling import spelled_by
from skysounder.threads import map_ahead, usable_cores
from skysounder.units import from_db, to_db
from skysounder.utc import NS_PER_S

# A hover's ends hold the last of the approach and the first of the departure.
GUARD_S = 0.5
MIN_COVERED_SHARE = 0.5  # of the shortest hover that the rule accepts
FULLY_COVERED_SHARE = 0.9
SCATTER_QUANTILES = (np.arange(25) + 0.5) / 25
_ENVELOPE_BINS = 40
# A window's scatter counts where it is this many times the noise.
_SCATTER_OVER_NOISE = 1.5
_HOVER_THREADS = 2
# Fast fading costs more than all the rest. It gets a battery's worth of each flight's hovering.
_FADING_S_PER_FLIGHT = 600.0

Measured = TypeVar("Measured", bound=FlightResult)


def measure_flight(flight: Flight) -> tuple[FlightResult, dict[str, str]]:
    """The result, and the fingerprint of each file read. Bad input becomes the result's ``failure``.

    Nothing is logged, as this may run on another machine.
    """
    return guarded(_measure, flight, FlightResult(name=flight.name))


def guarded(
    measure: Callable[[Flight, Measured, dict[str, str]], None], flight: Flight, result: Measured
) -> tuple[Measured, dict[str, str]]:
    """`measure_flight` with another ``measure``, which fills in the result and the fingerprints."""
    inputs: dict[str, str] = {}
    try:
        with collecting() as heard, held_back(), spelled_by(as_key):
            measure(flight, result, inputs)
    except SkySounderError as error:
        result.failure = str(error)
    except OSError as error:
        result.failure = (
            f"{error.filename or flight.recording}: {error.strerror or error}; "
            "check the path, which counts from the campaign file's folder"
        )
    if result.failure:
        result.hovers.clear()
    result.warnings, result.cautions = lines(heard), heard + result.cautions
    result.files = list(inputs)
    return result, inputs


def fingerprints(flight: Flight, files: Iterable[Path]) -> dict[str, str]:
    """Of ``files``, and of the flight's logs and calibration."""
    logs = [path for end in (flight.receiver, flight.transmitter) for path in (end.log, end.heading_log)]
    paths = (*files, *logs, flight.calibration, flight.waveform)
    return {str(path): fingerprint(path) for path in paths if isinstance(path, Path) and path.is_file()}


def open_flight(flight: Flight, result: FlightResult, inputs: dict[str, str]) -> tuple[Recording, int]:
    """The flight's recording, and the time of its first sample."""
    warn(*kernel_cautions())
    recording = open_recording(
        [flight.recording, *flight.joined],
        sample_rate_hz=flight.sample_rate_hz,
        datatype=flight.datatype,
        time_zone=flight.receiver.time_zone,
        tone_hz=flight.tone_hz,
    )
    inputs |= fingerprints(flight, recording.files)
    result.simulated, result.sample_rate_hz = recording.simulated, recording.sample_rate_hz
    if recording.channels != len(flight.antennas):
        raise InputError(
            f"{recording.path}: has {recording.channels} channel(s), but antennas lists "
            f"{len(flight.antennas)}; name one antenna for each channel"
        )
    start_utc_ns = recording.start_utc_ns if flight.start_utc_ns is None else flight.start_utc_ns
    if start_utc_ns is None:
        raise InputError(f"{recording.path}: does not say when it starts; add start_utc to its flight")
    return recording, start_utc_ns


def open_sounding(
    flight: Flight, recording: Recording, settings: Settings, inputs: dict[str, str]
) -> Sounding | None:
    """``None`` for a recording of a tone."""
    if not is_sounding(flight, recording):
        return None
    sounding = Sounding.of(flight, recording, settings)
    inputs |= fingerprints(flight, sounding.reference_files)
    return sounding


def open_logs(flight: Flight, result: FlightResult) -> Ends:
    """Read the flight's logs, and note in the result what was assumed of them."""
    ends = Ends(flight)
    result.simulated |= ends.simulated
    result.log_kind, result.cautions = ends.receiver.kind, ends.assumptions
    result.assumptions = [caution.text for caution in ends.assumptions]
    return ends


def _measure(flight: Flight, result: FlightResult, inputs: dict[str, str]) -> None:
    if flight.levels:
        raise InputError(f"{flight.recording}: a table of levels has no samples; use 'skysounder survey'")
    recording, start_utc_ns = open_flight(flight, result, inputs)
    settings, ceilings_db = calibrated(flight, recording, result)
    sounding = open_sounding(flight, recording, settings, inputs)
    ends = open_logs(flight, result)
    places = ends.hovers()
    if flight.exclude and max(flight.exclude) > len(places):
        raise InputError(
            f"{ends.receiver.source}: has {len(places)} hover(s), but exclude names number "
            f"{max(flight.exclude)}; take the numbers from the column hover of hovers.csv"
        )
    levels = sounding.levels_db if sounding else partial(levels_db, recording)
    clock = align(flight, result, recording, start_utc_ns, ends, levels)

    shares: dict[int, FadingShare] = {}

    def of_span(place: Placement, span: range, covered_s: float) -> HoverResult:
        if sounding:
            return sounding.hover(place, span, covered_s, has_xpd=polarisation_pair(flight) is not None)
        share = FadingShare(recording, span, settings.window, _FADING_S_PER_FLIGHT / len(places))
        shares[place.number] = share
        return _measure_hover(flight, recording, settings, place, span.start, span.stop, share)

    def measure(place: Placement) -> tuple[HoverResult | MissedHover, list[Caution]]:
        begin_s = (place.start_utc_ns - start_utc_ns) / NS_PER_S - clock.offset_s
        with collecting() as heard, held_back():
            return _join(flight, recording, sounding, clock, place, begin_s, of_span), heard

    for outcome, heard in map_ahead(measure, places, _HOVER_THREADS * (usable_cores() > 1)):
        warn(*heard)
        if isinstance(outcome, MissedHover):
            result.missed.append(replace(outcome, excluded=outcome.place.number in flight.exclude))
        else:
            hover = outcome if sounding else _judged(outcome, recording, settings, ceilings_db)
            own = [FLAG_CAUTIONS[flag] for flag in hover.flags if flag in FLAG_CAUTIONS]
            result.hovers.append(replace(hover, cautions=hover.cautions + own))
    if not sounding:
        # After the threads, which its many small steps would keep waiting.
        result.hovers = [_with_fading(hover, shares.pop(hover.place.number)) for hover in result.hovers]
        if has_dc_in_band(recording) or recording.narrowing:
            result.hovers = without_dc(result.hovers, recording.sample_rate_hz)
    doubt_poor_fit(ends.receiver.source, clock, result.hovers)
    if not result.hovers:
        raise InputError(
            f"{recording.path}: covers none of the hovers in {ends.receiver.source}; "
            "check that both are of one flight, and clock_offset_s"
            + "; if it holds bursts of a sequence, add waveform"
            * (not sounding and len(recording.segments) > 9)
        )


def polarisation_pair(flight: Flight) -> tuple[int, int] | None:
    """The first co-polar and the first cross-polar channel. Like polarisations have no such pair."""
    copolar = [(antenna == "H") == (flight.transmit_antenna == "H") for antenna in flight.antennas]
    return (copolar.index(True), copolar.index(False)) if len(set(copolar)) == 2 else None


def calibrated(
    flight: Flight, recording: Recording, result: FlightResult
) -> tuple[Settings, tuple[float | None, ...]]:
    """The estimators' settings, and each channel's K on the bench."""
    settings = replace(flight.settings, pair=polarisation_pair(flight) or (0, 1))
    setup = Setup.of(recording)
    setup = complete_setup(
        setup,
        recording.path,
        serial=flight.serial,
        gains_db=flight.gain_db,
        frequency_hz=None if setup.frequency_hz else flight.frequency_hz,
    )
    gains_db = [setup.gain_db(channel) for channel in range(recording.channels)]
    result.receiver_setup = f"{setup.serial} {gains_db}"
    calibration = None
    if flight.calibration != "none":
        calibration = (
            load_calibration(flight.calibration) if flight.calibration else stored_calibration(recording)
        )
    if calibration is not None:
        settings = calibration.apply(settings, setup)
        if settings.calibrated:
            result.calibration = (
                Path(calibration.name).name if flight.calibration else "stored in the recording"
            )
            result.absolute = not calibration.nominal
    if len(set(gains_db)) > 1 and not (result.absolute or settings.xpd_offset_db):
        warn(
            Caution(
                "unequal_gains",
                f"{recording.path}: its channels' gains differ, which skews XPD, diversity and relative loss",
                "give a calibration",
            )
        )
    return settings, calibration.k_ceiling_db(setup) if calibration else ()


def _judged(
    hover: HoverResult, recording: Recording, settings: Settings, ceilings_db: tuple[float | None, ...]
) -> HoverResult:
    origin = Origin.of(recording, range(hover.sample_start, hover.sample_start + hover.summary.samples))
    cautions = judge(hover.summary, settings.window, replace(origin, k_ceilings_db=ceilings_db))
    hover = _flagged_at_edge(hover, flat_band_hz(recording))
    return replace(hover, summary=as_recorded(hover.summary, recording), cautions=cautions)


def _flagged_at_edge(hover: HoverResult, flat_hz: float) -> HoverResult:
    """There the filter lowers the level, which would pass for loss."""
    channels = [
        replace(channel, flags=[*channel.flags, "tone_at_edge"])
        if abs(channel.tone_hz or 0) > flat_hz
        else channel
        for channel in hover.summary.channels
    ]
    if not any("tone_at_edge" in channel.flags for channel in channels):
        return hover
    return replace(
        hover, summary=replace(hover.summary, channels=channels), flags=[*hover.flags, "tone_at_edge"]
    )


def _with_fading(hover: HoverResult, share: FadingShare) -> HoverResult:
    fading = share.results(hover.summary.channels)
    cautions = [*hover.cautions, *(caution for found in fading for caution in found.cautions)]
    return replace(hover, fast_fading=fading, cautions=cautions)


def _join(
    flight: Flight,
    recording: Recording,
    sounding: Sounding | None,
    clock: Clock,
    place: Placement,
    begin_s: float,
    of_span: Callable[[Placement, range, float], HoverResult],
) -> HoverResult | MissedHover:
    """Measure a hover that begins ``begin_s`` after the first sample, if enough of it was recorded."""
    guard_s = GUARD_S + (clock.uncertainty_s if clock.estimated else 0.0)
    start, stop = recording.sample_at(begin_s + np.array([guard_s, place.duration_s - guard_s])).tolist()
    span = range(start, stop)
    covered_s = sounding.covered_s(span) if sounding else len(span) / recording.sample_rate_hz
    if not covered_s:
        return MissedHover(place, "the recording covers none of it: record the whole flight")
    if covered_s < MIN_COVERED_SHARE * (flight.hover_rule.min_duration_s - 2 * guard_s):
        return MissedHover(
            place, f"the recording covers only {covered_s:.1f} s of it: record the whole flight"
        )
    tunings = {s.frequency_hz for s in recording.segments if start - s.samples < s.sample_start < stop}
    if len(tunings) > 1:
        return MissedHover(place, "the radio was retuned during it: stay on one frequency")
    raised = {
        "partial": covered_s < FULLY_COVERED_SHARE * (place.duration_s - 2 * guard_s),
        "overhead": is_overhead(place.elevation_deg),
        "clock_suspect": clock.suspect,
        "tilted": max(place.tilt_deg or 0.0, place.transmitter_tilt_deg or 0.0) > MAX_TILT_DEG,
        "excluded": place.number in flight.exclude,
    }
    hover = of_span(place, span, covered_s)
    flags = hover.flags + [flag for flag, is_raised in raised.items() if is_raised]
    return replace(hover, flags=flags, frequency_hz=flight.frequency_hz or tunings.pop())


def _measure_hover(
    flight: Flight,
    recording: Recording,
    settings: Settings,
    place: Placement,
    start: int,
    stop: int,
    share: FadingShare,
) -> HoverResult:
    pair = settings.pair_among(recording.channels)
    combiner = pair and Combiner(pair, settings, stop - start)
    diffuse: list[np.ndarray] = [np.empty((recording.channels, 0))]

    def on_windows(windows: Windows) -> None:
        share.on_windows(windows)
        spoilt = windows.flags & (Flag.NO_TONE | Flag.CLIPPED | Flag.BURSTY)
        diffuse.append(np.where(spoilt, np.nan, from_db(windows.rss_dbfs) / (1 + from_db(windows.k_db))))
        if combiner:
            combiner.on_windows(windows)

    def on_samples(samples: np.ndarray) -> None:
        share.on_samples(samples)
        if combiner:
            combiner.on_samples(samples)

    sounder = analyze(
        recording, settings, start=start, stop=stop, on_windows=on_windows, on_samples=on_samples
    )
    summary = sounder.summary()
    if polarisation_pair(flight) is None:
        summary = replace(summary, xpd_db=None, xpd_bound_db=None)
    fading = []
    for channel, powers in enumerate(np.hstack(diffuse)):
        edges, density = sounder.envelope_histogram(channel, bins=_ENVELOPE_BINS)
        fading.append(
            Distributions(
                envelope_edges=edges.tolist(),
                envelope_density=density.tolist(),
                scatter_quantiles_dbfs=_scatter_quantiles_dbfs(powers, summary.channels[channel]),
            )
        )
    gain = combiner.gains(summary) if combiner else None
    return HoverResult(
        place=place,
        sample_start=start,
        measured_s=(stop - start) / recording.sample_rate_hz,
        frequency_hz=None,
        summary=summary,
        diversity=gain,
        diversity_error_db=combiner.error_db(summary, gain) if combiner and gain else None,
        fading=fading,
        flags=summary.flags,
    )


def _scatter_quantiles_dbfs(diffuse: np.ndarray, channel: ChannelSummary) -> list[float]:
    """Of the windows' diffuse powers less the noise, of which I and Q each carry half."""
    known = diffuse[np.isfinite(diffuse)]
    if not known.size or channel.noise_dbfs is None:
        return []
    quantiles, noise = np.quantile(known, SCATTER_QUANTILES), from_db(channel.noise_dbfs)
    return to_db((quantiles - noise) / 2).tolist() if quantiles[0] > _SCATTER_OVER_NOISE * noise else []
