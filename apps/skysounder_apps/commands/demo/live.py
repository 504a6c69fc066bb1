"""``demo --live``: the flowgraph, the controller and the monitor as three processes, on simulated input."""

import contextlib
import importlib.util
import itertools
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from skysounder.beams import METHODS
from skysounder.bridge import Subscriber
from skysounder.bridge.endpoints import reserved_endpoint
from skysounder.checks import within
from skysounder.control.backends.config import BACKEND_FORMAT
from skysounder.errors import MissingDependencyError, SkySounderError
from skysounder.models.hover import GPS
from skysounder.recording import CollectionWriter, open_recording
from skysounder.simulation.rician import Link, RicianChannel
from skysounder.simulation.sweep_trials import regrets
from skysounder.writing import to_json
from skysounder_apps.output import print_json
from skysounder_apps.terminal import note, number, print_table, say
from skysounder_apps.terminal.signals import stop_requests

LIVE_FORMAT = "skysounder-demo-live/1"
DURATION_S = 20.0
DURATION_RANGE_S = (1.0, 600.0)
TRIALS = 100
_SAMPLE_RATE_HZ = 32_000
_BLOCKED_AT, _TURNED_AT = 0.35, 0.7
_TURN_DEG = 5.0
_PATIENCE_S = 60.0


def _write_input(folder: Path, duration_s: float) -> Path:
    """A tone whose level drops by 10 dB, and whose XPD later reverses as the drone turns."""
    clear = Link(k_db=12)
    blocked = replace(clear, level_dbfs=clear.level_dbfs - 10, snr_db=clear.snr_db - 10)
    stages = ((_BLOCKED_AT, clear), (_TURNED_AT, blocked), (1.0, replace(blocked, xpd_db=-3)))
    channel, done = RicianChannel(_SAMPLE_RATE_HZ, clear), 0
    description = "Simulated tone with a step in level and a step in XPD"
    with CollectionWriter(
        folder, "tone", _SAMPLE_RATE_HZ, 2, simulated=True, description=description
    ) as writer:
        for share, channel.link in stages:
            while count := min(round(share * duration_s * _SAMPLE_RATE_HZ) - done, _SAMPLE_RATE_HZ):
                writer.write(channel.tone(count))
                done += count
    return writer.path


@contextlib.contextmanager
def _process(*words: object, **streams: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """One of our commands. In its own session it misses Ctrl-C, so that we can end each in turn."""
    command = [sys.executable, "-m", "skysounder_apps", *map(str, words)]
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True, **streams)
    try:
        yield process
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_PATIENCE_S)
        process.kill()
        process.wait()


@contextlib.contextmanager
def _logged(folder: Path, name: str, *words: object) -> Iterator["subprocess.Popen[bytes]"]:
    with (
        (folder / f"{name}.json").open("wb") as stdout,
        (folder / f"{name}.log").open("wb") as stderr,
        _process(name, *words, "--json", stdout=stdout, stderr=stderr) as process,
    ):
        yield process


def _result(folder: Path, name: str, process: "subprocess.Popen[bytes]") -> dict[str, Any]:
    if process.returncode:
        last = ((folder / f"{name}.log").read_text(errors="replace").splitlines() or ["no message"])[-1]
        raise SkySounderError(f"{folder / name}.log: the demo's {name} failed ({last}); see that file")
    return json.loads((folder / f"{name}.json").read_text())


def _await_first_beam(endpoint: str, controller: "subprocess.Popen[bytes]", stop: threading.Event) -> None:
    deadline_s = time.monotonic() + _PATIENCE_S
    with Subscriber(endpoint, topics=["beam"]) as subscriber:
        while controller.poll() is None and not stop.is_set() and time.monotonic() < deadline_s:
            if subscriber.receive(0.1):
                return


