"""The blocks that stand in a flowgraph for a radio, whose driver runs in a process of its own."""

import logging
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from skysounder.blocks._runtime import tags
from skysounder.blocks._runtime.base import WORK_DONE, keeps_thread_state
from skysounder.cautions import Caution, WarnOnce
from skysounder.hardware import apart
from skysounder.hardware.batch import Note, batch_samples
from skysounder.hardware.receiving import OpenReceiver
from skysounder.hardware.sending import OpenTransmitter
from skysounder.recording.model import TIME_UNCERTAIN, TIME_UNCERTAIN_REMEDY

log = logging.getLogger(__name__)

# How long `work` may wait, and so delay a stop.
_WAIT_S = 0.2
_BUFFERED_BATCHES = 16


class _Relay(gr.sync_block):
    """Starts and stops the radio with the flowgraph. If its driver fails, the stream ends."""

    def __init__(self, name: str, radio: OpenReceiver | OpenTransmitter, outputs: list[type]) -> None:
        gr.sync_block.__init__(self, name, None, outputs)
        self._radio = radio
        if hasattr(self, "set_blkd_input_timer_value"):
            self.set_blkd_input_timer_value(1)  # `work` does its own waiting

    def start(self) -> bool:
        self._radio.start()
        return True

    def stop(self) -> bool:
        self._radio.stop()
        if failure := self._radio.job.failure:
            log.error("radio '%s': %s; %s", self._radio.job.name, failure, apart.REMEDY)
        return True


@keeps_thread_state
class receiver_relay(_Relay):
    """A receiver's samples, with their time, rate, frequency and annotations as tags."""

    def __init__(self, receiver: OpenReceiver) -> None:
        settings = receiver.settings
        super().__init__("receiver", receiver, [np.complex64] * settings.channels)
        self.receiver, self.samples, self._warn = receiver, 0, WarnOnce()
        self.is_ending = False  # set it to end the stream after a whole piece, such as a burst
        for channel in range(settings.channels):
            self.set_min_output_buffer(channel, _BUFFERED_BATCHES * batch_samples(settings.sample_rate_hz))

    def start(self) -> bool:
        self._rest = np.empty((0, 0), np.complex64)
        for channel in range(self.receiver.settings.channels):
            self.set_max_output_buffer(channel, -1)  # or the next start would ignore the minimum
        return super().start()

    def work(self, input_items: Any, output_items: Any) -> int:
        if not self._rest.size:
            if self.is_ending:
                return WORK_DONE
            if (piece := self.receiver.take(_WAIT_S)) is None:
                return WORK_DONE if self.receiver.has_ended else 0
            self._rest, time_ns, notes = piece
            self._tag(time_ns, notes)
        count = min(self._rest.shape[1], len(output_items[0]))
        for output, samples in zip(output_items, self._rest, strict=True):
            output[:count] = samples[:count]
        self._rest, self.samples = self._rest[:, count:], self.samples + count
        return count

    def _tag(self, time_ns: int | None, notes: list[Note]) -> None:
        if time_ns is None and not notes:
            return
        settings, offset = self.receiver.settings, self.nitems_written(0)
        if time_ns is not None:
            for channel in range(settings.channels):
                self.add_item_tag(channel, offset, tags.RX_TIME, tags.time_value(time_ns))
                self.add_item_tag(channel, offset, tags.RX_RATE, pmt.from_double(settings.sample_rate_hz))
                self.add_item_tag(channel, offset, tags.RX_FREQ, pmt.from_double(settings.frequency_hz))
        for note in notes:
            value = tags.annotation_value(
                note.label, note.samples, note.comment, every_channel=note.channel is None
            )
            self.add_item_tag(note.channel or 0, offset + note.start, tags.ANNOTATION, value)
            if note.label == TIME_UNCERTAIN:
                text = f"times from {self.samples / settings.sample_rate_hz:.1f} s on are uncertain"
                self._warn(Caution("time_uncertain", f"{text}: {note.comment}", TIME_UNCERTAIN_REMEDY))


@keeps_thread_state
class transmitter_relay(_Relay):
    """Keeps a flowgraph running for as long as the transmitter does. Its one output stays empty."""

    def __init__(self, transmitter: OpenTransmitter) -> None:
        super().__init__("transmitter", transmitter, [np.uint8])
        self._ended = transmitter.ended

    def work(self, input_items: Any, output_items: Any) -> int:
        return WORK_DONE if self._ended.wait(_WAIT_S) else 0
