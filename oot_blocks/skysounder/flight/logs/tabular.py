"""Flight logs in CSV: our plain form, those of `csv_layouts`, and any other by a mapping."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.flight.log_file import LogFile
from skysounder.flight.logs import csv_layouts, px4_csv
from skysounder.flight.logs.angles import guess_heading_unit, guess_tilt_unit, without_course
from skysounder.flight.logs.csv_times import read_stamps, refine
from skysounder.flight.track import Datum, Track, is_rounded
from skysounder.spelling import option
from skysounder.tables import Table
from skysounder.tables.layout import parse_any_table
from skysounder.tables.names import Name, fold, unit_scale
from skysounder.tables.numbers import is_blank
from skysounder.tables.table import has_header
from skysounder.utc import NS_PER_S, format_utc
from skysounder.writing import csv_lines, write_atomically

_HEIGHTS: dict[str, Datum] = {"height": "takeoff", "height_msl": "msl", "height_ellipsoid": "ellipsoid"}
_ANGLES = ("heading", "pitch", "roll")
# A mapping's key names the quantity, and the unit to assume where the header gives none.
COLUMN_KEYS = (
    *("time_utc", "time_gps", "date", "elapsed_s", "elapsed_ms", "elapsed_us", "latitude", "longitude"),
    *(f"{height}_{unit}" for height in _HEIGHTS for unit in ("m", "ft", "mm")),
    *(f"{angle}_{unit}" for angle in _ANGLES for unit in ("deg", "rad")),
    *("rtk", "flying", "armed", "landed"),
)
# A spreadsheet translates TRUE and FALSE.
_YES = ("1", "true", "yes", "t", "y", "on", "wahr", "vrai", "verdadero", "vero")
_NO = ("0", "false", "no", "f", "n", "off", "falsch", "faux", "falso")
_DECIMALS = re.compile(r"[.,]0+$")
_WORDS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
_STATE_WORDS = {
    "armed": {"armed": 1.0, "disarmed": 0.0},
    "flying": {"flying": 1.0, "in_air": 1.0, "landed": 0.0, "on_ground": 0.0},
    "landed": {
        "ground": 1.0,
        "landed": 1.0,
        "on_ground": 1.0,
        "motors_started": 1.0,
        "sky": 0.0,
        "in_air": 0.0,
    },
}
_COARSE_DEG = 1e-5
_PER_DEGREE = 1e7
_MAX_SPAN_M, _MAX_GROUND_M = 1000, 9000
_UNIT_NAMES = {"deg": "degrees", "rad": "radians", "cdeg": "hundredths of a degree"}


def read_csv_log(text: str, source: str, log: LogFile) -> Track:
    """The track in a CSV file. The log's mapping goes over our own guess."""
    columns = {key: str(header) for key, header in (log.columns or {}).items()}
    for key in set(columns) - set(COLUMN_KEYS):
        near = difflib.get_close_matches(key, COLUMN_KEYS, n=1)
        remedy = f"did you mean {near[0]}?" if near else f"give one of {', '.join(COLUMN_KEYS)}"
        raise InputError(f"{source}: the column mapping has the unknown key {key!r:.40}; {remedy}")
    table = parse_any_table(
        text, source, expect=[*columns.values(), *csv_layouts.EXPECTED, *px4_csv.EXPECTED]
    )
    if not columns and (topic := px4_csv.topic_in(table)):
        return px4_csv.read_px4_csv(table, topic)
    kind, names = layout_of(table, columns)
    given = {_quantity(key) for key in columns}
    _check_complete(table, names)
    height = next(height for height in _HEIGHTS if _key(names, height))
    utc_ns, cautions = row_times(table, names, log, kind)
    place, of_place = _place(table, names, height)
    angles = {angle: _numbers(table, names, angle, "deg") for angle in _ANGLES}
    of_angles: tuple[Caution, ...] = ()
    if kind in ("plain", "aerpaw"):
        angles, of_angles = _in_degrees(table, names, columns, utc_ns, angles)
    if kind == "aerpaw" and (attitude := csv_layouts.aerpaw_attitude(table)):
        angles |= {angle: attitude.numbers(f"{angle}_deg") for angle in _ANGLES if angle not in given}
    fields: dict[str, Any] = {f"{angle}_deg": values for angle, values in angles.items()}
    track = Track.from_columns(
        utc_ns,
        *place,
        **fields,
        rtk=_states(table, names["rtk"], "rtk") if "rtk" in names else None,
        flying=_flying(table, names, kind),
        datum=_HEIGHTS[height],
        kind="mapped" if columns and kind == "plain" else kind,
        source=source,
        simulated=table.has("simulated") and bool((_states(table, "simulated", "") == 1).any()),
        skipped=int(table.truncated),
        cautions=(*cautions, *of_place, *of_angles),
    )
    heading = _key(names, "heading")
    return without_course(track, _called(table, names[heading])) if heading and kind == "plain" else track


