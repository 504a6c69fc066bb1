"""Name the files that people take for flight logs, and that we do not read."""

import re
import struct

_OWN_LOG = "give the drone's own log"
_DJI = "which we do not read; export it as CSV with AirData, Litchi or PhantomHelp"
_SOLVE = "which hold no positions; solve them with RTKLIB and give the .pos file"
_EXPORT = "which we do not read; export the positions as GPX or CSV"
_BINARY = (
    (
        rb"PK\x03\x04.{26}[^\0]{0,200}\.kml",
        f"is KMZ, a map for Google Earth, which we do not read; {_OWN_LOG}",
    ),
    (rb".{16}BUILD|.{0,256}DJI_LOG_V|LOGH", f"is a DJI .DAT record, {_DJI}"),
    (rb"#ROSBAG|\x89MCAP", f"is a ROS bag, {_EXPORT}"),
    (rb"SQLite format 3", f"is an SQLite database, such as a ROS 2 bag, {_EXPORT}"),
    (rb".{8}\.FIT", f"is a Garmin FIT file, {_EXPORT}"),
    (rb"MATLAB \d|\x89HDF", f"is a MATLAB or HDF5 file, {_EXPORT}"),
    (rb"H Product:Blackbox", f"is a Betaflight or INAV blackbox log, {_EXPORT}"),
    (rb"ULogEnc", "is an encrypted ULog; decrypt it with PX4's tools"),
    (rb"\xff\xd8\xff|\x89PNG|.{4}ftyp|%PDF", f"is a picture, a video or a PDF; {_OWN_LOG}"),
)
_STREAMS = (
    (
        rb"\xb5\x62[\x01\x02\x0a]",
        "holds u-blox UBX messages, which we do not read; solve it with RTKLIB, or log NMEA",
    ),
    (rb"\$@..[\x00-\xff][\x0f\x10\x2f\x30]", f"is a Septentrio SBF file, {_EXPORT}"),
    (
        rb"(?:\xfe\x1c...\x21|\xfd[\x14-\x1c]\0\0...\x21\0\0)",
        "is raw MAVLink without times, such as an .rlog; give the .tlog",
    ),
)
_TEXT = (
    (r"<kml[\s>].*<(?:when|begin)>", f"is KML, {_EXPORT}"),
    (
        r"<kml[\s>]",
        f"is KML, which we do not read, and it has no times; export the track as GPX, or {_OWN_LOG}",
    ),
    (r"<TrainingCenterDatabase", f"is a Garmin TCX file, {_EXPORT}"),
    (r"\A\s*<(?:!doctype html|html)", "is a web page; download the log itself"),
    (r"\A\s*<\?xml", f"is XML but not GPX, {_EXPORT}"),
    (r"\A[^\n]{0,80}RINEX VERSION", f"holds RINEX observations, {_SOLVE}"),
    (
        r'\A\s*QGC WPL|"fileType"\s*:\s*"Plan"|\A[^\n]{0,200}curvesize',
        f"is a mission plan, which has no times; {_OWN_LOG}",
    ),
    (r"\A\s*\d+\n\d\d:\d\d:\d\d,\d+ -->", f"is a video's subtitles (SRT), which we do not read; {_OWN_LOG}"),
    (r"\AA[A-Z0-9]{3}[^\n]*\nHF", f"is an IGC glider log, {_EXPORT}"),
    (r'\A\s*\{.*"core:datatype"', f"is the metadata of a SigMF recording; {_OWN_LOG}"),
    (r'\A\s*\{.*"coordinates"', f"is GeoJSON, {_EXPORT}"),
    (r'\A\s*(?:\[\s*)?\{\s*"', f"is JSON, {_EXPORT}"),
)
_DJI_VERSIONS = range(1, 20)
_MIN_PACKETS = 3


def name_binary(head: bytes, size: int) -> str | None:
    """The cause and remedy for a binary file that starts with ``head``, if we know its kind."""
    if b"\0" not in head:  # a title may hold any of these words
        return None
    for pattern, verdict in _BINARY:
        if re.match(pattern, head, re.DOTALL):
            return verdict
    if len(head) >= 12:
        # A DJI app's record starts with where its details lie, their length, and a version.
        details_at, length, version = struct.unpack_from("<QHB", head)
        if 12 <= details_at <= size and 0 < length < 4096 and version in _DJI_VERSIONS:
            return f"is a DJI app's flight record (.txt), {_DJI}"
    return None


def name_unknown(head: bytes, name: str) -> str:
    """The same for what is neither text nor any of those, by its packets or at last by its name."""
    for pattern, verdict in _STREAMS:
        if len(re.findall(pattern, head[:8192], re.DOTALL)) >= _MIN_PACKETS:
            return verdict
    if re.fullmatch(r"(?:dji)?flightrecord.*\.txt|.*fly\d+\.dat|dji.*\.dat", name, re.IGNORECASE):
        return f"is named as a DJI record, {_DJI}"
    return (
        "is no flight log that we know; give a ULog, DataFlash or MAVLink log, or export a DJI record (.txt, "
        ".DAT) as CSV with AirData, Litchi or PhantomHelp"
    )


def name_text(text: str) -> str | None:
    """The same for a text."""
    for pattern, verdict in _TEXT:
        # Only KML is searched to its end, for the times that may follow a long line of coordinates.
        start, _, later = pattern.partition(".*")
        if re.search(start, text[:4096], re.IGNORECASE) and re.search(later, text):
            return verdict
    return None
