"""`capture` with a recording in place of the radio."""

import json

import numpy as np
import pytest
import sigmf

from skysounder.dsp import Settings
from skysounder.radio import Control, capture
from skysounder.recording import Annotation, CollectionWriter, open_recording
from skysounder.simulation.cw import write_recording
from skysounder.simulation.rician import Link, RicianChannel
from tests.radio import runs

pytestmark = pytest.mark.gnuradio

START_NS = 1_780_000_000_123_456_789


@pytest.fixture(scope="module")
def hover(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("hover"), Link(), duration_s=2, start_utc_ns=START_NS)


def broken(folder, channels, start_ns, datatype):
    """Gaps in and between windows, a retune, clipping, and a marker."""
    channel = RicianChannel(32e3, Link(channels=channels))
    details = {"frequency_hz": 2.5e9, "start_utc_ns": start_ns, "datatype": datatype}
    with CollectionWriter(
        folder, "in", 32e3, channels, fields={"core:author": "A. Pilot"}, **details
    ) as writer:
        index = 0
        for count, lost, frequency_hz in (
            (7000, 1601, None),
            (6000, 1, None),
            (100, 0, 2.4e9),
            (9500, 9, None),
        ):
            writer.write(channel.tone(count))
            index += count + lost
            writer.start_capture(index, frequency_hz=frequency_hz)
        writer.write(channel.tone(6100))
        writer.annotate(Annotation(2990, 20, "clipped", channel=channels - 1))
        writer.annotate(Annotation(8000, 0, "marker", "facing"))
    return writer.path


@pytest.mark.parametrize(
    ("channels", "start_ns", "datatype", "flags"),
    [
        (2, START_NS, "cf32_le", ()),
        (1, None, "ci16_le", ("--window", 1000, "--k-method", "iq", "--cal", "volts")),
        (3, START_NS, "cf32_le", ("--window", 9000, "--pair", 2, 0)),
    ],
)
def test_it_gives_the_rows_and_summary_of_analyze(cli, tmp_path, out, channels, start_ns, datatype, flags):
    source = broken(tmp_path, channels, start_ns, datatype)
    offline = cli("analyze", source, "--out", tmp_path / "offline", "--no-report", "--json", *flags).json
    document = cli("capture", "--source", source, "--out", out, "--json", *flags).json
    runs.assert_same_rows(runs.rows(out), runs.rows(tmp_path / "offline"))
    assert document == runs.summary(out)
    del offline["fast_fading"]  # too costly for the radio
    assert set(offline) <= set(document)
    for name in offline.keys() - {"source", "channels", "settings", "flags", "cautions"}:
        assert document[name] == pytest.approx(offline[name], abs=1e-4), name
    assert document["cautions"] == offline["cautions"]
    assert document["flags"] == offline["flags"] and {"gap", "clipped"} <= set(document["flags"])
    for ours, theirs in zip(document["channels"], offline["channels"], strict=True):
        assert (ours["k_db"], ours["snr_db"]) == pytest.approx((theirs["k_db"], theirs["snr_db"]), abs=1e-3)
    original, copy = open_recording(source), runs.recording(out)
    np.testing.assert_array_equal(copy.read(0, copy.samples), original.read(0, original.samples))
    assert (copy.segments, copy.datatype, copy.simulated) == (original.segments, "cf32_le", False)
    assert [note.comment for note in copy.annotations if note.label == "marker"] == ["facing"]
    assert copy.metadata["global"]["core:author"] == "A. Pilot"


def test_a_replay_of_simulated_data_stays_simulated_and_is_valid_sigmf(cli, hover, out):
    outcome = cli("capture", "--source", hover, "--out", out)
    assert outcome.code == 0 and "2.00 s, 21 windows, simulated" in outcome.out
    assert runs.recording(out).truth == open_recording(hover).truth
    assert runs.recording(out).simulated and runs.summary(out)["simulated"]
    assert runs.summary(out)["capture"]["ended"] == "end_of_input"
    for channel in (0, 1):
        sigmf.sigmffile.fromfile(str(out / f"capture-ch{channel}.sigmf-meta")).validate()