def layout_of(table: Table, columns: Mapping[str, str]) -> tuple[str, dict[str, str]]:
    """The kind of log, and the column of each key: the one in ``columns``, or else our own guess."""
    kind, known = csv_layouts.recognise(table)
    given = {_quantity(key) for key in columns}
    return kind, {key: name for key, name in known.items() if _quantity(key) not in given} | dict(columns)


def row_times(
    table: Table, names: Mapping[str, str], log: LogFile, kind: str
) -> tuple[np.ndarray, tuple[Caution, ...]]:
    """UTC nanoseconds of each row, or 0, and what was assumed."""
    stamps, cautions = read_stamps(table, names, log, kind)
    utc_ns, of_clock = refine(stamps, _numbers(table, names, "elapsed", "s"), table.source)
    return utc_ns, (*cautions, *of_clock)


def _quantity(key: str) -> str:
    return key.partition("_")[0]


def _key(names: Mapping[str, str], quantity: str) -> str | None:
    """The key that gives a quantity in some unit."""
    return next((key for key in names if key.rpartition("_")[0] == quantity), None)


def _called(table: Table, name: str) -> str:
    return f"the column {table.require(name):.40}"


def _is_bare(table: Table, name: str, unit: str) -> bool:
    """Whether a column's header names no unit of that kind."""
    return unit_scale(Name.of(table.require(name)).unit, unit) is None


def _check_complete(table: Table, names: Mapping[str, str]) -> None:
    found = {_quantity(key) for key in names}
    missing = [
        key for key in ("time_utc", "latitude", "longitude", "height_m") if _quantity(key) not in found
    ]
    for key in ("time_utc", "time_gps", "latitude", "longitude"):
        if key in names and table.has(names[key]) and not table.filled(names[key]):
            raise InputError(f"{table.source}: {_called(table, names[key])} is empty; export the log with it")
    if missing:
        px4_csv.refuse_other_topic(table)
    if missing and not has_header(table):
        example = option("--column", " ".join(f"{key}=N" for key in missing))
        raise InputError(
            f"{table.source}: is no flight log that we know, and has no header; "
            f"give its columns by number from 1, as in {example}"
        )
    if missing:
        listed = ", ".join(f"{column:.24}" for column in table.columns[:12])
        raise InputError(
            f"{table.source}: is no flight log that we know, as it has no {', '.join(missing)} among "
            f"{listed}; name its columns, as in {option('--column', missing[0] + '=HEADER')}"
        )


