"""The passes of ``numpy_kernels``, compiled. Importing this compiles them, or loads them from the cache."""

import numpy as np
from numba import types

from skysounder.dsp.bessel import LEVEL_SHIFT, SHORTFALL_FIRST_BIN
from skysounder.dsp.numba_fft import digest_spectra, periodograms, real_periodograms  # noqa: F401
from skysounder.dsp.numba_support import compiled, given
from skysounder.dsp.numpy_kernels import STEP_SAMPLES

# Sums run in float32 vectors over stretches of this length, and in float64 between them.
_STRETCH = 1024
_ZERO = np.float32(0)


_ROWS, _FLAT, _FLOATS = given(types.float32, 2), given(types.float32, 1), given(types.float64, 1)


@compiled(_ROWS)
def _sum_squares(parts: np.ndarray) -> np.ndarray:
    total = np.zeros(len(parts))
    for row in range(len(parts)):
        for start in range(0, parts.shape[1], _STRETCH):
            stretch, partial = parts[row, start : start + _STRETCH], _ZERO
            for i in range(len(stretch)):
                partial += stretch[i] * stretch[i]
            total[row] += partial
    return total


def mean_power(samples: np.ndarray) -> np.ndarray:
    return _sum_squares(samples.view(np.float32)) / samples.shape[1]


@compiled(_FLAT, types.float32[::1])
def _magnitudes(parts: np.ndarray, out: np.ndarray) -> float:
    total = _ZERO
    for i in range(len(out)):
        out[i] = np.sqrt(parts[2 * i] * parts[2 * i] + parts[2 * i + 1] * parts[2 * i + 1])
        total += out[i]
    return total  # type: ignore[return-value]


@compiled(_FLAT, types.float32[::1], types.float64[::1])
def fill_envelope(parts: np.ndarray, r: np.ndarray, stats: np.ndarray) -> None:
    """``envelope`` for one window, but for the count of ties."""
    centre = np.float32(_magnitudes(parts, r) / len(r))
    # Magnitudes order as their bits do, and integer extremes vectorise.
    bits, largest = parts.view(np.int32), np.int32(0)
    for i in range(len(bits)):
        largest = max(largest, np.int32(bits[i] & 0x7FFFFFFF))
    bits, smallest = r.view(np.int32), np.int32(0x7FFFFFFF)
    for i in range(len(bits)):
        smallest = min(smallest, bits[i])
    stats[:] = 0.0
    stats[0], stats[1], stats[6] = (
        centre,
        np.int32(largest).view(np.float32),
        np.int32(smallest).view(np.float32),
    )
    inverse = np.float32(1) / centre
    for start in range(0, len(r), _STRETCH):
        stretch = r[start : start + _STRETCH]
        first = second = third = fourth = _ZERO
        for i in range(len(stretch)):
            deviation = (stretch[i] - centre) * inverse
            square = deviation * deviation
            first += deviation
            second += square
            third += square * deviation
            fourth += square * square
        stats[2] += first
        stats[3] += second
        stats[4] += third
        stats[5] += fourth


@compiled(_ROWS, types.float32[:, ::1], types.float64[:, ::1])
def _envelope(parts: np.ndarray, r: np.ndarray, stats: np.ndarray) -> None:
    for row in range(len(parts)):
        fill_envelope(parts[row], r[row], stats[row])
        values, peak, ties = parts[row], np.float32(stats[row, 1]), _ZERO
        for i in range(len(values)):
            ties += np.float32(abs(values[i]) == peak)
        stats[row, 7] = ties


def envelope(samples: np.ndarray, r: np.ndarray, stats: np.ndarray) -> None:
    _envelope(samples.view(np.float32), r, stats)


@compiled(_ROWS, _ROWS, _FLOATS, _FLOATS)
def covariance(a: np.ndarray, b: np.ndarray, mean_a: np.ndarray, mean_b: np.ndarray) -> np.ndarray:
    total = np.zeros(len(a))
    for row in range(len(a)):
        centre_a, centre_b = np.float32(mean_a[row]), np.float32(mean_b[row])
        for start in range(0, a.shape[1], _STRETCH):
            x, y, partial = a[row, start : start + _STRETCH], b[row, start : start + _STRETCH], _ZERO
            for i in range(len(x)):
                partial += (x[i] - centre_a) * (y[i] - centre_b)
            total[row] += partial
    return total / a.shape[1]


