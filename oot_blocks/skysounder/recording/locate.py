"""From whatever name the user gave to the metadata and data of each stream."""

import hashlib
import os
import posixpath
import re
from pathlib import Path

from skysounder.errors import InputError
from skysounder.recording import journal
from skysounder.recording.folders import Archive, Blob, DiskFolder, Folder, check_relative
from skysounder.recording.foreign import open_foreign
from skysounder.recording.foreign.converted_wav import mend_converted_wav
from skysounder.recording.limits import MAX_METADATA_BYTES
from skysounder.recording.metadata import parse_collection, parse_metadata
from skysounder.recording.model import ARCHIVE, COLLECTION, DATA, JOURNAL, META, NAMESPACE, RECORDING
from skysounder.recording.stream import Hints, Located, Stream

# One variable of a file that holds several, as in flight.mat:rx1.
_VARIABLE = re.compile(r"(.+\.(?:mat|npz)):([^/\\]+)", re.IGNORECASE)


def _has_suffix(path: Path | str, suffix: str | tuple[str, ...]) -> bool:
    return str(path).lower().endswith(suffix)


def _beside(path: Path, old: str, new: str) -> Path:
    """``path`` with another ending; the stem may hold dots. Upper-case endings come from FAT cards."""
    stem = str(path)[: len(str(path)) - len(old)]
    return next(
        (Path(stem + end) for end in (new, new.upper()) if os.path.exists(stem + end)), Path(stem + new)
    )


def _only(names: list[str], source: Path) -> str:
    """The one recording among ``names``: a collection stands for its streams."""
    for suffix in (COLLECTION, META, ARCHIVE):
        found = sorted(name for name in names if _has_suffix(name, suffix))
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{source}: holds {len(found)} recordings ({found[0]}, {found[1]}, ...); "
                f"{'name one of them' if source.is_dir() else 'unpack it and name one of them'}"
            )
    raise InputError(
        f"{source}: holds no SigMF metadata; give a .sigmf-collection or .sigmf-meta file, or name the "
        "file of another format itself"
    )


def _entry_file(path: Path) -> Path:
    """The collection, metadata, archive or raw file that ``path`` stands for."""
    if not os.path.isfile(path):
        for suffix in (COLLECTION, META, ARCHIVE, DATA):
            if os.path.isfile(named := _beside(path, "", suffix)):
                return _entry_file(named)
        if os.path.isdir(path):
            return path / _only([name for name in os.listdir(path) if not name.startswith(".")], path)
        if not os.path.exists(path):
            raise InputError(f"{path}: no such recording; check the name and the folder")
    if not _has_suffix(path, (COLLECTION, META, ARCHIVE)):
        for meta in (_beside(path, path.suffix, META), _beside(path, "", META)):
            if os.path.isfile(meta) and _describes(meta, path):
                return meta
    return path


def _describes(meta: Path, data: Path) -> bool:
    if _has_suffix(data, DATA):
        return True
    return (
        parse_metadata(Blob.of_file(meta).metadata_bytes(), meta)["global"].get("core:dataset") == data.name
    )


def _stream(folder: Folder, name: str, meta: Blob, content: bytes, own_data: Path | None = None) -> Stream:
    """``own_data`` is the data file of metadata that the user named, which may be a link to elsewhere."""
    metadata = parse_metadata(content, meta.label)
    fields, parent = metadata["global"], posixpath.dirname(name)
    dataset = fields.get("core:dataset")
    if dataset:
        data_name = posixpath.join(parent, check_relative(str(dataset), meta.label))
    else:
        data_name = name[: -len(META)] + DATA
    if not dataset and own_data is not None and os.path.exists(own_data):
        data: Blob | None = Blob.of_file(own_data)
    else:
        data = folder.find(data_name, meta.label)
    if data is None:
        cause = "is metadata only, and its" if fields.get("core:metadata_only") is True else "its"
        raise InputError(f"{meta.label}: {cause} data file {data_name!r:.120} is missing; put it beside it")
    log = None
    if fields.get(f"{NAMESPACE}:state") == RECORDING and isinstance(fields.get("core:collection"), str):
        log = folder.find(posixpath.join(parent, fields["core:collection"] + JOURNAL), meta.label)
    if log is not None:
        try:
            journal.replay(metadata, log.metadata_bytes(), log.label)
        except FileNotFoundError:
            log = None  # the writer closed just now
    return Stream(metadata, data, meta.label, meta, log)


def _collection(folder: Folder, parent: str, blob: Blob) -> Located:
    located, metadata_bytes = Located(blob.path, []), 0
    for listed, digest in parse_collection(blob.metadata_bytes(), blob.label):
        stem = check_relative(listed, blob.label).removesuffix(META)
        # In an archive each recording may have a folder of its own name.
        for name in (posixpath.join(parent, stem + META), posixpath.join(parent, stem, stem + META)):
            if meta := folder.find(name, blob.label):
                break
        else:
            raise InputError(
                f"{blob.label}: its channel {stem + META!r:.120} is missing; put it beside it, by that name"
            )
        if any(stream.label == meta.label for stream in located.streams):
            raise InputError(f"{blob.label}: lists {stem!r:.80} twice; give each channel once")
        content = meta.metadata_bytes()
        metadata_bytes += len(content)
        if metadata_bytes > 4 * MAX_METADATA_BYTES:
            raise InputError(
                f"{blob.label}: its channels' metadata is over the limit of "
                f"{4 * MAX_METADATA_BYTES // 2**20} MiB in all; list fewer of them"
            )
        located.streams.append(_stream(folder, name, meta, content))
        if digest and digest.lower() != hashlib.sha512(content).hexdigest():
            located.stale.append(name)
    return located


def _archive(path: Path) -> Located:
    archive = Archive(path)
    if archive.cut_short and not any(_has_suffix(name, META) for name in archive.members):
        raise InputError(f"{path}: the archive ends before its metadata; copy it again")
    name = _only([name for name in archive.members if not _has_suffix(name, ARCHIVE)], path)
    blob = archive.members[name]
    if _has_suffix(name, COLLECTION):
        located = _collection(archive, posixpath.dirname(name), blob)
    else:
        located = Located(path, [_stream(archive, name, blob, blob.metadata_bytes())])
    located.cut_short = archive.cut_short
    return located


def _sigmf(path: Path) -> Located:
    if _has_suffix(path, COLLECTION):
        return _collection(DiskFolder(path.parent), "", Blob.of_file(path))
    if _has_suffix(path, ARCHIVE):
        return _archive(path)
    meta, own_data = Blob.of_file(path), _beside(path, META, DATA)
    return Located(path, [_stream(DiskFolder(path.parent), path.name, meta, meta.metadata_bytes(), own_data)])


def locate(path: Path, hints: Hints | None = None) -> Located:
    """Find the streams of a collection, metadata or data file, archive, bare stem, folder or foreign file."""
    hints = hints or Hints()
    if not os.path.lexists(path) and (named := _VARIABLE.fullmatch(str(path))):
        return open_foreign(_entry_file(Path(named[1])), hints, named[2])
    path = _entry_file(path)
    if not _has_suffix(path, (COLLECTION, META, ARCHIVE)):
        return open_foreign(path, hints)
    located = _sigmf(path)
    for stream in located.streams:
        located.cut_short |= mend_converted_wav(stream, hints)
    return located
