"""Timed bursts from a USRP, for a rate that its link cannot stream.

gr-uhd hands over samples with no word of where a burst ends. It tags the first packet after a command or an
error with that packet's time. So only one command is ever under way, and its burst is kept only if it starts
with a tag at the commanded time, and no other tag shows a break before its end.
"""

import contextlib
import copy
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from skysounder.hardware.batch import BurstPlan, BurstTally, Note, Piece, SampleBatch
from skysounder.hardware.downconverter import tag_time_ns, wake_soon
from skysounder.hardware.gateway import holding_thread_state
from skysounder.hardware.levels import LevelMeter
from skysounder.hardware.plan import ReceivePlan
from skysounder.hardware.settings import ReceiverSettings, links_hz
from skysounder.hardware.stream_timing import RadioTimes
from skysounder.hardware.usrp import Usrp
from skysounder.sample_time import duration_ns, samples_in
from skysounder.utc import NS_PER_S

# How long before its burst a command must leave. That grows when one gets no answer, and slowly shrinks.
_LEAST_LEAD_S, _MOST_LEAD_S, _LEAD_GROWTH, _LEAD_DECAY = 0.004, 1.5, 4.0, 0.99
_FIRST_LEAD_S = 0.1
# A command that waits in the radio would hold up the one that stops it.
_LONGEST_QUEUED_S = 0.3
# For a burst's first samples, which covers the 250 ms that an older GNU Radio sleeps; and for its others.
_PATIENCE_S, _REST_S = 0.3, 0.03
# A decimator may move the first sample's time a little. The burst is dated by its own.
_ON_TIME_NS = 500_000
# Bursts wait for the pipe here, so that a busy recorder does not make the next command late.
_MOST_WAITING, _MOST_WAITING_SAMPLES = 200, 2**23


class _Awaited:
    """The samples of the one burst that was asked for."""

    def __init__(self, at_ns: int, channels: int, samples: int, rate_hz: float) -> None:
        self.samples = np.empty((channels, samples), np.complex64)
        self.time_ns: int | None = None
        self.has_begun, self.is_over = threading.Event(), threading.Event()
        self._at_ns, self._rate_hz, self._filled = at_ns, rate_hz, 0

    @property
    def is_whole(self) -> bool:
        return self._filled == self.samples.shape[1]

    def add(self, run: list[np.ndarray], time_ns: int | None) -> None:
        """Unbroken samples, with their time if they were tagged."""
        if self.is_over.is_set():
            return
        if self.time_ns is None:
            if time_ns is None or abs(time_ns - self._at_ns) > _ON_TIME_NS:
                return  # what is left of a burst that was given up
            self.time_ns = time_ns
            self.has_begun.set()
        elif time_ns is not None and samples_in(time_ns - self.time_ns, self._rate_hz) != self._filled:
            self.is_over.set()
            return
        count = min(len(run[0]), self.samples.shape[1] - self._filled)
        for kept, channel in zip(self.samples, run, strict=True):
            kept[self._filled : self._filled + count] = channel[:count]
        self._filled += count
        if self.is_whole:
            self.is_over.set()


