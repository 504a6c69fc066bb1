"""The receiving end. It connects, survives anything a peer does, and counts what it drops."""

import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from skysounder.bridge.endpoints import checked_endpoint
from skysounder.bridge.keys import KeyPair, load_keys
from skysounder.bridge.messages import MAX_MESSAGE_BYTES, SILENCE_S, TOPICS, Message, decode, topic_of
from skysounder.bridge.rate_limit import RateLimit
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError

RECEIVE_QUEUE_MESSAGES = 100
MAX_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES
"""A larger frame is never read into memory: ZMQ cuts the connection, and we make a new one."""
MAX_MESSAGES_PER_S = {
    "metrics": 2000,
    "snapshot": 2000,
    "position": 200,
    "sweep": 50,
    "beam": 50,
    "event": 100,
    "heartbeat": 20,
}
MAX_BYTES_PER_S = 4 << 20
BURST_S = 5.0
_COUNTS = ("received", "lost", "junk", "oversized", "over_rate", "restarts")
_REDIAL_S = 0.5
_NOBLOCK = int(zmq.NOBLOCK)
_REFUSED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_WATCHED = _REFUSED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED

_log = logging.getLogger(__name__)


@dataclass
class Peer:
    """What is known of the publisher at one endpoint.

    Attributes
    ----------
    endpoint : str
        Its address, as ZMQ spells it.
    role : str
        What its heartbeats call it. Empty until one has come.
    heard_s : float or None
        When it was last heard, on the clock of ``time.monotonic``. ``None`` if never.
    closed : bool
        Whether its last message said that it was closing.
    refused : bool
        Whether the last handshake failed, as when the keys differ.
    """

    endpoint: str
    role: str = ""
    heard_s: float | None = None
    closed: bool = False
    refused: bool = False

    @property
    def state(self) -> str:
        """``waiting``, ``refused`` (the keys differ), ``alive``, ``silent`` (no heartbeat) or ``closed``."""
        if self.refused:
            return "refused"
        if self.heard_s is None:
            return "waiting"
        if self.closed:
            return "closed"
        return "alive" if time.monotonic() - self.heard_s < SILENCE_S else "silent"


class _Connection:
    """One socket for each publisher, so that each has its own numbering, limits and state."""

    def __init__(
        self, context: zmq.Context, address: str, topics: Sequence[str], pairs: dict[str, KeyPair] | None
    ) -> None:
        self.peer = Peer(address)
        self.counts: Counter[str] = Counter()
        self.cut_s: float | None = None
        self._greeted = False
        self._topics = set(topics)
        self._sender: object = None
        self._next_seq: dict[str, int] = {}
        self._dropped: Counter[str] = Counter()
        self._rates = {topic: RateLimit(rate, rate * BURST_S) for topic, rate in MAX_MESSAGES_PER_S.items()}
        self._bytes = RateLimit(MAX_BYTES_PER_S, MAX_BYTES_PER_S * BURST_S)
        self._warned: set[str] = set()
        self.socket = context.socket(zmq.SUB)
        self.socket.rcvhwm = RECEIVE_QUEUE_MESSAGES
        self.socket.maxmsgsize = MAX_FRAME_BYTES
        self.socket.ipv6 = address.startswith("tcp://[")
        # A peer that loses power sends no FIN, and a subscriber that never writes would wait for good.
        self.socket.tcp_keepalive = 1
        self.socket.tcp_keepalive_idle = self.socket.tcp_keepalive_intvl = 2
        self.socket.tcp_keepalive_cnt = 5
        if pairs:
            self.socket.curve_publickey = pairs["subscriber"].public
            self.socket.curve_secretkey = pairs["subscriber"].secret
            self.socket.curve_serverkey = pairs["publisher"].public
        # Everything, so that a misspelt topic is counted as junk and not silently filtered.
        self.socket.subscribe(b"")
        self.socket.monitor(f"inproc://events-{id(self)}", _WATCHED)
        self.events = context.socket(zmq.PAIR)
        self.events.rcvhwm = 0  # a full queue of events would block ZMQ's own thread, and then close()
        self.events.connect(f"inproc://events-{id(self)}")
        self.socket.connect(address)

    def read(self) -> Message | None:
        """Take one message from the socket. ``None`` if it is dropped or not wanted."""
        frame = self.socket.recv(_NOBLOCK, copy=False)
        frames = [frame.bytes]
        while frame.more:
            frame = self.socket.recv(_NOBLOCK, copy=False)
            frames.append(frame.bytes)
        now_s = time.monotonic()
        try:
            topic = topic_of(frames)
            if topic not in self._topics and topic != "heartbeat":
                return None
            if len(frames[1]) > MAX_MESSAGE_BYTES:
                self._drop("oversized", f"a message of more than {MAX_MESSAGE_BYTES} bytes", topic)
                return None
            if not (self._rates[topic].spend(now_s) and self._bytes.spend(now_s, len(frames[1]))):
                self._drop("over_rate", f"{topic} messages that came too fast", topic)
                return None
            message = decode(frames)
        except InputError as error:
            self._drop("junk", str(error))
            return None
        self._account(message, now_s)
        return message if topic in self._topics else None

    def _drop(self, why: str, what: str, topic: str = "") -> None:
        self.counts[why] += 1
        self._dropped[topic] += 1
        text = f"{self.peer.endpoint}: dropped {what} (more of this kind are only counted)"
        self._warn(why, Caution("messages_dropped", text, "check what publishes there"))

    def _warn(self, kind: str, caution: Caution) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warn(caution)

    def _account(self, message: Message, now_s: float) -> None:
        topic, body = message.topic, message.body
        seq = body["seq"]
        if self._next_seq and (body.get("sender") != self._sender or seq < self._next_seq.get(topic, 0)):
            self.counts["restarts"] += 1
            self._next_seq.clear()
        self._sender = body.get("sender")
        self.counts["lost"] += max(seq - self._next_seq.get(topic, seq) - self._dropped.pop(topic, 0), 0)
        self._next_seq[topic] = seq + 1
        self.counts["received"] += 1
        self.peer.heard_s, self.peer.refused = now_s, False
        self.peer.closed = topic == "heartbeat" and body.get("closing") is True
        if topic == "heartbeat" and isinstance(body.get("role"), str):
            self.peer.role = body["role"][:40]

    def follow_events(self) -> None:
        """Note refused handshakes, and a connection that ZMQ has cut and will not retry."""
        while self.events.poll(0):
            event = recv_monitor_message(self.events)["event"]
            if event == zmq.EVENT_DISCONNECTED:
                self.cut_s = time.monotonic()
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self.cut_s, self._greeted = None, False
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._greeted, self.peer.refused = True, False
            else:
                self.peer.refused = True
                text = f"{self.peer.endpoint}: the handshake failed"
                self._warn(
                    "refused", Caution("peer_refused", text, "give both ends the same --keys, or neither")
                )

    def redial_if_cut(self) -> None:
        """ZMQ gives up on a peer after a frame over the limit or a failed handshake. We do not."""
        if self.cut_s is None or time.monotonic() - self.cut_s < _REDIAL_S or self.socket.poll(0):
            return
        self.follow_events()
        if self.cut_s is None:
            return
        if self._greeted:
            self._drop("oversized", f"a frame of more than {MAX_FRAME_BYTES} bytes")
        self.cut_s, self._greeted = None, False
        try:
            self.socket.disconnect(self.peer.endpoint)
        except zmq.ZMQError:
            _log.debug("%s was already disconnected", self.peer.endpoint)
        self.socket.connect(self.peer.endpoint)


