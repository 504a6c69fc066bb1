"""Pre-flight checks of a sounding sequence: its correlation peak, and how far under it an echo shows."""

import math
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from skysounder.analysis.other_sequence import other_sequence
from skysounder.analysis.sequence_judging import MOST_OF_PERIOD, SHORT_OF_RANGE_DB, judge_sequence
from skysounder.analysis.snapshot_reading import layout_of, measured, refuse_empty
from skysounder.checks import within
from skysounder.dsp import SequenceSettings, SequenceSummary
from skysounder.dsp.flags import FLAG_CAUTIONS
from skysounder.dsp.wideband.estimator import Estimator
from skysounder.dsp.wideband.snapshots import LEAST_RANGE_DB
from skysounder.dsp.wideband.summary import Tally
from skysounder.hardware.levels import CLIP_LEVEL
from skysounder.hardware.settings import MAX_CAPTURE_S, ReceiverSettings
from skysounder.radio import CaptureResult
from skysounder.radio.burst_choice import missed_bursts_remedy
from skysounder.radio.capturing import Options
from skysounder.radio.sequences import burst_interval_s, samples_within
from skysounder.recording import Recording
from skysounder.recording.room import nearest_existing
from skysounder.rig.observation import LIVE_DURATION_S, Observation, observation_of, observe_radio
from skysounder.rig.preflight import (
    MAX_HIDDEN_DC_DBFS,
    SNR_MARGIN_DB,
    Limits,
    check_headroom,
    check_locks_and_clocks,
    check_overflows,
    judged,
)
from skysounder.rig.verdicts import Check, graded
from skysounder.units import to_db

# Spread over the recording, and few enough for a radio's own processor.
_MOST_SNAPSHOTS = 64
# Of the snapshots or the bursts: more that are spoilt than this is NO-GO, and any is a warning.
_MOST_SPOILT = 0.1
_NOT_SAID = ("range_limited", "period_short", "bursts_missed", "under_resolution")
_MORE_SIGNAL = (
    "raise the transmit power or the receive gain, or give more --periods if the drone will be slow"
)


@dataclass(frozen=True)
class Sounded(SequenceSummary):
    """With what is written: ``recorded_hz`` samples a second, and ``bursts`` if there is an interval."""

    recorded_hz: float
    interval_s: float | None
    bursts: int
    missed_bursts: int
    are_broken: bool = False


