"""Discrete paths off the sample grid, for many snapshots at once.

The peaks of the windowed profile start the fit. All delays are then refined together by least squares, and
the strongest peak of what is left is added, until that is noise. Delays are in samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from skysounder.dsp.phasors import power_of
from skysounder.dsp.wideband.band import Band

MAX_PATHS = 16
# The chance that noise makes a signal in a snapshot, and that it adds an echo to one.
FALSE_SIGNAL, FALSE_ECHO = 1e-8, 1e-4
# Closer than this, in cells, two paths would fit any flaw with huge gains of opposite sign.
_LEAST_GAP = 0.4
_LONGEST_STEP = 0.35
_STEPS = 10
_RIDGE = 1e-6
_ROUGH = 0.02
_ABOVE_SIDELOBES = 4.0
_BETWEEN_POINTS = 0.85  # of a peak's power, at the least, on the grid


@dataclass
class Fit:
    """The paths of each row. ``delays`` and ``gains`` are (rows, `MAX_PATHS`), of which ``counts`` hold.

    ``floor`` is the noise on one delay, ``response`` the paths' spectrum, and ``rest`` what they leave of
    the lines. ``crowded`` rows have more paths than fit.
    """

    delays: np.ndarray
    gains: np.ndarray
    counts: np.ndarray
    floor: np.ndarray
    response: np.ndarray
    rest: np.ndarray
    crowded: np.ndarray


def threshold(band: Band, chance: float) -> float:
    """The power, over the noise's mean, that noise passes somewhere in a period with this chance.

    By Rice's formula, the envelope crosses ``t`` upwards ``sqrt(pi t / 3) exp(-t)`` times in a cell.
    """
    level = math.log(band.used / chance)
    return level + math.log(math.pi * level / 3) / 2


def floor_of(power: np.ndarray) -> np.ndarray:
    """The noise's mean in each row of a profile, from its median, which echoes hardly move."""
    some = power[:, ::2]
    return np.partition(some, some.shape[1] // 2, axis=1)[:, some.shape[1] // 2] / math.log(2)


def peak_delays(band: Band, power: np.ndarray, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    left, top, right = (np.log(power[rows, (points + k) % band.points] + 1e-30) for k in (-1, 0, 1))
    shift = (right - left) / np.maximum(2 * (2 * top - left - right), 1e-9)
    return (points + np.clip(shift, -0.5, 0.5)) * (band.length / band.points)


def first_peaks(band: Band, lines: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The delays of each row's clear peaks, the strongest first, and how many it has."""
    power = band.profile(lines * band.equaliser)
    floor = noise * float(np.sum((band.window * band.equaliser) ** 2))
    least = np.maximum(
        threshold(band, FALSE_ECHO) * floor, _ABOVE_SIDELOBES * band.sidelobe * power.max(axis=1)
    )
    high = power > least[:, None].astype(np.float32)
    if len(busy := np.flatnonzero(high.sum(axis=1) > 8 * MAX_PATHS)):  # another signal may raise the floor
        high[busy] &= power[busy] > threshold(band, FALSE_ECHO) * floor_of(power[busy])[:, None]
    rows, points = np.divmod(np.flatnonzero(high), band.points)
    top = power[rows, points]
    peak = (top > power[rows, points - 1]) & (top >= power[rows, (points + 1) % band.points])
    order = np.flatnonzero(peak)[np.lexsort((-top[peak], rows[peak]))]
    rows, points = rows[order], points[order]
    counts = np.bincount(rows, minlength=len(lines))
    rank = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    rows, points, rank = (values[rank < MAX_PATHS] for values in (rows, points, rank))
    delays = np.zeros((len(lines), MAX_PATHS))
    delays[rows, rank] = peak_delays(band, power, rows, points)
    return delays, np.minimum(counts, MAX_PATHS)


def _apart(delays: np.ndarray, gap: float) -> np.ndarray:
    """Sorted delays, with those that are too close pushed apart."""
    spacing = gap * np.arange(delays.shape[1])
    packed = delays - spacing
    up, down = np.maximum.accumulate(packed, 1), np.minimum.accumulate(packed[:, ::-1], 1)[:, ::-1]
    return (up + down) / 2 + spacing


def refine(
    band: Band, matched: np.ndarray, delays: np.ndarray, enough: np.ndarray, energy: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Gauss-Newton steps on (rows, n) delays, with the gains solved exactly, until a step gains ``enough``.

    ``matched`` is the matched filter's spectrum and its slope, as (rows, 2, lines). Returns the delays, the
    gains, and the energy that only each path explains. While much of the signal's ``energy`` is left, paths
    are missing and a rough fit will do.
    """
    half, gap = band.length / 2, _LEAST_GAP * band.cell
    delays = _apart(np.sort((delays - delays[:, :1] + half) % band.length + delays[:, :1] - half), gap)
    gains, own = np.empty(delays.shape, np.complex128), np.empty(delays.shape)
    rows, unit = np.arange(len(delays)), np.eye(delays.shape[1])
    for left in reversed(range(_STEPS)):
        now = delays[rows]
        seen = band.at(matched if len(rows) == len(matched) else matched[rows], now)
        level, slope, bend = band.overlaps(now)
        inverse = np.linalg.inv(level + _RIDGE * unit)
        gains[rows] = gain = np.einsum("rij,rj->ri", inverse, seen[..., 0])
        own[rows] = power_of(gain) / np.diagonal(inverse, 0, 1, 2).real
        pull = (1j * gain.conj() * (seen[..., 1] - np.einsum("rij,rj->ri", slope, gain))).real
        stiffness = (gain.conj()[..., None] * (bend - slope @ inverse @ slope) * gain[:, None]).real
        step = np.linalg.solve(stiffness + 1e-9 * unit, pull[..., None])[..., 0]
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / (_LONGEST_STEP * band.cell), 1)
        moved = _apart(now + step, gap)
        missing = np.maximum(energy[rows] - np.sum(gain.conj() * seen[..., 0], axis=1).real, 0)
        going = (np.sum((moved - now) * pull, axis=1) > enough[rows] + _ROUGH * missing) & (left > 0)
        if not len(rows := rows[going]):
            break
        delays[rows] = moved[going]
    return delays, gains, own


def matched_with_slope(band: Band, lines: np.ndarray) -> np.ndarray:
    return lines[:, None] * np.stack([band.size, band.size * band.radians]).astype(np.complex64)


def _settle(
    band: Band, fit: Fit, matched: np.ndarray, energy: np.ndarray, rows: np.ndarray, depth: float
) -> None:
    """Refine these rows, dropping one by one the paths that explain no more than noise would."""
    over_noise = threshold(band, FALSE_ECHO)
    for count in range(fit.counts[rows].max(initial=0), 0, -1):
        if not len(group := rows[fit.counts[rows] == count]):
            continue
        enough = 0.05 * fit.floor[group] + 1e-3 * depth
        delays, gains, own = refine(band, matched[group], fit.delays[group, :count], enough, energy[group])
        least = np.maximum(over_noise * fit.floor[group], 0.1 * depth * own.max(axis=1))
        order = np.argsort(-own, axis=1)
        fit.delays[group, :count] = np.take_along_axis(delays, order, 1)
        fit.gains[group] = 0
        fit.gains[group, :count] = np.take_along_axis(gains, order, 1)
        weak = own.min(axis=1) < least
        fit.counts[group[weak]] -= 1
        fit.response[group[~weak]] = band.of_paths(delays[~weak], gains[~weak]) if not weak.all() else 0
    empty = rows[fit.counts[rows] == 0]
    fit.response[empty], fit.gains[empty] = 0, 0


def fit_paths(band: Band, lines: np.ndarray, noise: np.ndarray, depth: float) -> Fit:
    """Fit each row of ``lines``, whose ``noise`` is known, down to ``depth`` times its strongest path."""
    delays, counts = first_peaks(band, lines, noise)
    gains, crowded = np.zeros(delays.shape, np.complex128), np.zeros(len(lines), bool)
    fit = Fit(delays, gains, counts, noise.copy(), np.zeros_like(lines), np.empty_like(lines), crowded)
    matched, over_noise = matched_with_slope(band, lines), threshold(band, FALSE_ECHO)
    energy = power_of(lines).sum(axis=1) - noise * band.used
    rows, left_before = np.arange(len(lines)), np.full(len(lines), np.inf)
    for rounds_left in reversed(range(2 * MAX_PATHS)):
        _settle(band, fit, matched, energy, rows, depth)
        fit.rest[rows] = rest = lines[rows] - fit.response[rows] * band.size
        power = power_of(band.to_delay(rest * band.size))
        fit.floor[rows] = floor = np.maximum(noise[rows], floor_of(power))
        points, left = power.argmax(axis=1), power.mean(axis=1) * band.used
        least = np.maximum(over_noise * floor, depth * power_of(fit.gains[rows]).max(axis=1))
        top = power[np.arange(len(rows)), points]
        more = (top > _BETWEEN_POINTS * least) & (left < left_before[rows] - least / 2)
        full = (fit.counts[rows] == MAX_PATHS) | (rounds_left == 0)
        fit.crowded[rows] = (top > 2 * least) & (full | ~more)
        left_before[rows] = left
        if not len(going := np.flatnonzero(more & ~full)):
            break
        rows = rows[going]
        fit.delays[rows, fit.counts[rows]] = peak_delays(band, power, going, points[going])
        fit.counts[rows] += 1
    return fit
