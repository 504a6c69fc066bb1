"""Each kind of USRP through the real gr-uhd and libuhd. The right values are the radio's own account."""

import json
import time

import pytest

from skysounder.hardware.plan import FILTER_SPAN
from skysounder.recording import load_calibration
from skysounder.utc import parse_utc
from tests.radio import runs
from tests.radio.virtual import USRPS

pytestmark = pytest.mark.gnuradio

# Channels, radio rate, master clock, ports, and whether it tracks DC and I/Q balance.
DEFAULTS = {
    "e312": (2, 1.024e6, 1.024e6, ["RX2", "RX2"], True),
    "b210": (2, 1.024e6, 16.384e6, ["RX2", "RX2"], True),
    "b205mini": (1, 1.024e6, 16.384e6, ["RX2"], True),
    "x310": (2, 1.024e6, 184.32e6, ["RX2", "RX2"], None),
    "twinrx": (2, 800e3, 200e6, ["RX1", "RX2"], None),
    "n210": (1, 800e3, 100e6, ["RX2"], None),
}


def named(model):
    return "--source", "uhd", "--device-args", USRPS[model]


def capture(radio, out, *flags, duration_s=0.3):
    return radio.cli("capture", "--duration", duration_s, "--out", out, "--json", *flags)


def date_error_s(radio, document):
    return parse_utc(document["start_utc"]) / 1e9 - radio.logged("start_utc_s")[-1]


@pytest.mark.parametrize("model", DEFAULTS)
def test_with_its_defaults_it_starts_whole_on_time_and_counts_overflows_to_the_sample(virtual, out, model):
    # The buffer is shorter than the 250 ms for which GNU Radio used to sleep before the first sample.
    radio = virtual(model, buffer_s=0.2, ripple_hz=47, noise_dbfs=-90, overflows="0.4:51234;0.7:7")
    document = capture(radio, out, *named(model), duration_s=1).json
    channels, rate_hz, clock_hz, ports, tracks = DEFAULTS[model]
    facts = document["capture"]["radio"]
    assert (facts["radio_rate_hz"], facts["antennas"]) == (rate_hz, ports)
    assert radio.logged("master_clock_hz") == [facts["master_clock_hz"]] == [clock_hz]
    assert (facts["dc_tracking"], facts["iq_tracking"], facts["agc"]) == (tracks, tracks, False)
    assert set(radio.logged("gain/agc", str)) == {f"{i}:0" for i in range(channels) if tracks}
    levels = [channel["rss_dbfs"] for channel in document["channels"]]
    assert levels == pytest.approx([-20, -26][:channels], abs=0.1)
    assert abs(date_error_s(radio, document)) < 0.05
    segments, lost = runs.recording(out).segments, radio.logged("lost")
    assert lost == [51234, 7]
    # The filter's outputs that straddle a gap are dropped with it.
    true_gaps = [samples * 32e3 / rate_hz + FILTER_SPAN for samples in lost]
    assert [segment.gap_samples for segment in segments[1:]] == pytest.approx(true_gaps, abs=1)
    assert runs.index_errors(out, 47) == pytest.approx(0, abs=0.51)


@pytest.mark.parametrize("model", ["e312", "b210", "x310"])
@pytest.mark.slow
def test_a_radio_that_is_only_found_still_gets_its_master_clock(virtual, out, model):
    radio = virtual(model)
    document = capture(radio, out, "--source", "uhd").json
    assert radio.logged("master_clock_hz") == [DEFAULTS[model][2]] and len(document["channels"]) == 2
    assert abs(date_error_s(radio, document)) < 0.05


def test_a_b2xx_gets_a_buffer_of_half_a_second(virtual, out):
    radio = virtual("b210")
    assert capture(radio, out, *named("b210")).code == 0
    (arguments,) = radio.logged("opened", str)
    frames = int(dict(pair.split("=") for pair in arguments.split(","))["num_recv_frames"])
    assert frames * 2040 / 2 / 1.024e6 > 0.5


