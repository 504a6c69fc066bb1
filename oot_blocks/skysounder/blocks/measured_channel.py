"""A measured channel, played along a flight."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from skysounder.blocks._runtime.base import Kept
from skysounder.blocks._runtime.channel_block import pass_through
from skysounder.blocks._runtime.pacing import Pacer
from skysounder.cautions import Caution, collecting, warn
from skysounder.checks import finite_number, whole, within


class measured_channel(Kept, gr.sync_block):
    """Your own signal through the channel that ``skysounder export --to channel`` wrote.

    The input and the outputs are complex64. The first sample is at ``start_s`` of the log, and when the log
    ends the drone stays where it is. With taps, every path is 24 samples later than its delay. A SigMF sink
    downstream marks its recording as simulated.

    Parameters
    ----------
    sample_rate_hz : float
        The stream's rate.
    channel : str or path
        The channel file.
    log : str, path or LogFile, optional
        The receiver's flight log. Without one, it hovers in the middle of the ranges that were measured.
    other : sequence of float, str or path, optional
        The transmitter: its latitude, longitude and height above the take-off point, or its own log. By
        default it stands at the log's first fix, 1 m up.
    channels : int
        The outputs: so many of the file's channels, from its first.
    gain_db : float, optional
        Added after the loss, so 0 gives the loss itself. By default it makes up for output 0's median loss.
    noise_dbfs : float
        The power of the noise on each output, over the whole band. ``-inf`` is none.
    start_s : float
        How far into the log to start.
    seed : int
        Of the shadowing, the fading and the noise; not negative.
    realtime : bool
        Hold the stream to its sample rate.

    Attributes
    ----------
    median_loss_db : float
        Output 0's, over the flight.

    Raises
    ------
    InputError
        If a file cannot be used, or a value is out of range.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        channel: str | os.PathLike[str],
        log: str | os.PathLike[str] | None = None,
        other: Sequence[float] | str | os.PathLike[str] | None = None,
        *,
        channels: int = 1,
        gain_db: float | None = None,
        noise_dbfs: float = -math.inf,
        start_s: float = 0.0,
        seed: int = 0,
        realtime: bool = False,
    ) -> None:
        from skysounder.simulation.channel_player import player_of  # a radio has no SciPy

        rate_hz = finite_number("sample_rate_hz", sample_rate_hz, above=0)
        place = None if other is None or (isinstance(other, Sequence) and not other) else other
        with collecting() as self._cautions:
            self._player, left_s = player_of(
                channel, log or None, place, start_s, rate_hz, whole("seed", seed, 0, 2**53)
            )
        outputs = whole(f"channels of {channel}", channels, 1, len(self._player.delays))
        self._last_sample = left_s * rate_hz
        self.median_loss_db = float(np.median(self._player.loss_db[0]))
        self.set_gain_db(gain_db)
        self.set_noise_dbfs(noise_dbfs)
        self._pacer = Pacer(rate_hz) if realtime else None
        gr.sync_block.__init__(self, type(self).__name__, [np.complex64], [np.complex64] * outputs)

    def cautions(self) -> list[Caution]:
        """What it assumes, and where the flight leaves the ranges that were measured. Each is logged too."""
        return list(self._cautions)

    def set_gain_db(self, gain_db: float | None) -> None:
        """Change the gain. The noise stays.

        Parameters
        ----------
        gain_db : float or None
            From -200 to 400. ``None`` makes up for the median loss.
        """
        wanted_db = self.median_loss_db if gain_db is None else within("gain_db", gain_db, -200, 400, "dB")
        self._player.gain_db = float(wanted_db)

    def set_noise_dbfs(self, noise_dbfs: float) -> None:
        """Change the noise on every output.

        Parameters
        ----------
        noise_dbfs : float
            From -400 to 200, or ``-inf``.
        """
        if noise_dbfs != -math.inf:
            within("noise_dbfs", noise_dbfs, -400, 200, "dBFS")
        self._player.noise_dbfs = float(noise_dbfs)

    def work(self, input_items: Any, output_items: Any) -> int:
        count = pass_through(self, self._player.apply, self._pacer, input_items[0], output_items)
        if self._player.position > self._last_sample + 1:
            self._last_sample = math.inf
            text = "the flight log has ended, so the drone stays at its last fix"
            self._cautions.append(Caution("channel_assumed", text, "end the flowgraph with a Head block"))
            warn(self._cautions[-1])
        return count
