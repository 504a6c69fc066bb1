import json
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skysounder.errors import FormatVersionError, InputError
from skysounder.formats import check_format
from skysounder.utc import format_utc, parse_utc
from skysounder.writing import csv_cell, to_json
from skysounder_apps.output import staged


@given(st.floats(-1e15, 1e15))
def test_a_cell_keeps_four_decimals_and_seven_digits(value):
    assert abs(float(csv_cell(value)) - value) <= min(5.1e-5, 5.1e-7 * abs(value))


def test_text_never_becomes_a_formula():
    assert [csv_cell(x) for x in ("=1+1", "@x", -1, ["gap", "clipped"])] == [
        "'=1+1",
        "'@x",
        "-1",
        "gap|clipped",
    ]


def test_json_is_strict():
    assert json.loads(to_json({"k": np.array([-np.inf, np.nan, 2])})) == {"k": [None, None, 2]}


@given(st.integers(0, 4 * 10**18))
def test_utc_agrees_with_datetime_and_keeps_nanoseconds(utc_ns):
    moment = datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(microseconds=utc_ns // 1000)
    assert parse_utc(moment.astimezone(timezone(timedelta(hours=-5.5))).isoformat()) == utc_ns // 1000 * 1000
    assert parse_utc(format_utc(utc_ns, 9)) == utc_ns


def test_a_newer_format_is_refused_by_name():
    assert check_format("skysounder-x/1", "skysounder-x/2", "f") == 1
    with pytest.raises(FormatVersionError, match="skysounder-x/3 is newer"):
        check_format("skysounder-x/3", "skysounder-x/2", "f")
    with pytest.raises(InputError, match="skysounder-y/1"):
        check_format("skysounder-y/1", "skysounder-x/2", "f")


def test_a_failure_leaves_the_folder_as_it_was(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(ZeroDivisionError), staged(tmp_path, outdates=["a"]) as folder:
        (folder / "a").write_text("new")
        raise ZeroDivisionError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_results_of_another_kind_are_refused_and_those_of_another_recording_said(tmp_path, caplog):
    def write(kind, source):
        with staged(tmp_path) as folder:
            (folder / "summary.json").write_text(
                to_json({"format": f"skysounder-{kind}/1", "source": source})
            )

    for source in ("a", "a", "b"):
        write("summary", source)
    assert caplog.text.count("results of another recording (a)") == 1
    with pytest.raises(InputError, match="is a result of 'skysounder analyze'"):
        write("outage", None)


@pytest.mark.parametrize(
    ("old", "new", "is_said"),
    [
        ({"channels": [{"peak_dbfs": -3}]}, {"channels": [{"peak_dbfs": -3}], "calibration": "rig"}, False),
        ({"channels": [{"peak_dbfs": -3}]}, {"channels": [{"peak_dbfs": -4}]}, True),
        ({"samples": 9, "channels": [{"peak_dbfs": -3}]}, {"channels": [{"peak_dbfs": -4}]}, False),
        ({"start_utc": "2024-06-01T12:00:00Z"}, {"start_utc": "2024-06-02T12:00:00Z"}, True),
        ({"flights": [{"name": "a"}]}, {"flights": [{"name": "a"}, {"name": "b"}]}, False),
        ({"flights": [{"name": "a"}]}, {"flights": [{"name": "b"}]}, True),
    ],
)
def test_results_of_another_input_of_the_same_name_are_not_replaced_in_silence(
    tmp_path, caplog, old, new, is_said
):
    for summary in (old, new):
        with staged(tmp_path) as folder:
            (folder / "summary.json").write_text(to_json({"format": "skysounder-summary/1", **summary}))
    assert ("replacing the results" in caplog.text) == is_said
