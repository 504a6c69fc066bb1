"""Which columns the CSV logs that we know keep each quantity in."""

import re

from skysounder.tables import Table
from skysounder.tables.dates import is_date_and_time
from skysounder.tables.numbers import is_number
from skysounder.tables.table import has_header

Layout = dict[str, str]  # from a key of the column mapping to a column


def _found(table: Table, **choices: tuple[str, ...] | str) -> Layout:
    """For each key, the first of its names that the table has."""
    found = {
        key: table.find(*([names] if isinstance(names, str) else names)) for key, names in choices.items()
    }
    return {key: name for key, name in found.items() if name}


_TILT = {"pitch_deg": "pitch_deg", "roll_deg": "roll_deg"}
_PLAIN: dict[str, tuple[str, ...] | str] = {
    "time_utc": ("time_utc", "datetime_utc"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng"),
    "height_msl_m": ("height_msl_m", "altitude_msl_m", "alt_msl_m", "hmsl_m"),
    "flying": ("flying", "is_flying", "in_air", "airborne"),
    "armed": ("armed", "is_armed", "motors_on"),
    "landed": ("landed", "is_landed", "on_ground", "is_on_ground"),
    **{key: key for key in ("time_gps", "elapsed_s", "height_m", "height_ellipsoid_m", "heading_deg", "rtk")},
    **_TILT,
}
_DJI = {"time_utc": "datetime_utc", "elapsed_ms": "time_ms", "latitude": "latitude", "longitude": "longitude"}
_LITCHI = {**_DJI, **_TILT, "height_m": "altitude_m", "heading_deg": "yaw_deg", "flying": "isflying"}
_AIRDATA_HEIGHTS = ("height_above_takeoff_m", "ascent_m")
_AIRDATA: dict[str, tuple[str, ...] | str] = {
    **_DJI,
    **_TILT,
    "heading_deg": "compass_heading_deg",
    "height_m": _AIRDATA_HEIGHTS,
    "height_msl_m": "altitude_m",
    "landed": "flycState",
}
# OSD is the airframe. The gimbal's angles have names of their own.
_PHANTOMHELP: dict[str, tuple[str, ...] | str] = {
    "time_utc": ("CUSTOM.dateTime", "CUSTOM.updateTime"),
    "date": "CUSTOM.date",
    "latitude": "OSD.latitude",
    "longitude": "OSD.longitude",
    "height_m": "OSD.height_m",
    "heading_deg": ("OSD.yaw_deg", "OSD.yaw [360]"),
    "pitch_deg": "OSD.pitch_deg",
    "roll_deg": "OSD.roll_deg",
    "armed": ("OSD.isMotorOn", "OSD.isMotorUp"),
    "landed": ("OSD.isOnGround", "OSD.groundOrSky"),
}
EXPECTED = (*_PLAIN, "lat", "lon", *_LITCHI.values(), "OSD.latitude", "OSD.longitude")

_AERPAW_WIDTHS = range(8, 12)
_SAMPLE_ROWS = 200
_WHOLE = re.compile(r"\d+(?:[.,]0+)?")
_TRIPLE = re.compile(r"\(([^,;]*)[,;]([^,;]*)[,;]([^,;]*)\)")


def recognise(table: Table) -> tuple[str, Layout]:
    """The kind of log, and its columns."""
    if table.has("OSD.latitude"):
        return "phantomhelp", _found(table, **_PHANTOMHELP)
    if _is_aerpaw(table):
        return "aerpaw", {
            "longitude": "2",
            "latitude": "3",
            "height_m": "4",
            "time_utc": str(len(table.columns) - 2),
        }
    # Both DJI exports have an altitude: Litchi's is above take-off, and AirData's above sea level.
    if table.has("datetime_utc"):
        if table.has("isflying") and not table.has(_AIRDATA_HEIGHTS[0]):
            return "litchi", _found(table, **_LITCHI)
        if table.has(*_AIRDATA_HEIGHTS, "compass_heading_deg"):
            return "airdata", _found(table, **_AIRDATA)
    plain = _found(table, **_PLAIN)
    if not {"time_utc", "time_gps"} & set(plain):
        plain |= _found(table, time_utc=("time_local", "local_time", "datetime_local"))
    return "plain", plain


def _is_aerpaw(table: Table) -> bool:
    """Its scripts all begin with a count and the position, and end with time, fix and satellites."""
    width = len(table.columns)
    if has_header(table) or width not in _AERPAW_WIDTHS:
        return False
    columns = [table.text(str(n))[:_SAMPLE_ROWS] for n in (1, 2, 3, 4, width - 2, width - 1, width)]
    fits = [
        all(_WHOLE.fullmatch(cell) for cell in (count, fix, satellites))
        and is_date_and_time(time)
        and all(map(is_number, place))
        for count, *place, time, fix, satellites in zip(*columns, strict=True)
    ]
    return 2 * sum(fits) > len(fits)


def aerpaw_attitude(table: Table) -> Table | None:
    """The pitch, yaw and roll that follow the height, in one cell or in three."""
    if len(table.columns) == _AERPAW_WIDTHS[-1]:
        rows = list(zip(*map(table.text, "567"), strict=True))
    else:
        rows = [match.groups() if (match := _TRIPLE.fullmatch(cell)) else () for cell in table.text("5")]
    if not any(cell.strip(" 0.") for row in rows for cell in row):  # converted logs hold zeros
        return None
    return Table(table.source, ("pitch_rad", "heading_rad", "roll_rad"), rows, table.lines.tolist())
