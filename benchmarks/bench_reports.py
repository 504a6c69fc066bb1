"""The size of the longest reports, and how soon a real browser has them ready."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from benchmarks import Result
from skysounder.recording import CollectionWriter
from skysounder.simulation.flight import Scenario, write_campaign
from skysounder.simulation.rician import Link, RicianChannel
from tests.reports.chromium import DESKTOP, PHONE, Reader, chromium

HOURS, FLIGHTS = 8, 40
# As many windows as 3000 samples give at 32 kS/s, from an eighth of the disk.
RATE_HZ, WINDOW = 4000, 375
_TRIES = 3


def _recording(folder: Path) -> list[object]:
    channel = RicianChannel(RATE_HZ, Link(k_db=10, doppler_hz=100))
    with CollectionWriter(folder, "capture", RATE_HZ, 2, simulated=True) as writer:
        for _ in range(HOURS * 60):
            writer.write(channel.tone(60 * RATE_HZ))
    return ["analyze", writer.path, "--window", WINDOW]


def _flights(folder: Path) -> list[object]:
    """Four flights of 10 to 25 minutes, ten times each. Each clock is searched for, and gets its figure."""
    path = write_campaign(folder, Scenario(hover_s=60, clock_offset_s=18, sample_rate_hz=RATE_HZ))
    document = yaml.safe_load(path.read_text())
    flights = document["flights"] * (FLIGHTS // len(document["flights"]))
    document["flights"] = [
        own | dict.fromkeys(("name", "experiment"), f"f{n}") for n, own in enumerate(flights)
    ]
    path.write_text(yaml.safe_dump(document))
    return ["campaign", path]


def _ready_s(browser: object, page: Path, device: dict) -> float:
    """From opening the file until the first figure answers, by the page's own clock."""
    reader = Reader(browser, page, device)
    reader.figure(reader.names()[0])
    ready_s = reader.page.evaluate("performance.now()") / 1000
    reader.context.close()
    assert not reader.faults, reader.faults
    return ready_s


def run() -> Iterator[Result]:
    for what, write in ((f"{HOURS} hours of two channels", _recording), (f"{FLIGHTS} flights", _flights)):
        with tempfile.TemporaryDirectory() as scratch:
            page = Path(scratch, "out", "report.html")
            command = [sys.executable, "-m", "skysounder_apps", *write(Path(scratch)), "--out", page.parent]
            subprocess.run(list(map(str, command)), check=True, capture_output=True)
            yield Result(f"the report of {what}", page.stat().st_size / 1e6, "MB", at_most=10)
            with chromium() as browser:
                for name, device in (("desktop", DESKTOP), ("phone", PHONE)):
                    ready_s = np.median([_ready_s(browser, page, device) for _ in range(_TRIES)])
                    yield Result(
                        f"  its first figure answers, at {name} width", float(ready_s), "s", at_most=3
                    )
