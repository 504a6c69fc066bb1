"""Markers typed during a capture."""

import codecs
import contextlib
import os
import select
import sys
import threading
from collections.abc import Callable

_MAX_CHARACTERS = 200
_RUB_OUT = "\x7f\b"


class MarkerKeyboard:
    """Calls ``mark`` with each line typed on the terminal, if this process is in front of one.

    The status line would erase the terminal's echo, so that is off, and ``typed`` holds the line so far.
    """

    def __init__(self, mark: Callable[[str], None]) -> None:
        self._mark = mark
        self._done = threading.Event()
        self.typed = ""
        try:
            self._terminal = sys.stdin.fileno()
            self.present = sys.stderr.isatty() and os.tcgetpgrp(self._terminal) == os.getpgrp()
        except (AttributeError, OSError, ValueError):
            self.present = False

    def __enter__(self) -> "MarkerKeyboard":
        if self.present:
            import termios  # not on Windows
            import tty

            self._modes = termios.tcgetattr(self._terminal)
            tty.setcbreak(self._terminal, termios.TCSANOW)
            threading.Thread(target=self._listen, name="skysounder-keyboard", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self.present:
            import termios

            with contextlib.suppress(termios.error):  # the terminal may have closed
                termios.tcsetattr(self._terminal, termios.TCSANOW, self._modes)

    def _listen(self) -> None:
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        with contextlib.suppress(OSError):
            while not self._done.is_set():
                if select.select([self._terminal], [], [], 0.25)[0] and not self._done.is_set():
                    if not (keys := os.read(self._terminal, 4096)):
                        return
                    for key in decoder.decode(keys):
                        self._press(key)

    def _press(self, key: str) -> None:
        if key in "\r\n":
            self._mark(self.typed.strip())
            self.typed = ""
        elif key in _RUB_OUT:
            self.typed = self.typed[:-1]
        elif key.isprintable():
            self.typed = (self.typed + key)[:_MAX_CHARACTERS]
