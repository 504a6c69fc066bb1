"""Numbers that look sound and are not get a word beside them."""

import numpy as np
import pytest

from skysounder.recording import CollectionWriter, open_recording
from tests.dsp.signals import RATE, rician
from tests.rig.bench import record, tones


def analyze_raw(cli, path, samples, *flags):
    samples.tofile(path)
    return cli("analyze", path, "--rate", RATE, "--json", *flags)


def test_a_retune_is_not_pooled_in_silence_and_a_part_has_its_own_calibration(cli, tmp_path):
    with CollectionWriter(tmp_path, "capture", RATE, 1, frequency_hz=2.4e9) as writer:
        writer.write(tones([-20]))
        writer.start_capture(RATE, frequency_hz=5.8e9)
        writer.write(tones([-20]))
    rig = tmp_path / "rig.yaml"
    rig.write_text("level: [{frequency_hz: 2.4e9, offset_db: -30}, {frequency_hz: 5.8e9, offset_db: -22}]")
    assert "2400 to 5800 MHz" in cli("analyze", writer.path).err
    later = cli("analyze", writer.path, "--start-s", 1, "--cal", rig, "--json")
    assert (later.json["frequency_hz"], later.err) == (5.8e9, "")
    assert later.json["channels"][0]["rss_dbm"] == pytest.approx(-42, abs=0.01)


def test_a_bare_dc_offset_is_not_passed_off_as_a_tone(cli, tmp_path):
    outcome = analyze_raw(cli, tmp_path / "x.c64", (tones([None]) + 0.01).astype("complex64"))
    assert "DC offset" in outcome.err


@pytest.mark.parametrize(("doppler_hz", "doubted"), [(2, True), (100, False)])
def test_a_record_shorter_than_its_fading(cli, tmp_path, doppler_hz, doubted):
    x = 0.1 * rician(np.random.default_rng(0), 10, 4 * RATE, doppler_hz)[:RATE] + tones([None])
    assert (
        "too few to trust K" in analyze_raw(cli, tmp_path / "x.c64", x.astype("complex64")).err
    ) == doubted


@pytest.mark.parametrize(("ceiling_db", "doubted"), [(51, True), (60, False)])
def test_a_k_near_the_benchs(cli, tmp_path, ceiling_db, doubted):
    (tmp_path / "rig.yaml").write_text(f"k_ceiling: [{{k_db: {ceiling_db}, gain_db: 30}}]")
    outcome = cli("analyze", record(tmp_path, tones([-20])), "--cal", tmp_path / "rig.yaml")
    assert ("may describe the rig" in outcome.err) == doubted


@pytest.mark.parametrize(
    ("k_db", "gain", "doubted"), [(16, 10, True), (20, 0, True), (16, 1, False), (-99, 1, False)]
)
def test_bursts_and_drop_outs_that_lower_k(cli, tmp_path, k_db, gain, doubted):
    rng = np.random.default_rng(1)
    x = 0.05 * rician(rng, k_db, 2 * RATE, 100) + tones([None], seconds=2)
    x.reshape(-1, 16)[rng.random(x.size // 16) < 0.005] *= gain
    flags = analyze_raw(cli, tmp_path / "x.c64", x.astype("complex64")).json["flags"]
    assert flags == ["bursty"] * doubted


def test_a_start_up_spike_is_left_out_and_named(cli, tmp_path):
    x = 0.003 * rician(np.random.default_rng(1), 12, 10 * RATE, 300)
    x[7000:7004] = 0.3
    document = analyze_raw(cli, tmp_path / "x.c64", x.astype("complex64")).json
    assert document["channels"][0]["k_db"] == pytest.approx(12, abs=0.3)
    (caution,) = document["cautions"]
    assert caution["code"] == "bursty" and "1 window(s) from 0.19 s on, left out" in caution["text"]


def test_an_envelope_with_rare_deep_fades_is_not_rice(cli, tmp_path):
    blocked = 1 - 0.999 * np.sin(2 * np.pi * np.arange(4 * RATE) / RATE) ** 200
    x = 0.05 * rician(np.random.default_rng(1), 12, 4 * RATE, 300) * blocked
    assert "far from Rice" in analyze_raw(cli, tmp_path / "x.c64", x.astype("complex64")).err


def test_a_spur_on_a_dead_channel_is_not_compared_in_silence(cli, tmp_path):
    assert (
        "different tones" in cli("analyze", record(tmp_path, tones([-20, -30], offset_hz=[1500, 7000]))).err
    )


def test_the_wrong_datatype_is_pointed_out_both_ways(cli, tmp_path):
    floats = tones([-20]).astype("complex64")
    integers = np.rint(floats.view("float32") * 2**15).astype("int16")
    assert "look like floats" in analyze_raw(cli, tmp_path / "x.ci16", floats).err
    assert "really cf32_le" in analyze_raw(cli, tmp_path / "x.c64", integers).err
    assert not analyze_raw(cli, tmp_path / "x.ci16", integers).err


def test_rayleigh_is_named_in_every_row_of_k_and_noise_in_none(cli, tmp_path):
    x = tones([-20, None])
    x[0] *= np.random.default_rng(0).exponential(size=x.shape[1])
    rows = [line for line in cli("analyze", record(tmp_path, x)).out.splitlines() if line.startswith("K, ")]
    assert [row.count("Rayleigh") for row in rows] == [1, 0, 1, 1]


@pytest.mark.gnuradio
def test_a_replay_leaves_out_the_same_windows_and_marks_them_in_its_recording(cli, tmp_path):
    x = 0.05 * rician(np.random.default_rng(0), 12, 2 * RATE, 200)[None] + tones([None], seconds=2)
    x[0, 30_500:30_600] = 0
    path = record(tmp_path / "in", x)
    live = cli("capture", "--source", path, "--out", tmp_path / "out", "--json").json["channels"][0]
    assert (live["flags"], live["windows_left_out"]) == (["bursty"], 1)
    assert live["k_corrected_db"] == pytest.approx(12, abs=0.6)
    notes = open_recording(tmp_path / "out").annotations
    assert [(note.label, note.sample_start) for note in notes] == [("bursty", 30_000)]
