"""Arrays as NumPy and SciPy save them."""

import pickle
import struct
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from skysounder.recording import open_recording
from tests.recording.files import codes, everything, noise, refusal, survives_damage

X = noise(2, 700)
PAIRS = X[0].view(np.float32).reshape(-1, 2)
WRITERS = {
    "x.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "x.mat": savemat,
    "packed.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "x.npy": lambda path, arrays: np.save(path, *arrays.values()),
}
LAYOUTS = {
    "one": (X[0], 1),
    "double": (X[0].astype(complex), 1),
    "big-endian": (X[0].astype(">c8"), 1),
    "column": (X[:1].T, 1),
    "rows": (X, 2),
    "columns": (X.T.copy(), 2),
    "transposed": (X.T, 2),
    "pairs": (PAIRS, 1),
    "I then Q": (PAIRS.T.copy(), 1),
    "integer pairs": ((PAIRS * 2**15).astype("i2"), 1),
    "unsigned I then Q": ((PAIRS.T * 128 + 128).astype("u1", order="C"), 1),
}
any_file = pytest.mark.parametrize("name", WRITERS)
with_names = pytest.mark.parametrize("name", list(WRITERS)[:-1])


def save(folder, name, **arrays):
    WRITERS[name](folder / name, arrays)
    return folder / name


def samples_of(path, **options):
    recording = open_recording(path, sample_rate_hz=1e4, **options)
    assert not (recording.truncated or recording.cautions)
    return everything(recording)


@any_file
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_samples(tmp_path, name, layout):
    array, channels = LAYOUTS[layout]
    path = save(tmp_path, name, x=array)
    np.testing.assert_array_equal(samples_of(path), X[:channels])
    np.testing.assert_array_equal(open_recording(path, sample_rate_hz=1).read(33, 5), X[:channels, 33:38])
    assert "--rate" in refusal(path)


def test_uhd_s_pairs_of_integers(tmp_path):
    pairs = (PAIRS * 2**15).astype("i2").view([("re", "i2"), ("im", "i2")])
    np.testing.assert_array_equal(samples_of(save(tmp_path, "x.npy", x=pairs)), X[:1])


@any_file
def test_real_values_are_iq_only_on_the_user_s_word(tmp_path, name):
    path = save(tmp_path, name, x=PAIRS.ravel())
    assert "--datatype cf32_le" in refusal(path)
    np.testing.assert_array_equal(samples_of(path, datatype="cf32_le"), X[:1])
    assert "not samples by channels" in refusal(save(tmp_path, name, x=np.ones((70, 80), complex)))
    assert "int64" in refusal(save(tmp_path, name, x=np.ones((70, 2), np.int64)))


@with_names
def test_the_samples_are_found_among_other_variables(tmp_path, name):
    path = save(tmp_path, name, note="roof", t=np.arange(700.0), rx=X[0], Fs=32_000, center_freq=2.5e9)
    recording = open_recording(path)
    np.testing.assert_array_equal(everything(recording), X[:1])
    assert (recording.sample_rate_hz, recording.frequency_hz) == (32_000, 2.5e9)
    np.testing.assert_array_equal(samples_of(save(tmp_path, name, Q=X[0].imag, I=X[0].real)), X[:1])
    assert "--rate" in refusal(save(tmp_path, name, rx=X[0], fs=2.4))  # in MHz, perhaps


@with_names
def test_one_of_several_arrays_is_named_after_a_colon(tmp_path, name):
    path = save(tmp_path, name, h=X[1], v=X[0])
    assert f"{name}:h" in refusal(path) and "no array 'w'" in refusal(f"{path}:w")
    np.testing.assert_array_equal(samples_of([f"{path}:v", f"{path}:h"]), X)
    assert "twice" in refusal([f"{path}:v", f"{path}:v"])
    assert f"{name}:iq" in refusal(save(tmp_path, name, taps=X[0, :9], iq=PAIRS))


def test_a_matlab_structure(tmp_path):
    path = save(
        tmp_path,
        "packed.mat",
        run={"site": "roof", "cell": np.array([1, "a"], object), "rx": {"iq": X.T, "fs": 1e4}},
    )
    np.testing.assert_array_equal(everything(open_recording(f"{path}:run.rx.iq")), X)


def test_matlab_s_whole_doubles_stored_as_integers_keep_their_value(tmp_path):
    def element(kind, content):
        return struct.pack(">II", kind, len(content)) + content + bytes(-len(content) % 8)

    parts = [(6, np.array([0x806, 0], ">u4")), (5, np.array([3, 1], ">i4")), (1, np.array([b"x"]))]
    parts += [(2, np.array([1, 2, 200], "u1")), (3, np.array([-300, 0, 7], ">i2"))]
    matrix = element(14, b"".join(element(kind, values.tobytes()) for kind, values in parts))
    (path := tmp_path / "x.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI" + matrix)
    np.testing.assert_array_equal(everything(open_recording(path, sample_rate_hz=1e4)), loadmat(path)["x"].T)


