import errno
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import blocks as stock
from gnuradio import gr
from hypothesis import given, settings
from hypothesis import strategies as st

from skysounder import blocks
from skysounder.blocks._runtime import pacing, tags
from skysounder.blocks._runtime.stream_clock import StreamClock
from skysounder.errors import InputError
from skysounder.recording import Annotation, WriteError, open_recording, writer
from tests.blocks.graphs import (
    RATE_HZ,
    START_NS,
    awkward_recording,
    fading,
    feed,
    join,
    run,
    rx_time,
    tag,
    wait_until,
)

pytestmark = pytest.mark.gnuradio


def record(folder, samples, *tagged, rate_hz=RATE_HZ, chunk=None, **options):
    sink = blocks.sigmf_sink(folder, rate_hz, len(samples), **options)
    run(feed(gr.top_block(), samples, sink, tagged=tagged, chunk=chunk))
    return sink, open_recording(sink.path)


def play(source, *, limit=None):
    graph, sinks = gr.top_block(), [stock.vector_sink_c() for _ in range(source.channels)]
    for port, sink in enumerate(sinks):
        graph.connect((source, port), *([stock.head(8, limit)] if limit else []), sink)
    run(graph)
    return np.array([sink.data() for sink in sinks], np.complex64), [sink.tags() for sink in sinks]


def values(found, key):
    return [(each.offset, pmt.to_python(each.value)) for each in found if str(each.key) == key]


@pytest.mark.parametrize("channels", [1, 2, 5])
def test_the_sigmf_library_reads_every_channel_back(tmp_path, channels):
    samples = fading(3_001, channels=channels)
    record(tmp_path, samples, [rx_time(0, 0, START_NS)], chunk=777)
    for channel in range(channels):
        stored = sigmf.fromfile(str(tmp_path / f"capture-ch{channel}.sigmf-meta"))
        np.testing.assert_array_equal(stored.read_samples(), samples[channel])
        assert stored.get_captures()[0]["core:datetime"] == "2025-06-01T12:00:00.123456789Z"


def test_a_time_tag_with_no_lost_samples_makes_no_gap(tmp_path):
    """gr-sigmf 27"""
    times = [rx_time(n, (n + jitter) / RATE_HZ, START_NS) for n, jitter in [(0, 0), (100, 0.4), (900, -0.4)]]
    sink, _ = record(tmp_path, fading(1_000), times)
    assert len(json.loads((tmp_path / "capture-ch0.sigmf-meta").read_text())["captures"]) == 1
    assert sink.gaps == 0


@pytest.mark.parametrize("chunk", [None, 1000, 7])
def test_uptime_gives_gaps_and_no_date(tmp_path, chunk):
    """SigMF 89"""
    sink, recording = record(
        tmp_path, fading(1_500), [rx_time(0, 3.0), rx_time(1000, 3.25)], rate_hz=1e4, chunk=chunk
    )
    assert [(s.sample_start, s.gap_samples, s.time_s) for s in recording.segments] == [
        (0, 0, 0),
        (1000, 1500, 0.25),
    ]
    assert (sink.gaps, sink.lost_samples) == (1, 1500)
    assert "datetime" not in (tmp_path / "capture-ch1.sigmf-meta").read_text()


def test_a_given_start_dates_a_radio_s_uptime(tmp_path):
    _, recording = record(tmp_path, fading(200), [rx_time(0, 3.0), rx_time(100, 4.0)], start_utc_ns=START_NS)
    assert [segment.utc_ns for segment in recording.segments] == [START_NS, START_NS + 10**9]


def test_a_clock_that_is_set_makes_no_gap_of_fifty_years(tmp_path):
    times = [rx_time(0, 3.0), rx_time(320, 0, START_NS), rx_time(640, 0.02, START_NS)]
    _, recording = record(tmp_path, fading(1_000), times)
    assert [segment.gap_samples for segment in recording.segments] == [0, 320]
    assert recording.start_utc_ns == START_NS - 10**7
    assert [(note.label, note.sample_start) for note in recording.annotations] == [("clock_step", 320)]


def test_a_clock_that_steps_back_makes_no_negative_gap_and_later_gaps_are_found(tmp_path):
    times = [rx_time(0, 10, START_NS), rx_time(320, 5, START_NS), rx_time(640, 5.02, START_NS)]
    _, recording = record(tmp_path, fading(1_000), times)
    assert [(s.gap_samples, s.utc_ns - START_NS) for s in recording.segments] == [
        (0, 10**10),
        (320, 10_030_000_000),
    ]


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(1, 10**7), st.integers(0, 10**6), st.floats(-0.45, 0.45)), max_size=8))
def test_every_lost_sample_is_counted_however_the_tags_are_rounded(steps):
    clock, position, index = StreamClock(RATE_HZ), 0, 0
    clock.changes([rx_time(0, 0, START_NS)])
    for samples, lost, jitter in steps:
        position, index = position + samples, index + samples + lost
        changes = clock.changes([rx_time(position, (index + jitter) / RATE_HZ, START_NS)])
        found = [(c.position, c.global_index, c.lost, c.utc_ns) for c in changes]
        assert found == [(position, index, lost, START_NS + index * 31_250)] * (lost > 0)