@holding_thread_state
class burst_taker(gr.sync_block):
    """Asks for each burst in turn, and emits those that came whole, without their first samples."""

    def __init__(
        self,
        usrp: Usrp,
        settings: ReceiverSettings,
        plan: BurstPlan,
        times: RadioTimes,
        emit: Callable[[SampleBatch], None],
    ) -> None:
        gr.sync_block.__init__(self, "burst_taker", [np.complex64] * settings.channels, None)
        self._usrp, self._plan, self._times, self._emit = usrp, plan, times, emit
        self._rate_hz, self._channels = settings.radio_rate_hz, settings.channels
        self._settling = ReceivePlan(self._rate_hz, self._rate_hz).settling
        self._asked = self._settling + plan.samples
        slowest_hz = min(self._rate_hz, links_hz(settings)[0] / self._channels)
        self._passing_s = 2 * self._asked / slowest_hz
        self._meters = [LevelMeter() for _ in range(self._channels)]
        self._awaited: _Awaited | None = None
        room = min(_MOST_WAITING, max(1, _MOST_WAITING_SAMPLES // (plan.samples * self._channels)))
        self._waiting: queue.Queue[SampleBatch | None] = queue.Queue(room)

    def connect_to(self, graph: Any) -> list[tuple[Any, int]]:
        """Returns each block and port that has a buffer."""
        radio = self._usrp.block
        wake_soon(radio)
        radio.set_max_noutput_items(2 * self._asked)
        for channel in range(self._channels):
            radio.set_min_output_buffer(channel, 4 * self._asked)
            graph.connect((radio, channel), (self, channel))
        return [(radio, channel) for channel in range(self._channels)]

    def work(self, input_items: Any, output_items: Any) -> int:
        first, count = self.nitems_read(0), len(input_items[0])
        if (awaited := self._awaited) is not None:
            times: dict[int, int | None] = {0: None}
            for tag in self.get_tags_in_range(0, first, first + count):
                if (time_ns := tag_time_ns(tag)) is not None:
                    times[tag.offset - first] = time_ns
            starts = sorted(times)
            for start, stop in zip(starts, [*starts[1:], count], strict=True):
                awaited.add([items[start:stop] for items in input_items], times[start])
        return count

    def take(self, stopped: threading.Event) -> None:
        """Run in a thread of its own, from the flowgraph's start."""
        self._times.restart()
        threading.Thread(target=self._hand_over, daemon=True).start()
        with contextlib.suppress(RuntimeError):  # the link is down, which the watchdog reports
            self._take_each(stopped)
        self._waiting.put(None)

    def _hand_over(self) -> None:
        while (batch := self._waiting.get()) is not None:
            self._emit(batch)

    def _take_each(self, stopped: threading.Event) -> None:
        plan, tally, lead_s = self._plan, BurstTally(), _LEAST_LEAD_S
        origin_ns, slot = self._usrp.now_ns() + round(_FIRST_LEAD_S * NS_PER_S), 0
        while not (stopped.is_set() or tally.is_complete):
            now_ns, read_at_s = self._usrp.now_ns(), time.monotonic()
            earliest = samples_in(now_ns + round(lead_s * NS_PER_S) - origin_ns, self._rate_hz)
            pieces: list[Piece] = []
            if (passed := -(-earliest // plan.every) - slot) > 0:
                tally, slot = tally.after(plan, late=passed), slot + passed
            if not tally.is_complete:
                at_ns = origin_ns + duration_ns(slot * plan.every, self._rate_hz)
                ahead_s = (at_ns - now_ns) / NS_PER_S
                if stopped.wait(ahead_s - max(lead_s, _LONGEST_QUEUED_S)):
                    return
                burst, slot = self._ask(at_ns, read_at_s + ahead_s), slot + 1
                if burst.is_whole:
                    pieces.append(self._piece(burst, is_first=not tally.taken))
                    tally, lead_s = tally.after(plan, taken=1), max(lead_s * _LEAD_DECAY, _LEAST_LEAD_S)
                elif burst.time_ns is None:
                    tally, lead_s = tally.after(plan, late=1), min(lead_s * _LEAD_GROWTH, _MOST_LEAD_S)
                else:
                    tally = tally.after(plan, broken=1)
            stream_s = slot * plan.every / self._rate_hz if pieces else 0.0
            self._waiting.put(SampleBatch(list(map(copy.copy, self._meters)), pieces, stream_s, tally))

    def _ask(self, at_ns: int, due_s: float) -> _Awaited:
        self._awaited = burst = _Awaited(at_ns, self._channels, self._asked, self._rate_hz)
        self._usrp.ask_for_burst(at_ns, self._asked)
        if burst.has_begun.wait(max(due_s - time.monotonic(), 0.0) + _PATIENCE_S + self._passing_s):
            burst.is_over.wait(_REST_S + self._passing_s)
        self._awaited = None
        return burst

    def _piece(self, burst: _Awaited, is_first: bool) -> Piece:
        assert burst.time_ns is not None
        samples, notes = np.ascontiguousarray(burst.samples[:, self._settling :]), []
        for channel, meter in enumerate(self._meters):
            if clipped := meter.push(samples[channel]):
                notes.append(Note(channel, clipped[0], clipped[1] + 1 - clipped[0], "clipped"))
        start_ns = burst.time_ns + duration_ns(self._settling, self._rate_hz)
        (timing,) = self._times.follow([(self.nitems_read(0) - self._plan.samples, start_ns)])
        if doubt := self._times.doubt(is_first):
            notes.append(Note(None, 0, 0, "time_uncertain", doubt))
        return samples, timing.time_ns, notes
