"""Where an export of one file goes. It replaces only an earlier export of its own kind."""

import hashlib
import os
import tempfile
from pathlib import Path

from skysounder.errors import InputError
from skysounder.recording.locking import refuse_if_in_use
from skysounder.writing import naming

# Every such file names its format within this many bytes.
_HEAD_BYTES = 1024
_SEAL, _MOST_SEALED_BYTES = b"# checksum ", 1 << 24


def sealed(content: bytes) -> bytes:
    """Text that invites editing, with a last line by which a later export knows that nobody did."""
    return content + _SEAL + hashlib.sha256(content).hexdigest()[:16].encode() + b"\n"


def file_for(out: str | Path, default_name: str, mark: str, *, is_sealed: bool = False) -> Path:
    """The file that ``out`` stands for. ``mark`` is what an earlier export has near its start."""
    path = Path(out)
    if path.is_dir() or str(out).endswith(("/", os.sep)):
        path /= default_name
    if os.path.lexists(path):
        head = b""
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                head = file.read(_MOST_SEALED_BYTES if is_sealed else _HEAD_BYTES)
        if mark.encode() not in head[:_HEAD_BYTES]:
            raise InputError(
                f"{path}: is not an earlier export of this kind, and would be replaced",
                remedy="give another --out, or remove it",
            )
        if is_sealed and sealed(head.rpartition(_SEAL)[0]) != head:
            raise InputError(
                f"{path}: was edited or written by hand, and would be replaced",
                remedy="give another --out, or remove it",
            )
    refuse_if_in_use(path.parent)
    return path


def put(path: Path, content: bytes) -> None:
    """Replace ``path`` in one step. The scratch file's name is new, since PATH.tmp may be the user's."""
    with naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".skysounder-", suffix=".tmp", dir=path.parent) as scratch:
            Path(scratch, path.name).write_bytes(content)
            os.replace(Path(scratch, path.name), path)
