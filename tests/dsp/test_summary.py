"""Each way in which a K-factor can mislead, and the summary's answer to it."""

import numpy as np
import pytest
from scipy import stats

from skysounder.dsp import Flag
from tests.dsp.signals import (
    HOVER,
    RATE,
    WINDOW,
    carrier,
    likelihood_maximum_db,
    measure,
    noise,
    rician,
    scatter,
)

SHORT = 4 * RATE


@pytest.mark.parametrize("k_db", [0, 10, 50])
def test_pooled_values_match_the_whole_array(kernel, rng, k_db):
    a = rician(rng, k_db, 20_500, 100)
    b = 0.3 * a + 0.3 * rician(rng, k_db, 20_500, 100)
    windows, summary = measure(a, b)
    channel = summary.channels[0]
    assert (summary.samples, summary.windows, channel.samples_used) == (20_500, 6, 20_500)
    assert channel.rss_dbfs == pytest.approx(10 * np.log10(np.mean(np.abs(a) ** 2)) - 20, abs=1e-5)
    assert channel.k_db == pytest.approx(likelihood_maximum_db(a), abs=0.02)
    assert channel.k_window_median_db == pytest.approx(np.median(windows.k_db[0]), abs=0.01)
    assert channel.shadowing_db == pytest.approx(np.std(20 * np.log10(np.abs(a))), rel=0.01)
    assert channel.window_rss_std_db == pytest.approx(np.std(windows.rss_dbfs[0]), rel=1e-4)
    assert summary.rho == pytest.approx(stats.pearsonr(np.abs(a), np.abs(b))[0], abs=1e-4)


@pytest.mark.parametrize(("roll_off", "offset_hz"), [(False, 1500), (True, 0), (True, -7000), (True, 11_900)])
def test_noise_is_removed_from_k(rng, roll_off, offset_hz):
    x = rician(rng, 16, HOVER, 50, offset_hz) + noise(rng, 15, roll_off=roll_off)
    channel = measure(x)[1].channels[0]
    assert channel.k_db < 13
    assert channel.k_corrected_db == pytest.approx(16, abs=0.7)
    assert channel.snr_db == pytest.approx(15, abs=0.2)
    assert channel.flags == []


@pytest.mark.parametrize(("snr_db", "count"), [(-5, SHORT), (10, WINDOW), (20, HOVER), (60, SHORT)])
@pytest.mark.parametrize("roll_off", [False, True])
def test_a_steady_tone_is_noise_limited(rng, snr_db, count, roll_off):
    _, summary = measure(carrier(count, 3210) + noise(rng, snr_db, count, roll_off))
    channel = summary.channels[0]
    assert channel.flags == summary.flags == ["noise_limited"]
    assert channel.k_corrected_db is None
    assert channel.k_lower_bound_db > channel.k_db == pytest.approx(snr_db, abs=0.7)


def test_the_lower_bound_lies_under_the_true_k(rng):
    channel = measure(rician(rng, 27, SHORT, 50) + noise(rng, 15, SHORT))[1].channels[0]
    assert 20 < channel.k_lower_bound_db < 27


@pytest.mark.parametrize(("doppler_hz", "window_k_db"), [(5, 20.4), (20, 12.5), (100, 10.5)])
def test_short_windows_read_high_and_the_pool_does_not(rng, doppler_hz, window_k_db):
    channel = measure(rician(rng, 10, HOVER, doppler_hz) + noise(rng, 60))[1].channels[0]
    # The relative error of a variance from this many independent samples.
    spread = np.sqrt(2 / (2 * doppler_hz * 20))
    assert channel.k_db == pytest.approx(10, abs=3 * 4.34 * spread)
    assert channel.k_window_median_db == pytest.approx(window_k_db, abs=0.2 + 3 * 4.34 * spread)
    # sinc(2 fd t) falls to a half at t = 0.3017 / fd.
    assert channel.coherence_time_s == pytest.approx(0.3017 / doppler_hz, rel=0.05 + spread)
    assert channel.independent_samples == pytest.approx(2 * doppler_hz * 20, rel=0.25 + spread)


