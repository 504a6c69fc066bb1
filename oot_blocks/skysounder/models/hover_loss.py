"""Mean loss of narrow beams between hovering ends, and its split. Degrees and dB; it needs NumPy alone.

The model of Garcia Sanchez, Mohanti, Jaisinghani and Chowdhury, "Millimeter-Wave Base Stations in the Sky:
An Experimental Study of UAV-to-Ground Communications" (2022). With (x, y, z) the transmitter's displacement
less the receiver's, ``a = atan(y/d)`` and ``e = atan(z/d)``::

    Lhov   = sum over the ends of h(beam - mounting - a - yaw, e + pitch - beam elevation) + 20 log10(1 + x/d)
    Ltotal = 20 log10(4 pi d f / c) + both ends' airframe losses + Lhov

``h`` is that end's pattern. Equal steering angles at the two ends face each other. A mean is of the dB value.
It holds in line of sight, while the motion is small against the distance.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.cautions import Caution, warn_of_range
from skysounder.checks import one_of, within
from skysounder.errors import InputError
from skysounder.models._pointing import Spread, normal_cdf, pointing_spread
from skysounder.models.hover import FIXED, GPS, HoverStatistics
from skysounder.models.patterns import SOUNDER, Pattern
from skysounder.units import free_space_loss_db

__all__ = [
    "M600_AIRFRAME_LOSS_DB",
    "BeamPair",
    "End",
    "HoverLink",
    "LossSplit",
    "SweptPair",
    "mean_loss",
    "selection_probabilities",
]

M600_AIRFRAME_LOSS_DB = 9.5
"""Measured for one mounting on a DJI M600. Other mountings show almost none."""

SWEEP_FORMS = ("fast", "printed")
MAX_BEAMS = 1001
MAX_ELEVATION_BEAMS = 61
MIN_DISTANCE_SIGMAS = 5.0
_NEAREST_FRACTION = 1e-3
_SURFACE_THINNING = 12
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class End:
    """One end of a `HoverLink`.

    Attributes
    ----------
    hover : HoverStatistics
        How it moves. By default it is fixed.
    pattern : Pattern
        Its beam. By default the sounder's, 2.8 by 50 degrees.
    airframe_loss_db : float
        The peak gain that its airframe costs, from -20 to 100.
    mounting_deg : float
        The steering angle at which it is aligned, from -180 to 180.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    hover: HoverStatistics = FIXED
    _: KW_ONLY
    pattern: Pattern = SOUNDER
    airframe_loss_db: float = 0.0
    mounting_deg: float = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.hover, str):
            raise InputError(
                f"the hover is {self.hover!r:.40}; give HoverStatistics, such as models.hover.GPS"
            )
        within("the airframe loss", self.airframe_loss_db, -20, 100, "dB")
        within("the mounting offset", self.mounting_deg, -180, 180, "degrees")


@dataclass(frozen=True)
class BeamPair:
    """Fixed steering angles of the transmitter and the receiver.

    Attributes
    ----------
    tx_deg, rx_deg : float
        In azimuth from boresight, from -180 to 180. An end is aligned at its ``mounting_deg``.
    tx_elevation_deg, rx_elevation_deg : float
        From -90 to 90. An end is aligned at 0.

    Raises
    ------
    InputError
        If an angle is out of range.
    """

    tx_deg: float = 0.0
    rx_deg: float = 0.0
    _: KW_ONLY
    tx_elevation_deg: float = 0.0
    rx_elevation_deg: float = 0.0

    def __post_init__(self) -> None:
        within("a steering angle", (self.tx_deg, self.rx_deg), -180, 180, "degrees")
        within("a steering elevation", (self.tx_elevation_deg, self.rx_elevation_deg), -90, 90, "degrees")


BORESIGHT = BeamPair()


def _beam_grid(range_deg: float, step_deg: float, most: int) -> np.ndarray:
    half = math.floor(range_deg / step_deg + 1e-9)
    if 2 * half + 1 > most:
        raise InputError(f"a sweep of {2 * half + 1} beams is over the limit of {most}; give a larger step")
    return np.arange(-half, half + 1) * step_deg


