"""Which pair the radios hold at each moment, and how fast they really are. Times are on the steady clock."""

import math
import statistics
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from skysounder.control.backends import Backend, Reading
from skysounder.control.clock import LoopClock

Pair = tuple[int, int]
_TIMED_CALLS = 9
_GUARD_SHARE, _MAX_GUARD_S = 0.1, 0.02


class Held(NamedTuple):
    """A pair, who chose it, and from when the radios hold it."""

    pair: Pair
    method: str
    since_s: float


class LinkReading(NamedTuple):
    """A level, and the pair that gave it."""

    time_s: float
    held: Held
    reading: Reading


def can_read(backend: Backend) -> bool:
    """Whether it has a `Backend.measure` of its own. That may still have nothing to tell."""
    return type(backend).measure is not Backend.measure


class Steering:
    """Sets and reads the beams through ``call``, which runs a back end's method and returns its result."""

    def __init__(
        self, backend: Backend, clock: LoopClock, call: Callable[..., Any], rate_hz: float | None = None
    ) -> None:
        self._backend, self._clock, self._call = backend, clock, call
        self._limit_hz = min(backend.max_rate_hz, rate_hz or math.inf)
        self._sent: deque[Held] = deque()
        self._set_s = -math.inf
        self._setting_s: deque[float] = deque(maxlen=_TIMED_CALLS)
        self._reading_s: deque[float] = deque(maxlen=_TIMED_CALLS)
        self.can_read = can_read(backend)

    @property
    def latency_s(self) -> float:
        """From a choice until it is in use: the call as timed, and the delay that the back end declares."""
        return _usual(self._setting_s) + self._backend.latency_s

    @property
    def rate_hz(self) -> float:
        """How often the beams can be read and then set."""
        return min(self._limit_hz, 1 / max(_usual(self._setting_s) + _usual(self._reading_s), 1e-6))

    @property
    def last(self) -> Held | None:
        """The last pair that was sent."""
        return self._sent[-1] if self._sent else None

    @property
    def next_set_s(self) -> float:
        """When the radios may be set again. A loop at the limit must not miss a step through its jitter."""
        return self._set_s + 0.95 / self._limit_hz

    @property
    def awaits_reading(self) -> bool:
        """Whether radios that can be read have yet to take up their first pair."""
        return self.can_read and self._held_at(self._clock.steady_s()) is None

    def forget(self) -> None:
        """After a sweep or a refusal, nothing is known of the beams."""
        self._sent.clear()

    def set(self, pair: Pair, method: str) -> Held:
        earlier, self._sent = self._sent, deque()
        self._set_s = self._clock.steady_s()
        self._call(self._backend.set_beams, *pair)
        now_s = self._clock.steady_s()
        self._setting_s.append(now_s - self._set_s)
        while len(earlier) > 1 and earlier[1].since_s <= now_s:
            earlier.popleft()
        earlier.append(Held(pair, method, now_s + self._backend.latency_s))
        self._sent = earlier
        return earlier[-1]

    def clear_s(self, from_s: float) -> float:
        """The first time from this one at which a reading would meet no switch."""
        guard_s = min(_GUARD_SHARE * self._backend.latency_s, _MAX_GUARD_S)
        for held in self._sent if self.can_read else ():
            if held.since_s - guard_s - _usual(self._reading_s) < from_s < held.since_s + guard_s:
                from_s = held.since_s + guard_s
        return from_s

    def read(self) -> LinkReading | None:
        """``None`` if the radios cannot tell, or if it is not known which pair they held."""
        started_s = self._clock.steady_s()
        if not self.can_read or (held := self._held_at(started_s)) is None:
            return None
        reading = self._call(self._backend.measure)
        ended_s = self._clock.steady_s()
        self._reading_s.append(ended_s - started_s)
        if reading is None or self._held_at(ended_s) is not held:
            return None
        return LinkReading((started_s + ended_s) / 2, held, reading)

    def _held_at(self, time_s: float) -> Held | None:
        return next((held for held in reversed(self._sent) if held.since_s <= time_s), None)


def _usual(durations_s: deque[float]) -> float:
    return statistics.median(durations_s) if durations_s else 0.0
