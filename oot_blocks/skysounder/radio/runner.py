"""Watch a capture flowgraph from its start to its end."""

import contextlib
import time
from collections.abc import Callable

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
        has_failed = bool(radio and radio.job.failure)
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
        # A radio's stream has no end of its own, so one that ended has failed.
        return graph.planned_end() or ended or ("driver_failed" if has_failed else "stalled")

    def _store_marks(self) -> None:
        for text in self._control.take_marks():
            self.markers += 1
            self._graph.sink.mark("marker", text or str(self.markers))
            self._graph.announce("marker", f"marker {text or self.markers}")

    def _look(self) -> None:
        graph, sink, radio = self._graph, self._graph.sink, self._graph.source.radio
        sounding = graph.sounding()
        interval_s = sounding and sounding.burst_interval_s
        if sink.gaps > self._gaps and not interval_s:
            lost_s = (sink.lost_samples - self._lost_samples) / graph.source.sample_rate_hz
            self._gaps, self._lost_samples = sink.gaps, sink.lost_samples
            graph.announce("overflow", f"a gap of {lost_s:.3f} s")
        if radio:
            # A slow disk also stops the stream, but then samples are waiting for it.
            idle_s = self._watchdog.idle_s(radio.inbox.batches + sink.samples)
            idle_s -= 2 * (interval_s or 0)  # one burst may be missed
            self._idle_s = idle_s if sink.samples >= graph.source.block.samples else 0.0
            self._judge_clock(radio.inbox.clock)
            if any(meter.clipped for meter in radio.inbox.meters):
                text = (
                    f"the receiver is clipping, which makes {'false echoes' if sounding else 'K read high'}"
                )
                self._once("clipped", Caution("clipped", text, "lower the gain"))
        if graph.off_band:
            self._once("tone_at_edge", graph.off_band)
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
        graph, source = self._graph, self._graph.source
        return CaptureStatus(
            *graph.progress_s(),
            channels=source.channels,
            gaps=graph.counts()["gaps"],
            dropped_windows=graph.metrics.dropped_windows,
            markers=self.markers,
            row=graph.latest_row(),
            headroom_db=-max(meter.latest_peak_dbfs for meter in source.radio.inbox.meters)
            if source.radio
            else None,
            stalled=self._idle_s > _STALL_SHOWN_S,
            sounding=graph.sounding(),
        )
