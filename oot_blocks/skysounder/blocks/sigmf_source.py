"""The SigMF source."""

import logging
import os
from bisect import bisect_left, bisect_right
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pmt
from gnuradio import gr

from skysounder.blocks._runtime import tags
from skysounder.blocks._runtime.base import WORK_DONE, Kept, keeps_thread_state
from skysounder.blocks._runtime.pacing import Pacer
from skysounder.checks import finite_number, listed, whole
from skysounder.errors import InputError
from skysounder.recording import Annotation, Recording, Segment, open_recording
from skysounder.recording.narrowed import read_marked
from skysounder.recording.reader import RecordingName
from skysounder.sample_time import duration_ns, time_after

log = logging.getLogger(__name__)

# Python blocks run several times faster on large chunks, but a paced graph would release them in bursts.
REPLAY_BUFFER_ITEMS = 2**20


@keeps_thread_state
class sigmf_source(Kept, gr.sync_block):
    """Plays a recording, one complex64 output per channel, with its samples unchanged.

    As gr-uhd does, it tags ``rx_time``, ``rx_rate`` and ``rx_freq`` at each start, after each gap and after
    each retune. A recording without a date counts its time from 0. Annotations become ``annotation`` tags.

    Parameters
    ----------
    recording : Recording, str, path or list of paths
        An opened one, or a name for ``open_recording``, in any format that it reads.
    channels : int, optional
        Take only the first so many.
    sample_rate_hz, datatype : float, str, optional
        For raw I/Q, as for ``open_recording``. An opened recording ignores them.
    time_zone, tone_hz : str, float or "auto", optional
        Likewise. With ``tone_hz`` it plays the narrow band about the tone, at ``recording.sample_rate_hz``.
    realtime : bool
        The block paces itself, and does not wait out gaps.
    repeat : bool
        Start again at the end. Time runs on, and each join is a gap of one sample, so that no window spans
        it.
    duration_s : float, optional
        Take only so many seconds of samples.

    Attributes
    ----------
    error : Exception or None
        A read error, which ends the stream.

    Raises
    ------
    InputError
        If the recording cannot be opened, or a value is out of range.
    """

    def __init__(
        self,
        recording: Recording | RecordingName,
        *,
        channels: int | None = None,
        sample_rate_hz: float | None = None,
        datatype: str | None = None,
        time_zone: str | None = None,
        tone_hz: float | Literal["auto"] | None = None,
        realtime: bool = False,
        repeat: bool = False,
        duration_s: float | None = None,
    ) -> None:
        if not isinstance(recording, Recording):
            recording = open_recording(
                [os.path.expanduser(path) for path in listed(recording)],
                sample_rate_hz=sample_rate_hz,
                datatype=datatype,
                time_zone=time_zone,
                tone_hz=tone_hz,
            )
        self.recording = recording
        self.channels = recording.channels
        if channels is not None:
            self.channels = whole(f"{recording.path}: channels", channels, 1, recording.channels)
        self._end = recording.samples
        if duration_s is not None:
            wanted = finite_number("duration_s", duration_s, above=0) * recording.sample_rate_hz
            self._end = round(min(self._end, wanted))
        gr.sync_block.__init__(self, "sigmf_source", None, [np.complex64] * self.channels)
        self.error: Exception | None = None
        self._pacer = Pacer(recording.sample_rate_hz) if realtime else None
        self._repeat = bool(repeat)
        self._chunk = REPLAY_BUFFER_ITEMS // max(2, recording.channels)
        if self._pacer:
            self._chunk = min(self._chunk, self._pacer.chunk)
        for port in range(self.channels):
            self.set_min_output_buffer(port, (4 if realtime else 2) * self._chunk)
        self._buffer = np.empty((recording.channels, self._chunk), np.complex64)
        self._segment_starts = [segment.sample_start for segment in recording.segments]
        self._annotations = sorted(recording.annotations, key=lambda annotation: annotation.sample_start)
        self._annotation_starts = [annotation.sample_start for annotation in self._annotations]
        self._position = self._lap_samples = 0
        self._resumed = False

    def set_repeat(self, repeat: bool) -> None:
        """Whether to start again at the end.

        Parameters
        ----------
        repeat : bool
            False lets the present pass finish. A stream that has ended does not start again.
        """
        self._repeat = bool(repeat)

    def start(self) -> bool:
        # Stopping loses what was in the buffers. New tags show that as a gap, as gr-uhd's do.
        self._resumed = self._position > 0
        return True

    def work(self, input_items: Any, output_items: Any) -> int:
        try:
            return self._play(output_items)
        except Exception as error:  # noqa: BLE001 (raised here, it would leave the graph hanging)
            self.error = error
            log.error("%s: replay ended early: %s", self.recording.path, error)
            return WORK_DONE

    def _play(self, outputs: Any) -> int:
        if self._position >= self._end:
            if not (self._repeat and self._end):
                return WORK_DONE
            last = self._segment_at(self._end - 1)
            self._lap_samples += self._global_index(last) + self._end - last.sample_start + 1
            self._position = 0
        start = self._position
        count = min(len(outputs[0]), self._chunk, self._end - start)
        samples, clipped = read_marked(self.recording, start, count, self._buffer)
        if samples.shape[1] < count:
            raise InputError("the file became shorter", remedy="leave it alone during a replay")
        for output, channel in zip(outputs, samples, strict=False):
            output[:count] = channel
        self._tag(start, start + count, clipped)
        self._position += count
        if self._pacer:
            self._pacer.wait_for(count)
        return count

    def _global_index(self, segment: Segment) -> int:
        return segment.global_index - self.recording.segments[0].global_index

    def _tag(self, start: int, stop: int, clipped: list[Annotation]) -> None:
        shift = self.nitems_written(0) - start
        first, last = (bisect_left(self._segment_starts, edge) for edge in (start, stop))
        segments = list(self.recording.segments[first:last])
        if self._resumed and not (segments and segments[0].sample_start == start):
            segments.insert(0, self._rest_of_segment(start))
        self._resumed = False
        found = [(s.sample_start + shift, *tag) for s in segments for tag in self._segment_tags(s)]
        if self.recording.simulated:
            offsets = tags.simulated_offsets(start + shift, stop + shift)
            found += [(offset, tags.SIMULATED, pmt.PMT_T) for offset in offsets]
        for channel in range(self.channels):
            for tag in found:
                self.add_item_tag(channel, *tag)
        first, last = (bisect_left(self._annotation_starts, edge) for edge in (start, stop))
        for note in self._annotations[first:last] + clipped:
            if (note.channel or 0) < self.channels:
                count = min(note.sample_count, self._end - note.sample_start)
                value = tags.annotation_value(
                    note.label, count, note.comment, every_channel=note.channel is None
                )
                self.add_item_tag(note.channel or 0, note.sample_start + shift, tags.ANNOTATION, value)

    def _segment_at(self, position: int) -> Segment:
        return self.recording.segments[bisect_right(self._segment_starts, position) - 1]

    def _rest_of_segment(self, position: int) -> Segment:
        segment = self._segment_at(position)
        into = position - segment.sample_start
        utc_ns = time_after(segment.utc_ns, into, self.recording.sample_rate_hz)
        return replace(
            segment, sample_start=position, global_index=segment.global_index + into, utc_ns=utc_ns
        )

    def _segment_tags(self, segment: Segment) -> list[tuple[Any, Any]]:
        rate_hz, index = self.recording.sample_rate_hz, self._global_index(segment)
        time_ns = duration_ns(index, rate_hz) if segment.utc_ns is None else segment.utc_ns
        found = [
            (tags.RX_TIME, tags.time_value(time_ns + duration_ns(self._lap_samples, rate_hz))),
            (tags.RX_RATE, pmt.from_double(rate_hz)),
            (
                tags.GLOBAL_INDEX,
                pmt.cons(pmt.from_uint64(index + self._lap_samples), pmt.from_double(rate_hz)),
            ),
        ]
        if segment.frequency_hz is not None:
            found.append((tags.RX_FREQ, pmt.from_double(segment.frequency_hz)))
        first = not segment.sample_start and not self._lap_samples
        if first and self.recording.truncated and self._end == self.recording.samples:
            found.append((tags.TRUNCATED, pmt.PMT_T))
        return found
