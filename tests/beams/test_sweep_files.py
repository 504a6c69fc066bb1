import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skysounder.beams import CODEBOOKS, Codebook, Sweep, append_sweep, load_codebook, read_sweeps
from skysounder.errors import InputError
from skysounder.utc import parse_utc
from tests.conftest import ROOT


def write(tmp_path, text, name="s.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_built_in_codebooks():
    assert CODEBOOKS["sounder"].azimuth([0, 9, 31, 32, 41]).tolist() == [0, 12.6, 43.4, -1.4, -14]
    assert CODEBOOKS["sounder"].within(1.4).tolist() == [32, 0, 1]
    assert CODEBOOKS["puma-61"].azimuth([30, 64]).tolist() == [0, 12]
    assert CODEBOOKS["puma-2d"].nearest(0, elevation_deg=-18) == 20


@pytest.mark.parametrize(("name", "beams"), [("rev5", 64), ("puma", 120)])
def test_codebooks_match_terragraphs_own_tables(real_data, name, beams):
    theirs = load_codebook(real_data / "terragraph" / f"beam_table_{beams}.json")
    assert theirs.beams.tolist() == list(range(beams))
    assert theirs.azimuth_deg == pytest.approx(load_codebook(name).azimuth_deg, abs=0.0051)


def test_the_61_beams_are_every_other_one_of_a_pumas_120(real_data):
    theirs, ours = load_codebook(real_data / "terragraph" / "beam_table_120.json"), CODEBOOKS["puma-61"]
    assert ours.azimuth([*range(61), 64]).tolist() == theirs.azimuth([*range(0, 120, 2), 118, 76]).tolist()


def test_a_hardware_profile_is_a_codebook(tmp_path):
    tile = {"0": {"0": -20, "1": 2.5}, "18": {"2": -20}}
    profile = {"version": 1, "hwBoardId": "BENCH", "beam_angle_map": {"0": tile, "1": tile}}
    book = load_codebook(write(tmp_path, json.dumps(profile)))
    assert (book.azimuth_deg.tolist(), book.elevation_deg.tolist()) == ([-20, 2.5, -20], [0, 0, 18])


def test_a_users_codebook(tmp_path):
    book = load_codebook(write(tmp_path, "My array\nBeam;Azimuth (°);Elevation\n7;357,5;0\n3;2,5;10\n"))
    assert book.azimuth([3, 7]).tolist() == [2.5, -2.5] and book.elevation(3) == 10 and 4 not in book


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("beam,azimuth_deg\n1,0\n1,2\n", "more than one entry"),
        ("beam,azimuth_deg\n-1,0\n", "beam indices"),
        ("beam,azimuth_deg\n1,4000\n", "out of range"),
        ('{"beam_idx_to_beam_angle": {}}', "hardware profile"),
        ('{"version": 1}', "beam_angle_map or beam_idx_to_beam_angle"),
        ('{"beam_angle_map":\n{"0": 1,}}', "line 2: is not valid JSON"),
        ('{"beam_angle_map": {"0": 1', "not valid JSON"),
        ('// ours\n{"beam_angle_map": {"0": 1}}', "line 1: is not valid JSON"),
        ('/* ours */ {"beam_angle_map": {"0": 1}}', "not valid JSON"),
        (json.dumps({"beam_idx_to_beam_angle": dict.fromkeys(range(5000), 0)}), "1 to 4096"),
        ('{"a":' * 100_000, "hardware profile"),
    ],
    ids=lambda value: value[:30],
)
def test_broken_codebooks(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_codebook(write(tmp_path, text))


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"power_dbm": [1]},
        {"power_dbm": [1, np.inf]},
        {"power_dbm": ["a", 1]},
        {"power_dbm": [1, 2], "displacement_m": [0, 0]},
        {"power_dbm": [1, 2], "tx_codebook": Codebook("one beam", [0], [0])},
    ],
)
def test_a_sweep_checks_what_it_is_given(fields):
    with pytest.raises(InputError):
        Sweep([0, 1], [0, 1], **fields)


def test_rows_are_grouped_into_sweeps(tmp_path):
    def sweeps(header, *rows):
        text = f"{header},tx_beam,rx_beam,pRx\n" + "".join(f"{row},0,0,-60\n" for row in rows)
        return [(s.sweep_id, len(s), s.distance_m) for s in read_sweeps(write(tmp_path, text))]

    assert sweeps("distance,tx_gain_idx", "6,25", "6,251", "6,25") == [("d6-g25", 2, 6), ("d6-g251", 1, 6)]
    assert sweeps("sweep_id,distance", "a,5.9", "a,6", "a,6.2") == [("a", 3, 6)]
    assert sweeps("sweep_id,distance", "1,36", "1,36", "1,40") == [("1-d36", 2, 36), ("1-d40", 1, 40)]
    with pytest.raises(InputError, match="add a sweep_id"):
        sweeps("distance", *np.linspace(5.8, 6.2, 30))


