"""From samples to points, on recordings that the product's own simulator had no part in."""

import numpy as np
import pytest

from tests.results import codes
from tests.survey import routes
from tests.survey.conftest import read_csv

pytestmark = pytest.mark.usefixtures("no_map")

PASS = [(10, 5, 20), (300, 5, 20)]
FLY_BY = [(-100, 10, 30), (100, 10, 30)]
FREE = routes.power_law(2)


@pytest.mark.parametrize(("corners_m", "height_m"), [(PASS, 2.07), (FLY_BY, 1.83)], ids=["away", "overhead"])
def test_a_pass_over_ground(survey, tmp_path, corners_m, height_m):
    flight = routes.write_flight(tmp_path, corners_m, lambda place_m: routes.two_rays(place_m, height_m))
    summary = survey(flight).json
    (channel,) = summary["channels"]
    assert channel["best_model"] == "two_ray"
    assert channel["two_ray"]["sigma_db"] < 1
    assert channel["two_ray"]["transmitter_height_m"] == pytest.approx(height_m, abs=0.02)
    assert channel["k_db"] == pytest.approx(12, abs=1.2)
    assert [step["k_db"] for step in channel["k_by_elevation"]] == pytest.approx(
        [12] * len(channel["k_by_elevation"]), abs=2
    )
    points = read_csv(tmp_path / "out/points.csv")
    assert np.median(points["duration_s"] * points["speed_m_s"]) == pytest.approx(
        40 * routes.WAVELENGTH_M, rel=0.05
    )


def test_rayleigh_fading_keeps_its_mean_power_and_has_clarke_s_figures(survey, tmp_path):
    (channel,) = survey(routes.write_flight(tmp_path, PASS, FREE, k_db=-100)).json["channels"]
    points, fading = read_csv(tmp_path / "out/points.csv"), channel["fast_fading"]
    assert np.mean(points["loss_db_0"] - 20 * np.log10(points["range_m"])) == pytest.approx(
        0, abs=0.3
    )  # not 2.5
    assert channel["rayleigh"] or channel["k_db"] < -3
    most_hz = 5 / routes.WAVELENGTH_M
    assert fading["doppler_spread_hz"] == pytest.approx(most_hz / np.sqrt(2), rel=0.05)
    assert fading["crossing_rate_hz"] == pytest.approx(np.sqrt(2 * np.pi) * most_hz / np.e, rel=0.07)
    assert fading["laws"]["nakagami_m"] == pytest.approx(1, abs=0.15)


def test_points_whose_tone_is_in_the_filters_skirt_do_not_steepen_the_fit(survey, tmp_path):
    def drift(time_s, samples):
        samples[time_s > 40] *= 0.3 * np.exp(2j * np.pi * 2700 * time_s[time_s > 40])

    summary = survey(routes.write_flight(tmp_path, PASS, FREE, spoil=drift, fields={"front_end": {}})).json
    assert "tone_at_edge" in codes(summary)
    assert summary["channels"][0]["log_distance"]["exponent"] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("hidden_share", [0.2, 0.6])
def test_a_spur_that_outweighs_the_far_tone_is_not_its_level(survey, tmp_path, hidden_share):
    def spur(time_s, samples):
        samples += np.exp(-2j * np.pi * 2500 * time_s) / (300 - 290 * hidden_share)

    summary = survey(routes.write_flight(tmp_path, PASS, FREE, spoil=spur)).json
    (channel,) = summary["channels"]
    assert "other_line" in codes(summary)
    assert channel["censored"] / summary["points"] == pytest.approx(hidden_share, abs=0.05)
    assert channel["log_distance"]["exponent"] == pytest.approx(2, abs=0.05)


def test_a_tone_that_jumps_in_frequency_is_no_spur(survey, tmp_path):
    def restart(time_s, samples):
        samples[time_s > 50] *= np.exp(2j * np.pi * 900 * time_s[time_s > 50])

    summary = survey(routes.write_flight(tmp_path, PASS, FREE, spoil=restart)).json
    assert "other_line" not in codes(summary) and summary["channels"][0]["censored"] == 0


@pytest.mark.parametrize(("speed_m_s", "is_wide"), [(5, False), (40, True)])
def test_scatter_that_would_count_as_noise_gives_a_true_bound(survey, tmp_path, speed_m_s, is_wide):
    line = [(200, 5, 20), (200 + 20 * speed_m_s, 5, 20)]
    flight = routes.write_flight(
        tmp_path, line, FREE, k_db=5, speed_m_s=speed_m_s, rate_hz=1600, noise_dbfs=-100
    )
    summary = survey(flight, "--average-s", 1).json
    (channel,) = summary["channels"]
    assert ("scatter_too_wide" in codes(summary)) == is_wide
    if is_wide:
        assert channel["k_db"] is None and 2 < channel["k_lower_bound_db"] < 5
    else:
        assert channel["k_db"] == pytest.approx(5, abs=0.6)


