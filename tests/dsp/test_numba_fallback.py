"""A numba that does not work costs speed and a caution, and never the result."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skysounder
from skysounder import dsp
from tests.rig.bench import record, tones

CANNOT_COMPILE = """
import numba
def refuse(*_):
    raise numba.TypingError("Failed in nopython mode\\nNo implementation of function")
numba.core.dispatcher.Dispatcher.compile = refuse
"""
SPOIL = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "noise": lambda data: data[::-1],
    "machine code": lambda data: data[:1000] + bytes(2000) + data[3000:],
}


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A copy of the library with its compiled kernels, which a test may spoil. Gives their folder."""
    pytest.importorskip("numba")
    monkeypatch.delenv("SKYSOUNDER_KERNEL", raising=False)
    assert dsp.kernel_name() == "numba"
    shutil.copytree(Path(skysounder.__file__).parent, tmp_path / "site/skysounder")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    return tmp_path / "site/skysounder/dsp/__pycache__"


def analyze(tmp_path, first=""):
    script = f"{first}\nfrom skysounder_apps.cli import run; run()"
    source = tmp_path / "in" if (tmp_path / "in").exists() else record(tmp_path / "in", tones([-20]))
    command = [sys.executable, "-c", script, "analyze", source, "--json"]
    return subprocess.run(command, capture_output=True, text=True)


def assert_fell_back(done):
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert [caution["code"] for caution in result["cautions"]].count("numba_failed") == 1
    assert done.stderr.count("[numba_failed]") == 1
    channel = result["channels"][0]
    assert (channel["rss_dbfs"], channel["k_db"]) == pytest.approx((-20, 50), abs=0.15)


def test_a_sound_numba_gives_no_caution(installed, tmp_path):
    done = analyze(tmp_path)
    assert done.returncode == 0 and "numba" not in done.stdout + done.stderr


def test_numba_cannot_compile(installed, tmp_path):
    assert_fell_back(analyze(tmp_path, CANNOT_COMPILE))


def test_numba_lacks_its_compiler(installed, tmp_path):
    assert_fell_back(analyze(tmp_path, "import sys; sys.modules['llvmlite'] = None"))


def test_doctor_does_not_pass_a_numba_that_is_switched_off(installed, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    done = subprocess.run(
        [sys.executable, "-m", "skysounder_apps", "doctor", "--json"],
        capture_output=True,
        text=True,
        check=False,
    )
    result = json.loads(done.stdout)
    assert [check["status"] for check in result["checks"] if check["name"] == "numba"] == ["absent"]
    assert "numba_failed" in [caution["code"] for caution in result["cautions"]]


def test_numba_is_switched_off(installed, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert_fell_back(analyze(tmp_path))
    monkeypatch.setenv("SKYSOUNDER_KERNEL", "numba")
    done = analyze(tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "NUMBA_DISABLE_JIT" in done.stderr


@pytest.mark.parametrize(
    ("ending", "how", "vouched"),
    [("nbi", "emptied", True), ("nbc", "cut", False), ("nbi", "noise", False), ("nbc", "machine code", True)],
)
@pytest.mark.slow
def test_numba_s_cache_is_damaged_and_then_cleared(installed, tmp_path, ending, how, vouched):
    for file in installed.glob(f"*.{ending}"):
        file.write_bytes(SPOIL[how](file.read_bytes()))
    for mark in [] if vouched else list(installed.glob("*.sound")):
        mark.unlink()
    assert_fell_back(analyze(tmp_path))
    assert not list(installed.glob("*.nb[ci]"))
