"""The stream metrics as messages, and settings that change while the samples flow."""

import csv
import itertools
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from skysounder import blocks, dsp
from skysounder.analysis import analyze
from skysounder.analysis.results import WindowsCsv
from skysounder.blocks._runtime import joined_rows
from skysounder.bridge import Subscriber
from skysounder.errors import InputError
from skysounder.recording import open_recording
from skysounder.utc import format_utc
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
from tests.blocks.test_metrics import listen
from tests.blocks.test_window_streams import power_db

pytestmark = pytest.mark.gnuradio


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def six_streams(graph, source, sink, window, **options):
    """Every stream metric, with nothing on its stream output."""
    made = [
        *(([i], blocks.rss(window, channel=i, **options)) for i in (0, 1)),
        *(([i], blocks.k_factor(window, channel=i, **options)) for i in (0, 1)),
        ([0, 1], blocks.xpd(window, **options)),
        ([0, 1], blocks.envelope_correlation(window, **options)),
    ]
    for channels, block in made:
        for port, channel in enumerate(channels):
            graph.connect((source, channel), (block, port))
        graph.msg_connect(block, "metrics", sink, "in")
    return [block for _, block in made]


@pytest.mark.parametrize(("window", "chunk"), [(1000, None), (1000, 173), (50, None)])
def test_the_streams_share_a_csv_sink_and_give_the_rows_of_analyze(tmp_path, window, chunk):
    path, graph, sink = awkward_recording(tmp_path), gr.top_block(), blocks.csv_sink(tmp_path / "streams.csv")
    six_streams(graph, blocks.sigmf_source(path), sink, window)
    run(graph, chunk)
    with WindowsCsv(tmp_path / "offline.csv", 2) as offline:
        analyze(open_recording(path), dsp.Settings(window=window), on_windows=offline.write)
    ours, theirs = table(sink.path), table(tmp_path / "offline.csv")
    assert ",".join(ours[0]) == (
        "sample_start,sample_count,time_s,time_utc,rss_dbfs_0,rss_dbm_0,k_db_0,rss_dbfs_1,rss_dbm_1,k_db_1,"
        "xpd_db,rho"
    )
    assert {(row["sample_count"], row["rss_dbm_0"]) for row in ours} == {(str(window), "")}
    for name in ("sample_start", "time_s", "time_utc"):
        assert [row[name] for row in ours] == [row[name] for row in theirs]
    for name in ("rss_dbfs_0", "rss_dbfs_1", "k_db_0", "k_db_1", "xpd_db", "rho"):
        found, wanted = ([float(row[name] or "nan") for row in rows] for rows in (ours, theirs))
        np.testing.assert_allclose(found, wanted, atol=1e-3, err_msg=name)


def test_the_streams_reach_the_bridge_as_one_message_a_window():
    samples, graph, sink = fading(3_000), gr.top_block(), blocks.bridge_sink("tcp://127.0.0.1:0")
    level, ratio, values = blocks.rss(1000, offset_db=-30), blocks.xpd(1000), stock.vector_sink_f()
    feed(feed(graph, samples[:1], level), samples, ratio).connect(level, values)
    for block in (level, ratio):
        graph.msg_connect(block, "metrics", sink, "in")
    with Subscriber(sink.endpoint, topics=["metrics"]) as subscriber:
        wait_until(lambda: subscriber.wait(0.01) or sink.publisher.wait_for_subscriber(0))
        run(graph)
        rows = [subscriber.receive(TIMEOUT_S).body for _ in range(3)]
    co, cross = power_db(samples.reshape(2, 3, -1))
    for name, wanted in {"rss_dbfs_0": co, "rss_dbm_0": co - 30, "xpd_db": co - cross}.items():
        assert [row[name] for row in rows] == pytest.approx(wanted, abs=1e-4)
    assert values.data() == pytest.approx(co - 30, abs=1e-4)
    assert [(row["sample_start"], row["time_s"]) for row in rows] == [(0, None), (1000, None), (2000, None)]


def test_blocks_with_different_windows_keep_their_own_rows(tmp_path):
    short, long, sink = blocks.rss(1000), blocks.k_factor(2000), blocks.csv_sink(tmp_path / "rows.csv")
    graph = feed(gr.top_block(), fading(4_000)[:1], short, long)
    for block in (short, long):
        graph.msg_connect(block, "metrics", sink, "in")
    run(graph)
    found = [(r["sample_count"], bool(r["rss_dbfs_0"]), bool(r["k_db_0"])) for r in table(sink.path)]
    assert sorted(found) == 4 * [("1000", True, False)] + 2 * [("2000", False, True)]


