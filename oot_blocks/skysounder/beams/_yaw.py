"""One end's yaw since the sweep, at any time, from samples that come in any order."""

import bisect
import math
from collections import deque

import numpy as np

from skysounder.units import wrap_deg

_KEPT = 512
_SPAN_S = 0.35
_LONGEST_LEAD_S = 0.5


class Yaw:
    """A straight line through the samples nearest in time. Half a second past them it holds its value."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, float]] = deque(maxlen=_KEPT)
        self._samples: list[tuple[float, float]] = []
        self._first_deg: float | None = None

    def add(self, time_s: float, yaw_deg: float) -> None:
        """Take a sample, which counts from the next `settle`."""
        if self._first_deg is None:
            self._first_deg = yaw_deg
        self._waiting.append((time_s, float(wrap_deg(yaw_deg - self._first_deg))))

    def settle(self, due_s: float) -> float:
        """Count the samples up to this time, and give the time of the newest."""
        for _ in range(len(self._waiting)):
            sample = self._waiting.popleft()
            if sample[0] <= due_s:
                bisect.insort(self._samples, sample)
            elif sample[0] <= due_s + 60:
                self._waiting.append(sample)
        del self._samples[:-_KEPT]
        return self._samples[-1][0] if self._samples else -math.inf

    def at(self, time_s: float) -> float:
        """Degrees clockwise from the first sample; 0 without any."""
        if not self._samples:
            return 0.0
        last = min(bisect.bisect(self._samples, (time_s,)), len(self._samples) - 1)
        first = bisect.bisect(self._samples, (self._samples[last][0] - _SPAN_S,))
        times_s, yaws_deg = np.array(self._samples[max(min(first, last - 1), 0) : last + 1]).T
        lead_s = min(max(time_s, times_s[0]), times_s[-1] + _LONGEST_LEAD_S) - times_s.mean()
        times_s = times_s - times_s.mean()
        return float(yaws_deg.mean() + lead_s * (times_s @ yaws_deg) / (times_s @ times_s + 1e-3))
