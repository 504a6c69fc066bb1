"""A receiver's times: the radio's timestamps, held against the host's clock, or else that clock."""

import time
from collections.abc import Callable

from skysounder.hardware.host_timing import HostTimer
from skysounder.hardware.retiming import Timing
from skysounder.sample_time import duration_ns
from skysounder.utc import NS_PER_S

_MAX_DATE_ERROR_NS = 2 * NS_PER_S


class RadioTimes:
    """For a radio with timestamps. If its clock has jumped since it was set, the host's gives the date."""

    sure_until = 2**62

    def __init__(self, rate_hz: float, arrived: Callable[[], int], host_minus_radio_s: float) -> None:
        self._rate_hz, self._arrived = rate_hz, arrived
        # On the monotonic clock, so that setting the host's in the meantime does no harm.
        self._radio_ahead_ns = time.time_ns() - round(host_minus_radio_s * NS_PER_S) - time.monotonic_ns()
        self.restart()

    def restart(self) -> None:
        self._started_ns = self._radio_now_ns()
        self._jump_ns: int | None = None

    def _radio_now_ns(self) -> int:
        return time.monotonic_ns() + self._radio_ahead_ns

    def follow(self, tagged: list[tuple[int, int | None]]) -> list[Timing]:
        """The times that these (offset, ns) tags settle."""
        times = [(offset, time_ns) for offset, time_ns in tagged if time_ns is not None]
        if times and self._jump_ns is None:
            (offset, first_ns), now_ns, self._jump_ns = times[0], self._radio_now_ns(), 0
            if not self._started_ns - _MAX_DATE_ERROR_NS < first_ns < now_ns + _MAX_DATE_ERROR_NS:
                self._jump_ns = first_ns - now_ns + duration_ns(self._arrived() - offset, self._rate_hz)
        return [Timing(offset, time_ns - (self._jump_ns or 0)) for offset, time_ns in times]

    def doubt(self, is_first: bool) -> str | None:
        """Why the times from a break on are uncertain, if they are."""
        if not (is_first and self._jump_ns):
            return None
        jump_s = self._jump_ns / NS_PER_S
        return f"the radio's clock had jumped by {jump_s:+.6g} s, so the samples' arrival gives their date"


class ArrivalTimes:
    """For a radio without them. gr-soapy tags the first sample, and the first after a known loss."""

    def __init__(self, rate_hz: float, arrived: Callable[[], int]) -> None:
        self._rate_hz, self._arrived = rate_hz, arrived
        self.restart()

    def restart(self) -> None:
        self._timer = HostTimer(self._rate_hz)

    @property
    def sure_until(self) -> int:
        return self._timer.sure_until

    def follow(self, tagged: list[tuple[int, int | None]]) -> list[Timing]:
        """The times that these tags and the present count settle."""
        count, now_s = self._arrived(), time.monotonic()
        for offset in sorted({offset for offset, _ in tagged} - {0}):
            self._timer.report(offset)
        return self._timer.update(count, now_s)

    def doubt(self, is_first: bool) -> str | None:
        """Why the times from a break on are uncertain, if they are."""
        return None if is_first else "the radio has no timestamps, so the length of a loss is estimated"
