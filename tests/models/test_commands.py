"""`hover-loss` and `outage` as users run them."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.special import gammainc

from skysounder.flight import Track, write_log
from skysounder.formats import check_format
from skysounder.studies import hover_loss as hover_study
from skysounder.studies import outage as outage_study

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES, FORMATS = ROOT / "examples", ROOT / "tests" / "fixtures" / "formats"
U2U = "outage --link u2u --elements 11 --sigma-mrad 20"
WIDE = "outage --link u2u --elements 16 --sigma-mrad 30 --snr-db 10"
A2A = "outage --link a2a --elements 4 7 --sigma-deg 5 3 --offset-deg 1 1 1 1"
GPS = "hover-loss --hover gps --distance-m 6"


@pytest.fixture
def run(cli):
    return lambda line, *more: cli(*line.split(), *more)


def columns(path):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: [float(row[name] or "nan") for row in rows] for name in rows[0]}


def hover_log(path, rtk):
    """Two minutes facing north, with the RTK preset's motion."""
    rng, n = np.random.default_rng(3), 2400
    north, east, up, pitch, yaw = rng.normal(0, np.sqrt([0.0032, 0.0021, 0.0033, 0.1139, 0.0028]), (n, 5)).T
    place = north / 110_574, 10 + east / 111_319, 20 + up
    attitude = {"heading_deg": yaw, "pitch_deg": pitch, "roll_deg": np.zeros(n)}
    times = 1_700_000_000 * 10**9 + 50_000_000 * np.arange(n)
    write_log(path, Track.from_columns(times, *place, **attitude, rtk=np.full(n, rtk), simulated=True))
    return path


@pytest.mark.parametrize(
    ("line", "outage"),
    [
        (f"{U2U} --offset-mrad 0 --snr-db 0", 1.171e-2),
        (f"{U2U} --snr-db 3 --threshold-db 13 --pattern cosine", 1.107e-2),
        (
            f"{WIDE} --offset-mrad 5 --pattern sector --sectors 10",
            9.666e-2,
        ),
        (
            f"{WIDE} --offset-mrad -5 --m 1.5 --spacing 0.5",
            1.296e-3,
        ),
        ("outage --link u2u2u --elements 11 --sigma-mrad 20 --snr-db 0", 3.783e-2),
        ("outage --link u2u2u --elements 11 --sigma-deg 1.145916 --snr-db 0 0 --min-bound", 2.237e-2),
        ("outage --link g2u2g --elements 11 --sigma-mrad 20 --offset-mrad 0 --snr-db 0", 1.890e-2),
        (f"{A2A} --distance-m 1000", 1.031e-3),
        (f"{A2A} --distance-m 1000 --power-dbm 30 --noise-dbm -100 --pattern sector", 9.302e-4),
        (f"{A2A} --distance-m 200 --freq-ghz 28 --building-height-m 5 --power-dbm -16.523", 1.031e-3),
        (
            "outage --link g2a --elements 18 10 --sigma-deg 0 2 --offset-deg 0 0 0.5 0.5 --distance-m 3000",
            5.794e-3,
        ),
        ("outage --link a2g --elements 10 18 --sigma-deg 2 --offset-deg 0.5 --distance-m 3000", 5.794e-3),
    ],
)
def test_outage_references(run, line, outage):
    result = run(line, "--json")
    assert (result.json["outage"], result.err) == (approx(outage, rel=2e-3), "")


def test_the_ground_end_is_steady_whatever_it_is_given(run):
    result = run(
        "outage --link g2a --elements 18 10 --sigma-deg 2 2 --offset-deg .5 .5 .5 .5 --distance-m 3000 --json"
    )
    assert result.json["outage"] == approx(5.794e-3, rel=1e-3)
    assert result.err.count("is left out") == 2


def test_best_sizes(run):
    square = "outage --link a2a --elements best --sigma-deg 3 2 --offset-deg 1 1 1 1 --distance-m 1057"
    assert run(square, "--json").json["elements"] == [6, 9]
    assert "6 x 6, 9 x 9" in run(square).out
    assert len(set(run(square, "--same-size", "--json").json["elements"])) == 1
    linear = "outage --link u2u --elements best --sigma-mrad 10 --snr-db 2 --json"
    assert run(linear).json["elements"] == 18
    assert "raise --max-elements" in run(linear, "--max-elements", 12).err
    assert "in part of the sweep" in run(linear, "--max-elements", 20, "--sweep", "jitter", 2, 10, 2).err


