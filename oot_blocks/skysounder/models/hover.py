"""How much a hovering drone moves, in the axes of its link. This module needs NumPy alone."""

import math
from dataclasses import KW_ONLY, dataclass

from skysounder.checks import within

__all__ = ["FIXED", "GPS", "PRESETS", "RTK", "HoverStatistics"]

MAX_SIGMA_M = 100.0
MAX_SIGMA_DEG = 60.0


@dataclass(frozen=True)
class HoverStatistics:
    """Standard deviations of independent zero-mean Gaussian motions about the hover's centre.

    x runs along the link, y sideways and z at right angles to both (up, on a level link). Roll is about the
    link and costs nothing, so it is not held.

    Attributes
    ----------
    sigma_x_m, sigma_y_m, sigma_z_m : float
        Of the position, from 0 to 100.
    sigma_pitch_deg, sigma_yaw_deg : float
        Of the attitude, from 0 to 60.
    correlation_time_s : float, optional
        The time constant of the motion, from 0 to 1e6. ``None`` is unknown.
    lower_bound : bool
        Marks figures from a log without RTK: an autopilot cannot see its own drift.
    simulated : bool
        Marks figures from a simulated log.
    name : str
        What reports call this motion.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    sigma_x_m: float = 0.0
    sigma_y_m: float = 0.0
    sigma_z_m: float = 0.0
    sigma_pitch_deg: float = 0.0
    sigma_yaw_deg: float = 0.0
    _: KW_ONLY
    correlation_time_s: float | None = None
    lower_bound: bool = False
    simulated: bool = False
    name: str = "custom"

    def __post_init__(self) -> None:
        metres = (self.sigma_x_m, self.sigma_y_m, self.sigma_z_m)
        within("a position's standard deviation", metres, 0, MAX_SIGMA_M, "m")
        degrees = (self.sigma_pitch_deg, self.sigma_yaw_deg)
        within("an attitude's standard deviation", degrees, 0, MAX_SIGMA_DEG, "degrees")
        if self.correlation_time_s is not None:
            within("the correlation time", self.correlation_time_s, 0, 1e6, "s")

    @classmethod
    def from_variances(
        cls,
        x_m2: float,
        y_m2: float,
        z_m2: float,
        pitch_deg2: float,
        yaw_deg2: float,
        *,
        name: str = "variances",
    ) -> "HoverStatistics":
        """From variances, as papers often print them.

        Parameters
        ----------
        x_m2, y_m2, z_m2 : float
            Of the position in m^2, from 0 to 100^2.
        pitch_deg2, yaw_deg2 : float
            Of the attitude in deg^2, from 0 to 60^2.
        name : str
            What reports call this motion.

        Returns
        -------
        HoverStatistics
            With their square roots.
        """
        within("a position's variance", (x_m2, y_m2, z_m2), 0, MAX_SIGMA_M**2, "m^2")
        within("an attitude's variance", (pitch_deg2, yaw_deg2), 0, MAX_SIGMA_DEG**2, "deg^2")
        return cls(*map(math.sqrt, (x_m2, y_m2, z_m2, pitch_deg2, yaw_deg2)), name=name)

    @classmethod
    def from_max_displacement(cls, displacement_m: float) -> "HoverStatistics":
        """From a data sheet's hover accuracy.

        Parameters
        ----------
        displacement_m : float
            From 0 to 300. It is taken as three standard deviations on each axis.

        Returns
        -------
        HoverStatistics
            With a steady attitude.
        """
        within("the maximum displacement", displacement_m, 0, 3 * MAX_SIGMA_M, "m")
        sigma_m = displacement_m / 3
        return cls(sigma_m, sigma_m, sigma_m, name=f"within {displacement_m:g} m")

    @property
    def moves(self) -> bool:
        """False for a fixed end."""
        return any((self.sigma_x_m, self.sigma_y_m, self.sigma_z_m, self.sigma_pitch_deg, self.sigma_yaw_deg))


# A DJI M600, from table 3 of Garcia Sanchez, Mohanti, Jaisinghani and Chowdhury (2022).
GPS = HoverStatistics.from_variances(0.0586, 0.035, 0.0582, 0.1876, 0.0027, name="gps")
RTK = HoverStatistics.from_variances(0.0032, 0.0021, 0.0033, 0.1139, 0.0028, name="rtk")
FIXED = HoverStatistics(name="fixed")
PRESETS = {preset.name: preset for preset in (GPS, RTK, FIXED)}


def apparent_sigma_deg(sigma_m: float, distance_m: float) -> float:
    """``atan(sigma/d)``: the angle that a deviation across the link takes up, seen from the other end."""
    return math.degrees(math.atan2(sigma_m, distance_m))
