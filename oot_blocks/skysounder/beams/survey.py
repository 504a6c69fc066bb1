"""Every path-loss fit of one set of points: overall, by altitude, by carrier and by beam rank."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skysounder.beams.loss_points import HoverPoints, LossPoints, RoutePoints, SounderPoints
from skysounder.beams.ranking import best_sweeps, ranked_rows
from skysounder.cautions import Caution, beyond_range, lines
from skysounder.checks import whole, within
from skysounder.errors import InputError
from skysounder.models.censored import beyond_limit
from skysounder.models.pathloss import (
    PathLossFit,
    checked_frequency_hz,
    fit_abg,
    fit_close_in,
    fit_floating_intercept,
)
from skysounder.models.pathloss_published import SOUNDER_FREQUENCY_HZ
from skysounder.models.pathloss_standards import MIN_HEIGHT_M, STANDARDS, oxygen_loss_db

__all__ = ["Comparison", "Fits", "Rank", "Survey", "fit_survey"]

MAX_RANKS = 100
MAX_GROUPS = 50
DEFAULT_HEIGHT_M = 12.0
NARROW_SPAN = 1.5
GROUND_GAIN_DB = 6.0  # the most that one reflection can add to the direct ray
_NO_INTERVALS: dict[str, Any] = dict.fromkeys(
    ("exponent_interval", "intercept_interval_db", "frequency_exponent_interval", "sigma_interval_db")
)


@dataclass(frozen=True)
class Fits:
    """The two path-loss fits of one set of points.

    Attributes
    ----------
    points : LossPoints
        Those that were fitted.
    ci, fi : PathLossFit
        The close-in fit, and the floating-intercept fit. Relative losses have ``None`` for the first.
    """

    points: LossPoints
    ci: PathLossFit | None
    fi: PathLossFit


@dataclass(frozen=True)
class Rank:
    """The path loss of each sweep's ``rank``-th best pair.

    Attributes
    ----------
    rank : int
        1 is the pair with the lowest loss.
    points : LossPoints
        That pair's loss, in each sweep that decoded so many.
    fi : PathLossFit
        Their floating-intercept fit.
    displacement_deg : float
        That pair's mean angle from the best: the azimuth differences of the two ends, added as magnitudes.
    """

    rank: int
    points: LossPoints
    fi: PathLossFit
    displacement_deg: float


@dataclass(frozen=True)
class Comparison:
    """How one of ``STANDARDS`` predicts the points. Oxygen is added to each but free space.

    Attributes
    ----------
    mean_error_db, rms_error_db : float
        The mean and the rms of measured less predicted loss.
    outside : list of str
        The standard's ranges that the points leave, in words.
    """

    mean_error_db: float
    rms_error_db: float
    outside: list[str]


@dataclass(frozen=True)
class Survey:
    """The result of `fit_survey`. All but ``all_sweeps`` use the best sweep at each place.

    Attributes
    ----------
    overall : Fits
        Of all places together, or of every row of a plain table.
    all_sweeps : Fits or None
        Of the best pair of every sweep. ``None`` for a plain table.
    abg : PathLossFit or None
        The ABG fit. ``None`` unless the points can tell distance from carrier.
    by_altitude, by_frequency : dict of float to Fits
        Keyed by altitude in metres, and by carrier in hertz if there are several. A group at one distance is
        left out, and with over 50 groups all are.
    ranks : list of Rank
        From rank 1, for as long as there are points to fit. Empty for a plain table.
    standards : dict of str to Comparison
        Keyed as ``STANDARDS`` is. Empty for relative losses. A flight's own table has only free space, unless
        ``base_height_m`` is given.
    base_height_m : float or None
        The other end's height in those comparisons. ``None`` is each point's own altitude.
    warnings : list of str
        The cautions, as lines.
    cautions : list of Caution
        The reasons to doubt the fits, and the groups that were left out.
    """

    overall: Fits
    all_sweeps: Fits | None
    abg: PathLossFit | None
    by_altitude: dict[float, Fits]
    by_frequency: dict[float, Fits]
    ranks: list[Rank]
    standards: dict[str, Comparison]
    base_height_m: float | None
    warnings: list[str]
    cautions: list[Caution] = field(default_factory=list)


def standard_loss_db(
    name: str, distance_m: Any, frequency_hz: Any, altitude_m: Any, base_height_m: float | None
) -> tuple[Any, list[str]]:
    """A standard's loss, with oxygen unless it is free space, and those of its ranges that are left."""
    height_m = np.maximum(np.nan_to_num(altitude_m, nan=DEFAULT_HEIGHT_M), MIN_HEIGHT_M)
    model, heights_m = STANDARDS[name], {"height_m": height_m, "base_height_m": base_height_m}
    with beyond_range():  # returned instead
        loss_db = model.loss_db(distance_m, frequency_hz, **heights_m)
    if name != "free-space":
        loss_db = loss_db + oxygen_loss_db(distance_m, frequency_hz)
    return loss_db, model.outside(distance_m, frequency_hz, **heights_m)


