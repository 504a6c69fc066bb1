"""The settings file, and what the package needs in order to be imported."""

import dataclasses
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skysounder.errors import FormatVersionError, InputError
from skysounder.hardware import settings_file
from skysounder.hardware.settings import overridden
from skysounder.radio import RadioConfig, ReceiverSettings, TransmitterSettings, load_radio_config
from tests.radio.runs import ROOT

FIXTURE = ROOT / "tests/fixtures/formats/radio-1/radio.yaml"


def test_version_1_opens_with_its_values():
    assert load_radio_config(FIXTURE) == RadioConfig(
        ReceiverSettings(
            frequency_hz=2.45e9,
            address="127.0.0.1",
            subdev="A:0 A:1",
            radio_rate_hz=512e3,
            sample_rate_hz=64e3,
            gain_db=(30, 36),
            antenna=("RX2", "TX/RX"),
            time_source="gps",
            dc_tracking=False,
            iq_tracking=False,
            stall_timeout_s=2.5,
        ),
        TransmitterSettings(
            frequency_hz=2.45e9, device_args="type=b200", radio_rate_hz=256e3, power_dbm=6.2, duration_s=1200
        ),
        capture_duration_s=900,
        calibration=FIXTURE.parent / "rig.yaml",
    )


@pytest.mark.parametrize(
    ("given", "channels", "rate_hz", "arguments"),
    [
        ({}, 2, 1.024e6, "type=e3xx,master_clock_rate=1024000"),
        (
            {"device_args": "type=b200"},
            2,
            1.024e6,
            "type=b200,master_clock_rate=16384000,num_recv_frames=512",
        ),
        (
            {"device_args": "type=b200,num_recv_frames=64", "sample_rate_hz": 40e3},
            *(2, 1e6, "type=b200,num_recv_frames=64,master_clock_rate=16000000"),
        ),
        ({"device_args": "type=x300"}, 2, 1.024e6, "type=x300,master_clock_rate=184320000"),
        (
            {"device_args": "type=x300", "radio_rate_hz": 1e6, "sample_rate_hz": 40e3},
            *(2, 1e6, "type=x300,master_clock_rate=200000000"),
        ),
        ({"device_args": "driver=hackrf"}, 1, 4e6, "driver=hackrf"),
        (
            {"device_args": "driver=plutosdr", "address": "pluto"},
            1,
            1.024e6,
            "driver=plutosdr,hostname=pluto",
        ),
        ({"driver": "uhd"}, 2, 1.024e6, ""),
    ],
)
def test_what_is_left_out_follows_the_radio_even_when_that_is_named_later(
    given, channels, rate_hz, arguments
):
    for settings in (ReceiverSettings(**given), dataclasses.replace(ReceiverSettings(), **given)):
        assert (settings.channels, settings.radio_rate_hz, settings.uhd_args) == (
            channels,
            rate_hz,
            arguments,
        )


def test_the_example_opens():
    assert load_radio_config(ROOT / "examples/radio.yaml").receiver.gains_db == (35, 35)


def test_a_file_from_windows_means_the_same(tmp_path):
    text = (
        "Frequency_Hz: 2,4 GHz\r\nReceiver:\r\n  Gain dB: 30,5\r\n  Time_Source: HOST\r\n  Antenna: rx2\r\n"
    )
    (tmp_path / "a.yaml").write_bytes(text.encode("utf-16"))
    expected = ReceiverSettings(frequency_hz=2.4e9, gain_db=(30.5,), time_source="host", antenna=("rx2",))
    assert load_radio_config(tmp_path / "a.yaml").receiver == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("receiver: {gain: 30}", "did you mean 'gain_db'"),
        ("frequency_hz: 2.5", "receiver: frequency_hz is 2.5"),
        ("receiver: {radio_rate_hz: 32000}", "faster than it reports"),
        (r'transmitter: {device_args: "\ud800"}', "plain ASCII"),
        ("receiver: {gain_db: []}", "0 values"),
        ("receiver: {duration_s: -1}", "duration_s"),
        ("transmitter: {gain_db: 1, power_dbm: 2}", "transmitter: both"),
        ("format: skysounder-campaign/1", "skysounder-radio"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, words):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"a\.yaml.*{words}"):
        load_radio_config(tmp_path / "a.yaml")


