import json
import os
import sys

import numpy as np
import pytest

from skysounder.control.backends import SounderBackend
from skysounder.errors import DeviceError
from tests.bridge.peers import ROOT, until
from tests.results import rows

TABLE = "tx_beam,rx_beam,pRx\n0,0,-70\n1,32,-60\n"
SET = ["true", "{tx_beam}", "{rx_beam}"]


def test_the_example_works_as_shipped(controller, tmp_path):
    result = controller(
        "--config", ROOT / "examples" / "sounder.yaml", "--distance-m", 6, "--max-sweeps", 1
    ).json
    # Its simulated radios are aligned at 2.8 and -4.2 degrees.
    assert (result["last"]["tx_beam"], result["last"]["rx_beam"], result["simulated"]) == (2, 34, True)
    (kept,) = (tmp_path / "out" / "sounder").iterdir()
    assert len(rows(kept)) == len(rows(tmp_path / "out" / "sweeps.csv"))


def test_arguments_reach_the_commands_as_they_are(tmp_path):
    (tmp_path / "made.csv").write_text(TABLE)
    log = [sys.executable, "-S", "-c", "import sys; open('args', 'w').write('|'.join(sys.argv[1:]))"]
    copy = ["cp", "made.csv", "{csv}"]
    radios = SounderBackend(
        copy,
        [*log, "--tx={tx_beam}", "{rx_beam}", "$HOME; {other} *"],
        measure=copy,
        keep=tmp_path / "a folder",
        folder=tmp_path,
        eirp_dbm=30,
    )
    assert radios.sweep().path_loss_db.tolist() == [100, 90]
    radios.set_beams(1, 32)
    assert (tmp_path / "args").read_text() == "--tx=1|32|$HOME; {other} *"
    assert radios.measure() == (-60, 90)


@pytest.mark.parametrize("readings", ["", "0,0,\n", "0,0,nan\n"])
def test_a_link_too_weak_to_decode_is_a_reading_and_not_a_fault(tmp_path, readings):
    (tmp_path / "made.csv").write_text("tx_beam,rx_beam,pRx\n" + readings)
    copy = ["cp", "made.csv", "{csv}"]
    assert SounderBackend(copy, SET, measure=copy, keep=tmp_path, folder=tmp_path).measure() == (None, None)


def test_a_slow_sweep_without_times_takes_no_positions(tmp_path, monkeypatch):
    (tmp_path / "made.csv").write_text(TABLE)
    radios = SounderBackend(["cp", "made.csv", "{csv}"], SET, keep=tmp_path, folder=tmp_path)
    monkeypatch.setattr("skysounder.control.backends.base.MAX_UNTIMED_SWEEP_S", 1000)
    assert radios.sweep().displacement_m is None
    monkeypatch.setattr("skysounder.control.backends.base.MAX_UNTIMED_SWEEP_S", 0)
    assert np.isnan(radios.sweep().displacement_m).all()


def test_a_fixed_file_is_read_only_when_the_command_has_rewritten_it(tmp_path):
    (tmp_path / "made.csv").write_text(TABLE)
    options = {"keep": tmp_path / "kept", "folder": tmp_path, "csv": tmp_path / "latest.csv"}
    assert len(SounderBackend(["cp", "made.csv", "latest.csv"], SET, **options).sweep()) == 2
    with pytest.raises(DeviceError, match="did not write it"):
        SounderBackend(["true"], SET, **options).sweep()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["no-such-sounder-program", "{csv}"], "cannot start"),
        (
            ["sh", "-c", "echo starting; echo radio 2 is off >&2; exit 3", "{csv}"],
            r"exited with 3 \(radio 2 is off\)",
        ),
        (["true", "{csv}"], "wrote no file"),
    ],
)
def test_a_failing_command_says_why(tmp_path, command, cause):
    with pytest.raises(DeviceError, match=cause):
        SounderBackend(command, SET, keep=tmp_path).sweep()


def test_a_command_that_hangs_is_ended_with_what_it_started(tmp_path):
    os.mkfifo(tmp_path / "held")
    reader = os.open(tmp_path / "held", os.O_RDONLY | os.O_NONBLOCK)
    command = ["sh", "-c", "exec 3>held; sleep 100 & wait", "{csv}"]
    with pytest.raises(DeviceError, match=r"did not finish in 0\.3 s"):
        SounderBackend(command, SET, keep=tmp_path, folder=tmp_path, timeout_s=0.3).sweep()

    def no_writer_is_left():
        try:
            return os.read(reader, 1) == b""
        except BlockingIOError:
            return False

    until(no_writer_is_left)
    os.close(reader)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sweep": "sweep.sh {csv}"}, "no shell runs it"),
        ({"sweep": ["sweep.sh", {"csv": None}]}, "placeholder without quotes"),
        ({"sweep": ["sweep.sh"]}, "has no {csv}"),
        ({"set_beams": ["set.sh", "{tx_beam}"]}, "has no {rx_beam}"),
        ({"timeout": 3}, "did you mean 'timeout_s'"),
        ({"timeout_s": -1}, "more than 0"),
        ({"format": "skysounder-backend/2"}, "upgrade"),
        ({"backend": "sonder"}, "give one of"),
    ],
)
def test_bad_settings_are_refused_before_anything_runs(controller, tmp_path, change, cause):
    path = tmp_path / "sounder.yaml"
    path.write_text(json.dumps({"backend": "sounder", "sweep": ["true", "{csv}"], "set_beams": SET} | change))
    assert cause in controller("--config", path).refusal
    assert not (tmp_path / "out").exists()
