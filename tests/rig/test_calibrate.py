"""The bench steps recover a made-up rig's true response."""

import io
import sys

import pytest

from skysounder.analysis import analyze
from skysounder.dsp import Settings
from skysounder.recording import Setup, load_calibration, open_recording
from tests.rig.bench import OFFSETS_DB, SERIAL, received, record, tones


@pytest.fixture
def calibrate(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*argv, typed=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        return cli("calibrate", *argv, "--out", "rig.yaml", "--json")

    return run


def column(document, table, key):
    return [row[key] for row in document[table]]


def flown(path):
    recording = open_recording(path)
    return analyze(recording, load_calibration("rig.yaml").apply(Settings(), recording)).summary()


def test_every_step_from_recordings_gives_the_true_powers_and_xpd(calibrate, tmp_path, cli):
    calibrate("noise", "--source", received(tmp_path / "n", [None, None]))
    calibrate(
        "level", "--source", received(tmp_path / "l", [-50, -50]), "--input-dbm", -20, "--attenuation-db", 30
    )
    calibrate("imbalance", "--source", received(tmp_path / "i", [-44, -44]))
    calibrate("k-ceiling", "--source", received(tmp_path / "k", [-45, -45]))
    heard = [received(tmp_path / f"t{dbm}", [dbm - 60, None]) for dbm in (-3, 6.5)]
    calibrate(
        "transmitter", "--source", *heard, "--tx-gain-db", 70, 80, "--attenuation-db", 60, "--serial", "TX1"
    )
    feeds = ("--rx-cable-loss-db", 1, 3, "--rx-antenna-gain-dbi", 2, "--tx-cable-loss-db", 0.5)
    document = calibrate("feeds", *feeds, "--tx-antenna-gain-dbi", 2).json
    assert column(document, "noise", "noise_dbfs") == pytest.approx([-70, -70], abs=0.1)
    assert column(document, "level", "offset_db") == pytest.approx(OFFSETS_DB, abs=0.01)
    assert column(document, "imbalance", "imbalance_db") == pytest.approx([-1.5], abs=0.01)
    assert column(document, "k_ceiling", "k_db") == pytest.approx([55, 53.5], abs=0.15)  # the SNR
    assert column(document, "transmitter", "power_dbm") == pytest.approx([-3, 6.5], abs=0.01)
    assert column(document, "level", "serial") == [SERIAL] * 2 and calibrate("show").json == document
    # Isotropic antennas would get -55 and -62 dBm.
    summary = flown(received(tmp_path / "flight", [-55 + 2 - 1, -62 + 2 - 3]))
    assert [channel.rss_dbm for channel in summary.channels] == pytest.approx([-55, -62], abs=0.01)
    assert summary.xpd_db == pytest.approx(7, abs=0.01)
    assert load_calibration("rig.yaml").transmit_gain_db(8, 2.5e9, "TX1") == pytest.approx(80, abs=0.01)
    shown = cli("calibrate", "show", "--out", "rig.yaml").out
    assert "-28.50" in shown and "8.00" in shown and "every step is done" in shown


def test_noise_is_taken_out_of_a_weak_level(calibrate, tmp_path):
    weak = received(tmp_path / "l", [-50, -50], noise_dbfs=-33, seconds=2)  # noise adds 0.2 and 0.3 dB
    document = calibrate("level", "--source", weak, "--input-dbm", -50).json
    assert column(document, "level", "offset_db") == pytest.approx(OFFSETS_DB, abs=0.03)


def test_a_dc_offset_is_left_out_of_the_noise(calibrate, tmp_path):
    document = calibrate("noise", "--source", record(tmp_path / "n", tones([None, None]) + 0.01)).json
    assert column(document, "noise", "noise_dbfs") == pytest.approx([-70, -70], abs=0.15)


def test_leakage_into_an_unconnected_channel_is_not_calibrated(calibrate, tmp_path):
    ports = [received(tmp_path / "a", [-50, -85]), received(tmp_path / "b", [-75, -40])]
    assert column(calibrate("level", "--source", ports[0], "--input-dbm", -50).json, "level", "channel") == [
        0
    ]
    document = calibrate("level", "--source", *ports, "--input-dbm", -50, -40).json
    assert column(document, "level", "offset_db") == pytest.approx(OFFSETS_DB, abs=0.01)


def test_swapping_cancels_the_splitter_and_carries_the_level_to_the_other_channel(calibrate, tmp_path):
    gains = {"gains_db": (30, 40)}
    pair = [
        received(tmp_path / name, dbm, **gains) for name, dbm in (("a", [-55, -55.8]), ("b", [-55.8, -55]))
    ]
    calibrate("imbalance", "--source", *pair)
    calibrate("level", "--source", received(tmp_path / "l", [-50, None], **gains), "--input-dbm", -50)
    summary = flown(received(tmp_path / "flight", [-50, -65], **gains))
    assert (summary.xpd_db, summary.channels[1].rss_dbm) == pytest.approx((15, -65), abs=0.01)


def test_raw_files_take_their_settings_from_flags(calibrate, tmp_path):
    tones([-20]).astype("complex64").tofile(tmp_path / "x.c64")
    argv = ("level", "--source", "x.c64", "--rate", 32_000, "--input-dbm", -50)
    (row,) = calibrate(*argv, "--serial", "007", "--gain-db", 12, "--frequency-hz", 9e8).json["level"]
    assert (row["serial"], row["gain_db"], row["frequency_hz"]) == ("007", 12, 9e8)
    assert "give --gain-db and --frequency-hz" in calibrate(*argv).err


def test_analyze_takes_the_gain_of_a_raw_file_from_a_flag(calibrate, cli, tmp_path):
    tones([-20]).astype("complex64").tofile(tmp_path / "x.c64")
    (tmp_path / "rig.yaml").write_text(
        "level: [{gain_db: 20, offset_db: -20}, {gain_db: 30, offset_db: -31}]"
    )
    argv = ("analyze", "x.c64", "--rate", 32_000, "--cal", "rig.yaml", "--json")
    unknown, stated = cli(*argv), cli(*argv, "--gain-db", 30)
    assert unknown.json["channels"][0]["rss_dbm"] is None and "--gain-db" in unknown.err
    assert stated.json["channels"][0]["rss_dbm"] == pytest.approx(-51, abs=0.01) and not stated.err
    assert "--gain-db is" in cli(*argv, "--gain-db", "nan").refusal


def test_meter_readings_need_no_radio_and_compression_is_pointed_out(calibrate):
    outcome = calibrate(
        "transmitter", "--tx-gain-db", 70, 80, 89, "--meter-dbm", -23, -13.2, -9, "--attenuation-db", 20
    )
    assert column(outcome.json, "transmitter", "power_dbm") == [-3, 6.8, 11]
    assert outcome.err.count("near its limit") == 1


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        ("noise --source tone", "has a tone at +1500 Hz"),
        ("level --source quiet --input-dbm -50", "has no tone"),
        ("level --source weak --input-dbm -50", "has an SNR of"),
        ("level --source clipped --input-dbm -50", "is clipped"),
        ("level --source edge --input-dbm -50", "rolls off"),
        ("level --source dc --input-dbm -50", "DC offset looks the same"),
        ("level --source spur --input-dbm -50", "no steady tone"),
        ("level --source tone --input-dbm 50", "input level is 50"),
        ("level --source tone tone --input-dbm -50 -40", "too much to average"),
        ("level --source short --input-dbm -50", "shorter than one window"),
        ("level --source unlocked --input-dbm -50", "not locked"),
        ("level --source simulated --input-dbm -50", "holds real measurements"),
        ("level --source tone quiet --input-dbm -50", "has no tone"),
        ("level --source tone", "--input-dbm"),
        ("level --source tone --input-dbm nan", "input level is nan"),
        ("level --source tone --input-dbm -50 -40", "2 values for 1"),
        ("level --source tone --input-dbm -50 --channel 2", "no channel 2"),
        ("level --source tone --input-dbm -50 --gain-db 20", "was recorded with"),
        ("level --source tone --input-dbm -50 --frequency-hz 9e8", "was recorded at"),
        ("level --source tone --input-dbm -50 --frequency-hz -1", "--frequency-hz is -1"),
        ("level --source tone --input-dbm -50 --attenuation-db -30", "--attenuation-db is -30"),
        ("level --source e312 --input-dbm 0 --yes", "damage the radio"),
        ("level --source e312 --input-dbm -50", "no terminal"),
        ("imbalance --source tone/capture-ch1", "needs two"),
        ("noise --source quiet --input-dbm -50", "means nothing"),
        ("noise", "needs samples"),
        ("", "name a step"),
        ("feeds", "needs a loss"),
        ("feeds --rx-cable-loss-db -2", "is -2"),
        ("transmitter --tx-gain-db 70 80 --meter-dbm 6 -3", "their order"),
        ("transmitter --tx-gain-db 70 80 --meter-dbm 6", "one for each"),
        ("transmitter --tx-gain-db 70 --source tone", "--attenuation-db"),
        ("transmitter --tx-gain-db 70 --source tone --attenuation-db 50", "level step first"),
    ],
)
def test_a_step_that_fails_says_why_and_leaves_the_file(calibrate, tmp_path, argv, cause):
    makers = {
        "tone": lambda to: record(to, tones([-20, -20])),
        "quiet": lambda to: record(to, tones([None, None])),
        "weak": lambda to: record(to, tones([-65, -65])),
        "clipped": lambda to: record(to, tones([3, 3]), datatype="ci16_le"),
        "edge": lambda to: record(to, tones([-20], offset_hz=14_000)),
        "dc": lambda to: record(to, tones([-40], offset_hz=0)),
        "spur": lambda to: record(to, tones([-20]) + tones([-26], offset_hz=6000, seed=1)),
        "short": lambda to: record(to, tones([-20], seconds=0.01)),
        "unlocked": lambda to: record(to, tones([-20]), radio={"lo_locked": False}),
        "simulated": lambda to: record(to, tones([-20]), simulated=True),
    }
    for name in makers.keys() & argv.replace("/", " ").split():
        makers[name](tmp_path / name)
    (tmp_path / "rig.yaml").write_text(before := "noise: [{noise_dbfs: -70}]")
    outcome = calibrate(*argv.split())
    assert outcome.code == 2 and cause in outcome.err.splitlines()[-1]
    assert (tmp_path / "rig.yaml").read_text() == before


