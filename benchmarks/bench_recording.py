"""The reader against a plain file read, narrowing against SciPy, and the writer as its metadata grows."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks import Result
from skysounder.recording import Annotation, CollectionWriter, open_recording
from skysounder.recording.narrowed import read_marked

BLOCK, BLOCKS = 1 << 16, 200
HOURS = 8
WIDE_HZ, WIDE_S, TONE_HZ = 2_400_000, 5, 150_000


def _cpu_s(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def _wall_s(job: Callable[[], object]) -> float:
    """For a job that uses BLAS, whose idle threads spin and would count as CPU time."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def _reading(folder: Path) -> Result:
    buffer = np.ones((2, BLOCK), np.complex64)
    with CollectionWriter(folder, "r", 32_000, 2) as writer:
        for _ in range(BLOCKS):
            writer.write(buffer)
    recording = open_recording(folder)

    def plain() -> None:
        for row, path in zip(buffer, folder.glob("*.sigmf-data"), strict=True):
            with path.open("rb", buffering=0) as file:
                while file.readinto(row):
                    pass

    def ours() -> None:
        for start in range(0, recording.samples, BLOCK):
            recording.read(start, BLOCK, buffer)

    ratio = min(_cpu_s(ours) for _ in range(5)) / min(_cpu_s(plain) for _ in range(5))
    return Result("reading cf32_le, CPU time over a plain file read", ratio, "x", at_most=2)


def _narrowing(folder: Path) -> Iterator[Result]:
    """Both start from the file. Ours also finds the tone and judges clipping, with a filter twice as long."""
    folder.mkdir()
    path, rng, index = folder / "wide.c64", np.random.default_rng(0), np.arange(WIDE_HZ)
    lines = sum(a * np.exp(2j * np.pi * hz / WIDE_HZ * index) for a, hz in ((0.1, TONE_HZ), (0.4, -300e3)))
    with path.open("wb") as file:
        for _ in range(WIDE_S):
            (lines + 0.01 * rng.normal(size=2 * WIDE_HZ).view(complex)).astype(np.complex64).tofile(file)

    def with_scipy() -> None:
        with path.open("rb") as file:
            for _ in range(WIDE_S):
                mixer = np.exp(-2j * np.pi * TONE_HZ / WIDE_HZ * index).astype(np.complex64)
                signal.resample_poly(np.fromfile(file, np.complex64, WIDE_HZ) * mixer, 1, WIDE_HZ // 32_000)

    def ours() -> None:
        recording = open_recording(path, sample_rate_hz=WIDE_HZ, tone_hz=TONE_HZ)
        buffer = np.empty((1, BLOCK), np.complex64)
        for start in range(0, recording.samples, BLOCK):
            read_marked(recording, start, BLOCK, buffer)

    ours_s, scipy_s = (min(_wall_s(job) for _ in range(3)) for job in (ours, with_scipy))
    yield Result(
        "narrowing 2.4 MS/s, speed over resample_poly with its mixer", scipy_s / ours_s, "x", at_least=2
    )
    yield Result("the same, over real time", WIDE_S / ours_s, "x")


def _writing(folder: Path) -> Iterator[Result]:
    """A gap and an annotation each second. Few samples lie between, so that the metadata's cost shows."""
    samples = np.ones((2, 32), np.complex64)
    with CollectionWriter(folder, "r", 32_000, 2, start_utc_ns=time.time_ns()) as writer:

        def hour(number: int) -> None:
            for second in range(3600 * number, 3600 * (number + 1)):
                writer.start_capture(32_000 * second)
                writer.annotate(Annotation(writer.samples, 32, "clipped", channel=0))
                writer.write(samples)

        cost_s = [_cpu_s(lambda number=number: hour(number)) for number in range(HOURS)]
    growth = sum(cost_s[HOURS // 2 :]) / sum(cost_s[: HOURS // 2])
    yield Result(
        "writing 8 h with a gap a second, CPU of the second half over the first", growth, "x", at_most=2
    )
    yield Result("opening that recording", _cpu_s(lambda: open_recording(folder)), "s")


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        yield _reading(Path(folder, "read"))
        yield from _narrowing(Path(folder, "narrow"))
        yield from _writing(Path(folder, "write"))
