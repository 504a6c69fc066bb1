"""From the periods of a snapshot to one: without the DC offset and the carrier offset, and with its noise."""

import math
from dataclasses import dataclass

import numpy as np

from skysounder.dsp.envelope import FULL_SCALE, TIES_ELSEWHERE, Envelopes
from skysounder.dsp.flags import Flag
from skysounder.dsp.phasors import phasors, power_of
from skysounder.dsp.wideband.band import Band
from skysounder.dsp.wideband.paths import FALSE_SIGNAL, floor_of, threshold

# Beyond half a line, the carrier offset is sought this far: 25 ppm at 6 GHz.
MAX_OFFSET_HZ = 150e3
_LEAST_NOISE = 1e-7  # of the power, as the sums are float32
_SURE_ERRORS = 6.0
_DC_SHARE = 0.01
_BREAK_SHARE, _BREAK_ERRORS = 0.05, 8.0
_SURE_PEAK = 30.0
# A path whose first period differs by this share of its power loses 8 % of it in the average.
_MOVING_SHARE = 0.2


@dataclass(frozen=True)
class Averaged:
    """Arrays of (channels, snapshots). ``period`` has one more axis, and a mean power near 1.

    ``change`` is how the first period differs from that average.

    ``scale`` is the power that was divided out of it. ``turns`` is the carrier's phase from one period to
    the next, from -0.5 to 0.5. ``noise`` and ``signal`` are powers of one sample.
    """

    period: np.ndarray
    change: np.ndarray
    scale: np.ndarray
    power: np.ndarray
    signal: np.ndarray
    noise: np.ndarray
    turns: np.ndarray
    flags: np.ndarray


def _best_turns(lags: np.ndarray) -> np.ndarray:
    """The phase step that gives the average the most power, from the sums of each lag's products."""
    steps = np.arange(1, lags.shape[-1] + 1)
    grid = np.arange(8 * len(steps)) / (8 * len(steps))
    turns = grid[(lags @ np.exp(-2j * np.pi * steps[:, None] * grid)).real.argmax(axis=-1)]
    for _ in range(3):
        terms = lags * np.exp(-2j * np.pi * turns[..., None] * steps)
        bend = np.maximum(terms.real @ steps**2, 1e-300)
        turns = turns + np.clip(terms.imag @ steps / (2 * np.pi * bend), -grid[1], grid[1])
    return turns - np.rint(turns)


