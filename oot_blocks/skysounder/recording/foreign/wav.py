"""WAV and RF64, with I on the left and Q on the right.

The standard library's reader knows neither RF64 nor floats, and SciPy's is not on the radio.
"""

import re
import struct
from dataclasses import replace
from datetime import datetime, timedelta, timezone, tzinfo
from pathlib import Path

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.recording.datatypes import PACKED_24, Datatype, parse_datatype
from skysounder.recording.folders import Blob
from skysounder.recording.foreign.names import Stated, read_name
from skysounder.recording.likely_datatype import probe
from skysounder.recording.limits import MAX_CHUNKS, MAX_HEADER_BYTES
from skysounder.recording.stream import Hints, Located, Stream
from skysounder.spelling import option

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By coding, and bytes of I or Q.
_DATATYPES = {
    (_PCM, 1): "cu8",
    (_PCM, 2): "ci16_le",
    (_PCM, 4): "ci32_le",
    (_FLOAT, 4): "cf32_le",
    (_FLOAT, 8): "cf64_le",
}
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_WRAP = 2**32
# As much as a tag at the end of a finished file takes.
_STRAY_BYTES = 256
_QUARTER_HOUR = timedelta(minutes=15)
_AUDIO_NAME = re.compile(r"^audio_\d+Hz_|Hz_AF\b|^gqrx_\d{8}_\d{6}_\d+\.wav", re.IGNORECASE)
_SDRANGEL_NAME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d)_(\d\d)_(\d\d)_\d{3}")


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and b"WAVE".startswith(head[8:12])


def _chunk_at(blob: Blob, position: int) -> tuple[bytes, int]:
    head = blob.read(position, 8)
    return (head[:4], int.from_bytes(head[4:], "little")) if len(head) == 8 else (b"", 0)


def _walk(blob: Blob, position: int, chunks: dict[bytes, bytes]) -> int:
    """Gather the chunks from ``position`` on, and return where they end or the samples' chunk begins."""
    for _ in range(MAX_CHUNKS):
        name, size = _chunk_at(blob, position)
        if name == b"data" or not _CHUNK_NAME.fullmatch(name) or position + 8 + size > blob.size:
            return position
        if name in (b"fmt ", b"ds64", b"auxi"):
            chunks.setdefault(name, blob.read(position + 8, min(size, MAX_HEADER_BYTES)))
        position += 8 + size
        # An odd size calls for a byte of padding, which some writers leave out.
        position += size % 2 and not blob.read(position, 1).isalpha()
    raise InputError(f"{blob.path}: has more than {MAX_CHUNKS} chunks; convert it to a plain WAV file")


def _data_bytes(blob: Blob, start: int, chunks: dict[bytes, bytes]) -> int | None:
    """The size of the samples, or ``None`` if the header's does not fit the file."""
    _, size = _chunk_at(blob, start - 8)
    if size == _WRAP - 1 and b"ds64" in chunks:
        size = int.from_bytes(chunks[b"ds64"][8:16], "little")
    # Past 4 GiB some writers let the size wrap round.
    size += max(0, blob.size - start - size) // _WRAP * _WRAP
    if start + size > blob.size:
        return None
    left_over = blob.size - _walk(blob, start + size + size % 2, chunks)
    return size if left_over <= (_STRAY_BYTES if size else 0) else None


def _layout(path: Path, content: bytes) -> tuple[Datatype, int, int]:
    """The datatype, the number of I/Q channels and the rate, from the ``fmt`` chunk."""
    coding, tracks, rate_hz, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", content)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(content[24:26], "little")
    if tracks % 2 or not tracks:
        raise InputError(
            f"{path}: has {tracks} track(s), so it is not I/Q; give a baseband recording, with two tracks"
        )
    # Fewer bits than their bytes hold are the upper ones, so the bytes set the scale.
    width = frame_bytes / tracks
    if 0 < bits <= 8 * width and (coding, width) == (_PCM, 3):
        return PACKED_24, tracks // 2, rate_hz
    if not (0 < bits <= 8 * width and width.is_integer() and (coding, width) in _DATATYPES):
        raise InputError(
            f"{path}: has {bits}-bit samples in WAV coding {coding} and frames of {frame_bytes} bytes; "
            "give PCM of 8, 16, 24 or 32 bits, or floats"
        )
    return parse_datatype(_DATATYPES[coding, int(width)], path), tracks // 2, rate_hz


