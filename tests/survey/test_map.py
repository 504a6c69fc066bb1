"""The map's files, predictions, the pattern in flight, the simulator's routes and the report."""

import json
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest

from skysounder.flight import read_effective_pattern
from skysounder.simulation.flight import Scenario, write_campaign
from skysounder.survey import campaign_of_levels, run_survey
from tests.results import codes
from tests.survey import routes
from tests.survey.conftest import read_csv


def truth_db(place_m):
    """A hill of 8 dB on a line with an exponent of 2.5."""
    hill = np.exp(-np.sum((place_m[:, :2] - [90, 100]) ** 2, axis=1) / (2 * 35**2))
    return 8 * hill - 25 * np.log10(routes.range_m(place_m))


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("map")
    time_s, place_m = routes.along(routes.zigzag(4, 250, 40), speed_m_s=6)
    level_db = truth_db(place_m) + np.random.default_rng(0).normal(0, 0.5, len(time_s))
    table = routes.write_table(folder / "a <b> & c.csv", time_s, place_m, level_db=level_db)
    result = run_survey(campaign_of_levels(table, (*routes.SITE, 2)))
    result.write(folder)
    return result, folder, place_m


def test_the_cells_are_right_and_stay_near_the_route(mapped):
    _, folder, flown_m = mapped
    features = json.loads((folder / "map.geojson").read_text())["features"]
    cells = [feature for feature in features if feature["properties"]["kind"] == "cell"]
    rings = np.array([cell["geometry"]["coordinates"][0] for cell in cells])
    longitude, latitude = rings[:, :4].mean(axis=1).T
    place_m = np.column_stack(
        [*pymap3d.geodetic2enu(latitude, longitude, 0, *routes.SITE, 0)[:2], np.full(len(cells), 30)]
    )
    level_db, sigma_db = np.transpose(
        [[cell["properties"][f"{name}_db_0"] for name in ("level", "sigma")] for cell in cells]
    )
    apart_m = np.linalg.norm(place_m[:, None] - flown_m, axis=2).min(axis=1)
    assert (rings[:, 0] == rings[:, -1]).all()
    assert np.sqrt(np.mean((level_db - truth_db(place_m)) ** 2)) < 0.8
    assert np.mean(np.abs(level_db - truth_db(place_m)) < 1.96 * sigma_db) > 0.95
    assert np.median(sigma_db[apart_m > 15]) > np.median(sigma_db[apart_m < 3])
    assert 18 < apart_m.max() < 50  # the legs are 40 m apart
    assert {feature["properties"]["kind"] for feature in features} == {
        "cell",
        "route",
        "point",
        "transmitter",
    }

    kml = ElementTree.parse(folder / "map.kml")
    assert kml.find(".//{*}name").text == "a <b> & c"
    outlines = [ring.text for ring in kml.findall(".//{*}LinearRing/{*}coordinates")]
    assert np.array(
        [[pair.split(",") for pair in text.split()] for text in outlines], float
    ) == pytest.approx(rings)


def test_a_prediction_says_where_it_leaves_the_flight(mapped, tmp_path):
    result = mapped[0]
    time_s, place_m = routes.along([(80, 50, 30), (80, 150, 30), (80, 150, 150), (3000, 150, 150)], 10)
    found = result.predict(routes.write_table(tmp_path / "route.csv", time_s, place_m))
    assert found["level_db_0"][:10] == pytest.approx(truth_db(place_m[:10]), abs=1.5)
    assert found["flags"][:10] == [[]] * 10
    assert found["flags"][20:] == [["extrapolated"]] * (len(time_s) - 20)
    assert found["sigma_db_0"][-1] > 2 * found["sigma_db_0"][:10].max()
    assert "extrapolated" in codes(result.summary())


