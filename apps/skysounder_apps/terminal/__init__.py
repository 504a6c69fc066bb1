"""Plain terminal output. It needs the standard library alone, because it also runs on the radio."""

import contextlib
import errno
import math
import os
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, TextIO

_STDOUT = "standard output"
_READER_GONE = (errno.EPIPE, errno.EIO, errno.EBADF, errno.ECONNRESET)
_failures: ContextVar[list[OSError] | None] = ContextVar("failures", default=None)


class TextTable(NamedTuple):
    """A table for the terminal and the report."""

    header: list[str]
    rows: list[list[Any]]


def printable(text: object) -> str:
    """``text`` with control characters spelled out, so a file's content cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def note(text: str) -> None:
    """A line on stderr. A closed terminal is no reason to stop a flight."""
    with contextlib.suppress(OSError, ValueError):
        print(text, file=sys.stderr, flush=True)


def warning_line(text: object, code: str | None = None) -> str:
    """A caution as a line. Its code finds it in the manual."""
    return f"warning: {printable(text)}" + (f" [{code}]" if code else "")


def warn(text: object, code: str | None = None) -> None:
    """A warning on stderr."""
    note(warning_line(text, code))


def prepare_streams() -> None:
    """Make stdout and stderr take any text, also where they are closed or their encoding lacks a letter."""
    # A closed descriptor would go to the next file that is opened, and a driver's messages into a recording.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "r+", encoding="utf-8"))  # noqa: SIM115
        if name != "stdin" and hasattr(stream := getattr(sys, name), "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def discard(stream: TextIO) -> None:
    """Send what is left of a broken stream nowhere. Python flushes it at exit, and would fail with 120."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def emit(text: str, end: str = "\n") -> None:
    """Write to stdout at once, so that a failure is met here."""
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        discard(sys.stdout)
        error.filename = _STDOUT
        if (failures := _failures.get()) is None:
            raise
        failures.append(error)


@contextlib.contextmanager
def outlasting_stdout() -> Iterator[None]:
    """For work that goes to files: finish it whatever happens to stdout, and then tell of a full disk."""
    failures: list[OSError] = []
    token = _failures.set(failures)
    try:
        yield
    finally:
        _failures.reset(token)
    if failures and failures[0].errno not in _READER_GONE:
        raise failures[0]


def say(text: object = "") -> None:
    """A line of the result on stdout."""
    emit(printable(text))


def number(value: float | None, decimals: int = 2) -> str:
    """A figure for people; a dash where it is unknown."""
    return "-" if value is None or math.isnan(value) else f"{value:.{decimals}f}"


def _as_shown(cell: object) -> str:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return printable(cell).encode(encoding, "backslashreplace").decode(encoding)


def text_width(text: str) -> int:
    """A Chinese or Japanese character takes two columns, and a combining accent none."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") - bool(unicodedata.combining(c)) for c in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1) -> None:
    """Aligned columns on stdout. The first ``left`` columns are text, and the rest align right."""
    cells = [[_as_shown(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(text_width, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        gaps = (" " * (width - text_width(cell)) for width, cell in zip(widths, row, strict=True))
        padded = (row[i] + gap if i < left else gap + row[i] for i, gap in enumerate(gaps))
        emit("  ".join(padded).rstrip())
