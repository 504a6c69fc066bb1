"""GNU Radio's serialised PMT dictionaries, read without GNU Radio."""

import struct
from typing import Any

from skysounder.recording.limits import MAX_METADATA_DEPTH

_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_CONSTANTS = {_TRUE: True, _FALSE: False, _NULL: None}
_NUMBERS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def starts_dictionary(content: bytes) -> bool:
    """Whether it begins with a pair whose first part is a name. Before 3.9 a dictionary was a plain list."""
    return content[:4] in (bytes([link, _PAIR, _SYMBOL, 0]) for link in (_DICT, _PAIR))


class _Cursor:
    def __init__(self, content: bytes, position: int) -> None:
        self.content, self.position = content, position

    def unpack(self, layout: str) -> Any:
        values = struct.unpack_from(layout, self.content, self.position)
        self.position += struct.calcsize(layout)
        return values[0] if len(values) == 1 else values

    def value(self, depth: int) -> Any:
        """The next value. A chain of pairs becomes a list, whose last item is the chain's end."""
        if depth > MAX_METADATA_DEPTH:
            raise ValueError("nested too deeply")
        tag = self.unpack("B")
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _NUMBERS:
            return self.unpack(_NUMBERS[tag])
        if tag == _SYMBOL:
            return self.unpack(f"{self.unpack('>H')}s").decode(errors="replace")
        if tag in (_VECTOR, _TUPLE):
            return tuple(self.value(depth + 1) for _ in range(self.unpack(">I")))
        if tag == _UNIFORM_VECTOR:
            kind, length, padding = self.unpack(">BIB")
            return self.unpack(f"{padding + length * _ITEM_BYTES[kind & 0x7F]}s")
        if tag not in (_PAIR, _DICT):
            raise ValueError(f"unknown tag {tag}")
        chain = [self.value(depth + 1)]
        while self.content[self.position] in (_PAIR, _DICT):
            self.position += 1
            chain.append(self.value(depth + 1))
        return [*chain, self.value(depth + 1)]


def read_dictionary(content: bytes, position: int = 0) -> tuple[dict[str, Any], int] | None:
    """The dictionary at ``position`` and where it ends, or ``None`` if there is no whole one."""
    cursor = _Cursor(content, position)
    try:
        pairs = cursor.value(0) or [None]
        return {pair[0]: pair[1] for pair in pairs[:-1]}, cursor.position
    except (struct.error, ValueError, LookupError, TypeError):
        return None
