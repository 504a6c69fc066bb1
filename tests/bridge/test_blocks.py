import gc
import json
import subprocess
import sys
import time

import numpy as np
import pytest

from skysounder.beams import SOUNDER_CODEBOOK
from skysounder.bridge import Subscriber
from skysounder.errors import InputError
from skysounder.recording import open_recording
from skysounder.utc import format_utc
from tests.bridge.peers import ANY_PORT, PATIENCE_S, PlainPublisher, frames, next_message, until

pytestmark = pytest.mark.gnuradio


@pytest.fixture
def kit():
    """GNU Radio and our blocks, imported only once it is known to be there."""
    import pmt
    from gnuradio import blocks as stock
    from gnuradio import gr

    from skysounder import blocks
    from tests.blocks import graphs

    return type("Kit", (), {"pmt": pmt, "stock": stock, "gr": gr, "blocks": blocks, "graphs": graphs})


def test_messages_become_tags_and_annotations_at_their_samples(kit, tmp_path):
    graphs, samples = kit.graphs, kit.graphs.fading(40_000)

    def at(seconds):
        return format_utc(graphs.START_NS + round(seconds * 1e9), 9)

    tagger = kit.blocks.bridge_tagger(graphs.RATE_HZ, 2)
    beam = {"topic": "beam", "time_utc": at(2.125), "tx_beam": 3, "rx_beam": 34}
    for body in (
        beam,
        {**beam, "repeat": True},
        {"topic": "sweep", "time_utc": at(0.25), "duration_s": 0.03, "pRx": [-60.0, None]},
        {"topic": "position", "sample_start": 39_999, "y_m": 0.2},
        {"topic": "position", "sample_start": 40_000},
        {"topic": "event", "kind": "link"},
    ):
        tagger.handle(kit.blocks.to_message(body))
    tagger.handle(kit.pmt.intern("junk"))
    recorder = kit.blocks.sigmf_sink(tmp_path, graphs.RATE_HZ, 2, keep_open=True)
    probe = kit.stock.vector_sink_c()
    clock = [graphs.rx_time(0, 0, graphs.START_NS), graphs.rx_time(16_000, 2, graphs.START_NS)]
    graph = graphs.feed(kit.gr.top_block(), samples, tagger, tagged=[clock])
    tagger.set_max_noutput_items(1000)  # so the beam is placed before the gap is known
    graphs.join(graph, tagger, recorder).connect((tagger, 0), probe)
    graphs.run(graph)
    recorder.close()

    tags = [tag for tag in probe.tags() if str(tag.key) in ("position", "sweep", "beam")]
    assert [(str(tag.key), tag.offset) for tag in tags] == [
        ("sweep", 8000),
        ("beam", 20_000),
        ("position", 39_999),
    ]
    assert kit.blocks.from_message(tags[0].value)["pRx"] == [-60.0, None]
    recording = open_recording(recorder.path)
    marks = {
        (mark.label, mark.sample_start, mark.sample_count): mark.comment for mark in recording.annotations
    }
    assert json.loads(marks["beam", 20_000, 1])["rx_beam"] == 34
    assert {("sweep", 8000, 960), ("position", 39_999, 1)} < set(marks)
    assert np.array_equal(recording.read(0, 40_000), samples) and len(recording.segments) == 2
    assert tagger.counts().items() >= {"beam": 1, "annotations": 3, "dropped": 1, "waiting": 1}.items()


def test_a_flood_of_positions_is_bounded_and_thinned(kit):
    from skysounder.blocks.bridge_tagger import MAX_WAITING, POSITION_ANNOTATION_BURST

    tagger = kit.blocks.bridge_tagger(1e9, 1)
    for _ in range(MAX_WAITING["position"] + 5):
        tagger.handle(kit.blocks.to_message({"topic": "position"}))
    graph = kit.graphs.feed(kit.gr.top_block(), np.ones((1, 10), np.complex64), tagger)
    graph.connect(tagger, kit.stock.null_sink(8))
    kit.graphs.run(graph)
    counts = tagger.counts()
    assert (counts["position"], counts["annotations"], counts["dropped"]) == (
        MAX_WAITING["position"],
        POSITION_ANNOTATION_BURST,
        5,
    )


def test_the_tagger_decodes_nothing_in_its_handler_and_no_list_at_all(kit, monkeypatch):
    """The scheduler serves messages before samples, so a handler slower than the sender starves them."""
    from skysounder.blocks._runtime import messages

    decoded, decode = [], messages._decode
    monkeypatch.setattr(messages, "_decode", lambda *given: decoded.append(1) or decode(*given))
    tagger = kit.blocks.bridge_tagger(32_000, 1)
    tagger.handle(kit.blocks.to_message({"topic": "sweep", "sweep_id": "7", "pRx": [1] * 400}))
    assert not decoded
    graph = kit.graphs.feed(kit.gr.top_block(), np.ones((1, 10), np.complex64), tagger)
    graph.connect(tagger, kit.stock.null_sink(8))
    kit.graphs.run(graph)
    assert (len(decoded), tagger.counts()["sweep"]) == (2, 1)


