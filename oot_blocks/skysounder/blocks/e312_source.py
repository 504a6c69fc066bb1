"""The radio front end: a UHD receiver, set up for sounding and brought down to the recording's rate."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from skysounder.blocks._runtime.downconverter import downconverter
from skysounder.blocks._runtime.hierarchy import Hierarchy
from skysounder.checks import finite_number, whole
from skysounder.hardware import device
from skysounder.hardware.driver import device_errors
from skysounder.hardware.levels import LevelMeter
from skysounder.hardware.plan import ReceivePlan
from skysounder.hardware.settings import MAX_CHANNELS, ReceiverSettings
from skysounder.hardware.watch import ClockCheck

_RADIO_BUFFER_S = 0.5


def _gains(gain_db: Any) -> tuple[float, ...]:
    gains = (gain_db,) if isinstance(gain_db, numbers.Real) else gain_db
    return tuple(finite_number("gain_db", gain) for gain in gains)


class e312_source(Hierarchy):
    """A UHD receiver, set up for sounding and brought down to the recording's rate.

    It has one complex64 output for each channel, centred on the tone, with time, rate, frequency and clipping
    as tags. The radio is opened here. It is tested with a software stand-in, and has not been tried on
    hardware.

    Parameters
    ----------
    settings : ReceiverSettings, optional
        By default those of :class:`skysounder.radio.ReceiverSettings`.
    **fields
        Its fields, which replace those of ``settings``. ``gain_db`` and ``antenna`` may be single values, and
        an empty ``address`` is none.

    Attributes
    ----------
    settings : ReceiverSettings
        What was asked for.
    facts : RadioFacts
        What was read back from the radio.

    Raises
    ------
    InputError
        If a setting is out of range, for any radio or for this one.
    DeviceError
        If the radio cannot be opened, or does not take a setting.
    """

    def __init__(self, settings: ReceiverSettings | None = None, **fields: Any) -> None:
        if "gain_db" in fields:
            fields["gain_db"] = _gains(fields["gain_db"])
        if "channels" in fields:
            fields["channels"] = whole("channels", fields["channels"], 1, MAX_CHANNELS)
        if isinstance(fields.get("antenna"), str):
            fields["antenna"] = (fields["antenna"],)
        if fields.get("address") == "":
            fields["address"] = None
        self.settings = settings = dataclasses.replace(settings or ReceiverSettings(), **fields)
        outputs = gr.io_signature(settings.channels, settings.channels, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "e312_source", gr.io_signature(0, 0, 0), outputs)
        self._usrp, self.facts = device.open_receiver(settings)
        plan = ReceivePlan(settings.radio_rate_hz, settings.sample_rate_hz)
        converter = downconverter(plan, settings.channels, settings.frequency_hz, self.facts.lo_hz)
        self._converter, self._retagger = converter, converter.retagger
        for channel in range(settings.channels):
            self._usrp.set_min_output_buffer(channel, round(_RADIO_BUFFER_S * settings.radio_rate_hz))
            self.connect((self._usrp, channel), (converter, channel))
            self.connect((converter, channel), (self.own_ports, channel))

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
        settings = dataclasses.replace(self.settings, gain_db=_gains(gain_db))
        with device_errors(settings.uhd_args):
            gains = [device.set_gain(self._usrp, gain, i) for i, gain in enumerate(settings.gains_db)]
        self.settings, self.facts = settings, dataclasses.replace(self.facts, gains_db=tuple(gains))

    @property
    def meters(self) -> list[LevelMeter]:
        """Each channel's levels before the filter."""
        return self._retagger.meters

    @property
    def samples(self) -> int:
        """Samples passed on so far, per channel."""
        return self._retagger.samples

    @property
    def clock(self) -> ClockCheck:
        """The count of samples against the host's clock."""
        return self._retagger.clock
