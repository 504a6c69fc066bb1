"""The RSS of each window, as a stream."""

import numpy as np

from skysounder import dsp
from skysounder.blocks._runtime.window_block import WindowBlock
from skysounder.checks import finite_number


class rss(WindowBlock):
    """Mean power of each window in dBFS, plus ``offset_db``.

    One complex64 input gives one float32 per window. Windows do not overlap, and restart after a gap or a
    retune. Tags move to their window. One that cannot be measured gives NaN, and counts in ``failures``.

    Parameters
    ----------
    window : int
        Samples per window, from 32 to 2**22.
    offset_db : float
        A calibration gives the value that turns dBFS into dBm.
    sample_rate_hz : float, optional
        Serves to find gaps. Without it the stream's ``rx_rate`` tag is used.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    def __init__(self, window: int = 3000, *, offset_db: float = 0.0, sample_rate_hz: float | None = None):
        self.set_offset_db(offset_db)
        super().__init__(1, window, sample_rate_hz)

    def set_offset_db(self, offset_db: float) -> None:
        """Change what is added to the level.

        Parameters
        ----------
        offset_db : float
            Any finite value; 0 gives dBFS.
        """
        self._offset_db = finite_number("offset_db", offset_db)

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        return dsp.window_rss_dbfs(*windows) + self._offset_db
