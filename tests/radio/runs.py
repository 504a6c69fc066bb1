"""What the radio's tests share. Importing it needs no GNU Radio."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from skysounder.recording import open_recording

ROOT = Path(__file__).resolve().parents[2]
PATIENCE_S = 120
_WITH_STANDIN = """
import sys
sys.modules.update(dict.fromkeys(["scipy", "numba", "matplotlib", "sigmf", "rich", "jinja2"]))
from tests.radio.standin import Rig, install
from skysounder_apps.cli import run

class Patch:
    setattr = staticmethod(setattr)

install(Patch, Rig(**{rig!r}))
run()
"""


def command(*argv, rig=None):
    """The command line of `skysounder` with the stand-in as its radio, and only an E312's packages."""
    return [sys.executable, "-c", _WITH_STANDIN.format(rig=rig or {}), *map(str, argv)]


def start(*argv, rig=None, **options):
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command(*argv, rig=rig), cwd=ROOT, text=True, **streams | options)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def samples_on_disk(folder, channel=1):
    """By default of the channel that is written last."""
    data = folder / f"capture-ch{channel}.sigmf-data"
    return data.stat().st_size // 8 if data.exists() else 0


def rows(folder):
    with (folder / "windows.csv").open() as file:
        return list(csv.DictReader(file))


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def recording(folder):
    return open_recording(folder / "capture.sigmf-collection")


def assert_same_rows(found, expected):
    """Text columns alike, and numbers to the last digits that float32 sums leave to chance."""
    assert len(found) == len(expected) > 0
    assert list(found[0]) == list(expected[0])
    for name in expected[0]:
        ours, theirs = ([row[name] for row in table] for table in (found, expected))
        if name in ("sample_start", "time_s", "time_utc", "flags"):
            assert ours == theirs, name
        else:
            ours, theirs = ([float(cell or "nan") for cell in column] for column in (ours, theirs))
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-4, err_msg=name)


def ripple_phases(folder, ripple_hz):
    """For each segment, the phase of the level's ripple as of the recording's stated start, in turns."""
    phases, opened = [], recording(folder)
    for segment in opened.segments:
        level = np.abs(opened.read(segment.sample_start, segment.samples)[0])
        angles = (
            2 * np.pi * ripple_hz / opened.sample_rate_hz * (segment.global_index + np.arange(len(level)))
        )
        basis = np.stack([np.ones_like(angles), np.sin(angles), np.cos(angles)], axis=1)
        phases.append(complex(*np.linalg.lstsq(basis, level, rcond=None)[0][1:]))
    return np.unwrap(np.angle(phases)) / (2 * np.pi)


def index_errors(folder, ripple_hz):
    """How far that ripple puts each segment from its stated place after the first, in samples."""
    turns = ripple_phases(folder, ripple_hz)
    return (turns - turns[0]) / ripple_hz * recording(folder).sample_rate_hz


def driver_process(parent):
    """The id of the process in which this command keeps its driver."""
    (child,) = (
        pid
        for task in Path(f"/proc/{parent.pid}/task").glob("*/children")
        for pid in task.read_text().split()
    )
    return int(child)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def hold_up(pid, duration_s):
    """As a busy machine would."""
    os.kill(pid, signal.SIGSTOP)
    time.sleep(duration_s)
    os.kill(pid, signal.SIGCONT)
