"""Physical constants, decibels and angles."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["SPEED_OF_LIGHT_M_S", "free_space_loss_db", "from_db", "to_db"]

SPEED_OF_LIGHT_M_S = 299_792_458.0


def to_db(power_ratio: ArrayLike) -> Any:
    """``10 log10`` of a power ratio.

    Parameters
    ----------
    power_ratio : array_like
        A ratio of powers, not of amplitudes.

    Returns
    -------
    float or ndarray
        In dB. Zero gives ``-inf`` and a negative ratio NaN, without a warning.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10.0 * np.log10(power_ratio)


def from_db(level_db: ArrayLike) -> Any:
    """The power ratio of a level, ``10^(level/10)``.

    Parameters
    ----------
    level_db : array_like
        In dB. A level in dBm gives milliwatts.

    Returns
    -------
    float or ndarray
        0 for ``-inf``. An overflow gives ``inf``, without a warning.
    """
    with np.errstate(over="ignore"):
        return 10.0 ** (np.asarray(level_db, dtype=np.float64) / 10.0)


def free_space_loss_db(distance_m: ArrayLike, frequency_hz: ArrayLike) -> Any:
    """Friis loss between isotropic antennas, ``20 log10(4 pi d f / c)``.

    Parameters
    ----------
    distance_m, frequency_hz : array_like
        The range and the carrier. They broadcast, and are not checked.

    Returns
    -------
    float or ndarray
        The loss in dB, positive in the far field.

    Examples
    --------
    >>> round(float(free_space_loss_db(1.0, 60.48e9)), 2)
    68.08
    """
    return 2.0 * to_db(4.0 * np.pi * np.multiply(distance_m, frequency_hz) / SPEED_OF_LIGHT_M_S)


def wrap_deg(angle_deg: ArrayLike) -> Any:
    """The same direction, from -180 up to 180.

    Parameters
    ----------
    angle_deg : array_like
        Any angles.

    Returns
    -------
    float or ndarray
        In degrees. 180 becomes -180.
    """
    angle = np.asarray(angle_deg, dtype=np.float64)
    # Unlike a remainder, this leaves every digit of an angle that is in range already.
    return angle - 360.0 * np.floor((angle + 180.0) / 360.0)
