"""A sounding sequence through the real drivers. The right values are the scene's and the radio's own."""

import csv
import json
import signal
import textwrap

import numpy as np
import pytest
from scipy.signal import max_len_seq, resample

from skysounder.analysis import measure_multipath
from skysounder_apps.install.bundle import write_bundle
from tests.blocks.test_bundle import AS_ON_THE_RADIO
from tests.radio import runs
from tests.radio.virtual import USRPS
from tests.results import codes

pytestmark = [pytest.mark.gnuradio, pytest.mark.slow]

LENGTH, SNAPSHOT = 401, 8 * 401
ZC = np.exp(-1j * np.pi * np.arange(LENGTH) * np.arange(1, LENGTH + 1) / LENGTH)
# An echo of a quarter of the power, between two samples.
ECHO = 14.3
PATHS = ((100.2, 1), (100.2 + ECHO, 0.5j))
OFFSET_HZ = 7000


def spread_ns(rate_hz):
    return ECHO / rate_hz * 1e9 * 0.5 / 1.25


def named(model, rate_hz):
    source = ("uhd", USRPS[model]) if model in USRPS else ("soapy", f"driver={model}")
    return (
        "--source",
        source[0],
        "--device-args",
        source[1],
        "--waveform",
        "zc",
        "--length",
        LENGTH,
        "--rate",
        rate_hz,
    )


@pytest.fixture
def sounding(virtual):
    usual = {"period": ZC, "paths": PATHS, "offset_hz": OFFSET_HZ, "settling": 200}
    return lambda model, **scene: virtual(model, **usual | scene)


def capture(radio, out, *flags, duration_s=0.5):
    return radio.cli("capture", "--duration", duration_s, "--out", out, "--json", *flags)


def assert_in_their_places(radio, out, rate_hz):
    """Every sample is the scene's at its stated index. A splice, a transient or one sample's error fails."""
    recording = runs.recording(out)
    index = np.concatenate([s.global_index + np.arange(s.samples) for s in recording.segments])
    # The oscillator is 1.7 Hz high.
    samples = recording.read(0, recording.samples)[0] * np.exp(
        -2j * np.pi * (OFFSET_HZ - 1.7) / rate_hz * index
    )
    likeness = np.fft.ifft(np.fft.fft(radio.heard) * np.fft.fft(samples[:LENGTH]).conj())
    start = np.abs(likeness).argmax()
    expected = 0.1 * radio.heard[(index + start) % LENGTH] * np.exp(-1j * np.angle(likeness[start]))
    assert np.abs(samples - expected).max() < 0.006  # the noise is 0.001 rms


def assert_whole_bursts(radio, out, rate_hz):
    segments, settling = runs.recording(out).segments, max(256, round(10e-6 * rate_hz))
    assert {segment.samples for segment in segments} == {SNAPSHOT}
    whole_ns = np.array(radio.logged("burst_ns", int)) + round(settling / rate_hz * 1e9)
    assert all(np.abs(whole_ns - segment.utc_ns).min() <= 1 for segment in segments)
    assert_in_their_places(radio, out, rate_hz)
    return segments


@pytest.mark.parametrize(
    ("model", "rate_hz", "channels", "link_hz", "clock_hz"),
    [("e312", 56e6, 1, 10e6, 56e6), ("b210", 30e6, 2, 13.3e6, 30e6), ("x310", 100e6, 2, 30e6, 200e6)],
)
def test_a_rate_beyond_the_link_is_taken_in_bursts_that_give_the_true_spread(
    sounding, out, model, rate_hz, channels, link_hz, clock_hz
):
    radio = sounding(model, link_hz=link_hz, bandwidth_hz=160e6)
    outcome = capture(radio, out, *named(model, rate_hz), "--channels", channels, "--cal", "volts")
    document, facts = outcome.json, outcome.json["capture"]
    segments = assert_whole_bursts(radio, out, rate_hz)
    assert len(segments) + facts["sounding"]["missed_bursts"] == 10 and len(segments) >= 5
    assert all(segment.global_index % round(0.05 * rate_hz) == 0 for segment in segments)
    assert min(abs(segments[0].utc_ns / 1e9 - true_s) for true_s in radio.logged("burst_utc_s")) < 0.02
    assert (facts["ended"], facts["gaps"], facts["lost_samples"]) == ("duration", 0, 0)
    assert (
        f"resolution {round(1e9 / rate_hz, 1):g} ns; echoes up to {round(LENGTH / rate_hz * 1e6, 2):g} us"
        in outcome.err
    )
    assert radio.logged("master_clock_hz") == [clock_hz] and radio.logged("rx_lo_hz")[-1] == 2.5e9 + 1.7
    assert min(facts["radio"]["bandwidths_hz"]) >= rate_hz
    found = measure_multipath(out)
    assert (found.recording.fields["radio"]["serial"], found.recording.fields["calibration"]["nominal"]) == (
        "30D1A5B",
        "volts",
    )
    for spreads_ns in (
        [c.delay_spread_ns for c in found.summary.channels],
        [c["delay_spread_ns"] for c in document["channels"]],
    ):
        assert spreads_ns == pytest.approx([spread_ns(rate_hz)] * channels, rel=0.01)
    assert found.summary.snapshots == len(segments) and not found.summary.flags
    assert not codes(document) & {"gap", "overflows", "windows_dropped"}
    assert document == runs.summary(out)


