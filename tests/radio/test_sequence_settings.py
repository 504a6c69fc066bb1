"""A sequence's settings, the choice between a stream and bursts, and a recording in the radio's place."""

import csv
import json

import numpy as np
import pytest

from skysounder.cautions import collecting
from skysounder.dsp import Waveform
from skysounder.errors import InputError
from skysounder.radio import ReceiverSettings, burst_choice, load_radio_config, with_sequence
from skysounder.recording import Calibration, CollectionWriter, Point, save_calibration
from skysounder.recording.sounding import waveform_field
from skysounder_apps.cli import command_parser
from skysounder_apps.options.radio import receiver_settings, transmitter_settings
from tests.radio import runs
from tests.radio.virtual import through

START_NS = 1_800_000_000 * 10**9
FILE = """
receiver: {radio_rate_hz: 512e3, sample_rate_hz: 16e3, gain_db: 40}
transmitter: {gain_db: 50}
sequence: {waveform: zc, length: 401, root: 3, periods: 4, sample_rate_hz: 10e6, burst_interval_s: 0.2}
"""


def both_ends(*flags):
    flags = list(map(str, flags))
    return (
        receiver_settings(command_parser("capture").parse_args([*flags, "--out", "x"])),
        transmitter_settings(command_parser("transmit").parse_args(flags)),
    )


def test_one_file_gives_both_ends_one_sequence_and_leaves_the_tone_its_rates(tmp_path):
    (file := tmp_path / "radio.yaml").write_text(FILE)
    receiver, transmitter = both_ends("--config", file)
    assert receiver.waveform == transmitter.waveform == Waveform.zadoff_chu(401, 3)
    assert receiver.sample_rate_hz == receiver.radio_rate_hz == transmitter.radio_rate_hz == 10e6
    assert (receiver.periods, receiver.burst_interval_s, receiver.gain_db) == (4, 0.2, (40,))
    for end in both_ends("--config", file, "--waveform", "pn", "--rate", 5e6):
        assert (end.waveform, end.radio_rate_hz) == (Waveform.pn(1023), 5e6)
    config = load_radio_config(file)
    assert with_sequence(config.receiver, **config.sequence) == receiver
    assert (config.receiver.waveform, config.receiver.sample_rate_hz) == (None, 16e3)


def test_a_period_of_ones_own_is_found_beside_the_file(tmp_path):
    period = np.exp(2j * np.pi * np.random.default_rng(1).random(200)).astype(np.complex64)
    period.tofile(tmp_path / "Own.c64")
    (file := tmp_path / "radio.yaml").write_text("sequence: {waveform: Own.c64}")
    for end in both_ends("--config", file):
        assert end.radio_rate_hz == 4e6 and end.waveform.samples == pytest.approx(period, abs=1e-6)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--length", 401), "give --waveform too"),
        (("--burst-interval-s", 1), "give --waveform too"),
        (("--waveform", "zc", "--rate", 70e6), "E312 makes 0.22 to 61.44 MS/s"),
        (("--waveform", "zc", "--rate", "nan"), "not nan"),
        (("--waveform", "zc", "--rate", 5e6, "--radio-rate-hz", 10e6), "one rate"),
        (("--waveform", "zc", "--periods", 1), "--periods"),
        (("--waveform", "zc", "--burst-interval-s", -1), "or 0 for a stream"),
        (
            ("--waveform", "zc", "--device-args", "driver=hackrf", "--burst-interval-s", 1),
            "cannot time bursts",
        ),
        (("--waveform", "zc", "--device-args", "driver=rtlsdr"), "to 3.2 MS/s, not 4"),
    ],
)
def test_bad_settings_are_refused_before_a_radio_is_opened(cli, out, flags, words):
    assert words in cli("capture", "--source", "e312", "--out", out, *flags).refusal


@pytest.fixture
def choose(monkeypatch, tmp_path):
    """For two channels of a B210, with a disk of this speed and room."""

    def choose(rate_hz, duration_s, *, disk_hz=1e9, room=1e12, **more):
        monkeypatch.setattr(burst_choice, "writing_rate_hz", lambda _: disk_hz)
        monkeypatch.setattr(burst_choice, "room_samples", lambda *_: room)
        radio = with_sequence(ReceiverSettings(device_args="type=b200"), "zc", sample_rate_hz=rate_hz, **more)
        return burst_choice.choose_bursts(radio, tmp_path, duration_s)

    return choose


def test_it_streams_what_link_and_disk_carry_and_otherwise_says_which_does_not(choose):
    assert choose(6e6, 60) == (None, None)
    assert choose(7e6, 60) == ((8168, 350_000, 1200), "the radio's link may not carry a stream")
    assert "too slow" in choose(6e6, 60, disk_hz=20e6)[1]
    assert "no room" in choose(6e6, 60, room=3e8)[1]
    assert choose(1e6, None, burst_interval_s=0.25) == ((8168, 250_000, None), None)


