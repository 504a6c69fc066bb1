"""The capture flowgraph for a sequence, as a stream or in bursts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gnuradio import gr

from skysounder.analysis.multipath import sequence_document
from skysounder.analysis.sequence_judging import judge_sequence
from skysounder.analysis.snapshot_tables import SnapshotsCsv, snapshot_rows
from skysounder.cautions import Caution
from skysounder.dsp import SequenceSettings, SequenceSummary, Snapshots
from skysounder.dsp.flags import FLAG_CAUTIONS
from skysounder.dsp.wideband.band import Band
from skysounder.hardware.batch import BurstPlan
from skysounder.radio import burst_choice
from skysounder.radio.graph import CaptureGraph
from skysounder.radio.live_snapshots import live_snapshots
from skysounder.radio.outcome import SoundingFacts
from skysounder.radio.sequences import burst_interval_s
from skysounder.radio.sources import CaptureSource
from skysounder.recording.sounding import FIELD, waveform_field
from skysounder.spelling import as_option, spelled_by


def _spelled(flag: str, value: str) -> str:
    """A remedy may name an option that `capture` lacks."""
    return as_option(flag, value) + " (of multipath)" * (flag in ("--reference", "--dynamic-range-db"))


class SequenceGraph(CaptureGraph):
    """Measures into ``snapshots.csv``. ``bursts`` are those that a radio takes, for that ``reason``."""

    units = "snapshots"
    remeasuring = "multipath"
    dbm_offsets_db: Sequence[float | None] = ()  # for the status line

    def __init__(
        self,
        source: CaptureSource,
        out: Path,
        settings: SequenceSettings,
        details: dict[str, Any],
        bursts: BurstPlan | None,
        reason: str | None,
        *,
        limit: int | None,
        **ends: Any,
    ) -> None:
        gr.top_block.__init__(self, "capture")
        rate_hz, live = source.sample_rate_hz, source.radio is not None
        self._settings, self._bursts, self._reason = settings, bursts, reason
        self._interval_s = burst_interval_s(source.recording) if source.recording else None
        self._resolution_ns = 1e9 * Band(settings.waveform).resolution / rate_hz
        self._row: dict[str, Any] | None = None
        details["fields"][FIELD] = waveform_field(settings.waveform, settings.periods)
        if bursts is not None:
            self._interval_s, limit = bursts.every / rate_hz, burst_choice.MAX_BURSTS * bursts.samples
            details["fields"]["bursts"] = {"interval_s": self._interval_s, "samples": bursts.samples}
        self.metrics = live_snapshots(
            rate_hz, source.channels, settings, self._emit, live=live, in_bursts=bursts is not None
        )
        super().__init__(source, out, details, limit=limit, **ends)
        self._table = SnapshotsCsv(out / "snapshots.csv", source.channels)

    def _emit(self, snapshots: Snapshots) -> None:
        rows = snapshot_rows(snapshots)
        self._row = rows[-1]
        if self.publisher:
            for row in rows:
                self.publisher.publish("snapshot", row)
        self._table.write(snapshots)
        self._table.flush()

    def latest_row(self) -> dict[str, Any] | None:
        if (row := self._row) is None:
            return None
        known = [(i, db) for i, db in enumerate(self.dbm_offsets_db) if db is not None]
        return row | {f"rss_dbm_{i}": row[f"rss_dbfs_{i}"] + db for i, db in known}

    def judged(self, is_truncated: bool) -> tuple[SequenceSummary, list[Caution]]:
        summary, carrier_hz = self.metrics.sounder.summary(), self.source.frequency_hz
        with spelled_by(_spelled):
            cautions = judge_sequence(summary, self._settings, [carrier_hz] if carrier_hz else [])
        return summary, cautions + [FLAG_CAUTIONS["truncated"]] * is_truncated

    def document(self, summary: SequenceSummary, facts: dict[str, Any]) -> dict[str, Any]:
        return sequence_document(summary, self._settings, reference=None, **facts)

    def sounding(self) -> SoundingFacts:
        rate_hz, radio, waveform = self.source.sample_rate_hz, self.source.radio, self._settings.waveform
        replayed = self.sink.gaps + 1 if self._interval_s and self.sink.samples else 0
        return SoundingFacts(
            waveform=str(waveform),
            sample_rate_hz=rate_hz,
            resolution_ns=self._resolution_ns,
            longest_echo_ns=1e9 * len(waveform.samples) / rate_hz,
            burst_interval_s=self._interval_s,
            reason=self._reason,
            bursts=self.sink.samples // self._bursts.samples if self._bursts else replayed,
            missed_bursts=radio.inbox.bursts.missed if radio else 0,
        )

    def counts(self) -> dict[str, int]:
        return super().counts() | ({"gaps": 0, "lost_samples": 0} if self._interval_s else {})

    def progress_s(self) -> tuple[float, float | None]:
        if self._interval_s is None:
            return super().progress_s()
        spanned_s = (self.sink.samples + self.sink.lost_samples) / self.source.sample_rate_hz
        slots = self._bursts and self._bursts.slots
        return spanned_s, slots * self._interval_s if slots else None

    def planned_end(self) -> str | None:
        if self._bursts is None or self.source.radio is None:
            return super().planned_end()
        tally = self.source.radio.inbox.bursts
        if tally.is_complete and self.sink.samples == tally.taken * self._bursts.samples:
            return "duration"
        return "full" if self.sink.samples == self.limit else None

    def end_stream(self) -> None:
        if self._bursts is None:
            super().end_stream()
        else:
            self.source.block.is_ending = True  # so that no burst is cut
