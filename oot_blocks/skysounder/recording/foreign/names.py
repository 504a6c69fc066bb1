"""The rate, frequency and date that receivers' programs put into a file's name."""

import re
from dataclasses import dataclass
from datetime import datetime, timezone, tzinfo
from pathlib import Path

from skysounder.cautions import Caution, warn
from skysounder.recording.metadata import Document
from skysounder.spelling import option

_DATE = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)_(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)"
_FREQUENCY = r"(?P<frequency>\d{1,12}(?:\.\d{1,9})?)(?P<prefix>[kMG]?)Hz"
_DASHED_TIME = r"(?P<hour>\d\d?)-(?P<minute>\d\d?)-(?P<second>\d\d?)"
_DASHED_DATE = r"(?P<day>\d\d?)-(?P<month>\d\d?)-(?P<year>\d{4})"
# Each pattern, and whether its time is UTC. The first that fits counts.
_PATTERNS = [
    (re.compile(pattern, re.IGNORECASE), is_utc)
    for pattern, is_utc in (
        (rf"gqrx_{_DATE}_(?P<frequency>\d{{1,12}})_(?P<rate>\d{{1,12}})_(?P<floats>fc)?", True),
        (rf"SDRSharp_{_DATE}Z_{_FREQUENCY}_IQ", True),
        (rf"(?:HDSDR|SDRuno)_{_DATE}Z_{_FREQUENCY}", True),
        # Some plug-ins of SDR# write local time, even before a Z.
        (rf"(?:SDRSharp|HDSDR|SDRuno)_{_DATE}Z?_{_FREQUENCY}", False),
        (rf"baseband_{_FREQUENCY}_{_DASHED_TIME}_{_DASHED_DATE}", False),
        (rf"baseband_{_FREQUENCY}", False),
    )
]
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_CLOCK_FIELDS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Stated:
    """What a name or a header says. A ``clock`` without a zone is the recording computer's local time."""

    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    clock: datetime | None = None
    datatype: str | None = None

    def captures(self, path: Path, zone: tzinfo | None) -> list[Document]:
        """The same as SigMF's ``captures``. A local time counts only once its zone is given."""
        entry: Document = {"core:frequency": self.frequency_hz} if self.frequency_hz else {}
        if clock := self.clock and _zoned(self.clock, zone, path):
            entry["core:datetime"] = clock.isoformat()
        return [{"core:sample_start": 0, **entry}] if entry else []


def _zoned(clock: datetime, zone: tzinfo | None, path: Path) -> datetime | None:
    if clock.tzinfo:
        return clock
    if zone is None:
        doubt, remedy = "is local time", f"give the zone with {option('--time-zone', 'ZONE')}"
    elif zone.utcoffset(clock) != zone.utcoffset(clock.replace(fold=1)):
        doubt = "lies in the hour when the clocks changed"
        remedy = f"give the offset from UTC, as in {option('--time-zone', '+02:00')}"
    else:
        return clock.replace(tzinfo=zone)
    warn(Caution("no_date", f"{path}: its start, {clock}, {doubt}, so times are relative", remedy))
    return None


def read_name(path: Path) -> Stated:
    """What Gqrx, SDR#, SDR++, HDSDR or SDRuno put into this name, with anything before or after it."""
    for pattern, is_utc in _PATTERNS:
        if match := pattern.search(path.name):
            found = match.groupdict()
            try:
                text = "{:0>4}-{:0>2}-{:0>2} {:0>2}:{:0>2}:{:0>2}".format(
                    *map(found.__getitem__, _CLOCK_FIELDS)
                )
                clock = datetime.fromisoformat(text).replace(tzinfo=timezone.utc if is_utc else None)
            except (KeyError, ValueError):
                clock = None
            return Stated(
                float(found.get("rate", 0)) or None,
                float(found["frequency"]) * _PREFIXES[found.get("prefix", "").lower()],
                clock,
                "cf32_le" if found.get("floats") else None,
            )
    return Stated()
