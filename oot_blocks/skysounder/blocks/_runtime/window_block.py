"""The base of the blocks that stream one quantity per window."""

from collections import deque
from typing import Any

import numpy as np
from gnuradio import gr

from skysounder import dsp
from skysounder.blocks._runtime.base import Failures, Kept, keeps_thread_state
from skysounder.blocks._runtime.stream_clock import StreamClock
from skysounder.checks import finite_number, whole
from skysounder.dsp.settings import MAX_WINDOW, MIN_WINDOW

_REQUEST = 512


@keeps_thread_state
class WindowBlock(Kept, gr.basic_block):
    """Complex inputs to one float per window.

    Windows restart after a gap or a retune. A tag moves to the window that holds its sample, or from a
    broken window to the next. A window that cannot be measured gives NaN and counts in ``failures``.
    """

    def __init__(self, inputs: int, window: int, sample_rate_hz: float | None) -> None:
        self.set_window(window)
        if sample_rate_hz is not None:
            sample_rate_hz = finite_number("sample_rate_hz", sample_rate_hz, above=0)
        gr.basic_block.__init__(self, type(self).__name__, [np.complex64] * inputs, [np.float32])
        # GNU Radio rounds a decimator's tags to the nearest output, which may be the next window.
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # While input is short, the scheduler halves its request and asks `forecast` again, down to the output
        # multiple. Those calls into Python cost more than the metrics, so there is one size of request.
        self.set_output_multiple(_REQUEST)
        self.set_max_noutput_items(_REQUEST)
        # This makes it size our input buffers for two windows. Longer ones, set later, are gathered here.
        self.set_relative_rate(_REQUEST, self._window)
        self._fits = self._window
        self._gathered: list[list[np.ndarray]] = []
        self._held = 0
        self._clock = StreamClock(sample_rate_hz)
        self._position = self._seen = 0
        self._restarts: deque[int] = deque()
        self._tags: deque[tuple[int, Any]] = deque()
        self._failures = Failures(type(self).__name__)
        dsp.warm_up()

    @property
    def failures(self) -> int:
        """How often measuring failed, and gave NaN."""
        return self._failures.count

    def set_window(self, window: int) -> None:
        """Change the samples per window, from the next one on.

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

    def start(self) -> bool:
        # A restart or an unlock empties the buffers, so nothing that was held or seen ahead still holds.
        self._gathered, self._held, self._seen = [], 0, self._position
        self._restarts.clear()
        self._tags.clear()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [max(1, min(self._window - self._held, self._fits))] * ninputs

    def general_work(self, input_items: Any, output_items: Any) -> int:
        window, output = self._window, output_items[0]
        available = min(map(len, input_items))
        self._read_tags(len(input_items), available)
        while self._restarts and self._restarts[0] <= self._position:
            self._restarts.popleft()
            self._gathered, self._held = [], 0
        if self._held >= window:  # the window was made shorter meanwhile
            self._gathered, self._held = [], 0
        usable = min(available, self._restarts[0] - self._position) if self._restarts else available
        if usable < window - self._held:
            windows, used = 0, usable
            self._gathered.append([samples[:used].copy() for samples in input_items])
            self._held += used
        else:
            windows = 1 if self._held else min(usable // window, len(output))
            used = windows * window - self._held
            runs = [samples[:used] for samples in input_items]
            if self._held:
                runs = [np.concatenate(parts) for parts in zip(*self._gathered, runs, strict=True)]
            self._emit([run.reshape(windows, window) for run in runs], output[:windows])
            self._gathered, self._held = [], 0
        self._position += used
        self.consume_each(used)
        return windows

    def _read_tags(self, inputs: int, available: int) -> None:
        start, shift = self._seen - self._position, self._position - self.nitems_read(0)
        if start >= available:
            return
        self._seen = self._position + available
        found = [self.get_tags_in_window(port, start, available) for port in range(inputs)]
        if not any(found):
            return
        self._restarts.extend(c.position for c in self._clock.changes(found[0], shift) if c.restarts)
        # Both inputs carry the radio's tags, and one copy is enough.
        first = {(tag.offset, str(tag.key), str(tag.value)) for tag in found[0]}
        others = [t for port in found[1:] for t in port if (t.offset, str(t.key), str(t.value)) not in first]
        self._tags.extend((t.offset + shift, t) for t in sorted([*found[0], *others], key=lambda t: t.offset))

    def _emit(self, windows: list[np.ndarray], output: np.ndarray) -> None:
        try:
            output[:] = self.measure(*windows)
        except Exception as error:  # noqa: BLE001 (raised here, it would freeze the recorder's branch too)
            output[:] = np.nan
            self._failures.add(error, "windows were not measured")
        count, width = windows[0].shape
        start = self._position - self._held
        while self._tags and self._tags[0][0] < start + count * width:
            position, tag = self._tags.popleft()
            offset = self.nitems_written(0) + max(0, position - start) // width
            self.add_item_tag(0, offset, tag.key, tag.value, tag.srcid)
