"""The bridge carries the cautions of the run so far, and the monitor shows them."""

import importlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from skysounder.analysis import analyze_recording
from skysounder.bridge import Message, Subscriber
from skysounder.radio import BridgeSettings, capture
from skysounder_apps.terminal.monitor import status_line
from skysounder_apps.terminal.monitor_state import MonitorState
from tests.bridge.peers import free_endpoint, next_message
from tests.bridge.test_monitor import drawn
from tests.rig.bench import record, tones


@pytest.mark.gnuradio
def test_a_capture_publishes_what_analyze_would_say_while_it_runs_and_at_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.import_module("skysounder.blocks.metrics"), "CAUTIONS_INTERVAL_S", 0.2)
    source, endpoint = record(tmp_path / "in", tones([-20, None], offset_hz=0, seconds=3)), free_endpoint()
    with Subscriber(endpoint, topics=["event"]) as subscriber, ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            capture, source, tmp_path / "out", realtime=True, bridge=BridgeSettings(publish=endpoint)
        )
        early = next_message(subscriber, "event", kind="cautions", final=False)
        last = next_message(subscriber, "event", kind="cautions", final=True)
    expected = analyze_recording(source).document["cautions"]
    assert {"tone_at_dc", "no_tone"} <= {caution["code"] for caution in early["cautions"]}
    assert last["cautions"] == expected == running.result().document["cautions"]


def test_the_monitor_shows_the_latest_list_and_trusts_none_of_it():
    doubt = {"code": "tone_at_dc", "text": "at 0 Hz", "remedy": "retune", "channel": 0}
    with Subscriber(free_endpoint()) as subscriber:
        state = MonitorState(subscriber)
        state.update(Message("metrics", {"rss_dbfs_0": -20.0}))
        state.update(Message("event", {"kind": "cautions", "cautions": [doubt, 7, {"code": 1}]}))
        assert "cautions: tone_at_dc" in drawn(state) and "cautions tone_at_dc" in status_line(state)
        assert state.document()["cautions"] == [doubt]
        for withdrawn in ([], "junk", None):
            state.update(Message("event", {"kind": "cautions", "cautions": withdrawn}))
            assert "cautions" not in drawn(state)
