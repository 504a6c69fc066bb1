"""What tracking is predicted to gain, from Python and from `hover-loss --track`."""

import numpy as np
import pytest

from skysounder.errors import InputError
from skysounder.models.hover import FIXED, GPS
from skysounder.models.hover_loss import End, HoverLink
from skysounder.simulation.sweep import SimulatedLink
from skysounder.simulation.tracking import predict_tracking
from tests.beams.moving_link import MovingLink, array, dji_hover_m, fly

HOVER = "hover-loss", "--distance-m", 6, "--track"


def test_smooth_motion_has_the_deviation_and_the_correlation_of_two_lags():
    link = SimulatedLink(HoverLink(6, End(GPS)), smooth=True, time_constant_s=1.0, position_noise_m=0)
    y_m = np.concatenate([link.position_m(times_s)[:, 1] for times_s in np.split(np.arange(20_000) / 4, 4)])
    assert y_m.std() == pytest.approx(GPS.sigma_y_m, rel=0.05)
    for lag, expected in ((1, 0.8985), (4, 1 / np.e)):  # (1 + u) exp(-u), with u = 2.146 a second
        assert np.corrcoef(y_m[lag:], y_m[:-lag])[0, 1] == pytest.approx(expected, abs=0.03)


def test_the_prediction_agrees_with_theory_and_with_another_simulator():
    gain = predict_tracking(HoverLink(), 2, 0.5, correlation_time_s=2 * 2.146)
    # Both ends err evenly within half a step, on a parabola of 3 dB at half the width; height adds 0.05 dB.
    assert gain.oracle_db == pytest.approx(2 * 12 * (1.4 / 2.8) ** 2 / 12 + 0.05, abs=0.06)
    assert 10.60 < gain.fixed_db < 11.4  # the aligned pair's, and a little for lying between beams
    links = [MovingLink(seed, 120) for seed in range(2)]
    for link in links:
        link.arrays = 2 * [array(link.rng, columns=36, phase_deg=0)]
    other_db = np.mean([fly(link, rate_hz=2, latency_s=0.5).tracked_db for link in links])
    assert gain.tracked_db == pytest.approx(other_db, abs=0.4)


@pytest.mark.parametrize("trials", [3, 4, 5, 6])
def test_any_number_of_trials_shares_out_the_step_between_beams(trials):
    still = predict_tracking(HoverLink(6, End(FIXED)), 0.1, trials=trials)
    # Near its peak a sinc beam loses 2.8 dB at half its width. The midpoints of a step's parts spread so:
    variance_deg2 = 1.4**2 / 12 * (1 - trials**-2)
    assert still.fixed_db == pytest.approx(2 * 2.8 * variance_deg2 / 1.4**2, abs=0.01)


def test_a_loop_slower_than_the_motion_gains_nothing():
    assert abs(predict_tracking(HoverLink(), 0.1, 10, inputs="positions", trials=4).gain_db) < 0.6


@pytest.mark.parametrize(
    "options", [{"rate_hz": 0}, {"latency_s": -1}, {"inputs": []}, {"inputs": "gps"}, {"trials": 1}], ids=str
)
def test_refusals(options):
    with pytest.raises(InputError):
        predict_tracking(HoverLink(), **options)


@pytest.mark.slow
def test_the_command_with_a_preset(cli, tmp_path):
    result = cli(*HOVER, "--hover", "gps", "--rate-hz", 1, "--latency-s", 1, "--json", "--out", tmp_path).json
    found = result["tracking"]
    assert found["oracle_db"] + 1 < found["tracked_db"] < found["fixed_db"] - 5
    assert (found["motion"], [c["code"] for c in result["cautions"]]) == (
        "simulated",
        ["correlation_assumed"],
    )
    assert f"would gain {found['gain_db']:.1f}" in (tmp_path / "report.html").read_text()
    quick = cli(
        *HOVER, "--hover", "gps", "--rate-hz", 1, "--latency-s", 1, "--correlation-time-s", 0.5, "--json"
    )
    assert quick.json["tracking"]["gain_db"] < 1 and not quick.json["cautions"]
    assert "--track" in cli(*HOVER[:-1], "--hover", "gps", "--rate-hz", 5).refusal
    assert "rate" in cli(*HOVER, "--hover", "gps", "--rate-hz", 1e6).refusal


def test_the_command_flies_a_real_log_itself(cli, real_data):
    log = real_data / "flightlogs/dji_airdata.csv"
    hovers = cli("log", log, "--json").json["hovers"]
    longest = 1 + max(range(len(hovers)), key=lambda index: hovers[index]["duration_s"])
    line = *HOVER, "--hover", f"{log}:{longest}", "--bearing-deg", 90, "--json"
    found = cli(*line, "--rate-hz", 2).json["tracking"]
    # For a link that runs east, north is sideways.
    north_deg = np.degrees(dji_hover_m(real_data)[:, 1].std() / 6)
    assert found["motion"] == "log" and found["tracked_db"] < found["fixed_db"]
    assert found["fixed_db"] == pytest.approx(24 * (north_deg**2 + 1.4**2 / 12) / 2.8**2, rel=0.3)
    assert cli(*line, "--rate-hz", 0.05).json["tracking"]["motion"] == "simulated"  # too short for that


@pytest.mark.slow
def test_the_command_says_what_its_gain_does_not_cover(cli):
    def doubts(*flags):
        quick = "--hover", "gps", "--rate-hz", 0.5, "--correlation-time-s", 5, "--json"
        cautions = cli(*HOVER, *quick, *flags).json["cautions"]
        return " ".join(f"{caution['code']} {caution['text']}" for caution in cautions)

    assert "angle_sign_unknown" in doubts("--track-inputs", "positions")
    assert "has no elevations" in doubts("--sweep-elevation-deg", 3, 1.5)
    assert not doubts("--track-inputs", "readings", "--mounting-deg", 8, 8)
    swept = doubts("--sweep", "distance", 12, 30, 2)
    assert "curves_untracked" in swept and "at 6 m" in swept
    assert "beyond the swept beams 100 %" in doubts("--mounting-deg", 20, 20)
    # The last beam reaches 14.7 degrees, and the bearing's deviation is 1.79: one deviation leaves 16 %.
    assert "beyond the swept beams 16 %" in doubts("--mounting-deg", 0, -(14.7 - 1.79))
