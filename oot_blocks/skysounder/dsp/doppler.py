"""The Doppler spectrum of one stretch, about its mean frequency, whose slow changes are taken out."""

import functools
import math

import numpy as np

from skysounder.dsp.fading_band import FLOOR_END, REACH
from skysounder.dsp.phasors import phasors, power_of

# Steps of 0.25 Hz about the centre, which widen to 4 % of the frequency.
EDGES_HZ = 6.25 * np.sinh(0.04 * (np.arange(-146, 146) + 0.5))
_BINS_IN_REACH, _LONGEST_FRAME_S, _LEAST_FRAME = 48, 2.0, 256
_MOST_FRAMES, _MOST_DEGREE = 12, 8
_PEAK_OVER_NOISE = 12.0


@functools.lru_cache(maxsize=8)
def _taper(length: int) -> np.ndarray:
    """Nuttall's of three terms, whose leakage falls by 30 dB an octave, scaled to keep the power."""
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 4
    return taper / math.sqrt(length * taper @ taper)


def _periodograms(samples: np.ndarray, length: int, hop: int) -> np.ndarray:
    frames = np.lib.stride_tricks.sliding_window_view(samples, length)[::hop]
    return power_of(np.fft.fft(frames * _taper(length)))


def noise_power(samples: np.ndarray, tone_turns: float) -> float:
    """The power of white noise at the level that the spectrum has beyond the fading, on both sides."""
    hop = max(_LEAST_FRAME // 2, len(samples) // 64)
    spectrum = _periodograms(samples, _LEAST_FRAME, hop).mean(axis=0)
    apart = np.abs((np.fft.fftfreq(_LEAST_FRAME, 1.0) - tone_turns + 0.5) % 1 - 0.5)
    beyond = spectrum[apart > REACH + (FLOOR_END - REACH) / 2]
    return float(beyond[beyond <= 4 * np.median(beyond)].mean() * _LEAST_FRAME)


def _track(samples: np.ndarray, length: int, tone_turns: float, reach: float, noise: float) -> np.ndarray:
    """The mean frequency at each sample, in turns: the simplest polynomial through those of short frames."""
    spectra = _periodograms(samples, length, length) - noise / length
    near = round(tone_turns * length) + np.arange(-int(REACH * length), int(REACH * length) + 1)
    peaks = near[spectra[:, near % length].argmax(axis=1)]
    half = int(1.2 * reach * length) + 4
    bins = peaks[:, None] + np.arange(-half, half + 1)
    around = np.take_along_axis(spectra, bins % length, axis=1)
    power = around.sum(axis=1)
    heard = (around[:, half] > _PEAK_OVER_NOISE * noise / length) & (power > 0)
    if not heard.any():
        return np.full(len(samples), tone_turns)
    centres = (around * bins).sum(axis=1)[heard] / power[heard] / length
    times = (2 * np.flatnonzero(heard) + 1) * length / len(samples) - 1
    weights, count = np.sqrt(power[heard]), len(centres)
    basis = np.polynomial.legendre.legvander(times, min(count // 4, _MOST_DEGREE))
    q, r = np.linalg.qr(basis * weights[:, None])
    deviation = (centres - centres.mean()) * weights
    parts = q.T @ deviation
    misfit = np.maximum(deviation @ deviation - np.cumsum(parts**2), 1e-30)
    # A freer curve would follow the scatter's own wander, and blur the spectrum's edges.
    terms = 1 + int(np.argmin(count * np.log(misfit) + 2 * math.log(count + 1) * np.arange(len(parts))))
    knots = np.linspace(-1, 1, 129)
    curve = np.polynomial.legendre.legval(knots, np.linalg.solve(r[:terms, :terms], parts[:terms]))
    return np.interp(np.linspace(-1, 1, len(samples)), knots, centres.mean() + curve)


def doppler_spectrum(
    samples: np.ndarray, rate_hz: float, tone_hz: float, reach_hz: float, noise: float
) -> tuple[np.ndarray, float, float]:
    """The power between each two of ``EDGES_HZ`` less the noise, the bins' width in Hz, and the spectrum's
    own variance in Hz^2, without the taper's.
    """
    wanted = min(_BINS_IN_REACH / reach_hz, _LONGEST_FRAME_S) * rate_hz
    length = max(min(2 ** round(math.log2(wanted)), 2 ** int(math.log2(len(samples)))), _LEAST_FRAME)
    start = max(len(samples) - _MOST_FRAMES * length, 0) // 2
    samples = samples[start : start + _MOST_FRAMES * length]
    turns = np.cumsum(_track(samples, length // 8, tone_hz / rate_hz, reach_hz / rate_hz, noise))
    steady = samples * phasors(-turns)
    spectrum = np.fft.fftshift(_periodograms(steady, length, length // 2).mean(axis=0)) - noise / length
    step_hz = rate_hz / length
    frequency_hz = (np.arange(length) - length // 2) * step_hz
    inside = np.abs(frequency_hz) <= 1.5 * reach_hz + 4 * step_hz
    total = spectrum[inside].sum()
    # What lies outside was smeared there, or is noise, which cancels.
    lost = (
        1 - total / spectrum[np.abs(frequency_hz) <= min(8 * reach_hz + 16 * step_hz, REACH * rate_hz)].sum()
    )
    mean_hz = spectrum[inside] @ frequency_hz[inside] / total
    width = (
        spectrum[inside] @ (frequency_hz[inside] - mean_hz) ** 2 / total + max(lost - 0.1, 0) * reach_hz**2
    )
    below = np.interp(EDGES_HZ, frequency_hz + step_hz / 2, np.cumsum(spectrum))
    return np.diff(below), step_hz, float(width - 4 / 7 * step_hz**2)
