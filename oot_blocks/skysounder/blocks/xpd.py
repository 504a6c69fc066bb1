"""The cross-polarisation discrimination of each window, as a stream."""

import numpy as np

from skysounder import dsp
from skysounder.blocks._runtime.window_block import WindowBlock
from skysounder.checks import finite_number


class xpd(WindowBlock):
    """Power of input 0 (co-polar) over input 1 (cross-polar) in dB, plus ``offset_db``."""

    def __init__(self, window: int = 3000, *, offset_db: float = 0.0, sample_rate_hz: float | None = None):
        self.set_offset_db(offset_db)
        super().__init__(2, window, sample_rate_hz)

    def set_offset_db(self, offset_db: float) -> None:
        """Change what is added to undo the imbalance of the two chains."""
        self._offset_db = finite_number("offset_db", offset_db)

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        return dsp.window_xpd_db(*windows) + self._offset_db
