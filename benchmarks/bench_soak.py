"""Eight hours of two-channel capture, sped up, with overflows and a controller that comes and goes.

The stand-in gives each channel its own frequency, so the phase between them is a clock inside the samples.
It is read as they reach the disk, and later compared with the times that the metadata states. Blocks that
have been read are punched out of the files, which would otherwise take 15 GB. The radio runs at 256 kS/s to
shorten the run; the recording is the usual one. SKYSOUNDER_SOAK_HOURS sets another length.
"""

import csv
import ctypes
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import Result
from skysounder.utc import parse_utc
from tests.bridge.peers import free_endpoint
from tests.radio import guard, runs  # noqa: F401

RATE_HZ, RADIO_RATE_HZ, WINDOW = 32_000, 256_000, 3000
BEAT_HZ = 997.13
BLOCK, BLOCKS_PER_READ = 500, 512
_PUNCH_HOLE_KEEP_SIZE = 3


def _overflows(duration_s: float) -> dict[float, float]:
    """About one a minute, of 50 ms to 2 s, none a whole number of recorded samples by design."""
    random = np.random.default_rng(7)
    times_s = np.arange(30, duration_s - 30, 60.0)
    times_s += random.uniform(-20, 20, len(times_s))
    return dict(zip(times_s.tolist(), (0.05 * 40 ** random.random(len(times_s))).tolist(), strict=True))


def _child(folder: str, duration_s: str, publish: str, subscribe: str) -> None:
    import pytest

    from skysounder_apps.cli import main
    from tests.radio.standin import Rig, install

    rig = Rig(offset_hz=(1500 + BEAT_HZ, 1500), overflows=_overflows(float(duration_s)), dc=0)
    install(pytest.MonkeyPatch(), rig)
    flags = ["--radio-rate-hz", str(RADIO_RATE_HZ), "--time-source", "host", "--duration", duration_s]
    code = main(
        [
            "capture",
            "--source",
            "e312",
            "--out",
            folder,
            "--publish",
            publish,
            "--subscribe",
            subscribe,
            *flags,
        ]
    )
    Path(folder, "true_start_ns").write_text(str(rig.start_ns))
    sys.exit(code)


