"""Sensors, the battery, and the probe, against a made-up `uhd` package."""

import subprocess
import sys

import pytest

from skysounder.errors import DeviceError, InputError, MissingDependencyError
from skysounder.hardware import driver, sensors
from skysounder.radio import Battery, has_e31x_driver, probe, read_battery, uhd_version

FAKE = """
from types import SimpleNamespace

def sensor(value):
    return SimpleNamespace(to_bool=lambda: value, to_real=lambda: value)

class MultiUSRP:
    def __init__(self, args):
        print("[INFO] UHD talks on stdout too", end="")
        if "addr=127.0.0.1" not in args:
            raise RuntimeError("RuntimeError: MPM major compat number mismatch.\\nExpected: 4.2 Actual: 5.3")
    def get_rx_num_channels(self): return 2
    def get_mboard_name(self, mboard): return "ni-e31x"
    def get_usrp_rx_info(self, chan): return {"mboard_serial": "30D1A5B"}
    def get_mboard_sensor_names(self, mboard): return ["gps_locked", "gps_time", "temp_mb", "temp_fpga"]
    def get_mboard_sensor(self, name, mboard):
        if name == "temp_fpga":
            raise RuntimeError("no such file")
        return sensor({"gps_locked": False, "temp_mb": 40.5}[name])
    def get_rx_sensor_names(self, chan): return ["lo_lock", "rssi"]
    def get_rx_sensor(self, name, chan): return sensor(chan == 0)

usrp = SimpleNamespace(MultiUSRP=MultiUSRP)
"""


@pytest.fixture
def fake_uhd(tmp_path, monkeypatch):
    (tmp_path / "uhd.py").write_text(FAKE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(driver, "has_e31x_driver", lambda: True)
    return tmp_path / "uhd.py"


def test_a_probe_reads_identity_and_the_sensors_that_answer_at_once(fake_uhd):
    found = probe("127.0.0.1")
    assert (found.model, found.serial, found.rx_channels) == ("ni-e31x", "30D1A5B", 2)
    assert found.sensors == {"gps_locked": False, "temp_mb": 40.5, "lo_lock_0": True, "lo_lock_1": False}
    assert (found.lo_locked, found.gps_locked) == (False, False)


def test_a_probe_names_the_remedy(fake_uhd):
    with pytest.raises(InputError, match="whole network"):
        probe("")
    with pytest.raises(DeviceError, match=r"Actual: 5\.3; put the same UHD version"):
        probe("127.0.0.2")
    fake_uhd.write_text("import a_missing_library")
    with pytest.raises(MissingDependencyError, match="python3-uhd"):
        probe("127.0.0.1")


@pytest.mark.gnuradio
def test_the_made_up_package_has_no_method_that_uhd_lacks():
    script = FAKE + (
        "import uhd\n"
        "assert {n for n in vars(MultiUSRP) if n[0] != '_'} <= set(dir(uhd.usrp.MultiUSRP))\n"
        "assert set(vars(sensor(0))) <= set(dir(uhd.types.SensorValue))\n"
    )
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert child.returncode == 0, child.stderr


@pytest.mark.gnuradio
def test_the_uhd_that_is_asked_is_the_one_under_gnu_radio():
    from gnuradio import uhd

    assert uhd_version() == uhd.get_version_string()
    assert has_e31x_driver() is not None


@pytest.mark.parametrize(
    ("answer", "expected"), [("USB, E320, E300, X400", True), ("E320", False), (None, None)]
)
def test_the_e31x_driver_is_the_component_e300(monkeypatch, answer, expected):
    monkeypatch.setattr(driver, "_config_info", lambda _: answer)
    assert has_e31x_driver() is expected


def test_the_battery(tmp_path, monkeypatch):
    monkeypatch.setattr(sensors, "BATTERY_DIR", tmp_path)
    assert read_battery() is None
    (tmp_path / "status").write_text("Discharging\n")
    assert read_battery() == Battery("Discharging", None)
    (tmp_path / "charge_now").write_text("800000\n")
    (tmp_path / "charge_full").write_text("3200000\n")
    assert read_battery() == Battery("Discharging", 25.0)
