"""How the envelope's moments change along a record: the interval for K, drift, motion and slow fading."""

import math

import numpy as np

from skysounder.dsp.rice import moment_k
from skysounder.units import to_db

JACKKNIFE_BLOCKS = 16
MIN_JACKKNIFE_BLOCKS = 4
# Student's t at 97.5 %, for 4 to 16 blocks.
STUDENT_T = (3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228, 2.201, 2.179, 2.160, 2.145, 2.131)
_MAX_CHECKPOINTS = 4096
_DRIFT_BLOCKS = 10
_DRIFT_DB = 1.5
_DRIFT_T = 4.0
# In median absolute deviations. The scatter of clean slow fading is skewed, so its limit is higher.
_LEVEL_JUMP = 15.0
_SCATTER_JUMP = 40.0
_LEAST_SCATTER = 1e-6
_COURSE_BLOCKS, _SHORT_BLOCKS = 32, 256
_AVERAGED_COHERENCE = 1.67  # coherence times in one independent value, under a flat Doppler spectrum
# Fading alone gives blocks a variance of about half their mean squared step.
_SLOW_OVER_FAST = 6.0
_SLOW_WITH_DOPPLER = 2.0
_PASS_DB = 2.0
_DOPPLER_HZ = 5.0  # 0.6 m/s at 2.5 GHz


class Checkpoints:
    """Running sums at checkpoints, which are thinned as the record grows. The first column is a count."""

    def __init__(self, columns: int) -> None:
        self._checkpoints = np.zeros((_MAX_CHECKPOINTS + 1, columns))
        self._kept, self._stride, self._pieces = 1, 1, 0
        self._total = np.zeros(columns)

    def add(self, sums: np.ndarray) -> None:
        """Append pieces of the record: one row of sums for each."""
        running = np.cumsum(np.vstack([self._total, sums]), axis=0)[1:]
        while (self._pieces + len(sums)) // self._stride > _MAX_CHECKPOINTS:
            thinned = self._checkpoints[: self._kept : 2].copy()
            self._kept, self._stride = len(thinned), 2 * self._stride
            self._checkpoints[: self._kept] = thinned
        new = running[(-self._pieces - 1) % self._stride :: self._stride]
        self._checkpoints[self._kept : self._kept + len(new)] = new
        self._kept += len(new)
        self._pieces += len(sums)
        self._total = running[-1]

    def _blocks(self, count: int) -> np.ndarray:
        """The sums over ``count`` stretches of equal length, with shape (columns, count)."""
        known = np.vstack([self._checkpoints[: self._kept], self._total]).T
        edges = np.linspace(0, self._total[0], count + 1)
        return np.diff([np.interp(edges, known[0], column) for column in known])

    def course(self, column: int) -> np.ndarray:
        """A column's mean along the record. It is empty if the record is too short to have one."""
        if self._pieces < _COURSE_BLOCKS:
            return np.empty(0)
        blocks = self._blocks(_COURSE_BLOCKS)
        return blocks[column] / blocks[0]


def _slowness(course: np.ndarray) -> float:
    """How much more a course varies along the record than from block to block."""
    return float(course.var() / max(np.mean(np.diff(course) ** 2) / 2, 1e-300))


def is_moving(power: np.ndarray, tone_hz: np.ndarray) -> bool:
    """Whether the courses show a pass: the level rises and falls, or changes while the Doppler shift falls.

    The tone alone is no witness, since the radios' oscillators drift.
    """
    if not len(power) or not len(tone_hz):
        return False
    level_db = to_db(np.maximum(power, 1e-300))
    parts_db = level_db.reshape(8, -1).mean(axis=1)
    has_peak = parts_db.max() - parts_db[[0, -1]].max() > min(_DRIFT_DB, np.ptp(parts_db) / 2)
    tone_falls = _slowness(tone_hz) > _SLOW_WITH_DOPPLER and tone_hz[0] - tone_hz[-1] > _DOPPLER_HZ
    span_db, slowness = (
        (_PASS_DB / 2, _SLOW_WITH_DOPPLER) if has_peak and tone_falls else (_PASS_DB, _SLOW_OVER_FAST)
    )
    return bool((has_peak or tone_falls) and np.ptp(parts_db) > span_db and _slowness(level_db) > slowness)


