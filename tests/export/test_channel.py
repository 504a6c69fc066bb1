"""The channel file says what a run measured, against the simulator's truth, and no more."""

import csv
import json
import math
import shutil

import numpy as np
import pytest

from skysounder.export.fitted.intervals import median_of
from skysounder.simulation.channel_file import read_channel
from tests.conftest import ROOT
from tests.export.round_trip import load
from tests.survey.routes import along, write_table
from tests.survey.test_real_flights import FLIGHTS
from tests.survey.test_real_flights import run as survey_of

RELEASED = ROOT / "tests/fixtures/formats/campaign-summary-1"
FREE_SPACE_DB = 20 * math.log10(4 * math.pi * 2.5e9 / 299_792_458)


@pytest.fixture
def exported(cli, tmp_path):
    def export(folder, *flags):
        done = cli("export", folder, "--to", "channel", "--out", tmp_path / "c.yaml", *flags, "--json").json
        document = load(tmp_path / "c.yaml")
        assert document["not_measured"] == done["lacks"]
        return document, {caution["code"] for caution in done["cautions"]}

    return export


def edited(source, folder, name, change):
    """A copy of a run in which ``change`` has been at each row of a table."""
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns(".*"))
    with (folder / name).open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        change(row)
    with (folder / name).open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return folder


def holds(interval, value):
    return interval[0] <= value <= interval[1]


def test_a_survey_gives_the_truth_within_its_intervals(exported, surveyed):
    found, _ = exported(surveyed)
    truth = json.loads((surveyed.parent / "in/truth.json").read_text())["flights"][0]
    assert found["simulated"] and found["format"] == "skysounder-channel/1"
    for own in found["channels"]:
        assert own["loss"]["calibrated"] and holds(own["loss"]["exponent_interval"], truth["exponent"])
        assert holds(own["shadowing"]["sigma_interval_db"], truth["sigma_db"])
        assert holds(own["shadowing"]["correlation_distance_interval_m"], truth["correlation_distance_m"])
        assert holds(own["k_interval_db"], truth["k_db"]) and np.ptp(own["k_interval_db"]) < 1.5
        assert holds(own["doppler"]["scatter_spread_interval_hz"], 300 / math.sqrt(3))
        assert "taps" not in own
    assert found["xpd_db"] == pytest.approx(truth["xpd_db"], abs=0.05)
    assert holds(found["rho_interval"], truth["scatter_correlation"])
    assert found["ranges"]["height_m"] == pytest.approx(truth["heights_m"], abs=0.5)


def test_hovers_at_one_place_give_the_loss_by_elevation_and_no_exponent(exported, hovered):
    found, _ = exported(hovered, "--flight", "V-VH")
    truth = json.loads((hovered.parent / "in/truth.json").read_text())["flights"][0]["hovers"]
    assert found["source"]["hovers"] == 8 and found["not_measured"][0].startswith("exponent")
    for n, own in enumerate(found["channels"]):
        assert "exponent" not in own["loss"] and "shadowing" not in own
        for step, facing, away in zip(own["by_elevation"], truth[:8:2], truth[1:8:2], strict=True):
            spreading_db = 20 * math.log10(facing["distance_m"] / own["loss"]["reference_m"])
            loss_db = own["loss"]["intercept_db"] + spreading_db + step["excess_db"]
            assert [loss_db, loss_db + step["away_db"]] == pytest.approx(
                [facing["loss_db"][n], away["loss_db"][n]], abs=0.2
            )
            assert holds(step["k_interval_db"], facing["k_db"][n])


def test_hovers_at_several_ranges_give_free_space_and_other_links_stay_out(exported, hovered):
    found, codes = exported(hovered)
    loss = found["channels"][0]["loss"]
    assert found["source"]["flights"] == ["XPD"] and "flights_differ" in codes
    assert loss["exponent"] == pytest.approx(2, abs=0.02) and holds(loss["exponent_interval"], 2)
    assert "correlation_distance_m" not in found["channels"][0]["shadowing"]


def test_flagged_hovers_stay_out_and_an_uncalibrated_loss_is_anchored(exported, hovered, tmp_path):
    def spoil(row):
        row["loss_kind"] = "relative"
        wrong = {"1": ("flags", "excluded"), "2": ("flags", "tilted"), "3": ("flags_0", "clipped")}
        if row["hover"] in wrong:
            row.update([wrong[row["hover"]]], loss_db_0="999", xpd_db="99", k_corrected_db_0="99")
        for name in ("loss_db_0", "loss_db_1"):
            row[name] = float(row[name]) - 57

    found, codes = exported(edited(hovered, tmp_path / "r", "hovers.csv", spoil))
    first, second = (own["loss"] for own in found["channels"])
    assert "loss_anchored" in codes and not first["calibrated"] and "intercept_interval_db" not in first
    assert first["intercept_db"] == pytest.approx(FREE_SPACE_DB, abs=0.001)
    assert first["exponent"] == pytest.approx(2, abs=0.15)
    apart_db = second["intercept_db"] - first["intercept_db"] + 17 * (second["exponent"] - first["exponent"])
    assert apart_db == pytest.approx(5.5, abs=1) and found["xpd_interval_db"][1] < 12


