"""Pre-flight checks of the machine that will record."""

import tempfile
from pathlib import Path

from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.hardware.settings import MAX_CAPTURE_S
from skysounder.radio import read_battery
from skysounder.radio.capturing import check_folder
from skysounder.recording.room import free_bytes, nearest_existing, room_samples
from skysounder.rig.verdicts import Check, graded

MOUNTS = Path("/proc/mounts")
BATTERY_NO_GO_PERCENT, BATTERY_WARN_PERCENT = 20.0, 50.0


def _is_in_memory(folder: Path) -> bool:
    try:
        mounts = [line.split() for line in MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return False
    kinds = {Path(point.replace("\\040", " ")): kind for _, point, kind, *_ in mounts}
    return next((kinds[path] for path in (folder, *folder.parents) if path in kinds), "") in (
        "tmpfs",
        "ramfs",
    )


def check_disk(out: Path | None, sample_rate_hz: float, channels: int, flight_s: float) -> Check:
    """Whether a folder takes the recording of a flight.

    Parameters
    ----------
    out : Path or None
        The folder, which need not exist yet. With ``None`` only the room on the current folder's disk is
        judged.
    sample_rate_hz : float
        The recording's rate.
    channels : int
        How many are recorded.
    flight_s : float
        The flight's length, from 1 s to 7 days.

    Returns
    -------
    Check
        Its value is the room in seconds. It is ``no_go`` if that is too little, or the folder cannot be
        written or holds a capture. It warns under twice the flight, and of a folder in memory.

    Raises
    ------
    InputError
        If ``flight_s`` is out of range.
    """
    within("flight_s", flight_s, 1, MAX_CAPTURE_S, "s")
    folder = out or Path.cwd()
    try:
        if out is not None:
            check_folder(out)
    except InputError as error:
        return Check.of_fault("disk", error)
    existing = nearest_existing(folder)
    try:
        with tempfile.TemporaryFile(dir=existing):
            room_s = room_samples(existing, channels) / sample_rate_hz
    except OSError as error:
        return Check("disk", "no_go", f"cannot write to {folder}: {error.strerror}", "give another --out")
    status, remedy = graded(room_s, flight_s, 2 * flight_s), "free some space, or give another --out"
    room = f"{room_s / 3600:.1f} h" if room_s >= 7200 else f"{room_s / 60:.1f} min"
    detail = f"{free_bytes(existing) / 1e9:.2f} GB free: {room}, for a flight of {flight_s / 60:.3g} min"
    if status != "no_go" and _is_in_memory(existing):
        status, detail = "warn", f"{folder} is in memory, so it is lost at power-off"
        remedy = "record to a real disk" + (", such as /data" if read_battery() else "")
    return Check("disk", status, detail, None if status == "go" else remedy, value=room_s, unit="s")


def check_battery() -> Check:
    """The charge of the E312 that this runs on."""
    battery = read_battery()
    if battery is None:
        return Check("battery", "unknown", "can only be read on the E312 itself")
    if battery.percent is None:
        return Check("battery", "unknown", f"{battery.status.lower()}, charge unknown")
    status = graded(battery.percent, BATTERY_NO_GO_PERCENT, BATTERY_WARN_PERCENT)
    remedy = None if status == "go" else "charge the radio, or power it from the drone"
    detail = f"{battery.percent:.0f} %, {battery.status.lower()}"
    return Check("battery", status, detail, remedy, value=battery.percent, unit="%")
