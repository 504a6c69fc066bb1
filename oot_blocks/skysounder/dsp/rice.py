"""The Rician K-factor of an envelope r scaled to unit mean square. K is a linear ratio here.

With ``A = sqrt(K/(K+1))`` and ``c = 2 sqrt(K(K+1))``, the likelihood is stationary where
``A = mean(r I1(cr)/I0(cr)) = mean(r) - H/c``, and ``H = mean(h(cr))`` is the mean of ``bessel``'s shortfall.
"""

import functools
from typing import Protocol

import numpy as np

from skysounder.dsp.bessel import LEVEL_SHIFT, level_at, level_bin, scaled_bessel_i

# float32 samples cannot show a steadier envelope than this, 140 dB.
MAX_K = 1e14
# Below this variance of r (K over about 6 dB) the likelihood has one maximum, and H barely depends on K.
STEADY_VARIANCE = 0.09
MAX_PASSES = 10
# Relative steps that end a search. A steady pass shrinks the error tenfold, which leaves under 0.002 dB.
STEADY_TOLERANCE = 4e-3
FADING_TOLERANCE = 1e-3
# In a window with no deeper fade, h's asymptotic series gives K to 0.005 dB without a pass over the samples.
SERIES_FROM_Z = 10.0
# An outlier, which shows in the fourth moment, spoils the series for mean(1/r).
SERIES_UP_TO_MOMENT = 0.01
COARSER = 4
GRID_FIRST_BIN = level_bin(2.0**-6) >> COARSER
_GRID_BINS = (level_bin(2.0**11) >> COARSER) - GRID_FIRST_BIN
GRID_STEP = np.log(10) / 20
GRID_LOG_K = np.arange(-40, 19) * GRID_STEP


class Levels(Protocol):
    """Sets of envelope values, each scaled to unit mean square: windows, or a histogram."""

    def mean_shortfall(self, sets: np.ndarray, c: np.ndarray) -> np.ndarray:
        """``mean(h(c r))`` of each listed set."""

    def grid_counts(self, sets: np.ndarray) -> np.ndarray:
        """``grid_counts`` of each listed set."""