def test_a_spoilt_channel_is_said_to_be_missing(exported, hovered, tmp_path):
    found, _ = exported(
        edited(hovered, tmp_path / "r", "hovers.csv", lambda row: row.update(flags_0="clipped"))
    )
    assert [own["channel"] for own in found["channels"]] == [1] and "xpd_db" not in found
    assert found["not_measured"][0].startswith("channel 0")


def test_a_bound_is_not_a_value(exported, hovered, tmp_path):
    def hide(row):
        row.update(k_corrected_db_0="", k_lower_bound_db_0="17", k_corrected_db_1="-inf")
        row.update(xpd_db="", xpd_bound_db="25")

    found, _ = exported(edited(hovered, tmp_path / "r", "hovers.csv", hide))
    first, second = found["channels"]
    assert "k_db" not in first and first["k_lower_bound_db"] == 17 and second["k_db"] == -math.inf
    assert "xpd_db" not in found and found["xpd_bound_db"] == 25
    assert "K of channel 0, since only a lower bound is known" in found["not_measured"]


@pytest.mark.parametrize(("bound", "expected"), [(9, (3, None)), (1.5, (None, 2))])
def test_a_median_is_a_bound_only_if_a_bound_could_move_it(bound, expected):
    nothing = np.full(5, np.nan)
    found = median_of(np.array([1, 2, 3, 4, np.nan]), nothing, nothing, np.append(nothing[:4], bound))
    assert found[::2] == expected


def test_a_sounding_gives_taps_and_no_loss(exported, sounded):
    found, _ = exported(sounded)
    shares_db = np.array([0, -6, -10]) - 10 * math.log10(1 + 10**-0.6 + 0.1)
    assert found["ranges"] == {"bandwidth_hz": 56e6} and "rho_corrected" not in found
    for own in found["channels"]:
        assert not own.keys() & {"loss", "shadowing", "doppler", "k_db"}
        assert [tap["delay_ns"] for tap in own["taps"]] == pytest.approx([0, 250, 600], abs=1)
        assert [tap["power_db"] for tap in own["taps"]] == pytest.approx(shares_db, abs=0.5)
    taps = [pair for own in found["channels"] for pair in zip(own["taps"], shares_db, strict=True)]
    assert np.sum([[holds(t["power_interval_db"], db), holds(t["k_interval_db"], 8)] for t, db in taps]) >= 10


def test_sounded_hovers_give_the_taps_of_a_typical_one(cli, exported, tmp_path):
    flight = "--experiment", "V-VH", "--duration", 8, "--waveform", "zc", "--length", 127, "--k-db", 6
    assert cli("simulate", "flight", *flight, "--burst-interval-s", 0.2, "--out", tmp_path / "in").code == 0
    assert cli("campaign", tmp_path / "in/campaign.yaml", "--out", tmp_path / "r", "--no-report").code == 0
    found, _ = exported(tmp_path / "r")
    truth = json.loads((tmp_path / "in/truth.json").read_text())["flights"][0]["hovers"]
    delay_ns, power_db = np.transpose([[t["delay_ns"], t["power_db"]] for t in found["channels"][0]["taps"]])
    spread_ns = math.sqrt(np.cov(delay_ns, aweights=10 ** (power_db / 10), ddof=0))
    hover = truth[found["source"]["taps_of"]["hover"] - 1]
    assert spread_ns == pytest.approx(hover["delay_spread_ns"][0], rel=0.02)
    assert 20 < hover["elevation_deg"] < 50 and found["ranges"]["bandwidth_hz"] == 56e6


def test_a_survey_s_spread_leaves_out_points_whose_paths_moved(cli, exported, tmp_path):
    flight = "--route", "line", "--duration", 40, "--waveform", "zc", "--length", 127, "--k-db", 6
    assert cli("simulate", "flight", *flight, "--out", tmp_path / "in").code == 0
    assert cli("survey", tmp_path / "in/campaign.yaml", "--out", tmp_path / "r", "--no-report").code == 0

    def spread(row):
        is_far = float(row["range_m"]) > 40
        row.update(delay_spread_ns_0=5 if is_far else 100, flags_0="moving" * is_far)

    found, _ = exported(edited(tmp_path / "r", tmp_path / "moved", "points.csv", spread))
    assert found["channels"][0]["delay_spread_ns"] == 100


