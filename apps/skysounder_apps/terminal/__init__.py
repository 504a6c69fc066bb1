"""Plain terminal output. It needs the standard library alone, because it also runs on the radio."""

import contextlib
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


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


def say(text: object = "") -> None:
    """A line of the result on stdout."""
    print(printable(text))


def number(value: float | None, decimals: int = 2) -> str:
    """A figure for people; a dash where it is unknown."""
    return "-" if value is None or math.isnan(value) else f"{value:.{decimals}f}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1) -> None:
    """Aligned columns on stdout. The first ``left`` columns are text, and the rest align right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        padded = (c.ljust(widths[i]) if i < left else c.rjust(widths[i]) for i, c in enumerate(row))
        print("  ".join(padded).rstrip())
