"""SDRangel's ``.sdriq``: a header of 32 bytes, and then 16-bit samples, or 24-bit ones in 32."""

import struct
import zlib
from dataclasses import replace

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.recording.datatypes import parse_datatype
from skysounder.recording.folders import Blob
from skysounder.recording.metadata import Document
from skysounder.recording.segments import EARLIEST_UTC_NS, LATEST_UTC_NS
from skysounder.recording.stream import Located, Stream
from skysounder.spelling import option
from skysounder.utc import NS_PER_S, format_utc

# The rate, the centre frequency, the time, the bits of I and of Q, a filler, and a CRC of all those.
_HEADER = struct.Struct("<IQQIII")
_DATATYPES = {16: "ci16_le", 24: "ci32_le"}


def is_sdriq(head: bytes) -> bool:
    """Whether it begins with a sound header."""
    if len(head) < _HEADER.size:
        return False
    *_, bits, _, crc = _HEADER.unpack_from(head)
    return bits in _DATATYPES and crc == zlib.crc32(head[: _HEADER.size - 4])


def _capture(frequency_hz: int, stamp: int) -> Document:
    entry: Document = {"core:sample_start": 0, "core:frequency": frequency_hz or None}
    # Older releases count seconds, and newer ones milliseconds. Only one of them gives a date.
    for utc_ns in (stamp * NS_PER_S, stamp * NS_PER_S // 1000):
        if EARLIEST_UTC_NS <= utc_ns < LATEST_UTC_NS:
            entry["core:datetime"] = format_utc(utc_ns, 3)
    return entry


def open_sdriq(blob: Blob, head: bytes) -> Located:
    """Of a header with a wrong CRC only the sample size is believed, so that the samples are not lost."""
    rate_hz, frequency_hz, stamp, bits, _, _ = _HEADER.unpack_from(head.ljust(_HEADER.size, b"\0"))
    if len(head) < _HEADER.size or bits not in _DATATYPES:
        raise InputError(
            f"{blob.path}: has no whole SDRangel header with 16- or 24-bit samples; "
            "copy it again, or mend it with SDRangel's rescuesdriq"
        )
    data = blob.part(_HEADER.size)
    if is_sdriq(head):
        stream = Stream.of(data, _DATATYPES[bits], rate_hz or None, captures=[_capture(frequency_hz, stamp)])
    else:
        stream = Stream.of(data, _DATATYPES[bits])
        warn(
            Caution(
                "header_damaged",
                f"{blob.path}: its header fails its checksum, so its rate ({rate_hz} Hz), frequency and date "
                "are not used",
                f"copy it again, or give {option('--rate', 'HZ')}",
            )
        )
    stream.datatype = replace(parse_datatype(_DATATYPES[bits], blob.path), bits=bits)
    return Located(blob.path, [stream])
