"""The SigMF sink."""

import contextlib
import logging
import os
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from skysounder.blocks._runtime import tags
from skysounder.blocks._runtime.base import WORK_DONE, Failures, Kept, first_free, keeps_thread_state
from skysounder.blocks._runtime.flag_runs import is_flag_run
from skysounder.blocks._runtime.senders import drain, has_sender
from skysounder.blocks._runtime.stream_clock import Change, StreamClock
from skysounder.checks import finite_number, whole
from skysounder.errors import InputError
from skysounder.recording import Annotation, CollectionWriter, WriteError, model
from skysounder.recording.limits import MAX_CHANNELS

log = logging.getLogger(__name__)


@keeps_thread_state
class sigmf_sink(Kept, gr.sync_block):
    """Records its inputs as a SigMF collection that opens whenever the process is cut off.

    It has one complex64 input for each channel. A gap in ``rx_time`` or a new ``rx_freq`` on input 0 starts a
    capture. ``annotation`` tags and messages to the ``annotate`` port become annotations. Such a message is a
    bare label, or a dictionary of the fields of an ``Annotation``.

    Parameters
    ----------
    directory : str or path
        It is made if need be.
    sample_rate_hz : float
        The inputs' rate.
    channels : int
        From 1 to 64.
    name : str
        The files' stem.
    numbered : bool
        If that recording exists, take the next free one of ``name-2``, ``name-3``, ...
    keep_open : bool
        Leave the closing to `close`, for the sake of late annotations. Otherwise the recording closes when
        the stream ends.
    **details
        The other keywords of :class:`skysounder.recording.CollectionWriter`.

    Attributes
    ----------
    finished : threading.Event
        Set when the stream has ended.
    error : Exception or None
        A write error, which ends the stream too.
    gaps, lost_samples : int
        The gaps so far, and the samples per channel that they lost.

    Raises
    ------
    InputError
        If a value is out of range, or the recording exists without ``numbered``.
    WriteError
        If the files cannot be created.
    """

    def __init__(
        self,
        directory: str | os.PathLike[str],
        sample_rate_hz: float,
        channels: int = 2,
        *,
        name: str = "capture",
        numbered: bool = False,
        keep_open: bool = False,
        **details: Any,
    ) -> None:
        self._channels = whole("channels", channels, 1, MAX_CHANNELS)
        self._rate_hz = finite_number("sample_rate_hz", sample_rate_hz, above=0)
        gr.sync_block.__init__(self, "sigmf_sink", [np.complex64] * self._channels, None)
        self._directory, self._name = Path(directory).expanduser(), name
        self._details, self._keep_open = details, keep_open
        self._refused = Failures("SigMF sink")
        self.finished = threading.Event()
        self.error: Exception | None = None
        self._open(numbered)
        self.message_port_register_in(pmt.intern("annotate"))
        self.set_msg_handler(pmt.intern("annotate"), self._on_message)

    @property
    def path(self) -> Path:
        """The collection file."""
        return self.writer.path

    @property
    def samples(self) -> int:
        """Samples written so far, per channel."""
        return self.writer.samples

    def annotate(self, annotation: Annotation) -> None:
        """Label samples of the recording, from any thread. After a write error it does nothing.

        Parameters
        ----------
        annotation : Annotation
            Its samples count in the file.

        Raises
        ------
        InputError
            If its range or channel is impossible, or the recording was closed.
        """
        with contextlib.suppress(WriteError):
            self.writer.annotate(annotation)

    def mark(self, label: str, comment: str = "") -> None:
        """Put a marker on the newest sample.

        Parameters
        ----------
        label, comment : str
            The marker's kind, and free text. It applies to every channel.
        """
        self.annotate(Annotation(self.samples, 0, label, comment))

    def close(self) -> None:
        """Take in the annotations that still wait, and write the final metadata."""
        for message in drain(self, "annotate", wait=self.error is None):
            self._on_message(message)
        try:
            self.writer.close()
        except WriteError as error:
            self._fail(error)

    def start(self) -> bool:
        # lock() and unlock() stop and start every block, and a closed recording cannot go on.
        self.finished.clear()
        if self.writer.closed:
            # They also empty the buffers, so the date waits for a new tag.
            self._details.update(start_utc_ns=None, frequency_hz=self._clock.at(self.samples).frequency_hz)
            try:
                self._open(numbered=True)
            except (InputError, WriteError, OSError) as error:
                self.error = error
                raise
            self.error = None
        if not self._details.get("simulated"):
            tags.UNMARKED_RECORDERS.add(id(self))
        return True

    def stop(self) -> bool:
        tags.UNMARKED_RECORDERS.discard(id(self))
        try:
            if not self._keep_open:
                self.close()
        finally:
            self.finished.set()
        return True

    def work(self, input_items: Any, output_items: Any) -> int:
        try:
            self._record(input_items)
        except Exception as error:  # noqa: BLE001 (raised here, it would leave the graph hanging)
            self._fail(error)
            return WORK_DONE
        return len(input_items[0])

    def _open(self, numbered: bool) -> None:
        def is_taken(name: str) -> bool:
            endings = (model.COLLECTION, f"-ch0{model.DATA}", f"-ch0{model.META}")
            return any(os.path.lexists(self._directory / (name + ending)) for ending in endings)

        name, details = first_free(self._name, is_taken) if numbered else self._name, self._details
        self.writer = CollectionWriter(self._directory, name, self._rate_hz, self._channels, **details)
        self._clock = StreamClock(
            self._rate_hz, start_utc_ns=details.get("start_utc_ns"), frequency_hz=details.get("frequency_hz")
        )
        self._shift = 0  # from an offset in the stream to a position in the file
        self.gaps = self.lost_samples = 0

    def _record(self, inputs: Any) -> None:
        first, count = self.samples, len(inputs[0])
        self._shift = first - self.nitems_read(0)
        found = [self.get_tags_in_window(channel, 0, count) for channel in range(self._channels)]
        # Before the samples, so that a kill never leaves clipped samples without their label.
        for channel, channel_tags in enumerate(found):
            for tag in channel_tags:
                if pmt.eq(tag.key, tags.ANNOTATION):
                    self._take(tag.value, tag.offset, channel)
                elif pmt.eq(tag.key, tags.SIMULATED) and not self._details.get("simulated"):
                    self.writer.update_fields({"simulated": True})
                    self._details["simulated"] = True  # for the recording after a restart
                    tags.UNMARKED_RECORDERS.discard(id(self))
        done = 0
        for change in self._clock.changes(found[0], self._shift):
            self.writer.write([samples[done : change.position - first] for samples in inputs])
            done = change.position - first
            self._start_capture(change)
        self.writer.write([samples[done:] for samples in inputs])

    def _start_capture(self, change: Change) -> None:
        self.writer.start_capture(change.global_index, change.utc_ns, change.frequency_hz)
        self.gaps += change.lost > 0
        self.lost_samples += change.lost
        if change.clock_step_s:
            self.mark("clock_step", f"rx_time jumped by {change.clock_step_s:+.9f} s")

    def _on_message(self, message: Any) -> None:
        self._take(message, self.samples - self._shift, None)

    def _take(self, value: Any, offset: int, channel: int | None) -> None:
        try:
            annotation = tags.read_annotation(value, offset, channel)
            # With metrics connected, the flags that a replay brings along are found anew.
            if channel is not None and is_flag_run(annotation) and has_sender(self, "annotate"):
                return
            self.annotate(replace(annotation, sample_start=max(0, annotation.sample_start + self._shift)))
        except Exception as error:  # noqa: BLE001 (no label is worth the recording)
            self._refused.add(error, "an annotation was left out")

    def _fail(self, error: Exception) -> None:
        if self.error is None:
            self.error = error
            log.error("%s", error)