def grid_counts(r: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The coarse histogram of each row of scaled ``r`` that the likelihood grid is evaluated on."""
    bins = r.astype(np.float32, copy=False).view(np.int32) >> (LEVEL_SHIFT + COARSER)
    bins = np.clip(bins - GRID_FIRST_BIN, 0, _GRID_BINS - 1) + _GRID_BINS * np.arange(len(r))[:, None]
    return np.bincount(bins.ravel(), weights, _GRID_BINS * len(r)).reshape(len(r), _GRID_BINS).astype(float)


@functools.cache
def likelihood_grid() -> np.ndarray:
    """The log-likelihood of one value, less Rayleigh's, by coarse bin and K."""
    r = level_at(GRID_FIRST_BIN + np.arange(_GRID_BINS), shift=LEVEL_SHIFT + COARSER)[:, None]
    k = np.exp(GRID_LOG_K)
    z = bessel_scale(k) * r
    likelihood = np.log1p(k) - k * (1 + r * r) + z + np.log(scaled_bessel_i(0, z))
    # Rounded so that sums of counts times values are exact, in whichever order a matrix product takes them.
    return np.round(likelihood * 2.0**26) / 2.0**26


def bessel_scale(k: np.ndarray) -> np.ndarray:
    """c, for a given K."""
    return 2 * np.sqrt(k * (k + 1))


def moment_k(power_variance: np.ndarray) -> np.ndarray:
    """K from ``g = var(r^2)``: ``s/(1 - s)`` with ``s = sqrt(1 - g)``, and 0 where g exceeds 1."""
    g = np.clip(power_variance, 2 / MAX_K, 1.0)
    s = np.sqrt(1 - g)
    return s * (1 + s) / g


def k_given_shortfall(deficit: np.ndarray, shortfall: np.ndarray | float) -> np.ndarray:
    """K from ``1 - mean(r)`` and a fixed H: a quadratic in 1 - A, which has no cancellation at high K."""
    b = 1 - shortfall + deficit
    u = 2 * deficit / (b + np.sqrt(b * b - 2 * deficit * (2 - shortfall)))
    return (1 - u) ** 2 / (u * (2 - u))


def _solve_steady(levels: Levels, sets: np.ndarray, variance: np.ndarray) -> np.ndarray:
    deficit = np.maximum(variance, 0.5 / MAX_K) / (1 + np.sqrt(1 - variance))
    c = bessel_scale(k_given_shortfall(deficit, 0.5))
    k = k_given_shortfall(deficit, 0.5 + (1 + 2 / c) / (8 * c))
    todo = np.arange(len(sets))
    for _ in range(MAX_PASSES):
        before = k[todo]
        k[todo] = after = k_given_shortfall(
            deficit[todo], levels.mean_shortfall(sets[todo], bessel_scale(before))
        )
        todo = todo[np.abs(after / before - 1) > STEADY_TOLERANCE]
        if not len(todo):
            break
    return k


def _solve_fading(levels: Levels, sets: np.ndarray, variance: np.ndarray) -> np.ndarray:
    # Slow fading can give maxima at both K = 0 and K > 0, so a grid picks the hill and secants climb it.
    counts = levels.grid_counts(sets)
    used = np.flatnonzero(counts.any(axis=0))
    likelihood = counts[:, used] @ likelihood_grid()[used] / counts.sum(axis=1, keepdims=True)
    inner = likelihood[:, 1:-1]
    is_hill = (inner >= likelihood[:, :-2]) & (inner > likelihood[:, 2:])
    best = np.where(is_hill, inner, -np.inf).argmax(axis=1) + 1
    left, middle, right = (likelihood[np.arange(len(sets)), best + side] for side in (-1, 0, 1))
    bend = np.minimum(left - 2 * middle + right, -1e-300)
    offset = np.clip((left - right) / (2 * bend), -1, 1)
    beats_rayleigh = is_hill.any(axis=1) & (middle - bend * offset**2 / 2 > 0)
    log_k = np.where(beats_rayleigh, GRID_LOG_K[best] + offset * GRID_STEP, -np.inf)

    mean = np.sqrt(1 - variance)
    curvature = bend / GRID_STEP**2
    slope, step = np.zeros(len(sets)), np.zeros(len(sets))
    todo = np.flatnonzero(beats_rayleigh)
    for done in range(MAX_PASSES):
        if not len(todo):
            break
        k = np.exp(log_k[todo])
        c, a = bessel_scale(k), np.sqrt(k / (k + 1))
        new_slope = (2 * k + 1) * a * (mean[todo] - levels.mean_shortfall(sets[todo], c) / c - a)
        if done:
            secant = (new_slope - slope[todo]) / step[todo]
            curvature[todo] = np.where(secant < 0, secant, curvature[todo])
        slope[todo] = new_slope
        step[todo] = np.clip(-new_slope / curvature[todo], -GRID_STEP, GRID_STEP)
        log_k[todo] += step[todo]
        # Far below 0 dB the likelihood is too flat to place K finely.
        todo = todo[np.abs(step[todo]) > FADING_TOLERANCE / np.minimum(k, 1)]
    return np.exp(log_k)


def likelihood_k(levels: Levels, variance: np.ndarray) -> np.ndarray:
    """The maximum-likelihood K of each set, given ``var(r)``. It is 0 below -20 dB, and NaN for NaN."""
    k = np.full(len(variance), np.nan)
    for solve, chosen in (
        (_solve_steady, variance < STEADY_VARIANCE),
        (_solve_fading, variance >= STEADY_VARIANCE),
    ):
        sets = chosen.nonzero()[0]
        if len(sets):
            k[sets] = solve(levels, sets, variance[sets])
    return k
