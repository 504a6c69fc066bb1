"""Shared fixtures. In CI a test that fails where it would be skipped for want of something."""

import importlib.util
import itertools
import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

import tests.radio.guard  # noqa: F401  (no test may reach a real radio)
from skysounder_apps.cli import main
from tests.radio.virtual import UnavailableError, VirtualRadio

ROOT = Path(__file__).resolve().parent.parent
IN_CI = os.environ.get("CI", "").lower() not in ("", "0", "false")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def missing(reason):
    (pytest.fail if IN_CI else pytest.skip)(reason)


def pytest_runtest_setup(item):
    if item.get_closest_marker("gnuradio") and importlib.util.find_spec("gnuradio") is None:
        missing("GNU Radio is not installed")


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's real files, which are read in place."""
    folder = Path(os.environ.get("SKYSOUNDER_REAL_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        missing("the folder of real files is missing; set SKYSOUNDER_REAL_DATA")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        """Stdout of a successful run, which must be one strict JSON object."""
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    @property
    def refusal(self):
        """The single error line of a run that refused its input."""
        lines = [line for line in self.err.splitlines() if not line.startswith("warning: ")]
        assert (self.code, self.out, len(lines)) == (2, "", 1), self
        return lines[0]


@pytest.fixture
def virtual(tmp_path):
    """A virtual radio under the real driver: virtual("b210", gps=1).cli("doctor", ...).json"""
    numbers = itertools.count()

    class Radio(VirtualRadio):
        def cli(self, *argv, **options):
            code, out, err = self.run(*argv, **options)
            lines = err.splitlines(keepends=True)
            return Outcome(code, out, "".join(line for line in lines if not line.startswith("[INFO]")))

    def make(model, **scene):
        (folder := tmp_path / f"radio{next(numbers)}").mkdir()
        try:
            return Radio(model, folder, **scene)
        except UnavailableError as error:
            missing(str(error))

    return make


@pytest.fixture
def cli(capsys):
    """Run `skysounder` in this process: cli("analyze", path, "--json").json"""

    def run(*argv):
        capsys.readouterr()
        code = main([str(word) for word in argv])
        return Outcome(code, *capsys.readouterr())

    return run
