"""WAV, RF64 and .sdriq, and what receivers' programs put into a file's name."""

import os
import struct
import wave
import zlib

import numpy as np
import pytest
from scipy.io import wavfile

from skysounder.recording import open_recording
from tests.recording.files import NOON_NS, RATE_HZ, codes, everything, noise, refusal, survives_damage

X = noise(1, 1000)
PAIRS = X[0].view(np.float32).reshape(-1, 2)
SHORTS = (PAIRS * 2**15).astype("<i2").tobytes()


def chunk(name, content, size=None):
    return (
        name + struct.pack("<I", len(content) if size is None else size) + content + bytes(len(content) % 2)
    )


FORMAT = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, RATE_HZ, 4 * RATE_HZ, 4, 16))


def riff(path, *chunks, kind=b"RIFF"):
    path.write_bytes(chunk(kind, b"WAVE" + b"".join(chunks)))
    return path


def auxi(hour, frequency_hz=2_500_000_000):
    return chunk(b"auxi", struct.pack("<8H16xI128x", 2024, 11, 5, 29, hour, 0, 0, 250, frequency_hz))


def standard_wav(path, width=2):
    values = (PAIRS.astype(float) * 2**31).astype("<i4").view(np.uint8).reshape(-1, 4)[:, 4 - width :]
    with wave.open(str(path), "wb") as file:
        file.setparams((2, width, RATE_HZ, 0, "NONE", ""))
        file.writeframes((values ^ (128 * (width == 1))).astype(np.uint8).tobytes())
    return path


def assert_whole(path, cautions=(), **options):
    recording = open_recording(path, **options)
    np.testing.assert_array_equal(everything(recording), X)
    assert (recording.sample_rate_hz, codes(recording)) == (RATE_HZ, list(cautions))
    assert recording.truncated == ("unfinished" in cautions)
    return recording


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_integers_of_every_width_have_one_level(tmp_path, width):
    assert_whole(standard_wav(tmp_path / "any.name", width))


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_floats_and_a_second_pair_of_tracks(tmp_path, kind):
    wavfile.write(tmp_path / "x.wav", RATE_HZ, np.hstack([PAIRS, PAIRS[::-1]]).astype(kind))
    np.testing.assert_array_equal(everything(open_recording(tmp_path / "x.wav")), [X[0], X[0, ::-1]])


@pytest.mark.gnuradio
@pytest.mark.parametrize("container", ["WAV", "RF64"])
@pytest.mark.parametrize("coding", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"])
def test_what_libsndfile_writes(tmp_path, container, coding):
    """Its RF64 is extensible too."""
    from gnuradio import blocks, gr

    path, graph = tmp_path / "x.wav", gr.top_block()
    formats = (getattr(blocks, f"FORMAT_{name}") for name in (container, coding))
    sink = blocks.wavfile_sink(str(path), 2, RATE_HZ, *formats)
    for track in (0, 1):
        graph.connect(blocks.vector_source_f(PAIRS[:, track].tolist()), (sink, track))
    graph.run()
    sink.close()
    recording = open_recording(path)
    # It scales by one step less than full scale.
    step = {"PCM_U8": 2**-7, "PCM_16": 2**-15}.get(coding, 2**-23)
    np.testing.assert_allclose(everything(recording)[0].view(np.float32), PAIRS.ravel(), atol=1.01 * step)
    assert not (recording.cautions or recording.truncated)


@pytest.mark.parametrize("size", [0, 400, 0x7FFFF000, 0xFFFFFFFF])
def test_an_unfinished_size_costs_no_sample(tmp_path, size):
    assert_whole(riff(tmp_path / "x.wav", FORMAT, chunk(b"data", SHORTS, size)), ["unfinished"])
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, size, 0, 0))
    data = chunk(b"data", SHORTS, 0xFFFFFFFF)
    assert_whole(riff(tmp_path / "x.wav", sizes, FORMAT, data, kind=b"RF64"), ["unfinished"])


def test_a_size_that_wrapped_at_4_gib(tmp_path):
    path = riff(tmp_path / "x.wav", FORMAT, chunk(b"data", SHORTS))
    os.truncate(path, path.stat().st_size + 2**32)
    recording = open_recording(path)
    assert (recording.samples, recording.truncated) == (1000 + 2**30, False)


def test_other_chunks_and_tags_are_no_samples(tmp_path):
    parts = chunk(b"JUNK", b"odd"), FORMAT, chunk(b"data", SHORTS), chunk(b"LIST", bytes(999)), auxi(12)
    path = riff(tmp_path / "x.wav", *parts)
    path.write_bytes(path.read_bytes() + b"TAG" + bytes(125))
    assert assert_whole(path, time_zone="UTC").frequency_hz == 2.5e9


@pytest.mark.parametrize(
    ("name", "hour", "zone", "cautions"),
    [
        ("HDSDR_20241129_120000Z_2500000kHz_RF.wav", 12, "+05:00", []),
        ("rec0_2024-11-29T12_00_00_249.wav", 13, None, []),  # SDRangel's header is in local time
        ("renamed.wav", 12, None, ["time_assumed"]),
        ("renamed.wav", 7, "America/New_York", []),
    ],
)
def test_the_auxi_chunk_gives_the_start_and_the_frequency(tmp_path, name, hour, zone, cautions):
    path = riff(tmp_path / name, FORMAT, auxi(hour), chunk(b"data", SHORTS))
    recording = assert_whole(path, cautions, time_zone=zone)
    assert (recording.start_utc_ns, recording.frequency_hz) == (NOON_NS + 250_000_000, 2.5e9)


