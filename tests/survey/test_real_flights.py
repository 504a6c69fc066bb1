"""Two flights over NSF's AERPAW site, against values that were worked out without this code."""

import numpy as np
import pytest

from skysounder.flight import Position
from skysounder.flight.geometry import offset_enu_m
from tests.survey.conftest import read_csv

# Transmitter; bins, exponent, intercept, sigma and 1/e distance; the line's error, and the most for the map.
FLIGHTS = {
    "aerpaw_lte_30m": ((35.727451, -78.695974, 10), (1843, 2.804, -71.81, 5.80, 19.5), (5.93, 4.4)),
    "aerpaw_afar": ((35.72911779, -78.69918128, 1.5), (918, 4.974, -102.38, 12.05, 15.2), (12.12, 9.8)),
}


def run(cli, table, name, out, *flags):
    place = FLIGHTS[name][0]
    return cli(
        "survey",
        table,
        "--transmitter",
        *place,
        "--average-s",
        1,
        "--out",
        out,
        "--no-report",
        "--json",
        *flags,
    ).json


@pytest.mark.parametrize("name", FLIGHTS)
def test_the_fit_and_the_map(cli, real_data, tmp_path, name):
    _, (points, exponent, intercept_db, sigma_db, distance_m), (line_db, most_db) = FLIGHTS[name]
    summary = run(cli, real_data / f"flights/{name}.csv", name, tmp_path, "--frequency-hz", 3.4e9)
    (channel,) = summary["channels"]
    fit = channel["log_distance"]
    assert (summary["points"], summary["simulated"], channel["loss"]) == (points, False, "relative")
    assert fit["exponent"] == pytest.approx(exponent, abs=0.02)
    assert fit["intercept_db"] == pytest.approx(intercept_db, abs=0.05)
    assert fit["sigma_db"] == pytest.approx(sigma_db, abs=0.05)
    assert channel["correlation_distance_m"] == pytest.approx(distance_m, rel=0.1)
    assert channel["held_out_line_rmse_db"] == pytest.approx(line_db, abs=0.02)
    assert channel["held_out_rmse_db"] <= most_db
    assert channel["held_out_coverage"] >= 0.9
    assert channel["best_model"] == "log_distance"


def test_predictions_beat_pykrige_on_stretches_that_neither_saw(cli, real_data, tmp_path):
    """The command gets no sight of the fold, so this does not rest on its own scoring."""
    from pykrige import OrdinaryKriging

    name = "aerpaw_lte_30m"
    rows = np.loadtxt(real_data / f"flights/{name}.csv", delimiter=",", skiprows=1)
    second, which = np.unique((rows[:, 0] - rows[0, 0]).astype(int), return_inverse=True)
    rows[:, 4] = 10 ** (rows[:, 4] / 10)
    bins = np.column_stack([np.bincount(which, column) / np.bincount(which) for column in rows.T])
    bins[:, 0], bins[:, 4] = rows[0, 0] + second, 10 * np.log10(bins[:, 4])
    unseen, header = second // 30 % 5 == 2, "time_utc,latitude,longitude,height_m"
    np.savetxt(tmp_path / "seen.csv", bins[~unseen], "%.8f", ",", header=f"{header},level_db", comments="")
    np.savetxt(tmp_path / "route.csv", bins[unseen, :4], "%.8f", ",", header=header, comments="")
    run(cli, tmp_path / "seen.csv", name, tmp_path / "out", "--predict", tmp_path / "route.csv")
    ours = read_csv(tmp_path / "out/predicted.csv")
    error_db = ours["level_db_0"] - bins[unseen, 4]

    enu_m = offset_enu_m(Position(*bins[:, 1:4].T), Position(*FLIGHTS[name][0]))
    x = np.log10(np.linalg.norm(enu_m, axis=1))
    left_db = bins[:, 4] - np.polyval(np.polyfit(x[~unseen], bins[~unseen, 4], 1), x)
    kriging = OrdinaryKriging(*enu_m[~unseen, :2].T, left_db[~unseen], "exponential", nlags=40, weight=True)
    theirs_db = kriging.execute("points", *enu_m[unseen, :2].T)[0] - left_db[unseen]
    assert np.sqrt(np.mean(error_db**2)) < 0.85 * np.sqrt(np.mean(theirs_db**2))
