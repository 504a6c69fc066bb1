"""No command spoils another's results, and none is ended by its terminal or by a name."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from skysounder.control.logbook import Logbook
from skysounder.recording import CollectionWriter
from skysounder.simulation.cw import write_recording
from skysounder.simulation.rician import Link
from tests.bridge.peers import ANY_PORT, free_endpoint
from tests.conftest import ROOT

EXAMPLES, FORMATS = ROOT / "examples", ROOT / "tests" / "fixtures" / "formats"
RUNS = {
    "analyze": "analyze {tone} --no-report",
    "chamber": "chamber {examples}/chamber.csv --no-report",
    "pathloss": "pathloss {examples}/pathloss.csv --no-report",
    "select": "select {examples}/sweep.csv --distance-m 6",
    "hover-loss": "hover-loss --hover gps --distance-m 20",
    "outage": "outage --link u2u --elements 11 --sigma-mrad 20 --snr-db 0",
    "campaign": "campaign {formats}/campaign-1/campaign.yaml",
    "demo": "demo --no-campaign",
    "capture": "capture --source {tone}",
}
OTHER_RUNS = {
    "batch": "analyze {tone} {tone}",
    "simulate": "simulate --duration 0.1",
    "flight": "simulate flight",
    "keys": "keys",
    "bundle": "bundle",
    "controller": "controller --max-sweeps 1 --publish {any} --subscribe {free}",
}


@pytest.fixture(scope="module")
def tone(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("tone"), Link(), duration_s=2, sample_rate_hz=32_000)


@pytest.fixture
def run(cli, tone):
    def run(name, out):
        places = {
            "tone": tone,
            "examples": EXAMPLES,
            "formats": FORMATS,
            "any": ANY_PORT,
            "free": free_endpoint(),
        }
        return cli(*(word.format(**places) for word in (RUNS | OTHER_RUNS)[name].split()), "--out", out)

    return run


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def spawned(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "check": False, **options}
    return subprocess.run([sys.executable, "-m", "skysounder_apps", *map(str, words)], **options)


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize(
    "earlier", ["summary-1", "campaign-summary-1", "chamber-1", "selection-1", "outage-1"]
)
def test_another_command_s_results_are_refused(run, tmp_path, name, earlier):
    out = shutil.copytree(FORMATS / earlier, tmp_path / "out")
    own = {"summary-1": "analyze", "campaign-summary-1": "campaign", "selection-1": "select"}
    if name != own.get(earlier, earlier[:-2]):
        before = contents(out)
        assert "another folder" in run(name, out).refusal
        assert contents(out) == before


@pytest.mark.gnuradio
@pytest.mark.parametrize("ended_well", [True, False])
def test_a_capture_s_tables_are_not_replaced_by_its_analysis(cli, run, tmp_path, ended_well):
    assert run("capture", tmp_path).code == 0
    if not ended_well:
        (tmp_path / "summary.json").unlink()
    before = contents(tmp_path)
    assert "would replace it" in cli("analyze", tmp_path, "--out", tmp_path).refusal
    assert contents(tmp_path) == before
    assert cli("analyze", tmp_path, "--out", tmp_path / "analyze", "--no-report").code == 0


@pytest.mark.parametrize("name", ["summary.json", "report.html", "windows.csv"])
def test_a_user_s_own_file_is_not_replaced(run, tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert name in run("analyze", tmp_path).refusal
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


@pytest.mark.parametrize("name", ["analyze", "chamber", "pathloss", "select", "hover-loss", "outage"])
@pytest.mark.slow
def test_a_command_runs_again_into_its_own_folder_and_beside_a_recording(run, tone, tmp_path, name):
    out = shutil.copytree(tone.parent, tmp_path / "out")
    assert [run(name, out).code for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("name", RUNS | OTHER_RUNS)
@pytest.mark.parametrize("user", ["controller", "flowgraph"])
def test_a_folder_in_use_is_refused(run, tmp_path, name, user):
    is_controller = user == "controller"
    with (
        closing(Logbook(tmp_path, simulated=True))
        if is_controller
        else CollectionWriter(tmp_path, "x", 1e3, 1)
    ):
        before = contents(tmp_path)
        assert "is in use" in run(name, tmp_path).refusal
        assert contents(tmp_path) == before


@pytest.mark.gnuradio
def test_a_running_capture_holds_its_folder(tone, tmp_path):
    from skysounder.radio import Control, capture

    control, outcomes = Control(), []

    def meanwhile(_status):
        outcomes.append(spawned("analyze", tone, "--out", tmp_path))
        control.stop()

    capture(tone, tmp_path, realtime=True, control=control, on_status=meanwhile)
    assert b"is in use" in outcomes[0].stderr
    assert "capture" in json.loads((tmp_path / "summary.json").read_text())


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_scratch_of_a_killed_run_does_not_stay(run, tmp_path, number):
    script = (
        "import pathlib, signal, sys\nfrom skysounder_apps.output import staged\n"
        "with staged(pathlib.Path(sys.argv[1])) as folder:\n"
        f"    (folder / 'windows.csv').touch()\n    signal.raise_signal({int(number)})"
    )
    for out in (tmp_path, tmp_path / "one of a batch"):
        assert subprocess.run([sys.executable, "-c", script, out], check=False).returncode == -number
    assert len(list(tmp_path.rglob("*.tmp"))) == 2 * (number == signal.SIGKILL)
    for folder, file in ((".a1b2c3d4.tmp", "windows.csv"), (".my_notes.tmp", "notes.txt")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / file).touch()
    assert run("analyze", tmp_path).code == 0
    assert [path.name for path in tmp_path.rglob("*.tmp")] == [".my_notes.tmp"]


def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    (tmp_path / "parent.py").write_text(
        "import os, threading\nfrom skysounder.campaign.scheduling import run_locally\n"
        "def work(_):\n    os.write(1, b'%d\\n' % os.getpid())\n    threading.Event().wait(120)\n"
        "if __name__ == '__main__':\n    list(run_locally(work, [1, 2], 2))\n"
    )
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, tmp_path / "parent.py"], **streams) as parent:
        assert len({parent.stdout.readline() for _ in range(2)}) == 2
        parent.kill()
        parent.communicate(timeout=60)  # the pipe ends only with the last process that has it


@pytest.mark.parametrize("stdout", ["pipe", "closed", "full", "cp1252", "ascii"])
@pytest.mark.slow
def test_a_batch_outlasts_its_terminal_and_any_name(tone, tmp_path, stdout):
    folders = [shutil.copytree(tone.parent, tmp_path / name) for name in ("зонд", os.fsdecode(b"caf\xe9"))]
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe, open("/dev/full", "wb") as full:
        options = {
            "pipe": {"stdout": pipe, "stderr": pipe},
            "closed": {"preexec_fn": lambda: os.closerange(0, 3)},
            "full": {"stdout": full},
        }.get(stdout, {"env": os.environ | {"PYTHONIOENCODING": stdout}})
        outcome = spawned("analyze", *folders, "--out", tmp_path / "out", "--no-report", **options)
    assert outcome.returncode == (2 if stdout == "full" else 0), outcome.stderr
    assert stdout != "full" or b"standard output: No space" in outcome.stderr
    rows = (tmp_path / "out" / "summaries.csv").read_text(encoding="utf-8").splitlines()
    assert [row.split(",")[0] for row in rows[1:]] == ["зонд", "café"]


@pytest.mark.parametrize(
    ("words", "size_bytes", "name"),
    [
        (["analyze", "{tone}", "--window", "256"], 2000, "windows.csv"),
        (["pathloss", EXAMPLES / "pathloss.csv"], 100, "summary.json"),
        (["pathloss", EXAMPLES / "pathloss.csv"], 20_000, "figures/fits.png"),
    ],
)
@pytest.mark.slow
def test_a_failed_write_names_the_result(tone, tmp_path, words, size_bytes, name):
    outcome = spawned(
        *(str(word).format(tone=tone) for word in words),
        *("--out", tmp_path / "out"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, size_bytes)),
        env=os.environ | {"SKYSOUNDER_KERNEL": "numpy", "PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert f"error: {tmp_path / 'out' / name}: File too large" in outcome.stderr.decode()
    assert not (tmp_path / "out").exists()
