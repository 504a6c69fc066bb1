"""Log-distance path loss with log-normal shadowing, and its least-squares fits. Metres, hertz and dB.

Three forms, all fitted in dB::

    close-in (CI)            PL = 20 log10(4 pi f / c) + 10 n log10(d)
    floating intercept (FI)  PL = b + 10 n log10(d)
    ABG                      PL = beta + 10 gamma log10(f / 1 GHz) + 10 alpha log10(d)

They are those of Polese, Bertizzolo, Bonati, Gosain and Melodia, "An Experimental mmWave Channel Model for
UAV-to-UAV Communications" (2020). A fit holds for the distances and carriers that it was made from.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.cautions import Caution, warn_of_range
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.units import free_space_loss_db, to_db

__all__ = ["PathLossFit", "PathLossModel", "fit_abg", "fit_close_in", "fit_floating_intercept"]

Span = tuple[float, float]
ANY: Span = (-math.inf, math.inf)
REFERENCE_HZ = 1e9


def checked_distance_m(distance_m: ArrayLike) -> Any:
    return within("the distance", distance_m, 1e-3, 1e8, "m")


def checked_frequency_hz(frequency_hz: ArrayLike) -> Any:
    return within("the frequency", frequency_hz, 1e6, 1e13, "Hz")


def beyond(values: ArrayLike, span: Span) -> bool:
    """Whether any value lies outside a span by more than rounding."""
    low, high = span[0] - 1e-9 * abs(span[0]), span[1] + 1e-9 * abs(span[1])
    return bool(np.any(np.less(values, low) | np.greater(values, high)))


def warn_outside(name: str, ranges: list[str]) -> None:
    """One warning for a call. It holds no argument's value, so Python shows it once even in a loop."""
    if ranges:
        warn_of_range(
            Caution(
                "extrapolated",
                f"{name} is extrapolated: it holds for {', '.join(ranges)}",
                "stay within that, or use another model",
            )
        )


def span_text(what: str, span: Span, unit: str, scale: float = 1.0) -> str:
    low, high = (f"{end / scale:g}" for end in span)
    return f"{what} {low} {unit}" if low == high else f"{what} {low} to {high} {unit}"


