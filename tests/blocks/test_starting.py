"""A block that fails in its own start() once left the top block's start() waiting for good."""

import inspect
import socket
import threading
from concurrent.futures import Future

import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from skysounder import blocks
from skysounder.blocks._runtime.base import Kept
from skysounder.errors import InputError, SkySounderError
from skysounder.recording import open_recording
from tests.blocks.graphs import RATE_HZ, TIMEOUT_S, finish, join, wait_until

pytestmark = pytest.mark.gnuradio


def in_time(call):
    """Make the call on another thread, so that a hang fails the test."""
    outcome = Future()

    def run():
        try:
            outcome.set_result(call())
        except Exception as error:  # noqa: BLE001
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result(TIMEOUT_S)


def recording_graph(folder):
    graph, channel = gr.top_block(), blocks.rician_channel(RATE_HZ, realtime=True)
    recorder, metrics = blocks.sigmf_sink(folder, RATE_HZ), blocks.metrics(RATE_HZ, live=True)
    graph.connect(stock.vector_source_c([1], True), channel)
    return join(graph, channel, recorder, metrics), recorder, metrics


def halt(graph):
    graph.stop()
    finish(graph)


@pytest.mark.parametrize("place", ["connected", "nested"])
def test_a_taken_port_raises_with_the_recording_closed_and_a_later_start_works(tmp_path, place):
    (graph, recorder, metrics), sink = recording_graph(tmp_path), blocks.bridge_sink("tcp://127.0.0.1:0")
    if place == "connected":
        graph.msg_connect(metrics, "metrics", sink, "in")
    else:
        inner = gr.hier_block2("inner", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        inner.message_port_register_hier_in("rows")
        inner.msg_connect(inner, "rows", sink, "in")
        graph.msg_connect(metrics, "metrics", inner, "rows")
    graph.start()
    wait_until(lambda: recorder.samples)
    halt(graph)
    with socket.create_server(("127.0.0.1", int(sink.endpoint.rpartition(":")[2]))):
        with pytest.raises(InputError, match="cannot publish here"):
            in_time(graph.start)
        assert recorder.finished.is_set() and recorder.writer.closed
        assert "core:sha512" in open_recording(recorder.path).metadata["global"]
        halt(graph)
    in_time(graph.start)
    wait_until(lambda: recorder.samples and sink.counts().get("metrics"))
    halt(graph)


def test_unlock_raises_if_the_next_recording_cannot_be_made(tmp_path):
    graph, recorder, metrics = recording_graph(tmp_path / "card")
    graph.start()
    wait_until(lambda: recorder.samples)
    graph.lock()
    (tmp_path / "card").rename(tmp_path / "removed")
    (tmp_path / "card").touch()
    with pytest.raises((SkySounderError, OSError)) as raised:
        in_time(graph.unlock)
    assert recorder.error is raised.value and metrics.finished.is_set()


def test_every_block_s_start_and_stop_are_guarded():
    classes = [cls for name in blocks.__all__ if inspect.isclass(cls := getattr(blocks, name))]
    methods = [
        vars(base)[name]
        for cls in classes
        for base in cls.__mro__
        for name in ("start", "stop")
        if issubclass(base, Kept) and name in vars(base)
    ]
    assert len(methods) > 10 and {method.__code__.co_name for method in methods} == {"call"}


class unready(blocks.rss):
    def start(self):
        super().start()
        raise KeyError("not ready")

    def stop(self):
        super().stop()
        raise KeyError("nor now")


def test_a_subclass_that_fails_gives_no_values_and_leaves_another_graph_running(tmp_path, caplog):
    other, recorder, _ = recording_graph(tmp_path)
    other.start()
    graph, sink = gr.top_block(), stock.vector_sink_f()
    graph.connect(stock.vector_source_c([1] * 1000), unready(100), sink)
    with pytest.raises(KeyError, match="not ready"):
        in_time(graph.run)
    assert not sink.data() and "nor now" in caplog.text
    assert not recorder.finished.is_set()
    halt(other)


def test_a_direct_call_still_raises():
    with pytest.raises(KeyError):
        unready().stop()
