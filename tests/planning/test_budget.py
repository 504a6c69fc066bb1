"""The link budget against hand sums, and against what the estimators then find."""

import math

import numpy as np
import pytest
import yaml
from pytest import approx

from skysounder.dsp import Settings, Sounder
from skysounder.planning import BudgetSettings, Hovers, LineRoute, plan_flight
from skysounder.recording import Calibration, Feed, Point, save_calibration
from tests.planning.conftest import SITE

RATE_HZ = 8000


def budget(shape=None, **settings):
    return plan_flight(shape or Hovers(elevations_deg=[45]), SITE, "px4", budget=BudgetSettings(**settings))


def codes(result):
    return {caution.code for caution in result.cautions}


def rig(gains_db=(30,), **tables):
    """Full scale is -10 dBm less the gain, and the noise -70 dBFS at a gain of 30 and 32 kS/s."""
    settings = [{"gain_db": gain_db, "channel": channel} for gain_db in gains_db for channel in (0, 1)]
    return Calibration(
        level=tuple(Point(-10.0 - at["gain_db"], frequency_hz=2.5e9, **at) for at in settings),
        noise=tuple(Point(at["gain_db"] - 100.0, sample_rate_hz=32e3, **at) for at in settings),
        **tables,
    )


def test_the_level_by_hand():
    facing, away = budget(power_dbm=10, frequency_hz=915e6).points
    free_space_db = 32.45 + 20 * math.log10(915 * 0.020 * math.sqrt(2))
    assert (facing["rss_dbm_0"], facing["rss_dbm_1"]) == approx([10 - free_space_db - 3.01] * 2, abs=0.02)
    assert facing["rss_dbm_0"] - away["rss_dbm_0"] == approx(0.0822 * 45 + 1.5628, abs=0.02)


def test_a_weak_tone_meets_only_thermal_noise():
    result = budget(power_dbm=-40, noise_figure_db=5, sample_rate_hz=1e4)
    point = result.points[0]
    assert point["gain_db"] == 76 and point["rss_dbm_0"] - point["snr_db_0"] == approx(
        -174 + 5 + 40, abs=0.02
    )
    assert "too_weak" in codes(budget(power_dbm=-50)) - codes(result)


def test_a_calibration_gives_the_noise_the_scale_and_the_highest_k():
    ceiling = tuple(Point(33.0, gain_db=30, channel=channel) for channel in (0, 1))
    calibration = rig(receive_feeds=(Feed(cable_loss_db=1, antenna_gain_dbi=3),), k_ceiling=ceiling)
    result = budget(power_dbm=0, calibration=calibration, sample_rate_hz=3200)
    point = result.points[0]
    assert point["rss_dbfs_0"] == approx(point["rss_dbm_0"] + 2 + 40)
    assert (point["snr_db_0"], point["max_k_db_0"]) == approx((point["rss_dbfs_0"] + 80, 33))
    assert result.summary()["gain_db"] == 30 and not codes(result)


@pytest.mark.parametrize(
    ("gains_db", "power_dbm", "expected_db", "caution"),
    [
        ((30,), -10, 30, None),
        ((30, 50), 0, 30, None),
        ((30, 40, 50), 0, 45, None),
        ((30,), 25, 20, "calibration_mismatch"),
    ],
)
def test_the_gain_is_a_calibrated_one_unless_that_clips(gains_db, power_dbm, expected_db, caution):
    # The loss is 72.45 dB. At a K of 10 dB the peaks are 6.34 dB over the mean. Clipping is at -0.18 dBFS.
    result = budget(power_dbm=power_dbm, calibration=rig(gains_db), k_db=10)
    assert result.summary()["gain_db"] == expected_db
    assert codes(result) - {"clips_at_takeoff"} == {caution} - {None}
    assert result.points[0]["headroom_db"] == approx(
        -10 - expected_db - 0.18 - power_dbm + 72.45 - 6.34, abs=0.03
    )


@pytest.mark.parametrize(("gain_db", "risk"), [(45, "low"), (50, "some"), (60, "high")])
def test_a_gain_that_may_clip_is_flagged(gain_db, risk):
    result = budget(power_dbm=0, k_db=10, gain_db=gain_db)
    assert result.points[0]["clip_risk"] == risk
    assert [c.remedy for c in result.cautions if c.code == "may_clip"] == ["set a gain of 45 dB"] * (
        risk != "low"
    )


