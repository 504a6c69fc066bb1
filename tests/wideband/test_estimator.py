"""The estimator of a sequence, against channels whose echoes are known."""

import numpy as np
import pytest
from scipy import signal

from skysounder.dsp import Flag, SequenceSettings, SequenceSounder, Waveform, flag_names
from skysounder.errors import InputError
from tests.wideband.sounding import LENGTH, RATE_HZ, bursts, noise, paths, spread, zadoff_chu

SAMPLE_NS = 1e9 / RATE_HZ
CHANNELS = {
    "one": ([0], [0]),
    "two": ([0, 250], [0, -6]),
    "far": ([0, 1000], [0, -6]),
    "weak first": ([0, 77.7, 512.3], [-9, 0, -7]),
    "four": ([0, 93.1, 410.9, 1000], [-5, 0, -8, -12]),
    "close": ([0, 25, 51, 80], [-3, 0, -4, -9]),
}


def sounder(waveform=None, rate_hz=RATE_HZ, channels=1, **settings):
    return SequenceSounder(
        rate_hz, channels, SequenceSettings(waveform or Waveform.zadoff_chu(LENGTH), **settings)
    )


def measure(samples, *arguments, **settings):
    return sounder(*arguments, **settings).push(samples.ravel())


def assert_spread(snapshots, true_ns, every=False):
    found = snapshots.delay_spread_ns[0]
    assert (found if every else np.median(found)) == pytest.approx(true_ns, rel=0.04, abs=3)


@pytest.mark.parametrize("snr_db", [30, 20, 10, 0])
@pytest.mark.parametrize("name", CHANNELS)
def test_the_spread_of_paths_off_the_grid(name, snr_db):
    delays_ns, powers_db = CHANNELS[name]
    found = measure(bursts(paths(delays_ns, powers_db), snr_db))
    assert_spread(found, spread(delays_ns, powers_db), every=snr_db >= 20)
    assert (found.paths == len(delays_ns)).mean() >= 0.95 and not found.flags.any()
    assert np.median(found.offset_hz) == pytest.approx(7000, abs=100)
    assert np.median(found.snr_db) == pytest.approx(snr_db, abs=0.2)


@pytest.mark.parametrize("seed", range(12))
def test_random_channels(seed):
    rng = np.random.default_rng(seed)
    delays_ns, powers_db = np.sort(rng.uniform(0, 1000, 1 + seed % 4)), rng.uniform(-12, 0, 1 + seed % 4)
    assert_spread(
        measure(bursts(paths(delays_ns, powers_db), 30 - 30 * (seed % 3) / 2)), spread(delays_ns, powers_db)
    )


def test_each_path_and_every_quantity():
    gains = np.array([0.5, 1j, -0.25])
    response = gains @ np.exp(-2j * np.pi * np.outer([0, 100, 333], np.fft.fftfreq(LENGTH, SAMPLE_NS)))
    found, power = measure(bursts(response[None], 60)), abs(gains) ** 2
    assert found.delay_ns[0, 0, :3] == pytest.approx([0, 100, 333], abs=0.02)
    assert found.power_db[0, 0, :3] == pytest.approx([-6.02, 0, -12.04], abs=0.01)
    assert found.phase_deg[0, 0, :3] == pytest.approx([-90, 0, 90], abs=0.1)
    assert found.mean_delay_ns[0, 0] == pytest.approx(power @ [0, 100, 333] / power.sum(), abs=0.05)
    assert found.k_db[0, 0] == pytest.approx(-10 * np.log10(0.3125), abs=0.01)
    assert found.rss_dbfs[0, 0] == pytest.approx(20 * np.log10(0.05), abs=0.01)


@pytest.mark.parametrize("name", ["four", "close", "two"])
def test_the_coherence_bandwidth_against_a_fine_scan(name):
    delays_ns, powers_db = map(np.array, CHANNELS[name])
    step_hz, shares = np.arange(0, RATE_HZ, 500), 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))
    low = abs(np.exp(2j * np.pi * np.outer(step_hz, delays_ns * 1e-9)) @ shares) <= 0.5
    found = measure(bursts(paths(delays_ns, powers_db, 3), 60)).coherence_bandwidth_hz[0]
    assert found == pytest.approx(step_hz[low.argmax()] if low.any() else np.inf, rel=0.01)


