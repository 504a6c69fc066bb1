"""What a user may ask of a radio. The defaults are the set-up of Badi et al. (2020): two E312s at 2.5 GHz."""

import contextlib
import numbers
import re
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from skysounder.checks import one_each, one_of, within
from skysounder.dsp.wideband.waveform import DEFAULT_PERIODS, Waveform, check_periods
from skysounder.errors import InputError
from skysounder.hardware.models import (
    DRIVERS,
    E312,
    MAX_RADIO_RATE_HZ,
    MIN_RADIO_RATE_HZ,
    MODELS,
    SEQUENCE_RATE_HZ,
    Model,
    device_keys,
    find_model,
    is_whole,
)

E312_ARGS = "type=e3xx"
TIME_SOURCES = ("auto", "gps", "host")
PAPER_POWER_DBM = 6.2
TONE_RATE_HZ = 32_000.0

# Below 8 the tone cannot stay clear of DC. Above 128 GNU Radio's Remez design fails, in 3.10.5 by a crash.
MIN_DECIMATION, MAX_DECIMATION = 8, 128
MAX_TRANSMIT_S = 4 * 3600.0
MAX_CAPTURE_S = 7 * 24 * 3600.0
MIN_BURST_INTERVAL_S, MAX_BURST_INTERVAL_S = 0.01, 60.0
_HOST_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,252}")
_CLOCK = "master_clock_rate"
_Settings = TypeVar("_Settings", bound="RadioSettings")


class _Default:
    """Marks a value that nobody chose. It reads as any other, but gives way to what suits the radio."""


class _DefaultInt(_Default, int): ...


class _DefaultFloat(_Default, float): ...


class _DefaultText(_Default, str): ...


class _DefaultTuple(_Default, tuple): ...


def is_default(value: object) -> bool:
    """Whether a setting was left to the radio's model."""
    return isinstance(value, _Default)


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    """What both ends share. ``frequency_hz`` is the tone on the air, not a local oscillator."""

    frequency_hz: float = 2.5e9
    radio_rate_hz: float = _DefaultFloat(E312.rates_hz[0])
    device_args: str = _DefaultText(E312_ARGS)
    address: str | None = None
    subdev: str | None = None
    driver: str | None = None
    waveform: Waveform | None = None

    def __post_init__(self) -> None:
        for name, text in (("device_args", self.device_args), ("subdev", self.subdev or "")):
            if not (text.isascii() and text.isprintable()):
                raise InputError(f"{name} is {text!r:.60}; give plain ASCII text on one line")
        if self.driver is not None:
            one_of("driver", self.driver, DRIVERS)
            self._default("device_args", _DefaultText(""))
        model, keys = model_of(self), device_keys(self.device_args)
        self._default("radio_rate_hz", _DefaultFloat((self._usual_rates_hz() or model.rates_hz)[0]))
        within("frequency_hz", self.frequency_hz, 1e6, 1e11, "Hz, such as 2.5e9")
        if self.waveform is not None:
            self._check_sequence()
        elif self.is_e3xx and 0 < self.radio_rate_hz < MIN_RADIO_RATE_HZ:
            raise InputError(
                f"radio_rate_hz is {self.radio_rate_hz:g}, but under {MIN_RADIO_RATE_HZ:g} an E312 runs "
                "faster than it reports; give 1.024e6, which is decimated in software"
            )
        else:
            within("radio_rate_hz", self.radio_rate_hz, MIN_RADIO_RATE_HZ, model.max_rate_hz, "S/s")
        if self.address is not None and not _HOST_NAME.fullmatch(self.address):
            raise InputError(f"address {self.address!r:.60} is no IP address or host name; give the radio's")
        if self.address and model.address_key is None:
            raise InputError(
                f"this {model.name} has no address; leave it out, and choose among radios with serial= in "
                "--device-args"
            )
        if self.address and model.address_key in keys:
            raise InputError("the radio's address is also in device_args; give it once")
        if self.is_e3xx and _CLOCK in keys:
            raise InputError("an E312 streams at its master clock; give radio_rate_hz, not master_clock_rate")
        if model.driver == "uhd" and "driver" in keys:
            raise InputError(
                "driver= in the device arguments names a SoapySDR radio; give --source soapy, or that driver"
            )
        if model.driver == "soapy" and self.subdev:
            raise InputError("subdev chooses among a USRP's sides; leave it out for a SoapySDR radio")

    def _default(self, name: str, value: _Default) -> None:
        if is_default(getattr(self, name)):
            object.__setattr__(self, name, value)

    def _usual_rates_hz(self) -> list[float]:
        return list(model_of(self).rates_hz) if self.waveform is None else [SEQUENCE_RATE_HZ]

    def _check_sequence(self) -> None:
        if not isinstance(self.waveform, Waveform):
            raise InputError(f"waveform is {self.waveform!r:.40}; give a Waveform, or use with_sequence")
        model = model_of(self)
        if not MIN_RADIO_RATE_HZ <= self.radio_rate_hz <= model.top_rate_hz(1):
            raise InputError(
                f"this {model.name} makes {MIN_RADIO_RATE_HZ / 1e6:g} to {model.top_rate_hz(1) / 1e6:g} "
                f"MS/s, not {self.radio_rate_hz / 1e6:g}",
                remedy="give both ends a rate within that, such as --rate 2e6",
            )

    @property
    def is_e3xx(self) -> bool:
        """Whether the device arguments name the E312's family."""
        return model_of(self) is E312

    @property
    def uhd_args(self) -> str:
        """The device arguments as the driver gets them."""
        model, keys = model_of(self), device_keys(self.device_args)
        if self.address and model.address_key:
            keys[model.address_key] = self.address
        # Unlike a rate set later, a clock that the radio cannot make fails at once, as it opens.
        clocks = [(_CLOCK, f"{hz:.10g}") for hz in model.master_clocks_hz(self.radio_rate_hz)[:1]]
        for key, value in (*clocks, *model.arguments):
            keys.setdefault(key, value)
        return ",".join(f"{key}={value}" if value else key for key, value in keys.items())


