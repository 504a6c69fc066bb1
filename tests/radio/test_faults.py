"""Recording comes first: what goes wrong around the recorder must not cost samples."""

import errno
import importlib
import threading
import time

import numpy as np
import pytest

from skysounder.analysis.results import WindowsCsv
from skysounder.bridge import Publisher, Subscriber
from skysounder.dsp import Sounder
from skysounder.errors import SkySounderError
from skysounder.radio import BridgeSettings, Control, ReceiverSettings, capture, graph, runner
from skysounder.recording import writer
from tests.radio import runs

pytestmark = pytest.mark.gnuradio

RADIO = ReceiverSettings(time_source="host")


def test_live_rows_are_those_of_analyze_across_overflows(cli, rig, tmp_path, out):
    rig.overflows = {0.25: 0.05001, 0.61: 0.2}
    outcome = cli("capture", "--source", "e312", "--duration", 1, "--out", out, "--json")
    assert (outcome.json["capture"]["gaps"], outcome.json["samples"]) == (2, 32_000)
    assert "overflows: 2, losing 0.25 s" in outcome.err
    cli("analyze", out, "--out", tmp_path / "offline", "--no-report")
    runs.assert_same_rows(runs.rows(out), runs.rows(tmp_path / "offline"))
    assert [row["flags"] for row in runs.rows(out)].count("gap") == 2
    assert "gap" in [note.label for note in runs.recording(out).annotations]


def test_a_stall_ends_the_run_with_the_recording_closed(rig, out, monkeypatch):
    monkeypatch.setattr(runner, "_END_OF_STREAM_S", 0.1)
    rig.stall_at_s, seen = 0.5, []
    result = capture(ReceiverSettings(stall_timeout_s=2), out, duration_s=60, on_status=seen.append)
    assert result.ended == "stalled" and "stream stopped after 0.5 s" in result.problems[0]
    assert 0.4 * 32e3 < result.samples == result.summary.samples == runs.recording(out).samples
    assert runs.recording(out).fields["state"] == "closed"
    assert seen[-1].stalled


def test_a_radio_that_never_streams_leaves_the_folder_free(cli, rig, tmp_path, out, monkeypatch):
    monkeypatch.setattr(runner, "_END_OF_STREAM_S", 0.1)
    (tmp_path / "link.yaml").write_text("receiver: {stall_timeout_s: 0.5}")
    rig.stall_at_s = 0
    outcome = cli("capture", "--source", "e312", "--config", tmp_path / "link.yaml", "--out", out)
    assert outcome.code == 2 and "sent no samples" in outcome.err
    assert list(out.iterdir()) == []


def test_a_stop_while_the_radio_opens_leaves_no_folder(rig, out):
    control = Control()
    control.stop()
    with pytest.raises(SkySounderError, match="nothing was recorded"):
        capture(RADIO, out, control=control)
    assert not out.exists()


def test_a_slow_disk_is_not_taken_for_a_stall(rig, out, monkeypatch):
    write, released, looks = writer._write_all, threading.Event(), []

    def slow(file, content):
        released.wait(runs.PATIENCE_S)
        write(file, content)

    def look(status):
        looks.append(status.stalled)
        if len(looks) == 3:
            released.set()

    # The watchdog's clock runs fast while the disk hangs, and not at all before and after.
    def idle_s(_self, count):
        return 1e3 if count and not released.is_set() else 0.0

    monkeypatch.setattr(writer, "_write_all", slow)
    monkeypatch.setattr(runner.Watchdog, "idle_s", idle_s)
    result = capture(RADIO, out, duration_s=1, on_status=look)
    assert (result.ended, result.samples, any(looks)) == ("duration", 32_000, False)


@pytest.mark.parametrize(("rate_error", "code"), [(0.0, 0), (0.25, 1), (-0.5, 1)])
def test_a_rate_that_is_not_the_stated_one_is_caught(cli, rig, out, rate_error, code):
    rig.rate_error = rate_error
    outcome = cli("capture", "--source", "e312", "--radio-rate-hz", 256e3, "--duration", 6, "--out", out)
    front_end = runs.recording(out).fields["front_end"]
    assert (outcome.code, front_end["clock_ok"]) == (code, not code)
    assert front_end["rate_ratio"] == pytest.approx(1 + rate_error)
    assert ("times and frequencies are wrong" in outcome.err) == bool(code)
    assert runs.recording(out).samples == 6 * 32_000
    copy = out.with_name("copy")
    for argv in (("capture", "--source", out, "--duration", 0.2, "--out", copy), ("analyze", copy, "--json")):
        assert ("times and frequencies in it are wrong" in cli(*argv).err) == bool(code)


