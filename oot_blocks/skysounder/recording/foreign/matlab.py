"""MATLAB's level 5 files, which ``save`` writes by default and with ``-v6`` or ``-v7``.

SciPy can only load a variable whole, and is not on the radio. This finds where the values lie instead.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skysounder.errors import InputError
from skysounder.recording.folders import Blob
from skysounder.recording.foreign.arrays import Array, Values, open_arrays
from skysounder.recording.inflating import Deflated
from skysounder.recording.limits import MAX_ARCHIVE_MEMBERS, MAX_HEADER_BYTES, MAX_METADATA_DEPTH
from skysounder.recording.stream import Hints, Located

_HEADER_BYTES = 128
_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STRUCT = 2
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_COMPLEX, _LOGICAL = 0x800, 0x200


def is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB ") or (
        head[124:128] in _ORDERS and head[:16].isascii() and b"MAT" in head
    )


class _File:
    """A walk through the elements of one file. ``cut_short`` says whether it met the end inside one."""

    def __init__(self, blob: Blob) -> None:
        self._blob, self._elements_left = blob, 8 * MAX_ARCHIVE_MEMBERS
        self._order = _ORDERS.get(blob.read(_HEADER_BYTES - 4, 4)) or self._damaged()
        self.cut_short = False

    def _damaged(self) -> str:
        raise InputError(f"{self._blob.path}: its MATLAB headers are cut or damaged; copy it again")

    def _elements(self, blob: Blob) -> Iterator[tuple[int, Blob]]:
        """The type and the content of each element in ``blob``."""
        position = 0
        while len(tag := blob.read(position, 8)) == 8:
            self._elements_left -= 1
            if self._elements_left < 0:
                raise InputError(f"{blob.path}: has too many variables and fields; save the samples alone")
            kind, size = struct.unpack(f"{self._order}II", tag)
            if kind >> 16:  # up to four bytes fit in the tag itself
                yield kind & 0xFFFF, blob.part(position + 4, min(kind >> 16, 4))
                position += 8
            else:
                self.cut_short |= position + 8 + size > blob.size
                yield kind, blob.part(position + 8, size)
                position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _integers(self, blob: Blob) -> list[int]:
        content = blob.read(0, MAX_HEADER_BYTES)
        return np.frombuffer(content, f"{self._order}u4", len(content) // 4).tolist()

    def _unpacked(self, packed: Blob) -> Iterator[tuple[int, Blob]]:
        """The one element in a compressed one."""
        tag = Deflated(packed.path, packed.offset, 8, zlib.MAX_WBITS).read(0, 8)
        if len(tag) == 8:
            kind, size = struct.unpack(f"{self._order}II", tag)
            deflated = Deflated(packed.path, packed.offset, 8 + size, zlib.MAX_WBITS)
            yield kind, Blob(packed.path, 8, size, packed.label, deflated)

    def _values(self, matrix: Blob, lots: int, count: int) -> list[Values]:
        if matrix.deflated:
            # One pass, in which zlib checks the sum, and which shows how much of a cut file is there.
            matrix = matrix.part(0, max(0, matrix.deflated.measured[0] - matrix.offset))
        elements = self._elements(matrix)
        found = [element for _, element in zip(range(3 + lots), elements, strict=False)][3:]
        if len(found) < lots:
            raise InputError(f"{matrix.path}: ends before the Q of its first sample; copy it again")
        values = [
            Values(blob, np.dtype(self._order + (_STORED.get(k) or self._damaged()))) for k, blob in found
        ]
        # Only the last lot of a cut file may be short.
        if any(each.blob.size > count * each.stored.itemsize for each in values):
            self._damaged()
        return values

    def _matrix(self, matrix: Blob, field: str | None, depth: int) -> Iterator[Array]:
        """The numeric arrays in a variable, or in the field of a structure that is called ``field``."""
        elements = (blob for _, blob in self._elements(matrix))
        head = [blob for _, blob in zip(range(3), elements, strict=False)]
        if len(head) < 3:
            return
        flags, shape = (self._integers(head[0]) or [0])[0], self._integers(head[1])
        name = field or head[2].read(0, 256).decode(errors="replace")
        # A nameless one holds the insides of objects.
        if flags & 0xFF in _CLASSES and name and not flags & _LOGICAL and len(shape) <= 32 and all(shape):
            is_complex, component = bool(flags & _COMPLEX), np.dtype(self._order + _CLASSES[flags & 0xFF])
            lots, count = 1 + is_complex, math.prod(shape)
            yield Array(
                name, tuple(shape[::-1]), component, is_complex, lambda: self._values(matrix, lots, count)
            )
        elif flags & 0xFF == _STRUCT and set(shape) == {1} and depth < MAX_METADATA_DEPTH:
            nothing = replace(matrix, size=0)
            width = (self._integers(next(elements, nothing)) or [0])[0] or 1
            names = next(elements, nothing).read(0, MAX_HEADER_BYTES)
            for start, member in zip(range(0, len(names), width), elements, strict=False):
                own = names[start : start + width].partition(b"\0")[0].decode(errors="replace")
                yield from self._matrix(member, f"{name}.{own}", depth + 1)

    def arrays(self) -> Iterator[Array]:
        """Every numeric array, also those inside a structure."""
        for element in self._elements(self._blob.part(_HEADER_BYTES)):
            for kind, content in self._unpacked(element[1]) if element[0] == _COMPRESSED else [element]:
                if kind != _MATRIX:
                    self._damaged()
                yield from self._matrix(content, None, 0)


def open_matlab(blob: Blob, hints: Hints, variable: str | None) -> Located:
    file = _File(blob)
    arrays = list(file.arrays())
    if file.cut_short and not arrays:
        raise InputError(f"{blob.path}: ends before its first array; copy it again")
    return open_arrays(blob.path, arrays, hints, variable, cut_short=file.cut_short)