@pytest.mark.parametrize("case", ["one row", "five rows", "a hover", "a constant level", "no noise"])
@pytest.mark.slow
def test_the_least_that_a_table_can_hold_still_gives_a_report(cli, tmp_path, case):
    time_s, place_m = routes.along([(10, 0, 30), (210, 0, 30)])
    level_db = -20 * np.log10(routes.range_m(place_m)) * (case != "a constant level")
    if case == "a hover":
        place_m[:] = place_m[0]
    rows = slice({"one row": 1, "five rows": 5}.get(case))
    table = routes.write_table(tmp_path / "levels.csv", time_s[rows], place_m[rows], level_db=level_db[rows])
    flags = "--frequency-hz", 9e8, "--out", tmp_path / "out", "--json"
    outcome = cli("survey", table, "--transmitter", *routes.SITE, 2, *flags)
    line = outcome.json["channels"][0]["log_distance"] or {}
    expected = {"a constant level": 0, "no noise": 2}.get(case)
    assert line.get("exponent") == (expected if expected is None else pytest.approx(expected, abs=1e-3))
    assert all(text.endswith("]") for text in outcome.err.splitlines())  # each warning is one of ours
    assert (tmp_path / "out/report.html").exists()


def test_a_turn_on_the_spot_gives_the_pattern(survey, no_map, tmp_path):
    time_s, place_m = routes.along([(10, 0, 20), (60, 0, 20), (60, 0.01, 20)], step_s=0.1)
    time_s, place_m = np.arange(340) / 10, np.vstack([place_m, [place_m[-1]] * (340 - len(place_m))])
    heading_deg = 90 + 15 * np.maximum(time_s - 10, 0)

    def gain_db(azimuth_deg):  # a null behind and to the right
        return -10 * np.cos(np.radians(azimuth_deg - 120) / 2) ** 4

    level_db = gain_db(270 - heading_deg) - 20 * np.log10(routes.range_m(place_m))
    table = routes.write_table(
        tmp_path / "turn.csv", time_s, place_m, heading_deg=heading_deg % 360, level_db=level_db
    )
    assert survey(table, "--frequency-hz", 2.5e9).json["channels"][0]["pattern"]["kind"] == "turn"
    pattern, azimuth_deg = read_effective_pattern(tmp_path / "out/pattern-0.csv"), np.arange(0, 360, 15)
    assert pattern.gain_at(azimuth_deg) == pytest.approx(gain_db(azimuth_deg), abs=0.6)

    routes.write_table(
        table, time_s[:220], place_m[:220], heading_deg=heading_deg[:220] % 360, level_db=level_db[:220]
    )
    assert survey(table).json["channels"][0]["pattern"] is None  # half a turn
    assert not (tmp_path / "out/pattern-0.csv").exists()


@pytest.mark.parametrize("direction", [1, -1])
def test_a_steady_turn_leaves_a_notch_where_it_is_and_can_be_exported(cli, survey, tmp_path, direction):
    time_s = np.arange(0, 72, 0.1)
    heading_deg = direction * 10 * time_s % 360

    def gain_db(azimuth_deg):
        return -10 * np.exp(-(((azimuth_deg % 360 - 90) / 30) ** 2))

    place_m, level_db = np.tile([80.0, 0, 30], (len(time_s), 1)), gain_db(270 - heading_deg) - 60
    table = routes.write_table(tmp_path / "t.csv", time_s, place_m, heading_deg=heading_deg, rss_dbm=level_db)
    survey(table, "--frequency-hz", 2.4e9, "--power-dbm", 20)
    pattern, flanks_deg = read_effective_pattern(tmp_path / "out/pattern-0.csv"), np.array([60, 70, 110, 120])
    assert pattern.gain_at(flanks_deg) == pytest.approx(gain_db(flanks_deg), abs=0.25)
    assert cli("export", tmp_path / "out", "--to", "sionna", "--out", tmp_path / "link.npz").code == 0


def simulated(folder, **settings):
    campaign = write_campaign(folder, Scenario(sample_rate_hz=8000, **settings))
    return campaign, json.loads((folder / "truth.json").read_text())["flights"][0]


