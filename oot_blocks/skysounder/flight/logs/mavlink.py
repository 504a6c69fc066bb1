"""MAVLink telemetry, live or as a ground station's .tlog."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from skysounder.cautions import Caution
from skysounder.flight.track import EARLIEST_UTC_NS, LATEST_UTC_NS, Fix, Track, is_fix

MESSAGES = ("SYSTEM_TIME", "GPS_RAW_INT", "ATTITUDE", "EXTENDED_SYS_STATE", "GLOBAL_POSITION_INT")
# Microseconds since 1970, from 2005 to 2041, and the first byte of a packet.
_RECORD = re.compile(rb"\x00[\x04-\x07].{6}[\xfd\xfe]", re.DOTALL)
_NS_PER_MS = 1_000_000
_NO_HEADING = 65_535
_FIX_3D, _RTK_FIXED = 3, 6
_ON_GROUND = 1
_ATTITUDE_LIFE_MS = 2000
_REBOOT_MS = 5000


@dataclass
class _Vehicle:
    boot_ms: int = 0
    boot_utc_ns: int | None = None
    has_system_time: bool = False
    fix_type: int | None = None
    attitude: Any = None
    flying: bool | None = None


class MavlinkParser:
    """pymavlink's messages, in turn. A position without a fix gives ``None`` and is counted in ``skipped``.

    It follows the first system that sends a position. Height is the autopilot's own, above home. Time is the
    vehicle's GPS time once it has sent that, and until then ``received_utc_ns``.
    """

    def __init__(self) -> None:
        self.skipped = 0
        self.system: int | None = None
        self._vehicles: dict[int, _Vehicle] = {}

    @property
    def boot_utc_ns(self) -> int | None:
        """When the vehicle started, by its own GPS time; ``None`` while that is unknown."""
        return None if self.system is None else self._vehicles[self.system].boot_utc_ns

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
        if kind not in MESSAGES:
            return None
        system = message.get_srcSystem()
        vehicle = self._vehicles.setdefault(system, _Vehicle())
        if kind in ("ATTITUDE", "GLOBAL_POSITION_INT"):
            if message.time_boot_ms < vehicle.boot_ms - _REBOOT_MS:
                vehicle = self._vehicles[system] = _Vehicle()
            vehicle.boot_ms = message.time_boot_ms
        if kind == "SYSTEM_TIME":
            # A gimbal or a companion computer shares the system's number, but not its boot time.
            if message.get_srcComponent() <= 1 and _is_date(message.time_unix_usec):
                vehicle.boot_ms, vehicle.has_system_time = message.time_boot_ms, True
                vehicle.boot_utc_ns = 1000 * message.time_unix_usec - message.time_boot_ms * _NS_PER_MS
        elif kind == "GPS_RAW_INT":
            vehicle.fix_type = message.fix_type
            if _is_date(message.time_usec) and vehicle.boot_ms and not vehicle.has_system_time:
                vehicle.boot_utc_ns = 1000 * message.time_usec - vehicle.boot_ms * _NS_PER_MS
        elif kind == "ATTITUDE":
            vehicle.attitude = message
        elif kind == "EXTENDED_SYS_STATE":
            vehicle.flying = message.landed_state != _ON_GROUND if message.landed_state else None
        elif self.system in (None, system):
            self.system = system
            fix = _fix(vehicle, message, received_utc_ns or 0)
            self.skipped += fix is None
            return fix
        return None


def _is_date(time_us: int) -> bool:
    return EARLIEST_UTC_NS <= 1000 * time_us < LATEST_UTC_NS


def _fix(vehicle: _Vehicle, position: Any, utc_ns: int) -> Fix | None:
    if vehicle.boot_utc_ns is not None:
        utc_ns = vehicle.boot_utc_ns + position.time_boot_ms * _NS_PER_MS
    place = position.lat / 1e7, position.lon / 1e7, position.relative_alt / 1e3
    if not is_fix(utc_ns, *place) or (vehicle.fix_type is not None and vehicle.fix_type < _FIX_3D):
        return None
    heading = pitch = roll = None
    attitude = vehicle.attitude
    if attitude is not None and abs(position.time_boot_ms - attitude.time_boot_ms) <= _ATTITUDE_LIFE_MS:
        angles = [math.degrees(angle) for angle in (attitude.yaw, attitude.pitch, attitude.roll)]
        if all(map(math.isfinite, angles)):
            heading, pitch, roll = angles[0] % 360, angles[1], angles[2]
    if position.hdg != _NO_HEADING:
        heading = position.hdg / 100
    rtk = None if vehicle.fix_type is None else vehicle.fix_type == _RTK_FIXED
    return Fix(utc_ns, *place, "takeoff", heading, pitch, roll, rtk, vehicle.flying)


def _records(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The ground station's time, the message number and the bytes of each whole packet."""
    at = 0
    while (match := _RECORD.search(data, at)) and match.end() + 7 <= len(data):
        start = match.end() - 1
        if data[start] == 0xFE:
            size, number = 8 + data[start + 1], data[start + 5]
        else:
            size = 12 + data[start + 1] + 13 * (data[start + 2] & 1)
            number = int.from_bytes(data[start + 7 : start + 10], "little")
        # A damaged length would swallow good packets, so trust it only if a record or the end follows.
        at = start + size
        if at <= len(data):
            yield 1000 * int.from_bytes(data[match.start() : start], "big"), number, data[start:at]
        if at != len(data) and not _RECORD.match(data, at):
            at = start + 1


def is_tlog(head: bytes) -> bool:
    """Whether a file starts with timed MAVLink packets."""
    times_ns = [time_ns for time_ns, _, _ in _records(head[:4096])]
    in_step = len(times_ns) >= 5 and max(times_ns[:5]) - min(times_ns[:5]) < 60e9
    return in_step or (bool(times_ns) and bool(_RECORD.match(head)))


def read_tlog(data: bytes, source: str) -> Track:
    """The track in a .tlog. pymavlink decodes each packet; its file opener would also take a URL."""
    from pymavlink.dialects.v20 import common

    wanted = {getattr(common, f"MAVLINK_MSG_ID_{name}") for name in MESSAGES}
    decoder, parser = common.MAVLink(None), MavlinkParser()
    fixes: list[Fix] = []
    waiting: list[tuple[int, int]] = []  # row and boot time of the fixes that are on the station's clock
    on_station_clock = damaged = 0
    for received_utc_ns, number, packet in _records(data):
        if number not in wanted:
            continue
        try:
            message = decoder.decode(bytearray(packet))
        except common.MAVError:
            damaged += 1
            continue
        if (fix := parser.feed(message, received_utc_ns)) is None:
            continue
        boot_ms = message.to_dict()["time_boot_ms"]
        if waiting and boot_ms < waiting[-1][1] - _REBOOT_MS:
            on_station_clock, waiting = on_station_clock + len(waiting), []
        if parser.boot_utc_ns is None:
            waiting.append((len(fixes), boot_ms))
        else:
            for row, earlier_ms in waiting:
                fixes[row] = fixes[row]._replace(utc_ns=parser.boot_utc_ns + earlier_ms * _NS_PER_MS)
            waiting = []
        fixes.append(fix)
    on_station_clock += len(waiting)
    text = f"{on_station_clock} rows have no GPS time, and are timed by the ground station's clock"
    cautions = (
        (Caution("time_assumed", text, "check it against the recording's clock"),) if on_station_clock else ()
    )
    return Track.from_fixes(
        fixes, kind="tlog", source=source, skipped=parser.skipped + damaged, cautions=cautions
    )
