"""Setting up the receiver: read-back, gain, time, sensors, and radios that say no."""

import time

import pytest

from skysounder.errors import DeviceError
from skysounder.hardware import device, driver, timing
from skysounder.radio import ReceiverSettings
from skysounder.utc import parse_utc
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
    assert rig.agc == [False, False]
    recording = runs.recording(out)
    assert (recording.sample_rate_hz, recording.channels, recording.frequency_hz) == (32_000, 2, 2.5e9)
    radio = recording.fields["radio"]
    assert radio == document["capture"]["radio"]
    assert radio["gains_db"] == [30, 36]
    assert (radio["lo_hz"], radio["serial"], radio["lo_locked"]) == (2.5e9 - 240e3 + 1.7, rig.serial, True)
    assert radio["sensors"]["temp_fpga"] == 48.25
    assert document["xpd_db"] == pytest.approx(0, abs=0.05)
    assert rig.device() is None, "the radio is still claimed"


def test_flags_win_over_the_settings_file(capture, rig, tmp_path):
    file = tmp_path / "link.yaml"
    file.write_text(
        "frequency_hz: 2.4e9\ncalibration: volts\n"
        "receiver: {address: 127.0.0.1, gain_db: 10, radio_rate_hz: 512e3, dc_tracking: no, duration_s: 9}\n"
    )
    rig.frequency_hz = 2.4e9
    document = capture("--config", file, "--gain-db", 20).json
    assert rig.opened == ["type=e3xx,addr=127.0.0.1,master_clock_rate=512000"]
    assert ("set_auto_dc_offset", False, 1) in rig.calls
    assert document["samples"] == 6400
    assert document["channels"][0]["rss_dbm"] == pytest.approx(-20 - 10 + 10, abs=0.1)


@pytest.mark.parametrize(("flags", "side"), [((), 0), (("--subdev", "A:1"), 1)])
def test_with_one_channel_the_agc_still_goes_off_on_both_chains(capture, rig, flags, side):
    assert capture("--channels", 1, *flags).code == 0
    assert (rig.agc, rig.sides[0]) == ([False, False], side)


def test_one_channel_and_another_kind_of_radio(capture, rig):
    rig.e312, rig.gps_locked = False, None
    flags = ("--device-args", "type=x300", "--channels", 1)
    assert "runs at 1025641.03 S/s" in capture(*flags).refusal
    document = capture(*flags, "--radio-rate-hz", 1e6, "--sample-rate-hz", 40e3).json
    assert rig.opened[-1] == "type=x300"
    assert (document["sample_rate_hz"], document["samples"], document["xpd_db"]) == (40e3, 8000, None)
    assert document["channels"][0]["tone_hz"] == pytest.approx(1500, abs=0.5)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--gain-db", 80), "this radio takes 0 to 76 dB"),
        (("--antenna", "RX1"), "this radio has RX2, TX/RX"),
        (("--frequency-hz", 7e9), "inside its range"),
        (("--subdev", "A:A A:B"), "invalid subdev"),
        (("--time-source", "gps"), "no fix"),
    ],
)
def test_what_the_radio_would_clip_or_reject_is_refused_before_any_file(capture, rig, out, flags, words):
    assert words in capture(*flags).refusal
    assert not out.exists()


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


@pytest.mark.parametrize(("has_driver", "words"), [(True, "give its --address"), (False, "no E31x driver")])
def test_a_radio_that_is_not_there(capture, rig, monkeypatch, has_driver, words):
    monkeypatch.setattr(driver, "has_e31x_driver", lambda: has_driver)
    rig.present = False
    assert words in capture().refusal


def test_time_comes_from_gps_when_it_has_a_fix(capture, rig):
    rig.gps_locked, rig.gps_ahead_s = True, 3600
    before_s = time.time()
    document = capture().json
    assert document["capture"]["radio"]["time_source"] == "gps"
    assert document["capture"]["radio"]["host_minus_radio_s"] == pytest.approx(-3600, abs=0.9)
    assert before_s < parse_utc(document["start_utc"]) / 1e9 - 3600 < time.time() + 0.2


@pytest.mark.parametrize(
    "fault", [{"gps_locked": False}, {"gps_locked": None}, {"gps_locked": True, "pps": False}]
)
def test_otherwise_it_comes_from_the_host_and_the_user_is_told(capture, rig, monkeypatch, fault):
    monkeypatch.setattr(timing, "_PPS_TIMEOUT_S", 0.01)
    vars(rig).update(fault, gps_ahead_s=3600)
    before_s = time.time()
    outcome = capture()
    assert outcome.json["capture"]["radio"]["time_source"] == "host"
    assert before_s - 10 < parse_utc(outcome.json["start_utc"]) / 1e9 < time.time() + 0.2
    assert "time comes from this computer" in outcome.err


def test_a_gps_second_that_is_loaded_too_late_is_caught(rig, monkeypatch):
    from gnuradio import uhd

    load = uhd.usrp_source.set_time_next_pps

    def a_second_late(self, time_spec):
        load(self, uhd.time_spec_t(time_spec.get_full_secs() - 1, 0.0))

    rig.gps_locked = True
    monkeypatch.setattr(uhd.usrp_source, "set_time_next_pps", a_second_late)
    with pytest.raises(DeviceError, match="did not follow its GPS"):
        device.open_receiver(ReceiverSettings(time_source="gps"))


def test_a_host_clock_that_was_never_set_and_an_unlocked_oscillator_are_warned_of(rig, monkeypatch, caplog):
    monkeypatch.setattr(time, "time_ns", lambda: 1_520_000_000 * 10**9)
    monkeypatch.setattr(device, "_LOCK_TIMEOUT_S", 0.01)
    rig.lo_locked = False
    _, facts = device.open_receiver(ReceiverSettings(time_source="host"))
    assert facts.lo_locked is False
    assert "clock says 2018-03-02" in caplog.text and "not locked" in caplog.text


def test_a_dead_channel_is_no_tone_and_not_a_high_xpd(capture, rig):
    rig.level_dbfs, rig.dc = (-20, None), 0.05
    document = capture().json
    assert "no_tone" in document["channels"][1]["flags"]
    assert document["xpd_db"] is None
