import ast
import csv
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from skysounder.recording import open_recording
from skysounder.simulation.cw import write_recording
from skysounder.simulation.rician import Link
from skysounder_apps import bundle_main
from skysounder_apps.install.bundle import write_bundle
from tests.conftest import ROOT

pytestmark = pytest.mark.gnuradio

# Runs the bundle as a radio would: with none of the laptop's packages, and with no installed copy of ours.
AS_ON_THE_RADIO = """
import runpy, sys
from importlib.machinery import PathFinder
bundle = sys.argv[1]
ON_THE_RADIO = {"__main__", "gnuradio", "numpy", "pmt", "skysounder", "skysounder_apps", "uhd", "yaml", "zmq"}
ON_THE_RADIO |= sys.stdlib_module_names
class OnlyWhatTheRadioHas:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name.partition(".")[0] not in ON_THE_RADIO and not name.startswith("_sysconfigdata"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
sys.meta_path.insert(0, OnlyWhatTheRadioHas)
class OnlyFromTheBundle:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name in ("skysounder", "skysounder_apps", "yaml"):
            return PathFinder.find_spec(name, [bundle]) or sys.exit(name + " is not in the bundle")
sys.meta_path.insert(0, OnlyFromTheBundle)
sys.argv = sys.argv[1:]
runpy.run_path(bundle, run_name="__main__")
"""


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    path = tmp_path_factory.mktemp("bundle") / "skysounder.pyz"
    write_bundle(path)
    return path


@pytest.fixture
def on_radio(bundle, tmp_path):
    def run(*argv):
        command = [sys.executable, "-c", AS_ON_THE_RADIO, bundle, *map(str, argv)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)

    return run


@pytest.fixture
def recording(tmp_path):
    return write_recording(tmp_path / "in", Link(), duration_s=1.5)


def numbers(path):
    with path.open() as file:
        return [
            [float(row[name]) for name in ("rss_dbfs_0", "k_db_1", "rho")] for row in csv.DictReader(file)
        ]


def test_capture_with_publishing_gives_the_rows_of_analyze(on_radio, cli, recording, tmp_path):
    done = on_radio(
        "capture", "--source", recording, "--out", "out", "--publish", "tcp://127.0.0.1:0", "--json"
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["samples"] == open_recording(tmp_path / "out").samples == 48_000
    assert cli("analyze", recording, "--out", tmp_path / "offline", "--no-report").code == 0
    ours, theirs = (numbers(tmp_path / folder / "windows.csv") for folder in ("out", "offline"))
    assert len(ours) == 16
    np.testing.assert_allclose(ours, theirs, atol=0.02)


def test_preflight_runs(on_radio, recording):
    done = on_radio("preflight", "--source", recording)
    assert done.returncode == 0 and "GO" in done.stdout, done.stdout + done.stderr


def test_doctor_runs(on_radio):
    done = on_radio("doctor", "--json")
    status = {check["name"]: check["status"] for check in json.loads(done.stdout)["checks"]}
    assert done.returncode == 0
    assert [status[name] for name in ("GNU Radio", "PyYAML", "SciPy", "Companion")] == [
        "ok",
        "ok",
        "absent",
        "absent",
    ]


def test_transmit_reads_its_settings_file_with_the_bundled_yaml(on_radio, tmp_path):
    (tmp_path / "radio.yaml").write_text("frequenzy_hz: 2.5e9\n")
    done = on_radio("transmit", "--config", "radio.yaml")
    assert done.returncode == 2 and "frequency_hz" in done.stderr and "Traceback" not in done.stderr


def test_a_laptop_s_command_gets_one_line(on_radio):
    done = on_radio(
        "outage", "--link", "u2u", "--elements", 8, "--sigma-mrad", 10, "--offset-mrad", 0, "--snr-db", 10
    )
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1 and "laptop" in done.stderr


def test_too_old_a_python_is_pointed_to_network_mode(bundle, monkeypatch, capsys):
    tree = ast.parse(zipfile.ZipFile(bundle).read("__main__.py"), feature_version=(3, 5))
    functions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
    assert not any(function.returns for function in functions), "Python 2 cannot parse annotations"
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (3, 7, 6, "final", 0))
        code = bundle_main.main()
    (line,) = capsys.readouterr().err.splitlines()
    assert code == 2 and all(words in line for words in ("Python 3.7", "UHD 4.7", "network mode"))


def test_it_is_one_executable_file_that_replaces_only_a_bundle(cli, bundle, tmp_path):
    result = cli("bundle", "--out", f"{tmp_path}/new/", "--json").json
    assert result["path"] == str(tmp_path / "new/skysounder.pyz") and os.access(result["path"], os.X_OK)
    assert cli("bundle", "--out", tmp_path / "new", "--json").json == result
    with zipfile.ZipFile(result["path"]) as archive:
        manifest = json.loads(archive.read("bundle.json"))
        assert {"licenses/PyYAML.txt", "licenses/gr-skysounder.txt"} <= set(archive.namelist())
    promised = json.loads((ROOT / "tests/fixtures/formats/bundle-1/bundle.json").read_text())
    assert manifest["format"] == promised["format"] and manifest.keys() >= promised.keys()
    (tmp_path / "flight.sigmf-data").write_text("samples")
    assert "not a bundle" in cli("bundle", "--out", tmp_path / "flight.sigmf-data").refusal
    assert (tmp_path / "flight.sigmf-data").read_text() == "samples"
