"""Read a table whose columns the user names with ``--column KEY=HEADER``, under our own names."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from skysounder.errors import InputError
from skysounder.spelling import option
from skysounder.tables.layout import (
    MAX_HEADER_CHARACTERS,
    MAX_TABLE_BYTES,
    MAX_TITLE_LINES,
    parse_table,
    read_table,
)
from skysounder.tables.names import Name, as_unit, unit_scale
from skysounder.tables.numbers import is_blank, is_number
from skysounder.tables.table import Table
from skysounder.tables.text import read_text
from skysounder.tables.zones import is_marked_local

Quantities = Sequence[Sequence[str]]
"""Each quantity's names, the usual one first. Any of them is a key."""

_TEXT_KEYS = ("mount", "polarisation", "sweep_id", "time_utc", "simulated")
# Units that are not converted, and would be misread as the key's.
_OTHER_UNITS = ("w", "mw", "uw", "μw", "v", "mv", "lin", "linear", "yd", "mi", "nm", "in", "grad", "gon")


def _is_named(name: Name, names: Sequence[str]) -> bool:
    return any(name.mismatch(Name.of(other)) is not None for other in names)


def _quantity(key: str, quantities: Quantities) -> Sequence[str]:
    for names in quantities:
        if _is_named(Name.of(key), names):
            return names
    known = ", ".join(names[0] for names in quantities)
    raise InputError(f"{key!r:.40} is not a key of {option('--column')}; give one of {known}")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    try:
        return next(csv.reader([line[:MAX_HEADER_CHARACTERS]], delimiter=separator), [])
    except csv.Error:
        return []


def _first_row(lines: list[str], width: int, numeric: list[int]) -> tuple[int, str] | None:
    """The first line that has numbers where they are expected, and its separator."""
    for index, line in enumerate(lines):
        for separator in "\t;|, ":
            cells = _cells(line, separator)
            if len(cells) >= width and not line.lstrip().startswith(("#", "%", "//")):
                wanted = [cells[column] for column in numeric] or cells
                if any(map(is_number, wanted)) and all(
                    is_number(c) or is_blank(c) for c in wanted if numeric
                ):
                    return index, separator
    return None


def _by_number(path: str | Path, columns: Mapping[str, str], numeric: list[int]) -> Table:
    """A table whose columns are all given by number, so that it need have no header."""
    text = read_text(path, max_bytes=MAX_TABLE_BYTES)
    *head, rest = text.split("\n", MAX_TITLE_LINES + 1)
    lines = [*head, rest]
    if (
        found := _first_row([*head, rest.partition("\n")[0]], max(map(int, columns.values())), numeric)
    ) is None:
        raise InputError(
            f"{path}: no row has numbers in the columns given; check {option('--column')}, from 1"
        )
    index, separator = found
    width = len(_cells(lines[index], separator))
    for line in reversed([line for line in lines[:index] if line.strip(f" {separator}")][-2:]):
        named = [cell for cell in _cells(line.lstrip("#% "), separator) if cell.strip()]
        is_words = not any(map(is_number, named)) and not all(map(as_unit, named))
        if is_words and max(2, width - 1) <= len(named) <= width:
            return parse_table(text, path, expect=named)
    header = [f"column{number + 1}" for number in range(width)]
    lines.insert(index, separator.join(header))
    table = parse_table("\n".join(lines), path, expect=header)
    table.lines -= 1
    return table


def _index(table: Table, header: str) -> int:
    if header.isdecimal() and header not in table.columns:
        if not 1 <= int(header) <= len(table.columns):
            raise InputError(
                f"{table.source}: has no column {header}; count them from 1 to {len(table.columns)}"
            )
        return int(header) - 1
    table.text(header)  # refuses two different columns of that name
    return table.columns.index(header if header in table.columns else table.require(header))


def is_other_unit(heading: str, unit: str) -> bool:
    """Whether a heading names a unit that cannot be converted to ``unit``."""
    own = Name.of(heading).unit
    names_one = as_unit(own) or own in _OTHER_UNITS or heading.lower().rpartition("_")[2] in _OTHER_UNITS
    return bool(names_one) and unit_scale(own, unit) is None


def _renamed(table: Table, heading: str, key: str, usual: str) -> str:
    """The usual name, in the unit that the heading gives, or else the key."""
    own, wanted = Name.of(heading).unit, Name.of(usual)
    if wanted.unit == "utc" and is_marked_local(heading):
        raise InputError(f"{table.source}: {heading:.60} is local time; give a column in UTC")
    if not wanted.unit or wanted.unit == "utc":
        return usual
    if unit_scale(own, wanted.unit) is None:
        if is_other_unit(heading, wanted.unit):
            raise InputError(
                f"{table.source}: the unit of {heading:.60} does not suit {key}; convert the column"
            )
        own = Name.of(key).unit or wanted.unit
    return f"{wanted.stem} ({own})"


def read_named(path: str | Path, columns: Mapping[str, str | int] | None, quantities: Quantities) -> Table:
    """`read_table`, with each heading or column number of ``columns`` renamed after its key."""
    expect = [name for names in quantities for name in names]
    if not columns:
        return read_table(path, expect=expect)
    headers = {key: str(header).strip() for key, header in columns.items()}
    meant = {key: _quantity(key, quantities) for key in headers}
    if all(header.isdecimal() and 0 < int(header) < 10**6 for header in headers.values()):
        numeric = [int(headers[key]) - 1 for key in headers if meant[key][0] not in _TEXT_KEYS]
        table = _by_number(path, headers, numeric)
    else:
        table = read_table(path, expect=[*headers.values(), *expect])
    places = {key: _index(table, header) for key, header in headers.items()}
    if len(set(places.values())) < len(places) or len({names[0] for names in meant.values()}) < len(meant):
        raise InputError(f"{path}: {option('--column')} names a column or a quantity twice; give each once")
    # What the user names takes the place of a column that we would have found by ourselves.
    headings = [
        "unused" if any(_is_named(Name.of(heading), names) for names in meant.values()) else heading
        for heading in table.columns
    ]
    for key, index in places.items():
        headings[index] = _renamed(table, table.columns[index], key, meant[key][0])
    facts = {name: getattr(table, name) for name in ("separator", "preamble", "truncated")}
    return Table(table.source, headings, table._rows, table.lines.tolist(), **facts)
