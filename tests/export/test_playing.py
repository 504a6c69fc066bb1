"""A channel file played along a flight, by `simulate --channel` and by the block, and measured again."""

import math

import numpy as np
import pytest
import yaml

from skysounder.export import export_results
from skysounder.flight import Track, write_log
from skysounder.simulation.channel_draws import ShadowingField
from skysounder.simulation.channel_file import read_channel
from skysounder.simulation.channel_player import player_of
from tests.conftest import ROOT
from tests.export.round_trip import channel_file, compared, load, measured_again

EXAMPLE = ROOT / "examples/channel.yaml"
STEADY = {"loss": {"exponent": 3, "intercept_db": 40}}
TAPPED = {"taps": [{"delay_ns": 0, "power_db": 0, "k_db": 9}, {"delay_ns": 2500, "power_db": -5, "k_db": 0}]}
PLACE = 48.0, 11.0, 30.0
METRES_PER_DEGREE = 111_190.3  # northward, at that latitude


def northward(path, start_m=50.0, speed_m_s=10.0, seconds=20):
    """A log that flies straight away from PLACE, at its height."""
    time_s = np.arange(0, seconds + 0.1, 0.5)
    latitude = PLACE[0] + (start_m + speed_m_s * time_s) / METRES_PER_DEGREE
    utc_ns = 1_700_000_000 * 10**9 + (time_s * 1e9).astype(np.int64)
    write_log(path, Track.from_columns(utc_ns, latitude, 0 * time_s + PLACE[1], 0 * time_s + PLACE[2]))
    return path


@pytest.mark.slow
def test_an_exported_survey_flown_along_its_log_comes_back_within_its_intervals(surveyed, tmp_path):
    channel = export_results(surveyed, "channel", tmp_path / "c.yaml").path
    log = surveyed.parent / "in/grid/log.csv"
    again = measured_again(channel, tmp_path, log=log, other=(36.4, -105.6, 1.5), sample_rate_hz=16_000)
    found = list(compared(load(channel), again))
    assert len(found) == 14 and again["simulated"]
    assert [row for row in found if not row[3][0] <= row[1] <= row[3][1]] == []


def test_exported_hovers_come_back(hovered, tmp_path):
    channel = export_results(hovered, "channel", tmp_path / "c.yaml", flights=["V-VH"]).path
    again = measured_again(channel, tmp_path, "campaign", duration_s=9, sample_rate_hz=8000)
    for flown, own in zip(load(channel)["channels"], again["channels"], strict=True):
        assert own["loss"]["intercept_db"] == pytest.approx(flown["loss"]["intercept_db"], abs=0.1)
        for before, after in zip(flown["by_elevation"], own["by_elevation"], strict=True):
            assert after["k_interval_db"][0] <= before["k_db"] <= after["k_interval_db"][1]
            for name in ("excess_db", "away_db"):
                assert after[name] == pytest.approx(before[name], abs=0.25)


def test_exported_taps_come_back(cli, sounded, tmp_path):
    channel = export_results(sounded, "channel", tmp_path / "c.yaml").path
    done = cli("simulate", "--channel", channel, "--waveform", "zc", "--length", 127, "--out", tmp_path / "s")
    assert "multipath" in done.out and "[channel_assumed]" in done.err
    assert cli("multipath", tmp_path / "s/flight", "--out", tmp_path / "r", "--no-report").code == 0
    flown, again = load(channel), load(export_results(tmp_path / "r", "channel", tmp_path / "a.yaml").path)
    assert again["xpd_db"] == pytest.approx(flown["xpd_db"], abs=0.5)
    held = []
    for first, second in zip(flown["channels"], again["channels"], strict=True):
        for before, after in zip(first["taps"], second["taps"], strict=True):
            assert after["delay_ns"] == pytest.approx(before["delay_ns"], abs=1)
            for name in ("power", "k"):
                low, high = after[f"{name}_interval_db"]
                held.append(low <= before[f"{name}_db"] <= high)
    assert sum(held) >= len(held) - 2


def test_the_level_and_the_doppler_shift_follow_the_log(tmp_path):
    player, _ = player_of(channel_file(tmp_path, STEADY), northward(tmp_path / "log.csv"), PLACE, 5, 1000, 0)
    (out,) = player.apply(np.ones(20_000, np.complex64))
    range_m = np.minimum(100 + np.arange(20_000) / 100, 250)
    assert -20 * np.log10(np.abs(out)) == pytest.approx(40 + 30 * np.log10(range_m), abs=0.01)
    shift_hz = np.angle(out[1:] / out[:-1]) * 1000 / (2 * np.pi)
    assert shift_hz[:14_000].mean() == pytest.approx(-10 * 2.5e9 / 299_792_458, abs=0.05)
    assert np.abs(shift_hz[15_100:]).max() < 0.01


def test_a_plan_is_flown_through_the_channel(cli, tmp_path):
    where = (
        "--transmitter",
        36.4,
        -105.6,
        1.5,
        "--horizontal-m",
        30,
        "--bearing-deg",
        0,
        "--elevations-deg",
        20,
    )
    assert (
        cli("plan", "hovers", *where, "--hover-s", 9, "--autopilot", "px4", "--out", tmp_path / "plan").code
        == 0
    )
    again = measured_again(
        channel_file(tmp_path, STEADY | {"k_db": 20}),
        tmp_path,
        "campaign",
        plan=tmp_path / "plan",
        sample_rate_hz=8000,
    )
    loss = again["channels"][0]["loss"]
    assert loss["intercept_db"] == pytest.approx(
        40 + 30 * math.log10(30 / math.cos(math.radians(20))), abs=0.1
    )


