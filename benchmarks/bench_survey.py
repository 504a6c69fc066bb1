"""`survey`: its map against scikit-learn's, its scaling, its speed against `analyze`, and its intervals."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks import Result
from benchmarks.bench_campaign import best_of, peak_mb
from skysounder.models.log_distance import fit_log_distance, log_distance_intervals
from skysounder.simulation.flight import Scenario, write_campaign
from skysounder.survey import campaign_of_levels, run_survey
from tests.survey import routes

POINTS = 1800
_TRIES = 2
_FLIGHTS = 200
_EXPONENT = 2.7


def _table(path: Path, points: int) -> Path:
    """A zigzag at 5 m/s, which covers more ground if it has more points."""
    legs = round(np.sqrt(points / 10))
    time_s, place_m = routes.along(routes.zigzag(legs, 5 * points / legs))
    rng, place_m = np.random.default_rng(0), place_m[:points]
    waves = place_m @ (rng.normal(size=(3, 200)) / np.abs(rng.normal(size=200)) / 40)
    shadowing_db = 5 * np.sqrt(2 / 200) * np.cos(waves + rng.uniform(0, 7, 200)).sum(axis=1)
    level_db = shadowing_db + rng.normal(0, 1.5, points) - 10 * _EXPONENT * np.log10(routes.range_m(place_m))
    return routes.write_table(path, time_s[:points], place_m, level_db=level_db)


def _ours(table: Path) -> None:
    """Every fit with its interval, the five folds, the map, and all files."""
    campaign = campaign_of_levels(table, (*routes.SITE, 2.0), frequency_hz=routes.FREQUENCY_HZ)
    run_survey(campaign, average_s=1).write(table.with_suffix(""))


def _theirs(table: Path) -> None:
    """One fit with one exponential kernel, and a map of as many cells."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import Matern, WhiteKernel

    folder = table.with_suffix("")
    points = np.genfromtxt(folder / "points.csv", delimiter=",", names=True)
    features = json.loads((folder / "map.geojson").read_text())["features"]
    cells = np.array(
        [f["geometry"]["coordinates"][0][0] for f in features if f["properties"]["kind"] == "cell"]
    )
    metres = 111_200 * np.array([np.cos(np.radians(routes.SITE[0])), 1])
    x, loss_db = np.log10(points["range_m"]), points["loss_db_0"]
    process = GaussianProcessRegressor(25 * Matern(50, nu=0.5) + WhiteKernel(2))
    process.fit(
        np.column_stack([points["longitude"], points["latitude"]]) * metres,
        loss_db - np.polyval(np.polyfit(x, loss_db, 1), x),
    )
    process.predict(cells * metres, return_std=True)


def _timed(work: Callable[[Path], None], table: Path) -> dict[str, float]:
    """In a process of its own, for its memory."""
    command = [sys.executable, "-m", __name__, work.__name__, str(table)]
    return json.loads(subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL))


def _intervals(
    corners_m: list, length_m: float, censored_share: float, smooth: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Of each flight, the exponent less the truth and less that without noise, and its interval's hit."""
    place_m = routes.along(corners_m)[1]
    sight, root = routes.sight_of(place_m), routes.shadowing_root(place_m, length_m, smooth=smooth)
    errors, covered = [], []
    for seed in range(_FLIGHTS):
        rng = np.random.default_rng(seed)
        loss_db = 10 * _EXPONENT * np.log10(sight.range_m) + 4 * root @ rng.normal(size=len(sight))
        loss_db += rng.normal(size=len(sight))
        limit_db = np.quantile(loss_db, 1 - censored_share)
        observed = sight, np.minimum(loss_db, limit_db), loss_db > limit_db
        low, high = log_distance_intervals(*observed)[1]
        exponent = fit_log_distance(*observed).exponent
        errors.append(
            [exponent - _EXPONENT, exponent - np.polyfit(10 * np.log10(sight.range_m), loss_db, 1)[0]]
        )
        covered.append(low <= _EXPONENT <= high)
    return np.array(errors), np.array(covered)


def _speed(scratch: Path) -> Iterator[Result]:
    small, large = (_table(scratch / f"{points}.csv", points) for points in (POINTS, 10 * POINTS))
    jobs = (_ours, small), (_theirs, small), (_ours, large)
    rounds = [[_timed(*job) for job in jobs] for _ in range(_TRIES)]
    ours, theirs, tenfold = (min(runs, key=lambda run: run["s"]) for runs in zip(*rounds, strict=True))
    yield Result(f"fits, five folds and map of {POINTS} points", ours["s"], "s")
    yield Result(
        "  scikit-learn's one fit and map, against that", theirs["s"] / ours["s"], "times", at_least=1
    )
    yield Result("ten times the points", tenfold["s"] / ours["s"], "times", at_most=15)
    yield Result("  peak memory", tenfold["peak_mb"], "MB", at_most=1000)

    hour = scratch / "hour"
    write_campaign(hour, Scenario(route="grid", route_s=3600, clock_offset_s=18))
    analyze, survey = best_of(("analyze", hour / "grid"), ("survey", hour))
    yield Result("analyze, an hour of two channels", analyze["whole_s"], "s")
    yield Result("survey with clock_offset_s: auto, to points.csv and the map", survey["whole_s"], "s")
    yield Result("  against analyze", survey["whole_s"] / analyze["whole_s"], "times", at_most=3)
    yield Result("  peak memory", survey["peak_mb"], "MB", at_most=1000)


def _coverage() -> Iterator[Result]:
    line = [(10, 0, 30), (1500, 0, 30)]
    short = [(20, 0, 30), (170, 0, 30)]
    for what, corners_m, length_m, share, smooth in (
        ("grid, correlated over 20 m", routes.zigzag(), 20, 0, False),
        ("  with a third under the noise", routes.zigzag(), 20, 1 / 3, False),
        ("grid, correlated over 100 m, a third under the noise", routes.zigzag(), 100, 1 / 3, False),
        ("line out and back, 30 m, a third under the noise", [*line, line[0]], 30, 1 / 3, False),
        ("line of 300 m, correlated over 30 m", [(10, 0, 30), (310, 0, 30)], 30, 0, False),
        ("grid of 60 m, smooth over 50 m", routes.zigzag(6, 60, 12), 50, 0, True),
        ("line of 150 m, smooth over 50 m", short, 50, 0, True),
    ):
        errors, covered = _intervals(corners_m, length_m, share, smooth)
        yield Result(f"interval holds: {what}", 100 * covered.mean(), "%", at_least=88)
        yield Result("  mean error of the exponent", errors[:, 0].mean(), "", -0.15, 0.15)
        yield Result("  its rms error", np.sqrt(np.mean(errors[:, 0] ** 2)))
        if share:
            yield Result(
                "  rms change from the same flight without noise", np.sqrt(np.mean(errors[:, 1] ** 2))
            )
    covered = _intervals(short, 100, 0, True)[1]
    yield Result("interval holds: line of 150 m, smooth over 100 m", 100 * covered.mean(), "%")


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        yield from _speed(Path(scratch))
    yield from _coverage()


if __name__ == "__main__":
    import sklearn.gaussian_process  # noqa: F401  (so that loading it is not timed)

    warnings.simplefilter("ignore")
    began = time.perf_counter()
    globals()[sys.argv[1]](Path(sys.argv[2]))
    print(json.dumps({"s": time.perf_counter() - began, "peak_mb": peak_mb()}))
