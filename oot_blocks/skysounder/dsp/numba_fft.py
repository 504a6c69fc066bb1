"""Periodograms of eight windows at once, one in each SIMD lane. A library FFT took over half of all the time.

The transform is an in-place decimation in frequency with radices 2 to 5. It is read in its digit-reversed
order, and only what the estimators need is taken out of the lanes. Other lengths go to NumPy.
"""

import functools

import numba
import numpy as np
from numba import types

from skysounder.dsp import numpy_kernels
from skysounder.dsp.numba_support import (
    LANES,
    compiled,
    gather,
    given,
    larger,
    load,
    spread,
    store,
    swap,
    times_j,
)
from skysounder.dsp.numpy_kernels import DC_REACH

_MAX_LENGTH = 1 << 16
# Sub-transforms of this many vectors fit the first-level cache.
_CACHED_LENGTH = 400
_SIN_60, _SIN_72, _SIN_144 = (float(np.sin(np.radians(angle))) for angle in (60, 72, 144))
_COS_72, _COS_144 = (float(np.cos(np.radians(angle))) for angle in (72, 144))

_SAMPLES, _TAPER, _INDICES = given(types.complex64, 2), given(types.float32, 1), given(types.intp, 1)
_PLAN = types.Tuple([types.intp[:, ::1], types.complex64[::1], types.intp[::1]])
_WORK = types.complex64[:, ::1]
Plan = tuple[np.ndarray, np.ndarray, np.ndarray]


def _passes(start: int, stop: int, length: int, radices: list[int]) -> list[tuple[int, int, int, int]]:
    if not radices:
        return []
    part = length // radices[0]
    step = part if length > _CACHED_LENGTH else stop - start
    later = (_passes(first, first + step, part, radices[1:]) for first in range(start, stop, step))
    return [(start, stop, length, radices[0]), *(each for some in later for each in some)]


@functools.lru_cache(maxsize=16)
def _plan(length: int) -> Plan | None:
    """The passes, the twiddle factors, and where each frequency ends up."""
    radices, rest = [], length
    for radix in (5, 3, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest > 1 or length > _MAX_LENGTH:
        return None
    twiddles = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    places = np.arange(length, dtype=np.intp).reshape(radices).T.flatten()
    return np.array(_passes(0, length, length, radices), np.intp), twiddles, places


def _work(length: int) -> np.ndarray:
    """Room for ``length`` vectors, none of which straddles a cache line."""
    room = np.empty((length + 1) * LANES, np.complex64)
    skip = -room.ctypes.data % (LANES * room.itemsize) // room.itemsize
    return room[skip : skip + length * LANES].reshape(length, LANES)


@numba.njit(inline="always")
def _turned(vector: object, twiddle: complex) -> object:
    return vector * spread(twiddle.real) + times_j(vector) * spread(twiddle.imag)


@compiled(_SAMPLES, types.intp, _TAPER, _PLAN, _WORK)
def _transform(samples: np.ndarray, first: int, taper: np.ndarray, plan: Plan, work: np.ndarray) -> None:
    passes, twiddles, _ = plan
    width = samples.shape[1]
    # Lanes past the last row repeat it.
    s = np.minimum(np.arange(first, first + LANES), len(samples) - 1) * width
    starts = (s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7])
    for i in range(width):
        store(work, i, gather(samples, starts, i) * spread(taper[i]))
    for index in range(len(passes)):
        start, stop, length, radix = passes[index]
        m, stride = length // radix, width // length
        for j in range(m):
            t = np.uintp(j * stride)
            if radix == 2:
                for i in range(start + j, stop, length):
                    a, b = load(work, i), load(work, i + m)
                    store(work, i, a + b)
                    store(work, i + m, _turned(a - b, twiddles[t]))
            elif radix == 3:
                w1, w2 = twiddles[t], twiddles[t + t]
                for i in range(start + j, stop, length):
                    a, b, c = load(work, i), load(work, i + m), load(work, i + 2 * m)
                    even, odd = a - (b + c) * spread(0.5), times_j(b - c) * spread(_SIN_60)
                    store(work, i, a + (b + c))
                    store(work, i + m, _turned(even - odd, w1))
                    store(work, i + 2 * m, _turned(even + odd, w2))
            elif radix == 4:
                w1, w2, w3 = twiddles[t], twiddles[t + t], twiddles[t + t + t]
                for i in range(start + j, stop, length):
                    a, b, c, d = (
                        load(work, i),
                        load(work, i + m),
                        load(work, i + 2 * m),
                        load(work, i + 3 * m),
                    )
                    even, odd = a - c, times_j(b - d)
                    store(work, i, (a + c) + (b + d))
                    store(work, i + m, _turned(even - odd, w1))
                    store(work, i + 2 * m, _turned((a + c) - (b + d), w2))
                    store(work, i + 3 * m, _turned(even + odd, w3))
            else:
                w1, w2, w3, w4 = twiddles[t], twiddles[t + t], twiddles[t + t + t], twiddles[t + t + t + t]
                for i in range(start + j, stop, length):
                    a, b, c = load(work, i), load(work, i + m), load(work, i + 2 * m)
                    d, e = load(work, i + 3 * m), load(work, i + 4 * m)
                    outer, inner = times_j(b - e), times_j(c - d)
                    even_1 = a + (b + e) * spread(_COS_72) + (c + d) * spread(_COS_144)
                    even_2 = a + (b + e) * spread(_COS_144) + (c + d) * spread(_COS_72)
                    odd_1 = outer * spread(_SIN_72) + inner * spread(_SIN_144)
                    odd_2 = outer * spread(_SIN_144) - inner * spread(_SIN_72)
                    store(work, i, a + (b + e) + (c + d))
                    store(work, i + m, _turned(even_1 - odd_1, w1))
                    store(work, i + 2 * m, _turned(even_2 - odd_2, w2))
                    store(work, i + 3 * m, _turned(even_2 + odd_2, w3))
                    store(work, i + 4 * m, _turned(even_1 + odd_1, w4))


