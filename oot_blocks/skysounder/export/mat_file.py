"""Writes MAT files of version 5.

SciPy's writer stores text as UTF-8 and counts its letters, so Octave cuts the end off any name that is not
ASCII. This stores UTF-16, as MATLAB does.
"""

import re
import struct
import unicodedata
import zlib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from skysounder.writing import legible

MAX_NAME = 63
_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _COMPRESSED, _UTF16 = 1, 2, 5, 6, 9, 14, 15, 17
_UTF8 = 16
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS, _LOGICAL_CLASS = 1, 2, 4, 6, 0x0209
_KEYWORD = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor|persistent"
    "|return|spmd|switch|try|while"
)


def valid_names(names: Iterable[str]) -> list[str]:
    """Distinct names that MATLAB takes: ``free-space`` becomes ``free_space``, and ``5`` becomes ``x5``."""
    made: dict[str, None] = {}
    for name in names:
        letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        stem = re.sub(r"[^A-Za-z0-9_]", "_", letters)
        stem = stem if stem[:1].isalpha() and not _KEYWORD.fullmatch(stem) else f"x{stem}"
        valid, count = stem[:MAX_NAME], 1
        while valid in made:
            count += 1
            valid = f"{stem[: MAX_NAME - 8]}_{count}"
        made[valid] = None
    return list(made)


def _element(kind: int, data: bytes) -> bytes:
    if 0 < len(data) <= 4:
        return struct.pack("<HH4s", kind, len(data), data)
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(kind: int, shape: tuple[int, int], body: bytes, name: str) -> bytes:
    head = _element(_UINT32, struct.pack("<II", kind, 0)) + _element(_INT32, struct.pack("<ii", *shape))
    return _element(_MATRIX, head + _element(_INT8, name.encode()) + body)


@lru_cache(maxsize=1024)
def _text(text: str, name: str) -> bytes:
    text = legible(text)
    # Beyond 16 bits, Octave counts a letter twice and SciPy once. Both read it as escaped text.
    text = re.sub("[\U00010000-\U0010ffff]", lambda letter: f"U+{ord(letter[0]):X}", text)
    data = _element(_UTF8, text.encode()) if text.isascii() else _element(_UTF16, text.encode("utf-16-le"))
    return _matrix(_CHAR_CLASS, (int(bool(text)), len(text)), data, name)


def _structs(records: list[Mapping[str, Any]], name: str) -> bytes:
    keys = list(dict.fromkeys(key for record in records for key in record))
    fields = b"".join(field.encode().ljust(MAX_NAME + 1, b"\0") for field in valid_names(keys))
    values = b"".join(_value(record.get(key)) for record in records for key in keys)
    body = _element(_INT32, struct.pack("<i", MAX_NAME + 1)) + _element(_INT8, fields) + values
    return _matrix(_STRUCT_CLASS, (len(records), 1), body, name)


def _is_number(value: Any) -> bool:
    return value is None or isinstance(value, int | float)


def _value(value: Any, name: str = "") -> bytes:
    if isinstance(value, str):
        return _text(value, name)
    if isinstance(value, Mapping):
        return _structs([value], name)
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        return _structs(value, name)
    if isinstance(value, list) and not (value and all(map(_is_number, value))):
        return _matrix(_CELL_CLASS, (len(value), 1), b"".join(map(_value, value)), name)
    array = np.atleast_1d(value)
    if array.dtype == bool:
        return _matrix(_LOGICAL_CLASS, (len(array), 1), _element(_UINT8, array.tobytes()), name)
    return _matrix(_DOUBLE_CLASS, (len(array), 1), _element(_DOUBLE, array.astype("<f8").tobytes()), name)


def mat_bytes(variables: Mapping[str, Any], title: str) -> bytes:
    """A whole file, whose header has ``title``.

    A mapping becomes a struct, a list of them a struct array, ``None`` NaN, a list of numbers or an array a
    column, and any other list a column of cells.
    """
    parts = [f"MATLAB 5.0 MAT-file, {title}".encode().ljust(116) + bytes(8) + b"\x00\x01IM"]
    for name, value in zip(valid_names(variables), variables.values(), strict=True):
        packed = zlib.compress(_value(value, name))
        parts += [struct.pack("<II", _COMPRESSED, len(packed)), packed]
    return b"".join(parts)