def model_of(settings: RadioSettings) -> Model:
    """The kind of radio that the settings name."""
    return find_model(settings.device_args, driver=settings.driver)


def links_hz(settings: RadioSettings) -> tuple[float, float]:
    """The samples a second that this radio's link carries in all: for sure, and at best."""
    model = model_of(settings)
    if model.network_link_hz and model.address_key in device_keys(settings.uhd_args):
        return model.network_link_hz, model.network_link_hz
    return model.links_hz


def without_rates(settings: _Settings) -> dict[str, Any]:
    """The keywords that leave every rate to its default again."""
    names = ("radio_rate_hz", "sample_rate_hz")
    return {name: getattr(type(settings), name) for name in names if hasattr(settings, name)}


def radio_name(settings: RadioSettings) -> str:
    """For messages."""
    return settings.uhd_args or f"any {model_of(settings).name}"


def rates_to_try_hz(settings: RadioSettings) -> list[float]:
    """The chosen rate, or the defaults in their order."""
    return settings._usual_rates_hz() if is_default(settings.radio_rate_hz) else [settings.radio_rate_hz]


def with_argument(settings: _Settings, key: str, value: str) -> _Settings:
    """The same, with one more device argument."""
    return replace(settings, device_args=",".join(filter(None, (f"{key}={value}", settings.device_args))))


def ways_to_open(settings: _Settings) -> list[_Settings]:
    """Settings to try in turn, where these leave the kind of radio or its master clock open."""
    model = model_of(settings)
    if model.driver == "soapy" and "driver" not in device_keys(settings.device_args):
        # Left to choose, SoapySDR may take a sound card.
        ways = []
        for row in (row for row in MODELS if row.driver == "soapy"):
            with contextlib.suppress(InputError):  # these settings are not for that radio
                ways.append(with_argument(settings, "driver", row.family))
        if not ways:
            raise InputError(
                "these settings suit no RTL-SDR, HackRF or Pluto; give --device-args driver=NAME"
            )
        return ways
    if model.clocks_hz and _CLOCK not in device_keys(settings.device_args):
        clocks_hz = [hz for rate_hz in rates_to_try_hz(settings) for hz in model.master_clocks_hz(rate_hz)]
        ways = [with_argument(settings, _CLOCK, f"{hz:.10g}") for hz in dict.fromkeys(clocks_hz)]
        return ways or [settings]
    return [settings]


