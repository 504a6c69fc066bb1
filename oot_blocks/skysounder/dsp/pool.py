"""What a summary needs of a stream, gathered in constant memory."""

import copy
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from skysounder.dsp.bursts import evenness, has_weak_bursts
from skysounder.dsp.flags import Flag
from skysounder.dsp.fluctuation import Fluctuation
from skysounder.dsp.histograms import LevelHistogram, RunningMedian
from skysounder.dsp.trend import JACKKNIFE_BLOCKS, Checkpoints, Trend
from skysounder.dsp.windows import Batch

# Pooling has a fixed cost, which a live stream of single windows would pay ten times a second.
_POOLED_SAMPLES = 1 << 16
# With more of its windows hit, a record's other windows cannot be trusted either.
_MOST_LEFT_OUT = 1 / 3
_FADE_SIGMAS = 5.0
NO_TONE_SHARE = 0.1


class _Measured(NamedTuple):
    """What the pools take from a batch. Arrays begin with (channels, windows), or (windows,) for one."""

    r: np.ndarray
    usable: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    power: np.ndarray
    relative_power_variance: np.ndarray
    peak: np.ndarray
    noise: np.ndarray
    dc: np.ndarray
    other_lines: np.ndarray
    hidden_noise: np.ndarray
    square_step: np.ndarray
    step_kurtosis: np.ndarray
    time_s: np.ndarray
    tone_hz: np.ndarray
    flags: np.ndarray
    k_db: np.ndarray


def _measured(batch: Batch, time_s: np.ndarray) -> _Measured:
    e = batch.envelopes
    moments = (
        x.reshape(batch.shape)
        for x in (e.usable, e.mean, e.variance, e.power, e.relative_power_variance, e.peak)
    )
    # Copies of what also goes to the caller, who may change it while this waits.
    shared = (
        time_s[None].repeat(batch.shape[0], axis=0),
        batch.tone_hz.copy(),
        batch.flags.copy(),
        batch.k_db.copy(),
    )
    spectral = (batch.noise, batch.dc, batch.other_lines, batch.hidden_noise)
    return _Measured._make(
        [
            e.r.reshape(*batch.shape, -1),
            *moments,
            *spectral,
            *evenness(e, batch.steps).reshape(2, *batch.shape),
            *shared,
        ]
    )


def _of_pair(batch: Batch) -> np.ndarray:
    return np.array([batch.covariance, batch.step_product])


class Moments:
    """Weighted means and covariances of a few quantities, kept about their first values for precision."""

    def __init__(self, quantities: int) -> None:
        self.weight = 0.0
        self._origin: np.ndarray = np.zeros(quantities)
        self._sums = np.zeros(quantities)
        self._products = np.zeros((quantities, quantities))

    def add(self, values: np.ndarray, weight: float) -> None:
        """Add columns of shape (quantities, n) that each carry ``weight``."""
        if not values.shape[1]:
            return
        if not self.weight:
            self._origin = values[:, 0].copy()
        values = values - self._origin[:, None]
        self.weight += weight * values.shape[1]
        self._sums += weight * values.sum(axis=1)
        self._products += weight * (values @ values.T)

    @property
    def mean(self) -> np.ndarray:
        return self._origin + self._sums / (self.weight or np.nan)

    @property
    def covariance(self) -> np.ndarray:
        weight = self.weight or np.nan
        return self._products / weight - np.outer(self._sums, self._sums) / weight**2


