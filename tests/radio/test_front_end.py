"""The mixer and filter, and what must survive them: level, time and clipping."""

import gc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skysounder.hardware.plan import FILTER_SPAN, ReceivePlan
from skysounder.hardware.retiming import Retimer, Timing
from skysounder.radio import ReceiverSettings, capture
from skysounder.units import to_db
from tests.radio import runs

RADIO = ReceiverSettings(time_source="host")
needs_gnuradio = pytest.mark.gnuradio


def response_db(plan, frequencies_hz):
    taps = plan.taps()
    turns = np.exp(-2j * np.pi * np.asarray(frequencies_hz) / plan.radio_rate_hz)
    return to_db(np.abs(np.polyval(taps, turns)) ** 2)


@needs_gnuradio
@pytest.mark.parametrize("radio_rate_hz", [256e3, 320e3, 512e3, 1.024e6, 4.096e6])
def test_the_filter_is_flat_and_stops_dc_and_the_image(radio_rate_hz):
    plan = ReceivePlan(radio_rate_hz, 32e3)
    passed = response_db(plan, np.linspace(0, 12e3, 200))
    assert np.ptp(passed) < 0.1 and np.abs(passed).max() < 0.05
    assert response_db(plan, np.arange(20e3, radio_rate_hz / 2, 200)).max() < -60
    assert response_db(plan, [plan.offset_hz - 5, plan.offset_hz + 5]).max() < -100
    assert 20e3 + 12e3 < 2 * plan.offset_hz < radio_rate_hz / 2


@needs_gnuradio
def test_through_the_flowgraph_a_tone_keeps_its_level_and_frequency(rig, tmp_path):
    rig.level_dbfs, rig.noise_dbfs, levels = (-20, -20), None, []
    for rig.offset_hz in ((-12e3, 12e3), (300, 7777.7)):
        result = capture(RADIO, tmp_path / str(rig.offset_hz), duration_s=0.2)
        assert [c.tone_hz for c in result.summary.channels] == pytest.approx(rig.offset_hz, abs=0.5)
        levels += [channel.rss_dbfs for channel in result.summary.channels]
    assert levels == pytest.approx([-20] * 4, abs=0.05)


@needs_gnuradio
def test_through_the_flowgraph_dc_and_the_image_are_60_db_down(rig, out):
    # An image as strong as the tone folds to -5 kHz. Channel 1 has only DC.
    rig.level_dbfs, rig.noise_dbfs, rig.offset_hz, rig.image_db, rig.dc = (-20, None), None, 5000, 0, 0.1
    capture(RADIO, out, duration_s=0.25)
    tone, dc = runs.recording(out).read(0, 6400)
    spectrum_db = to_db(np.abs(np.fft.fft(tone * np.blackman(6400))) ** 2)
    assert np.delete(spectrum_db, range(990, 1011)).max() < spectrum_db[1000] - 60
    assert to_db(np.mean(np.abs(dc) ** 2)) < -20 - 100


@needs_gnuradio
def test_every_recorded_sample_has_its_true_time_across_overflows(rig, out):
    # The level is a known function of the true time, and steps across each gap.
    rig.level_dbfs, rig.noise_dbfs, rig.dc = (-20, -20), None, 0
    rig.air = lambda channel, times_s, tone: tone * (1 + 0.5 * np.sin(2 * np.pi * 1003 * times_s + channel))
    rig.overflows = {0.1: 0.0501234, 0.2: 7 / 1.024e6, 0.28124: 0.05, 0.3313: 0.05, 0.5: 3.00001}
    rig.idle_tags_s = (0.05, 0.45)
    result = capture(RADIO, out, duration_s=0.6)
    recording = runs.recording(out)
    # The 60 microseconds between the third and the fourth are shorter than the filter.
    assert (result.gaps, len(recording.segments), recording.samples) == (4, 5, 19200)
    for channel in (0, 1):
        alone = runs.open_recording(out / f"capture-ch{channel}.sigmf-meta")
        assert alone.segments == recording.segments
    for segment in recording.segments:
        assert segment.global_index == round((segment.utc_ns - recording.start_utc_ns) * 32e3 / 1e9)
        start_s = (segment.utc_ns - rig.start_ns) / 1e9
        waves = np.exp(2j * np.pi * 1003 * (start_s + np.arange(segment.samples) / 32e3))
        basis = np.stack([np.ones(segment.samples), waves.imag, waves.real], axis=1)
        for channel, level in enumerate(np.abs(recording.read(segment.sample_start, segment.samples))):
            fit = np.linalg.lstsq(basis, level, rcond=None)[0]
            assert np.abs(basis @ fit - level).max() < 1e-3, "a sample is mixed across a gap"
            error_s = (np.arctan2(fit[2], fit[1]) - channel) / (2 * np.pi * 1003)
            assert abs(error_s) < (0.5 / 32e3 if segment.sample_start else 0) + 1e-7
    lost = sum(lost for _, lost in rig.breaks) / 32
    assert lost <= result.lost_samples <= lost + 5 * (FILTER_SPAN + 1)


