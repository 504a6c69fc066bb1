"""Find the table in a text file: its separator, its header and which lines are rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.tables.names import Name, as_unit
from skysounder.tables.numbers import is_number
from skysounder.tables.table import Table
from skysounder.tables.text import read_text
from skysounder.tables.zones import is_marked_local

MAX_TABLE_BYTES = 128 * 2**20
MAX_ROWS = 2_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 10_000_000
MAX_TITLE_LINES = 100
MAX_HEADER_CHARACTERS = 65_536

Row = tuple[int, list[str]]  # its line in the file, and its cells

_SEPARATORS = (",", ";", "\t", "|", " ")
_COMMENT = re.compile(r"\s*(?:#(?!N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?|#)|%|//|```)")
_TOTALS = frozenset(["total", "totals", "grand total", "sum", "mean", "average"])
_MIN_NUMBERS = 3
_LINE = re.compile(r"[^\n]*\n|[^\n]+")


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(_reader([line[:MAX_HEADER_CHARACTERS].lstrip("#% ")], separator), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells[: MAX_COLUMNS + 1]]


def _find_header(head: list[str], expect: Iterable[str]) -> tuple[int, str]:
    """The line and separator that give most of the expected names; among equals, that fit the rows below."""
    stems = {Name.of(name).stem for name in expect}
    best, best_score = (0, ","), (-1, False, False, False)
    for separator in _SEPARATORS:
        rows = [_split(line, separator) if separator in line else [line.strip()] for line in head]
        widths = Counter(len(row) for row in rows[len(rows) // 2 :] if any(row))
        usual = max(widths, key=widths.__getitem__, default=0)
        for index, row in enumerate(rows[: MAX_TITLE_LINES + 1]):
            named = [cell for cell in row if cell]
            if not named or any(map(is_number, named[1:3])):
                continue
            found = len(stems & {Name.of(cell).stem for cell in named})
            fits = len(row) == usual > 1
            if separator == " " and not fits:
                continue  # a sentence that mentions the columns
            score = (found, fits, separator != " ", 2 * len(named) > len(row))
            if score > best_score:
                best, best_score = (index, separator), score
    return best


def _find_first_row(head: list[str]) -> tuple[int, str, int] | None:
    """The line, separator and width of the first row, if the rows have no header above them."""
    for separator in ("\t", ";", "|", ",", " "):
        rows = [[] if _COMMENT.match(line) else _split(line, separator) for line in head]
        widths = Counter(len(row) for row in rows[len(rows) // 2 :] if any(row))
        usual = max(widths, key=widths.__getitem__, default=0)
        if usual < _MIN_NUMBERS:
            continue
        for index, row in enumerate(rows[: MAX_TITLE_LINES + 1]):
            if len(row) == usual and sum(map(is_number, row)) >= _MIN_NUMBERS:
                above = (_split(line, separator) for line in head[:index])
                # A title has few words, and a header nearly one for each column.
                headed = any(
                    len(cells) <= usual + 1 and sum(map(bool, cells)) >= max(_MIN_NUMBERS, usual - 2)
                    for cells in above
                )
                # A separator at the end of every line opens no column.
                width = max(
                    max((n for n, cell in enumerate(r[:usual], 1) if cell), default=0) for r in rows[index:]
                )
                return None if headed else (index, separator, width)
    return None


def _is_units_row(row: list[str]) -> bool:
    cells = [cell for cell in row if cell.strip(" -=")]
    return not cells or (any(map(as_unit, cells)) and not any(c.isdigit() for cell in cells for c in cell))


def _rows(body: Iterable[str], separator: str, header_line: int, source: str) -> Iterator[Row]:
    """Each row that holds something, with its line number."""
    line = header_line

    def counted() -> Iterator[str]:
        nonlocal line
        for text in body:
            line += 1
            if not _COMMENT.match(text):
                yield text

    start = line + 1
    try:
        for row in _reader(counted(), separator):
            if line > start and any(cell.count(separator) > 1 and "\n" in cell for cell in row):
                raise csv.Error  # a stray quote would silently swallow the rows after it
            if any(map(str.strip, row)):
                yield line, row
            start = line + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {start}: a quotation mark is never closed, or a cell is huge; mend that line"
        ) from None


def _check_size(text: str, separator: str, source: str) -> None:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source}: has more than the limit of {MAX_ROWS} lines; split it")
    if text.count(separator) > MAX_CELLS:
        raise InputError(f"{source}: has more than the limit of {MAX_CELLS} cells; remove unused columns")


def _data_rows(rows: Iterable[Row], header: list[str], source: str) -> Iterator[Row]:
    for line, row in rows:
        if row[0].strip() == header[0] and [cell.strip() for cell in row] == header:
            continue  # files joined end to end
        extra = [cell for cell in row[len(header) :] if cell.strip()]
        # Unquoted text may spill from the last column. Anything else means that the cells have shifted.
        if extra and (is_number(row[len(header) - 1]) or all(map(is_number, extra))):
            raise InputError(
                f"{source}, line {line}: has {len(row)} cells under a header of {len(header)}; name every "
                "column, and with decimal commas separate the cells by semicolons"
            )
        yield line, row


def _is_total(row: list[str]) -> bool:
    return next(filter(None, map(str.strip, row))).rstrip(":").lower() in _TOTALS


def _trim_end(rows: list[Row], text: str, source: str) -> bool:
    """Drop a spreadsheet's totals and a cut-off last line. Returns whether there was such a line."""
    while len(rows) > 1 and _is_total(rows[-1][1]) and not _is_total(rows[0][1]):
        warn(
            Caution(
                "rows_left_out",
                f"{source}: left out line {rows.pop()[0]}, which sums up the others",
                "if it is data, remove its label",
            )
        )
    if len(rows) < 2 or text.endswith("\n") or len(rows[-1][1]) >= min(len(row) for _, row in rows[:-1]):
        return False
    warn(
        Caution(
            "rows_left_out",
            f"{source}: left out line {rows.pop()[0]}, which is cut off",
            "check that the copy is whole",
        )
    )
    return True