def _auxi(content: bytes) -> Stated:
    """The start and the centre frequency: SDR Console's XML, or else SpectraVue's numbers."""
    text = content.replace(b"\0", b"")
    if b"<?xml" in text[:16] or b"RadioCenterFreq" in text:
        found = dict(re.findall(rb'\b(RadioCenterFreq|UTCSeconds)="(\d{1,11})[".]', text))
        seconds = int(found.get(b"UTCSeconds", 0))
        clock = datetime.fromtimestamp(seconds, timezone.utc) if seconds else None
        return Stated(frequency_hz=float(found.get(b"RadioCenterFreq", 0)), clock=clock)
    if len(content) < 36:
        return Stated()
    year, month, _, day, hour, minute, second, ms, frequency_hz = struct.unpack_from("<8H16xI", content)
    try:
        clock = datetime(year, month, day, hour, minute, second, 1000 * ms)
    except ValueError:
        clock = None
    return Stated(frequency_hz=frequency_hz, clock=clock)


def _utc_in_name(path: Path, named: Stated) -> datetime | None:
    if named.clock and named.clock.tzinfo:
        return named.clock
    match = _SDRANGEL_NAME.search(path.name)
    try:
        return datetime.fromisoformat("{}:{}:{}+00:00".format(*match.groups())) if match else None
    except ValueError:
        return None


def _start(path: Path, header: datetime | None, named: Stated, zone: tzinfo | None) -> datetime | None:
    """The header's time is the finer, but it has no zone: most programs write UTC, and SDRangel does not."""
    if header is None or header.tzinfo:
        return header or named.clock
    as_utc = header.replace(tzinfo=timezone.utc)
    if utc := _utc_in_name(path, named):
        offset = round((as_utc - utc) / _QUARTER_HOUR) * _QUARTER_HOUR
        if abs(offset) <= timedelta(hours=14) and abs(as_utc - offset - utc) < timedelta(minutes=1):
            return as_utc - offset
    if zone is not None:
        return header
    warn(
        Caution(
            "time_assumed",
            f"{path}: its header's start, {header}, has no zone and is taken as UTC",
            f"give {option('--time-zone', 'ZONE')} to confirm or correct that",
        )
    )
    return as_utc


def _stated(path: Path, header: Stated, zone: tzinfo | None) -> Stated:
    named = read_name(path)
    # The header has 32 bits for it, which end at 4.29 GHz.
    is_beyond = (named.frequency_hz or 0) >= _WRAP
    frequency_hz = named.frequency_hz if is_beyond else header.frequency_hz or named.frequency_hz
    return replace(named, frequency_hz=frequency_hz, clock=_start(path, header.clock, named, zone))


def _doubt_audio(data: Blob, width: int) -> None:
    content = probe(data, 2 * width)
    left, right = ([content[first + byte :: 2 * width] for byte in range(width)] for first in (0, width))
    # A few values alone are a DC offset or silence.
    if _AUDIO_NAME.search(data.path.name) or (left == right and len(set(content)) > 8 * width):
        warn(
            Caution(
                "datatype_doubtful",
                f"{data.path}: its name or its two equal tracks suggest audio, but it is read as I/Q",
                "record the baseband, not the demodulated sound",
            )
        )


def open_wav(blob: Blob, hints: Hints) -> Located:
    """Each pair of tracks is a channel. A header that was never finished costs no sample."""
    path, chunks = blob.path, dict[bytes, bytes]()
    position = _walk(blob, 12, chunks)
    if _chunk_at(blob, position)[0] != b"data" or len(chunks.get(b"fmt ", b"")) < 16:
        raise InputError(f"{path}: its WAV header is cut or damaged before the samples; copy it again")
    datatype, channels, rate_hz = _layout(path, chunks[b"fmt "])
    size = _data_bytes(blob, position + 8, chunks)
    data = blob.part(position + 8, size)
    if size is None:
        warn(
            Caution(
                "unfinished",
                f"{path}: its header's size does not match the file, so it was cut off or never closed; "
                "all the samples in it are used",
                "check that the copy is whole",
            )
        )
    _doubt_audio(data, datatype.component.itemsize)
    captures = _stated(path, _auxi(chunks.get(b"auxi", b"")), hints.zone).captures(path, hints.zone)
    stream = Stream.of(data, datatype.name, rate_hz or None, channels, captures)
    stream.datatype = datatype
    return Located(path, [stream], cut_short=size is None)
