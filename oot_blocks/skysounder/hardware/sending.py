"""A transmitter: its flowgraph in the driver's process, and the handle on it in ours."""

import dataclasses
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

from skysounder.hardware import apart, device
from skysounder.hardware.host_timing import HostTimer
from skysounder.hardware.plan import TONE_AMPLITUDE, sequence_amplitude
from skysounder.hardware.settings import TransmitterSettings

_POLL_S = 0.05
# At a sequence's rate, GNU Radio's usual buffers would wake each block thousands of times a second.
_SEQUENCE_BUFFER = 2**18
_INTERRUPTIONS = {"underflow", "underflow_in_packet", "seq_error", "seq_error_in_burst"}


@dataclasses.dataclass(frozen=True)
class Progress:
    """Seconds of samples that the radio has taken, its breaks, and whether the time limit is reached."""

    sent_s: float = 0.0
    underflows: int = 0
    finished: bool = False


def _underflow_counter() -> Any:
    """A block that counts the breaks in the tone that gr-uhd's sink reports."""
    import pmt
    from gnuradio import gr

    class underflow_counter(gr.basic_block):
        count = 0

        def handle(self, message: Any) -> None:
            codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
            self.count += any(str(pmt.nth(i, codes)) in _INTERRUPTIONS for i in range(pmt.length(codes)))

    counter = underflow_counter("underflow_counter", None, None)
    counter.message_port_register_in(pmt.intern("in"))
    counter.set_msg_handler(pmt.intern("in"), counter.handle)
    return counter


class _ToneGraph:
    """In the driver's process."""

    def __init__(self, settings: TransmitterSettings, emit: Callable[[Progress], None]) -> None:
        from gnuradio import analog, blocks, gr

        self._device, self._settings, self._facts = device.open_transmitter(settings)
        rate_hz, offset_hz = self._settings.radio_rate_hz, settings.frequency_hz - self._facts.lo_hz
        self._limit, self._sent, self._emit = round(settings.duration_s * rate_hz), 0, emit
        self._graph, self._underflows = gr.top_block("transmitter"), _underflow_counter()
        head = blocks.head(gr.sizeof_gr_complex, self._limit)
        if settings.waveform is None:
            chain = [analog.sig_source_c(rate_hz, analog.GR_COS_WAVE, offset_hz, 0.0), head]
            self._amplitude, self._set_amplitude = TONE_AMPLITUDE, chain[0].set_amplitude
        else:
            period = blocks.vector_source_c(settings.waveform.samples.tolist(), True)
            chain = [period, blocks.multiply_const_cc(0.0), head]
            self._amplitude, self._set_amplitude = sequence_amplitude(settings.waveform), chain[1].set_k
            for block in chain:
                block.set_min_output_buffer(0, _SEQUENCE_BUFFER)
        self._graph.connect(*chain, self._device.block)
        if self._facts.timestamps:
            self._graph.msg_connect(self._device.block, "async_msgs", self._underflows, "in")
        self._stopped, self._watcher = threading.Event(), threading.Thread()

    def describe(self) -> tuple[TransmitterSettings, device.RadioFacts]:
        return self._settings, self._facts

    def set_tone(self, gain_db: float, enabled: bool) -> float:
        """Returns the gain as read back. While the tone is off it is the lowest, as the oscillator leaks."""
        device.check_gain_range(self._device, gain_db, 0)
        self._set_amplitude(self._amplitude if enabled else 0.0)
        return device.set_gain(self._device, gain_db if enabled else self._device.gain_range_db(0)[0], 0)

    def start(self) -> None:
        self._stopped.clear()
        self._graph.start()
        self._watcher = threading.Thread(target=self._watch, args=(self._sent,), daemon=True)
        self._watcher.start()

    def stop(self) -> Progress:
        self._graph.stop()
        self._graph.wait()
        self._stopped.set()
        if self._watcher.is_alive():
            self._watcher.join()
        self.set_tone(self._device.gain_range_db(0)[0], False)
        return self._progress()

    def _watch(self, sent_before: int) -> None:
        timer, is_last = HostTimer(self._settings.radio_rate_hz), False
        while not is_last:
            is_last = self._stopped.wait(_POLL_S)
            sent = self._device.block.nitems_read(0)
            self._sent = sent_before + sent
            # A radio that reports no break falls behind the host's clock by each one.
            if not (self._facts.timestamps or is_last) and self._sent < self._limit:
                self._underflows.count += sum(t.offset > 0 for t in timer.update(sent, time.monotonic()))
            self._emit(self._progress())

    def _progress(self) -> Progress:
        sent_s = self._sent / self._settings.radio_rate_hz
        return Progress(sent_s, self._underflows.count, self._sent >= self._limit)


class _Latest:
    def __init__(self) -> None:
        self.progress, self.ended = Progress(), threading.Event()

    def put(self, progress: Progress | None) -> None:
        self.progress = progress or self.progress
        if progress is None or progress.finished:
            self.ended.set()


class OpenTransmitter:
    """An open radio with the tone off. ``settings`` are those that it took. It is freed with this object."""

    def __init__(self, settings: TransmitterSettings, *, as_block: bool = False) -> None:
        self._latest = _Latest()
        self.ended = self._latest.ended  # by the time limit, or with the driver's process
        self.job = apart.open_job(_ToneGraph, settings, self._latest.put, as_block=as_block)
        self.close = weakref.finalize(self, self.job.close)
        self.settings: TransmitterSettings
        self.facts: device.RadioFacts
        self.settings, self.facts = self.job.call("describe")
        self.job.name = self.facts.device_args or self.job.name
        self.gain_db, self.enabled, self._is_running = self.facts.gains_db[0], False, False

    def set_tone(self, gain_db: float, enabled: bool) -> None:
        set_db = self.job.call("set_tone", gain_db, enabled)
        self.gain_db, self.enabled = gain_db, enabled
        self.facts = dataclasses.replace(self.facts, gains_db=(set_db,))

    def start(self) -> None:
        self.set_tone(self.gain_db, self.enabled)  # a stop lowers the gain
        self._is_running = True
        self.job.call("start")

    def stop(self) -> None:
        if self._is_running:
            self._is_running = False
            self._latest.progress = self.job.stop() or self._latest.progress

    @property
    def progress(self) -> Progress:
        latest = self._latest.progress
        return dataclasses.replace(latest, underflows=max(latest.underflows, self.job.underflow_marks))