def test_two_equal_paths_one_sample_apart_are_told_apart():
    found = measure(bursts(paths([0, SAMPLE_NS], [0, 0], 300)))
    assert (found.paths == 2).all() and found.delay_ns[0, :, 1] == pytest.approx(SAMPLE_NS, abs=0.5)
    assert abs(found.power_db[0, :, :2]).max() < 0.3


def test_noise_and_a_tone_give_nothing():
    tone = np.exp(0.3j * np.arange(10 * 8 * LENGTH))
    for samples in (
        noise((3000, 8 * LENGTH)),
        tone + 0.01 * noise(tone.shape),
        np.ones(8 * LENGTH),
        np.zeros(8 * LENGTH),
    ):
        found = measure(samples)
        assert np.isnan(found.delay_spread_ns).all() and not found.paths.any()
        assert (found.flags & Flag.NO_TONE).all()


@pytest.mark.slow
def test_noise_that_the_radio_has_filtered_makes_no_more_echoes():
    coloured = signal.lfilter(signal.firwin(63, 0.84), 1, noise((4000, 8 * LENGTH)))
    found = measure(bursts(paths([0], [0], 4000), 200) + 0.05 * coloured)
    assert (found.paths != 1).sum() <= 4  # 1e-4 a snapshot is allowed, which makes 0.4


@pytest.mark.parametrize("scale", [1e-7, 20, 3e5])
def test_no_threshold_is_fixed(scale):
    assert_spread(measure(scale * bursts(paths(*CHANNELS["far"]))), spread(*CHANNELS["far"]), every=True)


def test_echoes_count_down_to_the_range_that_is_asked_for_or_reached():
    responses = paths([0, 200, 900], [0, -14, -36])
    for range_db, counted in ((10, 1), (30, 2), (45, 3)):
        found = measure(bursts(responses, 40), dynamic_range_db=range_db)
        assert (found.paths == counted).all() and (found.dynamic_range_db == range_db).all()
    # 35 dB of gain, less 1 dB for the band's edges and 12 dB for the threshold.
    assert np.median(measure(bursts(responses, 0)).dynamic_range_db) == pytest.approx(22, abs=0.7)
    assert (measure(bursts(responses, -10)).flags == Flag.NOISE_LIMITED).all()


@pytest.mark.parametrize("stages", range(5, 17))
def test_pn_is_scipy_s(stages):
    assert np.array_equal(Waveform.pn(2**stages - 1).samples, 2.0 * signal.max_len_seq(stages)[0] - 1)


def shaped():
    """QPSK at two samples a chip, which fills half the band."""
    return signal.resample(1j ** np.random.default_rng(3).integers(0, 4, 300), 600)


@pytest.mark.parametrize(
    ("period", "make", "rate_hz", "offset_hz"),
    [
        (2.0 * signal.max_len_seq(10)[0] - 1, Waveform.pn, 56e6, -35e3),
        (2.0 * signal.max_len_seq(9)[0] - 1, lambda: Waveform.pn(511), 2e6, 7e3),
        (2.0 * signal.max_len_seq(6)[0] - 1, lambda: Waveform.pn(63), 56e6, 7e3),
        (zadoff_chu(1021, 25), lambda: Waveform.zadoff_chu(1021, 25), 56e6, -10e3),
        (noise((400,)), lambda: Waveform.of(noise((400,))), 5e6, 20e3),
        (shaped(), lambda: Waveform.of(shaped()), 56e6, 0),
    ],
)
def test_other_sequences_and_offsets_beyond_a_line(period, make, rate_hz, offset_hz):
    delays_ns, powers_db = np.array([0, 3.3, 9.7]) * 1e9 / rate_hz, [-3, 0, -10]
    responses = paths(delays_ns, powers_db, length=len(period), rate_hz=rate_hz)
    found = measure(bursts(responses, period=period, rate_hz=rate_hz, offset_hz=offset_hz), make(), rate_hz)
    assert_spread(found, spread(delays_ns, powers_db), every=True)
    assert np.median(found.offset_hz) == pytest.approx(offset_hz, abs=30) and not found.flags.any()


