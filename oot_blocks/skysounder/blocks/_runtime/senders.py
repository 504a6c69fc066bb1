"""Get a block's last messages to its listeners.

GNU Radio stops each block on its own thread, in no set order, and drops the messages that are still queued.
"""

import threading
from collections.abc import Iterable, Iterator
from typing import Any

import pmt

# Longer than a sender waits for its own work when it stops.
LAST_MESSAGES_TIMEOUT_S = 15.0

# By a listener's alias and port, the `finished` events of the blocks that send to it.
_SENDERS: dict[tuple[str, str], set[threading.Event]] = {}


def begin_sending(block: Any, ports: Iterable[Any], finished: threading.Event) -> None:
    """Call in ``start()``. The listeners on ``ports`` then wait in `drain` until ``finished`` is set."""
    finished.clear()
    for port in ports:
        for listener in listeners(block, port):
            _SENDERS.setdefault(listener, set()).add(finished)


def listeners(block: Any, port: Any) -> Iterator[tuple[str, str]]:
    """The alias and port of each block that an output message port feeds."""
    subscribers = block.message_subscribers(port)
    while pmt.is_pair(subscribers):
        listener, subscribers = pmt.car(subscribers), pmt.cdr(subscribers)
        yield str(pmt.car(listener)), str(pmt.cdr(listener))


def has_listener(block: Any, port: Any) -> bool:
    """Whether an output message port is connected, and so worth building messages for."""
    return not pmt.is_null(block.message_subscribers(port))


def has_sender(block: Any, port: str) -> bool:
    """Whether a block that called `begin_sending` feeds this input port."""
    return (block.alias(), port) in _SENDERS


def drain(block: Any, port: str, *, wait: bool = True) -> Iterator[Any]:
    """The messages still queued on an input port, once its senders have finished. Call it at the end."""
    for finished in _SENDERS.pop((block.alias(), port), ()):
        finished.wait(LAST_MESSAGES_TIMEOUT_S if wait else 0)
    name = pmt.intern(port)
    for _ in range(block.nmsgs(name)):
        yield block.delete_head_nowait(name)
