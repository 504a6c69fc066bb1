"""Path-loss points from a file: one for each sweep, or for each row of a plain table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.beams.codebooks import Codebook
from skysounder.beams.flown_table import are_relative, is_flown, is_of_hovers, losses_db, read_flown
from skysounder.beams.ranking import ranked_rows
from skysounder.beams.sweep import Sweep
from skysounder.beams.sweep_file import (
    DISTANCE,
    LOSS,
    QUANTITIES,
    read_levels,
    read_places,
    stored_sweeps,
    sweeps_in,
    whole_sweeps,
)
from skysounder.beams.sweep_log import StoredSweep
from skysounder.cautions import Caution, warn
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.models.pathloss_published import SOUNDER_FREQUENCY_HZ
from skysounder.spelling import option
from skysounder.tables import Table
from skysounder.tables.named_columns import read_named

__all__ = ["LossPoints", "read_loss_points"]

_WHOLE_SWEEP_ROWS = 50
_WHOLE_SWEEP_SPREAD_DB = 20.0


@dataclass(frozen=True, eq=False)
class LossPoints:
    """Points for a path-loss fit, as arrays of one length.

    Attributes
    ----------
    distance_m, loss_db : ndarray
        Each point's distance and path loss.
    altitude_m, frequency_hz : ndarray
        Its altitude and carrier; NaN where the file does not give one.
    sweeps : sequence of Sweep
        Empty for a plain table. Otherwise each point is the lowest loss of the sweep at its index.
    source : str
        What messages call the points; for a file, its path.
    dropped_rows : int
        The rows that had no loss or no distance.
    simulated : bool
        Whether any row is marked as simulated.
    censored : ndarray or None
        Marks the points that lay under the noise, whose loss is only a lower limit.
    relative : bool
        Whether the losses are uncalibrated, so that they share an unknown offset.
    """

    distance_m: np.ndarray
    loss_db: np.ndarray
    altitude_m: np.ndarray
    frequency_hz: np.ndarray
    sweeps: Sequence[Sweep] = ()
    source: str = "the points"
    dropped_rows: int = 0
    simulated: bool = False
    censored: np.ndarray | None = None
    relative: bool = False

    def __len__(self) -> int:
        return len(self.loss_db)

    def take(self, rows: Any) -> "LossPoints":
        """Some of the points.

        Parameters
        ----------
        rows : array_like or slice
            A mask, or indices.

        Returns
        -------
        LossPoints
            Those points with their sweeps. ``dropped_rows`` stays that of the whole.
        """
        rows = np.arange(len(self))[rows]
        return replace(
            self,
            distance_m=self.distance_m[rows],
            loss_db=self.loss_db[rows],
            altitude_m=self.altitude_m[rows],
            frequency_hz=self.frequency_hz[rows],
            sweeps=[self.sweeps[row] for row in rows] if self.sweeps else (),
            censored=None if self.censored is None else self.censored[rows],
        )


class SounderPoints(LossPoints):
    """Points from the Terragraph sounder, whose files name no carrier and need not."""


class HoverPoints(LossPoints):
    """A campaign's hovers, whose altitudes count from the transmitter."""


class RoutePoints(LossPoints):
    """Points along a route, whose neighbours are correlated."""


def _from_sweeps(sweeps: list[Sweep], source: str) -> LossPoints:
    ranked = [(sweep, ranked_rows(sweep)) for sweep in sweeps if sweep.distance_m is not None]
    kept = [(sweep, rows[0]) for sweep, rows in ranked if rows.size]
    if len(kept) < len(sweeps):
        warn(
            Caution(
                "rows_left_out",
                f"{source}: left out {len(sweeps) - len(kept)} sweeps with no loss or no distance",
                "fill them in, if they were measured",
            )
        )
    rows = [(s.distance_m, s.path_loss_db[best], s.altitude_m, s.frequency_hz) for s, best in kept]
    distance_m, loss_db, altitude_m, frequency_hz = np.array(rows, dtype=np.float64).reshape(-1, 4).T
    used = sum(np.count_nonzero(~np.isnan(sweep.path_loss_db)) for sweep, _ in kept)
    dropped = int(sum(map(len, sweeps)) - used)
    return LossPoints(distance_m, loss_db, altitude_m, frequency_hz, [s for s, _ in kept], source, dropped)


def _no_loss(source: object) -> InputError:
    return InputError(f"{source}: has received power and no {LOSS[0]}; add that column, or give --eirp-dbm")


def _from_stored(stored: list[StoredSweep], source: str, eirp_dbm: float | None) -> LossPoints:
    sweeps = list(whole_sweeps(stored))
    if all(sweep.path_loss_db is None for sweep in sweeps):
        if eirp_dbm is None:
            raise _no_loss(source)
        sweeps = [replace(sweep, path_loss_db=eirp_dbm - sweep.power_dbm) for sweep in sweeps]
    sweeps = [
        replace(sweep, path_loss_db=np.full(len(sweep), np.nan)) if sweep.path_loss_db is None else sweep
        for sweep in sweeps
    ]
    return replace(_from_sweeps(sweeps, source), simulated=any(sweep.simulated for sweep in sweeps))


def _warn_of_unnamed_beams(points: LossPoints) -> None:
    """Sweeps whose beam columns go unrecognised would be fitted with all their misaligned pairs."""
    distances_m, counts = np.unique(points.distance_m, return_counts=True)
    if counts.max(initial=0) >= _WHOLE_SWEEP_ROWS:
        distance_m = distances_m[counts.argmax()]
        loss_db = points.loss_db[points.distance_m == distance_m]
        if (spread_db := np.median(loss_db) - loss_db.min()) > _WHOLE_SWEEP_SPREAD_DB:
            warn(
                Caution(
                    "whole_sweeps",
                    f"{points.source}: every row is fitted, yet at {distance_m:g} m half of them lie over "
                    f"{spread_db:.0f} dB above the lowest",
                    "if these are beam sweeps, give the beam indices as tx_beam and rx_beam",
                )
            )


