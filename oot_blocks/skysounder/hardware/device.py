"""Open and set up a radio. Drivers clip silently, so every setting is read back.

This runs in the driver's own process, which `apart` starts.
"""

import gc
import math
import time
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from skysounder.cautions import Caution, warn
from skysounder.errors import DeviceError, InputError
from skysounder.hardware import sensors
from skysounder.hardware.driver import NotFoundError, device_errors
from skysounder.hardware.models import MODELS, Model
from skysounder.hardware.plan import ReceivePlan, transmit_offset_hz
from skysounder.hardware.settings import (
    RadioSettings,
    ReceiverSettings,
    is_default,
    links_hz,
    model_of,
    radio_name,
    rates_to_try_hz,
    ways_to_open,
    with_argument,
)
from skysounder.hardware.soapy import Soapy
from skysounder.hardware.usrp import Usrp

Device = Usrp | Soapy
_Settings = TypeVar("_Settings", bound=RadioSettings)

_RATE_TOLERANCE = 1e-7
# The mixer makes up for a synthesiser's step, but only a small error leaves DC near the filter's zero.
_TUNING_TOLERANCE_HZ = 1e3
_LOCK_TIMEOUT_S = 1.0
# Of a sequence's rate. Radios are built with a filter this wide, and under it the band is mostly noise.
_LEAST_BANDWIDTH = 0.8


@dataclass(frozen=True, kw_only=True)
class RadioFacts:
    """What the radio said of itself once it was set up. Tuples hold one value for each channel.

    A transmitter has ``None`` for what only a receiver sets: ``agc`` to ``host_minus_radio_s``.

    Attributes
    ----------
    model, serial : str or None
        The motherboard's. Through SoapySDR the serial is known only if the device arguments hold it.
    device_args : str
        As the driver got them.
    uhd_version : str or None
        That of the library on this machine. ``None`` through SoapySDR.
    frequency_hz, lo_hz : float
        The tone's frequency as asked for, and the oscillator's as read back.
    radio_rate_hz : float
        Samples per second, before any decimation in software.
    gains_db, antennas, bandwidths_hz : tuple
        The set gains, the ports and the analogue bandwidths.
    subdev : str or None
        The sides that were asked for. ``None`` is UHD's default.
    lo_locked, gps_locked : bool or None
        ``None`` where the radio has no such sensor.
    sensors : dict
        Locks and temperatures, as in `Probe`.
    agc, dc_tracking, iq_tracking : bool or None
        The automatic gain, DC and I/Q corrections. ``None`` where the radio is not known to have one.
    time_source : str or None
        What set the radio's clock: ``gps`` or ``host``.
    host_minus_radio_s : float or None
        How far this computer's clock was ahead of the radio's.
    driver : str
        ``uhd`` or ``soapy``.
    timestamps : bool
        Whether the radio times its own samples. If not, their arrival at this computer does.
    clock_source, master_clock_hz : str, float, or None
        A USRP's frequency reference, such as ``internal`` or ``gpsdo``, and its master clock.
    """

    model: str | None
    serial: str | None
    device_args: str
    uhd_version: str | None
    frequency_hz: float
    lo_hz: float
    radio_rate_hz: float
    gains_db: tuple[float, ...]
    antennas: tuple[str, ...]
    subdev: str | None
    bandwidths_hz: tuple[float, ...]
    lo_locked: bool | None
    gps_locked: bool | None
    sensors: dict[str, bool | float]
    agc: bool | None = None
    dc_tracking: bool | None = None
    iq_tracking: bool | None = None
    time_source: str | None = None
    host_minus_radio_s: float | None = None
    driver: str = "uhd"
    timestamps: bool = True
    clock_source: str | None = None
    master_clock_hz: float | None = None


def open_receiver(settings: ReceiverSettings) -> tuple[Device, ReceiverSettings, RadioFacts]:
    """A receiver at fixed gain, tuned below the tone, with its clock on UTC; and its settled settings."""
    is_sure = settings.is_e3xx or not is_default(settings.channels)
    if is_sure:
        _check_channels(settings, model_of(settings), settings.channels)
    device, settings = find(settings, settings.channels if is_sure else 1, receives=True)
    with device_errors(settings):
        channels = settings.channels if is_sure else min(settings.channels, device.available)
        if channels > device.available:
            raise InputError(f"channels is {channels}; this {device.board} has {device.available}")
        _check_channels(settings, device.model, channels)
        settings = replace(settings, channels=channels)
        if channels != device.channels:
            # While the first block lives, the second shares its open radio.
            device = type(device)(settings, channels, receives=True)
        device.switch_agc_off(settings)
        if settings.time_source != "host":
            device.follow_gps()
        settings = _set_rate(device, settings)
        ports = tuple(_set_port(device, settings, channel) for channel in range(channels))
        lo_hz = _tune(
            device, settings, ReceivePlan(settings.radio_rate_hz, settings.sample_rate_hz).offset_hz
        )
        _cover_band(device, settings)
        receiver = {"agc": False, **device.fix_receiver(settings)}
        for channel, gain_db in enumerate(settings.gains_db):
            set_gain(device, gain_db, channel)
        return device, replace(settings, antenna=ports), _read_facts(device, settings, lo_hz, **receiver)


