"""The radio front end: a receiver, set up for sounding and brought down to the recording's rate."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from skysounder.blocks._runtime.hierarchy import Hierarchy
from skysounder.blocks._runtime.relays import receiver_relay
from skysounder.checks import finite_number, whole
from skysounder.hardware.device import RadioFacts
from skysounder.hardware.levels import LevelMeter
from skysounder.hardware.models import MAX_CHANNELS
from skysounder.hardware.receiving import OpenReceiver
from skysounder.hardware.settings import ReceiverSettings, from_companion
from skysounder.hardware.watch import ClockCheck


def _gains(gain_db: Any) -> tuple[float, ...]:
    gains = (gain_db,) if isinstance(gain_db, numbers.Real) else gain_db
    return tuple(finite_number("gain_db", gain) for gain in gains)


class radio_source(Hierarchy):
    """A USRP or a SoapySDR receiver, set up for sounding and brought down to the recording's rate.

    It has one complex64 output for each channel, centred on the tone, with time, rate, frequency and clipping
    as tags. The radio is opened here, and if its driver fails, the stream ends. It is
    tested on virtual radios, and has not been tried on hardware.

    Parameters
    ----------
    settings : ReceiverSettings, optional
        By default those of :class:`skysounder.radio.ReceiverSettings`.
    **fields
        Its fields, which replace those of ``settings``. ``gain_db`` and ``antenna`` may be single values, and
        an empty ``address``, ``antenna`` or ``driver``, or a ``radio_rate_hz`` of 0, is left out.

    Raises
    ------
    InputError
        If a setting is out of range, for any radio or for this one.
    DeviceError
        If the radio cannot be opened, or does not take a setting.
    """

    def __init__(self, settings: ReceiverSettings | None = None, **fields: Any) -> None:
        fields = from_companion(fields)
        if "gain_db" in fields:
            fields["gain_db"] = _gains(fields["gain_db"])
        if "channels" in fields:
            fields["channels"] = whole("channels", fields["channels"], 1, MAX_CHANNELS)
        self._receiver = OpenReceiver(
            dataclasses.replace(settings or ReceiverSettings(), **fields), as_block=True
        )
        channels = self.settings.channels
        outputs = gr.io_signature(channels, channels, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, type(self).__name__, gr.io_signature(0, 0, 0), outputs)
        self._relay = receiver_relay(self._receiver)
        for channel in range(channels):
            self.connect((self._relay, channel), (self.own_ports, channel))

    def set_gain_db(self, gain_db: float | Sequence[float]) -> None:
        """Change the gain while setting up. Levels before and after cannot be compared.

        Parameters
        ----------
        gain_db : float, or sequence of float
            For all channels, or for each. The radio takes its nearest step, which ``facts`` then holds.

        Raises
        ------
        InputError
            If a gain is outside the radio's range.
        DeviceError
            If the radio does not take it.
        """
        self._receiver.set_gain_db(_gains(gain_db))

    @property
    def settings(self) -> ReceiverSettings:
        """What was asked for, with this radio's own defaults."""
        return self._receiver.settings

    @property
    def facts(self) -> RadioFacts:
        """What was read back from the radio."""
        return self._receiver.facts

    @property
    def meters(self) -> list[LevelMeter]:
        """Each channel's levels before the filter."""
        return self._receiver.inbox.meters

    @property
    def samples(self) -> int:
        """Samples passed on so far, per channel."""
        return self._relay.samples

    @property
    def clock(self) -> ClockCheck:
        """The count of samples against the host's clock."""
        return self._receiver.inbox.clock
