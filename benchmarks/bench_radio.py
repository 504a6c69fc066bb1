"""CPU share of the whole receive graph at 2 x 1.024 MS/s, on the NumPy path that the radio has.

It is ``capture`` as it flies: front end, recorder with its hashes and syncs, metrics, CSV and status line.
GNU Radio's C++ blocks stand in for UHD and play a tone with K = 10 dB. Their threads are left out of the
figure, as is start-up.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks import Result

PACKET = 2000
_LOOP_S = 3
_RADIO_THREADS = ("vector_source", "stream_mux", "throttle")


def _radio(settings, paced):
    """A source of two channels that needs no Python while it runs."""
    from gnuradio import blocks, gr

    from skysounder.blocks._runtime import tags
    from skysounder.hardware.plan import ReceivePlan
    from skysounder.simulation.rician import Link, RicianChannel

    rate_hz, size = settings.radio_rate_hz, gr.sizeof_gr_complex
    plan = ReceivePlan(rate_hz, settings.sample_rate_hz)
    faded = RicianChannel(plan.sample_rate_hz, Link()).tone(round(_LOOP_S * plan.sample_rate_hz))
    signal = np.repeat(faded, plan.decimation, axis=1)
    signal *= np.exp(2j * np.pi * plan.offset_hz / rate_hz * np.arange(signal.shape[1]))
    start = gr.tag_utils.python_to_tag((0, tags.RX_TIME, tags.time_value(time.time_ns())))
    radio = gr.hier_block2("radio", gr.io_signature(0, 0, 0), gr.io_signature(2, 2, size))
    loops = [blocks.vector_source_c(channel, True) for channel in signal]
    first = blocks.stream_mux(size, [PACKET, 2**31 - 1])
    radio.connect(blocks.vector_source_c(np.zeros(PACKET), False, 1, [start]), (first, 0))
    radio.connect(loops[0], (first, 1))
    for block in loops:
        block.set_min_output_buffer(0, 2**20)
    if paced:
        throttle = blocks.throttle(size, rate_hz)
        throttle.set_max_noutput_items(PACKET)
        radio.connect(first, throttle, (radio, 0))
    else:
        radio.connect(first, (radio, 0))
    radio.connect(loops[1], (radio, 1))
    return radio


def _graph_cpu_s() -> float:
    radio_ns = sum(
        int((task / "schedstat").read_text().split()[0])
        for task in Path("/proc/self/task").iterdir()
        if (task / "comm").read_text().startswith(_RADIO_THREADS)
    )
    return time.process_time() - radio_ns / 1e9


def _share_percent(
    paced: bool, duration_s: float, each_window: bool = False, thread_state: bool = True
) -> float:
    import pytest

    from skysounder.dsp import kernel_name
    from skysounder.hardware import device
    from skysounder.radio import ReceiverSettings, capture, graph
    from skysounder_apps.commands.capture import status_line
    from tests.radio.standin import Rig, install

    assert kernel_name() == "numpy"
    patch, settings, readings = pytest.MonkeyPatch(), ReceiverSettings(time_source="host"), []
    if each_window:
        patch.setattr(graph, "_GATHER_S", 0.0)
    if not thread_state:
        idle = SimpleNamespace(PyGILState_Ensure=lambda: 0, PyGILState_Release=lambda _: None)
        patch.setattr("skysounder.blocks._runtime.base.ctypes", SimpleNamespace(pythonapi=idle))
    install(patch, Rig(paced=paced))
    _, facts = device.open_receiver(settings)
    patch.setattr(device, "open_receiver", lambda _: (_radio(settings, paced), facts))

    def read(status) -> None:
        status_line(status)
        if len(readings) < 2 and status.recorded_s > (0.1, 0.8)[len(readings)] * duration_s:
            readings.append((status.recorded_s, _graph_cpu_s()))

    with tempfile.TemporaryDirectory() as out:
        result = capture(settings, out, duration_s=duration_s, on_status=read)
    assert result.ended == "duration" and not result.dropped_windows, result.document["capture"]
    (first_s, first_cpu_s), (last_s, last_cpu_s) = readings
    return 100 * (last_cpu_s - first_cpu_s) / (last_s - first_s)


def _in_child(paced: bool, duration_s: float, **options: bool) -> float:
    call = f"f({paced}, {duration_s}, **{options})"
    script = f"from benchmarks.bench_radio import _share_percent as f; print({call})"
    environment = {**os.environ, "SKYSOUNDER_KERNEL": "numpy", "OPENBLAS_NUM_THREADS": "1"}
    environment["GR_CONF_LOG_LOG_LEVEL"] = "warn"
    root = Path(__file__).parent.parent
    return float(subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=root))


def run() -> Iterator[Result]:
    yield Result("receive graph, unpaced", _in_child(False, 400), "% core", at_most=2)
    yield Result(
        f"receive graph, paced in packets of {PACKET} samples", _in_child(True, 25), "% core", at_most=6
    )
    yield Result(
        "  measuring each window at once, as --publish needs", _in_child(True, 25, each_window=True), "% core"
    )
    # The blocks' one ctypes call stays only for as long as it pays.
    rounds = [[_in_child(True, 10, thread_state=kept) for kept in (False, True)] for _ in range(3)]
    without, kept = np.median(rounds, axis=0)
    yield Result(
        "  without keeping the blocks' thread state, over with it", without / kept, "x", at_least=1.05
    )
