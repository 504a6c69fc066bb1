"""Fast fading against Clarke's and Rice's closed forms, GNU Radio's fading model and SciPy's fits."""

import numpy as np
import pytest
from scipy import special, stats

from skysounder.dsp.crossings import rice_crossings
from skysounder.dsp.fading_laws import compare_laws
from skysounder.dsp.fast_fading import FadingSums, FastFading
from skysounder.errors import InputError
from tests.dsp.signals import HOVER, RATE, carrier, gaussian, noise, rician

RAYLEIGH = -np.inf
SLOW_RATE = 4000


def fading_of(*stretches, rate=RATE, tone_hz=1500.0):
    sums = FadingSums()
    for stretch in stretches:
        sums.add(stretch, rate, tone_hz)
    return sums.result()


def codes(result):
    return [caution.code for caution in result.cautions]


def theory(level_db, k_db, scatter_hz):
    """Stüber's crossing rate and fade duration, with f_d = sqrt(2) times the scatter's rms width."""
    k, rho = 10 ** (k_db / 10), 10 ** (np.asarray(level_db) / 20)
    z = 2 * rho * np.sqrt(k * (k + 1))
    rate = np.sqrt(2 * np.pi * (k + 1)) * np.sqrt(2) * scatter_hz * rho * special.i0e(z)
    rate *= np.exp(z - k - (k + 1) * rho**2)
    return rate, stats.rice.cdf(rho * np.sqrt(2 * (k + 1)), np.sqrt(2 * k)) / rate


def shaped(rng, k_db, shape, seconds=20):
    """Rician fading at 4 kS/s with any spectrum of the scatter, and that spectrum's rms width."""
    frequency_hz, k = np.fft.fftfreq(seconds * SLOW_RATE, 1 / SLOW_RATE), 10 ** (k_db / 10)
    density = shape(frequency_hz) / shape(frequency_hz).sum()
    diffuse = np.fft.ifft(np.sqrt(density) * gaussian(rng, len(density))) * len(density)
    return (np.sqrt(k) + diffuse) / np.sqrt(k + 1), np.sqrt(density @ frequency_hz**2)


def clarke(largest_hz):
    return lambda f: np.diff(
        np.arcsin(np.clip([f - f[1] / 2, f + f[1] / 2], -largest_hz, largest_hz) / largest_hz), axis=0
    )[0]


def assert_crossings(result, k_db, scatter_hz):
    table = result.crossings
    rate_hz, duration_s = theory(table.level_db, k_db, scatter_hz)
    # Fades come in clusters, so counts scatter more than Poisson's.
    allowed = 0.06 + 4 / np.sqrt(table.count)
    assert (np.abs(np.log(table.rate_hz / rate_hz)) < allowed).all()
    assert (np.abs(np.log(table.fade_duration_s / duration_s)) < allowed).all()
    at_rms = theory(0.0, k_db, scatter_hz)
    assert (result.crossing_rate_hz, result.fade_duration_s) == pytest.approx(at_rms, rel=0.06)


@pytest.mark.gnuradio
@pytest.mark.parametrize("snr_db", [50, 15])
def test_gnu_radio_s_rayleigh_channel_meets_clarke_s_closed_forms(rng, snr_db):
    from gnuradio import blocks, channels, gr

    graph, sink, count = gr.top_block(), blocks.vector_sink_c(), 120 * SLOW_RATE
    model = channels.fading_model(32, 40 / SLOW_RATE, False, 0.0, 7)
    graph.connect(blocks.vector_source_c([1], True), blocks.head(8, count), model, sink)
    graph.run()
    samples = np.array(sink.data())
    samples = samples / samples.std() + noise(rng, snr_db, count)
    result = fading_of(samples, rate=SLOW_RATE, tone_hz=0)
    assert result.doppler_spread_hz == pytest.approx(40 / np.sqrt(2), rel=0.03)
    assert_crossings(result, RAYLEIGH, 40 / np.sqrt(2))
    assert result.crossings.level_db[0] <= (-25 if snr_db == 50 else -10)


@pytest.mark.parametrize(
    ("k_db", "doppler_hz", "snr_db"),
    [(RAYLEIGH, 30, 40), (RAYLEIGH, 30, 5), (RAYLEIGH, 200, 25), (5, 30, 10), (13, 60, 20), (30, 30, 35)],
)
def test_spread_and_crossings_meet_rice_s_formulas_through_drift(rng, k_db, doppler_hz, snr_db):
    drift = np.exp(1j * np.pi * 5 * (np.arange(HOVER) / RATE) ** 2)
    result = fading_of(
        *(
            rician(rng, k_db, HOVER, doppler_hz, -7300) * drift + noise(rng, snr_db, roll_off=True)
            for _ in "abc"
        ),
        tone_hz=-7300,
    )
    scatter_hz = doppler_hz / np.sqrt(3)
    assert result.doppler_spread_hz == pytest.approx(scatter_hz / np.sqrt(1 + 10 ** (k_db / 10)), rel=0.05)
    assert result.scatter_spread_hz == (None if k_db < 3 else pytest.approx(scatter_hz, rel=0.05))
    assert_crossings(result, k_db, scatter_hz)
    assert not result.cautions


