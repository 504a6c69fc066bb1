"""Azimuth sweeps from a chamber, and the effective pattern file that is made from them."""

import shlex
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.models.chamber import BARE, POLARISATIONS, Cut, EffectivePattern, disagreement
from skysounder.tables import Table, conditions, read_table
from skysounder.tables.named_columns import read_named
from skysounder.tables.names import fold
from skysounder.writing import write_csv

MAX_MOUNTS = 12
MAX_MOUNT_CHARACTERS = 60
MAX_PLANES = 1000
MAX_PATTERN_ELEVATIONS = 361
MAX_AZIMUTH_DEG = 720.0
MAX_LEVEL_DB = 300.0
_AZIMUTHS = ("azimuth_deg", "az_deg")
_POWERS = ("power_db", "level_db", "gain_db")
_POLARISATIONS = ("polarisation", "polarization")
_QUANTITIES = (
    _AZIMUTHS,
    _POWERS,
    ("mount",),
    _POLARISATIONS,
    ("frequency_hz", "freq_hz"),
    ("elevation_deg", "elev_deg", "el_deg"),
    ("zenith_deg",),
)
_MOST_NAMED = 8


class Plane(NamedTuple):
    """The carrier and the elevation that cuts must share to be compared. ``None`` is not stated."""

    frequency_hz: float | None = None
    elevation_deg: float | None = None

    def __str__(self) -> str:
        carrier = None if self.frequency_hz is None else conditions.carrier_text(self.frequency_hz)
        height = None if self.elevation_deg is None else f"elevation {self.elevation_deg:g} deg"
        return ", ".join(filter(None, [carrier, height]))


@dataclass(frozen=True)
class _Reading:
    table: Table
    row: int
    sweep: tuple[str, str]
    azimuth_deg: float
    power_db: float
    frequency_hz: float
    elevation_deg: float


def _bounded(table: Table, names: tuple[str, ...], most: float, *, required: bool = True) -> np.ndarray:
    values = table.numbers(*names, required=required)
    for row in np.flatnonzero(np.abs(values) > most)[:1]:
        raise table.error(row, f"{names[0]} is {values[row]:g}; give a value from {-most:g} to {most:g}")
    return values


def _readings(table: Table, spellings: dict[str, str]) -> Iterator[_Reading]:
    """The rows that have a power. ``spellings`` gathers each mount's name as it was first written."""
    azimuth_deg = _bounded(table, _AZIMUTHS, MAX_AZIMUTH_DEG)
    power_db = _bounded(table, _POWERS, MAX_LEVEL_DB, required=False)
    mounts, polarisations = table.text("mount"), table.text(*_POLARISATIONS)
    frequency_hz, elevation_deg = (
        np.full(len(table), np.nan) if values is None else values
        for values in (conditions.carriers_hz(table, guess_unit=True), conditions.elevations_deg(table))
    )
    for row in np.flatnonzero(np.isfinite(power_db)):
        name = " ".join(unicodedata.normalize("NFKC", mounts[row]).split()).rstrip(".")
        polarisation = fold(polarisations[row]).upper().rstrip(".")
        if polarisation not in POLARISATIONS:
            raise table.error(row, f"the polarisation is {polarisations[row]!r:.30}; give VV, HH or VH")
        if not 0 < len(name) <= MAX_MOUNT_CHARACTERS:
            raise table.error(
                row, f"give the mount as bare, or a name of up to {MAX_MOUNT_CHARACTERS} letters"
            )
        name = spellings.setdefault(fold(name), name)
        if len(spellings) > MAX_MOUNTS + 1:
            raise table.error(row, f"there are more than the limit of {MAX_MOUNTS} mounts; split the file")
        values = (azimuth_deg[row], power_db[row], frequency_hz[row], elevation_deg[row])
        yield _Reading(table, row, (name, polarisation), *values)


def _settings(readings: list[_Reading], what: str) -> list[float | None]:
    """Each reading's frequency or elevation. Where only one is ever stated, it holds for all."""
    if what == "frequency":
        values = np.array([reading.frequency_hz for reading in readings])
        same, decimals = conditions.SAME_CARRIER * values, 0
    else:
        values = np.array([reading.elevation_deg for reading in readings])
        same, decimals = np.array(conditions.SAME_ELEVATION_DEG), 2
    try:
        values = conditions.settings_of(values, same, what).round(decimals) + 0.0
    except InputError as error:
        raise InputError(f"{readings[0].table.source}: {error}") from None
    stated = np.unique(values[~np.isnan(values)]).tolist()
    if len(stated) < 2:
        return [stated[0] if stated else None] * len(readings)
    for index in np.flatnonzero(np.isnan(values))[:1]:
        raise readings[index].table.error(
            readings[index].row, f"has no {what}, while other rows have several; give it in every row"
        )
    return list(values.tolist())


