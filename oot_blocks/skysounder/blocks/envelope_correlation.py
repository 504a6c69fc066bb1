"""The envelope correlation of each window, as a stream."""

import numpy as np

from skysounder import dsp
from skysounder.blocks._runtime.window_block import WindowBlock


class envelope_correlation(WindowBlock):
    """Pearson's correlation of the two inputs' envelopes in each window."""

    def __init__(self, window: int = 3000, *, sample_rate_hz: float | None = None):
        super().__init__(2, window, sample_rate_hz)

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        return dsp.window_rho(*windows)
