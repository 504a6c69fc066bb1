"""Files as channels, ``core:offset``, and the frequency edges of our annotations."""

import json
import shutil

import numpy as np
import pytest
import sigmf

from skysounder.recording import Annotation, CollectionWriter, Setup, open_recording, repair
from tests.recording.files import NOON, codes, everything, noise, pair, refusal

X = noise(2, 2000)


def test_files_of_any_format_join_in_the_order_given(tmp_path):
    np.save(tmp_path / "b.npy", X[1, :1500])
    recording = open_recording([tmp_path / "b.npy", pair(tmp_path, data=X[:1])])
    np.testing.assert_array_equal(everything(recording), X[::-1, :1500])
    assert recording.truncated and len(recording.files) == 3
    assert recording.fields["joined"] == ["b.npy", "rec.sigmf-meta"]


def test_what_cannot_be_joined(tmp_path):
    a = pair(tmp_path, "a", captures=[{"core:datetime": NOON}])
    assert "twice" in refusal([a, tmp_path / "a.sigmf-data"])
    assert "single-channel" in refusal([a, pair(tmp_path, data=X, fields={"core:num_channels": 2})])
    assert "different sample rates" in refusal([a, pair(tmp_path, fields={"core:sample_rate": 5})])
    assert "1 to 64" in refusal([]) and "1 to 64" in refusal([a] * 65)
    later = pair(tmp_path, captures=[{"core:datetime": f"{NOON}.5"}])
    assert codes(open_recording([a, later])) == ["channels_misaligned"]


def test_a_channel_never_gets_another_s_gain_or_calibration(tmp_path):
    fields = {"radio": {"gains_db": [10, 40], "frequency_hz": 2.5e9}, "calibration": {"nominal": "volts"}}
    with CollectionWriter(tmp_path, "r", 1e4, 2, fields=fields) as writer:
        writer.write(X)
    assert Setup.of(open_recording([tmp_path / "r-ch0", tmp_path / "r-ch1"])).gains_db == [10, 40]
    swapped = open_recording([tmp_path / "r-ch1", tmp_path / "r-ch0"])
    assert (Setup.of(swapped).gains_db, Setup.of(swapped).frequency_hz) == (None, 2.5e9)
    assert "calibration" not in swapped.fields and codes(swapped) == ["calibration_mismatch"]


@pytest.mark.parametrize("offset", [1200, 10**9])
@pytest.mark.parametrize("captures", ["none", "absolute", "relative", "mixed"])
@pytest.mark.parametrize("absolute", [True, False])
def test_core_offset_keeps_annotations_however_indices_count(tmp_path, offset, captures, absolute):
    starts = {
        "none": [],
        "absolute": [offset, offset + 1000],
        "relative": [0, 1000],
        "mixed": [0, offset + 1000],
    }
    entries = [{"core:sample_start": s, "core:frequency": 1e9 + s} for s in starts[captures]]
    notes = [{"core:sample_start": s + offset * absolute, "core:sample_count": 100} for s in (10, 1900)]
    r = open_recording(pair(tmp_path, fields={"core:offset": offset}, captures=entries, annotations=notes))
    assert (r.annotations, r.truncated) == ((Annotation(10, 100), Annotation(1900, 100)), False)
    assert [s.sample_start for s in r.segments] == ([0, 1000] if entries else [0])


def test_core_offset_as_the_sigmf_library_writes_it(tmp_path):
    X[0].tofile(tmp_path / "x.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 1e4, "core:offset": 50_000}
    meta = sigmf.SigMFFile(data_file=tmp_path / "x.sigmf-data", global_info=fields)
    meta.add_annotation(50_100, 7, {"core:label": "clipped"})
    meta.tofile(tmp_path / "x")
    recording = open_recording(tmp_path / "x")
    assert (recording.annotations, recording.truncated) == ((Annotation(100, 7, "clipped"),), False)


def test_a_part_keeps_its_share_of_an_earlier_annotation_and_a_cut_part_is_still_truncated(tmp_path):
    def opened(*ranges):
        notes = [{"core:sample_start": start, "core:sample_count": count} for start, count in ranges]
        return open_recording(pair(tmp_path, fields={"core:offset": 5000}, captures=[], annotations=notes))

    assert opened((100, 5), (4900, 300)).annotations == (Annotation(0, 200),)
    assert opened((6900, 300)).truncated


def edges(meta):
    notes = json.loads(meta.read_text())["annotations"]
    return [(note["core:freq_lower_edge"], note["core:freq_upper_edge"]) for note in notes]


@pytest.mark.parametrize("killed", [False, True])
def test_our_annotations_span_the_band_that_was_recorded_then(tmp_path, killed):
    with CollectionWriter(tmp_path / "a", "r", 1e4, 1, frequency_hz=1e9) as writer:
        writer.annotate(Annotation(0, 2000, "clipped"))
        writer.flush()
        writer.annotate(Annotation(1990, 20, "across"))
        writer.annotate(Annotation(2000, 0, "marker"))  # before the writer hears of the retune
        writer.write(X[0])
        writer.start_capture(2000, frequency_hz=2e9)
        writer.write(X[1])
        shutil.copytree(tmp_path / "a", tmp_path / "cut", ignore=shutil.ignore_patterns("*.tmp"))
    folder = tmp_path / ("cut" if killed else "a")
    repair(folder)
    low, high = 1e9 - 5e3, 2e9 + 5e3
    assert edges(folder / "r-ch0.sigmf-meta") == [(low, low + 1e4), (low, high), (high - 1e4, high)]
    sigmf.fromfile(folder / "r-ch0").validate()


def test_without_a_frequency_the_edges_count_from_the_centre(tmp_path):
    with CollectionWriter(tmp_path, "r", 1e4, 1) as writer:
        writer.annotate(Annotation(0, 0, "marker"))
    assert edges(tmp_path / "r-ch0.sigmf-meta") == [(-5e3, 5e3)]
