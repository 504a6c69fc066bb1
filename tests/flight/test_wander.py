"""One log gives one motion in every command, and it is the motion that was flown."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from skysounder.beams import append_sweep
from skysounder.beams.positions import join_logs
from skysounder.flight import find_hovers, hover_statistics, write_log
from tests.beams.test_selectors import clean_sweep
from tests.flight.logs import START_NS, track
from tests.flight.test_hovers import wander

# At 60 s, for 4.4 s.
SWEEP = replace(
    clean_sweep(0, 0, 0), displacement_m=None, utc_ns=START_NS + 60 * 10**9 + np.arange(441) * 10**7
)


def held(sigma_m, time_constant_s=5, duration_s=150, seed=0):
    """East, north and up at 10 Hz."""
    return np.column_stack(
        [wander(10 * duration_s, sigma_m, time_constant_s, 3 * seed + i) for i in range(3)]
    )


def flown(*places_m, speed_m_s=1.0):
    """A flight that faces north, and goes straight from each place to the next."""
    parts = [places_m[0]]
    for place_m in places_m[1:]:
        rows = round(10 * np.linalg.norm(place_m[0] - parts[-1][-1]) / speed_m_s)
        parts += [np.linspace(parts[-1][-1], place_m[0], rows, endpoint=False), place_m]
    east, north, up = np.vstack(parts).T
    return track(np.arange(len(up)) / 10, east=east, north=north, up=20 + up, heading_deg=0 * up)


def visited(*places_m):
    return flown(np.array([[-15.0, 0, -5]]), *places_m, np.array([[0, 15.0, 5]]))


def sigmas_m(*places_m):
    """The truth along a link that runs north, sideways and up."""
    return np.sqrt(np.mean([place_m.var(axis=0) for place_m in places_m], axis=0))[[1, 0, 2]]


def codes(document):
    return [caution["code"] for caution in document["cautions"]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("sigma_m", "time_constant_s"), [(0.2, 2), (0.24, 10), (0.35, 2), (0.6, 10)])
def test_a_hover_that_the_radius_cuts_counts_whole(sigma_m, time_constant_s, seed):
    place_m = held(sigma_m, time_constant_s, seed=seed)
    motion = hover_statistics(visited(place_m))
    assert np.sqrt(motion.variance_m2) == approx(sigmas_m(place_m), rel=0.05)
    assert motion.hovers == 1 and "hover_wanders" in [caution.code for caution in motion.cautions]


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_drift_counts_whole_and_is_said_to_read_low(seed):
    # Its last excursion cannot be told from a departure, so the deviations may lack it.
    motion = hover_statistics(visited(held(0.35, 40, seed=seed)))
    assert (motion.hovers, motion.duration_s) == (1, approx(150, abs=3))
    assert {"hover_wanders", "short_hovers"} <= {caution.code for caution in motion.cautions}


@pytest.mark.parametrize(("sigma_m", "apart_m"), [(0.02, 1), (0.05, 1), (0.1, 2), (0.2, 3), (0.35, 8)])
def test_places_that_stand_close_together_stay_apart(sigma_m, apart_m):
    low_m, high_m = (
        held(sigma_m, duration_s=60),
        held(sigma_m, duration_s=60, seed=1) + np.array([0, 0, apart_m]),
    )
    flight = visited(low_m, high_m)
    motion = hover_statistics(flight)
    assert motion.hovers == 2 and np.sqrt(motion.variance_m2) == approx(sigmas_m(low_m, high_m), rel=0.05)
    assert join_logs(SWEEP, flight).hover.sigma_z_m == approx(low_m[:, 2].std(), rel=0.05)


@pytest.mark.parametrize("speed_m_s", [0.2, 0.3, 0.5])
def test_a_slow_approach_is_no_wander(speed_m_s):
    place_m = held(0.1, duration_s=20)
    flight = flown(np.array([[0, 0, -10.0]]), place_m, np.array([[0, 0, -10.0]]), speed_m_s=speed_m_s)
    assert hover_statistics(flight) == hover_statistics(flight, find_hovers(flight))


@pytest.mark.parametrize("sigma_m", [0.03, 0.24, 0.35, 0.6])
def test_every_command_finds_the_same_motion(cli, tmp_path, sigma_m):
    place_m, log, sweep = held(sigma_m), tmp_path / "log.csv", tmp_path / "sweep.csv"
    write_log(log, visited(place_m))
    append_sweep(sweep, SWEEP)
    link = "--distance-m", 12, "--json"
    listed = cli("log", log, "--json").json
    joined, named = (cli("select", sweep, option, log, *link).json for option in ("--log", "--hover"))
    modelled = cli("hover-loss", "--hover", log, *link).json
    found_m = np.sqrt(listed["statistics"]["variance_m2"])
    assert found_m == approx(sigmas_m(place_m), rel=0.05)
    assert [modelled["tx"]["hover"][f"sigma_{axis}_m"] for axis in "xyz"] == approx(found_m)
    assert joined["sigma_m"] == approx(found_m, rel=1e-3) and named["sigma_m"] == approx(found_m)
    assert {"hover_wanders" in codes(result) for result in (listed, joined, named, modelled)} == {
        sigma_m > 0.1
    }


def test_named_hovers_and_a_chosen_radius_are_kept_to(cli, tmp_path):
    flight, log = visited(held(0.24)), tmp_path / "log.csv"
    write_log(log, flight)
    piece = cli("hover-loss", "--hover", f"{log}:2", "--distance-m", 12, "--json").json
    assert piece["tx"]["hover"]["sigma_z_m"] == approx(find_hovers(flight)[1].sigma_enu_m[2], abs=1e-3)
    assert "hover_wanders" in codes(piece)
    chosen = cli("log", log, "--radius-m", 0.6, "--json").json
    assert chosen["statistics"]["hovers"] == len(chosen["hovers"]) > 1


def test_log_shows_the_motion_of_a_hover_that_it_cannot_list(cli, tmp_path):
    write_log(tmp_path / "log.csv", visited(held(0.35, 1)))
    shown = cli("log", tmp_path / "log.csv").out
    assert "No hover to list" in shown and "wanders beyond 0.5 m and counts whole" in shown