def test_files_from_matlab_itself():
    """SciPy's own test data, where it is installed."""
    import scipy.io.matlab

    folder = Path(scipy.io.matlab.__file__).parent / "tests/data"
    if not (paths := sorted(folder.glob("testcomplex_[67]*.mat"))):
        pytest.skip("SciPy was installed without its tests")
    for path in paths:
        np.testing.assert_array_equal(samples_of(path), loadmat(path)["testcomplex"].astype(np.complex64))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Trap()])
    assert "never loaded" in refusal(save(tmp_path, "x.npy", x=objects))
    np.testing.assert_array_equal(samples_of(save(tmp_path, "x.npz", notes=objects, x=X)), X)


def test_other_matlab_formats_are_named(tmp_path):
    savemat(path := tmp_path / "x.mat", {"x": X}, format="4")
    assert "-v7" in refusal(path)
    for head, cause in ((b"MATLAB 7.3 MAT-file", "v7.3"), (b"# Created by Octave 7", "Octave")):
        path.write_bytes(head.ljust(600))
        assert cause in refusal(path, datatype="cf32_le") and "-v7" in refusal(path)


@any_file
@pytest.mark.slow
def test_a_long_array_is_read_anywhere_by_threads_and_processes_in_little_memory(tmp_path, name):
    x = np.tile(noise(1, 1009)[0], 4000) + np.arange(4000, dtype=np.float32).repeat(1009)
    path, starts = save(tmp_path, name, x=x), np.random.default_rng(0).integers(0, len(x), 30).tolist()
    tracemalloc.start()
    recording = open_recording(path, sample_rate_hz=1e4)
    recording.read(len(x) - 100, 100)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < x.nbytes / 8
    for copy in (recording, pickle.loads(pickle.dumps(recording))):
        with ThreadPoolExecutor(3) as pool:
            for start, found in zip(starts, pool.map(copy.read, starts, [70_000] * 30), strict=True):
                np.testing.assert_array_equal(found[0], x[start : start + 70_000])


@pytest.mark.parametrize("name", ["x.npy", "x.mat", "packed.mat"])
def test_a_cut_file_keeps_its_whole_samples(tmp_path, name):
    path = save(tmp_path, name, x=X[0])
    path.write_bytes(path.read_bytes()[:-203])
    recording = open_recording(path, sample_rate_hz=1e4)
    assert recording.truncated and 500 < recording.samples < 700 and not codes(recording)
    np.testing.assert_array_equal(everything(recording), X[:1, : recording.samples])


@pytest.mark.parametrize("name", ["packed.npz", "packed.mat"])
def test_damage_to_compressed_samples_is_found(tmp_path, name):
    content = bytearray((path := save(tmp_path, name, x=X)).read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert "copy it again" in refusal(path, sample_rate_hz=1e4)


@any_file
def test_any_damage_is_refused_or_read(tmp_path, name):
    survives_damage(save(tmp_path, name, x=X[:, :3]), 320, sample_rate_hz=1e4)


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (X[0] * 2**15, ["unit_assumed"]),
        ((PAIRS * 2**15).astype("i4"), ["unit_assumed"]),
        ((PAIRS * 2**30).astype("i4"), []),
        (noise(24, 700), ["shape_assumed"]),
        (noise(8, 700), []),
    ],
)
def test_counts_and_buffers_that_would_give_a_plausible_wrong_level_are_doubted(tmp_path, array, expected):
    np.save(tmp_path / "x.npy", array)
    assert codes(open_recording(tmp_path / "x.npy", sample_rate_hz=48e3)) == expected


def test_a_structures_own_rate_comes_first_and_a_conflict_is_named(tmp_path):
    savemat(tmp_path / "two.mat", {"a": {"rx": X[0], "fs": 48e3}, "b": {"rx": X[1], "fs": 96e3}})
    assert [open_recording(f"{tmp_path}/two.mat:{n}.rx").sample_rate_hz for n in "ab"] == [48e3, 96e3]
    savemat(tmp_path / "x.mat", {"rx": X[0], "fs": 48e3, "samp_rate": 96e3})
    assert "fs is 48000 and samp_rate is 96000" in refusal(tmp_path / "x.mat")
    assert open_recording(tmp_path / "x.mat", sample_rate_hz=96e3).sample_rate_hz == 96e3
