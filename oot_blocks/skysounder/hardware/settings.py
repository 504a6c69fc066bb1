"""What a user may ask of a radio. The defaults are the set-up of Badi et al. (2020): two E312s at 2.5 GHz."""

import math
import re
from dataclasses import dataclass

from skysounder.checks import one_each, one_of, within
from skysounder.errors import InputError

E312_ARGS = "type=e3xx"
TIME_SOURCES = ("auto", "gps", "host")
PAPER_POWER_DBM = 6.2

# UHD 4 clips a lower rate to this one, yet reports the rate that was asked for.
MIN_RADIO_RATE_HZ = 220e3
# What an E312's network mode carries. Its ARM manages less than that through our filter.
MAX_E312_RATE_HZ = 4.4e6
MAX_RADIO_RATE_HZ = 61.44e6
# Below 8 the tone cannot stay clear of DC. Above 128 GNU Radio's Remez design fails, in 3.10.5 by a crash.
MIN_DECIMATION, MAX_DECIMATION = 8, 128
MAX_CHANNELS = 8
MAX_TRANSMIT_S = 4 * 3600.0
MAX_CAPTURE_S = 7 * 24 * 3600.0
_HOST_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,252}")


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    """What both ends share. ``frequency_hz`` is the tone on the air, not a local oscillator."""

    frequency_hz: float = 2.5e9
    radio_rate_hz: float = 1.024e6
    device_args: str = E312_ARGS
    address: str | None = None
    subdev: str | None = None

    def __post_init__(self) -> None:
        within("frequency_hz", self.frequency_hz, 1e6, 1e11, "Hz, such as 2.5e9")
        if 0 < self.radio_rate_hz < MIN_RADIO_RATE_HZ:
            raise InputError(
                f"radio_rate_hz is {self.radio_rate_hz:g}, but under {MIN_RADIO_RATE_HZ:g} an E312 runs "
                "faster than it reports; give 1.024e6, which is decimated in software"
            )
        highest = MAX_E312_RATE_HZ if self.is_e3xx else MAX_RADIO_RATE_HZ
        within("radio_rate_hz", self.radio_rate_hz, MIN_RADIO_RATE_HZ, highest, "S/s")
        for name, text in (("device_args", self.device_args), ("subdev", self.subdev or "")):
            if not (text.isascii() and text.isprintable()):
                raise InputError(f"{name} is {text!r:.60}; give plain ASCII text on one line")
        if self.address is not None and not _HOST_NAME.fullmatch(self.address):
            raise InputError(f"address {self.address!r:.60} is no IP address or host name; give the radio's")
        if self.address and "addr" in self._device_keys:
            raise InputError("the radio's address is also in device_args; give it once")
        if self.is_e3xx and "master_clock_rate" in self._device_keys:
            raise InputError("an E312 streams at its master clock; give radio_rate_hz, not master_clock_rate")

    @property
    def _device_keys(self) -> dict[str, str]:
        pairs = (part.partition("=") for part in self.device_args.split(","))
        return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}

    @property
    def is_e3xx(self) -> bool:
        """Whether the device arguments name the E312's family."""
        return self._device_keys.get("type") == "e3xx"

    @property
    def uhd_args(self) -> str:
        """The device arguments as UHD gets them."""
        keys = self._device_keys
        if self.address:
            keys["addr"] = self.address
        if self.is_e3xx:
            # Unlike a rate set later, a clock that the radio cannot make fails here, at open.
            keys["master_clock_rate"] = f"{self.radio_rate_hz:.10g}"
        return ",".join(f"{key}={value}" if value else key for key, value in keys.items())


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings(RadioSettings):
    """What is asked of a receiver. The defaults are two channels of an E312 at 2.5 GHz.

    Attributes
    ----------
    frequency_hz : float
        The tone on the air, not a local oscillator; from 1e6 to 1e11.
    radio_rate_hz : float
        The radio's own sample rate: from 220e3 to 4.4e6 on an E312, and to 61.44e6 on others.
    device_args : str
        UHD's device arguments. By default an E312's.
    address : str or None
        The radio's IP address or host name. ``None`` leaves it to UHD to find a radio.
    subdev : str or None
        UHD's sides, one for each channel, such as ``A:1``. ``None`` is UHD's default.
    channels : int
        1 or 2 on an E312, and up to 8 on others.
    gain_db : tuple of float
        One value for all channels, or one for each; from 0 to 100. The radio's own range is checked once it
        is open.
    antenna : tuple of str
        The port, likewise for all or for each.
    sample_rate_hz : float
        The recording's, at least 1000. ``radio_rate_hz`` must be a whole multiple of it, from 8 to 128.
    time_source : str
        What sets the radio's clock: ``gps``, ``host``, or ``auto`` for GPS if it has a fix and else the host.
    dc_tracking, iq_tracking : bool
        The radio's automatic correction of its DC offset and I/Q balance.
    stall_timeout_s : float
        A capture ends after so long without samples; from 0.5 to 3600.

    Raises
    ------
    InputError
        If a value is out of range, or two contradict each other.
    """

    channels: int = 2
    gain_db: tuple[float, ...] = (30.0,)
    antenna: tuple[str, ...] = ("RX2",)
    sample_rate_hz: float = 32_000.0
    time_source: str = "auto"
    dc_tracking: bool = True
    iq_tracking: bool = True
    stall_timeout_s: float = 5.0

    def __post_init__(self) -> None:
        super().__post_init__()
        within("channels", self.channels, 1, 2 if self.is_e3xx else MAX_CHANNELS, "for this radio")
        for name, values in (("gain_db", self.gain_db), ("antenna", self.antenna)):
            one_each(name, values, self.channels, "channel")
        if self.subdev and (sides := len(self.subdev.split())) < self.channels:
            raise InputError(
                f"subdev {self.subdev!r:.40} is too few for {self.channels} channels; "
                f"give --channels {sides}, or name a side for each"
            )
        for gain_db in self.gain_db:
            check_gain(gain_db)
        within("sample_rate_hz", self.sample_rate_hz, 1e3, MAX_RADIO_RATE_HZ / MIN_DECIMATION, "S/s")
        ratio = self.radio_rate_hz / self.sample_rate_hz
        if not (math.isclose(ratio, round(ratio)) and MIN_DECIMATION <= round(ratio) <= MAX_DECIMATION):
            raise InputError(
                f"radio_rate_hz {self.radio_rate_hz:g} is {ratio:.6g} times sample_rate_hz "
                f"{self.sample_rate_hz:g}; make it a whole multiple, {MIN_DECIMATION} to {MAX_DECIMATION}"
            )
        one_of("time_source", self.time_source, TIME_SOURCES)
        within("stall_timeout_s", self.stall_timeout_s, 0.5, 3600, "s")

    @property
    def gains_db(self) -> tuple[float, ...]:
        """One gain for each channel."""
        return self.gain_db * (self.channels // len(self.gain_db))

    @property
    def antennas(self) -> tuple[str, ...]:
        """One antenna port for each channel."""
        return self.antenna * (self.channels // len(self.antenna))


@dataclass(frozen=True, kw_only=True)
class TransmitterSettings(RadioSettings):
    """A transmitter. It takes ``gain_db``, or ``power_dbm`` where a calibration turns that into a gain.

    Attributes
    ----------
    frequency_hz : float
        The tone on the air, not a local oscillator; from 1e6 to 1e11.
    radio_rate_hz : float
        The radio's own sample rate: from 220e3 to 4.4e6 on an E312, and to 61.44e6 on others.
    device_args : str
        UHD's device arguments. By default an E312's.
    address : str or None
        The radio's IP address or host name. ``None`` leaves it to UHD to find a radio.
    subdev : str or None
        UHD's sides, one for each channel, such as ``A:1``. ``None`` is UHD's default.
    gain_db : float or None
        From 0 to 100. The radio's own range is checked once it is open.
    power_dbm : float or None
        The EIRP, from -120 to 60.
    duration_s : float
        The time limit, from 0.01 s to 4 hours.

    Raises
    ------
    InputError
        If a value is out of range, or both a gain and a power are given.
    """

    gain_db: float | None = None
    power_dbm: float | None = None
    duration_s: float = 600.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain_db is not None and self.power_dbm is not None:
            raise InputError("both gain_db and power_dbm are given; give one of them")
        if self.gain_db is not None:
            check_gain(self.gain_db)
        if self.power_dbm is not None:
            within("power_dbm", self.power_dbm, -120, 60, "dBm")
        within("duration_s", self.duration_s, 0.01, MAX_TRANSMIT_S, "s")


def check_gain(gain_db: float) -> None:
    """Refuse what no radio takes. The radio's own range is checked once it is open."""
    within("gain_db", gain_db, 0, 100, "dB")
