"""The Rician K of many points together, and against elevation."""

from typing import Any

import numpy as np

from skysounder.survey.fits import RouteFits
from skysounder.survey.series import Series
from skysounder.units import to_db

ELEVATION_STEP_DEG = 10
_LEAST_POINTS = 5
# A ripple that adds this share to the fading's variance lowers K by 0.8 dB.
_MOST_RIPPLE = 0.2
_RIPPLE_DOUBT = 0.25  # real ground is not average ground


def k_db_of(scatter: Any) -> Any:
    """From the fading's share of the tone's power."""
    return to_db(1 / np.maximum(scatter, 1e-14) - 1)


def remove_ripple(fits: RouteFits) -> np.ndarray:
    """Take out of each point's fading the part of the ground's ripple that its local mean could not follow.

    Returns the points in which that mattered. A hover there would not see the ripple either.
    """
    series = fits.series
    scatter = series.columns["scatter"]
    known = np.isfinite(scatter)
    if not (fits.ground and fits.ground.found and known.any()):
        return np.zeros(len(series), dtype=bool)
    ripple = fits.ground.ripple_variance(series.sight) * series.columns["inflation"]
    # The two multiply, and Rice fading gives the power a relative variance of s (2 - s).
    variance = (1 + scatter * (2 - scatter)) / (1 + ripple) - 1
    series.revise("scatter", 1 - np.sqrt(1 - variance))
    series.revise("margin", series.columns["margin"] + _RIPPLE_DOUBT * ripple / (1 + ripple) / 2)
    # Judged by the typical fading: each point's own would keep just those that faded most by chance.
    return known & (ripple > _MOST_RIPPLE * np.median(variance[known]))


def pooled_k(series: Series, *, with_interval: bool = False) -> dict[str, Any]:
    """The median over the points, or a lower bound where the noise hides the fading."""
    scatter, margin = series.columns["scatter"], series.columns["margin"]
    used = (series.columns["snr_db"] > 0) & np.isfinite(scatter)
    entry: dict[str, Any] = {
        "k_db": None,
        "k_lower_bound_db": None,
        "rayleigh": False,
        "k_points": int(used.sum()),
    }
    entry |= {"k_interval_db": None} if with_interval else {}
    if used.sum() < _LEAST_POINTS:
        return entry
    # The noise differs widely along a route. Which points see through it must not depend on their own K.
    best = used & (series.columns["snr_db"] >= np.quantile(series.columns["snr_db"][used], 0.75))
    for rows in (used, best) if best.sum() >= _LEAST_POINTS else (used,):
        typical, doubt = np.median(scatter[rows]), np.median(margin[rows])
        if typical > doubt:
            entry |= {"k_interval_db": _interval_db(scatter[rows])} if with_interval else {}
            return entry | {
                "k_db": float(k_db_of(typical)),
                "rayleigh": bool(typical >= 1),
                "k_points": int(rows.sum()),
            }
    return entry | {"k_lower_bound_db": float(k_db_of(min(max(typical, 0) + doubt, 1)))}


def _interval_db(scatter: np.ndarray) -> list[float] | None:
    """The median's 95 % interval by ranks, widened as far as neighbours lie on the same side of it."""
    side = np.sign(scatter - np.median(scatter))
    count = len(side)
    alike = np.fft.irfft(np.abs(np.fft.rfft(side, 2 * count)) ** 2)[1:count] / count
    independent = count / (1 + 2 * alike[np.cumprod(alike > 0).astype(bool)].sum())
    if (half := 0.98 / np.sqrt(independent)) >= 0.5:
        return None
    most, least = np.quantile(scatter, [0.5 + half, 0.5 - half])
    return [float(k_db_of(most)), float(k_db_of(least))] if 0 < least <= most < 1 else None


def k_by_elevation(series: Series) -> list[dict[str, Any]]:
    """`pooled_k` in steps of elevation, each under its points' median elevation."""
    elevation_deg = series.sight.elevation_deg
    steps = np.floor(elevation_deg / ELEVATION_STEP_DEG)
    entries = (
        {"elevation_deg": float(np.median(elevation_deg[steps == step])), **pooled_k(series[steps == step])}
        for step in np.unique(steps)
    )
    return [entry for entry in entries if entry["k_points"] >= _LEAST_POINTS]
