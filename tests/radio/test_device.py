"""The receiver's settings, on the stand-in. What depends on a driver is in `test_usrps` and `test_soapy`."""

import time

import pytest

from skysounder.hardware import device
from skysounder.radio import ReceiverSettings
from tests.radio import runs

pytestmark = pytest.mark.gnuradio


@pytest.fixture
def capture(cli, rig, out):
    return lambda *flags: cli(
        "capture", "--source", "e312", "--duration", 0.2, "--out", out, "--json", *flags
    )


def test_the_default_is_the_papers_set_up_and_what_was_read_back_is_stored(capture, rig, out):
    outcome = capture("--gain-db", 29.6, 36)
    document = outcome.json
    assert "XPD includes -6 dB from the unequal gains" in outcome.err
    assert rig.opened == ["type=e3xx,master_clock_rate=1024000"]
    recording = runs.recording(out)
    assert (recording.sample_rate_hz, recording.channels, recording.frequency_hz) == (32_000, 2, 2.5e9)
    radio = recording.fields["radio"]
    assert radio == document["capture"]["radio"]
    assert radio["gains_db"] == [30, 36]
    assert (radio["lo_hz"], radio["serial"], radio["lo_locked"]) == (2.5e9 - 240e3 + 1.7, rig.serial, True)
    assert document["xpd_db"] == pytest.approx(0, abs=0.05)
    assert rig.device() is None, "the radio is still claimed"


def test_flags_win_over_the_settings_file(capture, rig, tmp_path):
    file = tmp_path / "link.yaml"
    file.write_text(
        "frequency_hz: 2.4e9\ncalibration: volts\n"
        "receiver: {address: 127.0.0.1, gain_db: 10, radio_rate_hz: 512e3, duration_s: 9}\n"
    )
    rig.frequency_hz = 2.4e9
    document = capture("--config", file, "--gain-db", 20).json
    assert rig.opened == ["type=e3xx,addr=127.0.0.1,master_clock_rate=512000"]
    assert document["samples"] == 6400
    assert document["channels"][0]["rss_dbm"] == pytest.approx(-20 - 10 + 10, abs=0.1)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--radio-rate-hz", 32e3), "faster than it reports"),
        (("--radio-rate-hz", 1e6), "whole multiple"),
        (("--device-args", "type=e3xx,master_clock_rate=16e6"), "radio_rate_hz"),
        (("--address", "a,b=c"), "no IP address"),
        (("--address", ""), "no IP address"),
        (("--gain-db", "nan"), "gain_db is nan"),
        (("--gain-db", 1, 2, 3), "3 values for 2 channels"),
        (("--subdev", "A:1"), "give --channels 1"),
        (("--channels", 3), "channels is 3"),
        (("--device-args", "type=b200", "--address", "127.0.0.1"), "this B210 has no address"),
        (("--device-args", "driver=rtlsdr", "--channels", 2), "channels is 2"),
        (("--device-args", "driver=rtlsdr", "--radio-rate-hz", 4e6), "to 3.2e+06 S/s"),
        (("--device-args", "driver=hackrf", "--subdev", "A:0"), "leave it out for a SoapySDR radio"),
        (("--source", "uhd", "--device-args", "driver=hackrf"), "give --source soapy"),
        (("--duration", "inf"), "duration_s is inf"),
        (("--duration", 0), "duration_s is 0"),
        (("--pair", 0, 2), "channel 2"),
        (("--rate", 64e3), "--sample-rate-hz"),
        (("--cal", "no-such.yaml"), "no-such.yaml"),
        (("--publish", "udp:nonsense"), "nonsense"),
    ],
)
def test_bad_settings_are_refused_before_the_radio_is_opened(capture, rig, out, flags, words):
    assert words in capture(*flags).refusal
    assert not rig.opened and not out.exists()


def test_a_host_clock_that_was_never_set_and_an_unlocked_oscillator_are_warned_of(rig, monkeypatch, caplog):
    monkeypatch.setattr(time, "time_ns", lambda: 1_520_000_000 * 10**9)
    monkeypatch.setattr(device, "_LOCK_TIMEOUT_S", 0.01)
    rig.lo_locked = False
    _, _, facts = device.open_receiver(ReceiverSettings(time_source="host"))
    assert facts.lo_locked is False
    assert "clock says 2018-03-02" in caplog.text and "not locked" in caplog.text


def test_a_dead_channel_is_no_tone_and_not_a_high_xpd(capture, rig):
    rig.level_dbfs, rig.dc = (-20, None), 0.05
    document = capture().json
    assert "no_tone" in document["channels"][1]["flags"]
    assert document["xpd_db"] is None
