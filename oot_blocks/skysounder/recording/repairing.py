"""Finish a recording that was cut off, and renew its hashes. No whole sample is ever removed."""

import contextlib
import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skysounder.errors import InputError
from skysounder.recording import model
from skysounder.recording.band_edges import EDGE_KEYS, BandEdges
from skysounder.recording.ledger import metadata_text, stream_entry
from skysounder.recording.locate import locate
from skysounder.recording.locking import try_lock
from skysounder.recording.metadata import number, parse_collection, parse_json, whole
from skysounder.recording.model import NAMESPACE
from skysounder.recording.segments import read_captures
from skysounder.recording.stream import Stream
from skysounder.recording.stream_samples import open_dataset
from skysounder.writing import to_json, write_atomically

_STATE = f"{NAMESPACE}:state"


@dataclass(frozen=True)
class Repair:
    """What `repair` did.

    Attributes
    ----------
    path : Path
        The collection, or the metadata file of a lone channel.
    samples : tuple of int
        A count for each data file.
    changes : tuple of str
        One sentence per change. Empty for a sound recording.
    """

    path: Path
    samples: tuple[int, ...]
    changes: tuple[str, ...]


def _data_hash(path: Path, size: int) -> str:
    digest = hashlib.sha512()
    with path.open("rb") as file:
        while block := file.read(min(size, 2**20)):
            digest.update(block)
            size -= len(block)
    return digest.hexdigest()


def _inside(entries: list[dict[str, Any]], samples: int, label: str) -> list[dict[str, Any]]:
    """The entries that start within the data, in order, and cut to its end."""
    kept = []
    for entry in entries:
        start = whole(entry, "core:sample_start", label) or 0
        if start <= samples:
            count = whole(entry, "core:sample_count", label)
            cut = {} if count is None else {"core:sample_count": min(count, samples - start)}
            kept.append((start, entry | cut))
    return [entry for _, entry in sorted(kept, key=lambda item: item[0])]


def _with_edges(annotations: list[dict[str, Any]], stream: Stream) -> list[str]:
    """As JSON. Those that come from the journal get their frequency edges here."""
    tunings = [(c.sample_start, c.frequency_hz) for c in read_captures(stream.metadata, stream.label).entries]
    rate_hz = number(stream.metadata["global"], "core:sample_rate", stream.label)
    edges, texts = BandEdges(tunings, rate_hz or 0), []
    for entry in annotations:
        start, count = (whole(entry, f"core:sample_{key}", stream.label) or 0 for key in ("start", "count"))
        is_done = not (rate_hz and entry) or any(key in entry for key in EDGE_KEYS)
        texts.append(
            json.dumps(entry) if is_done else edges.added_to(json.dumps(entry), start, start + count)
        )
    return texts


@dataclass(frozen=True)
class _Mending:
    """One stream's new metadata and data size, where they change."""

    stream: Stream
    samples: int
    data_bytes: int
    content: bytes | None
    changes: list[str]


def _plan(stream: Stream, accept_changed_data: bool) -> _Mending:
    fields, name = dict(stream.metadata["global"]), stream.data.path.name
    dataset = open_dataset(stream, read_captures(stream.metadata, stream.label))
    if f"{NAMESPACE}:format" not in fields:
        # Another program's files are left as they are; only the collection's hashes of them are renewed.
        return _Mending(stream, dataset.samples, stream.data.size, None, [])
    size = stream.data.size - dataset.spare_bytes
    digest, stated = _data_hash(stream.data.path, size), fields.get("core:sha512")
    if stated == digest and not dataset.spare_bytes and fields.get(_STATE) != model.RECORDING:
        return _Mending(stream, dataset.samples, size, None, [])
    if stated not in (None, digest) and not accept_changed_data:
        raise InputError(
            f"{stream.data.path}: has changed since it was recorded, or was not copied whole; "
            "copy it again, or keep it as it is with --accept-changed-data"
        )
    changes = [f"{name}: hashed {dataset.samples} samples"]
    if dataset.spare_bytes:
        changes.append(f"{name}: removed {dataset.spare_bytes} bytes of a last, incomplete sample")
    fields |= {_STATE: model.REPAIRED, f"{NAMESPACE}:samples": dataset.samples, "core:sha512": digest}
    captures = _inside(stream.metadata["captures"], max(0, dataset.samples - 1), stream.label)
    annotations = _inside(stream.metadata["annotations"], dataset.samples, stream.label)
    content = metadata_text(fields, list(map(json.dumps, captures)), _with_edges(annotations, stream))
    return _Mending(stream, dataset.samples, size, content.encode(), changes)


