"""Angles whose headers name no unit, and headings that are the course over ground."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from skysounder.flight import find_hovers, read_log, wrap_deg
from tests.flight.flights import Flight
from tests.flight.logs import save

F = Flight(before_m=0, after_m=0)
NOISE = np.random.default_rng(1).normal(size=500)
TURNED = F.time_s > 50


@pytest.fixture
def read(tmp_path):
    return lambda flight=F, columns=None, **more: read_log(
        save(tmp_path, flight.csv(**more)), columns=columns
    )


def codes(log):
    return [caution.code for caution in log.cautions]


@pytest.mark.parametrize(
    "true_deg",
    [
        180 * TURNED + 0.2 * NOISE,
        90 + 0.2 * NOISE,  # it never turns
        np.full(500, 90.0),
        wrap_deg(180 + 2 * NOISE),  # from -pi to pi
        (2 * NOISE) % 360,  # from 0 to 2 pi
        -120 + 200 * TURNED + 2 * NOISE,
    ],
)
def test_radians_are_noticed(read, true_deg):
    log = read(heading=np.radians(true_deg).round(4))
    assert wrap_deg(log.heading_deg - true_deg) == approx(0, abs=0.01)
    assert codes(log) == ["unit_assumed"]
    assert "--column heading_deg=heading" in log.cautions[0].remedy


@pytest.mark.parametrize(
    ("true_deg", "doubted"),
    [
        (np.clip(3 + NOISE, 0, 6), False),
        (3 + 0.3 * NOISE, False),
        (np.full(500, 3.2), False),
        (np.zeros(500), False),
        (3 + 0.1 * NOISE, True),
        (3 + 2.5 * np.sin(F.time_s / 8) + 0.05 * NOISE, False),
        (40 + 0.001 * NOISE, False),
    ],
)
def test_degrees_near_north_stay_degrees(read, true_deg, doubted):
    log = read(heading=true_deg.round(3))
    assert (log.heading_deg, codes(log)) == (approx(true_deg, abs=1e-3), ["unit_assumed"] * doubted)


def test_a_unit_that_is_named_is_obeyed(read):
    values = 1.5708 + 0.003 * NOISE
    assert codes(read(heading_deg=values)) == codes(read(Yaw=values, columns={"heading_rad": "Yaw"})) == []
    log = read(Yaw=values, columns={"heading_deg": "Yaw"})
    assert log.heading_deg == approx(values)
    assert "--column heading_rad=Yaw" in log.cautions[0].remedy


@pytest.mark.parametrize("scale", [1, np.pi / 180])
@pytest.mark.parametrize("tilt_deg", [0, 10])
def test_pitch_and_roll_in_either_unit_beside_a_heading_in_degrees(read, scale, tilt_deg):
    pitch, roll = tilt_deg + 0.25 * NOISE, 0.25 * NOISE[::-1]
    log = read(heading=F.heading, pitch=scale * pitch, roll=scale * roll)
    assert (log.pitch_deg, log.roll_deg, log.heading_deg) == (approx(pitch), approx(roll), approx(F.heading))
    assert codes(log) == ["unit_assumed"] * 2 * (scale != 1)


def test_mavlink_s_hundredths_of_a_degree(read):
    assert read(heading=(100 * F.heading).round()).heading_deg == approx(F.heading, abs=0.01)


def course_deg(flight):
    return np.degrees(np.arctan2(np.gradient(flight.east), np.gradient(flight.north))) % 360


def wandering():
    flight = Flight(before_m=0, after_m=0)
    flight.east, flight.north = lfilter([0.1], [1, -1.8, 0.81], [flight.east, flight.north])
    return flight


def circling():
    flight = Flight(before_m=0, after_m=0)
    flight.east, flight.north = 0.2 * np.sin(flight.time_s / 2), 0.2 * np.cos(flight.time_s / 2)
    return flight


@pytest.mark.parametrize("flight", [F, wandering(), circling()])
@pytest.mark.parametrize("header", ["heading", "heading_deg"])
def test_a_course_over_ground_is_left_out(read, flight, header):
    log = read(flight, **{header: course_deg(flight)})
    assert (log.heading_deg, codes(log)) == (None, ["heading_is_course"])
    assert [hover.duration_s for hover in find_hovers(log)] == approx([30], abs=0.5)


def test_a_course_that_the_receiver_holds_is_doubted(read):
    flight = Flight(before_m=0, after_m=0)
    flight.east += np.interp(flight.time_s, [35, 40], [0, 25])
    flight.north += np.interp(flight.time_s, [52, 57], [0, -25])
    assert codes(read(flight, heading=np.where(flight.time_s < 52, 90, 180))) == ["heading_doubtful"]


@pytest.mark.parametrize("true_deg", [45 * F.time_s, 90 * (F.time_s // 10), 40 + 8 * NOISE])
def test_a_drone_that_spins_turns_or_shakes_keeps_its_heading(read, true_deg):
    log = read(heading=true_deg % 360)
    assert (log.heading_deg, codes(log)) == (approx(true_deg % 360), [])