def _place(
    table: Table, names: Mapping[str, str], height: str
) -> tuple[tuple[Any, Any, Any], tuple[Caution, ...]]:
    """Latitude and longitude in degrees, and height in metres."""
    place = np.array([table.numbers(names[key]) for key in ("latitude", "longitude")])
    height_m, cautions = _numbers(table, names, height, "m"), []
    rows = (
        np.isfinite(place).all(axis=0) & place.any(axis=0) & (place[0] != -999)
    )  # loggers' words for no fix
    if not rows.any():
        return (place[0], place[1], height_m), ()
    latitude, longitude = np.median(np.abs(place[:, rows]), axis=1)
    # Northings in metres stay below 1e7.
    if _PER_DEGREE <= max(latitude, longitude) <= 360 * _PER_DEGREE and is_rounded(place[:, rows], 1):
        place, latitude, longitude = place / _PER_DEGREE, latitude / _PER_DEGREE, longitude / _PER_DEGREE
        text, key = "its positions are taken to be in 1e-7 degrees", f"{height}_m"
        if latitude <= 9 and longitude <= 18:
            text += " (in 1e-6 degrees they fit too, and every distance would be ten times as long)"
        known_m = height_m[rows & np.isfinite(height_m)]
        if key in names and _is_bare(table, names[key], "m") and known_m.size and is_rounded(known_m, 1):
            most_m = _MAX_SPAN_M if height == "height" else _MAX_GROUND_M
            in_mm = bool(np.ptp(known_m) > _MAX_SPAN_M or np.abs(known_m).max() > most_m)
            height_m = height_m / (1000 if in_mm else 1)
            span_m = np.ptp(known_m) / (1000 if in_mm else 1)
            text += f", and its heights in {'milli' * in_mm}metres, so that they span {span_m:.4g} m"
        remedy = f"check the first fix; {option('--column', f'{height}_mm=HEADER')} sets the height's unit"
        cautions.append(Caution("unit_assumed", text, remedy))
    if latitude > 90 or longitude > 360:
        swapped = latitude <= 180 and longitude <= 90
        remedy = (
            "swap the two columns"
            if swapped
            else "give decimal degrees or 1e-7 degrees, not minutes or metres"
        )
        raise InputError(
            f"{table.source}: {latitude:.10g} and {longitude:.10g} are no latitude and longitude; {remedy}"
        )
    if np.ptp(place[:, rows], axis=1).any() and is_rounded(place[:, rows], _COARSE_DEG):
        warn(
            Caution(
                "coarse_positions",
                f"{table.source}: its positions are rounded to a metre or more, which hides a hover's motion",
                "if a spreadsheet dropped the digits, use the original file",
            )
        )
    return (place[0], place[1], height_m), tuple(cautions)


def _numbers(table: Table, names: Mapping[str, str], quantity: str, unit: str) -> Any:
    """A quantity in ``unit``, or ``None`` if it has no column."""
    if (key := _key(names, quantity)) is None:
        return None
    header, assumed = names[key], key.rpartition("_")[2]
    name = Name.of(header)
    if not name.unit or unit_scale(name.unit, unit):
        assumed = name.unit or assumed
        header = header if name.unit else f"{header}_{assumed}"
    return unit_scale(assumed, unit) * table.numbers(header)


def _in_degrees(
    table: Table,
    names: Mapping[str, str],
    mapped: Mapping[str, str],
    utc_ns: np.ndarray,
    angles: dict[str, Any],
) -> tuple[dict[str, Any], tuple[Caution, ...]]:
    """The angles, where a header without a unit hid radians. The user's own key is doubted, but obeyed."""
    bare = [a for a in _ANGLES if f"{a}_deg" in names and _is_bare(table, names[f"{a}_deg"], "deg")]
    rows = utc_ns > 0
    time_s = utc_ns[rows] / NS_PER_S
    tilt = guess_tilt_unit(time_s, [angles[angle][rows] for angle in bare if angle != "heading"])
    cautions = []
    for angle in bare:
        guess = guess_heading_unit(time_s, angles[angle][rows], tilt.unit) if angle == "heading" else tilt
        header = table.require(names[f"{angle}_deg"])
        column, chosen = _called(table, header), f"{angle}_deg" in mapped
        if guess.plain or (chosen and guess.unit == "deg"):
            continue
        if guess.unit == "cdeg":
            angles[angle] = np.where(angles[angle] <= 36_000, angles[angle] / 100, np.nan)
        if guess.unit == "rad" and not chosen:
            angles[angle] = np.degrees(angles[angle])
        other = "deg" if guess.unit == "rad" and not chosen else "rad"
        if chosen and guess.unit == "rad":
            text = f"{column} is read in degrees as its key says, but looks like radians"
        else:
            text = f"{column} names no unit, and is taken to be in {_UNIT_NAMES[guess.unit]}"
        remedy = f"if it is in {_UNIT_NAMES[other]}, give {option('--column', f'{angle}_{other}={header}')}"
        cautions.append(
            Caution("unit_assumed", text, "check the hovers' headings" if guess.unit == "cdeg" else remedy)
        )
    return angles, tuple(cautions)