@given(
    st.lists(
        st.tuples(st.integers(0, 119), st.integers(0, 63), st.floats(-120, 0), st.floats(-2, 2)), min_size=1
    )
)
def test_appended_sweeps_read_back_without_their_codebook(tmp_path_factory, readings):
    path = tmp_path_factory.mktemp("sweeps") / "s.csv"
    tx_beam, rx_beam, power_dbm, y_m = np.array(readings).T
    fields = {
        "power_dbm": power_dbm,
        "displacement_m": np.outer(y_m, [0, 1, 0]),
        "tx_codebook": CODEBOOKS["puma-2d"],
    }
    for second in (1, 2):
        sweep = Sweep(tx_beam, rx_beam, **fields, utc_ns=(1_700_000_000 + second) * 10**9, distance_m=6.0)
        append_sweep(path, sweep)
    _, back = read_sweeps(path)
    assert back.sweep_id == "2023-11-14T22:13:22.000000Z" and back.distance_m == 6 and not back.simulated
    for name in ("tx_beam", "tx_deg", "rx_deg", "level_db", "displacement_m"):
        assert getattr(back, name) == pytest.approx(getattr(sweep, name), abs=1e-4)
    assert (back.tx_codebook.elevation(tx_beam) == 18 * (tx_beam // 40 - 1)).all()
    assert (back.utc_ns == sweep.utc_ns).all()


def test_appending_after_a_cut_at_any_byte(tmp_path):
    path = tmp_path / "s.csv"
    append_sweep(path, Sweep([0, 1], [0, 1], path_loss_db=[81.25, 82.25], sweep_id="old"))
    whole = path.read_bytes()
    for length in range(0, len(whole), 7):
        path.write_bytes(whole[:length])
        append_sweep(path, Sweep([2], [2], path_loss_db=[90], sweep_id="=new"))
        losses_db = [loss for sweep in read_sweeps(path) for loss in sweep.path_loss_db]
        assert losses_db == ([81.25, 90] if whole[:length].count(b"\n") == 2 else [90])
    assert "\n=" not in path.read_text()


def test_appending_leaves_a_foreign_file_alone(tmp_path):
    path = write(tmp_path, "tx_beam,rx_beam,pRx\n0,0,-6")
    with pytest.raises(InputError, match="other columns"):
        append_sweep(path, Sweep([0], [0], power_dbm=[-60]))
    assert path.read_text().endswith("-6")


def test_the_first_format_still_opens():
    [sweep] = read_sweeps(ROOT / "tests" / "fixtures" / "formats" / "sweep-1" / "sweeps.csv")
    assert (sweep.sweep_id, sweep.distance_m, sweep.altitude_m, sweep.simulated) == ("first", 6, 10, True)
    assert sweep.rx_deg.tolist() == [-1.4, 0] and sweep.path_loss_db.tolist() == [90.5, 100]
    assert sweep.utc_ns[0] == parse_utc("2024-06-01T12:00:00Z") and sweep.displacement_m[1, 1] == -0.2


def test_a_drifting_or_unfilled_distance_cannot_cut_a_sweep_up(tmp_path):
    def read(distances):
        rows = (f"{d},{k % 100 // 10},{k % 10},-60\n" for k, d in enumerate(distances))
        return read_sweeps(write(tmp_path, "distance,tx_beam,rx_beam,pRx\n" + "".join(rows)))

    assert [len(sweep) for sweep in read(np.repeat([1.0, 1.2, 1.4], 100))] == [100] * 3
    with pytest.raises(InputError, match="add a sweep_id"):
        read(np.repeat([6, 12], 100) + np.round(0.2 * np.sin(np.arange(200) / 20), 1))
    with pytest.raises(InputError, match="line 3: most rows have no distance"):
        read([6, *[""] * 99, 12, *[""] * 99])


@pytest.mark.parametrize(
    ("column", "levels", "decoded"),
    [("pRx", (0, -60, -70), 2), ("path_loss", (0, 90, 0), 1), ("pRx", (0, -3, -70), 3)],
)
def test_a_zero_far_from_the_other_levels_was_not_decoded(tmp_path, caplog, column, levels, decoded):
    rows = "".join(f"0,{beam},{level}\n" for beam, level in enumerate(levels))
    (sweep,) = read_sweeps(write(tmp_path, f"tx_beam,rx_beam,{column}\n{rows}"))
    assert len(sweep.decoded()) == decoded
    assert ("taken as not decoded" in caplog.text) == (decoded < 3)


def test_an_altitude_in_whole_metres_does_not_split_a_named_sweep(tmp_path):
    rows = "".join(f"a,{altitude},0,{beam},-60\n" for beam, altitude in enumerate([10, 11, 10, 9, 10]))
    (sweep,) = read_sweeps(write(tmp_path, f"sweep_id,altitude,tx_beam,rx_beam,pRx\n{rows}"))
    assert (sweep.sweep_id, len(sweep), sweep.altitude_m) == ("a", 5, 10)