def test_the_spectrum_has_clarke_s_shape_and_the_line_s_power_on_a_pass(rng):
    samples, _ = shaped(rng, 6, clarke(40), 30)
    path_m = np.hypot(60, 5 * (np.arange(len(samples)) / SLOW_RATE - 15))
    samples = samples * np.exp(-2j * np.pi * path_m / 0.12) + noise(rng, 5, len(samples))
    result = fading_of(*np.split(samples, 3), rate=SLOW_RATE, tone_hz=0)
    frequency_hz, density = np.array(result.spectrum.frequency_hz), np.array(result.spectrum.density_per_hz)
    power = density * np.gradient(frequency_hz)
    inner, middle, horns, beyond = np.histogram(np.abs(frequency_hz), [0, 8, 28, 46, 999], weights=power)[0]
    shares = np.diff(2 / np.pi * np.arcsin([0, 0.2, 0.7, 1])) / (1 + 10**0.6)
    assert (middle, horns) == pytest.approx(shares[1:], rel=0.15)
    assert inner == pytest.approx(1 - shares[1:].sum(), rel=0.05) and abs(beyond) < 0.002
    assert "doppler_widened" not in codes(result)


def test_phase_noise_is_not_spread_and_the_spectrum_says_that_it_is_widened(rng):
    wander = np.exp(1j * np.cumsum(rng.standard_normal(HOVER)) * np.sqrt(2 * np.pi * 3 / RATE))
    samples, hiss = rician(rng, 25, doppler_hz=20), noise(rng, 40)
    clean, rough = fading_of(samples + hiss), fading_of(samples * wander + hiss)
    assert rough.doppler_spread_hz == pytest.approx(20 / np.sqrt(3 * (1 + 10**2.5)), rel=0.08)
    assert rough.crossing_rate_hz == pytest.approx(clean.crossing_rate_hz, rel=0.02)
    assert (codes(clean), codes(rough)) == ([], ["doppler_widened"])


def test_two_waves_have_the_spread_of_two_lines(rng):
    result = fading_of(
        np.sqrt(0.8) * carrier(HOVER, 1500) + np.sqrt(0.2) * carrier(HOVER, 1537) + noise(rng, 30)
    )
    assert result.doppler_spread_hz == pytest.approx(37 * np.sqrt(0.8 * 0.2), rel=0.005)
    assert result.crossing_rate_hz == pytest.approx(37, rel=0.005)
    assert result.fade_duration_s == pytest.approx(0.5 / 37, rel=0.01)


@pytest.mark.parametrize(
    ("k_db", "shape", "snr_db"),
    [
        (RAYLEIGH, clarke(30), 20),
        (10, clarke(10), 10),
        (10, lambda f: np.exp(-0.5 * (f / 10) ** 2), 5),
        (10, lambda f: (1 + (f / 10) ** 2) ** -2, 15),
    ],
)
def test_the_spread_s_interval_holds_the_truth(rng, k_db, shape, snr_db):
    held = []
    for _ in range(40):
        samples, scatter_hz = shaped(rng, k_db, shape, 10)
        result = fading_of(samples + noise(rng, snr_db, len(samples)), rate=SLOW_RATE, tone_hz=0)
        if interval := result.doppler_spread_interval_hz:
            held.append(interval[0] < scatter_hz / np.sqrt(1 + 10 ** (k_db / 10)) < interval[1])
    assert len(held) >= 25 and np.mean(held) >= 0.85


def test_under_the_noise_the_spread_is_still_right_and_crossings_are_refused(rng):
    result = fading_of(rician(rng, RAYLEIGH, doppler_hz=20) + noise(rng, -8))
    assert result.doppler_spread_hz == pytest.approx(20 / np.sqrt(3), rel=0.1)
    assert (result.crossings, result.laws, result.reason) == (None, None, "too_noisy")


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda rng: carrier(HOVER, 1500) + noise(rng, 10), "no_fading"),
        (lambda rng: carrier(HOVER, 1500), "no_fading"),
        (lambda rng: noise(rng, 0), "no_fading"),
        (lambda rng: rician(rng, 10, doppler_hz=900) + noise(rng, 40), "too_fast"),
        (lambda rng: rician(rng, 10, doppler_hz=0.2) + noise(rng, 30), "too_short"),
        (lambda rng: carrier(HOVER, 1500) * np.linspace(0.8, 1.2, HOVER) + noise(rng, 20), "too_short"),
        (lambda rng: rician(rng, 10, 1000), "too_short"),
        (lambda rng: np.zeros(HOVER), "too_short"),
        (lambda rng: np.empty(0), "too_short"),
    ],
)
def test_what_cannot_be_measured_has_only_a_reason(rng, make, reason):
    result = fading_of(make(rng))
    assert result == FastFading(duration_s=result.duration_s, reason=reason)