def _compare(name: str, fits: Fits, base_height_m: float | None) -> Comparison:
    points = fits.points
    place = points.distance_m, points.frequency_hz, points.altitude_m
    loss_db, outside = standard_loss_db(name, *place, base_height_m)
    expected_db, variance = _expected(points, fits.fi)
    error_db = expected_db - loss_db
    return Comparison(float(error_db.mean()), float(np.sqrt(np.mean(error_db**2 + variance))), outside)


def _expected(points: LossPoints, line: PathLossFit) -> tuple[np.ndarray, np.ndarray | float]:
    """Each loss and its variance. A limit gives way to what the line leads one to expect beyond it."""
    if points.censored is None or not points.censored.any():
        return points.loss_db, 0.0
    line_db = line.loss_db(points.distance_m, frequency_hz=points.frequency_hz)
    beyond_db, variance = beyond_limit(points.loss_db - line_db, line.sigma_db)
    return np.where(points.censored, line_db + beyond_db, points.loss_db), variance * points.censored


def _fit(fit: Callable[..., PathLossFit], points: LossPoints, confidence: float) -> PathLossFit:
    found = fit(
        points.distance_m,
        points.loss_db,
        frequency_hz=points.frequency_hz,
        confidence=confidence,
        censored=points.censored,
    )
    return replace(found, **_NO_INTERVALS) if isinstance(points, RoutePoints) else found


def _fits(points: LossPoints, confidence: float) -> Fits:
    close_in = None if points.relative else _fit(fit_close_in, points, confidence)
    return Fits(points, close_in, _fit(fit_floating_intercept, points, confidence))


def _standards(fits: Fits, base_height_m: float | None, cautions: list[Caution]) -> dict[str, Comparison]:
    if fits.points.relative:
        text = "the losses and the intercept are relative, so there is no CI fit and no standard to compare"
        cautions.append(Caution("relative_loss", text, "for those, measure with a calibration and power_dbm"))
        return {}
    names = list(STANDARDS)
    # Elsewhere both ends are taken to be as high, but a drone is known to be above its transmitter.
    if base_height_m is None and isinstance(fits.points, HoverPoints | RoutePoints):
        text = "the standards need the transmitter's height above the ground, so only free space is compared"
        cautions.append(Caution("fit_left_out", text, "give --base-height-m"))
        names = ["free-space"]
    return {name: _compare(name, fits, base_height_m) for name in names}


def _grouped(
    points: LossPoints, values: np.ndarray, what: str, remedy: str, confidence: float, cautions: list[Caution]
) -> dict[float, Fits]:
    keys = np.unique(values[~np.isnan(values)]).tolist()
    if len(keys) > MAX_GROUPS:
        cautions.append(
            Caution(
                "fit_left_out",
                f"no fits by {what}: there are {len(keys)} values, over the limit of {MAX_GROUPS}",
                remedy,
            )
        )
        return {}
    groups = {}
    for key in keys:
        try:
            groups[key] = _fits(points.take(values == key), confidence)
        except InputError:
            continue
    if len(groups) < len(keys):
        cautions.append(
            Caution(
                "fit_left_out",
                f"no fit for {len(keys) - len(groups)} of {len(keys)} values of {what}: one distance each",
                remedy,
            )
        )
    return groups


def _ranks(points: LossPoints, most: int, confidence: float) -> Iterator[Rank]:
    orders = [ranked_rows(sweep) for sweep in points.sweeps]
    for rank in range(1, most + 1):
        having = np.flatnonzero([order.size >= rank for order in orders])
        losses_db, apart_deg = [], []
        for index in having:
            sweep, (best, row) = points.sweeps[index], orders[index][[0, rank - 1]]
            losses_db.append(sweep.path_loss_db[row])
            apart_deg.append(sum(abs(angle[row] - angle[best]) for angle in (sweep.tx_deg, sweep.rx_deg)))
        ranked = replace(points.take(having), loss_db=np.array(losses_db))
        try:
            yield Rank(rank, ranked, _fits(ranked, confidence).fi, float(np.mean(apart_deg)))
        except InputError:
            return


