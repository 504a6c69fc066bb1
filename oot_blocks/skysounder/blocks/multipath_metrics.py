"""Delay spread and the rest of each snapshot as messages, from the estimator that `multipath` uses."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from skysounder import dsp
from skysounder.analysis.reference import reference_response
from skysounder.analysis.sequence_judging import judge_sequence
from skysounder.analysis.snapshot_tables import snapshot_rows
from skysounder.blocks._runtime.base import Failures, Kept, keeps_thread_state
from skysounder.blocks._runtime.joined_rows import announce
from skysounder.blocks._runtime.messages import cautions_event, to_message
from skysounder.blocks._runtime.senders import begin_sending, has_listener
from skysounder.blocks._runtime.stream_clock import Change, StreamClock
from skysounder.blocks.recent_values import MAX_LENGTH, VECTOR_REQUEST
from skysounder.cautions import Caution
from skysounder.checks import finite_number, whole, within
from skysounder.dsp.wideband.estimator import is_loss
from skysounder.recording.limits import MAX_CHANNELS
from skysounder.recording.reader import RecordingName
from skysounder.recording.sounding import WaveformName, as_waveform

CAUTIONS_INTERVAL_S = 5.0
_BLANK_DB = -1000.0
_SHOWN_EARLY = 0.1
_METRICS, _EVENT = _PORTS = [pmt.intern(name) for name in ("metrics", "event")]


@keeps_thread_state
class multipath_metrics(Kept, gr.basic_block):
    """Measures a sounding sequence, and sends one row of ``snapshots.csv`` per snapshot to ``metrics``.

    It has one complex64 input for each channel. Bursts and lost samples are known by the ``rx_time`` tags on
    input 0. The port ``event`` sends the `cautions` every five seconds and at the end. A failure is counted
    in ``failures``, and the stream goes on.

    Parameters
    ----------
    sample_rate_hz : float
        The inputs' rate.
    channels : int
        From 1 to 64.
    waveform, length, root
        As for `sequence_source`.
    periods, dynamic_range_db, pair
        As in `dsp.SequenceSettings`.
    reference : Recording or path, optional
        The same radios back to back, at the same rate. Their response is removed.
    interval_s : float
        Measure at most one snapshot in this long, from 0 to 3600. At 0 all are measured.
    live : bool
        Pass over snapshots so that measuring takes at most half of the time. Otherwise the stream waits.
    profile_points : int
        Above 0, each channel gets an output of float32 vectors of this length, up to 16 384, for a Qt
        vector sink: the newest power delay profile in dBFS.
    profile_span_ns : float
        The delays that such a vector covers, of which a tenth lie before the first arrival.

    Attributes
    ----------
    latest : dsp.Snapshots or None
        The last batch.
    finished : threading.Event
        Set after the last snapshot.

    Raises
    ------
    InputError
        If a value is out of range, or the reference does not suit.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        channels: int = 2,
        waveform: WaveformName = "zc",
        length: int | None = None,
        root: int | None = None,
        *,
        periods: int = 8,
        dynamic_range_db: float = 30.0,
        pair: tuple[int, int] = (0, 1),
        reference: RecordingName | None = None,
        interval_s: float = 0.0,
        live: bool = False,
        profile_points: int = 0,
        profile_span_ns: float = 2000.0,
    ) -> None:
        channels = whole("channels", channels, 1, MAX_CHANNELS)
        self._rate_hz = finite_number("sample_rate_hz", sample_rate_hz, above=0)
        sequence = as_waveform(waveform, length or None, root or None)
        settings = dsp.SequenceSettings(sequence, periods, dynamic_range_db, (pair[0], pair[1]))
        if reference:
            response = reference_response(reference, settings, sample_rate_hz=self._rate_hz)
            settings = replace(settings, reference=response)
        self.sounder = dsp.SequenceSounder(self._rate_hz, channels, settings)
        self._interval = float(within("interval_s", interval_s, 0, 3600, "s")) * self._rate_hz
        points = whole("profile_points", profile_points, 0, MAX_LENGTH)
        span_ns = finite_number("profile_span_ns", profile_span_ns, above=0)
        self._edges_ns = ((np.arange(points + 1) - 0.5) / max(points, 1) - _SHOWN_EARLY) * span_ns
        outputs = [(np.float32, points)] * channels if points else None
        gr.basic_block.__init__(self, "multipath_metrics", [np.complex64] * channels, outputs)
        if points:
            self.set_output_multiple(VECTOR_REQUEST)
            self.set_max_noutput_items(VECTOR_REQUEST)
            self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in _PORTS:
            self.message_port_register_out(port)
        self.finished = threading.Event()
        self.latest: dsp.Snapshots | None = None
        self._live, self._failures, self._lock = live, Failures("multipath metrics"), threading.Lock()
        self._clock, self._carriers_hz = StreamClock(self._rate_hz), list[float]()
        self._segment = Change(0, 0, None, None)
        self._position = 0
        self._is_measuring = self._has_told = False
        self._next_index = self._resume_s = self._cautions_due_s = 0.0

    @property
    def failures(self) -> int:
        """How often a step failed while the stream went on."""
        return self._failures.count

    def summary(self) -> dsp.SequenceSummary:
        """The summary of the snapshots that were measured so far."""
        with self._lock:
            return self.sounder.summary()

    def cautions(self) -> list[Caution]:
        """The reasons to doubt that summary, as `multipath` would give them."""
        return judge_sequence(self.summary(), self.sounder.settings, self._carriers_hz)

    def start(self) -> bool:
        self._cautions_due_s = time.monotonic() + CAUTIONS_INTERVAL_S
        begin_sending(self, _PORTS, self.finished)
        announce(self, _METRICS)
        self._restart(self._clock.at(self._position))
        return True

    def stop(self) -> bool:
        self._guarded("cautions were not sent", self._send_cautions, True)
        self.finished.set()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def general_work(self, input_items: Any, output_items: Any) -> int:
        first, count, before = self._position, min(map(len, input_items)), self.latest
        if not self._guarded("samples were not measured", self._take, input_items, count):
            self._position = first + count
            self._restart(self._clock.at(self._position))
        self.consume_each(count)
        if time.monotonic() >= self._cautions_due_s:
            self._guarded("cautions were not sent", self._send_cautions, False)
        if self.latest is before or not len(output_items):
            return 0
        return int(self._guarded("the profile was not drawn", self._draw, output_items))

    def _take(self, inputs: Any, count: int) -> None:
        """Cut the samples at gaps and retunes, and measure each run."""
        first = self._position
        changes = self._clock.changes(self.get_tags_in_window(0, 0, count), first - self.nitems_read(0))
        for change in [*(c for c in changes if c.restarts or not c.position), None]:
            stop = count if change is None else change.position - first
            self._measure([samples[self._position - first : stop] for samples in inputs])
            if change is not None:
                self._restart(change)

    def _restart(self, change: Change) -> None:
        run, self._segment = change.position - self._segment.position, change
        gap = is_loss(change.lost, run, len(self.sounder.settings.waveform.samples))
        self._carriers_hz = self._carriers_hz or [*filter(None, [change.frequency_hz])]
        self.sounder.restart(change.position, change.global_index / self._rate_hz, change.utc_ns, gap)

    def _measure(self, run: list[np.ndarray]) -> None:
        width, start, end = self.sounder.settings.samples, self._position, self._position + len(run[0])
        while self._position < end:
            since = self._position - self._segment.position
            if not since % width:
                index = self._segment.global_index + since
                self._is_measuring = index >= self._next_index and time.monotonic() >= self._resume_s
                if self._is_measuring and self._interval:
                    # On a grid, so that bursts at the same interval are not missed by a sample.
                    self._next_index = (
                        math.floor(index / self._interval + 0.5) + 1
                    ) * self._interval - width / 2
            stop = min(end, self._position + width - since % width) if self._live or self._interval else end
            if self._is_measuring:
                self._push([samples[self._position - start : stop - start] for samples in run])
            else:
                self.sounder.skip(stop - self._position)
            self._position = stop

    def _push(self, samples: list[np.ndarray]) -> None:
        began_s = time.monotonic()
        with self._lock:
            snapshots = self.sounder.push(samples)
        if len(snapshots):
            self.latest = snapshots
            for row in snapshot_rows(snapshots) if has_listener(self, _METRICS) else ():
                self.message_port_pub(_METRICS, to_message(row))
            self._resume_s = (2 * time.monotonic() - began_s) * self._live

    def _draw(self, outputs: Any) -> None:
        assert self.latest is not None
        middles_ns = (self._edges_ns[1:] + self._edges_ns[:-1]) / 2
        for channel, output in enumerate(outputs):
            delay_ns, power_db = self.sounder.profiles(self.latest, channel)
            newest = np.nan_to_num(power_db[-1], nan=_BLANK_DB, neginf=_BLANK_DB)
            shown = np.interp(middles_ns, delay_ns, newest, _BLANK_DB, _BLANK_DB)
            # No thin path may fall between two points.
            point = np.searchsorted(self._edges_ns, delay_ns) - 1
            inside = (point >= 0) & (point < len(shown))
            np.maximum.at(shown, point[inside], newest[inside])
            output[:2] = shown  # Qt's vector sink draws the slot after the one it is given

    def _send_cautions(self, final: bool) -> None:
        self._cautions_due_s = time.monotonic() + CAUTIONS_INTERVAL_S
        # An empty list is news only where it withdraws an earlier one.
        if has_listener(self, _EVENT) and ((cautions := self.cautions()) or self._has_told):
            self._has_told = bool(cautions)
            self.message_port_pub(_EVENT, to_message(cautions_event(cautions, final)))

    def _guarded(self, consequence: str, step: Callable[..., None], *arguments: Any) -> bool:
        try:
            step(*arguments)
        except Exception as error:  # noqa: BLE001 (raised here, it would freeze the recorder's branch too)
            if text := self._failures.add(error, consequence):
                event = {"kind": "metrics_failed", "text": text, "failures": self.failures}
                self.message_port_pub(_EVENT, to_message(event))
            return False
        return True
