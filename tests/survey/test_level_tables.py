"""Tables of levels as they really come, and what is refused."""

import numpy as np
import pytest

from tests.results import codes
from tests.survey import routes
from tests.survey.conftest import read_csv

pytestmark = pytest.mark.usefixtures("no_map")

TIME_S, PLACE_M = routes.along(routes.zigzag(2, 200), step_s=0.1)
LEVEL_DB = -30 - 25 * np.log10(routes.range_m(PLACE_M)) + np.random.default_rng(0).normal(0, 0.5, len(TIME_S))


@pytest.fixture
def table(tmp_path):
    def write(level_db=LEVEL_DB, rows=slice(None), place_m=PLACE_M, name="level_db"):
        return routes.write_table(
            tmp_path / "levels.csv", TIME_S[rows], place_m[rows], **{name: level_db[rows]}
        )

    return write


def exponent(summary):
    return summary["channels"][0]["log_distance"]["exponent"]


def test_the_points_are_where_the_drone_was(survey, table, tmp_path):
    summary, points = survey(table(), "--average-s", 1).json, read_csv(tmp_path / "out/points.csv")
    place_m = PLACE_M[: len(PLACE_M) // 10 * 10].reshape(-1, 10, 3).mean(axis=1)[3:30]
    assert points["range_m"][3:30] == pytest.approx(routes.range_m(place_m), abs=0.01)
    assert points["speed_m_s"][3:30] == pytest.approx(5, abs=0.01)
    # It flies north, east of the transmitter, which is therefore on its left.
    to_transmitter_deg = np.degrees(np.arctan2(-place_m[:, 0], -place_m[:, 1]))
    assert points["relative_heading_deg"][3:30] == pytest.approx(-to_transmitter_deg, abs=0.1)
    assert np.diff(points["latitude"][3:30]) * 110_920 == pytest.approx(5, abs=0.01)  # no digits are lost
    assert (points["loss_db_0"] == -points["level_db_0"]).all()
    assert exponent(summary) == pytest.approx(2.5, abs=0.03)
    assert {"relative_loss", "course_for_heading", "no_carrier", "exponent_with_antennas"} <= codes(summary)


def test_dbm_and_a_power_give_absolute_loss(survey, table):
    level_db = 10 - 20 * np.log10(4 * np.pi * routes.range_m(PLACE_M) / routes.WAVELENGTH_M) - 3
    flags = "--power-dbm", 10, "--frequency-hz", 2.5e9
    (channel,) = survey(table(level_db, name="rss_dbm"), *flags).json["channels"]
    assert channel["loss"] == "calibrated"
    assert channel["standards"]["free-space"]["offset_db"] == pytest.approx(3, abs=0.02)
    assert channel["best_standard"] == "rma-av"  # which lies about 2.5 dB above free space here
    assert survey(table(level_db), *flags).json["channels"][0]["loss"] == "relative"
    assert "below_free_space" in codes(survey(table(level_db + 20, name="rss_dbm"), *flags).json)


@pytest.mark.parametrize("nothing", [-np.inf, -999, "floor"])
def test_a_third_under_the_receiver_s_floor(survey, table, nothing):
    rng = np.random.default_rng(1)
    level_db = LEVEL_DB + np.repeat(rng.normal(0, 2, len(TIME_S)), 10)[: len(TIME_S)]
    floor_db = np.quantile(level_db, 1 / 3)
    level_db[level_db < floor_db] = floor_db if nothing == "floor" else nothing
    summary = survey(table(level_db)).json
    assert summary["channels"][0]["censored"] > 0.28 * summary["points"]
    assert exponent(summary) == pytest.approx(2.5, abs=0.15)
    assert codes(summary) & {"level_floor", "cells_left_out"} == (
        {"level_floor"} if nothing == "floor" else set()
    )


def test_lost_readings_are_not_weak_ones(survey, table):
    lost = np.random.default_rng(2).random(len(TIME_S)) < 0.04
    lost[20:60] = True
    summary = survey(table(np.where(lost, -np.inf, LEVEL_DB))).json
    assert "dropout" in codes(summary)
    assert exponent(summary) == pytest.approx(2.5, abs=0.03)
    assert summary["channels"][0]["log_distance"]["sigma_db"] < 0.3


def test_rows_in_any_order_with_a_gap_and_held_positions(survey, table):
    rows = np.random.default_rng(3).permutation(np.flatnonzero((TIME_S < 30) | (TIME_S >= 50)))
    held_m = PLACE_M[np.minimum(np.arange(len(TIME_S)) // 10 * 10 + 5, len(TIME_S) - 1)]
    summary = survey(table(rows=rows, place_m=held_m)).json
    assert summary["points"] == len(set(TIME_S[rows].round(3) // 1))
    assert exponent(summary) == pytest.approx(2.5, abs=0.03)


def test_other_headings_and_times(survey, table):
    path = table()
    expected = survey(path).json["channels"]
    _, *lines = path.read_text().splitlines()
    times = np.datetime64("2024-06-01T17:30") + np.rint(TIME_S * 1000).astype("timedelta64[ms]")
    rows = [
        f"{time};{line.partition(',')[2].replace(',', ';').replace('.', ',')}"
        for time, line in zip(times, lines, strict=True)
    ]
    path.write_text("\n".join(["Stamp;Lat;Lon;Alt;Signal (dB)", *rows]))
    assert "--column level_db=HEADER" in survey(path).refusal
    columns = "--column", "time_utc=Stamp", "height_m=Alt", "level_db=Signal"
    (found,) = survey(path, *columns, "--time-zone", "+02:00").json["channels"]
    assert found["log_distance"]["exponent"] == pytest.approx(
        expected[0]["log_distance"]["exponent"], abs=1e-6
    )


def test_a_log_beside_the_table_and_a_moving_transmitter(survey, tmp_path):
    other_m = np.column_stack([-3 * TIME_S, 0 * TIME_S, 0 * TIME_S + 15])
    level_db = -21 * np.log10(np.linalg.norm(PLACE_M - other_m, axis=1))
    logged = (TIME_S < 40) | (TIME_S > 50)
    log = routes.write_table(tmp_path / "log.csv", TIME_S[logged] + 18, PLACE_M[logged])
    other = routes.write_table(tmp_path / "other.csv", TIME_S + 18, other_m)
    table = routes.write_table(tmp_path / "levels.csv", TIME_S, level_db=level_db)
    summary = survey(table, "--log", log, "--other-log", other, "--clock-offset-s", 18).json
    assert exponent(summary) == pytest.approx(2.1, abs=0.01)
    assert summary["points"] <= len(TIME_S) / 10 - 9
    assert "not_logged" in codes(summary)


def test_a_campaign_pools_only_what_is_alike_and_outlives_a_bad_flight(cli, survey, tmp_path):
    for name, height_m, offset_db in (("low", 30, 0), ("high", 60, 0), ("other", 30, -20)):
        place_m = PLACE_M * [1, 1, height_m / 30]
        level_db = offset_db - 25 * np.log10(routes.range_m(place_m))
        routes.write_table(tmp_path / f"{name}.csv", TIME_S, place_m, level_db=level_db)
    (path := tmp_path / "day.yaml").write_text(
        f"transmitter: {{latitude: {routes.SITE[0]}, longitude: {routes.SITE[1]}, height_m: 2}}\n"
        "frequency_hz: 2.5e9\n"
        "flights: [{levels: low.csv}, {levels: high.csv}, {levels: other.csv, frequency_hz: 5.8e9}, "
        "{levels: gone.csv}]\n"
    )
    outcome = survey(path, "--average-s", 1, "--jobs", 2)
    assert outcome.code == 2
    outcome.code = 0
    (channel,) = outcome.json["channels"]
    assert channel["flights"] == ["low", "high"]
    assert [part["height_m"] for part in channel["by_height"]] == pytest.approx([30, 60])
    for part in (channel, *channel["by_height"], *channel["by_flight"]):
        assert part["log_distance"]["exponent"] == pytest.approx(2.5, abs=0.01)
    assert {"flights_differ", "flight_failed"} <= codes(outcome.json)
    assert "skysounder survey" in cli("campaign", path, "--out", tmp_path / "hovers").err


def test_a_high_xpd_that_sinks_into_the_noise_does_not_lower_the_median(survey, tmp_path):
    cross_db = LEVEL_DB - 10 - 4 * np.sin(TIME_S)
    (path := tmp_path / "day.yaml").write_text(
        f"transmitter: {{latitude: {routes.SITE[0]}, longitude: {routes.SITE[1]}, height_m: 2}}\n"
        "flights: [{levels: two.csv, antennas: [V, H]}]\n"
    )
    found = []
    for share in (0.5, 0.9):
        heard_db = np.where(cross_db < np.quantile(cross_db, share), -np.inf, cross_db)
        routes.write_table(tmp_path / "two.csv", TIME_S, PLACE_M, level_db_0=LEVEL_DB, level_db_1=heard_db)
        found.append(survey(path).json["xpd_db"])
    assert found == [pytest.approx(10, abs=1), None]


def test_time_on_the_ground_is_flagged_and_left_out(survey, table, tmp_path):
    parked = TIME_S < 10
    place_m = np.where(parked[:, None], PLACE_M[100] * [1, 1, 0], PLACE_M)
    place_m[:, 2] = np.clip(5 * (TIME_S - 10), 0, 30)
    level_db = -25 * np.log10(routes.range_m(place_m)) - 20 * parked + LEVEL_DB % 0.01
    assert exponent(survey(table(level_db, place_m=place_m)).json) == pytest.approx(2.5, abs=0.01)
    assert set(read_csv(tmp_path / "out/points.csv")["flags"][:10]) == {"on_ground"}


def test_pathloss_reads_the_points_and_so_does_survey(cli, survey, table, tmp_path):
    first = survey(table(np.where(LEVEL_DB < -85, -np.inf, LEVEL_DB)), "--frequency-hz", 2.5e9).json
    (points := tmp_path / "points.csv").write_bytes((tmp_path / "out/points.csv").read_bytes())
    assert first["channels"][0]["censored"] > 5
    assert f"{exponent(first):.2f}" in cli("pathloss", points).out
    assert exponent(survey(points).json) == pytest.approx(2.5, abs=0.05)


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (lambda text: "", (), "empty"),
        (lambda text: text.replace("level_db", "level_mw"), ("--column", "level_db=level_mw"), "is not dB"),
        (lambda text: text.replace("latitude", "northing"), (), "latitude"),
        (lambda text: text + "1717255999,-33.9,-70.7,30,9999\n", (), "line 902"),
        (lambda text: text.replace(",-33.", ",33."), (), "km from the transmitter"),
        (str, ("--average-s", 0), "averaging time"),
        (str, ("--frequency-hz", 2.5), "frequency"),
        (str, ("--clock-offset-s", 3), "own positions"),
        (str, ("--column", "lvl=level_db"), "lvl"),
        (str, ("--predict", "missing.csv"), "missing.csv"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_earlier_results(survey, table, tmp_path, change, flags, words):
    path = table(rows=slice(900))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/notes.txt").write_text("mine")
    path.write_text(change(path.read_text()))
    assert words in survey(path, *flags).refusal
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["notes.txt"]


def test_options_of_the_other_kind_of_input_are_refused(cli, table, tmp_path):
    assert "--transmitter" in cli("survey", table(), "--out", tmp_path / "out").refusal
    assert "--power-dbm" in cli("survey", "day.yaml", "--power-dbm", 3, "--out", tmp_path / "out").refusal


def changed(rows, values):
    level_db = LEVEL_DB.copy()
    level_db[rows] = values
    return level_db


@pytest.mark.parametrize("wild_db", [0, -12.5])
def test_one_wild_row_does_not_spoil_sigma(survey, table, wild_db):
    summary = survey(table(changed(400, wild_db))).json
    assert "wild_levels" in codes(summary)
    assert summary["channels"][0]["log_distance"]["sigma_db"] < 0.3


@pytest.mark.parametrize("fault", ["zeros", "stray"])
def test_a_third_under_the_noise_is_censored_with_zeros_for_it_or_one_stray_low_row(survey, table, fault):
    level_db = changed(np.quantile(LEVEL_DB, 1 / 3) > LEVEL_DB, 0 if fault == "zeros" else -np.inf)
    level_db[np.flatnonzero(level_db == LEVEL_DB)[-1]] -= 30 * (fault == "stray")
    summary = survey(table(level_db)).json
    assert summary["channels"][0]["censored"] > 0.25 * summary["points"] and "dropout" not in codes(summary)
    assert exponent(summary) == pytest.approx(2.5, abs=0.15)


def test_a_loss_for_a_level_and_heights_above_the_sea_are_doubted(survey, table):
    far_up_m = PLACE_M + np.array([0, 0, 420])
    assert "exponent_implausible" in codes(survey(table(-LEVEL_DB)).json)
    assert "exponent_implausible" in codes(survey(table(place_m=far_up_m * [2, 2, 1] - [20, 0, 0])).json)
    assert not {"exponent_implausible", "hovering", "levels_flatten"} & codes(survey(table()).json)


@pytest.mark.parametrize("side_m", [60, 600])
def test_a_flight_of_few_correlation_distances_is_doubted(survey, tmp_path, side_m):
    time_s, place_m = routes.along(routes.zigzag(6, side_m, side_m / 5), speed_m_s=side_m / 40)
    shadowing_db = 4 * np.sin(place_m[:, :2] / 14).sum(axis=1)  # it falls to 1/e in about 25 m
    level_db = shadowing_db - 27 * np.log10(routes.range_m(place_m))
    summary = survey(routes.write_table(tmp_path / "t.csv", time_s, place_m, level_db=level_db)).json
    assert ("flight_small" in codes(summary)) == (side_m == 60)


def test_a_small_height_of_a_large_flight_is_doubted_by_name(survey, tmp_path):
    low = routes.along(routes.zigzag(6, 600, 120), speed_m_s=15)[1]
    high = routes.along(routes.zigzag(6, 80, 16, height_m=60))[1]
    place_m = np.vstack([low, high])
    level_db = 4 * np.sin(place_m[:, :2] / 14).sum(axis=1) - 27 * np.log10(routes.range_m(place_m))
    time_s = np.arange(len(place_m)) + 100.0 * (np.arange(len(place_m)) >= len(low))
    summary = survey(routes.write_table(tmp_path / "t.csv", time_s, place_m, level_db=level_db)).json
    (text,) = (caution["text"] for caution in summary["cautions"] if caution["code"] == "flight_small")
    assert text.startswith("the part at a height of 60 m is 113 m across")  # 80 m by 80 m


def test_levels_that_saturate_are_doubted(survey, table):
    whole_db = LEVEL_DB.round()
    assert "level_ceiling" not in codes(survey(table(whole_db)).json)
    assert "level_ceiling" in codes(survey(table(np.minimum(whole_db, np.quantile(whole_db, 0.6)))).json)


def test_rows_of_one_time_are_said_to_be_averaged(survey, tmp_path):
    rows = np.repeat(np.arange(len(TIME_S)), 2)
    level_db = LEVEL_DB[rows] - 100 * (np.arange(len(rows)) % 2)
    summary = survey(
        routes.write_table(tmp_path / "t.csv", TIME_S[rows], PLACE_M[rows], level_db=level_db)
    ).json
    (text,) = (caution["text"] for caution in summary["cautions"] if caution["code"] == "repeated_times")
    assert text.endswith("are averaged")
    assert summary["channels"][0]["log_distance"]["intercept_db"] == pytest.approx(30 + 3, abs=0.5)


def test_a_long_hover_is_pointed_out_with_the_fit_without_it(survey, tmp_path):
    rows = np.r_[:200, [200] * 600, 200 : len(TIME_S)]
    level_db = LEVEL_DB[rows] + 6 * (rows == 200)
    path = routes.write_table(tmp_path / "t.csv", np.arange(len(rows)) / 10, PLACE_M[rows], level_db=level_db)
    summary = survey(path).json
    (text,) = (caution["text"] for caution in summary["cautions"] if caution["code"] == "hovering")
    assert abs(exponent(summary) - 2.5) > 0.3
    assert float(text.partition("the exponent is ")[2].split()[0]) == pytest.approx(2.5, abs=0.1)


def test_levels_that_rest_on_the_receivers_noise_are_doubted(survey, tmp_path):
    time_s, place_m = routes.along(routes.zigzag(6))
    shadowing_db = 4 * routes.shadowing_root(place_m, 20) @ np.random.default_rng(1).normal(size=len(time_s))
    level_db = shadowing_db - 30 - 27 * np.log10(routes.range_m(place_m))
    for noise_db in (-200, np.median(level_db)):
        heard_db = 10 * np.log10(10 ** (level_db / 10) + 10 ** (noise_db / 10))
        summary = survey(routes.write_table(tmp_path / "t.csv", time_s, place_m, level_db=heard_db)).json
        assert ("levels_flatten" in codes(summary)) == (noise_db > -200)


def test_a_power_that_cannot_be_used_and_a_route_that_would_be_replaced_are_named(survey, table, tmp_path):
    assert "option_ignored" in codes(survey(table(), "--power-dbm", 10).json)
    route = tmp_path / "out/predicted.csv"
    route.write_bytes(mine := table().read_bytes())
    assert "would replace this route" in survey(table(), "--predict", route).refusal
    assert route.read_bytes() == mine
