"""Beam patterns, synthesised or measured, as loss in dB below the peak. Angles are in degrees.

A steered beam keeps its shape: its loss depends only on the angle between the beam and the other end.
This module needs NumPy alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.cautions import Caution, warn_of_range
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.units import wrap_deg

__all__ = ["SOUNDER", "Pattern", "airframe_loss_db", "measured_pattern", "synthesised_pattern"]

FLOOR_DB = 30.0
WIDEST_ARRAY_DEG = 45.0
MIN_MEASURED_ANGLES = 3
_HALF_POWER_DB = 10 * math.log10(2)

Cut = Callable[[ArrayLike], Any]


@dataclass(frozen=True)
class ArrayCut:
    """``min(-20 log10 |sinc(N u/2) / sinc(u/2)|, floor)``, ``u = sin(angle)``: N columns half a wave apart.

    Behind the array the loss is the floor.
    """

    columns: float
    floor_db: float = FLOOR_DB

    def __call__(self, angle_deg: ArrayLike) -> Any:
        angle = np.radians(angle_deg)
        half = np.sin(angle) / 2
        field = np.abs(np.sinc(self.columns * half) / np.sinc(half)) * (np.cos(angle) > 0)
        return 0.0 - 20 * np.log10(np.maximum(field, 10 ** (-self.floor_db / 20)))


@dataclass(frozen=True)
class ParabolicCut:
    """``min(12 (angle/beamwidth)^2, floor)``, the element pattern of 3GPP TR 38.901."""

    beamwidth_deg: float
    floor_db: float = FLOOR_DB

    def __call__(self, angle_deg: ArrayLike) -> Any:
        return np.minimum(12 * (wrap_deg(angle_deg) / self.beamwidth_deg) ** 2, self.floor_db)


@dataclass(frozen=True, eq=False)
class MeasuredCut:
    """Linear in dB between measured angles, which ascend. Beyond the last one its value holds."""

    angle_deg: np.ndarray
    loss_db: np.ndarray

    def __call__(self, angle_deg: ArrayLike) -> Any:
        return np.interp(wrap_deg(angle_deg), self.angle_deg, self.loss_db)


@dataclass(frozen=True, eq=False)
class _Surface:
    """Bilinear in dB over a full grid of azimuths and elevations."""

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    loss_db: np.ndarray

    def __call__(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Any:
        i, u = self._cell(azimuth_deg, self.azimuth_deg)
        j, v = self._cell(elevation_deg, self.elevation_deg)
        table = self.loss_db
        below = (1 - u) * table[i, j] + u * table[i + 1, j]
        above = (1 - u) * table[i, j + 1] + u * table[i + 1, j + 1]
        return (1 - v) * below + v * above

    @staticmethod
    def _cell(angle_deg: ArrayLike, grid: np.ndarray) -> tuple[Any, Any]:
        position = np.interp(wrap_deg(angle_deg), grid, np.arange(grid.size))
        index = np.minimum(position.astype(int), grid.size - 2)
        return index, position - index


@dataclass(frozen=True)
class Pattern:
    """One end's beam, as loss below its peak. `synthesised_pattern` and `measured_pattern` make one.

    Attributes
    ----------
    azimuth, elevation : callable
        The two cuts. Each takes angles off the beam in degrees, and gives losses in dB. They add.
    name : str
        What reports and warnings call it.
    surface : callable, optional
        The loss at (azimuth, elevation) of a pattern measured over both angles. It replaces the sum of the
        cuts.
    peak_gain_db : float, optional
        Known for a measured pattern only, on the scale of its gains.
    covered_deg : (float, float)
        How far to both sides of 0 it was measured, in azimuth and in elevation. ``inf`` for a whole circle or
        a synthesised cut.
    simulated : bool
        Marks a pattern from a file of simulated gains.
    """

    azimuth: Cut
    elevation: Cut
    name: str = "pattern"
    surface: Callable[[ArrayLike, ArrayLike], Any] | None = None
    peak_gain_db: float | None = None
    covered_deg: tuple[float, float] = (math.inf, math.inf)
    simulated: bool = False

    def loss_db(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Any:
        """The loss below the peak in a direction.

        Parameters
        ----------
        azimuth_deg, elevation_deg : array_like
            Angles off the beam. They broadcast.

        Returns
        -------
        float or ndarray
            In dB. Beyond the measured angles the last value holds.
        """
        if self.surface is not None:
            return self.surface(azimuth_deg, elevation_deg)
        return self.azimuth(azimuth_deg) + self.elevation(elevation_deg)


def _synthesised_cut(beamwidth_deg: float, floor_db: float) -> Cut:
    if beamwidth_deg > WIDEST_ARRAY_DEG:
        return ParabolicCut(beamwidth_deg, floor_db)
    # Solve sinc(N h) = sinc(h)/sqrt(2) for N h, in the main lobe.
    half = math.sin(math.radians(beamwidth_deg / 2)) / 2
    lobe = np.linspace(0.6, 0.3, 601)
    columns = float(np.interp(np.sinc(half) / math.sqrt(2), np.sinc(lobe), lobe)) / half
    # Data sheets round beamwidths, so one within 1 % of a whole array means that array.
    return ArrayCut(round(columns) if abs(round(columns) / columns - 1) < 0.01 else columns, floor_db)


def synthesised_pattern(
    beamwidth_deg: float = 2.8, *, elevation_beamwidth_deg: float = 50.0, floor_db: float = FLOOR_DB
) -> Pattern:
    """A beam of the given half-power widths.

    Up to 45 degrees a cut is an `ArrayCut` (36 columns for 2.8 degrees, 12 for 8.5), and beyond that a
    `ParabolicCut`.

    Parameters
    ----------
    beamwidth_deg, elevation_beamwidth_deg : float
        The full widths in azimuth and in elevation, from 0.1 to 360.
    floor_db : float
        Caps the loss of each cut; from half power (3.01) to 100. It matters, since a mean in dB feels the
        depth of the nulls.

    Returns
    -------
    Pattern
        It has no peak gain.

    Raises
    ------
    InputError
        If a value is out of range.

    Examples
    --------
    >>> round(float(synthesised_pattern(60.0).loss_db(30.0)), 1)
    3.0
    """
    within("the beamwidth", [beamwidth_deg, elevation_beamwidth_deg], 0.1, 360, "degrees")
    within("the pattern's floor", floor_db, _HALF_POWER_DB, 100, "dB")
    floor = "" if floor_db == FLOOR_DB else f", floor {floor_db:g} dB"
    return Pattern(
        _synthesised_cut(beamwidth_deg, floor_db),
        _synthesised_cut(elevation_beamwidth_deg, floor_db),
        name=f"synthesised {beamwidth_deg:g} x {elevation_beamwidth_deg:g} deg{floor}",
    )


SOUNDER = synthesised_pattern()
"""Stands in for the narrowest beam of the Terragraph sounder: 36 columns, and 50 degrees in elevation."""


def _close_circle(angle_deg: np.ndarray, loss_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Continue a sweep of the whole circle across +-180 degrees."""
    if angle_deg[0] + 360 - angle_deg[-1] > 1.01 * np.diff(angle_deg).max():
        return angle_deg, loss_db
    return np.r_[angle_deg[-1] - 360, angle_deg, angle_deg[0] + 360], loss_db[np.r_[-1, : len(loss_db), 0]]


