"""Changes of level, regressed on changes of the link's geometry at every lag between the two."""

import numpy as np

from skysounder.flight import LinkGeometry
from skysounder.units import to_db

STEP_S = 0.25
# A change is the mean of the next 2 s less that of the last 2 s, so this many count as one independent value.
SPAN = round(2.0 / STEP_S)

_NOISE_FLOOR_DB = 0.05
_SHAPE_ERROR = 0.2
_SIGMAS_PER_MEDIAN = 1.4826


def shape_changes(geometry: LinkGeometry) -> np.ndarray:
    """Changes of the ways in which a level may follow the geometry, each in dB at about its largest size."""
    elevation_deg = np.abs(geometry.elevation_deg)
    up = np.sin(np.radians(elevation_deg)) ** 2
    shapes = [2 * to_db(np.square(geometry.distance_m) + 1), 10 * up]
    shapes += [to_db(lobe + floor) for lobe in (up, 1 - up) for floor in (0.002, 0.05)]
    if geometry.relative_heading_deg is not None:
        # Overhead the direction to the transmitter is all noise.
        defined = np.clip((88 - elevation_deg) / 12, 0, 1)
        ahead = np.cos(np.radians(geometry.relative_heading_deg))
        away = (1 - ahead) / 2
        turns = (5 * away, 5 * away * elevation_deg / 45, 3 * ahead**2, to_db(ahead**2 + 0.02))
        shapes += [defined * turn for turn in turns]
    return changes(np.array(shapes))


class Regression:
    """Weighted ridge regression of one channel's changes on the shapes'. Methods take an index into ``lags``.

    ``change`` is scaled to about unit variance where nothing moves, and is 0 where it is not ``known``.
    ``gained`` is the part of its sum of squares that each lag explains.
    """

    def __init__(self, level_db: np.ndarray, shapes: np.ndarray, lags: np.ndarray) -> None:
        level_db = np.where(np.isfinite(level_db), level_db, np.nan)
        change = changes(level_db)
        # Fading is far deeper in some hovers than in others. And no antenna follows the shapes exactly, so
        # one deep null must not outvote the other manoeuvres.
        fading = _local_mean(np.diff(level_db, prepend=np.nan) ** 2) / SPAN
        variance = fading + _SHAPE_ERROR**2 * _local_mean(change**2) + _NOISE_FLOOR_DB**2
        self.known = np.isfinite(change + variance)
        self._scale = np.where(self.known, variance**-0.5, 0)
        self.change = np.where(self.known, change, 0) * self._scale
        self._in_log, self._shapes, self._lags = np.isfinite(shapes[0]), np.nan_to_num(shapes), lags

        gram = np.empty((len(lags), len(shapes), len(shapes)))
        for row, shape in enumerate(self._shapes):
            products = correlate(self._scale**2, shape * self._shapes[row:], lags)
            gram[:, row, row:] = gram[:, row:, row] = products
        gram += SPAN * np.eye(len(shapes))
        moments = correlate(self._scale * self.change, self._shapes, lags)
        self._weights = np.linalg.solve(gram, moments[..., None])[..., 0]
        self.gained = np.sum(self._weights * moments, axis=1)

    def _moved(self, values: np.ndarray, index: int, slip: int = 0) -> np.ndarray:
        """A series of the log at the recording's steps; zero outside the log."""
        at = np.arange(len(self.change)) + self._lags[index] + slip
        return np.pad(values, (0, 1))[np.where((at >= 0) & (at < len(values)), at, -1)]

    def predicted(self, index: int, slip: int = 0) -> np.ndarray:
        """The changes that the log predicts, moved by ``slip`` further steps."""
        return self._scale * self._moved(self._weights[index] @ self._shapes, index, slip)

    def errors(self, index: int, slip: int = 0) -> np.ndarray:
        """What the prediction leaves."""
        return self.change - self.predicted(index, slip)

    def logged(self, index: int) -> np.ndarray:
        """Which changes fall within the log."""
        return self._moved(self._in_log, index)

    def sum_logged(self, values: np.ndarray) -> np.ndarray:
        """At every lag, the sum of those values that fall within the log."""
        return correlate(values, self._in_log[None], self._lags)[:, 0]

    def noise(self, index: int) -> float:
        """The variance of a change while nothing moves."""
        return max(float(_SIGMAS_PER_MEDIAN * np.median(np.abs(self.errors(index)[self.known]))) ** 2, 0.25)

    def variance(self, index: int) -> float:
        """The variance where the timing is decided, which includes what the shapes cannot follow."""
        leverage = np.gradient(self.predicted(index)) ** 2
        local = np.sum(leverage * self.errors(index) ** 2) / max(leverage.sum(), 1e-12)
        return max(float(local), self.noise(index))


def _running_mean(values: np.ndarray, count: int) -> np.ndarray:
    """Means of the known values among ``count`` in a row; NaN where no more than half are known."""
    known = np.isfinite(values)
    start = np.zeros((*values.shape[:-1], 1))
    sums, counts = (
        np.concatenate([start, np.cumsum(part, axis=-1)], axis=-1)
        for part in (np.where(known, values, 0), known)
    )
    found = counts[..., count:] - counts[..., :-count]
    return (sums[..., count:] - sums[..., :-count]) / np.where(2 * found > count, found, np.nan)


def _local_mean(values: np.ndarray) -> np.ndarray:
    return _running_mean(np.pad(values, (2 * SPAN, 2 * SPAN - 1), constant_values=np.nan), 4 * SPAN)


def changes(values: np.ndarray) -> np.ndarray:
    """At each step, the mean of the next ``SPAN`` values less that of the last."""
    ends = [(0, 0)] * (values.ndim - 1) + [(SPAN, SPAN - 1)]
    means = _running_mean(np.pad(values, ends, constant_values=np.nan), SPAN)
    return means[..., SPAN:] - means[..., :-SPAN]


def correlate(values: np.ndarray, rows: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """``sum(values[t] * row[t + lag])`` as (lags, rows)."""
    size = 1 << (len(values) + rows.shape[1]).bit_length()
    sums = np.fft.irfft(np.fft.rfft(rows, size) * np.fft.rfft(values, size).conj(), size)
    return (sums[:, lags % size] * ((lags > -len(values)) & (lags < rows.shape[1]))).T
