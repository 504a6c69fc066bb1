"""Local times, against offsets known from the calendar."""

import pytest

from skysounder.errors import InputError
from skysounder.tables import parse_table
from skysounder.tables.named_columns import read_named
from skysounder.utc import format_utc


def utc(cell, zone):
    return format_utc(parse_table(f"when,x\n{cell},1\n", "t").times("when", time_zone=zone)[0], 0)


@pytest.mark.parametrize(
    ("cell", "zone", "expected"),
    [
        ("2024-01-15 12:00:00", "America/New_York", "2024-01-15T17:00:00Z"),
        ("2024-07-15 12:00:00", "america/new york", "2024-07-15T16:00:00Z"),
        ("7/15/2024 1:00:00 AM", "Asia/Kathmandu", "2024-07-14T19:15:00Z"),
        ("2024-07-15 12:00:00", "+05:30", "2024-07-15T06:30:00Z"),
        ("2024-07-15 12:00:00", "-0330", "2024-07-15T15:30:00Z"),
        ("2024-07-15 12:00:00", "UTC-4", "2024-07-15T16:00:00Z"),
        ("45488.5", "+2", "2024-07-15T10:00:00Z"),  # a spreadsheet's count of days is local
        ("1721044800", "+2", "2024-07-15T12:00:00Z"),  # Unix time is not
        ("2024-07-15T12:00:00Z", "+2", "2024-07-15T12:00:00Z"),
        ("2024-07-15 12:00:00-01:00", "+2", "2024-07-15T13:00:00Z"),
    ],
)
def test_a_zone_holds_for_cells_that_name_none(cell, zone, expected):
    assert utc(cell, zone) == expected


@pytest.mark.parametrize(
    ("cell", "zone", "message"),
    [
        ("2024-11-03 01:30:00", "America/New_York", "ambiguous"),
        ("2024-03-10 02:30:00", "America/New_York", "changed"),
        ("2024-07-15 12:00:00", "Berlin", "did you mean Europe/Berlin"),
        ("2024-07-15 12:00:00", "+25", "unknown"),
        ("2024-07-15 12:00:00", "../../etc/passwd", "unknown"),
    ],
)
def test_refusals(cell, zone, message):
    with pytest.raises(InputError, match=message):
        utc(cell, zone)


@pytest.mark.parametrize("heading", ["Time (local)", "Time (EST)", "Time (UTC+2)", "Time (Europe/Berlin)"])
def test_a_local_column_does_not_become_utc_by_being_named(tmp_path, heading):
    (path := tmp_path / "x.csv").write_text(f"{heading},loss_db\n2024-06-01 12:00:00,90\n")
    with pytest.raises(InputError, match="is local time"):
        read_named(path, {"time_utc": heading}, [["time_utc"], ["loss_db"]])