def _covered_deg(angle_deg: np.ndarray) -> float:
    covered = float(min(-angle_deg[0], angle_deg[-1]))
    return math.inf if covered >= 180 else covered


def _warn_of_oddities(name: str, points: np.ndarray, gain_db: np.ndarray, scatter_db: np.ndarray) -> None:
    if scatter_db.std() > _HALF_POWER_DB:
        warn_of_range(
            Caution(
                "pattern_mixed",
                f"{name}: repeated angles differ by {scatter_db.std():.1f} dB rms and were averaged",
                "keep one beam, mounting and polarisation in a pattern",
            )
        )
    if (drop_db := gain_db.max() - gain_db[np.abs(points).argmin()]) > _HALF_POWER_DB:
        warn_of_range(
            Caution(
                "pattern_off_centre",
                f"{name}: 0 degrees is {drop_db:.1f} dB below the peak, which shows as selection loss",
                "count the angles from the beam's direction",
            )
        )


def _warn_of_a_poor_cut(name: str, azimuth_deg: np.ndarray, gain_db: np.ndarray) -> None:
    peak = int(gain_db.argmax())
    beside = [index for index in (peak - 1, peak + 1) if 0 <= index < gain_db.size]
    if 0 <= gain_db.min() < 0.1 and 0.9 < gain_db[peak] <= 1:
        warn_of_range(
            Caution(
                "pattern_linear",
                f"{name}: its gains run from 0 to 1, and are read as dB",
                "convert linear gains to dB",
            )
        )
    elif beside and gain_db[peak] - gain_db[beside].max() > 2 * _HALF_POWER_DB:
        step_deg = np.abs(azimuth_deg[beside] - azimuth_deg[peak]).min()
        warn_of_range(
            Caution(
                "pattern_coarse",
                f"{name}: steps of {step_deg:g} degrees miss the shape of the main lobe",
                "measure at finer steps",
            )
        )