def test_an_offset_of_whole_lines_leaves_zadoff_chu_s_delays_right():
    responses = paths([0, 1400], [0, -6], length=1021, rate_hz=1e6 * 5)
    found = measure(bursts(responses, rate_hz=5e6, offset_hz=41e3), Waveform.zadoff_chu(), 5e6)
    assert_spread(found, spread([0, 1400], [0, -6]), every=True)


def test_a_radio_s_filter_makes_no_echoes():
    edges = np.fft.fft(np.roll(np.pad(signal.firwin(65, 0.9), (0, LENGTH - 65)), -32))
    assert (measure(bursts(paths([0], [0]) * edges)).paths == 1).all()


@pytest.mark.parametrize("offset_hz", [0, 300, 7e3])
def test_a_dc_spur_is_flagged_and_removed(offset_hz):
    found = measure(bursts(paths(*CHANNELS["two"]), offset_hz=offset_hz) + 0.15j)
    assert_spread(found, 100.1, every=True)
    assert (found.flags == Flag.DC_SPUR).all() and np.median(found.snr_db) == pytest.approx(30, abs=0.2)


def test_a_strong_tone_on_a_line_of_the_sequence_makes_no_echo():
    samples = bursts(paths(*CHANNELS["two"]))
    found = measure(
        samples + 0.15 * np.exp(2j * np.pi * (50 / LENGTH + 7e3 / RATE_HZ) * np.arange(8 * LENGTH))
    )
    assert (found.paths == 2).all() and (found.flags == Flag.MODULATED).all()
    assert_spread(found, 100.1, every=True)


@pytest.mark.parametrize("limit", [1.0, 0.3])
def test_clipping_is_flagged(limit):
    parts = (25 * limit * bursts(paths(*CHANNELS["two"]))).view(np.float32)
    assert (measure(np.clip(parts, -limit, limit).view(np.complex64)).flags & Flag.CLIPPED).all()


@pytest.mark.parametrize("at", [200, 1500, 3000])
def test_an_unmarked_loss_is_flagged_and_left_out(at):
    samples = bursts(paths([0], [0], 10), periods=9)
    samples = np.array(
        [np.delete(row, slice(at, at + 57 * (i == 4)))[: 8 * LENGTH] for i, row in enumerate(samples)]
    )
    found = (estimator := sounder()).push(samples.ravel())
    assert np.flatnonzero(found.flags & Flag.BURSTY).tolist() == [4]
    assert estimator.summary().channels[0].delay_spread_quantiles_ns["95"] == 0


def test_nan_costs_one_snapshot():
    samples = bursts(paths(*CHANNELS["two"], 3))
    samples[1, 5] = np.nan
    found = measure(samples)
    assert [flag_names(bits) for bits in found.flags[0]] == [[], ["non_finite"], []]
    assert found.delay_spread_ns[0] == pytest.approx([100.1, np.nan, 100.1], abs=1, nan_ok=True)


@pytest.mark.parametrize("decay_ns", [60, 200])
def test_diffuse_scatter_is_measured_from_the_profile(decay_ns):
    delays_ns = np.arange(0, 10 * decay_ns, 5.0)
    gains = noise((60, len(delays_ns))) * np.exp(-delays_ns / decay_ns / 2)
    responses = gains @ np.exp(-2j * np.pi * np.outer(delays_ns, np.fft.fftfreq(LENGTH, SAMPLE_NS)))
    found = (estimator := sounder()).push(bursts(responses).ravel())
    channel = estimator.summary().channels[0]
    # An exponential profile has its decay time as mean delay and spread, and 0.276 over it as bandwidth.
    assert (found.flags & Flag.DIFFUSE > 0).mean() > 0.8
    assert [channel.delay_spread_ns, channel.taps_delay_spread_ns] == pytest.approx([decay_ns] * 2, rel=0.1)
    assert channel.mean_delay_ns == pytest.approx(decay_ns, rel=0.15) and len(channel.taps) <= 24
    assert channel.coherence_bandwidth_hz == pytest.approx(0.276e9 / decay_ns, rel=0.25)


