"""Each fault changes its own line, comes with a remedy, and decides the exit code."""

import shutil
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest

from skysounder.hardware import sensors
from skysounder.rig import check_battery, check_disk, host_checks
from tests.rig.bench import received, record, tones

CAL = """
level:
- {serial: 0031E5, frequency_hz: 2.5e9, channel: 0, gain_db: 30, offset_db: -30}
- {serial: 0031E5, frequency_hz: 2.5e9, channel: 1, gain_db: 30, offset_db: -28.5}
noise:
- {serial: 0031E5, frequency_hz: 2.5e9, channel: 1, gain_db: 30, sample_rate_hz: 32000, noise_dbfs: -70}
"""


@pytest.fixture(autouse=True)
def host(tmp_path, monkeypatch):
    """A machine with a roomy disk and no battery, whatever runs the tests."""
    usage = namedtuple("usage", "free")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage(10**10))
    monkeypatch.setattr(host_checks, "MOUNTS", tmp_path / "mounts")
    monkeypatch.setattr(sensors, "BATTERY_DIR", tmp_path / "battery")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.yaml").write_text(CAL)


@pytest.fixture
def faults(cli):
    """The status of every check that is neither go nor unknown, by name and channel."""

    def run(*argv):
        outcome = cli("preflight", *argv, "--json")
        code, outcome.code = outcome.code, 0
        run.result = result = outcome.json
        bad = [check for check in result["checks"] if check["status"] in ("warn", "no_go")]
        assert all(check["remedy"] for check in bad)
        no_go = any(check["status"] == "no_go" or "--strict" in argv for check in bad)
        assert (code, result["go"], result["verdict"]) == ((1, False, "NO-GO") if no_go else (0, True, "GO"))
        return {
            f"{c['name']} {'' if c['channel'] is None else c['channel']}".strip(): c["status"] for c in bad
        }

    return run


def values(result, name):
    return [check["value"] for check in result["checks"] if check["name"] == name]


def test_a_good_recording_is_go_with_the_true_figures(tmp_path, faults):
    assert faults(record(tmp_path / "r", tones([-20, -26])), "--cal", "rig.yaml", "--strict") == {}
    assert values(faults.result, "snr") == pytest.approx([50, 44], abs=0.3)
    assert values(faults.result, "headroom") == pytest.approx([20, 26], abs=0.3)
    assert values(faults.result, "offset") == pytest.approx([1500], abs=1)
    assert values(faults.result, "disk") == pytest.approx([1e10 / 512_000], rel=0.02)


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        ({"levels_dbfs": [None, -26]}, {"tone 0": "no_go"}),
        ({"levels_dbfs": [None, None]}, {"tone 0": "no_go", "tone 1": "no_go"}),
        ({"offset_hz": -11_000}, {"offset": "warn"}),
        ({"offset_hz": 0}, {"offset": "warn"}),
        ({"offset_hz": 12_500}, {"offset": "no_go"}),
        ({"offset_hz": [1500, 4000]}, {"offset": "no_go"}),
        ({"levels_dbfs": [-55, -65]}, {"snr 0": "warn", "snr 1": "no_go"}),
        ({"levels_dbfs": [-4, -8]}, {"headroom 0": "no_go", "headroom 1": "warn"}),
        ({"noise_dbfs": -60}, {"noise 1": "warn"}),
    ],
)
def test_faults_of_the_link(tmp_path, faults, signal, expected):
    path = record(tmp_path / "r", tones(**{"levels_dbfs": [-20, -26]} | signal))
    assert faults("--source", path, "--cal", "rig.yaml") == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"gap_at": 9000}, {"overflows": "no_go"}),
        ({"start_utc_ns": None}, {"clock": "warn"}),
        ({"radio": {"lo_locked": False}}, {"lo_lock": "no_go"}),
        ({"radio": {"gps_locked": False}}, {"gps_lock": "warn"}),
        ({"radio": {"host_minus_radio_s": 18}}, {"clock": "warn"}),
        ({"radio": {"gains_db": [30, 40]}}, {"calibration": "warn"}),
        ({"radio": {"frequency_hz": 2.4e9}}, {"calibration": "warn"}),
        ({"radio": {"serial": "OTHER"}}, {"calibration": "no_go"}),
        ({"fields": {"front_end": {"clock_ok": False, "rate_ratio": 6.9}}}, {"rate": "no_go"}),
        (
            {"fields": {"front_end": {"peak_dbfs": [-20, -1], "dc_dbfs": [-50, -2]}}},
            {"headroom 1": "no_go", "dc": "warn"},
        ),
        ({"fields": {"front_end": {"peak_dbfs": "x", "dc_dbfs": [[], 10**400], "clock_ok": 1}}}, {}),
    ],
)
def test_faults_that_the_metadata_shows(tmp_path, faults, options, expected):
    assert faults(record(tmp_path / "r", tones([-20, -26]), **options), "--cal", "rig.yaml") == expected


def test_faults_in_the_samples(tmp_path, faults):
    good, cal = tones([-20, -26]), ("--cal", "rig.yaml")
    assert faults(record(tmp_path / "dc", good + 0.01), *cal) == {"dc": "warn"}
    second = tones([-40, -40], offset_hz=-6000, noise_dbfs=-100)
    assert faults(record(tmp_path / "spur", good + second), *cal) == {"interference": "warn"}
    assert faults(record(tmp_path / "short", good[:, :100]), *cal)["samples"] == "no_go"
    assert faults(record(tmp_path / "empty", good[:, :0]), *cal)["tone 0"] == "no_go"
    assert faults(record(tmp_path / "zeros", good * 0), *cal) == {"tone 0": "no_go", "tone 1": "no_go"}
    assert faults(record(tmp_path / "clip", good * 13, datatype="ci16_le"), *cal)["headroom 0"] == "no_go"
    good[1, 20_000] = np.nan
    assert faults(record(tmp_path / "nan", good, gap_at=25_000), *cal) == {
        "samples": "no_go",
        "overflows": "no_go",
    }
    assert faults(tmp_path / "nan", *cal, "--duration", 0.5) == {}


