"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Iterable

from skysounder.tables.names import Name, as_unit, fold, unit_scale

_BLANKS = frozenset(
    ["", "-", "--", "\u2013", "\u2014", "nan", "-nan", "na", "n/a", "#n/a", "null", "(null)", "none"]
)
_NUMBER = re.compile(r"([+-]?) ?([0-9.,][0-9.,' ]*?)(e[+-]?[0-9]+)? ?([^0-9.,' ]*)")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*")
_DASHES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2019": "'"})
_MAX_NUMBER_CHARACTERS = 64
_PLAIN_UNITS = ("m", "deg", "s", "hz", "db")


def is_blank(cell: str) -> bool:
    """Whether a cell is one of the usual ways to say "no value"."""
    return cell.strip().lower() in _BLANKS


def _split(cell: str) -> tuple[str, ...] | None:
    """Sign, digits with their marks, exponent and unit."""
    if len(cell) > _MAX_NUMBER_CHARACTERS:
        return None
    # A spreadsheet guards text as '12 or ="12".
    match = _NUMBER.fullmatch(fold(cell).translate(_DASHES).lstrip("'=").strip('"'))
    return match.groups("") if match and (not match[4] or as_unit(match[4])) else None


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number under either decimal mark."""
    return _split(cell) is not None


def is_ambiguous(cell: str, mark: str) -> bool:
    """Whether ``mark`` could be the decimal mark of ``cell`` or group its thousands, as in ``1,234``."""
    parts = _split(cell) if mark in cell else None
    return parts is not None and not parts[2] and _EITHER_WAY.fullmatch(parts[1]) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that ``cells`` use beyond doubt."""
    marks = set()
    for cell in cells:
        parts = _split(cell) if "," in cell or "." in cell else None
        if parts is None:
            continue
        mark = max(",.", key=parts[1].rfind)
        if parts[1].count(mark) > 1:
            marks |= set(",.") - {mark} if _GROUPED.fullmatch(parts[1]) else set()
        elif not is_ambiguous(cell, mark):
            marks.add(mark)
    return marks


def parse_number(cell: str, *, mark: str = ".", unit: str = "", wanted: str = "") -> float | None:
    """The value of a cell in the unit ``wanted``, or ``None`` if it is no number.

    ``mark`` is the decimal mark where the cell leaves that open, and ``unit`` holds where it names none.
    """
    parts = _split(cell)
    if parts is None:
        return None
    sign, digits, exponent, own_unit = parts
    mark = next(iter(decimal_marks([cell])), mark)
    whole, _, fraction = digits.partition(mark)
    if grouped := _GROUPED.fullmatch(whole):
        whole = whole.replace(grouped[1], "")
    if not (whole + fraction).isdigit():
        return None
    unit = as_unit(own_unit) or unit
    scale = unit_scale(unit, wanted) if unit and wanted else 1.0
    return None if scale is None else scale * float(f"{sign}{whole}.{fraction}{exponent}")


def number_of_key(key: str, text: str) -> float | None:
    """The value in the unit that ends ``key``. A unit in ``text`` is converted, or gives None."""
    # No column is read in these two, where "ns" may be north and south.
    if key.lower().endswith("_m_s"):
        return number_of_key("", re.sub(r" ?m/s$", "", text))
    if key.lower().endswith("_ns"):
        parts = _split(text := re.sub(r" ?ns$", "", text))
        number = parse_number(text, wanted="us")
        return 1000 * number if number is not None and parts and parts[3] else number
    wanted, parts = Name.of(key).unit, _split(text)
    if not wanted and parts and parts[3] and all(unit_scale(as_unit(parts[3]), u) != 1 for u in _PLAIN_UNITS):
        return None
    return parse_number(text, wanted=wanted)
