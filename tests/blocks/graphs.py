"""Small flowgraphs and inputs for the blocks' tests."""

import threading
import time

import numpy as np
import pmt
from gnuradio import blocks as stock
from gnuradio import gr

from skysounder.blocks._runtime import tags
from skysounder.recording import Annotation, CollectionWriter
from skysounder.simulation.rician import Link, RicianChannel
from skysounder.utc import parse_utc

RATE_HZ = 32_000
START_NS = parse_utc("2025-06-01T12:00:00.123456789Z")
TIMEOUT_S = 60


def fading(count, **link):
    return RicianChannel(RATE_HZ, Link(doppler_hz=200, **link)).tone(count)


def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, pmt.intern(key), value
    return made


def rx_time(offset, seconds, start_ns=0):
    return tag(offset, "rx_time", tags.time_value(start_ns + round(seconds * 1e9)))


def feed(graph, samples, *targets, tagged=(), chunk=None):
    """Connect a row of samples to each input of every target. `tagged` holds a list of tags per row."""
    for port, row in enumerate(samples):
        source = stock.vector_source_c(row, False, 1, tagged[port] if port < len(tagged) else [])
        if chunk:
            # A vector source with tags only gives all its samples at once.
            whole, source = source, stock.copy(gr.sizeof_gr_complex)
            source.set_max_noutput_items(chunk)
            graph.connect(whole, source)
            for target in targets:
                if isinstance(target, gr.sync_block):
                    target.set_max_noutput_items(chunk)
        for target in targets:
            graph.connect(source, (target, port))
    return graph


def join(graph, source, *targets, channels=2):
    for target in targets:
        for port in range(channels):
            graph.connect((source, port), (target, port))
    return graph


def finish(graph):
    """Wait for a graph to end by itself. One that hangs fails the test."""
    waiter = threading.Thread(target=graph.wait, daemon=True)
    waiter.start()
    waiter.join(TIMEOUT_S)
    if waiter.is_alive():
        graph.stop()
        raise AssertionError("the flowgraph did not end")


def run(graph, chunk=None):
    graph.start(*([chunk] if chunk else []))
    finish(graph)


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT_S
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)


def awkward_recording(folder, *, dated=True):
    """Two gaps, a retune, clipping on one channel and on both, NaN, silence, and a late clock."""
    samples = fading(40_000)
    samples[0, 21_000] = np.nan
    samples[1, 33_000:37_000] = 0

    def utc_ns(index, late_ns=0):
        return START_NS + index * 31_250 + late_ns if dated else None

    with CollectionWriter(folder, "in", RATE_HZ, 2, frequency_hz=2.5e9, start_utc_ns=utc_ns(0)) as writer:
        writer.write(samples[:, :7_500])
        writer.start_capture(9_111, utc_ns(9_111))
        writer.write(samples[:, 7_500:7_900])
        writer.start_capture(20_000, utc_ns(20_000, late_ns=3_000_017))
        writer.write(samples[:, 7_900:25_000])
        writer.start_capture(37_100, None, 2.4e9)
        writer.write(samples[:, 25_000:])
        writer.annotate(Annotation(2_999, 1, "clipped", channel=1))
        writer.annotate(Annotation(11_850, 1_200, "clipped"))
        writer.annotate(Annotation(15_000, 0, "hover", "facing"))
    return writer.path
