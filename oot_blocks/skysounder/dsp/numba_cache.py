"""A guard on numba's cache. Its machine code has no checksum, so damage could crash or miscalculate."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_SOUND = ".sound"


def _files(folder: Path, function: Any) -> list[Path]:
    """A kernel's index and its code, as numba names them for this Python."""
    module, version = function.__module__.rpartition(".")[2], "py{}{}".format(*sys.version_info)
    return list(folder.glob(f"{module}.{function.__qualname__}-*.{version}*.nb[ci]"))


def _mark(file: Path) -> Path:
    """The empty file that vouches for this content. If two processes compile at once, each leaves one."""
    return file.with_name(f"{file.name}.{hashlib.sha256(file.read_bytes()).hexdigest()[:16]}{_SOUND}")


@contextmanager
def guarded(folder: Path, function: Any) -> Iterator[None]:
    """Refuse a kernel's cache if it has changed since it last worked. A fault clears the cache."""
    try:
        for file in _files(folder, function):
            if not _mark(file).exists() and any(folder.glob(f"{file.name}.*{_SOUND}")):
                raise RuntimeError(f"its cache in {folder} was damaged, and has been cleared")
        yield
    except Exception:
        for file in [*folder.glob("numba_*.nb[ci]"), *folder.glob(f"numba_*{_SOUND}")]:
            with suppress(OSError):
                file.unlink()
        raise
    with suppress(OSError):
        for file in _files(folder, function):
            _mark(file).touch()
