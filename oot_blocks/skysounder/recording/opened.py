"""An opened recording: channels of complex64 at one scale, whatever the files hold."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.recording.dataset import Samples
from skysounder.recording.metadata import Document, text
from skysounder.recording.model import NAMESPACE, Annotation, Narrowing, Segment
from skysounder.sample_time import sample_at


@dataclass(frozen=True, eq=False)
class Recording:
    """An opened recording. It holds no open file, so threads can share it and processes can be sent it.

    `open_recording` makes one.

    Attributes
    ----------
    path : Path
        The collection, metadata, archive or other file that was opened: the first, if several were joined.
    sample_rate_hz : float
        Of every channel.
    channels : int
        Over all its data files.
    samples : int
        The count per channel. Lost samples are not among them.
    segments : tuple of Segment
        The runs between gaps and retunes. There is at least one.
    truncated : bool
        Whether the data ends early: inside a sample, before the metadata does, before another channel does,
        or because the writer was cut off.
    annotations : tuple of Annotation
        Those of all channels.
    metadata : dict
        The first channel's SigMF document. For another format, what its header says, in SigMF's terms.
    files : tuple of Path
        Every file that belongs to the recording.
    cautions : tuple of Caution
        What was doubtful when it was opened.
    narrowing : Narrowing or None
        Set if it was opened with ``tone_hz``. The rate, samples, segments and annotations are then those of
        the narrow band, while ``metadata`` and ``datatype`` still describe the file.
    """

    path: Path
    sample_rate_hz: float
    channels: int
    samples: int
    segments: tuple[Segment, ...] = field(repr=False)
    truncated: bool
    annotations: tuple[Annotation, ...] = field(repr=False)
    metadata: Document = field(repr=False)
    files: tuple[Path, ...] = field(repr=False)
    _datasets: tuple[Samples, ...] = field(repr=False)
    cautions: tuple[Caution, ...] = field(default=(), repr=False)
    narrowing: Narrowing | None = field(default=None, repr=False)

    @property
    def fields(self) -> dict[str, Any]:
        """The global fields of our SigMF extension, without their ``skysounder:`` prefix."""
        prefix, found = f"{NAMESPACE}:", self.metadata["global"]
        return {key.removeprefix(prefix): value for key, value in found.items() if key.startswith(prefix)}

    @property
    def simulated(self) -> bool:
        return self.fields.get("simulated") is True

    @property
    def truth(self) -> dict[str, Any] | None:
        """What a simulation put in."""
        truth = self.fields.get("truth")
        return truth if isinstance(truth, dict) else None

    @property
    def description(self) -> str:
        return text(self.metadata["global"], "core:description")

    @property
    def frequency_hz(self) -> float | None:
        """The centre frequency at the first sample."""
        return self.segments[0].frequency_hz

    @property
    def start_utc_ns(self) -> int | None:
        """The first sample's time in UTC nanoseconds since 1970, or ``None`` without a date."""
        return self.segments[0].utc_ns

    @property
    def duration_s(self) -> float:
        """From the first sample to the end of the last, gaps included."""
        return self.segments[-1].time_s + self.segments[-1].samples / self.sample_rate_hz

    @property
    def datatype(self) -> str:
        """How the first channel is stored, such as ``cf32_le``."""
        return self._datasets[0].datatype.name

    def sample_at(self, time_s: ArrayLike) -> np.ndarray:
        """How many samples of the file precede each time.

        Parameters
        ----------
        time_s : array_like
            Seconds from the first sample, gaps included.

        Returns
        -------
        ndarray
            int64 of the same shape, from 0 to ``samples``. A time inside a gap gives the first sample after
            it.
        """
        starts_s, starts = np.array([(s.time_s, s.sample_start) for s in self.segments]).T
        return sample_at(time_s, starts_s, starts, self.sample_rate_hz, self.samples)

    def read(self, start: int, count: int, out: np.ndarray | None = None) -> np.ndarray:
        """Read samples of every channel. Gaps are not filled.

        Parameters
        ----------
        start : int
            The first sample, counted in the file.
        count : int
            How many to read per channel.
        out : ndarray, optional
            A complex64 buffer to reuse, of shape (channels, count or more) with contiguous rows. The result
            is then a view of it.

        Returns
        -------
        ndarray
            complex64 of shape (channels, count), or fewer at the end. Integers are scaled to a full scale of
            1.

        Raises
        ------
        InputError
            If ``start`` or ``count`` is negative, or ``out`` does not fit.
        """
        if start < 0 or count < 0:
            raise InputError(
                f"{self.path}: cannot read {count} samples from {start}; neither may be negative"
            )
        count = max(0, min(count, self.samples - start))
        if out is None:
            out = np.empty((self.channels, count), np.complex64)
        elif not (
            out.dtype == np.complex64
            and out.ndim == 2
            and out.shape[0] == self.channels
            and out.shape[1] >= count
            and out[0].flags.c_contiguous
        ):
            raise InputError(
                f"out must be complex64 of shape ({self.channels}, {count}), with contiguous rows"
            )
        row = 0
        for dataset in self._datasets:
            dataset.read_into(int(start), out[row : row + dataset.channels, :count])
            row += dataset.channels
        return out[:, :count]


def spread_pieces(recording: Recording, span: range, length: int, most: int) -> Iterator[np.ndarray]:
    """Up to ``most`` (channels, length) pieces of ``span`` that neither overlap nor cross a gap."""
    starts = np.array([max(s.sample_start, span.start) for s in recording.segments])
    stops = np.array([min(s.sample_start + s.samples, span.stop) for s in recording.segments])
    counts = np.maximum(stops - starts, 0) // length
    before = np.cumsum(counts) - counts
    total = int(counts.sum())
    for piece in np.linspace(0, total - 1, min(total, most)).round().astype(int):
        segment = np.searchsorted(before, piece, side="right") - 1
        yield recording.read(int(starts[segment] + (piece - before[segment]) * length), length)


def carriers_hz(recording: Recording, span: range) -> list[float]:
    """The centre frequency of each segment that has samples in ``span``, where it is known."""
    return [
        segment.frequency_hz
        for segment in recording.segments
        if segment.frequency_hz
        and segment.sample_start < span.stop
        and span.start < segment.sample_start + segment.samples
    ]
