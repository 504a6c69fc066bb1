"""The controller's growing files: only whole sweeps count, and any length can be read."""

import errno
import resource
import signal
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from skysounder.beams import CODEBOOKS, Sweep, append_sweep, loss_file, read_sweeps
from skysounder.beams.loss_points import read_loss_points
from skysounder.beams.sweep_file import open_sweeps
from skysounder.beams.sweep_log import SweepLog
from skysounder.cautions import collecting
from skysounder.control.logbook import Logbook
from skysounder.errors import InputError
from skysounder.simulation.sweep import SimulatedLink
from skysounder.studies.sweep_choice import Wanted, pick_sweep
from skysounder.tables import layout

PAIRS = 441


@pytest.fixture(scope="module")
def sweeps():
    link = SimulatedLink(seed=1)
    return [replace(link.sweep(30.0 * n), sweep_id=str(n), distance_m=6.0) for n in range(1, 6)]


def stored(path, sweeps):
    for sweep in sweeps:
        append_sweep(path, sweep)
    return path


def cut(path, lines, more_bytes=0, padding=b""):
    content = path.read_bytes()
    length = sum(map(len, content.splitlines(keepends=True)[: 1 + lines])) + more_bytes
    path.write_bytes(content[:length] + padding)


def sizes(path):
    with collecting() as cautions:
        found = {sweep.sweep_id: len(sweep) for sweep in read_sweeps(path)}
    return found, [caution.code for caution in cautions]


@contextmanager
def room_for(size_bytes):
    before, action = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, action)


def test_a_failed_write_leaves_nothing_of_the_sweep_and_names_the_file(tmp_path, sweeps):
    path = stored(tmp_path / "s.csv", sweeps[:1])
    before = path.read_bytes()
    with pytest.raises(OSError) as failure, room_for(len(before) + 20_000):
        append_sweep(path, sweeps[1])
    assert (failure.value.errno, failure.value.filename) == (errno.EFBIG, str(path))
    assert path.read_bytes() == before


@pytest.mark.parametrize("rows", [1, 21, 100, PAIRS - 1])
@pytest.mark.parametrize(
    ("more_bytes", "padding"), [(0, b""), (1, b""), (60, b""), (60, bytes(200_000))], ids=range(4)
)
def test_a_last_sweep_that_was_cut_anywhere_is_left_out(tmp_path, sweeps, rows, more_bytes, padding):
    path = stored(tmp_path / "s.csv", sweeps[:3])
    cut(path, 2 * PAIRS + rows, more_bytes, padding)
    assert sizes(path) == ({"1": PAIRS, "2": PAIRS}, ["part_sweep"])


@pytest.mark.parametrize("more_bytes", [-1, 1, 60])
def test_a_cut_between_two_sweeps_spares_the_first(tmp_path, sweeps, more_bytes):
    path = stored(tmp_path / "s.csv", sweeps[:2])
    cut(path, PAIRS, more_bytes)
    assert sizes(path) == ({"1": PAIRS}, [])


@pytest.mark.parametrize("part", [0, 1])
@pytest.mark.parametrize("separator", [",", ";"])
def test_a_part_sweep_that_others_were_appended_to_is_left_out(cli, tmp_path, sweeps, part, separator):
    path = stored(tmp_path / "s.csv", [s.take(slice(105)) if s is sweeps[part] else s for s in sweeps[:3]])
    path.write_text(path.read_text().replace(",", separator))
    assert sizes(path) == ({s.sweep_id: PAIRS for s in sweeps[:3] if s is not sweeps[part]}, ["part_sweep"])
    assert len(read_loss_points(path).sweeps) == 2
    assert cli("select", path, "--sweep-id", part + 1).code == 2


@pytest.mark.parametrize("more_bytes", [0, 60])
def test_a_file_that_holds_only_a_part_sweep_is_refused(cli, tmp_path, sweeps, more_bytes):
    path = stored(tmp_path / "s.csv", sweeps[:1])
    cut(path, 100, more_bytes)
    assert "only the start was stored" in cli("select", path).refusal


def test_select_takes_the_last_whole_sweep(cli, tmp_path, sweeps):
    path = stored(tmp_path / "s.csv", sweeps[:3])
    expected = cli("select", path, "--sweep-id", 2, "--json").json
    cut(path, 2 * PAIRS + 70, 40)
    result = cli("select", path, "--json").json
    assert (result["sweep_id"], result["tx_deg"]) == ("2", expected["tx_deg"])
    assert "part_sweep" in [caution["code"] for caution in result["cautions"]]


def test_radios_that_report_only_decoded_pairs_lose_no_sweep_but_the_undecided_one(tmp_path, sweeps):
    heard = [s.take(np.random.default_rng(n).random(PAIRS) < 0.9 - 0.1 * n) for n, s in enumerate(sweeps)]
    path = stored(tmp_path / "sweeps.csv", heard)
    assert list(sizes(path)[0]) == list("12345")
    (tmp_path / "events.csv").write_text("time_utc\n")
    (tmp_path / "decisions.csv").write_text("sweep_id,x\n1,0\n2,0\n3,0\n5,0\n")
    assert list(sizes(path)[0]) == list("1235")


