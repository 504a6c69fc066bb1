"""Times and losses for a radio without timestamps, from when its samples reach this computer.

A sample can arrive late, but never early. So the least lag of the count behind the host's clock gives the
stream's time. After a mere hold-up the lag comes back; after a loss it stays longer, by what was lost.
"""

import math
import time
from typing import NamedTuple

from skysounder.hardware.retiming import Timing
from skysounder.sample_time import duration_ns
from skysounder.utc import NS_PER_S

# Under one transfer of a Pluto, which is the least that it can lose.
LEAST_LOSS_S = 0.02
_FIRST_SETTLE_S, _SETTLE_S, _LONGEST_WAIT_S = 0.5, 2.0, 6.0
_HOLD_UP_S = 0.5
# Fewer readings that agree may be chance.
_WITNESSES = 3
# A cheap crystal against the host's.
_DRIFT = 200e-6


class _Arrival(NamedTuple):
    arrived: int
    at_s: float
    lag_s: float
    pause_s: float  # since the reading before


class HostTimer:
    """Follows one stream. The inputs before ``sure_until`` have been judged, and later ones must wait."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._utc_ahead_ns = time.time_ns() - time.monotonic_ns()
        self._origin_s: float | None = None  # the lag that the times given so far allow for
        self._floor_s = self._read_at_s = self._steady_from_s = -math.inf
        self._late: list[_Arrival] = []  # since the last that was on time
        self._reported: list[int] = []
        self._on_time_until = 0

    @property
    def sure_until(self) -> int:
        return min([self._on_time_until, *self._reported])

    def report(self, offset: int) -> None:
        """The driver says that it lost some samples before this one."""
        self._reported.append(offset)
        self._late = [reading for reading in self._late if reading.arrived > offset]

    def update(self, arrived: int, now_s: float) -> list[Timing]:
        """So many samples had arrived by ``now_s``, on the monotonic clock. Returns what that settles."""
        lag_s, pause_s = now_s - arrived / self._rate_hz, now_s - self._read_at_s
        self._read_at_s = now_s
        if self._origin_s is not None:
            self._floor_s = min(lag_s, self._floor_s + _DRIFT * pause_s)
        if lag_s <= self._floor_s + LEAST_LOSS_S and not self._reported:
            self._on_time_until, self._late = arrived, []
            return []
        least_s = min((reading.lag_s for reading in self._late), default=math.inf)
        if lag_s < least_s - LEAST_LOSS_S or pause_s > _HOLD_UP_S:
            self._steady_from_s = now_s  # it may still be catching up
        self._late.append(_Arrival(arrived, now_s, lag_s, pause_s))
        is_steady = now_s - self._steady_from_s >= (_FIRST_SETTLE_S if self._origin_s is None else _SETTLE_S)
        if is_steady or arrived - self.sure_until > _LONGEST_WAIT_S * self._rate_hz:
            return self._settle()
        return []

    def _lowest_step(self) -> list[_Arrival]:
        """The readings that share the least lag. A loose one below them came before the loss."""
        rest, steps = self._late, []
        while rest:
            least_s = min(reading.lag_s for reading in rest)
            steps.append([reading for reading in rest if reading.lag_s <= least_s + LEAST_LOSS_S])
            if len(steps[-1]) >= _WITNESSES or self._origin_s is None:
                break
            rest = rest[rest.index(steps[-1][-1]) + 1 :]
        return steps[-1]

    def _settle(self) -> list[Timing]:
        step, found = self._lowest_step(), []
        self._floor_s = min(reading.lag_s for reading in step)
        places = [(offset, 0) for offset in self._reported]
        if self._origin_s is None:
            self._origin_s = self._floor_s
            found.append(self._timing(0, step[0].arrived))  # a loss before that would not show
        elif not places:
            # A buffer overflows during a hold-up, so the loss is behind us only once the longest is.
            held = max(self._late[: self._late.index(step[-1]) + 1], key=lambda reading: reading.pause_s)
            clear = next((r for r in step[_WITNESSES - 1 :] if r.at_s >= held.at_s), step[-1])
            places = [(self._on_time_until, clear.arrived - self._on_time_until)]
        for index, (offset, doubted) in enumerate(places):
            # Losses that are reported close together share the total evenly.
            self._origin_s += max((self._floor_s - self._origin_s) / (len(places) - index), 2 / self._rate_hz)
            found.append(self._timing(offset, doubted))
        self._on_time_until, self._reported = step[-1].arrived, []
        self._late = self._late[self._late.index(step[-1]) + 1 :]
        if self._late:
            self._steady_from_s = self._late[0].at_s
        return found

    def _timing(self, offset: int, doubted: int) -> Timing:
        assert self._origin_s is not None
        origin_ns = self._utc_ahead_ns + round(self._origin_s * NS_PER_S)
        return Timing(offset, origin_ns + duration_ns(offset, self._rate_hz), doubted)