@pytest.mark.parametrize("command_s", [0.15, 0.8])
@pytest.mark.slow
def test_a_start_that_comes_too_late_is_tried_again(virtual, out, command_s):
    radio = virtual("x310", command_s=command_s, buffer_s=0.2)
    (file := out.with_suffix(".yaml")).write_text("receiver: {stall_timeout_s: 20}")
    document = capture(radio, out, *named("x310"), "--config", file).json
    assert len(radio.logged("late_s")) == 1 + (command_s > 0.5) and document["capture"]["gaps"] == 0
    assert abs(date_error_s(radio, document)) < 0.05


@pytest.mark.slow
def test_timestamps_that_jump_from_the_hosts_clock_are_put_right_and_doubted(virtual, cli, out):
    radio = virtual("b210", clock_jump_s=1.8e9, gps=1)
    outcome = capture(radio, out, *named("b210"), "--time-source", "host")
    assert abs(date_error_s(radio, outcome.json)) < 1
    for document in (outcome.json, cli("analyze", out, "--json").json):
        (doubt,) = (caution for caution in document["cautions"] if caution["code"] == "time_uncertain")
        assert "+1.8e+09 s" in doubt["text"]
    verdict = radio.cli("preflight", *named("b210"), "--duration", 0.5, "--time-source", "host")
    assert verdict.code == 1 and verdict.out.endswith("NO-GO: clock\n")


@pytest.mark.parametrize(("model", "reference"), [("e312", "internal"), ("b210", "gpsdo"), ("x310", "gpsdo")])
@pytest.mark.slow
def test_gps_gives_the_time_and_a_gpsdo_the_frequency_too(virtual, out, model, reference):
    radio = virtual(model, gps=1, gps_ahead_s=3600)
    document = capture(radio, out, *named(model)).json
    facts = document["capture"]["radio"]
    assert (facts["time_source"], facts["clock_source"]) == ("gps", reference)
    assert radio.logged("clock_source", str) == ["gpsdo"] * (reference == "gpsdo")
    assert facts["host_minus_radio_s"] == pytest.approx(-3600, abs=0.05)
    assert date_error_s(radio, document) == pytest.approx(3600, abs=0.05)
    assert "time_uncertain" not in json.dumps(document)


@pytest.mark.slow
def test_a_reference_that_the_user_chose_is_kept(virtual, out):
    radio = virtual("b210", gps=1)
    outcome = capture(radio, out, "--source", "uhd", "--device-args", "type=b200,clock_source=external")
    assert outcome.json["capture"]["radio"]["clock_source"] == "external"


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        ({}, "has no GPS"),
        ({"gps": 0}, "has no fix"),
        ({"gps": 1, "pps": 0}, "did not follow its GPS"),
        ({"gps": 1, "pps_error_s": -1}, "did not follow its GPS"),
        ({"gps": 1, "pps": 0, "ref_locked": 0}, "did not lock to its GPSDO"),
    ],
)
@pytest.mark.slow
def test_without_gps_the_time_is_the_hosts_and_the_user_is_told(virtual, out, scene, words):
    radio = virtual("b210", gps_ahead_s=3600, **scene)
    outcome = capture(radio, out, *named("b210"))
    assert outcome.json["capture"]["radio"]["time_source"] == "host" and words in outcome.err
    assert abs(date_error_s(radio, outcome.json)) < 0.05


@pytest.mark.slow
def test_one_channel_of_an_e312_has_the_agc_off_on_both_sides_and_tracking_as_asked(virtual, out):
    radio = virtual("e312")
    (file := out.with_suffix(".yaml")).write_text("receiver: {dc_tracking: no, channels: 1, subdev: 'A:1'}")
    facts = capture(radio, out, "--source", "e312", "--config", file).json["capture"]["radio"]
    assert set(radio.logged("gain/agc", str)) == {"0:0", "1:0"}
    assert (radio.logged("dc_offset", str), radio.logged("iq_balance", str)) == (["1:0"], ["1:1"])
    assert (facts["dc_tracking"], facts["iq_tracking"], facts["sensors"]["temp_fpga"]) == (False, True, 48.25)


