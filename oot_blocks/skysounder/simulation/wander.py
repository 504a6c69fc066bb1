"""Random motions about a centre, whose correlation falls to 1/e in a time constant."""

import numpy as np

_LAGS_PER_TIME_CONSTANT = 2.14619  # solves (1 + u) exp(-u) = 1/e


class RoughWander:
    """Independent Ornstein-Uhlenbeck processes, sampled exactly at any times that go forward."""

    def __init__(self, sigmas: np.ndarray, time_constant_s: float, rng: np.random.Generator) -> None:
        self._sigmas, self._time_constant_s, self._rng = sigmas, time_constant_s, rng
        self._time_s = 0.0
        self._state = sigmas * rng.normal(size=sigmas.size)

    def at(self, time_s: np.ndarray) -> np.ndarray:
        """The values, as (times, processes). An earlier time than the last means the last."""
        times = np.maximum.accumulate(np.r_[self._time_s, time_s])
        kept = np.exp(-np.diff(times) / self._time_constant_s)[:, None]
        added = np.sqrt(1 - kept**2) * self._sigmas * self._rng.normal(size=(time_s.size, self._sigmas.size))
        # Compose the steps x -> kept x + added over doubling spans, in place of a loop over the times.
        span = 1
        while span < time_s.size:
            added[span:] += kept[span:] * added[:-span]
            kept[span:] = kept[span:] * kept[:-span]
            span *= 2
        states = kept * self._state + added
        self._time_s, self._state = times[-1], states[-1] if time_s.size else self._state
        return states


class SmoothWander:
    """The same through two equal lags, so that each has a speed: its correlation is ``(1 + u) exp(-u)``."""

    def __init__(self, sigmas: np.ndarray, time_constant_s: float, rng: np.random.Generator) -> None:
        self._sigmas, self._rate_hz, self._rng = sigmas, _LAGS_PER_TIME_CONSTANT / time_constant_s, rng
        self._time_s = 0.0
        self._state = rng.normal(size=(2, sigmas.size))  # place and speed, each of unit deviation

    def at(self, time_s: np.ndarray) -> np.ndarray:
        """As `RoughWander.at`."""
        times = np.maximum.accumulate(np.r_[self._time_s, time_s])
        u = self._rate_hz * np.diff(times)
        moves = np.moveaxis(np.exp(-u) * np.array([[1 + u, u], [-u, 1 - u]]), -1, 0)
        variances, axes = np.linalg.eigh(np.eye(2) - moves @ moves.swapaxes(1, 2))
        noise = self._rng.normal(size=(u.size, *self._state.shape))
        added = axes @ (np.sqrt(np.maximum(variances, 0))[..., None] * noise)
        places = np.empty((u.size, self._sigmas.size))
        for row, move in enumerate(moves):
            self._state = move @ self._state + added[row]
            places[row] = self._state[0]
        self._time_s = times[-1]
        return places * self._sigmas
