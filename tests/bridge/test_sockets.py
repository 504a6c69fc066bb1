import json
import re
import socket
import subprocess
import sys
import time

import pytest
import zmq

from skysounder.bridge import Publisher, Subscriber, make_keys
from skysounder.bridge.messages import MAX_MESSAGE_BYTES
from skysounder.bridge.subscriber import BURST_S, MAX_FRAME_BYTES, MAX_MESSAGES_PER_S
from skysounder.errors import InputError
from skysounder.utc import parse_utc
from tests.bridge.peers import (
    ANY_PORT,
    PATIENCE_S,
    ROOT,
    PlainPublisher,
    frames,
    free_endpoint,
    next_message,
    until,
)


@pytest.fixture
def plain():
    with PlainPublisher() as publisher, Subscriber(publisher.endpoint) as subscriber:
        until(publisher.subscribed)
        yield publisher, subscriber


def test_a_plain_pyzmq_client_reads_numbered_strict_json():
    with Publisher(ANY_PORT) as publisher, zmq.Context() as context, context.socket(zmq.SUB) as client:
        client.rcvtimeo = PATIENCE_S * 1000
        client.subscribe("metrics")
        client.connect(publisher.endpoint)
        assert publisher.wait_for_subscriber(PATIENCE_S)
        before = time.time_ns()
        publisher.publish("metrics", {"k_db_0": 9.5})
        publisher.publish("beam", {"tx_beam": 1})
        publisher.publish("metrics", {"k_db_0": float("nan"), "seq": 77})
        (topic, first), (_, second) = client.recv_multipart(), client.recv_multipart()
    first, second = json.loads(first), json.loads(second, parse_constant=pytest.fail)
    assert (topic, first["format"], first["seq"], first["k_db_0"]) == (
        b"metrics",
        "skysounder-bridge/1",
        0,
        9.5,
    )
    assert (second["seq"], second["k_db_0"]) == (1, None)
    assert before - 1000 <= parse_utc(first["sent_utc"]) <= time.time_ns() + 1000


