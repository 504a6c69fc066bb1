"""A flight that recorded a sounding sequence in place of a tone."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from skysounder.analysis.multipath import estimator_for
from skysounder.analysis.other_sequence import other_sequence
from skysounder.analysis.sequence_judging import judge_sequence
from skysounder.analysis.snapshot_reading import Layout, layout_of, measured, refuse_empty
from skysounder.campaign.description import Flight
from skysounder.campaign.level_series import interpolated_levels_db
from skysounder.campaign.records import HoverResult, Placement
from skysounder.dsp import ChannelEchoes, ChannelSummary, Settings, Snapshots, Summary, flag_names
from skysounder.dsp.phasors import power_of
from skysounder.dsp.pool import NO_TONE_SHARE
from skysounder.dsp.wideband.estimator import Estimator
from skysounder.dsp.wideband.summary import Tally
from skysounder.errors import InputError
from skysounder.recording import Recording, open_recording
from skysounder.recording.sounding import FIELD

# Of a stream, which holds thousands a second. A drone moves under a wavelength between these.
MOST_SNAPSHOTS_PER_S = 200
_LEVELS_PER_S = 40
_TRIED = 32
# To the level. The first two are removed, and what the third loses is put back.
_HARMLESS = ("dc_spur", "modulated", "moving")
_MOST_BURSTY = 1 / 3


def is_sounding(flight: Flight, recording: Recording) -> bool:
    return FIELD in recording.fields or any(
        v is not None for v in (flight.waveform, flight.length, flight.root)
    )


@dataclass(frozen=True)
class Sounding:
    """A flight's recording with its estimator, and the tone's ``settings`` for their calibration."""

    recording: Recording
    estimator: Estimator
    settings: Settings
    layout: Layout
    reference_files: tuple[Path, ...]

    @classmethod
    def of(cls, flight: Flight, recording: Recording, settings: Settings) -> "Sounding":
        if recording.narrowing:
            raise InputError(f"{recording.path}: holds a sequence, which cannot be narrowed; remove tone_hz")
        reference = None
        if flight.reference:
            reference = open_recording(
                flight.reference, sample_rate_hz=flight.sample_rate_hz, datatype=flight.datatype
            )
        estimator = estimator_for(
            recording,
            (flight.waveform, flight.length, flight.root, flight.periods),
            reference,
            flight.dynamic_range_db,
            settings.pair,
        )
        refuse_empty(layout := layout_of(recording, estimator), estimator)
        tally = Tally(estimator)
        for snapshots in measured(layout, estimator, range(0, len(layout), -(-len(layout) // _TRIED))):
            tally.add(snapshots)
        length = len(estimator.settings.waveform.samples)
        for doubt in other_sequence(layout, tally.summary(), length, flight.dynamic_range_db):
            raise InputError(f"{recording.path}: {doubt.text}", remedy=doubt.remedy)
        return cls(recording, estimator, settings, layout, reference.files if reference else ())

    def _thinned(self, layout: Layout, per_s: float) -> range:
        return range(
            0, len(layout), math.ceil(self.share * self.recording.sample_rate_hz / layout.width / per_s)
        )

    @property
    def share(self) -> float:
        """How much of the time is recorded when nothing goes wrong: 1 for a stream."""
        layout = self.layout
        if len(layout.counts) < 3 or layout.lost.mean() > 0.5:
            return 1.0
        lengths_s = layout.counts[:-1] * layout.width / self.recording.sample_rate_hz
        return min(float(np.median(lengths_s / np.diff(layout.time_s))), 1.0)

    def covered_s(self, span: range) -> float:
        """The time that these samples stand for. A pause between bursts counts as covered."""
        layout = layout_of(self.recording, self.estimator, span)
        samples = (len(layout) + layout.counts.min()) * layout.width if len(layout) else 0
        return float(samples / self.recording.sample_rate_hz / self.share)

    def snapshots(self, span: range) -> Generator[Snapshots, None, None]:
        layout = layout_of(self.recording, self.estimator, span)
        return measured(layout, self.estimator, self._thinned(layout, MOST_SNAPSHOTS_PER_S))

    def levels_db(self, start_s: float, step_s: float, steps: int) -> np.ndarray:
        """As `level_series.levels_db`."""
        numbers = np.array(self._thinned(self.layout, _LEVELS_PER_S))
        places, batch = self.layout.places(numbers), self.estimator.batch
        with np.errstate(over="ignore", invalid="ignore"):
            power = [
                power_of(self.layout.read(places.sample_start[first : first + batch])).mean(axis=2)
                for first in range(0, len(numbers), batch)
            ]
        return interpolated_levels_db(places.time_s, np.hstack(power), start_s, step_s, steps)

    def hover(self, place: Placement, span: range, covered_s: float, *, has_xpd: bool) -> HoverResult:
        """Its levels stand where a tone's would. The fading of a tone is not measured."""
        tally = Tally(self.estimator)
        for snapshots in self.snapshots(span):
            tally.add(snapshots)
        found, offsets_db = tally.summary(), self.settings.dbm_offset_db or [None] * self.recording.channels
        channels = [
            _as_tone(echoes, found.snapshots, self.layout.width, offset_db)
            for echoes, offset_db in zip(found.channels, offsets_db, strict=True)
        ]
        flags = [name for name in flag_names(-1) if any(name in channel.flags for channel in channels)]
        has_xpd &= not {"no_tone", "clipped"} & set(flags)
        summary = Summary(
            sample_rate_hz=found.sample_rate_hz,
            samples=len(span),
            windows=found.snapshots,
            start_utc_ns=found.start_utc_ns,
            xpd_db=found.xpd_db + self.settings.xpd_offset_db
            if has_xpd and found.xpd_db is not None
            else None,
            xpd_bound_db=None,
            rho=None,
            rho_corrected=None,
            flags=flags,
            channels=channels,
        )
        return HoverResult(
            place=place,
            sample_start=span.start,
            measured_s=min(covered_s, place.duration_s),
            frequency_hz=None,
            summary=summary,
            diversity=None,
            fading=[],
            flags=flags,
            cautions=judge_sequence(found, self.estimator.settings, [self.recording.frequency_hz or 0]),
            echoes=found.channels,
        )


def _as_tone(echoes: ChannelEchoes, snapshots: int, width: int, offset_db: float | None) -> ChannelSummary:
    counts = {name: count for name, count in echoes.flagged.items() if name not in _HARMLESS}
    raised = {name: count > snapshots * NO_TONE_SHARE for name, count in counts.items()}
    raised |= {name: True for name in ("clipped", "gap", "non_finite", "bursty") if name in counts}
    bursty, level_db = counts.get("bursty", 0), echoes.signal_dbfs
    summary = ChannelSummary(
        samples_used=echoes.snapshots_used * width,
        rss_dbfs=echoes.rss_dbfs,
        rss_dbm=None if offset_db is None or echoes.rss_dbfs is None else echoes.rss_dbfs + offset_db,
        flags=[name for name in counts if raised[name]],
        bursty_windows=bursty,
        windows_left_out=bursty * (bursty <= _MOST_BURSTY * snapshots),
    )
    if level_db is None or echoes.snr_db is None or raised.get("no_tone"):
        return summary
    return replace(summary, signal_dbfs=level_db, snr_db=echoes.snr_db)
