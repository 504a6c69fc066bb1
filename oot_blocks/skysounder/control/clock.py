"""The controller's time. It is passed in, so that a simulated flight need not take as long as a real one."""

import time


class LoopClock:
    """This machine's."""

    def steady_s(self) -> float:
        return time.monotonic()

    def utc_ns(self) -> int:
        return time.time_ns()

    def wait_s(self, until_s: float) -> float:
        """How long to block, to reach this steady time."""
        return max(until_s - self.steady_s(), 0.0)
