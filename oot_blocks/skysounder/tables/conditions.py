"""The carrier and the elevation at which a table's rows were measured, under their usual names."""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.tables.names import Name, unit_scale
from skysounder.tables.numbers import is_blank, is_number
from skysounder.tables.table import Table

CARRIER_RANGE_HZ = (1e6, 1e13)
# Readings closer than this are one setting, as a positioner or an analyser reads it back.
SAME_ELEVATION_DEG = 0.25
SAME_CARRIER = 1e-5
_MOST_WANDER = 4
_PLAIN_CARRIERS = ("frequency", "freq", "carrier")

_CARRIER = re.compile(
    r"(?:rf|tx|rx|cent(?:er|re)|carrier|channel|operating|test|meas(?:ured|urement)?|signal)*"
    r"(?:freq(?:uency|uenz|uence|uenza)?|fréquence|frecuencia|frq|carrier|(?P<short>f[c0]?)|"
    r"(?P<vague>band|cf|rf|cent(?:er|re)))(?P<unit>[kmg]?hz)?"
)
_ELEVATION = re.compile(r"(?:cut|tx|rx)?(?:el|elv|elev|elevation|élévation)(?:angle|cut)?(?P<unit>deg|rad)?")
_ZENITH = re.compile(r"(?:zenith|polar)(?:angle)?(?P<unit>deg|rad)?")
_THETA = re.compile(r"(?:theta|θ|tilt)(?:angle)?(?P<unit>deg|rad)?")


def _found(table: Table, pattern: re.Pattern[str], unit: str) -> list[tuple[str, re.Match[str]]]:
    """The headings that ``pattern`` matches, if they have values and no unit of another kind."""
    found = []
    for column in table.columns:
        name = Name.of(column)
        match = pattern.fullmatch(name.stem)
        if match and (not name.unit or unit_scale(name.unit, unit)) and table.filled(column):
            found.append((column, match))
    return found


def _unit_of(column: str, match: re.Match[str]) -> str:
    return Name.of(column).unit or match["unit"] or ""


def _numbers(table: Table, column: str, match: re.Match[str], unit: str) -> np.ndarray:
    if match["unit"]:  # written without a gap, as in freqGHz
        own = match["unit"]
        return table.numbers(f"{match[0].removesuffix(own)}_{own}") * (unit_scale(own, unit) or 1.0)
    return table.numbers(f"{match[0]}_{unit}")


def _is_carrier(table: Table, column: str, match: re.Match[str]) -> bool:
    """A name such as ``f`` or ``band`` may mean something else, so its cells must bear it out."""
    if _unit_of(column, match) or not (match["short"] or match["vague"]):
        return True
    cell = next(cell for cell in table.text(column) if not is_blank(cell))
    return is_number(cell) and bool(match["short"] or cell.lower().endswith("hz"))


def carriers_hz(table: Table, *, guess_unit: bool = False) -> np.ndarray | None:
    """Each row's carrier, or ``None`` if the table names none.

    With ``guess_unit``, for a carrier that only labels a result, a bare 2.4 is GHz and a bare 2400 is MHz.
    """
    found = [pair for pair in _found(table, _CARRIER, "hz") if _is_carrier(table, *pair)]
    if not found:
        return None
    column, match = min(found, key=lambda pair: (pair[1][0] != "frequency", bool(pair[1]["vague"])))
    try:
        return _carriers_hz(table, column, match, guess_unit)
    except InputError:
        # A label that is the same in every row parts nothing, and the caller says what it assumes.
        if _varies(table, column) or (not guess_unit and match[0] in _PLAIN_CARRIERS):
            raise
        return None


def _varies(table: Table, column: str) -> bool:
    return len({cell for cell in table.text(column) if not is_blank(cell)}) > 1


def _carriers_hz(table: Table, column: str, match: re.Match[str], guess_unit: bool) -> np.ndarray:
    values_hz, (low, high) = _numbers(table, column, match, "hz"), CARRIER_RANGE_HZ
    if guess_unit and not _unit_of(column, match) and (small := (values_hz > 0) & (values_hz < 1e5)).any():
        first = values_hz[small][0]
        values_hz = np.where(small, values_hz * np.where(values_hz < 100, 1e9, 1e6), values_hz)
        taken = f"{first:g} is taken as {carrier_text(values_hz[small][0])}"
        text = f"{table.source}: {column} names no unit, so {taken}"
        warn(Caution("carrier_assumed", text, "name its unit, as in frequency_ghz"))
    for row in np.flatnonzero((values_hz < low) | (values_hz > high))[:1]:
        raise table.error(
            row,
            f"{column} is {values_hz[row]:g}; give a value from {low:g} to {high:g} Hz, or name its unit, "
            "as in frequency_ghz",
        )
    return values_hz


