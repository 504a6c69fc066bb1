"""The ways in which a link's angle may move. The tracker weighs them all, since nobody tells it which holds.

Each is linear and Gaussian in one state, whose angles are in degrees of the radios' own sign::

    transmitter aligned at  SEEN + UNSEEN + CENTRE + SPLIT       feed's angle * sign = SEEN + ORIGIN
    receiver aligned at     SEEN + UNSEEN + CENTRE - SPLIT       aligned level       = LEVEL + FADE

``SEEN`` is the wander that a position feed shows, and ``UNSEEN`` the drift that it does not.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# SEEN is followed by two of its derivatives and UNSEEN by one, each in units of its own deviation.
SEEN, UNSEEN, FADE, CENTRE, SPLIT, LEVEL, ORIGIN = 0, 3, 5, 6, 7, 8, 9
STATES = 10
_WANDERING = CENTRE  # the states before it return to zero, and the rest walk at random
_FADE_DB, _FADE_S = 0.4, 3.0


class _Wander(NamedTuple):
    """White noise through a filter with these poles, in 1/s. ``size`` multiplies the hover's deviation."""

    size: float
    poles: Sequence[complex]
    prior: float


class _Drift(NamedTuple):
    """A wander, and the deviations that each end's unreported yaw and the level gain in a second."""

    wander: _Wander
    tx_deg: float
    rx_deg: float
    level_db: float


_SEEN = (
    _Wander(1.0, (0.2, 15.0, 40.0), 0.1),  # rough
    _Wander(1.0, (0.9, 1.1, 12.0), 0.2),
    _Wander(1.0, (0.38, 0.46, 8.0), 0.25),
    _Wander(0.6, (0.16, 0.22, 4.0), 0.1),
    _Wander(1.0, (0.25 + 0.55j, 0.25 - 0.55j, 0.8), 0.2),  # swaying
    _Wander(1.2, (0.5 + 1.4j, 0.5 - 1.4j, 1.5), 0.1),
    _Wander(3.0, (0.5, 0.7, 6.0), 0.05),  # gusts
)
_UNSEEN = (
    _Drift(_Wander(0.05, (0.02, 0.05), 0.8), 0.005, 0.005, 0.02),
    _Drift(_Wander(1.0, (0.06, 0.12), 0.15), 0.05, 0.02, 0.05),
    _Drift(_Wander(1.0, (0.35, 0.6), 0.05), 0.6, 0.15, 0.3),
)


def _system(poles: Sequence[complex]) -> tuple[np.ndarray, np.ndarray]:
    """``A`` of ``dx/dt = A x + noise`` and the lasting covariance, for states of unit deviation."""
    order = len(poles)
    a, identity = np.eye(order, k=1), np.eye(order)
    a[-1] = -np.poly(np.negative(poles)).real[:0:-1]
    noise = np.outer(identity[-1], identity[-1])
    lasting = np.linalg.solve(np.kron(a, identity) + np.kron(identity, a), -noise.ravel()).reshape(a.shape)
    sigma = np.sqrt(np.diag(lasting))
    return a * sigma / sigma[:, None], lasting / np.outer(sigma, sigma)


class MotionModels:
    """Every seen wander with every drift, for a link whose angle has a deviation of ``sigma_deg``."""

    def __init__(self, sigma_deg: float) -> None:
        models = list(itertools.product(_SEEN, _UNSEEN))
        rates = np.zeros((len(models), _WANDERING, _WANDERING))
        self.lasting = np.zeros((len(models), STATES, STATES))
        self._walk = np.zeros_like(self.lasting)
        self.prior = np.array([seen.prior * drift.wander.prior for seen, drift in models])
        for i, (seen, drift) in enumerate(models):
            for first, wander in ((SEEN, seen), (UNSEEN, drift.wander)):
                part = slice(first, first + len(wander.poles))
                a, lasting = _system(wander.poles)
                scale = np.r_[wander.size * sigma_deg, np.ones(len(a) - 1)]
                rates[i, part, part] = a * scale[:, None] / scale
                self.lasting[i, part, part] = lasting * np.outer(scale, scale)
            self._walk[i, SPLIT, SPLIT] = self._walk[i, CENTRE, CENTRE] = (
                drift.tx_deg**2 + drift.rx_deg**2
            ) / 4
            self._walk[i, SPLIT, CENTRE] = self._walk[i, CENTRE, SPLIT] = (
                drift.tx_deg**2 - drift.rx_deg**2
            ) / 4
            self._walk[i, LEVEL, LEVEL] = drift.level_db**2
        rates[:, FADE, FADE], self.lasting[:, FADE, FADE] = -1 / _FADE_S, _FADE_DB**2
        self._poles, self._modes = (np.asarray(part, np.complex128) for part in np.linalg.eig(rates))
        self._inverse = np.linalg.inv(self._modes)
        self._steps: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def step(self, duration_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Each model's transition matrix and added covariance, to the nearest millisecond."""
        key = round(1e3 * duration_s)
        if key not in self._steps:
            if len(self._steps) >= 256:
                self._steps.clear()
            move = np.tile(np.eye(STATES), (len(self.prior), 1, 1))
            kept = np.exp(np.maximum(self._poles.real * key / 1e3, -50) + 1j * self._poles.imag * key / 1e3)
            move[:, :_WANDERING, :_WANDERING] = ((self._modes * kept[:, None]) @ self._inverse).real
            added = self.lasting - move @ self.lasting @ move.swapaxes(1, 2) + self._walk * key / 1e3
            self._steps[key] = move, added
        return self._steps[key]
