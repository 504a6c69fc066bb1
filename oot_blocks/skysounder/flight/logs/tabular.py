"""Flight logs in CSV: our plain form, DJI exports from AirData and Litchi, and any other by a mapping."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.flight.gps_time import gps_to_utc_ns
from skysounder.flight.track import EARLIEST_UTC_NS, Datum, Track
from skysounder.spelling import option
from skysounder.tables import Table, parse_table
from skysounder.tables.names import Name, fold, unit_scale
from skysounder.utc import NS_PER_S, format_utc
from skysounder.writing import csv_lines, write_atomically

_HEIGHTS: dict[str, Datum] = {"height": "takeoff", "height_msl": "msl", "height_ellipsoid": "ellipsoid"}
_ANGLES = ("heading", "pitch", "roll")
# A mapping's key names the quantity, and the unit to assume where the header gives none.
COLUMN_KEYS = (
    *("time_utc", "time_gps", "elapsed_s", "elapsed_ms", "elapsed_us", "latitude", "longitude"),
    *(f"{height}_{unit}" for height in _HEIGHTS for unit in ("m", "ft")),
    *(f"{angle}_{unit}" for angle in _ANGLES for unit in ("deg", "rad")),
    *("rtk", "flying"),
)
_PLAIN = {key: key for key in COLUMN_KEYS if not key.endswith(("_ft", "_rad", "_ms", "_us"))}
_DJI = {"time_utc": "datetime_utc", "elapsed_ms": "time_ms", "latitude": "latitude", "longitude": "longitude"}
_DJI_TILT = {"pitch_deg": "pitch_deg", "roll_deg": "roll_deg"}
_LITCHI = {**_DJI, **_DJI_TILT, "height_m": "altitude_m", "heading_deg": "yaw_deg", "flying": "isflying"}
_AIRDATA = {**_DJI, **_DJI_TILT, "heading_deg": "compass_heading_deg", "height_msl_m": "altitude_m"}
_AIRDATA_HEIGHTS = ("height_above_takeoff_m", "ascent_m")
_WORDS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes"), 1.0) | dict.fromkeys(
    ("0", "0.0", "0,0", "false", "no"), 0.0
)
_MAX_ELAPSED_S = 1e9
_COARSE_DEG = 1e-5


def read_csv_log(text: str, source: str, columns: Mapping[str, str], date_order: str | None) -> Track:
    """The track in a CSV file. ``columns`` maps keys of `COLUMN_KEYS` to its headers, over our own guess."""
    for key in set(columns) - set(COLUMN_KEYS):
        near = difflib.get_close_matches(key, COLUMN_KEYS, n=1)
        remedy = f"did you mean {near[0]}?" if near else f"give one of {', '.join(COLUMN_KEYS)}"
        raise InputError(f"{source}: the column mapping has the unknown key {key!r:.40}; {remedy}")
    table = parse_table(text, source, expect=[*columns.values(), *_PLAIN, *_LITCHI.values()])
    kind, known = _recognise(table)
    given = {_quantity(key) for key in columns}
    names = {k: name for k, name in known.items() if _quantity(k) not in given and table.has(name)}
    names.update(columns)
    _check_complete(table, names)
    height = next(height for height in _HEIGHTS if {f"{height}_m", f"{height}_ft"} & set(names))
    utc_ns, cautions = _times(table, names, date_order)
    place = np.array([table.numbers(names[key]) for key in ("latitude", "longitude")])
    _check_digits(place, source)
    fields: dict[str, Any] = {f"{angle}_deg": _numbers(table, names, angle, "deg") for angle in _ANGLES}
    fields |= {state: _states(table, names[state]) for state in ("rtk", "flying") if state in names}
    return Track.from_columns(
        utc_ns,
        place[0],
        place[1],
        _numbers(table, names, height, "m"),
        **fields,
        datum=_HEIGHTS[height],
        kind="mapped" if columns and kind == "plain" else kind,
        source=source,
        simulated=table.has("simulated") and bool((_states(table, "simulated") == 1).any()),
        skipped=int(table.truncated),
        cautions=cautions,
    )


def _quantity(key: str) -> str:
    return key.partition("_")[0]


def _recognise(table: Table) -> tuple[str, dict[str, str]]:
    # Both DJI exports have an altitude: Litchi's is above take-off, and AirData's above sea level.
    if table.has("datetime_utc"):
        if table.has("isflying") and not table.has(_AIRDATA_HEIGHTS[0]):
            return "litchi", _LITCHI
        if height := table.find(*_AIRDATA_HEIGHTS):
            return "airdata", {**_AIRDATA, "height_m": height}
        if table.has("compass_heading_deg"):
            return "airdata", _AIRDATA
    return "plain", _PLAIN


def _check_complete(table: Table, names: Mapping[str, str]) -> None:
    found = {_quantity(key) for key in names}
    missing = [
        key for key in ("time_utc", "latitude", "longitude", "height_m") if _quantity(key) not in found
    ]
    if missing:
        listed = ", ".join(f"{column:.24}" for column in table.columns[:12])
        raise InputError(
            f"{table.source}: is no flight log that we know, as it has no {', '.join(missing)} among "
            f"{listed}; name its columns, as in {option('--column', missing[0] + '=HEADER')}"
        )


def _check_digits(place: np.ndarray, source: str) -> None:
    steps = place[:, np.isfinite(place).all(axis=0) & place.any(axis=0)] / _COARSE_DEG
    if steps.size and np.ptp(steps, axis=1).any() and np.abs(steps - np.round(steps)).max() < 1e-4:
        warn(
            Caution(
                "coarse_positions",
                f"{source}: its positions are rounded to a metre or more, which hides a hover's motion",
                "if a spreadsheet dropped the digits, use the original file",
            )
        )


def _numbers(table: Table, names: Mapping[str, str], quantity: str, unit: str) -> Any:
    """A quantity in ``unit``, or ``None`` if it has no column."""
    for key, header in names.items():
        stem, _, assumed = key.rpartition("_")
        if stem == quantity and (scale := unit_scale(assumed, unit)):
            name = Name.of(header)
            if not name.unit or unit_scale(name.unit, unit):
                assumed = name.unit or assumed
                scale = unit_scale(assumed, unit) or scale
                header = header if name.unit else f"{header}_{assumed}"
            with np.errstate(over="ignore"):
                return scale * table.numbers(header)
    return None


def _states(table: Table, name: str) -> np.ndarray:
    return np.array([_WORDS.get(fold(cell), np.nan) for cell in table.text(name)])


def _times(table: Table, names: Mapping[str, str], date_order: str | None) -> tuple[Any, tuple[Caution, ...]]:
    key = "time_utc" if "time_utc" in names else "time_gps"
    stamps = np.maximum(table.times(names[key], date_order=date_order), 0)
    if key == "time_gps":
        stamps = gps_to_utc_ns(stamps)
    elapsed_s = _numbers(table, names, "elapsed", "s")
    if elapsed_s is None or (stamps % NS_PER_S).any():
        return stamps, ()
    running = np.abs(elapsed_s) < _MAX_ELAPSED_S
    both = running & (stamps >= EARLIEST_UTC_NS)
    if not both.any():
        return stamps, ()
    # Whole seconds are cut off, not rounded, so they are right only in the rows where they roll over.
    elapsed_ns = np.round(np.where(running, elapsed_s, 0) * 1e6).astype(np.int64) * 1000
    zeros = (stamps - elapsed_ns)[both]
    at_rollovers = np.sort(zeros[1:][np.diff(stamps[both]) > 0])
    if not at_rollovers.size:
        rough = Caution(
            "time_assumed",
            "its clock never ticks, so the start is rough",
            "check it against the recording's clock",
        )
        return np.where(running, zeros[0] + elapsed_ns, 0), (rough,)
    zero_ns = at_rollovers[len(at_rollovers) // 2]
    if np.mean(np.abs(at_rollovers - zero_ns) > 2 * NS_PER_S) > 0.05:
        raise InputError(
            f"{table.source}: its elapsed time does not keep step with its clock; check that column's unit "
            "and digits, and give one flight a file"
        )
    return np.where(running, zero_ns + elapsed_ns, 0), ()


def write_log(path: str | Path, track: Track) -> None:
    """Write a plain flight log, with positions to 0.1 mm.

    Parameters
    ----------
    path : str or path
        The CSV file, which `read_log` reads. One that exists is replaced in one step.
    track : Track
        Its datum names the height column: ``height_m``, ``height_msl_m`` or ``height_ellipsoid_m``.
    """
    height = next(name for name, datum in _HEIGHTS.items() if datum == track.datum)
    columns = {
        "time_utc": [format_utc(utc_ns) for utc_ns in track.utc_ns.tolist()],
        "latitude": _cells(track.latitude, 9),
        "longitude": _cells(track.longitude, 9),
        f"{height}_m": _cells(track.height_m, 5),
    }
    for name, decimals in {"heading_deg": 5, "pitch_deg": 5, "roll_deg": 5, "rtk": 0, "flying": 0}.items():
        if (values := getattr(track, name)) is not None:
            columns[name] = _cells(values, decimals)
    if track.simulated:
        columns["simulated"] = ["1"] * len(track)
    rows = (",".join(row) + "\n" for row in zip(*columns.values(), strict=True))
    write_atomically(Path(path), csv_lines([columns]) + "".join(rows))


def _cells(values: np.ndarray, decimals: int) -> list[str]:
    # Seven significant digits, as in other tables, would round a position to a metre.
    return ["" if value != value else f"{value:.{decimals}f}" for value in values.tolist()]