@numba.njit(inline="always")
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled(_SAMPLES, _TAPER, _PLAN, _WORK, types.intp)
def _periodograms(
    samples: np.ndarray, taper: np.ndarray, plan: Plan, work: np.ndarray, bins: int
) -> np.ndarray:
    power, places = np.empty((len(samples), bins), np.float32), plan[2]
    for first in range(0, len(samples), LANES):
        _transform(samples, first, taper, plan, work)
        for k in range(bins):
            place = np.uintp(places[k])
            for lane in range(min(LANES, len(samples) - first)):
                power[np.uintp(first + lane), k] = _power(work[place, lane])
    return power


def periodograms(samples: np.ndarray, taper: np.ndarray) -> np.ndarray:
    plan = _plan(samples.shape[1])
    if plan is None:
        return numpy_kernels.periodograms(samples, taper)
    return _periodograms(samples, taper, plan, _work(samples.shape[1]), samples.shape[1])


def real_periodograms(values: np.ndarray, taper: np.ndarray) -> np.ndarray:
    plan = _plan(len(taper))
    if plan is None:
        return numpy_kernels.real_periodograms(values, taper)
    samples = np.zeros((len(values), len(taper)), np.complex64)
    samples.real[:, : values.shape[1]] = values
    return _periodograms(samples, taper, plan, _work(len(taper)), len(taper) // 2 + 1)


@compiled(_SAMPLES, _TAPER, _INDICES, types.intp, _PLAN, _WORK)
def _digest(
    samples: np.ndarray, taper: np.ndarray, edges: np.ndarray, reach: int, plan: Plan, work: np.ndarray
) -> tuple[np.ndarray, ...]:
    (count, width), places = samples.shape, plan[2]
    bands, peak = np.empty((count, len(edges) - 1)), np.zeros(count, np.intp)
    around_peak, around_dc = np.empty((count, 2 * reach + 1)), np.empty((count, 2 * DC_REACH + 1))
    dc = np.empty(count, np.complex128)
    sums, tops = (
        np.empty((len(edges) - 1, LANES), np.complex64),
        np.empty((len(edges) - 1, LANES), np.complex64),
    )
    for first in range(0, count, LANES):
        _transform(samples, first, taper, plan, work)
        for band in range(len(sums)):
            total = top = spread(0.0)
            for k in range(edges[band], edges[band + 1]):
                value = load(work, places[np.uintp(k)])
                squares = value * value
                power = squares + swap(squares)
                total, top = total + power, larger(power, top)
            store(sums, band, total)
            store(tops, band, top)
        for lane in range(min(LANES, count - first)):
            row, best, highest = first + lane, 0, -1.0
            for band in range(len(sums)):
                bands[row, band] = sums[band, lane].real
                if tops[band, lane].real > tops[best, lane].real:
                    best = band
            for k in range(edges[best], edges[best + 1]):
                if _power(work[places[k], lane]) > highest:
                    peak[row], highest = k, _power(work[places[k], lane])
            for side in range(2 * reach + 1):
                around_peak[row, side] = _power(work[places[(peak[row] + side - reach) % width], lane])
            for k in range(-DC_REACH, DC_REACH + 1):
                around_dc[row, k + DC_REACH] = _power(work[places[k], lane])
            dc[row] = work[0, lane]
    return bands, peak, around_peak, around_dc, dc


def digest_spectra(
    samples: np.ndarray, taper: np.ndarray, edges: np.ndarray, reach: int = 1
) -> tuple[np.ndarray, ...]:
    plan = _plan(samples.shape[1])
    if plan is None:
        return numpy_kernels.digest_spectra(samples, taper, edges, reach)
    return _digest(samples, taper, edges, reach, plan, _work(samples.shape[1]))
