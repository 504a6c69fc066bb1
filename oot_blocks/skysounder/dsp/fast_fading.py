"""Fast fading: Doppler spectrum and spread, level crossings, fade durations, and the envelope's law.

`FadingSums` gathers stretches of a tone in constant memory, and gives a `FastFading`.
"""

import math
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise

import numpy as np

from skysounder.cautions import Caution
from skysounder.checks import finite_number
from skysounder.dsp import crossings, doppler, fading_laws
from skysounder.dsp.crossings import LEVELS_DB, LevelCrossings
from skysounder.dsp.fading_band import MIN_SAMPLES, FadingBand, about_tone, fading_band
from skysounder.dsp.fading_laws import FadingLaws
from skysounder.dsp.phasors import power_of
from skysounder.errors import InputError
from skysounder.units import to_db

REASONS = {
    "no_fading": "no fading stands above the noise",
    "too_noisy": "the noise is too strong beside the fading",
    "too_fast": "the level varies too fast to be told from noise",
    "too_short": "the record holds too few fades",
    "too_shallow": "the fades are under 0.1 dB deep",
    "spoilt": "a flag says that the level's changes are not the channel's fast fading alone",
}
_LONGEST_S, _LONGEST_SAMPLES = 32.0, 1 << 14  # of a stretch: whichever is more
# The most that noise may add: to the mean squared slope for a spread, and to it and the variance for a count.
_NOISE_FOR_SPREAD, _NOISE_IN_SLOPE, _NOISE_IN_VARIANCE = 0.7, 0.1, 0.04
_FLOOR_DOUBT, _LEAST_ERROR = 0.1, 0.02
# Under Clarke's spectrum even far blocks are alike, so their scatter is too small.
_LONG_MEMORY = 1.2
_COHERENCE_TIMES_APART = 4.0
_MOST_BLOCKS, _LEAST_BLOCKS = 16, 5
_MOST_VALUES = 4096
_MOST_IN_NOISE = 0.01
_DEEPEST = 1e-3  # under it, the interpolation between samples misses fades
_MOST_VARIANCE_FOR_SCATTER = 5 / 9  # a K of 3 dB
_SHARE_THAT_MATTERS = 0.1
_MOST_WIDENING = 1.3
_LARGEST_SAMPLE = 1e6


@dataclass(frozen=True, kw_only=True)
class DopplerSpectrum:
    """The tone's spectrum about its mean frequency, with the noise removed.

    Attributes
    ----------
    frequency_hz, density_per_hz : list of float
        The density is a share of the tone's power. Where there is only noise it is about 0, and may be under.
    resolution_hz : float
        The width that a steady line is given.
    noise_per_hz : float
        The density that was removed.
    """

    frequency_hz: list[float]
    density_per_hz: list[float]
    resolution_hz: float
    noise_per_hz: float


@dataclass(frozen=True, kw_only=True)
class FastFading:
    """How fast and how deep one channel fades. ``None`` is unknown, and ``reason`` says why.

    Attributes
    ----------
    duration_s : float
        The length of the samples that were looked at.
    doppler_spread_hz : float or None
        The rms width of the Doppler spectrum, the steady line included. It comes from the power's rate of
        change, so the oscillators have no part in it.
    doppler_spread_interval_hz : (float, float) or None
        Its 95 % interval.
    scatter_spread_hz : float or None
        The same of the scatter alone, about the line. ``None`` under a K of 3 dB too.
    crossing_rate_hz, fade_duration_s : float or None
        Upward crossings of the rms level per second, and the mean time under it.
    spectrum : DopplerSpectrum or None
        ``frequency_hz`` and ``density_per_hz``, with ``resolution_hz`` and the ``noise_per_hz`` removed.
    crossings : LevelCrossings or None
        ``count``, ``rate_hz`` and ``fade_duration_s`` against ``level_db``.
    laws : FadingLaws or None
        Rice, Nakagami and Weibull compared. Its ``best`` is ``None`` unless one beats both others.
    reason : str or None
        Why figures are missing: ``no_fading``, ``too_noisy``, ``too_fast``, ``too_short``,
        ``too_shallow`` or ``spoilt``.
    cautions : list of Caution
        Reasons to doubt those that are given.
    """

    duration_s: float = 0.0
    doppler_spread_hz: float | None = None
    doppler_spread_interval_hz: tuple[float, float] | None = None
    scatter_spread_hz: float | None = None
    crossing_rate_hz: float | None = None
    fade_duration_s: float | None = None
    spectrum: DopplerSpectrum | None = None
    crossings: LevelCrossings | None = None
    laws: FadingLaws | None = None
    reason: str | None = None
    cautions: list[Caution] = field(default_factory=list)


