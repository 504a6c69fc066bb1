"""From the radio's rate to the recording's: mixer, filter, and the times and levels that survive them."""

import copy
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.filter import freq_xlating_fir_filter_ccf

from skysounder.hardware.batch import Note, SampleBatch, batch_samples
from skysounder.hardware.gateway import holding_thread_state
from skysounder.hardware.levels import LevelMeter
from skysounder.hardware.plan import ReceivePlan
from skysounder.hardware.retiming import Retimer, Timing
from skysounder.hardware.stream_timing import ArrivalTimes, RadioTimes
from skysounder.utc import NS_PER_S

_MAX_BATCHES = 8
_RADIO_BUFFER_S, _MOST_RADIO_BUFFER = 0.5, 2**25
_RX_TIME, _RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")


def tag_time_ns(tag: Any) -> int | None:
    """The time in an ``rx_time`` tag, or ``None`` for another."""
    if not pmt.eq(tag.key, _RX_TIME):
        return None
    seconds, fraction = pmt.to_python(tag.value)
    return int(seconds) * NS_PER_S + round(fraction * NS_PER_S)


@holding_thread_state
class gatherer(gr.basic_block):
    """Reads each channel before and after the filter, in step, and emits the filtered samples as batches.

    The first ``channels`` inputs are the radio's, and give the time and the clipping.
    """

    def __init__(
        self,
        plan: ReceivePlan,
        channels: int,
        times: RadioTimes | ArrivalTimes,
        emit: Callable[[SampleBatch], None],
    ) -> None:
        gr.basic_block.__init__(self, "gatherer", [np.complex64] * 2 * channels, None)
        self._plan, self.channels, self._times, self._emit = plan, channels, times, emit
        self.batch = batch_samples(plan.sample_rate_hz)
        self._needs = [self.batch * plan.decimation] * channels + [self.batch] * channels
        self._meters = [LevelMeter() for _ in range(channels)]

    def start(self) -> bool:
        self._times.restart()
        self._retimer, self._is_first = Retimer(self._plan), True
        self._held: deque[tuple[int, np.ndarray]] = deque()  # outputs whose times are not yet sure
        self._timings: list[Timing] = []
        self._clips: list[tuple[int, int, int]] = []
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return self._needs

    def general_work(self, input_items: Any, output_items: Any) -> int:
        # More than one batch is waiting only after a hold-up. Taking them together is how it catches up.
        batches = min(len(items) // need for items, need in zip(input_items, self._needs, strict=True))
        outputs, decimation = min(batches, _MAX_BATCHES) * self.batch, self._plan.decimation
        first_input, inputs = self.nitems_read(0), outputs * decimation
        found = self.get_tags_in_range(0, first_input, first_input + inputs)
        marks = [tag for tag in found if pmt.eq(tag.key, _RX_TIME) or pmt.eq(tag.key, _RX_RATE)]
        self._timings += self._times.follow([(tag.offset, tag_time_ns(tag)) for tag in marks])
        self._measure_levels(input_items, first_input, inputs)
        filtered = np.array([items[:outputs] for items in input_items[self.channels :]])
        self._held.append((first_input // decimation, filtered))
        for channel in range(self.channels):
            self.consume(channel, inputs)
            self.consume(self.channels + channel, outputs)
        self._emit(self._release())
        return 0

    def _measure_levels(self, input_items: Any, first_input: int, inputs: int) -> None:
        step = self._needs[0]
        for channel, meter in enumerate(self._meters):
            for at in range(0, inputs, step):
                if clipped := meter.push(input_items[channel][at : at + step]):
                    first, last = (first_input + at + index for index in clipped)
                    self._clips.append((channel, *self._retimer.outputs_touched(first, last)))

    def _release(self) -> SampleBatch:
        batch, decimation = SampleBatch(meters=list(map(copy.copy, self._meters))), self._plan.decimation
        while self._held:
            start, samples = self._held[0]
            stop = start + samples.shape[1]
            if stop * decimation > self._times.sure_until:
                break
            self._held.popleft()
            due = [timing for timing in self._timings if timing.offset < stop * decimation]
            del self._timings[: len(due)]
            for run in self._retimer.runs(start, stop, due):
                notes = [
                    Note(channel, first - run.start, last - first, "clipped")
                    for channel, clip_start, clip_stop in self._clips
                    if (first := max(clip_start, run.start)) < (last := min(clip_stop, run.stop))
                ]
                if run.time_ns is not None:
                    if doubt := self._times.doubt(self._is_first):
                        notes.append(Note(None, 0, 0, "time_uncertain", doubt))
                    self._is_first = False
                batch.pieces.append((samples[:, run.start - start : run.stop - start], run.time_ns, notes))
            self._clips = [clip for clip in self._clips if clip[2] > stop]
            if not self._held:  # samples that had to wait would look like a slow radio
                batch.stream_s = (stop * decimation + self._retimer.lost_inputs) / self._plan.radio_rate_hz
        return batch


def wake_soon(radio: Any) -> None:
    """After an empty call a source sleeps for 250 ms. Make that 10."""
    if hasattr(radio, "set_blkd_input_timer_value"):
        radio.set_blkd_input_timer_value(10)


def connect_receiver(
    graph: Any, radio: Any, gather: gatherer, plan: ReceivePlan, offset_hz: float
) -> list[tuple[Any, int]]:
    """Move a tone that is ``offset_hz`` above the radio's oscillator to the middle of the band.

    At the full rate the samples pass as they are. Returns each block and port that has a buffer.
    """
    channels, batch = gather.channels, gather.batch
    inputs, room = batch * plan.decimation, 2 * _MAX_BATCHES * batch
    radio.set_max_noutput_items(inputs)
    wake_soon(radio)
    # The only block that may wake for each of the radio's packets.
    batcher = blocks.copy(gr.sizeof_gr_complex)
    batcher.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
    batcher.set_output_multiple(inputs)
    taps, outputs = plan.taps().tolist() if plan.span else None, []
    for channel in range(channels):
        radio.set_min_output_buffer(
            channel, min(round(_RADIO_BUFFER_S * plan.radio_rate_hz), _MOST_RADIO_BUFFER)
        )
        batcher.set_min_output_buffer(channel, room * plan.decimation)
        graph.connect((radio, channel), (batcher, channel))
        graph.connect((batcher, channel), (gather, channel))
        outputs += [(radio, channel), (batcher, channel)]
        if taps is None:
            graph.connect((batcher, channel), (gather, channels + channel))
            continue
        mixer = freq_xlating_fir_filter_ccf(plan.decimation, taps, offset_hz, plan.radio_rate_hz)
        mixer.set_tag_propagation_policy(gr.TPP_DONT)
        mixer.set_output_multiple(batch)
        mixer.set_min_output_buffer(0, room)
        graph.connect((batcher, channel), mixer, (gather, channels + channel))
        outputs.append((mixer, 0))
    return outputs
