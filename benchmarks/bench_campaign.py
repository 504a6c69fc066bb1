"""`campaign` against `analyze` on an hour of flight, its memory and scaling, and the clock search."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import Result
from skysounder.campaign.clock_search import estimate_clock
from skysounder.flight import Track, write_log
from skysounder.recording import CollectionWriter
from skysounder.simulation.rician import Link, RicianChannel
from tests.campaign import synthetic

RATE_HZ = 32_000
HOVER_S, MOVE_S = 20, 4
HOVERS_AN_HOUR = 150
CLOCK_OFFSET_S = 18
_START_NS = 1_717_255_800 * 10**9
_METRES_PER_DEGREE = 110_574
_TRIES = 3
_CLOCK_TRIALS = 100


def _write(folder: Path, hovers: int) -> Path:
    """Hovers at random heights, facing and away in turn, 20 m north of a transmitter on the equator."""
    folder.mkdir()
    rng = np.random.default_rng(1)
    duration_s = hovers * (HOVER_S + MOVE_S)
    keys_s = (np.arange(hovers)[:, None] * (HOVER_S + MOVE_S) + [0, HOVER_S]).ravel()
    heights_m = np.repeat(rng.uniform(2, 30, hovers), 4)[: 2 * hovers]
    turns_deg = np.resize([0, 0, 180, 180], 2 * hovers)
    time_s = np.arange(0, duration_s, 0.1)
    height_m, turn_deg = (np.interp(time_s, keys_s, keys) for keys in (heights_m, turns_deg))
    utc_ns = _START_NS + np.rint((time_s + CLOCK_OFFSET_S) * 1e9).astype(np.int64)
    latitude, longitude = np.full(len(time_s), 20 / _METRES_PER_DEGREE), np.full(len(time_s), 10.0)
    write_log(
        folder / "log.csv",
        Track.from_columns(utc_ns, latitude, longitude, height_m, heading_deg=180 + turn_deg),
    )
    amplitude = 400 / (400 + height_m**2) * 10 ** (-4 * turn_deg / 180 / 20)
    stretch = (
        RicianChannel(RATE_HZ, Link(k_db=10, doppler_hz=100)).tone(61 * RATE_HZ).reshape(2, -1, RATE_HZ // 10)
    )
    options = {"start_utc_ns": _START_NS, "frequency_hz": 2.5e9, "simulated": True}
    with CollectionWriter(folder, "capture", RATE_HZ, 2, **options) as writer:
        for first in range(0, len(amplitude), stretch.shape[1]):
            gains = amplitude[first : first + stretch.shape[1], None].astype(np.float32)
            writer.write((stretch[:, : len(gains)] * gains).reshape(2, -1))
    (folder / "campaign.yaml").write_text(
        "transmitter: {latitude: 0, longitude: 10, height_m: 0}\n"
        "clock_offset_s: auto\n"
        f"flights: [{{recording: {writer.path.name}, log: log.csv, antennas: [V, H]}}]\n"
    )
    return folder


def _measure(command: str, folder: Path) -> dict[str, float]:
    """The whole command in a new process, start-up included; and its second run there, without start-up."""
    source = ["campaign.yaml", "--fresh"] if command != "analyze" else ["capture.sigmf-collection"]
    arguments = [command, str(folder / source[0]), *source[1:], "--out", str(folder / command)]
    began = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-m", __name__, *arguments], text=True)
    figures = json.loads(output.splitlines()[-1])
    return figures | {"whole_s": time.perf_counter() - began - figures["warm_s"]}


def best_of(*jobs: tuple[str, Path]) -> list[dict[str, float]]:
    """Each job's lowest figures. The jobs take turns, so that other load on the machine meets them alike."""
    rounds = [[_measure(*job) for job in jobs] for _ in range(_TRIES)]
    return [{name: min(run[name] for run in runs) for name in runs[0]} for runs in zip(*rounds, strict=True)]


def _timed_child(arguments: list[str]) -> None:
    from skysounder_apps.cli import main

    for _ in range(2):
        began = time.perf_counter()
        assert main([*arguments, "--no-report", "--json"]) == 0
    warm_s = time.perf_counter() - began
    print(json.dumps({"warm_s": warm_s, "peak_mb": peak_mb()}))


def peak_mb() -> float:
    """The most memory that this process has held."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _clock_trials(**channel: float) -> np.ndarray:
    """The error of each estimate that was accepted."""
    errors_s = []
    for seed in range(_CLOCK_TRIALS):
        rng = np.random.default_rng(seed)
        path, duration_s = synthetic.flight(rng)
        offset_s = rng.uniform(-120, 120)
        level_db = synthetic.levels(rng, path, duration_s, 0.0, **channel)
        found = estimate_clock(level_db, synthetic.geometry(path, duration_s), -offset_s)
        errors_s += [] if found.doubt else [abs(found.offset_s - offset_s)]
    return np.array(errors_s)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        hour = _write(Path(scratch, "hour"), HOVERS_AN_HOUR)
        short = _write(Path(scratch, "short"), HOVERS_AN_HOUR // 10)
        analyze, campaign, tenth = best_of(("analyze", hour), ("campaign", hour), ("campaign", short))
        summary = json.loads((hour / "campaign/summary.json").read_text())
        yield Result("hovers found in an hour", summary["hovers"], "", HOVERS_AN_HOUR, HOVERS_AN_HOUR)
        yield Result("analyze, an hour of two channels", analyze["whole_s"], "s")
        yield Result("campaign with clock_offset_s: auto, to hovers.csv", campaign["whole_s"], "s")
        yield Result("  against analyze", campaign["whole_s"] / analyze["whole_s"], "times", at_most=3)
        yield Result("  without start-up", campaign["warm_s"] / analyze["warm_s"], "times", at_most=3)
        yield Result("  peak memory", campaign["peak_mb"], "MB", at_most=600)
        yield Result("ten times the hovers", campaign["whole_s"] / tenth["whole_s"], "times", at_most=11)
        yield Result("  without start-up", campaign["warm_s"] / tenth["warm_s"], "times", at_most=11)
    for what, channel, least in (
        ("K 10 dB, Doppler 20 Hz", {}, 95),
        ("K 5 dB, Doppler 5 Hz", {"k_db": 5, "doppler_hz": 5}, None),
        ("3 dB of unmodelled ripple", {"ripple_db": 3}, None),
        ("levels unrelated to the log", {"strength": 0, "doppler_hz": 0.5}, None),
    ):
        errors_s = _clock_trials(**channel)
        yield Result(
            f"clock offsets accepted, {what}", 100 * len(errors_s) / _CLOCK_TRIALS, "%", at_least=least
        )
        yield Result("  worst error among them", errors_s.max(initial=0), "s", at_most=0.5 if least else 1)


if __name__ == "__main__":
    _timed_child(sys.argv[1:])
