import dataclasses
import sys
import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from skysounder import blocks, dsp
from skysounder.analysis import analyze
from skysounder.analysis.results import WindowsCsv, summary_document
from skysounder.blocks._runtime.tags import annotation_value
from skysounder.errors import SkySounderError
from skysounder.recording import open_recording
from tests.blocks.graphs import (
    RATE_HZ,
    START_NS,
    TIMEOUT_S,
    awkward_recording,
    fading,
    feed,
    finish,
    join,
    run,
    rx_time,
    tag,
    wait_until,
)

pytestmark = pytest.mark.gnuradio
SETTINGS = dsp.Settings(window=1000)


def assert_same_windows(parts, expected_parts):
    found, expected = dsp.Windows.join(parts), dsp.Windows.join(expected_parts)
    for field in dataclasses.fields(found):
        ours, theirs = getattr(found, field.name), getattr(expected, field.name)
        if theirs is None or theirs.dtype.kind != "f":
            np.testing.assert_array_equal(ours, theirs, err_msg=field.name)
        else:
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9, err_msg=field.name)


def offline(path):
    parts = []
    return parts, analyze(open_recording(path), SETTINGS, on_windows=parts.append).summary()


def listen(graph, block, port):
    store = stock.message_debug()
    graph.msg_connect(block, port, store, "store")
    return lambda: [blocks.from_message(store.get_message(i)) for i in range(store.num_messages())]


@pytest.mark.parametrize(
    ("chunk", "dated", "live", "gather_s"),
    [(None, True, False, 0), (173, False, False, 0), (2_500, True, True, 0), (700, True, True, 0.15)],
)
def test_a_replay_gives_the_windows_and_summary_of_analyze(tmp_path, chunk, dated, live, gather_s):
    path, parts = awkward_recording(tmp_path, dated=dated), []
    block = blocks.metrics(RATE_HZ, 2, SETTINGS, on_windows=parts.append, live=live, gather_s=gather_s)
    run(join(gr.top_block(), blocks.sigmf_source(path), block), chunk)
    expected, summary = offline(path)
    assert_same_windows(parts, expected)
    flags = dsp.Windows.join(parts).flags
    assert [np.flatnonzero(row & dsp.Flag.CLIPPED).tolist() for row in flags] == [
        [10, 11, 12],
        [2, 10, 11, 12],
    ]
    found, wanted = (summary_document(each, SETTINGS) for each in (block.summary(), summary))
    for ours, theirs in zip([*found.pop("channels"), found], [*wanted.pop("channels"), wanted], strict=True):
        for name, value in theirs.items():
            assert ours[name] == value or ours[name] == pytest.approx(value, rel=1e-5), name
    assert (block.dropped_windows, block.failures, block.finished.is_set()) == (0, 0, True)


def test_a_replay_ends_by_itself_with_every_row_written(tmp_path):
    """gnuradio 966"""
    path = awkward_recording(tmp_path)
    block, sink = blocks.metrics(RATE_HZ, 2, SETTINGS), blocks.csv_sink(tmp_path / "stream.csv")
    graph = join(gr.top_block(), blocks.sigmf_source(path), block)
    graph.msg_connect(block, "metrics", sink, "in")
    run(graph)
    with WindowsCsv(tmp_path / "offline.csv", 2) as table:
        analyze(open_recording(path), SETTINGS, on_windows=table.write)
    assert sink.rows == 7 + 17 + 15
    assert sink.path.read_text() == (tmp_path / "offline.csv").read_text()


