"""Measure a sequence while it is recorded. The recording comes first, so some snapshots may be left out."""

import queue
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from skysounder.blocks._runtime.base import Failures, Kept, keeps_thread_state
from skysounder.blocks._runtime.stream_clock import Change, StreamClock
from skysounder.dsp import SequenceSettings, SequenceSounder, Snapshots
from skysounder.dsp.wideband.estimator import is_loss

# Of a stream, one snapshot in so long is measured.
_STREAM_INTERVAL_S = 0.05
_MOST_WAITING, _MOST_WAITING_SAMPLES = 32, 2**22
# Measuring holds Python's lock against the recorder, so it rests for this many times as long as it worked.
_REST = 1.0
_FINISH_S = 5.0


@keeps_thread_state
class live_snapshots(Kept, gr.sync_block):
    """Feeds a `SequenceSounder`. With ``live`` a thread does that, for as many snapshots as it can."""

    def __init__(
        self,
        sample_rate_hz: float,
        channels: int,
        settings: SequenceSettings,
        on_snapshots: Callable[[Snapshots], None],
        *,
        live: bool,
        in_bursts: bool,
    ) -> None:
        self.sounder = SequenceSounder(sample_rate_hz, channels, settings)
        gr.sync_block.__init__(self, "live_snapshots", [np.complex64] * channels, None)
        self._rate_hz, self._on_snapshots, self._live = sample_rate_hz, on_snapshots, live
        self._size = size = settings.samples
        self._in_bursts, self._after_loss = in_bursts, False
        self._stride = size * max(1, round(_STREAM_INTERVAL_S * sample_rate_hz / size))
        self._clock, self._failures = StreamClock(sample_rate_hz), Failures("metrics")
        self._waiting: queue.Queue[tuple[Change, bool, np.ndarray] | None] = queue.Queue()
        self._room = min(_MOST_WAITING, max(1, _MOST_WAITING_SAMPLES // (size * channels)))
        self._samples = np.empty((channels, size), np.complex64)
        self._segment_start = self._wanted = self._position = self._earlier = self._measured = 0
        self._ending, self.finished = threading.Event(), threading.Event()
        self._worker = threading.Thread(
            target=self._measure_waiting, name="skysounder-snapshots", daemon=True
        )

    @property
    def failures(self) -> int:
        return self._failures.count

    @property
    def error(self) -> Exception | None:
        return self._failures.first

    @property
    def dropped_windows(self) -> int:
        """The whole snapshots that were not measured, or not yet."""
        return self._earlier + (self._position - self._segment_start) // self._size - self._measured

    def start(self) -> bool:
        if self._live:
            self._worker.start()
        return True

    def stop(self) -> bool:
        self._ending.set()
        if self._worker.is_alive():
            self._waiting.put(None)
            self._worker.join(_FINISH_S)
        self.finished.set()
        return True

    def work(self, input_items: Any, output_items: Any) -> int:
        first, count = self.nitems_read(0), len(input_items[0])
        try:
            tags = self.get_tags_in_window(0, 0, count)
            for offset in [*sorted({tag.offset for tag in tags}), first + count]:
                self._take([items[self._position - first : offset - first] for items in input_items])
                for change in self._clock.changes([tag for tag in tags if tag.offset == offset]):
                    self._follow(change)
        except Exception as error:  # noqa: BLE001 (raised here, it would stall the recorder)
            self._failures.add(error, "snapshots were left out")
            self._position = self._segment_start = self._wanted = first + count
        return count

    def _follow(self, change: Change) -> None:
        if change.restarts or not change.position:
            run = change.position - self._segment_start
            self._earlier += run // self._size
            if self._live:
                self._after_loss |= change.lost > 0 and not self._in_bursts
            else:
                length = len(self.sounder.settings.waveform.samples)
                self._restart(change, is_loss(change.lost, run, length))
            self._segment_start = self._wanted = change.position

    def _take(self, run: list[np.ndarray]) -> None:
        """The next samples, which lie in one segment."""
        start, stop = self._position, self._position + len(run[0])
        self._position = stop
        if not self._live and stop > start:
            self._measure(np.array(run))
        while self._live and self._wanted < stop:
            low, high = max(start, self._wanted), min(stop, self._wanted + self._size)
            for kept, channel in zip(self._samples, run, strict=True):
                kept[low - self._wanted : high - self._wanted] = channel[low - start : high - start]
            if high < self._wanted + self._size:
                return
            if self._waiting.qsize() < self._room:
                self._waiting.put((self._clock.at(self._wanted), self._after_loss, self._samples.copy()))
                self._after_loss = False
            self._wanted += self._stride

    def _restart(self, at: Change, after_loss: bool) -> None:
        self.sounder.restart(at.position, at.global_index / self._rate_hz, at.utc_ns, after_loss)

    def _measure(self, samples: np.ndarray) -> None:
        if len(snapshots := self.sounder.push(samples)):
            self._measured += len(snapshots)
            self._on_snapshots(snapshots)

    def _measure_waiting(self) -> None:
        while (item := self._waiting.get()) is not None:
            started_s = time.monotonic()
            try:
                self._restart(*item[:2])
                self._measure(item[2])
            except Exception as error:  # noqa: BLE001
                self._failures.add(error, "snapshots were left out")
            self._ending.wait(_REST * (time.monotonic() - started_s))
