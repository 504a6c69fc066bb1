"""One way to doubt a result: the same cautions from every command, in every place that shows a result."""

import json
import logging
import pickle
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from skysounder.analysis import analyze_recording
from skysounder.campaign.records import FLAG_CAUTIONS as HOVER_FLAGS
from skysounder.cautions import MAX_COLLECTED_PER_CODE, Caution, collecting, split_by, warn
from skysounder.dsp import FLAG_MEANINGS
from skysounder.errors import InputError
from skysounder.recording import load_calibration, open_recording
from skysounder_apps.cli import command_names
from skysounder_apps.terminal.cautions import grouped
from tests.bridge.peers import ANY_PORT, free_endpoint
from tests.conftest import ROOT
from tests.release import surface
from tests.rig.bench import RATE_HZ, record, tones
from tests.survey.routes import along, write_table

EXAMPLES = ROOT / "examples"
# `campaign` and `transmit` are tested beside their fixtures.
RUNS = {
    "analyze": "analyze {tone}",
    "analyze several": "analyze {tone} {other}",
    "bundle": "bundle --out {out}.pyz",
    "calibrate": "calibrate level --source {tone} --input-dbm -50 --out {out}.yaml",
    "capture": "capture --source {tone} --out {out}",
    "chamber": "chamber {examples}/chamber.csv",
    "companion": "companion --list",
    "controller": "controller --out {out} --max-sweeps 1 --publish {any} --subscribe {free}",
    "demo": "demo --out {out} --no-campaign",
    "doctor": "doctor",
    "export": "export {examples}/../tests/fixtures/formats/campaign-summary-1 --to mat --out {out}",
    "hover-loss": "hover-loss --hover gps --distance-m 200",
    "keys": "keys --out {out}",
    "log": "log {examples}/sweep-log.csv",
    "monitor": "monitor --subscribe {free} --duration 0.05",
    "multipath": "multipath {tone} --length 101",
    "outage": "outage --link u2u --elements 11 --sigma-mrad 20 --snr-db 0 --k-db 60",
    "pathloss": "pathloss {examples}/pathloss.csv",
    "pathloss model": "pathloss --model a2a-ci --distance-m 5000",
    "pathloss list": "pathloss --model list",
    "plan": "plan hovers --transmitter -33.9 -70.7 2 --autopilot px4 --out {out}",
    "preflight": "preflight {tone} --flight-s 1",
    "repair": "repair {tone}",
    "select": "select {examples}/sweep.csv --distance-m 6",
    "survey": "survey {levels} --transmitter -33.9 -70.7 2 --out {out} --no-report",
    "simulate": "simulate --out {out} --duration 0.1 --datatype ci16_le --level-dbfs -80",
}
EXPECTED = {
    "analyze several": "tone_at_dc",
    "hover-loss": "oxygen",
    "multipath": "no_tone",
    "outage": "m_limited",
    "pathloss model": "extrapolated",
    "plan": "receiver_assumed",
    "preflight": "check_warns",
    "simulate": "quantised",
    "survey": "few_points",
}


def codes(document):
    return [caution["code"] for caution in document["cautions"]]


def case(name):
    return pytest.param(name, marks=[pytest.mark.gnuradio] * (name == "capture"))


@pytest.mark.parametrize("name", [case(name) for name in RUNS])
@pytest.mark.slow
def test_every_json_result_lists_its_cautions(cli, tmp_path, name):
    places = {
        "tone": record(tmp_path / "tone", tones([-20, -26])),
        "other": record(tmp_path / "other", tones([-20, -26], offset_hz=0)),
        "levels": write_table(
            tmp_path / "levels.csv", *along([(9, 0, 9), (29, 0, 9)]), level_db=[4, 3, 2, 1]
        ),
        "out": tmp_path / "out",
        "examples": EXAMPLES,
        "any": ANY_PORT,
        "free": free_endpoint(),
    }
    outcome = cli(*(word.format(**places) for word in RUNS[name].split()), "--json")
    result = outcome.json
    for caution in result["cautions"]:
        assert all(caution[key] for key in ("code", "text", "remedy")), caution
    assert name not in EXPECTED or EXPECTED[name] in codes(result)
    # Whatever the terminal said is in the result too.
    said = re.findall(r"^warning: .*?(?: \[(\w+)\])?$", outcome.err, re.MULTILINE)
    assert set(said) <= set(codes(result))


def test_no_command_is_left_out_of_that():
    assert {name.split()[0] for name in RUNS} | {"campaign", "transmit"} == set(command_names())


def test_the_manual_explains_every_code():
    page = (ROOT / "docs/cautions.md").read_text()
    listed = re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)
    assert [flag for flag in (*FLAG_MEANINGS, *HOVER_FLAGS) if f"`{flag}`" not in page] == []
    assert sorted([*listed, *FLAG_MEANINGS, *HOVER_FLAGS]) == sorted(surface.caution_codes())


