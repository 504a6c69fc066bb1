"""Open any complex SigMF recording, or raw I/Q, as channels of complex64 at one scale."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.cautions import Caution, collecting, warn
from skysounder.errors import InputError
from skysounder.recording import limits
from skysounder.recording.annotations import merge_annotations, stream_annotations
from skysounder.recording.dataset import Dataset
from skysounder.recording.datatypes import Datatype, parse_datatype
from skysounder.recording.locate import Located, Stream, locate
from skysounder.recording.metadata import Document, number, text, whole
from skysounder.recording.model import CLOSED, NAMESPACE, RECORDING, Annotation, Segment
from skysounder.recording.segments import Captures, build_segments, read_captures
from skysounder.sample_time import sample_at
from skysounder.spelling import option


@dataclass(frozen=True, eq=False)
class Recording:
    """An opened recording. It holds no open file, so threads can share it and processes can be sent it.

    `open_recording` makes one.

    Attributes
    ----------
    path : Path
        The collection, metadata, archive or raw file that was opened.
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
        The first channel's SigMF document.
    files : tuple of Path
        Every file that belongs to the recording.
    cautions : tuple of Caution
        What was doubtful when it was opened.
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
    _datasets: tuple[Dataset, ...] = field(repr=False)
    cautions: tuple[Caution, ...] = field(default=(), repr=False)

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


def check_sample_rate(sample_rate_hz: float, source: object) -> float:
    """Refuse a rate that no recording has."""
    if not limits.MIN_SAMPLE_RATE_HZ <= sample_rate_hz <= limits.MAX_SAMPLE_RATE_HZ:
        raise InputError(
            f"{source}: a sample rate of {sample_rate_hz:g} Hz is impossible; give one from "
            f"{limits.MIN_SAMPLE_RATE_HZ:g} to {limits.MAX_SAMPLE_RATE_HZ:g} Hz with {option('--rate')}"
        )
    return float(sample_rate_hz)


def _stated_rates(stream: Stream) -> set[float]:
    stated = [number(entry, "sdrangel:sample_rate", stream.label) for entry in stream.metadata["captures"]]
    if len(set(stated) - {None}) > 1:
        raise InputError(f"{stream.label}: the sample rate changes between its captures; split the recording")
    rate_hz = number(stream.metadata["global"], "core:sample_rate", stream.label)
    return {rate for rate in (stated if rate_hz is None else [rate_hz]) if rate is not None}


def _sample_rate(located: Located, given_hz: float | None) -> float:
    stated = sorted({rate for stream in located.streams for rate in _stated_rates(stream)})
    if len(stated) > 1:
        raise InputError(
            f"{located.path}: its channels have different sample rates ({stated[0]:.10g} and "
            f"{stated[-1]:.10g} Hz); give one .sigmf-meta file at a time"
        )
    if given_hz is None:
        if not stated:
            raise InputError(f"{located.path}: has no sample rate; give it with {option('--rate', 'HZ')}")
        return check_sample_rate(stated[0], located.path)
    given_hz = check_sample_rate(given_hz, located.path)
    if stated and stated[0] != given_hz:
        warn(
            Caution(
                "rate_overridden",
                f"{located.path}: using {given_hz:.10g} Hz, although its metadata says {stated[0]:.10g} Hz",
                f"leave out {option('--rate')} unless the metadata is wrong",
            )
        )
    return given_hz


def _datatype(stream: Stream, given: str | None) -> Datatype:
    fields = stream.metadata["global"]
    name = fields.get("core:datatype") or given
    if name is None:
        raise InputError(
            f"{stream.label}: has no core:datatype; give it with {option('--datatype', 'cf32_le')} or "
            "the like"
        )
    datatype = parse_datatype(name, stream.label)
    if given is not None and parse_datatype(given, option("--datatype")).name != datatype.name:
        warn(
            Caution(
                "datatype_ignored",
                f"{stream.label}: read as {datatype.name}, as its metadata says, and not as {given}",
                "if the metadata is wrong, correct its core:datatype",
            )
        )
    if datatype.name.startswith("ci32") and whole(fields, "sdrangel:rx_bits", stream.label) == 24:
        warn(
            Caution(
                "scale_inferred",
                f"{stream.label}: full scale is taken as 2^23, inferred from sdrangel:rx_bits",
                "check a known level before you trust absolute ones",
            )
        )
        return replace(datatype, bits=24)
    return datatype


def open_dataset(stream: Stream, captures: Captures, datatype: str | None = None) -> Dataset:
    """The samples of one stream."""
    fields = stream.metadata["global"]
    channels = whole(fields, "core:num_channels", stream.label)
    if channels is not None and not 1 <= channels <= limits.MAX_CHANNELS:
        raise InputError(
            f"{stream.label}: core:num_channels is {channels}; it must be from 1 to {limits.MAX_CHANNELS}"
        )
    trailing_bytes = whole(fields, "core:trailing_bytes", stream.label) or 0
    return Dataset(stream.data, _datatype(stream, datatype), channels or 1, captures.entries, trailing_bytes)


def _all_captures(streams: list[Stream]) -> list[Captures]:
    """Each stream's captures. They are nearly always the first's, and a long flight has many."""
    placing = [(s.metadata["captures"], s.metadata["global"].get("core:offset")) for s in streams]
    first = read_captures(streams[0].metadata, streams[0].label)
    return [
        first if own == placing[0] else read_captures(stream.metadata, stream.label)
        for stream, own in zip(streams, placing, strict=True)
    ]