def _with_carrier(points: LossPoints, frequency_hz: float | None, cautions: list[Caution]) -> LossPoints:
    unknown = np.isnan(points.frequency_hz)
    if frequency_hz is not None:
        checked_frequency_hz(frequency_hz)
        if not unknown.any() and not np.allclose(points.frequency_hz, frequency_hz):
            cautions.append(
                Caution(
                    "option_ignored",
                    "the file names its own carrier, which is used in place of --frequency-hz",
                    "leave the option out",
                )
            )
    elif unknown.any() and not unknown.all():
        raise InputError(f"{points.source}: some rows have no carrier; fill them in, or give --frequency-hz")
    elif unknown.any() and not (points.sweeps and (isinstance(points, SounderPoints) or points.simulated)):
        cautions.append(
            Caution(
                "carrier_assumed",
                "the table names no carrier, so "
                + (
                    "60.48 GHz is noted, which changes no fit"
                    if points.relative
                    else "CI and the standards take 60.48 GHz"
                ),
                "give --frequency-hz, or a column such as frequency_ghz",
            )
        )
    filled_hz = np.where(unknown, frequency_hz or SOUNDER_FREQUENCY_HZ, points.frequency_hz)
    return replace(points, frequency_hz=filled_hz)


def fit_survey(
    points: LossPoints,
    *,
    frequency_hz: float | None = None,
    ranks: int = 9,
    confidence: float = 0.95,
    altitude_step_m: float | None = None,
    base_height_m: float | None = None,
) -> Survey:
    """Make every path-loss fit of the points, and compare them with the standard models.

    Parameters
    ----------
    points : LossPoints
        At two or more distances, as `skysounder.beams.loss_points.read_loss_points` gives them.
    frequency_hz : float, optional
        The carrier of points without one. By default 60.48 GHz, but it is required if only some have one.
    ranks : int
        How many of each sweep's best pairs get a fit, from 1 to 100.
    confidence : float
        The level of the intervals, from 0.01 to 0.999999.
    altitude_step_m : float, optional
        Altitudes are rounded to a multiple of this before they are grouped. By default to the millimetre.
    base_height_m : float, optional
        The other end's height, for the standards. By default both ends are at the point's altitude, which is
        12 m if unknown.

    Returns
    -------
    Survey
        The fits overall, by altitude, by carrier and by rank.

    Raises
    ------
    InputError
        If an argument is out of range, a carrier is missing, all points are at one distance, or a distance is
        less than the heights differ.
    """
    most_ranks = whole("the number of ranks", ranks, 1, MAX_RANKS)
    within("the confidence", confidence, 0.01, 0.999999)
    cautions: list[Caution] = []
    every = best = _with_carrier(points, frequency_hz, cautions)
    if isinstance(every, HoverPoints) and base_height_m is not None:
        every = best = replace(every, altitude_m=every.altitude_m + base_height_m)
    if every.sweeps:
        kept = set(best_sweeps(every.sweeps))
        best = every.take([sweep in kept for sweep in every.sweeps])
    try:
        overall = _fits(best, confidence)
        standards = _standards(overall, base_height_m, cautions)
    except InputError as error:
        raise InputError(f"{points.source}: {error}") from None
    if best.distance_m.max() < NARROW_SPAN * best.distance_m.min():
        cautions.append(
            Caution(
                "narrow_span",
                "the distances span so little that the FI exponent means little",
                "do not quote it" if isinstance(best, RoutePoints) else "see its interval",
            )
        )
    if isinstance(best, RoutePoints):
        text = "a route's points are correlated, so the usual intervals would be too narrow and are not given"
        cautions.append(
            Caution("correlated_points", text, "quote those in the summary of 'skysounder survey'")
        )
    if standards and (below_db := -standards["free-space"].mean_error_db) > GROUND_GAIN_DB:
        cautions.append(
            Caution(
                "below_free_space",
                f"the losses average {below_db:.0f} dB less than free space, which bends the CI fit",
                "check the carrier, and that the antennas' gains are taken out",
            )
        )

    abg, by_frequency = None, {}
    if np.ptp(best.frequency_hz) > 0:
        by_frequency = _grouped(
            best, best.frequency_hz, "carrier", "fit fewer carriers at a time", confidence, cautions
        )
        cautions.append(
            Caution(
                "several_carriers",
                "there are several carriers, so the overall intercepts are referred to 1 GHz",
                "use the fits by carrier",
            )
        )
        try:
            abg = None if best.relative else _fit(fit_abg, best, confidence)
        except InputError as error:
            cautions.append(Caution("fit_left_out", error.cause, error.remedy or "use the fits by carrier"))
    altitude_m = best.altitude_m
    if altitude_step_m is not None:
        within("the altitude step", altitude_step_m, 1e-3, 1e5, "m")
        altitude_m = altitude_step_m * np.round(altitude_m / altitude_step_m)
    by_altitude = _grouped(
        best, altitude_m.round(3) + 0.0, "altitude", "round them with --altitude-step-m", confidence, cautions
    )
    return Survey(
        overall,
        _fits(every, confidence) if every.sweeps else None,
        abg,
        by_altitude,
        by_frequency,
        list(_ranks(best, most_ranks, confidence)) if best.sweeps else [],
        standards,
        base_height_m,
        lines(cautions),
        cautions,
    )
