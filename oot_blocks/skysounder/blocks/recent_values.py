"""The recent past of a slow stream, for a scrolling plot."""

from typing import Any

import numpy as np
from gnuradio import gr

from skysounder.blocks._runtime.base import Kept
from skysounder.checks import finite_number, whole

MAX_LENGTH = 16_384
VECTOR_REQUEST = 32


class recent_values(Kept, gr.basic_block):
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
        gr.basic_block.__init__(self, "recent_values", [np.float32], [(np.float32, length)])
        # Room for a vector and its spare, whatever the length and the graph's own limit.
        self.set_output_multiple(VECTOR_REQUEST)
        self.set_max_noutput_items(VECTOR_REQUEST)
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

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: Any, output_items: Any) -> int:
        output = output_items[0]
        count = min(len(input_items[0]), len(output) - 1)
        values = np.concatenate([self._past, input_items[0][:count]])
        shown = np.where(np.isfinite(values), values, self._blank)
        output[:count] = np.lib.stride_tricks.sliding_window_view(shown, len(self._past) + 1)
        # Qt's vector sink draws the second vector of each call, even if it was given only one. That slot of
        # the ring buffer would be a whole lap old, 6 s by default, so it gets a spare of the newest.
        output[count] = output[count - 1]
        self._past = values[-len(self._past) :]
        self.consume_each(count)
        return count