def test_fading_that_is_far_slower_than_a_window(rng):
    channel = measure(rician(rng, 10, 200 * RATE, 0.4) + noise(rng, 70, 200 * RATE))[1].channels[0]
    assert channel.coherence_time_s == pytest.approx(0.3017 / 0.4, rel=0.25)
    # A window sees only the envelope's slope, whose square is chi-squared. Its median here varies by 0.8 dB.
    seen = (2 * np.pi * 0.4 * WINDOW / RATE) ** 2 / 36 * stats.chi2.median(1)
    assert channel.k_window_median_db == pytest.approx(10 - 10 * np.log10(seen), abs=2.4)


def test_the_interval_is_the_jackknife_of_sixteen_blocks(rng):
    x = rician(rng, 10, 64 * WINDOW, 50)
    power = np.abs(x.reshape(16, -1)) ** 2
    rest = [np.delete(power, block, axis=0) for block in range(16)]
    s = np.sqrt([1 - p.var() / p.mean() ** 2 for p in rest])
    reach_db = stats.t.ppf(0.975, 15) * np.sqrt(15) * np.std(10 * np.log10(s / (1 - s)))
    channel = measure(x)[1].channels[0]
    assert channel.k_interval_db == pytest.approx(
        (channel.k_db - reach_db, channel.k_db + reach_db), abs=1e-3
    )


def test_rayleigh_fading_has_an_interval_without_a_lower_end(rng):
    low, high = measure(scatter(rng, HOVER, 50) * carrier(HOVER, 900))[1].channels[0].k_interval_db
    assert low == -np.inf
    assert -10 < high < 0


def test_a_record_shorter_than_the_fading_has_no_interval(rng):
    x = rician(rng, 10, HOVER, 0.5)[:RATE]
    assert measure(x)[1].channels[0].k_interval_db is None


@pytest.mark.parametrize(("k_db", "snr_db"), [(20, 20), (10, 5)])
def test_noise_is_removed_from_the_correlation(rng, k_db, snr_db):
    a = rician(rng, k_db, HOVER, 50)
    b = 0.7 * a + 0.3 * rician(rng, k_db, HOVER, 50)
    _, same = measure(a + noise(rng, snr_db), a + noise(rng, snr_db))
    assert same.rho < 0.55
    assert same.rho_corrected == pytest.approx(1, abs=0.03)
    _, alike = measure(a + noise(rng, snr_db), b + noise(rng, snr_db))
    assert alike.rho_corrected == pytest.approx(np.corrcoef(np.abs(a), np.abs(b))[0, 1], abs=0.03)


def test_xpd_is_taken_after_removing_noise(rng):
    tone = carrier(SHORT, 700)
    windows, summary = measure(tone + noise(rng, 20, SHORT), 0.1 * tone + noise(rng, 20, SHORT))
    assert np.median(windows.xpd_db) == pytest.approx(17.03, abs=0.1)
    assert summary.xpd_db == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("dc", [0, 0.02])
def test_a_dead_channel_bounds_the_xpd(rng, dc):
    live, dead = rician(rng, 10, SHORT, 50) + noise(rng, 30, SHORT), dc + noise(rng, 30, SHORT)
    windows, summary = measure(live, dead)
    assert np.all(windows.flags[1] & Flag.NO_TONE)
    assert summary.channels[0].flags == []
    assert "no_tone" in summary.channels[1].flags
    assert summary.xpd_db is summary.rho_corrected is summary.channels[1].tone_hz is None
    assert summary.xpd_bound_db == pytest.approx(-10 * np.log10(1e-3 + dc**2), abs=0.5)
    assert measure(dead, live)[1].xpd_bound_db == pytest.approx(-summary.xpd_bound_db)


def test_clipping_is_flagged_and_large_floats_are_not(kernel, rng):
    loud = rician(rng, 10, SHORT, 50) * 10 ** (3 / 20)
    clipped = np.clip(loud.view(float), -1, 32767 / 32768).view(complex)
    assert "clipped" in measure(clipped, scale=1)[1].flags
    assert measure(loud, scale=1)[1].flags == measure(loud, scale=500)[1].flags == []


@pytest.mark.parametrize("offset_hz", [25, 3000])
@pytest.mark.parametrize(("dc_dbc", "flagged"), [(-20, True), (-27, True), (-40, False)])
def test_dc_spur(rng, offset_hz, dc_dbc, flagged):
    x = rician(rng, 25, SHORT, 10, offset_hz) + 10 ** (dc_dbc / 20) + noise(rng, 40, SHORT)
    flags = measure(x)[1].flags
    assert flags == ["dc_spur"] if flagged else "dc_spur" not in flags


