"""MAVLink telemetry, message by message."""

import math
from dataclasses import dataclass
from typing import Any

from skysounder.flight.logs.autopilot import FIX_3D, RTK_FIXED, euler_deg
from skysounder.flight.track import EARLIEST_UTC_NS, LATEST_UTC_NS, Fix, is_fix

_ON_BOOT_CLOCK = ("ATTITUDE", "ATTITUDE_QUATERNION", "GLOBAL_POSITION_INT")
MESSAGES = ("HEARTBEAT", "SYSTEM_TIME", "GPS_RAW_INT", "GPS2_RAW", "EXTENDED_SYS_STATE", *_ON_BOOT_CLOCK)
NS_PER_MS = 1_000_000
REBOOT_MS = 5000
_NO_HEADING = 65_535
_AUTOPILOT_COMPONENT = 1
_ARDUPILOT, _NO_AUTOPILOT = 3, 8
_ARMED = 128
_STANDBY, _ACTIVE = 3, 4
_ON_GROUND = 1
_SURELY_UP_M = 5.0
_ATTITUDE_LIFE_MS = 2000
_RECEIVER_LIFE_MS = 10_000


@dataclass
class _Vehicle:
    boot_ms: int = 0
    boot_utc_ns: int | None = None
    has_system_time: bool = False
    fix_type: int | None = None
    second_fix: tuple[int, int] | None = None  # when, and its type
    attitude: Any = None
    heartbeat: Any = None
    landed_state: int = 0


def sender_of(message: Any) -> tuple[int, int]:
    """A gimbal or a companion computer shares the system's number, but not its attitude, state or clock."""
    return message.get_srcSystem(), max(message.get_srcComponent(), _AUTOPILOT_COMPONENT)


class MavlinkParser:
    """pymavlink's messages, in turn. A position without a fix gives ``None`` and is counted in ``skipped``.

    It follows the first system that has a fix, and only its autopilot, never a gimbal. Height is the
    autopilot's own, above home. Time is the vehicle's GPS time once it has sent that, and until then
    ``received_utc_ns``.

    Parameters
    ----------
    vehicle : int, optional
        The MAVLink system id to follow instead.
    """

    def __init__(self, *, vehicle: int | None = None) -> None:
        self.skipped = 0
        self.system = vehicle
        self._sender: tuple[int, int] | None = None
        self._vehicles: dict[tuple[int, int], _Vehicle] = {}

    @property
    def boot_utc_ns(self) -> int | None:
        """When the vehicle started, by its own GPS time; ``None`` while that is unknown."""
        return None if self._sender is None else self._vehicles[self._sender].boot_utc_ns

    def feed(self, message: Any, received_utc_ns: int | None = None) -> Fix | None:
        """The fix that ``message`` completes, if any.

        Parameters
        ----------
        message : pymavlink message
            The next one, of any type.
        received_utc_ns : int, optional
            When it arrived, in UTC nanoseconds since 1970. Without it there is no fix until the vehicle has
            sent its GPS time.

        Returns
        -------
        Fix or None
            Only a ``GLOBAL_POSITION_INT`` gives one.
        """
        kind = message.get_type()
        if kind not in MESSAGES or self.system not in (None, message.get_srcSystem()):
            return None
        sender = sender_of(message)
        vehicle = self._vehicles.setdefault(sender, _Vehicle())
        if kind in _ON_BOOT_CLOCK:
            if message.time_boot_ms < vehicle.boot_ms - REBOOT_MS:
                vehicle = self._vehicles[sender] = _Vehicle(heartbeat=vehicle.heartbeat)
            vehicle.boot_ms = message.time_boot_ms
        if kind != "GLOBAL_POSITION_INT":
            _note(vehicle, kind, message)
            return None
        if self._sender is not None and sender > self._sender:
            return None
        fix = _fix(vehicle, message, received_utc_ns or 0)
        if fix is None:
            self.skipped += 1
        else:
            self.system, self._sender = sender[0], sender
        return fix


