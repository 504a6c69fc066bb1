"""Set a USRP's clock to UTC: from its GPS receiver when that has a fix, and from the host otherwise."""

import time
from typing import Any

from skysounder.cautions import Caution, warn
from skysounder.errors import DeviceError
from skysounder.hardware.driver import gr_uhd
from skysounder.hardware.sensors import board_sensors, gps_locked
from skysounder.utc import NS_PER_S, format_utc

_GPS_TRIES = 3
_PPS_TIMEOUT_S = 1.5
_REFERENCE_TIMEOUT_S = 10.0
# A radio that has never been set boots with the date of its image, or in 1970.
_PLAUSIBLE_FROM_NS = 1_735_689_600 * NS_PER_S  # 2025


def follow_gps_frequency(usrp: Any) -> None:
    """Let a GPSDO with a fix steer the frequency. Taking the time from it does not, except on an E312."""
    if "gpsdo" not in usrp.get_clock_sources(0) or not gps_locked(board_sensors(usrp)):
        return
    usrp.set_clock_source("gpsdo", 0)
    deadline = time.monotonic() + _REFERENCE_TIMEOUT_S
    while board_sensors(usrp).get("ref_locked") is False:
        if time.monotonic() > deadline:
            usrp.set_clock_source("internal", 0)
            text = "the radio did not lock to its GPSDO, so its frequency is that of its own oscillator"
            warn(Caution("gps_failed", text, "let it warm up, and start again"))
            return
        time.sleep(0.05)


def set_time(usrp: Any, wanted: str) -> str:
    """Set the clock from ``wanted`` (``auto``, ``gps`` or ``host``) and return the source that was used."""
    locked = wanted != "host" and gps_locked(board_sensors(usrp))
    if locked and _set_from_gps(usrp):
        return "gps"
    accept_host_time(wanted, locked)
    if "internal" in usrp.get_time_sources(0):  # an N210 has no such name, and raises
        usrp.set_time_source("internal", 0)
    now_ns = time.time_ns()
    usrp.set_time_now(gr_uhd().time_spec_t(now_ns // NS_PER_S, now_ns % NS_PER_S / NS_PER_S), 0)
    return "host"


def accept_host_time(wanted: str, locked: bool | None) -> None:
    """Say why the time does not come from GPS, or refuse. ``locked`` is ``None`` for a radio without GPS."""
    trouble = {
        None: "the radio has no GPS",
        False: "the radio's GPS has no fix",
        True: "the radio's clock did not follow its GPS",
    }[locked]
    if wanted == "gps":
        advice = "" if locked is None else "give its antenna open sky and wait, or "
        raise DeviceError(trouble, remedy=f"{advice}use --time-source host")
    if wanted == "auto":
        text = f"{trouble}, so time comes from this computer's clock"
        warn(Caution("host_time", text, "keep that clock on UTC"))
    if (now_ns := time.time_ns()) < _PLAUSIBLE_FROM_NS:
        text = f"this computer's clock says {format_utc(now_ns, 0)}"
        warn(Caution("host_clock_unset", text, "set it with 'date -u -s', or no flight log will match"))


def _set_from_gps(usrp: Any) -> bool:
    """Load the next second at the pulse that starts it, then check the clock against GPS once more."""
    try:
        usrp.set_time_source("gpsdo", 0)
        for _ in range(_GPS_TRIES):
            # Reading gps_time waits for a new second, which leaves most of a second for the command.
            second = usrp.get_mboard_sensor("gps_time", 0).to_int()
            before = usrp.get_time_last_pps(0).get_real_secs()
            usrp.set_time_next_pps(gr_uhd().time_spec_t(second + 1, 0.0))
            if not _wait_for_pulse(usrp, before):
                return False
            second = usrp.get_mboard_sensor("gps_time", 0).to_int()
            if round(usrp.get_time_last_pps(0).get_real_secs()) == second:
                return True
    except RuntimeError as error:
        warn(Caution("gps_failed", f"GPS time: {' '.join(str(error).split())}", "check the GPS antenna"))
    return False


def _wait_for_pulse(usrp: Any, before_s: float) -> bool:
    deadline = time.monotonic() + _PPS_TIMEOUT_S
    while usrp.get_time_last_pps(0).get_real_secs() == before_s:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def host_minus_radio_s(usrp: Any) -> float:
    """How far this computer's clock is ahead of the radio's."""
    before = time.time()
    radio = usrp.get_time_now(0).get_real_secs()
    return float((before + time.time()) / 2 - radio)
