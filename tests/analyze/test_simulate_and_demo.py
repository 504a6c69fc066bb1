import json
import sys

import pytest

from skysounder.recording import open_recording
from skysounder.resources import resource_dir


def test_a_simulated_recording_gives_back_its_truth(cli, tmp_path):
    link = ("--k-db", 14, "--doppler-hz", 150, "--offset-hz", -5000, "--snr-db", 22, "--xpd-db", 3)
    written = cli("simulate", "--out", tmp_path, *link, "--correlation", 0.6, "--duration", 8, "--json").json
    recording = open_recording(written["path"])
    assert (recording.simulated, recording.truth["k_db"]) == (True, 14)
    summary = cli("analyze", written["path"], "--json").json
    assert summary["simulated"]
    assert summary["xpd_db"] == pytest.approx(3, abs=0.1)
    assert summary["rho_corrected"] == pytest.approx(recording.truth["rho"], abs=0.05)
    for channel, snr_db in zip(summary["channels"], (22, 19), strict=True):
        measured = (channel["k_corrected_db"], channel["tone_hz"], channel["snr_db"])
        assert measured == pytest.approx((14, -5000, snr_db), abs=0.4)
    assert "capture" in cli("simulate", "--out", tmp_path).refusal


@pytest.mark.parametrize(
    "wrong",
    [
        ("--duration", -1),
        ("--duration", 1e12),
        ("--offset-hz", 20_000),
        ("--rate", 0),
        ("--k-db", "nan"),
        ("flight", "--channels", 3),
    ],
)
def test_an_impossible_simulation_writes_nothing(cli, tmp_path, wrong):
    assert cli("simulate", *wrong, "--out", tmp_path / "out").refusal
    assert not (tmp_path / "out").exists()


def assert_near_truth(result):
    summary, truth = result["summary"], result["truth"]
    assert summary["channels"][0]["k_corrected_db"] == pytest.approx(truth["k_db"], abs=0.5)
    assert summary["xpd_db"] == pytest.approx(truth["xpd_db"], abs=0.2)


@pytest.mark.gnuradio
def test_the_demo_runs_the_flowgraph_and_can_be_repeated(cli, tmp_path):
    for _ in range(2):
        result = cli("demo", "--out", tmp_path, "--no-campaign", "--json").json
    assert result["flowgraph"]
    assert_near_truth(result)
    assert result["summary"] == json.loads((tmp_path / "summary.json").read_text())
    assert open_recording(tmp_path / "capture.sigmf-collection").simulated
    assert "simulated" in (tmp_path / "report.html").read_text().lower()


@pytest.mark.slow
def test_the_demo_says_when_it_has_no_gnu_radio(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gnuradio", None)
    outcome = cli("demo", "--out", tmp_path, "--no-campaign", "--json")
    assert not outcome.json["flowgraph"]
    assert "offline" in outcome.err
    assert_near_truth(outcome.json)


def test_the_demo_spares_a_recording_that_it_did_not_write(cli, tmp_path):
    assert cli("simulate", "--out", tmp_path, "--duration", 0.1).code == 0
    assert "in the demo's way" in cli("demo", "--out", tmp_path).refusal
    assert open_recording(tmp_path).samples == 3200


def test_the_demo_spares_results_that_it_did_not_write(cli, tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    assert "not the demo's" in cli("demo", "--out", tmp_path).refusal
    assert (tmp_path / "summary.json").read_text() == "mine"


def test_the_shipped_recordings_are_small_and_simulated():
    folder = resource_dir("recordings")
    assert sum(path.stat().st_size for path in folder.rglob("*")) < 10e6
    assert [open_recording(path).simulated for path in folder.rglob("*.sigmf-collection")] == [True]
