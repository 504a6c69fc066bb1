"""`pathloss` on the hovers.csv of `campaign` and the points.csv of `survey`."""

import csv

import numpy as np
import pytest
from scipy import optimize, stats

from skysounder.models.pathloss import fit_floating_intercept
from skysounder.simulation.flight import Scenario, write_campaign
from skysounder.units import free_space_loss_db
from skysounder.writing import write_csv

AT_1_M_DB = float(free_space_loss_db(1.0, 2.5e9))


def codes(document):
    return [caution["code"] for caution in document["cautions"]]


def hovers(path, **changes):
    """Eight hovers whose exponents are exactly 2.5 and 3, but where a test changes them."""
    range_m = np.geomspace(20, 200, 8)
    columns = {
        "flight": ["A"] * 8,
        "hover": list(range(1, 9)),
        "range_m": range_m,
        "up_m": [10.0] * 8,
        "transmitter": ["ground"] * 8,
        "frequency_hz": [2.5e9] * 8,
        "loss_kind": ["calibrated"] * 8,
        "flags": [""] * 8,
    }
    for channel, exponent in enumerate((2.5, 3)):
        columns |= {
            f"link_{channel}": ["VV"] * 8,
            f"flags_{channel}": [""] * 8,
            f"windows_left_out_{channel}": [0] * 8,
            f"loss_db_{channel}": AT_1_M_DB + 10 * exponent * np.log10(range_m),
        }
    for name, cells in changes.items():
        for row, value in cells.items():
            columns[name][row] = value
    write_csv(path, columns)
    return path


def route(path, *, offset_db=0.0, kind="calibrated"):
    """An exponent of 3 and a sigma of 5 dB, with the weakest third under the noise."""
    range_m = np.geomspace(20, 1000, 900)
    loss_db = AT_1_M_DB + offset_db + 30 * np.log10(range_m) + np.random.default_rng(5).normal(0, 5, 900)
    limit_db = np.quantile(loss_db, 2 / 3)
    under = loss_db > limit_db
    flags = ["no_tone" * bool(is_under) for is_under in under]
    under[:9], flags[:9], loss_db[9:12], flags[9:12] = True, ["no_tone|dropout"] * 9, 0, ["on_ground"] * 3
    columns = {
        "flight": ["A"] * 900,
        "height_m": [15.0] * 900,
        "range_m": range_m,
        "frequency_hz": [2.5e9] * 900,
        "loss_kind": [kind] * 900,
        "loss_db_0": np.where(under, np.nan, loss_db),
        "loss_lower_bound_db_0": np.where(under, limit_db, np.nan),
        "flags_0": flags,
        "flags": flags,
    }
    write_csv(path, columns)
    return range_m[12:], np.minimum(loss_db, limit_db)[12:], under[12:]


