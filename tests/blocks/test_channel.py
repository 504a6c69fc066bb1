import numpy as np
import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from skysounder import blocks
from skysounder.errors import InputError
from skysounder.recording import open_recording
from tests.blocks.graphs import RATE_HZ, feed, join, run

pytestmark = pytest.mark.gnuradio


def received(block, count, chunk=None):
    graph, sinks = gr.top_block(), [stock.vector_sink_c() for _ in range(block.link.channels)]
    feed(graph, np.ones((1, count)), block, chunk=chunk)
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    run(graph)
    return np.array([sink.data() for sink in sinks])


def test_the_setters_give_the_statistics_that_they_name():
    block = blocks.rician_channel(RATE_HZ)
    truth = {
        "k_db": 13,
        "doppler_hz": 4000,
        "offset_hz": -2500,
        "snr_db": 200,
        "xpd_db": 9,
        "correlation": 0.7,
        "level_dbfs": -30,
    }
    for name, value in truth.items():
        getattr(block, f"set_{name}")(value)
    samples = received(block, 64_000) * np.exp(2j * np.pi * 2500 * np.arange(64_000) / RATE_HZ)
    steady, scatter = samples.mean(axis=1), samples.var(axis=1)
    assert 10 * np.log10(abs(steady) ** 2 / scatter) == pytest.approx([13, 13], abs=0.2)
    assert 10 * np.log10(abs(steady) ** 2 + scatter) == pytest.approx([-30, -39], abs=0.1)
    assert np.corrcoef(samples)[0, 1] == pytest.approx(0.7, abs=0.02)


def test_the_output_does_not_depend_on_the_chunks():
    first, second = (
        received(blocks.rician_channel(RATE_HZ, channels=3), 5_000, chunk) for chunk in (None, 61)
    )
    np.testing.assert_allclose(first, second, atol=1e-7)


def test_a_recording_of_it_and_a_copy_of_that_are_marked_as_simulated(tmp_path):
    channel, sink = blocks.rician_channel(RATE_HZ), blocks.sigmf_sink(tmp_path, RATE_HZ)
    run(join(feed(gr.top_block(), np.ones((1, 100)), channel), channel, sink))
    copy = blocks.sigmf_sink(tmp_path, RATE_HZ, name="copy")
    run(join(gr.top_block(), blocks.sigmf_source(sink.path), copy))
    assert open_recording(sink.path).simulated and open_recording(copy.path).simulated


@pytest.mark.parametrize(
    ("name", "value"), [("correlation", 2), ("k_db", np.nan), ("offset_hz", 17e3), ("doppler_hz", -1)]
)
def test_bad_values_are_refused_and_change_nothing(name, value):
    with pytest.raises(InputError):
        blocks.rician_channel(RATE_HZ, **{name: value})
    block = blocks.rician_channel(RATE_HZ)
    before = block.link
    with pytest.raises(InputError):
        getattr(block, f"set_{name}")(value)
    assert block.link == before


def test_the_simulated_mark_survives_a_skip_head(tmp_path):
    source, head = stock.vector_source_c([1] * 9_000), blocks.rician_channel(RATE_HZ, channels=1)
    for name in ("first", "copy"):
        graph, sink = gr.top_block(), blocks.sigmf_sink(tmp_path, RATE_HZ, 1, name=name)
        chain = (
            [source, head] if name == "first" else [blocks.sigmf_source(tmp_path / "first.sigmf-collection")]
        )
        graph.connect(*chain, stock.skiphead(8, 1_500), sink)
        run(graph)
        assert open_recording(sink.path).simulated


def test_the_simulated_tag_does_not_litter_a_plot(tmp_path):
    """Each is drawn by a Time Sink. Without a recorder that waits for it, it comes again only after 2**20."""
    for recorded, repeats in ((False, [2**20]), (True, [2**bit for bit in range(10, 21)])):
        graph, channel = gr.top_block(), blocks.rician_channel(RATE_HZ, channels=1)
        samples, values = stock.vector_sink_c(), stock.vector_sink_f()
        graph.connect(stock.vector_source_c([1], True), stock.head(8, 2**20 + 3000), channel, samples)
        graph.connect(channel, blocks.rss(), values)
        if recorded:
            graph.connect(channel, stock.skiphead(8, 2**20), blocks.sigmf_sink(tmp_path, RATE_HZ, 1))
        run(graph)
        assert [found.offset for found in samples.tags()] == [0, *repeats]
        assert [(found.offset, str(found.key)) for found in values.tags()] == [(0, "simulated")]