def test_a_wrong_rate_is_on_the_disk_before_the_recording_is_closed(rig, out):
    rig.rate_error, rig.stall_at_s, control, seen = 0.25, 4, Control(), []

    def look(_status):
        if front_end := runs.recording(out).fields.get("front_end"):
            seen.append((front_end["clock_ok"], runs.recording(out).fields["state"]))
            control.stop()

    capture(ReceiverSettings(radio_rate_hz=256e3, stall_timeout_s=30), out, control=control, on_status=look)
    assert seen[0] == (False, "recording")


@pytest.mark.parametrize("part", [(Sounder, "push"), (Sounder, "summary"), (WindowsCsv, "write")])
def test_a_failure_in_the_metrics_never_stops_the_recording(cli, rig, out, monkeypatch, part):
    from skysounder import dsp

    def fail(*_):
        raise ZeroDivisionError("a bug")

    monkeypatch.setattr(dsp, "warm_up", lambda: None)
    monkeypatch.setattr(*part, fail)
    outcome = cli("capture", "--source", "e312", "--duration", 0.5, "--out", out)
    assert outcome.code == 1 and "skysounder analyze" in outcome.err
    assert runs.recording(out).samples == 16_000 and not runs.recording(out).truncated
    assert "a bug" in runs.summary(out)["capture"]["problems"][0]


def test_metrics_that_fall_behind_drop_windows_and_count_them(rig, out, monkeypatch):

    write = WindowsCsv.write

    def hold(self, windows):
        runs.wait_until(lambda: runs.samples_on_disk(out) == 20 * 32_000)
        write(self, windows)

    monkeypatch.setattr(importlib.import_module("skysounder.blocks.metrics"), "_MAX_WAIT_S", 0.0)
    monkeypatch.setattr(WindowsCsv, "write", hold)
    result = capture(ReceiverSettings(radio_rate_hz=256e3), out, duration_s=20)
    assert result.samples == 20 * 32_000 and result.dropped_windows > 0
    assert result.dropped_windows + len(runs.rows(out)) == result.samples // 3000


def test_a_failing_status_display_does_not_end_the_run(rig, out, caplog):
    assert capture(RADIO, out, duration_s=0.3, on_status=lambda status: 1 / 0).samples == 9600
    assert "status display failed" in caplog.text


def test_a_full_disk_ends_cleanly_with_what_was_written_intact(cli, rig, out, monkeypatch):
    write = writer._write_all

    def fill(file, content):
        room = 200_003 - file.tell() if str(file.name).endswith("ch1.sigmf-data") else len(content)
        write(file, content[:room])
        if room < len(content):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writer, "_write_all", fill)
    outcome = cli("capture", "--source", "e312", "--out", out)
    assert outcome.code == 1 and outcome.err.count("No space left") == 1
    assert runs.summary(out)["capture"]["ended"] == "write_error"
    recording = runs.recording(out)
    assert recording.samples == runs.summary(out)["capture"]["samples"] <= 25_000
    assert np.abs(recording.read(0, recording.samples)[0]) == pytest.approx(0.1, abs=0.01)


def test_rows_go_out_on_the_bridge_and_beams_come_back_into_the_recording(out, monkeypatch):
    from tests.radio.standin import Rig, install

    install(monkeypatch, Rig(paced=True))
    controller, control, heard, ends = Publisher("tcp://127.0.0.1:0"), Control(), [], []
    build = graph.CaptureGraph.__init__

    def follow(self, *arguments, **keywords):
        build(self, *arguments, **keywords)
        ends.extend([self, Subscriber(self.publisher.endpoint, topics=["metrics"])])

    def steer(_status):
        while message := ends[1].receive(0):
            heard.append(message.body)
        controller.publish("beam", {"tx_beam": 3, "rx_beam": 35})
        if (heard and ends[0].bridge_counts()["tagged"]["annotations"]) or time.monotonic() > deadline:
            control.stop()

    deadline = time.monotonic() + runs.PATIENCE_S
    monkeypatch.setattr(graph.CaptureGraph, "__init__", follow)
    bridge = BridgeSettings(publish="tcp://127.0.0.1:0", subscribe=controller.endpoint)
    radio = ReceiverSettings(radio_rate_hz=256e3, stall_timeout_s=60)
    try:
        result = capture(radio, out, bridge=bridge, control=control, on_status=steer)
    finally:
        controller.close()
        ends[1].close()
    (row,) = [row for row in runs.rows(out) if int(row["sample_start"]) == heard[0]["sample_start"]]
    assert (heard[0]["time_utc"], heard[0]["k_db_1"]) == (
        row["time_utc"],
        pytest.approx(float(row["k_db_1"])),
    )
    assert "beam" in [note.label for note in runs.recording(out).annotations]
    assert result.document["bridge"]["published"]["metrics"] == result.summary.windows
