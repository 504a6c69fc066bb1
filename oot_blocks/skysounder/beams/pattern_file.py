"""Read an antenna pattern from a CSV file of gains, or fit one to a file of sweeps."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from skysounder.beams.codebooks import SOUNDER_CODEBOOK, Codebook
from skysounder.beams.pattern_fit import fit_pattern, last_sweeps, needs_distance
from skysounder.beams.sweep_file import open_sweeps, stored_sweeps
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.models.patterns import Pattern, measured_pattern
from skysounder.tables import Table, read_table
from skysounder.tables.conditions import one_carrier

__all__ = ["fit_pattern", "read_pattern"]

MAX_PATTERN_POINTS = 500_000
_AZIMUTH = ("azimuth_deg", "az_deg", "angle_deg")
_ELEVATION = ("elevation_deg", "el_deg")
_GAIN = ("gain_db", "gain_dbi")


def _gains_in(path: str | Path, named: bool) -> Table | None:
    """The file's table, or ``None`` if it holds sweeps. ``named`` sweeps may have any headings, or none."""
    try:
        table = read_table(path, expect=[*_AZIMUTH, *_ELEVATION, *_GAIN, "tx_beam", "rx_beam"])
    except InputError:
        if named:
            return None
        raise
    if table.has(*_GAIN):
        return table
    if named or table.has("tx_beam"):
        return None
    if not table.has(*_AZIMUTH):
        raise InputError(
            f"{path}: has neither a pattern's azimuth_deg and gain_db, nor a sweep's tx_beam and rx_beam "
            f"(it has {', '.join(table.columns):.120}); name its columns so"
        )
    return table


def read_pattern(
    path: str | Path,
    *,
    elevation_beamwidth_deg: float = 50.0,
    distance_m: float | None = None,
    codebook: Codebook | None = None,
    rx_codebook: Codebook | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> Pattern:
    """The pattern in a table of ``azimuth_deg``, ``gain_db`` and optionally ``elevation_deg``.

    Rows without a gain are left out, with a warning. See `skysounder.models.patterns.measured_pattern` for
    the layouts of points that are understood. A table with ``tx_beam`` goes to `fit_pattern`.

    Parameters
    ----------
    path : path
        A CSV file of up to 500,000 points, with the beam's nominal direction at 0 degrees.
    elevation_beamwidth_deg : float
        Without elevations, the elevation cut is synthesised with this half-power width.
    distance_m, codebook, rx_codebook, columns : optional
        For a sweep file, as for `fit_pattern` and ``read_sweeps``. It warns if the fit rests on
        ``distance_m`` and not on the file's own, or on the sounder's codebook for want of another.

    Returns
    -------
    Pattern
        It has the path in its name.

    Raises
    ------
    InputError
        If a column is missing, a gain has no angle, the carriers are several, or the points are too many or
        make no pattern.
    """
    # A controller's file of sweeps may be too large to read as a table.
    stored = [] if columns else stored_sweeps(path, codebook, rx_codebook)
    if stored or (table := _gains_in(path, bool(columns))) is None:
        sweeps = last_sweeps(
            stored
            or open_sweeps(path, codebook=codebook, rx_codebook=rx_codebook, timed=False, columns=columns)
        )
        fitted = fit_pattern(
            sweeps, distance_m=distance_m, elevation_beamwidth_deg=elevation_beamwidth_deg, name=str(path)
        )
        if distance_m and any(map(needs_distance, sweeps)):
            text = (
                f"{path}: has positions but no distance, so the pattern is fitted as if it was swept at "
                f"{distance_m:g} m. At any other distance the fitted beam is wrong"
            )
            warn(Caution("distance_assumed", text, "add a distance_m column to that file"))
        used = [sweeps[0].tx_codebook, *([] if rx_codebook else [sweeps[0].rx_codebook])]
        if codebook is None and SOUNDER_CODEBOOK in used:
            text = f"{path}: gives no beam angles, so the fitted pattern rests on the sounder's codebook"
            warn(Caution("codebook_assumed", text, "name your radio's with --codebook"))
        return fitted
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