def test_a_radio_s_tags_give_the_windows_that_analyze_finds_in_its_recording(tmp_path):
    times = [
        rx_time(0, 0, START_NS),
        rx_time(1_234, 1_234.3 / RATE_HZ, START_NS),
        rx_time(4_500, 6_000.4 / RATE_HZ, START_NS),
        tag(0, "rx_freq", pmt.from_double(2.5e9)),
        tag(7_777, "rx_freq", pmt.from_double(2.4e9)),
    ]
    clipping = [tag(5_600, "annotation", annotation_value("clipped", 10))]
    parts, sink = [], blocks.sigmf_sink(tmp_path, RATE_HZ)
    block = blocks.metrics(RATE_HZ, 2, SETTINGS, on_windows=parts.append)
    run(feed(gr.top_block(), fading(10_000), block, sink, tagged=[times, clipping], chunk=900))
    assert_same_windows(parts, offline(sink.path)[0])
    windows = dsp.Windows.join(parts)
    assert windows.sample_start.tolist() == [0, 1000, 2000, 3000, 4500, 5500, 6500, 7777, 8777]
    assert windows.utc_ns[4] == START_NS + 6_000 * 31_250


def test_a_truncated_recording_is_flagged(tmp_path):
    path = awkward_recording(tmp_path)
    with (tmp_path / "in-ch1.sigmf-data").open("r+b") as file:
        file.truncate(8 * 30_000 + 3)
    block = blocks.metrics(RATE_HZ)
    run(join(gr.top_block(), blocks.sigmf_source(path), block))
    assert "truncated" in block.summary().flags


def test_runs_of_flags_become_annotations(tmp_path):
    samples = fading(9_000)
    samples[1, 2_000:5_000] = samples[1, 8_000:] = 0
    block, sink = blocks.metrics(RATE_HZ, 2, SETTINGS), blocks.sigmf_sink(tmp_path, RATE_HZ)
    graph = feed(gr.top_block(), samples, block, sink, chunk=1_500)
    graph.msg_connect(block, "annotations", sink, "annotate")
    run(graph)
    found = [
        (a.label, a.channel, a.sample_start, a.sample_count) for a in open_recording(sink.path).annotations
    ]
    assert found == [("no_tone", 1, 2_000, 3_000), ("no_tone", 1, 8_000, 1_000)]


