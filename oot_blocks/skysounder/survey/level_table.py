"""A table of received levels against time, as a scanner, a modem or another lab's sounder writes it."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from skysounder.campaign.description import LEVEL_KEYS, MAX_ANTENNAS, Flight
from skysounder.campaign.level_series import running_median
from skysounder.campaign.link_ends import log_file
from skysounder.cautions import Caution, of_file, warn
from skysounder.errors import InputError
from skysounder.flight.logs import csv_layouts
from skysounder.flight.logs.tabular import layout_of, row_times
from skysounder.flight.track import EARLIEST_UTC_NS, LATEST_UTC_NS
from skysounder.spelling import option
from skysounder.survey.records import Bins, Columns
from skysounder.tables import Table
from skysounder.tables.layout import MAX_TABLE_BYTES, parse_any_table
from skysounder.tables.named_columns import is_other_unit
from skysounder.tables.names import Name, fold
from skysounder.tables.table import blanked
from skysounder.tables.text import read_text
from skysounder.units import from_db, to_db
from skysounder.utc import NS_PER_S

MAX_LEVEL_DB = 300.0

_NAMES = (*LEVEL_KEYS, "rssi_dbm", "rss_dbfs", "power_db")
_MINUS_INFINITY = re.compile(r"'?[-\u2212] ?(inf(inity)?|\u221e|1\.#inf0*)( ?db\w*)?")
# A lowest or highest reading is the receiver's limit if it holds this share of the rows, and far more than
# the next.
_PILED_SHARE, _PILED_OVER_NEXT = 0.02, 5
_NOTABLE_REPEATS = 0.1
# A fade this deep is rare, so further above the floor a row without a level is a lost reading.
_NEAR_FLOOR_DB = 10.0
# No fade rises this far over both its neighbours and nearly all other rows.
_WILD_DB, _NEIGHBOURS, _NEARLY_ALL = 20.0, 11, 0.995
# The floor passes over so many of the lowest rows, as a share of those heard and of those not.
_STRAY_OF_HEARD, _STRAY_OF_SILENT = 0.005, 0.05


@dataclass(frozen=True)
class LevelTable:
    """In order of time. ``level_db`` is (channels, rows): ``-inf`` if nothing was heard, NaN if unknown."""

    path: Path
    utc_ns: np.ndarray
    level_db: np.ndarray
    floor_db: np.ndarray
    unit: str
    simulated: bool

    @property
    def time_s(self) -> np.ndarray:
        return (self.utc_ns - self.utc_ns[0]) / NS_PER_S

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def averaged(self, rows: np.ndarray, bins: Bins) -> list[Columns]:
        """Each channel's mean power in each point, which is censored if it lies under the floor."""
        channels = []
        for level_db, floor_db in zip(self.level_db[:, rows], self.floor_db, strict=True):
            power, floor, silent = from_db(level_db), from_db(floor_db), np.isneginf(level_db)
            heard = bins.mean(power, ~silent)
            mean = np.where(
                heard > floor * from_db(_NEAR_FLOOR_DB), heard, bins.mean(np.where(silent, floor / 2, power))
            )
            no_tone = (mean < floor) & (bins.sum(silent) > 0)
            channels.append({"level_db": np.where(no_tone, floor_db, to_db(mean)), "no_tone": no_tone})
        return channels


def read_levels(flight: Flight) -> LevelTable:
    """The flight's table, without its wild rows and with its floor."""
    table = levels_as_written(flight)
    for channel in table.level_db:
        _clear_wild_rows(table.path, channel)
        _doubt_ceiling(table.path, channel)
    if (repeated := np.count_nonzero(np.diff(table.utc_ns) == 0)) > _NOTABLE_REPEATS * len(table.utc_ns):
        text = (
            f"{table.path}: {repeated} rows repeat an earlier row's time, and the levels of all are averaged"
        )
        warn(Caution("repeated_times", text, "if they are of other cells or carriers, keep the rows of one"))
    return replace(table, floor_db=np.array([_floor_db(table.path, channel) for channel in table.level_db]))


def levels_as_written(flight: Flight) -> LevelTable:
    """The floor is not yet known. The times are read as those of a flight log are."""
    path, log = flight.recording, log_file(flight.receiver, flight.recording)
    mapping = dict(flight.receiver.columns or {}) if flight.receiver.log == path else {}
    mapping |= flight.level_columns or {}
    table = parse_any_table(
        read_text(path, max_bytes=MAX_TABLE_BYTES),
        str(path),
        expect=[*mapping.values(), *_NAMES, *csv_layouts.EXPECTED],
    )
    named = {key: mapping.pop(key) for key in LEVEL_KEYS if key in mapping}
    kind, names = layout_of(table, mapping)
    levels, unit = _level_names(table, named)
    if not {"time_utc", "time_gps"} & set(names):
        raise _lacks(table, "time_utc")
    utc_ns, assumed = row_times(table, names, log, kind)
    if flight.receiver.log != path:  # else the log's reader says so
        warn(*of_file(path.name, (caution for caution in assumed if caution.code != "option_ignored")))
    level_db = np.array([_levels_db(table, name) for name in levels])
    rows = np.flatnonzero(
        (utc_ns >= EARLIEST_UTC_NS) & (utc_ns < LATEST_UTC_NS) & ~np.isnan(level_db).all(axis=0)
    )
    if not np.isfinite(level_db[:, rows]).any():
        raise InputError(
            f"{path}: no row has both a date and time and a finite level; check those two columns"
        )
    rows = rows[np.argsort(utc_ns[rows], kind="stable")]
    floor_db, is_simulated = np.full(len(levels), np.nan), bool(table.flags("simulated").any())
    return LevelTable(path, utc_ns[rows], level_db[:, rows], floor_db, unit, is_simulated)


