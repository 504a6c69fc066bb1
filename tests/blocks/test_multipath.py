"""The blocks of a wideband sounding, against the offline path and against the truth."""

import sys

import numpy as np
import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from skysounder import blocks
from skysounder.bridge import Subscriber
from skysounder.recording import CollectionWriter, open_recording
from tests.blocks.graphs import START_NS, feed, join, run, wait_until
from tests.blocks.test_companion import call
from tests.blocks.test_screen import under_xvfb
from tests.bridge.peers import ANY_PORT
from tests.results import rows
from tests.wideband.sounding import LENGTH, RATE_HZ, bursts, noise, paths, spread, write

pytestmark = pytest.mark.gnuradio

ECHOES = ([0, 93.1, 700], [-5, 0, -9])


def measuring(**settings):
    return blocks.multipath_metrics(RATE_HZ, 2, "zc", LENGTH, **settings)


@pytest.fixture
def recording(tmp_path):
    """Bursts, one of them short and one of noise, and then a stream that loses samples."""
    samples = np.stack([bursts(paths(*ECHOES, 7, seed=seed), 12, periods=24, seed=seed) for seed in (1, 2)])
    samples[1, 2] = 0.01 * noise(samples.shape[2:])
    starts = [0, 5_600_000, 11_200_000, 16_800_000, 22_400_000, 28_000_000, 28_009_100]
    with CollectionWriter(tmp_path, "in", RATE_HZ, 2, frequency_hz=3.5e9, start_utc_ns=START_NS) as writer:
        for index, (start, count) in enumerate(
            zip(starts, [3208, 6416, 3208, 1203, 3208, 9000, 9624], strict=True)
        ):
            writer.start_capture(start)
            writer.write(samples[:, index, :count])
    return writer.path


@pytest.mark.parametrize("chunk", [None, 777])
def test_the_stream_gives_the_rows_of_the_command(cli, recording, tmp_path, chunk):
    cable = write(tmp_path / "cable", bursts(paths([0, 30], [0, -15], 5)))
    summary = cli(
        "multipath",
        recording,
        "--length",
        LENGTH,
        "--reference",
        cable,
        "--out",
        tmp_path / "out",
        "--no-report",
        "--json",
    ).json
    graph, metrics, sink = gr.top_block(), measuring(reference=cable), blocks.csv_sink(tmp_path / "live.csv")
    graph.msg_connect(metrics, "metrics", sink, "in")
    run(join(graph, blocks.sigmf_source(recording), metrics), chunk)
    live, offline = rows(tmp_path / "live.csv"), rows(tmp_path / "out/snapshots.csv")
    assert [row["flags"] for row in offline] == ["", "", "", "no_tone", "", "", "", "gap", "", ""]
    for ours, theirs in zip(live, offline, strict=True):
        for name, cell in theirs.items():
            is_text = name in ("time_utc", "flags") or not cell
            assert (ours[name] if is_text else float(ours[name])) == (
                cell if is_text else pytest.approx(float(cell), rel=1e-4, abs=1e-4)
            ), name
    assert [c.document() for c in metrics.cautions()] == summary["cautions"] and metrics.failures == 0


def test_source_channel_and_metrics_find_the_truth_and_publish_it(tmp_path):
    graph, metrics, bridge = (
        gr.top_block(),
        measuring(profile_points=200, interval_s=0.001),
        blocks.bridge_sink(ANY_PORT),
    )
    channel = blocks.multipath_channel(RATE_HZ, *ECHOES, offset_hz=7e3, snr_db=30, xpd_db=9)
    profiles, copy = [stock.vector_sink_f(200) for _ in range(2)], blocks.sigmf_sink(tmp_path, RATE_HZ, 2)
    graph.connect(blocks.sequence_source("zc", LENGTH), channel)
    graph.msg_connect(metrics, "metrics", bridge, "in")
    join(graph, channel, metrics, copy)
    for port, profile in enumerate(profiles):
        graph.connect((metrics, port), profile)
    heard = []

    def hears(true_ns):
        message = listener.receive(0.05)
        heard.extend(
            [message.body] if message and message.topic == "snapshot" and message.body["time_s"] else []
        )
        return heard and heard[-1]["delay_spread_ns_0"] == pytest.approx(true_ns, rel=0.01)

    with Subscriber(bridge.endpoint) as listener:
        graph.start()
        try:
            wait_until(lambda: hears(spread(*ECHOES)))
            channel.set_paths([0, 500], [0, -6])
            wait_until(lambda: hears(200.2))
            drawn = profiles[0].nitems_read(0)
            wait_until(lambda: profiles[0].nitems_read(0) > drawn + 3)
        finally:
            graph.stop()
            graph.wait()
    assert (heard[-1]["xpd_db"], heard[-1]["offset_hz_1"]) == (
        pytest.approx(9, abs=0.1),
        pytest.approx(7e3, abs=100),
    )
    assert np.diff([body["time_s"] for body in heard]) == pytest.approx(0.001, abs=6e-5)
    newest = np.array(profiles[0].data()[-200:])  # 10 ns a point, from -200 ns
    assert [newest[20], newest[70]] == pytest.approx([-20.97, -26.97], abs=0.5) and newest[120:].max() < -65
    assert open_recording(copy.path).simulated


def test_the_channel_s_output_does_not_depend_on_the_chunks():
    def through(chunk):
        graph, channel, sink = (
            gr.top_block(),
            blocks.multipath_channel(1e6, [0, 7300], channels=1, k_db=3),
            stock.vector_sink_c(),
        )
        graph.connect(channel, sink)
        run(feed(graph, noise((1, 5000)), channel, chunk=chunk))
        return sink.data()

    np.testing.assert_allclose(through(17), through(None), atol=1e-6)


def test_a_live_stream_passes_over_snapshots_and_a_failure_stops_nothing(monkeypatch):
    samples, metrics = np.tile(bursts(paths(*ECHOES, 400)).ravel(), (2, 1)), measuring(live=True)
    push, calls = metrics.sounder.push, iter(range(10**6))
    monkeypatch.setattr(metrics.sounder, "push", lambda x: push(x) if next(calls) != 0 else 1 / 0)
    run(feed(gr.top_block(), samples, metrics))
    assert metrics.failures == 1 and metrics.finished.is_set()
    assert 0 < metrics.summary().snapshots < 390


@pytest.mark.slow
def test_the_flowgraph_draws_the_echo_where_its_slider_puts_it(tmp_path, new_home):
    grcc = [sys.executable, "-m", "skysounder_apps", "companion", "--grcc", "--out", "."]
    call(*grcc, "dashboard_multipath", folder=tmp_path, env=new_home)
    program = tmp_path / "dashboard_multipath.py"
    program.write_text(program.read_text().replace("tcp://127.0.0.1:5560", ANY_PORT))
    seen = under_xvfb("echo_on_screen.py", folder=tmp_path, env=new_home)
    assert seen["peaks"] == [[True, False], [False, True]]
    assert "12.02 us" in seen["label"]
