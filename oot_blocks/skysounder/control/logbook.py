"""The controller's files. They are appended to, so a restart carries on from the last run."""

import csv
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from skysounder.beams import METHODS, Sweep, append_sweep
from skysounder.beams.part_sweeps import SWEEPS_FILE, left_out
from skysounder.beams.sweep_log import remove_part_sweep
from skysounder.cautions import warn
from skysounder.errors import InputError
from skysounder.recording.locking import holding
from skysounder.writing import TAIL_BYTES, append_rows, csv_lines, end_of_whole_lines, naming

_PREDICTED = (
    *("predicted_loss_db", "predicted_low_loss_db", "predicted_high_loss_db", "predicted_rate_mbps"),
    "airframe_loss_db",
)
COLUMNS = {
    "decisions.csv": (
        *("sweep_id", "time_utc", "reason", "backend", "method", "distance", "altitude", "frequency_hz"),
        *("tx_beam", "rx_beam", "tx_deg", "rx_deg", "pRx", "path_loss", "measured_rate_mbps", *_PREDICTED),
        *("tx_offset_deg", "rx_offset_deg", "angle_sign", "hover"),
        *(f"{method}_{name}" for method in METHODS for name in ("tx_beam", "rx_beam", "regret_db")),
        *("warnings", "simulated"),
    ),
    "link.csv": (
        *("time_utc", "sweep_id", "tx_beam", "rx_beam", "measured_from", "measured_power_dbm"),
        *("measured_loss_db", "measured_rate_mbps", *_PREDICTED),
        *("distance_m", "sigma_x_m", "sigma_y_m", "sigma_z_m", "hover", "simulated"),
        *("method", *(f"{name}_hover_loss_db" for name in ("measured", "true", *METHODS))),
    ),
    "scores.csv": (
        *("sweep_id", "time_utc", "method", "tx_beam", "rx_beam", "tx_deg", "rx_deg", "pRx"),
        *("predicted_hover_loss_db", "regret_db", "simulated"),
    ),
    "events.csv": ("time_utc", "kind", "reason", "text", "simulated"),
}


def _last_row(path: Path) -> dict[str, str]:
    """The last whole row of one of our files."""
    if not path.is_file():
        return {}
    with path.open("rb") as file:
        header = file.readline(TAIL_BYTES)
        end = end_of_whole_lines(file)
        start = file.seek(max(len(header), end - TAIL_BYTES))
        lines = file.read(max(0, end - start)).split(b"\n")[-2:-1]
    try:
        return next(csv.DictReader(line.decode(errors="replace") for line in [header, *lines]), {})
    except csv.Error:
        raise _foreign(path) from None


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path}: is not as the controller left it, so it cannot be added to; give another --out"
    )


def _columns_of(path: Path, columns: Sequence[str]) -> Sequence[str]:
    """A table keeps the columns that it was begun with. Those of the first release ended at ``simulated``."""
    with path.open("rb") as file:
        start = file.read(TAIL_BYTES)
    for known in (columns, columns[: columns.index("simulated") + 1]):
        header = csv_lines([known]).encode()
        if header.startswith(start[: len(header)]):
            return known
    raise _foreign(path)


class Logbook:
    """Holds ``directory`` for one controller at a time, and keeps simulated and measured sweeps apart.

    ``on_row`` gets the table's name and each row that is added.
    """

    def __init__(
        self,
        directory: Path,
        *,
        simulated: bool,
        on_row: Callable[[str, dict[str, Any]], object] = lambda _table, _row: None,
    ) -> None:
        if not directory.exists():
            directory.mkdir(parents=True, exist_ok=True)
        self.directory, self._on_row = directory, on_row
        self._columns: dict[str, Sequence[str]] = dict(COLUMNS)
        self._simulated: bool | None = None
        with ExitStack() as stack:
            stack.enter_context(holding(directory))
            self._count = self._resume(simulated)
            self._hold = stack.pop_all()

    def _resume(self, simulated: bool) -> int:
        for name, columns in COLUMNS.items():
            if (self.directory / name).exists():
                self._columns[name] = _columns_of(self.directory / name, columns)
        path = self.directory / SWEEPS_FILE
        last = _last_row(path)
        if not last:
            return 0
        if not str(last.get("sweep_id")).isdecimal() or last.get("simulated") not in ("true", "false"):
            raise _foreign(path)
        if last["simulated"] == "false" and simulated:
            raise InputError(
                f"{path}: holds measured sweeps, and these would be simulated; give another --out"
            )
        self._simulated = last["simulated"] == "true"
        if (part := remove_part_sweep(path)) is None:
            return int(last["sweep_id"])
        warn(left_out(path, [part]))
        # Its id is free again, unless the other tables have used it.
        return int(part) - (_last_row(self.directory / "decisions.csv").get("sweep_id") != part)

    def next_sweep_id(self) -> str:
        return str(self._count + 1)

    def add_sweep(self, sweep: Sweep) -> None:
        path = self.directory / SWEEPS_FILE
        if self._simulated not in (None, sweep.simulated):
            raise InputError(f"{path}: would mix simulated and measured sweeps; give another --out")
        append_sweep(path, sweep)
        self._count, self._simulated = self._count + 1, sweep.simulated
        with naming(path), path.open("ab") as file:
            os.fsync(file.fileno())

    def add(self, name: str, row: dict[str, Any]) -> None:
        """Append one row in one write. A last line that a power cut left unfinished goes first."""
        columns = self._columns[name]
        append_rows(self.directory / name, columns, [[row.get(column) for column in columns]])
        self._on_row(name, row)

    def close(self) -> None:
        self._hold.close()
