"""Take out the steps that an estimator makes when it resets itself. The drone does not move with them."""

import numpy as np

MAX_RESETS = 1000
_FIT_S, _FIT_ROWS = 4.0, 12  # on each side, whichever is more
# Over four rows, white noise changes no more than over one, a random walk twice as much, and motion fourfold.
_LAG, _JITTERY = 4, 1.6
_NEAR_M, _FADE_M, _FADE_STEPS = 1.5, 3.0, 10.0


def step_at(time_s: np.ndarray, values: np.ndarray, row: int) -> float:
    """How far ``values`` step on reaching ``row``, beyond their trend on both sides."""
    first, stop = np.searchsorted(time_s, (time_s[row - 1] - _FIT_S, time_s[row] + _FIT_S))
    rows = np.arange(max(0, min(first, row - _FIT_ROWS)), min(len(values), max(stop, row + _FIT_ROWS)))
    rows = rows[np.isfinite(values[rows])]
    steps = np.diff(values[rows])
    at = int(np.searchsorted(rows, row)) - 1
    if not 0 <= at < len(steps):
        return 0.0
    others = np.delete(steps, at)
    if not others.size:
        return float(steps[at])
    over_lag = np.convolve(others, np.ones(_LAG), "valid")
    if len(others) < 2 * _LAG or np.median(np.abs(over_lag)) >= _JITTERY * np.median(np.abs(others)):
        return float(steps[at] - others[max(at - 1, 0) : at + 1].mean())
    # Noise from row to row needs averaging. A slope doubles the error, so it must clearly fit better.
    terms = np.column_stack([rows >= row, np.ones(len(rows)), time_s[rows] - time_s[row]])
    known = values[rows] - values[rows[0]]
    level, sloped = (np.linalg.lstsq(terms[:, :count], known, rcond=None)[0] for count in (2, 3))
    moving = np.var(known - terms @ sloped) < 0.5 * np.var(known - terms[:, :2] @ level)
    return float((sloped if moving else level)[0])


def share_kept(enu_m: np.ndarray, step_m: float) -> np.ndarray:
    """How much of a correction holds in each row: all at the first row's place, and none far from it.

    So the hover in which a reset falls is mended, and the others stay as they were logged.
    """
    away_m = np.maximum.accumulate(np.linalg.norm(enu_m - enu_m[0], axis=1))
    return np.clip(1 - (away_m - _NEAR_M) / max(_FADE_M, _FADE_STEPS * abs(step_m)), 0, 1)
