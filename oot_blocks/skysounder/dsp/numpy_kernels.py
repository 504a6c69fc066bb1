"""Every pass over samples, in NumPy. Arrays are C-contiguous, with one window per row.

A row's result never depends on its neighbours, so it does not depend on how a stream was chunked.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from skysounder.dsp.bessel import LEVEL_SHIFT, SHORTFALL_FIRST_BIN, shortfall_table

# Temporaries of this many samples stay in the processor's cache.
_CACHED_SAMPLES = 1 << 15
# Beyond these, squares and spectra leave float32's range. No receiver gives such samples.
MAX_AMPLITUDE = 1e12
MIN_AMPLITUDE = 1e-15
STATS = 8
DC_REACH = 8
_AROUND_DC = np.arange(-DC_REACH, DC_REACH + 1)
STEP_SAMPLES = 8


def row_groups(rows: int, width: int) -> Iterator[slice]:
    """Slices of rows that are small enough to be worked on in the cache."""
    step = max(1, _CACHED_SAMPLES // width)
    return (slice(start, start + step) for start in range(0, rows, step))


def stacked(channels: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """The same rows in the same order: as one array if they are so few that a call costs more than a copy."""
    return (
        [np.concatenate(channels)] if 1 < len(channels) <= _CACHED_SAMPLES // channels[0].size else channels
    )


def mean_power(samples: np.ndarray) -> np.ndarray:
    """``mean(|x|^2)`` of each row."""
    power = np.empty(len(samples))
    for rows in row_groups(*samples.shape):
        power[rows] = np.square(samples[rows].view(np.float32)).sum(axis=1)
    return power / samples.shape[1]


def envelope(samples: np.ndarray, r: np.ndarray, stats: np.ndarray) -> None:
    """Fill each row of ``stats`` with: a centre c near the mean of ``r = |x|``, the largest I or Q in size,
    the sums of the first four powers of ``r/c - 1``, the smallest r, and how often the largest occurs.

    ``r`` is filled too. Centring keeps float32 sums exact enough at any K and level.
    """
    for rows in row_groups(*samples.shape):
        squares = np.square(samples[rows].view(np.float32))
        largest = squares.max(axis=1, keepdims=True)
        stats[rows, 1] = np.sqrt(largest[:, 0])
        stats[rows, 7] = [np.count_nonzero(row) for row in squares == largest]
        part = np.add(squares[:, 0::2], squares[:, 1::2], out=r[rows])
        np.sqrt(part, out=part)
        centre = part.sum(axis=1, keepdims=True) / np.float32(part.shape[1])
        stats[rows, 6] = part.min(axis=1)
        deviation = part - centre
        deviation *= 1 / centre
        square = deviation * deviation
        stats[rows, 0] = centre[:, 0]
        stats[rows, 2] = deviation.sum(axis=1)
        stats[rows, 3] = square.sum(axis=1)
        stats[rows, 4] = np.multiply(deviation, square, out=deviation).sum(axis=1)
        stats[rows, 5] = np.square(square, out=square).sum(axis=1)


def covariance(a: np.ndarray, b: np.ndarray, mean_a: np.ndarray, mean_b: np.ndarray) -> np.ndarray:
    """The covariance of each pair of rows."""
    total = np.empty(len(a))
    for rows in row_groups(*a.shape):
        product = a[rows] - mean_a[rows, None].astype(np.float32)
        product *= b[rows] - mean_b[rows, None].astype(np.float32)
        total[rows] = product.sum(axis=1)
    return total / a.shape[1]


def envelope_sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each pair of complex rows, the sums of u^2, v^2 and uv, where u and v are the envelopes less their
    means. One pass, for a stream that wants the correlation alone."""
    sums = np.empty((len(a), 3))
    for rows in row_groups(*a.shape):
        squares = (np.square(x[rows].view(np.float32)) for x in (a, b))
        u, v = (np.sqrt(each[:, 0::2] + each[:, 1::2]) for each in squares)
        for r in (u, v):
            r -= r[:, :1].copy()  # first, so that a constant envelope leaves exact zeros
            r -= r.mean(axis=1, keepdims=True)
        sums[rows] = np.transpose([(u * u).sum(axis=1), (v * v).sum(axis=1), (u * v).sum(axis=1)])
    return sums