def test_floats_on_another_scale_are_not_called_clipped(tmp_path, faults):
    tones([50], noise_dbfs=0).astype(np.complex64).tofile(tmp_path / "x.c64")
    assert faults(tmp_path / "x.c64", "--rate", 32_000) == {"clock": "warn", "calibration": "warn"}


def test_limits_can_be_set_and_warnings_made_final(tmp_path, faults):
    path = received(tmp_path / "r", [-50, -50])
    assert (
        faults(path) == faults(path, "--strict") == faults(path, "--cal", "volts") == {"calibration": "warn"}
    )
    assert (
        faults(path, "--min-snr-db", 49, "--min-headroom-db", 21).items()
        >= {"snr 1": "no_go", "headroom 0": "no_go"}.items()
    )


def test_each_line_for_people_has_its_remedy(tmp_path, cli):
    outcome = cli("preflight", record(tmp_path / "r", tones([-20, None], offset_hz=13_000)))
    lines = outcome.out.splitlines()
    assert (outcome.code, lines[-1]) == (1, "NO-GO: tone 1, offset")
    assert any(
        line.split()[:2] == ["NO-GO", "offset"] and "--frequency-hz 2500013000" in line for line in lines
    )


@pytest.mark.parametrize(
    "argv",
    [
        ["--duration", "nan"],
        ["--duration", "-1"],
        ["--flight-s", "inf"],
        ["--min-snr-db", "nan"],
        ["--gain-db", "30"],
        ["--source", "e312"],
        ["--cal", "missing.yaml"],
    ],
)
def test_bad_input_is_neither_go_nor_no_go(tmp_path, cli, argv):
    assert cli("preflight", record(tmp_path / "r", tones([-20], seconds=0.1)), *argv).refusal


def test_disk(tmp_path):
    def status(out, flight_s=60):
        return check_disk(out, 32_000, 2, flight_s).status

    assert [status(tmp_path / "new/deep", s) for s in (9000, 10_000, 20_000)] == ["go", "warn", "no_go"]
    assert not (tmp_path / "new").exists()
    assert status(record(tmp_path / "used", tones([-20], seconds=0.1)).parent) == "no_go"
    assert status(tmp_path / "rig.yaml") == status(tmp_path / "rig.yaml/below") == "no_go"
    (tmp_path / "mounts").write_text(f"/dev/a / ext4 rw\ntmpfs {tmp_path.resolve()}/in\\040ram tmpfs rw\n")
    (tmp_path / "in ram").mkdir()
    assert (status(tmp_path / "in ram/f1"), status(None)) == ("warn", "go")


@pytest.mark.parametrize(
    ("charge", "expected"), [(800, "go"), (400, "warn"), (100, "no_go"), ("?", "unknown")]
)
def test_battery(tmp_path, charge, expected):
    assert check_battery().status == "unknown"
    (tmp_path / "battery").mkdir()
    for name, content in {"status": "Discharging", "charge_now": charge, "charge_full": 1000}.items():
        (tmp_path / "battery" / name).write_text(f"{content}\n")
    assert check_battery().status == expected


def test_preflight_and_calibrate_need_nothing_that_the_radio_lacks(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys("scipy numba matplotlib sigmf rich jinja2 gnuradio uhd".split()))
from skysounder_apps.cli import main
assert main("calibrate level --source r --input-dbm -50 --out new.yaml".split()) == 0
assert main("repair r".split()) == 0
sys.exit(main("preflight r --cal new.yaml --flight-s 1".split()))
"""
    received(tmp_path / "r", [-50, -50])
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.gnuradio
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, {}),
        ({"level_dbfs": (None, -26), "gps_locked": False}, {"tone 0": "no_go", "gps_lock": "warn"}),
        (
            {"overflows": {1.0: 0.05}, "rate_error": 0.2},
            {"overflows": "no_go", "rate": "no_go", "samples": "no_go"},
        ),
        ({"dc": 0.95}, {"headroom 0": "no_go", "headroom 1": "no_go", "dc": "warn"}),
    ],
)
@pytest.mark.slow
def test_on_the_radio(tmp_path, monkeypatch, faults, change, expected):
    from tests.radio.standin import Rig, install

    install(monkeypatch, Rig(**{"serial": "0031E5", "gps_locked": True, "noise_dbfs": -70} | change))
    (tmp_path / "radio.yaml").write_text("calibration: rig.yaml")
    assert faults("--source", "e312", "--config", "radio.yaml", "--out", "flight1") == expected
    assert sorted(path.name for path in tmp_path.iterdir()) == ["radio.yaml", "rig.yaml"]
    if not change:
        assert [c["name"] for c in faults.result["checks"] if c["status"] == "unknown"] == ["battery"]
        assert values(faults.result, "tone") == pytest.approx([-20, -26], abs=0.1)


@pytest.mark.parametrize(("every", "status"), [(40_000, "warn"), (2000, "no_go")])
def test_bursts_are_found_before_the_flight(tmp_path, faults, every, status):
    x = tones([-20, -26])
    x[:, 900::every] += 0.2
    assert faults(record(tmp_path / "r", x), "--cal", "rig.yaml")["interference"] == status
