"""Real processes, ended as they are in the field."""

import json
import os
import pty
import signal
import subprocess

import pytest
import sigmf

from tests.radio import runs

pytestmark = pytest.mark.gnuradio

PACED = {"paced": True}


@pytest.fixture
def started(out, tmp_path):
    children = []
    (tmp_path / "link.yaml").write_text("receiver: {radio_rate_hz: 256e3, stall_timeout_s: 100}")

    def start(*flags, rig=PACED, **options):
        argv = ("capture", "--source", "e312", "--config", tmp_path / "link.yaml", "--out", out, *flags)
        children.append(runs.start(*argv, rig=rig, **options))
        runs.wait_until(lambda: runs.samples_on_disk(out) > 6000 or children[-1].poll() is not None)
        return children[-1]

    yield start
    for child in children:
        child.kill()
        child.communicate()


def marks(out):
    return [note.comment for note in runs.recording(out).annotations if note.label == "marker"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_cleanly(started, out, number):
    child = started("--json")
    child.send_signal(signal.SIGUSR1)
    runs.wait_until(lambda: marks(out))
    child.send_signal(number)
    document = json.loads(child.communicate(timeout=runs.PATIENCE_S)[0])
    # A machine too busy to keep pace trips the clock check, rightly.
    assert child.returncode == (document["capture"]["front_end"]["clock_ok"] is False)
    assert (document["capture"]["ended"], marks(out)) == ("stopped", ["1"])
    assert document["samples"] == runs.recording(out).samples
    assert len(runs.rows(out)) == document["samples"] // 3000
    assert runs.recording(out).fields["state"] == "closed"
    sigmf.sigmffile.fromfile(str(out / "capture-ch0.sigmf-meta")).validate()


def test_after_kill_9_the_recording_opens_with_its_gap_and_can_be_repaired(started, cli, out):
    child = started(rig={"paced": True, "overflows": {0.1: 0.05}})
    written = runs.samples_on_disk(out)
    child.kill()
    child.wait()
    document = cli("analyze", out / "capture.sigmf-collection", "--json").json
    assert document["samples"] >= written and {"gap", "truncated"} <= set(document["flags"])
    assert document["start_utc"] and runs.recording(out).fields["radio"]["gains_db"] == [30, 30]
    for channel in (0, 1):
        assert sigmf.sigmffile.fromfile(str(out / f"capture-ch{channel}.sigmf-meta")).sample_count >= written
    assert cli("repair", out).code == 0
    assert "core:sha512" in runs.recording(out).metadata["global"]


def on_a_terminal(start):
    """Start a process whose controlling terminal we hold, as sshd would."""
    ours, theirs = pty.openpty()
    name = os.ttyname(theirs)
    child = start(
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        start_new_session=True,
        preexec_fn=lambda: os.close(os.open(name, os.O_RDWR)),
    )
    os.close(theirs)
    return child, ours


def read_until(terminal, text):
    seen = b""
    while text not in seen:
        seen += os.read(terminal, 4096)
    return seen


@pytest.mark.slow
def test_capture_shows_its_status_takes_typed_markers_and_outlives_the_terminal(started, out):
    child, terminal = on_a_terminal(lambda **options: started("--duration", 2.5, **options))
    os.write(terminal, b"facing awe\x7fay\n")
    line = read_until(terminal, b"markers 1  -20.0/-26.0 dBFS").rpartition(b"\x1b[K")[2]
    assert len(line) < 80 and b"tone" not in line
    os.close(terminal)
    code = child.wait(runs.PATIENCE_S)
    facts = runs.summary(out)["capture"]
    assert (facts["ended"], facts["samples"], marks(out)) == ("duration", 80_000, ["facing away"])
    assert code == (facts["front_end"]["clock_ok"] is False)


def test_transmit_outlives_the_terminal_and_ends_at_its_limit(tmp_path):
    argv = ("transmit", "--gain-db", 10, "--duration", 1, "--radio-rate-hz", 256e3, "--json")
    with (tmp_path / "result.json").open("w") as file:
        child, terminal = on_a_terminal(lambda **o: runs.start(*argv, rig=PACED, **o | {"stdout": file}))
    read_until(terminal, b"transmitting 2500 MHz")
    os.close(terminal)
    code = child.wait(runs.PATIENCE_S)
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["ended"], code) == ("duration", bool(result["problems"]))
    assert 0 < result["sent_s"] <= 1


def test_a_terminal_that_hangs_holds_up_nothing(started, out):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(writer, b"x" * 4096)
    os.set_blocking(writer, True)
    # Without a GPS fix there is a warning before the first sample, and with clipping one during the run.
    rig = {"dc": 0.95, "overflows": {0.3: 0.05}, "logs": True}
    started("--duration", 0.5, rig=rig, stdout=subprocess.DEVNULL, stderr=writer)
    runs.wait_until((out / "summary.json").exists)
    assert runs.summary(out)["samples"] == 16_000
    os.close(reader)
    os.close(writer)
