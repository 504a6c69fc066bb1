"""The cross-polarisation discrimination of each window, as a stream."""

import numpy as np

from skysounder import dsp
from skysounder.blocks._runtime.window_block import WindowBlock
from skysounder.checks import finite_number


class xpd(WindowBlock):
    """Power of input 0 (co-polar) over input 1 (cross-polar) in dB, plus ``offset_db``.

    Two complex64 inputs give one float32 per window. The powers include the noise. Windows do not overlap,
    and restart after a gap or a retune. Tags move to their window. One that cannot be measured gives NaN, and
    counts in ``failures``.

    The port ``metrics`` sends each window's place, time and ``xpd_db``, for a CSV or bridge sink.

    Parameters
    ----------
    window : int
        Samples per window, from 32 to 2**22.
    offset_db : float
        Undoes the imbalance of the two chains. A calibration gives it as ``xpd_offset_db``.
    sample_rate_hz : float, optional
        Serves to find gaps. Without it the stream's ``rx_rate`` tag is used.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    def __init__(self, window: int = 3000, *, offset_db: float = 0.0, sample_rate_hz: float | None = None):
        self.set_offset_db(offset_db)
        super().__init__(2, window, sample_rate_hz, ["xpd_db"])

    def set_offset_db(self, offset_db: float) -> None:
        """Change what is added to undo the imbalance of the two chains.

        Parameters
        ----------
        offset_db : float
            Any finite value; 0 gives the ratio as measured.
        """
        self._offset_db = finite_number("offset_db", offset_db)

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        return dsp.window_xpd_db(*windows) + self._offset_db
