"""Two faults that UHD does not report: a stream that stops, and a rate that is not the one it names."""

import time
from collections import deque

# The clock check reads the host's clock here, so that a test's radio can run faster than real time.
host_seconds = time.monotonic

_MIN_SPAN_S = 1.5
_SETTLE_S = 0.5
# Crystals agree to parts per million. The slack is for buffers and a busy host.
_RATE_TOLERANCE = 0.01
_LATENCY_S = 0.25
_RECENT_S = 3.0


class Watchdog:
    """Tells how long a count has stood still."""

    def __init__(self) -> None:
        self._count = -1.0
        self._since = time.monotonic()

    def idle_s(self, count: float) -> float:
        """Seconds since ``count`` last changed."""
        now = time.monotonic()
        if count != self._count:
            self._count, self._since = count, now
        return now - self._since


class ClockCheck:
    """Compares the time that the samples add up to with the host's clock.

    Samples can arrive late but never early. So each end of the comparison is the reading that lags
    least among its neighbours, which a busy host or a slow disk does not move. ``backlog_s`` is what the
    buffers ahead of the count can hold: a host that far behind looks the same as a slow radio.
    """

    def __init__(self, *, backlog_s: float = 0.0) -> None:
        self._backlog_s = backlog_s
        self._start_s: float | None = None
        self._first: tuple[float, float] | None = None
        self._best: tuple[float, float] | None = None
        self._recent: deque[tuple[float, float]] = deque()
        self._stream_s = 0.0

    def update(self, stream_s: float) -> None:
        """Note that ``stream_s`` seconds of samples, lost ones included, have arrived by now."""
        if stream_s <= self._stream_s:
            return
        self._stream_s, now = stream_s, host_seconds()
        reading = (now - stream_s, now)
        if self._start_s is None:
            self._start_s = now
        if now - self._start_s <= _SETTLE_S:
            self._first = min(reading, self._first or reading)
        self._recent.append(reading)
        # One older reading stays, so that the burst after a hold-up is never judged alone.
        horizon = now - min(_RECENT_S, (now - self._start_s) / 4)
        while len(self._recent) > 1 and self._recent[1][1] < horizon:
            self._recent.popleft()
        self._best = min(self._recent)

    def _drift_and_span_s(self) -> tuple[float, float] | None:
        if self._first is None or self._best is None:
            return None
        (first_lag, first_at), (lag, at) = self._first, self._best
        return (first_lag - lag, at - first_at) if at - first_at >= _MIN_SPAN_S else None

    @property
    def ratio(self) -> float | None:
        """The true rate over the stated one, or ``None`` while the run is too short to tell."""
        found = self._drift_and_span_s()
        return None if found is None else 1 + found[0] / found[1]

    @property
    def ok(self) -> bool | None:
        """Whether the two clocks agree, or ``None`` while that cannot be told."""
        if (found := self._drift_and_span_s()) is None:
            return None
        drift_s, slack_s = found[0], _LATENCY_S + _RATE_TOLERANCE * found[1]
        if abs(drift_s) <= slack_s:
            return True
        return None if -self._backlog_s - slack_s <= drift_s < 0 else False
