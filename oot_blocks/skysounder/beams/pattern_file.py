"""Read a measured antenna pattern from a CSV file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.models.patterns import Pattern, measured_pattern
from skysounder.tables import read_table
from skysounder.tables.conditions import one_carrier

__all__ = ["read_pattern"]

MAX_PATTERN_POINTS = 500_000
_AZIMUTH = ("azimuth_deg", "az_deg", "angle_deg")
_ELEVATION = ("elevation_deg", "el_deg")
_GAIN = ("gain_db", "gain_dbi")


def read_pattern(path: str | Path, *, elevation_beamwidth_deg: float = 50.0) -> Pattern:
    """The pattern in a table of ``azimuth_deg``, ``gain_db`` and optionally ``elevation_deg``.

    Rows without a gain are left out, with a warning. See `skysounder.models.patterns.measured_pattern` for
    the layouts of points that are understood.

    Parameters
    ----------
    path : path
        A CSV file of up to 500,000 points, with the beam's nominal direction at 0 degrees.
    elevation_beamwidth_deg : float
        Without elevations, the elevation cut is synthesised with this half-power width.

    Returns
    -------
    Pattern
        It has the path as its name.

    Raises
    ------
    InputError
        If a column is missing, a gain has no angle, the carriers are several, or the points are too many or
        make no pattern.
    """
    table = read_table(path, expect=[*_AZIMUTH, *_ELEVATION, *_GAIN])
    if len(table) > MAX_PATTERN_POINTS:
        raise InputError(f"{path}: has more than {MAX_PATTERN_POINTS} points; give a coarser pattern")
    one_carrier(table)
    azimuth_deg, gain_db = table.numbers(*_AZIMUTH), table.numbers(*_GAIN)
    elevation_deg = table.numbers(*_ELEVATION) if table.filled(*_ELEVATION) else np.zeros(len(table))
    measured = np.isfinite(gain_db)
    for row in np.flatnonzero(measured & np.isnan(azimuth_deg + elevation_deg))[:1]:
        raise table.error(row, "a gain has no readable angle; write it as a plain number, or delete the row")
    if missing := int((~measured & np.isfinite(azimuth_deg)).sum()):
        warn(
            Caution(
                "pattern_gaps",
                f"{path}: {missing} angles have no gain and are interpolated, which fills in nulls",
                "give the noise floor where nothing was heard",
            )
        )
    pattern = measured_pattern(
        azimuth_deg[measured],
        gain_db[measured],
        elevation_deg=elevation_deg[measured],
        elevation_beamwidth_deg=elevation_beamwidth_deg,
        name=str(path),
    )
    return replace(pattern, simulated=bool(table.flags("simulated").any()))
