"""SigMF files made without our writer, as other programs would make them."""

import hashlib
import io
import json
import tarfile

import numpy as np
import pytest

from skysounder.errors import InputError
from skysounder.recording import open_recording

RATE_HZ = 10_000
NOON = "2024-11-29T12:00:00"
NOON_NS = 1_732_881_600 * 10**9


def noise(channels, count, seed=0):
    """Samples on the 8-bit grid, so that every datatype holds them exactly."""
    values = np.random.default_rng(seed).integers(-128, 128, (channels, 2 * count)) / 128
    return values.astype(np.float32).view(np.complex64)


def document(fields=None, captures=None, annotations=()):
    top = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": RATE_HZ} | (fields or {})
    return {
        "global": {key: value for key, value in top.items() if value is not None},
        "captures": [{"core:sample_start": 0}] if captures is None else captures,
        "annotations": list(annotations),
    }


def pair(folder, stem="rec", data=None, **parts):
    """A metadata and a data file. ``data`` is bytes, or (channels, n) samples to interleave."""
    data = noise(1, 2000) if data is None else data
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{stem}.sigmf-data").write_bytes(data if isinstance(data, bytes) else data.T.tobytes())
    meta = folder / f"{stem}.sigmf-meta"
    meta.write_text(json.dumps(document(**parts)))
    return meta


def collection(folder, names, stem="rec"):
    metas = [folder / f"{name}.sigmf-meta" for name in names]
    hashes = [hashlib.sha512(meta.read_bytes()).hexdigest() if meta.is_file() else "" for meta in metas]
    streams = [{"name": name, "hash": digest} for name, digest in zip(names, hashes, strict=True)]
    path = folder / f"{stem}.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:version": "1.2.0", "core:streams": streams}}))
    return path


def archive(path, members):
    """A tar file of names and contents. A `TarInfo` in place of a name goes in as it is."""
    with tarfile.open(path, "w") as tar:
        for name, content in members.items():
            info = name if isinstance(name, tarfile.TarInfo) else tarfile.TarInfo(name)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))
    return path


def everything(recording):
    return recording.read(0, recording.samples)


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def codes(result):
    return [caution.code for caution in result.cautions]


def refusal(path, **options):
    """The message with which it is refused, which must be one short line with a remedy."""
    with pytest.raises(InputError) as caught:
        open_recording(path, **options)
    message = str(caught.value)
    assert "\n" not in message and "; " in message and len(message) < 500
    return message


def survives_damage(path, reach, **options):
    """Cut the file, or change a byte, all through its first ``reach`` bytes: it is read or refused."""
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for position in range(min(reach, len(whole))):
        changed = [whole[:position] + bytes([b]) + whole[position + 1 :] for b in (255, rng.integers(16))]
        for content in (whole[:position], *changed):
            path.write_bytes(content)
            try:
                everything(open_recording(path, **options))
            except InputError as error:
                assert "\n" not in str(error) and "; " in str(error) and path.stem in str(error)