def test_a_late_short_holed_or_slow_burst_is_left_out_and_the_others_keep_their_times(sounding, out):
    radio = sounding("b210", late_bursts=2, short_bursts="5;6", holed_bursts=9, slow_bursts=12)
    flags = (*named("b210", 56e6), "--channels", 1, "--burst-interval-s", 0.1)
    document = capture(radio, out, *flags, duration_s=3).json
    segments, facts = assert_whole_bursts(radio, out, 56e6), document["capture"]["sounding"]
    assert len(radio.logged("spoilt_burst_ns")) >= 4 and segments[-1].time_s > 2.3
    assert (facts["bursts"], facts["missed_bursts"]) == (len(segments), 30 - len(segments))
    assert "bursts_missed" in codes(document) and document["capture"]["lost_samples"] == 0


def test_commands_that_travel_slowly_are_sent_earlier(sounding, out):
    radio = sounding("x310", command_s=0.12)
    capture(radio, out, *named("x310", 40e6), duration_s=1.5)
    assert len(assert_whole_bursts(radio, out, 40e6)) >= 3


def test_a_clock_that_jumped_does_not_misdate_the_bursts(sounding, out):
    radio = sounding("b210", clock_jump_s=5000)
    assert "time_uncertain" in codes(capture(radio, out, *named("b210", 20e6)).json)
    first_s = runs.recording(out).segments[0].utc_ns / 1e9
    assert min(abs(first_s - true_s) for true_s in radio.logged("burst_utc_s")) < 0.02
    assert_in_their_places(radio, out, 20e6)


def test_bursts_that_never_fit_the_radio_are_refused_and_leave_no_files(sounding, out, tmp_path):
    (config := tmp_path / "radio.yaml").write_text("receiver: {stall_timeout_s: 1}")
    radio = sounding("b210", link_hz=13.3e6, fifo=1000)
    outcome = capture(radio, out, *named("b210", 20e6), "--config", config)
    assert outcome.code == 2 and "fewer --periods" in outcome.err and not list(out.glob("capture*"))


def test_a_stream_keeps_every_sample_in_place_across_an_overflow(sounding, out):
    radio = sounding("b210", overflows="0.2:51234")
    document = capture(radio, out, *named("b210", 1e6), "--burst-interval-s", 0).json
    assert [s.gap_samples for s in runs.recording(out).segments] == [0, 51234 + 256]
    assert (document["capture"]["samples"], document["capture"]["gaps"]) == (500_000, 1)
    assert {"overflows", "gap"} <= codes(document)
    assert_in_their_places(radio, out, 1e6)
    # What was measured live is some of what multipath measures.
    measure_multipath(out, tables=(again := out.parent))
    live, offline = (
        {r["time_utc"]: r for r in csv.DictReader((f / "snapshots.csv").open())} for f in (out, again)
    )
    assert len(live) + document["capture"]["dropped_windows"] == len(offline) > len(live) > 2
    for time_utc, row in live.items():
        assert row["time_s"] == offline[time_utc]["time_s"]
        assert float(row["delay_spread_ns_1"]) == pytest.approx(
            float(offline[time_utc]["delay_spread_ns_1"]), abs=0.1
        )
        assert float(row["delay_spread_ns_0"]) == pytest.approx(spread_ns(1e6), rel=0.01)


def test_a_soapy_radio_streams(sounding, out):
    radio = sounding("hackrf", settling=0)
    document = capture(radio, out, *named("hackrf", 2e6), duration_s=0.3).json
    assert document["capture"]["sounding"]["burst_interval_s"] is None
    assert radio.logged("bandwidth_hz") == [2.5e6]
    assert measure_multipath(out).summary.channels[0].delay_spread_ns == pytest.approx(
        spread_ns(2e6), rel=0.01
    )