def _common_segments(
    located: Located, captures: list[Captures], samples: int, rate_hz: float
) -> tuple[Segment, ...]:
    first = build_segments(captures[0], samples, rate_hz, located.path)
    timelines = [
        first if c is captures[0] else build_segments(c, samples, rate_hz, located.path) for c in captures
    ]
    # After a kill one channel's metadata can be a step ahead of another's.
    fullest = max(timelines, key=lambda segments: (len(segments), segments[0].utc_ns is not None))
    for stream, segments in zip(located.streams, timelines, strict=True):
        if segments != fullest and stream.metadata["captures"]:
            warn(
                Caution(
                    "channels_misaligned",
                    f"{stream.label}: its times, gaps or frequencies differ from another channel's, "
                    "so XPD and correlation may compare different moments",
                    "check that the files were recorded together",
                )
            )
    return fullest


def _warn(located: Located, recording: Recording) -> None:
    if recording.fields.get("state") == RECORDING:
        warn(
            Caution(
                "unfinished",
                f"{located.path}: is still being written or was cut off",
                "'skysounder repair' finishes it",
            )
        )
    elif located.stale:
        warn(
            Caution(
                "stale_hash",
                f"{located.path}: the hash of {', '.join(located.stale)} is stale",
                "'skysounder repair' renews it",
            )
        )
    front_end = recording.fields.get("front_end")
    if isinstance(front_end, dict) and front_end.get("clock_ok") is False:
        warn(
            Caution(
                "wrong_sample_clock",
                f"{located.path}: the radio ran at {front_end.get('rate_ratio')!s:.5} times its stated rate, "
                "so times and frequencies in it are wrong",
                "record again with another radio_rate_hz",
            )
        )
    declared = recording.metadata["global"].get("core:extensions")
    for entry in declared[:20] if isinstance(declared, list) else ():
        if isinstance(entry, dict) and entry.get("optional") is False and entry.get("name") != NAMESPACE:
            warn(
                Caution(
                    "extension_ignored",
                    f"{located.path}: requires the extension {entry.get('name')!r:.40}, which is ignored",
                    "check that it does not change what the samples mean",
                )
            )
    dates = [entry.get("core:datetime") for entry in recording.metadata["captures"][:1]]
    if recording.start_utc_ns is None and any(dates):
        warn(
            Caution(
                "no_date",
                f"{located.path}: core:datetime {dates[0]!r:.40} is no usable date, so times are relative",
                "correct it, or give a campaign the flight's start_utc",
            )
        )


def open_recording(
    path: str | os.PathLike[str], *, sample_rate_hz: float | None = None, datatype: str | None = None
) -> Recording:
    """Open a recording by its collection, metadata, data, archive, bare stem or folder, or raw I/Q.

    Nothing is read from the data until `Recording.read`, but for a look at the start of a raw file.

    Parameters
    ----------
    path : str or path
        Any of those. A folder or an archive must hold one recording.
    sample_rate_hz : float, optional
        Supplies the rate, or overrides it with a caution. Raw I/Q needs it.
    datatype : str, optional
        A complex SigMF datatype such as ``ci16_le``, for files that do not state theirs. By default a raw
        file's follows from its ending, such as ``.c64``, ``.sc16`` or ``.cu8``.

    Returns
    -------
    Recording
        One that was cut off opens too, as ``truncated``.

    Raises
    ------
    InputError
        If a file is missing or malformed, the samples are real-valued, or the rate or datatype is unknown.

    Examples
    --------
    >>> np.ones(16_000, np.complex64).tofile("tone.c64")
    >>> recording = open_recording("tone.c64", sample_rate_hz=32e3)
    >>> recording.duration_s, recording.read(0, 100).shape
    (0.5, (1, 100))
    """
    with collecting() as cautions:
        recording = _open(locate(Path(path), datatype), sample_rate_hz, datatype)
    return replace(recording, cautions=tuple(cautions))


def _open(located: Located, sample_rate_hz: float | None, datatype: str | None) -> Recording:
    streams = located.streams
    captures = _all_captures(streams)
    datasets = [open_dataset(*pair, datatype) for pair in zip(streams, captures, strict=True)]
    channels = sum(dataset.channels for dataset in datasets)
    if channels > limits.MAX_CHANNELS:
        raise InputError(f"{located.path}: has more than {limits.MAX_CHANNELS} channels; list fewer of them")
    rate_hz = _sample_rate(located, sample_rate_hz)
    samples = min(dataset.samples for dataset in datasets)
    by_stream = [stream_annotations(*pair, samples) for pair in zip(streams, captures, strict=True)]
    claimed = max(
        *(found.claimed_samples for found in captures),
        *(a.sample_start + a.sample_count for found in by_stream for a in found),
        *(whole(stream.metadata["global"], f"{NAMESPACE}:samples", stream.label) or 0 for stream in streams),
        *(dataset.samples for dataset in datasets),
    )
    truncated = (
        claimed > samples
        or located.cut_short
        or any(dataset.cut_short for dataset in datasets)
        or any(stream.metadata["global"].get(f"{NAMESPACE}:state", CLOSED) != CLOSED for stream in streams)
    )
    blobs = [blob for stream in streams for blob in (stream.meta, stream.data, stream.journal) if blob]
    recording = Recording(
        path=located.path,
        sample_rate_hz=rate_hz,
        channels=channels,
        samples=samples,
        segments=_common_segments(located, captures, samples, rate_hz),
        truncated=truncated,
        annotations=tuple(a for a in merge_annotations(by_stream, datasets) if a.sample_start <= samples),
        metadata=streams[0].metadata,
        files=tuple(dict.fromkeys([located.path, *(blob.path for blob in blobs)])),
        _datasets=tuple(datasets),
    )
    _warn(located, recording)
    return recording


def as_recording(given: Recording | str | os.PathLike[str]) -> Recording:
    """``given``, opened if it is a path."""
    return given if isinstance(given, Recording) else open_recording(given)