def test_foreign_tags_never_stop_the_recording(tmp_path):
    junk = [pmt.intern("x"), pmt.from_double(float("nan")), pmt.make_tuple(pmt.PMT_T, pmt.PMT_T), pmt.PMT_NIL]
    junk += [pmt.to_pmt({"label": "x", "sample_count": -1}), pmt.to_pmt({"label": "x", "channel": 9})]
    junk += [
        pmt.make_tuple(pmt.from_uint64(2**64 - 1), pmt.from_double(1e300)),
        pmt.cons(pmt.PMT_T, pmt.PMT_T),
    ]
    keys = ["rx_time", "rx_rate", "rx_freq", "annotation", "global_index"]
    sink, recording = record(tmp_path, fading(100), [tag(n, k, v) for n, v in enumerate(junk) for k in keys])
    assert (sink.error, recording.samples, len(recording.segments)) == (None, 100, 1)


def test_annotations_come_from_tags_and_messages(tmp_path):
    first = [
        tag(10, "annotation", tags.annotation_value("beam", 5, "7, 9", every_channel=True, sample_start=2))
    ]
    second = [tag(40, "annotation", tags.annotation_value("clipped", 3))]
    sink = blocks.sigmf_sink(tmp_path, RATE_HZ, keep_open=True)
    run(feed(gr.top_block(), fading(100), sink, tagged=[first, second]))
    for message in (
        blocks.to_message({"label": "hover", "sample_start": 50, "sample_count": 20}),
        pmt.intern("land"),
    ):
        sink.to_basic_block()._post(pmt.intern("annotate"), message)
    sink.close()
    assert open_recording(sink.path).annotations == (
        Annotation(2, 5, "beam", "7, 9"),
        Annotation(40, 3, "clipped", channel=1),
        Annotation(50, 20, "hover"),
        Annotation(100, 0, "land"),
    )


def test_a_recording_is_never_overwritten(tmp_path):
    samples = fading(10)
    record(tmp_path, samples)
    with pytest.raises(InputError, match="exists"):
        blocks.sigmf_sink(tmp_path, RATE_HZ)
    assert record(tmp_path, 2 * samples, numbered=True)[0].path.name == "capture-2.sigmf-collection"
    np.testing.assert_array_equal(open_recording(tmp_path / "capture.sigmf-collection").read(0, 10), samples)


def test_a_graph_that_is_started_again_records_on_under_the_next_name(tmp_path):
    graph, source, sink = (
        gr.top_block(),
        stock.vector_source_c(fading(50)[0]),
        blocks.sigmf_sink(tmp_path, RATE_HZ, 1),
    )
    graph.connect(source, sink)
    run(graph)
    source.rewind()
    run(graph)
    assert [
        open_recording(tmp_path / f"{name}.sigmf-collection").samples for name in ("capture", "capture-2")
    ] == [50, 50]


def test_a_full_disk_ends_an_endless_stream_with_the_data_intact(tmp_path, monkeypatch):
    write_all = writer._write_all

    def small_disk(file, content):
        room = 100_003 - file.tell()
        write_all(file, memoryview(content)[:room])
        if len(content) > room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(writer, "_write_all", small_disk)
    samples, graph, sink = fading(20_000), gr.top_block(), blocks.sigmf_sink(tmp_path, RATE_HZ)
    for port, row in enumerate(samples):
        graph.connect(stock.vector_source_c(row, True), (sink, port))
    run(graph, 1_000)
    recording = open_recording(sink.path)
    assert isinstance(sink.error, WriteError) and sink.finished.is_set()
    assert 11_500 <= recording.samples <= 12_500
    np.testing.assert_array_equal(recording.read(0, 20_000), samples[:, : recording.samples])


RECORDER = """
import signal, sys, time
from gnuradio import blocks as stock, gr
from skysounder import blocks
graph, sink = gr.top_block(), blocks.sigmf_sink(sys.argv[1], 32000, 1)
graph.connect(stock.vector_source_c(range(1000), True), stock.throttle(8, 32000), sink)
def stop(*_):  # as in the code that Companion generates
    graph.stop(); graph.wait(); print(sink.samples); sys.exit(0)
signal.signal(signal.SIGTERM, stop)
graph.start()
while sink.samples < 5000:
    time.sleep(0.01)
print(sink.samples, flush=True)
time.sleep(120)
"""


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_terminate_and_kill_keep_the_tail(tmp_path, ending):
    """gnuradio 2530. Companion's stop button sends SIGTERM."""
    with subprocess.Popen(
        [sys.executable, "-c", RECORDER, tmp_path], stdout=subprocess.PIPE, text=True
    ) as child:
        counts = [child.stdout.readline()]
        child.send_signal(ending)
        counts += child.stdout.readlines()
    recording = open_recording(tmp_path)
    assert recording.samples >= int(counts[-1]) >= 5000
    assert recording.truncated == (ending == signal.SIGKILL)
    np.testing.assert_array_equal(
        recording.read(0, recording.samples)[0], np.arange(recording.samples) % 1000
    )


