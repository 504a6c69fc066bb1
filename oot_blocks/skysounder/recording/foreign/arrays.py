"""From the arrays in a NumPy or MATLAB file to streams: which holds the samples, and how they lie in it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from skysounder.cautions import Caution, warn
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
_USUAL_CHANNELS = 8
_PROBED_VALUES = 2**14
# Volts stay below this, and a converter's counts seldom do.
_MOST_AMPLITUDE = 16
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


def _scalars(arrays: list[Array], names: set[str], samples: Array) -> dict[str, float]:
    """The variables with one of these names: those in the samples' own structure, if it has any."""
    found = {}
    for array in arrays:
        name = array.name.rpartition(".")[2].lower().replace("_", "").removesuffix("hz")
        if name in names and not (array.axes or array.is_complex):
            values = array.fetch()[0]
            if len(content := values.blob.read(0, values.stored.itemsize)) == values.stored.itemsize:
                found[array.name] = float(np.frombuffer(content, values.stored)[0])
    home = samples.name.rpartition(".")[0]
    return {name: value for name, value in found.items() if name.rpartition(".")[0] == home} or found


def _agreed(scalars: dict[str, float], least: float) -> float | None:
    values = set(scalars.values())
    return value if len(values) == 1 and least <= (value := values.pop()) < math.inf else None


def _doubt_scale(values: Values, component: np.dtype, label: str) -> None:
    """A converter's counts are often saved as floats, or in integers wider than the converter's."""
    content = values.blob.read(0, _PROBED_VALUES * values.stored.itemsize)
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(content, values.stored, len(content) // values.stored.itemsize) * 1.0)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    usual = float(np.quantile(sizes, 0.9)) if sizes.size else 0.0
    if component.kind == "f" and usual > _MOST_AMPLITUDE:
        cause = "full scale is taken to be 1"
    elif component.kind == "i" and component.itemsize > 2 and 0 < usual <= 2**15:
        cause = f"full scale is taken to be that of {component.name}"
    else:
        return
    text = f"{label}: its values reach {usual:.0f}, but {cause}, so levels in dBFS may be far off"
    remedy = "divide by the converter's full scale, and save as complex64; K and XPD do not depend on it"
    warn(Caution("unit_assumed", text, remedy))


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
    if channels > _USUAL_CHANNELS:
        text = f"{label}: is read as {channels} channels of {samples} samples"
        warn(Caution("shape_assumed", text, "if those are buffers of one channel, save them as one vector"))
    _doubt_scale(values[0], array.component, label)
    rates_hz = _scalars(arrays, _RATE_NAMES, array)
    rate_hz = _agreed(rates_hz, _LEAST_RATE_HZ)
    if rates_hz and rate_hz is None and hints.sample_rate_hz is None:
        listed = " and ".join(f"{name:.40} is {value:.10g}" for name, value in list(rates_hz.items())[:3])
        raise InputError(
            f"{label}: has no sample rate that is sure, as {listed}; give it with {option('--rate', 'HZ')}"
        )
    stated = Stated(frequency_hz=_agreed(_scalars(arrays, _FREQUENCY_NAMES, array), _LEAST_FREQUENCY_HZ))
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
