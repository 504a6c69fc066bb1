"""--column KEY=HEADER, by heading and by number."""

import numpy as np
import pytest

from skysounder.beams import read_sweeps
from skysounder.beams.loss_points import read_loss_points
from skysounder.errors import InputError


def saved(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return tmp_path / "t.csv"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Abstand;Dämpfung\n10;80,5\n20;86,5\n", {"distance": "abstand", "path_loss": "Dämpfung"}),
        ("R,L\n0.01,80.5\n0.02,86.5\n", {"distance_km": "R", "loss_db": "L"}),
        ("R (cm),L\n1000,80.5\n2000,86.5\n", {"distance_m": "R (cm)", "loss_db": 2}),
        ("R,L\n[cm],[dB]\n1000,80.5\n2000,86.5\n", {"distance_m": 1, "loss_db": 2}),
        ("distance,slant,path_loss\n1,10,80.5\n2,20,86.5\n", {"distance_m": "slant"}),
        ("distance,slant,path_loss\n1,10,80.5\n2,20,86.5\n", {"distance_m": 2}),
        ("10,80.5\n20,86.5\n", {"distance_m": 1, "path_loss_db": 2}),
        ("\ufeff80,5;10\r\n86,5;20", {"distance_m": 2, "path_loss_db": 1}),
        ("Measured on the roof, in May, by A\n\n10\t80,5\n20\t86,5\n", {"distance_m": 1, "path_loss_db": 2}),
        ("# 1 2 3\n  10   a  80.5\n  20   b  86.5\n", {"distance_m": 1, "path_loss_db": 3}),
        ("5,\n10,80.5\n20,86.5\n", {"distance_m": 1, "path_loss_db": 2}),
    ],
    ids=range(11),
)
def test_every_row_is_read_in_the_right_unit(tmp_path, text, columns):
    points = read_loss_points(saved(tmp_path, text), columns=columns)
    assert np.c_[points.distance_m, points.loss_db] == pytest.approx(np.array([[10, 80.5], [20, 86.5]]))


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("a,b\n1,2\n", {"speed": "a"}, "is not a key of --column; give one of"),
        ("a,b\n1,2\n", {"distance_m": "c"}, "has no column c"),
        ("a,b\n1,2\n", {"distance_m": "a", "loss_db": 0}, "count them from 1 to 2"),
        ("1,2\n3,4\n", {"distance_m": 1, "loss_db": 3}, "no row has numbers"),
        ("a,b\n1,2\n", {"distance_m": "a", "loss_db": "a"}, "twice"),
        ("a,P (mW)\n1,2\n", {"distance_m": "a", "prx_dbm": "P (mW)"}, "does not suit"),
        ("10,80\n20,86\n30,900\n", {"distance_m": 1, "loss_db": 2}, "line 3: "),
    ],
    ids=range(7),
)
def test_a_mapping_that_cannot_be_right_is_refused(tmp_path, text, columns, message):
    with pytest.raises(InputError, match=message):
        read_loss_points(saved(tmp_path, text), columns=columns)


def test_pathloss_takes_its_carrier_from_a_named_column(cli, tmp_path):
    named = ("--column", "distance_m=1", "path_loss=2", "frequency_mhz=3", "--json")
    result = cli("pathloss", saved(tmp_path, "10,60.052,2400\n100,80.052,2400\n"), *named).json
    assert (result["ci"]["exponent"], result["cautions"]) == (pytest.approx(2, abs=1e-3), [])


def test_chamber_reads_a_file_without_a_header(cli, tmp_path):
    levels = {("bare", 90): -40, ("top", 90): -44, ("bare", 60): -40, ("top", 60): -54}
    rows = [f"{m},VV,{az},{db},{theta}\n" for (m, theta), db in levels.items() for az in range(0, 360, 30)]
    named = ("mount=1", "polarization=2", "azimuth_deg=3", "power_dbm=4", "zenith_deg=5")
    summary = cli("chamber", saved(tmp_path, "".join(rows)), "--column", *named, "--json").json
    losses_db = {m["elevation_deg"]: m["body_loss"]["mean_db"] for m in summary["mounts"] if m["body_loss"]}
    assert losses_db == pytest.approx({0: 4, 30: 14})


def test_a_sweep_file_s_columns_are_named(tmp_path):
    path = saved(tmp_path, "Sektor A,Sektor B,RSSI,Zeit\n1,32,-50,2024-06-01 12:00:00\n")
    [sweep] = read_sweeps(
        path, columns={"tx_beam": "Sektor A", "rx_beam": 2, "prx": "RSSI", "time_utc": "Zeit"}
    )
    assert (sweep.tx_deg[0], sweep.rx_deg[0], sweep.power_dbm[0]) == (1.4, -1.4, -50)
    assert sweep.utc_ns[0] == 1_717_243_200 * 10**9