def test_windows_of_different_times_are_not_joined(tmp_path):
    graph, sink = gr.top_block(), blocks.csv_sink(tmp_path / "rows.csv")
    for channel, rate_hz in enumerate([1000, 2000]):
        block = blocks.rss(1000, channel=channel, sample_rate_hz=rate_hz)
        feed(graph, fading(2_000)[:1], block).msg_connect(block, "metrics", sink, "in")
    run(graph)
    found = [(float(r["time_s"]), bool(r["rss_dbfs_0"]), bool(r["rss_dbfs_1"])) for r in table(sink.path)]
    assert sorted(found) == [(0, True, True), (0.5, False, True), (1, True, False)]


def test_a_stalled_stream_does_not_keep_the_other_s_rows_from_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(joined_rows, "MAX_WAIT_S", 0.05)
    graph, sink = gr.top_block(), blocks.csv_sink(tmp_path / "rows.csv")
    channel, flowing, stalled = (
        blocks.rician_channel(RATE_HZ, channels=1, realtime=True),
        blocks.rss(),
        blocks.k_factor(),
    )
    graph.connect(stock.vector_source_c([1], True), channel, flowing)
    graph.connect(channel, stock.keep_one_in_n(8, 10**9), stalled)
    for block in (flowing, stalled):
        graph.msg_connect(block, "metrics", sink, "in")
    graph.start()
    wait_until(lambda: sink.rows)
    graph.stop()
    finish(graph)
    assert [(row["sample_start"], row["k_db_0"]) for row in table(sink.path)[:1]] == [("0", "")]


@pytest.mark.parametrize(
    ("other", "advice"),
    [(blocks.k_factor, "own channel number"), (lambda: blocks.metrics(RATE_HZ, 1), "own sink")],
)
def test_values_that_could_not_be_told_apart_are_refused(tmp_path, other, advice):
    senders, sink = [blocks.k_factor(), other()], blocks.csv_sink(tmp_path / "rows.csv")
    graph = feed(gr.top_block(), fading(100)[:1], *senders)
    for block in senders:
        graph.msg_connect(block, "metrics", sink, "in")
    with pytest.raises(InputError, match=advice):
        run(graph)


class Tap(gr.sync_block):
    """A source of two channels that gives no more than `limit`, and ends when that is None."""

    def __init__(self, samples):
        gr.sync_block.__init__(self, "tap", None, [np.complex64] * 2)
        self.samples, self.limit = samples, 0

    def work(self, _, outputs):
        start, limit = self.nitems_written(0), self.limit
        if limit is None:
            return -1
        time.sleep(0.01 * (start == limit))
        count = min(len(outputs[0]), limit - start)
        if count and not start:
            self.add_item_tag(0, rx_time(0, 0, START_NS))
        for output, row in zip(outputs, self.samples, strict=True):
            output[:count] = row[start : start + count]
        return count


def slide(graph, tap, metrics, followers, moves):
    """Run, and at each sample in `moves` give every block that window."""
    graph.start()
    for tap.limit, window in moves.items():
        wait_until(lambda: metrics.nitems_read(0) == tap.limit)
        for block in followers:
            wait_until(lambda b=block: tap.limit - b.nitems_read(0) + b._held < b._window)
        for block in (metrics, *followers):
            block.set_window(window)
    tap.limit = tap.samples.shape[1]
    # GNU Radio's own listeners do not wait for the last messages of live metrics.
    wait_until(lambda: metrics.nitems_read(0) == tap.limit)
    assert metrics._backlog is None or metrics._backlog.wait(TIMEOUT_S)
    tap.limit = None
    finish(graph)


