"""The spectrum of the envelope, which shows propellers and gives the speed of the fading."""

import functools
import math

import numpy as np

from skysounder.dsp.kernels import kernels
from skysounder.dsp.modulation import find_modulation
from skysounder.dsp.spectrum import hann

_RATE_HZ = 4000.0
_FRAME = 8192
_MIN_FRAME = 16


@functools.lru_cache(maxsize=4)
def _taper(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    taper = hann(length).astype(np.float32)
    padded = np.pad(taper, (0, _FRAME - length))
    return taper, padded, np.abs(np.fft.rfft(padded.astype(float))) ** 2


class Fluctuation:
    """Welch's average over frames of about 2 s of the envelope, itself averaged down to about 4 kS/s."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.decimation = max(1, round(sample_rate_hz / _RATE_HZ))
        self._rate_hz = sample_rate_hz / self.decimation
        self._remnant: np.ndarray = np.empty(0, np.float32)
        self._frame, self._filled = np.empty(_FRAME, np.float32), 0
        self._power, self._taper_power = np.zeros(_FRAME // 2 + 1), np.zeros(_FRAME // 2 + 1)
        self._count = self._squared_lengths = 0
        self._origin = self._sum = self._sum_squares = self._taper_energy = 0.0

    def add(self, r: np.ndarray) -> None:
        """Append envelope samples that follow the last ones without a break."""
        if len(self._remnant):
            r = np.concatenate([self._remnant, r])
        whole = len(r) - len(r) % self.decimation
        self._remnant = r[whole:].copy()
        means = kernels().block_means(r[:whole], self.decimation)
        if self._filled + len(means) < _FRAME:
            self._frame[self._filled : self._filled + len(means)] = means
            self._filled += len(means)
            return
        # The carried frame goes with the others, since the FFT takes eight at the cost of one.
        means = np.concatenate([self._frame[: self._filled], means])
        self._filled = len(means) % _FRAME
        self._frame[: self._filled] = means[len(means) - self._filled :]
        self._add_frames(means[: len(means) - self._filled].reshape(-1, _FRAME))

    def interrupt(self) -> None:
        """Mark a break, or the end: no frame spans it."""
        if self._filled >= _MIN_FRAME:
            self._add_frames(self._frame[None, : self._filled])
        self._remnant, self._filled = self._remnant[:0], 0

    def _add_frames(self, frames: np.ndarray) -> None:
        count, length = frames.shape
        taper, padded_taper, taper_power = _taper(length)
        # Two steps, because float32 cannot hold the mean of a steady envelope closely enough.
        rough = frames.mean(axis=1, keepdims=True)
        deviation = frames - rough
        if not self._count:
            self._origin = float(rough[0, 0])
        offset, sums = rough[:, 0].astype(float) - self._origin, deviation.sum(axis=1).astype(float)
        self._count += count * length
        self._squared_lengths += count * length**2
        self._sum += float(np.sum(length * offset + sums))
        self._sum_squares += float(
            np.sum(np.square(deviation).sum(axis=1) + offset * (length * offset + 2 * sums))
        )
        deviation -= (deviation * taper).sum(axis=1, keepdims=True) / np.float32(length / 2)
        power = kernels().real_periodograms(deviation, padded_taper)
        self._power += power.sum(axis=0, dtype=float)
        self._taper_power += count * taper_power
        self._taper_energy += count * 3 * length / 8

    @property
    def is_open(self) -> bool:
        """Whether samples wait in an unfinished frame."""
        return self._filled > 0

    @property
    def variance(self) -> float:
        """The variance of the averaged envelope; NaN before the first frame."""
        return self._sum_squares / self._count - (self._sum / self._count) ** 2 if self._count else math.nan

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies in Hz and the one-sided density of ``r / mean(r)`` per Hz. Empty without a frame."""
        if not self._count:
            return np.empty(0), np.empty(0)
        frequency_hz = np.fft.rfftfreq(_FRAME, 1 / self._rate_hz)
        turns = frequency_hz / self._rate_hz
        droop = (np.sinc(turns) / np.sinc(turns / self.decimation)) ** 2
        mean = max(self._origin + self._sum / self._count, 1e-30)
        return frequency_hz, 2 * self._power / (self._taper_energy * self._rate_hz * mean**2 * droop)

    def semivariance(self) -> tuple[np.ndarray, np.ndarray]:
        """Lags in input samples, and half the mean squared change of the averaged envelope over each."""
        if not self._count:
            return np.empty(0), np.empty(0)
        # Dividing by the taper's own autocorrelation undoes it, up to a quarter of a frame.
        lags = self._squared_lengths // self._count // 4
        covariance = np.fft.irfft(self._power)[:lags] / np.fft.irfft(self._taper_power)[:lags]
        return np.arange(1, lags) * self.decimation, covariance[0] - covariance[1:]

    def white_variance(self) -> float:
        """The variance that white noise has in the averaged envelope, at most: from its spectrum's top."""
        if not self._count:
            return math.nan
        quarter = len(self._power) // 4
        return (
            max(self._power[quarter : 2 * quarter].mean(), self._power[2 * quarter :].mean())
            / self._taper_energy
        )

    def shows_at_hz(self, frequency_hz: float) -> float:
        """Where in this spectrum a variation at ``frequency_hz`` appears, aliasing included."""
        return abs((frequency_hz + self._rate_hz / 2) % self._rate_hz - self._rate_hz / 2)

    def modulation(self) -> tuple[float, float] | None:
        """Frequency in Hz and depth of the deepest periodic modulation, if one stands out."""
        if not self._count:
            return None
        length = self._squared_lengths / self._count
        return find_modulation(*self.spectrum(), resolution=_FRAME / length, frames=self._count / length)