class Subscriber:
    """Receives from one or more publishers, which may come and go. Use it from one thread.

    Junk, messages over 1 MiB and floods are dropped and counted. Use it in a ``with`` block, or call `close`.

    Parameters
    ----------
    endpoints : str, or sequence of str
        Each as ``PORT``, ``HOST:PORT``, ``tcp://HOST:PORT`` or ``ipc://PATH``. A bare port is on loopback.
    topics : sequence of str
        Those that `receive` returns. By default all, heartbeats included.
    keys : str or path, optional
        The key file from `make_keys`, or its folder. The publishers must use the same.
    insecure : bool
        Allow an address beyond loopback without keys.

    Attributes
    ----------
    peers : list of Peer
        One for each endpoint. They are brought up to date while receiving.

    Raises
    ------
    InputError
        If an address, a topic or the key file cannot be used.
    MissingDependencyError
        If keys are given and libzmq lacks CURVE.
    """

    def __init__(
        self,
        endpoints: str | Sequence[str],
        *,
        topics: Sequence[str] = TOPICS,
        keys: Path | str | None = None,
        insecure: bool = False,
    ) -> None:
        addresses = dict.fromkeys(
            checked_endpoint(endpoint, bind=False, encrypted=bool(keys), insecure=insecure)
            for endpoint in ([endpoints] if isinstance(endpoints, str) else endpoints)
        )
        if unknown := set(topics) - set(TOPICS):
            raise InputError(f"there is no bridge topic {min(unknown)!r}; use {', '.join(TOPICS)}")
        pairs = load_keys(keys) if keys else None
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._connections: list[_Connection] = []
        self._ready: list[_Connection] = []
        for address in addresses:
            try:
                connection = _Connection(self._context, address, topics, pairs)
            except zmq.ZMQError as error:
                self.close()
                cause = zmq.strerror(error.errno)
                raise InputError(f"{address}: cannot subscribe here ({cause}); check the address") from None
            self._connections.append(connection)
            self._poller.register(connection.socket, zmq.POLLIN)
            self._poller.register(connection.events, zmq.POLLIN)
        self.peers = [connection.peer for connection in self._connections]

    def receive(self, timeout_s: float = 0.0) -> Message | None:
        """The next good message.

        Parameters
        ----------
        timeout_s : float
            The longest to wait. With 0 it takes only what has arrived.

        Returns
        -------
        Message or None
            ``None`` when the time has passed.
        """
        deadline_s = time.monotonic() + timeout_s
        while True:
            self.wait(max(deadline_s - time.monotonic(), 0.0))
            # One message from each ready peer in turn, so that a flood cannot starve the others.
            while self._ready:
                if message := self._ready.pop().read():
                    return message
            if time.monotonic() >= deadline_s:
                return None

    def wait(self, timeout_s: float) -> bool:
        """Wait, for half a second at most, until something has arrived. It may prove to be junk.

        Parameters
        ----------
        timeout_s : float
            The longest to wait. More than 0.5 counts as 0.5.

        Returns
        -------
        bool
            Whether there is something for `receive` to read.
        """
        if self._ready:
            return True
        for connection in self._connections:
            connection.redial_if_cut()
        ready = dict(self._poller.poll(math.ceil(min(timeout_s, _REDIAL_S) * 1000)))
        for connection in self._connections:
            if connection.socket in ready:
                self._ready.append(connection)
            if connection.events in ready:
                connection.follow_events()
        return bool(self._ready)

    def counts(self) -> dict[str, int]:
        """Messages ``received``, ``lost`` on the way, dropped (by cause), and ``restarts`` of publishers."""
        return {name: sum(connection.counts[name] for connection in self._connections) for name in _COUNTS}

    def close(self) -> None:
        """Close the sockets at once."""
        if not self._context.closed:
            for connection in self._connections:
                connection.socket.monitor(None, 0)
            self._context.destroy(linger=0)

    def __enter__(self) -> "Subscriber":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
