"""Make a flowgraph's ``start()`` raise when one of our blocks cannot start.

GNU Radio starts each block on its own thread, and then waits for all of them at a barrier. A block that
raises never gets there, so ``start()`` hangs beyond the reach of Ctrl-C. One that raises in ``stop()``, which
a destructor calls, aborts the process. So our blocks hold their errors back, and the top block raises them.
"""

import functools
import logging
import re
import sys
from collections.abc import Callable
from typing import Any

from gnuradio import gr

from skysounder.errors import SkySounderError

WORK_DONE = -1

log = logging.getLogger(__name__)

# By a block's alias, the error that its graph is yet to raise.
_FAILED: dict[str, Exception] = {}


def guard(block_class: type) -> None:
    """Keep what the class's ``start`` and ``stop`` raise from the scheduler. Python callers still get it."""
    for name, guarded in (("start", _guarded_start), ("stop", _guarded_stop)):
        if name in vars(block_class):
            setattr(block_class, name, _for_scheduler(vars(block_class)[name], guarded))


def _for_scheduler(method: Callable[..., Any], guarded: Callable[..., bool]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(block: Any, *arguments: Any, **keywords: Any) -> Any:
        # A scheduler's thread has no Python below this frame.
        if sys._getframe().f_back is None:
            return guarded(block, method)
        return method(block, *arguments, **keywords)

    return call


def _guarded_start(block: Any, start: Callable[[Any], bool]) -> bool:
    _FAILED.pop(block.alias(), None)
    vars(block).pop("handle_general_work", None)
    try:
        return start(block)
    except Exception as error:  # noqa: BLE001
        log.error("%s could not start: %s", block.name(), error)
        _FAILED[block.alias()] = error
        # The graph runs for a moment before it is stopped, and half a block must give no values.
        block.handle_general_work = lambda *_: WORK_DONE
        return False


def _guarded_stop(block: Any, stop: Callable[[Any], bool]) -> bool:
    try:
        return stop(block)
    except Exception as error:  # noqa: BLE001
        log.error("%s did not stop cleanly: %s", block.name(), error)
        return False


def _errors_of(graph: Any) -> list[Exception]:
    """Take those of this graph's blocks, as another graph may be starting too."""
    edges = graph.edge_list() + graph.msg_edge_list()
    aliases = re.findall(r"(?:^|->)(.+?):\w+(?=->|$)", edges, re.MULTILINE)
    return [_FAILED.pop(alias) for alias in aliases if alias in _FAILED]


def _outlive_callbacks() -> None:
    """Without a hook, PyQt aborts on an error in a callback, as when a slider leaves a block's range."""

    def show(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        if isinstance(error, SkySounderError):
            log.error("%s", error)
        else:
            sys.__excepthook__(kind, error, trace)

    if "PyQt5.QtWidgets" in sys.modules and sys.excepthook is sys.__excepthook__:
        sys.excepthook = show


def _raising(launch: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(launch)
    def call(graph: Any, *arguments: Any, **keywords: Any) -> None:
        launch(graph, *arguments, **keywords)
        if _FAILED and (errors := _errors_of(graph)):
            # Not the graph's own methods, which a subclass may have given other duties.
            gr.top_block.stop(graph)
            gr.top_block.wait(graph)
            raise errors[0]
        _outlive_callbacks()

    return call


# On the class, since a block inside a hierarchical one never learns which top block holds it.
gr.top_block.start = _raising(gr.top_block.start)
gr.top_block.unlock = _raising(gr.top_block.unlock)
