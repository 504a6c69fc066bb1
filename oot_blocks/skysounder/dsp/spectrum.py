"""The tone's frequency and the noise power of each window, from its Hann periodogram."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skysounder.dsp.kernels import kernels
from skysounder.dsp.numpy_kernels import DC_REACH, stacked
from skysounder.dsp.quiet import quietly

_MAX_BANDS = 64
# Power this close to the tone is fading or modulation, not noise.
_GUARD_HZ = 400.0
# Bands that are wider than this would hide noise beside the tone, so there the bins are read.
_WIDE_BAND_HZ = 750.0
_GUARD_BINS = 6
_LEAKAGE = 1e-5  # of the taper, beyond those
_CELL_BINS, _MEDIAN_OF_CELL = 12, 0.75
# A floor that rises by some amount towards the guard may rise by this many times as much inside it.
_HIDDEN_PER_RISE = 4.0
# A band this far above its neighbours holds a line, which is not noise either.
_LINE_OVER_NEIGHBOURS = 3.0
# Noise alone puts a bin (ln(bins) + this) times above its mean in about one window in 100,000.
_DETECTION_MARGIN = 12.0
_HANN_BANDWIDTH_BINS = 1.5
DC_SPUR_RATIO = 1e-3
# Of the sample rate: a line that is nearer 0 Hz cannot be told from a DC offset.
DC_REACH_SHARE = 1e-4
_DC_OVER_SURROUNDINGS = 20.0
_BESIDE_DC = DC_REACH - 2  # bins on either side, beyond the taper's main lobe
# A lone line this strong, relative to a stronger one at 0 Hz, is the tone.
_TONE_UNDER_DC = 0.01


def hann(length: int) -> np.ndarray:
    """The periodic Hann window, offset by half a sample so that no sample has zero weight."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


@dataclass(frozen=True)
class _Plan:
    taper: np.ndarray
    edges: np.ndarray
    widths: np.ndarray
    guard_bands: int
    guard_bins: int
    reach: int


