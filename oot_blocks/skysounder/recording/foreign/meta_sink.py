"""GNU Radio's File Meta Sink: a header before each stretch of samples, or all of them in a ``.hdr`` file."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.recording.datatypes import parse_datatype
from skysounder.recording.folders import Blob
from skysounder.recording.foreign.pmt_bytes import read_dictionary, starts_dictionary
from skysounder.recording.limits import MAX_CAPTURES, MAX_HEADER_BYTES, MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ
from skysounder.recording.metadata import Document
from skysounder.recording.segments import EARLIEST_UTC_NS, LATEST_UTC_NS
from skysounder.recording.stream import Hints, Located, Stream
from skysounder.spelling import option
from skysounder.utc import NS_PER_S, format_utc

_DETACHED = ".hdr"
_FIXED_BYTES = 149
# By GNU Radio's number for the type.
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 3: "ci32_le", 5: "cf32_le", 6: "cf64_le"}
# A decimator rounds a tag onto its next output, so a time can be a sample off with nothing lost.
_SLACK_SAMPLES = 1.5
_MAX_GAP_S = 86_400


@dataclass(frozen=True)
class _Header:
    header_bytes: int
    data_bytes: int
    rate_hz: float
    time_s: Fraction
    item: tuple[int, int, bool]  # its type, its bytes, and whether it is complex
    frequency_hz: float | None


def _finite(value: Any) -> float | None:
    return float(value) if type(value) in (int, float) and math.isfinite(value) else None


def _header_at(blob: Blob, position: int) -> _Header | None:
    content = blob.read(position, 4 * _FIXED_BYTES)
    if not (starts_dictionary(content) and (found := read_dictionary(content))):
        return None
    fields, end = found
    try:
        header_bytes, data_bytes, kind, size = (int(fields[key]) for key in ("strt", "bytes", "type", "size"))
        seconds, fraction = fields["rx_time"]
        time_s, rate_hz = Fraction(seconds) + Fraction(fraction), float(fields["rx_rate"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    if not (end <= header_bytes <= blob.size - position and data_bytes >= 0 and size > 0):
        return None
    if header_bytes > MAX_HEADER_BYTES:
        raise InputError(
            f"{blob.path}: has a header of over {MAX_HEADER_BYTES} bytes; record with fewer or smaller tags"
        )
    if header_bytes > len(content):
        content = blob.read(position, header_bytes)
    extras, _ = read_dictionary(content, end) or ({}, 0)
    item = (kind, size, fields.get("cplx") is True)
    return _Header(header_bytes, data_bytes, rate_hz, time_s, item, _finite(extras.get("rx_freq")))


def _headers(source: Blob, data: Blob) -> tuple[list[_Header], bool]:
    """The headers, each with the bytes that it really has, and whether the recording was cut off."""
    inline, headers, position, used = source is data, list[_Header](), 0, 0
    while position < source.size and (header := _header_at(source, position)):
        if len(headers) == MAX_CAPTURES:
            raise InputError(
                f"{source.path}: has more than {MAX_CAPTURES} headers; "
                "record with a larger segment size, and without a tag on every packet"
            )
        headers.append(header)
        position += header.header_bytes + header.data_bytes * inline
        used += header.header_bytes * inline + header.data_bytes
    if not headers:
        raise InputError(f"{source.path}: its first File Meta Sink header is cut or damaged; copy it again")
    left = data.size - used
    if left > 0 and not headers[-1].data_bytes and (inline or position == source.size):
        # A stretch's size is written when it ends, so a killed flowgraph leaves 0 there.
        headers[-1] = replace(headers[-1], data_bytes=left)
        warn(
            Caution(
                "unfinished",
                f"{data.path}: is still being written or was cut off; all the samples in it are used",
                "stop the flowgraph before you copy the file",
            )
        )
    elif left > 0:
        warn(
            Caution(
                "header_damaged",
                f"{source.path}: the header at byte {position} is cut or damaged, "
                f"so the last {left} bytes of the recording are left out",
                "copy it again",
            )
        )
    return headers, left != 0


def _datatype(header: _Header, given: str | None, path: Path) -> str:
    kind, size, is_complex = header.item
    name = _DATATYPES.get(kind)
    sample_bytes = parse_datatype(name, path).sample_bytes if name else 0
    # Complex integers are saved as vectors of two real ones.
    if name and (size == sample_bytes or (is_complex and size % sample_bytes == 0)):
        return name
    if given is None:
        raise InputError(
            f"{path}: its items are {'complex' if is_complex else 'real-valued'}, of type {kind} and {size} "
            f"bytes, so not I/Q; if I and Q alternate, give {option('--datatype', 'TYPE')}"
        )
    return given


class _Clock:
    """Tells the times that came in tags from those that the sink made up, and finds the gaps between them."""

    def __init__(self, first: _Header, rate_hz: float, path: Path) -> None:
        self._rate_hz, self._path = rate_hz, path
        self._anchor_index, self._anchor_s = 0, first.time_s
        self.start_s = first.time_s

    def lost_before(self, header: _Header, before: _Header, index: int) -> int:
        """The samples that were lost before ``header``, which would otherwise be at ``index``."""
        step = float(header.time_s - before.time_s)
        counted_on = abs(step * before.rate_hz - before.data_bytes // before.item[1]) < 1e-3
        # Any other tag starts a header too, which repeats the time of the one before.
        if not step or counted_on:
            return 0
        late_s = float(header.time_s - self._anchor_s) - (index - self._anchor_index) / self._rate_hz
        if abs(late_s) * self._rate_hz < _SLACK_SAMPLES:
            return 0
        lost = round(late_s * self._rate_hz) if 0 < late_s <= _MAX_GAP_S else 0
        self._anchor_index, self._anchor_s = index + lost, header.time_s
        if not lost and not _is_date(self.start_s) and _is_date(header.time_s):
            self.start_s = header.time_s - index / Fraction(self._rate_hz)  # the radio's clock was set
        elif not lost:
            warn(
                Caution(
                    "clock_step",
                    f"{self._path}: rx_time jumps by {late_s:+.6g} s, which is no gap, so later times "
                    "count on from the earlier ones",
                    "check the sample rate, and set the radio's clock before you record",
                )
            )
        return lost


def _is_date(time_s: Fraction) -> bool:
    return EARLIEST_UTC_NS <= time_s * NS_PER_S < LATEST_UTC_NS


def _stretches(headers: list[_Header], inline: bool) -> Iterator[tuple[_Header, int]]:
    """Each header that has samples, and the bytes of headers that lie just before those."""
    skipped = 0
    for header in headers:
        skipped += header.header_bytes * inline
        if header.data_bytes:
            yield header, skipped
            skipped = 0


def _captures(
    stretches: list[tuple[_Header, int]], sample_bytes: int, rate_hz: float, path: Path
) -> list[Document]:
    before = stretches[0][0]
    clock, captures, start, lost = _Clock(before, rate_hz, path), list[Document](), 0, 0
    for header, header_bytes in stretches:
        if header_bytes and start and before.data_bytes % sample_bytes:
            raise InputError(f"{path}: a header lies between the I and the Q of a sample; check the datatype")
        lost += clock.lost_before(header, before, start // sample_bytes + lost)
        captures.append(
            {
                "core:sample_start": start // sample_bytes,
                "core:global_index": start // sample_bytes + lost,
                "core:header_bytes": header_bytes,
                "core:frequency": header.frequency_hz,
            }
        )
        start, before = start + header.data_bytes, header
    if _is_date(clock.start_s):
        captures[0]["core:datetime"] = format_utc(round(clock.start_s * NS_PER_S), 9)
    return captures


def _doubt_rate(headers: list[_Header], sample_bytes: int, path: Path) -> None:
    first, cause = headers[0], ""
    if (per_item := first.item[1] // sample_bytes) > 1:
        cause = f"its items are vectors of {per_item} samples, which are read as one channel"
    # Without an rx_rate tag, the sink applies its Relative Rate Change to the times and not to the rate.
    elif len(headers) > 1 and not first.time_s and headers[1].time_s > 0:
        count = first.data_bytes // sample_bytes
        steady = all(abs(h.time_s / headers[1].time_s - n) < 1e-6 for n, h in enumerate(headers))
        if steady and abs(count / headers[1].time_s / first.rate_hz - 1) > 1e-3:
            cause = f"its times advance as at {float(count / headers[1].time_s):.10g} Hz, or show gaps"
    if cause:
        warn(
            Caution(
                "rate_doubtful",
                f"{path}: its header says {first.rate_hz:.10g} Hz, but {cause}",
                f"check the flowgraph, and give the true rate with {option('--rate', 'HZ')}",
            )
        )


def _files(blob: Blob, head: bytes) -> tuple[Blob, Blob] | None:
    """The file that holds the headers, and the one that holds the samples."""
    if starts_dictionary(head) and any(key in head for key in (b"strt", b"rx_rate", b"version")):
        if blob.path.suffix.lower() != _DETACHED:
            return blob, blob
        if not os.path.exists(data := blob.path.with_suffix("")):
            raise InputError(f"{blob.path}: its data file {data.name!r:.120} is missing; put it beside it")
        return blob, Blob.of_file(data)
    for beside in (Path(f"{blob.path}{ending}") for ending in (_DETACHED, _DETACHED.upper())):
        if os.path.isfile(beside) and starts_dictionary((source := Blob.of_file(beside)).read(0, 4)):
            return source, blob
    return None


def open_meta_sink(blob: Blob, head: bytes, hints: Hints) -> Located | None:
    """The recording that this data or header file belongs to, or ``None`` if the sink did not write it."""
    if (files := _files(blob, head)) is None:
        return None
    source, data = files
    headers, cut_short = _headers(source, data)
    inline, path = source is data, data.path
    # The last header of a closed file may have no samples.
    stretches = list(_stretches(headers, inline)) or [(headers[-1], 0)]
    headers = [header for header, _ in stretches]
    first = headers[0]
    if any(h.item != first.item or abs(h.rate_hz - first.rate_hz) > 1e-6 * first.rate_hz for h in headers):
        raise InputError(
            f"{path}: its sample rate or type changes on the way; record each rate to its own file"
        )
    datatype = _datatype(first, hints.datatype, path)
    sample_bytes = parse_datatype(datatype, path).sample_bytes
    rate_hz = hints.sample_rate_hz or first.rate_hz
    is_usable = MIN_SAMPLE_RATE_HZ <= rate_hz <= MAX_SAMPLE_RATE_HZ
    # Any rate will do for one that the reader is about to refuse.
    captures = _captures(stretches, sample_bytes, rate_hz if is_usable else 1.0, path)
    if is_usable and not hints.sample_rate_hz:
        _doubt_rate(headers, sample_bytes, path)
    end = sum(header.data_bytes + skipped for header, skipped in stretches)
    stream = Stream.of(data.part(0, end), datatype, _finite(first.rate_hz) or None, captures=captures)
    stream.meta = source
    return Located(path, [stream], cut_short=cut_short)
