"""A ground station's record of MAVLink telemetry (.tlog), which may hold several vehicles."""

import re
from collections.abc import Iterator
from typing import Any

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.flight.logs.autopilot import never_fixed
from skysounder.flight.logs.mavlink import MESSAGES, NS_PER_MS, REBOOT_MS, MavlinkParser, sender_of
from skysounder.flight.track import Fix, Track
from skysounder.spelling import option

# Microseconds since 1970, from 2005 to 2041, and the first byte of a packet.
_RECORD = re.compile(rb"\x00[\x04-\x07].{6}[\xfd\xfe]", re.DOTALL)
_CLEARLY_UP_M = 2.0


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


class _Sender:
    """The fixes of one component of one system, moved to its GPS time once that is known."""

    def __init__(self) -> None:
        self.parser = MavlinkParser()
        self.fixes: list[Fix] = []
        self._boots_ms: set[int] = set()
        self._waiting: list[tuple[int, int]] = []  # row and boot time of the fixes on the station's clock
        self._never_dated = 0

    def feed(self, message: Any, received_utc_ns: int) -> None:
        if (fix := self.parser.feed(message, received_utc_ns)) is None:
            return
        boot_ms, boot_utc_ns = message.time_boot_ms, self.parser.boot_utc_ns
        if self._waiting and boot_ms < self._waiting[-1][1] - REBOOT_MS:
            self._never_dated, self._waiting = self.on_station_clock, []
        if boot_utc_ns is None:
            self._waiting.append((len(self.fixes), boot_ms))
        else:
            for row, earlier_ms in self._waiting:
                self.fixes[row] = self.fixes[row]._replace(utc_ns=boot_utc_ns + earlier_ms * NS_PER_MS)
            self._waiting = []
        if not self.is_running:
            self._boots_ms.add(boot_ms)
        self.fixes.append(fix)

    @property
    def on_station_clock(self) -> int:
        return self._never_dated + len(self._waiting)

    @property
    def is_running(self) -> bool:
        """Whether it sent more than one stale position."""
        return len(self._boots_ms) > 1

    @property
    def rank(self) -> tuple[bool, bool, bool]:
        flew = any(fix.flying is not False and fix.height_m > _CLEARLY_UP_M for fix in self.fixes)
        return self.is_running, flew, any(fix.rtk is not None for fix in self.fixes)


def read_tlog(data: bytes, source: str, vehicle: int | None) -> Track:
    """One vehicle's track. pymavlink decodes each packet; its file opener would also take a URL."""
    from pymavlink.dialects.v20 import common

    wanted = {getattr(common, f"MAVLINK_MSG_ID_{name}") for name in MESSAGES}
    decoder, damaged = common.MAVLink(None), 0
    senders: dict[tuple[int, int], _Sender] = {}
    for received_utc_ns, number, packet in _records(data):
        if number not in wanted:
            continue
        try:
            message = decoder.decode(bytearray(packet))
        except common.MAVError:
            damaged += 1
            continue
        if (key := sender_of(message)) not in senders:
            senders[key] = _Sender()
        senders[key].feed(message, received_utc_ns)
    sender, cautions = _choose(senders, vehicle, source)
    if sender.on_station_clock:
        text = f"{sender.on_station_clock} rows have no GPS time, and are timed by the ground station's clock"
        cautions += (Caution("time_assumed", text, "check it against the recording's clock"),)
    skipped = sender.parser.skipped + damaged
    return Track.from_fixes(sender.fixes, kind="tlog", source=source, skipped=skipped, cautions=cautions)


def _choose(
    senders: dict[tuple[int, int], _Sender], vehicle: int | None, source: str
) -> tuple[_Sender, tuple[Caution, ...]]:
    # A system's lowest component is its autopilot, and so comes last and stays.
    fixed = {key[0]: senders[key] for key in sorted(senders, reverse=True) if senders[key].fixes}
    if not fixed:
        if any(sender.parser.skipped for sender in senders.values()):
            raise never_fixed(source)
        raise InputError(
            f"{source}: holds no GLOBAL_POSITION_INT message; "
            "have the autopilot stream its position, or give its own log"
        )
    if vehicle is not None:
        if vehicle in fixed:
            return fixed[vehicle], ()
        cause = "never had a fix" if any(system == vehicle for system, _ in senders) else "is not in it"
        choices = " or ".join(map(str, sorted(fixed)))
        raise InputError(f"{source}: vehicle {vehicle} {cause}; give {option('--vehicle', choices)}")
    best = max(sorted(fixed), key=lambda system: fixed[system].rank)
    others = [str(system) for system in sorted(fixed) if system != best and fixed[system].is_running]
    if not others:
        return fixed[best], ()
    text = f"it holds several vehicles with a fix, and vehicle {best} is read"
    return fixed[best], (
        Caution("vehicle_assumed", text, f"for another, give {option('--vehicle', ' or '.join(others))}"),
    )
