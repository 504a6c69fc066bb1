"""The whole loop, as separate processes on real sockets."""

import json
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from skysounder.bridge import Subscriber
from skysounder.recording import CollectionWriter, open_recording
from skysounder.simulation.rician import Link, RicianChannel
from tests.bridge.peers import PATIENCE_S, ROOT, free_endpoint, next_message, until
from tests.results import rows

pytestmark = [pytest.mark.gnuradio, pytest.mark.slow]

RATE_HZ, WINDOW = 3200, 300
STEP_S = 3
"""The level steps down and up this often, so a slow machine only meets a later step."""


@pytest.fixture
def start():
    def end(process):
        process.kill()
        process.wait()

    with ExitStack() as stack:

        def run(*words, program=("-m", "skysounder_apps")):
            process = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, *map(str, (*program, *words))],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                )
            )
            stack.callback(end, process)
            return process

        yield run


def stop(process):
    process.terminate()
    output, _ = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 0
    return output


@pytest.fixture
def stepped(tmp_path):
    samples = RicianChannel(RATE_HZ, Link(k_db=15, offset_hz=200)).tone(240 * RATE_HZ)
    samples[:, np.arange(samples.shape[1]) // (STEP_S * RATE_HZ) % 2 == 1] /= 4
    with CollectionWriter(tmp_path / "in", "tone", RATE_HZ, 2, simulated=True) as writer:
        writer.write(samples)
    return writer.path, samples


def annotated_beams(folder):
    """Read with none of our code, and while the recording is still being written."""
    path = folder / "capture-ch0.sigmf-meta"
    marks = json.loads(path.read_text())["annotations"] if path.exists() else []
    beams = [
        {**json.loads(m["core:comment"]), "at": m["core:sample_start"]}
        for m in marks
        if m.get("core:label") == "beam"
    ]
    return {beam["sweep_id"]: beam for beam in beams}


def test_a_level_step_is_swept_and_annotated_and_a_killed_controller_costs_nothing(start, stepped, tmp_path):
    source, samples = stepped
    flowgraph, beams, new, loop = free_endpoint(), free_endpoint(), tmp_path / "new", tmp_path / "loop"
    # At 100 m the hover costs nothing, and there is no timer: only the tone can ask for a sweep.
    command = (
        "controller",
        "--out",
        loop,
        "--distance-m",
        100,
        "--interval-s",
        0,
        "--hold-off-s",
        0.1,
        "--json",
    )
    command += ("--subscribe", flowgraph, "--publish", beams)
    with Subscriber([beams, flowgraph], topics=["beam", "metrics"]) as watcher:
        first = start(*command)
        next_message(watcher, "beam", reason="start")
        capture = start(
            *("capture", "--source", source, "--realtime", "--window", WINDOW, "--out", new, "--json"),
            *("--publish", flowgraph, "--subscribe", beams),
        )
        before = next_message(watcher, "beam", reason="path_changed")
        until(lambda: watcher.receive(0.05) and before["sweep_id"] in annotated_beams(new), "the annotation")
        first.kill()
        first.wait()
        second = start(*command)
        next_message(watcher, "beam", reason="start")
        after = next_message(watcher, "beam", reason="path_changed")
        second.send_signal(signal.SIGUSR1)
        next_message(watcher, "beam", reason="request")
        until(lambda: after["sweep_id"] in annotated_beams(new), "the annotation after the restart")
    summary, report = json.loads(stop(capture)), json.loads(stop(second))

    marks = annotated_beams(new)
    decisions = {row["sweep_id"]: row for row in rows(loop / "decisions.csv")}
    assert list(decisions) == sorted(decisions, key=int) and report["failures"] == 0
    for beam in (before, after):
        mark, decision = marks[beam["sweep_id"]], decisions[beam["sweep_id"]]
        assert (mark["reason"], mark["tx_beam"], mark["rx_beam"]) == (
            "path_changed",
            int(decision["tx_beam"]),
            int(decision["rx_beam"]),
        )
    assert STEP_S * RATE_HZ <= marks[before["sweep_id"]]["at"] < marks[after["sweep_id"]]["at"]

    recording = open_recording(new / "capture.sigmf-collection")
    assert (recording.samples, len(recording.segments), recording.truncated) == (summary["samples"], 1, False)
    assert np.array_equal(recording.read(0, recording.samples), samples[:, : recording.samples])
    assert summary["bridge"]["received"]["restarts"] == 1
    assert {"position", "sweep"} <= {mark.label for mark in recording.annotations}


def test_the_companion_flowgraph_chooses_the_beams_that_the_controller_fixes(start, tmp_path):
    grc = ROOT / "apps" / "flowgraphs" / "closed_loop.grc"
    assert start("companion", "--grcc", "--", "-o", tmp_path, grc).wait(2 * PATIENCE_S) == 0
    flowgraph, beams, new = free_endpoint(), free_endpoint(), tmp_path / "new"
    graph = start(
        "--out", new, "--publish", flowgraph, "--subscribe", beams, program=[tmp_path / "closed_loop.py"]
    )
    with Subscriber([beams, flowgraph]) as watcher:
        next_message(watcher, "metrics")
        loop = ("--out", tmp_path / "loop", "--subscribe", flowgraph, "--publish", beams, "--hold-off-s", 0)
        controller = start("controller", "--method", "external", *loop)
        fixed = next_message(watcher, "beam", method="external")
        next_message(watcher, "event", kind="prediction", tx_deg=fixed["tx_deg"], rx_deg=fixed["rx_deg"])
        until(lambda: fixed["sweep_id"] in annotated_beams(new), "the annotation")
    stop(controller)
    stop(graph)
    decision = rows(tmp_path / "loop" / "decisions.csv")[0]
    assert (decision["method"], int(decision["tx_beam"])) == ("external", fixed["tx_beam"])
    assert open_recording(new / "capture.sigmf-collection").simulated


def test_the_live_demo_ends_by_itself_with_the_four_selectors(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("skysounder_apps.commands.demo.live.TRIALS", 20)
    (tmp_path / "live").mkdir()
    result = cli("demo", "--live", "--duration", 1, "--out", tmp_path, "--json").json
    assert (result["out"], result["samples"], result["simulated"]) == (str(tmp_path / "live-2"), 32_000, True)
    regrets = {method: values["trials_regret_db"] for method, values in result["selectors"].items()}
    assert len(regrets) == 4 and regrets["model"] < regrets["argmax"] and result["sweeps"] >= 1
    read = [row for row in rows(tmp_path / "live-2/controller/link.csv") if row["measured_from"] == "link"]
    assert {row["method"] for row in read} == {"track"}
    tracked_db = np.mean([float(row["true_hover_loss_db"]) for row in read])
    assert result["tracking"]["tracked_hover_loss_db"] == pytest.approx(tracked_db, abs=1e-3)
    assert "1 to 600" in cli("demo", "--live", "--duration", "nan", "--out", tmp_path).refusal