def test_only_a_stated_or_calibrated_power_reaches_the_campaign_file(plan, tmp_path):
    sender = (Point(-3.0, gain_db=60, frequency_hz=2.5e9),)
    save_calibration(rig(transmitter=sender, transmit_feed=Feed(antenna_gain_dbi=2)), tmp_path / "rig.yaml")
    for flags, power_dbm in (([], None), (["--power-dbm", 3], 3), (["--tx-gain-db", 60], -1)):
        summary = plan("hovers", "--cal", tmp_path / "rig.yaml", *flags).json
        campaign = yaml.safe_load((tmp_path / "day/campaign.yaml").read_text())
        assert (
            campaign["transmitter"].get("power_dbm") == power_dbm and campaign["calibration"] == "../rig.yaml"
        )
        assert ("power_assumed" in [c["code"] for c in summary["cautions"]]) == (power_dbm is None)


def test_a_route_is_judged_where_it_passes_nearest():
    result = budget(LineRoute(horizontal_m=-77.7, length_m=400, heights_m=[11.5]), power_dbm=0, antennas="V")
    assert min(point["range_m"] for point in result.points) == 10 and "in_null" in codes(result)
    # Between vertical dipoles the level peaks at 45 degrees.
    assert max(result.points, key=lambda point: point["rss_dbm_0"])["elevation_deg"] == approx(45, abs=5)


def measured(rng, k_db, snr_db, doppler_hz, duration_s):
    """A summary of fading that is made here, from a flat spectrum."""
    count, k = round(duration_s * RATE_HZ), 10 ** (k_db / 10)
    is_inside = np.abs(np.fft.fftfreq(2 * count, 1 / RATE_HZ)) <= doppler_hz
    scatter = np.fft.ifft(is_inside * rng.normal(size=4 * count).view(complex), norm="forward")[:count]
    channel = (math.sqrt(k) + scatter / math.sqrt(2 * is_inside.sum())) / math.sqrt(k + 1)
    noise = rng.normal(size=2 * count).view(complex) * 10 ** (-snr_db / 20) / math.sqrt(2)
    sounder = Sounder(RATE_HZ, 1, Settings(window=1000))
    sounder.push((0.1 * (channel * np.exp(0.7j * np.arange(count)) + noise))[None].astype(np.complex64))
    return sounder.summary().channels[0]


@pytest.mark.parametrize(
    ("k_db", "doppler_hz", "width_db", "power_dbm"), [(15, 20, 2, 0), (6, 40, 2, 0), (20, 30, 1.5, -41)]
)
@pytest.mark.slow
def test_the_hover_time_typically_gives_the_wanted_interval(k_db, doppler_hz, width_db, power_dbm):
    settings = {"k_db": k_db, "doppler_hz": doppler_hz, "k_interval_db": width_db, "sample_rate_hz": RATE_HZ}
    point, rng = budget(power_dbm=power_dbm, **settings).points[0], np.random.default_rng(0)
    found = [
        measured(rng, k_db, point["snr_db_0"], doppler_hz, point["hover_needed_s_0"] - 1) for _ in range(60)
    ]
    # The upper end also allows for noise that may be hidden, which no budget can foresee.
    below_db = [one.k_corrected_db - one.k_corrected_interval_db[0] for one in found]
    assert 2 * np.mean(below_db) == approx(width_db, rel=0.12)


def test_the_highest_k_parts_values_from_bounds():
    point = budget(Hovers(elevations_deg=[45], hover_s=10), power_dbm=-45, sample_rate_hz=RATE_HZ).points[0]
    rng, most_db = np.random.default_rng(0), point["max_k_db_0"]
    below, above = (measured(rng, most_db + step_db, point["snr_db_0"], 30, 11) for step_db in (-1.5, 1.5))
    assert below.k_corrected_db == approx(most_db - 1.5, abs=1) and above.k_corrected_db is None
    assert "k_out_of_reach" in codes(budget(power_dbm=-30, k_db=40))


def test_a_hover_that_is_too_short_says_how_long_it_should_be():
    result = budget(k_interval_db=1)
    needed_s = math.ceil(result.summary()["hover_needed_s"])
    assert f"give --hover-s {needed_s}" in [caution.remedy for caution in result.cautions]
    assert "hover_too_short" not in codes(
        budget(Hovers(elevations_deg=[45], hover_s=needed_s), k_interval_db=1)
    )


def test_doubts_about_the_flight_itself():
    assert "hovers_close" in codes(budget(Hovers(elevations_deg=[20, 22]))) - codes(budget(Hovers()))
    assert "long_mission" in codes(budget(Hovers(hover_s=120))) - codes(budget(Hovers()))
    assert "flies_low" in codes(budget(Hovers())) - codes(budget())
