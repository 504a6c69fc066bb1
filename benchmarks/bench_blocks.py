"""The four metric blocks in one flowgraph, against GNU Radio's C++ chain for RSS alone."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from gnuradio import blocks as stock
from gnuradio import gr

from benchmarks import Result
from skysounder import blocks, dsp
from skysounder.blocks.sigmf_source import REPLAY_BUFFER_ITEMS
from skysounder.simulation.rician import Link, RicianChannel

RATE_HZ = 32_000
WINDOW = 3000
SAMPLES = 100_002_000  # per channel
ROUNDS = 5
_LOOP = 400 * WINDOW

Chains = list[tuple[list[int], list[gr.basic_block]]]


def cpp_rss() -> Chains:
    chains = []
    for channel in (0, 1):
        power = stock.complex_to_mag_squared()
        power.set_min_output_buffer(0, REPLAY_BUFFER_ITEMS)
        chains.append(
            ([channel], [power, stock.integrate_ff(WINDOW), stock.nlog10_ff(10, 1, -10 * np.log10(WINDOW))])
        )
    return chains


def our_rss() -> Chains:
    return [([channel], [blocks.rss(WINDOW)]) for channel in (0, 1)]


def our_four() -> Chains:
    k_factors = [([channel], [blocks.k_factor(WINDOW)]) for channel in (0, 1)]
    return [
        *our_rss(),
        *k_factors,
        ([0, 1], [blocks.xpd(WINDOW)]),
        ([0, 1], [blocks.envelope_correlation(WINDOW)]),
    ]


def nothing() -> Chains:
    return [([channel], [stock.keep_one_in_n(8, WINDOW), stock.complex_to_real()]) for channel in (0, 1)]


def timed(
    loop: np.ndarray, build: Callable[[], Chains], samples: int
) -> tuple[float, float, list[np.ndarray]]:
    """Wall and CPU seconds for `samples` of each channel, and what each chain gave."""
    graph, heads, sinks = gr.top_block(), [], []
    for row in loop:
        source, head = stock.vector_source_c(row, True), stock.head(gr.sizeof_gr_complex, samples)
        for block in (source, head):
            block.set_min_output_buffer(0, REPLAY_BUFFER_ITEMS)
        graph.connect(source, head)
        heads.append(head)
    for channels, chain in build():
        for port, channel in enumerate(channels):
            graph.connect(heads[channel], (chain[0], port))
        sinks.append(stock.vector_sink_f())
        graph.connect(*chain, sinks[-1])
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    graph.run()
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    values = [np.array(sink.data()) for sink in sinks]
    if any(len(each) != samples // WINDOW or np.isnan(each).any() for each in values):
        raise AssertionError(f"{build.__name__} did not measure every window")
    return wall_s, cpu_s, values


def run(samples: int = SAMPLES) -> Iterator[Result]:
    loop = RicianChannel(RATE_HZ, Link(k_db=10)).tone(_LOOP)
    timed(loop, our_four, _LOOP)
    builds = (nothing, cpp_rss, our_rss, our_four)
    rounds = [{build: timed(loop, build, samples) for build in builds} for _ in range(ROUNDS)]
    wall_s, cpu_s = ({build: min(each[build][i] for each in rounds) for build in builds} for i in (0, 1))
    names = (
        "the sources alone",
        "GNU Radio's C++ RSS chain",
        "our RSS blocks",
        "our RSS, K, XPD and correlation",
    )
    for build, name in zip(builds, names, strict=True):
        yield Result(f"Two channels through {name}", 2 * samples / wall_s[build] / 1e6, "MS/s")
    what = f"RSS, K, XPD and correlation blocks ({dsp.kernel_name()})"
    yield Result(f"{what} against C++ RSS", wall_s[cpp_rss] / wall_s[our_four], "x", at_least=1)
    yield Result("The same, in CPU time", cpu_s[cpp_rss] / cpu_s[our_four], "x")
    error_db = np.abs(np.subtract(rounds[0][cpp_rss][2], rounds[0][our_four][2][:2])).max()
    yield Result("Largest difference between the two RSS", float(error_db), "dB", at_most=0.01)