@functools.lru_cache(maxsize=8)
def _plan(width: int, sample_rate_hz: float) -> _Plan:
    bands = min(_MAX_BANDS, max(8, width // 16))
    edges = (np.arange(bands + 1) * width // bands).astype(np.intp)
    taper = hann(width)
    # Scaled so that a tone's bin holds its power.
    taper = (taper / taper.sum()).astype(np.float32)
    widths, guard_bands = np.diff(edges), min(math.ceil(_GUARD_HZ / sample_rate_hz * bands), bands // 8)
    guard_bins = max(_GUARD_BINS, math.ceil(_GUARD_HZ / sample_rate_hz * width))
    is_wide = sample_rate_hz / bands > _WIDE_BAND_HZ and widths.min() >= 1.5 * guard_bins
    return _Plan(taper, edges, widths, guard_bands, guard_bins, 2 * int(widths.max()) if is_wide else 1)


def dc_clearance_hz(sample_rate_hz: float, width: int) -> float:
    """How far from 0 Hz a tone must be for a line at 0 Hz to be told from it."""
    return max(min(20.0, sample_rate_hz / 100), 2 * sample_rate_hz / width)


def guard_hz(sample_rate_hz: float) -> float:
    """How far from the tone, at the least, power counts as its fading and not as noise."""
    return min(_GUARD_HZ, sample_rate_hz / 8)


def detectable_snr(width: int) -> float:
    """The SNR over the whole band, as a ratio, at which half of the windows show a steady tone."""
    return _HANN_BANDWIDTH_BINS * (math.log(width) + _DETECTION_MARGIN) / width


class Spectra:
    """What the periodograms of (windows, samples) arrays show, with rows stacked channel by channel.

    ``peak_hz`` is the strongest line, and ``has_tone`` says whether it stands above the noise. ``noise`` is
    the noise power in the whole band, ``line`` the power in the peak's bin, and ``dc`` the tapered mean.
    ``other_lines`` is the power in lines that are far from both the peak and 0 Hz. ``hidden_noise`` is what
    a floor that rises towards the peak may hide under it; over a flat floor it averages to zero.
    """

    dc: np.ndarray

    def __init__(self, channels: Sequence[np.ndarray], sample_rate_hz: float) -> None:
        width = channels[0].shape[1]
        self._plan = plan = _plan(width, sample_rate_hz)
        with quietly:
            digests = [
                kernels().digest_spectra(x, plan.taper, plan.edges, plan.reach) for x in stacked(channels)
            ]
            bands, peak, around, around_dc, self.dc = (
                digests[0] if len(digests) == 1 else map(np.concatenate, zip(*digests, strict=True))
            )
            self._rows = np.arange(len(peak))[:, None]
            density = bands / plan.widths
            # The median of some of the bands: that of all costs half as much as the FFT.
            some = density[:, :: max(1, density.shape[1] // 16)]
            typical = np.partition(some, some.shape[1] // 2, axis=1)[:, some.shape[1] // 2]
            threshold = math.log(width) + _DETECTION_MARGIN
            self._prefer_line_beside_dc(channels, peak, around, threshold * typical)
            left, middle, right = np.sqrt(around[:, plan.reach - 1 : plan.reach + 2]).T
            # Exact for a pure tone under a Hann taper.
            bins = peak + 2 * (right - left) / (left + 2 * middle + right)
            self.peak_hz = ((bins / width + 0.5) % 1 - 0.5) * sample_rate_hz
            self.line = around[:, plan.reach]
            band = plan.edges.searchsorted(peak, side="right") - 1
            self.noise, self.other_lines, floor, self.hidden_noise = self._noise_away_from(
                band, density, typical
            )
            if plan.reach > 1:
                self.noise += self._noise_beside(peak, band, around, floor)
                self.hidden_noise[:] = 0
            self.has_tone = self.line > threshold * np.maximum(floor, typical)
            beside = np.maximum(around_dc[:, :_BESIDE_DC].sum(axis=1), around_dc[:, -_BESIDE_DC:].sum(axis=1))
            self.dc_stands_out = around_dc[:, DC_REACH] > _DC_OVER_SURROUNDINGS / _BESIDE_DC * beside

    def _prefer_line_beside_dc(
        self, channels: Sequence[np.ndarray], peak: np.ndarray, around: np.ndarray, detectable: np.ndarray
    ) -> None:
        """A DC offset can outweigh the tone; a carrier at 0 Hz has only mirrored sidebands beside it."""
        rows = (peak == 0).nonzero()[0]
        if not len(rows):
            return
        windows = len(channels[0])
        power = kernels().periodograms(
            np.array([channels[r // windows][r % windows] for r in rows]), self._plan.taper
        )
        guard = int(self._plan.edges[self._plan.guard_bands])
        other, each = guard + power[:, guard:-guard].argmax(axis=1), np.arange(len(rows))
        line = power[each, other]
        is_tone = (line > detectable[rows]) & (line > _TONE_UNDER_DC * power[:, 0])
        is_tone &= line > 10 * power[each, -other]
        peak[rows[is_tone]] = other[is_tone]
        sides = np.arange(-self._plan.reach, self._plan.reach + 1)
        around[rows[is_tone]] = power[each[:, None], (other[:, None] + sides) % power.shape[1]][is_tone]

    def _noise_away_from(
        self, band: np.ndarray, density: np.ndarray, typical: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The noise, other lines, the density under the tone, and the noise that may hide there.

        Summing bands follows any roll-off.
        """
        plan, bands = self._plan, density.shape[1]
        reach = plan.guard_bands + 2
        span = (band[:, None] + np.arange(-reach, reach + 1)) % bands
        guarded, beside, beyond = span[:, 2:-2], span[:, [1, -2]], span[:, [0, -1]]
        # What goes on for two bands on both sides of the tone is a raised floor, and no line.
        density[self._rows, guarded] = density[self._rows, span[:, [0, 1, -2, -1]]].min(axis=1, keepdims=True)
        wrapped = np.concatenate([density[:, -2:], density, density[:, :2]], axis=1)
        neighbours = np.maximum(np.maximum(wrapped[:, :-4], wrapped[:, 4:]), typical[:, None])
        is_line = density > _LINE_OVER_NEIGHBOURS * neighbours
        lines = np.where(is_line, density - neighbours, 0)
        lines[self._rows, span[:, 1:-1]] = lines[:, 0] = lines[:, -1] = 0
        # A narrower rise is cut like a line, so it counts as doubt.
        uncut = density[self._rows, beside]
        is_two_sided = uncut.min(axis=1) > _LINE_OVER_NEIGHBOURS * typical
        density = np.where(is_line, neighbours, density)
        floor, outer = (density[self._rows, pair].sum(axis=1) / 2 for pair in (beside, beyond))
        density[self._rows, guarded] = floor[:, None]
        noise, other_lines = ((x * plan.widths).sum(axis=1) / _HANN_BANDWIDTH_BINS for x in (density, lines))
        guard = guarded.shape[1] * plan.edges[-1] / bands / _HANN_BANDWIDTH_BINS
        rise = np.where(is_two_sided, uncut.sum(axis=1) / 2, floor) - outer
        return noise, other_lines, floor, _HIDDEN_PER_RISE * rise * guard

    def _noise_beside(
        self, peak: np.ndarray, band: np.ndarray, around: np.ndarray, floor: np.ndarray
    ) -> np.ndarray:
        """The noise above ``floor`` in the three wide bands about the peak, from their bins."""
        plan, bands = self._plan, len(self._plan.widths)
        offset, guard = np.arange(-plan.reach, plan.reach + 1), plan.guard_bins
        first = plan.edges[band] - plan.widths[band - 1] - peak
        stop = plan.edges[band + 1] + plan.widths[(band + 1) % bands] - peak
        inside = (offset >= first[:, None]) & (offset < stop[:, None])
        # The median of a few bins follows the floor and passes over a line.
        outside = (around[:, : plan.reach - guard][:, ::-1], around[:, plan.reach + guard + 1 :])
        cells = max(1, outside[0].shape[1] // _CELL_BINS)
        cell = np.minimum(np.arange(outside[0].shape[1]) // _CELL_BINS, cells - 1)
        left, right = (
            np.median(side[:, : cells * _CELL_BINS].reshape(len(side), cells, -1), axis=2)[:, cell]
            for side in outside
        )
        under = np.repeat((left[:, :1] + right[:, :1]) / 2, 2 * guard + 1, axis=1)
        smooth = np.hstack([left[:, ::-1], under, right]) / _MEDIAN_OF_CELL
        excess = np.where(inside, smooth - floor[:, None], 0).sum(axis=1) / _HANN_BANDWIDTH_BINS
        return np.maximum(excess - _LEAKAGE * self.line, 0)


def coherent_k(samples: np.ndarray, turns_per_sample: float) -> float:
    """``|mean x|^2 / var(x)`` of one window, at the periodogram's maximum next to the given frequency."""
    time = (np.arange(len(samples)) - (len(samples) - 1) / 2) / len(samples)
    x = samples * np.exp(-2j * np.pi * turns_per_sample * len(samples) * time)
    for _ in range(6):
        weighted = x * time
        total, first, second = x.sum(), weighted.sum(), (weighted * time).sum()
        slope = (total.conjugate() * first).imag
        bend = (total.conjugate() * second).real - abs(first) ** 2
        # In radians over the window: Newton's step where the peak is concave, and uphill elsewhere.
        step = min(max(slope / bend, -1.5), 1.5) if bend > 0 else math.copysign(1.5, slope)
        x *= np.exp(-1j * step * time)
        if abs(step) < 0.02:
            break
    return float(abs(x.mean()) ** 2 / max(x.var(), 1e-300))