@pytest.mark.parametrize("live", [False, True])
def test_a_failure_stops_neither_the_recorder_nor_later_windows(tmp_path, live):
    samples, parts = fading(20_000), []
    block = blocks.metrics(RATE_HZ, 2, SETTINGS, on_windows=parts.append, live=live)
    push, calls = block.sounder.push, []

    def fails_once(chunk):
        calls.append(len(chunk[0]))
        if sum(calls[:-1]) <= 5_000 < sum(calls):
            raise MemoryError("no room")
        return push(chunk)

    block.sounder.push = fails_once
    sink = blocks.sigmf_sink(tmp_path, RATE_HZ)
    graph = feed(gr.top_block(), samples, block, sink)
    events = listen(graph, block, "event")
    run(graph, 1_300)
    np.testing.assert_array_equal(open_recording(sink.path).read(0, 20_000), samples)
    windows = dsp.Windows.join(parts)
    assert (block.failures, type(block.error)) == (1, MemoryError)
    assert 0 < block.dropped_windows == 20 - len(windows) <= 3
    level_db = 10 * np.log10(np.mean(abs(samples[0].reshape(20, 1000)) ** 2, axis=1))
    assert windows.rss_dbfs[0] == pytest.approx(level_db[windows.sample_start // 1000], abs=1e-4)
    assert windows.time_s == pytest.approx(windows.sample_start / RATE_HZ)
    assert events()[0]["kind"] == "metrics_failed" and "no room" in events()[0]["text"]


def test_a_failing_listener_loses_no_summary():
    block = blocks.metrics(RATE_HZ, 2, SETTINGS, on_windows=lambda _: 1 / 0)
    run(feed(gr.top_block(), fading(5_000), block))
    assert block.failures >= 1
    assert block.summary().windows == 5


def stuck_metrics(parts, *, live):
    """At this rate the backlog holds four windows, and the block waits half a millisecond for each."""
    release = threading.Event()

    def slow(windows):
        assert release.wait(TIMEOUT_S)
        parts.append(windows)

    return blocks.metrics(1e6, 2, SETTINGS, on_windows=slow, live=live), release


def test_slow_live_metrics_drop_and_count_windows_and_the_recorder_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules["skysounder.blocks.metrics"], "MAX_BACKLOG_S", 0.004)
    samples, parts = fading(60_000), []
    (block, release), sink = stuck_metrics(parts, live=True), blocks.sigmf_sink(tmp_path, 1e6)
    graph = feed(gr.top_block(), samples, block, sink)
    graph.start(1_500)
    assert sink.finished.wait(TIMEOUT_S) and sink.samples == 60_000
    release.set()
    finish(graph)
    kept = dsp.Windows.join(parts)
    assert 0 < len(kept) == 60 - block.dropped_windows < 30
    level_db = 10 * np.log10(np.mean(abs(samples[0].reshape(60, 1000)) ** 2, axis=1))
    assert kept.rss_dbfs[0] == pytest.approx(level_db[kept.sample_start // 1000], abs=1e-4)
    assert block.summary().samples == 60_000


def test_live_metrics_take_up_again_after_a_stall(monkeypatch):
    monkeypatch.setattr(sys.modules["skysounder.blocks.metrics"], "MAX_BACKLOG_S", 0.004)
    parts, graph = [], gr.top_block()
    block, release = stuck_metrics(parts, live=True)
    for port, row in enumerate(fading(1_000)):
        graph.connect(stock.vector_source_c(row, True), (block, port))
    events = listen(graph, block, "event")
    graph.start(700)
    wait_until(lambda: block.nitems_read(0) > 30_000)
    release.set()
    wait_until(lambda: events())
    graph.stop()
    graph.wait()
    windows = dsp.Windows.join(parts)
    assert events()[0]["kind"] == "windows_dropped" and events()[0]["dropped_windows"] >= 20
    assert windows.sample_start[-1] >= 30_000 and not (windows.sample_start % 1000).any()
    assert np.ptp(windows.rho) < 1e-6


def test_rows_that_are_late_at_the_end_of_a_live_stream_still_reach_the_csv_file(tmp_path):
    block, release = stuck_metrics([], live=True)
    graph, sink = feed(gr.top_block(), fading(5_000), block), blocks.csv_sink(tmp_path / "rows.csv")
    graph.msg_connect(block, "metrics", sink, "in")
    graph.start()
    wait_until(lambda: block.nitems_read(0) == 5_000)
    threading.Timer(0.3, release.set).start()
    finish(graph)
    assert sink.rows == 5


def test_slow_metrics_in_a_replay_drop_nothing():
    parts = []
    block, release = stuck_metrics(parts, live=False)
    graph = feed(gr.top_block(), fading(30_000), block)
    graph.start(1_500)
    wait_until(lambda: block.latest is not None)
    release.set()
    finish(graph)
    assert (sum(map(len, parts)), block.dropped_windows) == (30, 0)


def test_metrics_that_hang_do_not_keep_a_live_graph_from_ending(monkeypatch):
    monkeypatch.setattr(sys.modules["skysounder.blocks.metrics"], "STOP_TIMEOUT_S", 0.01)
    block, entered, release = (
        blocks.metrics(1e6, 2, SETTINGS, live=True),
        threading.Event(),
        threading.Event(),
    )
    block.sounder.push = lambda _: entered.set() or release.wait(TIMEOUT_S)
    graph = gr.top_block()
    for port in (0, 1):
        graph.connect(stock.null_source(8), (block, port))
    graph.start(1_000)
    wait_until(lambda: entered.is_set() and block.nitems_read(0) >= 5_000)
    graph.stop()
    finish(graph)
    assert block.dropped_windows == block.nitems_read(0) // 1000
    with pytest.raises(SkySounderError, match="analyze"):
        block.summary()
    release.set()