def _lacks(table: Table, key: str) -> InputError:
    listed = ", ".join(f"{column:.24}" for column in table.columns[:12])
    return InputError(
        f"{table.source}: has no {key} among {listed}; name that column, as in "
        f"{option('--column', f'{key}=HEADER')}"
    )


def _level_names(table: Table, named: dict[str, str]) -> tuple[list[str], str]:
    """The column of each channel, and their unit."""
    if len(named) > 1:
        raise InputError(f"{table.source}: {' and '.join(named)} are both named; give one column of levels")
    if named:
        key, names = next(iter(named)), list(named.values())
    elif found := table.find(*_NAMES):
        key, names = found, [found]
    elif found := table.find(*(f"{name}_0" for name in _NAMES)):
        key = found.removesuffix("_0")
        count = next(number for number in range(len(table.columns) + 1) if not table.has(f"{key}_{number}"))
        names = [f"{key}_{number}" for number in range(count)]
    else:
        raise _lacks(table, "level_db")
    if len(names) > MAX_ANTENNAS:
        raise InputError(f"{table.source}: has more than the limit of {MAX_ANTENNAS} channels; split it")
    if is_other_unit(heading := table.require(names[0]), "db"):
        raise InputError(f"{table.source}: the unit of {heading:.60} is not dB; convert the column")
    units = {"dbm": "dBm", "dbfs": "dBFS"}
    own = Name.of(heading).unit
    # A bare "RSS" may be in any unit, unless the user's key says which.
    return names, units.get(own or (Name.of(key).unit if named or len(names) > 1 else ""), "dB")


def _levels_db(table: Table, name: str) -> np.ndarray:
    cells = table.text(name)
    spellings = {cell for cell in set(cells) if _MINUS_INFINITY.fullmatch(fold(cell))}
    silent = np.array([cell in spellings for cell in cells], dtype=bool)
    heading = table.require(name)
    level_db = blanked(table, name, silent).numbers(name)
    for row in np.flatnonzero(level_db > MAX_LEVEL_DB)[:1]:
        raise table.error(
            row, f"{heading:.40} is {level_db[row]:g}; give dB up to {MAX_LEVEL_DB:g}, or an empty cell"
        )
    # Loggers write -999 and the like for "nothing heard".
    return np.where(silent | (level_db < -MAX_LEVEL_DB), -np.inf, level_db)


def _clear_wild_rows(path: Path, level_db: np.ndarray) -> None:
    """A logger's 0 for "nothing heard" becomes ``-inf``, and any other lone spike NaN."""
    is_zero = level_db == 0
    others_db = level_db[np.isfinite(level_db) & ~is_zero]
    if len(others_db) < _NEIGHBOURS:
        return
    wild_db = np.quantile(others_db, _NEARLY_ALL, method="lower") + _WILD_DB
    if is_zero.any() and wild_db < 0:
        text = (
            f"{path}: {is_zero.sum()} row(s) hold 0, far above the rest, which is taken to mean nothing heard"
        )
        warn(Caution("wild_levels", text, "if it means no reading, empty those cells"))
        level_db[is_zero] = -np.inf
    rows = np.flatnonzero(np.isfinite(level_db))
    near_db = running_median(level_db[rows], _NEIGHBOURS)
    if len(spikes := rows[level_db[rows] > np.maximum(wild_db, near_db + _WILD_DB)]):
        text = f"{path}: {len(spikes)} lone row(s) lie over {_WILD_DB:g} dB above the rest, and are left out"
        warn(Caution("wild_levels", text, "look at them in the table"))
        level_db[spikes] = np.nan


def _is_piled(counts: np.ndarray, rows: int) -> bool:
    """``counts`` are of the distinct levels, from one end inwards."""
    return len(counts) >= 3 and counts[0] >= max(_PILED_SHARE * rows, _PILED_OVER_NEXT * counts[1:4].max())


def _doubt_ceiling(path: Path, level_db: np.ndarray) -> None:
    values, counts = np.unique(level_db[np.isfinite(level_db)], return_counts=True)
    if _is_piled(counts[::-1], len(level_db)):
        text = (
            f"{path}: {counts[-1]} rows hold its highest level, {values[-1]:g}, as a saturated receiver "
            "gives; that lowers the exponent, and flattens the map near the transmitter"
        )
        warn(Caution("level_ceiling", text, "cut that part of the route, or fly it with an attenuator"))


def _floor_db(path: Path, level_db: np.ndarray) -> float:
    """The weakest level that was heard, but for a few strays. Rows that pile up there become ``-inf``."""
    values, counts = np.unique(level_db[np.isfinite(level_db)], return_counts=True)
    if not _is_piled(counts, len(level_db)):
        strays = min(_STRAY_OF_HEARD * counts.sum(), _STRAY_OF_SILENT * np.isneginf(level_db).sum())
        return float(np.repeat(values, counts)[int(strays)]) if len(values) else np.nan
    text = (
        f"{path}: {counts[0]} rows hold its lowest level, {values[0]:g}, which is taken to mean that nothing "
        "was heard"
    )
    warn(Caution("level_floor", text, "if that level was measured, make the rows differ in a last digit"))
    level_db[level_db == values[0]] = -np.inf
    return float(values[1])
