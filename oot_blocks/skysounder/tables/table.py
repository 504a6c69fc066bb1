"""A table that has been split into cells, and its columns as numbers, times or text."""

import difflib
from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.tables.dates import NO_TIME, day_of, is_local, is_time_of_day, lacks_seconds, parse_times
from skysounder.tables.names import Name, unit_scale
from skysounder.tables.numbers import decimal_marks, is_ambiguous, is_blank, parse_number
from skysounder.tables.zones import is_marked_local, is_marked_utc, is_utc, zone_option

_SAMPLE_ROWS = 200
_COLUMNS_SHOWN = 12
_UNSET = ("false", "no", "0", "0.0", "falsch", "faux", "falso")  # a spreadsheet translates FALSE

_ZONE_COLUMNS = ("time_zone", "timezone", "tz", "utc_offset")


class Table:
    """Columns found by name, whatever their letter case, spacing and unit.

    Every getter takes one or more names and uses the first that the table has. A name that ends in a unit
    converts: ``numbers("height_m")`` also reads ``Height (ft)``, and takes a bare ``height`` as metres. A
    getter refuses two different columns of one name. A number that is no column's name counts the columns
    from 1. ``len()`` counts the rows.

    `read_table` and `parse_table` make one. Each parameter but ``rows`` is kept as an attribute.

    Parameters
    ----------
    source : str
        Names the file in messages.
    columns : sequence of str
        The header as written.
    rows : sequence of sequence of str
        The cells. A short row ends in empty ones.
    lines : sequence of int
        Each row's line in the file, from 1.
    separator : str
        What stood between the cells. Where nothing else settles it, a semicolon implies decimal commas.
    preamble : sequence of str
        The lines above the header.
    truncated : bool
        Whether a cut-off last line was left out.
    """

    def __init__(
        self,
        source: str,
        columns: Sequence[str],
        rows: Sequence[Sequence[str]],
        lines: Sequence[int],
        *,
        separator: str = ",",
        preamble: Sequence[str] = (),
        truncated: bool = False,
    ) -> None:
        self.source = source
        self.columns = tuple(columns)
        self.lines = np.asarray(lines)
        self.separator = separator
        self.preamble = tuple(preamble)
        self.truncated = truncated
        self._rows = rows
        self._names = [Name.of(column) for column in columns]

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, *names: str) -> bool:
        """Whether the table has any of these columns.

        Parameters
        ----------
        *names : str
            The names to look for.

        Returns
        -------
        bool
            True even if the column is empty; see `filled`.
        """
        return self.find(*names) is not None

    def find(self, *names: str) -> str | None:
        """The first of ``names`` that the table has.

        Parameters
        ----------
        *names : str
            The column's possible names, the preferred one first.

        Returns
        -------
        str or None
            The name as it was given here, or ``None`` if the table has none of them.
        """
        return next((name for name in names if self._matches(name)), None)

    def require(self, *names: str) -> str:
        """The heading of one of these columns as it was written, refusing a table that has none.

        Parameters
        ----------
        *names : str
            The column's possible names, the preferred one first.

        Returns
        -------
        str
            The entry of ``columns``.

        Raises
        ------
        InputError
            If there is no such column, naming the nearest.
        """
        return self.columns[self._locate(names)[0]]

    def filled(self, *names: str) -> bool:
        """Whether the table has one of these columns, with a value in at least one row.

        Parameters
        ----------
        *names : str
            The column's possible names, the preferred one first.

        Returns
        -------
        bool
            Only the first column that is found is looked at.
        """
        return self.has(*names) and not all(map(is_blank, self.text(*names)))

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file and the line of ``row``.

        Parameters
        ----------
        row : int
            The row's index, from 0.
        cause : str
            What is wrong, with its remedy.

        Returns
        -------
        InputError
            For the caller to raise.
        """
        return InputError(f"{self.source}, line {self.lines[row]}: {cause}")

    def text(self, *names: str) -> list[str]:
        """A column's cells without their outer spaces.

        Parameters
        ----------
        *names : str
            The column's possible names, the preferred one first.

        Returns
        -------
        list of str
            One for each row.

        Raises
        ------
        InputError
            If there is no such column.
        """
        return self._cells(self._locate(names)[0])

    def numbers(self, *names: str, required: bool = False) -> np.ndarray:
        """A column as floats. Empty, infinite and junk cells are NaN, and junk gives a caution.

        Parameters
        ----------
        *names : str
            The column's possible names, the preferred one first.
        required : bool
            Refuse such cells instead.

        Returns
        -------
        ndarray
            float64 of shape (rows,), in the unit that ends the name.

        Raises
        ------
        InputError
            If there is no such column, it holds junk and no number, its decimal mark is ambiguous, or a
            required cell is no finite number.
        """
        index, wanted = self._locate(names)
        cells, unit = self._cells(index), self._names[index].unit
        if unit_scale(unit, wanted.unit) is None:
            unit = wanted.unit
        values = self._plain_numbers(cells)
        if values is None:
            mark = self._decimal_mark(index, cells)
            known = {
                cell: parse_number(cell, mark=mark, unit=unit, wanted=wanted.unit) for cell in set(cells)
            }
            values = np.array([known[cell] for cell in cells], dtype=np.float64)
        else:
            with np.errstate(over="ignore"):
                values *= unit_scale(unit, wanted.unit) or 1.0
        unread = ~np.isfinite(values)
        values[unread] = np.nan
        self._report(index, cells, unread, "a number", required)
        return values

    def integers(self, *names: str) -> np.ndarray:
        """A column in which every cell is a whole number.

        Parameters
        ----------
        *names : str
            The column's possible names, the preferred one first.

        Returns
        -------
        ndarray
            int64 of shape (rows,).

        Raises
        ------
        InputError
            If there is no such column, or a cell is empty or no whole number.
        """
        values = self.numbers(*names, required=True)
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) > 2**53))[:1]:
            raise self.error(row, f"{self.require(*names)} is {values[row]:g}; give a whole number")
        return values.astype(np.int64)

    def flags(self, *names: str) -> np.ndarray:
        """Which rows a column marks. An empty cell, false, no and 0 do not, and nor does a missing column.

        Parameters
        ----------
        *names : str
            The column's possible names, the preferred one first.

        Returns
        -------
        ndarray
            bool of shape (rows,).
        """
        if not self.has(*names):
            return np.zeros(len(self), dtype=bool)
        return np.array([not is_blank(cell) and cell.lower() not in _UNSET for cell in self.text(*names)])

    def times(
        self,
        *names: str,
        date_order: str | None = None,
        required: bool = False,
        dates: str | None = None,
        time_zone: str | None = None,
    ) -> np.ndarray:
        """A column of dates and times. Empty and junk cells are ``NO_TIME``, and junk gives a caution.

        A time without a zone is in ``time_zone``, or else UTC. Unix times and a spreadsheet's day counts are
        read too. Times of day take their dates from another column.

        Parameters
        ----------
        *names : str
            The column's possible names, the preferred one first.
        date_order : str, optional
            One of ``DATE_ORDERS`` (``ymd``, ``dmy``, ``mdy``), for dates such as 01/02/2024. By default the
            cells must settle it.
        required : bool
            Refuse empty and junk cells instead.
        dates : str, optional
            The column of dates, for times of day. By default the one called ``date``.
        time_zone : str, optional
            An IANA name, or an offset east of UTC such as ``+02:00``. A column whose name marks it as local
            needs one, and one marked as UTC does not use it.

        Returns
        -------
        ndarray
            int64 UTC nanoseconds since 1970, of shape (rows,).

        Raises
        ------
        InputError
            If there is no such column, it holds junk and no time, its dates read two ways, its zone is
            needed or unknown, or a required cell is no time.
        """
        index = self._locate(names)[0]
        cells = self._cells(index)
        first = next((cell for cell in cells if not is_blank(cell)), "")
        headings, dates = [self.columns[index]], dates or date_column(self)
        if is_time_of_day(first) and dates:
            headings.append(self.require(dates))
            cells = [f"{day_of(day)} {time}" for day, time in zip(self.text(dates), cells, strict=True)]
        if is_marked_utc(headings[0]):
            time_zone = None
        elif time_zone is None and is_local(first):
            self._refuse_local(headings)
        times = parse_times(cells, self.source, date_order, time_zone)
        self._report(
            index, cells, times == NO_TIME, "a date and time such as 2024-11-29 09:05:06.5", required
        )
        if first and all(lacks_seconds(cell) for cell in cells if not is_blank(cell)):
            warn(
                Caution(
                    "coarse_times",
                    f"{self.source}: the times in {self.columns[index]} have no seconds",
                    "if a spreadsheet dropped them, use the original file",
                )
            )
        return times

    def _refuse_local(self, headings: list[str]) -> None:
        """Refuse times that their headings, or a column of zones, mark as not UTC."""
        if local := list(filter(is_marked_local, headings)):
            raise InputError(
                f"{self.source}: {local[0]:.60} is local time, and names no zone; give {zone_option()}"
            )
        zones = self.find(*_ZONE_COLUMNS)
        for zone in dict.fromkeys(self.text(zones)) if zones else ():
            if not (is_blank(zone) or is_utc(zone)):
                raise InputError(
                    f"{self.source}: {headings[0]:.60} is local time, as its {zones} is {zone!r:.40}; "
                    f"give {zone_option()}"
                )

    def _cells(self, index: int) -> list[str]:
        return [row[index].strip() if index < len(row) else "" for row in self._rows]

    def _matches(self, name: str) -> list[int]:
        """The columns that match ``name`` best."""
        wanted = Name.of(name)
        misses = [own.mismatch(wanted) for own in self._names]
        best = min((miss for miss in misses if miss is not None), default=-1)
        if best < 0 and wanted.stem.isdecimal() and 1 <= int(wanted.stem) <= len(self.columns):
            return [int(wanted.stem) - 1]
        return [index for index, miss in enumerate(misses) if miss == best]

    def _locate(self, names: Sequence[str]) -> tuple[int, Name]:
        name = self.find(*names)
        if name is None:
            raise self._missing(names)
        first, *others = self._matches(name)
        for other in others:
            if self._names[other] == self._names[first] and self._cells(other) != self._cells(first):
                raise InputError(f"{self.source}: has two different columns called {name}; remove one")
        return first, Name.of(name)

    def _missing(self, names: Sequence[str]) -> InputError:
        if (number := Name.of(names[0]).stem).isdecimal():
            return InputError(
                f"{self.source}: has no column {number}; count them from 1 to {len(self.columns)}"
            )
        stems = {own.stem: column for own, column in zip(self._names, self.columns, strict=True)}
        near = difflib.get_close_matches(Name.of(names[0]).stem, stems, n=1, cutoff=0.75)
        shown = [f"{column:.30}" for column in self.columns[:_COLUMNS_SHOWN]]
        listed = ", ".join(shown + ["..."] * (len(self.columns) > _COLUMNS_SHOWN))
        hint = f"the nearest is {stems[near[0]]!r:.60}" if near else f"it has {listed}"
        return InputError(f"{self.source}: has no column {' or '.join(names)} ({hint}); add or rename one")

    def _plain_numbers(self, cells: list[str]) -> np.ndarray | None:
        """The fast path, for a column that a program wrote."""
        if "_" in "".join(cells):  # Python would read 1_0 as 10
            return None
        if self._file_marks == {","} and all(is_ambiguous(cell, ".") for cell in cells if "." in cell):
            return None
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None

    @cached_property
    def _file_marks(self) -> set[str]:
        step = max(1, len(self._rows) // _SAMPLE_ROWS)
        return decimal_marks(chain.from_iterable(self._rows[::step]))

    def _decimal_mark(self, index: int, cells: list[str]) -> str:
        """The column settles what 1,234 means; failing that, the rest of the file must agree with it."""
        own = decimal_marks(set(cells))
        if len(own) == 1:
            return own.pop()
        doubts = [(row, m) for row, cell in enumerate(cells) for m in ",." if is_ambiguous(cell, m)]
        if not doubts:
            return "."
        marks = own or set(self._file_marks) or {"," if self.separator == ";" else "."}
        for row, mark in doubts:
            if marks != {mark}:
                raise self.error(
                    row,
                    f"{self.columns[index]} is {cells[row]!r}, where {mark!r} may mark decimals or "
                    "thousands; save the file with one decimal mark and no thousands separators",
                )
        return marks.pop()

    def _report(self, index: int, cells: list[str], unread: np.ndarray, kind: str, required: bool) -> None:
        rows = [row for row in np.flatnonzero(unread) if required or not is_blank(cells[row])]
        if not rows:
            return
        column, cell = self.columns[index], cells[rows[0]]
        if required or unread.all():
            raise self.error(rows[0], f"{column} is {repr(cell) if cell else 'empty':.60}; give {kind}")
        warn(
            Caution(
                "cells_left_out",
                f"{self.source}: left out {len(rows)} of the cells in {column}, the first {cell!r:.60} on "
                f"line {self.lines[rows[0]]}",
                f"each should be {kind}",
            )
        )


def date_column(table: Table) -> str | None:
    """The column that goes with times of day, if there is one."""
    return table.find("date_utc", "date", "utc_date", "date_local", "local_date")


def blanked(table: Table, name: str, rows: np.ndarray) -> Table:
    """A copy in which a column is empty in the marked rows, which the caller has understood by itself."""
    index, cells = table._locate([name])[0], list(table._rows)
    for row in np.flatnonzero(rows):
        cells[row] = [*cells[row][:index], "", *cells[row][index + 1 :]]
    return Table(table.source, table.columns, cells, table.lines.tolist(), separator=table.separator)


def has_header(table: Table) -> bool:
    """Whether the columns have names, and not just the numbers that `parse_any_table` gave them."""
    return table.columns != tuple(str(number + 1) for number in range(len(table.columns)))
