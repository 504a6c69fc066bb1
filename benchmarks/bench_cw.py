"""`analyze` against a loop of SciPy fits, and its memory. Each measurement runs in a process of its own."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path

import numpy as np

from benchmarks import Result
from skysounder.recording import CollectionWriter, open_recording
from skysounder.simulation.rician import Link, RicianChannel

RATE_HZ = 32_000
SAMPLES_PER_CHANNEL = 100_000_000
_REPEATED_S = 150
_TRIES = 3


def _write(folder: Path, name: str, samples: int) -> Path:
    stretch = RicianChannel(RATE_HZ, Link(k_db=10)).tone(_REPEATED_S * RATE_HZ)
    with CollectionWriter(folder, name, RATE_HZ, 2, start_utc_ns=10**18, simulated=True) as writer:
        for done in range(0, samples, stretch.shape[1]):
            writer.write(stretch[:, : samples - done])
    return writer.path


def _interleaved(path: Path) -> Path:
    """The same samples in one file of two channels."""
    recording, meta = open_recording(path), path.with_name("interleaved.sigmf-meta")
    with meta.with_suffix(".sigmf-data").open("wb") as file:
        for start in range(0, recording.samples, 1 << 20):
            recording.read(start, 1 << 20).T.copy().tofile(file)
    fields = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ, "core:num_channels": 2}
    meta.write_text(json.dumps({"global": fields | {"core:version": "1.0.0"}, "captures": []}))
    return meta


def _scipy_rate(path: Path) -> float:
    from scipy import stats

    windows = np.abs(open_recording(path).read(0, 100 * 3000)).reshape(-1, 3000).astype(float)
    stats.rice.fit(windows[0], floc=0)
    began = time.perf_counter()
    for r in windows:
        stats.rice.fit(r, floc=0)
    return windows.size / (time.perf_counter() - began)


def _read_rate(path: Path) -> float:
    buffer, total = bytearray(1 << 22), 0
    began = time.perf_counter()
    for data in path.parent.glob(f"{path.stem}-*.sigmf-data"):
        with data.open("rb", buffering=0) as file:
            while count := file.readinto(buffer):
                total += count
    return total / 8 / (time.perf_counter() - began)


def _analyze(kernel: str, path: Path, *flags: str) -> dict[str, float]:
    return timed_command("analyze", path, *flags, kernel=kernel)


def timed_command(name: str, path: Path, *flags: str, kernel: str = "") -> dict[str, float]:
    """Its seconds, start-up and peak memory, in a process of its own."""
    command = [
        sys.executable,
        "-m",
        __name__,
        name,
        str(path),
        "--out",
        str(path.with_suffix(".out")),
        *flags,
    ]
    output = subprocess.check_output(command, env={**os.environ, "SKYSOUNDER_KERNEL": kernel}, text=True)
    return json.loads(output.splitlines()[-1])


def _timed_child(arguments: list[str]) -> None:
    from skysounder_apps.cli import main

    launched = time.perf_counter()
    part_s = "1" if arguments[0] == "analyze" else "0.001"
    main([*arguments, "--json", "--duration", part_s, "--no-report"])  # start-up, left out
    began = time.perf_counter()
    assert main([*arguments, "--json"]) == 0
    seconds = time.perf_counter() - began
    # The high-water mark counts mapped pages, and unlike getrusage's it is not inherited from the parent.
    peak_kb = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(
        json.dumps({"seconds": seconds, "start_up_s": began - launched, "peak_mb": int(peak_kb) * 1024 / 1e6})
    )


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        path = _write(Path(scratch), "long", SAMPLES_PER_CHANNEL)
        scipy_rate = _scipy_rate(path)
        yield Result("a loop of scipy.stats.rice.fit(floc=0)", scipy_rate / 1e6, "MS/s")
        yield Result(
            "reading the files, the limit", max(_read_rate(path) for _ in range(_TRIES)) / 1e6, "MS/s"
        )
        interleaved = _interleaved(path)
        for what, kernel, source, target in (
            ("a collection", "numba", path, 1600),
            ("an interleaved file", "numba", interleaved, 1100),
            ("a collection", "numpy", path, 200),
        ):
            best = min(
                (_analyze(kernel, source, "--no-report") for _ in range(_TRIES)), key=itemgetter("seconds")
            )
            rate = 2 * SAMPLES_PER_CHANNEL / best["seconds"]
            yield Result(f"analyze, every metric, {kernel}, {what}", rate / 1e6, "MS/s")
            yield Result("  against the SciPy loop", rate / scipy_rate, "times", at_least=target)
            whole_rate = 2 * SAMPLES_PER_CHANNEL / (best["seconds"] + best["start_up_s"])
            yield Result("  the same with start-up", whole_rate / scipy_rate, "times")
        interleaved.with_suffix(".sigmf-data").unlink()
        short_mb = _analyze("numba", path)["peak_mb"]
        yield Result("peak memory with the report, 1e8 samples per channel", short_mb, "MB", at_most=400)
        longer_mb = _analyze("numba", _ten_times(path))["peak_mb"]
        yield Result("peak memory at ten times the length", longer_mb, "MB", at_most=400)
        yield Result("  growth", longer_mb / short_mb, "times", at_most=1.05)


def _ten_times(path: Path) -> Path:
    """A recording of 1e9 samples per channel. To spare the disk, both channels link to one 8 GB file."""
    folder = path.parent / "longer"
    with CollectionWriter(folder, "long", RATE_HZ, 2, start_utc_ns=10**18, simulated=True) as writer:
        writer.write(np.ones((2, 1), np.complex64))
    first, second = sorted(folder.glob("*.sigmf-data"))
    with first.open("wb") as out:
        for _ in range(10):
            with (path.parent / first.name).open("rb") as part:
                shutil.copyfileobj(part, out)
    second.unlink()
    os.link(first, second)
    for meta in folder.glob("*.sigmf-meta"):
        document = json.loads(meta.read_text())
        document["global"].pop("core:sha512", None)
        document["global"]["skysounder:samples"] = 10 * SAMPLES_PER_CHANNEL
        meta.write_text(json.dumps(document))
    collection = json.loads(writer.path.read_text())
    for stream in collection["collection"]["core:streams"]:
        stream["hash"] = hashlib.sha512((folder / f"{stream['name']}.sigmf-meta").read_bytes()).hexdigest()
    writer.path.write_text(json.dumps(collection))
    return writer.path


if __name__ == "__main__":
    _timed_child(sys.argv[1:])