@pytest.mark.parametrize(
    ("model", "flags", "words"),
    [
        ("e312", ("--gain-db", 80), "this radio takes 0 to 76 dB"),
        ("x310", ("--gain-db", 40), "this radio takes 0 to 31.5 dB"),
        ("e312", ("--antenna", "RX1"), "this radio has TX/RX, RX2"),
        ("e312", ("--frequency-hz", 7e9), "inside its range"),
        ("e312", ("--subdev", "A:A A:B"), "invalid subdev"),
        ("e312", ("--time-source", "gps"), "no fix; give its antenna open sky"),
        ("b205mini", ("--time-source", "gps"), "has no GPS; use --time-source host"),
        ("b205mini", ("--channels", 2), "this B205mini has 1"),
        ("n210", ("--radio-rate-hz", 1.024e6), "runs at 1020408.16 S/s"),
        ("e312", ("--device-args", "type=b200"), "check its USB cable"),
        ("b210", ("--device-args", "type=x300"), "give its --address"),
    ],
)
@pytest.mark.slow
def test_what_the_radio_would_clip_or_lacks_is_refused_before_any_file(virtual, out, model, flags, words):
    outcome = capture(virtual(model), out, *named(model), *flags)
    assert outcome.code == 2 and words in outcome.err.splitlines()[-1] and not out.exists()


@pytest.mark.parametrize("model", ["e312", "b210", "b205mini", "x310"])
@pytest.mark.slow
def test_the_transmitter_sends_its_tone_for_its_time_and_then_lowers_its_gain(virtual, model):
    radio = virtual(model)
    flags = ("--gain-db", 20.3, "--duration", 0.5, "--frequency-hz", 2.45e9, "--json")
    result = radio.cli("transmit", *named(model), *flags).json
    assert (result["ended"], result["sent_s"], radio.logged("sent")[0]) == ("duration", 0.5, 512_000)
    assert radio.logged("tone_hz") == pytest.approx([2.45e9], abs=1)
    gains_db = radio.logged("tx_gain_db")
    assert [max(gains_db)] == result["radio"]["gains_db"] == pytest.approx([20.3], abs=0.25)
    assert gains_db[0] == gains_db[-1] == 0


@pytest.mark.slow
def test_a_transmitter_follows_its_gpsdo_and_reports_an_underflow(virtual):
    radio = virtual("b210", gps=1, underflow_s=0.1, buffer_s=0.5)
    outcome = radio.cli("transmit", *named("b210"), "--gain-db", 0, "--duration", 1.5, "--json")
    result = json.loads(outcome.out)
    assert outcome.code == 1 and result["underflows"] == len(radio.logged("underflow_s")) > 0
    assert "USB port" in result["problems"][0] and radio.logged("clock_source", str) == ["gpsdo"]


@pytest.mark.parametrize("model", ["e312", "b205mini", "x310"])
@pytest.mark.slow
def test_preflight_says_go_and_asks_only_about_what_this_radio_has(virtual, out, model):
    result = virtual(model).cli("preflight", *named(model), "--out", out, "--flight-s", 1, "--json").json
    statuses = {check["name"]: check["status"] for check in result["checks"]}
    assert (result["verdict"], statuses["clock"], statuses["overflows"]) == ("GO", "go", "go")
    assert ("battery" in statuses, statuses["gps_lock"]) == (
        model == "e312",
        "warn" if model == "e312" else "unknown",
    )
    assert [check["name"] for check in result["checks"]].count("tone") == DEFAULTS[model][0]


@pytest.mark.parametrize(("model", "words"), [("b210", "USB port"), ("x310", "socket buffers")])
@pytest.mark.slow
def test_preflights_remedy_for_an_overflow_fits_the_radio(virtual, model, words):
    outcome = virtual(model, overflows="0.2:50000").cli("preflight", *named(model), "--duration", 0.5)
    (line,) = (line for line in outcome.out.splitlines() if line.startswith("  NO-GO"))
    assert outcome.code == 1 and words in line


def test_preflight_without_the_radio_is_no_go(virtual):
    outcome = virtual("b210").cli("preflight", *named("x310"))
    assert outcome.code == 1 and outcome.out.endswith("NO-GO: radio\n")


@pytest.mark.parametrize(
    ("model", "flags", "words"),
    [
        (
            "b205mini",
            ("--device-args", "type=b200"),
            "B205mini, serial 30D1A5B, 1 receive channel, LO locked",
        ),
        ("e312", ("--address", "127.0.0.2"), "2 receive channels, LO locked, GPS not locked"),
        ("twinrx", ("--source", "uhd"), "X310, serial 30D1A5B, 2 receive channels"),
        ("hackrf", ("--source", "soapy"), "HackRF, serial unknown, 1 receive channel"),
    ],
)
@pytest.mark.slow
def test_doctor_reads_the_radio_that_is_named(virtual, model, flags, words):
    radio = virtual(model)
    (check,) = (
        check for check in radio.cli("doctor", *flags, "--json").json["checks"] if check["name"] == "Radio"
    )
    assert words in check["detail"] and not radio.logged("start_utc_s")


