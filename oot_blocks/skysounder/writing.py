"""How every result reaches the disk: atomically, as strict JSON, or as CSV that keeps its digits."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skysounder.cautions import Caution

SUMMARY_FILE = "summary.json"
CSV_DECIMALS = 4
CSV_SIGNIFICANT_DIGITS = 7
# The end of a file that is searched for its last whole line.
TAIL_BYTES = 65_536
_PLACE_COLUMNS = ("latitude", "longitude")
_SURROGATE = re.compile("[\ud800-\udfff]")


def legible(text: str) -> str:
    """``text`` as UTF-8 can hold it. The bytes of a file's name that are not UTF-8 are taken as Latin-1."""
    return _SURROGATE.sub(lambda m: chr(ord(m[0]) - 0xDC00) if "\udca0" <= m[0] <= "\udcff" else "?", text)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Have a failure inside the block name ``path``: a full disk's error names no file by itself."""
    try:
        yield
    except OSError as error:
        if error.strerror:
            error.filename = os.fspath(path)
        raise


def write_atomically(path: Path, content: str | bytes, *, sync: bool = False) -> None:
    """Replace ``path`` in one step. With ``sync`` the new content also survives a power cut."""
    temporary = path.with_name(path.name + ".tmp")
    try:
        with naming(path):
            with temporary.open("wb") as file:
                file.write(legible(content).encode() if isinstance(content, str) else content)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(temporary, path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
    if sync and os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def plain(value: Any) -> Any:
    """``value`` in JSON's own types. NaN and infinities become ``None``."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Caution):
        return value.document()
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def to_json(value: Any, *, indent: int | None = 2) -> str:
    """Strict JSON of mappings, sequences, dataclasses and NumPy values."""
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def write_json(path: Path, value: Any, *, sync: bool = False) -> None:
    """Replace ``path`` with ``value`` as strict JSON."""
    write_atomically(path, to_json(value) + "\n", sync=sync)


def write_summary(folder: Path, document: Mapping[str, Any], *, sync: bool = False) -> None:
    """Write a result's ``summary.json``, which always names its format and lists its cautions."""
    assert "format" in document and "cautions" in document
    write_json(folder / SUMMARY_FILE, document, sync=sync)


def csv_cell(value: Any) -> str:
    """One cell. Unknown is empty, a list of flags is joined by ``|``, and text never runs as a formula."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return str(value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, float):
        exponent = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0
        if exponent < -5:
            return f"{value:.{CSV_SIGNIFICANT_DIGITS - 1}e}"
        return f"{value:.{max(CSV_DECIMALS, CSV_SIGNIFICANT_DIGITS - 1 - exponent)}f}"
    text = "|".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Rows of values as CSV text, for a file that is appended to."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    return text.getvalue()


def end_of_whole_lines(file: BinaryIO) -> int:
    """The offset after a file's last line break. A power cut may have left any number of zeros beyond it."""
    end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(0, end - TAIL_BYTES))
        if found := file.read(end - start).rfind(b"\n") + 1:
            return start + found
        end = start
    return 0


def append_rows(
    path: Path, columns: Sequence[str], rows: Iterable[Iterable[Any]], *, sync: bool = False
) -> None:
    """Add rows to a CSV file: all of them or, if that fails, none. An empty file gets the header too.

    A last line that a power cut left unfinished is removed first.
    """
    lines = csv_lines(rows)
    with naming(path), path.open("a+b", buffering=0) as file:
        whole = end_of_whole_lines(file)
        file.truncate(whole)
        left = memoryview(legible(lines if whole else csv_lines([columns]) + lines).encode())
        try:
            while left:
                left = left[file.write(left) :]
            if sync:
                os.fsync(file.fileno())
        except BaseException:
            with suppress(OSError):
                file.truncate(whole)
            raise


def write_csv(path: Path, columns: Mapping[str, Sequence[Any] | np.ndarray]) -> None:
    """Write named columns of equal length as one table, atomically."""
    # Seven digits would round a place to ten metres.
    places = {key: [Decimal(f"{x:.8f}") for x in columns[key]] for key in columns.keys() & _PLACE_COLUMNS}
    write_atomically(path, csv_lines([list(columns), *zip(*{**columns, **places}.values(), strict=True)]))