class ChannelPool:
    """The usable samples of one channel."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.levels, self.trend = LevelHistogram(), Trend()
        self.fluctuation = Fluctuation(sample_rate_hz)
        self.envelope = Moments(2)  # each window's mean and variance
        self.spectral = Moments(5)  # its noise, the two parts of its DC value, other lines and hidden noise
        self.steps = Moments(2)
        self.window_rss_db = Moments(1)
        self.window_k_db = RunningMedian(-30.0, 140.0)
        self.tone_hz = RunningMedian(-sample_rate_hz / 2, sample_rate_hz / 2)
        self.tone_trend = Checkpoints(2)
        self.samples_without_tone = self.samples_with_spur = self.flags = self._windows = 0
        self.peak = 0.0

    def add(self, measured: _Measured, *, whole_windows: bool) -> None:
        """Pool one channel's windows, or a remnant that is shorter than one."""
        self.flags |= int(np.bitwise_or.reduce(measured.flags))
        self._add_samples(measured.r, measured.usable)
        rows, width = np.flatnonzero(measured.usable), measured.r.shape[1]
        if not len(rows):
            return
        mean, power = measured.mean[rows], measured.power[rows]
        self.peak = max(self.peak, float(measured.peak[rows].max()))
        self.envelope.add(np.array([mean, measured.variance[rows]]), width)
        fourth = power**2 * (1 + measured.relative_power_variance[rows])
        self._add_trend(measured.r, rows, width * np.array([np.ones(len(rows)), mean, power, fourth]).T)
        noise, dc, flags = measured.noise[rows], measured.dc[rows], measured.flags[rows]
        if not np.isnan(noise[0]):
            lines, hidden, tone_hz = (
                measured.other_lines[rows],
                measured.hidden_noise[rows],
                measured.tone_hz[rows],
            )
            self.spectral.add(np.array([noise, dc.real, dc.imag, lines, hidden]), width)
            self.samples_without_tone += width * np.count_nonzero(flags & Flag.NO_TONE.value)
            self.samples_with_spur += width * np.count_nonzero(flags & Flag.DC_SPUR.value)
            if whole_windows or not self.window_rss_db.weight:
                self.tone_hz.add(tone_hz)
            if len(known_hz := tone_hz[~np.isnan(tone_hz)]):
                self.tone_trend.add(width * np.column_stack([np.ones(len(known_hz)), known_hz]))
        if whole_windows:
            steps = np.array([measured.square_step[rows], measured.step_kurtosis[rows]])
            self.steps.add(steps[:, np.isfinite(steps[1])], 1)
            self.window_k_db.add(measured.k_db[rows])
            self.window_rss_db.add(10 * np.log10(power)[None], 1)

    def power_and_variance(self) -> tuple[float, float]:
        """The mean square of the envelope, and its variance."""
        mean, within = self.envelope.mean
        variance = max(float(within + self.envelope.covariance[0, 0]), 0.0)
        return float(mean**2 + variance), variance

    def _add_samples(self, r: np.ndarray, usable: np.ndarray) -> None:
        changes = (np.flatnonzero(usable[1:] != usable[:-1]) + 1).tolist()
        for start, stop in pairwise([0, *changes, len(usable)]):
            if usable[start]:
                self.levels.add(r[start:stop].ravel())
                self.fluctuation.add(r[start:stop].ravel())
            else:
                self.fluctuation.interrupt()

    def _add_trend(self, r: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
        # The first windows go in as pieces, so that a short record also has blocks for the jackknife.
        early = rows[: max(JACKKNIFE_BLOCKS - self._windows, 0)]
        self._windows += len(rows)
        if len(early):
            edges = np.unique(np.linspace(0, r.shape[1], JACKKNIFE_BLOCKS + 1).astype(int))
            first = r[early].astype(np.float64)
            second = first * first
            pieces = [
                np.add.reduceat(x, edges[:-1], axis=1).ravel() for x in (first, second, second * second)
            ]
            self.trend.add(np.array([np.tile(np.diff(edges), len(early)), *pieces]).T)
        if len(early) < len(rows):
            self.trend.add(sums[len(early) :])


class Sifted(NamedTuple):
    """The pool that a channel's summary rests on, and the windows that were spoilt."""

    pool: ChannelPool
    peak: float
    is_bursty: bool = False
    spoilt: int = 0
    left_out: int = 0
    first_s: float | None = None


class SiftedPool:
    """One channel's pool, and from the first doubtful window on a second one without such windows.

    Only the end shows whether they were few, and whether those without a tone were drop-outs.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        self.whole = ChannelPool(sample_rate_hz)
        self._sifted: ChannelPool | None = None
        self._windows = self._bursty = self._silent = 0
        self._first_bursty_s = self._first_silent_s = np.inf

    @property
    def pools(self) -> list[ChannelPool]:
        return [self.whole] if self._sifted is None else [self.whole, self._sifted]

    def add(self, measured: _Measured, clean: np.ndarray, *, whole_windows: bool) -> None:
        """Pool one channel's windows, of which the ``clean`` ones are usable and not doubtful."""
        self._windows += np.count_nonzero(measured.usable)
        if (doubtful := measured.usable & ~clean).any():
            self._sifted = self._sifted or copy.deepcopy(self.whole)
            bursty = doubtful & (measured.flags & Flag.BURSTY.value > 0)
            silent = doubtful & ~bursty
            self._bursty += np.count_nonzero(bursty)
            self._silent += np.count_nonzero(silent)
            self._first_bursty_s = measured.time_s[bursty].min(initial=self._first_bursty_s)
            self._first_silent_s = measured.time_s[silent].min(initial=self._first_silent_s)
        self.whole.add(measured, whole_windows=whole_windows)
        if self._sifted:
            self._sifted.add(measured._replace(usable=clean), whole_windows=whole_windows)

    def kept(self) -> Sifted:
        """The sifted pool where few windows were spoilt, and else the whole."""
        whole, sifted = self.whole, self._sifted or self.whole
        spoilt, first_s = int(self._bursty), float(self._first_bursty_s)
        is_heard = self._silent <= NO_TONE_SHARE * self._windows
        # Fading loses the tone too, but neither abruptly nor from a level that is far above the noise.
        height = sifted.envelope.mean[0] - np.sqrt(sifted.spectral.mean[0])
        if is_heard and (spoilt or height > _FADE_SIGMAS * np.sqrt(abs(sifted.envelope.covariance[0, 0]))):
            spoilt, first_s = spoilt + int(self._silent), min(first_s, float(self._first_silent_s))
        square_step, kurtosis = sifted.steps.mean.tolist()
        has_more = has_weak_bursts(square_step, kurtosis, sifted.power_and_variance()[1])
        if spoilt and is_heard and not has_more and spoilt <= _MOST_LEFT_OUT * self._windows:
            return Sifted(sifted, whole.peak, True, spoilt, spoilt, first_s)
        return Sifted(whole, whole.peak, has_more or spoilt > 0, spoilt, 0, first_s if spoilt else None)


class PairPool:
    """The windows that are usable on both channels of the pair."""

    def __init__(self) -> None:
        self.envelopes = Moments(5)  # each window's two means, two variances and covariance
        self.noise = Moments(5)  # its two noises, two mean squared steps and their mean product

    def add(self, values: np.ndarray, noise: np.ndarray, usable: np.ndarray, width: int) -> None:
        """Add the columns that are ``usable``."""
        self.envelopes.add(values[:, usable], width)
        self.noise.add(noise[:, usable & ~np.isnan(noise).any(axis=0)], width)


class Pool:
    """Every channel's pool, and the pair's. ``pairs`` is keyed by whether each of its channels is sifted."""

    def __init__(self, sample_rate_hz: float, channels: int, pair: tuple[int, int] | None) -> None:
        self.channels = [SiftedPool(sample_rate_hz) for _ in range(channels)]
        self.pair = pair
        self.pairs: dict[tuple[bool, ...], PairPool] = {(False, False): PairPool()}
        self._waiting: list[tuple[_Measured, np.ndarray]] = []
        self._waiting_samples = 0

    def add(self, batch: Batch, time_s: np.ndarray) -> None:
        """Pool windows that follow the last ones without a break. They count from the next ``interrupt``."""
        if self._waiting and self._waiting[0][0].r.shape[2] != batch.width:
            self._take_waiting()
        self._waiting.append((_measured(batch, time_s), _of_pair(batch)))
        self._waiting_samples += batch.shape[1] * batch.width
        if self._waiting_samples >= _POOLED_SAMPLES:
            self._take_waiting()

    def interrupt(self, remnant: Batch | None = None, time_s: float = 0.0) -> None:
        """Mark a break in the stream, or its end, after a ``remnant`` that is shorter than a window."""
        self._take_waiting()
        if remnant:
            self._take(_measured(remnant, np.array([time_s])), _of_pair(remnant), False)
        for fluctuation in self._fluctuations():
            fluctuation.interrupt()

    def _fluctuations(self) -> list[Fluctuation]:
        return [pool.fluctuation for channel in self.channels for pool in channel.pools]

    @property
    def is_settled(self) -> bool:
        """Whether everything that was added counts already."""
        return not (self._waiting or any(fluctuation.is_open for fluctuation in self._fluctuations()))

    def _take_waiting(self) -> None:
        waiting, self._waiting, self._waiting_samples = self._waiting, [], 0
        if len(waiting) == 1:
            self._take(*waiting[0], True)
        elif waiting:
            parts, of_pair = zip(*waiting, strict=True)
            joined = _Measured._make(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
            self._take(joined, np.hstack(of_pair), True)

    def _take(self, measured: _Measured, of_pair: np.ndarray, whole_windows: bool) -> None:
        # A short remnant can miss a tone that whole windows show.
        doubts = Flag.BURSTY.value | Flag.NO_TONE.value * whole_windows
        clean = measured.usable & (measured.flags & doubts == 0)
        for index, channel in enumerate(self.channels):
            own = _Measured._make(array[index] for array in measured)
            channel.add(own, clean[index], whole_windows=whole_windows)
        if self.pair:
            pair, width = list(self.pair), measured.r.shape[2]
            if len(self.pairs) == 1 and (clean != measured.usable).any():
                self.pairs = {
                    key: copy.deepcopy(self.pairs[False, False]) for key in product((False, True), repeat=2)
                }
            values = np.concatenate([measured.mean[pair], measured.variance[pair], of_pair[:1]])
            noise = np.concatenate([measured.noise[pair], measured.square_step[pair], of_pair[1:]])
            for sifted, pool in self.pairs.items():
                usable = np.where(np.array(sifted)[:, None], clean[pair], measured.usable[pair]).all(axis=0)
                pool.add(values, noise, usable, width)