@given(
    breaks=st.dictionaries(st.integers(1, 3999), st.sampled_from([0, 1, 31, 51_200]), max_size=6),
    cuts=st.sets(st.integers(1, 124)),
)
def test_retiming_keeps_exactly_the_outputs_that_no_gap_touches_however_they_are_chunked(breaks, cuts):
    plan, step_ns = ReceivePlan(1e6, 31_250), 1000
    lost = np.zeros(4000, int)
    lost[list(breaks)] = list(breaks.values())
    true_ns = (np.arange(4000) + np.cumsum(lost)) * step_ns
    expected = {k: true_ns[32 * k - 192] for k in range(12, 125) if not lost[32 * k - 383 : 32 * k + 1].any()}
    retimer, kept, edges = Retimer(plan), {}, [0, *sorted(cuts), 125]
    for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        tags = [Timing(at, int(true_ns[at])) for at in (0, *breaks) if 32 * start <= at < 32 * stop]
        for run in retimer.runs(start, stop, tags):
            first_ns = kept[run.start - 1] + 32 * step_ns if run.time_ns is None else run.time_ns
            kept |= {k: first_ns + (k - run.start) * 32 * step_ns for k in range(run.start, run.stop)}
    assert kept == expected
    assert retimer.lost_inputs == lost.sum()


@needs_gnuradio
def test_clipping_that_the_filter_hides_is_flagged_in_its_own_window_and_read_back(rig, out, cli):
    # Wi-Fi, far outside the recorded band, overloads channel 1 late in the third window.
    def air(channel, times_s, tone):
        burst = (channel == 1) & (times_s > 0.279) & (times_s < 0.2805)
        return tone + 1.5 * burst * np.exp(-2j * np.pi * 300e3 * times_s)

    rig.air = air
    outcome = cli("capture", "--source", "e312", "--duration", 0.6, "--out", out, "--json")
    recording = runs.recording(out)
    assert np.abs(recording.read(0, recording.samples).view(np.float32)).max() < 0.5
    assert [row["flags"] for row in runs.rows(out)] == ["", "", "clipped", "", "", ""]
    (note,) = [note for note in recording.annotations if note.label == "clipped"]
    # The recording starts 6 samples after the radio, and the filter spreads a sample by 6 each way.
    assert note.channel == 1
    assert note.sample_start == pytest.approx(0.279 * 32e3 - 12, abs=1)
    assert note.sample_count == pytest.approx(0.0015 * 32e3 + 12, abs=1)
    assert outcome.json["capture"]["front_end"]["clipped"] == [False, True]
    assert "clipping" in outcome.err
    again = cli("analyze", recording.path, "--json").json
    assert ["clipped" in channel["flags"] for channel in again["channels"]] == [False, True]


@needs_gnuradio
def test_a_hidden_dc_offset_shows_in_the_headroom_and_clips(rig, out, cli):
    rig.dc = 0.9
    outcome = cli("capture", "--source", "e312", "--duration", 0.3, "--out", out, "--json")
    assert "clipped" in outcome.json["flags"]
    assert outcome.json["capture"]["front_end"]["dc_dbfs"][1] == pytest.approx(to_db(0.81), abs=0.1)
    assert "DC offset of -1 dBFS" in outcome.err


@needs_gnuradio
def test_headroom_is_that_of_the_radios_own_samples(rig, out):
    rig.level_dbfs, rig.noise_dbfs, rig.dc = (-20, -40), None, 0.1
    peaks = capture(RADIO, out, duration_s=0.1).front_end.peak_dbfs
    assert peaks == pytest.approx(20 * np.log10([0.2, 0.11]), abs=0.01)


@needs_gnuradio
def test_the_block_needs_no_reference_and_takes_companions_values(rig):
    from gnuradio import blocks, gr

    import skysounder.blocks

    def build():
        graph, sink = gr.top_block(), blocks.vector_sink_c()
        source = skysounder.blocks.e312_source(address="", gain_db=20, channels=1.0, antenna="TX/RX")
        source.set_gain_db(36)
        graph.connect(source, blocks.head(8, 3000), sink)
        return graph, sink

    graph, sink = build()
    gc.collect()
    graph.run()
    assert to_db(np.mean(np.abs(sink.data()) ** 2)) == pytest.approx(-14, abs=0.1)
    assert sorted(str(tag.key) for tag in sink.tags()) == ["rx_freq", "rx_rate", "rx_time"]


@needs_gnuradio
@pytest.mark.parametrize(("offset_hz", "is_doubted"), [(11_900, False), (-13_000, True), (17_500, True)])
def test_a_tone_in_the_filters_skirt_is_doubted_live_and_later(rig, out, cli, offset_hz, is_doubted):
    rig.offset_hz = offset_hz
    live = cli("capture", "--source", "e312", "--duration", 0.3, "--out", out, "--json").json
    for document in (live, cli("analyze", out, "--json").json):
        assert ("tone_at_edge" in [caution["code"] for caution in document["cautions"]]) == is_doubted
    assert (f"{2.5e9 + offset_hz:.0f}" in cli("preflight", out).out) or not is_doubted
