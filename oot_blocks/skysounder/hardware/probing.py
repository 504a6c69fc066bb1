"""Ask one radio who it is, without streaming."""

from dataclasses import dataclass
from typing import Any

from skysounder.errors import InputError
from skysounder.hardware import apart, device, sensors
from skysounder.hardware.settings import RadioSettings


@dataclass(frozen=True)
class Probe:
    """A radio's identity and sensors.

    Attributes
    ----------
    model : str
        The driver's name for it.
    serial, uhd_version : str or None
        Its serial number, and the version of UHD on this machine, if that drives it.
    rx_channels : int
        How many channels it can receive.
    sensors : dict
        Locks as booleans and temperatures as floats, by UHD's names. A channel's end in ``_0``, ``_1``, ...
    lo_locked, gps_locked : bool or None
        Whether every oscillator is locked, and whether GPS has a fix. ``None`` where the radio has no such
        sensor.
    """

    model: str
    serial: str | None
    uhd_version: str | None
    rx_channels: int
    sensors: dict[str, bool | float]
    lo_locked: bool | None
    gps_locked: bool | None


def probe(address: str | None = None, *, device_args: str | None = None, driver: str | None = None) -> Probe:
    """Open a radio and read its sensors.

    It streams nothing, and runs in a process of its own. It has not been tried on hardware.

    Parameters
    ----------
    address : str, optional
        The radio's IP address or host name. Without one the driver searches USB and the network.
    device_args, driver : str, optional
        As in `ReceiverSettings`. With neither, the radio is an E312.

    Returns
    -------
    Probe
        What the radio said.

    Raises
    ------
    InputError
        If nothing names a radio, or the address is malformed.
    DeviceError
        If the radio cannot be opened, or does not answer in 180 s.
    MissingDependencyError
        If GNU Radio lacks this radio's driver.
    """
    if not (address or device_args or driver):
        raise InputError("no address is given, and UHD would search the whole network; give the radio's")
    named: dict[str, Any] = {} if device_args is None else {"device_args": device_args}
    settings = RadioSettings(address=address or None, driver=driver, **named)
    job = apart.open_job(_Prober, settings, lambda _: None)
    try:
        found: Probe = job.call("read")
        return found
    finally:
        job.close()


class _Prober:
    """In the driver's process."""

    def __init__(self, settings: RadioSettings, _emit: object) -> None:
        self._radio, settings = device.find(settings, 1, receives=True)
        if self._radio.available > 1:
            self._radio = type(self._radio)(settings, self._radio.available, receives=True)

    def read(self) -> Probe:
        radio, values = self._radio, self._radio.sensors()
        locks = sensors.lo_locked(values), sensors.gps_locked(values)
        return Probe(radio.board, radio.serial, radio.facts()["uhd_version"], radio.available, values, *locks)

    def stop(self) -> None:
        """Nothing runs."""