def _from_rows(table: Table, loss_db: np.ndarray, censored: np.ndarray | None = None) -> LossPoints:
    unknown = np.full(len(table), np.nan)
    places: dict[str, Any] = {
        name: unknown if values is None else values for name, values in read_places(table).items()
    }
    usable = ~np.isnan(loss_db + places["distance_m"])
    dropped = int(np.count_nonzero(~usable))
    return LossPoints(
        loss_db=loss_db, **places, source=table.source, dropped_rows=dropped, censored=censored
    ).take(usable)


def _from_flown(table: Table, channel: int) -> LossPoints:
    values, usable = read_flown(table, channel)
    kind = HoverPoints if is_of_hovers(table) else RoutePoints
    return kind(**values, source=table.source, dropped_rows=int(np.count_nonzero(~usable))).take(usable)


def _from_fitted(table: Table) -> LossPoints:
    """What `pathloss` wrote of such a table, which says no less of its points when it is read again."""
    relative, limit_db = are_relative(table), losses_db(table, "loss_lower_bound_db")
    if len(set(relative)) > 1:
        raise InputError(f"{table.source}: has calibrated and relative losses; keep the rows of one kind")
    loss_db = losses_db(table, table.require(*LOSS))
    points = _from_rows(table, np.where(np.isnan(loss_db), limit_db, loss_db), np.isnan(loss_db))
    kind = RoutePoints if table.flags("along_route").any() else LossPoints
    return replace(kind(**vars(points)), relative=bool(relative.any()))


def _from_levels(
    table: Table, eirp_dbm: float | None, codebook: Codebook | None, rx_codebook: Codebook | None
) -> LossPoints:
    levels = read_levels(table, eirp_dbm)
    if levels["path_loss_db"] is None:
        raise _no_loss(table.source)
    if table.has("tx_beam", "rx_beam"):
        return _from_sweeps(sweeps_in(table, levels, codebook, rx_codebook), table.source)
    points = _from_rows(table, levels["path_loss_db"])
    _warn_of_unnamed_beams(points)
    return points


def _named_channel(table: Table, columns: Mapping[str, str | int]) -> int | None:
    """``--column path_loss_db=loss_db_1`` chooses a channel too."""
    for heading in columns.values():
        if (match := re.fullmatch(r"loss_db_(\d{1,2})", str(heading))) and table.has("loss_kind"):
            return int(match[1])
    return None


def read_loss_points(
    path: str | Path,
    *,
    codebook: Codebook | None = None,
    rx_codebook: Codebook | None = None,
    eirp_dbm: float | None = None,
    columns: Mapping[str, str | int] | None = None,
    channel: int | None = None,
) -> LossPoints:
    """Read a sweep file, a plain table of ``distance`` and ``path_loss``, or a flight's own table.

    The last is the ``hovers.csv`` of ``campaign`` or the ``points.csv`` of ``survey``. Its spoilt rows are
    left out, and so are those that cannot lie on one line with the others.

    Parameters
    ----------
    path : path
        A CSV file. It is read as sweeps if it has beam columns.
    codebook, rx_codebook : Codebook, optional
        As for `skysounder.beams.read_sweeps`.
    eirp_dbm : float, optional
        From -100 to 200. A file that has received power and no loss needs this, or else an ``eirp`` column:
        the loss is then EIRP less power. It is ignored if the file has losses.
    columns : mapping of str to str or int, optional
        Our name for a column, such as ``distance_m``, and its heading in the file or its number from 1.
    channel : int, optional
        Of a flight's own table. By default 0.

    Returns
    -------
    LossPoints
        One point for each sweep, or for each row of a plain table.

    Raises
    ------
    InputError
        If the file has no distances, gives no way to a loss, or holds a value that is out of range.
    """
    if eirp_dbm is not None:
        within("the EIRP", eirp_dbm, -100, 200, "dBm")
    if (
        not columns
        and channel is None
        and (stored := stored_sweeps(path, codebook, rx_codebook, placed=False))
    ):
        return _from_stored(stored, str(path), eirp_dbm)
    table = read_named(path, columns, QUANTITIES)
    table.require(*DISTANCE)
    if columns and (named := _named_channel(table, columns)) is not None:
        others = {key: heading for key, heading in columns.items() if heading != f"loss_db_{named}"}
        points = _from_flown(read_named(path, others, QUANTITIES), named)
    elif is_flown(table) and not table.has(*LOSS):
        points = _from_flown(table, channel or 0)
    elif channel is not None:
        raise InputError(f"{path}: has no channels; leave {option('--channel')} out")
    elif table.has("loss_kind") and table.has("along_route"):
        points = _from_fitted(table)
    else:
        points = _from_levels(table, eirp_dbm, codebook, rx_codebook)
    # Our own points.csv, read again, must not pass an assumed carrier off as a stated one.
    if table.flags("carrier_assumed").all() and (points.frequency_hz == SOUNDER_FREQUENCY_HZ).all():
        points = replace(points, frequency_hz=np.full(len(points), np.nan))
    if table.has("tx_gain_idx"):
        points = SounderPoints(**vars(points))
    return replace(points, simulated=bool(table.flags("simulated").any()))
