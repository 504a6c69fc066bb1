"""A receiver: its flowgraph in the driver's process, and the handle on it in ours."""

import contextlib
import dataclasses
import threading
import weakref
from collections import deque
from collections.abc import Callable

from skysounder.errors import InputError
from skysounder.hardware import apart, device
from skysounder.hardware.batch import BurstPlan, BurstTally, Piece, SampleBatch
from skysounder.hardware.levels import LevelMeter
from skysounder.hardware.plan import ReceivePlan
from skysounder.hardware.settings import ReceiverSettings
from skysounder.hardware.stream_timing import ArrivalTimes, RadioTimes
from skysounder.hardware.usrp import Usrp
from skysounder.hardware.watch import ClockCheck

# gr-uhd starts 0.1 s ahead. A command that arrives later than that starts nothing, so we try these next.
_MARGINS_S = (0.5, 1.5)
_FIRST_MARGIN_S, _FIRST_SAMPLES_S = 0.1, 1.0
# What can wait ahead of the clock check: the driver's buffers, the flowgraph's and the pipe.
_BACKLOG_S = 3.5
_MAX_WAITING_PIECES = 16


class _ReceiveGraph:
    """In the driver's process."""

    def __init__(self, settings: ReceiverSettings, emit: Callable[[SampleBatch], None]) -> None:
        self._device, self._settings, self._facts = device.open_receiver(settings)
        self._emit, self._stopped = emit, threading.Event()
        self.connect(None)

    def connect(self, bursts: BurstPlan | None) -> None:
        """Make the flowgraph anew, for a stream or for these bursts."""
        from gnuradio import gr

        from skysounder.hardware.bursts import burst_taker
        from skysounder.hardware.downconverter import connect_receiver, gatherer

        settings, facts, radio = self._settings, self._facts, self._device.block
        plan = ReceivePlan(settings.radio_rate_hz, settings.sample_rate_hz)
        times: RadioTimes | ArrivalTimes = ArrivalTimes(plan.radio_rate_hz, lambda: radio.nitems_written(0))
        if facts.host_minus_radio_s is not None:
            times = RadioTimes(plan.radio_rate_hz, lambda: radio.nitems_written(0), facts.host_minus_radio_s)
        self._graph, self._taker = gr.top_block("receiver"), None
        if bursts is None:
            self._gatherer = gatherer(plan, settings.channels, times, self._emit)
            offset_hz = settings.frequency_hz - facts.lo_hz
            self._outputs = connect_receiver(self._graph, radio, self._gatherer, plan, offset_hz)
        else:
            assert isinstance(self._device, Usrp) and isinstance(times, RadioTimes)
            self._taker = burst_taker(self._device, settings, bursts, times, self._emit)
            self._outputs = self._taker.connect_to(self._graph)

    def describe(self) -> tuple[ReceiverSettings, device.RadioFacts]:
        return self._settings, self._facts

    def set_gains(self, gains_db: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(device.set_gain(self._device, gain_db, i) for i, gain_db in enumerate(gains_db))

    def start(self) -> None:
        self._stopped = threading.Event()
        for block, port in self._outputs:
            block.set_max_output_buffer(port, -1)  # a start sets this, and the next then ignores the minimum
        self._graph.start()
        if self._taker is not None:
            threading.Thread(target=self._taker.take, args=(self._stopped,), daemon=True).start()
        elif isinstance(self._device, Usrp):
            if self._settings.waveform is not None:
                with contextlib.suppress(RuntimeError):  # the link is down, which the watchdog reports
                    self._device.start_after(_FIRST_MARGIN_S)
            arguments = (self._device, self._stopped)
            threading.Thread(target=_start_again_if_late, args=arguments, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        self._graph.stop()
        self._graph.wait()


def _start_again_if_late(usrp: Usrp, stopped: threading.Event) -> None:
    wait_s = _FIRST_SAMPLES_S
    for margin_s in _MARGINS_S:
        if stopped.wait(wait_s) or usrp.block.nitems_written(0):
            return
        try:
            usrp.start_after(margin_s)
        except RuntimeError:
            return  # The link is down, which the watchdog reports.
        wait_s = margin_s + _FIRST_SAMPLES_S


class _Inbox:
    """Pieces on their way from the driver's process, which waits while this is full, and then overflows."""

    def __init__(self) -> None:
        self.meters: list[LevelMeter] = []
        self.clock = ClockCheck(backlog_s=_BACKLOG_S)
        self.batches, self.bursts = 0, BurstTally()
        self.has_ended = self.is_open = False
        self.pieces: deque[Piece] = deque()
        self.changed = threading.Condition()

    def put(self, batch: SampleBatch | None) -> None:
        with self.changed:
            if batch is None:
                self.has_ended = True
            elif self.is_open:
                self.meters, self.bursts = batch.meters, batch.bursts or self.bursts
                self.batches += bool(batch.pieces or not batch.bursts)  # a missed burst is no sign of life
                self.has_ended |= self.bursts.is_complete
                self.clock.update(batch.stream_s)
                self.pieces += batch.pieces
            self.changed.notify_all()
            self.changed.wait_for(lambda: len(self.pieces) < _MAX_WAITING_PIECES or not self.is_open)

    def set_open(self, is_open: bool) -> None:
        with self.changed:
            self.is_open = is_open
            self.pieces.clear()
            self.changed.notify_all()


class OpenReceiver:
    """An open radio. ``settings`` hold its own defaults. It is freed with this object."""

    def __init__(self, settings: ReceiverSettings, *, as_block: bool = False) -> None:
        if as_block and settings.burst_interval_s:
            raise InputError("a radio's block only streams; leave out burst_interval_s, or use capture")
        self.inbox = _Inbox()
        self.job = apart.open_job(_ReceiveGraph, settings, self.inbox.put, as_block=as_block)
        self.close = weakref.finalize(self, self.job.close)
        self.settings: ReceiverSettings
        self.facts: device.RadioFacts
        self.settings, self.facts = self.job.call("describe")
        self.job.name = self.facts.device_args or self.job.name
        self.inbox.meters = [LevelMeter() for _ in range(self.settings.channels)]

    def set_gain_db(self, gain_db: tuple[float, ...]) -> None:
        settings = dataclasses.replace(self.settings, gain_db=gain_db)
        gains_db = self.job.call("set_gains", settings.gains_db)
        self.settings, self.facts = settings, dataclasses.replace(self.facts, gains_db=gains_db)

    def take_bursts(self, bursts: BurstPlan) -> None:
        """In place of a stream. Call it before the start."""
        self.job.call("connect", bursts)

    def start(self) -> None:
        self.inbox.clock = ClockCheck(backlog_s=_BACKLOG_S)
        self.inbox.set_open(True)
        self.job.call("start")

    def stop(self) -> None:
        if self.inbox.is_open:
            self.inbox.set_open(False)
            self.job.stop()

    def take(self, timeout_s: float) -> Piece | None:
        """The next samples. ``None`` if there are none yet, or `has_ended`."""
        inbox = self.inbox
        with inbox.changed:
            inbox.changed.wait_for(lambda: inbox.pieces or inbox.has_ended, timeout_s)
            if not inbox.pieces:
                return None
            if len(inbox.pieces) >= _MAX_WAITING_PIECES:
                inbox.changed.notify_all()
            return inbox.pieces.popleft()

    @property
    def has_ended(self) -> bool:
        """Whether the driver's process has gone or sent its last burst, and nothing still waits."""
        return self.inbox.has_ended and not self.inbox.pieces
