import json
import shutil

import numpy as np
import pytest

from skysounder.models.pathloss_published import PRESETS
from tests.conftest import ROOT

EXAMPLE = ROOT / "examples" / "pathloss.csv"
FORMATS = ROOT / "tests" / "fixtures" / "formats"
# Exponent, intercept, sigma, the variance that the paper prints as sigma, and displacement.
BY_ALTITUDE = {
    "6": (2.2287, 68.080, 0.9083, 0.82),
    "12": (2.2527, 68.080, 1.6214, 2.63),
    "15": (2.2760, 68.080, 2.8396, 8.06),
}
BY_RANK = [
    (2.3291, 67.026, 1.8756, 3.52, 0),
    (2.2835, 69.682, 1.9483, 3.80, 1.8667),
    (2.0744, 74.099, 2.2021, 4.85, 2.5926),
    (1.9586, 76.792, 2.1467, 4.61, 2.6963),
    (2.0145, 77.258, 2.0023, 4.01, 3.4741),
    (1.9321, 79.306, 2.4008, 5.76, 3.4222),
    (1.9904, 79.347, 2.4093, 5.80, 4.2000),
    (2.0153, 79.521, 2.3188, 5.38, 3.8889),
    (2.0314, 79.727, 2.1955, 4.82, 4.2000),
]


def table(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    return tmp_path / "t.csv"


def check(fit, expected, preset):
    names = ("exponent", "intercept_db", "sigma_db", "variance_db2", "displacement_deg")
    for name, value, half_digit in zip(names, expected, (5e-5, 5e-4, 5e-5, 5e-3, 5e-5), strict=False):
        assert fit[name] == pytest.approx(value, abs=half_digit), (preset, name)
        assert name not in names[:3] or getattr(PRESETS[preset], name) == pytest.approx(
            fit[name], abs=half_digit
        )


def test_the_published_fits_come_out_of_the_published_data(cli, real_data):
    result = cli("pathloss", real_data / "terragraph" / "uav_to_uav_60ghz.csv", "--json").json
    assert (result["points"], result["sweeps"], result["dropped_rows"]) == (27, 46, 3)
    check(result["ci"], (2.2514, 68.080, 1.8866, 3.56), "a2a-ci")
    check(result["fi"], BY_RANK[0][:4], "a2a-fi")
    assert list(result["by_altitude"]) == list(BY_ALTITUDE)
    for altitude, expected in BY_ALTITUDE.items():
        check(result["by_altitude"][altitude], expected, f"a2a-ci-{altitude}m")
    for fit, expected in zip(result["ranks"], BY_RANK, strict=True):
        check(fit, expected, f"a2a-fi-rank{fit['rank']}".removesuffix("-rank1"))
    assert result["all_sweeps"]["exponent"] == pytest.approx(2.50, abs=0.005)
    assert result["all_sweeps"]["sigma_db"] == pytest.approx(7.0, abs=0.05)
    assert (result["abg"], result["simulated"], result["warnings"]) == (None, False, [])


def test_a_plain_table_with_several_carriers(cli, tmp_path):
    rows = [f"{d};{f};{31 + 25 * np.log10(f) + 22 * np.log10(d)}" for d in (5, 20, 80) for f in (2.5, 28, 60)]
    text = "\n".join(["Roof survey", "Distance (m);Frequency (GHz);Path loss (dB)", *rows, "7;28;"])
    result = cli("pathloss", table(tmp_path, text.replace(".", ",")), "--json").json
    abg = result["abg"]
    assert (abg["exponent"], abg["intercept_db"], abg["frequency_exponent"]) == pytest.approx((2.2, 31, 2.5))
    assert result["by_frequency_ghz"]["28"]["fi"]["intercept_db"] == pytest.approx(31 + 25 * np.log10(28))
    assert (result["ranks"], result["dropped_rows"]) == ([], 1)


def test_power_becomes_loss_and_free_space_has_no_error(cli, tmp_path):
    path = table(tmp_path, "distance,pRx\n1,-30.407\n10,-50.407\n100,-70.407\n")
    assert "--eirp-dbm" in cli("pathloss", path).refusal
    result = cli("pathloss", path, "--eirp-dbm", 10, "--freq-ghz", 2.5, "--json").json
    assert result["ci"]["exponent"] == pytest.approx(2, abs=1e-4)
    assert result["standards"]["free-space"]["rms_error_db"] < 1e-3
    assert "60.48 GHz" in cli("pathloss", path, "--eirp-dbm", 10).err


def test_a_repeated_pair_takes_one_rank_and_altitudes_can_be_rounded(cli, tmp_path):
    text = "sweep_id,distance,altitude,tx_beam,rx_beam,path_loss\n"
    text += "a,1,5.9,0,0,70\na,1,5.9,0,0,71\na,1,5.9,1,32,75\n"
    text += "b,10,6.2,0,0,90\nb,10,6.2,2,0,99\nb,10,6.2,3,0,100\n"
    result = cli("pathloss", table(tmp_path, text), "--altitude-step-m", 1, "--json").json
    _, second = result["ranks"]
    assert (second["intercept_db"], second["exponent"], second["displacement_deg"]) == pytest.approx(
        (75, 2.4, 2.8)
    )
    assert list(result["by_altitude"]) == ["6"]


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("distance,path_loss\n-6,80\n12,90\n", (), "line 2: distance is -6"),
        ("distance,path_loss\n0,80\n12,90\n", (), "line 2: distance is 0"),
        ("distance,path_loss\n6,80\n6,81\n", (), "two or more distances"),
        ("distance,path_loss\n6,-80\n9,-81\n", (), "line 2: path_loss is -80"),
        ("distance,path_loss\n6,nan\n9,\n", (), "no values under"),
        ("distance,rssi\n6,80\n9,81\n", (), "no column path_loss"),
        ("altitude,path_loss\n6,80\n9,81\n", (), "no column distance"),
        ("distance,path_loss\n,80\n,81\n", (), "no points"),
        ("distance,path_loss,frequency\n6,80,60\n9,81,60\n", (), "frequency_ghz"),
        ("distance,tx_beam,path_loss\n6,0,80\n9,0,81\n", (), "no column rx_beam"),
        ("distance,tx_beam,rx_beam,path_loss\n6,0,99,80\n9,0,0,81\n", (), "--codebook"),
        ("distance,path_loss\n6,80\n9,81\n", ("--base-height-m", 40), "3-D distance"),
    ],
)
def test_bad_files_get_one_line(cli, tmp_path, text, flags, cause):
    refusal = cli("pathloss", table(tmp_path, text), *flags).refusal
    assert "t.csv" in refusal and cause in refusal


