"""The distribution of the hover loss, and the four models that a measured distribution is compared with.

The loss of `skysounder.models.hover_loss` is evaluated on a fixed Sobol' point set that spans every motion
and the sweep's choice. So any pattern will do, and a result repeats exactly. With the default number of
points a probability is good to about 0.001.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from scipy.stats import qmc, wasserstein_distance

from skysounder.checks import whole, within
from skysounder.errors import InputError
from skysounder.models._pointing import Spread
from skysounder.models.hover_loss import BORESIGHT, BeamPair, End, HoverLink, SweptPair, beam_choices
from skysounder.models.patterns import Pattern
from skysounder.models.rates import NO_LINK, PHY_RATE_MBPS, mcs_for_snr

__all__ = [
    "LossDistribution",
    "ModelError",
    "four_models",
    "loss_after_sweep_db",
    "loss_distribution",
    "model_error",
]

POINTS = 2**17
MIN_MEASUREMENTS = 2
_AGEING_POINTS = 2**14
# The earliest Sobol' dimensions are the most even, so the motions that cost most come first.
_AXES = (
    *("y", "sweep_y", "z", "x", "sweep_z", "tx_pitch", "tx_yaw", "rx_pitch", "rx_yaw"),
    *("sweep_tx_yaw", "sweep_rx_yaw", "sweep_tx_pitch", "sweep_rx_pitch"),
)


@dataclass(frozen=True, eq=False)
class LossDistribution:
    """The hover loss Lhov as a set of equally likely values. Ltotal is Lhov plus ``fixed_db``.

    Attributes
    ----------
    hover_loss_db : ndarray
        The values, in ascending order.
    fixed_db : float
        Free space at the mean distance, plus both airframe losses.
    """

    hover_loss_db: np.ndarray
    fixed_db: float

    def quantile_db(self, probability: ArrayLike) -> Any:
        """The hover loss that is not exceeded with this probability.

        Parameters
        ----------
        probability : array_like
            From 0 to 1.

        Returns
        -------
        float or ndarray
            Lhov in dB, without ``fixed_db``.
        """
        position = within("the probability", probability, 0, 1) * self.hover_loss_db.size - 0.5
        return np.interp(position, np.arange(self.hover_loss_db.size), self.hover_loss_db)

    def cdf(self, hover_loss_db: ArrayLike) -> Any:
        """``Pr(Lhov <= hover_loss_db)``.

        Parameters
        ----------
        hover_loss_db : array_like
            Limits on Lhov, without ``fixed_db``. NaN is refused.

        Returns
        -------
        float or ndarray
            The probability of each.
        """
        limit_db = within("the loss", hover_loss_db, -np.inf, np.inf)
        return np.searchsorted(self.hover_loss_db, limit_db, side="right") / self.hover_loss_db.size

    def mcs_shares(self, aligned_snr_db: float, *, table: str = "firmware") -> dict[int, float]:
        """The share of time at each 802.11ad MCS.

        Parameters
        ----------
        aligned_snr_db : float
            The SNR of the aligned link at rest, from which Lhov is taken.
        table : {"firmware", "planner"}
            The thresholds; see `skysounder.models.rates.mcs_for_snr`.

        Returns
        -------
        dict of int to float
            Shares that sum to 1, for each MCS that occurs. ``NO_LINK`` (-1) holds the time without a link.
        """
        within("the SNR", aligned_snr_db, -1000, 1000, "dB")
        mcs = mcs_for_snr(aligned_snr_db - self.hover_loss_db, table=table)
        counts = np.bincount(mcs - NO_LINK, minlength=len(PHY_RATE_MBPS) + 1)
        return {index: count / mcs.size for index, count in enumerate(counts.tolist(), NO_LINK) if count}


@lru_cache(maxsize=2)
def _unit_normals(points: int) -> dict[str, np.ndarray]:
    exponent = (points - 1).bit_length()
    uniform = qmc.Sobol(len(_AXES), scramble=False).random_base2(exponent) + 0.5 ** (exponent + 1)
    return dict(zip(_AXES, np.ascontiguousarray(ndtri(uniform).T), strict=True))


def _picked_deg(
    choice: Spread, form: str, centre_deg: float, shared: Any, own_deg: Any, seen_deg: float
) -> Any:
    """The beam that a sweep picks at each point. Both ends see the ``shared`` displacement."""
    if form == "printed":
        return choice.angle_deg[np.searchsorted(ndtri(choice.weight.cumsum()[:-1]), shared)]
    between = (choice.angle_deg[1:] + choice.angle_deg[:-1]) / 2
    return choice.angle_deg[np.searchsorted(between, centre_deg + seen_deg * shared + own_deg)]


def loss_distribution(
    link: HoverLink, beams: BeamPair | SweptPair = BORESIGHT, *, points: int = POINTS
) -> LossDistribution:
    """The hover loss of a fixed pair, or of the pair that a sweep picked.

    Parameters
    ----------
    link : HoverLink
        The distance, the carrier and the two ends.
    beams : BeamPair or SweptPair
        By default both ends steer to 0 degrees.
    points : int
        How many values, from 16 to 2^20. It is rounded up to a power of 2.

    Returns
    -------
    LossDistribution
        The same for the same arguments.

    Raises
    ------
    InputError
        If ``points`` is out of range.
    """
    loss_db = _losses_db(link, beams, _unit_normals(whole("the number of points", points, 16, 2**20)))
    return LossDistribution(np.sort(loss_db), link.free_space_db + link.airframe_db)


def loss_after_sweep_db(
    link: HoverLink, sweep: SweptPair, age_s: ArrayLike, correlation_time_s: float
) -> Any:
    """Mean Lhov at these times after a sweep: how soon its choice goes stale.

    Every motion is an Ornstein-Uhlenbeck process, with autocorrelation ``exp(-age / correlation time)``.
    The loss tends to that of `mean_loss`. This is not in the paper.

    Parameters
    ----------
    link : HoverLink
        The distance, the carrier and the two ends.
    sweep : SweptPair
        The beams that it picks from.
    age_s : array_like
        Times since the sweep, 0 or more.
    correlation_time_s : float
        Of every motion, from 1e-6 to 1e6. That of the link's own statistics is not used.

    Returns
    -------
    float or ndarray
        Mean Lhov in dB at each age.

    Raises
    ------
    InputError
        If an age or the correlation time is out of range.
    """
    within("the correlation time", correlation_time_s, 1e-6, 1e6, "s")
    kept = np.exp(-within("the sweep's age", age_s, 0, np.inf, "s") / correlation_time_s)
    normal, means_db = _unit_normals(_AGEING_POINTS), []
    swept = [axis for axis in _AXES if f"sweep_{axis}" in normal]
    for rho in kept.ravel():
        now = {axis: rho * normal[f"sweep_{axis}"] + np.sqrt(1 - rho**2) * normal[axis] for axis in swept}
        means_db.append(_losses_db(link, sweep, normal | now).mean())
    return np.reshape(means_db, kept.shape)[()]


def _losses_db(link: HoverLink, beams: BeamPair | SweptPair, normal: dict[str, np.ndarray]) -> np.ndarray:
    sigma_x_m, sigma_y_m, sigma_z_m = link.sigma_m
    form = beams.form if isinstance(beams, SweptPair) else "fast"
    seen_deg = link.pointing_sigma_deg(End())  # a steady end sees the displacement alone
    azimuths, elevations, yaws, pitches = [], [], [], []
    for name, end, (across, upward) in zip(
        ("tx", "rx"), (link.tx, link.rx), beam_choices(link, beams), strict=True
    ):
        yaws.append(end.hover.sigma_yaw_deg * normal[f"{name}_yaw"])
        pitches.append(end.hover.sigma_pitch_deg * normal[f"{name}_pitch"])
        yaw_then = end.hover.sigma_yaw_deg * normal[f"sweep_{name}_yaw"]
        pitch_then = end.hover.sigma_pitch_deg * normal[f"sweep_{name}_pitch"]
        azimuths.append(_picked_deg(across, form, end.mounting_deg, normal["sweep_y"], yaw_then, seen_deg[0]))
        elevations.append(_picked_deg(upward, form, 0.0, normal["sweep_z"], pitch_then, seen_deg[1]))
    return link.hover_loss_db(
        azimuths[0],
        azimuths[1],
        x_m=sigma_x_m * normal["x"],
        y_m=sigma_y_m * normal["y"],
        z_m=sigma_z_m * normal["z"],
        yaw_deg=(yaws[0], yaws[1]),
        pitch_deg=(pitches[0], pitches[1]),
        elevation_deg=(elevations[0], elevations[1]),
    )


def four_models(
    link: HoverLink, beams: BeamPair | SweptPair, *, ideal: tuple[Pattern, Pattern] | None = None
) -> dict[str, LossDistribution]:
    """Models of the total loss, each adding one effect to the one before.

    Parameters
    ----------
    link : HoverLink
        The distance, the carrier and the two ends.
    beams : BeamPair or SweptPair
        The choice of beams in the last model.
    ideal : (Pattern, Pattern), optional
        The transmitter's and the receiver's static patterns. By default the link's own.

    Returns
    -------
    dict of str to LossDistribution
        ``free_space`` is Friis alone. ``ideal_pattern`` adds hovering, with aligned beams of the ``ideal``
        patterns and no airframe. ``aerial_pattern`` takes the link's own patterns and airframe losses.
        ``full`` adds the choice of ``beams``.
    """
    tx_pattern, rx_pattern = ideal or (link.tx.pattern, link.rx.pattern)
    bare = replace(
        link,
        tx=replace(link.tx, pattern=tx_pattern, airframe_loss_db=0.0),
        rx=replace(link.rx, pattern=rx_pattern, airframe_loss_db=0.0),
    )
    aligned = BeamPair(link.tx.mounting_deg, link.rx.mounting_deg)
    return {
        "free_space": LossDistribution(np.zeros(1), link.free_space_db),
        "ideal_pattern": loss_distribution(bare, aligned),
        "aerial_pattern": loss_distribution(link, aligned),
        "full": loss_distribution(link, beams),
    }


@dataclass(frozen=True)
class ModelError:
    """How far a model's distribution is from a measured one.

    Attributes
    ----------
    bias_db : float
        The model's mean less the measured mean.
    mean_absolute_db : float
        The mean distance between equal quantiles, which is the area between the two CDFs.
    max_cdf_gap : float
        Their largest vertical gap, from 0 to 1.
    """

    bias_db: float
    mean_absolute_db: float
    max_cdf_gap: float


def model_error(model: LossDistribution, measured_loss_db: ArrayLike) -> ModelError:
    """Compare a model with measured total losses.

    Parameters
    ----------
    model : LossDistribution
        Its ``fixed_db`` is counted in.
    measured_loss_db : array_like
        Two or more, from 0 to 400: path loss without the antennas' peak gains.

    Returns
    -------
    ModelError
        The bias, and two distances between the distributions.

    Raises
    ------
    InputError
        If there are too few losses, or one is out of range or NaN.
    """
    measured = within("a measured loss", measured_loss_db, 0, 400, "dB").ravel()
    if measured.size < MIN_MEASUREMENTS:
        raise InputError(
            f"{measured.size} measured losses make no distribution; give {MIN_MEASUREMENTS} or more"
        )
    total = model.hover_loss_db + model.fixed_db
    steps = np.concatenate([total, measured])
    ours, theirs = (np.searchsorted(v, steps, side="right") / v.size for v in (total, np.sort(measured)))
    gap = np.abs(ours - theirs).max()
    return ModelError(
        float(total.mean() - measured.mean()), float(wasserstein_distance(total, measured)), float(gap)
    )
