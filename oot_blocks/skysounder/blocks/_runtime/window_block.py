"""The base of the blocks that stream one quantity per window."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from skysounder import dsp
from skysounder.blocks._runtime import tags
from skysounder.blocks._runtime.base import Failures, Kept, keeps_thread_state
from skysounder.blocks._runtime.joined_rows import PLACE_COLUMNS, announce
from skysounder.blocks._runtime.messages import to_message
from skysounder.blocks._runtime.senders import begin_sending, has_listener
from skysounder.blocks._runtime.stream_clock import Change, StreamClock
from skysounder.checks import finite_number, whole
from skysounder.dsp.settings import MAX_WINDOW, MIN_WINDOW
from skysounder.sample_time import time_after
from skysounder.utc import format_utc

_REQUEST = 512
_METRICS = pmt.intern("metrics")


@keeps_thread_state
class WindowBlock(Kept, gr.basic_block):
    """Complex inputs to one float per window, and to a message with ``columns``. Either may be left open.

    Windows restart after a gap or a retune. A tag moves to the window that holds its sample, or from a
    broken window to the next. A window that cannot be measured gives NaN and counts in ``failures``.
    """

    def __init__(
        self, inputs: int, window: int, sample_rate_hz: float | None, columns: Sequence[str]
    ) -> None:
        self.set_window(window)
        if sample_rate_hz is not None:
            sample_rate_hz = finite_number("sample_rate_hz", sample_rate_hz, above=0)
        output = gr.py_io_signature(0, 1, [np.float32])
        gr.basic_block.__init__(self, type(self).__name__, [np.complex64] * inputs, output)
        self.message_port_register_out(_METRICS)
        # GNU Radio rounds a decimator's tags to the nearest output, which may be the next window.
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._fits = self._window
        self._ask_for_windows()
        self.set_max_noutput_items(_REQUEST)
        self._columns, self._has_output = columns, True
        self._gathered: list[list[np.ndarray]] = []
        self._held = 0
        self._clock = StreamClock(sample_rate_hz)
        self._segment, self._segment_s = self._clock.at(0), 0.0
        self._position = self._seen = 0
        self._changes: deque[Change] = deque()
        self._tags: deque[tuple[int, Any]] = deque()
        self._is_marked = False
        self._failures = Failures(type(self).__name__)
        self._finished = threading.Event()
        dsp.warm_up()

    @property
    def failures(self) -> int:
        """How often measuring failed, and gave NaN."""
        return self._failures.count

    def set_window(self, window: int) -> None:
        """Change the samples per window, from the one that is unfinished on.

        Parameters
        ----------
        window : int
            From 32 to 2**22.

        Raises
        ------
        InputError
            If it is out of range.
        """
        self._window = whole("window", window, MIN_WINDOW, MAX_WINDOW)

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        """One value per row of the inputs, which have the shape (windows, samples)."""
        raise NotImplementedError

    def _measure_columns(self, *windows: np.ndarray) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        """The stream's values, and those of each column."""
        values = self.measure(*windows)
        return values, [values]

    def _ask_for_windows(self) -> None:
        # While input is short, the scheduler halves its request and asks `forecast` again, down to the output
        # multiple. Those calls into Python cost more than the metrics, so there is one size of request.
        self.set_output_multiple(_REQUEST)
        # This makes it size our input buffers for two windows. Longer ones, set later, are gathered here.
        self.set_relative_rate(_REQUEST, self._fits)

    def start(self) -> bool:
        # A restart or an unlock empties the buffers, so nothing that was held or seen ahead still holds.
        self._gathered, self._held, self._seen = [], 0, self._position
        self._changes.clear()
        self._tags.clear()
        self._is_marked = False
        self._has_output = self.detail().noutputs() > 0
        if not self._has_output:
            # A sink is denied the samples beyond its last whole request, which may end a window.
            self.set_output_multiple(1)
            self.set_relative_rate(1, 1)
        begin_sending(self, [_METRICS], self._finished)
        announce(self, _METRICS, self._columns, lambda: self._window)
        return True

    def stop(self) -> bool:
        self._ask_for_windows()
        self._finished.set()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        missing = max(0, self._window - self._held)
        return [min(missing, self._fits if self._has_output else 1)] * ninputs

    def general_work(self, input_items: Any, output_items: Any) -> int:
        window, available = self._window, min(map(len, input_items))
        self._read_tags(len(input_items), available)
        usable = 0 if self._held >= window else self._before_next_change(available)
        most = len(output_items[0]) if output_items else _REQUEST
        windows = min((self._held + usable) // window, most)
        if not windows:
            used = usable
            self._gathered.append([samples[:used].copy() for samples in input_items])
        elif not self._held:
            used = windows * window
            self._emit([samples[:used].reshape(windows, window) for samples in input_items], output_items)
        else:
            # Several are held only if the window was made shorter meanwhile.
            windows = 1 if usable else windows
            count = windows * window
            used = max(0, count - self._held)
            fresh = [samples[:used] for samples in input_items]
            runs = [np.concatenate(parts) for parts in zip(*self._gathered, fresh, strict=True)]
            self._emit([run[:count].reshape(windows, window) for run in runs], output_items)
            self._gathered = [[run[count:] for run in runs]] if self._held > count else []
        self._held += used - windows * window
        self._position += used
        self.consume_each(used)
        return windows

    def _before_next_change(self, available: int) -> int:
        """Enter the segment that begins here, if one does, and count its samples among the ``available``."""
        while self._changes and self._changes[0].position <= self._position:
            last, change = self._segment, self._changes.popleft()
            if rate_hz := last.rate_hz or change.rate_hz:
                known = last.global_index if last.rate_hz else 0
                self._segment_s += (change.global_index - known) / rate_hz
            self._segment = change
            if change.restarts:
                self._gathered, self._held = [], 0
        return min(available, self._changes[0].position - self._position) if self._changes else available

    def _read_tags(self, inputs: int, available: int) -> None:
        start, shift = self._seen - self._position, self._position - self.nitems_read(0)
        if start >= available:
            return
        self._seen = self._position + available
        found = [self.get_tags_in_window(port, start, available) for port in range(inputs)]
        if not any(found):
            return
        self._changes.extend(self._clock.changes(found[0], shift))
        if not self._has_output:
            return
        # Both inputs carry the radio's tags, and one copy is enough.
        first = {(tag.offset, str(tag.key), str(tag.value)) for tag in found[0]}
        others = [t for port in found[1:] for t in port if (t.offset, str(t.key), str(t.value)) not in first]
        for tag in sorted([*found[0], *others], key=lambda t: t.offset):
            is_mark = pmt.eq(tag.key, tags.SIMULATED)
            # Its repeats would crowd the first values of a plot.
            if not (is_mark and self._is_marked):
                self._tags.append((tag.offset + shift, tag))
            self._is_marked |= is_mark

    def _emit(self, windows: list[np.ndarray], output_items: Any) -> None:
        count, width = windows[0].shape
        start = self._position - self._held
        try:
            values, columns = self._measure_columns(*windows)
        except Exception as error:  # noqa: BLE001 (raised here, it would freeze the recorder's branch too)
            values = np.full(count, np.nan)
            columns = [values] * len(self._columns)
            self._failures.add(error, "windows were not measured")
        for output in output_items:
            output[:count] = values
        while self._tags and self._tags[0][0] < start + count * width:
            position, tag = self._tags.popleft()
            offset = self.nitems_written(0) + max(0, position - start) // width
            self.add_item_tag(0, offset, tag.key, tag.value, tag.srcid)
        if has_listener(self, _METRICS):
            try:
                self._send(start, width, columns)
            except Exception as error:  # noqa: BLE001
                self._failures.add(error, "windows were not sent")

    def _send(self, start: int, width: int, columns: Sequence[np.ndarray]) -> None:
        segment, names = self._segment, [*PLACE_COLUMNS, *self._columns]
        for index, values in enumerate(zip(*columns, strict=True)):
            into = start + index * width - segment.position
            time_s = utc_ns = None
            if segment.rate_hz:
                time_s = self._segment_s + into / segment.rate_hz
                utc_ns = time_after(segment.utc_ns, into, segment.rate_hz)
            place = segment.position + into, width, time_s, None if utc_ns is None else format_utc(utc_ns)
            self.message_port_pub(_METRICS, to_message(dict(zip(names, [*place, *values], strict=True))))