def test_noise_is_no_fading(survey, tmp_path):
    """The SNR falls from 25 to 3 dB."""
    (channel,) = survey(routes.write_flight(tmp_path / "a", PASS, FREE, noise_dbfs=-52)).json["channels"]
    assert channel["k_db"] == pytest.approx(12, abs=0.6)
    assert channel["log_distance"]["exponent"] == pytest.approx(2, abs=0.05)
    (steady,) = survey(routes.write_flight(tmp_path / "b", PASS, FREE, k_db=80, noise_dbfs=-52)).json[
        "channels"
    ]
    assert steady["k_db"] is None
    assert 15 < steady["k_lower_bound_db"] < 40
    assert set(read_csv(tmp_path / "out/points.csv")["flags_0"]) == {"noise_limited"}


@pytest.mark.parametrize("dc_dbfs", [-np.inf, -75])
def test_a_third_under_the_noise(survey, tmp_path, dc_dbfs):
    def add_dc(_, samples):
        samples += 10 ** (dc_dbfs / 20)

    flight = routes.write_flight(
        tmp_path, [(10, 5, 20), (600, 5, 20)], routes.power_law(3), noise_dbfs=-66, speed_m_s=12, spoil=add_dc
    )
    summary, points = survey(flight).json, read_csv(tmp_path / "out/points.csv")
    (channel,), lost = summary["channels"], np.char.find(points["flags"], "no_tone") >= 0
    assert channel["censored"] == lost.sum() > len(lost) / 3
    assert channel["log_distance"]["exponent"] == pytest.approx(3, abs=0.15)
    assert np.isnan(points["loss_db_0"][lost]).all()
    assert (points["loss_lower_bound_db_0"][lost] < 30 * np.log10(points["range_m"][lost]) + 1.5).all()
    assert "censored" in codes(summary)


def test_what_is_no_path_loss_stays_out_of_the_fit(survey, tmp_path):
    def spoil(time_s, samples):
        off, loud = (time_s > 5) & (time_s < 10), (time_s > 20) & (time_s < 22)
        samples[off] = 1e-4 * np.random.default_rng(0).normal(size=(off.sum(), 2)).view(complex)[:, 0]
        samples[loud] = np.clip((300 * samples[loud]).view(float), -1, 1).view(complex)
        samples[(time_s > 30) & (time_s < 33)] = 0

    summary = survey(routes.write_flight(tmp_path, PASS, FREE, noise_dbfs=-77, spoil=spoil)).json
    assert {"dropout", "clipped", "samples_left_out"} <= codes(summary)
    assert summary["channels"][0]["log_distance"]["exponent"] == pytest.approx(2, abs=0.1)


def test_the_doppler_shift_of_one_fly_by_finds_the_clock(survey, tmp_path):
    def drift(
        time_s, samples
    ):  # the radios warm up by 1 Hz a second, which over the flight is the shift's size
        samples *= np.exp(1j * np.pi * time_s**2)

    flight = routes.write_flight(
        tmp_path, FLY_BY, FREE, late_s=-41.3, spoil=drift, more="clock_offset_s: auto"
    )
    (found,) = survey(flight).json["flights"]
    assert found["clock"]["witness"] == "frequency"
    assert found["clock_offset_s"] == pytest.approx(-41.3, abs=0.25)
    flight.write_text(flight.read_text().replace("auto", "-36"))
    assert "clock_suspect" in codes(survey(flight).json)


def test_a_route_that_says_nothing_of_the_clock_is_refused(survey, tmp_path):
    flight = routes.write_flight(
        tmp_path, [(300, 0, 30), (450, 0, 30)], FREE, late_s=7, more="clock_offset_s: auto"
    )
    assert "clock_offset_s as a number" in survey(flight).refusal


def test_a_rerun_uses_the_cache_unless_the_averaging_changed(survey, tmp_path):
    flight = routes.write_flight(tmp_path, FLY_BY, FREE)
    first, again, longer = (survey(flight, *flags).json for flags in ((), (), ("--average-s", 2)))
    assert [run["flights"][0]["reused"] for run in (first, again, longer)] == [False, True, False]
    assert again["channels"] == first["channels"]
    assert longer["points"] == 20


@pytest.mark.parametrize("height_m", [1.3, 2.7, 3.3])
def test_a_height_that_was_stated_far_off_is_still_found(survey, tmp_path, height_m):
    flight = routes.write_flight(tmp_path, FLY_BY, lambda place_m: routes.two_rays(place_m, height_m))
    (channel,) = survey(flight).json["channels"]
    assert channel["two_ray"]["transmitter_height_m"] == pytest.approx(height_m, abs=0.02)