@pytest.mark.slow
def test_the_simulated_line_with_its_report(cli, tmp_path):
    assert (
        "survey"
        in cli(
            "simulate", "flight", "--route", "line", "--rate", 8000, "--clock-offset-s", 18, "--out", tmp_path
        ).out
    )
    truth = json.loads((tmp_path / "truth.json").read_text())["flights"][0]
    summary = cli(
        "survey",
        tmp_path / "campaign.yaml",
        "--out",
        tmp_path / "out",
        "--predict",
        tmp_path / "line/log.csv",
        "--json",
    ).json
    channel = summary["channels"][0]
    assert (summary["simulated"], channel["best_model"], channel["loss"]) == (True, "two_ray", "calibrated")
    assert summary["flights"][0]["clock_offset_s"] == pytest.approx(18, abs=0.1)
    for key, within in (("transmitter_height_m", 0.02), ("intercept_db", 0.2), ("gain_exponent", 0.1)):
        assert channel["two_ray"][key] == pytest.approx(truth[key], abs=within)
    assert channel["held_out_rmse_db"] < 0.5 < channel["held_out_line_rmse_db"]
    assert channel["k_db"] == pytest.approx(truth["k_db"], abs=0.5)
    assert summary["xpd_db"] == pytest.approx(truth["xpd_db"], abs=0.1)
    assert summary["rho_corrected"] == pytest.approx(truth["scatter_correlation"], abs=0.07)
    assert len(read_csv(tmp_path / "out/predicted.csv")["sigma_db_1"]) == len(
        read_csv(tmp_path / "line/log.csv")["height_m"]
    )
    figures = set(read_csv(tmp_path / "out/figures/figures.csv")["figure"])
    assert {"route-0", "map-1", "loss-0", "shadowing", "k", "fast-fading", "clock-1"} <= figures
    assert "Simulated data" in (tmp_path / "out/report.html").read_text()


def test_the_simulated_orbit_gives_its_pattern(survey, no_map, tmp_path):
    campaign, truth = simulated(tmp_path, route="orbit", route_s=50)
    summary = survey(campaign).json
    pattern = read_effective_pattern(tmp_path / "out/pattern-0.csv")
    assert pattern.gain_at(truth["pattern"]["azimuth_deg"]) == pytest.approx(
        truth["pattern"]["gain_db"], abs=0.6
    )
    assert summary["channels"][0]["log_distance"]["exponent"] is None
    assert {"one_range", "pattern_from_orbit"} <= codes(summary)


def test_a_moving_transmitter_has_fits_but_no_map(survey, tmp_path):
    campaign, truth = simulated(tmp_path, route="grid", route_s=100, transmitter="drone")
    summary = survey(campaign).json
    low, high = summary["channels"][0]["log_distance"]["exponent_interval"]
    assert low < truth["exponent"] < high
    assert summary["channels"][0]["k_db"] == pytest.approx(truth["k_db"], abs=0.5)
    assert "transmitter_moves" in codes(summary)
    assert '"cell"' not in (tmp_path / "out/map.geojson").read_text()
    assert "transmitter moves" in survey(campaign, "--predict", tmp_path / "grid/log.csv").refusal


def test_on_an_orbit_the_given_clock_stands_and_the_drawn_map_has_its_own_honest_sigma(cli, survey, tmp_path):
    assert cli("simulate", "flight", "--route", "orbit", "--rate", 8000, "--out", tmp_path / "day").code == 0
    summary = survey(tmp_path / "day/campaign.yaml").json
    assert "clock_suspect" not in codes(summary)
    features = json.loads((tmp_path / "out/map.geojson").read_text())["features"]
    cells = [feature for feature in features if feature["properties"]["kind"] == "cell"]
    centres = np.array([np.mean(cell["geometry"]["coordinates"][0][:4], axis=0) for cell in cells])
    points = read_csv(tmp_path / "out/points.csv")
    places = np.column_stack([points["longitude"], points["latitude"]])
    own = [
        cells[row]["properties"] for row in np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
    ]
    level_db, sigma_db = (np.array([cell[key] for cell in own]) for key in ("level_db_0", "sigma_db_0"))
    error_db = level_db - points["level_db_0"]
    assert np.mean(np.abs(error_db) < 1.96 * sigma_db) > 0.9
    assert summary["channels"][0]["map"]["cells_rmse_db"] == pytest.approx(
        np.sqrt(np.mean(error_db**2)), rel=0.25
    )
