import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from skysounder.analysis.diagnostics import k_against_window, power_spectrum, rice_density, rice_fit
from skysounder.dsp import FLAG_MEANINGS
from skysounder.recording import Annotation, CollectionWriter, open_recording
from tests.dsp.signals import RATE, WINDOW, carrier, likelihood_maximum_db, measure, noise, rician

START_NS = 1_750_000_000 * 10**9


def fading(count, seed=0):
    rng = np.random.default_rng(seed)
    return np.array([gain * rician(rng, 10, count, 100) + noise(rng, 50, count) for gain in (0.1, 0.05)])


def record(folder, samples, name="capture"):
    with CollectionWriter(folder, name, RATE, len(samples), start_utc_ns=START_NS) as writer:
        writer.write(np.asarray(samples, np.complex64))
    return writer.path


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_files_hold_the_agreed_names_and_the_true_values(cli, tmp_path):
    x = fading(10_000)
    out = tmp_path / "out"
    summary = cli(
        "analyze", record(tmp_path, x), "--out", out, "--json", "--no-report", "--cal", "volts"
    ).json
    assert summary == json.loads((out / "summary.json").read_text())
    assert sorted(path.name for path in out.iterdir()) == ["summary.json", "windows.csv"]
    assert (summary["format"], summary["samples"]) == ("skysounder-summary/1", 10_000)
    assert summary["start_utc"] == "2025-06-15T15:06:40.000000Z"
    assert summary["channels"][1]["k_db"] == pytest.approx(likelihood_maximum_db(x[1]), abs=0.02)
    rows = rows_of(out / "windows.csv")
    per_channel = [
        f"{name}_{i}" for i in (0, 1) for name in ("rss_dbfs", "rss_dbm", "k_db", "snr_db", "tone_hz")
    ]
    assert list(rows[0]) == ["sample_start", "time_s", "time_utc", *per_channel, "xpd_db", "rho", "flags"]
    last = rows[2]
    assert (len(rows), last["sample_start"], float(last["time_s"])) == (3, "6000", 0.1875)
    assert last["time_utc"] == "2025-06-15T15:06:40.187500Z"
    level_dbfs = 10 * np.log10(np.mean(np.abs(x[0, 6000:9000]) ** 2))
    assert float(last["rss_dbfs_0"]) == pytest.approx(level_dbfs, abs=2e-5)
    assert float(last["rss_dbm_0"]) == pytest.approx(level_dbfs + 10, abs=2e-5)
    assert len(last["tone_hz_0"].partition(".")[2]) >= 4
    assert len(last["rho"].lstrip("-0.")) >= 7


def test_gaps_and_annotations_are_read_back(cli, tmp_path):
    x = fading(13_000).astype(np.complex64)
    with CollectionWriter(tmp_path, "capture", RATE, 2, start_utc_ns=START_NS) as writer:
        writer.write(x[:, :4000])
        writer.start_capture(36_000, START_NS + 1_125_000_000)
        writer.write(x[:, 4000:])
        writer.annotate(Annotation(7500, 10, "clipped", channel=1))
    summary = cli("analyze", writer.path, "--out", tmp_path / "out", "--json", "--no-report").json
    rows = [
        (r["sample_start"], float(r["time_s"]), r["flags"]) for r in rows_of(tmp_path / "out/windows.csv")
    ]
    assert rows == [("0", 0, ""), ("4000", 1.125, "gap"), ("7000", 1.21875, "clipped"), ("10000", 1.3125, "")]
    assert [channel["flags"] for channel in summary["channels"]] == [["gap"], ["clipped", "gap"]]

    part = cli("analyze", writer.path, "--start-s", 1.15625, "--duration", 0.125, "--json").json
    assert (part["sample_start"], part["samples"]) == (5000, 4000)
    assert part["start_utc"] == "2025-06-15T15:06:41.156250Z"
    assert "gap" not in part["flags"]
    assert "no sample lies" in cli("analyze", writer.path, "--start-s", 9).refusal


def test_rayleigh_is_minus_infinity_in_csv_and_null_in_json(cli, tmp_path):
    x = fading(6000)[:1]
    x *= np.random.default_rng(0).exponential(size=x.shape)
    summary = cli("analyze", record(tmp_path, x), "--out", tmp_path / "out", "--json", "--no-report").json
    row = rows_of(tmp_path / "out/windows.csv")[0]
    assert (row["k_db_0"], row["xpd_db"], row["rho"]) == ("-inf", "", "")
    assert summary["channels"][0]["k_db"] is summary["xpd_db"] is None


def test_the_voyager_carrier(cli, real_data, tmp_path):
    raw = ("--rate", 10, "--datatype", "cf32_le")
    outcome = cli("analyze", real_data / "iq/carrier_0011.c64", *raw, "--out", tmp_path, "--json")
    channel = outcome.json["channels"][0]
    assert (channel["rss_dbfs"], channel["k_db"]) == pytest.approx((53.951, 11.845), abs=0.001)
    assert channel["tone_hz"] == pytest.approx(0, abs=0.01)
    assert not {"clipped", "dc_spur", "no_tone"} & set(channel["flags"])
    assert "no rows" in outcome.err
    assert rows_of(tmp_path / "windows.csv") == []


