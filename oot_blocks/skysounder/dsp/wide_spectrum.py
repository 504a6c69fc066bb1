"""The lines in a wide band, which of them is the tone, and where to put a narrow band about it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from skysounder.dsp.narrowing import power_gain
from skysounder.dsp.numpy_kernels import MAX_AMPLITUDE
from skysounder.dsp.spectrum import DC_SPUR_RATIO, hann

SEARCH_HZ = 10_000.0
RESOLUTION_HZ = 125.0
# A line this close to 0 Hz cannot be told from the DC offset at that resolution.
AT_DC_HZ = 150.0
# Half a line's width, with its fading. Its sidebands reach four times as far.
_LINE_HZ = 500.0
_OWN_HZ = 4 * _LINE_HZ
_HANN_BANDWIDTH_BINS = 1.5
# Noise passes this many deviations in one bin out of 1e10.
_DEVIATIONS = 6.5
_LEAST_OVER_FLOOR = 2.5
_RIVAL_RATIO = 0.01
# A DC offset, or a line that the user did not point at, must be this much stronger to be taken first.
_HANDICAP = 1000.0
# Where the tone may go, in shares of the narrow rate, best first: clear of 0 Hz, and with room to drift.
_PLACES = np.array([1, -1, 2, -2, 3, -3, 4, -4]) / 16
SPREAD_SHARE = float(np.ptp(_PLACES))
# Two cheap receivers disagree by up to 100 ppm of a gigahertz.
_APART_HZ = 100_000.0
# What is spread out may be the tone's own phase noise, so it takes more to be worth a word.
_SPREAD_RATIO = 10 * DC_SPUR_RATIO
_NEGLIGIBLE_RATIO = 1e-5


@dataclass(frozen=True)
class Line:
    """A narrow signal, with its power over all channels."""

    frequency_hz: float
    power: float

    @property
    def is_dc(self) -> bool:
        return abs(self.frequency_hz) < AT_DC_HZ


@dataclass(frozen=True)
class Intruder:
    """What else passes the filter on one channel: where most of it is, and its power over the tone's."""

    channel: int
    frequency_hz: float
    ratio: float