@pytest.mark.slow
def test_a_guided_calibration_leaves_out_what_the_radio_lacks_and_offers_its_gains(virtual, tmp_path):
    answers = ["s", "", "-50", "s", "", "", "", "", "", "-30", "-20", "-10", "q"]
    file, radio = tmp_path / "rig.yaml", virtual("n210")
    outcome = radio.cli(
        "calibrate", *named("n210"), "--duration", 0.3, "--out", file, typed="\n".join(answers) + "\n"
    )
    assert outcome.code == 0 and "2/5 Known level" in outcome.err and "Channel imbalance" not in outcome.err
    calibration = load_calibration(file)
    assert [(point.serial, point.value_db) for point in calibration.level] == [
        ("30D1A5B", pytest.approx(-30, abs=0.1))
    ]
    assert [(point.gain_db, point.value_db) for point in calibration.transmitter] == [
        (0, -30),
        (10, -20),
        (20, -10),
    ]


STARTS = """
import sys
from gnuradio import blocks, gr
import skysounder.blocks
graph, source = gr.top_block(), skysounder.blocks.radio_source(device_args="type=b200", time_source="host")
head, sink = blocks.head(8, 3000), blocks.vector_sink_c()
graph.connect(source, head, sink)
for gain_db in (30, 20):
    source.set_gain_db(gain_db)
    graph.run()
    (tag,) = (tag for tag in sink.tags() if str(tag.key) == "rx_time")
    print(sum(gr.tag_to_python(tag).value), abs(sink.data()[-1]))
    head.reset(), sink.reset()
"""


@pytest.mark.slow
def test_the_block_runs_again_after_a_stop_with_a_new_time_and_gain(virtual):
    radio, before_s = virtual("b205mini", noise_dbfs=-90), time.time()
    code, out, err = radio.run_python("-c", STARTS)
    assert code == 0 and "max output buffer" not in out + err, out + err
    times_s, levels = zip(*(map(float, line.split()) for line in out.splitlines()), strict=True)
    assert before_s < times_s[0] and times_s == pytest.approx(radio.logged("start_utc_s"), abs=0.05)
    assert levels == pytest.approx([0.1, 0.1 / 10**0.5], rel=0.01)


BOTH_WAYS = """
import gc, sys
from gnuradio import analog, blocks, gr
import skysounder.blocks
if sys.argv[1] == "gr-uhd":
    from gnuradio import uhd
for _ in range(2):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(skysounder.blocks.radio_source(device_args="type=b200"), blocks.head(8, 3000), sink)
    if sys.argv[1] == "ours":
        graph.connect(skysounder.blocks.tone_transmitter(device_args="type=b200", duration_s=0.1))
    else:
        tone = analog.sig_source_c(1.024e6, analog.GR_COS_WAVE, 1e3, 0.5)
        graph.connect(tone, blocks.head(8, 102_400), uhd.usrp_sink("type=b200", uhd.stream_args("fc32"), ""))
    graph.run()
    print(len(sink.data()))
    del graph
    gc.collect()
"""


@pytest.mark.parametrize("sender", ["ours", "gr-uhd"])
@pytest.mark.slow
def test_one_flowgraph_can_send_and_receive_with_one_radio_and_then_frees_it(virtual, sender):
    radio = virtual("b205mini")
    code, out, err = radio.run_python("-c", BOTH_WAYS, sender)
    assert (code, out.split()) == (0, ["3000"] * 2), err
    assert radio.logged("sent") == [102_400] * 2 and len(radio.logged("opened", str)) == 2


def test_a_radio_that_another_program_holds_is_refused(virtual, out):
    radio = virtual("b210")
    with radio.start("transmit", *named("b210"), "--gain-db", 0) as other:
        runs.wait_until(lambda: radio.logged("amplitude"))
        outcome = capture(radio, out, *named("b210"))
        other.terminate()
    assert "no other program holds the radio" in outcome.refusal