def test_sdr_console_s_auxi_is_xml(tmp_path):
    text = f'<?xml version="1.0"?><Definition UTCSeconds="{NOON_NS // 10**9}" RadioCenterFreq="5800000000"/>'
    path = riff(tmp_path / "x.wav", FORMAT, chunk(b"auxi", text.encode("utf-16-le")), chunk(b"data", SHORTS))
    recording = assert_whole(path)
    assert (recording.start_utc_ns, recording.frequency_hz) == (NOON_NS, 5.8e9)


@pytest.mark.parametrize(
    ("name", "zone", "start_ns"),
    [
        ("SDRSharp_20241129_120000Z_2500000000Hz_IQ.wav", None, NOON_NS),
        ("roof SDRSharp_20241129_120000Z_2500000kHz_IQ (1).WAV", "+09:00", NOON_NS),
        ("SDRuno_20241129_120000Z_2500000kHz.wav", None, NOON_NS),
        ("SDRSharp_20241129_130000Z_2500000kHz.wav", None, None),
        ("baseband_2500000000Hz_13-00-00_29-11-2024.wav", None, None),
        ("baseband_2500000000Hz_13-00-00_29-11-2024.wav", "Europe/Berlin", NOON_NS),
        ("baseband_2500000000Hz_02-30-00_27-10-2024.wav", "Europe/Berlin", None),  # that hour came twice
    ],
)
def test_a_name_gives_the_frequency_and_a_date_unless_that_is_local(tmp_path, name, zone, start_ns):
    recording = assert_whole(standard_wav(tmp_path / name), ["no_date"] * (not start_ns), time_zone=zone)
    assert (recording.start_utc_ns, recording.frequency_hz) == (start_ns, 2.5e9)
    assert start_ns or "--time-zone" in recording.cautions[0].remedy


def test_gqrx_s_name_says_all(tmp_path):
    X.tofile(path := tmp_path / f"gqrx_20241129_120000_2500000000_{RATE_HZ}_fc.raw")
    recording = assert_whole(path, time_zone="+02:00")
    assert (recording.start_utc_ns, recording.frequency_hz) == (NOON_NS, 2.5e9)
    assert codes(open_recording(path, sample_rate_hz=5e3)) == ["rate_overridden"]
    assert assert_whole(path.rename(str(path).replace("1129", "1399"))).start_utc_ns is None


@pytest.mark.parametrize("width", [1, 2, 4])
@pytest.mark.parametrize("form", [{}, {"create_ncd": True}, {"create_archive": True}], ids=str)
def test_the_sigmf_library_s_conversion(tmp_path, width, form):
    convert = pytest.importorskip("sigmf.convert.wav")
    convert.wav_to_sigmf(standard_wav(tmp_path / "x.wav", width), tmp_path / "x", **form)
    assert assert_whole(tmp_path / "x", ["no_date"]).start_utc_ns is None


def test_metadata_beside_a_wav_file_keeps_the_date_in_its_name(tmp_path):
    convert = pytest.importorskip("sigmf.convert.wav")
    path = standard_wav(tmp_path / "SDRSharp_20241129_120000Z_2500000000Hz_IQ.wav")
    convert.wav_to_sigmf(path, path.with_suffix(""), create_ncd=True)
    assert assert_whole(path).start_utc_ns == NOON_NS


def test_sound_is_not_taken_for_iq(tmp_path):
    wavfile.write(path := tmp_path / "x.wav", RATE_HZ, PAIRS[:, 0])
    assert "not I/Q" in refusal(path)
    wavfile.write(path, RATE_HZ, PAIRS[:, [0, 0]])
    assert codes(open_recording(path)) == ["datatype_doubtful"]
    wavfile.write(path, RATE_HZ, np.full((1000, 2), 0.1234, "f4"))
    assert not codes(open_recording(path))
    law = chunk(b"fmt ", struct.pack("<HHIIHH", 7, 2, RATE_HZ, 2 * RATE_HZ, 2, 8))
    assert "coding 7" in refusal(riff(path, law, chunk(b"data", SHORTS)))
    assert "more than 1000 chunks" in refusal(riff(path, chunk(b"JUNK", b"") * 1001))


def sdriq(path, bits=24, stamp=NOON_NS // 10**6):
    head = struct.pack("<IQQII", RATE_HZ, 5_800_000_000, stamp, bits, 0)
    values = (PAIRS * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    path.write_bytes(head + struct.pack("<I", zlib.crc32(head)) + values.tobytes())
    return path


@pytest.mark.parametrize("bits", [16, 24])
@pytest.mark.parametrize("stamp", [NOON_NS // 10**6, NOON_NS // 10**9], ids=["ms", "s"])
def test_sdriq(tmp_path, bits, stamp):
    recording = assert_whole(sdriq(tmp_path / "renamed.bin", bits, stamp))
    assert (recording.start_utc_ns, recording.frequency_hz) == (NOON_NS, 5.8e9)


def test_a_damaged_sdriq_header_is_not_believed_and_the_samples_are_kept(tmp_path):
    path = sdriq(tmp_path / "x.sdriq")
    path.write_bytes(b"\1" + path.read_bytes()[1:])
    assert "--rate" in refusal(path)
    assert assert_whole(path, ["header_damaged"], sample_rate_hz=RATE_HZ).start_utc_ns is None


def test_any_damage_is_refused_or_read(tmp_path):
    survives_damage(sdriq(tmp_path / "x.sdriq"), 40)
    survives_damage(riff(tmp_path / "x.wav", FORMAT, auxi(12), chunk(b"data", SHORTS[:40])), 220)
