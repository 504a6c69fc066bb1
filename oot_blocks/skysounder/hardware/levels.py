"""Peak, DC and clipping at the radio's own rate. After the filter a clipped stream looks innocent."""

import numpy as np

from skysounder.units import to_db

# The converter's last code is just under 1, and the chip's own filters round off what it clipped.
CLIP_LEVEL = 0.98
_DC_EVERY = 10


class LevelMeter:
    """The levels of one channel, block by block."""

    def __init__(self) -> None:
        self._peak = self._latest_peak = self._dc = 0.0
        self._blocks = 0

    def push(self, samples: np.ndarray) -> tuple[int, int] | None:
        """Measure complex64 ``samples``. Returns the first and last that clipped in I or Q, if any did."""
        parts = samples.view(np.float32)
        self._latest_peak = float(max(parts.max(), -parts.min()))
        self._peak = max(self._peak, self._latest_peak)
        if self._blocks % _DC_EVERY == 0:
            self._dc = max(self._dc, float(abs(samples.mean())))
        self._blocks += 1
        if not self._latest_peak >= CLIP_LEVEL:
            return None
        clipped = np.abs(parts) >= CLIP_LEVEL
        return int(clipped.argmax()) // 2, (len(parts) - 1 - int(clipped[::-1].argmax())) // 2

    @property
    def peak_dbfs(self) -> float:
        """The largest I or Q so far."""
        return float(to_db(self._peak**2))

    @property
    def latest_peak_dbfs(self) -> float:
        """The largest I or Q of the last block."""
        return float(to_db(self._latest_peak**2))

    @property
    def dc_dbfs(self) -> float:
        """The largest DC offset so far. The filter hides it, but it takes headroom."""
        return float(to_db(self._dc**2))

    @property
    def clipped(self) -> bool:
        """Whether any sample has clipped."""
        return self._peak >= CLIP_LEVEL
