"""Azimuth sweeps from a chamber, and the effective pattern file that is made from them."""

import unicodedata
from pathlib import Path

import numpy as np

from skysounder.errors import InputError
from skysounder.models.chamber import BARE, POLARISATIONS, Cut, EffectivePattern
from skysounder.tables import Table, read_table
from skysounder.tables.names import fold
from skysounder.writing import write_csv

MAX_MOUNTS = 12
MAX_MOUNT_CHARACTERS = 60
MAX_PATTERN_ELEVATIONS = 361
MAX_AZIMUTH_DEG = 720.0
MAX_LEVEL_DB = 300.0
_POWERS = ("power_db", "level_db", "gain_db")
_POLARISATIONS = ("polarisation", "polarization")


def _bounded(table: Table, names: tuple[str, ...], most: float, *, required: bool = True) -> np.ndarray:
    values = table.numbers(*names, required=required)
    for row in np.flatnonzero(np.abs(values) > most)[:1]:
        raise table.error(row, f"{names[0]} is {values[row]:g}; give a value from {-most:g} to {most:g}")
    return values


def read_chamber(*paths: str | Path) -> tuple[dict[tuple[str, str], Cut], bool]:
    """Read azimuth sweeps that were measured in a chamber.

    Rows without a power are left out, and a mount's name ignores letter case.

    Parameters
    ----------
    *paths : str or path
        CSV files with ``azimuth_deg``, ``power_db`` (or ``level_db`` or ``gain_db``), ``mount`` and
        ``polarisation``. The mount is ``bare`` or one of up to 12 names, and the polarisation VV, HH or VH.

    Returns
    -------
    cuts : dict
        Each sweep as a `Cut`, keyed by (mount, polarisation).
    simulated : bool
        Whether a line above any file's header starts with "simulated".

    Raises
    ------
    InputError
        If a file cannot be read, lacks a column or holds a value out of range.
    """
    points: dict[tuple[str, str], list[tuple[float, float]]] = {}
    spellings, simulated = {BARE: BARE}, False
    for path in paths:
        table = read_table(path, expect=("azimuth_deg", "mount", *_POWERS, *_POLARISATIONS))
        azimuth_deg = _bounded(table, ("azimuth_deg",), MAX_AZIMUTH_DEG)
        power_db = _bounded(table, _POWERS, MAX_LEVEL_DB, required=False)
        mounts, polarisations = table.text("mount"), table.text(*_POLARISATIONS)
        simulated |= any(fold(line).lstrip('#%" ').startswith("simulated") for line in table.preamble)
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
                raise table.error(
                    row, f"there are more than the limit of {MAX_MOUNTS} mounts; split the file"
                )
            points.setdefault((name, polarisation), []).append((azimuth_deg[row], power_db[row]))
    return {key: Cut.from_points(*np.array(rows).T) for key, rows in points.items()}, simulated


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
        If the file cannot be read, lacks a column or holds a value out of range.
    """
    table = read_table(path, expect=("azimuth_deg", "gain_db", "xpd_db", "elevation_deg"))
    azimuth_deg = _bounded(table, ("azimuth_deg",), MAX_AZIMUTH_DEG)
    gain_db = _bounded(table, ("gain_db",), MAX_LEVEL_DB)
    xpd_db = _bounded(table, ("xpd_db",), MAX_LEVEL_DB, required=False) if table.filled("xpd_db") else None
    elevation_deg = _bounded(table, ("elevation_deg",), 90) if table.filled("elevation_deg") else None
    if elevation_deg is not None:
        rings = len(np.unique(elevation_deg))
        if rings > MAX_PATTERN_ELEVATIONS:
            raise InputError(
                f"{path}: has more than the limit of {MAX_PATTERN_ELEVATIONS} elevations; thin it"
            )
        if rings == 1:  # one cut says nothing of elevation, so the dipole's shape still holds
            elevation_deg = None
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
