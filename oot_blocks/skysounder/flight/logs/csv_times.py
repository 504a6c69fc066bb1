"""The times of a CSV log: in one column or two, local or UTC, and refined by a running time."""

from collections.abc import Mapping

import numpy as np

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.flight.gps_time import gps_to_utc_ns
from skysounder.flight.log_file import LogFile
from skysounder.flight.track import EARLIEST_UTC_NS
from skysounder.spelling import option
from skysounder.tables import NO_TIME, Table
from skysounder.tables.dates import is_local, is_time_of_day
from skysounder.tables.numbers import is_blank
from skysounder.tables.table import date_column
from skysounder.tables.zones import is_marked_utc, zone_option
from skysounder.utc import NS_PER_S, parse_utc

_MAX_ELAPSED_S = 1e9
_DAY_NS = 86_400 * NS_PER_S


def zone_ignored(log: LogFile) -> tuple[Caution, ...]:
    """The caution for a time zone that was given for a log that has its own time scale."""
    if log.time_zone is None:
        return ()
    text = f"it names its own time scale, so the time zone {log.time_zone} is not used"
    return (Caution("option_ignored", text, "if its clock was wrong, shift it with a clock offset"),)


def read_stamps(
    table: Table, names: Mapping[str, str], log: LogFile, kind: str
) -> tuple[np.ndarray, tuple[Caution, ...]]:
    """UTC nanoseconds of each row, or 0."""
    key = "time_utc" if "time_utc" in names else "time_gps"
    name = names[key]
    cautions: tuple[Caution, ...] = ()
    first = next((cell for cell in table.text(name) if not is_blank(cell)), "")
    zone = log.time_zone
    if key == "time_gps" or is_marked_utc(table.require(name)) or not is_local(first):
        zone, cautions = None, zone_ignored(log)
    elif kind == "aerpaw" and zone is None:
        text = "AERPAW logs its computer's local time, which is taken to be UTC"
        cautions = (Caution("time_assumed", text, f"give {zone_option()}"),)
    dates = names.get("date") or date_column(table)
    if dates is None and is_time_of_day(first):
        stamps = _on_day(table, name, log, zone)
    else:
        stamps = np.maximum(table.times(name, date_order=log.date_order, dates=dates, time_zone=zone), 0)
    return gps_to_utc_ns(stamps) if key == "time_gps" else stamps, cautions


def _on_day(table: Table, name: str, log: LogFile, zone: str | None) -> np.ndarray:
    heading = table.require(name)
    if log.date is None or parse_utc(f"{log.date} 12:00:00") is None:
        raise InputError(
            f"{table.source}: {heading} holds times of day, and no column their date; give "
            f"{option('--date', 'YYYY-MM-DD')}, or name that column as {option('--column', 'date=HEADER')}"
        )
    rows = [(log.date, cell) for cell in table.text(name)]
    dated = Table(table.source, ("the date", heading), rows, table.lines.tolist())
    stamps = dated.times(heading, dates="the date", time_zone=zone)
    known = stamps != NO_TIME
    stamps[known] -= _DAY_NS * np.cumsum(
        np.round(np.diff(stamps[known], prepend=stamps[known][:1]) / _DAY_NS).astype(np.int64)
    )
    return np.maximum(stamps, 0)


def refine(
    stamps: np.ndarray, elapsed_s: np.ndarray | None, source: str
) -> tuple[np.ndarray, tuple[Caution, ...]]:
    """Times of whole seconds, with the fractions that a running time gives them."""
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
            f"{source}: its elapsed time does not keep step with its clock; check that column's unit "
            "and digits, and give one flight a file"
        )
    return np.where(running, zero_ns + elapsed_ns, 0), ()
