"""Feed a recording to the estimator of a sequence: bursts or a stream, with their times."""

from collections.abc import Generator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skysounder.dsp import Flag, Snapshots
from skysounder.dsp.wideband.estimator import Estimator, Places, is_loss
from skysounder.errors import InputError
from skysounder.recording import Recording
from skysounder.spelling import option
from skysounder.threads import map_ahead, usable_cores

_MAX_THREADS = 3


@dataclass(frozen=True)
class Layout:
    """Where the snapshots of a span lie. Each array has an entry for each unbroken run that holds any.

    ``before`` counts the snapshots of earlier runs, and ``lost`` says whether samples were lost just before.
    """

    recording: Recording
    width: int
    starts: np.ndarray
    counts: np.ndarray
    before: np.ndarray
    time_s: np.ndarray
    utc_ns: np.ndarray | None
    lost: np.ndarray

    @classmethod
    def of(cls, recording: Recording, span: range, periods: int, length: int) -> "Layout":
        segments, rate_hz = recording.segments, recording.sample_rate_hz
        own, sizes, gaps = np.array([(s.sample_start, s.samples, s.gap_samples) for s in segments]).T
        starts = np.maximum(own, span.start)
        counts = np.maximum(np.minimum(own + sizes, span.stop) - starts, 0) // (periods * length)
        into_s, kept = (starts - own) / rate_hz, counts > 0
        losses = np.cumsum([0, *(is_loss(*pair, length) for pair in zip(gaps[1:], sizes, strict=False))])[
            kept
        ]
        utc_ns = None
        if recording.start_utc_ns is not None:
            utc_ns = (np.array([s.utc_ns for s in segments]) + np.rint(into_s * 1e9).astype(np.int64))[kept]
        return cls(
            recording,
            periods * length,
            starts[kept],
            counts[kept],
            (np.cumsum(counts) - counts)[kept],
            (np.array([s.time_s for s in segments]) + into_s)[kept],
            utc_ns,
            np.diff(losses, prepend=losses[:1]) > 0,
        )

    def __len__(self) -> int:
        return int(self.counts.sum())

    def places(self, numbers: np.ndarray) -> Places:
        """Of the snapshots with these rising numbers."""
        run = np.searchsorted(self.before, numbers, side="right") - 1
        into = (numbers - self.before[run]) * self.width
        starts, into_s = self.starts[run] + into, into / self.recording.sample_rate_hz
        flags = np.tile(Flag.GAP.value * (self.lost[run] & (into == 0)), (self.recording.channels, 1))
        utc_ns = None if self.utc_ns is None else self.utc_ns[run] + np.rint(into_s * 1e9).astype(np.int64)
        return Places(starts, self.time_s[run] + into_s, utc_ns, flags)

    def read(self, starts: np.ndarray) -> np.ndarray:
        """Samples of shape (channels, snapshots, width), in one read for each stretch that is unbroken."""
        samples = np.empty((self.recording.channels, len(starts) * self.width), np.complex64)
        edges = [0, *(np.flatnonzero(np.diff(starts) != self.width) + 1).tolist(), len(starts)]
        for first, last in pairwise(edges):
            out = samples[:, first * self.width : last * self.width]
            self.recording.read(int(starts[first]), out.shape[1], out)
        return samples.reshape(-1, len(starts), self.width)


def layout_of(recording: Recording, estimator: Estimator, span: range | None = None) -> Layout:
    settings = estimator.settings
    span = range(recording.samples) if span is None else span
    return Layout.of(recording, span, settings.periods, len(settings.waveform.samples))


def refuse_empty(layout: Layout, estimator: Estimator) -> None:
    if not len(layout):
        length = len(estimator.settings.waveform.samples)
        longest = max(segment.samples for segment in layout.recording.segments)
        fits = 2 <= longest // length < estimator.settings.periods
        remedy = f"give {option('--periods', str(longest // length))}" if fits else "record for longer"
        raise InputError(
            f"{layout.recording.path}: no stretch holds a snapshot of {estimator.settings.periods} x "
            f"{length} samples, as the longest has {longest}; {remedy}, or check {option('--length')}"
        )


def measured(
    layout: Layout, estimator: Estimator, numbers: range | None = None
) -> Generator[Snapshots, None, None]:
    """The snapshots in order and in batches, measured ahead on the other cores."""
    numbers = range(len(layout)) if numbers is None else numbers

    def measure(first: int) -> Snapshots:
        batch = numbers[first : first + estimator.batch]
        places = layout.places(np.arange(batch.start, batch.stop, batch.step))
        return estimator.measure(layout.read(places.sample_start), places)

    firsts = range(0, len(numbers), estimator.batch)
    return map_ahead(measure, firsts, min(usable_cores(), _MAX_THREADS) * (usable_cores() > 1 < len(firsts)))