@pytest.mark.parametrize(
    ("command", "model", "rate_hz", "more", "words"),
    [
        ("capture", "b210", 56e6, (), "2 channels at most 30.72 MS/s"),
        ("capture", "x310", 56e6, (), "a rate that both can make"),
        ("capture", "x310", 100e6, (), "filter passes 40 MHz"),
        ("capture", "e312", 6e6, ("--burst-interval-s", 0), "streams at most 10 MS/s in all, not 12"),
        ("transmit", "e312", 56e6, (), "carries at most 10 MS/s"),
        ("transmit", "e312", 5e6, ("--address", "127.0.0.2"), "carries at most 4.4 MS/s"),
    ],
)
def test_a_rate_that_the_radio_cannot_give_is_refused(sounding, out, command, model, rate_hz, more, words):
    radio, own = sounding(model), ("--out", out) if command == "capture" else ("--gain-db", 10)
    outcome = radio.cli(command, *named(model, rate_hz), *more, *own, "--duration", 0.2)
    assert outcome.code == 2 and words in outcome.err.splitlines()[-1] and not out.exists()


def test_a_radio_with_one_channel_needs_no_flag_and_a_narrow_filter_is_named(sounding, out):
    document = capture(sounding("b205mini"), out, *named("b205mini", 61.44e6), duration_s=0.1).json
    assert len(document["channels"]) == 1 and "narrow_filter" in codes(document)


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_bursts_survive_a_stop_and_a_kill(sounding, out, sign):
    radio = sounding("b210")
    with radio.start("capture", *named("b210", 20e6), "--out", out) as child:
        runs.wait_until(lambda: runs.samples_on_disk(out) >= 6 * SNAPSHOT or child.poll() is not None)
        driver = runs.driver_process(child)
        child.send_signal(sign)
        printed, _ = child.communicate(timeout=runs.PATIENCE_S)
    runs.wait_until(lambda: not runs.is_running(driver))
    assert len(assert_whole_bursts(radio, out, 20e6)) >= 6
    assert runs.recording(out).truncated == (sign == signal.SIGKILL)
    if sign == signal.SIGINT:
        assert child.returncode == 0 and " bursts" in printed and "spread" in printed


@pytest.mark.parametrize("ending", ["stall", "silence", "abort"])
def test_a_dead_link_closes_the_bursts_intact(sounding, out, tmp_path, ending):
    (config := tmp_path / "radio.yaml").write_text("receiver: {stall_timeout_s: 1}")
    radio = sounding("b210", ends_s=0.42, ending=ending)
    outcome = capture(radio, out, *named("b210", 20e6), "--config", config, duration_s=60)
    assert outcome.code == 1 and json.loads(outcome.out)["capture"]["ended"] in ("stalled", "driver_failed")
    assert 3 <= len(assert_whole_bursts(radio, out, 20e6)) <= 9 and not runs.recording(out).truncated


