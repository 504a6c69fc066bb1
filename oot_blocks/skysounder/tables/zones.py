"""Local times to UTC."""

import difflib
import re
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from skysounder.errors import InputError
from skysounder.spelling import option
from skysounder.tables.names import fold
from skysounder.utc import NS_PER_S

_OFFSET = re.compile(r"(?:utc|gmt)? ?([+\u2212-]?)(\d{1,2})(?::?([0-5]\d))?")
_MAX_OFFSET = timedelta(hours=14)
_BLOCK_S = 900  # clocks change on a quarter of an hour
_LOCAL = re.compile(
    r"lo[ck]al|(?:utc|gmt) ?[+-] ?(?:0?[1-9]|00:?[1-9])"
    r"|(?<![a-z])(?:[ecmp][sd]t|[cew]es?t|[bijk]st|ae[sd]t|lt|eastern|central|mountain|pacific)(?![a-z])"
    r"|(?:africa|america|antarctica|asia|atlantic|australia|europe|indian)/"
)
_UTC = re.compile(r"utc|gmt|zulu")


def is_marked_local(header: str) -> bool:
    """Whether a column's name says that its times are not UTC."""
    return bool(_LOCAL.search(fold(header)))


def is_marked_utc(header: str) -> bool:
    """Whether a column's name says that its times are UTC."""
    return bool(_UTC.search(fold(header))) and not is_marked_local(header)


def is_utc(zone: str) -> bool:
    """Whether a cell that names a zone, or gives its offset, means UTC."""
    return bool(re.fullmatch(r"(?:etc/)?(?:utc|gmt|z|zulu)? ?[+-]?[0:.,]*", fold(zone)))


def zone_option() -> str:
    """How a remedy asks for the zone."""
    return f"{option('--time-zone', 'ZONE')}, such as America/New_York or +02:00"


def as_zone(name: object) -> tzinfo:
    """The zone with an IANA name, or at an offset east of UTC such as ``+05:30`` or ``UTC-4``."""
    import zoneinfo

    text = fold(str(name)[:100])
    if text in ("utc", "gmt", "z"):
        return timezone.utc
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        if offset <= _MAX_OFFSET:
            return timezone(offset if match[1] in ("", "+") else -offset)
    known = {key.lower(): key for key in zoneinfo.available_timezones() - {"localtime"}}
    if key := known.get(text.replace(" ", "_")):
        return zoneinfo.ZoneInfo(key)
    if not known:
        raise InputError(
            f"this computer has no table of time zones for {text!r:.60}; install tzdata, or give an offset"
        )
    near = [key for key in known if key.endswith(f"/{text.replace(' ', '_')}")]
    near = sorted(near) or difflib.get_close_matches(text, known, n=1, cutoff=0.8)
    remedy = f"did you mean {known[near[0]]}?" if near else f"give {zone_option()}"
    raise InputError(f"the time zone {str(name)!r:.60} is unknown; {remedy}")


def local_to_utc_ns(local_ns: np.ndarray, name: str, source: str) -> np.ndarray:
    """UTC of what the clocks in a zone showed. The hour in which they change is refused."""
    zone = as_zone(name)
    blocks, rows = np.unique(local_ns // (_BLOCK_S * NS_PER_S), return_inverse=True)
    offsets_s = []
    for block in blocks.tolist():
        shown = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=block * _BLOCK_S)
        if shown.utcoffset() != shown.replace(fold=1).utcoffset():
            raise InputError(
                f"{source}: the clocks of {name} changed around {shown:%Y-%m-%d %H:%M}, so that time is "
                f"ambiguous; give the offset that its clock had, as in {option('--time-zone', f'{shown:%z}')}"
            )
        offsets_s.append(round((shown.utcoffset() or timedelta()).total_seconds()))
    return local_ns - NS_PER_S * np.array(offsets_s, dtype=np.int64)[rows]