def test_a_replay_finds_the_flags_anew_and_keeps_other_annotations(tmp_path, out):
    with CollectionWriter(tmp_path, "noise", 32e3, 1) as writer:
        writer.write(np.random.default_rng(0).normal(0, 0.01, (1, 14_000)).view(complex).astype(np.complex64))
        writer.annotate(Annotation(10, 20, "clipped", channel=0))
        writer.annotate(Annotation(50, 0, "no_tone", "antenna off", channel=0))
    first = capture(writer.path, tmp_path / "first")
    capture(first.path, out, settings=Settings(window=3500))
    notes = [(note.label, note.sample_start, note.sample_count) for note in runs.recording(out).annotations]
    assert sorted(notes) == [("clipped", 10, 20), ("no_tone", 0, 7000), ("no_tone", 50, 0)]


def test_the_stored_calibration_travels_with_the_copy(cli, hover, tmp_path, out):
    cli("capture", "--source", hover, "--out", tmp_path / "first", "--cal", "volts", "--duration", 0.5)
    channel = cli("capture", "--source", tmp_path / "first", "--out", out, "--json").json["channels"][0]
    assert channel["rss_dbm"] == pytest.approx(channel["rss_dbfs"] + 10)
    assert runs.recording(out).fields["calibration"]["nominal"] == "volts"


def test_a_duration_under_one_window_gives_a_summary_no_rows_and_a_warning(cli, hover, out):
    outcome = cli("capture", "--source", hover, "--out", out, "--duration", 0.05, "--json")
    assert (outcome.json["samples"], outcome.json["capture"]["ended"]) == (1600, "duration")
    assert runs.rows(out) == [] and "[no_windows]" in outcome.err


def test_a_real_raw_file_gives_its_published_values(cli, real_data, out):
    source = real_data / "iq" / "carrier_0011.c64"
    flags = ("--rate", 10, "--datatype", "cf32_le", "--window", 2999, "--json")
    (channel,) = cli("capture", "--source", source, "--out", out, *flags).json["channels"]
    assert (channel["rss_dbfs"], channel["k_db"]) == pytest.approx((53.951, 11.845), abs=0.01)
    assert "clipped" not in channel["flags"]


def test_a_paced_replay_takes_markers_and_stops_with_both_branches_at_one_sample(tmp_path, out):
    source = write_recording(tmp_path / "long", Link(channels=1), duration_s=60, sample_rate_hz=8000)
    control, seen = Control(), []

    def steer(status):
        seen.append(status)
        if status.markers == 2:
            control.stop()
        elif status.row and not status.markers:
            control.mark("turning")
            control.mark()

    result = capture(source, out, realtime=True, control=control, on_status=steer)
    assert result.ended == "stopped" and not result.problems
    assert result.samples == result.summary.samples == runs.recording(out).samples < 60 * 8000
    notes = [note for note in runs.recording(out).annotations if note.label == "marker"]
    assert [note.comment for note in notes] == ["turning", "2"]
    assert 3000 <= notes[0].sample_start <= result.samples
    assert seen[-1].total_s == 60


def test_nothing_is_overwritten(cli, hover, out):
    assert "overwrites nothing" in cli("capture", "--source", hover, "--out", hover.parent).refusal
    out.mkdir()
    (out / "summary.json").write_text("{}")
    assert "summary.json: exists" in cli("capture", "--source", hover, "--out", out).refusal
    assert "is a file" in cli("capture", "--source", hover, "--out", out / "summary.json").refusal
    assert [json.loads(path.read_text()) for path in out.iterdir()] == [{}]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--gain-db", 3), "--gain-db sets up a radio"),
        (("--window", 1), "window"),
        (("--duration", -1), "-1"),
    ],
)
def test_bad_flags_leave_no_folder(cli, hover, out, flags, words):
    assert words in cli("capture", "--source", hover, "--out", out, *flags).refusal
    assert not out.exists()


def test_a_file_that_shrinks_during_the_replay_is_reported(tmp_path, out):
    recording = open_recording(write_recording(tmp_path / "in", Link(), duration_s=0.5))
    (tmp_path / "in" / "capture-ch1.sigmf-data").write_bytes(b"")
    result = capture(recording, out)
    assert result.ended == "read_error" and "ended early" in result.problems[0]
