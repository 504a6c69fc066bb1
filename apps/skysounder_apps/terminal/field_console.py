"""The terminal of a run that must outlive it: a status line and warnings.

At take-off the SSH connection hangs, and later closes. So only a thread of its own ever writes to the
terminal during the run, and a hang-up is ignored.
"""

import contextlib
import logging
import os
import queue
import stat
import sys
import threading
import time
from collections.abc import Iterator

from skysounder_apps.terminal import printable, warning_line

_LOGGED_STATUS_S = 10.0
_MAX_WAITING_LINES = 200
_FLUSH_TIMEOUT_S = 2.0
_ERASE_LINE = "\r\x1b[K"


class FieldConsole(logging.Handler):
    """Takes over the library's warnings and the status line. No call waits for the terminal."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._is_terminal = sys.stderr.isatty()
        self._stream = self._stderr = sys.stderr
        self._undo = contextlib.ExitStack()
        self._texts: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._status_at = time.monotonic() + _LOGGED_STATUS_S
        self._library = logging.getLogger("skysounder")
        self._writer = threading.Thread(target=self._write, name="skysounder-console", daemon=True)

    def __enter__(self) -> "FieldConsole":
        self._handlers, self._library.handlers = self._library.handlers, [self]
        with contextlib.suppress(OSError, ValueError):
            self._unblock_drivers()
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._library.handlers = self._handlers
        self._texts.put(_ERASE_LINE * self._is_terminal)
        self._texts.put(None)
        self._writer.join(_FLUSH_TIMEOUT_S)
        self._undo.close()

    def _unblock_drivers(self) -> None:
        """gr-uhd logs an overflow from the stream's own thread, which a full or paused terminal would hold.

        So descriptor 2 becomes one that never waits. It is opened anew, as the shell shares the old one.
        """
        if sys.platform != "linux" or sys.stderr.fileno() != 2:
            return
        if self._is_terminal or stat.S_ISFIFO(os.fstat(2).st_mode):
            hasty = os.open("/proc/self/fd/2", os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
            self._undo.callback(os.close, hasty)
            original = os.dup(2)
            self._undo.callback(os.close, original)
            self._undo.callback(os.dup2, original, 2)
            self._stream = os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="backslashreplace")
            os.dup2(hasty, 2)

    def emit(self, record: logging.LogRecord) -> None:
        # An error ends the run, and is then reported with its result.
        if record.levelno < logging.ERROR:
            self.line(warning_line(record.getMessage(), getattr(record, "code", None)))

    def line(self, text: str) -> None:
        """A line that stays."""
        if self._texts.qsize() < _MAX_WAITING_LINES:
            self._texts.put(f"{_ERASE_LINE * self._is_terminal}{printable(text)}\n")

    def status(self, text: str) -> None:
        """The line that is redrawn. A log file gets one every ten seconds."""
        if not self._texts.empty():
            return
        if self._is_terminal:
            self._texts.put(_ERASE_LINE + _fitted(printable(text), _columns() - 1))
        elif time.monotonic() >= self._status_at:
            self._status_at = time.monotonic() + _LOGGED_STATUS_S
            self.line(text)

    def _write(self) -> None:
        while (text := self._texts.get()) is not None:
            with contextlib.suppress(OSError, ValueError):
                self._stream.write(text)
                self._stream.flush()
        if self._stream is not self._stderr:
            with contextlib.suppress(OSError):
                self._stream.close()


def _fitted(text: str, width: int) -> str:
    """Whole fields only, which two spaces part: half a number would read as another."""
    return text if len(text) <= width else text[: width + 2].rpartition("  ")[0] or text[:width]


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (OSError, ValueError):
        return 80


@contextlib.contextmanager
def terminal_may_be_gone() -> Iterator[None]:
    """Print a run's result. If nobody is left to read it, the exit code still tells how the run went."""
    with contextlib.suppress(OSError):
        yield
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            # Python flushes once more at exit, and would then fail with code 120.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