def _renew_collection(path: Path, metas: list[Path]) -> list[str]:
    content = path.read_bytes()
    listed = parse_collection(content, path)
    entries = [stream_entry(name, meta.read_bytes()) for (name, _), meta in zip(listed, metas, strict=True)]
    if [(entry["name"], entry["hash"]) for entry in entries] == listed:
        return []
    document = parse_json(content, path)
    document["collection"]["core:streams"] = entries
    write_atomically(path, to_json(document) + "\n", sync=True)
    return [f"{path.name}: renewed the hashes of its channels"]


def _whole_collection(path: Path) -> Path:
    """The collection that a channel belongs to, since changing one channel makes its hash there stale."""
    located = locate(path)
    name = located.streams[0].metadata["global"].get("core:collection")
    if located.path.name.endswith(model.META) and isinstance(name, str):
        collection = located.path.parent / (Path(name).name + model.COLLECTION)
        if os.path.isfile(collection) and located.streams[0].label in (
            stream.label for stream in locate(collection).streams
        ):
            return collection
    return located.path


def repair(path: str | os.PathLike[str], *, accept_changed_data: bool = False) -> Repair:
    """Make a recording that was cut off valid for any SigMF reader. A sound one is only checked.

    The journal goes into the metadata, an incomplete last sample is dropped, the hashes are written and
    temporary files are removed. It can be interrupted and run again.

    Parameters
    ----------
    path : str or path
        The recording, named as for `open_recording`. One channel stands for its whole collection.
    accept_changed_data : bool
        Keep data that no longer matches the hash of a clean close, and hash it anew.

    Returns
    -------
    Repair
        What was changed.

    Raises
    ------
    InputError
        If the recording cannot be read, is still being written, or is an archive or another program's lone
        file, or if its data has changed and that is not accepted.
    """
    path = _whole_collection(Path(path))
    is_collection = path.name.lower().endswith(model.COLLECTION)
    with contextlib.ExitStack() as stack:
        for stream in locate(path).streams:
            if not try_lock(stack.enter_context(stream.data.path.open("rb")).fileno()):
                raise InputError(f"{path}: is still being recorded; stop the capture first")
        streams = locate(path).streams  # again, since a writer may have closed before we had the locks
        if not (is_collection or f"{NAMESPACE}:format" in streams[0].metadata["global"]) or any(
            stream.data.offset for stream in streams
        ):
            raise InputError(
                f"{path}: is an archive or another program's file; give a .sigmf-collection from 'capture'"
            )
        metas = [stream.meta.path for stream in streams if stream.meta]
        plans = [_plan(stream, accept_changed_data) for stream in streams]
        ours = [meta for meta, s in zip(metas, streams, strict=True) if _STATE in s.metadata["global"]]
        leftovers = [Path(f"{file}.tmp") for file in ([path, *ours] if ours else ())]
        if is_collection and ours:
            stem = str(streams[0].metadata["global"].get("core:collection"))
            leftovers += [
                path.parent / (Path(stem).name + suffix) for suffix in (model.RESERVE, model.JOURNAL)
            ]
        leftovers = [file for file in dict.fromkeys(leftovers) if os.path.lexists(file)]
        # Temporary files go first: the disk may be full. The journal goes last, once the metadata holds it.
        for file in leftovers:
            if file.suffix == ".tmp":
                file.unlink()
        for plan, meta in zip(plans, metas, strict=True):
            if plan.data_bytes < plan.stream.data.size:
                os.truncate(plan.stream.data.path, plan.data_bytes)
            if plan.content is not None:
                write_atomically(meta, plan.content, sync=True)
        changes = [change for plan in plans for change in plan.changes]
        changes += _renew_collection(path, metas) if is_collection else []
        for file in leftovers:
            file.unlink(missing_ok=True)
            changes.append(
                f"{file.name}: {'removed' if file.suffix == '.tmp' else 'merged into the metadata'}"
            )
    return Repair(path, tuple(plan.samples for plan in plans), tuple(changes))
