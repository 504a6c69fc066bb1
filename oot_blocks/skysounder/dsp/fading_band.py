"""One stretch of a tone, with its power filtered to the band in which it fades.

The power ``|x|^2`` is filtered, and not ``x``: it knows nothing of the oscillators' offset, drift and phase
noise, and a strong line is only its mean.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from skysounder.dsp.narrowing import decimated
from skysounder.dsp.phasors import power_of

_RATE_HZ = 4000.0
# The filter's length in output samples. This cut-off leaves the noise white after it has folded.
_SPAN, _KAISER_BETA, _CUTOFF = 8, 5.5, 0.556
# As shares of that rate: the fading is sought up to the first, and the floor is read between the two.
REACH, FLOOR_END = 0.2, 0.3
_GROUPS_PER_OCTAVE, _LEAST_BINS = 4, 4
_SIGMAS, _LEAST_EXCESS = 4.5, 1.25
_LINE_OVER_MEDIAN, _BESIDE = 15.0, 24
_TAPERED = 0.1  # of each end
# The filter is flat to this many times the fading's reach, and closed at this many times that.
_PASS, _STOP = 1.2, 1.5
# In periods of the pass band's edge: what is cut from each end for the filter's ringing, and the least left.
_GUARD, _LEAST_PERIODS = 3.0, 6.0
_OVERSAMPLING = 12
MIN_SAMPLES = 256
_FAST_LENGTHS = np.unique([2**a * 3**b * 5**c for a in range(1, 23) for b in range(5) for c in range(4)])


@functools.lru_cache(maxsize=4)
def _low_pass(decimation: int) -> np.ndarray:
    length = _SPAN * decimation
    offsets = np.arange(length) - (length - 1) / 2
    taps = np.sinc(2 * _CUTOFF / decimation * offsets) * np.kaiser(length, _KAISER_BETA)
    return taps / taps.sum()


def about_tone(samples: np.ndarray, sample_rate_hz: float, tone_hz: float) -> tuple[np.ndarray, float]:
    """About 4 kHz of the band around the tone, and its rate. The tone is at ``tone_hz`` modulo that rate."""
    decimation = round(sample_rate_hz / _RATE_HZ)
    if decimation < 2:
        return samples, sample_rate_hz
    taps, rate_hz = _low_pass(decimation), sample_rate_hz / decimation
    if len(samples) < len(taps):
        return samples[:0], rate_hz
    mixed = taps * np.exp(-2j * np.pi * tone_hz / sample_rate_hz * np.arange(len(taps)))
    whole = samples[: len(samples) - len(samples) % decimation]
    with np.errstate(all="ignore"):
        return decimated(whole, mixed.astype(np.complex64).reshape(_SPAN, decimation)), rate_hz


def fast_length(least: float) -> int:
    """The shortest length from ``least`` up that the FFT is quick at."""
    return int(_FAST_LENGTHS[np.searchsorted(_FAST_LENGTHS, least)])


@dataclass(frozen=True)
class FadingBand:
    """The filtered power, which still holds the noise's mean, and what noise is left in it.

    ``noise_variance`` and ``noise_slope`` are the variances that noise adds to ``power`` and to its rate of
    change per second. In a null the filter's edge leaves ``noise_at_edge`` times the squared Doppler spread.
    ``lost_variance`` is fading that the filter took. ``has_lines`` tells of periodic lines that matter,
    inside the band or beyond it.
    """

    power: np.ndarray
    rate_hz: float
    reach_hz: float
    slope: np.ndarray
    noise_variance: float
    noise_slope: float
    noise_at_edge: float
    lost_variance: float
    has_lines: bool
    coherence_s: float


def _periodogram(deviation: np.ndarray, length: int) -> np.ndarray:
    """Scaled so that the bins of positive frequency add up to the variance."""
    ramp = np.sin(np.linspace(0, np.pi / 2, int(_TAPERED * len(deviation)))) ** 2
    tapered = deviation.copy()
    tapered[: len(ramp)] *= ramp
    tapered[-len(ramp) :] *= ramp[::-1]
    energy = len(deviation) - 2 * (len(ramp) - ramp @ ramp)
    return power_of(np.fft.rfft(tapered, length)[: int(FLOOR_END * length)]) * (2 / (energy * length))


def _floor(bins: np.ndarray) -> float:
    """Their mean, without those that hold a line."""
    return float(bins[bins <= _LINE_OVER_MEDIAN * np.median(bins)].mean())


def _lines(spectrum: np.ndarray) -> np.ndarray:
    """Which bins stand far above those on both sides."""
    padded = np.pad(spectrum, (_BESIDE, _BESIDE + -len(spectrum) % _BESIDE), "reflect")
    medians = np.median(padded.reshape(-1, _BESIDE), axis=1)
    around = np.maximum.reduce([medians[:-2], medians[1:-1], medians[2:]])
    return spectrum > _LINE_OVER_MEDIAN * np.repeat(around, _BESIDE)[: len(spectrum)]


def _extent(spectrum: np.ndarray, floor: float) -> tuple[int, bool] | None:
    """The bin at which the fading ends, and whether lines matter. ``None`` if nothing clears the floor."""
    steps = np.arange(_GROUPS_PER_OCTAVE * math.log2(len(spectrum)))
    edges = len(spectrum) * 2 ** (-steps / _GROUPS_PER_OCTAVE) // _LEAST_BINS * _LEAST_BINS
    edges = np.unique(np.append(edges, 0)).astype(int)
    excess = spectrum[: edges[-1]] - floor
    weighted = excess * np.arange(len(excess)) ** 2.0
    variance, moment = (np.add.reduceat(values, edges[:-1]) for values in (excess, weighted))
    # Wilson and Hilferty's quantile of a mean of exponential values, which the taper makes fewer.
    spread = 1.3 / (9 * np.diff(edges))
    chance = np.maximum((1 - spread + _SIGMAS * np.sqrt(spread)) ** 3, _LEAST_EXCESS)
    stands = variance > (chance - 1) * floor * np.diff(edges)
    if not stands.any():
        return None
    held = np.cumsum(variance * stands)
    last = int(np.argmax(held >= 0.75 * held[-1]))
    # Without noise the taper's leakage would stand out too.
    stands &= moment > 1e-3 * moment[: last + 1].sum()
    # The fading goes on from the bulk of its variance to the first gap of half an octave.
    while stands[last + 1 : last + 3].any():
        last += 1
    body = weighted[: edges[last + 1]]
    total = np.cumsum(body)
    end = int(np.argmax(total >= 0.99 * total[-1])) + 1
    within = body[_lines(spectrum[: len(body)])].sum() if end > 8 * _BESIDE else 0.0
    return end, bool(within > 0.2 * total[-1] or (moment * stands)[last + 1 :].sum() > 0.1 * total[-1])


def _coherence_s(spectrum: np.ndarray, step_hz: float) -> float:
    """The lag at which the autocorrelation of this power spectrum falls to a half."""
    length = fast_length(8 * len(spectrum))
    correlation = np.fft.irfft(spectrum, length)[: length // 2]
    return (int(np.argmax(correlation < correlation[0] / 2)) or length // 2) / (length * step_hz)


def fading_band(samples: np.ndarray, rate_hz: float) -> FadingBand | str:
    """Filter what `about_tone` gave, or say why not: ``no_fading``, ``too_fast`` or ``too_short``."""
    power = power_of(samples).astype(np.float64)
    mean, length = power.mean(), fast_length(len(power))
    deviation, step_hz, top = power - mean, rate_hz / length, int(REACH * length)
    spectrum = _periodogram(deviation, length)
    # The rounding of float32 is not white, and must not pass for fading.
    floor = max(_floor(spectrum[top:]), 1e-10 * mean**2 / length)
    extent = _extent(spectrum[:top], floor)
    if extent is None:
        return "no_fading"
    end, has_lines = extent
    if end > 0.95 * top:
        return "too_fast"
    pass_hz, duration_s = _PASS * end * step_hz, len(power) / rate_hz
    if duration_s * pass_hz < 2 * _GUARD + _LEAST_PERIODS:
        return "too_short"

    bins = np.arange(min(int(_STOP * _PASS * end), len(spectrum)))
    gain = np.cos(np.pi / 2 * np.clip((bins / (_PASS * end) - 1) / (_STOP - 1), 0, 1)) ** 2
    count = fast_length(_OVERSAMPLING * _PASS * end)
    kept = np.fft.rfft(deviation, length)[: len(bins)] * gain * (count / length)
    radians_s, out_hz = 2 * np.pi * step_hz * bins, count * step_hz
    inner = slice(round(_GUARD / pass_hz * out_hz), int((duration_s - _GUARD / pass_hz) * out_hz))
    excess = spectrum[: len(bins)] - floor
    return FadingBand(
        power=np.fft.irfft(kept, count)[inner] + mean,
        rate_hz=out_hz,
        reach_hz=end * step_hz,
        slope=np.fft.irfft(1j * radians_s * kept, count)[inner],
        noise_variance=floor * float(gain @ gain),
        noise_slope=floor * float(np.sum((gain * radians_s) ** 2)),
        noise_at_edge=floor * float(np.sum(np.diff(gain) ** 2)) / step_hz**2,
        lost_variance=max(float(excess @ (1 - gain) ** 2), 0.0),
        has_lines=has_lines,
        coherence_s=_coherence_s(excess * gain**2, step_hz),
    )