def test_a_transmitter_may_fly(tmp_path):
    own, other = northward(tmp_path / "a.csv", 90), northward(tmp_path / "b.csv", 50, seconds=10)
    player, left_s = player_of(channel_file(tmp_path, STEADY), own, other, 0, 1000, 0)
    assert left_s == 10 and player.loss_db == pytest.approx(40 + 30 * math.log10(40), abs=0.02)


def test_shadowing_has_its_sigma_and_distance_and_belongs_to_the_place():
    field = ShadowingField(read_channel(EXAMPLE), np.random.SeedSequence(1))
    rng = np.random.default_rng(0)
    place_m, step = rng.uniform(0, 1e4, (6000, 3)), rng.normal(size=(6000, 3))
    here, there = (field.loss_db(place_m + d * step / np.linalg.norm(step, axis=1)[:, None]) for d in (0, 15))
    assert here.std(axis=1) == pytest.approx([3, 3], rel=0.04)
    assert np.corrcoef(here[0], there[0])[0, 1] == pytest.approx(1 / math.e, abs=0.04)
    assert np.corrcoef(here)[0, 1] == pytest.approx(0.9, abs=0.02)


def test_leaving_the_ranges_gives_a_caution(cli, tmp_path):
    def said(start_m):
        log = northward(tmp_path / f"{start_m}.csv", start_m, 5, 4)
        flags = "--log", log, "--other", *PLACE[:2], 1, "--rate", 4000, "--out", tmp_path / str(start_m)
        return [
            (c["code"], c["text"])
            for c in cli("simulate", "--channel", EXAMPLE, *flags, "--json").json["cautions"]
        ]

    assert said(50) == []
    ((code, text),) = said(260)
    assert code == "extrapolated" and "18.0 to 200.0 m" in text


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        ({"format": "skysounder-channel/2"}, [], "upgrade"),
        ({"format": "skysounder-campaign/1"}, [], "give a skysounder-channel file"),
        ({"channels": [{"kdb": 3}]}, [], "k_db"),
        ({"channels": []}, [], "channels"),
        ({"channels": [{"shadowing": {"sigma_db": -1}}]}, [], "sigma_db"),
        ({"ranges": {"range_m": [9, 3]}}, [], "least and the greatest"),
        ({"pair": [0, 5]}, [], "pair"),
        ({"channels": [{"k_db": 3, "doppler": {"scatter_spread_hz": 5e4}}]}, [], "raise the rate"),
        ({}, ["--k-db", 3], "leave out --k-db"),
        ({}, ["--other", *PLACE], "add --log"),
        ({}, ["--log", ROOT / "examples/sweep-log.csv", "--route", "line"], "leave out --route"),
        ({}, ["--log", ROOT / "examples/sweep-log.csv", "--other", 0, 0, 0], "km from the transmitter"),
    ],
)
def test_a_refusal_writes_nothing(cli, tmp_path, change, flags, cause):
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(load(EXAMPLE) | change))
    assert cause in cli("simulate", "--channel", tmp_path / "c.yaml", *flags, "--out", tmp_path / "o").refusal
    assert not (tmp_path / "o").exists()


def through_block(block, signal, outputs=1):
    from gnuradio import blocks, gr

    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(outputs)]
    graph.connect(blocks.vector_source_c(signal), block)
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    graph.run(777)
    assert "simulated" in {str(tag.key) for tag in sinks[0].tags()}
    return np.array([sink.data() for sink in sinks])


@pytest.mark.gnuradio
def test_the_block_gives_the_player_s_samples_however_they_are_cut(tmp_path):
    from skysounder.blocks import measured_channel

    own = load(EXAMPLE)["channels"][0] | TAPPED
    channel, log = channel_file(tmp_path, own, own, rho_corrected=0.4), northward(tmp_path / "log.csv")
    signal = np.exp(2j * np.pi * np.random.default_rng(0).random(60_000)).astype(np.complex64)
    block = measured_channel(
        1e4, channel, log, PLACE, channels=2, gain_db=90, noise_dbfs=-30, start_s=16, seed=3
    )
    player, _ = player_of(channel, log, PLACE, 16, 1e4, 3)
    player.gain_db, player.noise_dbfs = 90, -30
    np.testing.assert_allclose(through_block(block, signal, 2), player.apply(signal), atol=1e-4)
    assert "log has ended" in block.cautions()[-1].text


@pytest.mark.gnuradio
def test_a_modem_in_rayleigh_fading_errs_as_theory_says(tmp_path):
    from skysounder.blocks import measured_channel

    channel = channel_file(tmp_path, STEADY | {"k_db": -math.inf, "doppler": {"doppler_spread_hz": 40}})
    bits = np.random.default_rng(0).integers(0, 2, 400_000)
    (heard,) = through_block(measured_channel(1e4, channel, noise_dbfs=-10), np.cumprod(1 - 2 * bits) + 0j)
    wrong = ((heard[1:] * heard[:-1].conj()).real < 0) != bits[1:]
    assert wrong.mean() == pytest.approx(1 / (2 * (1 + 10)), rel=0.06)  # differential BPSK


@pytest.mark.gnuradio
def test_the_block_delays_each_tap(tmp_path):
    from skysounder.blocks import measured_channel

    taps = [{"delay_ns": 0, "power_db": 0}, {"delay_ns": 5000, "power_db": -6}]
    (heard,) = through_block(
        measured_channel(1e6, channel_file(tmp_path, {"taps": taps})), np.eye(99)[0] + 0j
    )
    expected = np.zeros(99)
    expected[[24, 29]] = np.array([1, 10**-0.6]) / (1 + 10**-0.6)
    assert np.abs(heard) ** 2 == pytest.approx(expected, abs=1e-4)
