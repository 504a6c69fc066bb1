"""Our own sweep files, which a controller lets grow to gigabytes: find each sweep, and read it when asked.

Each sweep's rows follow one another and begin with its id, so its end can be found without reading it.
"""

import csv
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skysounder.beams.codebooks import Codebook
from skysounder.beams.part_sweeps import NEIGHBOURS, Decisions, is_part, starts
from skysounder.beams.sweep import Sweep
from skysounder.beams.sweep_writer import COLUMNS, HEADER
from skysounder.errors import InputError
from skysounder.tables import Table, decode_text, parse_table
from skysounder.tables.conditions import CARRIER_RANGE_HZ
from skysounder.writing import naming

MAX_LOGGED_SWEEPS = 1_000_000
MAX_SWEEP_BYTES = 64 * 2**20
_LINE_BYTES = 1024
# Sweeps of one length differ in bytes by their minus signs.
_SLACK_BYTES = 8192
_ID = re.compile(rb'(?:"(?:[^"\n]|"")*"|[^",\n]+),')
_ROW = re.compile(
    rb"(" + _ID.pattern + rb")[^,\n]*,([^,\n]*),([^,\n]*),([^,\n]*),(?:[^,\n]*,){11}(?:true|false)"
)


class _IrregularError(Exception):
    """The file is not as we write it, so the reader of everyone's tables must take it."""


@dataclass(frozen=True, slots=True)
class StoredSweep:
    """A sweep that has been found in a file, and not yet read."""

    log: "SweepLog"
    number: int
    start: int
    end: int
    sweep_id: str
    distance_m: float | None
    altitude_m: float | None


def _bytes_at(file: BinaryIO, start: int, end: int) -> bytes:
    file.seek(start)
    return file.read(end - start)


def _row(line: bytes) -> tuple[bytes, ...]:
    """A line's id with its comma, and its place."""
    if (match := _ROW.fullmatch(line)) is None:
        raise _IrregularError
    return match.groups()


def _end_in(block: bytes, key: bytes, is_last: bool) -> tuple[int, bytes] | None:
    """Where the rows of ``key`` end in ``block``, and the last of them. ``None`` if it does not show that."""
    last = block.rfind(b"\n" + key) + 1
    end = block.find(b"\n", last) + 1 or len(block)
    return (
        (end, block[last:end].rstrip(b"\n")) if last and (is_last or end + len(key) <= len(block)) else None
    )