@dataclass(frozen=True, kw_only=True)
class SweptPair:
    """Whichever pair a sweep picks among multiples of the step within +-range, long after that sweep.

    Attributes
    ----------
    range_deg, step_deg : float
        In azimuth: a range from 0 to 90, and a step from 0.01 to 90. They may give at most 1001 beams.
    elevation_range_deg, elevation_step_deg : float
        The same in elevation, with at most 61 beams. A range of 0 is an array that cannot steer in elevation.
    form : {"fast", "printed"}
        How the sweep picks; see `selection_probabilities`.

    Raises
    ------
    InputError
        If a value is out of range, there are too many beams, or the form is unknown.
    """

    range_deg: float = 14.0
    step_deg: float = 1.4
    elevation_range_deg: float = 0.0
    elevation_step_deg: float = 1.4
    form: str = "fast"

    def __post_init__(self) -> None:
        one_of("the sweep's form", self.form, SWEEP_FORMS)
        within("the sweep's range", (self.range_deg, self.elevation_range_deg), 0, 90, "degrees")
        within("the sweep's step", (self.step_deg, self.elevation_step_deg), 0.01, 90, "degrees")
        _ = self.azimuths_deg, self.elevations_deg

    @property
    def azimuths_deg(self) -> np.ndarray:
        """The steering angles of each end."""
        return _beam_grid(self.range_deg, self.step_deg, MAX_BEAMS)

    @property
    def elevations_deg(self) -> np.ndarray:
        """The steering elevations of each end; only 0 for an array that cannot steer in elevation."""
        return _beam_grid(self.elevation_range_deg, self.elevation_step_deg, MAX_ELEVATION_BEAMS)


