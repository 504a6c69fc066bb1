"""The route's models, against a second method or a known truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from skysounder.models import radio_map
from skysounder.models.log_distance import LogDistance, fit_log_distance, log_distance_intervals
from skysounder.models.shadowing import correlation_by_distance, correlation_distance_m
from skysounder.models.two_ray import TwoRay, fit_two_ray, reflection_coefficient
from skysounder.survey.fits import heights_flown
from tests.survey import routes

PLACE_M = routes.along(routes.zigzag(6, 250))[1]
SIGHT, ROOT = routes.sight_of(PLACE_M), routes.shadowing_root(PLACE_M, 20)
LINE_DB = 40 + 27 * np.log10(SIGHT.range_m)
NONE = np.zeros(len(SIGHT), bool)


def test_the_censored_fit_is_the_likelihood_s_maximum():
    loss_db = LINE_DB + np.random.default_rng(0).normal(0, 4, len(SIGHT))
    limit_db, x = np.quantile(loss_db, 2 / 3), 10 * np.log10(SIGHT.range_m)
    censored = loss_db > limit_db

    def misfit(p):
        law = stats.norm(p[0] + p[1] * x, p[2])
        return -np.where(censored, law.logsf(limit_db), law.logpdf(loss_db)).sum()

    best = optimize.minimize(misfit, [40, 2.7, 4], method="Nelder-Mead", options={"xatol": 1e-5}).x
    fit = fit_log_distance(SIGHT, np.minimum(loss_db, limit_db), censored)
    assert [fit.intercept_db, fit.exponent, fit.sigma_db] == pytest.approx(best, abs=1e-3)


def test_the_interval_is_as_wide_as_the_true_covariance_makes_it():
    """`make bench` counts how often it holds the truth."""
    x = 10 * np.log10(SIGHT.range_m)
    weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    halves = {}
    for name, root in (("correlated", ROOT), ("white", np.eye(len(x)))):
        draws = LINE_DB + 4 * np.random.default_rng(1).normal(size=(5, len(x))) @ root.T
        half = np.median([np.ptp(log_distance_intervals(SIGHT, draw, NONE)[1]) / 2 for draw in draws])
        halves[name] = 1.96 * 4 * np.linalg.norm(weights @ root)
        assert 0.85 < half / halves[name] < 1.6, name
    assert halves["correlated"] > 2.5 * halves["white"]


@pytest.mark.parametrize(
    "corners_m", [[(20, 0, 30), (170, 0, 30)], routes.zigzag(6, 60, 12)], ids=["line", "grid"]
)
def test_the_interval_holds_on_a_small_flight_under_smooth_shadowing(corners_m):
    place_m = routes.along(corners_m)[1]
    sight, root = routes.sight_of(place_m), routes.shadowing_root(place_m, 50, smooth=True)
    shadowing, white = np.random.default_rng(2).normal(size=(2, 150, len(sight)))
    draws = 27 * np.log10(sight.range_m) + 4 * shadowing @ root.T + white
    low, high = np.transpose([log_distance_intervals(sight, draw, NONE[: len(draw)])[1] for draw in draws])
    assert np.mean((low <= 2.7) & (high >= 2.7)) >= 0.88


def test_averaging_over_each_point_s_path_does_not_narrow_the_interval():
    """Rough shadowing, drawn every metre and averaged over 10 m, is smooth between neighbours."""
    fine_m = routes.along([(20, 0, 30), (1020, 0, 30)], step_s=0.2)[1][:1000]
    mean = np.kron(np.eye(200), np.full(5, 0.2))
    mean = (mean[1:] + mean[:-1]) / 2
    sight, root = routes.sight_of(mean @ fine_m), 4 * mean @ routes.shadowing_root(fine_m, 30)
    x = 10 * np.log10(sight.range_m)
    true_half = 1.96 * np.linalg.norm((x - x.mean()) / np.sum((x - x.mean()) ** 2) @ root)
    draws = 2.7 * x + np.random.default_rng(3).normal(size=(5, 1000)) @ root.T
    halves = [np.ptp(log_distance_intervals(sight, draw, NONE[: len(x)])[1]) / 2 for draw in draws]
    assert np.median(halves) > 0.9 * true_half


def test_the_correlation_distance_and_its_bound():
    draws = np.random.default_rng(2).normal(size=(60, len(SIGHT)))
    found_m = [correlation_distance_m(*correlation_by_distance(SIGHT, ROOT @ draw))[0] for draw in draws]
    assert np.median(found_m) == pytest.approx(20, rel=0.1)
    assert correlation_distance_m(*correlation_by_distance(SIGHT, draws[0])) == (
        pytest.approx(5, abs=0.5),
        True,
    )


def test_the_reflection_at_the_textbook_s_three_angles():
    sines, root = np.array([1e-9, 1 / 4, 1.0]), np.sqrt(15)  # Brewster's sine is 1 / sqrt(15 + 1)
    vertical, horizontal = (reflection_coefficient(sines, 0.01, kind) for kind in "VH")
    assert vertical == pytest.approx([-1, 0, (root - 1) / (root + 1)], abs=1e-3)
    assert horizontal[[0, 2]] == pytest.approx([-1, (1 - root) / (1 + root)], abs=1e-3)


def test_two_rays_over_a_step_are_the_mean_of_the_power_along_it():
    place_m = routes.along([(20, 0, 20), (308, 0, 20)], step_s=0.0096)[1][:6000]
    power = (np.abs(routes.two_rays(place_m, 2.0, horizontal=True)) ** 2).reshape(-1, 100).mean(axis=1)
    sight = routes.sight_of(place_m.reshape(-1, 100, 3).mean(axis=1))
    sight = replace(sight, step_m=np.tile([4.8, 0, 0], (len(sight), 1)))
    assert TwoRay(routes.WAVELENGTH_M, "H").loss_db(sight) == pytest.approx(-10 * np.log10(power), abs=0.15)


def test_a_ripple_is_found_under_shadowing_and_never_in_shadowing_alone():
    ripple_db = -20 * np.log10(np.abs(routes.two_rays(PLACE_M, 2.21)))
    for seed in range(4):
        shadowing_db = 2 * ROOT @ np.random.default_rng(seed).normal(size=len(SIGHT))
        found, none = (fit_two_ray(SIGHT, db + shadowing_db, NONE, 2.5e9) for db in (ripple_db, LINE_DB))
        assert (found.found, found.polarisation, none.found) == (True, "V", False)
        assert found.raised_interval_m[0] <= 0.21 <= found.raised_interval_m[1] < 0.23


def test_shadowing_that_mimics_a_slow_ripple_gives_no_height():
    _, place_m = routes.along(routes.zigzag(legs=6, length_m=40.0, apart_m=8.0, height_m=40.0), 2.0)
    ripple_db = -20 * np.log10(np.abs(routes.two_rays(place_m, 0.22, horizontal=True)))
    loss_db = ripple_db + 0.1 * np.random.default_rng(0).normal(size=len(place_m))
    none = np.zeros(len(place_m), bool)
    found = [
        fit_two_ray(routes.sight_of(place_m, stated_m), loss_db, none, 2.5e9).found
        for stated_m in (1.5, 0.24)
    ]
    assert found == [False, True]


def test_heights_are_where_the_drone_stayed():
    rng, climb_m = np.random.default_rng(0), np.linspace(0, 90, 90)
    height_m = np.concatenate([climb_m, *(rng.normal(level_m, 0.5, 200) for level_m in (30, 60, 90))])
    assert list(heights_flown(height_m)) == pytest.approx([30, 60, 90], abs=0.3)
    assert not heights_flown(np.linspace(10, 50, 900))


@pytest.fixture(scope="module")
def shadowed():
    rng = np.random.default_rng(3)
    sight = replace(SIGHT, aspect_deg=rng.uniform(-180, 180, len(SIGHT)))
    loss_db = LINE_DB + 4 * ROOT @ rng.normal(size=len(sight)) + 3 * np.cos(np.radians(sight.aspect_deg))
    seen = np.arange(len(sight)) // 10 % 5 > 0
    trend = LogDistance(40, 2.7, 4, True)
    return radio_map.RadioMap(trend, sight[seen], loss_db[seen], NONE[seen]), sight, loss_db, seen


def test_the_map_is_the_gaussian_process_of_its_kernel(shadowed):
    model, sight, loss_db, seen = shadowed
    k, slope = model.kernel, 10 * np.log10(sight.range_m)
    slope -= slope[seen].mean()
    place = cdist(sight.enu_m, sight.enu_m)
    chord = np.abs(2 * np.sin(np.radians(np.subtract.outer(sight.aspect_deg, sight.aspect_deg)) / 2))
    lift = np.abs(np.subtract.outer(sight.elevation_deg, sight.elevation_deg))
    whole = k.place_db2 * np.exp(-place / k.place_m) + k.aspect_db2 * np.exp(-chord / k.aspect_chord)
    whole += k.elevation_db2 * np.exp(-lift / k.elevation_deg) + k.noise_db2 * np.eye(len(sight))
    whole += k.joint_db2 * np.exp(-place / k.joint_m - chord / k.joint_chord) + np.outer(slope, slope)
    gain = np.linalg.solve(whole[seen][:, seen], whole[seen][:, ~seen]).T
    mean_db, sigma_db = model.predict(sight[~seen])
    assert mean_db == pytest.approx(LINE_DB[~seen] + gain @ (loss_db - LINE_DB)[seen], abs=0.01)
    assert sigma_db**2 == pytest.approx(
        np.diag(whole[~seen][:, ~seen] - gain @ whole[seen][:, ~seen]), rel=0.01
    )
    assert 10 < k.place_m < 40
    assert k.aspect_db2 > 1


def test_an_unknown_aspect_is_the_mean_over_all(shadowed):
    model, sight, _, seen = shadowed
    one = sight[np.full(360, np.flatnonzero(~seen)[25])]
    mean_db, sigma_db = model.predict(replace(one, aspect_deg=np.arange(360.0)))
    (any_db,), (any_sigma_db,) = model.predict(replace(one[:1], aspect_deg=np.array([np.nan])))
    assert any_db == pytest.approx(mean_db.mean(), abs=0.02)
    assert any_sigma_db > sigma_db.max()


def test_a_long_flight_s_shortcut_stays_close_to_the_exact_map(shadowed, monkeypatch):
    model, sight, _, seen = shadowed
    exact_db, sigma_db = model.predict(sight[~seen])
    for name, value in {
        "EXACT_POINTS": 100,
        "_NEAR_POINTS": 90,
        "_FAR_POINTS": 60,
        "_TILE_POINTS": 20,
    }.items():
        monkeypatch.setattr(radio_map, name, value)
    assert 0 < np.sqrt(np.mean(((model.predict(sight[~seen])[0] - exact_db) / sigma_db) ** 2)) < 0.25
