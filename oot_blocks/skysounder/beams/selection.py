"""Choose a beam pair from a real sweep, with its predicted loss and what the user should know."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from skysounder.beams.fit import BeamFit, Motion, fit_beams
from skysounder.beams.selectors import SELECTORS
from skysounder.beams.sweep import Sweep
from skysounder.cautions import Caution, lines
from skysounder.checks import one_of
from skysounder.errors import InputError
from skysounder.models.hover_loss import BeamPair, HoverLink, LossSplit, mean_loss
from skysounder.units import wrap_deg

METHODS = tuple(SELECTORS)
MAX_READINGS = 100_000
MIN_FIT_PAIRS = 9
POOR_FIT = 0.5
FAR_SIGMAS = 8.0
SIGN_MATTERS_DEG = 0.7
_UNHEARD = Caution(
    "pair_not_decoded",
    "the chosen pair was not decoded while the drone was off centre",
    "check it before you rely on it",
)


@dataclass(frozen=True)
class Selection:
    """One method's choice of a beam pair.

    Attributes
    ----------
    method : str
        One of ``METHODS``.
    tx_beam, rx_beam : int
        The pair's indices in the sweep's codebooks.
    tx_deg, rx_deg : float
        Its steering angles in azimuth.
    measured_db : float or None
        Its strongest ``level_db`` in the sweep, or ``None`` if it was not decoded.
    fit : BeamFit
        Where the sweep shows each end to be aligned.
    warnings : tuple of str
        The cautions, as lines.
    link : HoverLink
        The link that was given, with the fitted offsets as its mounting angles.
    cautions : tuple of Caution
        The reasons to doubt the choice.
    """

    method: str
    tx_beam: int
    rx_beam: int
    tx_deg: float
    rx_deg: float
    measured_db: float | None
    fit: BeamFit
    warnings: tuple[str, ...]
    link: HoverLink = field(repr=False)
    cautions: tuple[Caution, ...] = field(default=(), repr=False)

    @property
    def pair(self) -> BeamPair:
        """The steering angles, for the loss models."""
        return BeamPair(self.tx_deg, self.rx_deg)

    @cached_property
    def predicted(self) -> LossSplit:
        """The long-run mean loss of this pair, if the fit is right."""
        return mean_loss(self.link, self.pair)

    def document(self) -> dict[str, Any]:
        """The choice and its prediction as plain values."""
        names = ("method", "tx_beam", "rx_beam", "tx_deg", "rx_deg", "measured_db")
        return {
            **{name: getattr(self, name) for name in names},
            "predicted_hover_loss_db": self.predicted.hover_db,
            "predicted_total_loss_db": self.predicted.total_db,
            "predicted_level_db": self.fit.peak_db - self.predicted.hover_db,
            "fit": asdict(self.fit),
            "warnings": list(self.warnings),
            "cautions": [caution.document() for caution in self.cautions],
        }


def usable(sweep: Sweep, cautions: list[Caution]) -> Sweep:
    """The decoded readings with a position, in one layer of elevation."""
    if len(sweep) > MAX_READINGS:
        raise InputError(f"the sweep has more than the limit of {MAX_READINGS} readings; use fewer repeats")
    sweep = sweep.decoded()
    if not len(sweep):
        raise InputError("no pair of the sweep was decoded; check the link and sweep again")
    if sweep.displacement_m is not None:
        placed = ~np.isnan(sweep.displacement_m).any(axis=1)
        if 2 * placed.sum() < placed.size:
            sweep = replace(sweep, displacement_m=None)
        elif not placed.all():
            cautions.append(
                Caution(
                    "rows_left_out",
                    f"{np.count_nonzero(~placed)} readings have no position and are left out",
                    "give positions that cover the sweep",
                )
            )
            sweep = sweep.take(placed)
    if sweep.displacement_m is None:
        cautions.append(
            Caution(
                "no_positions",
                "no positions: the beam centre is fitted from the sweep alone, as if the drone had "
                "been at the "
                "centre of its hover",
                "give the drone's log, or x_m, y_m and z_m",
            )
        )
    layers = np.array(
        [sweep.tx_codebook.elevation(sweep.tx_beam), sweep.rx_codebook.elevation(sweep.rx_beam)]
    )
    best = layers[:, [sweep.level_db.argmax()]]
    if (layers != best).any():
        cautions.append(
            Caution(
                "one_elevation",
                f"only beams at the elevations of the strongest pair are used ({best[0, 0]:g} and "
                f"{best[1, 0]:g} degrees)",
                "sweep one elevation at a time to compare them",
            )
        )
        sweep = sweep.take((layers == best).all(axis=0))
    return sweep


def _doubts(whole: Sweep, sweep: Sweep, link: HoverLink, fit: BeamFit, sign_given: bool) -> Iterator[Caution]:
    best = sweep.level_db.argmax()
    for end, swept_deg, angles_deg in (
        ("transmitter", whole.tx_deg, (sweep.tx_deg[best], fit.tx_offset_deg)),
        ("receiver", whole.rx_deg, (sweep.rx_deg[best], fit.rx_offset_deg)),
    ):
        low, high = swept_deg.min(), swept_deg.max()
        if low == high and len(sweep) >= MIN_FIT_PAIRS:
            yield Caution(
                "one_beam",
                f"the {end} held one beam, so the sweep says little of its alignment and its loss",
                f"sweep the {end} too",
            )
        elif low < high and not all(low < angle < high for angle in angles_deg):
            yield Caution(
                "sweep_edge",
                f"the {end}'s strongest beam or fitted centre is at the edge of the sweep ({low:g} to "
                f"{high:g} degrees), so a better beam may lie beyond",
                f"sweep wider, or turn the {end}",
            )
    if len(sweep) < MIN_FIT_PAIRS:
        yield Caution(
            "few_readings",
            f"{len(sweep)} decoded readings are too few to fit the beam centre, so the strongest stands in",
            "sweep more pairs, or raise the power",
        )
    elif fit.explained < POOR_FIT:
        yield Caution(
            "poor_fit",
            f"the patterns explain only {fit.explained:.0%} of the sweep, so the predicted losses are rough",
            "check the codebook, the beamwidth and the positions",
        )
    if fit.sign_check == "contradicted":
        yield Caution(
            "angle_sign_wrong",
            f"the sweep contradicts angle sign {fit.angle_sign:+d}, and re-centring with the wrong sign does "
            "harm",
            f"use --angle-sign {-fit.angle_sign:+d}",
        )
    elif not sign_given and fit.angle_sign == -1:
        yield Caution(
            "angle_sign_reversed",
            "the sweep shows angle sign -1, which is used",
            "keep --angle-sign -1 for this rig",
        )
    elif not sign_given and fit.sign_check == "undetermined":
        a_deg = abs(Motion.of(sweep, link.distance_m).a_deg[best])
        if a_deg > SIGN_MATTERS_DEG:
            yield Caution(
                "angle_sign_unknown",
                "the drone was off centre, and allowing for that rests on angle sign +1, which this "
                "sweep cannot confirm",
                "check the sign once on a slow sweep, and then set --angle-sign",
            )
    if sweep.displacement_m is not None:
        far_m = np.abs(sweep.displacement_m).mean(axis=0)
        if (far_m > far_limits_m(link)).any():
            yield Caution(
                "far_from_centre",
                f"the drone was {far_m.max():.3g} m from the centre of its hover, far more than it wanders",
                "check that the positions are relative to that centre",
            )


def far_limits_m(link: HoverLink) -> np.ndarray:
    """How far along x, y and z a position may be from the centre before it is doubted."""
    return np.asarray(FAR_SIGMAS * np.maximum(link.sigma_m, 0.05))


def fit_centre(sweep: Sweep, link: HoverLink, angle_sign: int | None) -> BeamFit:
    """`fit_beams` of a usable sweep, however few its readings."""
    fit = fit_beams(sweep, link, angle_sign)
    if len(sweep) >= MIN_FIT_PAIRS:
        return fit
    # A few readings match side lobes as well as the main lobe, so the strongest one is taken as aligned.
    best = sweep.level_db.argmax()
    a_deg = fit.angle_sign * Motion.of(sweep, link.distance_m).a_deg[best]
    offsets_deg = float(sweep.tx_deg[best] - a_deg), float(sweep.rx_deg[best] - a_deg)
    return BeamFit(*offsets_deg, float(sweep.level_db[best]), math.nan, fit.angle_sign, fit.sign_check)


def _choose(
    whole: Sweep, link: HoverLink, methods: Iterable[str], angle_sign: int | None
) -> Iterator[Selection]:
    cautions: list[Caution] = []
    sweep = usable(whole, cautions)
    fit = fit_centre(sweep, link, angle_sign)
    cautions += _doubts(whole, sweep, link, fit, angle_sign is not None)
    fitted = replace(
        link,
        tx=replace(link.tx, mounting_deg=float(wrap_deg(fit.tx_offset_deg))),
        rx=replace(link.rx, mounting_deg=float(wrap_deg(fit.rx_offset_deg))),
    )
    for method in methods:
        tx_beam, rx_beam = SELECTORS[method](sweep, link, fit)
        level_db = whole.best_db(tx_beam, rx_beam)
        own = (*cautions, _UNHEARD) if math.isnan(level_db) else tuple(cautions)
        yield Selection(
            method,
            tx_beam,
            rx_beam,
            float(sweep.tx_codebook.azimuth(tx_beam)),
            float(sweep.rx_codebook.azimuth(rx_beam)),
            None if math.isnan(level_db) else level_db,
            fit,
            tuple(lines(own)),
            fitted,
            own,
        )


def select(
    sweep: Sweep, link: HoverLink, *, method: str = "model", angle_sign: int | None = None
) -> Selection:
    """Choose the pair to fix while the drone goes on hovering.

    Parameters
    ----------
    sweep : Sweep
        Up to 100,000 readings. Without displacements the drone is taken to be at the centre of its hover.
        Only beams at the elevations of the strongest pair are used.
    link : HoverLink
        It gives the distance, and each end's motion and pattern. Its mounting angles are not used.
    method : {"model", "recentred", "weighted", "argmax"}
        ``"model"`` takes the beams with the least mean loss about the fitted centre. ``"recentred"`` moves
        the strongest pair back by the drone's displacement at that moment. ``"weighted"`` favours a strong
        pair that was measured near the hover's centre. ``"argmax"`` is the strongest pair, as in IEEE
        802.11ad.
    angle_sign : {1, -1}, optional
        +1 if a positive beam angle steers to the radio's left and -1 if to its right. ``None`` takes +1
        unless the sweep clearly shows otherwise.

    Returns
    -------
    Selection
        The pair, its predicted loss and the reasons to doubt it.

    Raises
    ------
    InputError
        If the method or the sign is unknown, no pair was decoded, or there are too many readings.
    """
    one_of("the method", method, METHODS)
    return next(_choose(sweep, link, [method], angle_sign))


def compare(sweep: Sweep, link: HoverLink, *, angle_sign: int | None = None) -> dict[str, Selection]:
    """`select` by every method, from one fit.

    Parameters
    ----------
    sweep, link, angle_sign
        As for `select`, which also says what is refused.

    Returns
    -------
    dict of str to Selection
        Keyed by method, in the order of ``METHODS``.
    """
    return {choice.method: choice for choice in _choose(sweep, link, METHODS, angle_sign)}