def test_the_client_in_the_docs_works():
    (client,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs" / "bridge.md").read_text(), re.DOTALL)
    assert len(client.splitlines()) <= 10
    with Publisher(ANY_PORT) as publisher:
        command = [sys.executable, "-c", client, publisher.endpoint]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                assert publisher.wait_for_subscriber(PATIENCE_S)
                publisher.publish("metrics", {"time_s": 0.5, "rss_dbfs_0": -20.0, "k_db_0": None})
                assert process.stdout.readline() == b"0 0.5 -20.0 None\n"
            finally:
                process.kill()


def test_sequence_numbers_show_loss_per_topic_but_not_a_late_join_or_a_restart(plain):
    publisher, subscriber = plain
    for topic, seq in [
        ("metrics", 500),
        ("beam", 3),
        ("metrics", 504),
        ("beam", 4),
        ("metrics", 0),
        ("beam", 9),
    ]:
        publisher.send(frames(topic, seq))
    next_message(subscriber, "beam", seq=9)
    assert subscriber.counts().items() >= {"received": 6, "lost": 3, "restarts": 1}.items()


def test_junk_is_counted_and_dropped(plain, caplog):
    publisher, subscriber = plain
    junk = [
        [b"\x07\x06 a serialised PMT"],
        [b"beam", b"\x80\x04 a pickle"],
        [b"beams", frames("beam", 0)[1]],
        [*frames("beam", 0), b"a third frame"],
        [b"beam", b"[1]"],
        [b"beam", b"[" * 100_000],
        frames("beam", 0, x=float("nan")),
        frames("beam", "one"),
        frames("beam", 0, format="skysounder-bridge/2"),
    ]
    for message in [*junk, frames("beam", 0, tx_beam=4)]:
        publisher.send(message)
    assert next_message(subscriber, "beam")["tx_beam"] == 4
    assert subscriber.counts().items() >= {"received": 1, "junk": len(junk)}.items()
    assert len(caplog.records) == 1


def test_an_oversized_message_is_counted_once(plain):
    publisher, subscriber = plain
    for seq, size in enumerate([1, MAX_MESSAGE_BYTES, 1]):
        publisher.send(frames("sweep", seq, filler="x" * size))
    next_message(subscriber, "sweep", seq=2)
    assert subscriber.counts().items() >= {"received": 2, "oversized": 1, "lost": 0}.items()


def test_a_frame_too_large_to_read_does_not_end_the_subscription(plain):
    publisher, subscriber = plain
    publisher.send([b"sweep", bytes(MAX_FRAME_BYTES + 1)])
    until(lambda: subscriber.receive(0.05) or publisher.subscribed(), "a new connection")
    publisher.send(frames("beam", 0))
    next_message(subscriber, "beam")
    assert subscriber.counts()["oversized"] == 1


def test_a_flood_of_one_topic_is_cut_and_leaves_the_others(plain):
    publisher, subscriber = plain
    started = time.monotonic()
    for seq in range(5000):
        publisher.send(frames("heartbeat", seq))
    publisher.send(frames("beam", 0))
    next_message(subscriber, "beam")
    counts = subscriber.counts()
    assert counts["received"] <= 1 + MAX_MESSAGES_PER_S["heartbeat"] * (BURST_S + time.monotonic() - started)
    assert (counts["received"] + counts["over_rate"], counts["lost"]) == (5001, 0)


def test_a_subscriber_that_does_not_read_loses_messages_and_holds_up_nothing():
    with Publisher(ANY_PORT) as publisher, Subscriber(publisher.endpoint) as slow:
        assert publisher.wait_for_subscriber(PATIENCE_S)
        assert all(publisher.publish("metrics", {"filler": "x" * 4000}) for _ in range(8000))
        until(
            lambda: (
                [publisher.publish("metrics", {}), *iter(lambda: slow.receive(0.02), None)]
                and slow.counts()["lost"]
            )
        )


def test_the_publisher_refuses_what_no_subscriber_would_take():
    with Publisher(ANY_PORT) as publisher:
        assert not publisher.publish("sweep", {"filler": "x" * MAX_MESSAGE_BYTES})
        assert publisher.counts()["oversized"] == 1
        with pytest.raises(InputError, match="no bridge topic 'beams'"):
            publisher.publish("beams", {})
        with pytest.raises(InputError, match="already in use"):
            Publisher(publisher.endpoint)


def test_heartbeats_show_a_peer_come_fall_silent_close_and_restart(monkeypatch):
    endpoint = free_endpoint()
    with Subscriber(endpoint) as subscriber:
        (peer,) = subscriber.peers
        assert (subscriber.receive(), peer.state) == (None, "waiting")
        monkeypatch.setattr("skysounder.bridge.subscriber.SILENCE_S", PATIENCE_S)
        monkeypatch.setattr("skysounder.bridge.publisher.HEARTBEAT_S", 0.05)
        for restarts in (0, 1):
            with Publisher(endpoint, role="controller") as publisher:
                publisher.status = lambda: {"sweeps": 3}
                next_message(subscriber, "heartbeat", sweeps=3)
                assert (peer.state, peer.role) == ("alive", "controller")
                peer.heard_s -= 2 * PATIENCE_S
                assert peer.state == "silent"
            next_message(subscriber, "heartbeat", closing=True)
            assert (peer.state, subscriber.counts()["restarts"]) == ("closed", restarts)


def test_a_late_subscriber_learns_the_beam_in_force():
    with Publisher(ANY_PORT) as publisher:
        publisher.publish("beam", {"tx_beam": 1})
        publisher.publish("beam", {"tx_beam": 2})
        with Subscriber(publisher.endpoint) as late:
            assert next_message(late, "beam").items() >= {"tx_beam": 2, "repeat": True}.items()


def test_curve_admits_only_holders_of_the_key_file(tmp_path):
    ours, theirs = make_keys(tmp_path / "ours"), make_keys(tmp_path / "theirs")
    mixed = tmp_path / "mixed.json"
    mixed.write_text(
        json.dumps(
            json.loads(ours.read_text()) | {"subscriber": json.loads(theirs.read_text())["subscriber"]}
        )
    )
    with Publisher(ANY_PORT, keys=ours) as publisher:
        publisher.publish("beam", {"tx_beam": 5})
        with Subscriber(publisher.endpoint, keys=ours.parent) as friend:
            assert next_message(friend, "beam")["tx_beam"] == 5
        for keys in (None, theirs, mixed):
            with Subscriber(publisher.endpoint, keys=keys) as other:
                until(
                    lambda other=other: other.receive(0.05) or other.peers[0].state == "refused",
                    f"refusal of {keys}",
                )
                assert other.counts()["received"] == 0


def test_a_reserved_port_is_kept_from_others_before_and_after_a_publisher_uses_it():
    endpoint = free_endpoint()
    address = ("127.0.0.1", int(endpoint.rpartition(":")[2]))
    for _ in range(2):
        with socket.socket() as stranger, pytest.raises(OSError, match="in use"):
            stranger.bind(address)
        with Publisher(endpoint, role="flowgraph") as publisher:
            assert publisher.endpoint == endpoint


@pytest.mark.parametrize("busy", [False, True])
def test_a_publisher_sleeps_until_someone_subscribes_even_if_sending_takes_the_signal(monkeypatch, busy):
    monkeypatch.setattr("skysounder.bridge.publisher.HEARTBEAT_S", 1000.0)
    rounds, look = [], Publisher._subscription_frames
    monkeypatch.setattr(Publisher, "_subscription_frames", lambda self: rounds.append(1) or look(self))
    with Publisher(ANY_PORT) as publisher:
        publisher.publish("beam", {"tx_beam": 3})
        time.sleep(0.3)
        assert len(rounds) <= 2  # for the bind and the first heartbeat
        for _ in range(5):
            with Subscriber(publisher.endpoint, topics=["beam"]) as subscriber:
                deadline_s = time.monotonic() + PATIENCE_S
                while not (message := subscriber.receive(0)):
                    assert time.monotonic() < deadline_s
                    if busy:
                        publisher.publish("metrics", {})
                assert message.body["repeat"] is True
