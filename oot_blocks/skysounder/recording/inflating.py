"""Reading anywhere in a deflated stream, without holding it in memory or unpacking it to disk."""

import io
import zlib
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from threading import Lock
from typing import Any

from skysounder.errors import InputError

_STEP_BYTES = 2**18
# A mark holds zlib's state, of some 40 kB. Their number is fixed, so their spacing grows with the stream.
_MAX_MARKS = 256
_MAX_CURSORS = 8


@dataclass
class _Place:
    """zlib's state after ``unpacked`` bytes, and where its input goes on in the file."""

    unpacked: int
    position: int
    state: Any

    def copy(self) -> "_Place":
        return _Place(self.unpacked, self.position, self.state.copy())


class Deflated:
    """``size`` bytes that are packed at ``offset`` of a file. ``window_bits`` is as for zlib."""

    def __init__(self, path: Path, offset: int, size: int, window_bits: int) -> None:
        self._arguments = (path.absolute(), offset, size, window_bits)
        self._path, self._size = path.absolute(), size
        self._spacing = max(4 * _STEP_BYTES, size // _MAX_MARKS)
        self._marks = [_Place(0, offset, zlib.decompressobj(window_bits))]
        # Where the last reads ended, since most go on from there.
        self._cursors: list[_Place] = []
        self._lock = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Deflated, self._arguments

    def read(self, start: int, count: int) -> bytes:
        """``count`` unpacked bytes from ``start``, or fewer where the stream ends."""
        with self._lock, io.FileIO(self._path) as file:
            place = self._nearest(start)
            while place.unpacked < start and self._next(file, place, start - place.unpacked):
                pass
            pieces = []
            while count and place.unpacked >= start and (piece := self._next(file, place, count)):
                pieces.append(piece)
                count -= len(piece)
            self._cursors = [*self._cursors[1 - _MAX_CURSORS :], place]
        return b"".join(pieces)

    def _nearest(self, start: int) -> _Place:
        mark = self._marks[bisect_right(self._marks, start, key=lambda place: place.unpacked) - 1]
        between = [place for place in self._cursors if mark.unpacked <= place.unpacked <= start]
        if not between:
            return mark.copy()
        cursor = max(between, key=lambda place: place.unpacked)
        self._cursors.remove(cursor)
        return cursor

    def _next(self, file: io.FileIO, place: _Place, most: int) -> bytes:
        piece = b""
        while not (piece or place.state.eof):
            file.seek(place.position)
            packed = file.read(_STEP_BYTES // 8)
            try:
                piece = place.state.decompress(packed, min(most, _STEP_BYTES))
            except zlib.error as error:
                raise InputError(
                    f"{self._path}: its compressed samples are damaged ({error!s:.70}); copy it again"
                ) from None
            place.position += len(packed) - len(place.state.unconsumed_tail)
            if not packed:
                break
        place.unpacked += len(piece)
        if place.unpacked >= self._marks[-1].unpacked + self._spacing:
            self._marks.append(place.copy())
        return piece

    @cached_property
    def measured(self) -> tuple[int, int]:
        """How many bytes there really are, and their CRC-32. It takes one pass, which also sets the marks."""
        total = crc = 0
        while total <= self._size and (piece := self.read(total, _STEP_BYTES)):
            total, crc = total + len(piece), zlib.crc32(piece, crc)
        return total, crc


class InflatedFile(io.RawIOBase):
    """A `Deflated` stream as a file."""

    def __init__(self, stream: Deflated) -> None:
        self._stream, self._position = stream, 0

    def seek(self, offset: int, whence: int = 0, /) -> int:
        self._position = offset + self._position * whence
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        content = self._stream.read(self._position, min(len(buffer), 16 * _STEP_BYTES))
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)
