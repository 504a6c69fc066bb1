"""A Rician channel with a flat Doppler spectrum. Its output does not depend on how it is chunked."""

import math
from dataclasses import dataclass

import numpy as np

from skysounder.dsp.bessel import rice_mean
from skysounder.dsp.settings import MAX_CHANNELS
from skysounder.errors import InputError
from skysounder.units import from_db

__all__ = ["Fading", "Link", "RicianChannel"]

_MAX_LEVEL_DB = 200.0
_TAPS = 48
_MAX_UPSAMPLING = 128
_COARSE_PER_BLOCK = 64
# White samples are drawn this much faster than the Doppler band needs, to leave room for the filter's edge.
_OVERSAMPLING = 1.25


def complex_normal(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.standard_normal(2 * count, dtype=np.float32).view(np.complex64) * np.float32(math.sqrt(0.5))


class Fading:
    """A complex Gaussian process of unit power whose spectrum is flat within ``doppler_hz`` of zero.

    Its autocorrelation is ``sinc(2 doppler_hz t)``.

    Parameters
    ----------
    sample_rate_hz : float
        Above 0.
    doppler_hz : float
        0 or more. At 0 Hz the process is one frozen draw, and from half the sample rate upwards it is white.
    seed : int or numpy.random.SeedSequence
        The same seed gives the same process.

    Raises
    ------
    InputError
        If the rate or the Doppler spread is out of range.
    """

    def __init__(
        self, sample_rate_hz: float, doppler_hz: float, seed: int | np.random.SeedSequence = 0
    ) -> None:
        if not (0 < sample_rate_hz < math.inf and doppler_hz >= 0):
            raise InputError("the sample rate must be above 0 Hz, and the Doppler spread 0 Hz or more")
        self._rng = np.random.default_rng(seed)
        band = min(2 * doppler_hz / sample_rate_hz, 1.0)
        if band * _OVERSAMPLING * _MAX_UPSAMPLING < 1:
            upsampling, cutoff = _MAX_UPSAMPLING, 1 / _OVERSAMPLING
            self._step = band * upsampling / cutoff
        else:
            upsampling = max(1, int(1 / (band * _OVERSAMPLING)))
            cutoff, self._step = band * upsampling, 1.0
        lag = np.arange(_TAPS * upsampling) / upsampling - _TAPS // 2
        taps = np.sinc(cutoff * lag) * np.kaiser(len(lag) + 1, 8.0)[:-1]
        taps *= math.sqrt(upsampling / np.sum(taps**2))
        self._taps, self._sample_rate_hz = taps, sample_rate_hz
        self._phases = taps.reshape(_TAPS, upsampling)[::-1].astype(np.complex64)
        self._coarse = complex_normal(self._rng, _TAPS - 1)
        self._fine = np.empty(0, np.complex64)
        self._fine_start = 0
        self._taken = 0

    def _next_block(self) -> np.ndarray:
        self._coarse = np.append(self._coarse[1 - _TAPS :], complex_normal(self._rng, _COARSE_PER_BLOCK))
        history = np.lib.stride_tricks.sliding_window_view(self._coarse, _TAPS)
        return (np.ascontiguousarray(history) @ self._phases).ravel()

    def _spread_hz(self) -> float:
        """The spectrum's rms width, a little under ``doppler_hz / √3`` for the filter's soft edge."""
        power = np.abs(np.fft.fft(self._taps)) ** 2
        turns = math.sqrt(power @ np.fft.fftfreq(len(power), 1.0) ** 2 / power.sum())
        return turns * self._step * self._sample_rate_hz

    def _pass_over(self, count: int) -> None:
        self._taken += count

    def take(self, count: int) -> np.ndarray:
        """The next samples of the process.

        Parameters
        ----------
        count : int
            0 or more. The process does not depend on how it is divided among calls.

        Returns
        -------
        ndarray
            complex64, of shape (count,).
        """
        if count == 0:
            return np.empty(0, np.complex64)
        position = np.arange(self._taken, self._taken + count) * self._step
        self._taken += count
        index = position.astype(np.int64)
        fraction = (position - index).astype(np.float32)
        index -= self._fine_start
        blocks = math.ceil((index[-1] + 2 - len(self._fine)) / (_COARSE_PER_BLOCK * self._phases.shape[1]))
        fine = np.concatenate([self._fine, *(self._next_block() for _ in range(blocks))])
        self._fine = fine[index[-1] :]
        self._fine_start += int(index[-1])
        return fine[index] + fraction * np.diff(fine)[index]


@dataclass(frozen=True)
class Link:
    """The truth of a simulated link.

    Attributes
    ----------
    k_db : float
        The Rician K of every channel: ``-inf`` is Rayleigh fading, and ``inf`` is none.
    doppler_hz : float
        The half-width of the scatter's flat spectrum; see `Fading`.
    offset_hz : float
        The shift of frequency, which is where an unmodulated carrier appears.
    snr_db : float
        Channel 0's, for a tone of unit power and over the whole band. From -200 to ``inf``.
    xpd_db : float
        How much weaker the other channels are, over the same noise. Within +-200.
    correlation : float
        That of their scatter with channel 0's, from -1 to 1. The envelopes correlate as much at high K, and
        by about its square under Rayleigh fading.
    level_dbfs : float
        Channel 0's mean power without noise, for a tone of unit power. Within +-200.
    channels : int
        From 1 to 64.
    seed : int
        0 or more. It fixes the fading and the noise.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    k_db: float = 10.0
    doppler_hz: float = 20.0
    offset_hz: float = 1000.0
    snr_db: float = 40.0
    xpd_db: float = 6.0
    correlation: float = 0.3
    level_dbfs: float = -20.0
    channels: int = 2
    seed: int = 0

    def __post_init__(self) -> None:
        ranges = {
            "k_db": (-math.inf, math.inf),
            "doppler_hz": (0, 1e9),
            "offset_hz": (-1e9, 1e9),
            "snr_db": (-_MAX_LEVEL_DB, math.inf),
            "xpd_db": (-_MAX_LEVEL_DB, _MAX_LEVEL_DB),
            "correlation": (-1, 1),
            "level_dbfs": (-_MAX_LEVEL_DB, _MAX_LEVEL_DB),
            "channels": (1, MAX_CHANNELS),
            "seed": (0, math.inf),
        }
        for name, (low, high) in ranges.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} is {getattr(self, name)}; give a value from {low:g} to {high:g}")

    @property
    def scatter_share(self) -> float:
        """The diffuse part of the signal's power, ``1 / (K + 1)``."""
        return float(1 / (1 + from_db(self.k_db)))

    def envelope_correlation(self) -> float:
        """Pearson's correlation of two noise-free envelopes, by Gauss-Hermite quadrature. NaN at K = inf."""
        if self.scatter_share < 1e-12:
            return math.nan
        return envelope_correlation(self.scatter_share, self.scatter_share, self.correlation)


def envelope_correlation(first_share: float, second_share: float, correlation: float) -> float:
    """Of two Rician channels with these shares of scatter, which has this correlation."""
    nodes, weights = np.polynomial.hermite.hermgauss(128)
    unit, weight = (nodes[:, None] + 1j * nodes).ravel(), np.outer(weights, weights).ravel() / math.pi
    first, alone = (np.abs(math.sqrt(1 - s) + math.sqrt(s) * unit) for s in (first_share, second_share))
    own_power = max((1 - correlation**2) * second_share, 1e-30)
    shared = math.sqrt(1 - second_share) + correlation * math.sqrt(second_share) * unit
    second = math.sqrt(own_power) * rice_mean(np.abs(shared) ** 2 / own_power)
    first, second, alone = first - first @ weight, second - alone @ weight, alone - alone @ weight
    return float((first * second) @ weight / math.sqrt((first**2 @ weight) * (alone**2 @ weight)))


class RicianChannel:
    """One input through ``link.channels`` branches: ``y = (A + scatter) x exp(2 pi j f t) + noise``.

    Parameters
    ----------
    sample_rate_hz : float
        Of the input and the output, above 0.
    link : Link
        Kept as the attribute ``link``, which may be replaced while it runs. Its Doppler spread, channel count
        and seed are read only once.

    Raises
    ------
    InputError
        If the rate is out of range, or the link's offset is beyond half of it.
    """

    def __init__(self, sample_rate_hz: float, link: Link) -> None:
        seeds = np.random.SeedSequence(link.seed).spawn(2 * link.channels)
        self.link = link
        self._fading = [Fading(sample_rate_hz, link.doppler_hz, seed) for seed in seeds[::2]]
        self._noise = [np.random.default_rng(seed) for seed in seeds[1::2]]
        if abs(link.offset_hz) > sample_rate_hz / 2:
            raise InputError(
                f"an offset of {link.offset_hz:g} Hz lies outside a band of {sample_rate_hz:g} S/s; "
                "lower it or raise the rate"
            )
        self._sample_rate_hz = sample_rate_hz
        self._offset_hz, self._phase_turns, self._elapsed = link.offset_hz, 0.0, 0

    def _carrier(self, offset_hz: float, count: int) -> np.ndarray:
        if offset_hz != self._offset_hz:
            self._phase_turns += self._elapsed * self._offset_hz / self._sample_rate_hz
            self._offset_hz, self._elapsed = offset_hz, 0
        turns = np.arange(self._elapsed, self._elapsed + count) * (offset_hz / self._sample_rate_hz)
        turns += self._phase_turns
        self._elapsed += count
        angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        return np.stack([np.cos(angle), np.sin(angle)], axis=1).view(np.complex64)[:, 0]

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Pass the next samples through the channel.

        Parameters
        ----------
        samples : ndarray
            Complex, of shape (n,). Unit power gives the link's level and SNR.

        Returns
        -------
        ndarray
            complex64, of shape (channels, n).
        """
        link, count = self.link, len(samples)
        shifted = np.asarray(samples, np.complex64) * self._carrier(link.offset_hz, count)
        steady, diffuse = math.sqrt(1 - link.scatter_share), math.sqrt(link.scatter_share)
        noise_rms = math.sqrt(from_db(link.level_dbfs - link.snr_db))
        out = np.empty((len(self._fading), count), np.complex64)
        scatter = first = self._fading[0].take(count)
        for channel, fading in enumerate(self._fading):
            if channel:
                scatter = link.correlation * first + math.sqrt(1 - link.correlation**2) * fading.take(count)
            amplitude = math.sqrt(from_db(link.level_dbfs - (link.xpd_db if channel else 0)))
            out[channel] = (amplitude * steady + amplitude * diffuse * scatter) * shifted
            out[channel] += noise_rms * complex_normal(self._noise[channel], count)
        return out

    def tone(self, count: int) -> np.ndarray:
        """What the receiver sees of an unmodulated carrier of unit power.

        Parameters
        ----------
        count : int
            How many samples, following on from the last call.

        Returns
        -------
        ndarray
            complex64, of shape (channels, count).
        """
        return self.apply(np.ones(count, np.complex64))
