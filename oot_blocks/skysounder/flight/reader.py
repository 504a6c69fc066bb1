"""Open a flight log of any format that we know, going by its content and never by its name."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.flight.logs import ardupilot, dataflash, mavlink, nmea, px4, rtklib, tabular, ulog
from skysounder.flight.track import Track
from skysounder.tables import decode_text

MAX_LOG_BYTES = 1024 * 2**20
MAX_TEXT_LOG_BYTES = 128 * 2**20
MAX_LOG_LINES = 2_000_000
KINDS = {
    "plain": "plain CSV",
    "mapped": "CSV with a column mapping",
    "airdata": "DJI flight record from AirData",
    "litchi": "DJI flight record from Litchi",
    "ulog": "PX4 ULog",
    "dataflash": "ArduPilot DataFlash log",
    "tlog": "MAVLink telemetry log",
    "llh": "Emlid LLH solution",
    "rtklib": "RTKLIB solution",
    "nmea": "NMEA",
}

_HEAD_BYTES = 65_536


def read_log(
    path: str | Path,
    *,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    date: str | None = None,
) -> Track:
    """The track in a flight log, whose format is told from its content and never from its name.

    It reads PX4 ULog, ArduPilot DataFlash, MAVLink telemetry logs, NMEA, RTKLIB and Emlid solutions, DJI
    records exported by AirData or Litchi, and other CSV files.

    Parameters
    ----------
    path : str or path
        A binary log of at most 1 GiB, or a text log of at most 128 MiB and 2 million lines.
    columns : mapping, optional
        From keys of `COLUMN_KEYS` to the headers of any CSV file, as in ``{"height_ft": "Alt"}``.
    date_order : str, optional
        ``dmy``, ``mdy`` or ``ymd``, to settle a CSV file's dates.
    date : str, optional
        The UTC day, as ``"2024-11-29"``, for NMEA that holds only times of day.

    Returns
    -------
    Track
        With heights on the log's own datum.

    Raises
    ------
    InputError
        If the format is unknown, the file is past a limit, its dates are missing or ambiguous, or no row
        holds a fix.
    OSError
        If the file is missing or cannot be opened.
    """
    path = Path(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file; give one flight log")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        binary = None
        if head.startswith(ulog.MAGIC):
            binary = px4.read_ulog
        elif dataflash.is_dataflash(head):
            binary = ardupilot.read_dataflash
        elif mavlink.is_tlog(head):
            binary = mavlink.read_tlog
        limit = MAX_LOG_BYTES if binary else MAX_TEXT_LOG_BYTES
        if path.stat().st_size > limit:
            raise InputError(
                f"{path}: is larger than the limit of {limit // 2**20} MiB; cut it to the flight"
            )
        file.seek(0)
        data = file.read()
    if binary and columns:
        raise InputError(f"{path}: is a binary log, which has no columns to map; leave the mapping out")
    with np.errstate(all="ignore"):  # a damaged field can hold any number, and its row is skipped
        track = binary(data, str(path)) if binary else _read_text(data, str(path), columns, date_order, date)
    if track.skipped > len(track):
        warn(
            Caution(
                "few_fixes",
                f"{path}: only {len(track)} rows hold a fix, and {track.skipped} do not",
                "check that they cover the hovers",
            )
        )
    return track


def _read_text(
    data: bytes, source: str, columns: Mapping[str, str] | None, date_order: str | None, date: str | None
) -> Track:
    # A receiver may mix its own binary messages among the sentences.
    raw_nmea = not columns and nmea.is_nmea(data[:_HEAD_BYTES].decode("latin-1"))
    try:
        text = (
            data.decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")
            if raw_nmea
            else decode_text(data, source)
        )
    except InputError as error:
        if b"\0" not in data[:_HEAD_BYTES] or data.startswith((b"PK", b"\xd0\xcf", b"\x1f\x8b")):
            raise
        raise InputError(
            f"{source}: is no flight log that we know; give a ULog, DataFlash or MAVLink log, "
            "or export a DJI record as CSV with AirData or Litchi"
        ) from error
    if text.count("\n") > MAX_LOG_LINES:
        raise InputError(f"{source}: has more than the limit of {MAX_LOG_LINES} lines; cut it to the flight")
    if not columns and nmea.is_nmea(text[:_HEAD_BYTES]):
        return nmea.read_nmea(text, source, date)
    if not columns and rtklib.is_solution(text[:_HEAD_BYTES]):
        return rtklib.read_solution(text, source)
    return tabular.read_csv_log(text, source, columns or {}, date_order)
