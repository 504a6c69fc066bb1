"""Read the measured losses of one hovering link from a CSV file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skysounder.beams.sweep_file import LOSS, without_placeholders
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.tables import Table, read_table

__all__ = ["MeasuredLosses", "read_losses"]

LOSS_RANGE_DB = (0.0, 400.0)
SAME_DISTANCE = 0.05
_LOSS = (*LOSS, "measured_loss_db")
_WHOLE_SWEEP_PAIRS = 50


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


def _rows_at(table: Table, distance_m: float | None) -> np.ndarray:
    if distance_m is None or not table.filled("distance_m"):
        return np.ones(len(table), dtype=bool)
    distances_m = table.numbers("distance_m")
    near = np.abs(distances_m - distance_m) <= SAME_DISTANCE * distance_m
    if not near.any():
        found = ", ".join(f"{value:g}" for value in np.unique(distances_m)[:12])
        raise InputError(
            f"{table.source}: has no row at {distance_m:g} m; give one of its distances: {found}"
        )
    return near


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
    table = read_table(path, expect=[*_LOSS, "distance_m", "tx_beam", "rx_beam"])
    loss_db, rows = without_placeholders(table, _LOSS, table.numbers(*_LOSS)), _rows_at(table, distance_m)
    for row in np.flatnonzero(rows & ((loss_db < LOSS_RANGE_DB[0]) | (loss_db > LOSS_RANGE_DB[1])))[:1]:
        raise table.error(row, f"the loss is {loss_db[row]:g} dB; give positive losses, not received powers")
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
    if table.has("tx_beam") and table.has("rx_beam"):
        pairs = np.column_stack([table.numbers("tx_beam"), table.numbers("rx_beam")])[decoded]
        if len(np.unique(pairs, axis=0)) >= _WHOLE_SWEEP_PAIRS:
            warn(
                Caution(
                    "whole_sweeps",
                    f"{path}: looks like whole sweeps",
                    "the models are of the pair in use, so keep its rows",
                )
            )
    return MeasuredLosses(str(path), loss_db[decoded], undecoded, bool(table.flags("simulated")[rows].any()))