class WideSpectrum:
    """The mean periodogram of (channels, ``length``) pieces. The DC offset is kept apart, as it hides lines.

    ``power`` is scaled so that a signal's bins add up to its power. ``peaks`` is the largest I or Q.
    """

    def __init__(
        self, pieces: Iterable[np.ndarray], channels: int, length: int, sample_rate_hz: float
    ) -> None:
        self._rate_hz, self._bin_hz = sample_rate_hz, sample_rate_hz / length
        self._frequency_hz = np.fft.fftfreq(length, 1 / sample_rate_hz)
        self.power, self.dc, self.peaks = np.zeros((channels, length)), np.zeros(channels), np.zeros(channels)
        taper, counts = hann(length), np.zeros(channels)
        taper /= taper.sum()
        for piece in pieces:
            for channel, row in enumerate(piece):
                if 0 < (peak := np.abs(row.view(np.float32)).max()) < MAX_AMPLITUDE:
                    mean = (row * taper).sum()
                    spectrum = np.fft.fft((row - mean) * taper)
                    self.power[channel] += spectrum.real**2 + spectrum.imag**2
                    self.dc[channel] += abs(mean) ** 2
                    self.peaks[channel] = max(self.peaks[channel], peak)
                    counts[channel] += 1
        self.power /= _HANN_BANDWIDTH_BINS * np.maximum(counts, 1)[:, None]
        self.dc /= np.maximum(counts, 1)
        self._averages = int(counts[counts > 0].min(initial=max(1, counts.max())))
        self._threshold = max(_LEAST_OVER_FLOOR, self._noise_quantile(_DEVIATIONS))

    def _noise_quantile(self, deviations: float) -> float:
        """Of a bin of noise over its mean, by Wilson and Hilferty's approximation."""
        return (1 - 1 / (9 * self._averages) + deviations / (3 * math.sqrt(self._averages))) ** 3

    def _bins(self, width_hz: float) -> int:
        return max(2, round(width_hz / self._bin_hz))

    def _wrapped(self, frequency_hz: np.ndarray | float) -> np.ndarray:
        return (np.asarray(frequency_hz) + self._rate_hz / 2) % self._rate_hz - self._rate_hz / 2

    def _dc_lines(self) -> np.ndarray:
        """Each channel's DC power, or 0 where it is only the noise or the fading at 0 Hz."""
        beside = np.maximum(self.power[:, 2:6].mean(axis=1), self.power[:, -5:-1].mean(axis=1))
        return np.where(self.dc > self._threshold * _HANN_BANDWIDTH_BINS * beside, self.dc, 0)

    def lines(self, channels: slice = slice(None)) -> list[Line]:
        """The peaks that stand above both sides of their surroundings, strongest first."""
        total, half = self.power[channels].sum(axis=0), self._bins(_LINE_HZ)
        is_peak = total > 0
        for shift in range(1, 2 * half + 1):
            is_peak &= (total > np.roll(total, shift)) & (total >= np.roll(total, -shift))
        peaks, side = np.flatnonzero(is_peak)[:, None], np.arange(2 * half, 10 * half)
        sides = [np.median(total[(peaks + sign * side) % len(total)], axis=1) for sign in (-1, 1)]
        floor = np.maximum(*sides) / self._noise_quantile(0)
        is_line = total[peaks[:, 0]] > self._threshold * floor
        around = peaks[is_line] + np.arange(-half, half + 1)
        excess = np.maximum(total[around % len(total)] - floor[is_line, None], 0)
        centres_hz = self._wrapped((excess * around).sum(axis=1) / excess.sum(axis=1) * self._bin_hz)
        found = list(map(Line, centres_hz.tolist(), excess.sum(axis=1).tolist()))
        if at_dc := float(self._dc_lines()[channels].sum()) + sum(line.power for line in found if line.is_dc):
            found = [line for line in found if not line.is_dc] + [Line(0.0, at_dc)]
        return sorted(found, key=lambda line: -line.power)

    def choose(self, near_hz: float | None) -> tuple[Line | None, list[Line]]:
        """The tone within ``SEARCH_HZ`` of ``near_hz``, or anywhere, and other lines that might be it."""

        def distance_hz(line: Line) -> float:
            return math.inf if near_hz is None else abs(float(self._wrapped(line.frequency_hz - near_hz)))

        def rank(line: Line) -> float:
            if line.is_dc:
                return line.power / _HANDICAP if near_hz is None or distance_hz(line) < _LINE_HZ else 0.0
            return line.power * (_HANDICAP if distance_hz(line) < _LINE_HZ else 1)

        lines = [
            line for line in self.lines() if near_hz is None or distance_hz(line) <= SEARCH_HZ + AT_DC_HZ
        ]
        if not lines:
            return None, []
        tone = max(lines, key=rank)
        is_pointed_at = distance_hz(tone) < _LINE_HZ < abs(near_hz or 0)

        def is_rival(line: Line) -> bool:
            if is_pointed_at:
                return line.power > tone.power and not line.is_dc
            is_apart = abs(line.frequency_hz - tone.frequency_hz) > _OWN_HZ and not line.is_dc
            return line.power > tone.power * (_RIVAL_RATIO if is_apart else 1)

        return tone, list(filter(is_rival, lines))

    def own_tones_hz(self, tone_hz: float) -> list[float]:
        """The tone of each channel. One that lacks ``tone_hz`` may have a line near it that is its alone."""

        def hears(lines: list[Line], frequency_hz: float) -> bool:
            return any(abs(line.frequency_hz - frequency_hz) <= _OWN_HZ for line in lines)

        each = [self.lines(slice(channel, channel + 1)) for channel in range(len(self.power))]
        with_tone = [line for lines in each if hears(lines, tone_hz) for line in lines]

        def own_hz(lines: list[Line]) -> float:
            near_hz = (line.frequency_hz for line in lines if not line.is_dc)
            alone_hz = (f for f in near_hz if abs(f - tone_hz) <= _APART_HZ and not hears(with_tone, f))
            return tone_hz if hears(lines, tone_hz) else next(alone_hz, tone_hz)

        return list(map(own_hz, each))

    def _others(self, tones_hz: np.ndarray, reach_hz: float) -> tuple[np.ndarray, np.ndarray]:
        """Offsets from the first tone, and each channel's power there beyond its noise, over its tone's."""
        offsets_hz = self._wrapped(self._frequency_hz - tones_hz[0])
        near = np.flatnonzero(np.abs(offsets_hz) <= reach_hz)
        offsets_hz, power = offsets_hz[near], self.power[:, near]
        floor = np.quantile(power, 0.25, axis=1, keepdims=True) / self._noise_quantile(-0.674)
        is_own = np.abs(offsets_hz - (tones_hz - tones_hz[0])[:, None]) <= max(_OWN_HZ, 3 * self._bin_hz)
        others = np.where((power > self._threshold * floor) & ~is_own, power - floor, 0)
        at_dc = np.abs(tones_hz) < AT_DC_HZ
        tone = (power * is_own).sum(axis=1) + self.dc * at_dc
        if near[0] == 0:
            others[:, 0] += self._dc_lines() * ~at_dc
        return offsets_hz, others / np.maximum(tone, 1e-300)[:, None]

    def place(self, tones_hz: Sequence[float], narrow_rate_hz: float) -> tuple[float, list[Intruder]]:
        """The centre of the narrow band that lets in least beside the channels' tones, and what gets in.

        The tones must lie within ``SPREAD_SHARE`` of the narrow rate of each other.
        """
        tone_hz, shares = tones_hz[0], (np.array(tones_hz) - tones_hz[0]) / narrow_rate_hz
        # Where the first tone goes, if any of them takes one of the places and the others fit.
        places = (_PLACES[:, None] - np.unique(shares)).ravel()
        from_centre = np.abs(places[:, None] + shares)
        fits = from_centre.max(axis=1) <= _PLACES.max() + 1e-9
        is_clear = fits & (from_centre.min(axis=1) >= _PLACES[0] / 2)
        places = places[is_clear if is_clear.any() else fits]
        offsets_hz, others = self._others(np.array(tones_hz), narrow_rate_hz)
        gains = power_gain(offsets_hz / narrow_rate_hz + places[:, None])
        leaks = (gains @ others.T).max(axis=1)
        # A place nearer the edge must be much better to be worth it.
        best = int(np.argmax(leaks <= max(_NEGLIGIBLE_RATIO, 4 * leaks.min())))
        intruders = []
        for channel, passed in enumerate(others * gains[best]):
            worst_hz = offsets_hz[passed.argmax()]
            line = passed[np.abs(offsets_hz - worst_hz) <= 2.5 * self._bin_hz].sum()
            if line > DC_SPUR_RATIO or passed.sum() > _SPREAD_RATIO:
                intruders.append(Intruder(channel, float(self._wrapped(tone_hz + worst_hz)), passed.sum()))
        return tone_hz - float(places[best]) * narrow_rate_hz, intruders
