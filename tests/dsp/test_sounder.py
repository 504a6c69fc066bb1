import subprocess
import sys
from dataclasses import asdict, fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skysounder.dsp import Flag, Settings, Sounder, Windows
from skysounder.dsp.trend import Trend
from skysounder.errors import InputError
from tests.dsp.signals import RATE, WINDOW, measure, noise, rician

_RNG = np.random.default_rng(1)
STREAM = np.array([rician(_RNG, k, 30_500, 40) + noise(_RNG, 25, 30_500) for k in (12, 0)], np.complex64) / 10


def numbers(summary):
    flat = [asdict(summary), *map(asdict, summary.channels)]
    return [x for values in flat for x in values.values() if isinstance(x, float | int)]


@given(cuts=st.lists(st.integers(0, 30_500), max_size=12), window=st.sampled_from([100, 997, WINDOW]))
def test_chunking_changes_nothing(cuts, window):
    whole, expected = measure(*STREAM, scale=1, window=window)
    sounder = Sounder(RATE, 2, Settings(window=window))
    windows = Windows.join([sounder.push(part) for part in np.split(STREAM, sorted(cuts), axis=1)])
    for field in fields(Windows):
        np.testing.assert_array_equal(getattr(windows, field.name), getattr(whole, field.name))
    assert numbers(sounder.summary()) == pytest.approx(numbers(expected), rel=1e-8)


@pytest.mark.parametrize("method", ["mle", "iq", "moment"])
def test_both_kernels_agree(monkeypatch, method):
    results = []
    for name in ("numpy", "numba"):
        monkeypatch.setenv("SKYSOUNDER_KERNEL", name)
        results.append(measure(*STREAM, k_method=method))
    (first, first_summary), (second, second_summary) = results
    for name in ("rss_dbfs", "k_db", "snr_db", "tone_hz", "xpd_db", "rho", "flags"):
        assert getattr(first, name) == pytest.approx(getattr(second, name), abs=2e-3)
    assert numbers(first_summary) == pytest.approx(numbers(second_summary), abs=2e-3)


def test_asking_for_a_summary_does_not_disturb_the_stream():
    sounder = Sounder(RATE, 2)
    sounder.push(STREAM[:, :10_000])
    assert sounder.summary().channels[0].samples_used == 10_000
    assert sounder.push(STREAM[:, 10_000:]).sample_start[0] == 9000
    assert numbers(sounder.summary()) == pytest.approx(numbers(measure(*STREAM, scale=1)[1]), rel=1e-8)


def test_no_window_spans_a_gap():
    sounder = Sounder(RATE, 2)
    sounder.restart(0, 0.0, 10**18)
    sounder.push(STREAM[:, :4000])
    sounder.restart(4000, 1.0, 10**18 + 10**9, gap=True)
    after = sounder.push(STREAM[:, 4000:10_000])
    assert after.sample_start.tolist() == [4000, 7000]
    assert after.time_s.tolist() == [1.0, 1.09375]
    assert (after.utc_ns - 10**18).tolist() == [10**9, 1_093_750_000]
    assert after.flags.tolist() == [[Flag.GAP, 0]] * 2
    assert np.array_equal(after.k_db, measure(*STREAM[:, 4000:10_000], scale=1)[0].k_db)
    summary = sounder.summary()
    assert (summary.samples, summary.start_utc_ns, "gap" in summary.flags) == (10_000, 10**18, True)


def test_skipped_samples_drop_windows_and_keep_the_grid():
    sounder = Sounder(RATE, 2)
    sounder.push(STREAM[:, :4000])
    sounder.skip(3000)
    after = Windows.join([sounder.push(STREAM[:, 7000:8000]), sounder.push(STREAM[:, 8000:])])
    assert after.sample_start[0] == 9000
    assert np.array_equal(after.k_db, measure(*STREAM, scale=1)[0].k_db[:, 3:])
    assert sounder.summary().samples == 30_500


def test_marks_flag_the_windows_that_they_touch():
    sounder = Sounder(RATE, 2)
    sounder.mark("clipped", 5999, 2, channel=1)
    sounder.mark("clipped", 12_000, 3000)
    flags = Windows.join([sounder.push(part) for part in np.split(STREAM, [6500], axis=1)]).flags
    assert [np.flatnonzero(row & Flag.CLIPPED).tolist() for row in flags] == [[4], [1, 2, 4]]
    assert "clipped" in sounder.summary().flags


def test_one_channel_has_no_pair():
    windows, summary = measure(STREAM[0])
    assert np.isnan([windows.xpd_db, windows.rho]).all()
    assert summary.xpd_db is summary.rho is None


def test_the_pair_and_the_calibration_apply_to_the_chosen_channels():
    a, b = STREAM
    windows, summary = measure(b, 0.1 * a, a, pair=(2, 1), dbm_offset_db=(None, -30, -40), xpd_offset_db=-1)
    assert windows.xpd_db == pytest.approx(19, abs=1e-4)
    assert (summary.xpd_db, summary.rho) == pytest.approx((19, 1), abs=1e-4)
    assert np.isnan(windows.rss_dbm[0]).all()
    assert windows.rss_dbm[2] == pytest.approx(windows.rss_dbfs[2] - 40)
    assert summary.channels[1].rss_dbm == pytest.approx(summary.channels[1].rss_dbfs - 30)


def test_thinned_checkpoints_still_show_the_trend():
    trend = Trend()
    power = 10 ** (np.linspace(0, 0.5, 50_001))
    for part in np.array_split(np.array([np.ones_like(power), power**0.5, power, power**2]).T, 37):
        trend.add(part)
    assert trend.drift_db() == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Settings(window=5), "window of 5"),
        (lambda: Settings(window=10**9), "window of 1000000000"),
        (lambda: Settings(pair=(1, 1)), "two different"),
        (lambda: Sounder(float("nan"), 2), "sample rate"),
        (lambda: Sounder(RATE, 64, Settings(window=1 << 22)), "at most 131072"),
        (lambda: Sounder(RATE, 1000), "1000 channels"),
        (lambda: Sounder(RATE, 2, Settings(pair=(0, 2))), "channel 2"),
        (lambda: Sounder(RATE, 2, Settings(dbm_offset_db=[1])), "one for each"),
        (lambda: Sounder(RATE, 2).push(STREAM.T), "2 rows"),
        (lambda: Sounder(RATE, 2, summarise=False).summary(), "no summary"),
    ],
)
def test_misuse_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_summary_needs_numpy_alone():
    script = """
import sys
sys.modules.update(dict.fromkeys(["scipy", "numba", "matplotlib", "gnuradio"]))
from skysounder.dsp import Sounder, kernel_name
from skysounder.simulation.rician import Link, RicianChannel
sounder = Sounder(32000, 2)
sounder.push(RicianChannel(32000, Link(k_db=10, doppler_hz=200)).tone(160000))
print(kernel_name(), sounder.summary().channels[0].k_corrected_db)
"""
    name, k_db = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert (name, float(k_db)) == ("numpy", pytest.approx(10, abs=0.5))


def test_measuring_leaves_numpy_s_warnings_as_they_were():
    with np.errstate(all="warn"):
        assert Sounder(RATE, 2).push(np.zeros((2, WINDOW))).rss_dbfs.tolist() == [[-np.inf], [-np.inf]]
        assert set(np.geterr().values()) == {"warn"}
