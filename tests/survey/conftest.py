import csv

import numpy as np
import pytest

from skysounder.survey import mapping
from tests.survey.routes import SITE


@pytest.fixture
def no_map(monkeypatch):
    """For tests of the points and the fits, of which the map would take most of the time."""
    monkeypatch.setattr(mapping, "LEAST_POINTS", 10**9)


@pytest.fixture
def survey(cli, tmp_path):
    """Run the command without its report. A table gets the usual transmitter."""

    def run(path, *flags):
        place = ("--transmitter", *SITE, 2) if path.suffix == ".csv" and "--other-log" not in flags else ()
        return cli("survey", path, *place, *flags, "--out", tmp_path / "out", "--no-report", "--json")

    return run


def read_csv(path):
    """Columns as arrays: of floats where they can be, with NaN for an empty cell."""
    with path.open() as file:
        names, *rows = csv.reader(file)

    def column(cells):
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return np.array(cells)

    return dict(zip(names, map(column, zip(*rows, strict=True)), strict=True))