class _PhaseReader:
    """The mean beat of each block of samples, less the beat that its place in the file would give."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.position, self.beats = folder, 0, []
        self._turns = np.exp(-2j * np.pi * BEAT_HZ / RATE_HZ * np.arange(BLOCK)).astype(np.complex64)
        self._fallocate = ctypes.CDLL(None, use_errno=True).fallocate
        self._fallocate.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64]

    def read(self, least_blocks: int) -> bool:
        blocks = min((runs.samples_on_disk(self._folder) - self.position) // BLOCK, BLOCKS_PER_READ)
        if blocks < least_blocks:
            return False
        first, second = (self._take(channel, blocks * BLOCK) for channel in (0, 1))
        starts = self.position + BLOCK * np.arange(blocks)
        beat = (first * second.conj()).reshape(blocks, BLOCK) @ self._turns
        self.beats.append(beat * np.exp(-2j * np.pi * BEAT_HZ / RATE_HZ * starts))
        self.position += blocks * BLOCK
        return True

    def _take(self, channel: int, count: int) -> np.ndarray:
        with (self._folder / f"capture-ch{channel}.sigmf-data").open("r+b") as file:
            samples = np.fromfile(file, np.complex64, count, offset=8 * self.position)
            if self._fallocate(file.fileno(), _PUNCH_HOLE_KEEP_SIZE, 8 * self.position, 8 * count):
                raise OSError(
                    ctypes.get_errno(), "this file system cannot punch holes; set TMPDIR to another"
                )
        return samples


def _come_and_go(folder: Path, flowgraph: str, own: str, done: threading.Event, visits: list[int]) -> None:
    for visit, ending in enumerate(itertools.cycle((signal.SIGKILL, signal.SIGINT))):
        flags = [
            "--out",
            folder / f"loop{visit}",
            "--subscribe",
            flowgraph,
            "--publish",
            own,
            "--interval-s",
            "1",
        ]
        command = [sys.executable, "-m", "skysounder_apps", "controller", *flags]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as controller:
            if not done.wait(10) and controller.poll() is None:
                visits.append(visit)
            controller.send_signal(ending)
        if done.wait(5):
            return


def _resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _time_error_us(recording, beats: np.ndarray, true_start_ns: int) -> float:
    worst = 0.0
    for segment in recording.segments:
        inside = beats[-(-segment.sample_start // BLOCK) : (segment.sample_start + segment.samples) // BLOCK]
        stated_s = (segment.utc_ns - true_start_ns) / 1e9 - segment.sample_start / RATE_HZ
        error = np.angle(inside * np.exp(-2j * np.pi * BEAT_HZ * stated_s)) / (2 * np.pi * BEAT_HZ)
        worst = max(worst, np.abs(error).max(initial=0))
    return 1e6 * worst


def _wrong_rows(folder: Path, recording, dropped: int) -> int:
    """Rows that are missing and not counted as dropped, or whose times differ from the recording's."""
    segments, wrong, count = iter(recording.segments), 0, 0
    segment = next(segments)
    with (folder / "windows.csv").open() as file:
        for row in csv.DictReader(file):
            while (into := int(row["sample_start"]) - segment.sample_start) >= segment.samples:
                segment = next(segments)
            time_s = (segment.global_index + into) / RATE_HZ
            late_ns = parse_utc(row["time_utc"]) - recording.start_utc_ns - round(time_s * 1e9)
            wrong += bool(into % WINDOW or abs(float(row["time_s"]) - time_s) > 1e-8 or abs(late_ns) > 501)
            count += 1
    return wrong + abs(sum(part.samples // WINDOW for part in recording.segments) - count - dropped)


def _soak(folder: Path, duration_s: float) -> Iterator[Result]:
    out, flowgraph, controller = folder / "capture", free_endpoint(), free_endpoint()
    total, reader, memory_mb = round(duration_s * RATE_HZ), _PhaseReader(out), []
    script = "import sys; from benchmarks.bench_soak import _child; _child(*sys.argv[1:])"
    command = [sys.executable, "-c", script, out, str(duration_s), flowgraph, controller]
    done, visits, began = threading.Event(), [], time.monotonic()
    visitor = threading.Thread(target=_come_and_go, args=(folder, flowgraph, controller, done, visits))
    with (folder / "log").open("w") as log:
        child = subprocess.Popen(command, cwd=runs.ROOT, stdout=log, stderr=log)
    visitor.start()
    try:
        while child.poll() is None:
            if not reader.read(BLOCKS_PER_READ):
                time.sleep(0.05)
            elif 0.1 < reader.position / total < 0.98:
                memory_mb.append(_resident_mb(child.pid))
    finally:
        child.kill()
        done.set()
        visitor.join()
    assert child.wait() == 0, (folder / "log").read_text()
    speed = duration_s / (time.monotonic() - began)
    while reader.read(1):
        pass

    recording, facts, overflows = runs.recording(out), runs.summary(out)["capture"], _overflows(duration_s)
    # Each overflow also takes the 12 samples that the filter mixed across it, give or take one.
    gaps = [segment.gap_samples - 12 for segment in recording.segments[1:]]
    wrong = [abs(gap - s * RATE_HZ) > 1.5 for gap, s in zip(gaps, overflows.values(), strict=False)]
    error_us = _time_error_us(
        recording, np.concatenate(reader.beats), int((out / "true_start_ns").read_text())
    )
    beams = sum(note.label == "beam" for note in recording.annotations)
    tenth = len(memory_mb) // 10 + 1
    yield Result("recorded", recording.samples / RATE_HZ / 3600, "h", at_least=8)
    yield Result("speed", speed, "x real", at_least=1)
    yield Result("samples asked for and not on the disk", abs(total - recording.samples), at_most=0)
    yield Result("overflows injected", len(overflows))
    yield Result(
        "gaps missing, extra or of the wrong length", sum(wrong) + abs(len(gaps) - len(overflows)), at_most=0
    )
    yield Result("worst error of a sample's time (half a sample is 15.6)", error_us, "us", at_most=16.6)
    yield Result("rows missing or mistimed", _wrong_rows(out, recording, facts["dropped_windows"]), at_most=0)
    yield Result("windows dropped from the live metrics, and counted", facts["dropped_windows"])
    yield Result("controllers that came and went", len(visits), at_least=2)
    yield Result("their beams in the recording", beams, at_least=len(visits))
    yield Result("peak memory", max(memory_mb), "MB", at_most=400)
    growth_mb = np.median(memory_mb[-tenth:]) - np.median(memory_mb[:tenth])
    yield Result("growth of memory after the first tenth", growth_mb, "MB", at_most=10)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _soak(Path(folder), 3600 * float(os.environ.get("SKYSOUNDER_SOAK_HOURS", 8)))
