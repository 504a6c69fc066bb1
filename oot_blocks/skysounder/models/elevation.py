"""Path loss against elevation between dipoles, and the loss that a drone's body adds when it faces away.

Source: Badi, Wensowitch, Rajan and Camp, "Experimentally Analyzing Diverse Antenna Placements and
Orientations for UAV Communications", IEEE Trans. Veh. Technol., 2020. The transmitter's dipole is vertical.
A link is named by the receiver's antenna: VV (vertical, up), VD (vertical, down) or VH (horizontal).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.errors import InputError
from skysounder.models.chamber import EffectivePattern
from skysounder.units import free_space_loss_db, from_db, to_db

__all__ = ["LINKS", "RotationalLoss", "elevation_loss_db", "fit_rotational_loss", "gain_product"]

LINKS = ("VV", "VD", "VH")
MAX_FIT_ELEVATION_DEG = 80.0
MIN_VH_ELEVATION_DEG = 1.0
_MIN_FIT_SPAN_DEG = 5.0
_NULL = 1e-12


@dataclass(frozen=True)
class RotationalLoss:
    """``Gamma = slope theta + intercept`` in dB: mean RSS facing the transmitter, less that facing away.

    Attributes
    ----------
    slope_db_per_deg, intercept_db : float
        The line, against the magnitude of the elevation theta.
    rmse_db : float, optional
        The root of the mean squared residual, if the line is a fit.
    """

    slope_db_per_deg: float
    intercept_db: float
    rmse_db: float | None = None

    def loss_db(self, elevation_deg: ArrayLike) -> Any:
        """Gamma at the elevation's magnitude.

        Parameters
        ----------
        elevation_deg : array_like
            Of either sign.

        Returns
        -------
        float or ndarray
            In dB. It is 0 above 80 degrees, where a turn changes nothing.
        """
        theta = np.abs(elevation_deg)
        return (self.slope_db_per_deg * theta + self.intercept_db) * ~(theta > MAX_FIT_ELEVATION_DEG)


def fit_rotational_loss(elevation_deg: ArrayLike, gamma_db: ArrayLike) -> RotationalLoss:
    """The least-squares line through Gamma, without unknown points and those above 80 degrees.

    Parameters
    ----------
    elevation_deg : array_like
        Each point's elevation; the sign is dropped.
    gamma_db : array_like
        Each point's mean RSS facing the transmitter, less that facing away. NaN is unknown.

    Returns
    -------
    RotationalLoss
        With ``rmse_db``, the root of the mean squared residual.

    Raises
    ------
    InputError
        If the shapes differ, or the points that are left span under 5 degrees.
    """
    theta, gamma = np.abs(np.asarray(elevation_deg, dtype=np.float64)), np.asarray(gamma_db, dtype=np.float64)
    if theta.shape != gamma.shape:
        raise InputError(
            f"there are {theta.size} elevations and {gamma.size} losses; give one of each a point"
        )
    kept = (theta <= MAX_FIT_ELEVATION_DEG) & np.isfinite(gamma)
    theta, gamma = theta[kept], gamma[kept]
    if not theta.size or np.ptp(theta) < _MIN_FIT_SPAN_DEG:
        raise InputError(
            f"the rotational loss needs two elevations at least {_MIN_FIT_SPAN_DEG:g} degrees apart and "
            f"under {MAX_FIT_ELEVATION_DEG:g}; fly each of them facing and facing away"
        )
    slope, intercept = map(float, np.polyfit(theta, gamma, 1))
    return RotationalLoss(slope, intercept, float(np.sqrt(np.mean((gamma - slope * theta - intercept) ** 2))))


def _check(link: str, elevation_deg: ArrayLike, exponent: float) -> None:
    if link not in LINKS:
        raise InputError(f"there is no link {link!r}; give {', '.join(LINKS)}")
    if not 0 < exponent <= 10:
        raise InputError(f"the gain exponent is {exponent}; give a value above 0, up to 10 (usually 1 or 2)")
    if np.any(np.abs(elevation_deg) > 90):
        raise InputError("an elevation is beyond 90 degrees; give values from -90 to 90")


def _on_airframe(inward: Any, upward: Any, *angles_deg: ArrayLike) -> list[np.ndarray]:
    """A vector that points towards the transmitter and up, along the drone's nose, right side and top.

    The angles are the relative heading, the pitch and the roll.
    """
    heading, pitch, roll = map(np.radians, angles_deg)
    ahead, right = inward * np.cos(heading), -inward * np.sin(heading)
    ahead, up = ahead * np.cos(pitch) + upward * np.sin(pitch), upward * np.cos(pitch) - ahead * np.sin(pitch)
    right, up = right * np.cos(roll) - up * np.sin(roll), up * np.cos(roll) + right * np.sin(roll)
    return list(np.broadcast_arrays(ahead, right, up))


def gain_product(
    link: str, elevation_deg: ArrayLike, *, phi_deg: ArrayLike = 90.0, exponent: float = 1.0
) -> Any:
    """Both antennas' gains multiplied, as a power ratio to their peak.

    ``G_VV = cos^2 theta`` and ``G_VH = |cos theta sin theta sin phi|``, each raised to ``exponent``.

    Parameters
    ----------
    link : {"VV", "VD", "VH"}
        The receiver's antenna is vertical and up, vertical and down, or horizontal. VD has the gain of VV.
    elevation_deg : array_like
        Theta, of the receiver from the transmitter, from -90 to 90.
    phi_deg : array_like
        The azimuth from the horizontal dipole's axis. Only VH uses it.
    exponent : float
        1 as published, or 2 for a short dipole's power pattern. Above 0, and up to 10.

    Returns
    -------
    float or ndarray
        From 0 to 1, not in dB.

    Raises
    ------
    InputError
        If the link is unknown, or an elevation or the exponent is out of range.
    """
    _check(link, elevation_deg, exponent)
    theta = np.radians(elevation_deg)
    receiver = np.sin(theta) * np.sin(np.radians(phi_deg)) if link == "VH" else np.cos(theta)
    return np.abs(np.cos(theta) * receiver) ** exponent


def elevation_loss_db(
    link: str,
    elevation_deg: ArrayLike,
    horizontal_m: ArrayLike,
    frequency_hz: float,
    *,
    relative_heading_deg: ArrayLike = 0.0,
    exponent: float = 1.0,
    rotational: RotationalLoss | None = None,
    pattern: EffectivePattern | None = None,
    pitch_deg: ArrayLike = 0.0,
    roll_deg: ArrayLike = 0.0,
) -> Any:
    """Mean loss in dB: free space over the slant range, less the gain product, plus Gamma.

    With ``F = 20 log10(4 pi horizontal_m / wavelength)``, facing, and the default exponent::

        L_VV = F - 40 log10 cos theta          L_VH = F - 10 log10(cos^3 theta sin theta)

    ``rotational`` and ``pattern`` both describe the body, so giving both counts it twice.

    Parameters
    ----------
    link : {"VV", "VD", "VH"}
        The receiver's antenna is vertical and up, vertical and down, or horizontal. VD has the gain of VV.
    elevation_deg : array_like
        Theta, of the receiver from the transmitter, from -90 to 90.
    horizontal_m : array_like
        The range over the ground, not the slant range.
    frequency_hz : float
        The carrier.
    relative_heading_deg : array_like
        The receiver's, clockwise: 0 facing the transmitter and 180 facing away. On VH, phi is 90 degrees less
        this.
    exponent : float
        As in `gain_product`.
    rotational : RotationalLoss, optional
        Gamma. It applies in full at a heading of 180, and by ``(1 - cos)/2`` in between.
    pattern : EffectivePattern, optional
        From the chamber. It adds the body's gain in that direction and, on VH, the co-polar power that leaks
        in at its XPD.
    pitch_deg, roll_deg : array_like
        The receiving drone's lean, positive nose up and right side down. It turns the antennas: a vertical
        one stands along the drone's own up, and a horizontal one lies along its nose.

    Returns
    -------
    float or ndarray
        In dB; the arrays broadcast. NaN in the model's nulls: overhead, and on VH within 1 degree of the null
        unless a pattern has an XPD. Also NaN where the pattern was not measured.

    Raises
    ------
    InputError
        If a range is negative, the carrier is not positive, or `gain_product` refuses.
    """
    if np.any(np.less(horizontal_m, 0)) or not 0 < frequency_hz < np.inf:
        raise InputError("a range is negative or the frequency is not positive; give metres and hertz")
    heading = np.asarray(relative_heading_deg, dtype=np.float64)
    _check(link, elevation_deg, exponent)
    theta = np.radians(elevation_deg)
    cosine, sine = np.cos(theta), np.sin(theta)
    # The transmitter's field at the drone, and the way to the transmitter, along the drone's own axes.
    field_nose, _, field_up = _on_airframe(sine, cosine, heading, pitch_deg, roll_deg)
    ahead, right, up = _on_airframe(cosine, -sine, heading, pitch_deg, roll_deg)
    gain = copolar = np.abs(cosine * field_up) ** exponent
    if link == "VH":
        is_level = np.equal(pitch_deg, 0)
        off_null = np.abs(np.where(is_level, sine, field_nose)) >= np.sin(np.radians(MIN_VH_ELEVATION_DEG))
        gain = np.abs(cosine * field_nose) ** exponent * off_null
    if pattern is not None:
        across = np.hypot(ahead, right)
        # Rounded, so that a level drone lands exactly on the edges of a pattern.
        direction = np.round(np.degrees([np.arctan2(right, ahead), np.arctan2(up, across)]), 9)
        if link == "VH" and pattern.xpd_db is not None:
            gain = gain + copolar / from_db(pattern.xpd_at(*direction))
        gain = gain * from_db(pattern.gain_at(*direction))
        if pattern.elevation_deg is not None:
            gain = gain / across**exponent  # such a pattern already holds the receiving dipole's own
    valid = (gain > _NULL) & (cosine > _NULL) & np.greater(horizontal_m, 0)
    slant_m = np.where(valid, horizontal_m / cosine, np.nan)
    loss_db = free_space_loss_db(slant_m, frequency_hz) - to_db(gain)
    if rotational is not None:
        loss_db = loss_db + rotational.loss_db(elevation_deg) * (1 - np.cos(np.radians(heading))) / 2
    return loss_db
