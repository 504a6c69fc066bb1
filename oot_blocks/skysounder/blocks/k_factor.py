"""The Rician K-factor of each window, as a stream."""

import numpy as np

from skysounder import dsp
from skysounder.blocks._runtime.window_block import WindowBlock
from skysounder.dsp.settings import check_k_method


class k_factor(WindowBlock):
    """Rician K of each window in dB, by one of ``dsp.K_METHODS``. Rayleigh fading gives ``-inf``."""

    def __init__(self, window: int = 3000, *, method: str = "mle", sample_rate_hz: float | None = None):
        self.set_method(method)
        super().__init__(1, window, sample_rate_hz)

    def set_method(self, method: str) -> None:
        """Change the estimator."""
        check_k_method(method)
        self._method = method

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        return dsp.window_k_db(windows[0], method=self._method)
