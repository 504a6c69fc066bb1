"""Append sweeps to a CSV file that `read_sweeps` reads."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.beams.sweep import Sweep
from skysounder.errors import InputError
from skysounder.tables import NO_TIME
from skysounder.utc import format_utc
from skysounder.writing import append_rows, csv_lines

COLUMNS = (
    *("sweep_id", "time_utc", "distance", "altitude", "frequency_hz"),
    *("tx_beam", "rx_beam", "tx_deg", "rx_deg", "tx_elevation_deg", "rx_elevation_deg"),
    *("pRx", "path_loss", "x_m", "y_m", "z_m", "simulated"),
)
HEADER = csv_lines([COLUMNS]).encode()


def _rows(sweep: Sweep) -> Any:
    def each(values: Any) -> list[Any]:
        return values.tolist() if isinstance(values, np.ndarray) else [values] * len(sweep)

    times = [None if t is None or t == NO_TIME else format_utc(t) for t in each(sweep.utc_ns)]
    sweep_id = sweep.sweep_id or next(filter(None, times), None) or format_utc(time.time_ns())
    columns = (
        *(sweep.distance_m, sweep.altitude_m, sweep.frequency_hz),
        *(sweep.tx_beam, sweep.rx_beam, sweep.tx_deg, sweep.rx_deg),
        *(sweep.tx_codebook.elevation(sweep.tx_beam), sweep.rx_codebook.elevation(sweep.rx_beam)),
        *(sweep.power_dbm, sweep.path_loss_db),
        *([None] * 3 if sweep.displacement_m is None else sweep.displacement_m.T),
        sweep.simulated,
    )
    return zip(each(" ".join(sweep_id.split())), times, *map(each, columns), strict=True)


def append_sweep(path: str | Path, sweep: Sweep) -> None:
    """Add a sweep to a file that `read_sweeps` reads, starting the file if need be.

    If the write fails, as on a full disk, none of the sweep is left in the file.

    Parameters
    ----------
    path : path
        The CSV file. A last line that a crash cut off is removed first.
    sweep : Sweep
        Without an id it takes its first time as one, or else the present time.

    Raises
    ------
    InputError
        If the file has other columns than this function writes.
    """
    rows = list(_rows(sweep))  # first, so that a sweep that cannot be written makes no file
    with suppress(FileNotFoundError), Path(path).open("rb") as file:
        if not HEADER.startswith(file.read(len(HEADER))):
            raise InputError(f"{path}: has other columns than our sweep files; give a new file to append to")
    append_rows(Path(path), COLUMNS, rows)
