"""Real-time pacing inside a block. GNU Radio's throttle releases whole buffers at once."""

import time

_CHUNK_S = 3000 / 32_000  # the default window
_MAX_CATCH_UP_S = 0.5


class Pacer:
    """Holds a stream to its sample rate. Pass on at most ``chunk`` samples at a time."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.chunk = max(1, round(_CHUNK_S * sample_rate_hz))
        self._rate_hz = sample_rate_hz
        self._due_s: float | None = None

    def wait_for(self, count: int) -> None:
        """Sleep until the next ``count`` samples would have arrived. A long hold-up is not made good."""
        now_s = time.monotonic()
        if self._due_s is None or self._due_s < now_s - _MAX_CATCH_UP_S:
            self._due_s = now_s
        self._due_s += count / self._rate_hz
        time.sleep(max(0.0, self._due_s - now_s))
