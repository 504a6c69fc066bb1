"""Loopback peers and waiting, shared by the bridge and controller tests."""

import atexit
import json
import time
from contextlib import ExitStack
from pathlib import Path

import zmq

from skysounder.bridge.endpoints import reserved_endpoint

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests" / "fixtures" / "formats"
ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE_S = 60
_RESERVED = ExitStack()
atexit.register(_RESERVED.close)


def free_endpoint():
    """Nothing listens there, and no other test can get the port for as long as this process lives."""
    return _RESERVED.enter_context(reserved_endpoint())


def until(condition, what="the condition"):
    """Poll until `condition()` is true, and return that value."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return value


def next_message(subscriber, topic, **fields):
    def look():
        while message := subscriber.receive(0.05):
            if message.topic == topic and fields.items() <= message.body.items():
                return message.body
        return None

    return until(look, f"a {topic} message with {fields}")


def frames(topic, seq, **fields):
    body = {"format": "skysounder-bridge/1", "seq": seq, "sent_utc": "2025-06-01T12:00:00Z", **fields}
    return [topic.encode(), json.dumps(body).encode()]


class PlainPublisher:
    """A publisher that uses none of our code."""

    def __init__(self):
        self.context = zmq.Context()
        self.socket = self.context.socket(zmq.XPUB)
        self.socket.xpub_verbose = 1
        self.socket.sndhwm = 0
        self.socket.bind(ANY_PORT)
        self.endpoint = self.socket.last_endpoint.decode()
        self.send = self.socket.send_multipart

    def subscribed(self):
        return bool(self.socket.poll(10)) and self.socket.recv().startswith(b"\x01")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.destroy(linger=0)