def carrier_text(frequency_hz: float) -> str:
    """A carrier for people."""
    return f"{frequency_hz / 1e9:.7g} GHz"


def _from_theta(table: Table, column: str, theta_deg: np.ndarray) -> np.ndarray | None:
    """Chambers count theta from the zenith or from the horizon, and only some ranges show which."""
    low, high = np.nanmin(theta_deg), np.nanmax(theta_deg)
    if high - low <= _MOST_WANDER * SAME_ELEVATION_DEG:
        return None
    if "tilt" not in column.lower() and (low < -1) != (high > 91):
        return theta_deg if low < -1 else 90 - theta_deg
    raise _unclear(table.source, column)


def _unclear(source: str, column: str) -> InputError:
    heading = shlex.quote(column)
    return InputError(
        f"{source}: the cuts differ in {column}, which may count from the horizon or from the zenith; "
        f"give --column elevation_deg={heading} or zenith_deg={heading}"
    )


def refuse_unread_thetas(tables: Sequence[Table]) -> None:
    """Refuse files that are each at one theta, which says nothing of its zero, but not all at the same."""
    columns = [
        (table, *pair)
        for table in tables
        for pair in _found(table, _THETA, "deg")[:1]
        if elevations_deg(table) is None and is_number(table.text(pair[0])[0])
    ]
    thetas_deg = [np.nanmedian(_numbers(*column, "deg")) for column in columns]
    if columns and np.ptp(thetas_deg) > _MOST_WANDER * SAME_ELEVATION_DEG:
        raise _unclear(", ".join(table.source for table, *_ in columns), columns[0][1])


def elevations_deg(table: Table) -> np.ndarray | None:
    """Each row's elevation above the horizon, or ``None`` if the table names none."""
    for pattern in (_ELEVATION, _ZENITH, _THETA):
        found = sorted(_found(table, pattern, "deg"), key=lambda pair: pair[1][0] != "elevation")
        for column, match in found[:1]:
            try:
                return _elevations_deg(table, column, match)
            except InputError:
                if _varies(table, column):  # else it may be the site's elevation, and parts nothing
                    raise
    return None


def _elevations_deg(table: Table, column: str, match: re.Match[str]) -> np.ndarray | None:
    read_deg = _numbers(table, column, match, "deg")
    if match.re is not _THETA:
        values_deg = 90 - read_deg if match.re is _ZENITH else read_deg
    elif (turned_deg := _from_theta(table, column, read_deg)) is not None:
        values_deg = turned_deg
    else:
        return None
    for row in np.flatnonzero(np.abs(values_deg) > 90 + SAME_ELEVATION_DEG)[:1]:
        span = "-90 to 90" if match.re is _ELEVATION else "0 to 180"
        raise table.error(row, f"{column} is {read_deg[row]:g}; give a value from {span} degrees")
    return np.clip(values_deg, -90, 90)


def settings_of(values: np.ndarray, same: float | np.ndarray, what: str) -> np.ndarray:
    """``values``, with those that lie within ``same`` of each other set to their median. NaN stays."""
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.argsort(values[known], kind="stable")]
    steps, settled = np.broadcast_to(same, values.shape)[order], values.copy()
    starts = np.flatnonzero(np.diff(values[order]) > steps[1:]) + 1
    for rows, step in zip(np.split(order, starts), np.split(steps, starts), strict=True):
        if rows.size:
            low, high = values[rows[0]], values[rows[-1]]
            if high - low > _MOST_WANDER * step[0]:
                raise InputError(
                    f"the {what} runs from {low:.7g} to {high:.7g} in steps too fine to tell cuts apart; "
                    "round it to the values that were set"
                )
            settled[rows] = values[rows[len(rows) // 2]]
    return settled


def one_carrier(table: Table) -> None:
    """Refuse a table that describes one antenna or one link, and yet holds several carriers."""
    varies = any(_varies(table, column) for column, _ in _found(table, _CARRIER, "hz"))
    values_hz = carriers_hz(table, guess_unit=True) if varies else None
    if values_hz is not None and np.nanmax(values_hz) > (1 + SAME_CARRIER) * np.nanmin(values_hz):
        span = " to ".join(map(carrier_text, (np.nanmin(values_hz), np.nanmax(values_hz))))
        raise InputError(f"{table.source}: holds several carriers, from {span}; keep the rows of one")
