"""GPS spikes are bridged, and real motion is not touched."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from skysounder.cautions import collecting
from skysounder.flight import Track, find_hovers, hover_statistics, read_log, write_log
from skysounder.flight.track import without_spikes
from tests.flight.logs import track


def hovering(rate_hz, sigma_m=0.05, seconds=120, seed=0):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return time_s, np.random.default_rng(seed).normal(0, sigma_m, (3, len(time_s))) + np.c_[[0, 0, 20]]


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize("size_m", [2, -20, 3000])
@pytest.mark.parametrize(("rate_hz", "rows"), [(0.2, 1), (1, 1), (1, 3), (5, 2), (10, 5), (50, 1), (50, 50)])
def test_spikes_leave_the_hover_as_it_was(tmp_path, rate_hz, rows, size_m, axis):
    time_s, place = hovering(rate_hz)
    (clean,) = find_hovers(track(time_s, *place))
    starts = (len(time_s) * np.array([0.2, 0.5, 0.8])).astype(int)
    for start in starts:
        place[axis, start : start + rows] += size_m
    made = track(time_s, *place)
    by_hand = Track(made.utc_ns, made.latitude, made.longitude, made.height_m)
    write_log(tmp_path / "log.csv", made)
    read = read_log(tmp_path / "log.csv")
    assert (read.spikes, read.cautions[0].code) == (3 * rows, "gps_spikes")
    for log in (by_hand, read):
        with collecting() as heard:
            (hover,) = find_hovers(log)
        assert [caution.text.count(f" {3 * rows} of") for caution in heard] == [1] * (log is by_hand)
        assert hover.duration_s == clean.duration_s
        assert hover.position.height_m == approx(clean.position.height_m, abs=0.01)
        assert hover.sigma_enu_m == approx(clean.sigma_enu_m, abs=0.01)
        assert np.sqrt(hover_statistics(log, [hover]).variance_m2).max() < 0.07
        at = log.at(log.utc_ns[starts])
        assert (at.height_m, at.longitude) == (approx(20, abs=0.2), approx(8, abs=3e-6))


@pytest.mark.parametrize("rate_hz", [1, 10])
@pytest.mark.parametrize("rows", [[0], [0, 1], [-1], [1], [-2], [40, 42], [40, 43, 46], [40, 41, 42]])
def test_spikes_at_the_ends_in_a_cluster_and_of_unequal_sizes(rate_hz, rows):
    time_s, place = hovering(rate_hz)
    place[2, rows] += [25, -30, 6][: len(rows)]
    mended = without_spikes(track(time_s, *place))
    assert (mended.spikes, mended.height_m) == (len(rows), approx(20, abs=0.25))


def test_a_spike_on_the_way_is_bridged_along_the_route():
    time_s, place = hovering(5)
    place[0] += 8 * time_s
    place[1, 300] += 4
    mended = without_spikes(track(time_s, *place))
    assert mended.spikes == 1
    assert mended.enu_m()[300, :2] == approx([480, 0], abs=0.25)


def test_a_spike_beside_a_gap_is_not_bridged_across_it():
    time_s, place = hovering(5)
    time_s[300:] += 60
    place[2, 300:] += 50
    place[2, [299, 300]] += 10
    assert without_spikes(track(time_s, *place)).height_m[[299, 300]] == approx([20, 70], abs=0.25)


def test_a_first_fix_that_is_a_spike_is_not_the_take_off_height():
    time_s = np.arange(60.0)
    up = np.interp(time_s, [10, 20], [500, 520]) + 40 * (time_s == 0)
    assert track(time_s, up=up, datum="msl").above_takeoff().height_m[-1] == approx(20)


MOTIONS = {
    "a jump that stays": lambda t: 3.0 * (t > 60),
    "a visit of 10 s": lambda t: 3.0 * (abs(t - 60) < 5),
    "a hop": lambda t: 3 * np.exp(-((t - 60) ** 2) / 2),
    "a gust": lambda t: 0.9 * np.exp(-((t - 60) ** 2)),
    "a sharp reversal": lambda t: 10 * abs(t - 60),
    "a zigzag": lambda t: 5 * abs(t % 4 - 2),
    "a swing": lambda t: 4 * np.sin(t),
    "a reversal, logged once a second": lambda t: 5 * abs(np.floor(t) - 60),
    "a brisk hop": lambda t: np.maximum(12 - 4 * abs(t - 60), 0),
    "a start in a climb": lambda t: np.minimum(4 * t, 20),
    "an end in a dive": lambda t: np.maximum(15 * (t - 116), 0),
    "a stop": lambda t: 10 * np.minimum(t, 60),
}


@pytest.mark.parametrize("rate_hz", [1, 2, 10, 50])
@pytest.mark.parametrize("name", MOTIONS)
def test_real_motion_is_untouched(name, rate_hz):
    time_s, place = hovering(rate_hz, sigma_m=0.02)
    place[0] += MOTIONS[name](time_s)
    assert without_spikes(track(time_s, *place)).spikes == 0


@pytest.mark.parametrize("memory", [0, 0.9])
@pytest.mark.parametrize("sigma_m", [0.1, 0.3, 2])
@pytest.mark.parametrize("rate_hz", [1, 10])
def test_noise_is_no_spike(rate_hz, sigma_m, memory):
    time_s, place = hovering(rate_hz, sigma_m, seconds=10_000 / rate_hz)
    assert without_spikes(track(time_s, *lfilter([1], [1, -memory], place - np.c_[[0, 0, 20]]))).spikes == 0


def test_the_flicker_of_a_last_digit_is_no_spike():
    time_s, place = hovering(5, sigma_m=0.25)
    made = track(time_s, *place)
    assert (
        without_spikes(
            Track(made.utc_ns, made.latitude.round(5), made.longitude.round(5), made.height_m.round())
        ).spikes
        == 0
    )


def test_real_logs_have_none(real_data):
    for path in (real_data / "flightlogs").iterdir():
        assert read_log(path).spikes == 0, path.name