@dataclass(frozen=True)
class PathLossModel:
    """``PL = intercept_db + 10 exponent log10(d) + 10 frequency_exponent log10(f / frequency_hz)``.

    Outside its ranges the model answers, with one ``RangeWarning``.

    Attributes
    ----------
    exponent : float
        The loss grows by ten times this, in dB, for each decade of distance. Free space has 2.
    intercept_db : float
        The loss at 1 m and at ``frequency_hz``.
    sigma_db : float
        The standard deviation of the Gaussian shadowing about that line, from 0 to 1000.
    frequency_hz : float
        The carrier that the intercept is for, from 1e6 to 1e13.
    frequency_exponent : float
        As ``exponent``, for each decade of carrier.
    name : str
        What warnings call the model.
    distance_range_m, frequency_range_hz, height_range_m : (float, float)
        The lowest and the highest value that it holds for. By default there are no limits.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    exponent: float
    intercept_db: float
    sigma_db: float
    _: KW_ONLY
    frequency_hz: float = 60.48e9
    frequency_exponent: float = 2.0
    name: str = "the path-loss model"
    distance_range_m: Span = ANY
    frequency_range_hz: Span = ANY
    height_range_m: Span = ANY

    def __post_init__(self) -> None:
        terms = (self.exponent, self.intercept_db, self.frequency_exponent)
        within("a path-loss coefficient", terms, -1e15, 1e15)
        within("the shadowing deviation", self.sigma_db, 0, 1e3, "dB")
        checked_frequency_hz(self.frequency_hz)

    def loss_db(
        self,
        distance_m: ArrayLike,
        *,
        frequency_hz: ArrayLike | None = None,
        height_m: ArrayLike | None = None,
    ) -> Any:
        """The mean loss, without shadowing.

        Parameters
        ----------
        distance_m : array_like
            Between the antennas, from 1e-3 to 1e8.
        frequency_hz : array_like, optional
            The carrier, from 1e6 to 1e13. By default the model's own.
        height_m : array_like, optional
            It changes nothing, and is only checked against the model's range.

        Returns
        -------
        float or ndarray
            In dB. The distance and the carrier broadcast.

        Raises
        ------
        InputError
            If a value is NaN or beyond the limits above.

        Warns
        -----
        RangeWarning
            If a value lies outside the model's own ranges.
        """
        distance = checked_distance_m(distance_m)
        frequency = checked_frequency_hz(self.frequency_hz if frequency_hz is None else frequency_hz)
        height = within("the height", [] if height_m is None else height_m, -1e4, 1e6, "m")
        ranges = (
            (distance, self.distance_range_m, "distance", "m", 1.0),
            (frequency, self.frequency_range_hz, "carrier", "GHz", 1e9),
            (height, self.height_range_m, "height", "m", 1.0),
        )
        warn_outside(self.name, [span_text(w, s, u, k) for values, s, w, u, k in ranges if beyond(values, s)])
        shift_db = self.frequency_exponent * to_db(frequency / self.frequency_hz)
        return self.intercept_db + self.exponent * to_db(distance) + shift_db

    def draw_db(
        self,
        distance_m: ArrayLike,
        *,
        frequency_hz: ArrayLike | None = None,
        size: int | tuple[int, ...] | None = None,
        seed: Any = None,
    ) -> Any:
        """The mean loss plus independent shadowing. It refuses and warns as `loss_db` does.

        Parameters
        ----------
        distance_m : array_like
            Between the antennas, from 1e-3 to 1e8.
        frequency_hz : array_like, optional
            The carrier, from 1e6 to 1e13. By default the model's own.
        size : int or tuple of int, optional
            The shape of the result, to which the mean must broadcast. By default one draw for each mean.
        seed : int or numpy.random.Generator, optional
            By default each call differs.

        Returns
        -------
        float or ndarray
            Random losses in dB.
        """
        mean_db = self.loss_db(distance_m, frequency_hz=frequency_hz)
        return np.random.default_rng(seed).normal(mean_db, self.sigma_db, size)


@dataclass(frozen=True, kw_only=True)
class PathLossFit(PathLossModel):
    """A model with its confidence intervals, which take the residuals as independent and Gaussian.

    It has the fields of `PathLossModel` too. ``sigma_db`` is ``sqrt(sum(residual^2) / points)``, as in the
    paper. An interval is ``None`` for a term that was not fitted, or if there are no more points than terms.

    Attributes
    ----------
    points : int
        How many were fitted.
    confidence : float
        The level of the intervals, such as 0.95.
    exponent_interval, intercept_interval_db, frequency_exponent_interval : (float, float) or None
        The ends of each term's Student interval.
    sigma_interval_db : (float, float) or None
        The ends of the chi-squared interval of the shadowing's deviation.
    """

    points: int
    confidence: float
    exponent_interval: Span | None = None
    intercept_interval_db: Span | None = None
    frequency_exponent_interval: Span | None = None
    sigma_interval_db: Span | None = None

    @property
    def variance_db2(self) -> float:
        """The mean squared residual, which the paper prints as its sigma."""
        return self.sigma_db**2


def _points(distance_m: ArrayLike, loss_db: ArrayLike, frequency_hz: ArrayLike) -> Any:
    distance = checked_distance_m(distance_m).ravel()
    loss = within("a path loss", loss_db, -400, 400, "dB").ravel()
    frequency = checked_frequency_hz(frequency_hz).ravel()
    if loss.size != distance.size or frequency.size not in (1, distance.size):
        raise InputError("the distances, losses and carriers differ in number; give one of each per point")
    if not distance.size:
        raise InputError("there are no points to fit; give losses at two or more distances")
    if distance.max() < 1.001 * distance.min():
        raise InputError(f"every point is at {distance[0]:g} m; give losses at two or more distances")
    return distance, loss, np.broadcast_to(frequency, distance.shape)


def _with_limits(
    names: list[str], design: np.ndarray, target_db: np.ndarray, censored: np.ndarray
) -> dict[str, Any]:
    from skysounder.models.censored import fit_censored

    if censored.size != target_db.size:
        raise InputError(
            "the losses and their marks of censoring differ in number; give one of each per point"
        )
    measured = design[~censored]
    # With fewer, the likelihood has no maximum.
    if len(measured) <= len(names) or np.linalg.matrix_rank(measured, tol=1e-6) < len(names):
        raise InputError("too few points lie above the noise", remedy="give more, at two or more distances")
    fit = fit_censored(design, target_db, censored)
    return dict(zip(names, fit.weights.tolist(), strict=True)) | {
        "sigma_db": fit.sigma,
        "points": target_db.size,
    }


def _least_squares(
    terms: dict[str, np.ndarray], target_db: np.ndarray, confidence: float, censored: ArrayLike | None
) -> dict[str, Any]:
    """Each term's coefficient and Student interval, and the rms residual with its chi-squared interval."""
    from scipy.special import chdtri, stdtrit  # here, so that the presets need NumPy alone

    tail = (1 - float(within("the confidence", confidence, 0.01, 0.999999))) / 2
    design = np.column_stack(list(terms.values()))
    if censored is not None and np.any(censored):
        return _with_limits(list(terms), design, target_db, np.ravel(censored) != 0) | {
            "confidence": confidence
        }
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ target_db
    squares = float(np.sum((target_db - design @ coefficients) ** 2))
    count, spare = target_db.size, target_db.size - len(terms)
    fields: dict[str, Any] = dict(zip(terms, coefficients.tolist(), strict=True))
    fields |= {"sigma_db": math.sqrt(squares / count), "points": count, "confidence": confidence}
    if spare > 0:
        reach = stdtrit(spare, 1 - tail) * np.sqrt(squares / spare * np.sum(inverse**2, axis=1))
        for name, half in zip(terms, reach.tolist(), strict=True):
            label = "intercept_interval_db" if name == "intercept_db" else f"{name}_interval"
            fields[label] = (fields[name] - half, fields[name] + half)
        fields["sigma_interval_db"] = tuple(math.sqrt(squares / chdtri(spare, p)) for p in (tail, 1 - tail))
    return fields


