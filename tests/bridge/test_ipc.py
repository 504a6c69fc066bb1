"""ZMQ binds over an ipc:// path that is in use, and the first publisher is never heard again."""

import socket

import pytest

from skysounder.bridge import Publisher, Subscriber
from skysounder.errors import InputError

ENDPOINT = "ipc://bridge"


@pytest.fixture(autouse=True)
def short_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_second_publisher_is_refused_and_the_first_is_still_heard():
    with Publisher(ENDPOINT, role="first"):
        with pytest.raises(InputError, match="another publisher"):
            Publisher("ipc://./bridge")
        with Subscriber(ENDPOINT, topics=["heartbeat"]) as subscriber:
            assert subscriber.receive(30).body["role"] == "first"
    Publisher(ENDPOINT).close()


def test_the_path_of_a_publisher_that_was_killed_is_free():
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("bridge")
    Publisher(ENDPOINT).close()