@pytest.mark.parametrize(
    ("name", "stated_ns"), [("log1", 2.94), ("log3", 4.29), ("log10", 4.92), ("log14", 4.15)]
)
def test_real_indoor_responses(real_data, name, stated_ns):
    taps = np.load(real_data / "wideband/uwb_cirs.npz")[name] @ [1, 1j]
    samples = bursts(np.fft.fft(taps, 1021), rate_hz=998.4e6)
    found = measure(samples, Waveform.zadoff_chu(), 998.4e6, dynamic_range_db=20)
    assert np.nanmedian(found.delay_spread_ns) == pytest.approx(stated_ns, rel=0.15)


def test_a_direct_path_over_diffuse_scatter_stays_one_tap():
    delays_ns = np.arange(0, 700, 6.0)
    powers = 0.1 * np.exp(-delays_ns / 100) / np.exp(-delays_ns / 100).sum()
    turns = np.exp(-2j * np.pi * np.outer(delays_ns, np.fft.fftfreq(LENGTH, SAMPLE_NS)))
    responses = 1 + noise((60, len(delays_ns))) * np.sqrt(powers) @ turns
    found = (estimator := sounder()).push(bursts(responses).ravel())
    first = estimator.summary().channels[0].taps[0]
    assert (found.flags & Flag.DIFFUSE > 0).mean() > 0.5
    # The frequency correlation cannot fall under (1 - 0.1) / (1 + 0.1).
    assert np.isinf(found.coherence_bandwidth_hz).all()
    assert first.power_db == pytest.approx(10 * np.log10(1 / 1.1), abs=0.3) and first.k_db > 15


@pytest.mark.parametrize("carriers", [{3.1e6: 1}, {26e6: 10}, {-11.37e6: 20}, {5.55e6: 6, -2e6: 3}], ids=str)
def test_a_carrier_that_outweighs_the_sequence_is_removed(carriers):
    samples = bursts(paths(*CHANNELS["two"], 4))
    time_s = np.arange(samples.shape[1]) / RATE_HZ
    samples[1:] += sum(
        0.05 * 10 ** (db / 20) * np.exp(2j * np.pi * hz * time_s) for hz, db in carriers.items()
    )
    found = measure(samples)
    assert_spread(found, 100.1, every=True)
    assert [flag_names(bits) for bits in found.flags[0]] == [[], *[["modulated"]] * 3]
    assert found.signal_dbfs[0] == pytest.approx(20 * np.log10(0.05), abs=0.1)
    assert found.rss_dbfs[0] == pytest.approx(10 * np.log10(np.mean(abs(samples) ** 2, axis=1)), abs=0.01)


def test_the_tapped_line_has_each_path_with_its_own_k():
    k = 10 ** (np.array([15, 6]) / 10)
    gains = (np.sqrt(k / (k + 1)) + noise((1000, 2)) / np.sqrt(k + 1)) * [1, 0.5]
    responses = gains @ np.exp(-2j * np.pi * np.outer([0, 310], np.fft.fftfreq(LENGTH, SAMPLE_NS)))
    levels = np.sqrt(np.mean(abs(responses) ** 2, axis=1, keepdims=True))
    (estimator := sounder()).push((bursts(responses, 40) * levels).ravel())
    taps = estimator.summary().channels[0].taps
    assert [(tap.delay_ns, tap.power_db) for tap in taps] == [
        pytest.approx(each, abs=0.3) for each in ((0, -0.97), (310, -6.99))
    ]
    assert [tap.k_db for tap in taps] == pytest.approx([15, 6], abs=1)


def test_a_weak_second_channel_borrows_the_offset_and_gives_the_xpd():
    samples = [bursts(paths(*CHANNELS["two"])), 0.1 * bursts(paths([0], [0]), -12, seed=2)]
    found = (estimator := sounder(channels=2)).push([each.ravel() for each in samples])
    assert (found.paths[1] == 1).all() and abs(found.offset_hz[1] - 7000).max() < 2500
    assert estimator.summary().xpd_db == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("chunk", [997, 3208, 20_000])
