"""The hover model against reference values, a plain simulation, and theory."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from skysounder.errors import InputError, RangeWarning
from skysounder.models import rates
from skysounder.models.hover import FIXED, GPS, RTK, HoverStatistics, apparent_sigma_deg
from skysounder.models.hover_distribution import (
    four_models,
    loss_after_sweep_db,
    loss_distribution,
    model_error,
)
from skysounder.models.hover_loss import (
    BeamPair,
    End,
    HoverLink,
    SweptPair,
    mean_loss,
    selection_probabilities,
)
from skysounder.models.patterns import SOUNDER, measured_pattern, synthesised_pattern

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("hover", "distance_m", "beams", "mean_db", "limit_db", "probability"),
    [
        (GPS, 6, (0, 0), 10.60, 10, 0.6781),
        (RTK, 6, (0, 0), 0.5575, 1, 0.8212),
        (GPS, 6, (2.8, 2.8), 24.76, 10, 0.2769),
        (GPS, 20, (1.4, -1.4), 7.343, 10, 0.9132),
    ],
)
def test_reference_values(hover, distance_m, beams, mean_db, limit_db, probability):
    link = HoverLink(distance_m, End(hover))
    assert mean_loss(link, BeamPair(*beams)).hover_db == approx(mean_db, rel=5e-4)
    distribution = loss_distribution(link, BeamPair(*beams))
    assert distribution.cdf(limit_db) == approx(probability, rel=1e-3)
    assert distribution.quantile_db(probability) == approx(limit_db, rel=5e-3)


def test_the_default_link_is_the_papers():
    split = mean_loss(HoverLink())
    assert (split.free_space_db, split.airframe_db, split.total_db) == approx((83.64, 9.5, 103.74), abs=0.005)
    assert split.range_db == approx(-10 / math.log(10) * 0.0586 / 36, rel=0.01)
    assert mean_loss(HoverLink(6, End(GPS), End(GPS))).hover_db == approx(16.3, abs=0.05)


def test_sweep_references():
    link, steady = HoverLink(), HoverLink(6, End(RTK))
    assert link.pointing_sigma_deg(link.tx)[0] == approx(1.786, abs=0.0005)
    chances = selection_probabilities(SweptPair().azimuths_deg, 1.786)
    assert (chances[10:13], chances.sum()) == (approx([0.3049, 0.2277, 0.09482], rel=5e-4), approx(1))
    assert mean_loss(link, SweptPair()).hover_db == approx(16.5, abs=0.05)
    assert [mean_loss(x, SweptPair(form="printed")).hover_db for x in (link, steady)] == approx(
        [37.9, 38.2], abs=0.05
    )


def test_the_ground_end_does_not_follow_the_drones_yaw():
    link, beams = HoverLink(6, End(RTK)), SweptPair().azimuths_deg
    chances = selection_probabilities(beams, link.pointing_sigma_deg(link.tx)[0])
    both_follow = chances @ [mean_loss(link, BeamPair(beam, beam)).hover_db for beam in beams]
    assert both_follow == approx(1.26, abs=0.005)
    assert 0 < both_follow - mean_loss(link, SweptPair()).hover_db < 0.01
    turning = HoverLink(6, End(HoverStatistics(sigma_yaw_deg=5), pattern=synthesised_pattern(360)))
    assert mean_loss(turning, SweptPair()).hover_db == approx(12 * 2 * 25 / 360**2, rel=0.02)


def test_two_drones_and_a_sweep_in_both_planes_against_a_plain_simulation():
    rng, n = np.random.default_rng(1), 200_000
    hovers = HoverStatistics(0.3, 0.1, 0.2, 1.0, 1.5), HoverStatistics(0.1, 0.15, 0.05, 0.4, 0.2)
    mountings, narrow = (2.0, -3.3), synthesised_pattern(8.5, elevation_beamwidth_deg=8.5)

    def directions():
        x, y, z = np.subtract(
            *(rng.normal(0, [h.sigma_x_m, h.sigma_y_m, h.sigma_z_m], (n, 3)) for h in hovers)
        ).T
        a, e = np.degrees(np.arctan([y / 8, z / 8]))
        turns = [rng.normal(0, [h.sigma_yaw_deg, h.sigma_pitch_deg], (n, 2)).T for h in hovers]
        return x, np.array(
            [[b + a + yaw, e + pitch] for b, (yaw, pitch) in zip(mountings, turns, strict=True)]
        )

    (_, then), (x, now) = directions(), directions()
    step, most = np.array([[2.0], [3.0]]), np.array([[3], [1]])
    phase = np.pi / 2 * np.sin(np.radians(np.round(then / step).clip(-most, most) * step - now))
    cuts_db = np.minimum(-20 * np.log10(np.abs(np.sin(12 * phase) / (12 * np.sin(phase)))), 30)
    loss_db = cuts_db.sum(axis=(0, 1)) + 20 * np.log10(1 + x / 8)

    link = HoverLink(
        8, *(End(h, pattern=narrow, mounting_deg=b) for h, b in zip(hovers, mountings, strict=True))
    )
    sweep = SweptPair(range_deg=6, step_deg=2, elevation_range_deg=3, elevation_step_deg=3)
    assert mean_loss(link, sweep).hover_db == approx(loss_db.mean(), abs=4 * loss_db.std() / n**0.5)
    chances = np.array([0.05, 0.3, 0.5, 0.9, 0.99])
    assert loss_distribution(link, sweep).cdf(np.quantile(loss_db, chances)) == approx(chances, abs=0.005)


@pytest.mark.parametrize(
    "beams",
    [BeamPair(1.4, -2.8, tx_elevation_deg=5), SweptPair(), SweptPair(form="printed", elevation_range_deg=3)],
)
def test_the_distribution_has_the_quadratures_mean(beams):
    link = HoverLink(9, End(GPS, mounting_deg=1), End(RTK))
    assert loss_distribution(link, beams).hover_loss_db.mean() == approx(
        mean_loss(link, beams).hover_db, rel=2e-3
    )


def test_a_measured_surface_that_is_no_sum_of_cuts():
    azimuth, elevation = np.meshgrid(np.arange(-20, 20.1, 0.1), np.arange(-20, 20.1, 0.1))
    tilted = measured_pattern(azimuth, -0.1 * (azimuth + elevation) ** 2, elevation_deg=elevation)
    link = HoverLink(6, End(HoverStatistics(0, 0, 0, 2, 1), pattern=tilted))
    beams = BeamPair(3, 0, tx_elevation_deg=1)
    assert mean_loss(link, beams).hover_db == approx(0.1 * ((3 - 1) ** 2 + 2**2 + 1**2), rel=1e-3)


def test_a_sweep_goes_stale_with_the_correlation_time():
    # With a parabolic beam the loss is the variance of the change, plus that of rounding to the grid.
    link = HoverLink(6, End(HoverStatistics(sigma_yaw_deg=4), pattern=synthesised_pattern(50)))
    ages_s = np.array([0, 1, 3, 100])
    expected = 12 / 50**2 * (2 * 4**2 * (1 - np.exp(-ages_s / 3)) + 2**2 / 12)
    assert loss_after_sweep_db(link, SweptPair(range_deg=30, step_deg=2), ages_s, 3) == approx(
        expected, rel=0.01
    )


def test_the_split():
    split = mean_loss(HoverLink(), BeamPair(2.8, 2.8))
    assert split.selection_db == approx(2 * SOUNDER.azimuth(2.8))
    assert split.misalignment_db < 0


@pytest.mark.parametrize("sigma", [0, 1e-300, 1e-15, 1e-9])
def test_without_motion_there_is_no_loss(sigma):
    link = HoverLink(6, End(HoverStatistics(*[sigma] * 5)))
    for beams in (BeamPair(), SweptPair(elevation_range_deg=5)):
        assert mean_loss(link, beams).hover_db == approx(0, abs=1e-9)
        assert loss_distribution(link, beams, points=64).quantile_db([0, 1]) == approx(0, abs=1e-6)
    assert selection_probabilities([-1, 0, 1], 0, form="printed") == approx(1 / 3)


def test_motion_as_large_as_the_distance_warns_and_stays_finite():
    with pytest.warns(RangeWarning, match="not small"):
        link = HoverLink(0.01, End(HoverStatistics(100, 100, 100, 60, 60)))
    assert math.isfinite(mean_loss(link, SweptPair()).total_db)
    assert np.isfinite(loss_distribution(link, points=256).hover_loss_db).all()


def test_leaving_a_measured_span_warns():
    short = measured_pattern([-2, 0, 2], [-6, 0, -6], name="short")
    with pytest.warns(RangeWarning, match="short: .* 26% of the time"):
        mean_loss(HoverLink(6, End(GPS, pattern=short)))


def test_maximum_displacement_gives_the_papers_angular_variances():
    sigma_m = HoverStatistics.from_max_displacement(1.5).sigma_y_m
    variances = [math.radians(apparent_sigma_deg(sigma_m, d)) ** 2 for d in (6, 20)]
    assert variances == approx([6.91e-3, 6.25e-4], rel=1e-3)
    assert not FIXED.moves and RTK.moves


def test_the_full_model_fits_losses_made_from_it():
    link, rng = HoverLink(), np.random.default_rng(2)
    wide = synthesised_pattern(8.5)
    models = four_models(link, BeamPair(1.4, 1.4), ideal=(wide, wide))
    x, y, z = rng.normal(0, link.sigma_m, (200_000, 3)).T
    yaw, pitch = rng.normal(0, (GPS.sigma_yaw_deg, GPS.sigma_pitch_deg), (200_000, 2)).T
    attitude = {"yaw_deg": (yaw, 0), "pitch_deg": (pitch, 0)}
    measured = 83.64 + 9.5 + link.hover_loss_db(1.4, 1.4, x_m=x, y_m=y, z_m=z, **attitude)
    errors = [model_error(model, measured) for model in models.values()]
    assert np.all(np.diff([error.mean_absolute_db for error in errors]) < 0)
    assert (errors[0].bias_db, errors[0].max_cdf_gap) == approx((83.643 - measured.mean(), 1), abs=1e-3)
    assert errors[3].mean_absolute_db < 0.15 and errors[3].max_cdf_gap < 0.005
    shifted = model_error(models["full"], models["full"].hover_loss_db + models["full"].fixed_db - 2)
    assert (shifted.bias_db, shifted.mean_absolute_db) == approx((2, 2))
    bare = replace(link, tx=End(GPS, pattern=wide), rx=End(pattern=wide))
    ideal = models["ideal_pattern"]
    assert ideal.hover_loss_db.mean() + ideal.fixed_db == approx(mean_loss(bare).total_db, abs=0.01)


def test_rates():
    snr_db = [np.nan, 6.1, 6.125, 9.0, 9.25, 13, 19.3, np.inf]
    assert rates.mcs_for_snr(snr_db).tolist() == [-1, -1, 2, 4, 6, 9, 11, 12]
    assert rates.mcs_for_snr([2.9, 3, 5, 18], table="planner").tolist() == [-1, 3, 5, 12]
    assert rates.mcs_for_power([-79, -78, -63, -62.5, -62, -53]).tolist() == [-1, 0, 6, 6, 7, 12]
    assert rates.planner_throughput_mbps([-1, 3, 4, 9, 12]).tolist() == [0, 0, 67.5, 741.25, 1800]
    # 1760 Msymbol/s, 448 of each 512 carrying data, times bits per symbol and code rate.
    bits = [1 / 4, 1 / 2, 5 / 8, 3 / 4, 13 / 16, 1, 5 / 4, 3 / 2, 13 / 8, 2, 5 / 2, 3]
    assert rates.phy_rate_mbps(np.arange(1, 13)) == approx(1760 * 448 / 512 * np.array(bits))
    assert rates.phy_rate_mbps(rates.NO_LINK) == 0


def test_the_link_is_down_when_the_loss_uses_up_the_margin():
    shares = loss_distribution(HoverLink()).mcs_shares(6.125 + 10)
    assert (shares[rates.NO_LINK], sum(shares.values())) == approx((1 - 0.6781, 1), abs=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: HoverLink(-6),
        lambda: HoverLink(math.nan),
        lambda: HoverStatistics.from_variances(1, -1, 1, 1, 1),
        lambda: HoverStatistics(math.inf),
        lambda: SweptPair(step_deg=0),
        lambda: SweptPair(range_deg=90, step_deg=0.01),
        lambda: SweptPair(form="slow"),
        lambda: BeamPair(math.nan),
        lambda: rates.mcs_for_snr(3, table="other"),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(InputError, match="; give"):
        call()


def test_the_mean_and_the_rates_need_no_scipy():
    code = (
        "import sys, skysounder.models.hover_loss, skysounder.models.rates; sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_preset_s_name_is_no_hover():
    with pytest.raises(InputError, match=r"models\.hover\.GPS"):
        End("gps")