def _states(table: Table, name: str, key: str) -> np.ndarray:
    words, cells = _WORDS | _STATE_WORDS.get(key, {}), table.text(name)
    states = {cell: words.get(_DECIMALS.sub("", fold(cell)).replace(" ", "_"), np.nan) for cell in set(cells)}
    return np.array([states[cell] for cell in cells])


def _flying(table: Table, names: Mapping[str, str], kind: str) -> np.ndarray:
    """1 in the air, 0 on the ground, and NaN where it is at most known to be armed."""
    flying, grounded = np.full(len(table), np.nan), np.zeros(len(table), dtype=bool)
    for key in ("flying", "landed", "armed"):
        if key not in names:
            continue
        states, cells = _states(table, names[key], key), table.text(names[key])
        odd = [
            cell for cell, state in zip(cells, states, strict=True) if state != state and not is_blank(cell)
        ]
        if odd and kind == "plain":  # other numbers are some autopilot's codes, in which 1 may mean disarmed
            coded = any(cell.isdigit() for cell in odd)
            what = "it is" if coded else "such cells are"
            text = f"{table.source}: {names[key]} holds {odd[0]!r:.30}, so {what} left out"
            warn(Caution("cells_left_out", text, "each should be 1 or 0"))
            if coded:
                continue
        in_air = 1 - states if key == "landed" else states
        grounded |= in_air == 0
        flying[(in_air == 1) & (key != "armed")] = 1
    return np.where(grounded, 0, flying)


def write_log(path: str | Path, track: Track) -> None:
    """Write a plain flight log, with positions to 0.1 mm.

    Parameters
    ----------
    path : str or path
        The CSV file, which `read_log` reads. One that exists is replaced in one step.
    track : Track
        Its datum names the height column: ``height_m``, ``height_msl_m`` or ``height_ellipsoid_m``.
    """
    columns = {"time_utc": [format_utc(utc_ns) for utc_ns in track.utc_ns.tolist()]}
    decimals = {"latitude": 9, "longitude": 9, "rtk": 0, "flying": 0}
    columns |= {name: _cells(values, decimals.get(name, 5)) for name, values in plain_columns(track).items()}
    if track.simulated:
        columns["simulated"] = ["1"] * len(track)
    rows = (",".join(row) + "\n" for row in zip(*columns.values(), strict=True))
    write_atomically(Path(path), csv_lines([columns]) + "".join(rows))


def plain_columns(track: Track) -> dict[str, np.ndarray]:
    """What follows the time in a plain log."""
    height = next(name for name, datum in _HEIGHTS.items() if datum == track.datum)
    columns = {"latitude": track.latitude, "longitude": track.longitude, f"{height}_m": track.height_m}
    others = ("heading_deg", "pitch_deg", "roll_deg", "rtk", "flying")
    return columns | {name: values for name in others if (values := getattr(track, name)) is not None}


def _cells(values: np.ndarray, decimals: int) -> list[str]:
    # Seven significant digits, as in other tables, would round a position to a metre.
    return ["" if value != value else f"{value:.{decimals}f}" for value in values.tolist()]