def test_k_factor_in_place_of_m(run):
    result = run("outage --link u2u --elements 10 --sigma-mrad 0 --snr-db 0 --k-db 10 --json")
    assert result.json["outage"] == approx(gammainc(121 / 21, 121 / 21 / 10))
    assert "optimistic" in result.err
    assert "largest m" in run(f"{U2U} --snr-db 0 --k-db 60").err


def test_monte_carlo(run):
    line = f"{U2U} --method monte-carlo --draws 1e5 --json"
    result = run(line, "--snr-db", 0).json
    assert result["outage"] == approx(1.171e-2, abs=4 * result["outage_standard_error"])
    assert run(line, "--snr-db", 0).json == result != run(line, "--snr-db", 0, "--seed", 1).json
    assert "only 0 draws" in run(line, "--snr-db", 150).err
    assert "part of the sweep" in run(line, "--sweep", "snr", 0, 30, 2).err


def test_outage_report_and_sweep(run, tmp_path):
    line = "outage --link u2u --elements best --max-elements 20 --snr-db 2 --draws 2e4 --json"
    summary = run(line, "--sweep", "jitter", 10, 30, 3, "--out", tmp_path).json
    sweep = columns(tmp_path / "sweep.csv")
    assert (sweep["sigma_mrad"], sweep["tx_elements"]) == ([10, 20, 30], [18, 10, 8])
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert [method["method"] for method in summary["methods"]][1:] == [
        "quadrature",
        "closed-form",
        "monte-carlo",
    ]
    assert (tmp_path / "report.html").read_text().count("<img") == 4
    assert (tmp_path / "figures" / "outage_sweep.pdf").read_bytes().startswith(b"%PDF")

    assert "distance" in run(f"{A2A} --sweep distance -5 100 --out {tmp_path}").refusal
    assert columns(tmp_path / "sweep.csv") == sweep

    assert run(f"{A2A} --distance-m 1000 --draws 2e4 --max-elements 8 --out {tmp_path}").code == 0
    assert not list(tmp_path.rglob("*sweep*"))
    curves = columns(tmp_path / "figures" / "outage_distribution.csv")
    assert curves["exact_cdf"][curves["snr_db"].index(10)] == approx(1.031e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "column", "values", "outage"),
    [
        (f"{A2A} --distance-m 1000 --sweep power 10 20 2", "power_dbm", [10, 20], 1.031e-3),
        (f"{A2A} --sweep distance 500 1000 3", "distance_m", [500, 750, 1000], 1.031e-3),
        (f"{U2U} --sweep snr -10 0 2", "snr_db", [-10, 0], 1.171e-2),
        (
            "outage --link g2u2g --sigma-mrad 20 --snr-db 0 --sweep size 9 11",
            "elements",
            [9, 10, 11],
            1.890e-2,
        ),
        (
            "outage --link g2u2g --elements 11 --snr-db 0 --sweep jitter 0 20 2",
            "sigma_mrad",
            [0, 20],
            1.890e-2,
        ),
    ],
)
def test_sweeps(run, line, column, values, outage):
    sweep = run(line, "--json").json["sweep"]
    assert (sweep[column], sweep["outage"][-1]) == (values, approx(outage, rel=1e-3))


@pytest.mark.parametrize("snr_db", [-1e6, 1e6])
def test_limits_are_numbers_in_the_report_too(run, tmp_path, snr_db):
    line = (
        f"outage --link g2u2g --elements best --max-elements 3 --sigma-mrad 0 --snr-db={snr_db} --draws 100"
    )
    result = run(line, "--json", "--out", tmp_path)
    assert result.json["outage"] == approx(float(snr_db < 0), abs=1e-6)
    assert result.json["capacity_bps_hz"] == approx(max(snr_db, 0) * math.log2(10) / 10, rel=1e-4)
    assert result.err.count("warning") == 1 and "means little" in result.err