@pytest.mark.parametrize("offset_hz", [0, 8, 40])
def test_a_carrier_or_its_scatter_at_dc_is_no_spur(rng, offset_hz):
    channel = measure(rician(rng, 5, SHORT, 100, offset_hz) + noise(rng, 30, SHORT))[1].channels[0]
    assert channel.flags == []
    assert channel.rss_dbfs == pytest.approx(-20, abs=0.4)


@pytest.mark.parametrize(
    ("k_db", "line_hz", "depth", "count"),
    [(80, 163.3, 0.1, RATE), (10, 163.3, 0.1, HOVER), (20, 25, 0.03, HOVER), (15, 880, 0.02, SHORT)],
)
def test_propellers_are_flagged_with_their_frequency(rng, k_db, line_hz, depth, count):
    x = rician(rng, k_db, count, 10) * (1 + depth * carrier(count, line_hz).real) + noise(rng, 30, count)
    channel = measure(x)[1].channels[0]
    assert "modulated" in channel.flags
    assert channel.modulation_hz == pytest.approx(line_hz, abs=0.5)
    assert channel.modulation_depth == pytest.approx(depth, rel=0.15)


def test_a_wandering_propeller_is_flagged(rng):
    rate_hz = 160 + 3 * np.sin(2 * np.pi * 0.3 * np.arange(HOVER) / RATE)
    x = rician(rng, 15, HOVER, 20) * (1 + 0.1 * np.cos(2 * np.pi * np.cumsum(rate_hz) / RATE))
    assert measure(x + noise(rng, 30))[1].channels[0].modulation_hz == pytest.approx(160, abs=4)


@pytest.mark.parametrize(("change_db", "flagged"), [(-4, True), (3, True), (0.7, False)])
def test_drift(rng, change_db, flagged):
    ramp = 10 ** (np.linspace(0, change_db, HOVER) / 20)
    channel = measure(rician(rng, 15, HOVER, 20) * ramp + noise(rng, 30))[1].channels[0]
    assert ("drifting" in channel.flags) == flagged
    assert channel.drift_db == (pytest.approx(change_db, abs=0.5) if flagged else None)


@pytest.mark.parametrize("k_db", [20, 30])
def test_phase_noise_is_not_taken_from_the_envelope(rng, k_db):
    wander = np.exp(1j * np.cumsum(rng.normal(size=HOVER)) * np.sqrt(2 * np.pi * 10 / RATE))
    channel = measure(rician(rng, k_db, HOVER, 100) * wander + noise(rng, 35, roll_off=True))[1].channels[0]
    assert channel.k_corrected_db == pytest.approx(k_db, abs=0.3)
    steady = measure(carrier(HOVER, 900) * wander + noise(rng, 35, roll_off=True))[1].channels[0]
    assert steady.flags == ["noise_limited"]
    assert steady.k_lower_bound_db > steady.k_db


@pytest.mark.parametrize(("line_hz", "dbc"), [(5300, -10), (-1500, -20), (9000, -28)])
def test_a_second_signal_is_flagged(rng, line_hz, dbc):
    x = rician(rng, 25, SHORT, 20) + 10 ** (dbc / 20) * carrier(SHORT, line_hz) + noise(rng, 40, SHORT)
    channel = measure(x)[1].channels[0]
    assert (channel.flags, channel.modulation_hz) == (["modulated"], None)
    assert channel.interference_dbc == pytest.approx(dbc, abs=0.5)


def test_four_rotors_at_changing_speeds_are_flagged(rng):
    time_s = np.arange(HOVER) / RATE
    rotors = sum(
        np.cos(2 * np.pi * (f * time_s + 2.5 * np.sin(f + 2 * time_s))) for f in (160, 175, 190, 205)
    )
    channel = measure(rician(rng, 25, HOVER, 20) * (1 + 0.05 * rotors) + noise(rng, 40))[1].channels[0]
    assert channel.modulation_hz == pytest.approx(182.5, abs=5)
    assert channel.modulation_depth == pytest.approx(0.1, rel=0.1)


