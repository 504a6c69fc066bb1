"""`multipath` against a loop of one FFT correlation a period, its memory, and its accuracy."""

import tempfile
import time
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path

import numpy as np

from benchmarks import Result
from benchmarks.bench_cw import timed_command
from skysounder.dsp import SequenceSettings, SequenceSounder, Waveform
from skysounder.recording import CollectionWriter, open_recording
from tests.wideband.sounding import LENGTH, RATE_HZ, bursts, noise, paths, spread, zadoff_chu

_SNAPSHOTS, _REPEATED, _TRIES = 30_000, 1000, 3
_CHANNELS = {
    "two paths": ([0, 250], [0, -6]),
    "four paths": ([0, 93.1, 410.9, 1000], [-5, 0, -8, -12]),
    "four paths within five samples": ([0, 25, 51, 80], [-3, 0, -4, -9]),
}


def _write(folder: Path, name: str, channel: str, snapshots: int) -> Path:
    stretch = bursts(paths(*_CHANNELS[channel], _REPEATED), 20).ravel()
    with CollectionWriter(folder, name, RATE_HZ, 1, start_utc_ns=10**18, simulated=True) as writer:
        for _ in range(snapshots // _REPEATED):
            writer.write(stretch)
    return writer.path


def _loop_rate(path: Path) -> float:
    periods = open_recording(path).read(0, 8 * _REPEATED * LENGTH).reshape(-1, LENGTH)
    matched, began = np.fft.fft(zadoff_chu()).conj(), time.perf_counter()
    for period in periods:
        np.fft.ifft(np.fft.fft(period) * matched)
    return periods.size / (time.perf_counter() - began)


def _multipath(path: Path, *flags: str) -> dict[str, float]:
    return timed_command("multipath", path, "--length", str(LENGTH), *flags)


def _measured(samples: np.ndarray):
    settings = SequenceSettings(Waveform.zadoff_chu(LENGTH))
    return SequenceSounder(RATE_HZ, 1, settings).push(samples.ravel())


def _accuracy() -> Iterator[Result]:
    for snr_db in (30, 10, 0):
        rng, medians, singles = np.random.default_rng(snr_db), [], []
        for trial in range(200):
            delays_ns, powers_db = rng.uniform(0, 1000, 1 + trial % 4), rng.uniform(-12, 0, 1 + trial % 4)
            # Under a sample apart, two paths are one, whose power depends on their phases.
            delays_ns = np.sort(delays_ns) * 0.95 + np.arange(len(delays_ns)) * 1e9 / RATE_HZ
            found = _measured(bursts(paths(delays_ns, powers_db, 20, seed=trial), snr_db, seed=trial))
            true_ns = spread(delays_ns, powers_db)
            errors = (found.delay_spread_ns[0] - true_ns) / max(0.04 * true_ns, 3)
            medians.append(abs(np.median(errors)) <= 1)
            singles.append(np.mean(abs(errors) <= 1))
        what = f"{snr_db} dB: channels whose median of 20 snapshots is within 4 % or 3 ns"
        yield Result(what, 100 * np.mean(medians), "%", at_least=99)
        yield Result("  single snapshots that are", 100 * np.mean(singles), "%")
    heard = sum(np.count_nonzero(_measured(noise((2000, 8 * LENGTH), seed)).paths) for seed in range(25))
    yield Result("signals in 50,000 snapshots of noise", heard, at_most=0)
    lone = (bursts(paths([0], [0], 2000), 0, seed=seed) for seed in range(25))
    false = sum(np.count_nonzero(_measured(samples).paths > 1) for samples in lone)
    yield Result("false echoes in 50,000 snapshots of one path at 0 dB (5 are expected)", false, at_most=12)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        for index, channel in enumerate(_CHANNELS):
            path = _write(Path(scratch), f"short{index}", channel, _SNAPSHOTS)
            loop_rate = max(_loop_rate(path) for _ in range(_TRIES))
            best = min((_multipath(path, "--no-report") for _ in range(_TRIES)), key=itemgetter("seconds"))
            rate = _SNAPSHOTS * 8 * LENGTH / best["seconds"]
            yield Result(f"multipath, {channel}", rate / 1e6, "MS/s")
            yield Result(
                f"  over the loop, which did {loop_rate / 1e6:.1f} MS/s", rate / loop_rate, "x", at_least=3
            )
            yield Result("  over real time at 56 MS/s", rate / RATE_HZ, "x")
        short = _multipath(_write(Path(scratch), "memory", "two paths", _SNAPSHOTS))["peak_mb"]
        long = _multipath(_write(Path(scratch), "long", "two paths", 10 * _SNAPSHOTS))["peak_mb"]
        yield Result("peak memory with the report, 1e8 samples", short, "MB", at_most=400)
        yield Result("  at ten times the length, over that", long / short, "x", at_most=1.1)
    yield from _accuracy()
