"""Write any recording again as a SigMF collection that reads as the same samples at the same times."""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.recording import Annotation, Recording, Setup, model
from skysounder.recording.datatypes import parse_datatype
from skysounder.recording.ledger import Ledger, stream_entry
from skysounder.recording.segments import Capture
from skysounder.utc import NS_PER_S

_PIECE_SAMPLES = 2**18


def datatype_for(recording: Recording) -> str:
    """The smallest that holds exactly what `Recording.read` gives."""
    bits = max(part.datatype.bits for part in recording._datasets)
    return "ci8" if bits <= 8 else "ci16_le" if bits <= 16 else "cf32_le"


def size_bytes(recording: Recording) -> int:
    return recording.samples * recording.channels * parse_datatype(datatype_for(recording), "").sample_bytes


def write_recording(
    stem: Path,
    recording: Recording,
    fields: Mapping[str, Any],
    annotations: Iterable[Annotation],
    later_s: int,
) -> Path:
    """Returns the collection. Its clock reads ``later_s`` more than the original's."""
    ledger = Ledger(stem.name, recording.sample_rate_hz, recording.channels, dict(fields), [], [])
    for part in recording.segments:
        utc_ns = None if part.utc_ns is None else part.utc_ns + later_s * NS_PER_S
        index = part.global_index - min(recording.segments[0].global_index, 0)
        ledger.add_capture(Capture(part.sample_start, index, utc_ns, part.frequency_hz))
    for annotation in annotations:
        ledger.add_annotation(annotation)
    ledger.trim(recording.samples)
    streams = [stem.with_name(f"{stem.name}-ch{channel}") for channel in range(recording.channels)]
    first_channel, entries = Setup.of(recording).first_channel, []
    for channel, digest in enumerate(_copy_samples(recording, streams)):
        status = {
            f"{model.NAMESPACE}:channel": first_channel + channel,
            f"{model.NAMESPACE}:state": model.REPAIRED if recording.truncated else model.CLOSED,
            f"{model.NAMESPACE}:samples": recording.samples,
            "core:sha512": digest,
        }
        content = ledger.channel_text(channel, datatype_for(recording), status).encode()
        streams[channel].with_suffix(model.META).write_bytes(content)
        entries.append(stream_entry(streams[channel].name, content))
    collection = stem.with_suffix(model.COLLECTION)
    collection.write_text(ledger.collection_text(entries), encoding="utf-8")
    return collection


def _copy_samples(recording: Recording, streams: list[Path]) -> list[str]:
    datatype = parse_datatype(datatype_for(recording), "")
    digests = [hashlib.sha512() for _ in streams]
    buffer = np.empty((recording.channels, _PIECE_SAMPLES), np.complex64)
    with ExitStack() as stack:
        files = [stack.enter_context(stream.with_suffix(model.DATA).open("xb")) for stream in streams]
        for start in range(0, recording.samples, _PIECE_SAMPLES):
            for row, file, digest in zip(
                recording.read(start, _PIECE_SAMPLES, buffer), files, digests, strict=True
            ):
                values = row.view(np.float32)
                values = values * 2 ** (datatype.bits - 1) if datatype.is_integer else values
                block = values.astype(datatype.component, copy=False).view(np.uint8).data
                file.write(block)
                digest.update(block)
    return [digest.hexdigest() for digest in digests]
