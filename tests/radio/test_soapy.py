"""An RTL-SDR, a HackRF and a Pluto through the real gr-soapy. None of them has timestamps."""

import json

import numpy as np
import pytest

from skysounder.hardware.models import find_model
from skysounder.hardware.soapy import split_gain
from skysounder.recording import load_calibration
from skysounder.utc import parse_utc
from tests.radio import runs
from tests.radio.virtual import SOAPY_MODELS
from tests.results import codes

needs_gnuradio = pytest.mark.gnuradio
AT_915 = ("--source", "soapy", "--frequency-hz", 915e6)
RATES_HZ = {"rtlsdr": 1.024e6, "hackrf": 4e6, "plutosdr": 1.024e6}


def assert_no_splice(out):
    """A steady tone turns by the same angle from each sample to the next, but not across a loss."""
    recording = runs.recording(out)
    for segment in recording.segments:
        samples = recording.read(segment.sample_start, segment.samples)[0]
        turns = np.angle(samples[1:] * samples[:-1].conj() * np.exp(-2j * np.pi * 1500 / 32e3))
        assert np.abs(turns).max() < 0.02


@needs_gnuradio
@pytest.mark.parametrize("model", SOAPY_MODELS)
@pytest.mark.slow
def test_it_is_found_and_set_up_with_a_fixed_gain_and_a_date_from_the_host(virtual, out, model):
    radio = virtual(model, frequency_hz=915e6, ripple_hz=0.5)
    document = radio.cli("capture", *AT_915, "--duration", 2, "--out", out, "--json").json
    facts, (channel,) = document["capture"]["radio"], document["channels"]
    assert (facts["radio_rate_hz"], facts["driver"], facts["timestamps"]) == (RATES_HZ[model], "soapy", False)
    assert facts["gains_db"] == radio.logged("rx_gain_db")[-1:] == [30]
    assert radio.logged("gain/agc") == [0] * (model != "hackrf")
    assert (facts["agc"], facts["dc_tracking"], facts["iq_tracking"]) == (False, None, None)
    assert (channel["rss_dbfs"], channel["tone_hz"]) == pytest.approx((-20, 1500), abs=0.1)
    true_start_s = radio.logged("start_utc_s")[0] + runs.ripple_phases(out, 0.5)[0] / 0.5
    assert parse_utc(document["start_utc"]) / 1e9 == pytest.approx(true_start_s, abs=0.1)
    assert document["capture"]["gaps"] == 0 and "time_uncertain" not in codes(document)


@needs_gnuradio
@pytest.mark.parametrize("model", SOAPY_MODELS)
@pytest.mark.slow
def test_a_loss_is_marked_whether_or_not_it_is_reported_and_later_times_are_doubted(virtual, cli, out, model):
    lost = round(0.3333 * RATES_HZ[model])  # half a period of the tone beyond a whole number
    lost += round(RATES_HZ[model] / 1500 * (0.5 - lost * 1500 / RATES_HZ[model] % 1))
    radio = virtual(model, frequency_hz=915e6, noise_dbfs=-90, overflows=f"1.5:{lost}")
    document = radio.cli("capture", *AT_915, "--duration", 2.5, "--out", out, "--json").json
    _, later = runs.recording(out).segments
    assert_no_splice(out)
    # Where the place of a loss is unknown, the samples around it go too.
    dropped_s = later.gap_samples / 32e3 - lost / RATES_HZ[model]
    assert -0.05 < dropped_s < (1.0 if model == "plutosdr" else 0.05)
    replayed = cli("capture", "--source", out, "--out", out.with_name("copy"), "--json").json
    for result in (document, replayed, cli("analyze", out.with_name("copy"), "--json").json):
        assert {"time_uncertain", "gap"} <= codes(result)


@needs_gnuradio
@pytest.mark.parametrize(("model", "buffer_s"), [("plutosdr", None), ("plutosdr", 3), ("rtlsdr", 0.4)])
@pytest.mark.slow
def test_a_hold_up_is_a_loss_only_if_the_radios_buffer_overflowed(virtual, out, model, buffer_s):
    radio = virtual(model, frequency_hz=915e6, noise_dbfs=-90, buffer_s=buffer_s)
    with radio.start("capture", *AT_915, "--duration", 3, "--out", out) as command:
        runs.wait_until(lambda: runs.samples_on_disk(out, 0) > 3000)
        runs.hold_up(runs.driver_process(command), 1.0)
        assert command.wait(runs.PATIENCE_S) == 0
    assert bool(runs.summary(out)["capture"]["gaps"]) == bool(radio.logged("lost")) == (buffer_s != 3)
    assert_no_splice(out)


@needs_gnuradio
@pytest.mark.parametrize(("model", "at_s"), [("plutosdr", 0.02), ("plutosdr", 0.15), ("hackrf", 0.05)])
@pytest.mark.slow
def test_a_loss_among_the_first_samples_is_not_spliced_misdated_or_taken_for_a_wrong_rate(
    virtual, out, model, at_s
):
    lost = round(0.5003 * RATES_HZ[model])
    radio = virtual(model, frequency_hz=915e6, noise_dbfs=-90, ripple_hz=0.25, overflows=f"{at_s}:{lost}")
    document = radio.cli("capture", *AT_915, "--duration", 3, "--out", out, "--json").json
    assert_no_splice(out)
    true_start_s = radio.logged("start_utc_s")[0] + runs.ripple_phases(out, 0.25)[-1] / 0.25
    assert parse_utc(document["start_utc"]) / 1e9 == pytest.approx(true_start_s, abs=0.1)


