import json
import os
from types import SimpleNamespace

import numpy as np
import pytest

from skysounder.errors import DeviceError
from skysounder_apps.install import health, launcher

pytestmark = pytest.mark.gnuradio


def by_name(outcome):
    return {check["name"]: check for check in json.loads(outcome.out)["checks"]}


@pytest.mark.slow
def test_it_reports_this_installation_and_touches_no_radio(cli, monkeypatch, new_home):
    from gnuradio import gr

    monkeypatch.setenv("HOME", new_home["HOME"])
    monkeypatch.setattr("skysounder.radio.probe", lambda *_, **__: pytest.fail("probed without an address"))
    outcome = cli("doctor", "--json")
    checks = by_name(outcome)
    assert outcome.json["ok"] and "Radio" not in checks
    assert (checks["GNU Radio"]["detail"], checks["NumPy"]["detail"]) == (gr.version(), np.__version__)
    assert checks["UHD"]["detail"].startswith("4.")
    assert "finds our" in checks["Companion"]["detail"]
    assert checks["Qt plots"]["detail"].startswith("Qt 5.")
    assert checks["E31x driver"]["status"] == ("absent" if "conda" in gr.prefix() else "ok")


@pytest.mark.parametrize(("allowed", "status"), [(212_992, "absent"), (2_500_000, "ok")])
def test_linuxs_usual_socket_buffers_are_too_small(monkeypatch, tmp_path, allowed, status):
    (tmp_path / "rmem_max").write_text(f"{allowed}\n")
    monkeypatch.setattr("skysounder.hardware.driver.SOCKET_BUFFER_LIMIT", tmp_path / "rmem_max")
    (found,) = health._socket_buffers()
    assert (found.status, "sysctl -w" in (found.remedy or "")) == (status, status == "absent")


def test_a_gnu_radio_broken_by_numpy_gets_its_remedy(cli, monkeypatch, tmp_path):
    (tmp_path / "gnuradio.py").write_text("raise ImportError('initialization failed')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    outcome = cli("doctor")
    assert outcome.code == 1
    assert "initialization failed" in outcome.out and "pip uninstall numpy" in outcome.out


def test_a_block_that_companion_cannot_load_is_named(monkeypatch):
    launcher = SimpleNamespace(block_ids=lambda: {"skysounder_rss"})
    monkeypatch.setattr(health, "find_launcher", lambda: launcher)
    check = health._companion()
    assert (
        check.status == "broken" and "skysounder_xpd" in check.detail and "skysounder_rss" not in check.detail
    )


def test_a_laptop_without_gnu_radio_is_not_broken(cli, monkeypatch):
    monkeypatch.setattr(health, "_installed", lambda module: module != "gnuradio")
    monkeypatch.setattr(launcher, "_USABLE", "import no_gnuradio_here")
    monkeypatch.setattr(launcher, "_other_pythons", list)
    outcome = cli("doctor", "--json")
    assert outcome.code == 0
    assert [by_name(outcome)[name]["status"] for name in ("GNU Radio", "Companion")] == ["absent", "absent"]


def test_an_address_is_probed(cli, monkeypatch):
    def probe(address, *, device_args):
        if device_args != "type=e3xx":
            raise DeviceError("no answer")
        return SimpleNamespace(model="e310", serial="31AB", rx_channels=2, lo_locked=True, gps_locked=False)

    monkeypatch.setattr("skysounder.radio.probe", probe)
    monkeypatch.setattr(health, "check_installation", list)
    outcome = cli("doctor", "--address", "127.0.0.1")
    assert outcome.code == 0 and "serial 31AB" in outcome.out and "GPS not locked" in outcome.out
    assert cli("doctor", "--address", "127.0.0.1", "--device-args", "type=x300").code == 1
    assert "--address" in cli("doctor", "--address", " ").refusal