@pytest.mark.gnuradio
@pytest.mark.parametrize("kind", ["raw", "simulated", "with its radio named"])
@pytest.mark.slow
def test_a_tone_at_0_hz_is_doubted_alike_by_analyze_and_capture(cli, tmp_path, kind):
    source, flags = tmp_path / "in", ()
    if kind == "raw":
        source, flags = tmp_path / "x.c64", ("--rate", RATE_HZ)
        tones([-20], offset_hz=0)[0].astype("complex64").tofile(source)
    elif kind == "simulated":
        assert cli("simulate", "--out", source, "--offset-hz", 0, "--k-db", 20, "--duration", 3).code == 0
    else:
        record(source, tones([-20, -26], offset_hz=0))
    offline = cli("analyze", source, *flags, "--out", tmp_path / "offline", "--json")
    replay = cli("capture", "--source", source, *flags, "--out", tmp_path / "replay", "--json")
    assert "tone_at_dc" in codes(offline.json)
    assert (
        codes(replay.json) == codes(offline.json) == codes(cli("analyze", tmp_path / "replay", "--json").json)
    )
    assert "[tone_at_dc]" in offline.err and "[tone_at_dc]" in replay.err
    assert json.loads((tmp_path / "replay/summary.json").read_text())["cautions"] == replay.json["cautions"]
    assert "<code>tone_at_dc</code>" in (tmp_path / "offline/report.html").read_text()


def test_preflight_shows_what_analyze_would_say(cli, tmp_path):
    source = record(tmp_path, tones([-20, -26], offset_hz=[1500, -4000]))
    assert "[different_tones]" in cli("analyze", source, "--json").err
    assert "[different_tones]" in cli("preflight", source, "--flight-s", 1).err


def test_behind_our_front_end_a_tone_at_0_hz_is_a_tone(tmp_path):
    path = record(tmp_path, tones([-20], offset_hz=0), radio={"lo_hz": 2.49976e9})
    assert "tone_at_dc" not in codes(analyze_recording(path).document)


def test_each_flag_is_a_caution_of_its_channel(tmp_path):
    result = analyze_recording(record(tmp_path, tones([-20, None]), gap_at=9000))
    found = {(caution.code, caution.channel) for caution in result.cautions}
    assert {("no_tone", 1), ("gap", None)} <= found and ("no_tone", 0) not in found
    assert set(result.summary.flags) <= {code for code, _ in found}


def test_a_reader_s_caution_reaches_the_result_however_logging_is_set(tmp_path, caplog):
    caplog.set_level(logging.CRITICAL, "skysounder")
    recording = open_recording(record(tmp_path, tones([-20])), sample_rate_hz=48_000)
    assert "rate_overridden" in codes(analyze_recording(pickle.loads(pickle.dumps(recording))).document)


def test_what_calibrate_prints_is_still_a_calibration_file(cli, tmp_path):
    outcome = cli("calibrate", "feeds", "--rx-cable-loss-db", 0.8, "--out", tmp_path / "rig.yaml", "--json")
    (tmp_path / "copy.json").write_text(outcome.out)
    assert load_calibration(tmp_path / "copy.json").receive_feeds[0].cable_loss_db == 0.8


def test_jobs_in_other_threads_keep_their_cautions_apart():
    together = threading.Barrier(2)

    def job(name):
        with collecting() as own:
            together.wait()
            warn(Caution(name, "text", "remedy"))
            together.wait()
        return [caution.code for caution in own]

    with collecting(with_workers=True) as outer, collecting() as alone, ThreadPoolExecutor(2) as pool:
        assert list(pool.map(job, "ab")) == [["a"], ["b"]]
        pool.submit(warn, Caution("worker", "text", "remedy")).result()
    assert ([caution.code for caution in outer], alone) == (["worker"], [])


def test_a_loop_cannot_fill_the_memory_with_cautions():
    with collecting() as heard:
        warn(*(Caution("again", f"time {count // 2}", "stop") for count in range(1000)))
    assert len(heard) == len(set(heard)) == MAX_COLLECTED_PER_CODE


def test_a_problem_is_told_from_a_doubt_wherever_it_stands():
    doubt, problem = Caution("gap", "samples were lost", "wait"), Caution("stalled", "it stopped", "restart")
    assert split_by([doubt, problem], ["it stopped; restart"]) == ([problem], [doubt])


def test_an_error_keeps_its_remedy_apart_even_through_a_process_pool():
    error = pickle.loads(pickle.dumps(InputError("a; b", remedy="c; d")))
    assert (str(error), error.cause, error.remedy) == ("a; b; c; d", "a; b", "c; d")


def test_a_day_s_cautions_are_grouped_for_people():
    same = [Caution("x", "bad", "mend", flight="A", hover=n, channel=c) for n in (1, 3) for c in (0, 1)]
    same.append(Caution("x", "bad", "mend", flight="B", hover=2, channel=1))
    varied = [Caution("y", f"{n} dB", "mend", flight="A", hover=n) for n in range(1, 16)]
    assert list(map(str, grouped(same + varied))) == [
        "flight A, hovers 1, 3, channels 0, 1; flight B, hover 2, channel 1: bad; mend",
        "flight A, hovers 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12 and 3 more: in the first, 1 dB; mend",
    ]
