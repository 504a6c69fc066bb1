"""Whatever the real driver does when its link dies, the recording is closed and the summary says why."""

import hashlib
import json
import os
import signal

import pytest

from tests.radio import runs
from tests.radio.virtual import SOAPY_MODELS, USRPS

pytestmark = [pytest.mark.gnuradio, pytest.mark.slow]

# How the link fails, how the run then ends, and what the user is told.
ENDINGS = {
    "throw": ("driver_failed", "the link to the radio is down"),
    "silence": ("stalled", "the link to the radio is down"),
    "abort": ("driver_failed", "SIGABRT"),
    "segfault": ("driver_failed", "SIGSEGV"),
    "hang": ("stalled", "did not stop within"),
    "stall": ("stalled", "stopped"),
}
CASES = [
    *(
        (model, ending)
        for model in ("e312", "b210", "b205mini", "x310", "hackrf")
        for ending in ("throw", "silence")
    ),
    *(("b210", ending) for ending in ("abort", "segfault", "hang", "stall")),
]


def named(model):
    return (
        ("--source", "soapy") if model in SOAPY_MODELS else ("--source", "uhd", "--device-args", USRPS[model])
    )


def assert_closed(folder):
    recording = runs.recording(folder)
    data = (folder / "capture-ch0.sigmf-data").read_bytes()
    assert recording.fields["state"] == "closed" and {c.code for c in recording.cautions} <= {"radio_failed"}
    assert recording.metadata["global"]["core:sha512"] == hashlib.sha512(data).hexdigest()
    return recording


@pytest.mark.parametrize(("model", "ending"), CASES)
def test_a_capture(virtual, cli, out, model, ending):
    (file := out.with_suffix(".yaml")).write_text("receiver: {stall_timeout_s: 2.5}")
    radio = virtual(model, ends_s=1.5, ending=ending)
    outcome = radio.cli("capture", *named(model), "--config", file, "--out", out, "--json")
    document, (ended, words) = runs.summary(out), ENDINGS[ending]
    assert (outcome.code, document["capture"]["ended"]) == (1, ended) and json.loads(outcome.out) == document
    assert words in " ".join(document["capture"]["problems"]) and "0x7f" not in outcome.err
    # A crash takes with it the samples that the driver's process had not yet passed on.
    assert 0.5 * 32e3 < assert_closed(out).samples == document["samples"] <= 1.55 * 32e3
    assert document["channels"][0]["rss_dbfs"] == pytest.approx(-20, abs=0.1)
    assert len(runs.rows(out)) == document["samples"] // 3000
    assert "[radio_failed]" in cli("analyze", out, "--json").err


@pytest.mark.parametrize(
    ("model", "ending"),
    [("e312", "throw"), ("b205mini", "abort"), ("x310", "silence"), ("plutosdr", "throw")],
)
def test_a_transmission(virtual, model, ending):
    outcome = virtual(model, ends_s=0.3, ending=ending).cli(
        "transmit", *named(model), "--gain-db", 10, "--json"
    )
    result, (ended, words) = json.loads(outcome.out), ENDINGS[ending]
    assert (outcome.code, result["ended"]) == (1, ended) and words in result["problems"][-1]


@pytest.mark.parametrize("model", ["b210", "hackrf"])
def test_a_stream_that_cannot_be_made_is_one_error_and_no_files(virtual, out, model):
    radio = virtual(model, streams=0)
    for argv in (("capture", "--out", out), ("transmit", "--gain-db", 0)):
        outcome = radio.cli(*argv, *named(model))
        assert outcome.code == 2 and "Failed to create a transport" in outcome.err.splitlines()[-1]
    assert not out.exists() or not list(out.iterdir())


def test_preflight_and_calibrate_outlive_the_driver(virtual, tmp_path):
    radio = virtual("b210", ends_s=0.5, ending="throw")
    outcome = radio.cli("preflight", *named("b210"))
    assert (
        outcome.code == 1 and "NO-GO  samples" in outcome.out and "link to the radio is down" in outcome.out
    )
    outcome = radio.cli(
        "calibrate", "level", *named("b210"), "--input-dbm", -50, "--yes", "--out", tmp_path / "c.yaml"
    )
    assert outcome.code == 2 and "link to the radio is down" in outcome.err.splitlines()[-1]
    assert not (tmp_path / "c.yaml").exists()


def test_ctrl_c_reaches_both_processes_and_ends_the_run_cleanly(virtual, out):
    with virtual("b210").start("capture", *named("b210"), "--out", out, start_new_session=True) as command:
        runs.wait_until(lambda: runs.samples_on_disk(out) > 3000)
        driver = runs.driver_process(command)
        os.killpg(command.pid, signal.SIGINT)
        assert command.wait(runs.PATIENCE_S) == 0
    assert runs.summary(out)["capture"]["ended"] == "stopped" and not runs.is_running(driver)
    assert_closed(out)


def test_a_transmitter_falls_silent_when_its_command_is_killed(virtual):
    radio = virtual("b210")
    with radio.start("transmit", *named("b210"), "--gain-db", 50) as command:
        runs.wait_until(lambda: radio.logged("amplitude"))
        driver = runs.driver_process(command)
        command.kill()
    runs.wait_until(lambda: not runs.is_running(driver))
    assert radio.logged("sent") and radio.logged("tx_gain_db")[-2:] == [50, 0]


def test_a_driver_that_is_held_up_overflows_the_radios_own_buffer_and_the_times_stay_true(virtual, out):
    radio = virtual("x310", buffer_s=None, ripple_hz=47, noise_dbfs=-90)
    with radio.start("capture", *named("x310"), "--duration", 2, "--out", out) as command:
        runs.wait_until(lambda: runs.samples_on_disk(out) > 3000)
        runs.hold_up(runs.driver_process(command), 0.5)
        assert command.wait(runs.PATIENCE_S) == 0
    segments = runs.recording(out).segments
    assert max(radio.logged("lost")) > 0.4 * 1.024e6 and len(segments) > 1
    assert runs.index_errors(out, 47) == pytest.approx(0, abs=0.51)
