"""Open a flight log of any format that we know, going by its content and never by its name."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.flight.ground import MAX_DRIFT_M
from skysounder.flight.log_file import LogFile, as_log_file
from skysounder.flight.logs import (
    ardupilot,
    dataflash,
    dataflash_text,
    foreign,
    gpx,
    nmea,
    px4,
    rtklib,
    tabular,
    tlog,
    ulog,
)
from skysounder.flight.logs.csv_times import zone_ignored
from skysounder.flight.track import Track, parked_by_drift, without_spikes
from skysounder.tables import decode_text

MAX_LOG_BYTES = 1024 * 2**20
MAX_TEXT_LOG_BYTES = 128 * 2**20
MAX_LOG_LINES = 2_000_000
KINDS = {
    "plain": "plain CSV",
    "mapped": "CSV with a column mapping",
    "airdata": "DJI flight record from AirData",
    "litchi": "DJI flight record from Litchi",
    "phantomhelp": "DJI flight record from PhantomHelp",
    "aerpaw": "AERPAW vehicle log",
    "ulog": "PX4 ULog",
    "px4_csv": "PX4 topic as CSV",
    "dataflash": "ArduPilot DataFlash log",
    "dataflash_text": "ArduPilot DataFlash log as text",
    "tlog": "MAVLink telemetry log",
    "llh": "Emlid LLH solution",
    "rtklib": "RTKLIB solution",
    "nmea": "NMEA",
    "gpx": "GPX track",
}

_HEAD_BYTES = 65_536
_WITH_OWN_TIME_SCALE = ("ulog", "px4_csv", "dataflash", "dataflash_text", "tlog", "llh", "rtklib", "nmea")
_NOTABLE_PARKING_S = 3.0


class _UnreadableError(InputError, OSError):
    """Ours, and what callers of earlier releases catch."""

    # Dask rebuilds an error through `__new__`, and ValueError's cannot make an OSError.
    def __new__(cls, *args: object, **_: object) -> "_UnreadableError":
        return OSError.__new__(cls, *args)


class _MissingError(_UnreadableError, FileNotFoundError):
    """The same, for a file that does not exist."""


class _ForbiddenError(_UnreadableError, PermissionError):
    """The same, for a file that may not be read."""


def read_log(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | int] | None = None,
    date_order: str | None = None,
    date: str | None = None,
    time_zone: str | None = None,
    vehicle: int | None = None,
) -> Track:
    """The track in a flight log, whose format is told from its content and never from its name.

    It reads PX4's ULog and its topics as CSV, ArduPilot's DataFlash as binary or text, MAVLink telemetry
    logs, NMEA, GPX, RTKLIB and Emlid solutions, DJI records exported by AirData, Litchi or PhantomHelp,
    AERPAW's vehicle log, and other CSV files.

    Parameters
    ----------
    path : str, path or LogFile
        A binary log of at most 1 GiB, or a text log of at most 128 MiB and 2 million lines. A setting that
        is given here wins over a `LogFile`'s own.
    columns : mapping, optional
        From keys of `COLUMN_KEYS` to the headers of any CSV file, as in ``{"height_ft": "Alt"}``, or to the
        numbers of its columns, from 1.
    date_order : str, optional
        ``dmy``, ``mdy`` or ``ymd``, to settle a CSV file's dates.
    date : str, optional
        The first row's day, as ``"2024-11-29"``, for NMEA or a CSV file that holds only times of day.
    time_zone : str, optional
        Of times that name none: an IANA name such as ``"America/New_York"``, or an offset east of UTC such
        as ``"+02:00"``. A column that is marked as local needs it, and one that is marked as UTC stays so.
    vehicle : int, optional
        The MAVLink system id to read from a telemetry log. By default one that has a fix and flew.

    Returns
    -------
    Track
        With heights on the log's own datum, and with GPS spikes bridged.

    Raises
    ------
    InputError
        If the format is unknown, the file is past a limit, its dates are missing or ambiguous, or no row
        holds a fix. For a file that is missing or cannot be opened, it is also an ``OSError``.
    """
    given: dict[str, Any] = {
        "columns": columns or None,
        "date_order": date_order,
        "date": date,
        "time_zone": time_zone,
        "vehicle": vehicle,
    }
    log = replace(as_log_file(path), **{name: value for name, value in given.items() if value is not None})
    source = str(Path(log))
    with np.errstate(all="ignore"):  # a damaged field can hold any number, and its row is skipped
        track = _on_ground_marked(without_spikes(_read(log, source)))
    unused = zone_ignored(log) if track.kind in _WITH_OWN_TIME_SCALE else ()
    if log.vehicle is not None and track.kind != "tlog":
        text = f"it holds one vehicle, so the choice of vehicle {log.vehicle} is not used"
        unused += (Caution("option_ignored", text, "choose one only in a MAVLink telemetry log"),)
    if track.skipped > len(track):
        warn(
            Caution(
                "few_fixes",
                f"{source}: only {len(track)} rows hold a fix, and {track.skipped} do not",
                "check that they cover the hovers",
            )
        )
    return replace(track, cautions=(*track.cautions, *unused))


def _contents(path: Path, most_bytes: int) -> tuple[bytes, int]:
    """The start of a file, and its size."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file; give one flight log")
        with path.open("rb") as file:
            size = path.stat().st_size
            return file.read(min(size, most_bytes)), size
    except OSError as error:
        kinds = {FileNotFoundError: _MissingError, PermissionError: _ForbiddenError}
        failure = kinds.get(type(error), _UnreadableError)(
            f"{path}: {error.strerror}; give the path of a readable flight log"
        )
        failure.errno = error.errno
        raise failure from error


