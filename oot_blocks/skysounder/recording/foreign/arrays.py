"""From the arrays in a NumPy or MATLAB file to streams: which holds the samples, and how they lie in it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from skysounder.errors import InputError
from skysounder.recording.datatypes import Datatype, parse_datatype
from skysounder.recording.folders import Blob
from skysounder.recording.foreign.names import Stated
from skysounder.recording.limits import MAX_CHANNELS
from skysounder.recording.stream import Hints, Located, Part, Stream
from skysounder.spelling import option

_RATE_NAMES = {"fs", "samprate", "samplerate", "samplingrate", "samplingfrequency", "rxrate"}
_FREQUENCY_NAMES = {"fc", "centerfreq", "centerfrequency", "centrefreq", "centrefrequency", "rxfreq"}
# Anything smaller may be in MHz or GHz.
_LEAST_RATE_HZ, _LEAST_FREQUENCY_HZ = 8e3, 1e7
_PART_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"))


@dataclass(frozen=True)
class Values:
    """Numbers in a file, of type ``stored``. MATLAB stores whole floats as integers."""

    blob: Blob
    stored: np.dtype


@dataclass(frozen=True)
class Array:
    """One variable. The last axis of ``shape`` runs fastest, and ``component`` is the type of an I or a Q.

    ``fetch`` finds its values: one lot, or the real and the imaginary ones if they lie apart.
    """

    name: str
    shape: tuple[int, ...]
    component: np.dtype
    is_complex: bool
    fetch: Callable[[], list[Values]]

    @property
    def axes(self) -> list[int]:
        return [length for length in self.shape if length != 1]

    @property
    def is_pairs(self) -> bool:
        return not self.is_complex and len(self.axes) == 2 and 2 in self.axes


def _scalar(arrays: list[Array], names: set[str], least: float) -> float | None:
    """The value of the variables with one of these names, if they agree."""
    found = set()
    for array in arrays:
        name = array.name.rpartition(".")[2].lower().replace("_", "").removesuffix("hz")
        if name in names and not (array.axes or array.is_complex):
            values = array.fetch()[0]
            if len(content := values.blob.read(0, values.stored.itemsize)) == values.stored.itemsize:
                found.add(float(np.frombuffer(content, values.stored)[0]))
    return value if len(found) == 1 and least <= (value := found.pop()) < math.inf else None


def _from_parts(arrays: list[Array]) -> list[Array]:
    """Complex arrays made of two real ones with names such as I and Q."""
    real = {array.name.lower(): array for array in arrays if array.axes and not array.is_complex}

    def joined(i: Array, q: Array) -> Array:
        return Array(f"{i.name}+{q.name}", i.shape, i.component, True, lambda: i.fetch() + q.fetch())

    pairs = [(real[i], real[q]) for i, q in _PART_NAMES if i in real and q in real]
    return [joined(i, q) for i, q in pairs if (i.axes, i.component) == (q.axes, q.component)]


def _choose(arrays: list[Array], variable: str | None, path: Path) -> Array:
    arrays = arrays + _from_parts(arrays)
    long = [array for array in arrays if array.axes]
    if variable is not None:
        found = [array for array in arrays if array.name == variable]
    else:
        found = [a for a in long if a.is_complex] or [a for a in long if a.is_pairs] or long
        # A few filter taps or positions are not the samples, if something much longer lies beside them.
        if len(found) == 1 and any(math.prod(a.shape) > 2 * math.prod(found[0].shape) for a in long):
            found = sorted(long, key=lambda array: -math.prod(array.shape))
    if len(found) == 1:
        return found[0]
    if not long:
        raise InputError(
            f"{path}: holds no array of numbers; save the samples as one complex array, "
            "outside any cell, table or object"
        )
    names = [array.name for array in found or long]
    cause = "has several arrays" if found else f"has no array {variable!r:.40}"
    raise InputError(
        f"{path}: {cause}; name one of {', '.join(names)!r:.150}, as in {path.name}:{names[0]:.40}"
    )


def _datatype(component: np.dtype, label: str) -> Datatype:
    order = "be" if component.str[0] == ">" else "le"
    try:
        return parse_datatype(f"c{component.kind}{8 * component.itemsize}_{order}", label)
    except InputError:
        raise InputError(f"{label}: holds {component.name} values; save them as complex64") from None


def _as_complex(array: Array, hints: Hints, label: str) -> tuple[list[int], list[Values]]:
    """The axes of the complex samples, and their values."""
    axes = array.axes or [1]
    if array.is_complex:
        return axes, array.fetch()
    if array.is_pairs and axes[1] == 2:
        return axes[:1], array.fetch()
    if array.is_pairs:
        (values,) = array.fetch()
        half = axes[1] * values.stored.itemsize
        return axes[1:], [replace(values, blob=values.blob.part(start, half)) for start in (0, half)]
    if len(axes) == 1 and hints.datatype is not None:
        return [axes[0] // 2], array.fetch()
    remedy = "save a complex array"
    if len(axes) == 1:
        remedy += (
            f", or if I and Q alternate give {option('--datatype', _datatype(array.component, label).name)}"
        )
    raise InputError(f"{label}: its values are real, not I/Q; {remedy}")


def _part(values: Values, datatype: Datatype, start: int, count: int) -> Part:
    """``count`` of the numbers from ``start``, at the scale of ``datatype`` however they are stored."""
    size = values.stored.itemsize
    stored = replace(datatype, component=values.stored)
    return Part(values.blob.part(start * size, count * size), stored)


def open_arrays(
    path: Path, arrays: list[Array], hints: Hints, variable: str | None = None, *, cut_short: bool = False
) -> Located:
    """The one array of samples among ``arrays``. Of two axes, the longer is time."""
    array = _choose(arrays, variable, path)
    label = f"{path}:{array.name}" if array.name else str(path)
    datatype = _datatype(array.component, label)
    axes, values = _as_complex(array, hints, label)
    samples, channels = (axes[0], 1) if len(axes) == 1 else (max(axes), min(axes))
    if len(axes) > 2 or not 1 <= channels <= MAX_CHANNELS:
        raise InputError(
            f"{label}: an array of {' by '.join(map(str, axes)):.60} is not samples by channels; "
            f"save one row or column for each of up to {MAX_CHANNELS} channels"
        )
    rate_hz = _scalar(arrays, _RATE_NAMES, _LEAST_RATE_HZ)
    stated = Stated(frequency_hz=_scalar(arrays, _FREQUENCY_NAMES, _LEAST_FREQUENCY_HZ))
    # Channels lie one after the other if time runs fastest, and are interleaved if it does not.
    runs, interleaved = (channels, 1) if axes[-1] == samples else (1, channels)
    count = samples * interleaved * 2 // len(values)
    streams = []
    for run in range(runs):
        parts = [_part(each, datatype, run * count, count) for each in values]
        cut_short |= any(part.blob.size < count * part.datatype.component.itemsize for part in parts)
        stream = Stream.of(parts[0].blob, datatype.name, rate_hz, interleaved, stated.captures(path, None))
        stream.label, stream.datatype = label, parts[0].datatype
        stream.parts = (parts[0], parts[1]) if len(parts) == 2 else None
        streams.append(stream)
    return Located(path, streams, cut_short=cut_short)
