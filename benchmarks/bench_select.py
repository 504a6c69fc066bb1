"""The selectors: regret against an oracle over simulated hovers, the time of a selection, and a long file."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks import Result
from skysounder.beams import METHODS, append_sweep, select
from skysounder.models.hover import GPS, RTK
from skysounder.simulation.sweep import SimulatedLink
from skysounder.simulation.sweep_trials import CASES, FAST_SWEEP_S, observe, regrets

TRIALS = 1000
TIMED_SWEEPS = 200
LOGGED_SWEEPS = 20_000
MOST_REGRET_DB = {GPS: 1.0, RTK: 0.25}


def _regrets(trials: int) -> Iterator[Result]:
    for hover, cases in ((GPS, CASES), (RTK, CASES[1:])):
        for slow in (True, False):
            for case in cases:
                row = f"{hover.name.upper()}, {'2 min' if slow else '30 ms'}, {case}"
                found = regrets(hover, slow=slow, case=case, trials=trials)
                yield Result(f"{row}: the oracle's loss, {trials} trials", found["oracle"].mean(), "dB")
                for method in reversed(METHODS):
                    most_db = MOST_REGRET_DB[hover] if method == "model" else None
                    error_db = found[method].std() / trials**0.5
                    what = f"{row}: regret of {method} (standard error {error_db:.2f})"
                    yield Result(what, found[method].mean(), "dB", at_most=most_db)


def _times() -> Iterator[Result]:
    for method in METHODS:
        # Slow sweeps cost most, since they are fitted with both angle signs. Each is new to the selector.
        cases = [observe(SimulatedLink(mismatch=True, seed=seed), slow=True) for seed in range(TIMED_SWEEPS)]
        seconds = []
        for sweep, link in cases:
            start = time.perf_counter()
            select(sweep, link, method=method)
            seconds.append(time.perf_counter() - start)
        median_s = statistics.median(seconds)
        what = f"{method}: 441 pairs, median {1e3 * median_s:.2f} ms, over a 30 ms sweep"
        yield Result(what, median_s / FAST_SWEEP_S, "ratio", at_most=0.1)


def _write_log(path: Path) -> None:
    """A week of a controller's sweeps: 50 different ones, over and over under new ids."""
    link, bodies = SimulatedLink(seed=0), []
    for number in range(50):
        path.unlink(missing_ok=True)
        append_sweep(path, replace(link.sweep(30.0 * number), sweep_id="ID", distance_m=6.0, utc_ns=10**18))
        header, _, body = path.read_bytes().partition(b"\n")
        bodies.append(body)
    with path.open("wb") as file:
        file.write(header + b"\n")
        for number in range(1, LOGGED_SWEEPS + 1):
            file.write(bodies[number % len(bodies)].replace(b"ID,", b"%d," % number))


def _one_of_many() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        _write_log(path := Path(scratch) / "sweeps.csv")
        for which, flags in ((LOGGED_SWEEPS, []), (777, ["--sweep-id", "777"])):
            began = time.perf_counter()
            command = [sys.executable, "-m", __name__, "select", str(path), "--json", *flags]
            *result, peak_kb = subprocess.check_output(command, stderr=subprocess.DEVNULL).splitlines()
            seconds = time.perf_counter() - began
            assert json.loads(b"".join(result))["sweep_id"] == str(which)
            what = f"select, sweep {which} of {LOGGED_SWEEPS} in {path.stat().st_size / 1e9:.1f} GB"
            yield Result(f"{what}: peak memory", int(peak_kb) * 1024 / 1e6, "MB", at_most=300)
            yield Result(f"{what}: the whole command", seconds, "s")


def run(trials: int = TRIALS) -> Iterator[Result]:
    yield from _times()
    yield from _one_of_many()
    yield from _regrets(trials)


if __name__ == "__main__":
    from skysounder_apps.cli import main

    assert main(sys.argv[1:]) == 0
    # Unlike getrusage's, this high-water mark is not inherited from the parent.
    print(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
