"""The round trip of a channel file over many seeds, and how fast it plays."""

import contextlib
import io
import tempfile
import timeit
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks import Result
from skysounder.simulation.channel_player import player_of
from skysounder.simulation.rician import Link, RicianChannel
from tests.conftest import ROOT
from tests.export.round_trip import compared, load, measured_again

CHANNEL, SEEDS = ROOT / "examples/channel.yaml", 40


def _round_trip(seed: int) -> list[tuple[str, float, float | None, list[float] | None]]:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        # At the lower rate a point has too few windows for a sloping local mean.
        rate_hz = (8000, 32_000)[seed % 2]
        again = measured_again(CHANNEL, Path(folder), seed=seed, duration_s=240, sample_rate_hz=rate_hz)
    return list(compared(load(CHANNEL), again))


def run() -> Iterator[Result]:
    held, errors = defaultdict(list), defaultdict(list)
    with ProcessPoolExecutor(2) as pool:
        for name, flown, measured, interval in chain.from_iterable(pool.map(_round_trip, range(SEEDS))):
            held[name].append(bool(interval) and interval[0] <= flown <= interval[1])
            errors[name].append(np.nan if measured is None else measured - flown)
    for name in held:
        yield Result(
            f"the interval of {name} holds what was flown", 100 * np.mean(held[name]), "%", at_least=85
        )
        yield Result(f"mean error of {name}", float(np.nanmean(errors[name])))

    signal = np.ones(8192, np.complex64)
    played, plain = player_of(CHANNEL, None, None, 0, 1e6, 0)[0], RicianChannel(1e6, Link())
    own_s, plain_s = (min(timeit.repeat(partial(c.apply, signal), number=200)) for c in (played, plain))
    yield Result("two channels played, over the Rician channel's time", own_s / plain_s, "times", at_most=4)
    yield Result("two channels played", 200 * len(signal) / own_s / 1e6, "MS/s")