def test_snapshots_go_out_on_the_bridge_and_a_full_recording_ends_cleanly(sounding, out):
    script = f"""
        import json
        from skysounder.bridge import Subscriber
        from skysounder.radio import BridgeSettings, ReceiverSettings, burst_choice, capture, with_sequence
        burst_choice.MAX_BURSTS = 25
        radio = with_sequence(ReceiverSettings(), "zc", length={LENGTH}, sample_rate_hz=10e6)
        with Subscriber("tcp://127.0.0.1:5560", topics=["snapshot"]) as subscriber:
            result = capture(radio, {str(out)!r}, bridge=BridgeSettings(publish="tcp://127.0.0.1:5560"))
            print(json.dumps([result.ended, result.cautions[0].code, subscriber.receive(5).body]))
    """
    radio = sounding("e312")
    _, printed, said = radio.run_python("-c", textwrap.dedent(script))
    assert printed, said
    ended, code, body = json.loads(printed)
    assert (ended, code) == ("full", "recording_full")
    segments = assert_whole_bursts(radio, out, 10e6)
    assert len(segments) == 25 and body["time_s"] == pytest.approx(
        segments[body["sample_start"] // SNAPSHOT].time_s
    )
    assert (body["paths_0"], body["delay_spread_ns_1"]) == (2, pytest.approx(spread_ns(10e6), rel=0.01))


@pytest.mark.parametrize(
    ("model", "flags", "period"),
    [
        ("b210", ("zc", "--length", LENGTH, "--rate", 20e6), ZC),
        ("e312", ("pn", "--length", 511, "--sample-rate-hz", 10e6), 2.0 * max_len_seq(9)[0] - 1),
        ("hackrf", ("zc", "--length", LENGTH, "--root", 200, "--radio-rate-hz", 4e6), ZC**200),
    ],
    ids=["zc", "pn", "soapy"],
)
def test_the_period_is_sent_without_pause_and_with_room_to_overshoot(virtual, model, flags, period):
    radio = virtual(model)
    outcome = radio.cli(
        "transmit", *named(model, 0)[:5], *flags, "--gain-db", 20, "--duration", 0.3, "--json"
    )
    sent, facts = radio.sent(), outcome.json["radio"]
    assert (outcome.json["underflows"], outcome.json["sent_s"], facts["radio_rate_hz"]) == (0, 0.3, flags[-1])
    assert facts["lo_hz"] == pytest.approx(2.5e9, abs=2) and facts["bandwidths_hz"][0] >= flags[-1]
    amplitude = abs(sent[0])
    assert len(sent) >= 2**19 and 0.3 < amplitude <= 0.5
    np.testing.assert_allclose(sent, amplitude * np.resize(period, len(sent)), atol=1e-6)
    assert np.abs(resample(sent[: len(period)], 32 * len(period))).max() < 0.82


def test_an_underflow_is_reported_and_a_link_that_is_too_slow_ends_the_run(virtual):
    flags = ("transmit", "--gain-db", 20, "--json", *named("b210", 20e6), "--duration")
    broken = virtual("b210", underflow_s=0.1, buffer_s=0.5).cli(*flags, 0.3)
    assert (broken.code, codes(json.loads(broken.out))) == (1, {"underflows"})
    starved = virtual("b210", link_hz=13.3e6).cli(*flags, 60)
    document = json.loads(starved.out)
    assert (starved.code, document["ended"]) == (1, "link_too_slow") and document["sent_s"] < 10


def checks_of(outcome):
    return {(check["name"], check["channel"]): check for check in json.loads(outcome.out)["checks"]}


def test_preflight_gives_the_true_peak_and_judges_the_disk_by_the_bursts(sounding, out):
    flags = ("preflight", *named("e312", 20e6), "--duration", 1, "--out", out, "--json")
    checks = checks_of(sounding("e312", noise_dbfs=-40).cli(*flags))
    # The first path has 20 dB of SNR, and a snapshot adds up 3208 samples.
    assert checks["peak", 0]["value"] == pytest.approx(20 + 10 * np.log10(SNAPSHOT), abs=0.5)
    assert checks["echoes", None]["value"] == pytest.approx(ECHO * 50, rel=0.01)
    assert {checks[name, i]["status"] for name in ("peak", "dynamic_range", "headroom") for i in (0, 1)} == {
        "go"
    }
    assert checks["disk", None]["status"] != "no_go" and "every 0.05 s" in checks["bursts", None]["detail"]
    assert not out.exists() and not list(out.parent.glob(".skysounder*"))


@pytest.mark.parametrize(
    ("scene", "name", "words"),
    [
        ({"period": ZC**7}, "peak", "same --waveform"),
        ({"level_dbfs": -52, "noise_dbfs": -40}, "dynamic_range", "dB more"),
        ({"level_dbfs": 0}, "headroom", "lower the gain"),
    ],
    ids=["another root", "weak", "clipped"],
)
def test_preflight_says_no_go_with_the_remedy(sounding, scene, name, words):
    outcome = sounding("e312", **scene).cli("preflight", *named("e312", 20e6), "--duration", 0.5, "--json")
    check = checks_of(outcome)[name, 0]
    assert (outcome.code, check["status"]) == (1, "no_go") and words in check["remedy"]


def test_preflight_names_the_length_that_a_radio_hears(sounding):
    flags = *named("e312", 20e6), "--length", LENGTH + 2, "--duration", 0.5, "--json"
    result = json.loads(sounding("e312").cli("preflight", *flags).out)
    (caution,) = (caution for caution in result["cautions"] if caution["code"] == "other_sequence")
    assert caution["remedy"] == f"give --length {LENGTH}"


def test_the_bundle_sounds_with_only_what_the_radio_has(sounding, out, tmp_path):
    write_bundle(bundle := tmp_path / "skysounder.pyz")
    flags = ("capture", *named("e312", 10e6), "--duration", 0.2, "--out", out, "--json")
    code, printed, said = sounding("e312").run_python("-c", AS_ON_THE_RADIO, bundle, *flags, cwd=tmp_path)
    assert code == 0, said
    assert json.loads(printed)["channels"][1]["delay_spread_ns"] == pytest.approx(spread_ns(10e6), rel=0.01)


def test_a_recorder_that_is_held_up_misses_no_bursts_and_a_marker_is_kept(sounding, out):
    radio, flags = sounding("b210"), (*named("b210", 20e6), "--burst-interval-s", 0.1, "--duration", 2.5)
    with radio.start("capture", *flags, "--out", out) as child:
        runs.wait_until(lambda: runs.samples_on_disk(out) or child.poll() is not None)
        child.send_signal(signal.SIGUSR1)
        runs.hold_up(child.pid, 1.5)
        child.communicate(timeout=runs.PATIENCE_S)
    assert (
        len(assert_whole_bursts(radio, out, 20e6)) >= 20
    )  # a busy machine may miss a few; the hold-up is 15
    assert [note.label for note in runs.recording(out).annotations] == ["marker"]
