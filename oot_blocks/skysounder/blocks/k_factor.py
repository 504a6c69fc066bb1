"""The Rician K-factor of each window, as a stream."""

import numpy as np

from skysounder import dsp
from skysounder.blocks._runtime.window_block import WindowBlock
from skysounder.checks import whole
from skysounder.dsp.settings import check_k_method
from skysounder.recording.limits import MAX_CHANNELS


class k_factor(WindowBlock):
    """Rician K of each window in dB. Rayleigh fading gives ``-inf``.

    One complex64 input gives one float32 per window. Windows do not overlap, and restart after a gap or a
    retune. Tags move to their window. One that cannot be measured gives NaN, and counts in ``failures``.

    The port ``metrics`` sends each window's place, time and ``k_db_<channel>``, for a CSV or bridge sink.

    Parameters
    ----------
    window : int
        Samples per window, from 32 to 2**22.
    method : str
        The estimator, one of ``dsp.K_METHODS``: ``mle``, ``iq`` or ``moment``.
    sample_rate_hz : float, optional
        Serves to find gaps. Without it the stream's ``rx_rate`` tag is used.
    channel : int
        Numbers the message's columns, from 0 to 63.

    Raises
    ------
    InputError
        If a value is unknown or out of range.
    """

    def __init__(
        self,
        window: int = 3000,
        *,
        method: str = "mle",
        sample_rate_hz: float | None = None,
        channel: int = 0,
    ):
        self.set_method(method)
        channel = whole("channel", channel, 0, MAX_CHANNELS - 1)
        super().__init__(1, window, sample_rate_hz, [f"k_db_{channel}"])

    def set_method(self, method: str) -> None:
        """Change the estimator.

        Parameters
        ----------
        method : str
            ``mle``, ``iq`` or ``moment``.

        Raises
        ------
        InputError
            If there is no such estimator.
        """
        check_k_method(method)
        self._method = method

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        return dsp.window_k_db(windows[0], method=self._method)
