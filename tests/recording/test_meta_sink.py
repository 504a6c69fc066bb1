"""Files that GNU Radio's File Meta Sink itself writes."""

import subprocess
import sys

import numpy as np
import pytest

from skysounder.recording import open_recording
from tests.recording.files import NOON_NS, RATE_HZ, codes, everything, noise, refusal, survives_damage

pytestmark = pytest.mark.gnuradio
NOON_S = NOON_NS // 10**9
X = noise(1, 5000)
either_layout = pytest.mark.parametrize("detached", [False, True], ids=["inline", "detached"])


def sink(
    folder, tags=(), *, detached=False, segment=10**6, kind="complex", relative_rate=1, extras=None, x=X
):
    """``tags`` are (sample, key, value). An ``rx_time`` is (whole seconds, fraction)."""
    import pmt
    from gnuradio import blocks, gr

    def tag(offset, key, value):
        if key == "rx_time":
            value = pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
        else:
            value = pmt.to_pmt(value)
        return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern("radio")))

    tags, floats = [tag(*each) for each in tags], x[0].view(np.float32)
    shorts = (floats * 2**15).astype(int).tolist()
    source, size, number, is_complex = {
        "complex": (blocks.vector_source_c(x[0], False, 1, tags), 8, blocks.GR_FILE_FLOAT, True),
        "vectors": (blocks.vector_source_c(x[0], False, 4, tags), 32, blocks.GR_FILE_FLOAT, True),
        "sc16": (blocks.vector_source_s(shorts, False, 2, tags), 4, blocks.GR_FILE_SHORT, False),
        "real": (blocks.vector_source_f(floats, False, 1, tags), 4, blocks.GR_FILE_FLOAT, False),
    }[kind]
    path, extras = folder / "x.dat", pmt.to_pmt(extras or {})
    block = blocks.file_meta_sink(
        size, str(path), RATE_HZ, relative_rate, number, is_complex, segment, extras, detached
    )
    graph = gr.top_block()
    graph.connect(source, block)
    graph.run()
    block.close()
    return path


def timeline(recording):
    return [(s.sample_start, s.gap_samples, s.time_s, s.frequency_hz) for s in recording.segments]


@either_layout
@pytest.mark.parametrize("segment", [10**6, 1000, 777])
@pytest.mark.parametrize("kind", ["complex", "sc16"])
def test_samples_times_gaps_and_retunes(tmp_path, detached, segment, kind):
    tags = [
        (0, "rx_time", (NOON_S, 0.125)),
        (0, "rx_rate", float(RATE_HZ)),
        (0, "rx_freq", 2.5e9),
        (1500, "burst", True),  # its header repeats an old time
        (2500, "rx_time", (NOON_S, 0.375)),  # on time
        (3000, "rx_time", (NOON_S, 0.925)),
        (4200, "rx_freq", 2.4e9),
    ]
    extras = {"site": "roof", "taps": np.ones(300, np.float32), "gains": [1, 2.5], "more": {"z": 1j}}
    path = sink(tmp_path, tags, detached=detached, segment=segment, kind=kind, extras=extras)
    recording = open_recording(path)
    np.testing.assert_array_equal(everything(recording), X)
    assert timeline(recording) == [(0, 0, 0, 2.5e9), (3000, 5000, 0.8, 2.5e9), (4200, 0, 0.92, 2.4e9)]
    assert (recording.start_utc_ns, recording.sample_rate_hz) == (NOON_NS + 125_000_000, RATE_HZ)
    assert not (recording.truncated or recording.cautions)
    assert len(recording.files) == 1 + detached


def test_either_file_names_it_and_gnu_radio_is_not_needed(tmp_path):
    path = sink(tmp_path, detached=True)
    script = "import sys; sys.modules['gnuradio'] = sys.modules['pmt'] = sys.modules['scipy'] = None\n"
    script += "from skysounder.recording import open_recording; print(open_recording(sys.argv[1]).samples)"
    assert subprocess.check_output([sys.executable, "-c", script, f"{path}.hdr"]).split() == [b"5000"]
    path.unlink()
    assert "'x.dat' is missing" in refusal(f"{path}.hdr")