def mean_shortfall(r: np.ndarray, rows: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """``mean(h(scale r))`` over each of the listed rows; see ``bessel.shortfall_table``."""
    total = np.empty(len(rows))
    for group in row_groups(len(rows), r.shape[1]):
        z = r[rows[group]]
        z *= scale[group, None].astype(np.float32)
        bins = z.view(np.int32)
        bins >>= LEVEL_SHIFT
        bins -= SHORTFALL_FIRST_BIN
        total[group] = shortfall_table().take(bins, mode="clip").sum(axis=1)
    return total / r.shape[1]


def count_levels(r: np.ndarray, counts: np.ndarray) -> None:
    """Add finite, flat ``r`` to a histogram over ``bessel.LEVEL_BINS``."""
    for start in range(0, len(r), _CACHED_SAMPLES):
        bins = r[start : start + _CACHED_SAMPLES].view(np.int32) >> LEVEL_SHIFT
        lowest = int(bins.min())
        bins -= lowest
        found = np.bincount(bins)
        counts[lowest : lowest + len(found)] += found


def block_means(r: np.ndarray, length: int) -> np.ndarray:
    """The means of flat ``r`` over blocks of ``length``, which divides its size."""
    return np.einsum("ij->i", r.reshape(-1, length)) / np.float32(length)


def steps_of_means(r: np.ndarray, length: int) -> np.ndarray:
    """The size of each row's change between means of ``length`` values, with one such block between them."""
    blocks = r[:, : r.shape[1] // length * length].reshape(len(r), -1, length)
    means = np.einsum("ijk->ij", blocks) / np.float32(length)
    return np.abs(means[:, 2:] - means[:, :-2])


def step_sizes(r: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """For each row, in its ``unit``: the mean square, the mean fourth power and the largest of the steps
    between neighbours; then the mean square and the largest of `steps_of_means` over ``STEP_SAMPLES``."""
    sizes = np.empty((len(r), 5))
    for rows in row_groups(*r.shape):
        inverse = (1 / unit[rows, None]).astype(np.float32)
        squares = r[rows, 1:] - r[rows, :-1]
        squares *= inverse
        squares *= squares
        slow = steps_of_means(r[rows], STEP_SAMPLES) * inverse
        sizes[rows, 0] = np.einsum("ij->i", squares) / squares.shape[1]
        sizes[rows, 1] = np.einsum("ij,ij->i", squares, squares) / squares.shape[1]
        sizes[rows, 2] = np.sqrt(squares.view(np.int32).max(axis=1).view(np.float32))  # faster as integers
        sizes[rows, 3] = np.einsum("ij,ij->i", slow, slow) / slow.shape[1]
        sizes[rows, 4] = slow.max(axis=1)
    return sizes


def step_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each pair of rows, the mean product of their steps between neighbours."""
    total = np.empty(len(a))
    for rows in row_groups(*a.shape):
        total[rows] = np.einsum("ij,ij->i", a[rows, 1:] - a[rows, :-1], b[rows, 1:] - b[rows, :-1])
    return total / (a.shape[1] - 1)


def _tapered_fft(samples: np.ndarray, taper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spectrum = np.fft.fft(samples * taper)
    squares = np.square(spectrum.view(spectrum.real.dtype))
    return spectrum[:, 0], squares[:, 0::2] + squares[:, 1::2]


def periodograms(samples: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """``|FFT(taper x)|^2`` of each row. ``taper`` is float32."""
    return _tapered_fft(samples, taper)[1]


def digest_spectra(
    samples: np.ndarray, taper: np.ndarray, edges: np.ndarray, reach: int = 1
) -> tuple[np.ndarray, ...]:
    """Of each row's periodogram: the sums between ``edges``, the largest bin's index, the bins within
    ``reach`` of it, those within ``DC_REACH`` of 0 Hz, and the complex value at 0 Hz."""
    sides = np.arange(-reach, reach + 1)
    parts = []
    for rows in row_groups(*samples.shape):
        dc, power = _tapered_fft(samples[rows], taper)
        peak = power.argmax(axis=1)
        around_peak = power[np.arange(len(peak))[:, None], (peak[:, None] + sides) % power.shape[1]]
        bands = np.add.reduceat(power, edges[:-1], axis=1)
        parts.append((bands, peak, around_peak, power[:, _AROUND_DC], dc.copy()))
    kinds = (np.float64, np.intp, np.float64, np.float64, np.complex128)
    if len(parts) == 1:
        return tuple(map(np.asarray, parts[0], kinds))
    return tuple(
        np.concatenate(p, dtype=kind) for p, kind in zip(zip(*parts, strict=True), kinds, strict=True)
    )


def real_periodograms(values: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """The one-sided ``|FFT(taper x)|^2`` of real rows, padded with zeros to the length of ``taper``."""
    spectrum = np.fft.rfft(values * taper[: values.shape[1]], len(taper))
    return spectrum.real**2 + spectrum.imag**2
