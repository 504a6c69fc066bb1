"""The transmitter, alone and through the channel into the receiver."""

import gc

import numpy as np
import pytest

from skysounder.radio import Control, ReceiverSettings, TransmitterSettings, capture, transmit, transmitting
from skysounder.recording import Calibration, Point, save_calibration

pytestmark = pytest.mark.gnuradio


def test_it_sends_one_clean_tone_at_the_frequency_asked_for_and_stops_at_its_limit(cli, rig):
    rig.keep_s = 1
    result = cli("transmit", "--gain-db", 60.3, "--duration", 0.1, "--frequency-hz", 2.45e9, "--json").json
    sent = np.concatenate(rig.sent)
    assert (len(sent), result["ended"], result["power_dbm"]) == (102_400, "duration", None)
    slope, start = np.polyfit(np.arange(len(sent)), np.unwrap(np.angle(sent).astype(float)), 1)
    offset_hz = slope / (2 * np.pi) * 1.024e6
    assert result["radio"]["lo_hz"] + offset_hz == pytest.approx(2.45e9, abs=0.1)
    assert abs(offset_hz) > 100e3
    assert np.abs(sent - 0.5 * np.exp(1j * (start + slope * np.arange(len(sent))))).max() < 0.5e-3
    assert (result["format"], result["radio"]["gains_db"]) == ("skysounder-transmission/1", [60.25])
    assert (rig.gains_db[0], max(rig.gains_db), rig.gains_db[-1]) == (0, 60.25, 0)
    assert rig.device() is None, "the radio is still claimed"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "nothing is sent until a level is given"),
        (("--power-dbm", 6.2), "needs a calibration"),
        (("--power-dbm", 6.2, "--cal", "volts"), "needs a calibration"),
        (("--gain-db", 3, "--power-dbm", 3), "not allowed with"),
        (("--gain-db", 3, "--duration", "inf"), "duration_s is inf"),
        (("--gain-db", 3, "--duration", 86_400), "to 14400 s"),
        (("--gain-db", 3, "--radio-rate-hz", 32e3), "faster than it reports"),
        (("--gain-db", -1), "gain_db is -1"),
    ],
)
def test_it_starts_only_when_asked_properly(cli, rig, flags, words):
    assert words in cli("transmit", *flags).refusal
    assert not rig.opened


def test_a_gain_that_the_radio_would_clip_sends_nothing(cli, rig):
    assert "0 to 89.75 dB" in cli("transmit", "--gain-db", 95).refusal
    assert (rig.sent_samples, max(rig.gains_db)) == (0, 0)


def test_a_calibration_turns_the_papers_power_into_a_gain_for_its_own_radio_only(cli, rig, tmp_path):
    points = tuple(
        Point(gain - 70.0, serial=rig.serial, frequency_hz=2.5e9, gain_db=gain) for gain in (65.0, 75.0, 80.0)
    )
    save_calibration(Calibration(transmitter=points), tmp_path / "rig.yaml")
    flags = ("--cal", tmp_path / "rig.yaml", "--duration", 0.05, "--json")
    result = cli("transmit", *flags).json
    assert (result["radio"]["gains_db"], result["power_dbm"]) == ([76.25], pytest.approx(6.25))
    assert cli("transmit", *flags, "--gain-db", 65).json["power_dbm"] == pytest.approx(-5)
    rig.serial, rig.gains_db = "OTHER", []
    assert "cannot turn a power into a gain" in cli("transmit", *flags).refusal
    assert max(rig.gains_db) == 0


def test_a_radio_that_stops_taking_samples_is_given_up(rig, monkeypatch):
    monkeypatch.setattr(transmitting, "STALL_TIMEOUT_S", 0.3)
    rig.stall_at_s = 0
    result = transmit(TransmitterSettings(gain_db=0))
    assert result.ended == "stalled" and "switch it off" in result.problems[0]


def test_a_stop_while_the_radio_opens_keeps_the_tone_off(rig):
    control, rig.keep_s = Control(), 10
    control.stop()
    assert transmit(TransmitterSettings(gain_db=70), control=control).ended == "stopped"
    assert max(rig.gains_db) == 0 and not any(chunk.any() for chunk in rig.sent)


def test_the_block_is_silent_until_enabled(rig):
    from gnuradio import gr

    import skysounder.blocks

    rig.keep_s, graph = 1, gr.top_block()
    graph.connect(skysounder.blocks.tone_transmitter(gain_db=70, duration_s=0.05, address=""))
    gc.collect()
    graph.run()
    assert rig.sent_samples == 51_200 and max(rig.gains_db) == 0 and not np.concatenate(rig.sent).any()


def test_the_tone_through_a_rician_channel_into_the_receiver_gives_its_k(rig, out):
    from gnuradio import blocks, gr

    import skysounder.blocks

    rate_hz, rig.keep_s = 256e3, 10
    sender = transmit(TransmitterSettings(gain_db=50, radio_rate_hz=rate_hz, duration_s=4.5)).radio
    sent = np.concatenate(rig.sent)
    link = {"k_db": 9, "doppler_hz": 1000, "offset_hz": -7000, "snr_db": 60, "xpd_db": 5, "correlation": 0}
    graph, channel = gr.top_block(), skysounder.blocks.rician_channel(rate_hz, **link)
    sinks = [blocks.vector_sink_c(), blocks.vector_sink_c()]
    graph.connect(blocks.vector_source_c(sent), channel)
    for port, sink in enumerate(sinks):
        graph.connect((channel, port), sink)
    graph.run()
    faded = [np.array(sink.data(), np.complex64) for sink in sinks]

    def air(port, times_s, _tone):
        shift_hz = sender.lo_hz - rig.device().lo_hz
        indices = np.rint(times_s * rate_hz).astype(int) % len(sent)
        return faded[port][indices] * np.exp(2j * np.pi * shift_hz * times_s)

    rig.air, rig.noise_dbfs = air, -80
    summary = capture(ReceiverSettings(radio_rate_hz=rate_hz), out, duration_s=4).summary
    # 8000 independent samples leave K a standard error of 0.08 dB.
    assert [channel.k_db for channel in summary.channels] == pytest.approx([9, 9], abs=0.3)
    assert summary.channels[0].tone_hz == pytest.approx(-7000, abs=1)
    assert summary.xpd_db == pytest.approx(5, abs=0.15)