@pytest.mark.parametrize(
    "argv",
    [
        (),
        (EXAMPLE, "--model", "uma"),
        (EXAMPLE, "--freq-ghz", "nan"),
        (EXAMPLE, "--confidence", 95),
        (EXAMPLE, "--ranks", 0),
        (EXAMPLE, "--altitude-step-m", 0),
        ("--model", "uma"),
        ("--model", "moon", "--distance-m", 5),
        ("--model", "a2a-ci", "--distance-m", -5),
        ("--model", "a2a-ci", "--distance-m", 9, "--draws", 10**9),
    ],
)
def test_bad_arguments_get_one_line(cli, argv):
    assert cli("pathloss", *argv).refusal.startswith("error: ")


def test_asking_a_model(cli):
    kept = json.loads((FORMATS / "pathloss-prediction-1" / "prediction.json").read_text())
    result = cli("pathloss", "--model", "a2a-fi", "--distance-m", 10, "--draws", 2000, "--json").json
    assert result["loss_db"] == kept["loss_db"] == pytest.approx([67.026 + 23.291])
    assert np.std(result["simulated_draws_db"]) == pytest.approx(1.8756, rel=0.05)
    assert set(kept) <= set(result)
    assert "rma-av" in cli("pathloss", "--model", "list").out


def test_the_report_and_what_a_later_run_does_to_it(cli, tmp_path):
    path = table(tmp_path, "".join(EXAMPLE.read_text().splitlines(True)[:37])).rename(tmp_path / "<b>$x$.csv")
    out = tmp_path / "out"
    assert "FI, rank 9" in cli("pathloss", path, "--out", out).out
    page = (out / "report.html").read_text()
    assert page.count("<img") == 5 and "Simulated data" in page and "<b>" not in page
    assert (out / "figures" / "standards.csv").read_text().count("Free space") == 50

    summary = (out / "summary.json").read_text()
    again = cli("pathloss", out / "points.csv", "--json").json
    assert (
        again["ci"]["exponent"] == pytest.approx(json.loads(summary)["ci"]["exponent"]) and again["simulated"]
    )
    assert "replace" in cli("pathloss", out / "points.csv", "--out", out).refusal
    assert cli("pathloss", path, "--ranks", -1, "--out", out).code == 2
    assert (out / "summary.json").read_text() == summary
    assert cli("pathloss", EXAMPLE, "--out", out, "--no-report").code == 0
    assert sorted(file.name for file in out.rglob("*.*")) == ["points.csv", "summary.json"]