@needs_gnuradio
@pytest.mark.slow
def test_a_calibration_without_a_serial_serves_only_its_own_kind_of_radio(virtual, tmp_path):
    file, hackrf = tmp_path / "rig.yaml", virtual("hackrf")
    steps = ("transmitter", "--source", "soapy", "--attenuation-db", 0, "--tx-gain-db", 10, 20, "--out", file)
    assert hackrf.cli("calibrate", *steps, typed="\n\n-20\n-10\n").code == 0
    sending = (
        "transmit",
        "--source",
        "soapy",
        "--cal",
        file,
        "--power-dbm",
        -15,
        "--duration",
        0.1,
        "--json",
    )
    assert hackrf.cli(*sending).json["radio"]["gains_db"] == [15]
    assert "cannot turn a power into a gain" in virtual("plutosdr").cli(*sending).refusal


@pytest.mark.parametrize("way", ["rx_stages_db", "tx_stages_db"])
def test_a_hackrfs_stages_add_up_to_every_gain_on_their_own_steps(way):
    stages = getattr(find_model("driver=hackrf"), way)
    for gain_db in range(0, sum(stage[1] for stage in stages) + 1, stages[-1][2]):
        shares = split_gain(gain_db, stages)
        assert sum(shares.values()) == gain_db and shares["AMP"] == 0
        assert all(0 <= shares[name] <= highest and not shares[name] % step for name, highest, step in stages)


@needs_gnuradio
@pytest.mark.parametrize(
    ("model", "argv", "words"),
    [
        ("rtlsdr", ("capture",), "tunes from 24 to 1764 MHz"),
        ("rtlsdr", ("capture", "--frequency-hz", 915e6, "--gain-db", 60), "takes 0 to 49.6 dB"),
        ("rtlsdr", ("capture", "--frequency-hz", 915e6, "--time-source", "gps"), "has no GPS"),
        ("hackrf", ("capture", "--radio-rate-hz", 1.024e6), "runs at 1000000 S/s"),
        ("hackrf", ("capture", "--device-args", "driver=plutosdr"), "SoapySDR's plutosdr module"),
        ("b210", ("capture",), "no RTL-SDR or HackRF or Pluto was found"),
        ("rtlsdr", ("capture", "--sample-rate-hz", 500e3), "no RTL-SDR can take these settings"),
        ("rtlsdr", ("transmit", "--gain-db", 0), "no RTL-SDR can send this"),
        ("rtlsdr", ("transmit", "--device-args", "driver=rtlsdr", "--gain-db", 0), "RTL-SDR cannot transmit"),
    ],
)
@pytest.mark.slow
def test_what_the_radio_lacks_is_refused(virtual, out, model, argv, words):
    outcome = virtual(model).cli(*argv, "--source", "soapy", *(("--out", out) * (argv[0] == "capture")))
    assert outcome.code == 2 and words in outcome.err.splitlines()[-1] and not out.exists()


@needs_gnuradio
@pytest.mark.parametrize("model", ["hackrf", "plutosdr"])
@pytest.mark.parametrize("underflow_s", [None, 2])
@pytest.mark.slow
def test_the_transmitter_sends_its_tone_and_notices_a_break(virtual, model, underflow_s):
    radio = virtual(model, underflow_s=underflow_s, buffer_s=0.5)
    outcome = radio.cli(
        "transmit", "--source", "soapy", "--gain-db", 21, "--duration", 6 if underflow_s else 1, "--json"
    )
    result = json.loads(outcome.out)
    assert radio.logged("tone_hz") == pytest.approx([2.5e9], abs=1)
    assert (max(radio.logged("tx_gain_db")[1:]), radio.logged("tx_gain_db")[-1]) == (21, 0)
    assert outcome.code == result["underflows"] == len(radio.logged("underflow_s")) == bool(underflow_s)


@needs_gnuradio
@pytest.mark.parametrize("model", SOAPY_MODELS)
@pytest.mark.slow
def test_preflights_remedy_finds_a_tone_that_the_oscillator_has_put_out_of_band(virtual, model):
    def check(name, *flags):
        outcome = radio.cli("preflight", *AT_915, "--duration", 0.3, "--json", *flags)
        return next(check for check in json.loads(outcome.out)["checks"] if check["name"] == name)

    radio = virtual(model, frequency_hz=915e6, offset_hz=61_000, level_dbfs=-40)
    wider = check("tone")["remedy"].split()[-2:]
    assert check("offset", *wider)["value"] == pytest.approx(61_000, abs=5)


@needs_gnuradio
@pytest.mark.slow
def test_calibrate_and_then_preflight(virtual, tmp_path):
    radio, file = virtual("hackrf", frequency_hz=915e6), tmp_path / "rig.yaml"
    flags = (*AT_915, "--device-args", "driver=hackrf,serial=30D1A5B")
    assert (
        radio.cli(
            "calibrate", "level", *flags, "--input-dbm", -50, "--duration", 0.5, "--yes", "--out", file
        ).code
        == 0
    )
    assert [point.value_db for point in load_calibration(file).level] == pytest.approx([-30], abs=0.1)
    result = radio.cli("preflight", *flags, "--cal", file, "--flight-s", 1, "--json").json
    statuses = {check["name"]: check["status"] for check in result["checks"]}
    assert (result["verdict"], statuses["calibration"], "battery" in statuses) == ("GO", "go", False)