def _telling_column(readings: list[_Reading], direction: np.ndarray) -> str | None:
    """A column that gives the repeats of each direction other values, and has no more values than that."""
    table = readings[0].table
    if any(reading.table is not table for reading in readings):
        return None
    most = int(np.unique(direction, return_counts=True)[1].max())
    for column in table.columns:
        if table.columns.count(column) == 1 and column != table.require(*_POWERS):
            cells = table.text(column)
            own = [cells[reading.row] for reading in readings]
            if len(set(own)) == most and len(set(zip(direction, own, strict=True))) == len(readings):
                return column
    return None


def _cut(readings: list[_Reading], plane: Plane, *, explain: bool) -> Cut:
    azimuth_deg, power_db = np.array([(reading.azimuth_deg, reading.power_db) for reading in readings]).T
    if found := disagreement(azimuth_deg, power_db):
        (name, polarisation), where = readings[0].sweep, f" at {plane}" if str(plane) else ""
        column = _telling_column(readings, azimuth_deg % 360) if explain else None
        sources = ", ".join(dict.fromkeys(reading.table.source for reading in readings))
        text = (
            f"{sources}: repeats in the {polarisation} sweep of {name}{where} differ by up to "
            f"{found.gap_db:.1f} dB, at azimuth {found.azimuth_deg:g}, and are averaged in power"
        )
        remedy = "if they are different cuts, add elevation_deg or frequency_hz, or give each its own mount"
        if column:
            remedy = (
                f"they differ in {column!r:.40}: if that is the elevation or the frequency, say so as in "
                f"--column elevation_deg={shlex.quote(column[:40])}, or else give each its own mount"
            )
        warn(Caution("repeats_differ", text, remedy))
    return Cut.from_points(azimuth_deg, power_db)


def listed(planes: Sequence[Plane]) -> str:
    """The first few planes, for a message."""
    return " / ".join(map(str, planes[:_MOST_NAMED])) + " / ..." * (len(planes) > _MOST_NAMED)


def _is_wanted(plane: Plane, wanted: Plane) -> bool:
    slack = (conditions.SAME_CARRIER * (wanted.frequency_hz or 0), conditions.SAME_ELEVATION_DEG)
    return all(
        want is None or (own is not None and abs(own - want) <= most)
        for own, want, most in zip(plane, wanted, slack, strict=True)
    )


def read_planes(
    paths: Sequence[str | Path], wanted: Plane, columns: Mapping[str, str | int] | None
) -> tuple[dict[Plane, dict[tuple[str, str], Cut]], bool]:
    """As `read_chamber`, with the cuts of each plane apart. ``wanted`` may narrow the planes."""
    readings: list[_Reading] = []
    spellings, simulated, source = {BARE: BARE}, False, ", ".join(map(str, paths))
    tables = [read_named(path, columns, _QUANTITIES) for path in paths]
    conditions.refuse_unread_thetas(tables)
    for table in tables:
        simulated |= any(fold(line).lstrip('#%" ').startswith("simulated") for line in table.preamble)
        readings += _readings(table, spellings)
    grouped: dict[Plane, dict[tuple[str, str], list[_Reading]]] = {}
    for reading, *plane in zip(
        readings, _settings(readings, "frequency"), _settings(readings, "elevation"), strict=True
    ):
        grouped.setdefault(Plane(*plane), {}).setdefault(reading.sweep, []).append(reading)
    planes = [plane for plane in sorted(grouped) if _is_wanted(plane, wanted)]
    if grouped and not planes:
        known = listed(sorted(grouped))
        remedy = f"it has {known}" if known else "it states neither, so leave the option out"
        raise InputError(f"{source}: has no cut at {wanted}; {remedy}")
    if len(planes) > MAX_PLANES:
        raise InputError(
            f"{source}: has more than the limit of {MAX_PLANES} pairs of frequency and elevation; "
            "choose with --frequency-hz or --elevation-deg"
        )
    return {
        plane: {key: _cut(rows, plane, explain=index < _MOST_NAMED) for key, rows in grouped[plane].items()}
        for index, plane in enumerate(planes)
    }, simulated


