"""The sending end. It binds, never blocks, and drops for a subscriber that is too slow."""

import contextlib
import logging
import math
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from skysounder.bridge.endpoints import checked_endpoint
from skysounder.bridge.keys import load_keys
from skysounder.bridge.messages import HEARTBEAT_S, MAX_MESSAGE_BYTES, encode
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError

SEND_QUEUE_MESSAGES = 1000
"""What waits for each slow subscriber. Later messages are dropped for it, and ``seq`` shows that."""
MAX_SUBSCRIPTION_BYTES = 1024
_LINGER_MS = 200
# After each round of subscriptions, so that a flood of them cannot take the processor.
_REST_S = 0.05
# Combining pyzmq's enum flags on every send would cost as much as the send.
_LAST, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_READABLE = int(zmq.POLLIN)

_log = logging.getLogger(__name__)


class Publisher:
    """Sends numbered messages, from any thread, and a heartbeat each second.

    It binds at once, and never blocks: a subscriber that is too slow loses messages. A new subscriber is sent
    the latest ``beam`` again, marked ``repeat``. Use it in a ``with`` block, or call `close`.

    Parameters
    ----------
    endpoint : str
        ``PORT``, ``HOST:PORT``, ``tcp://HOST:PORT`` or ``ipc://PATH``. A bare port is on loopback, and port 0
        takes a free one.
    keys : str or path, optional
        The key file from `make_keys`, or its folder. Traffic is then encrypted, and only holders of the same
        file may subscribe.
    insecure : bool
        Allow an address beyond loopback without keys.
    role : str
        Names the program in its heartbeats.

    Attributes
    ----------
    endpoint : str
        The address that was bound, with its real port.
    status : callable
        May be set to a function without arguments, whose fields the heartbeats also carry.

    Raises
    ------
    InputError
        If the address is busy or not allowed, or the key file cannot be used.
    MissingDependencyError
        If keys are given and libzmq lacks CURVE.
    """

    def __init__(
        self, endpoint: str, *, keys: Path | str | None = None, insecure: bool = False, role: str = ""
    ) -> None:
        address = checked_endpoint(endpoint, bind=True, encrypted=bool(keys), insecure=insecure)
        pairs = load_keys(keys) if keys else None
        self.status: Callable[[], Mapping[str, Any]] = dict
        self._role = role
        self._sender = os.urandom(6).hex()
        self._sent: Counter[str] = Counter()
        self._oversized = 0
        self._beam: Mapping[str, Any] | None = None
        self._lock = threading.RLock()
        self._closing, self._subscribed = threading.Event(), threading.Event()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.sndhwm = SEND_QUEUE_MESSAGES
        self._socket.maxmsgsize = MAX_SUBSCRIPTION_BYTES
        self._socket.xpub_verbose = 1
        self._socket.ipv6 = address.startswith("tcp://[")
        self._gate = None
        if pairs:
            self._admitted = z85.decode(pairs["subscriber"].public)
            self._gate = self._context.socket(zmq.REP)
            self._gate.bind("inproc://zeromq.zap.01")
            self._socket.curve_secretkey = pairs["publisher"].secret
            self._socket.curve_server = True
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(
                f"{address}: cannot publish here ({zmq.strerror(error.errno)}); "
                "choose a free port on an address of this machine"
            ) from None
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._poller = zmq.Poller()
        for source in filter(None, (self._socket.getsockopt(zmq.FD), self._ear.fileno(), self._gate)):
            self._poller.register(source, zmq.POLLIN)
        self._thread = threading.Thread(target=self._do_chores, name="bridge publisher", daemon=True)
        self._thread.start()

    def publish(self, topic: str, body: Mapping[str, Any]) -> bool:
        """Send one message, stamped with ``format``, ``seq``, ``sent_utc`` and ``sender``.

        Parameters
        ----------
        topic : str
            ``metrics``, ``snapshot``, ``position``, ``sweep``, ``beam``, ``event`` or ``heartbeat``.
        body : mapping
            JSON or NumPy values. NaN is sent as ``null``.

        Returns
        -------
        bool
            False if it was over 1 MiB, or the publisher is closed. True does not mean that anyone received
            it.

        Raises
        ------
        InputError
            If there is no such topic.
        """
        with self._lock:
            if self._socket.closed:
                return False
            head, payload = encode(topic, body, self._sent[topic], self._sender)
            self._sent[topic] += 1
            if len(payload) > MAX_MESSAGE_BYTES:
                self._oversized += 1
                if self._oversized == 1:
                    warn(
                        Caution(
                            "messages_dropped",
                            f"a {topic} message of {len(payload)} bytes is too large for the bridge",
                            "send less in each",
                        )
                    )
                return False
            self._socket.send(head, _MORE)
            self._socket.send(payload, _LAST)
            # Sending may have used up the signal by which ZMQ tells of a subscription.
            if self._socket.getsockopt(zmq.EVENTS) & _READABLE:  # type: ignore[operator]
                self._wake_chores()
            if topic == "beam":
                self._beam = dict(body)
            return True

    def wait_for_subscriber(self, timeout_s: float) -> bool:
        """Wait until someone has subscribed. ZMQ drops whatever is published before that.

        Parameters
        ----------
        timeout_s : float
            The longest to wait.

        Returns
        -------
        bool
            Whether anyone has subscribed since the publisher was made.
        """
        return self._subscribed.wait(timeout_s)

    def counts(self) -> dict[str, int]:
        """Messages numbered so far by topic, and those among them that were ``oversized``."""
        with self._lock:
            return {**self._sent, "oversized": self._oversized}

    def close(self) -> None:
        """Send a last heartbeat, marked ``closing``, and free the address."""
        with self._lock:
            if self._closing.is_set():
                return
            self._closing.set()
            self._wake_chores()
        self._thread.join()
        self._beat(closing=True)
        with self._lock:
            self._context.destroy(linger=_LINGER_MS)
            self._bell.close()
            self._ear.close()

    def __enter__(self) -> "Publisher":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wake_chores(self) -> None:
        with contextlib.suppress(BlockingIOError):  # it has been rung often enough
            self._bell.send(b"!")

    def _do_chores(self) -> None:
        """Sleeps until something is to be done, since on the radio each waking costs."""
        due_s = time.monotonic() + _REST_S  # the owner has yet to set `status`
        while not self._closing.is_set():
            ready = dict(self._poller.poll(max(0, math.ceil(1000 * (due_s - time.monotonic())))))
            if self._ear.fileno() in ready:
                self._ear.recv(4096)
            if self._gate is not None and self._gate in ready:
                self._answer_handshake(self._gate)
            frames = self._subscription_frames()
            prefixes = [frame[1:] for frame in frames if frame.startswith(b"\x01")]
            with self._lock:
                if self._beam is not None and any(b"beam".startswith(prefix) for prefix in prefixes):
                    self.publish("beam", {**self._beam, "repeat": True})
            if prefixes:
                self._subscribed.set()
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + HEARTBEAT_S
                self._beat(closing=False)
            if frames:
                self._closing.wait(_REST_S)
                self._wake_chores()  # more may wait, for which no new signal comes

    def _subscription_frames(self) -> list[bytes]:
        frames = []
        with self._lock, contextlib.suppress(zmq.Again):
            for _ in range(SEND_QUEUE_MESSAGES):
                frames.append(self._socket.recv(_LAST))
        return frames

    def _answer_handshake(self, gate: zmq.Socket) -> None:
        """ZMQ RFC 27. pyzmq's own authenticator starts an event loop, and differs between its releases."""
        version, request, *_, key = gate.recv_multipart()
        gate.send_multipart([version, request, b"200" if key == self._admitted else b"400", b"", b"", b""])

    def _beat(self, *, closing: bool) -> None:
        try:
            status = dict(self.status())
        except Exception:  # noqa: BLE001  (a fault in the report must not make its owner look dead)
            _log.debug("the heartbeat's status failed", exc_info=True)
            status = {}
        self.publish("heartbeat", {**status, "role": self._role, "closing": closing})