@pytest.mark.parametrize("live", [False, True])
def test_one_slider_moves_the_streams_and_the_metrics_alike(tmp_path, live):
    samples = fading(43_500)
    samples[1, 17_700:29_400] = 0
    graph, tap, metrics = gr.top_block(), Tap(samples), blocks.metrics(RATE_HZ, live=live)
    rows, streams = (blocks.csv_sink(tmp_path / name) for name in ("rows.csv", "streams.csv"))
    join(graph, tap, metrics).msg_connect(metrics, "metrics", rows, "in")
    followers = six_streams(graph, tap, streams, 3000, sample_rate_hz=RATE_HZ)
    plotted = stock.vector_sink_f()
    graph.connect(followers[0], plotted)
    events, notes = (listen(graph, metrics, port) for port in ("event", "annotations"))
    slide(graph, tap, metrics, followers, {7_000: 11_700.0, 39_000: 2000})

    edges = [0, 3000, 6000, 17_700, *range(29_400, 43_500, 2000)]
    levels = [power_db(samples[0, start:stop]) for start, stop in itertools.pairwise(edges)]
    for found in (table(rows.path), table(streams.path)):
        assert [int(row["sample_start"]) for row in found] == edges[:-1]
        assert [float(row["time_s"]) for row in found] == [start / RATE_HZ for start in edges[:-1]]
        assert [row["time_utc"] for row in found] == [format_utc(START_NS + 31_250 * n) for n in edges[:-1]]
        assert [float(row["rss_dbfs_0"]) for row in found] == pytest.approx(levels, abs=1e-3)
    assert plotted.data() == pytest.approx(levels, abs=1e-3)
    changes = [(e["sample_start"], e["sample_count"]) for e in events() if e["kind"] == "window_changed"]
    assert changes == [(6000, 11_700), (29_400, 2000)]
    assert [(n["label"], n["sample_start"], n["sample_count"]) for n in notes()] == [
        ("no_tone", 17_700, 11_700)
    ]
    summary = metrics.summary()
    assert (summary.samples, summary.windows, metrics.dropped_windows, metrics.failures) == (43_500, 11, 0, 0)
    assert [channel.samples_used for channel in summary.channels] == [43_500, 43_500 - 11_700]
    whole = dsp.Sounder(RATE_HZ, 1)
    whole.push(samples[0])
    for name in ("rss_dbfs", "k_db", "coherence_time_s"):
        wanted = getattr(whole.summary().channels[0], name)
        assert getattr(summary.channels[0], name) == pytest.approx(wanted, rel=1e-3), name


def test_a_long_window_that_was_left_out_is_not_taken_for_zeros_once_windows_are_short():
    samples = fading(60_000, k_db=20)
    samples[0, 9_000:9_200] += np.random.default_rng(1).normal(0, 0.3, 200)
    graph, tap, metrics = gr.top_block(), Tap(samples), blocks.metrics(RATE_HZ, 2, dsp.Settings(window=8000))
    slide(join(graph, tap, metrics), tap, metrics, [], {24_000: 1000})
    channel = metrics.summary().channels[0]
    assert (channel.windows_left_out, channel.samples_used) == (1, 52_000)
    assert [caution.code for caution in metrics.cautions()] == ["bursty"]


def test_the_estimator_and_the_offsets_follow_too():
    samples, parts = fading(2_000), []
    block = blocks.metrics(RATE_HZ, 2, dsp.Settings(2000, dbm_offset_db=[0, 0]), on_windows=parts.append)
    block.set_k_method("moment")
    block.set_xpd_offset_db(2)
    block.set_dbm_offset_db((-30, -31))
    run(feed(gr.top_block(), samples, block))
    levels = power_db(samples)
    assert parts[0].k_db[:, 0] == pytest.approx(dsp.window_k_db(samples, "moment"))
    assert parts[0].xpd_db[0] == pytest.approx(levels[0] - levels[1] + 2, abs=1e-4)
    assert parts[0].rss_dbm[:, 0] == pytest.approx(levels - [30, 31], abs=1e-4)
    assert [c.rss_dbm for c in block.summary().channels] == pytest.approx(levels - [30, 31], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("window", 31),
        ("window", 2**22),
        ("k_method", "best"),
        ("xpd_offset_db", np.nan),
        ("dbm_offset_db", [1] * 4),
    ],
)
def test_a_bad_setting_is_refused(name, value):
    with pytest.raises(InputError):
        getattr(blocks.metrics(RATE_HZ, 4), f"set_{name}")(value)


def test_a_rate_from_a_tag_gives_times():
    graph, block = gr.top_block(), blocks.rss(100)
    rates = [tag(150, "rx_rate", pmt.from_double(100)), tag(300, "rx_rate", pmt.from_double(200))]
    rows = listen(feed(graph, fading(500)[:1], block, tagged=[rates]), block, "metrics")
    run(graph)
    assert [row["time_s"] for row in rows()] == [None, 1, 2, 3, 3.5]
