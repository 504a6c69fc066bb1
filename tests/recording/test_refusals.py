"""Broken, oversized and escaping files get one clear line."""

import contextlib
import json
import os
import subprocess
import sys
import tarfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skysounder.errors import FormatVersionError, InputError
from skysounder.recording import limits, open_recording
from tests.recording.files import NOON, archive, collection, document, everything, noise, pair, refusal

META = json.dumps(document()).encode()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (META[:-9], "not valid JSON"),
        (bytes(range(256)), "not valid JSON"),
        (b"[1]", "not a JSON object"),
        (b'{"global": 3}', "no 'global' object"),
        (b'{"global": {}}', "no core:datatype"),
        (b'{"global": {}, "captures": [1]}', "not a list of objects"),
        (b'{"a":' * 40 + b"1" + b"}" * 40, "nested over 32"),
        (b"[" * 200_000, "nested over 32"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_metadata(tmp_path, content, cause):
    meta = pair(tmp_path)
    meta.write_bytes(content)
    assert refusal(meta).startswith(f"{meta}: ") and cause in refusal(meta)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("core:datatype", "rf32_le", "not I/Q"),
        ("core:datatype", "complex", "no SigMF datatype"),
        ("core:sample_rate", 0, "impossible"),
        ("core:sample_rate", -1, "impossible"),
        ("core:sample_rate", 1e300, "impossible"),
        ("core:sample_rate", float("nan"), "finite"),
        ("core:sample_rate", "32,000", "32000.5"),
        ("core:sample_rate", True, "finite"),
        ("core:num_channels", 0, "from 1 to 64"),
        ("core:num_channels", 10**9, "from 1 to 64"),
        ("core:num_channels", 1.5, "whole number"),
        ("core:trailing_bytes", -4, "whole number"),
        ("core:dataset", "gone.bin", "'gone.bin' is missing"),
        ("core:dataset", "x" * 5000, "is missing"),
        ("core:dataset", "\ud800", "is missing"),
        ("core:dataset", ".", "not an ordinary file"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_impossible_fields(tmp_path, key, value, cause):
    assert cause in refusal(pair(tmp_path, fields={key: value}))


@pytest.mark.parametrize("rate", [float("nan"), float("inf"), 0, -5])
def test_impossible_given_rate(tmp_path, rate):
    assert "impossible" in refusal(pair(tmp_path), sample_rate_hz=rate)


@pytest.mark.parametrize(
    "fields",
    [
        {"skysounder:format": "skysounder-recording/2"},
        {"core:extensions": [{"name": "skysounder", "version": "2.0.0", "optional": True}]},
    ],
)
def test_a_newer_version_is_refused_by_name(tmp_path, fields):
    with pytest.raises(
        FormatVersionError, match=r"(skysounder-recording/2|2\.0\.0 of the skysounder) .*newer"
    ):
        open_recording(pair(tmp_path, fields=fields))


def test_a_later_minor_version_opens(tmp_path):
    fields = {"core:extensions": [{"name": "skysounder", "version": "1.7.0", "optional": True}]}
    assert open_recording(pair(tmp_path, fields=fields)).samples == 2000


def test_a_required_extension_that_we_do_not_know_is_a_warning(tmp_path, caplog):
    fields = {"core:extensions": [{"name": "scrambled", "version": "1.0.0", "optional": False}]}
    assert open_recording(pair(tmp_path, fields=fields)).samples == 2000 and "'scrambled'" in caplog.text


def test_wrong_names(tmp_path):
    assert "no such recording" in refusal(tmp_path / "nothing")
    assert "no SigMF metadata" in refusal(tmp_path)
    pair(tmp_path, "a"), pair(tmp_path, "b", fields={"core:sample_rate": 5})
    assert "holds 2 recordings" in refusal(tmp_path)
    assert "different sample rates" in refusal(collection(tmp_path, "ab"))
    assert "'c.sigmf-meta' is missing" in refusal(collection(tmp_path, "ac"))
    assert "twice" in refusal(collection(tmp_path, "aa"))
    assert "lists no recordings" in refusal(collection(tmp_path, ""))
    assert "more than 64 channels" in refusal(collection(tmp_path, list(map(str, range(65)))))
    os.mkfifo(tmp_path / "pipe.c64")
    assert "not an ordinary file" in refusal(tmp_path / "pipe.c64", sample_rate_hz=1)
    for name, cause in (("x.sigmf.gz", "unpack"), ("x.sigmf", "not a readable")):
        (tmp_path / name).write_bytes(b"\x1f\x8b" * 999)
        assert cause in refusal(tmp_path / name)


@pytest.mark.parametrize(
    "name", ["../secret", "sub/../../secret", "..\\secret", "C:\\secret", "{}/secret", "link"]
)
def test_no_name_leaves_the_folder(tmp_path, name):
    pair(tmp_path, "secret")
    inside = tmp_path / "inside"
    name = name.format(tmp_path)
    meta = pair(inside, fields={"core:dataset": f"{name}.sigmf-data"})
    for ending in (".sigmf-meta", ".sigmf-data"):
        (inside / f"link{ending}").symlink_to(tmp_path / f"secret{ending}")
    assert "outside" in refusal(meta)
    assert "outside" in refusal(collection(inside, [name]))
    if name != "link":
        members = {f"{name}.sigmf-meta": META, f"{name}.sigmf-data": bytes(8)}
        assert "outside" in refusal(archive(inside / "a.sigmf", members))
        members = {"r.sigmf-meta": meta.read_bytes()}
        assert "outside" in refusal(archive(inside / "b.sigmf", members))


def test_links_are_followed_only_inside_the_folder_or_for_the_pair_that_was_named(tmp_path):
    pair(tmp_path / "elsewhere", "r")
    meta = pair(tmp_path / "inside", "r")
    (meta.parent / "sub").symlink_to(tmp_path / "elsewhere")
    assert "outside" in refusal(collection(meta.parent, ["sub/r"]))
    (tmp_path / "alias").symlink_to(meta.parent)
    assert open_recording(collection(tmp_path / "alias", ["r"])).samples == 2000
    meta.with_suffix(".sigmf-data").unlink()
    meta.with_suffix(".sigmf-data").symlink_to(tmp_path / "elsewhere/r.sigmf-data")
    assert "outside" in refusal(collection(meta.parent, ["r"]))
    assert open_recording(meta).samples == 2000


@pytest.mark.parametrize("kind", [tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.FIFOTYPE])
def test_archive_members_must_be_ordinary_files(tmp_path, kind):
    link = tarfile.TarInfo("r.sigmf-data")
    link.type, link.linkname = kind, str(pair(tmp_path).with_suffix(".sigmf-data"))
    assert "link or a special file" in refusal(
        archive(tmp_path / "a.sigmf", {"r.sigmf-meta": META, link: b""})
    )


def test_limits_refuse_under_a_cap_on_memory_and_time(tmp_path):
    with pair(tmp_path, "huge").open("wb") as file:
        file.truncate(2**33)
    pair(tmp_path, "dense").write_bytes(b'{"a": [' + b"[]," * 20_000_000 + b"1]}")
    pair(tmp_path, "captures", captures=[{}] * (limits.MAX_CAPTURES + 1))
    pair(tmp_path, "annotations", annotations=[{}] * (limits.MAX_ANNOTATIONS + 1))
    archive(tmp_path / "members.sigmf", {str(n): b"" for n in range(limits.MAX_ARCHIVE_MEMBERS + 1)})
    header = tarfile.TarInfo("x")
    header.type, header.size = tarfile.GNUTYPE_LONGNAME, 2**33 - 1
    (tmp_path / "header.sigmf").write_bytes(header.tobuf(tarfile.GNU_FORMAT) + bytes(1024))
    causes = {
        "huge": "limit of 64 MiB",
        "dense": "more than 4000000 values",
        "captures": "more than 200000 captures",
        "annotations": "more than 200000 annotations",
        "members": "more than 1000 members",
        "header": "header is too long",
    }
    script = """
import resource, sys
from skysounder.errors import InputError
from skysounder.recording import open_recording
resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
for name in sys.argv[1:]:
    try:
        open_recording(name)
    except InputError as error:
        print(error)
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", script, *causes]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    for line, cause in zip(run.stdout.splitlines(), causes.values(), strict=True):
        assert cause in line


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=6)
    | st.sampled_from([NOON, "ci8"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)
CORE = [
    "datatype",
    "sample_rate",
    "num_channels",
    "offset",
    "trailing_bytes",
    "extensions",
    "dataset",
    "length",
]
CORE += ["sample_start", "sample_count", "global_index", "datetime", "frequency", "header_bytes", "label"]
KEYS = [f"core:{key}" for key in CORE] + [f"skysounder:{key}" for key in ("state", "samples", "channel")]
ENTRIES = st.dictionaries(st.sampled_from(KEYS), st.integers(0, 120) | VALUES, max_size=3)


@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(ENTRIES, st.lists(ENTRIES, max_size=4), st.lists(ENTRIES, max_size=2))
def test_any_metadata_is_refused_or_gives_a_sound_recording(tmp_path, fields, captures, annotations):
    meta = pair(tmp_path, data=noise(1, 100), fields=fields, captures=captures, annotations=annotations)
    with contextlib.suppress(InputError):
        recording = open_recording(meta)
        starts, times = zip(*((s.sample_start, s.time_s) for s in recording.segments), strict=True)
        assert list(starts) == sorted(set(starts)) and list(times) == sorted(times) and starts[0] == 0
        assert (
            sum(s.samples for s in recording.segments) == everything(recording).shape[1] == recording.samples
        )
        assert all(s.gap_samples >= 0 for s in recording.segments)
