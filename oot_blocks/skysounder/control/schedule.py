"""When to sweep: triggers, the timer and the hold-off. Times are seconds on any steady clock."""

import math

from skysounder.control.triggers import Trigger

WEAK_LINK_S = 2.0
WEAK_LINK_MARGIN_DB = 3.0
MAX_BACKOFF = 16
_LEAST_RETRY_S = 1.0


class Schedule:
    """A trigger that comes during a sweep or the hold-off after it is kept, and served when that ends.

    A sweep that failed, or did not mend a weak link, doubles the wait before the next of its kind.
    """

    def __init__(self, *, interval_s: float, hold_off_s: float) -> None:
        self._interval_s = interval_s or math.inf
        self._hold_off_s = hold_off_s
        self._pending: Trigger | None = Trigger("start", "the controller started")
        self._ended_s = -math.inf
        self._weak_since_s: float | None = None
        self._weak_sweeps = self._failures = 0

    def raise_trigger(self, trigger: Trigger) -> None:
        """Ask for a sweep. Several requests make one sweep, under the first one's name."""
        self._pending = self._pending or trigger

    def watch_link(self, now_s: float, measured_loss_db: float, high_loss_db: float) -> None:
        """Ask for a sweep once the loss has stayed beyond the model's range."""
        if measured_loss_db <= high_loss_db + WEAK_LINK_MARGIN_DB:
            self._weak_since_s, self._weak_sweeps = None, 0
            return
        if self._weak_since_s is None:
            self._weak_since_s = now_s
        if now_s - self._weak_since_s >= WEAK_LINK_S * _backoff(self._weak_sweeps):
            excess_db = measured_loss_db - high_loss_db
            text = f"the loss is {excess_db:.1f} dB beyond the model's range"
            self.raise_trigger(
                Trigger("weak_link", text if excess_db < math.inf else "the link is not decoded")
            )

    def due(self, now_s: float) -> Trigger | None:
        """The reason to start a sweep now, if there is one. Call `finished` when that sweep has ended."""
        idle_s = now_s - self._ended_s
        retry_s = _LEAST_RETRY_S * _backoff(self._failures - 1) if self._failures else 0.0
        if idle_s < max(self._hold_off_s, retry_s):
            return None
        if self._pending is None and idle_s >= self._interval_s:
            self._pending = Trigger("timer", f"{self._interval_s:g} s have passed")
        trigger, self._pending = self._pending, None
        if trigger is not None and trigger.reason == "weak_link":
            self._weak_sweeps += 1
        return trigger

    def cancel_retry(self) -> None:
        """What failed has been made good, as by a late answer."""
        self._failures = 0
        if self._pending and self._pending.reason == "retry":
            self._pending = None

    def finished(self, now_s: float, *, failed: bool = False) -> None:
        """Start the hold-off and the timer."""
        self._ended_s, self._weak_since_s = now_s, None
        self._failures = self._failures + 1 if failed else 0
        if failed:
            self.raise_trigger(Trigger("retry", "the last sweep failed"))


def _backoff(tries: int) -> int:
    return min(2 ** min(tries, 30), MAX_BACKOFF)
