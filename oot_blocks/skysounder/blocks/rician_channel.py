"""The Rician channel."""

from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import gr

from skysounder.blocks._runtime.base import Kept
from skysounder.blocks._runtime.channel_block import pass_through
from skysounder.blocks._runtime.pacing import Pacer
from skysounder.checks import finite_number, whole
from skysounder.errors import InputError
from skysounder.recording.limits import MAX_CHANNELS
from skysounder.simulation.echoes import MultipathChannel
from skysounder.simulation.rician import Link, RicianChannel


class rician_channel(Kept, gr.sync_block):
    """One input through ``channels`` fading branches.

    The input and the outputs are complex64. Every branch gets the input's tags, and one that makes a SigMF
    sink mark its recording as simulated. The keywords but ``realtime`` are the fields of
    ``simulation.rician.Link``. A setter raises `InputError` for a value out of range.

    Parameters
    ----------
    sample_rate_hz : float
        The stream's rate.
    channels : int
        The outputs, from 1 to 64.
    k_db : float
        Rician K. ``-inf`` is Rayleigh fading, and ``inf`` none.
    doppler_hz : float
        The Doppler spread of the scatter.
    offset_hz : float
        The frequency shift of the input.
    snr_db : float
        Channel 0's, over the whole band. ``inf`` is no noise.
    xpd_db : float
        How much weaker the other channels are, over the same noise.
    correlation : float
        Of their scatter with channel 0's, from -1 to 1.
    level_dbfs : float
        Channel 0's, for an input of unit power.
    seed : int
        Of the fading and the noise; not negative.
    realtime : bool
        Hold the stream to its sample rate.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        *,
        channels: int = 2,
        k_db: float = 10.0,
        doppler_hz: float = 20.0,
        offset_hz: float = 1000.0,
        snr_db: float = 40.0,
        xpd_db: float = 6.0,
        correlation: float = 0.3,
        level_dbfs: float = -20.0,
        seed: int = 0,
        realtime: bool = False,
    ) -> None:
        self._rate_hz = finite_number("sample_rate_hz", sample_rate_hz, above=0)
        link = Link(
            k_db=k_db,
            doppler_hz=doppler_hz,
            offset_hz=offset_hz,
            snr_db=snr_db,
            xpd_db=xpd_db,
            correlation=correlation,
            level_dbfs=level_dbfs,
            channels=whole("channels", channels, 1, MAX_CHANNELS),
            seed=whole("seed", seed, 0, 2**53),
        )
        self._channel = self._channel_for(link)
        self._pacer = Pacer(self._rate_hz) if realtime else None
        gr.sync_block.__init__(self, type(self).__name__, [np.complex64], [np.complex64] * link.channels)

    def _channel_for(self, link: Link) -> RicianChannel | MultipathChannel:
        return RicianChannel(self._rate_hz, link)

    @property
    def link(self) -> Link:
        """The truth, as it is now."""
        return self._channel.link

    def set_k_db(self, k_db: float) -> None:
        """Change Rician K while the fading runs on.

        Parameters
        ----------
        k_db : float
            ``-inf`` is Rayleigh fading, and ``inf`` none.
        """
        self._change(k_db=k_db)

    def set_snr_db(self, snr_db: float) -> None:
        """Change the noise on every channel.

        Parameters
        ----------
        snr_db : float
            Channel 0's SNR over the whole band, from -200 to ``inf``.
        """
        self._change(snr_db=snr_db)

    def set_xpd_db(self, xpd_db: float) -> None:
        """Change how much weaker than channel 0 the others are.

        Parameters
        ----------
        xpd_db : float
            From -200 to 200.
        """
        self._change(xpd_db=xpd_db)

    def set_correlation(self, correlation: float) -> None:
        """Change how the other channels' scatter correlates with channel 0's.

        Parameters
        ----------
        correlation : float
            From -1 to 1.
        """
        self._change(correlation=correlation)

    def set_level_dbfs(self, level_dbfs: float) -> None:
        """Change the level. The SNR stays, so the noise follows.

        Parameters
        ----------
        level_dbfs : float
            Channel 0's for an input of unit power, from -200 to 200.
        """
        self._change(level_dbfs=level_dbfs)

    def set_offset_hz(self, offset_hz: float) -> None:
        """Change the frequency shift.

        Parameters
        ----------
        offset_hz : float
            At most half the sample rate, either way.
        """
        if abs(offset_hz) > self._rate_hz / 2:
            raise InputError(
                f"offset_hz is {offset_hz:g}; give at most half the rate, {self._rate_hz / 2:g} Hz"
            )
        self._change(offset_hz=offset_hz)

    def set_doppler_hz(self, doppler_hz: float) -> None:
        """Unlike the other settings, a new spread starts the fading afresh.

        Parameters
        ----------
        doppler_hz : float
            The Doppler spread; not negative.
        """
        if doppler_hz != self.link.doppler_hz:
            self._channel = self._channel_for(replace(self.link, doppler_hz=doppler_hz))

    def work(self, input_items: Any, output_items: Any) -> int:
        return pass_through(self, self._channel.apply, self._pacer, input_items[0], output_items)

    def _change(self, **values: Any) -> None:
        self._channel.link = replace(self.link, **values)
