"""The transmitter: one tone, away from the oscillator, for a limited time."""

import dataclasses
from typing import Any

import pmt
from gnuradio import analog, blocks, gr

from skysounder.blocks._runtime.hierarchy import Hierarchy
from skysounder.checks import finite_number
from skysounder.hardware import device
from skysounder.hardware.driver import device_errors
from skysounder.hardware.plan import TONE_AMPLITUDE
from skysounder.hardware.settings import TransmitterSettings

_EVENT_CODE = pmt.intern("event_code")
_INTERRUPTIONS = {"underflow", "underflow_in_packet", "seq_error", "seq_error_in_burst"}


class underflow_counter(gr.basic_block):
    """Counts the breaks in the tone that gr-uhd's sink reports."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "underflow_counter", None, None)
        self.count = 0
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.handle)

    def handle(self, message: Any) -> None:
        codes = pmt.dict_ref(pmt.cdr(message), _EVENT_CODE, pmt.PMT_NIL)
        self.count += any(str(pmt.nth(index, codes)) in _INTERRUPTIONS for index in range(pmt.length(codes)))


class tone_transmitter(Hierarchy):
    """Sends the tone while ``enabled``, and ends ``duration_s`` after the flowgraph starts.

    It has no ports. The radio is opened here. While the tone is off, the gain stays at its lowest, because
    the oscillator leaks. It is tested with a software stand-in, and has not been tried on hardware.

    Parameters
    ----------
    gain_db : float
        The transmit gain while the tone is on.
    enabled : bool
        Whether it is on from the start.
    **fields
        Other fields of :class:`skysounder.radio.TransmitterSettings`, but not ``power_dbm``. An empty
        ``address`` is none.

    Attributes
    ----------
    facts : RadioFacts
        What was read back from the radio, with its present gain.

    Raises
    ------
    InputError
        If a setting is out of range, for any radio or for this one.
    DeviceError
        If the radio cannot be opened, or does not take a setting.
    """

    def __init__(self, *, gain_db: float = 0.0, enabled: bool = False, **fields: Any) -> None:
        if fields.get("address") == "":
            fields["address"] = None
        self.settings = settings = TransmitterSettings(gain_db=finite_number("gain_db", gain_db), **fields)
        gr.hier_block2.__init__(self, "tone_transmitter", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        self._usrp, self.facts = device.open_transmitter(settings)
        offset_hz = settings.frequency_hz - self.facts.lo_hz
        self._tone = analog.sig_source_c(settings.radio_rate_hz, analog.GR_COS_WAVE, offset_hz, 0.0)
        self._limit = round(settings.duration_s * settings.radio_rate_hz)
        self._head = blocks.head(gr.sizeof_gr_complex, self._limit)
        self._underflows = underflow_counter()
        self.connect(self._tone, self._head, self._usrp)
        self.msg_connect(self._usrp, "async_msgs", self._underflows, "in")
        self._enabled = bool(enabled)
        self.set_gain_db(gain_db)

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
        with device_errors(self.settings.uhd_args):
            device.check_gain_range(self._usrp, finite_number("gain_db", gain_db), 0)
        self._gain_db = gain_db
        self.set_enabled(self._enabled)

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
        self._enabled = bool(enabled)
        self._tone.set_amplitude(TONE_AMPLITUDE if enabled else 0.0)
        with device_errors(self.settings.uhd_args):
            lowest_db = self._usrp.get_gain_range(0).start()
            gain_db = device.set_gain(self._usrp, self._gain_db if enabled else lowest_db, 0)
        self.facts = dataclasses.replace(self.facts, gains_db=(gain_db,))

    @property
    def underflows(self) -> int:
        """How often the radio ran out of samples. The receiver sees each as a deep fade."""
        return self._underflows.count

    def sent_s(self) -> float:
        """Seconds of samples that the radio has taken. Only once the graph has started."""
        return self._usrp.nitems_read(0) / self.settings.radio_rate_hz

    def finished(self) -> bool:
        """Whether the time limit has been reached."""
        return bool(self._usrp.nitems_read(0) >= self._limit)