@dataclass(frozen=True)
class HoverLink:
    """A link, by default the paper's: a GPS drone 6 m from a receiver on the ground, at 60.48 GHz.

    Attributes
    ----------
    distance_m : float
        Between the centres of the two hovers, from 0.01 to 1e6.
    tx, rx : End
        The transmitter and the receiver. The default transmitter has 9.5 dB of airframe loss, but an `End` of
        your own has none unless you give it.
    frequency_hz : float
        The carrier, from 10 MHz to 1000 GHz.

    Raises
    ------
    InputError
        If the distance or the carrier is out of range.

    Warns
    -----
    RangeWarning
        If the distance is under five times the largest of ``sigma_m``.
    """

    distance_m: float = 6.0
    tx: End = End(GPS, airframe_loss_db=M600_AIRFRAME_LOSS_DB)
    rx: End = End()
    _: KW_ONLY
    frequency_hz: float = 60.48e9

    def __post_init__(self) -> None:
        within("the distance", self.distance_m, 0.01, 1e6, "m")
        within("the frequency", self.frequency_hz, 1e7, 1e12, "Hz")
        if self.distance_m < MIN_DISTANCE_SIGMAS * max(self.sigma_m):
            warn_of_range(
                Caution(
                    "hover_too_wide",
                    f"a deviation of {max(self.sigma_m):.3g} m is not small against {self.distance_m:g} m",
                    "take the hover model only as a rough guide here",
                )
            )

    @property
    def sigma_m(self) -> tuple[float, float, float]:
        """Standard deviations of the relative displacement in x, y and z. The ends move independently."""
        tx, rx = self.tx.hover, self.rx.hover
        return (
            math.hypot(tx.sigma_x_m, rx.sigma_x_m),
            math.hypot(tx.sigma_y_m, rx.sigma_y_m),
            math.hypot(tx.sigma_z_m, rx.sigma_z_m),
        )

    @property
    def free_space_db(self) -> float:
        """Friis loss at the mean distance."""
        return float(free_space_loss_db(self.distance_m, self.frequency_hz))

    @property
    def airframe_db(self) -> float:
        """The airframe losses of both ends."""
        return self.tx.airframe_loss_db + self.rx.airframe_loss_db

    def pointing_sigma_deg(self, end: End) -> tuple[float, float]:
        """How far one end's pointing wanders, through both ends' displacement and its own attitude.

        Parameters
        ----------
        end : End
            This link's ``tx`` or ``rx``.

        Returns
        -------
        (float, float)
            Standard deviations in degrees: of ``a + yaw`` in azimuth, and of ``e + pitch`` in elevation.
        """
        across, upward = self._spreads(end)
        return across.sigma_deg, upward.sigma_deg

    def range_loss_db(self, x_m: ArrayLike) -> Any:
        """``20 log10(1 + x/d)``. The ends never come closer than a thousandth of the distance.

        Parameters
        ----------
        x_m : array_like
            The relative displacement along the link; positive is further apart.

        Returns
        -------
        float or ndarray
            In dB, and negative when the ends are closer.
        """
        return 20 * np.log10(np.maximum(1 + np.divide(x_m, self.distance_m), _NEAREST_FRACTION))

    def hover_loss_db(
        self,
        tx_deg: ArrayLike,
        rx_deg: ArrayLike,
        *,
        x_m: ArrayLike = 0.0,
        y_m: ArrayLike = 0.0,
        z_m: ArrayLike = 0.0,
        yaw_deg: tuple[Any, Any] = (0.0, 0.0),
        pitch_deg: tuple[Any, Any] = (0.0, 0.0),
        elevation_deg: tuple[Any, Any] = (0.0, 0.0),
    ) -> Any:
        """Lhov at one moment. Pairs hold (transmitter, receiver), and everything broadcasts.

        Parameters
        ----------
        tx_deg, rx_deg : array_like
            The steering angles in azimuth.
        x_m, y_m, z_m : array_like
            The transmitter's displacement less the receiver's: along the link, sideways and up.
        yaw_deg, pitch_deg : pair of array_like
            Each end's departure from its mean attitude. Yaw adds to ``a``, and pitch to ``e``.
        elevation_deg : pair of array_like
            The steering elevations.

        Returns
        -------
        float or ndarray
            Both patterns' loss plus the range loss, in dB.
        """
        a, e = (np.degrees(np.arctan2(offset_m, self.distance_m)) for offset_m in (y_m, z_m))
        loss = self.range_loss_db(x_m)
        for i, (end, beam_deg) in enumerate(((self.tx, tx_deg), (self.rx, rx_deg))):
            off_deg = np.subtract(beam_deg, end.mounting_deg) - a - yaw_deg[i]
            loss = loss + end.pattern.loss_db(off_deg, e + pitch_deg[i] - elevation_deg[i])
        return loss

    def mean_pattern_loss_db(self, end: End, beam_deg: ArrayLike, *, elevation_deg: float = 0.0) -> Any:
        """One end's pattern loss, averaged over the motion by quadrature.

        Parameters
        ----------
        end : End
            This link's ``tx`` or ``rx``.
        beam_deg : array_like
            Its steering angles in azimuth.
        elevation_deg : float
            Its steering elevation.

        Returns
        -------
        float or ndarray
            The mean of the loss in dB, for each steering angle.
        """
        across, upward = self._spreads(end)
        pattern, off_deg = end.pattern, np.subtract(beam_deg, end.mounting_deg)[..., None]
        if pattern.surface is None:
            in_elevation = pattern.elevation(upward.angle_deg - elevation_deg) @ upward.weight
            return pattern.azimuth(off_deg - across.angle_deg) @ across.weight + in_elevation
        across, upward = across.thinned(_SURFACE_THINNING // 4), upward.thinned(_SURFACE_THINNING)
        return sum(
            weight * (pattern.surface(off_deg - across.angle_deg, angle - elevation_deg) @ across.weight)
            for angle, weight in zip(*upward, strict=True)
        )

    def _spreads(self, end: End) -> tuple[Spread, Spread]:
        _, y_m, z_m = self.sigma_m
        return (
            pointing_spread(y_m / self.distance_m, end.hover.sigma_yaw_deg),
            pointing_spread(z_m / self.distance_m, end.hover.sigma_pitch_deg),
        )


@dataclass(frozen=True)
class LossSplit:
    """The mean loss of a link, in parts that add up to ``total_db``.

    Attributes
    ----------
    free_space_db : float
        Friis loss at the mean distance.
    airframe_db : float
        Of both ends together.
    selection_db : float
        The patterns' loss at rest, because the beams do not point at each other.
    misalignment_db : float
        What motion adds to the patterns' loss or, if negative, takes from it.
    range_db : float
        The mean of ``20 log10(1 + x/d)``.
    """

    free_space_db: float
    airframe_db: float
    selection_db: float
    misalignment_db: float
    range_db: float

    @property
    def hover_db(self) -> float:
        """Mean Lhov: selection, misalignment and range."""
        return self.selection_db + self.misalignment_db + self.range_db

    @property
    def total_db(self) -> float:
        """Mean Ltotal: the antennas' peak gains are not in it."""
        return self.free_space_db + self.airframe_db + self.hover_db


def selection_probabilities(
    beams_deg: ArrayLike, sigma_deg: float, *, form: str = "fast", centre_deg: float = 0.0
) -> np.ndarray:
    """The chance that a sweep picks each beam, for a direction Normal(centre, sigma^2).

    ``fast``: the drone stands still during the sweep, which picks the nearest beam; the end beams take the
    tails. ``printed``: the paper's equations 15 to 18, proportional to ``sum_p exp(-(t_u - t_p)^2/(2 s^2))``.
    That is nearly uniform even for a motionless drone, so use it only to compare with the paper.

    Parameters
    ----------
    beams_deg : array_like
        The steering angles, ascending, from -180 to 180.
    sigma_deg : float
        The direction's standard deviation, from 0 to 360.
    form : {"fast", "printed"}
        As above.
    centre_deg : float
        The direction's mean. The printed form ignores it.

    Returns
    -------
    ndarray
        One probability for each beam. They sum to 1.

    Raises
    ------
    InputError
        If the form is unknown, or a beam or the deviation is out of range.
    """
    one_of("the sweep's form", form, SWEEP_FORMS)
    beams = within("a steering angle", beams_deg, -180, 180, "degrees")
    sigma = max(float(within("the pointing deviation", sigma_deg, 0, 360, "degrees")), 1e-12)
    if form == "printed":
        weight = np.exp(-0.5 * ((beams[:, None] - beams) / sigma) ** 2).sum(axis=1)
        return weight / weight.sum()
    between = (beams[1:] + beams[:-1]) / 2
    return np.diff(normal_cdf((between - centre_deg) / sigma), prepend=0.0, append=1.0)


def beam_choices(link: HoverLink, beams: BeamPair | SweptPair) -> list[tuple[Spread, Spread]]:
    """For the transmitter and the receiver: its azimuths and its elevations, each with their chances."""
    if isinstance(beams, BeamPair):
        angles = ((beams.tx_deg, beams.tx_elevation_deg), (beams.rx_deg, beams.rx_elevation_deg))
        return [(Spread(np.array([a]), np.ones(1)), Spread(np.array([e]), np.ones(1))) for a, e in angles]
    choices = []
    for end in (link.tx, link.rx):
        across_deg, upward_deg = link.pointing_sigma_deg(end)
        azimuths, elevations = beams.azimuths_deg, beams.elevations_deg
        across = selection_probabilities(azimuths, across_deg, form=beams.form, centre_deg=end.mounting_deg)
        upward = selection_probabilities(elevations, upward_deg, form=beams.form)
        choices.append((Spread(azimuths, across), Spread(elevations, upward)))
    return choices


def _warn_if_unmeasured(link: HoverLink, end: End, choice: tuple[Spread, Spread], how: str) -> None:
    axes = zip(choice, link._spreads(end), (end.mounting_deg, 0.0), end.pattern.covered_deg, strict=True)
    for beams, spread, centre_deg, covered_deg in axes:
        if math.isfinite(covered_deg):
            outside = np.abs(beams.angle_deg[:, None] - centre_deg - spread.angle_deg) > covered_deg
            if (share := beams.weight @ outside @ spread.weight) > 0.01:
                warn_of_range(
                    Caution(
                        "pattern_too_narrow",
                        f"{end.pattern.name}: {how} is beyond the measured +-{max(covered_deg, 0):g} degrees "
                        f"{share:.0%} of the time, where the last measured gain is used",
                        "measure a wider span",
                    )
                )


def mean_loss(link: HoverLink, beams: BeamPair | SweptPair = BORESIGHT) -> LossSplit:
    """The mean loss and its parts, by quadrature: for a fixed pair, or over the pair that a sweep picks.

    Parameters
    ----------
    link : HoverLink
        The distance, the carrier and the two ends.
    beams : BeamPair or SweptPair
        By default both ends steer to 0 degrees.

    Returns
    -------
    LossSplit
        Means of dB values, not of powers.

    Warns
    -----
    RangeWarning
        If a beam looks beyond the span of its measured pattern for over 1 % of the time.

    Examples
    --------
    Aligned ends that stand still lose only what free space does.

    >>> split = mean_loss(HoverLink(10.0, End(), End()))
    >>> round(split.free_space_db, 2), round(split.total_db, 2)
    (88.08, 88.08)
    """
    at_rest = moving = 0.0
    how = f"the {beams.form} sweep's beam" if isinstance(beams, SweptPair) else "the fixed beam"
    for end, choice in zip((link.tx, link.rx), beam_choices(link, beams), strict=True):
        _warn_if_unmeasured(link, end, choice, how)
        across, upward = (Spread(*(part[s.weight > _NEGLIGIBLE] for part in s)) for s in choice)
        for elevation, chance in zip(*upward, strict=True):
            weight = chance * across.weight
            at_rest += weight @ end.pattern.loss_db(across.angle_deg - end.mounting_deg, -elevation)
            moving += weight @ link.mean_pattern_loss_db(end, across.angle_deg, elevation_deg=elevation)
    along = pointing_spread(0.0, 1.0)  # a unit Gaussian
    range_db = link.range_loss_db(link.sigma_m[0] * along.angle_deg) @ along.weight
    return LossSplit(
        link.free_space_db, link.airframe_db, float(at_rest), float(moving - at_rest), float(range_db)
    )
