"""From power, distance and a measured K-factor to the outage models' snr0 and m."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike

from skysounder.checks import within
from skysounder.models.pathloss_standards import rural_first_slope_db
from skysounder.units import from_db


def nakagami_m(k_db: ArrayLike) -> Any:
    """``m = (K + 1)^2 / (2K + 1)``: Nakagami fading with the power variance of a Rician K.

    The tails differ. Deep Rician fades are more common, so for a small outage this m is optimistic.

    Parameters
    ----------
    k_db : array_like
        From ``-inf``, which is Rayleigh fading, to 100.

    Returns
    -------
    float or ndarray
        1 or more. The links take an m of up to 1000, which is a K of about 33 dB.

    Raises
    ------
    InputError
        If K is over 100 dB or NaN.
    """
    k = from_db(within("the K-factor", k_db, -math.inf, 100, "dB"))
    return (k + 1) ** 2 / (2 * k + 1)


@dataclass(frozen=True)
class LinkBudget:
    """One hop under the paper's path loss: the first slope of TR 38.901's rural line-of-sight model.

    With Z in m, f in GHz and the building height h in m::

        PL = 20 log10(40 pi Z f/3) + min(0.03 h^1.72, 10) log10 Z - min(0.044 h^1.72, 14.77) + 0.002 Z log10 h

    It is a ground model, made for 10 m to 10 km and up to 30 GHz. At h = 30 m its distance exponent is 3,
    far above what a link in the air shows, and it holds no oxygen absorption. Where you know the loss, give
    the link its SNR directly.

    Attributes
    ----------
    distance_m : float
        Z, from 1 to 1e5.
    power_dbm, noise_dbm : float
        The transmitted power and the receiver's noise power, each within +-300.
    frequency_hz : float
        The carrier, from 0.1 to 1000 GHz.
    building_height_m : float
        h, from 1 to 150.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    distance_m: float
    _: KW_ONLY
    power_dbm: float = 20.0
    noise_dbm: float = -110.0
    frequency_hz: float = 50e9
    building_height_m: float = 30.0

    def __post_init__(self) -> None:
        within("the distance", self.distance_m, 1, 1e5, "m")
        within("the power", self.power_dbm, -300, 300, "dBm")
        within("the noise", self.noise_dbm, -300, 300, "dBm")
        within("the frequency", self.frequency_hz, 1e8, 1e12, "Hz")
        within("the building height", self.building_height_m, 1, 150, "m")

    @property
    def path_loss_db(self) -> float:
        """PL, the loss between 0 dBi antennas."""
        return float(rural_first_slope_db(self.distance_m, self.frequency_hz / 1e9, self.building_height_m))

    @property
    def snr_db(self) -> float:
        """snr0: the mean SNR with 0 dBi antennas."""
        return self.power_dbm - self.noise_dbm - self.path_loss_db
