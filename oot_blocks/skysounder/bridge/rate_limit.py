"""A rate limit that allows bursts."""


class RateLimit:
    """A token bucket: ``burst`` at once, and ``per_s`` in the long run."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._left = burst
        self._then_s: float | None = None

    def spend(self, now_s: float, amount: float = 1.0) -> bool:
        """Take ``amount`` if that much is left."""
        self._refill(now_s)
        if amount > self._left:
            return False
        self._left -= amount
        return True

    def borrow(self, now_s: float, amount: float) -> float:
        """Take ``amount`` in any case, and return the seconds until the debt is paid."""
        self._refill(now_s)
        self._left -= amount
        return max(-self._left / self._per_s, 0.0)

    def _refill(self, now_s: float) -> None:
        if self._then_s is not None:
            self._left = min(self._burst, self._left + max(now_s - self._then_s, 0.0) * self._per_s)
        self._then_s = now_s
