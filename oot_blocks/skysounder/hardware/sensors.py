"""Lock and temperature sensors, and the E312's battery."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BATTERY_DIR = Path("/sys/class/power_supply/e31x-battery")

Sensors = dict[str, bool | float]

# The GPS sensors other than gps_locked wait for the next fix, which may never come.
_LOCKS = frozenset({"ref_locked", "gps_locked", "lo_lock", "lo_locked"})
_NUMBERS = frozenset({"temp_fpga", "temp_mb", "ad9361_temperature", "temp"})


def _read(names: Iterable[str], get: Callable[[str], Any], suffix: str = "") -> Sensors:
    values: Sensors = {}
    for name in sorted((_LOCKS | _NUMBERS).intersection(names)):
        try:
            sensor = get(name)
            values[name + suffix] = bool(sensor.to_bool()) if name in _LOCKS else float(sensor.to_real())
        except RuntimeError:
            continue  # A thermometer that fails is no reason not to fly.
    return values


def board_sensors(device: Any) -> Sensors:
    """The motherboard's sensors. Their names differ between images, so they are listed before being read."""
    return _read(device.get_mboard_sensor_names(0), lambda name: device.get_mboard_sensor(name, 0))


def channel_sensors(names: Iterable[str], get: Callable[[str, int], Any], channel: int) -> Sensors:
    """One channel's sensors, each name ending in ``_<channel>``."""
    return _read(names, lambda name: get(name, channel), f"_{channel}")


def lo_locked(sensors: Mapping[str, bool | float]) -> bool | None:
    """Whether every oscillator that reports a lock has one. ``None`` if none reports."""
    locks = [value for name, value in sensors.items() if name.startswith("lo_lock")]
    return all(locks) if locks else None


def gps_locked(sensors: Mapping[str, bool | float]) -> bool | None:
    """Whether the GPS receiver has a fix. ``None`` if there is no such receiver."""
    return bool(sensors["gps_locked"]) if "gps_locked" in sensors else None


@dataclass(frozen=True)
class Battery:
    """The state of an E312's battery.

    Attributes
    ----------
    status : str
        The kernel's word, such as ``Discharging``.
    percent : float or None
        The charge, up to 100. ``None`` if it cannot be read.
    """

    status: str
    percent: float | None


def read_battery() -> Battery | None:
    """The battery of the E312 that this runs on. UHD has no sensor for it, so a host gets ``None``."""
    try:
        status = (BATTERY_DIR / "status").read_text().strip()
    except OSError:
        return None
    try:
        now, full = (int((BATTERY_DIR / name).read_text()) for name in ("charge_now", "charge_full"))
        return Battery(status, min(100.0, 100.0 * now / full))
    except (OSError, ValueError, ZeroDivisionError):
        return Battery(status, None)
