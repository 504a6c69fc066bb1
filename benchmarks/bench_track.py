"""The tracker, on a simulated link that shares no code with it, and on the real hover of a DJI drone."""

import os
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import Result
from skysounder.beams import BeamTracker
from skysounder.beams.pattern_file import read_pattern
from tests.beams.moving_link import MovingLink, array, dji_hover_m, fly

ROOT = Path(__file__).parents[1]
FLIGHTS = 12
SECONDS = 60
INPUTS = ("positions", "readings", "positions readings")
TARGETS_DB = dict(zip(INPUTS, (1.0, 2.5, 1.0), strict=True))
MOST_HARM_DB = 0.3


def _row(
    name: str, inputs: str, link: dict[str, Any], loop: dict[str, Any], most_db: float | None = None
) -> Iterator[Result]:
    flights, link = [], dict(link)
    beam = link.pop("beam", None)
    for seed in range(FLIGHTS):
        moving = MovingLink(seed, SECONDS, **link)
        if beam is not None:
            moving.arrays = beam, beam
        flights.append(fly(moving, inputs, placed="positions" in inputs, **loop))
    tracked, fixed, oracle = np.array([[f.tracked_db, f.fixed_db, f.oracle_db] for f in flights]).T
    against = "the best fixed pair's"
    if inputs == "positions" and "drift_m" in link:  # then nothing could show which pair is best
        against, fixed = "the selector's pair's", np.array([f.selected_db for f in flights])
    name = f"{name}, {inputs.replace(' ', ' and ')}"
    yield Result(
        f"{name}: loss (standard error {tracked.std(ddof=1) / FLIGHTS**0.5:.2f})",
        tracked.mean(),
        "dB",
        at_most=most_db,
    )
    yield Result(
        f"{name}: over {against} {fixed.mean():.2f}",
        (tracked - fixed).mean(),
        "dB",
        at_most=MOST_HARM_DB,
    )
    yield Result(f"{name}: over the oracle's {oracle.mean():.2f} (goal 0.1)", (tracked - oracle).mean(), "dB")


def _step_time() -> Iterator[Result]:
    link, seconds = MovingLink(0, SECONDS), []
    tracker = BeamTracker(link.sweep(), 6, 0.1)
    pair = tracker.fixed_pair
    for now_s in np.arange(10 * SECONDS) / 10:
        fix_m, power_dbm = link.fix_m(now_s), link.power_dbm(now_s, *pair)
        start = time.perf_counter()
        tracker.position(now_s, *fix_m)
        tracker.attitude(now_s, 0.0)
        tracker.reading(now_s, *pair, power_dbm)
        pair = tracker.choose(now_s)
        seconds.append(time.perf_counter() - start)
    mean_s = statistics.mean(seconds)
    yield Result(
        f"a step with every input, {1e3 * mean_s:.1f} ms, over its period",
        mean_s / 0.1,
        "ratio",
        at_most=0.05,
    )


def run() -> Iterator[Result]:
    yield from _step_time()
    fitted = read_pattern(ROOT / "examples/pattern_fitted.csv")
    beams = {
        "36 columns": array(np.random.default_rng(0), columns=36, phase_deg=0),
        "fitted beam": fitted.azimuth,
    }
    for inputs, most_db in TARGETS_DB.items():
        yield from _row("10 Hz, 0.1 s", inputs, {}, {}, most_db)
        for name, beam in beams.items():
            yield from _row(name, inputs, {"beam": beam}, {})
        yield from _row("twice as quick", inputs, {"time_s": 1.0}, {}, most_db)
        yield from _row("1 Hz", inputs, {}, {"rate_hz": 1})
        yield from _row("1 s of delay", inputs, {}, {"latency_s": 1.0})
        if "positions" in inputs:
            yield from _row("drifting feed", inputs, {"drift_m": 0.15}, {})
    yield from _row("opposite sign", INPUTS[2], {"sign": -1}, {}, 1.2)
    folder = Path(os.environ.get("SKYSOUNDER_REAL_DATA", ROOT.parent / "shared" / "data"))
    if folder.is_dir():
        for inputs in INPUTS:
            yield from _row("real DJI hover", inputs, {"path_m": dji_hover_m(folder)}, {})
    else:
        yield Result("the real DJI hover needs SKYSOUNDER_REAL_DATA: rows run", 0, at_least=1)