def test_a_campaign_s_spread_is_of_the_hovers_that_it_found_clear(cli, exported, tmp_path):
    flight = "--experiment", "V-VH", "--duration", 8, "--waveform", "zc", "--length", 127, "--k-db", 6
    assert cli("simulate", "flight", *flight, "--burst-interval-s", 0.2, "--out", tmp_path / "in").code == 0
    summary = cli(
        "campaign", tmp_path / "in/campaign.yaml", "--out", tmp_path / "r", "--json", "--no-report"
    ).json

    def spread(row):
        row.update(delay_spread_ns_0=100 if int(row["hover"]) <= 2 else 5)

    # A hover whose paths moved has no flag for it, and only lacks its taps.
    folder = edited(tmp_path / "r", tmp_path / "moved", "hovers.csv", spread)
    summary["taps"] = [own for own in summary["taps"] if own["hover"] <= 2]
    (folder / "summary.json").write_text(json.dumps(summary))
    assert exported(folder)[0]["channels"][0]["delay_spread_ns"] == 100


def test_a_stored_channel_file_keeps_its_loss():
    model = read_channel(ROOT / "tests/fixtures/formats/channel-1/channel.yaml")
    loss_db = model.branches[0].loss_db(np.array([255.9]), np.array([55.0]), np.array([1.0]))
    assert loss_db == pytest.approx(70.694 + 20 + 2.637 + 6.134)


def test_the_first_release_s_results_lack_doppler_and_say_so(exported):
    found, _ = exported(RELEASED)
    assert found["channels"][0]["by_elevation"][0]["k_db"] == pytest.approx((13.449 + 13.289) / 2, abs=0.001)
    assert "doppler" not in found["channels"][0] and any("Doppler" in line for line in found["not_measured"])


def test_a_table_of_levels_gives_loss_alone(cli, exported, tmp_path):
    time_s, place_m = along([(20, 0, 10), (400, 0, 10)])
    level_db = (
        -27 * np.log10(np.linalg.norm(place_m - [0, 0, 2], axis=1)) + np.sin(np.arange(len(time_s))) / 9
    )
    table = write_table(tmp_path / "levels.csv", time_s, place_m, level_db=level_db)
    where = "--transmitter", -33.9, -70.7, 2, "--no-report"
    for carrier, intercept_db in ((["--frequency-hz", 2.5e9], round(FREE_SPACE_DB, 3)), ([], None)):
        assert cli("survey", table, *where, *carrier, "--out", tmp_path / "r").code == 0
        found, codes = exported(tmp_path / "r")
        (own,) = found["channels"]
        assert own["loss"]["exponent"] == pytest.approx(2.7, abs=0.02) and "loss_anchored" in codes
        said = cli("export", tmp_path / "r", "--to", "ns3", "--out", tmp_path).err
        assert ("2.5 GHz is taken" in said) == (not carrier) and "[loss_anchored]" in said
        assert own["loss"].get("intercept_db") == intercept_db and not own.keys() & {"k_db", "doppler"}


def test_refusals(cli, hovered, surveyed, sounded, tmp_path):
    def refusal(folder, *flags, kind="channel"):
        return cli("export", folder, "--to", kind, "--out", tmp_path / "out", *flags).refusal

    spoilt = edited(hovered, tmp_path / "spoilt", "hovers.csv", lambda row: row.update(flags="excluded"))
    assert "every hover is spoilt" in refusal(spoilt)
    assert "give one of grid" in refusal(surveyed, "--flight", "other")
    assert "no flights" in refusal(sounded, "--flight", "x")
    assert "no loss" in refusal(sounded, kind="ns3")
    assert "no usable channel 7" in refusal(surveyed, "--channel", 7, kind="ns3")
    assert "--seed does not apply" in refusal(surveyed, "--seed", 1)
    assert "over the limit" in refusal(sounded, "--time-steps", 10**6, kind="sionna")
    damaged = edited(surveyed, tmp_path / "damaged", "points.csv", len)
    (damaged / "summary.json").write_text('{"format": "skysounder-survey/1", "channels": 3}')
    assert "damaged" in refusal(damaged)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("kind", ["channel", "ns3", "sionna"])
def test_each_kind_replaces_only_its_own(cli, tmp_path, kind):
    assert [cli("export", RELEASED, "--to", kind, "--out", tmp_path / "own").code for _ in "12"] == [0, 0]
    other = "ns3" if kind == "channel" else "channel"
    assert "not an earlier" in cli("export", RELEASED, "--to", other, "--out", tmp_path / "own").refusal


@pytest.mark.slow
def test_a_real_flight_keeps_the_figures_that_were_worked_out_without_this_code(
    cli, exported, real_data, tmp_path
):
    name = "aerpaw_lte_30m"
    survey_of(cli, real_data / f"flights/{name}.csv", name, tmp_path / "r", "--frequency-hz", 3.4e9)
    found, codes = exported(tmp_path / "r")
    (own,), (_, exponent, _, sigma_db, distance_m) = found["channels"], FLIGHTS[name][1]
    assert not found["simulated"] and "loss_anchored" in codes
    assert own["loss"]["exponent"] == pytest.approx(exponent, abs=0.02)
    assert own["loss"]["intercept_db"] == pytest.approx(FREE_SPACE_DB + 20 * math.log10(3.4 / 2.5), abs=0.001)
    assert holds(own["shadowing"]["sigma_interval_db"], sigma_db)
    assert holds(own["shadowing"]["correlation_distance_interval_m"], distance_m)