def test_chunks_change_nothing(chunk, monkeypatch):
    monkeypatch.setattr("skysounder.dsp.wideband.summary._MOST_DRAWN", 8)
    monkeypatch.setattr("skysounder.dsp.wideband.summary._MOST_VALUES", 16)
    samples, whole, cut = bursts(paths(*CHANNELS["four"], 70), 10).ravel(), sounder(), sounder()
    at_once = whole.push(samples)
    parts = [cut.push(samples[start : start + chunk]) for start in range(0, len(samples), chunk)]
    assert np.hstack([p.delay_spread_ns[0] for p in parts]) == pytest.approx(
        at_once.delay_spread_ns[0], rel=1e-4
    )
    first, second = (each.summary().channels[0] for each in (whole, cut))
    assert first.delay_spread_ns == pytest.approx(np.median(at_once.delay_spread_ns[0, ::8]))
    assert (second.delay_spread_ns, second.taps_delay_spread_ns) == pytest.approx(
        (first.delay_spread_ns, first.taps_delay_spread_ns), rel=1e-4
    )


def test_the_radio_s_numpy_gives_the_same(monkeypatch):
    monkeypatch.setattr("skysounder.dsp.wideband.band.transforms", lambda: np.fft)
    monkeypatch.setattr("skysounder.dsp.wideband.snapshots.transforms", lambda: np.fft)
    assert_spread(measure(bursts(paths(*CHANNELS["four"]))), spread(*CHANNELS["four"]), every=True)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Waveform.zadoff_chu(400), "odd"),
        (lambda: Waveform.zadoff_chu(405, 3), "shares a factor"),
        (lambda: Waveform.pn(1000), "1023"),
        (lambda: Waveform.of(np.tile(zadoff_chu(), 3)), "first 401"),
        (lambda: Waveform.of(np.exp(0.5j * np.arange(400))), "too narrow"),
        (lambda: Waveform.of(np.zeros(400)), "zeros"),
        (lambda: SequenceSettings(periods=1), "from 2"),
        (lambda: SequenceSettings(dynamic_range_db=np.nan), "from 3"),
    ],
)
def test_what_cannot_sound_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("edge_db", [-6, -3, -1, 1, 3])
@pytest.mark.parametrize("echo", [(250, -6), (1000, -20)])
def test_a_response_that_droops_or_rises_does_not_change_the_spread(edge_db, echo):
    response = 10 ** (edge_db / 20 * (np.fft.fftfreq(LENGTH) / 0.4) ** 2)
    found = measure(bursts(paths([0, echo[0]], [0, echo[1]], 10) * response))
    assert_spread(found, spread([0, echo[0]], [0, echo[1]]))


@pytest.mark.parametrize("turns", [0.02, 0.1, 0.3, 0.6, 1, 2.5])
@pytest.mark.parametrize("echo_db", [-6, -15])
def test_an_echo_that_turns_within_a_snapshot_is_right_or_flagged(turns, echo_db):
    sent = np.tile(zadoff_chu(), 8)
    echo = (
        10 ** (echo_db / 20)
        * np.roll(sent, 20)
        * np.exp(2j * np.pi * turns * np.arange(len(sent)) / len(sent))
    )
    found = measure(0.05 * (sent + echo + 0.03 * noise((10, len(sent)))))
    is_right = abs(found.delay_spread_ns[0] / spread([0, 20 * SAMPLE_NS], [0, echo_db]) - 1) < 0.04
    assert (found.flags[0] == Flag.MOVING * (turns > 0.2)).all() and (is_right.all() or turns > 0.2)
    assert np.median(found.signal_dbfs) == pytest.approx(
        20 * np.log10(0.05 * np.hypot(1, abs(echo[0]))), abs=0.1
    )


def test_sample_clocks_that_slip_within_a_snapshot_are_flagged():
    late = np.linspace(0, 1.5, 8)[:, None]
    periods = np.fft.ifft(np.fft.fft(zadoff_chu()) * np.exp(-2j * np.pi * np.fft.fftfreq(LENGTH) * late))
    assert (measure(0.05 * (periods.ravel() + 0.1 * noise((5, 8 * LENGTH)))).flags & Flag.MOVING).all()
