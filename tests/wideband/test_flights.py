"""Soundings in campaigns and surveys."""

import json
import shutil

import numpy as np
import pytest
import yaml

from skysounder.dsp import SequenceSettings, Waveform
from skysounder.simulation.flight import Scenario, write_campaign
from tests.results import codes, rows
from tests.wideband.sounding import bursts, paths, write

pytestmark = pytest.mark.slow

SEQUENCE = {"sequence": SequenceSettings(Waveform.zadoff_chu(401), 4), "sample_rate_hz": 56e6}


def column(table, name):
    return np.array([float(row[name] or "nan") for row in table])


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    scenario = Scenario(experiments=("V-VH",), snr_db=40, clock_offset_s=3.3, hover_s=9, **SEQUENCE)
    return write_campaign(tmp_path_factory.mktemp("day"), scenario)


def changed(day, tmp_path, **keys):
    shutil.copytree(day.parent, tmp_path / "day")
    (path := tmp_path / "day/campaign.yaml").write_text(
        yaml.safe_dump(yaml.safe_load(day.read_text()) | keys)
    )
    return path


def test_each_hover_has_its_loss_xpd_and_spread(cli, day, tmp_path):
    summary = cli("campaign", day, "--out", tmp_path, "--json").json
    truth, table = (
        json.loads(day.with_name("truth.json").read_text())["flights"][0]["hovers"],
        rows(tmp_path / "hovers.csv"),
    )
    assert summary["flights"][0]["clock_offset_s"] == pytest.approx(3.3, abs=0.2)
    for name, key, tolerance in (
        ("delay_spread_ns", "delay_spread_ns", 1),
        ("loss_db", "loss_db", 0.3),
        ("path_k_db", "k_db", 0.1),
    ):
        found = np.transpose([column(table, f"{name}_{channel}") for channel in (0, 1)])
        assert found == pytest.approx(np.array([hover[key] for hover in truth]), abs=tolerance), name
    assert column(table, "xpd_db") == pytest.approx([hover["xpd_db"] for hover in truth], abs=0.3)
    assert np.isnan(column(table, "k_corrected_db_0")).all()
    assert (summary["fly_again"], codes(summary)) == ([], {"overhead"})
    by_elevation = summary["delay_spread"][0]["by_elevation"]
    assert [step["delay_spread_ns"] for step in by_elevation] == pytest.approx(
        [h["delay_spread_ns"][0] for h in truth[::2]], abs=1
    )
    page = (tmp_path / "report.html").read_text()
    assert "figures/delay-spread" in page and "Rayleigh" not in page
    assert (
        cli("campaign", day, "--out", tmp_path, "--json", "--no-report").json["delay_spread"]
        == summary["delay_spread"]
    )


def test_the_file_names_the_sequence_of_another_program_s_recording_and_a_reference(cli, day, tmp_path):
    path = changed(
        day, tmp_path, waveform="zc", length=401, periods=4, reference="cable.sigmf-meta", dynamic_range_db=6
    )
    for meta in path.parent.glob("*/*.sigmf-meta"):
        document = json.loads(meta.read_text())
        del document["global"]["skysounder:waveform"]
        meta.write_text(json.dumps(document))
    write(path.with_name("cable"), bursts(paths([0], [0], 5)), frequency_hz=2.5e9)
    assert "under_resolution" not in codes(
        cli("campaign", path, "--out", tmp_path / "out", "--no-report", "--json").json
    )
    table = rows(tmp_path / "out/hovers.csv")
    assert (column(table, "dynamic_range_db_0") == 6).all() and column(table, "paths_0")[0] == 1


def test_a_tone_and_a_sequence_in_one_campaign(cli, day, tmp_path):
    tone = write_campaign(tmp_path / "tone", Scenario(experiments=("V-VV",), hover_s=9, sample_rate_hz=8000))
    (flight,) = yaml.safe_load(tone.read_text())["flights"]
    flight |= {key: f"../tone/{flight[key]}" for key in ("recording", "log")}
    path = changed(day, tmp_path, flights=[flight, *yaml.safe_load(day.read_text())["flights"]])
    assert cli("campaign", path, "--out", tmp_path / "out").code == 0
    table = rows(tmp_path / "out/hovers.csv")
    assert [(bool(row["k_db_0"]), bool(row["delay_spread_ns_0"])) for row in table] == [
        (True, False)
    ] * 10 + [(False, True)] * 10


@pytest.mark.parametrize("command", ["campaign", "survey"])
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"root": 5}, "check waveform and root"),
        ({"length": 399}, "length: 401"),
        ({"waveform": "Zadoff-Chu", "root": 1}, "zc, pn"),
    ],
)
def test_a_wrong_sequence_is_blamed_on_the_file_and_not_on_the_flight(
    cli, day, tmp_path, command, keys, words
):
    assert words in cli(command, changed(day, tmp_path, **keys), "--out", tmp_path / "out").refusal


@pytest.mark.parametrize("snr_db", [45, 15])
def test_a_route_gives_spread_against_distance_and_doubts_it_in_noise(cli, tmp_path, snr_db):
    path = write_campaign(tmp_path / "in", Scenario(route="line", route_s=60, snr_db=snr_db, **SEQUENCE))
    summary = cli("survey", path, "--out", tmp_path / "out", "--json", *["--no-report"] * (snr_db < 20)).json
    truth, table = (
        json.loads(path.with_name("truth.json").read_text())["flights"][0],
        rows(tmp_path / "out/points.csv"),
    )
    clear = column(table, "dynamic_range_db_0") > 24
    wanted_ns = np.interp(column(table, "range_m"), *truth["echoes"].values())
    assert clear.any() and column(table, "delay_spread_ns_0")[clear] == pytest.approx(
        wanted_ns[clear], rel=0.04, abs=3
    )
    assert ("range_uneven" in codes(summary)) == (snr_db < 20)
    assert summary["channels"][0]["two_ray"]["transmitter_height_m"] == pytest.approx(1.56, abs=0.02)
    assert summary["xpd_db"] == pytest.approx(10, abs=0.3) and summary["channels"][0]["k_db"] is None
    if snr_db > 20:
        steps = summary["delay_spread"][0]["by_distance"]
        assert [s["delay_spread_ns"] for s in steps] == pytest.approx(
            np.interp([s["range_m"] for s in steps], *truth["echoes"].values()), abs=1
        )
        assert "figures/delay-spread" in (tmp_path / "out/report.html").read_text()
