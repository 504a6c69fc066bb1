"""The transmitter: one tone, away from the oscillator, for a limited time."""

from typing import Any

from gnuradio import blocks, gr

from skysounder.blocks._runtime.hierarchy import Hierarchy
from skysounder.blocks._runtime.relays import transmitter_relay
from skysounder.checks import finite_number
from skysounder.hardware.device import RadioFacts
from skysounder.hardware.sending import OpenTransmitter
from skysounder.hardware.settings import TransmitterSettings, from_companion


class tone_transmitter(Hierarchy):
    """Sends the tone while ``enabled``, and ends ``duration_s`` after the flowgraph starts.

    It has no ports. The radio is opened here. While the tone is off, the gain stays
    at its lowest, because the oscillator leaks. It is tested on virtual radios, and has not been tried on
    hardware.

    Parameters
    ----------
    gain_db : float
        The transmit gain while the tone is on.
    enabled : bool
        Whether it is on from the start.
    **fields
        Other fields of :class:`skysounder.radio.TransmitterSettings`, but not ``power_dbm``. An empty
        ``address`` or ``driver``, or a ``radio_rate_hz`` of 0, is left out.

    Raises
    ------
    InputError
        If a setting is out of range, for any radio or for this one.
    DeviceError
        If the radio cannot be opened, or does not take a setting.
    """

    def __init__(self, *, gain_db: float = 0.0, enabled: bool = False, **fields: Any) -> None:
        settings = TransmitterSettings(gain_db=finite_number("gain_db", gain_db), **from_companion(fields))
        gr.hier_block2.__init__(self, "tone_transmitter", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        self._transmitter = OpenTransmitter(settings, as_block=True)
        self.settings = self._transmitter.settings
        self._transmitter.set_tone(gain_db, bool(enabled))
        self._relay = transmitter_relay(self._transmitter)
        self.connect(self._relay, blocks.null_sink(gr.sizeof_char))

    def set_gain_db(self, gain_db: float) -> None:
        """Set the gain that applies while the tone is on.

        Parameters
        ----------
        gain_db : float
            The radio takes its nearest step.

        Raises
        ------
        InputError
            If it is outside the radio's range.
        DeviceError
            If the radio does not take it.
        """
        self._transmitter.set_tone(finite_number("gain_db", gain_db), self._transmitter.enabled)

    def set_enabled(self, enabled: bool) -> None:
        """Switch the tone on or off. The time limit runs either way.

        Parameters
        ----------
        enabled : bool
            False also lowers the gain to its least.

        Raises
        ------
        DeviceError
            If the radio does not take the gain.
        """
        self._transmitter.set_tone(self._transmitter.gain_db, bool(enabled))

    @property
    def facts(self) -> RadioFacts:
        """What was read back from the radio, with its present gain."""
        return self._transmitter.facts

    @property
    def underflows(self) -> int:
        """How often the radio ran out of samples. The receiver sees each as a deep fade."""
        return self._transmitter.progress.underflows

    def sent_s(self) -> float:
        """Seconds of samples that the radio has taken."""
        return self._transmitter.progress.sent_s

    def finished(self) -> bool:
        """Whether the time limit has been reached."""
        return self._transmitter.progress.finished
