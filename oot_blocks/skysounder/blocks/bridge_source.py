"""The block that receives from the ZMQ bridge. A message is a PMT dictionary with a ``topic``."""

import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pmt
from gnuradio import gr

from skysounder.blocks._runtime.base import Kept
from skysounder.blocks._runtime.messages import to_message
from skysounder.blocks._runtime.tags import is_utc
from skysounder.bridge import CONTROLLER_ENDPOINT, Message, Subscriber
from skysounder.bridge.messages import finite
from skysounder.bridge.rate_limit import RateLimit
from skysounder.utc import parse_utc

MAX_PROCESSOR_SHARE = 0.2
"""Receiving holds the interpreter, which the recorder needs too. Past this share a flood is left unread."""
MAX_VALUES_PER_S = 25_000
MAX_FIELDS = 500
"""PMT builds a dictionary in quadratic time."""
MAX_TEXT_CHARACTERS = 200
MAX_DISTINCT_TEXTS = 50_000
"""PMT never frees a string, so a peer may only bring so many."""
INCOMING_TOPICS = ("position", "sweep", "beam", "event")
_POLL_S = 0.1
_OUT = pmt.intern("out")


class _Admission:
    """Keeps what a peer can cost the flowgraph, in time and in memory, within limits."""

    def __init__(self) -> None:
        self._values = RateLimit(MAX_VALUES_PER_S, 8 * MAX_VALUES_PER_S)
        self._texts: set[str] = set()

    def admit(self, value: Any, key: str = "") -> Any:
        """``value`` with long text cut. Raises ``OverflowError`` past a limit."""
        if isinstance(value, dict | list) and not self._values.spend(time.monotonic(), len(value)):
            raise OverflowError
        if isinstance(value, dict):
            if len(value) > MAX_FIELDS:
                raise OverflowError
            return {self.admit(name): self.admit(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return [self.admit(item) for item in value]
        if not isinstance(value, str):
            return value if isinstance(value, bool) or finite(value) is not None else None
        if key.endswith("_utc") and (utc_ns := parse_utc(value)) is not None:
            return value if is_utc(utc_ns) else None
        text = value[:MAX_TEXT_CHARACTERS].encode(errors="replace").decode()
        if text not in self._texts and len(self._texts) >= MAX_DISTINCT_TEXTS:
            return "?"
        self._texts.add(text)
        return text


class bridge_source(Kept, gr.basic_block):
    """Emits what one or more publishers send. It keeps a finite flowgraph alive until ``stop()``.

    Its one port, the message port ``out``, sends each message as a dictionary with its ``topic``. Text is cut
    to 200 characters, and a flood is dropped.

    Parameters
    ----------
    endpoint : str, or sequence of str
        Where to connect, as for :class:`skysounder.bridge.Subscriber`. By default the controller's port, 5561
        on loopback.
    topics : sequence of str
        Those to pass on. By default ``position``, ``sweep``, ``beam`` and ``event``.
    keys : str or path, optional
        The bridge's key file, or its folder. With it traffic is encrypted.
    insecure : bool
        Allow an address beyond loopback without keys.

    Raises
    ------
    InputError
        If an address, a topic or the key file cannot be used.
    """

    def __init__(
        self,
        endpoint: str | Sequence[str] = CONTROLLER_ENDPOINT,
        *,
        topics: Sequence[str] = INCOMING_TOPICS,
        keys: Path | str | None = None,
        insecure: bool = False,
    ) -> None:
        gr.basic_block.__init__(self, name="bridge_source", in_sig=None, out_sig=None)
        self._connect = lambda: Subscriber(endpoint, topics=topics, keys=keys, insecure=insecure)
        self.subscriber = self._connect()
        self._admission = _Admission()
        self._over_rate = 0
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self.message_port_register_out(_OUT)

    def start(self) -> bool:
        if self._stopping.is_set():
            self.subscriber = self._connect()
            self._stopping.clear()
        self._thread = threading.Thread(target=self._follow, name="bridge source", daemon=True)
        self._thread.start()
        return True

    def _follow(self) -> None:
        share = RateLimit(MAX_PROCESSOR_SHARE, burst=0.1)
        used_s = time.thread_time()
        while not self._stopping.is_set():
            if self.subscriber.wait(_POLL_S) and (message := self.subscriber.receive()):
                self._emit(message)
            before_s, used_s = used_s, time.thread_time()
            self._stopping.wait(share.borrow(time.monotonic(), used_s - before_s))

    def _emit(self, message: Message) -> None:
        try:
            body = self._admission.admit(message.body)
        except OverflowError:
            self._over_rate += 1
        else:
            self.message_port_pub(_OUT, to_message({**body, "topic": message.topic}))

    def counts(self) -> dict[str, int]:
        """As ``Subscriber.counts``."""
        counts = self.subscriber.counts()
        counts["received"] -= self._over_rate
        counts["over_rate"] += self._over_rate
        return counts

    def stop(self) -> bool:
        self.close()
        return True

    def close(self) -> None:
        """Close the sockets. ``stop()`` does this; call it if the flowgraph never started."""
        self._stopping.set()
        if self._thread is not None:
            self._thread.join()
        self.subscriber.close()
