"""The spectral lines of a sequence that are measured, and the way between them and delay.

Delays are in samples here. A spectrum is complex64 of shape (rows, lines), from the lowest line up.
"""

import functools
import math
from types import ModuleType

import numpy as np

from skysounder.dsp.phasors import phasors, power_of
from skysounder.dsp.wideband.waveform import Waveform

# A radio's filters fall and alias beyond this share of its rate, which would turn one path into a dozen.
USED_SHARE = 0.8
_OCCUPIED = 0.1
_WEAK_LINE = 0.01
_POINTS_PER_CELL = 2.3
_LEAST_LINES = 12


@functools.cache
def transforms() -> ModuleType:
    """SciPy's FFT is several times as fast on many short rows, but the radio has only NumPy's."""
    try:
        from scipy import fft
    except ImportError:
        return np.fft
    return fft  # type: ignore[no-any-return]


def _occupied(power: np.ndarray) -> tuple[int, int]:
    """The lowest and highest line to use. A shaped sequence fills only a part of the band."""
    edge = int(USED_SHARE * len(power) / 2)
    lines = np.arange(-edge, edge + 1)
    inside = np.where(lines == 0, 0, power[lines])
    width = 2 * (len(power) // 64) + 1
    smooth = np.convolve(inside, np.ones(width) / width, "same")
    found = lines[smooth > _OCCUPIED * np.sum(smooth**2) / np.sum(smooth)]
    spare = max(0, _LEAST_LINES - int(found[-1] - found[0])) // 2
    return int(found[0]) - spare, int(found[-1]) + spare


class Band:
    """What one path of unit power gives on each line: the sequence, through the radios' ``response``.

    Attributes
    ----------
    lines : ndarray
        Their numbers, in units of the rate over the length. Those beyond ``used`` only pad the rows.
    cell : float
        The spacing of independent delays, in samples: 1.25 for a sequence that fills the band.
    resolution : float
        The spacing at which paths are told apart: one sample for such a sequence.
    sidelobe : float
        The highest of a lone path's windowed profile, over its peak.
    points : int
        How many delays `to_delay` gives over one period.
    """

    def __init__(self, waveform: Waveform, response: np.ndarray | None = None) -> None:
        self.length = length = len(waveform.samples)
        sent = np.fft.fft(waveform.samples.astype(np.complex128))
        sent /= np.linalg.norm(sent)
        self.dc_share = float(abs(sent[0]) ** 2)
        low, high = _occupied(power_of(sent))
        self.used = used = high - low + 1
        # Lines lie in a square, so that a sum over them is two short sums: 2 sqrt(n) phasors do for n.
        side = math.isqrt(used - 1) + 1
        self._fine, self._coarse = np.arange(side), low + side * np.arange(-(-used // side))
        self.lines = low + np.arange(side * len(self._coarse))
        # The line at 0 Hz goes with the receiver's DC offset.
        expected = np.where((self.lines <= high) & (self.lines != 0), sent[self.lines % length], 0)
        self.share = float(np.sum(power_of(expected)))
        if response is not None:
            expected = expected * response
        self.size = np.abs(expected / np.linalg.norm(expected)).astype(np.float32)
        turn = np.exp(-1j * np.angle(expected)) * (self.size > 0)
        self._unturn = (turn / (length * math.sqrt(self.share))).astype(np.complex64)
        self.radians = (2 * np.pi * self.lines / length).astype(np.float32)
        self.cell = length / used
        self.resolution = 1.0 if high - low >= 2 * int(USED_SHARE * length / 2) else USED_SHARE * self.cell
        self.points = min(
            n for k in range(24) for n in (4 << k, 5 << k, 6 << k) if n >= _POINTS_PER_CELL * used
        )
        place = (self.lines - low + 1) / (used + 1)
        hann = np.where(place < 1, np.sin(np.pi * place) ** 2, 0)
        self.window = (hann / hann.sum()).astype(np.float32)
        self.window_variance = (length / (used + 1)) ** 2 / 3
        self.window_width = float(np.sum(self.window**2)) * length
        self.equaliser = self.size / (self.size**2 + np.float32(_WEAK_LINE / used))
        lone = self.profile((self.size * self.equaliser)[None].astype(np.complex64))[0]
        main_lobe = math.ceil(2 * self.points / used)
        self.sidelobe = float(lone[main_lobe:-main_lobe].max() / lone[0])
        self._weights = (self.size**2 * self.radians ** np.arange(3)[:, None]).astype(np.complex64)
        shifted = self.to_delay(self.size * self.of(length * sent[None], 1))
        # As for a chirp: an offset of one line only moves the peak.
        self.confuses_offset = bool(power_of(shifted).max() > 0.5)

    def of(self, spectrum: np.ndarray, shift: np.ndarray | int = 0) -> np.ndarray:
        """The lines of each period's FFT, ``shift`` lines up, with the sequence's phases taken off."""
        index = (self.lines + np.reshape(shift, (-1, 1))) % self.length
        picked = spectrum.take(index[0], 1) if len(index) == 1 else np.take_along_axis(spectrum, index, 1)
        return (picked * self._unturn).astype(np.complex64, copy=False)

    def to_delay(self, spectrum: np.ndarray) -> np.ndarray:
        """`at`, but for a phase, on an even grid of ``points`` delays."""
        return transforms().ifft(spectrum, self.points, norm="forward")

    def _factors(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turns = delays[..., None] / self.length
        return phasors(turns * self._coarse), phasors(turns * self._fine)

    def at(self, spectra: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """``sum(spectra exp(j radians delay))``: (rows, k, lines) at (rows, n) delays gives (rows, n, k)."""
        coarse, fine = self._factors(delays)
        inner = fine @ spectra.reshape(len(spectra), -1, len(self._fine)).swapaxes(1, 2)
        return np.einsum("rnkc,rnc->rnk", inner.reshape(*delays.shape, -1, len(self._coarse)), coarse)

    def overlaps(self, delays: np.ndarray) -> np.ndarray:
        """Between paths at (rows, n) delays, and between their slopes: (3, rows, n, n), Hermitian."""
        rows, count = delays.shape
        out = np.empty((3, rows, count, count), np.complex128)
        own = np.arange(count)
        out[:, :, own, own] = self._weights.sum(axis=1)[:, None, None]
        if count > 1:
            i, j = np.triu_indices(count, 1)
            pairs = self.at(self._weights[None], (delays[:, i] - delays[:, j]).reshape(1, -1))
            out[:, :, i, j] = upper = pairs[0].T.reshape(3, rows, -1)
            out[:, :, j, i] = upper.conj()
        return out

    def of_paths(self, delays: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The frequency response of paths with (rows, n) delays and complex gains."""
        coarse, fine = self._factors(-delays)
        coarse *= gains[..., None].astype(np.complex64)
        return (coarse.swapaxes(1, 2) @ fine).reshape(len(delays), -1)

    def profile(self, response: np.ndarray) -> np.ndarray:
        """The windowed power at each of ``points`` delays. A lone path peaks at its own power."""
        return power_of(self.to_delay(response * self.window))
