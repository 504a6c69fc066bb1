"""Quadrature over pointing errors, and the law of an array's gain that results.

A small outage comes from narrow gaps round the pattern's nulls, and they narrow as the SNR grows. So the
rule's nodes approach each null geometrically, as deep as the link's margin calls for. Gains are held as
``L = -ln(G/peak)``, so that two ends combine by a convolution. No step subtracts nearly equal sums.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, gammainc, gammaln

from skysounder.cautions import Caution, warn_of_range

REACH_SIGMAS = 8.0
"""Jitter is followed this far. What lies beyond has a probability of 1e-15."""

STEADY_RAD = 1e-9
"""Less jitter than this counts as none."""

_RULE_STEP = 0.4
_BULK_SIGMAS = 1.5
_LOSS_STEP = 0.05
_DEPTHS = (6, 32)
_MOST_PAIRS = 4096
# Row k: the cubic Lagrange weight of grid point k - 1, as a polynomial in the distance from point 0.
_LAGRANGE = np.array([[0, -2, 3, -1], [6, -3, -6, 3], [0, 6, 3, -3], [0, -1, 0, 1]]) / 6


def fading_cdf(log_power: Any, m: float) -> Any:
    """``Pr(ln zeta < log_power)``."""
    return gammainc(m, m * np.exp(np.minimum(log_power, 50.0)))


def fading_density(log_power: Any, m: float) -> Any:
    """The density of ``ln zeta``."""
    log_power = np.clip(log_power, -2000.0, 50.0)
    return np.exp(m * (math.log(m) + log_power - np.exp(log_power)) - gammaln(m))


def normal_density(value: Any, mean: float, sigma: float) -> Any:
    """The density of Normal(mean, sigma^2)."""
    return np.exp(-0.5 * ((value - mean) / sigma) ** 2) / (sigma * math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class Resolution:
    """How fine the steps are, and how many e-folds of distance the nodes go into a null."""

    refinement: int
    depth: int

    @classmethod
    def needed(cls, m: float, margin: float) -> "Resolution":
        """For ``margin = ln(peak SNR / threshold)``. It takes few values, so that laws are reused."""
        certain_outage = margin + math.log1p(20 / m) + 1
        depth = 2 * math.ceil(min(max(certain_outage / 2, _DEPTHS[0]), _DEPTHS[1]) / 2)
        return cls(math.ceil(math.sqrt(m / 3)), depth)

    @property
    def loss_step(self) -> float:
        return _LOSS_STEP / self.refinement

    @property
    def max_loss(self) -> float:
        """Outage is certain from here on, so greater losses count as this one."""
        return 2.0 * self.depth

    @property
    def loss_grid(self) -> np.ndarray:
        return np.arange(-1, round(self.max_loss / self.loss_step) + 3) * self.loss_step


def graded_rule(
    span: tuple[float, float], nulls: np.ndarray, sigma: float, resolution: Resolution, most_nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights over ``span``, for an integrand that is smooth on the scale ``sigma`` between nulls.

    Between nulls a and b it is the trapezoid rule in s, which converges exponentially, with even steps far
    from both nulls and geometric ones near either: ``t = a + w (softplus(s) - softplus(s - (b-a)/w))``.
    """
    width = _BULK_SIGMAS * sigma
    low, high = span[0] - 2 * width, span[1] + 2 * width
    edges = np.r_[low, nulls[(nulls > low) & (nulls < high)], high]
    length = (high - low) / width + 2 * resolution.depth * (edges.size - 1)
    step = _RULE_STEP / resolution.refinement
    if length / step > most_nodes and resolution.refinement > 1:
        step = min(length / most_nodes, _RULE_STEP)
        warn_of_range(
            Caution(
                "quadrature_coarse",
                "so large an m with so many side lobes in reach may put the quadrature over 0.5 % off",
                "check it by Monte Carlo",
            )
        )
    nodes, weights = [], []
    for start, stop in pairwise(edges):
        gap = (stop - start) / width
        s = gap / 2 - step * np.arange(0.5, (gap / 2 + resolution.depth) / step + 1)
        offset = width * (np.logaddexp(0, s) - np.logaddexp(0, s - gap))
        weight = width * step * (expit(s) - expit(s - gap))
        weight[-1] /= -math.expm1(-step)  # the last node stands for all those nearer the null
        nodes += [start + offset, stop - offset]
        weights += [weight, weight]
    node, weight = np.concatenate(nodes), np.concatenate(weights)
    inside = (node > span[0]) & (node < span[1])
    return node[inside], weight[inside]


def spread_on_grid(parts: Iterable[tuple[np.ndarray, np.ndarray]], resolution: Resolution) -> np.ndarray:
    """Share the weights of (loss, weight) arrays among the four nearest points of the loss grid.

    The shares are cubic Lagrange weights, so the mean of any smooth function of the loss is kept.
    """
    cells = resolution.loss_grid.size - 3
    moments = np.zeros((4, cells))
    for loss, weight in parts:
        position = np.clip(loss, 0, resolution.max_loss).ravel()
        position *= 1 / resolution.loss_step
        cell = position.astype(np.intp)
        position -= cell
        term = weight.flatten()
        for moment in moments:
            moment += np.bincount(cell, term, cells)
            term *= position
    shares = np.zeros(cells + 3)
    for k, share in enumerate(_LAGRANGE @ moments):
        shares[k : k + cells] += share
    return shares


@dataclass(frozen=True, eq=False)
class GainLaw:
    """Weights on values of ``L = -ln(G/peak)``, and the probability ``blocked`` of no gain at all."""

    loss: np.ndarray
    weight: np.ndarray
    blocked: float = 0.0

    @classmethod
    def steady(cls, relative_gain: float) -> "GainLaw":
        """The law of an end that does not move."""
        if relative_gain > 0:
            return cls(np.array([-math.log(relative_gain)]), np.ones(1))
        return cls(np.zeros(1), np.zeros(1), 1.0)

    def on_grid(self, resolution: Resolution) -> np.ndarray:
        """The weights on ``resolution.loss_grid``."""
        if np.array_equal(self.loss, resolution.loss_grid):
            return self.weight
        return spread_on_grid([(self.loss, self.weight)], resolution)

    def times(self, other: "GainLaw", resolution: Resolution) -> "GainLaw":
        """The law of the product of two independent gains."""
        blocked = self.blocked + other.blocked - self.blocked * other.blocked
        if min(self.loss.size, other.loss.size) == 1 or self.loss.size * other.loss.size <= _MOST_PAIRS:
            loss = np.add.outer(self.loss, other.loss).ravel()
            return GainLaw(loss, np.outer(self.weight, other.weight).ravel(), blocked)
        # Directly, since an FFT would bury the tail in rounding error.
        weight = np.convolve(self.on_grid(resolution), other.on_grid(resolution))
        return GainLaw(np.arange(-2, weight.size - 2) * resolution.loss_step, weight, blocked)
