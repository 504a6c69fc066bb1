"""Finds steps in the CW metrics that mean the drone turned or the path changed."""

import re
import statistics
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from skysounder.bridge.messages import finite, flags_of

RECENT_S = 1.0
REFERENCE_S = 6.0
LEAST_REFERENCE_S = 1.0
LEAST_WINDOWS = 3
FADING_SIGMAS = 3.0
K_RANGE_DB = (0.0, 25.0)
"""Outside this one window's K is mostly the estimator's own scatter."""
_MAD_TO_SIGMA = 1.4826
_MAX_WINDOWS = 4000
_CHECK_EVERY_S = 0.05
_WATCHED = re.compile(r"xpd_db|(rss_dbfs|k_db)_\d")


class Trigger(NamedTuple):
    """Why a sweep is due: a fixed word, and a sentence for people."""

    reason: str
    text: str


class ChangeDetector:
    """Compares the median of the last second with that of the seconds before.

    A step counts if it exceeds both its threshold and three times the earlier scatter, so fading alone does
    not. A step in XPD means that the polarisations were swapped about, so the drone ``turned``. One in
    level or K, or a tone that comes or goes, means ``path_changed``. A threshold of 0 turns its test off.
    """

    def __init__(self, *, level_db: float = 4.0, xpd_db: float = 4.0, k_db: float = 8.0) -> None:
        self._thresholds_db = {"xpd": xpd_db, "rss": level_db, "k": k_db, "tone": 0.75 if level_db else 0.0}
        self._windows: deque[tuple[float, dict[str, float]]] = deque(maxlen=_MAX_WINDOWS)
        self._checked_s = 0.0

    def update(self, row: Mapping[str, Any], arrival_s: float) -> Trigger | None:
        """Take one row of metrics. Its own ``time_s`` is used where it has one."""
        time_s = finite(row.get("time_s"))
        time_s = arrival_s if time_s is None else time_s
        if self._windows and time_s < self._windows[-1][0]:  # a new recording
            self._windows.clear()
        if "non_finite" in flags_of(row):
            return None
        self._windows.append((time_s, _watched(row)))
        while (
            len(self._windows) > 3 * LEAST_WINDOWS and self._windows[0][0] < time_s - RECENT_S - REFERENCE_S
        ):
            self._windows.popleft()
        if abs(time_s - self._checked_s) < _CHECK_EVERY_S:
            return None
        self._checked_s = time_s
        if found := self._find_step(time_s):
            self._windows.clear()
        return found

    def _find_step(self, time_s: float) -> Trigger | None:
        windows = list(self._windows)
        split = len(windows) - max(sum(at_s > time_s - RECENT_S for at_s, _ in windows), LEAST_WINDOWS)
        if split < LEAST_WINDOWS or windows[split][0] - windows[0][0] < LEAST_REFERENCE_S:
            return None
        for kind, threshold in self._thresholds_db.items():
            for name in [name for name in windows[-1][1] if threshold and name.split("_")[0] == kind]:
                before, after = (
                    [values[name] for _, values in part if name in values]
                    for part in (windows[:split], windows[split:])
                )
                if min(len(before), len(after)) >= LEAST_WINDOWS and (
                    step := _step(before, after, threshold)
                ):
                    return _describe(name, step)
        return None


def _watched(row: Mapping[str, Any]) -> dict[str, float]:
    values = {"tone": float("no_tone" not in flags_of(row))}
    for name in filter(_WATCHED.fullmatch, row):
        if (value := finite(row[name])) is not None:
            values[name] = min(max(value, K_RANGE_DB[0]), K_RANGE_DB[1]) if name.startswith("k_") else value
    return values


def _step(before: list[float], after: list[float], threshold: float) -> float:
    level = statistics.median(before)
    scatter = _MAD_TO_SIGMA * statistics.median(abs(value - level) for value in before)
    least = max(threshold, FADING_SIGMAS * scatter)
    step = statistics.median(after) - level
    # Three windows in four must have moved, or a slow fade that is half-way in would count.
    moved = sum((value - level) * step > least * abs(step) for value in after)
    return step if moved >= 0.75 * len(after) else 0.0


def _describe(name: str, step: float) -> Trigger:
    if name == "tone":
        return Trigger("path_changed", "the tone came back" if step > 0 else "the tone was lost")
    change = f"{'rose' if step > 0 else 'fell'} by {abs(step):.1f} dB"
    if name == "xpd_db":
        return Trigger("turned", f"XPD {change}")
    return Trigger(
        "path_changed", f"{'K' if name.startswith('k_') else 'RSS'} of channel {name[-1]} {change}"
    )