class Trend(Checkpoints):
    """The sums of 1, r, r^2 and r^4 along a record."""

    def __init__(self) -> None:
        super().__init__(4)

    def k_interval_db(self, k_db: float, blocks: int) -> tuple[float, float] | None:
        """A 95 % interval around ``k_db`` from a delete-one jackknife of the moment K over blocks."""
        blocks = min(blocks, JACKKNIFE_BLOCKS, self._pieces)
        if blocks < MIN_JACKKNIFE_BLOCKS:
            return None
        count, _, second, fourth = self._total[:, None] - self._blocks(blocks)
        if second.min() < 1e-9 * second.max():
            return None  # one block holds all the power
        g = fourth * count / second**2 - 1
        reach = STUDENT_T[blocks - MIN_JACKKNIFE_BLOCKS] * math.sqrt(blocks - 1)
        if math.isfinite(k_db) and g.mean() + reach * g.std() < 1:
            half_width_db = reach * float(to_db(moment_k(g)).std())
            return k_db - half_width_db, k_db + half_width_db
        # Rayleigh fading cannot be ruled out, and dB has no spread there: bound g itself.
        k = 10 ** (k_db / 10)
        fitted_g = (2 * k + 1) / (k + 1) ** 2
        least_g = fitted_g - reach * g.std()
        return (-math.inf, float(to_db(moment_k(np.asarray(least_g))))) if least_g > 0 else None

    def drift_db(self) -> float | None:
        """The change of level from start to end, where a line through block levels shows a clear one."""
        if self._pieces < _DRIFT_BLOCKS:
            return None
        count, _, second, _ = self._blocks(_DRIFT_BLOCKS)
        level_db = to_db(np.maximum(second / count, 1e-300))
        position = (np.arange(_DRIFT_BLOCKS) - (_DRIFT_BLOCKS - 1) / 2) / _DRIFT_BLOCKS
        change_db = float(position @ level_db / (position @ position))
        residual_db = level_db - level_db.mean() - change_db * position
        error_db = math.sqrt(residual_db @ residual_db / (_DRIFT_BLOCKS - 2) / (position @ position))
        return change_db if abs(change_db) > max(_DRIFT_DB, _DRIFT_T * error_db) else None

    def jump_db(self, *, is_slow: bool) -> float | None:
        """How far the oddest block's level is from the rest, where that block upsets the pooled K.

        If the level ``is_slow`` to change, next to the record's length, a wide range of levels counts too.
        """
        if self._pieces < JACKKNIFE_BLOCKS:
            return None
        blocks = self._blocks(JACKKNIFE_BLOCKS)
        count, _, second, fourth = np.maximum(self._total[:, None] - blocks, 1e-150)
        level = np.sqrt(np.maximum(blocks[2] / blocks[0], 1e-300))
        level_db = 2 * to_db(level / np.median(level))
        if is_slow and np.ptp(level_db) > 2 * _DRIFT_DB:
            return float(level_db[np.abs(level_db).argmax()])
        # A step shows in a block's level, and a short drop-out in the scatter that is left without it.
        scatter_db = to_db(np.maximum(fourth * count / second**2 - 1, _LEAST_SCATTER))
        scatter_db -= np.median(scatter_db)
        for values, size_db, limit in (
            (level, level_db, _LEVEL_JUMP),
            (scatter_db, scatter_db, _SCATTER_JUMP),
        ):
            distance = np.abs(values - np.median(values))
            oddest = int(distance.argmax())
            if abs(size_db[oddest]) > _DRIFT_DB and distance[oddest] > limit * np.median(distance):
                return float(level_db[oddest])
        return None

    def slow_variance(self, fading_variance: float, coherence_samples: float) -> float:
        """The variance of the envelope's mean along the record, beyond what fading at that speed leaves."""
        found = 0.0
        for blocks in (_COURSE_BLOCKS, _SHORT_BLOCKS):
            count, first, _, _ = self._blocks(blocks)
            expected = fading_variance * _AVERAGED_COHERENCE * coherence_samples / count[0]
            if (variance := float(np.var(first / count))) > _SLOW_OVER_FAST * expected:
                found = max(found, variance - expected)
        return found

    def semivariance(self) -> tuple[np.ndarray, np.ndarray]:
        """Lags in samples, and half the mean squared change of the smoothed envelope over each."""
        count, first, _, _ = self._blocks(max(self._kept // 2, 2))
        r = first / count
        lags = np.unique(np.geomspace(1, max(len(r) // 2, 1), 40).astype(int))
        return lags * count[0], np.array([np.mean((r[lag:] - r[:-lag]) ** 2) / 2 for lag in lags])