def _run_processes(folder: Path, duration_s: float, as_json: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    # Should we be killed, the others still end by themselves.
    limit = ("--duration", duration_s + 2 * _PATIENCE_S)
    with stop_requests() as stop, tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as running:
        flowgraph, beams = (running.enter_context(reserved_endpoint()) for _ in range(2))
        source, config = _write_input(Path(scratch), duration_s), Path(scratch) / "simulator.yaml"
        turns = [{"at_s": _TURNED_AT * duration_s + 1, "deg": _TURN_DEG}]
        config.write_text(to_json({"format": BACKEND_FORMAT, "backend": "simulator", "turns": turns}))
        loop = ("--out", folder / "controller", "--config", config, "--interval-s", 5, "--hold-off-s", 1)
        controller = running.enter_context(
            _logged(
                folder, "controller", *loop, "--track", "--subscribe", flowgraph, "--publish", beams, *limit
            )
        )
        _await_first_beam(beams, controller, stop)
        if controller.poll() is not None:
            _result(folder, "controller", controller)
        replay = ("--source", source, "--realtime", "--out", folder / "capture")
        capture = running.enter_context(
            _logged(folder, "capture", *replay, "--publish", flowgraph, "--subscribe", beams)
        )
        view = subprocess.DEVNULL if as_json else None
        running.enter_context(_process("monitor", "--subscribe", flowgraph, beams, *limit, stdout=view))
        deadline_s = time.monotonic() + duration_s + _PATIENCE_S
        while capture.poll() is None and not stop.is_set() and time.monotonic() < deadline_s:
            time.sleep(0.1)
    if stop.is_set() and (capture.returncode or controller.returncode):  # before they were ready for it
        raise KeyboardInterrupt
    return _result(folder, "capture", capture), _result(folder, "controller", controller)


def _print_ending(result: dict[str, Any]) -> None:
    reasons = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in result["reasons"].items())
    marks = ", ".join(
        f"{result['annotations'].get(topic, 0)} {topic}" for topic in ("beam", "sweep", "position")
    )
    say()
    say(f"{result['sweeps']} sweeps: {reasons}.")
    say(f"Annotations in the recording: {marks}.")
    say()
    tracked_db, held_db = result["tracking"].values()
    say("Mean hover loss in this flight (simulated GPS hover at 6 m):")
    say(f"{number(tracked_db, 1):>6} dB with the beams tracking the drone")
    say(f"{number(held_db, 1):>6} dB had the model selector's pair been held after each sweep")
    say()
    say("For a pair that is held, mean loss beyond the best fixed pair, in dB:")
    print_table(
        ["selector", f"these {result['sweeps']} sweeps", f"{TRIALS} other hovers"],
        [
            [method, number(regret["live_regret_db"]), number(regret["trials_regret_db"])]
            for method, regret in result["selectors"].items()
        ],
    )
    say(f"Files: {result['out']}")
    say(f"Report: {result['out'] / 'controller' / 'report.html'}")


def run_live(out: Path, *, as_json: bool, duration_s: float | None = None) -> int:
    """Run the loop in a new folder inside ``out``, and compare the tracker and the four selectors."""
    duration_s = DURATION_S if duration_s is None else duration_s
    within("--duration", duration_s, *DURATION_RANGE_S, "s")
    if importlib.util.find_spec("gnuradio") is None:
        raise MissingDependencyError(
            "--live runs a flowgraph, and GNU Radio is not installed; see 'skysounder doctor'"
        )
    names = itertools.chain(["live"], (f"live-{count}" for count in itertools.count(2)))
    folder = next(out / name for name in names if not (out / name).exists())
    folder.mkdir(parents=True)
    note(
        f"{duration_s:g} s of simulated input: the tone drops at {_BLOCKED_AT * duration_s:.0f} s, "
        f"the drone turns at {_TURNED_AT * duration_s:.0f} s."
    )
    capture, controller = _run_processes(folder, duration_s, as_json)
    recording = open_recording(folder / "capture" / "capture.sigmf-collection")
    marks = {(mark.label, mark.sample_start, mark.comment) for mark in recording.annotations}
    trials, live = regrets(GPS, slow=False, trials=TRIALS), controller["mean_regret_db"] or {}
    result = {
        "format": LIVE_FORMAT,
        "simulated": True,
        "out": folder,
        "samples": capture["samples"],
        "sweeps": controller["sweeps"],
        "reasons": controller["reasons"],
        "cautions": [*capture["cautions"], *controller["cautions"]],
        "annotations": Counter(label for label, *_ in marks),
        "tracking": {
            name: controller["scores"].get(method, {}).get("true_hover_loss_db")
            for name, method in (("tracked_hover_loss_db", "track"), ("held_hover_loss_db", "model"))
        },
        "selectors": {
            method: {"live_regret_db": live.get(method), "trials_regret_db": float(trials[method].mean())}
            for method in METHODS
        },
    }
    (print_json if as_json else _print_ending)(result)
    return 0
