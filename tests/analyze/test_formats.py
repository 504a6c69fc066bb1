"""Files from the first release still open, and today's have every field that those had."""

import json

import numpy as np
import pytest

from skysounder.analysis.results import SUMMARY_FORMAT
from skysounder.formats import check_format
from skysounder.tables import read_table
from skysounder_apps.reports.page import REPORT_FORMAT
from skysounder_apps.terminal.cw import channel_table, pair_sentence
from tests.conftest import ROOT

FORMATS = ROOT / "tests/fixtures/formats"


def stored(name):
    return json.loads((FORMATS / name).read_text())


def field_paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in field_paths(item, prefix)}
    if isinstance(value, dict):
        return {prefix}.union(*(field_paths(item, f"{prefix}.{key}") for key, item in value.items()))
    return {prefix}


def header(path):
    return path.read_text().splitlines()[0].split(",")


@pytest.mark.parametrize("summary", [stored("summary-1/summary.json"), stored("demo-1/demo.json")["summary"]])
def test_an_old_summary_is_shown(summary):
    assert check_format(summary["format"], SUMMARY_FORMAT, "fixture") == 1
    rows = {row[0]: row[1:] for row in channel_table(summary)[1]}
    assert list(map(float, rows["RSS (dBFS)"])) == pytest.approx([-20, -26], abs=0.6)
    assert "XPD of channel 0 over 1" in pair_sentence(summary)


def test_old_tables_open():
    windows = read_table(FORMATS / "summary-1/windows.csv")
    assert windows.numbers("time_s").tolist() == [0, 0.09375, 0.1875]
    np.testing.assert_allclose(windows.numbers("rss_dbm_1") - windows.numbers("rss_dbfs_1"), 10, atol=1e-4)
    assert read_table(FORMATS / "summaries-1/summaries.csv").numbers("samples").tolist() == [9600, 9600]


def test_an_old_report_names_its_format():
    name = REPORT_FORMAT.partition("/")[0]
    assert f"{name}/1" in (FORMATS / "report-1/report.html").read_text()


def test_no_field_has_gone(cli, tmp_path):
    for name in "ab":
        written = cli("simulate", "--out", tmp_path / name, "--duration", 0.3, "--json").json
    assert field_paths(stored("simulation-1/simulation.json")) <= field_paths(written)
    out = tmp_path / "out"
    both = cli(
        "analyze", tmp_path / "a", tmp_path / "b", "--out", out, "--cal", "volts", "--no-report", "--json"
    )
    assert field_paths(stored("summaries-1/summaries.json")) <= field_paths(both.json)
    assert set(header(FORMATS / "summaries-1/summaries.csv")) <= set(header(out / "summaries.csv"))
    assert set(header(FORMATS / "summary-1/windows.csv")) <= set(header(out / "a/windows.csv"))