def test_a_later_version_is_refused_by_name(tmp_path):
    (tmp_path / "a.yaml").write_text("format: skysounder-radio/2\nnew_key: 1")
    with pytest.raises(FormatVersionError, match="skysounder-radio/2"):
        load_radio_config(tmp_path / "a.yaml")


VALUES = st.one_of(
    st.sampled_from(["0", "1", "2", "30", "32e3", "1.024e6", "[]", "[1, 2]", "{a: 1}", "gps", "on", "1e999"]),
    st.floats().map(repr),
    st.text(max_size=8),
)


@given(st.dictionaries(st.sampled_from(sorted(settings_file._RECEIVER)), VALUES, max_size=3))
def test_any_file_gives_usable_settings_or_one_line(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_text("receiver:\n" + "".join(f"  {key}: {value}\n" for key, value in values.items()))
    try:
        receiver = load_radio_config(path).receiver
    except InputError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error)
    else:
        assert len(receiver.gains_db) == len(receiver.antennas) == receiver.channels
        assert receiver.radio_rate_hz >= max(220e3, 8 * receiver.sample_rate_hz)


def test_without_gnu_radio_the_commands_say_so(tmp_path):
    script = (
        "import sys; sys.modules['gnuradio'] = sys.modules['pmt'] = None\n"
        "from skysounder_apps.cli import main\n"
        "print(main(['capture', '--source', 'e312', '--out', sys.argv[1]]))\n"
        "print(main(['transmit', '--gain-db', '0']))"
    )
    child = subprocess.run([sys.executable, "-c", script, tmp_path / "out"], capture_output=True, text=True)
    assert child.stdout == "2\n2\n" and child.stderr.count("needs GNU Radio") == 2, child.stderr


TWO_RADIOS = """
receiver: {device_args: driver=plutosdr, address: pluto}
transmitter: {driver: uhd, address: '127.0.0.2', subdev: 'A:0'}
"""


@pytest.mark.parametrize(
    ("end", "values", "arguments"),
    [
        ("receiver", {}, "driver=plutosdr,hostname=pluto"),
        ("receiver", {"driver": "soapy"}, "driver=plutosdr,hostname=pluto"),
        ("receiver", {"driver": "uhd"}, ""),
        ("receiver", {"device_args": "driver=hackrf"}, "driver=hackrf"),
        ("transmitter", {"device_args": "type=x300"}, "type=x300,addr=127.0.0.2,master_clock_rate=184320000"),
        (
            "transmitter",
            {"device_args": "type=b200"},
            "type=b200,master_clock_rate=16384000,num_recv_frames=512",
        ),
        ("transmitter", {"device_args": "driver=hackrf"}, "driver=hackrf"),
    ],
)
def test_an_option_that_names_another_radio_wins_over_the_file(tmp_path, end, values, arguments):
    (tmp_path / "a.yaml").write_text(TWO_RADIOS)
    assert overridden(getattr(load_radio_config(tmp_path / "a.yaml"), end), values).uhd_args == arguments


def test_one_gain_and_one_port_need_no_tuple():
    assert ReceiverSettings(gain_db=20, antenna="TX/RX") == ReceiverSettings(
        gain_db=(20,), antenna=("TX/RX",)
    )


def test_a_radios_own_name_as_the_source_gets_the_right_options(cli, tmp_path):
    assert (
        "--source soapy --device-args driver=hackrf"
        in cli("capture", "--source", "HackRF", "--out", tmp_path).refusal
    )
    assert "--source uhd --device-args type=b200" in cli("preflight", "b205mini").refusal