def _ranges(distance: np.ndarray, frequency: np.ndarray) -> dict[str, Any]:
    return {
        "distance_range_m": (float(distance.min()), float(distance.max())),
        "frequency_range_hz": (float(frequency.min()), float(frequency.max())),
    }


def fit_close_in(
    distance_m: ArrayLike,
    loss_db: ArrayLike,
    frequency_hz: ArrayLike,
    *,
    confidence: float = 0.95,
    censored: ArrayLike | None = None,
) -> PathLossFit:
    """The CI fit: free space at 1 m, and one exponent.

    Parameters
    ----------
    distance_m, loss_db : array_like
        One of each for a point, at two or more distances. Losses have the antennas' gains taken out.
    frequency_hz : array_like
        The carrier of all points, or of each.
    confidence : float
        The level of the intervals, from 0.01 to 0.999999.
    censored : array_like of bool, optional
        Marks the losses that are only lower limits. With any, the fit is by likelihood and has no intervals.

    Returns
    -------
    PathLossFit
        With several carriers its intercept is at 1 GHz.

    Raises
    ------
    InputError
        If a value is out of range or NaN, the lengths differ, or all points are at one distance.

    Examples
    --------
    Free space has an exponent of 2.

    >>> distance_m = [6, 12, 24, 40]
    >>> fit = fit_close_in(distance_m, free_space_loss_db(distance_m, 60.48e9), 60.48e9)
    >>> round(fit.exponent, 3), round(fit.intercept_db, 2)
    (2.0, 68.08)
    """
    distance, loss, frequency = _points(distance_m, loss_db, frequency_hz)
    reference_hz = float(frequency[0]) if np.ptp(frequency) == 0 else REFERENCE_HZ
    return PathLossFit(
        **_least_squares(
            {"exponent": to_db(distance)}, loss - free_space_loss_db(1.0, frequency), confidence, censored
        ),
        **_ranges(distance, frequency),
        intercept_db=float(free_space_loss_db(1.0, reference_hz)),
        frequency_hz=reference_hz,
        name="the CI fit",
    )