def test_another_yaml_file_is_never_overwritten(calibrate, tmp_path):
    (tmp_path / "rig.yaml").write_text(before := "flights: []")
    assert "not a known key" in calibrate("feeds", "--tx-cable-loss-db", 1).refusal
    assert (tmp_path / "rig.yaml").read_text() == before


class Operator:
    """Stands at the bench: each line is typed once its action has been done."""

    def __init__(self, *script):
        self.script = list(script)

    def readline(self):
        while callable(entry := self.script.pop(0)):
            entry()
        return entry + "\n"


@pytest.mark.gnuradio
@pytest.mark.slow
def test_the_guided_run_on_a_radio_and_then_a_capture(cli, tmp_path, monkeypatch):
    from tests.radio.standin import Rig, install

    rig = install(monkeypatch, Rig(noise_dbfs=-70))
    sending_at = []

    def connect(*levels):
        return lambda: setattr(rig, "level_dbfs", levels)

    def read_meter():
        sending_at.append(rig.device().gain_db(0))

    operator = Operator(
        *("", connect(None, None), ""),  # the source is still on at the first try
        *(connect(-20, -21.5), "", "0", "\u221250,0"),  # too strong a level is asked for again
        *(connect(-20, -21.9), "", connect(-20.4, -21.5), ""),
        "skip",
        *(
            lambda: setattr(rig, "paced", True),
            "",
            "",
            "20",
            "70 80.1",
            "",
            read_meter,
            "-23",
            read_meter,
            "-13.5",
        ),
        *("", "1 3", "", "0.5", "2"),
    )
    monkeypatch.setattr(sys, "stdin", operator)
    out = tmp_path / "rig.yaml"
    outcome = cli("calibrate", "--source", "e312", "--duration", 0.5, "--out", out, "--json")
    document = outcome.json
    assert not operator.script and "Not saved" in outcome.err and "k_ceiling" not in document
    assert "warning" not in outcome.err
    assert column(document, "level", "offset_db") == pytest.approx(OFFSETS_DB, abs=0.06)
    assert column(document, "imbalance", "imbalance_db") == pytest.approx([-1.5], abs=0.01)
    assert column(document, "noise", "noise_dbfs") == pytest.approx([-70, -70], abs=0.5)
    assert column(document, "level", "port") == ["RX2", "RX2"]
    assert sending_at == column(document, "transmitter", "gain_db") == [70, 80]  # as read back
    assert column(document, "transmitter", "power_dbm") == [-3, 6.5]
    assert rig.device() is None

    rig.paced, rig.level_dbfs = False, (-25, -35)
    live = cli(
        "capture", "--source", "e312", "--duration", 0.5, "--cal", out, "--out", tmp_path / "f", "--json"
    )
    out.unlink()
    later = cli("analyze", tmp_path / "f", "--out", tmp_path / "a", "--no-report", "--json")
    for summary in (live.json, later.json):
        assert [channel["rss_dbm"] for channel in summary["channels"]] == pytest.approx(
            [-54, -60.5], abs=0.01
        )
        assert summary["xpd_db"] == pytest.approx(6.5, abs=0.01)


@pytest.mark.gnuradio
def test_a_gain_sweep_keeps_the_gains_that_the_level_suits(calibrate, monkeypatch):
    from tests.radio.standin import Rig, install

    install(monkeypatch, Rig(level_dbfs=(-20, -21.5), noise_dbfs=-70))
    argv = (
        "level",
        "--source",
        "e312",
        "--input-dbm",
        -50,
        "--sweep-db",
        20,
        30,
        60,
        "--duration",
        0.3,
        "--yes",
    )
    assert "left out a gain of 60 dB" in calibrate(*argv).err
    correction = load_calibration("rig.yaml").correction(Setup(2, Rig.serial, 2.5e9, [24, 30]))
    assert correction.dbm_offset_db == pytest.approx([-24, -28.5], abs=0.06) and not correction.doubts