def test_outage_from_hover_statistics(run, tmp_path):
    line = "outage --link a2g --elements 30 8 --distance-m 2500 --json --hover"
    preset = run(line, "rtk").json
    assert preset["arrays"][0]["sigma_deg"] == approx([0.0028**0.5, 0.1139**0.5], rel=1e-3)
    logged = run(line, hover_log(tmp_path / "log.csv", rtk=False)).json
    assert logged["outage"] == approx(preset["outage"], rel=0.03)
    assert logged["outage_gps_preset"] == run(line, "gps").json["outage"]
    assert (logged["lower_bound"], logged["simulated"], preset["lower_bound"]) == (True, True, False)

    near = run(
        "outage --link u2u --elements 8 --hover gps --hover-axis azimuth --distance-m 10 --snr-db 0 --json"
    )
    assert near.json["arrays"][1]["sigma_mrad"] == approx(1e3 * (2 * 0.035) ** 0.5 / 10, rel=2e-3)
    assert "same displacement" in near.err


@pytest.mark.parametrize(
    ("line", "hover_db", "airframe_db"),
    [
        (f"{GPS} --beams-deg 0 0", 10.60, 9.5),
        (GPS, 16.5, 9.5),
        (f"{GPS} --sweep-form printed --airframe-db 1 2", 37.9, 3),
        (f"{GPS} --sweep-deg 0 1", 10.60, 9.5),
        (f"{GPS} --beams-deg 5.8 1.8 --mounting-deg 3 -1", 24.76, 9.5),
        (f"{GPS} --rx-hover gps --beams-deg 0 0", 16.35, 9.5),
        ("hover-loss --hover fixed --rx-hover rtk --distance-m 6 --beams-deg 0 0", 0.5575, 9.5),
        (
            "hover-loss --variances 0.0032 0.0021 0.0033 0.1139 0.0028 --distance-m 6 --beams-deg 0 0",
            0.5575,
            9.5,
        ),
        ("hover-loss --max-displacement-m 0 --distance-m 6", 0, 9.5),
        ("hover-loss --hover fixed --distance-m 6 --beamwidth-deg 105 60 --beams-deg 52.5 60", 15, 0),
        ("hover-loss --hover fixed --distance-m 6 --beams-deg 0 0 --beam-elevations-deg 25 0", 3, 0),
    ],
)
def test_hover_loss_references(run, line, hover_db, airframe_db):
    result = run(line, "--json").json
    assert result["mean_hover_loss_db"] == approx(hover_db, rel=2e-3)
    assert result["mean_total_loss_db"] - result["mean_hover_loss_db"] == approx(
        83.643 + airframe_db, abs=1e-3
    )


def test_rates_from_a_budget(run):
    result = run(f"{GPS} --beams-deg 0 0 --budget-db {83.643 + 9.5 + 16.125} --json").json
    assert result["rates"]["outage"] == approx(1 - 0.6781, abs=1e-3)
    assert result["hover_loss_quantiles_db"]["50"] < 10 < result["hover_loss_quantiles_db"]["75"]
    assert "PHY rate" in run(f"{GPS} --snr-db 20").out


def test_the_loss_grows_after_a_sweep(run):
    ageing = run(f"{GPS} --correlation-time-s 5 --json").json["after_sweep"]
    assert (ageing["age_s"][-1], ageing["mean_hover_loss_db"][-1]) == approx((25, 16.5), abs=0.15)
    assert ageing["mean_hover_loss_db"][0] == approx(2 * 12 / 2.82**2 * 1.4**2 / 12 + 0.05, abs=0.04)
    assert "time since a fast sweep" in run(f"{GPS} --correlation-time-s 5").out


