"""The recent past of a slow stream, for a scrolling plot."""

from typing import Any

import numpy as np
from gnuradio import gr

from skysounder.blocks._runtime.base import Kept
from skysounder.checks import finite_number, whole

MAX_LENGTH = 16_384


class recent_values(Kept, gr.sync_block):
    """For each float, a vector of the last ``length``, oldest first.

    The input is float32, and the output a float32 vector. Qt's time sink draws only once it is full, which at
    ten values a second takes too long. Its vector sink draws these at once, but not NaN or infinity.

    Parameters
    ----------
    length : int
        From 2 to 16 384.
    blank : float
        Stands for NaN, infinity and the time before the start.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    def __init__(self, length: int = 256, *, blank: float = -1000.0) -> None:
        length = whole("length", length, 2, MAX_LENGTH)
        gr.sync_block.__init__(self, "recent_values", [np.float32], [(np.float32, length)])
        self._past = np.full(length - 1, np.nan, np.float32)
        self.set_blank(blank)

    def set_blank(self, blank: float) -> None:
        """Change the value that stands for no value.

        Parameters
        ----------
        blank : float
            Any finite value. One below the plot's axis stays out of sight.
        """
        self._blank = finite_number("blank", blank)

    def work(self, input_items: Any, output_items: Any) -> int:
        values = np.concatenate([self._past, input_items[0]])
        shown = np.where(np.isfinite(values), values, self._blank)
        output_items[0][:] = np.lib.stride_tricks.sliding_window_view(shown, len(self._past) + 1)
        self._past = values[-len(self._past) :]
        return len(input_items[0])
