"""Open SigMF, another program's recording or raw I/Q, alone or as the channels of one recording."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from skysounder.cautions import Caution, collecting, warn
from skysounder.checks import listed
from skysounder.errors import InputError
from skysounder.recording import limits
from skysounder.recording.annotations import merge_annotations, stream_annotations
from skysounder.recording.dataset import Samples
from skysounder.recording.joining import join
from skysounder.recording.locate import locate
from skysounder.recording.metadata import number, whole
from skysounder.recording.model import (
    CLOSED,
    NAMESPACE,
    RECORDING,
    TIME_UNCERTAIN,
    TIME_UNCERTAIN_REMEDY,
    Segment,
)
from skysounder.recording.narrowed import narrow
from skysounder.recording.opened import Recording
from skysounder.recording.segments import Captures, build_segments, read_captures
from skysounder.recording.stream import Hints, Located, Stream
from skysounder.recording.stream_samples import open_samples
from skysounder.spelling import option
from skysounder.tables.zones import as_zone

# One file, or one for each channel.
RecordingName = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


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
            f"{stated[-1]:.10g} Hz); give one file at a time"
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
    if recording.fields.get("ended") in ("stalled", "driver_failed"):
        text = f"{located.path}: ends early, because the radio failed; what it holds is intact"
        warn(Caution("radio_failed", text, "check the radio's power and cable before the next flight"))
    radio = recording.fields.get("radio")
    if isinstance(radio, dict) and radio.get("lo_locked") is False:
        text = f"{located.path}: the radio's oscillator was not locked"
        warn(Caution("lo_unlocked", text, "do not trust its frequency or its K"))
    if doubt := next((note for note in recording.annotations if note.label == TIME_UNCERTAIN), None):
        text = f"its times from {doubt.sample_start / recording.sample_rate_hz:.1f} s on are uncertain"
        text += f": {doubt.comment:.200}" * bool(doubt.comment)
        warn(Caution("time_uncertain", f"{located.path}: {text}", TIME_UNCERTAIN_REMEDY))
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
    path: RecordingName,
    *,
    sample_rate_hz: float | None = None,
    datatype: str | None = None,
    time_zone: str | None = None,
    tone_hz: float | Literal["auto"] | None = None,
) -> Recording:
    """Open SigMF, a File Meta Sink's file, WAV, ``.sdriq``, ``.npy``, ``.npz``, ``.mat`` or raw I/Q.

    The samples stay in the file until `Recording.read`. Some are looked at, to check the datatype or to find
    the tone, and a compressed array is passed through once.

    Parameters
    ----------
    path : str, path, or a list of them
        SigMF goes by its collection, metadata, data, archive, bare stem or folder; a folder or an archive
        must hold one recording. ``x.mat:rx`` names one array of several. A list joins single-channel files as
        the channels of one recording.
    sample_rate_hz : float, optional
        Supplies the rate, or overrides it with a caution. Raw I/Q needs it, unless Gqrx named the file.
    datatype : str, optional
        A complex SigMF datatype such as ``ci16_le``, for files that do not state theirs. By default a raw
        file's follows from its ending, such as ``.c64``, ``.sc16`` or ``.cu8``.
    time_zone : str, optional
        Such as ``Europe/Berlin`` or ``+02:00``, for a start that is in local time, as in the names of SDR++.
    tone_hz : float or "auto", optional
        Narrow a wide recording to about 32 kS/s, around the tone within 10 kHz of this frequency. It counts
        from the centre of the band, or is the frequency on the air. ``"auto"`` takes the strongest line.

    Returns
    -------
    Recording
        One that was cut off opens too, as ``truncated``.

    Raises
    ------
    InputError
        If a file is missing or malformed, the samples are real-valued, the rate or datatype is unknown, or
        ``tone_hz`` lies outside the band.

    Examples
    --------
    >>> import numpy as np
    >>> np.ones(16_000, np.complex64).tofile("tone.c64")
    >>> recording = open_recording("tone.c64", sample_rate_hz=32e3)
    >>> recording.duration_s, recording.read(0, 100).shape
    (0.5, (1, 100))
    """
    paths = listed(path)
    if not 1 <= len(paths) <= limits.MAX_CHANNELS:
        raise InputError(f"{len(paths)} files cannot be one recording; give 1 to {limits.MAX_CHANNELS}")
    hints = Hints(datatype, sample_rate_hz, None if time_zone is None else as_zone(time_zone))
    with collecting() as cautions:
        recording = _open(join([locate(Path(each), hints) for each in paths]), sample_rate_hz, datatype)
    recording = replace(recording, cautions=tuple(cautions))
    return recording if tone_hz is None else narrow(recording, tone_hz)


def _open(located: Located, sample_rate_hz: float | None, datatype: str | None) -> Recording:
    streams, captures, datasets = located.streams, list[Captures](), list[Samples]()
    for stream, first_reading in zip(streams, _all_captures(streams), strict=True):
        dataset, placed = open_samples(stream, first_reading, datatype)
        datasets.append(dataset)
        captures.append(placed)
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


def as_recording(given: Recording | RecordingName) -> Recording:
    """``given``, opened if it is a path."""
    return given if isinstance(given, Recording) else open_recording(given)
