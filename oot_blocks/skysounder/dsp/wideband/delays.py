"""Mean delay, delay spread and coherence bandwidth, of paths or of a profile. Delays are in samples."""

import math

import numpy as np

from skysounder.dsp.phasors import phasors
from skysounder.dsp.wideband.band import Band
from skysounder.dsp.wideband.paths import peak_delays

_CORRELATION = 0.5
_MOST_STEPS = 2000
# Of a profile's power. A lobe of Rayleigh scatter often holds half by chance, and is no single path.
_DOMINANT = 0.6


def first_arrivals(delays: np.ndarray, kept: np.ndarray, length: int) -> np.ndarray:
    """Of each row's kept paths, the delay of the one that follows the longest quiet stretch of the period."""
    ordered = np.sort(np.where(kept, delays, delays[np.arange(len(kept)), kept.argmax(1), None]) % length)
    quiet = np.diff(ordered, prepend=ordered[:, -1:] - length)
    return ordered[np.arange(len(kept)), quiet.argmax(axis=1)]


def moments(delays: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the rms spread of delay along the last axis, weighted by power."""
    shares = powers / powers.sum(axis=-1, keepdims=True)
    mean = np.sum(shares * delays, axis=-1)
    return mean, np.sqrt(np.maximum(np.sum(shares * (delays - mean[..., None]) ** 2, axis=-1), 0))


def coherence_bandwidths(delays: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """For each row, the least step of frequency, over the rate, at which the correlation falls to a half.

    It is infinite if that does not happen within the band.
    """
    shares, (mean, spread) = powers / powers.sum(axis=1, keepdims=True), moments(delays, powers)
    found = np.full(len(delays), np.inf)
    rows = np.flatnonzero((2 * shares.max(axis=1) - 1 <= _CORRELATION) & (spread > 0))
    shares, delays = shares[rows].astype(np.float32), (delays - mean[:, None])[rows]
    bend = (2 * np.pi * spread[rows]) ** 2
    at = np.sqrt((1 - _CORRELATION**2) / bend)
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        terms = shares * phasors(at[:, None] * delays)
        total = terms.sum(axis=1)
        above = np.maximum(np.abs(total) ** 2 - _CORRELATION**2, 0)
        slope = 2 * (2j * np.pi * total.conj() * np.sum(terms * delays, axis=1)).real
        # The squared correlation bends by at most 2 bend, so this step cannot pass over a crossing.
        at = at + (slope + np.sqrt(slope**2 + 4 * bend * above)) / (2 * bend) * (above > 1e-5)
        found[rows] = np.where(at <= 1, at, np.inf)
        going = (above > 1e-5) & (at <= 1)
        rows, shares, delays, bend, at = (values[going] for values in (rows, shares, delays, bend, at))
    return found


def _strongest_apart(band: Band, response: np.ndarray, power: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The delay and the power of one path at the profile's peak, and the response that it leaves."""
    delay = peak_delays(band, power[None], np.zeros(1, int), power.argmax(keepdims=True))
    path, weights = band.of_paths(delay[None], np.ones((1, 1)))[0], band.window**2
    gain = np.sum(weights * response * path.conj()) / weights.sum()
    return float(delay[0]), float(abs(gain) ** 2), response - gain * path


def profile_taps(
    band: Band, response: np.ndarray, power: np.ndarray, least: float, floor: float, first_path: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The first arrival in one windowed profile, and the delays from there and powers that stand for it.

    Every point counts from the first that reaches ``least`` to the last, less the noise's ``floor``. The
    spread is theirs, less the window's. A dominant path gets one delay, since its lobe would pass for
    several taps. The first arrival is ``first_path`` if that lies on the profile's first rise, and else
    that rise's top.
    """
    step = band.length / band.points
    high = np.flatnonzero(power >= min(least, power.max()))
    quiet = np.diff(high, prepend=high[-1] - band.points)
    start, count = high[quiet.argmax()], band.points - quiet.max() + 1
    powers = np.maximum(np.roll(power, -start)[:count] - floor, 1e-30).astype(np.float64)
    delays = np.arange(count) * step
    peak = int(np.argmax(np.diff(powers, append=0) < 0))
    mean, spread = moments(delays, powers)
    first = min((first_path - start * step + step) % band.length - step, delays[peak], float(mean))
    own_delay, own_power, left = _strongest_apart(band, response, power)
    powers *= step / band.window_width
    if own_power > _DOMINANT * powers.sum():
        own_delay = (own_delay - start * step + step) % band.length - step
        delays = np.append(delays, own_delay)
        rest = np.maximum(np.roll(band.profile(left[None])[0], -start)[:count] - floor, 1e-30).astype(
            np.float64
        )
        powers = np.append(rest * step / band.window_width, own_power)
    delays = np.maximum(delays, first)  # what lies before the first arrival is its own lobe
    centre, width = moments(delays, powers)
    shrink = math.sqrt(max(float(spread) ** 2 - band.window_variance, 0)) / max(float(width), 1e-9)
    return start * step + first, mean - first + shrink * (delays - centre), powers
