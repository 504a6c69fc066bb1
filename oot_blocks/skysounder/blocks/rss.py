"""The RSS of each window, as a stream."""

import numpy as np

from skysounder import dsp
from skysounder.blocks._runtime.window_block import WindowBlock
from skysounder.checks import finite_number


class rss(WindowBlock):
    """Mean power of each window in dBFS, plus ``offset_db``, which a calibration gives for dBm.

    ``sample_rate_hz`` serves to find gaps; without it the stream's ``rx_rate`` tag is used.
    """

    def __init__(self, window: int = 3000, *, offset_db: float = 0.0, sample_rate_hz: float | None = None):
        self.set_offset_db(offset_db)
        super().__init__(1, window, sample_rate_hz)

    def set_offset_db(self, offset_db: float) -> None:
        """Change what is added to the level."""
        self._offset_db = finite_number("offset_db", offset_db)

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        return dsp.window_rss_dbfs(*windows) + self._offset_db