def read_chamber(
    *paths: str | Path,
    frequency_hz: float | None = None,
    elevation_deg: float | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> tuple[dict[tuple[str, str], Cut], bool]:
    """Read azimuth sweeps that were measured in a chamber, at one frequency and one elevation.

    Rows without a power are left out, and a mount's name ignores letter case. Repeats of a direction are
    averaged in power, with a caution if they disagree.

    Parameters
    ----------
    *paths : str or path
        CSV files with ``azimuth_deg``, ``power_db`` (or ``level_db`` or ``gain_db``), ``mount`` and
        ``polarisation``. The mount is ``bare`` or one of up to 12 names, and the polarisation VV, HH or VH.
    frequency_hz, elevation_deg : float, optional
        Which cuts to read, from files that hold several frequencies or elevations.
    columns : mapping of str to str or int, optional
        Our name for a column, such as ``azimuth_deg``, and its heading in the file or its number from 1.

    Returns
    -------
    cuts : dict
        Each sweep as a `Cut`, keyed by (mount, polarisation).
    simulated : bool
        Whether a line above any file's header starts with "simulated".

    Raises
    ------
    InputError
        If a file cannot be read, lacks a column or holds a value out of range, or if the cuts are at several
        frequencies or elevations and none is chosen.
    """
    planes, simulated = read_planes(paths, Plane(frequency_hz, elevation_deg), columns)
    if len(planes) > 1:
        raise InputError(
            f"{', '.join(map(str, paths))}: has cuts at {listed(list(planes))}; choose with frequency_hz and "
            "elevation_deg"
        )
    return next(iter(planes.values()), {}), simulated


def read_effective_pattern(path: str | Path) -> EffectivePattern:
    """Read the pattern of an antenna on its airframe.

    Parameters
    ----------
    path : str or path
        A CSV file with ``azimuth_deg`` and ``gain_db``, and optionally ``xpd_db`` and ``elevation_deg``. It
        may hold up to 361 elevations.

    Returns
    -------
    EffectivePattern
        A file with one elevation counts as one with none.

    Raises
    ------
    InputError
        If the file cannot be read, lacks a column, or holds a value out of range or several carriers.
    """
    table = read_table(path, expect=("azimuth_deg", "gain_db", "xpd_db", "elevation_deg"))
    conditions.one_carrier(table)
    azimuth_deg = _bounded(table, ("azimuth_deg",), MAX_AZIMUTH_DEG)
    gain_db = _bounded(table, ("gain_db",), MAX_LEVEL_DB)
    xpd_db = _bounded(table, ("xpd_db",), MAX_LEVEL_DB, required=False) if table.filled("xpd_db") else None
    elevation_deg = conditions.elevations_deg(table)
    if elevation_deg is not None:
        for row in np.flatnonzero(np.isnan(elevation_deg))[:1]:
            raise table.error(row, "has no elevation; give it in every row")
        rings = len(np.unique(elevation_deg))
        if rings > MAX_PATTERN_ELEVATIONS:
            raise InputError(
                f"{path}: has more than the limit of {MAX_PATTERN_ELEVATIONS} elevations; thin it"
            )
        if rings == 1:  # one cut says nothing of elevation, so the dipole's shape still holds
            elevation_deg = None
    heights = np.zeros(len(table)) if elevation_deg is None else elevation_deg
    for ring in np.unique(heights):
        if found := disagreement(azimuth_deg[heights == ring], gain_db[heights == ring]):
            text = (
                f"{path}: its gains at azimuth {found.azimuth_deg:g} differ by {found.gap_db:.1f} dB, and "
                "are averaged in power"
            )
            warn(Caution("repeats_differ", text, "keep one gain for each direction"))
            break
    return EffectivePattern(azimuth_deg, gain_db, xpd_db=xpd_db, elevation_deg=elevation_deg)


def write_effective_pattern(path: str | Path, pattern: EffectivePattern, *, simulated: bool = False) -> None:
    """Write the file that `read_effective_pattern` reads.

    Parameters
    ----------
    path : str or path
        The CSV file. One that exists is replaced.
    pattern : EffectivePattern
        Its XPD and elevations are written if it has them.
    simulated : bool
        Add a ``simulated`` column of ones.
    """
    names = ("azimuth_deg", "elevation_deg", "gain_db", "xpd_db")
    columns = {name: values for name in names if (values := getattr(pattern, name)) is not None}
    write_csv(Path(path), columns | ({"simulated": [1] * len(pattern.gain_db)} if simulated else {}))
