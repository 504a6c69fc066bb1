"""Tell when a drone stands on the ground, where its log does not say.

A barometer drifts by metres, so the height alone is no proof. But a drone that was on the ground stays there
until it climbs, and one that is on the ground has been there since it came down.
"""

import numpy as np

GROUND_M = 0.3
MAX_DRIFT_M = 3.0
_CLIMB_M, _CLIMB_S = 0.75, 10.0  # faster than a barometer drifts
_ROLLED_M = 10.0  # further than a parked receiver wanders
_STILL_DEG, _STILL_RATIO = 0.1, 5.0


def rows_parked(time_s: np.ndarray, enu_m: np.ndarray) -> int:
    """How many rows pass before a drone that is on the ground in the first one leaves. Time may run back."""
    since_s, moved_m = np.abs(time_s - time_s[0]), enu_m - enu_m[0]
    earlier = np.searchsorted(since_s, since_s - _CLIMB_S, side="right") - 1
    left = (
        (moved_m[:, 2] - moved_m[np.maximum(earlier, 0), 2] > _CLIMB_M)
        | (np.abs(moved_m[:, 2]) > MAX_DRIFT_M)
        | (np.hypot(moved_m[:, 0], moved_m[:, 1]) > _ROLLED_M)
    )
    return int(np.append(left, True).argmax())


def still_parked(time_s: np.ndarray, enu_m: np.ndarray, flying: np.ndarray) -> np.ndarray:
    """The rows whose ``flying`` is NaN, and that adjoin a 0 with no climb or descent between."""
    parked = np.zeros(len(flying), dtype=bool)
    edges = np.flatnonzero(np.diff(np.isnan(flying), prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        for rows in (np.arange(first - 1, stop), np.arange(stop, first - 1, -1)):
            if 0 <= rows[0] < len(flying) and flying[rows[0]] == 0:
                parked[rows[1 : rows_parked(time_s[rows], enu_m[rows])]] = True
    return parked


def parked_at_ends(
    time_s: np.ndarray, enu_m: np.ndarray, height_m: np.ndarray, tilts_deg: list[np.ndarray]
) -> np.ndarray:
    """The rows at a log's ends that are on the ground, though ``height_m`` above take-off has drifted.

    They lie below take-off, or the airframe is far stiller there than in the rest of the log.
    """
    parked = np.zeros(len(time_s), dtype=bool)
    for order in (np.arange(len(time_s)), np.arange(len(time_s))[::-1]):
        ours, rest = np.split(order, [rows_parked(time_s[order], enu_m[order])])
        level_m = np.median(height_m[ours])
        if rest.size and GROUND_M < abs(level_m) <= MAX_DRIFT_M and height_m[rest].max() > level_m + _CLIMB_M:
            here_deg, there_deg = (_wobble_deg(tilts_deg, rows) for rows in (ours, rest))
            parked[ours] |= level_m < 0 or (here_deg < _STILL_DEG and there_deg > _STILL_RATIO * here_deg)
    return parked


def _wobble_deg(tilts_deg: list[np.ndarray], rows: np.ndarray) -> float:
    known = [tilt[rows][np.isfinite(tilt[rows])] for tilt in tilts_deg]
    return max((float(np.median(np.abs(t - np.median(t)))) for t in known if t.size), default=np.nan)