def _note(vehicle: _Vehicle, kind: str, message: Any) -> None:
    if kind == "SYSTEM_TIME":
        if _is_date(message.time_unix_usec):
            vehicle.boot_ms, vehicle.has_system_time = message.time_boot_ms, True
            vehicle.boot_utc_ns = 1000 * message.time_unix_usec - message.time_boot_ms * NS_PER_MS
    elif kind in ("GPS_RAW_INT", "GPS2_RAW"):
        if kind == "GPS_RAW_INT":
            vehicle.fix_type = message.fix_type
        else:  # one that gives the yaw is fixed only to the other antenna
            best = FIX_3D if getattr(message, "yaw", 0) else RTK_FIXED
            vehicle.second_fix = vehicle.boot_ms, message.fix_type if message.fix_type <= best else FIX_3D
        if _is_date(message.time_usec) and vehicle.boot_ms and not vehicle.has_system_time:
            vehicle.boot_utc_ns = 1000 * message.time_usec - vehicle.boot_ms * NS_PER_MS
    elif kind == "HEARTBEAT":
        if message.autopilot != _NO_AUTOPILOT:
            vehicle.heartbeat = message
    elif kind == "EXTENDED_SYS_STATE":
        vehicle.landed_state = message.landed_state
    else:
        vehicle.attitude = message


def _is_date(time_us: int) -> bool:
    return EARLIEST_UTC_NS <= 1000 * time_us < LATEST_UTC_NS


def _fix(vehicle: _Vehicle, position: Any, utc_ns: int) -> Fix | None:
    if vehicle.boot_utc_ns is not None:
        utc_ns = vehicle.boot_utc_ns + position.time_boot_ms * NS_PER_MS
    place = position.lat / 1e7, position.lon / 1e7, position.relative_alt / 1e3
    # An autopilot navigates by the better of two receivers.
    fix_types = [] if vehicle.fix_type is None else [vehicle.fix_type]
    if vehicle.second_fix:
        heard_ms, fix_type = vehicle.second_fix
        vehicle.second_fix = heard_ms or position.time_boot_ms, fix_type
        if position.time_boot_ms - vehicle.second_fix[0] <= _RECEIVER_LIFE_MS:
            fix_types.append(fix_type)
    if not is_fix(utc_ns, *place) or max(fix_types, default=FIX_3D) < FIX_3D:
        return None
    heading = pitch = roll = None
    attitude = vehicle.attitude
    if attitude is not None and abs(position.time_boot_ms - attitude.time_boot_ms) <= _ATTITUDE_LIFE_MS:
        angles = _angles_deg(attitude)
        if all(map(math.isfinite, angles)):
            heading, pitch, roll = angles[0] % 360, angles[1], angles[2]
    if position.hdg != _NO_HEADING:
        heading = position.hdg / 100
    rtk = RTK_FIXED in fix_types if fix_types else None
    return Fix(utc_ns, *place, "takeoff", heading, pitch, roll, rtk, _flying(vehicle, place[2]))


def _angles_deg(attitude: Any) -> list[float]:
    if attitude.get_type() == "ATTITUDE":
        return [math.degrees(angle) for angle in (attitude.yaw, attitude.pitch, attitude.roll)]
    return [float(angle) for angle in euler_deg(attitude.q1, attitude.q2, attitude.q3, attitude.q4).values()]


def _flying(vehicle: _Vehicle, height_m: float) -> bool | None:
    """``None`` where it is at most known to be armed."""
    beat = vehicle.heartbeat
    if beat is not None and not beat.base_mode & _ARMED:
        # Some senders never set the bit, and call themselves active all the same.
        return None if beat.system_status == _ACTIVE and height_m > _SURELY_UP_M else False
    if vehicle.landed_state:
        return vehicle.landed_state != _ON_GROUND
    # ArduPilot stands by for as long as its land detector says so, even when armed.
    return (
        False if beat is not None and (beat.autopilot, beat.system_status) == (_ARDUPILOT, _STANDBY) else None
    )
