"""Noise does not pass for fading, whatever the shape of its floor."""

import numpy as np
import pytest
from scipy import stats

from skysounder.analysis.judging import Origin, judge
from skysounder.dsp import Sounder
from tests.dsp.signals import HOVER, RATE, carrier, gaussian, measure, noise, rician


def raised_floor(rng, count, centre, width):
    """Unit noise that is 16 times as dense about ``centre``. Frequencies are in turns a sample."""
    shape = 1 + 15 * np.exp(-0.5 * ((np.fft.fftfreq(count) - centre) / width) ** 2)
    floor = np.fft.ifft(np.sqrt(shape) * gaussian(rng, count))
    return floor / floor.std()


@pytest.mark.parametrize(
    ("rate_hz", "width_hz", "count"),
    [
        (32e3, 1500, 100_000),
        (32e3, 4000, 100_000),
        (500e3, 6000, 8192),
        (250e3, 900, 200_000),
        (2e6, 9e3, 200_000),
    ],
)
@pytest.mark.parametrize("snr_db", [3, 25])
def test_noise_raised_beside_a_steady_tone_is_no_fading(kernel, rng, rate_hz, width_hz, count, snr_db):
    floor = raised_floor(rng, count, 0.07 + width_hz / rate_hz / 2, width_hz / rate_hz)
    sounder = Sounder(rate_hz, 1)
    sounder.push(0.1 * (np.exp(2j * np.pi * 0.07 * np.arange(count)) + floor * 10 ** (-snr_db / 20)))
    (channel,) = sounder.summary().channels
    assert (channel.flags, channel.k_corrected_db) == (["noise_limited"], None)
    assert channel.k_lower_bound_db > snr_db
    assert channel.snr_db == pytest.approx(snr_db, abs=0.7)


def test_fading_under_a_raised_floor_keeps_its_k(rng):
    x = rician(rng, 12, HOVER, 100) + 10**-0.6 * raised_floor(rng, HOVER, 2500 / RATE, 2000 / RATE)
    assert measure(x)[1].channels[0].k_corrected_db == pytest.approx(12, abs=0.5)


def test_the_tapers_leak_is_not_noise_at_a_high_rate(rng):
    sounder = Sounder(1e6, 1)
    sounder.push(0.1 * (carrier(90_000, 1234.5) + noise(rng, 70, 90_000)))
    assert sounder.summary().channels[0].snr_db == pytest.approx(70, abs=0.3)


@pytest.mark.parametrize(("k_db", "snr_db"), [(12, 40), (12, 8), (3, 5)])
def test_the_corrected_interval_covers_the_truth_and_the_raw_one_need_not(rng, k_db, snr_db):
    channels = [
        measure(rician(rng, k_db, 3 * RATE, 150) + noise(rng, snr_db, 3 * RATE))[1].channels[0]
        for _ in range(40)
    ]
    low, high = np.array([channel.k_corrected_interval_db for channel in channels]).T
    assert np.count_nonzero((low <= k_db) & (k_db <= high)) >= stats.binom.ppf(0.01, 40, 0.95)
    # Nor is it needlessly wide: about 2.3 deviations each way, and 2 % of the noise. The jackknife's are the
    # moment K's, which are up to 1.3 times larger, and 40 trials know a deviation to 20 %.
    of_noise_db = 4.34 * 0.02 * 10 ** (-snr_db / 10) * (1 + 10 ** (k_db / 10))
    assert (
        np.median(high - low)
        < 2 * 2.3 * 1.3 * 1.2 * np.std([c.k_corrected_db for c in channels]) + 2 * of_noise_db
    )
    assert all(channel.k_interval_db[1] < k_db for channel in channels) == (snr_db < 10)


@pytest.mark.parametrize("snr_db", [30, 10, 3, -5])
def test_the_tones_own_power_is_without_the_noise(rng, snr_db):
    x = rician(rng, 12, HOVER, 100)
    channel = measure(x + noise(rng, snr_db))[1].channels[0]
    assert channel.signal_dbfs == pytest.approx(10 * np.log10(np.mean(np.abs(x) ** 2)) - 20, abs=0.1)


def test_nor_is_a_dc_spur_part_of_the_tone_or_of_the_xpd(rng):
    a, b = (gain * rician(rng, 15, HOVER, 100, 4000) + 0.1 + noise(rng, 40) for gain in (1, 0.1))
    summary = measure(a, b)[1]
    assert (summary.channels[1].signal_dbfs, summary.xpd_db) == pytest.approx((-40, 20), abs=0.2)


def test_a_tone_far_under_the_noise_has_no_power_of_its_own(rng):
    channel = measure(carrier(HOVER, 900) + noise(rng, -14))[1].channels[0]
    assert (channel.tone_hz, channel.signal_dbfs) == (pytest.approx(900, abs=1), None)


@pytest.mark.parametrize("k_db", [0, 12])
def test_the_spread_of_the_level_is_without_the_noise(rng, k_db):
    x = rician(rng, k_db, HOVER, 200)
    channel = measure(x + noise(rng, 8))[1].channels[0]
    assert channel.shadowing_corrected_db == pytest.approx(np.std(20 * np.log10(np.abs(x))), rel=0.04)


@pytest.mark.parametrize("shared_db", [16, 8])
def test_interference_on_both_antennas_is_not_their_correlation(kernel, rng, shared_db):
    a, own = (rician(rng, 12, HOVER, 100) for _ in range(2))
    b, shared = 0.3 * a + 0.7 * own, noise(rng, shared_db)
    summary = measure(a + shared + noise(rng, 30), b + shared + noise(rng, 30))[1]
    expected = np.corrcoef(np.abs(a), np.abs(b))[0, 1]
    assert summary.rho > expected + 0.1
    assert summary.rho_corrected == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("depth", "samples", "share"), [(1, 350, 0.04), (0.5, 2400, 0.08)])
def test_gradual_dips_in_noise_widen_the_interval_to_the_truth(rng, depth, samples, share):
    is_dip = np.repeat(rng.random(HOVER // samples + 1) < share, samples)
    gain = 1 - depth * np.convolve(is_dip, np.hanning(128) / np.hanning(128).sum(), "same")[:HOVER]
    summary = measure(rician(rng, 12, HOVER, 300) * gain + noise(rng, 13))[1]
    (channel,) = summary.channels
    assert channel.k_corrected_db < 11 and channel.k_corrected_interval_db[1] > 11.8
    assert {"k_may_be_higher", "not_rice"} & {caution.code for caution in judge(summary, 3000, Origin())}


def test_a_slow_change_too_small_for_a_flag_widens_it_too(rng):
    swell = 1 + 0.06 * np.sin(2 * np.pi * 3 * np.arange(HOVER) / HOVER)
    (channel,) = measure(rician(rng, 22, HOVER, 100) * swell + noise(rng, 40))[1].channels
    assert channel.flags == [] and channel.k_corrected_db < 20.5 < 22 < channel.k_corrected_interval_db[1]


def test_a_strong_dc_offset_a_few_hertz_from_the_tone_is_flagged(rng):
    x = rician(rng, 12, HOVER, 100, 12) + 10**-0.5 + noise(rng, 30)
    assert "dc_spur" in measure(x)[1].flags
