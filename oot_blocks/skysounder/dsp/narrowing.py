"""Mix a band to 0 Hz, filter it and decimate, all in one matrix product."""

from fractions import Fraction

import numpy as np

from skysounder.dsp.envelope import Envelopes

NARROW_RATE_HZ = 32_000
# As shares of the output rate: 12 and 16 kHz at 32 kS/s, so that nothing folds into the band.
PASS_EDGE, STOP_EDGE = 0.375, 0.5
# The filter's length in output samples, and Kaiser's parameter for the 78 dB that this length allows.
SPAN, _KAISER_BETA = 40, 7.8
# A little under midway, since the stop band matters more.
_CUTOFF = 0.436
# Clipping is judged as `Sounder` judges it, in stretches of its default window.
_JUDGED_SAMPLES = 3000
_LEAST_TIES = 20


def low_pass(decimation: int) -> np.ndarray:
    """``SPAN * decimation`` taps of gain 1, symmetric about the one at half that index."""
    half = SPAN * decimation // 2
    taps = np.sinc(2 * _CUTOFF / decimation * np.arange(-half, half))
    taps *= np.append(0, np.kaiser(2 * half - 1, _KAISER_BETA))
    return taps / taps.sum()


def power_gain(offset_share: np.ndarray) -> np.ndarray:
    """The filter's gain at offsets in shares of the output rate. Beyond its edge, a bound."""
    taps = low_pass(4)
    shares = np.linspace(0, STOP_EDGE, 129)
    gains = np.abs(np.exp(2j * np.pi / 4 * np.outer(shares, np.arange(len(taps)))) @ taps) ** 2
    return np.interp(np.abs(offset_share), shares, np.maximum(gains, 2e-8))


def decimated(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Filter whole blocks of samples by ``taps`` of shape (span, decimation), with one output a block."""
    # Each part of the filter on each block of input. An output is the sum along a diagonal.
    products = taps @ samples.reshape(-1, taps.shape[1]).T
    down, along = products.strides
    shape = len(taps), products.shape[1] - len(taps) + 1
    return np.lib.stride_tricks.as_strided(products, shape, (down + along, along)).sum(axis=0)


class Narrower:
    """Takes the band about ``centre_turns`` (in cycles a sample) down by ``decimation``.

    It keeps no state, so any stretch can be worked out alone.
    """

    def __init__(self, decimation: int, centre_turns: float) -> None:
        self.decimation, self._turns = decimation, Fraction(centre_turns)
        taps = low_pass(decimation)
        # With the mixer inside the taps, only the output is left to turn.
        mixed = taps * np.exp(-2j * np.pi * centre_turns * np.arange(len(taps)))
        self._taps = mixed.astype(np.complex64).reshape(SPAN, decimation)

    def inputs_for(self, outputs: int) -> int:
        return (outputs + SPAN - 1) * self.decimation

    def apply(self, samples: np.ndarray, position: int, out: np.ndarray) -> None:
        """Fill the rows of ``out`` from those of ``samples``, whose first has the index ``position``."""
        count = out.shape[1]
        first, step = (float(self._turns * index % 1) for index in (position, self.decimation))
        rotation = np.exp(-2j * np.pi * (first + step * np.arange(count))).astype(np.complex64)
        with np.errstate(all="ignore"):
            for row, target in zip(samples, out, strict=True):
                np.multiply(decimated(row, self._taps)[:count], rotation, out=target)


def _may_be_clipped(parts: np.ndarray) -> bool:
    """A quick look that clears nearly all sound samples."""
    top = max(parts.max(), -parts.min())
    if 0.98 <= top <= 1.0001 or not np.isfinite(top):
        return True
    return top > 0 and np.count_nonzero(parts == top) + np.count_nonzero(parts == -top) >= _LEAST_TIES


def clipped_ranges(samples: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each clipped run in one channel's contiguous samples."""
    if not _may_be_clipped(samples.view(np.float32)):
        return []
    width = min(_JUDGED_SAMPLES, len(samples))
    whole = len(samples) // width * width
    starts = (width * np.flatnonzero(Envelopes([samples[:whole].reshape(-1, width)]).clipped())).tolist()
    if whole < len(samples) and Envelopes([samples[None, -width:]]).clipped()[0]:
        starts.append(len(samples) - width)
    ranges: list[tuple[int, int]] = []
    for start in starts:
        ranges.append((ranges.pop()[0] if ranges and start <= ranges[-1][1] else start, start + width))
    return ranges
