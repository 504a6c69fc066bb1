"""The capture flowgraph.

source -> limit -+-> [bridge tagger] -> SigMF sink
                 +-> metrics -> windows.csv or snapshots.csv, [bridge]
"""

import contextlib
from pathlib import Path
from typing import Any

from gnuradio import blocks, gr

from skysounder.analysis.judging import beyond_flat_band
from skysounder.analysis.results import WindowsCsv, summary_document, window_rows
from skysounder.blocks.bridge_sink import bridge_sink
from skysounder.blocks.bridge_source import bridge_source
from skysounder.blocks.bridge_tagger import bridge_tagger
from skysounder.blocks.metrics import metrics
from skysounder.blocks.sigmf_sink import sigmf_sink
from skysounder.cautions import Caution
from skysounder.dsp import Settings, Summary, Windows
from skysounder.hardware.plan import PASS_EDGE
from skysounder.radio.outcome import SoundingFacts
from skysounder.radio.sources import CaptureSource

_NO_LIMIT = 2**62
# Large chunks for a fast replay, and 8 s in which a slow card may hold up the recorder before the radio
# overflows. It adds no delay, because both sources pace themselves: only a throttle would release bursts.
_BUFFER = 2**18
# With nobody following on the bridge, only the status line waits for a window.
_GATHER_S = 0.7


class CaptureGraph(gr.top_block):
    """Records a source into ``out`` and measures it. ``details`` are the keywords of the SigMF writer.

    A subclass makes ``metrics`` first, since whatever can refuse its settings comes before the first file.
    """

    metrics: Any
    _table: Any
    off_band: Caution | None = None
    units = "windows"
    remeasuring = "analyze"

    def __init__(
        self,
        source: CaptureSource,
        out: Path,
        details: dict[str, Any],
        *,
        limit: int | None = None,
        publisher: bridge_sink | None = None,
        subscriber: bridge_source | None = None,
    ) -> None:
        self.source, self.limit, self.publisher, self._subscriber = source, limit, publisher, subscriber
        rate_hz, channels = source.sample_rate_hz, source.channels
        self._tagger = bridge_tagger(rate_hz, channels) if subscriber else None
        self.sink = sigmf_sink(out, rate_hz, channels, keep_open=True, **details)
        self._heads = [blocks.head(gr.sizeof_gr_complex, limit or _NO_LIMIT) for _ in range(channels)]
        recorder = [self._tagger, self.sink] if self._tagger else [self.sink]
        for channel, head in enumerate(self._heads):
            self.connect((source.block, channel), head, *((block, channel) for block in recorder))
            self.connect(head, (self.metrics, channel))
            head.set_min_output_buffer(0, _BUFFER)
            if self._tagger:
                self._tagger.set_min_output_buffer(channel, _BUFFER)
        if subscriber:
            self.msg_connect(subscriber, "out", self._tagger, "in")
        if publisher:
            publisher.status = lambda: {**self.counts(), "simulated": bool(details.get("simulated"))}

    def latest_row(self) -> dict[str, Any] | None:
        """What was last written to the table."""
        raise NotImplementedError

    def judged(self, is_truncated: bool) -> tuple[Any, list[Caution]]:
        """The summary of what was measured, and its cautions."""
        raise NotImplementedError

    def document(self, summary: Any, facts: dict[str, Any]) -> dict[str, Any]:
        """The content of ``summary.json``."""
        raise NotImplementedError

    def sounding(self) -> SoundingFacts | None:
        """How a sequence is being recorded."""
        return None

    def progress_s(self) -> tuple[float, float | None]:
        """What has been recorded, and what is planned."""
        lengths = [self.limit, self.source.recording.samples if self.source.recording else None]
        total, rate_hz = min(filter(None, lengths), default=None), self.source.sample_rate_hz
        return self.sink.samples / rate_hz, total and total / rate_hz

    def planned_end(self) -> str | None:
        """How it ended, if it has recorded all that it was to."""
        if self.source.recording and self.sink.samples == self.source.recording.samples:
            return "end_of_input"
        return "duration" if self.sink.samples == self.limit else None

    def announce(self, kind: str, text: str) -> None:
        """Tell whoever follows the bridge."""
        if self.publisher:
            self.publisher.publish("event", {"kind": kind, "text": text})

    def counts(self) -> dict[str, int]:
        """What has been recorded, and what has been lost."""
        return {
            "samples": self.sink.samples,
            "gaps": self.sink.gaps,
            "lost_samples": self.sink.lost_samples,
            "dropped_windows": self.metrics.dropped_windows,
        }

    def bridge_counts(self) -> dict[str, Any] | None:
        """Messages that were sent, received and placed in the recording."""
        ends = {"published": self.publisher, "received": self._subscriber, "tagged": self._tagger}
        return {name: block.counts() for name, block in ends.items() if block} or None

    def end_stream(self) -> None:
        """Let no more samples in. Unlike ``stop()``, both branches still get all that are on their way."""
        for head in self._heads:
            head.set_length(0)

    def finished(self) -> bool:
        """Whether both branches have seen the end of the stream."""
        return bool(self.sink.finished.is_set() and self.metrics.finished.is_set())

    def drained(self) -> bool:
        """Whether both branches have taken every sample that was let in."""
        passed = min(head.nitems_written(0) for head in self._heads)
        recorded = self.sink.finished.is_set() or self.sink.samples >= passed
        return recorded and (self.metrics.finished.is_set() or self.metrics.nitems_read(0) >= passed)

    def close(self) -> None:
        """Finish the files, once the graph has stopped."""
        self.sink.close()
        with contextlib.suppress(OSError):  # every write was flushed, so a full disk is known already
            self._table.close()


class ToneGraph(CaptureGraph):
    """Measures the tone into ``windows.csv``."""

    def __init__(
        self, source: CaptureSource, out: Path, settings: Settings, details: dict[str, Any], **more: Any
    ) -> None:
        gr.top_block.__init__(self, "capture")
        self._settings = settings
        self.metrics = metrics(
            source.sample_rate_hz,
            source.channels,
            settings,
            live=source.radio is not None,
            on_windows=self._emit,
            gather_s=0.0 if more.get("publisher") else _GATHER_S,
        )
        super().__init__(source, out, details, **more)
        self._table = WindowsCsv(out / "windows.csv", source.channels, settings.calibrated)
        self.msg_connect(self.metrics, "annotations", self.sink, "annotate")
        if self.publisher:
            self.msg_connect(self.metrics, "event", self.publisher, "in")

    def _emit(self, windows: Windows) -> None:
        if self.off_band is None and not self.source.origin.dc_in_band:
            self.off_band = beyond_flat_band(windows.tone_hz, PASS_EDGE * self.source.sample_rate_hz)
        if self.publisher:
            for row in window_rows(windows):
                self.publisher.publish("metrics", row)
        self._table.write(windows)
        self._table.flush()

    def latest_row(self) -> dict[str, Any] | None:
        latest = self.metrics.latest
        return window_rows(latest)[-1] if latest else None

    def judged(self, is_truncated: bool) -> tuple[Summary, list[Caution]]:
        if is_truncated:
            self.metrics.sounder.mark("truncated")
        return self.metrics.summary(), self.metrics.cautions()

    def document(self, summary: Summary, facts: dict[str, Any]) -> dict[str, Any]:
        return summary_document(summary, self._settings, **facts)