def _read(log: LogFile, source: str) -> Track:
    head, size = _contents(Path(log), _HEAD_BYTES)
    binary = None
    if head.startswith(ulog.MAGIC):
        binary = px4.read_ulog
    elif verdict := foreign.name_binary(head, size):  # some of these wrap a log that we would misread
        raise InputError(f"{source}: {verdict}")
    elif dataflash.is_dataflash(head):
        binary = ardupilot.read_dataflash
    elif tlog.is_tlog(head):
        binary = lambda data, source: tlog.read_tlog(data, source, log.vehicle)  # noqa: E731
    limit = MAX_LOG_BYTES if binary else MAX_TEXT_LOG_BYTES
    if size > limit:
        if not binary:
            _decode(head, source, log)  # the size is not the cause if it is no log at all
        raise InputError(f"{source}: is larger than the limit of {limit // 2**20} MiB; cut it to the flight")
    if binary and log.columns:
        raise InputError(f"{source}: is a binary log, which has no columns to map; leave the mapping out")
    data, _ = _contents(Path(log), limit)
    return binary(data, source) if binary else _read_text(_decode(data, source, log), source, log)


def _decode(data: bytes, source: str, log: LogFile) -> str:
    # A receiver may mix its own binary messages among the sentences.
    if not log.columns and nmea.is_nmea(data[:_HEAD_BYTES].decode("latin-1")):
        return data.decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")
    try:
        return decode_text(data, source)
    except InputError as error:
        if data.startswith((b"PK", b"\xd0\xcf", b"\x1f\x8b")):
            raise
        raise InputError(f"{source}: {foreign.name_unknown(data[:_HEAD_BYTES], Path(log).name)}") from error


def _read_text(text: str, source: str, log: LogFile) -> Track:
    if not text or text.isspace():
        raise InputError(f"{source}: is empty; copy the log from the drone again")
    if text.count("\n") > MAX_LOG_LINES:
        raise InputError(f"{source}: has more than the limit of {MAX_LOG_LINES} lines; cut it to the flight")
    head = text[:_HEAD_BYTES]
    is_gpx, is_dataflash = gpx.is_gpx(head), dataflash_text.is_text_log(head)
    if log.columns and (is_gpx or is_dataflash):
        raise InputError(f"{source}: is no table, and has no columns to map; leave the mapping out")
    if is_gpx:
        return gpx.read_gpx(text, source, log.date_order, log.time_zone)
    if is_dataflash:
        return ardupilot.read_text_log(text, source)
    if not log.columns and nmea.is_nmea(head):
        return nmea.read_nmea(text, source, log.date)
    if verdict := foreign.name_text(text):
        raise InputError(f"{source}: {verdict}")
    if not log.columns and rtklib.is_solution(head):
        return rtklib.read_solution(text, source)
    return tabular.read_csv_log(text, source, log)


def _on_ground_marked(track: Track) -> Track:
    """Add the time on the ground that a log's ends show, and doubt a log that climbs without flying."""
    flying, cautions = track.flying, track.cautions
    if flying is not None and not flying.any() and np.ptp(track.height_m) > 2 * MAX_DRIFT_M:
        text = f"it says that it never flew, yet its height spans {np.ptp(track.height_m):.0f} m"
        remedy = "if this autopilot was only carried, write it as a plain log and remove the flying column"
        cautions += (Caution("never_flying", text, remedy),)
    if flying is None:
        parked = parked_by_drift(track) & track.airborne()
        parked_s = np.diff(track.time_s)[parked[1:]].sum()
        if parked_s >= _NOTABLE_PARKING_S:
            flying = track.airborne() & ~parked
            text = (
                f"{parked_s:.0f} s at its ends, {np.median(track.height_m[parked]):+.1f} m from take-off, "
                "are taken to be time on the ground with a drifted barometer"
            )
            cautions += (
                Caution("ground_assumed", text, "if it flew there, give a plain log with a flying column"),
            )
    return replace(track, flying=flying, cautions=cautions)
