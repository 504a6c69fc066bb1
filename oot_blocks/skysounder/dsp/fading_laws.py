"""Rice, Nakagami and Weibull laws, fitted to independent envelope values and compared by likelihood."""

import math
from dataclasses import dataclass

import numpy as np

from skysounder.dsp.bessel import scaled_bessel_i
from skysounder.dsp.rice import bessel_scale
from skysounder.dsp.windows import window_k_db
from skysounder.units import from_db

MIN_VALUES = 50
_SIGMAS = 1.96
# Near Rayleigh fading the three are one law, and Vuong's statistic is not normal. So the lead must be real.
_LEAST_LEAD = 3.0


@dataclass(frozen=True, kw_only=True)
class FadingLaws:
    """The three laws at their maxima of likelihood. Each has two parameters: its shape and its scale.

    Attributes
    ----------
    samples : int
        How many independent values of the envelope were fitted.
    rice_k_db, nakagami_m, weibull_shape : float
        Rayleigh fading has ``-inf``, 1 and 2.
    log_likelihood : dict
        By ``rice``, ``nakagami`` and ``weibull``: the natural logarithm, less that of the likeliest.
    plausible : list of str
        The likeliest, and then those that it does not beat at the 5 % level in Vuong's test.
    best : str or None
        The likeliest, if it beats both others.
    """

    samples: int
    rice_k_db: float
    nakagami_m: float
    weibull_shape: float
    log_likelihood: dict[str, float]
    plausible: list[str]
    best: str | None


def _log_less_digamma(m: float) -> float:
    shift = max(0, math.ceil(8 - m))
    x = m + shift
    series = 1 / (2 * x) + 1 / (12 * x**2) - 1 / (120 * x**4) + 1 / (252 * x**6)
    return series + math.log(m / x) + sum(1 / (m + i) for i in range(shift))


def _nakagami_m(log_r: np.ndarray) -> float:
    target = -2 * float(log_r.mean())
    m = 0.5 / target
    for _ in range(12):  # m times the function hardly changes, so this converges fast
        m *= _log_less_digamma(m) / target
    return m


def _weibull_shape(log_r: np.ndarray) -> float:
    centred = log_r - log_r.mean()
    shape = math.pi / math.sqrt(6) / float(centred.std())
    for _ in range(50):
        weights = np.exp(shape * (centred - centred.max()))
        mean, square = (float(weights @ x / weights.sum()) for x in (centred, centred**2))
        step = (1 / shape - mean) / (square - mean**2 + 1 / shape**2)
        shape = max(shape + step, shape / 2)
        if abs(step) < 1e-7 * shape:
            break
    return shape


def compare_laws(envelope: np.ndarray) -> FadingLaws:
    """Fit positive, independent values that are not all alike."""
    r = envelope / math.sqrt(np.mean(envelope**2))
    log_r, k_db = np.log(r), float(window_k_db(r)[0])
    k, m, shape = float(from_db(k_db)), _nakagami_m(log_r), _weibull_shape(log_r)
    bessel = np.log(scaled_bessel_i(0, bessel_scale(np.array(k)) * r))
    exponent = shape * (log_r - log_r.max())
    exponent -= math.log(np.exp(exponent).mean())
    each = {
        "rice": math.log(2 * (k + 1)) + log_r - (math.sqrt(k + 1) * r - math.sqrt(k)) ** 2 + bessel,
        "nakagami": math.log(2) + m * math.log(m) - math.lgamma(m) + (2 * m - 1) * log_r - m * r**2,
        "weibull": math.log(shape) - log_r + exponent - np.exp(exponent),
    }
    ranked = sorted(each, key=lambda name: -each[name].sum())
    leads = {name: each[ranked[0]] - values for name, values in each.items()}
    plausible = [
        name
        for name in ranked
        if leads[name].sum() <= max(_SIGMAS * math.sqrt(len(r)) * leads[name].std(), _LEAST_LEAD)
    ]
    return FadingLaws(
        samples=len(r),
        rice_k_db=k_db,
        nakagami_m=m,
        weibull_shape=shape,
        log_likelihood={name: 0.0 - float(lead.sum()) for name, lead in leads.items()},
        plausible=plausible,
        best=ranked[0] if len(plausible) == 1 else None,
    )
