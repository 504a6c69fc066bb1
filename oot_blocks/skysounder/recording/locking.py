"""Locks that tell work in progress from work that was cut off. They die with their process."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from skysounder.errors import InputError

# Another command may have the lock for a moment, only to see whether it is free.
_TRIES, _PAUSE_S = 4, 0.02

_held: ContextVar[tuple[Path, ...]] = ContextVar("held", default=())


def _lock(descriptor: int, *, shared: bool = False) -> bool | None:
    """Whether the lock was got. ``None`` where there are no locks, as on some network file systems."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def try_lock(descriptor: int) -> bool:
    """Lock an open file until it is closed. ``False`` if another writer holds it."""
    return _lock(descriptor) is not False


def _is_locked(path: Path) -> bool:
    try:
        descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
    except OSError:
        return False
    try:
        return _lock(descriptor, shared=True) is False
    finally:
        os.close(descriptor)


def _in_use(folder: Path) -> InputError:
    return InputError(
        f"{folder}: is in use by a capture, another controller or some other command",
        remedy="wait until that ends, or give another --out",
    )


def _refuse_if_recording(folder: Path) -> None:
    """A flowgraph in Companion locks its recording, and not the folder."""
    if any(map(_is_locked, folder.glob("*.sigmf-data"))):
        raise _in_use(folder)


def refuse_if_in_use(folder: Path) -> None:
    """Refuse a folder that another run is writing to."""
    if folder.is_dir() and folder.resolve() not in _held.get():
        if _is_locked(folder):
            raise _in_use(folder)
        _refuse_if_recording(folder)


def _take(folder: Path, stack: ExitStack) -> bool:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # as on Windows, or in a folder that may only be written to
        return False
    stack.callback(os.close, descriptor)
    for _ in range(_TRIES):
        if (got := _lock(descriptor)) is not False:
            return bool(got)
        time.sleep(_PAUSE_S)
    raise _in_use(folder)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def holding(folder: Path, *, shares: bool = False) -> Iterator[bool]:
    """Make ``folder`` if need be, and keep every other run out of it. A new one goes again if it stays empty.

    Yields whether it has just been locked, so that whatever scratch lies in it must be a dead run's. With
    ``shares``, the code inside the block may hold the same folder again.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file", remedy="give a folder to --out")
    if folder.resolve() in _held.get():
        yield False
        return
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        is_locked = _take(folder, stack)
        if is_new:
            stack.callback(_remove_if_empty, folder)
        _refuse_if_recording(folder)
        if shares:
            stack.callback(_held.reset, _held.set((*_held.get(), folder.resolve())))
        yield is_locked
