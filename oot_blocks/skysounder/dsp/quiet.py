"""Arithmetic in which NaN and infinity are answers, and no cause for a warning."""

import threading
from typing import Any

import numpy as np


class _Quiet(threading.local):
    """``np.errstate(all="ignore")`` that is nearly free inside another. A lone window enters it often."""

    _depth = 0
    _state: Any = None

    def __enter__(self) -> None:
        if not self._depth:
            self._state = np.errstate(all="ignore")
            self._state.__enter__()
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._state.__exit__(None, None, None)


quietly = _Quiet()