def fit_floating_intercept(
    distance_m: ArrayLike,
    loss_db: ArrayLike,
    *,
    frequency_hz: ArrayLike = 60.48e9,
    confidence: float = 0.95,
    censored: ArrayLike | None = None,
) -> PathLossFit:
    """The FI fit: an exponent and an intercept.

    Losses at several carriers are first brought to 1 GHz as free space would bring them.

    Parameters
    ----------
    distance_m, loss_db : array_like
        One of each for a point, at two or more distances. Losses have the antennas' gains taken out.
    frequency_hz : array_like
        The carrier of all points, or of each.
    confidence : float
        The level of the intervals, from 0.01 to 0.999999.
    censored : array_like of bool, optional
        Marks the losses that are only lower limits. With any, the fit is by likelihood and has no intervals.

    Returns
    -------
    PathLossFit
        Its intercept is at 1 m, and at the one carrier or else at 1 GHz.

    Raises
    ------
    InputError
        If a value is out of range or NaN, the lengths differ, or all points are at one distance.
    """
    distance, loss, frequency = _points(distance_m, loss_db, frequency_hz)
    reference_hz = float(frequency[0]) if np.ptp(frequency) == 0 else REFERENCE_HZ
    terms = {"exponent": to_db(distance), "intercept_db": np.ones(distance.size)}
    return PathLossFit(
        **_least_squares(terms, loss - 2 * to_db(frequency / reference_hz), confidence, censored),
        **_ranges(distance, frequency),
        frequency_hz=reference_hz,
        name="the FI fit",
    )


def fit_abg(
    distance_m: ArrayLike,
    loss_db: ArrayLike,
    frequency_hz: ArrayLike,
    *,
    confidence: float = 0.95,
    censored: ArrayLike | None = None,
) -> PathLossFit:
    """The ABG fit: an exponent of distance, an intercept and an exponent of carrier.

    Parameters
    ----------
    distance_m, loss_db, frequency_hz : array_like
        One of each for a point. There must be two or more carriers, one of them at two or more distances.
    confidence : float
        The level of the intervals, from 0.01 to 0.999999.
    censored : array_like of bool, optional
        Marks the losses that are only lower limits. With any, the fit is by likelihood and has no intervals.

    Returns
    -------
    PathLossFit
        Alpha is ``exponent``, beta ``intercept_db`` (at 1 m and 1 GHz) and gamma ``frequency_exponent``.

    Raises
    ------
    InputError
        If a value is out of range or NaN, the lengths differ, or the points cannot tell distance from
        carrier.
    """
    distance, loss, frequency = _points(distance_m, loss_db, frequency_hz)
    terms = {
        "exponent": to_db(distance),
        "intercept_db": np.ones(distance.size),
        "frequency_exponent": to_db(frequency / REFERENCE_HZ),
    }
    if np.linalg.matrix_rank(np.column_stack(list(terms.values())), tol=1e-6) < len(terms):
        raise InputError(
            "ABG cannot tell distance from carrier",
            remedy="give two or more carriers, one at two or more distances",
        )
    return PathLossFit(
        **_least_squares(terms, loss, confidence, censored),
        **_ranges(distance, frequency),
        frequency_hz=REFERENCE_HZ,
        name="the ABG fit",
    )