def test_bursts_are_spaced_to_fit_the_disk_and_the_recording(choose):
    plan, _ = choose(20e6, 600, disk_hz=3e5)
    assert 0.25 < 2 * plan.samples * 20e6 / plan.every / 3e5 <= 1 / 3
    plan, _ = choose(20e6, 600, room=1e7)
    assert 0.8e7 < plan.slots * plan.samples < 1e7
    plan, _ = choose(20e6, 86_400)
    assert 190_000 < plan.slots < 200_000 and plan.slots * plan.every / 20e6 == pytest.approx(86_400, abs=1)
    with pytest.raises(InputError, match=r"0\.433 s or more"):
        choose(20e6, 86_400, burst_interval_s=0.05)
    with pytest.raises(InputError, match="too long for one every"):
        choose(1e6, 10, burst_interval_s=0.01)


def test_a_stream_that_was_asked_for_gets_a_caution_on_a_slow_disk(choose):
    with collecting() as heard:
        assert choose(6e6, 60, disk_hz=5e6, burst_interval_s=0) == (None, None)
    assert [caution.code for caution in heard] == ["slow_disk"]


@pytest.fixture
def bursts(tmp_path):
    """Twenty snapshots a tenth of a second apart, with 100 ns of spread. The eighth is missing."""

    def write(*, is_stated):
        waveform, rng = Waveform.zadoff_chu(401), np.random.default_rng(2)
        heard = 0.1 * np.tile(through(waveform.samples, [(7.4, 1), (21.4, 0.5)]), 8)
        stated = {"waveform": waveform_field(waveform, 8), "bursts": {"interval_s": 0.1, "samples": 3208}}
        options = {"start_utc_ns": START_NS, "simulated": True, "fields": stated if is_stated else {}}
        with CollectionWriter(tmp_path / "in", "capture", 56e6, 1, **options) as writer:
            for slot in sorted(set(range(21)) - {7}):
                writer.start_capture(slot * 5_600_000)
                writer.write(heard + 1e-3 * rng.standard_normal(2 * len(heard)).view(complex))
        return tmp_path / "in"

    return write


@pytest.mark.gnuradio
@pytest.mark.parametrize("flags", [(), ("--waveform", "zc", "--length", 401)], ids=["stated", "named"])
def test_a_replay_keeps_the_bursts_and_their_times_and_measures_them_all(cli, bursts, out, flags):
    source = bursts(is_stated=not flags)
    document = cli("capture", "--source", source, "--out", out, "--duration", 1, "--json", *flags).json
    slots = [0, 1, 2, 3, 4, 5, 6, 8, 9]
    assert [s.utc_ns - START_NS for s in runs.recording(out).segments] == [slot * 10**8 for slot in slots]
    assert np.array_equal(runs.recording(out).read(0, 10**6), runs.recording(source).read(0, 9 * 3208))
    rows = list(csv.DictReader((out / "snapshots.csv").open()))
    assert [float(row["time_s"]) for row in rows] == pytest.approx([slot / 10 for slot in slots])
    assert [float(row["delay_spread_ns_0"]) for row in rows] == pytest.approx([100] * 9, abs=1)
    assert (document["simulated"], document["flags"], document["capture"]["lost_samples"]) == (True, [], 0)
    assert not document["cautions"]
    assert "capture" in cli("multipath", out, "--out", out).refusal
    assert "cannot be paced" in cli("capture", "--source", out, "--out", out / "again", "--realtime").refusal


@pytest.mark.parametrize("flags", [(), ("--waveform", "zc", "--length", 401)], ids=["stated", "named"])
def test_preflight_judges_a_recording_of_bursts(cli, bursts, flags):
    checks = {
        c["name"]: c for c in cli("preflight", bursts(is_stated=not flags), "--json", *flags).json["checks"]
    }
    assert (checks["bursts"]["status"], checks["bursts"]["detail"]) == (
        "warn",
        "one every 0.1 s; 1 of 21 missed",
    )
    # The first path is 1e-2 against noise of 2e-6.
    assert checks["peak"]["value"] == pytest.approx(10 * np.log10(5000 * 3208), abs=0.3)
    assert checks["echoes"]["value"] == pytest.approx(250, abs=1) and "tone" not in checks


def test_preflight_warns_of_a_sounding_that_was_cut_off(cli, bursts):
    def status():
        checks = json.loads(cli("preflight", folder, "--json").out)["checks"]
        return next(check["status"] for check in checks if check["name"] == "samples")

    folder = bursts(is_stated=True)
    assert status() == "go"
    (data,) = folder.glob("*.sigmf-data")
    data.write_bytes(data.read_bytes()[: 8 * 3208 * 15 + 3])
    assert status() == "warn"


@pytest.mark.gnuradio
def test_a_power_allows_for_a_sequence_that_is_sent_weaker_than_the_tone(cli, virtual, tmp_path):
    points = (Point(gain - 70.0, serial="30D1A5B", frequency_hz=2.5e9, gain_db=gain) for gain in (70.0, 80.0))
    save_calibration(Calibration(transmitter=tuple(points)), tmp_path / "rig.yaml")
    radio, flags = virtual("e312"), ("--cal", tmp_path / "rig.yaml", "--power-dbm", 2, "--duration", 0.1)
    result = radio.cli("transmit", "--waveform", "pn", *flags, "--json").json
    under_tone_db = 10 * np.log10(0.25 / np.mean(np.abs(radio.sent()) ** 2))
    true_dbm = max(radio.logged("tx_gain_db")) - 70 - under_tone_db
    assert under_tone_db > 1 and true_dbm == pytest.approx(2, abs=0.13)
    assert result["power_dbm"] == pytest.approx(true_dbm, abs=0.01)