def test_the_first_format_still_opens(cli, tmp_path):
    kept = json.loads((FORMATS / "pathloss-1" / "summary.json").read_text())
    result = cli("pathloss", shutil.copy(FORMATS / "pathloss-1" / "points.csv", tmp_path), "--json").json
    assert (
        kept["format"] == result["format"]
        and set(kept["fi"]) <= set(result["fi"])
        and set(kept) <= set(result)
    )
    assert result["fi"]["exponent"] == pytest.approx(kept["fi"]["exponent"]) == 2.5


def test_losses_that_cannot_be_path_loss_are_pointed_out(cli, tmp_path):
    low = table(tmp_path, "distance,path_loss\n1,40.05\n10,60.05\n100,80.05\n")  # free space at 2.4 GHz
    assert "28 dB less than free space" in cli("pathloss", low).err
    assert cli("pathloss", low, "--freq-ghz", 2.4).err == ""
    rows = "".join(f"{d},{beam},{80 + d + beam}\n" for d in (6, 12) for beam in range(60))
    assert "if these are beam sweeps" in cli("pathloss", table(tmp_path, f"distance,sector,loss\n{rows}")).err


def test_a_users_own_points_file_is_not_replaced(cli, tmp_path):
    (tmp_path / "points.csv").write_text("latitude,longitude\n")
    assert "would replace it" in cli("pathloss", EXAMPLE, "--out", tmp_path).refusal


def free_space_rows(cells):
    """Free-space losses, under each carrier's own spelling."""
    return "".join(
        f"{d},{20 * np.log10(4 * np.pi * d * hz / 299792458):.6f},{cell}\n"
        for hz, cell in cells.items()
        for d in (10, 20, 40)
    )


@pytest.mark.parametrize(
    ("header", "low", "high"),
    [
        ("fc_ghz", 2.4, 5.8),
        ("f (MHz)", 2400, 5800),
        ("Center Frequency [kHz]", 2400000, 5800000),
        ("carrier_frequency", "2.4e9", "5.8e9"),
        ("freqMHz", 2400, 5800),
        ("band", "2.4 GHz", "5800MHz"),
    ],
)
def test_a_carrier_column_is_used_under_its_usual_names(cli, tmp_path, header, low, high):
    path = table(tmp_path, f"distance,path_loss,{header}\n" + free_space_rows({2.4e9: low, 5.8e9: high}))
    result = cli("pathloss", path, "--json").json
    exponents = {ghz: fit["exponent"] for ghz, fit in result["by_frequency_ghz"].items()}
    assert exponents == pytest.approx({"2.4": 2, "5.8": 2}, abs=1e-5)
    assert [caution["code"] for caution in result["cautions"]] == ["several_carriers"]


def test_a_carrier_without_a_unit_is_not_guessed(cli, tmp_path):
    path = table(tmp_path, "distance,path_loss,fc\n" + free_space_rows({2.4e9: 2.4}))
    assert "carrier_assumed" in cli("pathloss", path).err
    assert cli("pathloss", path, "--freq-ghz", 2.4).err == ""
    path = table(tmp_path, "distance,path_loss,fc\n" + free_space_rows({2.4e9: 2.4, 5.8e9: 5.8}))
    assert "name its unit" in cli("pathloss", path, "--freq-ghz", 2.4).refusal


@pytest.mark.parametrize(
    "text", ["distance,path_loss\n10,90\n20,96\n", "d,loss,tx_beam,rx_beam\n10,90,0,0\n20,96,0,0\n"]
)
def test_an_assumed_carrier_is_said_everywhere_and_stays_assumed(cli, tmp_path, text):
    out = tmp_path / "out"
    outcome = cli("pathloss", table(tmp_path, text), "--out", out)
    assert "60.48 GHz (assumed)" in outcome.out
    for said in (outcome.err, *((out / name).read_text() for name in ("report.html", "summary.json"))):
        assert "carrier_assumed" in said
    assert "carrier_assumed" in cli("pathloss", out / "points.csv").err
    assert cli("pathloss", out / "points.csv", "--freq-ghz", 28, "--json").json["ci"]["frequency_hz"] == 28e9


def test_a_standard_that_is_asked_without_a_carrier_says_which_it_took(cli):
    asked = ("pathloss", "--distance-m", 20, "--model")
    assert "carrier_assumed" in cli(*asked, "free-space").err
    assert cli(*asked, "free-space", "--json").json["cautions"][0]["code"] == "carrier_assumed"
    assert cli(*asked, "free-space", "--freq-ghz", 60.48).err == cli(*asked, "a2a-ci").err == ""
