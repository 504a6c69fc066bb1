"""Dates and times in any usual spelling, as UTC nanoseconds. A date that reads two ways is refused."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from skysounder.errors import InputError
from skysounder.spelling import option
from skysounder.tables.names import fold
from skysounder.tables.numbers import parse_number
from skysounder.tables.zones import local_to_utc_ns
from skysounder.utc import NS_PER_S, parse_utc

NO_TIME = int(np.iinfo(np.int64).min)
DATE_ORDERS = ("ymd", "dmy", "mdy")

_DAY_NS = 86_400 * NS_PER_S
_FIRST_NS, _LAST_NS = 0, 4_102_444_800 * NS_PER_S  # 1970 to 2100
_SPREADSHEET_1970, _LAST_SPREADSHEET_DAY = 25_569, 73_000
_MAX_DATE_CHARACTERS = 80
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[t_ -]?(\d\d)(\d\d)(\d\d(?:[.,]\d+)?z?)")
_CLOCK = re.compile(
    r"(?<!\d)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:z|utc|gmt)? ?(?:([+-])(\d{1,2}):?(\d\d)?)?(?![\d:])"
)
_NAMES_UTC = re.compile(r"utc|gmt|\d ?z\b")
_DATE_WORD = re.compile(r"(\d+)(?:st|nd|rd|th)?|([^\W\d_]+)")


def _from_number(cell: str) -> int | None:
    """Unix time in s, ms, us or ns, or a spreadsheet's day count. Their ranges do not overlap."""
    value = parse_number(cell)
    if value is None:
        return None
    if 30_000 < value < _LAST_SPREADSHEET_DAY:
        return round((value - _SPREADSHEET_1970) * 86_400e3) * 1_000_000
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < value / per_second < 4e9:
            return round(value / per_second * 1e6) * 1000
    return None


def _split_clock(text: str) -> tuple[str, int] | None:
    """What is left for the date, and the nanoseconds from its midnight in UTC."""
    match = _CLOCK.search(text)
    if match is None:
        return None
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    fraction, half, sign, zone_hours, zone_minutes = match.groups("")[3:]
    if hour > (12 if half else 23) or minute > 59 or second > 60:
        return None
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    if sign:
        seconds -= int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    rest = f"{text[: match.start()]} {text[match.end() :]}"
    return rest.strip(), seconds * NS_PER_S + int(fraction[:9].ljust(9, "0"))


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    try:
        full_year = int(year) + (2000 if len(year) == 2 else 0)
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None


def _readings(text: str) -> dict[str, int]:
    """Days since 1970 under each order that gives a date. A plain spelling gives the same under all."""
    found = _DATE_WORD.findall(_WEEKDAY.sub("", text))
    numbers = [number for number, _ in found if number]
    words = [word[:3] for _, word in found if word not in ("", "t", "at", "of")]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        days = dict.fromkeys(DATE_ORDERS, _day(year, str(_MONTHS.index(words[0]) + 1), day))
    elif words or len(numbers) != 3:
        return {}
    elif len(numbers[0]) == 4:
        days = dict.fromkeys(DATE_ORDERS, _day(*numbers))
    elif text.count(".") >= 2 and len(numbers[2]) == 4:  # nobody writes the month first with dots
        days = dict.fromkeys(DATE_ORDERS, _day(*numbers[::-1]))
    else:
        days = {order: _day(*(numbers[order.index(part)] for part in "ymd")) for order in DATE_ORDERS}
    return {order: day for order, day in days.items() if day is not None}


def _settle_order(readings: dict[str, dict[str, int]], asked: str | None, source: str) -> str:
    if asked is not None:
        if asked not in DATE_ORDERS:
            raise InputError(f"the date order {asked!r} is unknown; give one of {', '.join(DATE_ORDERS)}")
        return asked
    dated = {text: days for text, days in readings.items() if days}
    orders = [order for order in DATE_ORDERS if all(order in days for days in dated.values())]
    if not orders:
        raise InputError(f"{source}: its dates mix day-first and month-first; write them as YYYY-MM-DD")
    for text, days in dated.items():
        if len({days[order] for order in orders}) > 1:
            raise InputError(
                f"{source}: the date {text!r} is ambiguous; write dates as YYYY-MM-DD, "
                f"or set the date order ({option('--date-order', ' or '.join(orders))})"
            )
    return orders[0]


def parse_times(
    cells: Sequence[str], source: str, date_order: str | None = None, time_zone: str | None = None
) -> np.ndarray:
    """UTC nanoseconds of each cell, or ``NO_TIME``. All the cells together settle the order of a date.

    ``time_zone`` is that of the cells that name none.
    """
    times: list[int | None] = []
    dated: dict[int, str] = {}
    for row, cell in enumerate(cells):
        time = parse_utc(cell) if len(cell) <= _MAX_DATE_CHARACTERS else NO_TIME
        if time is None:
            text = fold(cell).lstrip("'")
            if compact := _COMPACT.fullmatch(text):
                text = compact.expand(r"\1-\2-\3 \4:\5:\6")
            if parts := _split_clock(text):
                dated[row], time = parts
            else:
                time = _from_number(text)
        times.append(time)
    readings = {text: _readings(text) for text in dict.fromkeys(dated.values())}
    order = _settle_order(readings, date_order, source)
    for row, text in dated.items():
        day = readings[text].get(order)
        times[row] = None if day is None else day * _DAY_NS + (times[row] or 0)
    stamps = np.array(
        [t if t is not None and _FIRST_NS <= t < _LAST_NS else NO_TIME for t in times], np.int64
    )
    if time_zone is not None:
        local = (stamps != NO_TIME) & np.array([is_local(cell) for cell in cells], dtype=bool)
        stamps[local] = local_to_utc_ns(stamps[local], time_zone, source)
    return stamps


def is_local(cell: str) -> bool:
    """Whether a cell could be in any zone: it names none, and is no Unix time."""
    text = fold(cell[:_MAX_DATE_CHARACTERS]).lstrip("'")
    if _COMPACT.fullmatch(text):
        return not text.endswith("z")
    if clock := _CLOCK.search(text):
        return not (clock[6] or _NAMES_UTC.search(text))
    return (parse_number(text) or 0) < _LAST_SPREADSHEET_DAY


def is_date_and_time(cell: str) -> bool:
    """Whether a cell spells out a day and a time of day."""
    parts = _split_clock(fold(cell[:_MAX_DATE_CHARACTERS]).lstrip("'"))
    return parts is not None and bool(_readings(parts[0]))


def day_of(cell: str) -> str:
    """A date's cell, without the midnight that a spreadsheet adds or as the day that it counted."""
    if match := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", cell):
        return "-".join(match.groups())
    if re.fullmatch(r"[3-6]\d{4}", cell):
        return (date(1970, 1, 1) + timedelta(int(cell) - _SPREADSHEET_1970)).isoformat()
    return re.sub(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)$", "", cell)


def lacks_seconds(cell: str) -> bool:
    """Whether a cell's time of day stops at the minute, as a spreadsheet saves it by default."""
    match = _CLOCK.search(fold(cell[:_MAX_DATE_CHARACTERS]))
    return match is not None and match[3] is None


def is_time_of_day(cell: str) -> bool:
    """Whether a cell holds a time and no date."""
    return _CLOCK.fullmatch(fold(cell[:_MAX_DATE_CHARACTERS])) is not None
