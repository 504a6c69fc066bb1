"""Signals, for the commands that run until they are stopped."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def on_signals(handler: Callable[[], object], *names: str) -> Iterator[None]:
    """Call ``handler`` on each of these signals that this system has."""
    with ExitStack() as stack:
        for name in names:
            number = getattr(signal, name, None)
            if number is None or threading.current_thread() is not threading.main_thread():
                continue
            if name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                stack.callback(signal.signal, number, signal.signal(number, lambda *_: handler()))
        yield


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that Ctrl-C, ``kill`` or a closed terminal sets, so that the command can finish its work."""
    stop = threading.Event()
    with on_signals(stop.set, "SIGINT", "SIGTERM", "SIGHUP"):
        yield stop


@contextmanager
def field_signals(stop: Callable[[], None], mark: Callable[[], None] | None = None) -> Iterator[None]:
    """SIGINT and SIGTERM call ``stop``, SIGUSR1 calls ``mark``, and losing the terminal does nothing."""
    actions: dict[str, Any] = {
        "SIGINT": lambda *_: stop(),
        "SIGTERM": lambda *_: stop(),
        "SIGUSR1": (lambda *_: mark()) if mark else signal.SIG_IGN,
        "SIGHUP": signal.SIG_IGN,
        # Each of these would freeze the process with the radio running.
        **dict.fromkeys(("SIGTSTP", "SIGTTIN", "SIGTTOU"), signal.SIG_IGN),
    }
    before = {}
    if threading.current_thread() is threading.main_thread():
        numbers = {getattr(signal, name): action for name, action in actions.items() if hasattr(signal, name)}
        before = {number: signal.signal(number, action) for number, action in numbers.items()}
    try:
        yield
    finally:
        for number, action in before.items():
            signal.signal(number, action)