def test_a_real_campaign_s_table_gives_the_line_through_the_hovers_that_it_fitted(cli, tmp_path):
    campaign = write_campaign(tmp_path / "day", Scenario(experiments=("V-VH",), sample_rate_hz=4000))
    assert cli("campaign", campaign, "--out", tmp_path, "--no-report").code == 0
    with (tmp_path / "hovers.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["elevation_deg"]) < 80]
    for channel in (0, 1):
        found = cli("pathloss", tmp_path / "hovers.csv", "--channel", channel, "--json").json
        range_m, loss_db = np.array([(row["range_m"], row[f"loss_db_{channel}"]) for row in rows], float).T
        line = np.polyfit(10 * np.log10(range_m), loss_db, 1)
        assert (found["fi"]["exponent"], found["fi"]["intercept_db"]) == pytest.approx(line)
        assert (found["points"], found["dropped_rows"], found["simulated"]) == (8, 2, True)
        assert found["fi"]["frequency_hz"] == 2.5e9 and "loss_with_antennas" in codes(found)


def test_spoilt_hovers_stay_out_channel_by_channel(cli, tmp_path):
    path = hovers(
        tmp_path / "hovers.csv",
        loss_db_0={0: 150, 1: 150, 2: 150},
        loss_db_1={1: 150},
        flags_0={0: "gap|clipped", 2: "bursty", 3: "bursty", 4: "noise_limited"},
        windows_left_out_0={3: 2},
        flags={0: "gap|clipped", 1: "tilted", 2: "bursty", 3: "bursty", 4: "noise_limited|partial"},
    )
    first = cli("pathloss", path, "--json").json
    assert (first["points"], first["ci"]["exponent"]) == (5, pytest.approx(2.5))
    assert "1 clipped, 1 tilted, 1 bursty" in first["cautions"][0]["text"]
    for flags in (("--channel", 1), ("--column", "path_loss_db=loss_db_1")):
        second = cli("pathloss", path, *flags, "--json").json
        assert (second["points"], second["ci"]["exponent"]) == (7, pytest.approx(3))


@pytest.mark.parametrize(
    "change",
    [
        {"link_0": {7: "VH"}},
        {"transmitter": {7: "drone"}},
        {"loss_kind": dict.fromkeys(range(3, 8), "relative")},
    ],
)
def test_rows_of_another_kind_are_not_pooled(cli, tmp_path, change):
    found = cli("pathloss", hovers(tmp_path / "h.csv", loss_db_0={7: 150}, **change), "--json").json
    assert found["ci"]["exponent"] == pytest.approx(2.5) and "rows_left_out" in codes(found)


def test_the_standards_wait_for_the_transmitter_s_height(cli, tmp_path):
    path = hovers(tmp_path / "hovers.csv")
    assert list(cli("pathloss", path, "--out", tmp_path / "out", "--json").json["standards"]) == [
        "free-space"
    ]
    found = cli("pathloss", path, "--base-height-m", 25, "--json").json
    assert list(found["by_altitude"]) == ["35"]
    range_m = np.geomspace(20, 200, 8)
    # TR 36.777, UMa-AV with a line of sight.
    error_db = AT_1_M_DB + 25 * np.log10(range_m) - (28 + 22 * np.log10(range_m) + 20 * np.log10(2.5))
    assert found["standards"]["uma-av"]["mean_error_db"] == pytest.approx(error_db.mean(), abs=0.01)


def test_points_under_the_noise_are_limits_as_in_scipy_s_likelihood(cli, tmp_path):
    range_m, loss_db, under = route(tmp_path / "points.csv")

    def cost(terms):
        law = stats.norm(terms[1] + 10 * terms[0] * np.log10(range_m), terms[2])
        return -np.where(under, law.logsf(loss_db), law.logpdf(loss_db)).sum()

    expected = optimize.minimize(cost, [3, 40, 5], method="Nelder-Mead").x
    found = cli("pathloss", tmp_path / "points.csv", "--json").json
    fit = found["fi"]
    assert [fit["exponent"], fit["intercept_db"], fit["sigma_db"]] == pytest.approx(expected, abs=0.002)
    assert (fit["exponent"], found["ci"]["exponent"]) == pytest.approx((3, 3), abs=0.1)
    assert fit_floating_intercept(range_m[~under], loss_db[~under]).exponent < 2.8
    assert (found["points"], found["censored_points"], found["dropped_rows"]) == (888, 300, 12)
    assert fit["exponent_interval"] is None and "correlated_points" in codes(found)
    excess_db = 10 * np.log10(range_m).mean()
    assert found["standards"]["free-space"]["mean_error_db"] == pytest.approx(excess_db, abs=0.5)


def test_relative_losses_meet_no_absolute_model_even_when_they_are_read_again(cli, tmp_path):
    route(tmp_path / "points.csv", offset_db=-120, kind="relative")
    outcome = cli("pathloss", tmp_path / "points.csv", "--out", tmp_path / "out")
    assert "relative loss; 300 are under the noise" in outcome.out and "CI" not in outcome.out
    assert "Against the standards" not in (tmp_path / "out/report.html").read_text()
    for path in ("points.csv", "out/points.csv"):
        found = cli("pathloss", tmp_path / path, "--json").json
        assert (found["relative"], found["ci"], found["standards"]) == (True, None, {})
        assert found["fi"]["exponent"] == pytest.approx(3, abs=0.1) and found["censored_points"] == 300
        assert found["by_altitude"]["15"]["exponent"] is None
        assert {"relative_loss", "correlated_points"} <= set(codes(found))


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        ({}, ("--channel", 2), "has no loss_db_2; give another --channel"),
        (
            {"flags_0": dict.fromkeys(range(8), "no_tone")},
            (),
            "no row of channel 0 has a usable loss (no_tone)",
        ),
        ({"loss_kind": {2: "absolute"}}, (), "give calibrated or relative"),
        ({"loss_db_0": {2: 1e6}}, (), "from -400 to 400"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, change, flags, words):
    outcome = cli("pathloss", hovers(tmp_path / "hovers.csv", **change), *flags)
    assert outcome.code == 2 and words in outcome.err and outcome.err.count("\n") == 1


def test_a_plain_table_has_no_channels_and_limits_alone_make_no_fit(cli, tmp_path):
    (tmp_path / "plain.csv").write_text("distance,path_loss\n10,80\n20,86\n")
    assert "leave --channel out" in cli("pathloss", tmp_path / "plain.csv", "--channel", 0).err
    with pytest.raises(ValueError, match="too few points lie above the noise"):
        fit_floating_intercept([10, 20, 40, 80], [80, 86, 90, 90], censored=[False, False, True, True])
