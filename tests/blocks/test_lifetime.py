"""gnuradio PR 8141: a Python block with no reference left was collected, and start() crashed."""

import gc
import weakref

import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from skysounder import blocks
from skysounder.blocks._runtime.base import Kept
from tests.blocks.graphs import RATE_HZ, awkward_recording, join, run

pytestmark = pytest.mark.gnuradio


def test_every_block_is_kept():
    classes = [getattr(blocks, name) for name in blocks.__all__ if isinstance(getattr(blocks, name), type)]
    assert [cls for cls in classes if not issubclass(cls, Kept)] == []


def test_blocks_live_as_long_as_their_graph_and_no_longer(tmp_path):
    def build():
        graph, source = gr.top_block(), blocks.sigmf_source(awkward_recording(tmp_path), channels=1)
        channel, metrics = blocks.rician_channel(RATE_HZ), blocks.metrics(RATE_HZ)
        level, rows = blocks.xpd(), blocks.csv_sink(tmp_path / "rows.csv")
        graph.connect(source, channel)
        join(graph, channel, metrics, level, blocks.sigmf_sink(tmp_path, RATE_HZ))
        graph.connect(level, stock.null_sink(4))
        graph.msg_connect((metrics, "metrics"), (rows, "in"))
        return graph, [weakref.ref(block) for block in (source, channel, metrics, level, rows)]

    graph, references = build()
    gc.collect()
    assert all(reference() is not None for reference in references)
    run(graph)
    assert references[-1]().rows == 2 + 5 + 5
    del graph
    gc.collect()
    assert [reference() for reference in references] == [None] * 5


def test_a_block_inside_a_forgotten_hierarchical_block_is_kept():
    def build():
        graph, sink, level = gr.top_block(), stock.vector_sink_f(), blocks.rss(100)
        inner = gr.hier_block2("inner", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 4))
        inner.connect(inner, level, inner)
        graph.connect(stock.vector_source_c([0.1] * 200), inner, sink)
        return graph, sink, weakref.ref(level)

    graph, sink, reference = build()
    gc.collect()
    assert reference() is not None
    run(graph)
    assert sink.data() == pytest.approx([-20, -20])