@pytest.mark.parametrize(("more_bytes", "padding"), [(0, b""), (60, b""), (60, bytes(200_000))], ids=range(3))
def test_a_controller_that_starts_again_removes_the_part_sweep(tmp_path, sweeps, more_bytes, padding):
    with closing(Logbook(tmp_path, simulated=True)) as logbook:
        logbook.add("events.csv", {})
        for sweep in sweeps[:3]:
            logbook.add_sweep(sweep)
    whole = (tmp_path / "sweeps.csv").read_bytes()
    cut(tmp_path / "sweeps.csv", 2 * PAIRS + 70, more_bytes, padding)
    with closing(Logbook(tmp_path, simulated=True)) as logbook:
        assert logbook.next_sweep_id() == "3"
        logbook.add_sweep(sweeps[2])
    assert (tmp_path / "sweeps.csv").read_bytes() == whole


def test_the_quick_reader_agrees_with_the_general_one(tmp_path, sweeps):
    odd = replace(sweeps[1].take(slice(3, 300)), sweep_id='a, "b"', altitude_m=None, path_loss_db=None)
    path = stored(
        tmp_path / "s.csv", [replace(sweeps[0], utc_ns=1_700_000_000_123_456_000), odd, *sweeps[2:]]
    )
    (tmp_path / "crlf.csv").write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    for quick, general in zip(read_sweeps(path), read_sweeps(tmp_path / "crlf.csv"), strict=True):
        for name in (
            "sweep_id",
            "distance_m",
            "altitude_m",
            "frequency_hz",
            "simulated",
            "tx_beam",
            "rx_deg",
        ):
            np.testing.assert_equal(getattr(quick, name), getattr(general, name))
        for name in ("level_db", "utc_ns", "displacement_m"):
            np.testing.assert_equal(getattr(quick, name), getattr(general, name))


def test_an_edited_cell_is_reported_with_its_line(tmp_path, sweeps):
    lines = stored(tmp_path / "s.csv", sweeps).read_text().splitlines()
    cells = lines[999].split(",")
    lines[999] = ",".join([*cells[:5], "x", *cells[6:]])
    (tmp_path / "s.csv").write_text("\n".join(lines) + "\n")
    with pytest.raises(InputError, match="line 1000: tx_beam"):
        read_sweeps(tmp_path / "s.csv")


def test_a_file_past_the_limit_of_tables_is_read_and_only_where_needed(tmp_path, sweeps, monkeypatch):
    path = stored(tmp_path / "s.csv", [replace(sweeps[n % 5], sweep_id=str(n)) for n in range(1, 31)])
    monkeypatch.setattr(layout, "MAX_TABLE_BYTES", 1000)
    assert len(read_loss_points(path)) == 30
    parsed, parse = [], SweepLog._parse
    monkeypatch.setattr(SweepLog, "_parse", lambda log, number: parsed.append(number) or parse(log, number))
    chosen = pick_sweep(open_sweeps(path), Wanted(path, None, 6.0, None), [])
    assert chosen.level_db == pytest.approx(sweeps[0].level_db, abs=1e-4)
    assert (chosen.sweep_id, min(parsed)) == ("30", 26)


def test_sweeps_of_other_beams_pool_and_those_of_other_codebooks_open(tmp_path):
    first, second = (
        Sweep(beams, beams, power_dbm=[-50, -60], sweep_id=f"s{beams}") for beams in ([0, 1], [2, 3])
    )
    path = stored(tmp_path / "s.csv", [first, second])
    pooled = pick_sweep(open_sweeps(path), Wanted(path, "all", None, None), [])
    assert pooled.tx_deg == pytest.approx([0, 1.4, 2.8, 4.2])
    append_sweep(path, replace(first, sweep_id="puma", tx_codebook=CODEBOOKS["puma"]))
    assert [sweep.tx_deg[0] for sweep in read_sweeps(path)] == pytest.approx([0, 2.8, -45])


def test_a_long_link_table_is_read_in_pieces(tmp_path, monkeypatch):
    losses_db = 80 + np.arange(300) / 100
    with closing(Logbook(tmp_path, simulated=True)) as logbook:
        for index, loss_db in enumerate(losses_db):
            row = {"measured_loss_db": loss_db, "distance_m": 6 + index % 2, "tx_beam": 0, "rx_beam": 0}
            logbook.add("link.csv", row)
    monkeypatch.setattr(layout, "MAX_TABLE_BYTES", 1000)
    monkeypatch.setattr(loss_file, "_PIECE_BYTES", 1000)
    assert loss_file.read_losses(tmp_path / "link.csv", distance_m=6).loss_db == pytest.approx(losses_db[::2])
