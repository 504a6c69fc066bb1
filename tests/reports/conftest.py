"""One run of each command whose report can be explored. Their users' text is as awkward as text can be."""

import csv
from functools import cache

import numpy as np
import pytest
import yaml

from skysounder.recording import CollectionWriter
from skysounder.simulation.flight import Scenario, write_campaign
from skysounder_apps.cli import main
from tests.survey.routes import SITE, along, range_m, write_table, zigzag

MARKUP = "</script><b>a</b> <img src=x onerror=alert(1)> &amp; %{x} $\\x{$"
MOUNTS = ("<i>top</i>_#1", "leg & 50%")
RATE_HZ, WINDOW, WINDOWS, DROPPED, BURST = 8000, 64, 40_000, 23_457, 7_001


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _campaign(folder):
    """One flight twice over, under two names and tags. Its third hover is excluded in the first."""
    path = write_campaign(folder, Scenario(experiments=("V-VH",), sample_rate_hz=4000))
    document = yaml.safe_load(path.read_text())
    (flight,) = document["flights"]
    flight.pop("experiment", None)
    first = flight | {"name": MARKUP, "tags": {"mount": MOUNTS[0]}, "exclude": [3]}
    document |= {"flights": [first, flight | {"name": "_second", "tags": {"mount": MOUNTS[1]}}]}
    document |= {"name": MARKUP, "group_by": "mount", "figures": {"width": "120 mm", "format": "svg"}}
    path.write_text(yaml.safe_dump(document))
    return ["campaign", path, "--figure-format", "png"]


def _analyze(folder):
    """A steady tone, with one window 30 dB down and one 20 dB up."""
    rng, count = np.random.default_rng(0), WINDOW * WINDOWS
    samples = 0.1 * np.exp(0.25j * np.pi * np.arange(count)) + 1e-3 * rng.standard_normal((count, 2)) @ [
        1,
        1j,
    ]
    samples.reshape(WINDOWS, WINDOW)[[DROPPED, BURST]] *= [[10**-1.5], [10.5]]
    with CollectionWriter(folder, "capture", RATE_HZ, 1, simulated=True) as writer:
        writer.write(samples[None].astype(np.complex64))
    return ["analyze", writer.path, "--window", WINDOW, "--figure-format", "png"]


def _survey(folder):
    _, place_m = along(zigzag(legs=4, length_m=200.0))
    time_s, flights = np.arange(len(place_m), dtype=float), []
    for day, exponent in enumerate((2, 3)):
        place_m = np.add(place_m, [7 * day, 7 * day, 0])
        level_db = -10 * exponent * np.log10(range_m(place_m)) + np.random.default_rng(day).normal(
            size=len(time_s)
        )
        write_table(folder / f"day{day}.csv", time_s + 86_400 * day, place_m, level_db=level_db)
        flights.append({"name": [MARKUP, "other"][day], "levels": f"day{day}.csv", "tags": {"day": day}})
    transmitter = {"latitude": SITE[0], "longitude": SITE[1], "height_m": 2}
    (folder / "c.yaml").write_text(yaml.safe_dump({"transmitter": transmitter, "flights": flights}))
    return ["survey", folder / "c.yaml", "--group-by", "day", "--figure-format", "png"]


def _multipath(folder):
    flags = ["--waveform", "zc", "--length", "401", "--delays-ns", "0", "250", "--powers-db", "0", "-6"]
    assert main(["simulate", "--out", str(folder / "wide"), *flags, "--duration", "0.005"]) == 0
    return ["multipath", folder / "wide", "--figure-format", "png"]


def _controller(folder):
    ends = ["--subscribe", f"ipc://{folder}/tone", "--publish", f"ipc://{folder}/beams"]
    return ["controller", "--hover", "rtk", "--interval-s", 0.3, "--max-sweeps", 4, "--rate-hz", 20, *ends]


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """results("campaign") is that command's folder, which no test may change."""

    @cache
    def of(command):
        folder = tmp_path_factory.mktemp(command[:4])
        assert main([*map(str, globals()[f"_{command}"](folder)), "--out", str(folder / "out")]) == 0
        return folder / "out"

    return of