def overridden(settings: _Settings, values: dict[str, Any]) -> _Settings:
    """With these values. If they name another kind of radio, what only fits the old one goes."""
    old, arguments = model_of(settings), values.get("device_args")
    stale: dict[str, Any] = {}
    if arguments is not None:
        stale["driver"] = settings.driver if "driver" not in device_keys(arguments) else None
        new = find_model(arguments, driver=values.get("driver"))
        if new.family and new.driver != old.driver:
            stale["driver"] = None
    elif values.get("driver", old.driver) != old.driver:
        stale["device_args"], new = "", find_model("", driver=values["driver"])
    else:
        new = old
    if new.address_key != old.address_key:
        stale["address"] = None
    if new.driver != old.driver:
        stale["subdev"] = None
    return replace(settings, **stale | values)


def from_companion(fields: dict[str, Any]) -> dict[str, Any]:
    """A block's keywords, without those that are empty. Companion cannot leave one out."""
    empty = {"address": "", "antenna": "", "driver": "", "radio_rate_hz": 0}
    return {name: value for name, value in fields.items() if name not in empty or value != empty[name]}


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings(RadioSettings):
    """What is asked of a receiver. The defaults are two channels of an E312 at 2.5 GHz.

    With another radio, a ``radio_rate_hz``, ``channels`` or ``antenna`` that is left out becomes that radio's
    own default, at the latest when it is opened.

    Attributes
    ----------
    frequency_hz : float
        The tone on the air, not a local oscillator; from 1e6 to 1e11.
    radio_rate_hz : float
        The radio's own sample rate: from 220e3 to 4.4e6 on an E312, and to at most 61.44e6 on others.
    device_args : str
        The driver's, such as ``type=b200`` or ``driver=hackrf``. By default an E312's.
    address : str or None
        The radio's IP address or host name. ``None`` leaves it to the driver to find a radio.
    subdev : str or None
        UHD's sides, one for each channel, such as ``A:1``. ``None`` is UHD's default.
    driver : str or None
        ``uhd`` or ``soapy``. With either, and no ``device_args``, the driver takes the radio that it finds.
        ``None`` is SoapySDR if the arguments hold ``driver=``, and otherwise UHD.
    channels : int
        As many as the radio has, and at most 8.
    gain_db : float, or tuple of float
        One value for all channels, or one for each; from 0 to 100. The radio's own range is checked once it
        is open.
    antenna : str, or tuple of str
        The port, likewise for all or for each.
    sample_rate_hz : float
        The recording's, at least 1000. ``radio_rate_hz`` must be a whole multiple of it, from 8 to 128.
    time_source : str
        What sets the radio's clock: ``gps``, ``host``, or ``auto`` for GPS if it has a fix and else the host.
    dc_tracking, iq_tracking : bool
        The radio's automatic correction of its DC offset and I/Q balance.
    stall_timeout_s : float
        A capture ends after so long without samples; from 0.5 to 3600.
    waveform : Waveform or None
        A sequence to record in place of the tone, centred on ``frequency_hz``. Nothing is then decimated:
        give either rate, up to what the radio's converters make. By default it is 4e6.
    periods : int
        Those of the sequence that make a snapshot, and a burst.
    burst_interval_s : float or None
        From one burst of a sequence to the next, 0.01 to 60. With 0 it is streamed. ``None`` streams it if
        the link and the disk can carry that, and otherwise takes bursts.

    Raises
    ------
    InputError
        If a value is out of range, or two contradict each other.
    """

    channels: int = _DefaultInt(2)
    gain_db: tuple[float, ...] = (30.0,)
    antenna: tuple[str, ...] = _DefaultTuple(("RX2",))
    sample_rate_hz: float = _DefaultFloat(TONE_RATE_HZ)
    time_source: str = "auto"
    dc_tracking: bool = True
    iq_tracking: bool = True
    stall_timeout_s: float = 5.0
    periods: int = DEFAULT_PERIODS
    burst_interval_s: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.gain_db, numbers.Real):
            object.__setattr__(self, "gain_db", (self.gain_db,))
        if isinstance(self.antenna, str):
            object.__setattr__(self, "antenna", (self.antenna,))
        if self.waveform is None:
            self._default("sample_rate_hz", _DefaultFloat(TONE_RATE_HZ))
            within("sample_rate_hz", self.sample_rate_hz, 1e3, MAX_RADIO_RATE_HZ / MIN_DECIMATION, "S/s")
        super().__post_init__()
        self._default("channels", _DefaultInt(model_of(self).channels))
        within("channels", self.channels, 1, model_of(self).max_channels, "for this radio")
        for name, values in (("gain_db", self.gain_db), ("antenna", self.antenna)):
            one_each(name, values, self.channels, "channel")
        if self.subdev and (sides := len(self.subdev.split())) < self.channels:
            raise InputError(
                f"subdev {self.subdev!r:.40} is too few for {self.channels} channels; "
                f"give --channels {sides}, or name a side for each"
            )
        for gain_db in self.gain_db:
            check_gain(gain_db)
        if self.waveform is None and self.burst_interval_s is not None:
            raise InputError("burst_interval_s belongs to a sequence; give a waveform, or leave it out")
        if self.waveform is None and not self._divides(self.radio_rate_hz):
            ratio = self.radio_rate_hz / self.sample_rate_hz
            raise InputError(
                f"radio_rate_hz {self.radio_rate_hz:g} is {ratio:.6g} times sample_rate_hz "
                f"{self.sample_rate_hz:g}; make it a whole multiple, {MIN_DECIMATION} to {MAX_DECIMATION}"
            )
        one_of("time_source", self.time_source, TIME_SOURCES)
        within("stall_timeout_s", self.stall_timeout_s, 0.5, 3600, "s")

    def _divides(self, rate_hz: float) -> bool:
        ratio = rate_hz / self.sample_rate_hz
        return is_whole(ratio) and MIN_DECIMATION <= round(ratio) <= MAX_DECIMATION

    def _usual_rates_hz(self) -> list[float]:
        if self.waveform is not None:
            return super()._usual_rates_hz() if is_default(self.sample_rate_hz) else [self.sample_rate_hz]
        return list(filter(self._divides, super()._usual_rates_hz()))

    def _check_sequence(self) -> None:
        super()._check_sequence()
        assert self.waveform is not None
        self._default("sample_rate_hz", _DefaultFloat(self.radio_rate_hz))
        if self.sample_rate_hz != self.radio_rate_hz:
            raise InputError(
                f"sample_rate_hz is {self.sample_rate_hz:g} and radio_rate_hz {self.radio_rate_hz:g}, but a "
                "sequence is recorded at the radio's own rate; give one of them"
            )
        check_periods(self.periods, self.waveform)
        if self.burst_interval_s not in (None, 0):
            limits = MIN_BURST_INTERVAL_S, MAX_BURST_INTERVAL_S
            within("burst_interval_s", self.burst_interval_s, *limits, "s, or 0 for a stream")
            if not (model := model_of(self)).has_timestamps:
                raise InputError(f"this {model.name} cannot time bursts; leave out the interval, to stream")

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
        The radio's own sample rate: from 220e3 to 4.4e6 on an E312, and to at most 61.44e6 on others.
    device_args : str
        The driver's, such as ``type=b200`` or ``driver=hackrf``. By default an E312's.
    address : str or None
        The radio's IP address or host name. ``None`` leaves it to the driver to find a radio.
    subdev : str or None
        UHD's sides, one for each channel, such as ``A:1``. ``None`` is UHD's default.
    driver : str or None
        As for `ReceiverSettings`.
    gain_db : float or None
        From 0 to 100. The radio's own range is checked once it is open.
    power_dbm : float or None
        The EIRP, from -120 to 60.
    duration_s : float
        The time limit, from 0.01 s to 4 hours.
    waveform : Waveform or None
        A sequence to send in place of the tone, centred on ``frequency_hz``, at ``radio_rate_hz``. That may
        then be as much as the radio's link carries, and is 4e6 by default.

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
