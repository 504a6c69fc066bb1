"""Make GNU Radio's calls into Python cheaper, for our blocks and for those in a driver's process."""

import ctypes
import threading
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from gnuradio.gr import gateway

_Class = TypeVar("_Class", bound=type)


def _buffer_at(address: int, dtype: np.dtype, count: int) -> np.ndarray:
    shape, kind = (count, *dtype.shape), dtype.base
    interface = {"data": (int(address), False), "typestr": kind.str, "shape": shape, "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=interface)).view(kind)


# GNU Radio's own gives the same array, but defines a class for each port of each call, which is slow and
# leaves work for the garbage collector.
gateway.pointer_to_ndarray = _buffer_at


def holding_thread_state(block_class: _Class) -> _Class:
    """Make a block keep Python's state for its scheduler thread, from ``start()`` to ``stop()``.

    GNU Radio otherwise makes and frees that state around every call, and maps memory each time. The
    ``radio`` benchmark checks that this still pays.
    """
    start, stop = (getattr(block_class, name) for name in ("start", "stop"))

    def held_start(self: Any) -> bool:
        self._thread_state = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        return start(self)

    def releasing_stop(self: Any) -> bool:
        thread, state = vars(self).pop("_thread_state", (None, 0))
        if thread == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(state)
        return stop(self)

    block_class.start, block_class.stop = held_start, releasing_stop  # type: ignore[attr-defined]
    return block_class
