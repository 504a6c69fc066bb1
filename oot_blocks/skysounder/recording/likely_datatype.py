"""What the bytes of a file look like, for files whose datatype is unknown or may be wrongly stated.

Text and floats show in the bytes themselves. Among integers, the right reading is the one that is most
predictable: a wrong one turns carries and signs into steps, which fill the spectrum.
"""

import re

import numpy as np

from skysounder.recording.datatypes import Datatype, parse_datatype
from skysounder.recording.folders import Blob

TEXT = "text"
SAVE_TEXT_AS_BINARY = "load the numbers, and save them as a complex array with numpy.save"

_FLOATS = ("cf32_le", "cf64_le", "cf32_be", "cf64_be")
_INTEGERS = ("ci16_le", "ci8", "cu8", "ci32_le", "ci16_be", "cu16_le", "ci32_be", "cu16_be")
_PIECES, _PIECE_BYTES = 8, 4096
_LEAST_VALUES = 256
_FFT_SAMPLES = 128
# Of the 8 bits in a byte: how many more a reading must predict before another is doubted.
_MARGIN_BITS = 0.5
_NUMBER_TEXT = re.compile(rb"[\d\s,;.+\-eEij()\"]")


def probe(blob: Blob, frame_bytes: int = 16) -> bytes:
    """Some pieces from all over a file, each of whole frames."""
    size = _PIECE_BYTES * frame_bytes // 16
    count = blob.size // size
    if not count:
        return blob.read(0, blob.size - blob.size % frame_bytes)
    pieces = np.linspace(0, count - 1, min(count, _PIECES)).astype(np.int64).tolist()
    return b"".join(blob.read(piece * size, size) for piece in pieces)


def _is_text(content: bytes) -> bool:
    if content.count(0) > 0.45 * len(content):
        content = content.replace(b"\0", b"")  # UTF-16
    numeric = len(_NUMBER_TEXT.findall(content))
    has_breaks = any(content.count(mark) > len(content) / 100 for mark in b"\n,;\t ")
    has_digits = sum(map(content.count, b"0123456789")) > 0.3 * len(content)
    is_printable = not re.search(rb"[\x00-\x08\x0e-\x1f]", content)
    return len(content) >= 64 and numeric > 0.8 * len(content) and has_breaks and has_digits and is_printable


def _values(content: bytes, datatype: Datatype) -> np.ndarray:
    whole = len(content) // datatype.sample_bytes
    with np.errstate(invalid="ignore"):
        return np.frombuffer(content, datatype.component, 2 * whole).astype(np.float64)


def _share_within(values: np.ndarray, low: float, high: float) -> float:
    """Of the values that are not 0. With too few to tell, all count as within."""
    sizes = np.abs(values[values != 0])
    return float(np.mean((sizes > low) & (sizes < high))) if len(sizes) >= _LEAST_VALUES // 4 else 1.0


def _is_signal(values: np.ndarray) -> bool:
    """Whether floats keep to a receiver's few exponents, with both signs."""
    values = values[np.isfinite(values) & (values != 0)]
    # A double's halves, repeated in a constant signal, can pass for floats.
    if len(values) < _LEAST_VALUES // 2 or len(np.unique(values)) <= 4:
        return False
    return _share_within(values, 1e-10, 1e8) > 0.95 and 0.05 < np.mean(values > 0) < 0.95


def _likely_float(content: bytes) -> str | None:
    for name in _FLOATS:
        datatype = parse_datatype(name, name)
        values, half = _values(content, datatype), datatype.component.itemsize // 2
        # Narrower values also fit half a float further on, while a true float's lower half is noise or 0.
        shifted = _values(content[half:], datatype)
        if (values[0::2] != 0).any() and _is_signal(values) and not _is_signal(shifted):
            return name
    return None