def test_stop_closes_the_recording(tmp_path):
    graph, sink = gr.top_block(), blocks.sigmf_sink(tmp_path, RATE_HZ, 1)
    graph.connect(stock.null_source(8), stock.throttle(8, 1e6), sink)
    graph.start()
    wait_until(lambda: sink.samples)
    graph.stop()
    graph.wait()
    recording = open_recording(sink.path)
    assert (recording.samples, recording.truncated) == (sink.nitems_read(0), False)


def test_the_source_tags_every_channel_as_gr_uhd_does(tmp_path):
    recording = open_recording(awkward_recording(tmp_path))
    samples, found = play(blocks.sigmf_source(recording))
    np.testing.assert_array_equal(samples, recording.read(0, 40_000))
    for channel in found:
        assert values(channel, "rx_rate") == [(n, 32_000.0) for n in (0, 7_500, 7_900, 25_000)]
        assert values(channel, "rx_freq") == [(0, 2.5e9), (7_500, 2.5e9), (7_900, 2.5e9), (25_000, 2.4e9)]
        assert values(channel, "rx_time")[:2] == [
            (0, (1748779200, 0.123456789)),
            (7_500, (1748779200, pytest.approx(0.123456789 + 9_111 / RATE_HZ, abs=1e-12))),
        ]


@pytest.mark.parametrize(("dated", "chunk"), [(True, None), (False, 311)])
def test_source_into_sink_copies_segments_and_annotations(tmp_path, dated, chunk):
    original = open_recording(awkward_recording(tmp_path, dated=dated))
    sink = blocks.sigmf_sink(tmp_path / "copy", RATE_HZ)
    run(join(gr.top_block(), blocks.sigmf_source(original), sink), chunk)
    copy = open_recording(sink.path)
    assert (copy.segments, copy.annotations, copy.simulated) == (
        original.segments,
        original.annotations,
        False,
    )
    assert (tmp_path / "copy/capture-ch0.sigmf-data").read_bytes() == (
        tmp_path / "in-ch0.sigmf-data"
    ).read_bytes()


def test_the_source_plays_a_real_recording_as_the_sigmf_library_reads_it(real_data):
    path = real_data / "sigmf" / "V16-beacon-NB-IoT-uplink.sigmf-meta"
    expected = sigmf.fromfile(str(path), skip_checksum=True).read_samples()
    np.testing.assert_allclose(play(blocks.sigmf_source(path))[0][0], expected, atol=1e-7)


def test_repeat_runs_time_on_and_no_window_spans_the_join(tmp_path):
    source = blocks.sigmf_source(awkward_recording(tmp_path), channels=1, duration_s=0.1, repeat=True)
    samples, found = play(source, limit=7_000)
    np.testing.assert_array_equal(samples[0, 3_200:6_400], samples[0, :3_200])
    changes = StreamClock(RATE_HZ).changes(found[0])
    assert [(c.position, c.restarts, c.utc_ns - START_NS) for c in changes] == [
        (0, False, 0),
        (3_200, True, 3_201 * 31_250),
        (6_400, True, 6_402 * 31_250),
    ]


@pytest.mark.parametrize("paced_by", ["source", "channel"])
def test_real_time_passes_on_at_most_a_tenth_of_a_second(tmp_path, monkeypatch, paced_by):
    class Clock:
        now_s, waits = 0.0, []

        def monotonic(self):
            return self.now_s

        def sleep(self, seconds):
            self.waits.append(seconds)
            self.now_s += seconds

    monkeypatch.setattr(pacing, "time", Clock())
    source = blocks.sigmf_source(awkward_recording(tmp_path), channels=1, realtime=paced_by == "source")
    graph, channel = (
        gr.top_block(),
        blocks.rician_channel(RATE_HZ, channels=1, realtime=paced_by == "channel"),
    )
    graph.connect(source, channel, stock.null_sink(8))
    run(graph)
    assert max(Clock.waits) <= 0.1
    assert sum(Clock.waits) == pytest.approx(40_000 / RATE_HZ)


def test_a_read_error_ends_the_stream(tmp_path):
    source = blocks.sigmf_source(awkward_recording(tmp_path))
    (tmp_path / "in-ch1.sigmf-data").unlink()
    assert play(source)[0].size == 0
    assert "in-ch1" in str(source.error)


@pytest.mark.parametrize("options", [{"channels": 3}, {"duration_s": 0}, {"duration_s": float("nan")}])
def test_the_source_refuses_what_the_recording_lacks(tmp_path, options):
    with pytest.raises(InputError):
        blocks.sigmf_source(awkward_recording(tmp_path), **options)


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 48_000])
def test_a_rate_that_the_tags_contradict_is_warned_of_once(tmp_path, caplog, rate_hz):
    source = blocks.sigmf_source(awkward_recording(tmp_path))
    run(join(gr.top_block(), source, blocks.sigmf_sink(tmp_path, rate_hz)))
    assert caplog.text.count("stream is tagged 32000 Hz") == (rate_hz != RATE_HZ)
