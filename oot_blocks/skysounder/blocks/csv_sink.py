"""The CSV sink."""

import os
from pathlib import Path
from typing import Any

import pmt
from gnuradio import gr

from skysounder.blocks._runtime.base import Failures, Kept, first_free
from skysounder.blocks._runtime.joined_rows import JoinedRows
from skysounder.blocks._runtime.messages import from_message
from skysounder.blocks._runtime.senders import drain
from skysounder.errors import InputError
from skysounder.writing import csv_lines

_IN = pmt.intern("in")


class csv_sink(Kept, gr.basic_block):
    """Writes each dictionary sent to the port ``in`` as a row. The first one's keys are the columns.

    That message port is its only one. Each row reaches the operating system whole and at once. A message with
    a key that is no column is left out. Several stream metrics may share the sink: their values for one
    window make one row.

    Parameters
    ----------
    path : str or path
        The file, which is created at once with its folder.
    numbered : bool
        If it exists, take the next free one of ``name-2.csv``, ``name-3.csv``, ...

    Attributes
    ----------
    path : Path
        The file that was taken.
    rows : int
        Written so far.

    Raises
    ------
    InputError
        If the path is a folder, or exists without ``numbered``.
    """

    def __init__(self, path: str | os.PathLike[str], *, numbered: bool = False) -> None:
        gr.basic_block.__init__(self, "csv_sink", None, None)
        wanted = Path(path).expanduser().absolute()
        if wanted.is_dir():
            raise InputError(f"{wanted}: is a folder; give the CSV file's name")
        if numbered:
            stem = first_free(wanted.stem, lambda stem: os.path.lexists(wanted.with_stem(stem)))
            wanted = wanted.with_stem(stem)
        wanted.parent.mkdir(parents=True, exist_ok=True)
        try:
            wanted.touch(exist_ok=False)
        except FileExistsError:
            raise InputError(f"{wanted}: exists and is not overwritten; give another name") from None
        self.path = wanted
        self.rows = 0
        self._columns: list[str] = []
        self._failures = Failures("CSV sink")
        self._joined = JoinedRows(self)
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self._on_message)

    @property
    def error(self) -> Exception | None:
        """The first failure, or ``None``."""
        return self._failures.first

    def stop(self) -> bool:
        for message in drain(self, "in"):
            self._on_message(message)
        self._write(self._joined.finish())
        return True

    def _on_message(self, message: Any) -> None:
        try:
            self._write(self._joined.add(from_message(message), is_last_queued=self.empty_p(_IN)))
        except Exception as error:  # noqa: BLE001 (raised here, it would end the block's thread)
            self._failures.add(error, "a row was left out")

    def _write(self, rows: list[dict[str, Any]]) -> None:
        for row in rows:
            try:
                self._append(row)
            except Exception as error:  # noqa: BLE001
                self._failures.add(error, "a row was left out")

    def _append(self, row: dict[str, Any]) -> None:
        columns = self._columns or list(row)
        if not row or row.keys() - set(columns):
            raise InputError(f"{self.path}: a message does not fit the columns; give each kind its own sink")
        if isinstance(row.get("time_s"), float) and row["time_s"] >= 0:
            row["time_s"] = f"{row['time_s']:.9f}"  # seven digits would not tell samples apart
        header = [] if self._columns else [columns]
        content = csv_lines([*header, [row.get(column) for column in columns]]).encode()
        with self.path.open("ab", buffering=0) as file:
            size = file.tell()
            if file.write(content) != len(content):
                file.truncate(size)  # half a number would read as another number
                raise InputError(f"{self.path}: the disk is full; free some space")
        self._columns = columns
        self.rows += 1
