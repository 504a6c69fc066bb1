"""Watch a capture flowgraph from its start to its end."""

import contextlib
import time
from collections.abc import Callable

from skysounder.analysis.results import window_rows
from skysounder.cautions import Caution, warn
from skysounder.hardware.watch import ClockCheck, Watchdog
from skysounder.radio.graph import CaptureGraph
from skysounder.radio.outcome import CaptureStatus
from skysounder.radio.run_control import POLL_S, STATUS_INTERVAL_S, Control, Reporter
from skysounder.recording import WriteError

_STALL_SHOWN_S = 1.0
# A silent source never passes on the end of the stream.
_END_OF_STREAM_S = 1.0


class Runner:
    """Stores markers, reports, and notices what the radio does not say."""

    def __init__(
        self, graph: CaptureGraph, control: Control, on_status: Callable[[CaptureStatus], None] | None
    ) -> None:
        self._graph, self._control, self._report = graph, control, Reporter(on_status)
        self._watchdog, self._idle_s = Watchdog(), 0.0
        self._gaps = self._lost_samples = 0
        self._clock_ok = True
        self._said: set[str] = set()
        self.markers = 0

    def follow(self) -> str:
        """Wait for the end of a graph that has started, and return its cause."""
        graph, radio, report_at = self._graph, self._graph.source.radio, 0.0
        ended = None
        while ended is None and not graph.sink.finished.wait(POLL_S):
            self._store_marks()
            if self._control.stopping:
                ended = "stopped"
            elif (now := time.monotonic()) >= report_at:
                report_at = now + STATUS_INTERVAL_S
                self._look()
                if radio and self._idle_s > radio.settings.stall_timeout_s:
                    ended = "stalled"
        graph.end_stream()
        patience = time.monotonic() + _END_OF_STREAM_S
        while not graph.finished() and not (time.monotonic() > patience and graph.drained()):
            time.sleep(POLL_S / 5)
        self._store_marks()
        self._look()
        if graph.sink.error:
            return "write_error"
        if not radio and graph.source.block.error:
            return "read_error"
        if graph.source.recording and graph.sink.samples == graph.source.recording.samples:
            return "end_of_input"
        # A radio's stream has no end of its own, so one that ended has failed.
        return "duration" if graph.sink.samples == graph.limit else ended or "stalled"

    def _store_marks(self) -> None:
        for text in self._control.take_marks():
            self.markers += 1
            self._graph.sink.mark("marker", text or str(self.markers))
            self._graph.announce("marker", f"marker {text or self.markers}")

    def _look(self) -> None:
        graph, sink, radio = self._graph, self._graph.sink, self._graph.source.radio
        if sink.gaps > self._gaps:
            lost_s = (sink.lost_samples - self._lost_samples) / graph.source.sample_rate_hz
            self._gaps, self._lost_samples = sink.gaps, sink.lost_samples
            graph.announce("overflow", f"a gap of {lost_s:.3f} s")
        if radio:
            # A slow disk also stops the stream, but then samples are waiting for it.
            idle_s = self._watchdog.idle_s(radio.samples + sink.samples)
            self._idle_s = idle_s if sink.samples >= radio.samples else 0.0
            self._judge_clock(radio.clock)
            if any(meter.clipped for meter in radio.meters):
                text = "the receiver is clipping, which makes K read high"
                self._once("clipped", Caution("clipped", text, "lower the gain"))
        self._report(self._status)

    def _judge_clock(self, clock: ClockCheck) -> None:
        """A wrong clock is stored at once, as a recording that is cut off is never closed."""
        ok, ratio = clock.ok, clock.ratio
        if ok is None or ok == self._clock_ok:
            return
        self._clock_ok = ok
        with contextlib.suppress(WriteError):
            self._graph.sink.writer.update_fields({"front_end": {"rate_ratio": ratio, "clock_ok": ok}})
        if not ok:
            text = f"samples arrive at {ratio:.3f} times the radio's stated rate"
            self._once("clock", Caution("wrong_sample_clock", text, "give another radio_rate_hz"))

    def _once(self, kind: str, caution: Caution) -> None:
        if kind not in self._said:
            self._said.add(kind)
            self._graph.announce(kind, str(caution))
            warn(caution)

    def _status(self) -> CaptureStatus:
        graph, source, latest = self._graph, self._graph.source, self._graph.metrics.latest
        lengths = [graph.limit, source.recording.samples if source.recording else None]
        total = min(filter(None, lengths), default=None)
        return CaptureStatus(
            recorded_s=graph.sink.samples / source.sample_rate_hz,
            total_s=total and total / source.sample_rate_hz,
            channels=source.channels,
            gaps=graph.sink.gaps,
            dropped_windows=graph.metrics.dropped_windows,
            markers=self.markers,
            row=window_rows(latest)[-1] if latest else None,
            headroom_db=-max(meter.latest_peak_dbfs for meter in source.radio.meters)
            if source.radio
            else None,
            stalled=self._idle_s > _STALL_SHOWN_S,
        )
