"""How often a power crosses each level, and how long it stays under it."""

import math
from dataclasses import dataclass

import numpy as np

from skysounder.dsp.bessel import scaled_bessel_i
from skysounder.dsp.rice import bessel_scale
from skysounder.units import from_db, to_db

_STEP_DB = 0.02
LEVELS_DB = np.arange(-2500, 1001) * _STEP_DB
_LEAST_CROSSINGS, _LEAST_LEVELS = 10, 10
_MOST_DOUBTED = 0.1
_QUARTIC = np.linalg.inv(np.vander(np.arange(-2, 3), increasing=True))
_TABLE_STEPS_DB, _MOST_ROWS = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0), 45


@dataclass(frozen=True, kw_only=True)
class LevelCrossings:
    """At evenly spaced levels, of those that were crossed ten times or more and stand clear of the noise.

    Attributes
    ----------
    level_db : list of float
        Relative to the rms level, which is among them.
    count : list of int
        The upward crossings of each. One standard error of the other two is about one part in its root.
    rate_hz : list of float
        Those crossings per second.
    fade_duration_s : list of float
        The time under the level, per crossing.
    """

    level_db: list[float]
    count: list[int]
    rate_hz: list[float]
    fade_duration_s: list[float]


def under_each_level(power: np.ndarray) -> np.ndarray:
    """How many of these powers lie under each of ``LEVELS_DB``."""
    above = (10 * np.log10(np.maximum(power, 1e-30)) - LEVELS_DB[0]) / _STEP_DB + 1
    counts = np.bincount(np.clip(above, 0, len(LEVELS_DB)).astype(np.intp), minlength=len(LEVELS_DB) + 1)
    return np.cumsum(counts)[:-1]


def _extremes(power: np.ndarray) -> np.ndarray:
    """Its values where it turns. A deep fade is over between two samples, so a quartic goes through five."""
    rises = power[2:-1] > power[1:-2]
    turns = np.flatnonzero(rises[1:] != rises[:-1]) + 2
    a, b, c, d, e = _QUARTIC @ power[turns + np.arange(-2, 3)[:, None]]
    t = np.zeros(len(turns))
    with np.errstate(all="ignore"):
        for _ in range(2):
            step = (b + t * (2 * c + t * (3 * d + 4 * e * t))) / (2 * c + t * (6 * d + 12 * e * t))
            t = np.clip(t - np.nan_to_num(step), -1, 1)
    return a + t * (b + t * (c + t * (d + t * e)))


def count_crossings(power: np.ndarray) -> np.ndarray:
    """The upward crossings of each of ``LEVELS_DB`` by a smooth, oversampled power."""
    extremes = np.concatenate([power[:1], _extremes(power), power[-1:]])
    up = extremes[1:] > extremes[:-1]
    return under_each_level(extremes[:-1][up]) - under_each_level(extremes[1:][up])


def tabulate(
    counts: np.ndarray, doubted: np.ndarray, under_s: np.ndarray, duration_s: float, power: float
) -> LevelCrossings | str:
    """From sums by ``LEVELS_DB``. Without the level of the mean ``power``, the reason."""
    levels_db = LEVELS_DB - to_db(power)
    is_good = (counts >= _LEAST_CROSSINGS) & (doubted <= _MOST_DOUBTED * counts)
    if np.count_nonzero(counts) < _LEAST_LEVELS:
        return "too_shallow"
    if np.interp(0, levels_db, is_good, 0, 0) < 1:
        return "too_noisy" if np.interp(0, levels_db, doubted) else "too_short"
    low_db, high_db = levels_db[is_good][[0, -1]]
    step_db = next(step for step in _TABLE_STEPS_DB if high_db - low_db <= _MOST_ROWS * step)
    rows_db = np.arange(math.ceil(low_db / step_db), math.floor(high_db / step_db) + 1) * step_db
    rows_db = rows_db[np.interp(rows_db, levels_db, is_good) == 1].round(2)
    count = np.interp(rows_db, levels_db, counts)
    return LevelCrossings(
        level_db=rows_db.tolist(),
        count=np.rint(count).astype(int).tolist(),
        rate_hz=(count / duration_s).tolist(),
        fade_duration_s=(np.interp(rows_db, levels_db, under_s) / count).tolist(),
    )


def rice_crossings(level_db: np.ndarray, k_db: float, spread_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Rice's crossing rate in Hz and fade duration in s, for scatter that is symmetric about the line."""
    k, r = float(from_db(k_db)), np.sqrt(from_db(level_db))
    grid = np.linspace(max(0, r.min() - 6 / math.sqrt(k + 1)), r.max(), 4000)
    shape = grid * np.exp(-((math.sqrt(k + 1) * grid - math.sqrt(k)) ** 2))
    density = 2 * (k + 1) * shape * scaled_bessel_i(0, bessel_scale(np.array(k)) * grid)
    rate_hz = math.sqrt(math.pi) * spread_hz * np.interp(r, grid, density)
    under = np.interp(r, grid, (np.cumsum(density) - density / 2) * (grid[1] - grid[0]))
    with np.errstate(invalid="ignore", divide="ignore"):
        return rate_hz, under / rate_hz
