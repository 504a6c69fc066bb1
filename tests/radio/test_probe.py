"""What can be known without opening a radio: UHD's build, and the battery."""

import pytest

from skysounder.errors import DeviceError, InputError
from skysounder.hardware import driver, sensors
from skysounder.hardware.settings import RadioSettings
from skysounder.radio import Battery, has_e31x_driver, probe, read_battery, uhd_version


def test_a_probe_must_be_told_which_radio():
    with pytest.raises(InputError, match="whole network"):
        probe("")


@pytest.mark.parametrize(
    ("arguments", "has_driver", "said", "remedy"),
    [
        (
            "type=e3xx",
            True,
            "LookupError: KeyError: No devices found for ----->\nDevice",
            "give its --address",
        ),
        ("type=e3xx", False, "LookupError: KeyError: No devices found for ----->", "no E31x driver"),
        (
            "type=e3xx",
            True,
            "MPM major compat number mismatch.\nExpected: 4.2 Actual: 5.3",
            "same UHD version",
        ),
        ("type=b200", False, "Could not find path for image: usrp_b200_fw.hex", "uhd_images_downloader"),
    ],
)
def test_a_drivers_error_becomes_one_line_with_its_remedy(monkeypatch, arguments, has_driver, said, remedy):
    monkeypatch.setattr(driver, "has_e31x_driver", lambda: has_driver)
    with (
        pytest.raises(DeviceError, match=remedy) as caught,
        driver.device_errors(RadioSettings(device_args=arguments)),
    ):
        raise RuntimeError(said)
    assert "\n" not in str(caught.value)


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