def _in_steps(values: np.ndarray) -> np.ndarray:
    """Integers without their spikes, in units of their spacing: some receivers fill only the upper bits."""
    spacings = np.diff(np.unique(values))
    is_coarse = 0 < len(spacings) < len(values) / 8
    step = np.quantile(spacings, 0.25) if is_coarse else max(1, np.gcd.reduce(spacings.astype(np.int64)))
    pairs = values.reshape(-1, 2)
    pairs = (pairs - np.median(pairs, axis=0)) / step
    reach = 4 * (1 + np.quantile(np.abs(pairs), 0.98))
    return np.clip(pairs, -reach, reach).ravel()


def _bits_per_byte(content: bytes, datatype: Datatype, channels: int) -> float:
    """What it would cost to store these integers, with the help of their spectrum."""
    values = _in_steps(_values(content, datatype))
    blocks = len(values) // (2 * channels * _FFT_SAMPLES)
    samples = values[: 2 * blocks * _FFT_SAMPLES * channels].view(np.complex128)
    samples = samples.reshape(blocks, _FFT_SAMPLES, channels)
    varies = (samples != samples[:, :1]).any(axis=(1, 2))
    if not varies.any():
        return 0.0
    samples = samples[varies] - samples[varies].mean(axis=1, keepdims=True)
    taper = np.blackman(_FFT_SAMPLES)[:, None]
    variance = np.abs(np.fft.fft(samples * taper, axis=1)) ** 2 / (2 * np.sum(taper**2))
    # A periodogram's logarithm is low by Euler's constant. Rounding alone has a variance of 1/12.
    bits = 0.5 * np.log2(2 * np.pi * np.e * (variance * np.exp(np.euler_gamma) + 1 / 12))
    return min(8.0, float(bits.mean()) / datatype.component.itemsize)


def _is_clipped(values: np.ndarray) -> bool:
    """Whether the values pile up at two limits. With the other sign, they would pass for a weak signal."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= 2:
        return True
    at_limits, reach = counts[0] + counts[-1], (levels[-1] - levels[0]) / 16
    has_between = bool(np.any((levels > levels[0] + reach) & (levels < levels[-1] - reach)))
    beside = counts[1] * (levels[1] < levels[0] + reach) + counts[-2] * (levels[-2] > levels[-1] - reach)
    return has_between and at_limits > max(0.05 * len(values), 3 * beside)


def _likely_integer(content: bytes, channels: int) -> tuple[str | None, float]:
    """The most predictable reading, unless none is, and its cost."""
    if len(content) < 8 * channels * _FFT_SAMPLES:
        return None, 8.0
    costs = {name: _bits_per_byte(content, parse_datatype(name, name), channels) for name in _INTEGERS}
    least = min(costs.values())
    # Among near equals, the most usual.
    best = next(name for name, cost in costs.items() if cost < least + _MARGIN_BITS / 10)
    return best if least < 8 - _MARGIN_BITS / 2 and max(costs.values()) > 0 else None, costs[best]


def likely_datatype(content: bytes) -> str | None:
    """A datatype, ``TEXT``, or ``None`` if the bytes of `probe` favour none."""
    return TEXT if _is_text(content) else _likely_float(content) or _likely_integer(content, 1)[0]


def better_datatype(content: bytes, stated: Datatype, channels: int) -> str | None:
    """As `likely_datatype`, but only where the bytes clearly speak against ``stated``."""
    if _is_text(content):
        return TEXT
    if likely := _likely_float(content):
        return None if likely == stated.name else likely
    values = _values(content, stated)
    if not stated.is_integer:
        # A recorder's own NaN is always the same, while misread integers give all kinds.
        words = np.frombuffer(content, f"u{stated.component.itemsize}", len(values))
        broken = ~np.isfinite(values)
        values = values if len(np.unique(words[broken])) > 4 else values[~broken]
        return None if _share_within(values, 1e-20, 1e15) > 0.8 else _likely_integer(content, channels)[0]
    likely, cost = _likely_integer(content, channels)
    # Without a Q, the values also pass for fewer and wider ones.
    if likely in (None, stated.name) or _is_clipped(values) or not np.ptp(values[1::2]):
        return None
    return likely if cost < _bits_per_byte(content, stated, channels) - _MARGIN_BITS else None