def parse_table(text: str, source: object, *, expect: Iterable[str] = ()) -> Table:
    """:func:`read_table` for text that :func:`read_text` has given.

    Parameters
    ----------
    text : str
        The whole table, with LF line breaks.
    source : object
        Names it in messages.
    expect : iterable of str
        Column names that help to find the header. None is compulsory.

    Returns
    -------
    Table
        With at least one row.

    Raises
    ------
    InputError
        If the text has no header or no rows, has shifted cells or an unclosed quote, or is past a limit.
    """
    source = str(source)
    if not text or text.isspace():
        raise InputError(f"{source}: is empty; give a table with a header and rows")
    head = list(islice(_lines(text), 2 * MAX_TITLE_LINES))
    index, separator = _find_header(head, expect)
    _check_size(text, separator, source)
    header = _split(head[index], separator)
    if len(header) > MAX_COLUMNS or len(head[index]) > MAX_HEADER_CHARACTERS:
        raise InputError(f"{source}: its header is past the limit of {MAX_COLUMNS} columns; remove some")
    if all(is_number(cell) for cell in header if cell):
        raise InputError(f"{source}: has no header; add a first line that names the columns")

    body = _rows(islice(_lines(text), index + 1, None), separator, index + 1, source)
    rows = list(_data_rows(body, header, source))
    if rows and _is_units_row(rows[0][1]):
        for column, cell in enumerate(rows.pop(0)[1][: len(header)]):
            unit = as_unit(cell) or ("local" if is_marked_local(cell) else "")
            if unit and not Name.of(header[column]).unit:
                header[column] += f" ({unit})"
    truncated = _trim_end(rows, text, source)
    if not rows:
        raise InputError(f"{source}: has no rows under its header; give a table with data")
    lines, cells = [line for line, _ in rows], [row for _, row in rows]
    preamble = [line.strip() for line in head[:index] if line.strip()]
    return Table(source, header, cells, lines, separator=separator, preamble=preamble, truncated=truncated)


def parse_any_table(text: str, source: str, *, expect: Iterable[str] = ()) -> Table:
    """`parse_table`, but where the rows have no header, their columns are called 1, 2 and so on."""
    head, expect = list(islice(_lines(text), 2 * MAX_TITLE_LINES)), list(expect)
    found = _find_first_row(head)
    if found is not None:
        index, separator = _find_header(head[: found[0]] or [""], expect)
        stems = {Name.of(cell).stem for cell in _split(head[index], separator)} if found[0] else set()
        if len(stems & {Name.of(name).stem for name in expect if not name.isdecimal()}) >= _MIN_NUMBERS:
            found = None  # a header that is much shorter than its rows
    if found is None or found[2] > MAX_COLUMNS:
        return parse_table(text, source, expect=expect)
    index, separator, width = found
    _check_size(text, separator, source)
    header = [str(number + 1) for number in range(width)]
    rows = list(
        _data_rows(_rows(islice(_lines(text), index, None), separator, index, source), header, source)
    )
    truncated = _trim_end(rows, text, source)
    if not rows:
        raise InputError(f"{source}: has no rows; give a table with data")
    lines, cells = [line for line, _ in rows], [row for _, row in rows]
    return Table(source, header, cells, lines, separator=separator, truncated=truncated)


def read_table(path: str | Path, *, expect: Iterable[str] = ()) -> Table:
    """Read a CSV file as a program, a person or a spreadsheet saved it.

    Cells may be separated by commas, semicolons, tabs, bars or spaces. Empty rows, comment lines, repeated
    headers, totals and a cut-off last line go; the last two give a caution.

    Parameters
    ----------
    path : str or path
        At most 128 MiB, 2 million lines, 1000 columns and 10 million cells.
    expect : iterable of str
        Column names that the caller knows, none of them compulsory. They tell the header from the titles
        above it.

    Returns
    -------
    Table
        With at least one row.

    Raises
    ------
    InputError
        If the file cannot be read, has no header or no rows, has shifted cells or an unclosed quote, or is
        past a limit.

    Examples
    --------
    >>> with open("sites.csv", "w") as file:
    ...     print("Site;Height (ft)", file=file)
    ...     print("roof;12,5", file=file)
    >>> read_table("sites.csv").numbers("height_m").round(2).tolist()
    [3.81]
    """
    return parse_table(read_text(path, max_bytes=MAX_TABLE_BYTES), path, expect=expect)