def test_off_air_bursts(cli, real_data):
    summary = cli("analyze", real_data / "sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta", "--json").json
    assert (summary["samples"], summary["sample_rate_hz"]) == (512_000, 640_000)
    assert summary["channels"][0]["rss_dbfs"] == pytest.approx(-40.485, abs=0.001)


def test_one_bad_recording_does_not_lose_the_others(cli, tmp_path):
    first, second = (record(tmp_path / name, fading(4000, seed)) for seed, name in enumerate("ab"))
    (tmp_path / "broken.sigmf-meta").write_text("{")
    out = tmp_path / "out"
    outcome = cli(
        "analyze", first, tmp_path / "broken.sigmf-meta", second, "--out", out, "--no-report", "--json"
    )
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert [failure["name"] for failure in json.loads(outcome.out)["failed"]] == ["broken"]
    for row in (rows := rows_of(out / "summaries.csv")):
        own = json.loads((out / row["name"] / "summary.json").read_text())
        assert float(row["k_db_1"]) == pytest.approx(own["channels"][1]["k_db"], abs=1e-4)
        assert row["flags_1"] == "|".join(own["channels"][1]["flags"])
        ends_db = [float(row[f"k_corrected_{end}_db_0"]) for end in ("low", "high")]
        assert ends_db == pytest.approx(own["channels"][0]["k_corrected_interval_db"], abs=1e-4)
    assert [row["name"] for row in rows] == ["a-capture", "b-capture"]


def test_a_shell_pattern_counts_each_recording_once(cli, tmp_path):
    record(tmp_path, fading(4000))
    (only,) = cli("analyze", *sorted(tmp_path.iterdir()), "--json").json["recordings"]
    assert len(only["channels"]) == 2


@pytest.mark.parametrize(
    "wrong", [("--window", 3), ("--pair", 0, 5), ("--cal", "nowhere.yaml"), ("--duration", 0)]
)
def test_a_failed_run_leaves_earlier_results(cli, tmp_path, wrong):
    arguments = ("analyze", record(tmp_path, fading(4000)), "--out", tmp_path / "out", "--no-report")
    assert cli(*arguments).code == 0
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert cli(*arguments, *wrong).refusal
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_the_report_is_one_page_that_explains_every_flag(cli, tmp_path):
    x = fading(RATE) * (1 + 0.5 * carrier(RATE, 450).real)
    x[1, 5000], x[0, 9000:12_000] = np.nan, 0
    path = record(tmp_path, x).rename(tmp_path / "<b>$x_$.sigmf-collection")
    assert cli("analyze", path, "--out", tmp_path / "out").code == 0
    page = (tmp_path / "out/report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == 5
    assert "&lt;b&gt;$x_$" in page
    assert "<b>$x" not in page
    assert "450.0 Hz" in page or "450.2 Hz" in page
    assert "channels 0, 1:</span> left out 3000 samples" in page
    assert all(name in page for name in FLAG_MEANINGS)


@pytest.mark.parametrize("samples", [np.zeros((2, 7000)), np.full((1, 1), 0.5), np.full((5, 3100), 0.5)])
def test_degenerate_recordings_still_get_a_report(cli, tmp_path, samples):
    outcome = cli("analyze", record(tmp_path, samples), "--out", tmp_path / "out")
    assert outcome.code == 0
    assert all(str(tmp_path) in line for line in outcome.err.splitlines())
    assert "Findings" in (tmp_path / "out/report.html").read_text()


def test_the_fit_accepts_correlated_rice_and_rejects_two_levels(tmp_path):
    rng = np.random.default_rng(4)
    count = 10 * RATE
    stepped = rician(rng, 25, count, 200) * np.where(np.arange(count) // 200 % 2, 1, 0.5)
    x = np.array([*(rician(rng, 8, count, 40) for _ in range(5)), stepped]) + noise(rng, 50, count)
    recording = open_recording(record(tmp_path, 0.1 * x))
    fits = [rice_fit(recording, index, summary) for index, summary in enumerate(measure(*x)[1].channels)]
    assert [fit.p_value > 0.05 for fit in fits] == [True] * 5 + [False]


def test_diagnostics_follow_theory(tmp_path):
    rng = np.random.default_rng(5)
    x = rician(rng, 10, 100 * WINDOW, 100, 5000) + noise(rng, 40, 100 * WINDOW)
    recording = open_recording(record(tmp_path, [x]))
    frequency_hz, density_db = power_spectrum(recording)
    assert frequency_hz[density_db.argmax()] == pytest.approx(5000, abs=8)
    assert np.median(density_db) == pytest.approx(-40 - 10 * np.log10(RATE), abs=0.2)
    _, (_, (median_db,), _) = k_against_window(recording)
    assert median_db[0] > 15
    assert median_db[-1] == pytest.approx(10, abs=0.5)
    r, step = np.linspace(0, 5, 50_001, retstep=True)
    assert [np.sum(r**n * rice_density(r, 13)) * step for n in (0, 2)] == pytest.approx([1, 1])


def test_analyze_needs_no_gnu_radio(tmp_path):
    script = (
        "import sys; sys.modules.update(gnuradio=None, pmt=None); from skysounder_apps.cli import run; run()"
    )
    command = [sys.executable, "-c", script, "analyze", record(tmp_path, fading(4000)), "--json"]
    assert json.loads(subprocess.check_output(command))["windows"] == 1
