"""A wrong datatype is named, and an honest recording is left in peace."""

import itertools

import numpy as np
import pytest

from skysounder.recording import open_recording
from tests.dsp.signals import rician
from tests.recording.files import codes, pair, refusal

COUNT = 12_000
STORED = {
    "cf32_le": "<f4",
    "cf64_le": "<f8",
    "cf32_be": ">f4",
    "ci16_le": "<i2",
    "ci16_be": ">i2",
    "ci32_le": "<i4",
    "cu16_le": "<u2",
    "ci8": "i1",
    "cu8": "u1",
}
RNG = np.random.default_rng(0)
HISS = RNG.normal(size=2 * COUNT).view(complex)
TONE, FADING = np.exp(0.4j * np.arange(COUNT)), rician(RNG, 12, COUNT, 100)
HONEST = {
    "zeros": 0 * HISS,
    "computed tone": np.exp(2j * np.pi * np.arange(COUNT) / 16),
    "real": 0.3 * TONE.real + 0j,
    "bursts": 1e-4 * HISS + 0.5 * TONE * (np.arange(COUNT) % 3000 < 200),
    "spikes": 1e-4 * HISS + 0.9 * (np.arange(COUNT) % 500 == 0),
    "uniform": RNG.uniform(-1, 1, 2 * COUNT).view(complex),
    **{
        f"noise {level}": level * HISS
        for level in (1e-12, 2e-5, 1e-3, 4e-3, 0.02, 0.1, 0.3, 0.6, 1, 3, 30, 1e6)
    },
    **{f"tone {level}": level * (FADING + 0.01 * HISS) for level in (1e-4, 0.01, 0.5, 0.9, 1.2, 2, 10, 300)},
    **{f"steady {level}": level * TONE + 0.003 * HISS for level in (0.004, 0.5, 0.7, 0.99, 1.05)},
    **{
        f"DC {dc} in {level}": dc + level * HISS
        for dc in (0.01, 0.5 + 0.5j, -0.3 + 0.48j, 0.1j, -0.6 - 0.6j, 0.99)
        for level in (0, 3e-5, 0.005, 0.05)
    },
}


def stored(x, datatype, bits=None, shift=1):
    values, kind = np.asarray(x, complex).view(float), np.dtype(STORED[datatype])
    if kind.kind != "f":
        half = 2 ** ((bits or 8 * kind.itemsize) - 1)
        values = np.clip(np.rint(values * half), -half, half - 1) * shift + half * (kind.kind == "u")
    return values.astype(kind).tobytes()


def cautions(folder, content, datatype):
    (folder / "x.bin").write_bytes(content)
    return open_recording(folder / "x.bin", sample_rate_hz=1e4, datatype=datatype).cautions


@pytest.mark.parametrize("datatype", STORED)
@pytest.mark.slow
def test_no_false_alarm(tmp_path, datatype):
    assert [name for name, x in HONEST.items() if cautions(tmp_path, stored(x, datatype), datatype)] == []


@pytest.mark.parametrize(
    ("datatype", "bits", "shift"),
    [("ci16_le", *form) for form in ((12, 1), (12, 16), (14, 1), (15, 1), (8, 1), (8, 256))]
    + [("ci32_le", 24, 1)],
)
@pytest.mark.slow
def test_no_false_alarm_where_fewer_bits_are_used(tmp_path, datatype, bits, shift):
    assert [
        n for n, x in HONEST.items() if cautions(tmp_path, stored(x, datatype, bits, shift), datatype)
    ] == []


def test_no_false_alarm_on_floats_from_integers_or_with_nan(tmp_path):
    for name, scale in itertools.product(("tone 0.01", "tone 2", "noise 0.1"), (1, 127.5, 32767, 32768)):
        x = np.frombuffer(stored(HONEST[name], "ci16_le"), "<i2").astype(float).view(complex) / scale
        x[: COUNT // 2] = np.nan
        assert not any(cautions(tmp_path, stored(x, kind), kind) for kind in ("cf32_le", "cf64_le"))


def test_no_false_alarm_on_real_recordings(real_data):
    assert not open_recording(real_data / "sigmf/V16-beacon-NB-IoT-uplink").cautions
    assert not open_recording(real_data / "iq/carrier_0011.c64", sample_rate_hz=10).cautions
    misread = open_recording(real_data / "iq/carrier_0011.c64", sample_rate_hz=10, datatype="ci16_le")
    assert "cf32_le" in misread.cautions[0].remedy


@pytest.mark.parametrize("true", STORED)
@pytest.mark.parametrize("x", [0.25 * FADING + 3e-4 * HISS, 0.03 * (TONE + HISS)], ids=["hover", "weak"])
def test_every_mistake_names_the_true_datatype(tmp_path, true, x):
    named = {given: cautions(tmp_path, stored(x, true), given) for given in STORED.keys() - {true}}
    remedies = {given: [caution.remedy for caution in found] for given, found in named.items()}
    assert remedies == {given: [f"try --datatype {true}"] for given in named}
    assert f"--datatype {true}," in refusal(tmp_path / "x.bin")


def test_wrong_metadata_is_doubted_too(tmp_path):
    content = stored(np.array([TONE, FADING]).T.copy() / 9, "ci16_le")
    for datatype, expected in (
        ("ci16_le", []),
        ("ci8", ["datatype_doubtful"]),
        ("cf32_le", ["datatype_doubtful"]),
    ):
        meta = pair(tmp_path, data=content, fields={"core:datatype": datatype, "core:num_channels": 2})
        assert codes(recording := open_recording(meta)) == expected
    assert "metadata to say ci16_le" in recording.cautions[0].remedy


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("row", ["{0.real:.0f}, {0.imag:.0f}\n", "{0.real:.6e};{0.imag:.6e}\r\n", "{0} "])
def test_text_is_called_text(tmp_path, encoding, row):
    content = ("I,Q\n" + "".join(map(row.format, 2000 * FADING))).encode(encoding)
    assert "look like text" in cautions(tmp_path, content, "ci16_le")[0].text
    assert "is text" in refusal(tmp_path / "x.bin")
