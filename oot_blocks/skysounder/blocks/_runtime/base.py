"""What every Python block needs to live safely in GNU Radio's scheduler."""

import itertools
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from gnuradio import gr

from skysounder.blocks._runtime.starting import WORK_DONE as WORK_DONE
from skysounder.blocks._runtime.starting import guard
from skysounder.cautions import Caution, warn
from skysounder.errors import SkySounderError
from skysounder.hardware.gateway import holding_thread_state

_Class = TypeVar("_Class", bound=type)

_KEPT_FOR_GOOD: dict[int, object] = {}


class Kept:
    """Mix in first to stop the garbage collector from freeing a connected block.

    GNU Radio holds a Python block without owning it, so one with no other reference is freed and
    ``start()`` crashes. A block lives as long as the top block that connects it. Inside a hierarchical
    block, whose own Python object may be freed too, it lives as long as the process. So it does if a later
    GNU Radio connects in another way, which costs memory but cannot crash.

    If its ``start()`` fails, the top block's raises.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        guard(cls)
        # Companion's helper process copies the docstring, markup and all, under the help of the YAML file.
        if sys.argv and sys.argv[0].endswith("extract_docs.py"):
            cls.__doc__ = None

    def to_basic_block(self) -> Any:
        # GNU Radio calls this from connect() without saying for which graph, so look up the stack.
        frame = sys._getframe(1)
        if frame.f_code.co_name == "<listcomp>" and frame.f_back is not None:
            frame = frame.f_back
        graph = frame.f_locals.get("self")
        if isinstance(graph, gr.top_block):
            vars(graph).setdefault("_skysounder_blocks", {})[id(self)] = self
        else:
            _KEPT_FOR_GOOD[id(self)] = self
        return super().to_basic_block()  # type: ignore[misc]


def first_free(name: str, is_taken: Callable[[str], bool]) -> str:
    """``name``, or else the first of ``name-2``, ``name-3``, ... that is not taken."""
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(itertools.filterfalse(is_taken, names))


class Failures:
    """Counts what a block caught, and logs the first of each kind. Raised, it would freeze the graph."""

    def __init__(self, block_name: str) -> None:
        self._block_name = block_name
        self._seen: set[tuple[type, str]] = set()
        self.count = 0
        self.first: Exception | None = None

    def add(self, error: Exception, consequence: str) -> str | None:
        """Count ``error``. Returns what was logged, or ``None`` if its like was logged before."""
        self.count += 1
        self.first = self.first or error
        if (type(error), consequence) in self._seen:
            return None
        self._seen.add((type(error), consequence))
        cause = str(error) if isinstance(error, SkySounderError) else f"{type(error).__name__}: {error}"
        text = f"{self._block_name}: {consequence} ({cause})"
        warn(Caution("block_failed", text, "the stream goes on, so check its results afterwards"))
        return text


def keeps_thread_state(block_class: _Class) -> _Class:
    """`holding_thread_state`, for a block whose failure to start must reach its flowgraph."""
    guard(holding_thread_state(block_class))
    return block_class
