"""Noise, interference, wind and bad GPS change no number in silence."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from skysounder.campaign import run_campaign
from skysounder.flight import read_log, write_log
from skysounder.models.elevation import elevation_loss_db
from skysounder.recording import Calibration, Point, save_calibration
from skysounder.simulation.flight import Scenario, write_campaign
from skysounder.utc import parse_utc
from tests.campaign.conftest import Day
from tests.campaign.editing import hover_samples, rerecord
from tests.campaign.scoring import Score, true_pair
from tests.campaign.test_truth import both, true
from tests.dsp.signals import gaussian
from tests.results import codes

pytestmark = pytest.mark.slow


def rows_of(day, track, number):
    start_ns = parse_utc(day.truth[0]["hovers"][number - 1]["start_utc"])
    return (track.utc_ns >= start_ns) & (track.utc_ns <= start_ns + 12 * 10**9)


def flagged(day):
    flags = {int(row["hover"]): set(row["flags"].split("|")) - {"", "overhead"} for row in day.table()}
    return {number: names for number, names in flags.items() if names}


def test_a_falling_snr_looks_like_no_physics(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    day, rng = (
        Day(write_campaign(tmp_path, Scenario(experiments=("V-VV",), k_db=12)).parent),
        np.random.default_rng(0),
    )

    def add_noise(x):
        for number, snr_db in enumerate(np.linspace(33, 3, 10), 1):
            part = x[:, hover_samples(day, number)]
            part += gaussian(rng, *part.shape) * np.sqrt(np.mean(np.abs(part) ** 2)) * 10 ** (-snr_db / 20)
        return x

    rerecord(day, add_noise)
    assert cli("campaign", day.save(), "--out", day.out).code == 0
    assert both(day, "k_db")[-1].max() < 4
    assert both(day, "loss_db") == pytest.approx(true(day, "loss_db"), abs=0.2)
    drawn = [row for row in day.table("figures/k-factor.csv") if row["series"].startswith("ground")]
    assert len(drawn) == 20 and 0 < sum(bool(row["k_lower_bound_db"]) for row in drawn) < 5
    for row in drawn:
        if row["k_corrected_db"]:
            assert float(row["k_corrected_db"]) == pytest.approx(12, abs=0.7)
            assert (
                float(row["k_corrected_low_db"])
                < float(row["k_corrected_db"])
                < float(row["k_corrected_high_db"])
            )
        else:
            assert float(row["k_lower_bound_db"]) < 12
    medians_db = [
        float(row["k_db"]) for row in day.table("figures/k-factor.csv") if "median" in row["series"]
    ]
    assert medians_db == pytest.approx([12] * len(medians_db), abs=0.7)
    rates = both(day, "qam64_ber")
    assert rates[np.isfinite(rates)] == pytest.approx(2.048e-4, rel=0.4)
    spreads_db = [float(row["shadowing_corrected_db"]) for row in day.table("figures/shadowing.csv")]
    assert np.ptp(spreads_db) < 0.15
    found_db = np.array(day.column("selection_gain_db"))
    true_db = np.array([true_pair(hover)["selection_gain_db"] for hover in day.truth[0]["hovers"]])
    known = np.isfinite(found_db)
    assert known[:6].all() and not known[-1]
    assert found_db[known] == pytest.approx(true_db[known], abs=0.4)


def test_bursts_a_tilt_and_gps_spikes_cost_just_two_hovers(day, cli):
    rng, track = np.random.default_rng(0), read_log(day.folder / day.flight["log"])

    def interfere(x):
        part = x[:, hover_samples(day, 4)]
        for start in rng.integers(0, part.shape[1] - 8, 300):
            part[:, start : start + 8] += 0.1 * gaussian(rng, 8)
        x[0, hover_samples(day, 5)] *= 0.8  # what the tilt does
        return x

    rerecord(day, interfere)
    height_m = track.height_m.copy()
    height_m[rng.choice(len(track), 14, replace=False)] += 6
    pitch_deg = 10.0 * rows_of(day, track, 5)
    write_log(
        day.folder / day.flight["log"],
        replace(track, height_m=height_m, pitch_deg=pitch_deg, roll_deg=0 * pitch_deg),
    )
    summary = day.run(cli).json
    assert (summary["hovers"], flagged(day)) == (10, {4: {"bursty"}, 5: {"tilted"}})
    assert day.column("pitch_deg") == pytest.approx([0] * 4 + [10] + [0] * 5, abs=1.5)
    assert [repeat["hover"] for repeat in summary["fly_again"]] == [4, 5]
    assert ["fly_again" in row["cautions"] for row in day.table()] == [n in (4, 5) for n in range(1, 11)]
    assert summary["rotational_loss"][0]["slope_db_per_deg"] == pytest.approx(0.0822, abs=0.012)
    assert "few_pairs" in codes(summary)


def test_a_few_bursts_leave_a_hover_in_the_fits_and_out_of_its_diversity(day, cli):
    day.run(cli)
    names = ("k_corrected_db_0", "loss_db_1", "selection_gain_db")
    expected = [day.column(name)[2] for name in names]

    def interfere(x):
        start = hover_samples(day, 3).start + 20_000
        x[:, start : start + 600] = 0.0001
        return x

    rerecord(day, interfere)
    summary = day.run(cli).json
    assert (flagged(day), summary["fly_again"]) == ({3: {"bursty"}}, [])
    assert [day.column(name)[2] for name in names] == pytest.approx(expected, abs=0.2)
    assert len(summary["rotational_loss"][0]["gamma_db"]) == 4


def test_a_hover_that_drifts_is_flown_again_and_stays_out_of_the_fit(day, cli):
    def sag(x):
        part = x[:, hover_samples(day, 7)]
        part *= np.geomspace(1, 0.5, part.shape[1])
        return x

    rerecord(day, sag)
    day.flight["clock_offset_s"] = 18
    summary = day.run(cli).json
    assert [repeat["hover"] for repeat in summary["fly_again"]] == [7]
    assert summary["rotational_loss"][0]["slope_db_per_deg"] == pytest.approx(0.0822, abs=0.01)
    assert (7, "the level drifted") in {(item["hover"], item["reason"]) for item in summary["left_out"]}


@pytest.mark.parametrize("exclude", [[8], 8, "8, 8"])
def test_the_users_own_hovers_are_excluded(day, cli, exclude):
    day.flight["exclude"] = exclude
    summary = day.run(cli).json
    assert (flagged(day), summary["fly_again"]) == ({8: {"excluded"}}, [])
    assert np.round(summary["rotational_loss"][0]["elevation_deg"]).tolist() == [3, 23, 45]


@pytest.mark.parametrize(
    ("exclude", "cause"), [([11], "has 10 hover(s)"), ([0], "from 1"), ("last", "from 1")]
)
def test_a_hover_that_does_not_exist_cannot_be_excluded(day, cli, exclude, cause):
    day.flight["exclude"] = exclude
    assert cause in day.run(cli).refusal


@pytest.mark.parametrize("shift_m", [(2.2, 0), (0, 2), (2, 2)])
def test_a_pair_survives_a_battery_change_that_shifts_the_gps(day, cli, shift_m):
    track = read_log(day.folder / day.flight["log"])
    split_ns = parse_utc(day.truth[0]["hovers"][3]["start_utc"]) - 10**9  # between the halves of a pair
    later = track.between(split_ns, track.stop_utc_ns)
    later = replace(
        later, latitude=later.latitude + shift_m[0] / 111_000, height_m=later.height_m + shift_m[1]
    )
    day.document["flights"] = []
    for name, part in (("a", track.between(track.start_utc_ns, split_ns)), ("b", later)):
        write_log(day.folder / f"{name}.csv", part)
        entry = {"name": name, "log": f"{name}.csv", "experiment": "both", "clock_offset_s": 18}
        day.document["flights"].append(day.flight | entry)
    summary = day.run(cli).json
    assert ([len(fit["gamma_db"]) for fit in summary["rotational_loss"]], summary["fly_again"]) == (
        [4, 4],
        [],
    )
    assert [(c["flight"], c["hover"]) for c in summary["cautions"] if c["code"] == "pair_shifted"] == [
        ("b", 1)
    ]


def test_within_one_take_off_two_places_three_metres_apart_are_no_pair(day, cli):
    track = read_log(day.folder / day.flight["log"])
    write_log(
        day.folder / day.flight["log"], replace(track, height_m=track.height_m + 3 * rows_of(day, track, 4))
    )
    day.flight["clock_offset_s"] = 18
    assert len(day.run(cli).json["rotational_loss"][0]["gamma_db"]) == 3


def test_the_log_of_another_flight_of_the_same_plan_is_doubted(day, simulate, cli):
    assert "log_mismatch" not in codes(day.run(cli).json)
    for seed in (1, 2, 3):
        other = write_campaign(
            day.folder / str(seed),
            Scenario(experiments=("V-VH",), sample_rate_hz=1000, seed=seed, offset_hz=0),
        )
        day.flight["log"] = str(other.parent / "V-VH/log.csv")
        err = day.run(cli).err
        assert "another flight" in err or "too weak" in err


def test_a_recording_of_only_dc_has_no_loss_and_a_fading_carrier_at_dc_has(day, simulate, cli):
    rerecord(day, lambda x: 0.01 + 1e-4 * gaussian(np.random.default_rng(0), *x.shape))
    day.flight["clock_offset_s"] = 18
    summary = day.run(cli).json
    names = ("loss_db_0", "loss_db_1", "xpd_db", "k_lower_bound_db_0", "mrc_gain_db")
    assert {row[name] for row in day.table() for name in names} == {""}
    assert (summary["rotational_loss"], len(summary["fly_again"])) == ([], 10)
    assert all("dc_only" in names for names in flagged(day).values())
    at_dc = simulate(experiments=("V-VV",), offset_hz=0)
    at_dc.run(cli)
    assert both(at_dc, "loss_db") == pytest.approx(true(at_dc, "loss_db"), abs=0.3)


@pytest.mark.parametrize(("slip_db", "doubted"), [(5, False), (12, True)])
def test_a_calibrated_loss_well_below_free_space_is_doubted(day, cli, slip_db, doubted):
    day.document["transmitter"]["power_dbm"] -= slip_db
    assert ("below_free_space" in codes(day.run(cli).json)) == doubted


def test_the_campaign_file_takes_the_gain_and_serial_that_a_calibration_needs(day, cli):
    level = tuple(
        Point(-10.0 - gain_db, channel=n, gain_db=gain_db) for gain_db in (20.0, 30.0) for n in (0, 1)
    )
    save_calibration(Calibration(level=level, simulated=True), day.folder / "gains.yaml")
    day.document["calibration"] = "gains.yaml"
    err = day.run(cli).err
    assert "gain_db:" in err and "--" not in err
    day.document |= {"gain_db": 30, "serial": "31A0F3C"}
    assert day.run(cli).json["loss"] == "calibrated"
    assert both(day, "loss_db") == pytest.approx(true(day, "loss_db"), abs=0.3)


@pytest.mark.parametrize("link", ["VV", "VH"])
def test_a_lean_turns_the_antennas_as_scipy_turns_the_airframe(link):
    rng = np.random.default_rng(0)
    theta, heading, pitch, roll = rng.uniform([10, -180, -9, -9], [60, 180, 9, 9], (50, 4)).T
    # North is towards the transmitter; the axes are north, east and down.
    airframe = Rotation.from_euler("ZYX", np.transpose([heading, pitch, roll]), degrees=True)
    ray = np.transpose([-np.cos(np.radians(theta)), 0 * theta, -np.sin(np.radians(theta))])
    field = np.array([0, 0, 1]) - ray * ray[:, 2:]
    gain = np.abs(np.sum(field * airframe.apply([1, 0, 0] if link == "VH" else [0, 0, 1]), axis=1))
    expected_db = 20 * np.log10(4 * np.pi * 20 / -ray[:, 0] / (299_792_458 / 2.5e9)) - 10 * np.log10(gain)
    found_db = elevation_loss_db(
        link, theta, 20, 2.5e9, relative_heading_deg=heading, pitch_deg=pitch, roll_deg=roll
    )
    assert found_db[gain > 0.02] == pytest.approx(expected_db[gain > 0.02], abs=1e-6)


def test_a_rough_day_has_few_silent_errors_and_its_model_follows_the_wind(tmp_path):
    score, scenario = Score(), Scenario(experiments=("V-VV", "V-VH", "V-HD"), seed=1, rough=True)
    result = run_campaign(write_campaign(tmp_path, scenario))
    score.add(result, tmp_path / "truth.json")
    assert score.judged["hovers"] == 30 and score.judged["K intervals"] > 30
    assert [error for error in score.errors if error[0] not in ("K intervals", "right logs")] == []
    assert score.wrong["K intervals"] <= 5
    day = Day(tmp_path)
    hovers = [hover for flight in day.truth for hover in flight["hovers"]]
    assert ["tilted" in row["flags"] for row in result.hovers] == [h["faults"] == ["tilt"] for h in hovers]
    assert any(hover["faults"] == ["tilt"] for hover in hovers)


def test_a_wandering_dc_offset_is_no_tone_in_a_flight_whose_tone_is_elsewhere(day, cli):
    def switch_off(x):
        part = x[:, hover_samples(day, 4).start - 3000 : hover_samples(day, 4).stop + 3000]
        part[:] = 0.01 * (1 + 0.1 * np.sin(np.arange(part.shape[1]) / 30))
        return x

    rerecord(day, switch_off)
    day.flight["clock_offset_s"] = 18
    summary = day.run(cli).json
    assert "dc_only" in flagged(day)[4] and day.table()[3]["loss_db_0"] == ""
    assert (3, "its partner is left out") in {(item["hover"], item["reason"]) for item in summary["left_out"]}


def test_a_hover_whose_tone_has_drifted_into_the_filters_skirt_leaves_the_fits(day, cli):
    def drift(x):
        part = x[:, hover_samples(day, 4).start - 3000 : hover_samples(day, 4).stop + 3000]
        turn = np.angle(np.vdot(part[0, :-1], part[0, 1:]))
        part *= 0.5 * np.exp(1j * (2 * np.pi * 0.45 - turn) * np.arange(part.shape[1]))
        return x

    rerecord(day, drift, fields={"front_end": {}})
    day.flight["clock_offset_s"] = 18
    summary = day.run(cli).json
    assert [number for number, names in flagged(day).items() if "tone_at_edge" in names] == [4]
    assert 4 in {item["hover"] for item in summary["left_out"]}


def test_halves_that_lean_differently_are_pointed_out(day, cli):
    track = read_log(day.folder / day.flight["log"])
    pitch_deg = 7.0 * rows_of(day, track, 8)
    write_log(day.folder / day.flight["log"], replace(track, pitch_deg=pitch_deg, roll_deg=0 * pitch_deg))
    (caution,) = [
        c for c in day.run(cli).json["cautions"] if (c["code"], c.get("channel")) == ("pair_leans", 0)
    ]
    # Facing away with its nose up, the drone leans towards the transmitter: cos(48) for cos(55) is 0.67 dB.
    assert (caution["hover"], flagged(day)) == (8, {}) and "-0.6 dB" in caution["text"]


def test_a_spoilt_half_of_a_shifted_pair_is_the_only_one_to_fly_again(day, cli):
    track = read_log(day.folder / day.flight["log"])
    split_ns = parse_utc(day.truth[0]["hovers"][3]["start_utc"]) - 2 * 10**9
    changed = {
        "latitude": track.latitude + 2.5 / 111_000 * (track.utc_ns > split_ns),
        "flying": track.airborne() & (np.abs(track.utc_ns - split_ns) > 2 * 10**8),
        "pitch_deg": 12.0 * rows_of(day, track, 3),
    }
    write_log(day.folder / day.flight["log"], replace(track, **changed))
    assert [repeat["hover"] for repeat in day.run(cli).json["fly_again"]] == [3]
