"""Open and set up a gr-uhd source or sink. UHD clips silently, so every setting is read back.

gr-uhd holds Python's lock while it waits for the radio, which would hold up the recorder. So all of
this happens before the stream starts.
"""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from skysounder.cautions import Caution, warn
from skysounder.errors import DeviceError, InputError
from skysounder.hardware import sensors, timing
from skysounder.hardware.driver import device_errors, gr_uhd
from skysounder.hardware.plan import ReceivePlan, transmit_offset_hz
from skysounder.hardware.settings import RadioSettings, ReceiverSettings

_RATE_TOLERANCE = 1e-7
# The mixer makes up for a synthesiser's step, but only a small error leaves DC near the filter's zero.
_TUNING_TOLERANCE_HZ = 1e3
_LOCK_TIMEOUT_S = 1.0


@dataclass(frozen=True, kw_only=True)
class RadioFacts:
    """What the radio said of itself once it was set up. Tuples hold one value for each channel.

    A transmitter has ``None`` for what only a receiver sets: ``agc`` and all after it.

    Attributes
    ----------
    model, serial : str or None
        The motherboard's.
    device_args : str
        As UHD got them.
    uhd_version : str
        That of the library on this machine.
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
        What the automatic gain, DC and I/Q corrections were set to. These are not read back.
    time_source : str or None
        What set the radio's clock: ``gps`` or ``host``.
    host_minus_radio_s : float or None
        How far this computer's clock was ahead of the radio's.
    """

    model: str | None
    serial: str | None
    device_args: str
    uhd_version: str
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


def open_receiver(settings: ReceiverSettings) -> tuple[Any, RadioFacts]:
    """A ``usrp_source`` at fixed gain, tuned below the tone, with its clock on UTC."""
    uhd, channels = gr_uhd(), range(settings.channels)
    offset_hz = ReceivePlan(settings.radio_rate_hz, settings.sample_rate_hz).offset_hz
    with device_errors(settings.uhd_args):
        usrp = uhd.usrp_source(settings.uhd_args, uhd.stream_args(cpu_format="fc32", channels=list(channels)))
        _choose_sides(usrp, settings)
        _tune(usrp, settings, offset_hz, settings.antennas)
        for channel in channels:
            _if_supported(settings, usrp.set_auto_dc_offset, settings.dc_tracking, channel)
            _if_supported(settings, usrp.set_auto_iq_balance, settings.iq_tracking, channel)
            set_gain(usrp, settings.gains_db[channel], channel)
        time_source = timing.set_time(usrp, settings.time_source)
        return usrp, _read_facts(
            usrp,
            settings,
            settings.channels,
            agc=False,
            dc_tracking=settings.dc_tracking,
            iq_tracking=settings.iq_tracking,
            time_source=time_source,
            host_minus_radio_s=timing.host_minus_radio_s(usrp),
        )


def open_transmitter(settings: RadioSettings) -> tuple[Any, RadioFacts]:
    """A ``usrp_sink`` at its lowest gain, tuned above the tone."""
    uhd = gr_uhd()
    with device_errors(settings.uhd_args):
        usrp = uhd.usrp_sink(settings.uhd_args, uhd.stream_args(cpu_format="fc32", channels=[0]), "")
        if settings.subdev:
            usrp.set_subdev_spec(settings.subdev, 0)
        usrp.set_gain(usrp.get_gain_range(0).start(), 0)
        _tune(usrp, settings, transmit_offset_hz(settings.radio_rate_hz), [None])
        return usrp, _read_facts(usrp, settings, 1)


def check_gain_range(usrp: Any, gain_db: float, channel: int) -> None:
    """Refuse a gain that this radio would clip."""
    span = usrp.get_gain_range(channel)
    if not span.start() <= gain_db <= span.stop():
        raise InputError(f"gain_db is {gain_db:g}; this radio takes {span.start():g} to {span.stop():g} dB")


def set_gain(usrp: Any, gain_db: float, channel: int) -> float:
    """Set the nearest gain that the radio has, and return it as read back."""
    check_gain_range(usrp, gain_db, channel)
    step_db = usrp.get_gain_range(channel).step()
    usrp.set_gain(float(round(gain_db / step_db) * step_db if step_db else gain_db), channel)
    actual_db = float(usrp.get_gain(channel))
    if abs(actual_db - gain_db) > max(step_db, 0.5):
        raise DeviceError(
            f"the radio took a gain of {actual_db:g} dB for {gain_db:g} dB", remedy="restart it"
        )
    return actual_db