def test_the_source_drops_what_is_too_large_and_rests_once_its_processor_share_is_spent(kit, monkeypatch):
    with PlainPublisher() as plain:
        source = kit.blocks.bridge_source(plain.endpoint)
        # On this clock the first message that gets through costs an hour.
        monkeypatch.setattr(time, "thread_time", lambda: 3600.0 * source.counts()["received"])
        source.start()
        until(plain.subscribed)
        plain.send(frames("beam", 0, **dict.fromkeys(map(str, range(501)))))
        plain.send(frames("sweep", 0, pRx=[1] * 200_001))
        for seq in range(5):
            plain.send(frames("position", seq))
        until(lambda: source.counts()["over_rate"] == 2 and source.counts()["received"])
        time.sleep(0.2)
        source.stop()
    assert source.counts()["received"] == 1


def ideal_sweep(tx_offset_deg, rx_offset_deg):
    beams = SOUNDER_CODEBOOK.within(14)
    tx, rx = (axis.ravel() for axis in np.meshgrid(beams, beams))
    sines = np.sin(
        np.radians(
            [SOUNDER_CODEBOOK.azimuth(tx) - tx_offset_deg, SOUNDER_CODEBOOK.azimuth(rx) - rx_offset_deg]
        )
    )
    gain_db = np.maximum(20 * np.log10(np.abs(np.sinc(18 * sines) / np.sinc(sines / 2)) + 1e-9), -30).sum(
        axis=0
    )
    return {"tx_beam": tx.tolist(), "rx_beam": rx.tolist(), "pRx": (gain_db - 60).tolist()}


def test_a_sweep_from_a_plain_client_comes_back_as_a_beam_and_a_prediction(kit):
    with PlainPublisher() as plain:
        graph = kit.gr.top_block()
        source, sink = kit.blocks.bridge_source(plain.endpoint), kit.blocks.bridge_sink(ANY_PORT)
        selector, model = kit.blocks.beam_selector(6, hover="rtk"), kit.blocks.hover_loss_model(6)
        for start, end in ((source, selector), (selector, sink), (selector, model), (model, sink)):
            graph.msg_connect(start, "out", end, "in")
        del model, start, end
        gc.collect()
        graph.start()
        with Subscriber(sink.endpoint) as client:
            until(plain.subscribed)
            assert sink.publisher.wait_for_subscriber(PATIENCE_S)
            plain.send([b"not a message"])
            plain.send(frames("sweep", 0, tx_beam=[1, "two"], rx_beam=[1], pRx=[-60]))
            plain.send(
                frames("position", 0, x_m=10**400, note="\ud800", time_utc="9999-12-31T23:59:60-23:59")
            )
            # The drone was 1.4 degrees to the side, so the centre of its hover is one beam away.
            plain.send(frames("sweep", 1, sweep_id="7", y_m=0.1466, **ideal_sweep(4.2, -2.8)))
            beam = next_message(client, "beam")
            prediction = next_message(client, "event", kind="prediction")
        graph.stop()
        graph.wait()
    assert (beam["sweep_id"], beam["tx_deg"], beam["rx_deg"]) == ("7", 2.8, -4.2)
    # Free space at 6 m, the airframe, and the published mean loss of an aligned pair under GPS.
    assert prediction["predicted_loss_db"] == pytest.approx(83.64 + 9.5 + 10.60, abs=0.02)
    assert (source.counts()["junk"], selector.dropped) == (1, 1)


def test_the_loss_now_follows_the_displacement(kit):
    model = kit.blocks.hover_loss_model(6, airframe_loss_db=0)
    further = model.answer({"topic": "position", "x_m": 6.0})
    assert further["loss_now_db"] == pytest.approx(83.64 + 6.02, abs=0.01)
    assert further["rate_now_mbps"] == 4620  # 20 dBm over -91 dBm of noise leaves 21.3 dB
    aside = {"topic": "position", "y_m": 6 * np.tan(np.radians(1.4))}
    assert model.answer(aside)["loss_now_db"] == pytest.approx(83.64 + 2 * 3, abs=0.1)  # half a beamwidth
    model.answer({"topic": "beam", "tx_deg": 1.4, "rx_deg": 1.4})
    assert model.answer(aside)["loss_now_db"] == pytest.approx(83.64, abs=0.01)
    assert model.answer({"topic": "sweep"}) is None


def test_bad_parameters_are_refused_when_the_block_is_made(kit):
    for wrong in (
        lambda: kit.blocks.beam_selector(method="best"),
        lambda: kit.blocks.beam_selector(-1),
        lambda: kit.blocks.hover_loss_model(hover="dji"),
        lambda: kit.blocks.hover_loss_model(eirp_dbm=float("nan")),
        lambda: kit.blocks.bridge_tagger(0),
        lambda: kit.blocks.bridge_source("nowhere"),
    ):
        with pytest.raises(InputError):
            wrong()


def test_the_bridge_needs_nothing_that_the_radio_lacks_and_exits_with_no_peer():
    script = (
        "import sys; import skysounder.blocks as b; sink = b.bridge_sink('127.0.0.1:0');"
        "sink.publish('metrics', {}); source = b.bridge_source(sink.endpoint); sink.close();"
        "print(*{'scipy', 'rich', 'matplotlib', 'pymap3d', 'pymavlink'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=PATIENCE_S)
    assert (done.returncode, done.stdout.strip()) == (0, ""), done.stderr