@compiled(_ROWS, _ROWS)
def _envelope_sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    width = a.shape[1] // 2
    sums, first, second = np.empty((len(a), 3)), np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(len(a)):
        centre_a = np.float32(_magnitudes(a[row], first) / width)
        centre_b = np.float32(_magnitudes(b[row], second) / width)
        sum_u = sum_v = sum_uu = sum_vv = sum_uv = 0.0
        for start in range(0, width, _STRETCH):
            x, y = first[start : start + _STRETCH], second[start : start + _STRETCH]
            su = sv = uu = vv = uv = _ZERO
            for i in range(len(x)):
                u, v = x[i] - centre_a, y[i] - centre_b
                su, sv, uu, vv, uv = su + u, sv + v, uu + u * u, vv + v * v, uv + u * v
            sum_u, sum_v = sum_u + float(su), sum_v + float(sv)
            sum_uu, sum_vv, sum_uv = sum_uu + float(uu), sum_vv + float(vv), sum_uv + float(uv)
        sums[row, 0], sums[row, 1] = sum_uu - sum_u * sum_u / width, sum_vv - sum_v * sum_v / width
        sums[row, 2] = sum_uv - sum_u * sum_v / width
    return sums


def envelope_sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _envelope_sums(a.view(np.float32), b.view(np.float32))


@compiled(_FLAT, types.float64, _FLAT)
def sum_table(r: np.ndarray, scale: float, table: np.ndarray) -> float:
    """The sum of ``h(scale r)``."""
    total, factor, last = 0.0, np.float32(scale), np.int32(len(table) - 1)
    for start in range(0, len(r), _STRETCH):
        stretch, partial = r[start : start + _STRETCH], _ZERO
        for i in range(len(stretch)):
            bits = np.float32(stretch[i] * factor).view(np.int32)
            index = np.int32((bits >> LEVEL_SHIFT) - SHORTFALL_FIRST_BIN)
            partial += table[np.uint32(min(max(index, np.int32(0)), last))]
        total += float(partial)
    return total


@compiled(_FLAT, types.int64[::1])
def count_levels(r: np.ndarray, counts: np.ndarray) -> None:
    bits = r.view(np.uint32)
    for i in range(len(bits)):
        counts[np.uint32((bits[i] & 0x7FFFFFFF) >> LEVEL_SHIFT)] += 1


@compiled(_FLAT, types.intp)
def block_means(r: np.ndarray, length: int) -> np.ndarray:
    means = np.empty(len(r) // length, np.float32)
    inverse = np.float32(1 / length)
    if length == 8:  # the default rate; only a constant length is vectorised across blocks
        for block in range(len(means)):
            i = 8 * block
            low, high = r[i] + r[i + 1] + r[i + 2] + r[i + 3], r[i + 4] + r[i + 5] + r[i + 6] + r[i + 7]
            means[block] = (low + high) * inverse
        return means
    for block in range(len(means)):
        total = _ZERO
        for i in range(length):
            total += r[np.uintp(block * length + i)]
        means[block] = total * inverse
    return means


@compiled(_FLAT, _FLAT, types.float64)
def _step_moments(before: np.ndarray, after: np.ndarray, unit: float) -> tuple[float, float, float]:
    second, fourth, largest, inverse = 0.0, 0.0, np.int32(0), np.float32(1 / unit)
    for start in range(0, len(before), _STRETCH):
        x, y = before[start : start + _STRETCH], after[start : start + _STRETCH]
        squares = fourths = _ZERO
        for i in range(len(x)):
            step = (y[i] - x[i]) * inverse
            square = np.float32(step * step)
            squares, fourths = squares + square, fourths + square * square
            largest = max(largest, square.view(np.int32))
        second, fourth = second + float(squares), fourth + float(fourths)
    return second / len(before), fourth / len(before), np.sqrt(np.int32(largest).view(np.float32))


@compiled(_ROWS, _FLOATS)
def step_sizes(r: np.ndarray, unit: np.ndarray) -> np.ndarray:
    sizes = np.empty((len(r), 5))
    for row in range(len(r)):
        values, means = r[row], block_means(r[row], STEP_SAMPLES)
        sizes[row, 0], sizes[row, 1], sizes[row, 2] = _step_moments(values[:-1], values[1:], unit[row])
        sizes[row, 3], _, sizes[row, 4] = _step_moments(means[:-2], means[2:], unit[row])
    return sizes


@compiled(_ROWS, _ROWS)
def step_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    total = np.zeros(len(a))
    for row in range(len(a)):
        for start in range(0, a.shape[1] - 1, _STRETCH):
            x, y, partial = a[row, start : start + _STRETCH + 1], b[row, start : start + _STRETCH + 1], _ZERO
            for i in range(len(x) - 1):
                partial += (x[i + 1] - x[i]) * (y[i + 1] - y[i])
            total[row] += partial
    return total / (a.shape[1] - 1)