class SweepLog:
    """The sweeps of a file with our own header. ``general`` reads the rows of one that has been edited."""

    def __init__(
        self,
        path: Path,
        general: Callable[[Table], list[Sweep]] | None = None,
        *,
        codebook: Codebook | None = None,
        rx_codebook: Codebook | None = None,
        timed: bool = False,
        placed: bool = True,
    ) -> None:
        self.path, self._general, self._timed, self._placed = path, general, timed, placed
        self._given = {"tx": codebook, "rx": rx_codebook or codebook}
        self._decisions = Decisions(path)
        self._read = lru_cache(maxsize=2 * NEIGHBOURS + 2)(self._parse)
        self._codebook = lru_cache(maxsize=16)(self._new_codebook)
        self._counted = (0, 0)
        self._tail = b""
        self.sweeps: list[StoredSweep] = []

    def find_sweeps(self) -> bool:
        """Fill ``sweeps``. False if the file is not laid out as we write it."""
        if not self.path.is_file():  # a pipe can be read only once
            return False
        with (
            suppress(_IrregularError, ValueError, csv.Error, OSError),
            self.path.open("rb", buffering=0) as file,
        ):
            if file.read(len(HEADER)) == HEADER:
                self._index(file, self._size(file))
                return bool(self.sweeps) and len({s.sweep_id for s in self.sweeps}) == len(self.sweeps)
        return False

    def _size(self, file: BinaryIO) -> int:
        """Up to the end of the last whole row. A power cut may leave zeros after the cut-off one."""
        size, block = os.fstat(file.fileno()).st_size, b""
        while not block:
            start = max(0, size - 8 * _SLACK_BYTES)
            block = _bytes_at(file, start, size).rstrip(b"\0")
            size = start + len(block)
        block = _bytes_at(file, max(0, size - _SLACK_BYTES), size)
        if not _ROW.fullmatch(tail := block.rpartition(b"\n")[2]):
            self._tail = tail
        return size - len(self._tail)

    def _index(self, file: BinaryIO, size: int) -> None:
        start, length = len(HEADER), 0
        while start < size:
            first = _row(_bytes_at(file, start, min(size, start + _LINE_BYTES)).partition(b"\n")[0])
            end, last = self._end(file, first[0], start, length, size)
            if _row(last) != first:  # ids that restart at each place
                raise _IrregularError
            if len(self.sweeps) == MAX_LOGGED_SWEEPS:
                raise _IrregularError
            sweep_id = next(csv.reader([first[0].decode()]))[0].strip()
            distance_m, altitude_m = (float(cell) if cell else None for cell in first[1:3])
            self.sweeps.append(
                StoredSweep(self, len(self.sweeps), start, end, sweep_id, distance_m, altitude_m)
            )
            start, length = end, end - start

    def _end(self, file: BinaryIO, key: bytes, start: int, likely: int, size: int) -> tuple[int, bytes]:
        if likely > 4 * _SLACK_BYTES:  # look where a sweep as long as the last would end
            near, far = start + likely - _SLACK_BYTES, min(size, start + likely + _SLACK_BYTES)
            if near < far and (found := _end_in(_bytes_at(file, near, far), key, far == size)):
                return near + found[0], found[1]
        reach = likely + _LINE_BYTES
        while reach < 2 * MAX_SWEEP_BYTES:
            block = _bytes_at(file, start - 1, min(size, start + reach))
            if found := _end_in(block, key, start + reach >= size):
                if block.count(b"\n" + key, 0, found[0]) != block.count(b"\n", 0, found[0] - 1):
                    break
                return start - 1 + found[0], found[1]
            reach *= 2
        raise _IrregularError

    def whole(self, stored: StoredSweep) -> Sweep | None:
        """The sweep, or ``None`` if only a part of it was stored."""
        if self._is_cut(stored):
            return None
        sweep = self._read(stored.number)
        return None if is_part(sweep, self._around(stored), self._decisions) else sweep

    def is_surely_part(self, stored: StoredSweep) -> bool:
        """Whether it is beyond doubt that the writing of this sweep failed."""
        if self._is_cut(stored):
            return True
        sweep = self._read(stored.number)
        return self._decisions.has(sweep) is False and any(starts(o, sweep) for o in self._around(stored))

    def _is_cut(self, stored: StoredSweep) -> bool:
        key = _ID.match(self._tail) if stored is self.sweeps[-1] else None
        return key is not None and next(csv.reader([key[0].decode(errors="replace")]))[0] == stored.sweep_id

    def _around(self, stored: StoredSweep) -> list[Sweep]:
        near = self.sweeps[max(0, stored.number - NEIGHBOURS) : stored.number + NEIGHBOURS + 1]
        return [self._read(other.number) for other in near if other is not stored]

    def _parse(self, number: int) -> Sweep:
        stored = self.sweeps[number]
        with naming(self.path), self.path.open("rb") as file:
            content = _bytes_at(file, stored.start, stored.end)
        with suppress(ValueError, _IrregularError):
            return self._as_written(stored, content)
        if self._general is None:
            raise InputError(f"{self.path}: sweep {stored.sweep_id} is not as it was written; mend its rows")
        table = parse_table(decode_text(HEADER + content, self.path), self.path, expect=COLUMNS)
        table.lines += self._lines_before(stored.start) - 1
        sweep, *others = self._general(table)
        if others:
            raise table.error(0, "other sweeps' rows lie among this one's; sort the file by sweep_id")
        return sweep

    def _lines_before(self, offset: int) -> int:
        done, lines = self._counted if self._counted[0] <= offset else (0, 0)
        with self.path.open("rb") as file:
            for start in range(done, offset, 2**20):
                lines += _bytes_at(file, start, min(offset, start + 2**20)).count(b"\n")
        self._counted = offset, lines
        return lines

    def _as_written(self, stored: StoredSweep, content: bytes) -> Sweep:
        """Ten times as fast as the general reader, to which it leaves whatever needs a second look."""
        cells = content.rstrip(b"\n").replace(b"\n", b",").split(b",")
        column = {name: cells[index :: len(COLUMNS)] for index, name in enumerate(COLUMNS)}
        shared = ("sweep_id", "distance", "altitude", "frequency_hz", "simulated")
        if len(cells) % len(COLUMNS) or b'"' in content or any(len(set(column[name])) > 1 for name in shared):
            raise _IrregularError

        def numbers(name: str) -> Any:
            return np.array([float(cell or b"nan") for cell in column[name]]) if any(column[name]) else None

        fields = {"power_dbm": numbers("pRx"), "path_loss_db": numbers("path_loss")}
        frequency_hz = float(column["frequency_hz"][0]) if column["frequency_hz"][0] else None
        if (
            (fields["power_dbm"] is not None and (fields["power_dbm"] == 0).any())
            or (fields["path_loss_db"] is not None and (fields["path_loss_db"] <= 0).any())
            or not (stored.distance_m is None or 1e-3 <= stored.distance_m <= 1e8)
            or not (frequency_hz is None or CARRIER_RANGE_HZ[0] <= frequency_hz <= CARRIER_RANGE_HZ[1])
        ):
            raise _IrregularError
        axes = [numbers(name) for name in ("x_m", "y_m", "z_m") if self._placed]
        if any(axis is not None for axis in axes):
            still = np.zeros(len(column["x_m"]))
            fields["displacement_m"] = np.column_stack([still if axis is None else axis for axis in axes])
        if self._timed and any(times := column["time_utc"]):
            if not all(cell.endswith(b"Z") for cell in times if cell):
                raise _IrregularError
            fields["utc_ns"] = np.array([cell[:-1].decode() for cell in times], "datetime64[ns]").view(
                np.int64
            )
        beams = {}
        for end, given in self._given.items():
            beams[end] = numbers(f"{end}_beam")
            angles = (column[f"{end}_{name}"] for name in ("beam", "deg", "elevation_deg"))
            fields[f"{end}_codebook"] = given or self._codebook(end, frozenset(zip(*angles, strict=True)))
        return Sweep(
            beams["tx"],
            beams["rx"],
            sweep_id=stored.sweep_id,
            distance_m=stored.distance_m,
            altitude_m=stored.altitude_m,
            frequency_hz=frequency_hz,
            simulated=column["simulated"][0] == b"true",
            **fields,
        )

    def _new_codebook(self, end: str, entries: frozenset[tuple[bytes, ...]]) -> Codebook:
        return Codebook(f"{self.path} ({end}_deg)", *np.array([list(map(float, row)) for row in entries]).T)


def remove_part_sweep(path: Path) -> str | None:
    """Remove a last sweep whose writing surely failed, so that nothing is appended to it. Returns its id."""
    log = SweepLog(path)
    with suppress(InputError):
        if log.find_sweeps() and log.is_surely_part(log.sweeps[-1]):
            with naming(path):
                os.truncate(path, log.sweeps[-1].start)
            return log.sweeps[-1].sweep_id
    return None