def test_hover_report_from_measured_files(run, tmp_path):
    losses = tmp_path / "<b>$x$.csv"
    losses.write_bytes((EXAMPLES / "hover_losses.csv").read_bytes())
    static = tmp_path / "<i>.csv"
    static.write_bytes((EXAMPLES / "pattern_static.csv").read_bytes())
    files = (
        "--static-pattern",
        static,
        "--aerial-pattern",
        EXAMPLES / "pattern_aerial.csv",
        "--measured",
        losses,
    )
    result = run(f"{GPS} --snr-db 20 --json --out {tmp_path / 'out'}", *files)
    summary, page = result.json, (tmp_path / "out" / "report.html").read_text()
    assert (summary["tx"]["airframe_loss_db"], summary["rx"]["airframe_loss_db"], result.err) == (
        approx(7),
        0,
        "",
    )
    gaps = {name: error["mean_absolute_db"] for name, error in summary["measured"]["errors"].items()}
    assert sorted(gaps, key=gaps.get) == ["full", "aerial_pattern", "ideal_pattern", "free_space"]
    assert page.count("<img") == 6 and "Simulated data" in page
    assert "&lt;i&gt;.csv" in page and "<i>" not in page and "<b>" not in page
    curves = columns(tmp_path / "out" / "figures" / "hover_models.csv")
    assert curves["full_db"][curves["probability"].index(0.5)] == approx(
        summary["total_loss_quantiles_db"]["50"]
    )


@pytest.mark.parametrize("rtk", [True, False])
def test_hover_loss_from_a_log(run, tmp_path, rtk):
    line = f"hover-loss --hover {hover_log(tmp_path / 'log.csv', rtk)} --distance-m 6 --beams-deg 0 0"
    result = run(line, "--json").json
    assert (result["mean_hover_loss_db"], result["lower_bound"]) == (approx(0.5575, rel=0.1), not rtk)
    assert ("lower bound. The GPS preset gives 10.60 dB" in run(line).out) == (not rtk)
    sideways = run(line, "--bearing-deg", 90, "--json").json
    assert sideways["tx"]["hover"]["sigma_y_m"] == approx(0.0032**0.5, rel=0.05)


def test_a_real_dji_hover(run, real_data):
    log, line = (
        real_data / "flightlogs" / "dji_airdata.csv",
        "hover-loss --distance-m 6 --beams-deg 0 0 --json --hover",
    )
    pooled = run(line, log)
    assert 0.4 < pooled.json["mean_hover_loss_db"] < 1.3
    assert "lower bound" in pooled.err and "is left out, since it turns" in pooled.err
    assert pooled.json["cases"]["gps_preset"]["mean_hover_loss_db"] == approx(10.60, abs=0.005)
    chosen = run(line, f"{log}:4,5")
    assert 0.4 < chosen.json["mean_hover_loss_db"] < pooled.json["mean_hover_loss_db"]
    assert "has no hover 99" in run(line, f"{log}:99").refusal


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{A2A} --distance-m -5", "the distance is -5"),
        (f"{A2A} --distance-m nan", "the distance is nan"),
        (f"{A2A} --distance-m 1 2", "--distance-m has 2 values"),
        (f"{A2A} --distance-m 100 --pattern cosine", "give one of exact, sector"),
        (f"{A2A} --distance-m 100 --spacing 1", "half-wave"),
        (f"{A2A} --distance-m 100 --min-bound", "for a relay"),
        (f"{A2A} --distance-m 100 --snr-db 3", "not both"),
        (f"{A2A} --distance-m 100 --offset-deg 1 2 3", "has 3 values"),
        (f"{A2A} --snr-db 3 --sweep power 0 10", "not both"),
        (f"{A2A} --sweep speed 0 10", "--sweep is"),
        (f"{A2A} --sweep snr 0 inf", "--sweep is"),
        (f"{A2A} --sweep snr 0 1 1e9", "--sweep is"),
        (A2A, "the SNR is missing"),
        (f"{U2U} --snr-db inf", "the SNR is inf"),
        (f"{U2U} --snr-db 0 --m 0", "m is 0"),
        (f"{U2U} --snr-db 0 --k-db nan", "K-factor is nan"),
        (f"{U2U} --snr-db 0 --threshold-db nan", "threshold is nan"),
        (f"{U2U} --snr-db 0 --elements many", "whole numbers, or best"),
        (f"{U2U} --snr-db 0 --elements 0", "number of elements is 0"),
        (f"{U2U} --snr-db 0 --sigma-mrad -1", "jitter is -1"),
        (f"{U2U} --snr-db 0 --compare --draws 0", "number of draws"),
        ("outage --link u2u --elements 4 --snr-db 0 --hover gps", "give --distance-m too"),
        ("outage --link u2u --elements 4 --snr-db 0", "jitter is missing"),
        ("hover-loss --hover gps --distance-m -6", "the distance is -6"),
        ("hover-loss --hover gsp --distance-m 6", "gsp: is no preset and no file"),
        ("hover-loss --variances 1 1 -1 0 0 --distance-m 6", "variance is -1"),
        (f"{GPS} --beam-elevations-deg 1 1", "give --beams-deg too"),
        (f"{GPS} --beamwidth-deg 1 2 3", "has 3 values"),
        (f"{GPS} --correlation-time-s 0", "the correlation time is 0"),
        (f"{GPS} --snr-db nan", "the SNR is nan"),
        (f"{GPS} --static-pattern missing.csv", "missing.csv"),
    ],
)
def test_bad_input_gets_one_line(run, line, cause):
    assert cause in run(line).refusal


