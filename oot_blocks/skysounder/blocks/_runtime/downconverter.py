"""From the radio's rate to the recording's: mixer, filter, and the tags that must survive them."""

from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.filter import freq_xlating_fir_filter_ccf

from skysounder.blocks._runtime import tags
from skysounder.blocks._runtime.base import keeps_thread_state
from skysounder.hardware.levels import LevelMeter
from skysounder.hardware.plan import ReceivePlan
from skysounder.hardware.retiming import Retimer, Run
from skysounder.hardware.watch import ClockCheck

# The default window. Waking the Python blocks for every packet would cost several times the filter.
BATCH_S = 3000 / 32_000
_MAX_BATCHES = 8
# What can wait ahead of the retagger: the batcher's buffer, the source's and UHD's own.
_BACKLOG_S = 2 * _MAX_BATCHES * BATCH_S + 1.0


@keeps_thread_state
class retagger(gr.basic_block):
    """Reads each channel before and after the filter, in step, and passes on the filtered samples.

    The first ``channels`` inputs are the radio's, and give the time and the clipping.
    """

    def __init__(self, plan: ReceivePlan, channels: int, frequency_hz: float, batch: int) -> None:
        gr.basic_block.__init__(self, "retagger", [np.complex64] * 2 * channels, [np.complex64] * channels)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_output_multiple(batch)
        self.set_max_noutput_items(_MAX_BATCHES * batch)
        self._plan, self._channels, self._frequency_hz, self._batch = plan, channels, frequency_hz, batch
        self._needs = [batch * plan.decimation] * channels + [batch] * channels
        self._clips: list[tuple[int, int, int]] = []
        self._retimer = Retimer(plan)
        self.clock = ClockCheck(backlog_s=_BACKLOG_S)
        self.meters = [LevelMeter() for _ in range(channels)]
        self.samples = 0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return self._needs

    def general_work(self, input_items: Any, output_items: Any) -> int:
        # More than one batch is waiting only after a hold-up. Taking them together is how it catches up.
        batches = min(len(items) // need for items, need in zip(input_items, self._needs, strict=True))
        outputs = min(batches, len(output_items[0]) // self._batch) * self._batch
        first_input, inputs = self.nitems_read(0), outputs * self._plan.decimation
        start = first_input // self._plan.decimation
        self._measure_levels(input_items, first_input, inputs)
        found = self.get_tags_in_range(0, first_input, first_input + inputs, tags.RX_TIME)
        times = [(tag.offset, ns) for tag in found if (ns := tags.time_ns(tag.value)) is not None]
        produced = 0
        for run in self._retimer.runs(start, start + outputs, times):
            count = run.stop - run.start
            for output, filtered in zip(output_items, input_items[self._channels :], strict=True):
                output[produced : produced + count] = filtered[run.start - start : run.stop - start]
            self._tag(run, self.samples + produced)
            produced += count
        for channel in range(self._channels):
            self.consume(channel, inputs)
            self.consume(self._channels + channel, outputs)
        self._clips = [clip for clip in self._clips if clip[2] > start + outputs]
        self.samples += produced
        self.clock.update((first_input + inputs + self._retimer.lost_inputs) / self._plan.radio_rate_hz)
        return produced

    def _measure_levels(self, input_items: Any, first_input: int, inputs: int) -> None:
        step = self._needs[0]
        for channel, meter in enumerate(self.meters):
            for at in range(0, inputs, step):
                if clipped := meter.push(input_items[channel][at : at + step]):
                    first, last = (first_input + at + index for index in clipped)
                    self._clips.append((channel, *self._retimer.outputs_touched(first, last)))

    def _tag(self, run: Run, offset: int) -> None:
        if run.time_ns is not None:
            for channel in range(self._channels):
                self.add_item_tag(channel, offset, tags.RX_TIME, tags.time_value(run.time_ns))
                self.add_item_tag(channel, offset, tags.RX_RATE, pmt.from_double(self._plan.sample_rate_hz))
                self.add_item_tag(channel, offset, tags.RX_FREQ, pmt.from_double(self._frequency_hz))
        for channel, start, stop in self._clips:
            start, stop = max(start, run.start), min(stop, run.stop)
            if start < stop:
                value = tags.annotation_value("clipped", stop - start)
                self.add_item_tag(channel, offset + start - run.start, tags.ANNOTATION, value)


class downconverter(gr.hier_block2):
    """Moves the tone at ``frequency_hz`` to the middle of the band, from a radio tuned to ``lo_hz``.

    Whoever connects this block must keep a reference to it.
    """

    def __init__(self, plan: ReceivePlan, channels: int, frequency_hz: float, lo_hz: float) -> None:
        streams = gr.io_signature(channels, channels, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "downconverter", streams, streams)
        batch = round(BATCH_S * plan.sample_rate_hz)
        # The only block that wakes for each of the radio's packets.
        batcher = blocks.copy(gr.sizeof_gr_complex)
        batcher.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        batcher.set_output_multiple(batch * plan.decimation)
        self.retagger = retagger(plan, channels, frequency_hz, batch)
        taps, room = plan.taps().tolist(), 2 * _MAX_BATCHES * batch
        for channel in range(channels):
            mixer = freq_xlating_fir_filter_ccf(
                plan.decimation, taps, frequency_hz - lo_hz, plan.radio_rate_hz
            )
            mixer.set_tag_propagation_policy(gr.TPP_DONT)
            mixer.set_output_multiple(batch)
            batcher.set_min_output_buffer(channel, room * plan.decimation)
            mixer.set_min_output_buffer(0, room)
            self.retagger.set_min_output_buffer(channel, room)
            self.connect((self, channel), (batcher, channel))
            self.connect((batcher, channel), (self.retagger, channel))
            self.connect((batcher, channel), mixer, (self.retagger, channels + channel))
            self.connect((self.retagger, channel), (self, channel))
