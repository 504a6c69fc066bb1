"""The RSS of each window, as a stream."""

from collections.abc import Sequence

import numpy as np

from skysounder import dsp
from skysounder.blocks._runtime.window_block import WindowBlock
from skysounder.checks import finite_number, whole
from skysounder.recording.limits import MAX_CHANNELS


class rss(WindowBlock):
    """Mean power of each window in dBFS, plus ``offset_db``.

    One complex64 input gives one float32 per window. Windows do not overlap, and restart after a gap or a
    retune. Tags move to their window. One that cannot be measured gives NaN, and counts in ``failures``.

    The port ``metrics`` sends each window's place, time and ``rss_dbfs_<channel>``, for a CSV or bridge sink.
    With an offset, ``rss_dbm_<channel>`` holds the sum.

    Parameters
    ----------
    window : int
        Samples per window, from 32 to 2**22.
    offset_db : float
        A calibration gives the value that turns dBFS into dBm.
    sample_rate_hz : float, optional
        Serves to find gaps. Without it the stream's ``rx_rate`` tag is used.
    channel : int
        Numbers the message's columns, from 0 to 63.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    def __init__(
        self,
        window: int = 3000,
        *,
        offset_db: float = 0.0,
        sample_rate_hz: float | None = None,
        channel: int = 0,
    ):
        self.set_offset_db(offset_db)
        channel = whole("channel", channel, 0, MAX_CHANNELS - 1)
        super().__init__(1, window, sample_rate_hz, [f"rss_dbfs_{channel}", f"rss_dbm_{channel}"])

    def set_offset_db(self, offset_db: float) -> None:
        """Change what is added to the level.

        Parameters
        ----------
        offset_db : float
            Any finite value; 0 gives dBFS.
        """
        self._offset_db = finite_number("offset_db", offset_db)

    def measure(self, *windows: np.ndarray) -> np.ndarray:
        return self._measure_columns(*windows)[0]

    def _measure_columns(self, *windows: np.ndarray) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        level_dbfs, offset_db = dsp.window_rss_dbfs(*windows), self._offset_db
        return level_dbfs + offset_db, [level_dbfs, level_dbfs + (offset_db or np.nan)]