def open_transmitter(settings: _Settings) -> tuple[Device, _Settings, RadioFacts]:
    """A transmitter at its lowest gain, tuned above the tone; and the settings that it took."""
    _check_sending_rate(settings)
    device, settings = find(settings, 1, receives=False)
    with device_errors(settings):
        _check_sending_rate(settings)  # its kind may have been unknown
        device.set_gain(device.gain_range_db(0)[0], 0)
        device.follow_gps()
        settings = _set_rate(device, settings)
        offset_hz = transmit_offset_hz(settings.radio_rate_hz) if settings.waveform is None else 0.0
        lo_hz = _tune(device, settings, offset_hz)
        _cover_band(device, settings)
        return device, settings, _read_facts(device, settings, lo_hz)


def find(settings: _Settings, channels: int, *, receives: bool) -> tuple[Device, _Settings]:
    """Open the radio with the arguments that its model needs, which the returned settings then name."""
    device, settings = _first_that_opens(settings, channels, receives)
    if device.model.family == model_of(settings).family:
        return device, settings
    # A master clock and buffers can only be chosen as the radio opens.
    family = device.model.family
    del device
    gc.collect()
    return _first_that_opens(with_argument(settings, "type", family), channels, receives)


def _first_that_opens(settings: _Settings, channels: int, receives: bool) -> tuple[Device, _Settings]:
    ways = [way for way in ways_to_open(settings) if receives or model_of(way).max_tx_gain_db is not None]
    if not ways:
        raise InputError(f"this {model_of(settings).name} cannot transmit; send the tone from another radio")
    errors: list[DeviceError] = []
    for way in ways:
        try:
            with device_errors(way):
                kind = Usrp if model_of(way).driver == "uhd" else Soapy
                return kind(way, channels, receives=receives), way
        except DeviceError as error:
            errors.append(error)
    if (
        not model_of(settings).family
        and ways != [settings]
        and all(isinstance(e, NotFoundError) for e in errors)
    ):
        tried = [model_of(way).name for way in ways]
        text = f"radio '{radio_name(settings)}': no {' or '.join(tried)} was found"
        if others := [row.name for row in MODELS if row.driver == "soapy" and row.name not in tried]:
            text += f", and no {' or '.join(others)} can {'take these settings' if receives else 'send this'}"
        raise NotFoundError(text, remedy=model_of(settings).if_missing)
    raise min(errors, key=lambda error: isinstance(error, NotFoundError))


def _check_channels(settings: RadioSettings, model: Model, channels: int) -> None:
    if settings.waveform is not None and settings.radio_rate_hz > (top_hz := model.top_rate_hz(channels)):
        raise InputError(
            f"this {model.name} gives {channels} channels at most {top_hz / 1e6:g} MS/s, not "
            f"{settings.radio_rate_hz / 1e6:g}",
            remedy="give --channels 1, or both ends a lower rate",
        )


def _check_sending_rate(settings: RadioSettings) -> None:
    if settings.waveform is not None and settings.radio_rate_hz > (best_hz := links_hz(settings)[1]):
        raise InputError(
            f"a sequence is sent without pause, and this {model_of(settings).name}'s link carries at most "
            f"{best_hz / 1e6:g} MS/s, not {settings.radio_rate_hz / 1e6:g}",
            remedy="give both ends a lower rate, or send from a faster radio",
        )


def _cover_band(device: Device, settings: RadioSettings) -> None:
    """Open the analogue filter to a sequence's width. One that cuts into it would look like echoes."""
    if settings.waveform is None:
        return
    rate_hz, channels = settings.radio_rate_hz, range(device.channels)
    for channel in channels:
        device.widen_filter(rate_hz, channel)
    width_hz = min(map(device.block.get_bandwidth, channels)) or math.inf  # 0 is a driver that does not know
    text = f"the radio's filter passes {width_hz / 1e6:g} MHz, and the sequence fills {rate_hz / 1e6:g}"
    if width_hz < _LEAST_BANDWIDTH * rate_hz:
        raise DeviceError(text, remedy="give both ends a lower rate")
    if width_hz < rate_hz * (1 - _RATE_TOLERANCE):
        remedy = "give both ends a lower rate, or give multipath a back-to-back recording as --reference"
        warn(Caution("narrow_filter", f"{text}, which widens every path", remedy))


