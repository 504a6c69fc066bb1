"""The envelope correlation of each window, as a stream."""

import numpy as np

from skysounder import dsp
from skysounder.blocks._runtime.window_block import WindowBlock


class envelope_correlation(WindowBlock):
    """Pearson's correlation of the two inputs' envelopes in each window.

    Two complex64 inputs give one float32 per window, from -1 to 1. Windows do not overlap, and restart after
    a gap or a retune. Tags move to their window. One that cannot be measured gives NaN, and counts in
    ``failures``.

    The port ``metrics`` sends each window's place, time and ``rho``, for a CSV or bridge sink.

    Parameters
    ----------
    window : int
        Samples per window, from 32 to 2**22.
    sample_rate_hz : float, optional
        Serves to find gaps. Without it the stream's ``rx_rate`` tag is used.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    def __init__(self, window: int = 3000, *, sample_rate_hz: float | None = None):
        super().__init__(2, window, sample_rate_hz, ["rho"])

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        return dsp.window_rho(*windows)