def _look(recording: Recording, settings: SequenceSettings, stop: int) -> Observation[Sounded]:
    estimator = Estimator(recording.sample_rate_hz, recording.channels, settings)
    layout, tally = layout_of(recording, estimator, range(stop)), Tally(estimator)
    refuse_empty(layout, estimator)
    peaks = np.zeros(recording.channels)
    with closing(
        measured(layout, estimator, range(0, len(layout), -(-len(layout) // _MOST_SNAPSHOTS)))
    ) as parts:
        for snapshots in parts:
            tally.add(snapshots)
            parts_of_samples = np.nan_to_num(layout.read(snapshots.sample_start)).view(np.float32)
            peaks = np.maximum(peaks, np.abs(parts_of_samples).max(axis=(1, 2)))
    summary, interval_s = tally.summary(), burst_interval_s(recording)
    runs = [segment for segment in recording.segments if segment.sample_start < stop]
    missed = max(round(runs[-1].time_s / interval_s) + 1 - len(runs), 0) if interval_s else 0
    sounded = Sounded(
        **vars(summary),
        recorded_hz=runs[0].samples / interval_s if interval_s else recording.sample_rate_hz,
        interval_s=interval_s,
        bursts=len(runs),
        missed_bursts=missed,
    )
    seen = observation_of(recording, sounded, stop, to_db(peaks**2).tolist(), "clipped" in summary.flags)
    carriers_hz = [recording.frequency_hz] if recording.frequency_hz else []
    other = other_sequence(layout, summary, len(settings.waveform.samples), settings.dynamic_range_db)
    cut = [FLAG_CAUTIONS["truncated"]] * (recording.truncated and stop == recording.samples)
    seen = replace(
        seen, cautions=(*recording.cautions, *cut, *other, *judge_sequence(summary, settings, carriers_hz))
    )
    return replace(seen, gaps=0, lost_samples=0) if interval_s else seen


def observe_sequence(
    source: Recording | ReceiverSettings,
    settings: SequenceSettings,
    duration_s: float | None,
    folder: Path,
    flight_s: float,
) -> Observation[Sounded]:
    """As `observe`. A radio is recorded as it would be for a flight into ``folder``, and on that disk."""
    if duration_s is not None:
        within("--duration", duration_s, 0.1, MAX_CAPTURE_S, "s")
    if isinstance(source, Recording):
        return _said_once(_look(source, settings, samples_within(source, duration_s)))

    def look(recording: Recording, result: CaptureResult) -> Observation[Sounded]:
        assert result.sounding is not None
        seen = _look(recording, settings, recording.samples)
        are_broken = any(caution.remedy == missed_bursts_remedy(True) for caution in result.cautions)
        missed = result.sounding.missed_bursts
        return replace(seen, summary=replace(seen.summary, missed_bursts=missed, are_broken=are_broken))

    options = Options(settings, duration_s=duration_s or LIVE_DURATION_S, planned_s=flight_s)
    disk = nearest_existing(folder)
    seen = observe_radio(source, options, look, disk if disk.is_dir() and os.access(disk, os.W_OK) else None)
    return _said_once(replace(seen, dropped_windows=0))


def _said_once(seen: Observation[Sounded]) -> Observation[Sounded]:
    """Without the cautions that a check gives, or that concern the results of ``multipath``."""
    return replace(
        seen, cautions=tuple(caution for caution in seen.cautions if caution.code not in _NOT_SAID)
    )


def _samples(seen: Observation[Sounded]) -> Iterator[Check]:
    summary = seen.summary
    yield from (Check.of_fault("samples", problem) for problem in seen.problems)
    if "non_finite" in summary.flags:
        yield Check(
            "samples", "no_go", "some are NaN or infinite", "check the datatype, or restart the radio"
        )
    elif any(caution.code in ("unfinished", "truncated", "radio_failed") for caution in seen.cautions):
        yield Check("samples", "warn", "the recording was cut off", "find out why before the next flight")
    elif not seen.problems:
        rate_ms = summary.sample_rate_hz / 1e6
        yield Check(
            "samples", "go", f"{rate_ms:g} MS/s, which resolves {round(summary.resolution_ns, 1):g} ns"
        )


def _peaks(seen: Observation[Sounded], settings: SequenceSettings, min_snr_db: float) -> Iterator[Check]:
    summary = seen.summary
    remedy = "start the transmitter with the same --waveform, --length, --root, rate and frequency"
    if any(channel.snapshots_used for channel in summary.channels):
        remedy = "check this channel's cable, antenna and port; swap the cables to find which is at fault"
    for index, channel in enumerate(summary.channels):
        absent = channel.flagged.get("no_tone", 0)
        if channel.snr_db is None:
            yield Check("peak", "no_go", "no clean correlation peak above the noise", remedy, index)
            continue
        # The strongest path's share of the power, with the gain of correlation.
        share = 1 / (1 + 10 ** (-(channel.k_db or 0.0) / 10))
        peak_db = channel.snr_db + 10 * math.log10(settings.samples * share)
        status = graded(peak_db, min_snr_db, min_snr_db + SNR_MARGIN_DB)
        detail = f"{peak_db:.1f} dB above the noise, from {channel.rss_dbfs:.1f} dBFS"
        if absent:
            status = "no_go" if absent > _MOST_SPOILT * summary.snapshots or status == "no_go" else "warn"
            detail += f", but none in {absent} of {summary.snapshots} snapshots"
        yield judged("peak", status, detail, _MORE_SIGNAL, (peak_db, "dB"), index)


def _ranges(seen: Observation[Sounded], wanted_db: float) -> Iterator[Check]:
    for index, channel in enumerate(seen.summary.channels):
        if (range_db := channel.dynamic_range_db) is None:
            yield Check("dynamic_range", "unknown", "needs a peak", channel=index)
            continue
        enough_db = wanted_db - SHORT_OF_RANGE_DB
        status = graded(range_db, min(LEAST_RANGE_DB, enough_db), enough_db)
        detail = f"{range_db:.1f} dB, of {wanted_db:g} wanted"
        remedy = f"it needs {math.ceil(wanted_db - range_db)} dB more: {_MORE_SIGNAL}"
        remedy = next((c.remedy for c in seen.cautions if c.code == "other_sequence"), remedy)
        yield judged("dynamic_range", status, detail, remedy, (range_db, "dB"), index)


def _echoes(seen: Observation[Sounded]) -> Check:
    lasts_ns = [c.last_echo_ns for c in seen.summary.channels if c.last_echo_ns is not None]
    if not lasts_ns:
        return Check("echoes", "unknown", "needs a peak")
    last_ns, period_ns = max(lasts_ns), seen.summary.period_ns
    status = graded(-last_ns, -math.inf, -MOST_OF_PERIOD * period_ns)
    detail = f"the last at {last_ns:.0f} ns, in a period of {period_ns:.0f}"
    remedy = "a later one would wrap round and look early: give both ends a larger --length"
    return judged("echoes", status, detail, remedy, (last_ns, "ns"))


def _dc(seen: Observation[Sounded]) -> Check:
    if "dc_spur" in seen.summary.flags or (seen.hidden_dc_dbfs or -math.inf) > MAX_HIDDEN_DC_DBFS:
        remedy = "it takes headroom and raises the RSS: leave dc_tracking on, or restart the radio"
        return Check("dc", "warn", "a strong line at 0 Hz", remedy)
    return Check("dc", "go", "no strong line at 0 Hz")


def _interference(seen: Observation[Sounded]) -> Check:
    summary = seen.summary
    hit = max(channel.flagged.get("bursty", 0) for channel in summary.channels)
    status = graded(-hit, -_MOST_SPOILT * summary.snapshots, 0)
    remedy = "try another frequency, move the drone's own radios, and check the transmitter for underflows"
    detail = f"{hit} of {summary.snapshots} snapshots are broken"
    return judged("interference", status, detail, remedy, (hit, "snapshots"))


def _bursts(summary: Sounded) -> Check:
    missed, asked = summary.missed_bursts, summary.bursts + summary.missed_bursts
    detail = f"one every {summary.interval_s:.3g} s; {missed} of {asked} missed"
    status = graded(-missed, -_MOST_SPOILT * asked, 0)
    return judged("bursts", status, detail, missed_bursts_remedy(summary.are_broken), (missed, "bursts"))


def check_sequence(seen: Observation[Sounded], settings: SequenceSettings, limits: Limits) -> list[Check]:
    """What `check_receiver` is for the tone. The least SNR holds for the correlation peak."""
    are_clipped = [
        "clipped" in channel.flagged or (seen.live and (peak_dbfs or 0.0) >= to_db(CLIP_LEVEL**2))
        for channel, peak_dbfs in zip(seen.summary.channels, seen.peak_dbfs, strict=True)
    ]
    return [
        *_samples(seen),
        *_peaks(seen, settings, limits.min_snr_db),
        *_ranges(seen, settings.dynamic_range_db),
        _echoes(seen),
        *check_headroom(seen, are_clipped, limits.min_headroom_db),
        _dc(seen),
        _interference(seen),
        _bursts(seen.summary) if seen.summary.interval_s else check_overflows(seen),
        *check_locks_and_clocks(seen),
    ]
