"""What `capture` costs at 2 x 1.024 MS/s through the real UHD, and whether each USRP starts whole.

The radio is a virtual B210, and the estimators are on the NumPy path that an E312 has. A figure is the CPU
time of every thread of both processes, the virtual radio's included, without start-up. The bare graph is GNU
Radio's own source, mixers and file sinks.
"""

import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import Result
from tests.bridge.peers import free_endpoint
from tests.radio import guard, runs  # noqa: F401
from tests.radio.virtual import USRPS, VirtualRadio

_SPAN_S, _ROUNDS, _STARTS = 8.0, 3, 20
_BARE = """
import sys
from gnuradio import blocks, filter, gr, uhd
from skysounder.hardware.plan import ReceivePlan
folder, batched, plan, graph = sys.argv[1], sys.argv[2] == "True", ReceivePlan(1.024e6, 32e3), gr.top_block()
radio = uhd.usrp_source("type=b200,master_clock_rate=16384000", uhd.stream_args("fc32", channels=[0, 1]))
radio.set_samp_rate(1.024e6)
radio.set_recv_timeout(0.5, not batched)
for channel in (0, 1):
    radio.set_center_freq(2.5e9 - plan.offset_hz, channel)
    if batched:
        radio.set_max_noutput_items(96_000)
        radio.set_min_output_buffer(channel, 512_000)
    mixer = filter.freq_xlating_fir_filter_ccf(32, plan.taps().tolist(), plan.offset_hz, 1.024e6)
    graph.connect((radio, channel), mixer, blocks.file_sink(8, f"{folder}/capture-ch{channel}.sigmf-data"))
graph.run()
"""
_WITHOUT_THREAD_STATE = """
from types import SimpleNamespace
from skysounder.hardware import gateway
idle = SimpleNamespace(PyGILState_Ensure=lambda: 0, PyGILState_Release=lambda _: None)
gateway.ctypes = SimpleNamespace(pythonapi=idle)
from skysounder_apps.cli import run
run()
"""
_START_AGAIN = """
import json, sys, time
from skysounder.radio import ReceiverSettings, capture
for number in range(int(sys.argv[3])):
    settings = ReceiverSettings(device_args=sys.argv[2], time_source="host")
    result = capture(settings, f"{sys.argv[1]}/{number}", duration_s=0.5)
    print(json.dumps([result.gaps + len(result.problems), result.summary.start_utc_ns / 1e9]))
"""


def _cpu_s(pid: int, with_source: bool) -> float:
    """Of this process and those that it started."""
    tasks = list(Path(f"/proc/{pid}/task").iterdir())
    tasks = [
        task for task in tasks if with_source or not (task / "comm").read_text().startswith("usrp_source")
    ]
    children = [int(child) for task in tasks for child in (task / "children").read_text().split()]
    own_ns = sum(int((task / "schedstat").read_text().split()[0]) for task in tasks)
    return own_ns / 1e9 + sum(_cpu_s(child, with_source) for child in children)


def _share_percent(
    *flags: str, bare: bool = False, batched: bool = False, thread_state: bool = True
) -> float:
    with_source = bare or bool(flags)  # only the ratio needs it
    with tempfile.TemporaryDirectory() as folder:
        radio, out = VirtualRadio("b210", folder), Path(folder, "out")
        radio.environment["OPENBLAS_NUM_THREADS"] = "1"
        out.mkdir()
        capture = ("capture", "--source", "uhd", "--device-args", "type=b200", "--out", out, *flags)
        ours = ("-m", "skysounder_apps") if thread_state else ("-c", _WITHOUT_THREAD_STATE)
        with radio.start_python(*(("-c", _BARE, out, batched) if bare else (*ours, *capture))) as process:
            try:
                runs.wait_until(lambda: runs.samples_on_disk(out) > 48_000)
                first_s, first_cpu_s = time.monotonic(), _cpu_s(process.pid, with_source)
                time.sleep(_SPAN_S)
                assert not radio.logged("lost")
                return 100 * (_cpu_s(process.pid, with_source) - first_cpu_s) / (time.monotonic() - first_s)
            finally:
                process.terminate()
                process.communicate()


def _starts(model: str) -> tuple[int, float]:
    """How many starts were whole, with the model's own buffer, and the worst error of their dates."""
    with tempfile.TemporaryDirectory() as folder:
        radio = VirtualRadio(model, folder, buffer_s=None)
        code, out, err = radio.run_python("-c", _START_AGAIN, folder, USRPS[model], _STARTS)
        assert code == 0, err
        faults, dates_s = zip(*map(json.loads, out.splitlines()), strict=True)
        errors_s = [ours - true for ours, true in zip(dates_s, radio.logged("start_utc_s"), strict=True)]
        return faults.count(0), max(map(abs, errors_s))


def run() -> Iterator[Result]:
    kinds = (
        lambda: _share_percent(bare=True),
        lambda: _share_percent("--publish", free_endpoint()),
        _share_percent,
        lambda: _share_percent(bare=True, batched=True),
        lambda: _share_percent(thread_state=False),
    )
    rounds = [[kind() for kind in kinds] for _ in range(_ROUNDS)]
    bare, published, plain, batched, stateless = map(statistics.median, zip(*rounds, strict=True))
    yield Result("the bare graph: source, C++ decimators and file sinks", bare, "% core")
    yield Result("capture --publish", published, "% core")
    yield Result("  over the bare graph", published / bare, "x", at_most=1.5)
    yield Result("  over a bare graph that also takes 94 ms in one call", published / batched, "x")
    yield Result(
        "capture without --publish, less the thread that plays the radio", plain, "% core", at_most=6
    )
    # The blocks' one ctypes call stays only for as long as it pays.
    yield Result(
        "  without keeping the blocks' thread state, over with it", stateless / plain, "x", at_least=1.05
    )
    for model in ("e312", "b210", "b205mini", "x310"):
        whole, error_s = _starts(model)
        yield Result(f"{model}: starts without a gap, of {_STARTS}", whole, "", at_least=_STARTS)
        yield Result("  worst error of their dates", 1e3 * error_s, "ms", at_most=2000)
