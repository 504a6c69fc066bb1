"""Many rough days of flying: how often a value is wrong and nothing says so."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import Result
from skysounder.campaign import run_campaign
from skysounder.simulation.flight import Scenario, write_campaign
from tests.campaign.scoring import TOLERANCE, Score

DAYS = 24
DOPPLERS_HZ = (300, 100, 50)


def fly(days: range) -> Score:
    score = Score()
    for day in days:
        scenario = Scenario(
            experiments=("V-VV", "V-VH", "V-HD"),
            transmitter="drone" if day % 4 == 3 else "ground",
            clock_offset_s=18 * (day % 2),
            doppler_hz=DOPPLERS_HZ[day % len(DOPPLERS_HZ)],
            seed=day,
            rough=True,
        )
        with tempfile.TemporaryDirectory() as folder:
            score.add(run_campaign(write_campaign(folder, scenario)), Path(folder, "truth.json"))
    return score


def run() -> Iterator[Result]:
    score = fly(range(DAYS))
    others = [*TOLERANCE, "K bounds", "elevation_deg", "attitude"]
    for what, kinds, most in (
        ("flights refused", ["flights"], None),
        ("flights whose own log is doubted", ["right logs"], None),
        ("hovers lost", ["hovers"], 1),
        ("flights with a hover too many", ["extra hovers"], 0),
        ("clean hovers flagged", ["clean hovers"], 2),
        ("silent errors in K intervals", ["K intervals"], 5),
        ("silent errors in other values", others, 1),
        *((f"  {kind}", [kind], None) for kind in others),
    ):
        if (count := sum(score.judged[kind] for kind in kinds)) or most is not None:
            yield Result(f"{what}, of {count}", score.percent(*kinds), "%", at_most=most)
