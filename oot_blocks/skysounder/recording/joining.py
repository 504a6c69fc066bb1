"""Single-channel files as the channels of one recording."""

import os
from dataclasses import replace
from itertools import pairwise

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.recording.metadata import Document, whole
from skysounder.recording.model import NAMESPACE
from skysounder.recording.stream import Located, Stream

_RADIO, _FRONT_END, _CHANNEL = (f"{NAMESPACE}:{name}" for name in ("radio", "front_end", "channel"))
# What stays true of a channel when it takes another's place.
_SHARED = {_RADIO: ("frequency_hz", "lo_hz"), _FRONT_END: ("rate_ratio", "clock_ok")}


def _identity(stream: Stream) -> tuple[object, ...]:
    return os.path.realpath(stream.data.path), stream.data.offset, stream.data.deflated and stream.label


def _name(part: Located) -> str:
    """The file's, with that of its array if it has several."""
    label = part.streams[0].label
    return part.path.name + (label.removeprefix(str(part.path)) if label.startswith(f"{part.path}:") else "")


def _in_recorded_order(each: list[Document]) -> bool:
    return all(
        a.get(_RADIO) == b.get(_RADIO) and type(a.get(_CHANNEL)) is int and b.get(_CHANNEL) == a[_CHANNEL] + 1
        for a, b in pairwise(each)
    )


def _joined_fields(parts: list[Located]) -> Document:
    """The first file's, less the settings that would go to the wrong channel."""
    each = [part.streams[0].metadata["global"] for part in parts]
    fields = each[0] | {f"{NAMESPACE}:joined": [_name(part) for part in parts]}
    if any(own.get(f"{NAMESPACE}:simulated") is True for own in each):
        fields[f"{NAMESPACE}:simulated"] = True
    if _in_recorded_order(each):
        return fields
    fields.pop(_CHANNEL, None)
    fields.pop(f"{NAMESPACE}:truth", None)
    for name, keys in _SHARED.items():
        if isinstance(stored := fields.get(name), dict):
            fields[name] = {key: stored[key] for key in keys if key in stored}
    if fields.pop(f"{NAMESPACE}:calibration", None) is not None:
        warn(
            Caution(
                "calibration_mismatch",
                f"{parts[0].path}: its stored calibration is not used, as its channels are rearranged",
                "open the collection, and choose the channels with the pair",
            )
        )
    return fields


def join(parts: list[Located]) -> Located:
    """One channel from each of ``parts``, in their order. The first names the whole."""
    if len(parts) == 1:
        return parts[0]
    seen = set()
    for part in parts:
        channels = sum(whole(s.metadata["global"], "core:num_channels", s.label) or 1 for s in part.streams)
        if channels != 1:
            raise InputError(f"{part.path}: has {channels} channels; only single-channel files can be joined")
        if (identity := _identity(part.streams[0])) in seen:
            raise InputError(f"{part.streams[0].label}: is named twice; give each channel once")
        seen.add(identity)
    first, *others = (part.streams[0] for part in parts)
    first = replace(first, metadata=first.metadata | {"global": _joined_fields(parts)})
    stale = [name for part in parts for name in part.stale]
    return Located(parts[0].path, [first, *others], stale, any(part.cut_short for part in parts))