def test_a_step_of_the_level_is_flagged(rng):
    x = rician(rng, 20, HOVER, 20) * (1 + (np.arange(HOVER) > 18 * RATE)) + noise(rng, 40)
    assert "drifting" in measure(x)[1].flags


@pytest.mark.parametrize(
    ("speed_m_s", "nearest_m", "nearest_at_s"), [(5, 20, 10), (2, 20, 10), (10, 30, 4), (3, 20, 0)]
)
@pytest.mark.parametrize(("k_db", "doppler_hz"), [(12, 20), (3, 100)])
def test_a_drone_that_flies_past_is_moving(rng, speed_m_s, nearest_m, nearest_at_s, k_db, doppler_hz):
    range_m = np.hypot(nearest_m, speed_m_s * (np.arange(HOVER) / RATE - nearest_at_s))
    x = rician(rng, k_db, HOVER, doppler_hz) * nearest_m / range_m * np.exp(-2j * np.pi * range_m / 0.12)
    assert "moving" in measure(x + noise(rng, 40))[1].flags


def test_a_level_that_rises_and_falls_is_moving_and_oscillators_that_drift_are_not(rng):
    time_s, x = np.arange(HOVER) / RATE, rician(rng, 15, HOVER, 20)
    assert "moving" in measure(x * 2 ** (-abs(time_s - 10) / 10) + noise(rng, 40))[1].flags
    assert measure(x * np.exp(-2j * np.pi * 5 * time_s**2) + noise(rng, 40))[1].flags == []


def test_a_spur_on_a_dead_channel_is_not_its_tone(rng):
    dead = 0.005 * carrier(SHORT, 7000) + noise(rng, 40, SHORT)
    _, summary = measure(rician(rng, 10, SHORT, 50) + noise(rng, 40, SHORT), dead)
    assert (summary.xpd_db, summary.channels[1].flags) == (None, ["no_tone"])


def test_clipping_is_found_at_any_scale_and_coarse_samples_are_not_clipped(kernel, rng):
    def codes(x, top):
        return np.clip(np.round(x.view(float)), -top - 1, top).view(complex) / 32768

    fading = rician(rng, 10, SHORT, 50, 1234.5)
    assert "clipped" in measure(codes(2048 * fading, 2047), scale=1)[1].flags
    assert "clipped" in measure(np.sign(fading.view(float)).view(complex), scale=1)[1].flags
    for clean in (carrier(SHORT, 1000), codes(5 * fading, 127), codes(99.4 * carrier(SHORT, 1234.5), 127)):
        assert "clipped" not in measure(clean, scale=1)[1].flags


def test_broken_and_silent_windows_are_left_out(kernel, rng):
    a, b = (rician(rng, 10, 10 * WINDOW, 50).reshape(10, -1) for _ in range(2))
    _, expected = measure(np.delete(a, [2, 5], axis=0).ravel(), np.delete(b, [2, 5], axis=0).ravel())
    a[2, 7], a[5] = np.nan, 0
    windows, summary = measure(a.ravel(), b.ravel())
    assert (windows.flags[0, 2], windows.flags[0, 5]) == (Flag.NON_FINITE, Flag.NO_TONE)
    assert summary.flags == ["non_finite"]
    assert [channel.samples_used for channel in summary.channels] == [8 * WINDOW, 10 * WINDOW]
    assert summary.channels[0].k_db == pytest.approx(expected.channels[0].k_db, abs=1e-6)
    assert (summary.rho, summary.xpd_db) == pytest.approx((expected.rho, expected.xpd_db), abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [0, 1, 5, 40, WINDOW + 1, 3 * WINDOW])
@pytest.mark.parametrize("value", [0, 0.5, np.nan])
def test_degenerate_input_gives_no_warning_and_no_corrected_k(kernel, count, value):
    _, summary = measure(np.full(count, value), np.full(count, value))
    channel = summary.channels[0]
    assert summary.samples == count
    assert channel.rss_dbfs == (pytest.approx(-26.0206, abs=1e-4) if count and value == 0.5 else None)
    assert channel.k_corrected_db is summary.rho_corrected is None


@pytest.mark.filterwarnings("error")
def test_one_spike_among_zeros_has_no_interval():
    assert measure([0, 0.5j, 0, 1e-38, 0, 0])[1].channels[0].k_interval_db is None
