"""What the tracker believes of the link: a sum of Gaussians over the state of `_motion_models`.

There is one for each angle sign, motion model and side. A weak reading says that the link has left the beam
but not which way, so each reading splits the belief into the two sides of that beam.
"""

import math
from typing import NamedTuple

import numpy as np

from skysounder.beams._lobes import Lobe
from skysounder.beams._motion_models import (
    CENTRE,
    FADE,
    LEVEL,
    ORIGIN,
    SEEN,
    SPLIT,
    STATES,
    UNSEEN,
    MotionModels,
)

SIGNS = np.array([1.0, -1.0])[:, None, None]
MODEL_CHANGES_PER_S = 0.005
_LEAST_SIGN_CHANCE = 1e-6
# A reading that the pattern does not explain, as when something crosses the link: 1 % of them, over 40 dB.
_STRAY_DENSITY = 0.01 / 40

_NODES = np.linspace(-3.75, 3.75, 26)
_NODE_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_NODES /= math.sqrt(_NODE_WEIGHTS @ _NODES**2)


def _sum_of(*states: int) -> np.ndarray:
    return np.eye(STATES)[list(states)].sum(axis=0)


# What the radios feel: the angle that both ends share, their split and the aligned level.
FELT = np.array([_sum_of(SEEN, UNSEEN, CENTRE), _sum_of(SPLIT), _sum_of(LEVEL, FADE)])
_FED = _sum_of(SEEN, ORIGIN)


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :, None] * vectors[..., None, :]


def _merged(weight: np.ndarray, mean: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, ...]:
    """One Gaussian for those along the last axis of ``weight``, with their total weight and moments."""
    total = weight.sum(axis=-1)
    share = (weight / total[..., None])[..., None, :]
    centre = (share @ mean)[..., 0, :]
    apart = mean - centre[..., None, :]
    within = (share @ cov.reshape(*weight.shape, -1)).reshape(*total.shape, STATES, STATES)
    return total, centre, within + (apart.swapaxes(-1, -2) * share) @ apart