def _choose_sides(usrp: Any, settings: ReceiverSettings) -> None:
    """With the AGC off. On an E312 the call for one side reaches the other's chain, so both get it."""
    if settings.is_e3xx and settings.channels == 1:
        # gr-uhd only addresses the channels that it streams. Side A comes last, as it is the default.
        for side in ("A:1", "A:0"):
            usrp.set_subdev_spec(side, 0)
            usrp.set_rx_agc(False, 0)
    if settings.subdev:
        usrp.set_subdev_spec(settings.subdev, 0)
    for channel in range(settings.channels):
        _if_supported(settings, usrp.set_rx_agc, False, channel)


def _if_supported(settings: RadioSettings, call: Any, enable: bool, channel: int) -> None:
    """Other radios raise where they lack an automatic control. An E312 has them all."""
    with contextlib.nullcontext() if settings.is_e3xx else contextlib.suppress(RuntimeError):
        call(enable, channel)


def _tune(usrp: Any, settings: RadioSettings, offset_hz: float, antennas: Sequence[str | None]) -> None:
    usrp.set_samp_rate(settings.radio_rate_hz)
    if not math.isclose(usrp.get_samp_rate(), settings.radio_rate_hz, rel_tol=_RATE_TOLERANCE):
        raise DeviceError(
            f"the radio runs at {usrp.get_samp_rate():.9g} S/s, not {settings.radio_rate_hz:.9g}",
            remedy="give a radio_rate_hz that it can make, and a sample_rate_hz that divides it",
        )
    lo_hz = settings.frequency_hz - offset_hz
    for channel, antenna in enumerate(antennas):
        if antenna is not None:
            ports = {port.upper(): port for port in usrp.get_antennas(channel)}
            if antenna.upper() not in ports:
                raise InputError(f"antenna is {antenna!r:.40}; this radio has {', '.join(ports.values())}")
            usrp.set_antenna(ports[antenna.upper()], channel)
        usrp.set_center_freq(gr_uhd().tune_request(lo_hz), channel)
        if abs(usrp.get_center_freq(channel) - lo_hz) > _TUNING_TOLERANCE_HZ:
            raise DeviceError(
                f"the radio tuned to {usrp.get_center_freq(channel) / 1e6:.6f} MHz, not {lo_hz / 1e6:.6f}",
                remedy="give a frequency_hz inside its range",
            )


def _locked_sensors(usrp: Any, channels: int) -> sensors.Sensors:
    deadline = time.monotonic() + _LOCK_TIMEOUT_S
    while True:
        values = sensors.board_sensors(usrp)
        for channel in range(channels):
            values |= sensors.channel_sensors(usrp.get_sensor_names(channel), usrp.get_sensor, channel)
        if sensors.lo_locked(values) is not False:
            return values
        if time.monotonic() > deadline:
            warn(
                Caution(
                    "lo_unlocked",
                    "the radio's oscillator is not locked",
                    "restart the radio before you trust this run",
                )
            )
            return values
        time.sleep(0.05)


def _read_facts(usrp: Any, settings: RadioSettings, channels: int, **receiver: Any) -> RadioFacts:
    """Read back what the radio is set to."""
    info, values = usrp.get_usrp_info(0), _locked_sensors(usrp, channels)
    return RadioFacts(
        model=info.get("mboard_id"),
        serial=info.get("mboard_serial"),
        device_args=settings.uhd_args,
        uhd_version=gr_uhd().get_version_string(),
        frequency_hz=settings.frequency_hz,
        lo_hz=usrp.get_center_freq(0),
        radio_rate_hz=usrp.get_samp_rate(),
        gains_db=tuple(map(usrp.get_gain, range(channels))),
        antennas=tuple(map(usrp.get_antenna, range(channels))),
        subdev=settings.subdev,
        bandwidths_hz=tuple(map(usrp.get_bandwidth, range(channels))),
        lo_locked=sensors.lo_locked(values),
        gps_locked=sensors.gps_locked(values),
        sensors=values,
        **receiver,
    )