def measured_pattern(
    azimuth_deg: ArrayLike,
    gain_db: ArrayLike,
    *,
    elevation_deg: ArrayLike | None = None,
    elevation_beamwidth_deg: float = 50.0,
    name: str = "measured pattern",
) -> Pattern:
    """A pattern from one gain per point, in any order, with the beam's nominal direction at 0 degrees.

    The points are one azimuth cut, an azimuth cut and an elevation cut that cross, or a full grid. Repeated
    points are averaged in dB.

    Parameters
    ----------
    azimuth_deg : array_like
        From -360 to 360. There must be three or more different ones, whose span includes 0.
    gain_db : array_like
        From -400 to 400, with any reference.
    elevation_deg : array_like, optional
        From -90 to 90. By default all are 0.
    elevation_beamwidth_deg : float
        The half-power width of the elevation cut that is synthesised when the points have one elevation.
    name : str
        What reports and messages call the pattern.

    Returns
    -------
    Pattern
        Linear in dB between the points, with the largest gain as ``peak_gain_db``.

    Raises
    ------
    InputError
        If a value is out of range or NaN, the lengths differ, or the points have none of those layouts.

    Warns
    -----
    RangeWarning
        If repeated points disagree, 0 degrees is over 3 dB below the peak, the gains look linear, or the
        steps miss the shape of the main lobe.
    """
    gain = within(f"{name}: a gain", gain_db, -400, 400, "dB").ravel()
    azimuth = within(f"{name}: an azimuth", azimuth_deg, -360, 360, "degrees").ravel()
    elevation = np.zeros(gain.size) if elevation_deg is None else elevation_deg
    elevation = within(f"{name}: an elevation", elevation, -90, 90, "degrees").ravel()
    if not azimuth.size == elevation.size == gain.size:
        raise InputError(f"{name}: angles and gains differ in number; give one gain for each point")
    points, which = np.unique(np.round(wrap_deg(azimuth), 6) + 1j * elevation, return_inverse=True)
    azimuths, per_azimuth = np.unique(points.real, return_counts=True)
    elevations, per_elevation = np.unique(points.imag, return_counts=True)
    if azimuths.size < MIN_MEASURED_ANGLES:
        raise InputError(f"{name}: has {azimuths.size} azimuths; give {MIN_MEASURED_ANGLES} or more")
    if not azimuths[0] <= 0 <= azimuths[-1]:
        raise InputError(f"{name}: its azimuths do not reach 0; count them from the beam's direction")
    readings, gain = gain, np.bincount(which, gain) / np.bincount(which)
    _warn_of_oddities(name, points, gain, readings - gain[which])
    through_peak = points.imag == points.imag[gain.argmax()]
    _warn_of_a_poor_cut(name, points.real[through_peak], gain[through_peak])
    peak = float(gain.max())
    loss = peak - gain

    surface = None
    if elevations.size == 1:
        across = MeasuredCut(*_close_circle(azimuths, loss))
        upward = synthesised_pattern(elevation_beamwidth_deg=elevation_beamwidth_deg).elevation
        return Pattern(across, upward, name, None, peak, (_covered_deg(across.angle_deg), math.inf))
    if points.size == azimuths.size * elevations.size:
        circle, table = _close_circle(azimuths, loss.reshape(azimuths.size, -1))
        surface = _Surface(circle, elevations, table)
        across = MeasuredCut(circle, surface(circle, 0.0))
        upward = MeasuredCut(elevations, surface(0.0, elevations) - surface(0.0, 0.0))
    else:
        in_row = points.imag == elevations[per_elevation.argmax()]
        in_column = points.real == azimuths[per_azimuth.argmax()]
        if not (in_row | in_column).all() or not (in_row & in_column).any():
            raise InputError(
                f"{name}: its {points.size} points are neither a full grid of {azimuths.size} azimuths by "
                f"{elevations.size} elevations nor two cuts that share a point; fill the grid or give cuts"
            )
        across = MeasuredCut(*_close_circle(azimuths, loss[in_row]))
        upward = MeasuredCut(elevations, loss[in_column] - loss[in_row & in_column])
    return Pattern(
        across, upward, name, surface, peak, (_covered_deg(across.angle_deg), _covered_deg(elevations))
    )


def airframe_loss_db(static: Pattern, aerial: Pattern) -> float:
    """Peak gain on a stand less peak gain on the airframe.

    Parameters
    ----------
    static, aerial : Pattern
        Measured on the stand and on the airframe, on the same scale.

    Returns
    -------
    float
        In dB, for ``End.airframe_loss_db``.

    Raises
    ------
    InputError
        If either pattern is synthesised.
    """
    if static.peak_gain_db is None or aerial.peak_gain_db is None:
        raise InputError("a synthesised pattern has no absolute gain; give two measured patterns")
    return static.peak_gain_db - aerial.peak_gain_db