class Belief(NamedTuple):
    """Weights of shape (signs, models, sides) that sum to 1, each with a mean and a covariance."""

    weight: np.ndarray
    mean: np.ndarray
    cov: np.ndarray

    def after(self, duration_s: float, models: MotionModels) -> "Belief":
        """The belief so much later, with nothing new known."""
        if duration_s < 5e-4:
            return self
        move, added = (matrices[:, None] for matrices in models.step(duration_s))
        cov = move @ self.cov @ np.ascontiguousarray(move.swapaxes(-1, -2)) + added
        return Belief(self.weight, (move @ self.mean[..., None])[..., 0], cov)

    def mixed(self, duration_s: float, models: MotionModels) -> "Belief":
        """Allow that the motion changed its kind meanwhile, which revives the models that were ruled out."""
        total, mean, cov = _merged(
            self.weight.reshape(2, -1), self.mean.reshape(2, -1, STATES), self.cov.reshape(2, -1, STATES**2)
        )
        changed = -math.expm1(-MODEL_CHANGES_PER_S * duration_s)
        come = changed * total[:, None, None] * models.prior[:, None] / 2
        weight = (1 - changed) * self.weight + come
        share = (come / weight)[..., None]
        apart = mean[:, None, None] - self.mean
        cov = self.cov + share[..., None] * (
            cov[:, None, None] - self.cov + (1 - share[..., None]) * _outer(apart)
        )
        return Belief(weight, self.mean + share * apart, cov)

    def widened(self, variances: dict[int, float]) -> "Belief":
        """With more doubt in some states."""
        cov = self.cov.copy()
        for state, variance in variances.items():
            cov[..., state, state] += variance
        return self._replace(cov=cov)

    def jumped(self, size_deg: float, feed_chance: float) -> "Belief":
        """The two sides become two stories: the drone has jumped by about so much, or only its feed has."""
        weight, mean, cov = _merged(*self)
        cov = np.stack([cov, cov], axis=2)
        cov[:, :, 0, SEEN, SEEN] += size_deg**2
        cov[:, :, 1, ORIGIN, ORIGIN] += size_deg**2
        return Belief(weight[..., None] * [1 - feed_chance, feed_chance], np.stack([mean, mean], axis=2), cov)

    def surprise(self, angle_deg: float, noise_deg: float) -> tuple[float, float]:
        """How far a fix lies from the nearest Gaussian: in its deviations, and in degrees."""
        miss = np.abs(SIGNS * angle_deg - self.mean @ _FED).ravel()
        sigmas = miss / np.sqrt(self.cov @ _FED @ _FED + noise_deg**2).ravel()
        return float(sigmas.min()), float(miss[sigmas.argmin()])

    def given_fix(self, angle_deg: float, noise_deg: float) -> "Belief":
        """A Kalman update by the angle that a position feed shows."""
        link = self.cov @ _FED
        variance, miss = link @ _FED + noise_deg**2, SIGNS * angle_deg - self.mean @ _FED
        weight = self.weight * np.exp(-np.minimum(miss**2 / variance / 2, 50)) / np.sqrt(variance)
        mean = self.mean + link * (miss / variance)[..., None]
        return Belief(_normalised(weight), mean, self.cov - _outer(link) / variance[..., None, None])

    def given_reading(
        self, level_db: float, aims_deg: np.ndarray, lobes: tuple[Lobe, Lobe], noise_db: float
    ) -> tuple["Belief", float]:
        """The update by a reading, and its squared miss in deviations. ``aims_deg`` is (ends, signs).

        The shared angle is integrated on nodes. At each, the reading is linear in the split and the level.
        """
        link = self.cov @ FELT.T
        felt, spread = self.mean @ FELT.T, FELT @ link
        sigma = np.sqrt(spread[..., 0, :1])
        by_angle = link[..., 0] / sigma  # what a deviation of the angle does to the state
        link = link[..., 1:] - by_angle[..., None] * (spread[..., 0, 1:] / sigma)[..., None, :]
        rest = FELT[1:] @ link
        angle, split, level = (
            felt[..., i, None] + spread[..., 0, i, None] / sigma * _NODES for i in range(3)
        )

        tx_deg, rx_deg = aims_deg[:, :, None, None, None]
        tx_db, tx_slope, tx_doubt = lobes[0].at(tx_deg - angle - split)
        rx_db, rx_slope, rx_doubt = lobes[1].at(rx_deg - angle + split)
        slope, miss = tx_slope - rx_slope, level_db - level + tx_db + rx_db
        variance = noise_db**2 + (tx_doubt + rx_doubt) ** 2 + rest[..., 1, 1, None]
        variance += slope * (slope * rest[..., 0, 0, None] + 2 * rest[..., 0, 1, None])
        squared = miss**2 / variance
        explained = np.exp(-np.minimum(squared / 2, 50)) / np.sqrt(2 * np.pi * variance)
        chance = _NODE_WEIGHTS * (explained + _STRAY_DENSITY)
        trust = explained / (explained + _STRAY_DENSITY)

        # The state moves along three directions; these are its steps along them, at each node.
        pull = trust * miss / variance
        steps = np.stack([np.broadcast_to(_NODES, pull.shape), pull * slope, pull], axis=-1)
        left = np.where(angle < (tx_deg + rx_deg) / 2, 1 - 1e-6, 1e-6)
        sides = np.stack([chance * left, chance * (1 - left)], axis=-2)
        mass = sides.sum(axis=-1)
        sides /= mass[..., None]
        step = sides @ steps
        inner = (sides @ _outer(steps).reshape(*pull.shape, 9)).reshape(*mass.shape, 3, 3) - _outer(step)
        learnt = trust * (1 - (1 - trust) * squared) / variance
        gained = sides @ np.stack([learnt * slope**2, learnt * slope, learnt * slope, learnt], axis=-1)
        inner[..., 1:, 1:] -= gained.reshape(*mass.shape, 2, 2)
        # The nodes cannot show a deviation finer than their spacing.
        inner[..., 0, 0] = np.maximum(inner[..., 0, 0], 0.02) - 1
        directions = np.concatenate([by_angle[..., None], link], axis=-1)[..., None, :, :]
        mean = self.mean[..., None, :] + (directions @ step[..., None])[..., 0]
        cov = self.cov[..., None, :, :] + directions @ inner @ np.ascontiguousarray(
            directions.swapaxes(-1, -2)
        )

        weight = self.weight[..., None] * mass
        merged = _merged(*(part.swapaxes(2, 3) for part in (weight, mean, cov)))
        posterior = self.weight[..., None] * chance
        misfit = float((posterior * np.minimum(squared, 9)).sum() / posterior.sum())
        cov = (merged[2] + merged[2].swapaxes(-1, -2)) / 2
        return Belief(_normalised(merged[0]), merged[1], cov), misfit


def _normalised(weight: np.ndarray) -> np.ndarray:
    weight = np.maximum(weight / weight.sum(), 1e-30)
    signs = weight.sum(axis=(1, 2), keepdims=True)
    return weight * (np.maximum(signs, _LEAST_SIGN_CHANCE) / signs)
