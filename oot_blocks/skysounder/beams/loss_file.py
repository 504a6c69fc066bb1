"""Read the measured losses of one hovering link from a CSV file."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from skysounder.beams.sweep_file import LOSS, without_placeholders
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.tables import Table, decode_text, parse_table, read_table

__all__ = ["MeasuredLosses", "read_losses"]

LOSS_RANGE_DB = (0.0, 400.0)
SAME_DISTANCE = 0.05
_LOSS = (*LOSS, "measured_loss_db")
_WHOLE_SWEEP_PAIRS = 50
_EXPECTED = (*_LOSS, "distance_m", "tx_beam", "rx_beam")
_LINK_HEADER = b"time_utc,sweep_id,tx_beam,rx_beam,measured_from,"
_PIECE_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class MeasuredLosses:
    """The measured losses of one hovering link.

    Attributes
    ----------
    source : str
        The file's path.
    loss_db : ndarray
        Path losses with the antennas' peak gains taken out, in the file's order.
    undecoded : int
        The rows at the distance that have no loss.
    simulated : bool
        Whether any row at the distance is marked as simulated.
    """

    source: str
    loss_db: np.ndarray
    undecoded: int
    simulated: bool


def _tables(path: str | Path) -> Iterator[Table]:
    """The whole table or, of a controller's ``link.csv``, which grows without limit, a piece at a time."""
    if Path(path).is_file():
        with Path(path).open("rb") as file:
            header, lines = file.readline(len(_LINK_HEADER) * 10), 0
            if header.startswith(_LINK_HEADER) and Path(path).stat().st_size > _PIECE_BYTES:
                while piece := file.read(_PIECE_BYTES):
                    # A cut-off last line is only noticed beside whole ones.
                    piece += file.readline(_PIECE_BYTES) + (file.read() if _is_near_end(file) else b"")
                    table = parse_table(decode_text(header + piece, path), path, expect=_EXPECTED)
                    table.lines += lines
                    lines += piece.count(b"\n")
                    yield table
                return
    yield read_table(path, expect=_EXPECTED)


def _is_near_end(file: BinaryIO) -> bool:
    return os.fstat(file.fileno()).st_size - file.tell() < _PIECE_BYTES


def _columns(table: Table, distance_m: float | None) -> np.ndarray:
    """Each row's loss, distance, pair and mark of simulation; NaN where the table has none."""
    loss_db, unknown = without_placeholders(table, _LOSS, table.numbers(*_LOSS)), np.full(len(table), np.nan)
    # Without distances, every row counts as at the one that is asked for.
    placed = distance_m is not None and table.filled("distance_m")
    distances_m = table.numbers("distance_m") if placed else np.full(len(table), distance_m or 0.0)
    absurd = (loss_db < LOSS_RANGE_DB[0]) | (loss_db > LOSS_RANGE_DB[1])
    for row in np.flatnonzero(_is_at(distances_m, distance_m) & absurd)[:1]:
        raise table.error(row, f"the loss is {loss_db[row]:g} dB; give positive losses, not received powers")
    has_beams = table.has("tx_beam") and table.has("rx_beam")
    pairs = table.numbers("tx_beam") * 2**32 + table.numbers("rx_beam") if has_beams else unknown
    return np.array([loss_db, distances_m, pairs, table.flags("simulated")])


def _is_at(distances_m: np.ndarray, distance_m: float | None) -> np.ndarray:
    return np.abs(distances_m - (distance_m or 0.0)) <= SAME_DISTANCE * (distance_m or 0.0)


def read_losses(path: str | Path, *, distance_m: float | None = None) -> MeasuredLosses:
    """Read the ``path_loss`` or ``loss_db`` column of a CSV file.

    It warns of rows without a loss, and of a file that looks like whole sweeps and not the pair in use.

    Parameters
    ----------
    path : path
        A table with one loss in dB for each row.
    distance_m : float, optional
        In a file with distances, keep the rows within 5 % of this one. By default all rows are kept.

    Returns
    -------
    MeasuredLosses
        Its ``loss_db`` suits `skysounder.models.hover_distribution.model_error`.

    Raises
    ------
    InputError
        If the column is missing, no row is at the distance, a loss lies outside 0 to 400 dB, or there are
        fewer than two.
    """
    pieces = [_columns(table, distance_m) for table in _tables(path)]
    loss_db, distances_m, pairs, simulated = np.concatenate(pieces, axis=1)
    if not (rows := _is_at(distances_m, distance_m)).any():
        found = ", ".join(f"{value:g}" for value in np.unique(distances_m)[:12])
        raise InputError(f"{path}: has no row at {distance_m:g} m; give one of its distances: {found}")
    decoded = rows & np.isfinite(loss_db)
    count, undecoded = int(decoded.sum()), int((rows & ~decoded).sum())
    if count < 2:
        raise InputError(f"{path}: has {count} losses, which make no distribution; give two or more")
    if undecoded:
        warn(
            Caution(
                "rows_left_out",
                f"{path}: {undecoded} rows have no loss; if the link was down, the rest look too good",
                "check why they are empty",
            )
        )
    if len(np.unique(pairs[decoded & ~np.isnan(pairs)])) >= _WHOLE_SWEEP_PAIRS:
        remedy = "the models are of the pair in use, so keep its rows"
        warn(Caution("whole_sweeps", f"{path}: looks like whole sweeps", remedy))
    return MeasuredLosses(str(path), loss_db[decoded], undecoded, bool(simulated[rows].any()))
