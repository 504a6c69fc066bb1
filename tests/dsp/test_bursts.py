"""Bursts, spikes and drop-outs are found window by window, and left out where they are few."""

import numpy as np
import pytest

from skysounder.dsp import Flag, Sounder, Windows
from skysounder.dsp.kernels import kernels
from tests.dsp.signals import RATE, WINDOW, carrier, gaussian, measure, noise, rician

COUNT = 100 * WINDOW


def hit(windows, channel=0):
    return np.flatnonzero(windows.flags[channel] & Flag.BURSTY).tolist()


def spans(windows, samples):
    return [slice(index * WINDOW + 700, index * WINDOW + 700 + samples) for index in windows]


SPOIL = {
    "wideband": lambda rng, x: x + 2 * gaussian(rng, len(x)),
    "narrowband": lambda rng, x: x + 1.5 * carrier(len(x), 7000),
    "zeros": lambda rng, x: 0 * x,
    "loose cable": lambda rng, x: 0.1 * x,
}


@pytest.mark.parametrize("kind", SPOIL)
@pytest.mark.parametrize(("samples", "doppler_hz", "snr_db"), [(32, 20, 50), (640, 300, 40), (200, 20, 18)])
def test_few_spoilt_windows_are_named_and_left_out(kernel, rng, kind, samples, doppler_hz, snr_db):
    x = rician(rng, 14, COUNT, doppler_hz) + noise(rng, snr_db, COUNT)
    for span in spans([3, 40, 41, 99], samples):
        x[span] = SPOIL[kind](rng, x[span])
    windows, summary = measure(x)
    (channel,) = summary.channels
    assert hit(windows) == [3, 40, 41, 99]
    assert (channel.flags, channel.bursty_windows, channel.windows_left_out) == (["bursty"], 4, 4)
    assert (channel.first_bursty_s, channel.samples_used) == (3 * WINDOW / RATE, 96 * WINDOW)
    rest = np.abs(np.delete(x.reshape(100, -1), [3, 40, 41, 99], axis=0))
    assert channel.rss_dbfs == pytest.approx(10 * np.log10(np.mean(rest**2)) - 20, abs=1e-4)
    assert channel.k_corrected_db == pytest.approx(14, abs=0.8)


@pytest.mark.parametrize("gain", [0, 1], ids=["drop-out", "burst"])
def test_what_fills_whole_windows_is_left_out_too(rng, gain):
    x, long = rician(rng, 14, COUNT, 100), slice(30 * WINDOW, 36 * WINDOW)
    x[long] = gain * (x[long] + 3 * gaussian(rng, 6 * WINDOW))
    (channel,) = measure(x + noise(rng, 30, COUNT))[1].channels
    assert (channel.flags, channel.windows_left_out) == (["bursty"], 6)
    assert channel.k_corrected_db == pytest.approx(14, abs=0.4)


def test_bursts_on_both_antennas_do_not_raise_the_correlation(rng):
    a, b = (rician(rng, 12, COUNT, 200) for _ in range(2))
    b = 0.4 * a + 0.6 * b
    expected = np.corrcoef(np.abs(a), np.abs(b))[0, 1]
    for span in spans(range(0, 100, 5), 300):
        burst = 3 * gaussian(rng, 300)
        a[span], b[span] = a[span] + burst, b[span] + burst
    assert np.corrcoef(np.abs(a), np.abs(b))[0, 1] > expected + 0.2
    summary = measure(a + noise(rng, 40, COUNT), b + noise(rng, 40, COUNT))[1]
    assert (summary.rho, summary.rho_corrected) == pytest.approx((expected, expected), abs=0.03)


def test_with_most_windows_hit_none_is_left_out(rng):
    x = rician(rng, 12, COUNT, 100) + noise(rng, 40, COUNT)
    for span in spans(range(60), 64):
        x[span] += 3 * gaussian(rng, 64)
    (channel,) = measure(x)[1].channels
    assert (channel.bursty_windows, channel.windows_left_out, channel.samples_used) == (60, 0, COUNT)
    assert "bursty" in channel.flags


@pytest.mark.parametrize(("snr_db", "burst_db", "share"), [(12, -9, 0.3), (5, 0, 0.08), (0, 5, 0.06)])
def test_bursts_that_no_one_window_shows_are_flagged_for_the_record(rng, snr_db, burst_db, share):
    x = rician(rng, 10, COUNT, 50) + noise(rng, snr_db, COUNT)
    x += noise(rng, -burst_db, COUNT) * np.repeat(rng.random(COUNT // 40) < share, 40)
    (channel,) = measure(x)[1].channels
    assert ("bursty" in channel.flags, channel.windows_left_out) == (True, 0)


def test_a_burst_that_is_too_weak_to_matter_is_let_be(rng):
    x = rician(rng, 10, COUNT, 100) + noise(rng, 60, COUNT)
    for span in spans(range(100), 64):
        x[span] += 0.03 * gaussian(rng, 64)
    (channel,) = measure(x)[1].channels
    assert (channel.flags, channel.k_db) == ([], pytest.approx(10, abs=0.4))


@pytest.mark.parametrize("window", [256, WINDOW])
@pytest.mark.parametrize("doppler_hz", [2, 30, 300, None])
def test_fading_and_noise_alone_are_never_bursty(rng, window, doppler_hz):
    for k_db, snr_db in ((-30, 10), (-30, 60), (3, 0), (3, 20), (25, 25)):
        x = rician(rng, k_db, COUNT, doppler_hz) + noise(rng, snr_db, COUNT, roll_off=True)
        assert "bursty" not in measure(x, window=window)[1].flags, (k_db, snr_db)


def test_chunking_does_not_change_what_is_found(rng):
    x = 0.1 * (rician(rng, 12, COUNT, 100) + noise(rng, 30, COUNT))
    x[20 * WINDOW + 5 : 24 * WINDOW - 5] += 0.3 * gaussian(rng, 4 * WINDOW - 10)
    x[70 * WINDOW + 9] = 2
    sounder = Sounder(RATE, 1)
    windows = Windows.join([sounder.push(part) for part in np.array_split(x, 231)])
    assert hit(windows) == hit(measure(x, scale=1)[0]) == [20, 21, 22, 23, 70]
    assert sounder.summary().channels[0].k_db == pytest.approx(measure(x, scale=1)[1].channels[0].k_db)


@pytest.mark.parametrize("width", [32, 997, WINDOW])
def test_step_sizes_are_those_of_their_definition(kernel, rng, width):
    r, unit = rng.random((5, width), dtype=np.float32), rng.uniform(0.5, 2, 5)
    steps = np.diff(r / unit[:, None])
    means = (r / unit[:, None])[:, : width // 8 * 8].reshape(5, -1, 8).mean(axis=2)
    slow = means[:, 2:] - means[:, :-2]
    expected = [
        (steps**2).mean(1),
        (steps**4).mean(1),
        abs(steps).max(1),
        (slow**2).mean(1),
        abs(slow).max(1),
    ]
    assert pytest.approx(np.array(expected), rel=1e-4) == kernels().step_sizes(r, unit).T
    other = r[::-1] + r
    assert kernels().step_products(r, other) == pytest.approx((np.diff(r) * np.diff(other)).mean(1), rel=1e-4)