def test_a_far_spur_is_left_out_and_told(rng):
    result = fading_of(rician(rng, 10, doppler_hz=20) + 0.02 * carrier(HOVER, 2000) + noise(rng, 30))
    assert result.scatter_spread_hz == pytest.approx(20 / np.sqrt(3), rel=0.06)
    assert codes(result) == ["fading_lines"]


def test_nothing_spans_two_stretches_or_a_broken_sample(rng):
    # Only a join could cross the rms level, which lies between these two.
    low, high = (gain * rician(rng, 30, 5 * RATE, 30) for gain in (0.7, 1.4))
    joined = fading_of(np.concatenate([low, [np.nan], high, np.zeros(500), low]))
    for result in (fading_of(low, high, low), joined):
        assert result.doppler_spread_hz < 1.3 * 30 / np.sqrt(3000)
        assert result.crossings is None and not result.cautions


def test_a_steady_part_is_told(rng):
    result = fading_of(rician(rng, 10, doppler_hz=20) + noise(rng, 30), carrier(HOVER, 1500) + noise(rng, 30))
    assert codes(result) == ["fading_in_part"] and "50%" in result.cautions[0].text


def test_a_nakagami_channel_is_recognised_through_noise(rng):
    def stretch():
        power = np.mean([np.abs(shaped(rng, RAYLEIGH, clarke(60))[0]) ** 2 for _ in range(3)], axis=0)
        return np.sqrt(power) + noise(rng, 20, len(power))

    laws = fading_of(stretch(), stretch(), rate=SLOW_RATE, tone_hz=0).laws
    assert laws.best == "nakagami" and laws.nakagami_m == pytest.approx(3, rel=0.07)


@pytest.mark.parametrize(
    ("name", "law"),
    [("rice", stats.rice(2.5)), ("nakagami", stats.nakagami(3)), ("weibull", stats.weibull_min(6))],
)
def test_the_laws_are_scipy_s_fits_and_the_true_one_wins(rng, name, law):
    r = law.rvs(4000, random_state=rng)
    families = {"rice": stats.rice, "nakagami": stats.nakagami, "weibull": stats.weibull_min}
    fits = {key: family.fit(r, 2, floc=0) for key, family in families.items()}
    totals = {key: families[key].logpdf(r, *fit).sum() for key, fit in fits.items()}
    laws = compare_laws(r)
    assert laws.rice_k_db == pytest.approx(10 * np.log10(fits["rice"][0] ** 2 / 2), abs=0.02)
    assert (laws.nakagami_m, laws.weibull_shape) == pytest.approx(
        (fits["nakagami"][0], fits["weibull"][0]), 1e-3
    )
    assert laws.log_likelihood == pytest.approx({key: totals[key] - totals[name] for key in totals}, abs=0.02)
    assert laws.plausible[0] == name and laws.best == name


@pytest.mark.parametrize("k_db", [RAYLEIGH, 6, 25])
def test_rician_fading_is_seldom_given_another_law(rng, k_db):
    found = [
        fading_of(shaped(rng, k_db, clarke(40), 8)[0], rate=SLOW_RATE, tone_hz=0).laws for _ in range(40)
    ]
    assert sum("rice" not in laws.plausible for laws in found) <= 2
    assert k_db == 6 or sum(laws.best is not None for laws in found) <= 1


@pytest.mark.parametrize("k_db", [RAYLEIGH, 8, 30])
def test_the_report_s_curves_are_the_textbook_s(k_db):
    level_db = np.linspace(-20, 6, 14) / np.sqrt(1 + 10 ** (k_db / 10))
    drawn = rice_crossings(level_db, k_db, 10 / np.sqrt(1 + 10 ** (k_db / 10)))
    assert np.array(drawn) == pytest.approx(np.array(theory(level_db, k_db, 10)), rel=0.005)


@pytest.mark.parametrize(
    "arguments",
    [(np.ones((2, 9)), RATE, 0), (np.ones(9), 0, 0), (np.ones(9), RATE, np.nan), (np.ones(9), RATE, 0, 0)],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        FadingSums().add(*arguments)