def check_gain_range(device: Device, gain_db: float, channel: int) -> None:
    """Refuse a gain that this radio would clip."""
    low_db, high_db, _ = device.gain_range_db(channel)
    if not low_db <= gain_db <= high_db:
        raise InputError(f"gain_db is {gain_db:g}; this radio takes {low_db:g} to {high_db:g} dB")


def set_gain(device: Device, gain_db: float, channel: int) -> float:
    """Set the nearest gain that the radio has, and return it as read back."""
    check_gain_range(device, gain_db, channel)
    step_db = device.gain_range_db(channel)[2]
    device.set_gain(float(round(gain_db / step_db) * step_db if step_db else gain_db), channel)
    actual_db = device.gain_db(channel)
    if abs(actual_db - gain_db) > max(step_db, 1.0):
        raise DeviceError(
            f"the radio took a gain of {actual_db:g} dB for {gain_db:g} dB", remedy="restart it"
        )
    return actual_db


def _set_rate(device: Device, settings: _Settings) -> _Settings:
    made_hz, rates_hz = [], device.likeliest_first(rates_to_try_hz(settings))
    for rate_hz in rates_hz:
        made_hz.append(device.set_rate(rate_hz))
        if math.isclose(made_hz[-1], rate_hz, rel_tol=_RATE_TOLERANCE):
            return replace(settings, radio_rate_hz=float(rate_hz))
    remedy = "give a radio_rate_hz that it can make, and a sample_rate_hz that divides it"
    if settings.waveform is not None:
        remedy = "give both ends a rate that both can make"
    raise DeviceError(f"the radio runs at {made_hz[0]:.9g} S/s, not {rates_hz[0]:.9g}", remedy=remedy)


def _set_port(device: Device, settings: ReceiverSettings, channel: int) -> str:
    ports, wanted = {port.upper(): port for port in device.ports(channel)}, settings.antennas[channel]
    if is_default(settings.antenna):
        # Both channels of a TwinRX can listen to one port, and would then hear the same antenna.
        wanted = f"RX{channel % 2 + 1}" if "RX1" in ports else wanted
        if wanted not in ports:
            return str(device.block.get_antenna(channel))
    if wanted.upper() not in ports:
        raise InputError(f"antenna is {wanted!r:.40}; this radio has {', '.join(ports.values())}")
    device.set_port(ports[wanted.upper()], channel)
    return ports[wanted.upper()]


def _tune(device: Device, settings: RadioSettings, offset_hz: float) -> float:
    """Returns the first channel's oscillator."""
    wanted_hz = settings.frequency_hz - offset_hz
    tuned_hz = [device.tune(wanted_hz, channel) for channel in range(device.channels)]
    for lo_hz in tuned_hz:
        if abs(lo_hz - wanted_hz) > _TUNING_TOLERANCE_HZ:
            raise DeviceError(
                f"the radio tuned to {lo_hz / 1e6:.6f} MHz, not {wanted_hz / 1e6:.6f}",
                remedy="give a frequency_hz inside its range",
            )
    return tuned_hz[0]


def _locked_sensors(device: Device) -> sensors.Sensors:
    deadline = time.monotonic() + _LOCK_TIMEOUT_S
    while sensors.lo_locked(values := device.sensors()) is False:
        if time.monotonic() > deadline:
            text = "the radio's oscillator is not locked"
            warn(Caution("lo_unlocked", text, "restart the radio before you trust this run"))
            break
        time.sleep(0.05)
    return values


def _read_facts(device: Device, settings: RadioSettings, lo_hz: float, **receiver: Any) -> RadioFacts:
    """Read back what the radio is set to."""
    values, channels = _locked_sensors(device), range(device.channels)
    return RadioFacts(
        model=device.board,
        serial=device.serial,
        device_args=device.args,
        frequency_hz=settings.frequency_hz,
        lo_hz=lo_hz,
        radio_rate_hz=settings.radio_rate_hz,
        gains_db=tuple(map(device.gain_db, channels)),
        antennas=tuple(map(device.block.get_antenna, channels)),
        subdev=settings.subdev,
        bandwidths_hz=tuple(map(device.block.get_bandwidth, channels)),
        lo_locked=sensors.lo_locked(values),
        gps_locked=sensors.gps_locked(values),
        sensors=values,
        driver=device.model.driver,
        timestamps=device.model.has_timestamps,
        **device.facts(),
        **receiver,
    )