def test_uptime_shows_gaps_but_is_no_date(tmp_path):
    recording = open_recording(sink(tmp_path, [(0, "rx_time", (3, 0.0)), (1000, "rx_time", (3, 0.25))]))
    assert (recording.start_utc_ns, timeline(recording)[1][:3]) == (None, (1000, 1500, 0.25))


def test_a_first_time_that_comes_late_dates_the_start(tmp_path):
    recording = open_recording(sink(tmp_path, [(2000, "rx_time", (NOON_S, 0.5))], segment=600))
    assert (recording.start_utc_ns, len(recording.segments)) == (NOON_NS + 300_000_000, 1)


def test_a_gap_after_the_clock_stepped_back_is_still_seen(tmp_path):
    times = [(0, (NOON_S, 0.0)), (1000, (NOON_S - 18, 0.1)), (2000, (NOON_S - 18, 0.5))]
    recording = open_recording(sink(tmp_path, [(at, "rx_time", time) for at, time in times]))
    assert (codes(recording), [s.gap_samples for s in recording.segments]) == (["clock_step"], [0, 3000])


def test_a_tag_that_a_decimator_rounded_is_no_gap(tmp_path):
    tags = [(0, "rx_time", (NOON_S, 0.0)), (1000, "rx_time", (NOON_S, 0.10009))]
    assert len(open_recording(sink(tmp_path, tags)).segments) == 1


@pytest.mark.parametrize("relative_rate", [0.25, 2])
def test_a_relative_rate_change_gives_the_true_rate_or_names_it(tmp_path, relative_rate):
    path, true_hz = sink(tmp_path, segment=1000, relative_rate=relative_rate), RATE_HZ * relative_rate
    recording = open_recording(path)
    assert recording.sample_rate_hz == true_hz or f"as at {true_hz:g} Hz" in str(recording.cautions)
    assert len(open_recording(path, sample_rate_hz=true_hz).segments) == 1


def test_what_is_not_plain_iq(tmp_path):
    real = sink(tmp_path, kind="real", segment=1000)
    assert "real-valued" in refusal(real)
    np.testing.assert_array_equal(everything(open_recording(real, datatype="cf32_le")), X)
    assert codes(open_recording(sink(tmp_path, kind="vectors"))) == ["rate_doubtful"]
    assert "rate or type changes" in refusal(sink(tmp_path, [(100, "rx_rate", 5e3)]))


@either_layout
def test_a_killed_flowgraph_loses_no_sample_that_reached_the_file(tmp_path, detached):
    X.tofile(tmp_path / "in")
    script = f"""
import os, pmt
from gnuradio import blocks, gr
graph = gr.top_block()
kind, extras = blocks.GR_FILE_FLOAT, pmt.make_dict()
sink = blocks.file_meta_sink(8, "x.dat", 1e4, 1, kind, True, 2000, extras, {detached})
sink.set_unbuffered(True)
graph.connect(blocks.file_source(8, "in"), sink)
graph.run()
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    recording = open_recording(tmp_path / "x.dat")
    np.testing.assert_array_equal(everything(recording), X)
    assert recording.truncated and codes(recording) == ["unfinished"]


def test_a_cut_or_damaged_file_keeps_what_comes_before(tmp_path):
    path = sink(tmp_path, segment=1000)
    whole, stretch = path.read_bytes(), 150 + 8000
    for content, samples in (
        (whole[: stretch + 150 + 803], 1100),
        (whole[: stretch + 70], 1000),
        (whole[: 2 * stretch] + b"junk" + whole[2 * stretch + 4 :], 2000),
    ):
        path.write_bytes(content)
        recording = open_recording(path)
        np.testing.assert_array_equal(everything(recording), X[:, :samples])
        assert recording.truncated
    assert codes(recording) == ["header_damaged"]


def test_any_damage_is_refused_or_read(tmp_path):
    tags = [(0, "rx_time", (NOON_S, 0.0)), (0, "rx_freq", 1e9), (2, "rx_time", (NOON_S, 0.5))]
    survives_damage(sink(tmp_path, tags, x=X[:, :4]), 400)