def _spread_hz(power: float, slope: float) -> float:
    """From the means of p and of (dp/dt)^2. It holds for any sum of waves with unrelated phases."""
    return math.sqrt(slope / 8) / (math.pi * power)


@dataclass
class FadingSums:
    """Sums over stretches of one channel, in constant memory. The campaign's cache can store them.

    Fields that end in ``_s`` are times, and the others are summed over time unless they count something.
    """

    duration_s: float = 0.0
    refused_s: dict[str, float] = field(default_factory=dict)
    # Of stretches that give a spread. A block is (time, power, squared slope), and these are its moments.
    used_s: float = 0.0
    lines_s: float = 0.0
    blocks: int = 0
    block_sums: np.ndarray = field(default_factory=lambda: np.zeros(3))
    block_products: np.ndarray = field(default_factory=lambda: np.zeros((3, 3)))
    power_squared: float = 0.0
    noise_slope: float = 0.0
    spectrum: np.ndarray = field(default_factory=lambda: np.zeros(len(doppler.EDGES_HZ) - 1))
    spectrum_variance: float = 0.0
    bin_width: float = 0.0
    noise_density: float = 0.0
    reach: float = 0.0
    # Of those that are also clean enough to count crossings in.
    clean_s: float = 0.0
    counted_s: float = 0.0
    counted_power: float = 0.0
    in_noise_s: float = 0.0
    counts: np.ndarray = field(default_factory=lambda: np.zeros(len(LEVELS_DB), np.int64))
    doubted: np.ndarray = field(default_factory=lambda: np.zeros(len(LEVELS_DB), np.int64))
    under_s: np.ndarray = field(default_factory=lambda: np.zeros(len(LEVELS_DB)))
    # One in every `stride` of the independent values of the envelope, and how many there were.
    values: list[float] = field(default_factory=list)
    stride: int = 1
    seen: int = 0

    def __post_init__(self) -> None:
        for name in ("block_sums", "block_products", "spectrum", "counts", "doubted", "under_s"):
            setattr(self, name, np.array(getattr(self, name)))  # JSON gives lists back

    def add(self, samples: np.ndarray, sample_rate_hz: float, tone_hz: float, power: float = 1.0) -> None:
        """Take one stretch without a gap. Nothing spans two calls, or a sample that is not finite.

        Each stretch finds its own band, and loses about three fades at each end, so give several seconds.
        ``samples`` are complex, and ``power`` is the tone's mean power in them, without the noise. If they
        were divided by a local mean, that must be smooth: a step reads as fast fading. ``tone_hz`` must stay
        within about 300 Hz of the tone.
        """
        finite_number("sample_rate_hz", sample_rate_hz, above=0)
        finite_number("tone_hz", tone_hz)
        scale = np.float32(finite_number("power", power, above=0) ** -0.5)
        samples = np.ascontiguousarray(samples, np.complex64)
        if samples.ndim != 1:
            raise InputError(f"samples of shape {samples.shape} cannot be used; give one channel's")
        parts = math.ceil(len(samples) / max(_LONGEST_S * sample_rate_hz, _LONGEST_SAMPLES))
        for part in np.array_split(samples, max(parts, 1)):
            near, rate_hz = about_tone(part, sample_rate_hz, tone_hz)
            with np.errstate(all="ignore"):
                near = near * scale
                level = power_of(near)
            usable = (level < _LARGEST_SAMPLE**2) & (level > 0)
            for start, stop in pairwise([0, *(np.flatnonzero(usable[1:] != usable[:-1]) + 1), len(near)]):
                if stop > start and usable[start]:
                    self._add_run(near[start:stop], rate_hz, tone_hz)

    def _add_run(self, samples: np.ndarray, rate_hz: float, tone_hz: float) -> None:
        duration_s = len(samples) / rate_hz
        self.duration_s += duration_s
        band = fading_band(samples, rate_hz) if len(samples) >= MIN_SAMPLES else "too_short"
        if isinstance(band, str):
            return self._refuse(band, duration_s)
        noise = doppler.noise_power(samples, tone_hz / rate_hz)
        power = band.power - noise
        slope = float(np.mean(band.slope**2)) - band.noise_slope
        if band.noise_slope > _NOISE_FOR_SPREAD * slope or power.mean() < noise / 2:
            return self._refuse("too_noisy", duration_s)
        self.used_s += duration_s
        self.lines_s += duration_s * band.has_lines
        self._add_blocks(band, power)
        time_s = len(power) / band.rate_hz
        spectrum, step_hz, variance = doppler.doppler_spectrum(
            samples, rate_hz, tone_hz, band.reach_hz, noise
        )
        self.spectrum += time_s * spectrum
        self.spectrum_variance += time_s * variance
        self.bin_width += time_s * step_hz
        self.noise_density += time_s * noise / rate_hz
        self.reach += time_s * band.reach_hz
        if (
            band.noise_slope > _NOISE_IN_SLOPE * slope
            or band.noise_variance > _NOISE_IN_VARIANCE * power.var()
        ):
            return self._refuse("too_noisy", duration_s)
        self.clean_s += duration_s
        return self._add_levels(band, power, noise, slope)

    def _refuse(self, reason: str, duration_s: float) -> None:
        self.refused_s[reason] = self.refused_s.get(reason, 0.0) + duration_s

    def _add_blocks(self, band: FadingBand, power: np.ndarray) -> None:
        time_s = len(power) / band.rate_hz
        count = int(np.clip(time_s / (2 * _COHERENCE_TIMES_APART * band.coherence_s), 1, _MOST_BLOCKS))
        starts = np.arange(count) * len(power) // count
        each = np.array([np.ones(len(power)), power, band.slope**2 - band.noise_slope])
        blocks = np.add.reduceat(each, starts, axis=1) / band.rate_hz
        self.blocks += count
        self.block_sums += blocks.sum(axis=1)
        self.block_products += blocks @ blocks.T
        self.power_squared += time_s * (float(np.mean(power**2)) - band.noise_variance)
        self.noise_slope += time_s * band.noise_slope

    def _add_levels(self, band: FadingBand, power: np.ndarray, noise: float, slope: float) -> None:
        time_s, mean = len(power) / band.rate_hz, float(power.mean())
        # Noise beats with the tone, which fades, and with itself, which does not.
        own = noise / (2 * mean + noise)
        at_edge = band.noise_at_edge * _spread_hz(mean, slope) ** 2
        blur = math.sqrt(own * band.noise_variance + at_edge + band.lost_variance)  # the error of a null
        lowest = max(3 * blur, mean * own * band.noise_slope / slope / _NOISE_IN_SLOPE, mean * _DEEPEST)
        counts = crossings.count_crossings(power)
        self.counted_s += time_s
        self.counted_power += time_s * mean
        self.counts += counts
        self.doubted += counts * (to_db(lowest) > LEVELS_DB)
        self.under_s += crossings.under_each_level(power) / band.rate_hz
        self.in_noise_s += np.count_nonzero(power < blur) / band.rate_hz
        apart = math.ceil(_COHERENCE_TIMES_APART * band.coherence_s * band.rate_hz)
        values = np.sqrt(np.maximum(power[apart // 2 :: apart], blur / 2 + 1e-12))
        self.values += values[-self.seen % self.stride :: self.stride].tolist()
        self.seen += len(values)
        self._thin()

    def _thin(self) -> None:
        while len(self.values) > _MOST_VALUES:
            self.values, self.stride = self.values[::2], 2 * self.stride

    def merge(self, other: "FadingSums") -> None:
        """Take in the stretches of ``other``, which stays as it is."""
        for name in (f.name for f in fields(self) if f.name not in ("refused_s", "values", "stride")):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for reason, duration_s in other.refused_s.items():
            self._refuse(reason, duration_s)
        stride = max(self.stride, other.stride)
        self.values = self.values[:: stride // self.stride] + other.values[:: stride // other.stride]
        self.stride = stride
        self._thin()

    def result(self) -> FastFading:
        """The figures of every stretch so far."""
        refusal = max(self.refused_s, key=self.refused_s.__getitem__, default="too_short")
        time_s, power, slope = self.block_sums.tolist()
        if self.blocks < _LEAST_BLOCKS:
            reason = "too_short" if self.used_s > self.duration_s / 2 else refusal
            return FastFading(duration_s=self.duration_s, reason=reason)
        power, slope = power / time_s, slope / time_s
        spread_hz = _spread_hz(power, slope)
        variance = self.power_squared / time_s / power**2 - 1
        has_line = 0 < variance <= _MOST_VARIANCE_FOR_SCATTER
        interval_hz = self._interval_hz(spread_hz)
        found = FastFading(
            duration_s=self.duration_s,
            doppler_spread_hz=spread_hz,
            doppler_spread_interval_hz=interval_hz,
            scatter_spread_hz=spread_hz / math.sqrt(1 - math.sqrt(1 - variance)) if has_line else None,
            spectrum=self._spectrum(time_s, power),
        )
        found = self._with_levels(found) if self.counted_s else replace(found, reason="too_noisy")
        widest_hz = _MOST_WIDENING * interval_hz[1]
        return replace(found, cautions=self._cautions(found, widest_hz, refusal))

    def _interval_hz(self, spread_hz: float) -> tuple[float, float]:
        """The blocks' scatter gives the error of the spread's logarithm."""
        gradient, freedom = np.array([0.5, -1, 0.5]) / self.block_sums, self.blocks - 1
        variance = max(float(gradient @ self.block_products @ gradient), 0.0) * self.blocks / freedom
        student = 1.96 + 2.4 / freedom + 3.4 / freedom**2
        # A tail that falls as f^-4 from where it meets the noise holds as much as the noise in the band.
        hidden = self.noise_slope * gradient[2]
        error = math.hypot(_LONG_MEMORY * student * math.sqrt(variance), _FLOOR_DOUBT * hidden, _LEAST_ERROR)
        return spread_hz * math.exp(-error), spread_hz * math.exp(math.hypot(error, hidden))

    def _spectrum(self, time_s: float, power: float) -> DopplerSpectrum:
        centres_hz = (doppler.EDGES_HZ[1:] + doppler.EDGES_HZ[:-1]) / 2
        shown = np.abs(centres_hz) <= (1.5 * self.reach + 4 * self.bin_width) / time_s
        return DopplerSpectrum(
            frequency_hz=centres_hz[shown].tolist(),
            density_per_hz=(self.spectrum / np.diff(doppler.EDGES_HZ) / (time_s * power))[shown].tolist(),
            resolution_hz=2 * self.bin_width / time_s,
            noise_per_hz=self.noise_density / (time_s * power),
        )

    def _with_levels(self, found: FastFading) -> FastFading:
        power = self.counted_power / self.counted_s
        table = crossings.tabulate(self.counts, self.doubted, self.under_s, self.counted_s, power)
        if isinstance(table, str):
            return replace(found, reason=table)
        rms = table.level_db.index(0)
        found = replace(
            found,
            crossings=table,
            crossing_rate_hz=table.rate_hz[rms],
            fade_duration_s=table.fade_duration_s[rms],
        )
        if len(self.values) < fading_laws.MIN_VALUES:
            return replace(found, reason="too_short")
        if self.in_noise_s > _MOST_IN_NOISE * self.counted_s:
            return replace(found, reason="too_noisy")
        return replace(found, laws=fading_laws.compare_laws(np.array(self.values)))

    def _cautions(self, found: FastFading, widest_hz: float, refusal: str) -> list[Caution]:
        cautions = []
        share = (self.clean_s if found.crossings else self.used_s) / self.duration_s
        if share < 1 - _SHARE_THAT_MATTERS:
            cautions.append(
                Caution(
                    "fading_in_part",
                    f"the fast fading rests on as little as {share:.0%} of the time, since elsewhere "
                    f"{REASONS[refusal]}",
                    "take it for that part, which tends to fade the most",
                )
            )
        if self.lines_s > _SHARE_THAT_MATTERS * self.used_s:
            cautions.append(
                Caution(
                    "fading_lines",
                    "the level has periodic lines, as from propellers or a spur: those within the fading's "
                    "band count in the Doppler spread and the crossings, and faster ones are left out",
                    "look at the envelope's spectrum before you quote either",
                )
            )
        time_s = self.block_sums[0]
        if self.spectrum_variance / time_s > widest_hz**2 + (self.bin_width / time_s / 2) ** 2:
            cautions.append(
                Caution(
                    "doppler_widened",
                    "the Doppler spectrum is wider than the fading explains, as the tone's own frequency "
                    "wanders",
                    "quote the Doppler spread, which that does not touch, and not the spectrum's width",
                )
            )
        return cautions