def test_a_missing_column_is_named(run):
    assert "path_loss" in run(GPS, "--measured", EXAMPLES / "pattern_static.csv").refusal


def keys(document):
    """Every path of keys in a JSON document."""
    if isinstance(document, list):
        return set().union(*map(keys, document))
    if isinstance(document, dict):
        return {(key, *rest) for key, value in document.items() for rest in keys(value) | {()}}
    return set()


@pytest.mark.parametrize(
    ("tag", "line", "name", "value"),
    [
        (hover_study.FORMAT, f"{GPS} --beams-deg 0 0 --snr-db 20", "mean_hover_loss_db", 10.60),
        (
            outage_study.FORMAT,
            f"{A2A} --distance-m 1000 --sweep power 10 20 2 --compare --draws 1e4",
            "outage",
            1.031e-3,
        ),
    ],
)
def test_kept_summaries_still_mean_the_same(run, tag, line, name, value):
    kept = json.loads((FORMATS / f"{line.split()[0]}-1" / "summary.json").read_text())
    assert (check_format(kept["format"], tag, "fixture"), kept[name]) == (1, approx(value, rel=1e-3))
    assert keys(kept) <= keys(run(line, "--json").json)


def test_the_kept_sweep_table(run):
    written = run(f"{A2A} --distance-m 1000 --sweep power 10 20 2 --json").json["sweep"]
    for name, values in columns(FORMATS / "outage-1" / "sweep.csv").items():
        assert written[name] == approx(values, rel=1e-3)


def test_outage_spares_a_measured_sweep_of_the_same_name(run, tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder_apps.reports.outage.write_report", lambda *_: None)
    line, table = f"{U2U} --snr-db 0 --draws 1000 --json --out", tmp_path / "sweep.csv"
    assert run(line, tmp_path, "--sweep", "snr", 0, 5, 2).code == 0 and table.exists()
    assert run(line, tmp_path).code == 0 and not table.exists()
    table.write_text("tx_beam,rx_beam,pRx\n0,0,-60\n")
    assert run(line, tmp_path).code == 0
    assert "would replace it" in run(line, tmp_path, "--sweep", "snr", 0, 5, 2).refusal
    assert table.read_text() == "tx_beam,rx_beam,pRx\n0,0,-60\n"


@pytest.mark.parametrize(
    ("line", "caveat"),
    [
        (f"{A2A} --distance-m 1000", None),
        (f"{A2A} --distance-m 1000 --freq-ghz 60", "15.0 dB"),
        (f"{A2A} --freq-ghz 60 --sweep distance 10 2000 2", "30.0 dB"),
        ("hover-loss --hover gps --distance-m 200 --freq-ghz 60", "3.0 dB"),
        (f"{GPS} --mounting-deg 20 0", "widen --sweep-deg"),
    ],
)
def test_what_a_total_leaves_out_is_said(run, line, caveat):
    result = run(f"{line} --json")
    assert [caveat in warning for warning in result.json["warnings"]] == ([True] if caveat else [])
    assert not caveat or caveat in result.err
