"""`analyze` gives the fast fading of a recording, from a share of it where it is long."""

import csv

import numpy as np
import pytest

from skysounder.analysis import analyze_recording, streaming
from skysounder.recording import CollectionWriter
from tests.dsp.signals import RATE, carrier, noise, rician
from tests.dsp.test_fast_fading import theory
from tests.rig.bench import record

K_DB, DOPPLER_HZ = 10, 60
SCATTER_HZ = DOPPLER_HZ / np.sqrt(3)


def link(seconds, seed=1, rate=RATE):
    rng, count = np.random.default_rng(seed), seconds * rate
    return 0.03 * (rician(rng, K_DB, count, DOPPLER_HZ * RATE / rate) + noise(rng, 25, count))


def assert_true(found, rel=0.07):
    assert found.doppler_spread_hz == pytest.approx(SCATTER_HZ / np.sqrt(11), rel=rel)
    assert (found.crossing_rate_hz, found.fade_duration_s) == pytest.approx(
        theory(0, K_DB, SCATTER_HZ), rel=rel
    )
    assert found.laws.rice_k_db == pytest.approx(K_DB, abs=0.8) and "rice" in found.laws.plausible


def test_the_figures_reach_the_summary_the_terminal_the_report_and_the_overview(cli, tmp_path):
    steady = 0.03 * (carrier(10 * RATE, 1500) + noise(np.random.default_rng(2), 25, 10 * RATE))
    two, one = record(tmp_path / "a", np.array([link(10), steady])), record(tmp_path / "b", link(10)[None])
    outcome = cli("analyze", two, "--out", tmp_path / "out", "--json")
    fading, cable = outcome.json["fast_fading"]
    assert fading["scatter_spread_hz"] == pytest.approx(SCATTER_HZ, rel=0.07)
    assert len(fading["crossings"]["level_db"]) > 10 and len(fading["spectrum"]["frequency_hz"]) > 50
    assert (cable["doppler_spread_hz"], cable["reason"]) == (None, "no_fading")
    page = (tmp_path / "out/report.html").read_text()
    assert "Nakagami m" in page and "no fading stands above the noise" in page and "Measured on" not in page
    assert (
        f"{fading['doppler_spread_hz']:.2f}" in cli("analyze", one, two, "--out", tmp_path, "--no-report").out
    )
    with (tmp_path / "summaries.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["scatter_spread_hz_0"]) for row in rows] == pytest.approx([SCATTER_HZ] * 2, rel=0.07)
    assert [row["fading_reason_1"] for row in rows] == ["", "no_fading"]


@pytest.mark.slow
def test_a_long_recording_gives_a_share_from_both_halves_and_says_so(cli, tmp_path):
    first = link(100, rate=4000)
    second = 0.03 * rician(np.random.default_rng(3), K_DB, len(first), 8 * 2 * DOPPLER_HZ)
    with CollectionWriter(tmp_path, "long", 4000, 1) as writer:
        writer.write(np.concatenate([first, second])[None])
    (found,) = cli("analyze", writer.path, "--out", tmp_path / "out", "--json").json["fast_fading"]
    assert found["duration_s"] == pytest.approx(40, abs=2)
    assert found["scatter_spread_hz"] == pytest.approx(SCATTER_HZ * np.sqrt((1 + 4) / 2), rel=0.07)
    assert "s of the 200 s" in (tmp_path / "out/report.html").read_text()


def test_no_figure_depends_on_the_blocks_that_are_read(tmp_path, monkeypatch):
    path = record(tmp_path, link(12)[None], gap_at=200_123)
    (whole,) = analyze_recording(path, start_s=0.37).fast_fading
    monkeypatch.setattr(streaming, "BLOCK_SAMPLES", 21_000)
    assert analyze_recording(path, start_s=0.37).fast_fading == [whole]
    assert_true(whole)


def test_bursts_and_drop_outs_that_the_summary_leaves_out_are_not_fades(tmp_path):
    samples, rng = link(20), np.random.default_rng(4)
    samples[100_000:100_400] += noise(rng, 10, 400)
    samples[300_000:306_000] = noise(rng, 55, 6000)
    samples[500_000] = np.nan
    (found,) = analyze_recording(record(tmp_path, samples[None])).fast_fading
    assert_true(found)
    assert found.crossings.level_db[0] > -13


def test_the_tone_is_followed_from_stretch_to_stretch(tmp_path):
    samples = np.concatenate([link(8), link(8, 2) * carrier(8 * RATE, 5000)])
    (found,) = analyze_recording(record(tmp_path, samples[None], gap_at=8 * RATE)).fast_fading
    assert_true(found)
    assert found.duration_s > 15 and not found.cautions


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x * np.linspace(0.5, 1.5, len(x)),
        lambda x: x + 0.01,
        lambda x: np.clip((40 * x).view(float), -1, 1).view(complex),
    ],
    ids=["drifting", "dc_spur", "clipped"],
)
def test_a_spoilt_record_has_none(tmp_path, spoil):
    (found,) = analyze_recording(record(tmp_path, spoil(link(6))[None])).fast_fading
    assert (found.doppler_spread_hz, found.reason) == (None, "spoilt")


def test_its_cautions_are_the_result_s(tmp_path):
    ripple = 1 + 0.1 * carrier(6 * RATE, 400).real
    result = analyze_recording(record(tmp_path, np.array([link(6), link(6, 2) * ripple])))
    assert [c.channel for c in result.cautions if c.code == "fading_lines"] == [1]