def _coherent(products: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that average the periods, and the power of that average."""
    periods = products.shape[-1]
    weights = np.exp(-2j * np.pi * turns[..., None] * np.arange(periods)) / periods
    return weights, np.sum(np.sum(weights[..., None] * products, axis=-2) * weights.conj(), axis=-1).real


def _dc_offset(means: np.ndarray, weights: np.ndarray, noise_share: np.ndarray) -> np.ndarray:
    """The part of the periods' means that does not turn with the carrier. Without an offset, all of it."""
    steady, turning, alike = means.mean(axis=-1), np.sum(means * weights, axis=-1), weights.sum(axis=-1)
    prior = np.nan_to_num(noise_share, posinf=0) + 1e-7
    return (steady * (1 + prior) - turning * alike.conj()) / (1 + prior - power_of(alike))


def _is_broken(products: np.ndarray, turns: np.ndarray, signal: np.ndarray, length: int) -> np.ndarray:
    """Whether one period differs from the next far more than the others do, as when samples are lost."""
    own, next_ = (np.diagonal(products, -lag, -2, -1) for lag in (0, 1))
    steps = (own[..., 1:] + own[..., :-1] - 2 * next_ * np.exp(-2j * np.pi * turns[..., None])).real
    usual = np.sort(steps, axis=-1)[..., (steps.shape[-1] - 1) // 3]
    return steps.max(axis=-1) > usual * (1 + _BREAK_ERRORS / math.sqrt(length / 2)) + _BREAK_SHARE * signal


def _is_clipped(samples: np.ndarray) -> np.ndarray:
    """Of (snapshots, samples), by the rule for a tone's window. A quick look clears nearly all."""
    parts = samples.view(np.float32)
    top = parts.max(axis=1)
    ties = np.add.reduce((parts == top[:, None]).view(np.uint8), axis=1, dtype=np.uint32)
    top = np.maximum(top, -parts.min(axis=1))
    suspect = (ties >= TIES_ELSEWHERE // 4) | ((top >= FULL_SCALE[0]) & (top <= FULL_SCALE[1]))
    if suspect.any():
        suspect[suspect] = Envelopes([samples[suspect]]).clipped()
    return suspect


def average(samples: np.ndarray, dc_share: float) -> Averaged:
    """Average contiguous complex64 of (channels, snapshots, periods, length)."""
    periods, length = samples.shape[2:]
    products = (samples @ samples.conj().swapaxes(2, 3)).astype(np.complex128) / length
    means = (samples @ np.ones(length, np.complex64)).astype(np.complex128) / length
    power = np.trace(products, axis1=2, axis2=3).real / periods
    finite = np.isfinite(products).all(axis=(2, 3))
    products[~finite], means[~finite] = 0, 0
    products -= means[..., None] * means.conj()[..., None, :]
    products *= length / (length - 1)
    varying = np.trace(products, axis1=2, axis2=3).real / periods

    turns = _best_turns(np.stack([np.trace(products, -lag, 2, 3) for lag in range(1, periods)], axis=-1))
    if len(samples) > 1:  # a channel too weak to show the offset takes that of the strongest
        excess = _coherent(products, turns)[1] * periods / np.maximum(varying, 1e-300) - 1
        best = np.take_along_axis(turns, excess.argmax(axis=0)[None], 0)
        turns = np.where(excess * math.sqrt(length) > _SURE_ERRORS, turns, best)
    weights, coherent = _coherent(products, turns)
    noise = np.maximum((varying - coherent) * periods / (periods - 1), _LEAST_NOISE * power)
    signal = np.maximum(coherent - noise / periods, 0)

    usable = finite & (coherent > 1e-30)
    scale = np.where(usable, coherent, 1.0)
    dc = _dc_offset(means, weights, noise / (periods * scale))
    weights = (
        np.stack([weights, (np.arange(periods) == 0) - weights], axis=2) / np.sqrt(scale)[..., None, None]
    )
    both = weights.astype(np.complex64) @ samples
    both -= (dc[..., None] * weights.sum(axis=3))[..., None].astype(np.complex64)
    both *= phasors(
        turns[..., None, None].astype(np.float32) * (np.arange(length, dtype=np.float32) / -length)
    )
    both[~usable] = 0

    least_dc = max(_DC_SHARE, 8 * dc_share, 8 / length) * signal + 20 * noise / (periods * length)
    raised = {
        Flag.NON_FINITE: ~finite,
        Flag.DC_SPUR: power_of(dc) > least_dc,
        Flag.BURSTY: usable & _is_broken(products, turns, signal, length),
        Flag.CLIPPED: np.array([_is_clipped(rows.reshape(len(rows), -1)) for rows in samples]),
    }
    flags = sum(flag.value * where for flag, where in raised.items())
    power = np.where(finite, power, np.nan)
    return Averaged(both[:, :, 0], both[:, :, 1], scale, power, signal, noise, turns, np.asarray(flags))


def moving_noise(
    band: Band, change: np.ndarray, response: np.ndarray, noise: np.ndarray, depth: float
) -> np.ndarray:
    """Where a path within ``depth`` of the peak changes, the true noise of ``change``, and elsewhere NaN.

    ``change`` and ``response`` are lines, and ``noise`` is that of one of the first, if no path changed.
    """
    power, gain = band.profile(change * band.equaliser), float(np.sum((band.window * band.equaliser) ** 2))
    found, over_noise = np.full(len(change), np.nan), threshold(band, FALSE_SIGNAL)
    if len(rows := np.flatnonzero(power.max(axis=1) > over_noise * gain * noise)):
        steady, floor = band.profile(response[rows]), floor_of(power[rows])
        least = np.maximum(over_noise * floor, depth * steady.max(axis=1))
        moves = (power[rows] > np.maximum(_MOVING_SHARE * steady, least[:, None])).any(axis=1)
        found[rows[moves]] = floor[moves] / gain
    return found


def whole_lines(spectrum: np.ndarray, band: Band, reach: int) -> np.ndarray:
    """The carrier offset's whole lines, up to ``reach``, which the phase between periods cannot show.

    They are those at which the sequence correlates best. The search ends at the first clear peak.
    """
    shifts, best = np.zeros(len(spectrum), np.intp), np.zeros(len(spectrum))
    rows = np.arange(len(spectrum))
    for shift in sorted(range(-reach, reach + 1), key=abs):
        power = power_of(band.to_delay(band.size * band.of(spectrum[rows], shift)))
        peak = power.max(axis=1) / np.maximum(power.mean(axis=1), 1e-30)
        better = peak > best[rows]
        shifts[rows[better]], best[rows[better]] = shift, peak[better]
        if not len(rows := rows[peak < _SURE_PEAK]):
            break
    return shifts
