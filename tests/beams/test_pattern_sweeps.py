"""A file of sweeps as a pattern: it is read with its own distance, codebook and columns."""

import numpy as np
import pytest

from skysounder.beams import SOUNDER_CODEBOOK
from skysounder.beams.pattern_file import read_pattern
from skysounder.cautions import collecting
from skysounder.models.hover import GPS
from tests.beams.moving_link import MovingLink
from tests.conftest import ROOT

WIDTH_DEG = 8.0
FAR_M = 12
HOVER = "hover-loss", "--beams-deg", WIDTH_DEG / 2, WIDTH_DEG / 2, "--json"
FAR = *HOVER, "--hover", "gps", "--distance-m", FAR_M
# On a parabola, each end loses 3 dB for aiming half the width off, and more for its error of y / d.
LOSS_DB = 2 * (3 + 12 * (np.degrees(GPS.sigma_y_m / FAR_M) / WIDTH_DEG) ** 2)
NAMED = "--column", "tx_beam=TxSector", "rx_beam=RxSector", "prx=RSSI"


def parabola(off_deg):
    return np.minimum(12 * (off_deg / WIDTH_DEG) ** 2, 14)


def write(path, **columns):
    rows = np.column_stack(np.broadcast_arrays(*columns.values()))
    np.savetxt(path, rows, "%.6g", ",", header=",".join(columns), comments="")
    return path


def slow_sweep(path, seconds=120, **more):
    """Taken at 3 m, while the drone wanders."""
    link = MovingLink(0, 120, distance_m=3.0, noise_db=0.1, fix_noise_m=0.002)
    link.arrays = parabola, parabola
    sweep = link.sweep(seconds=seconds)
    places = dict(zip(("x_m", "y_m", "z_m"), sweep.displacement_m.T, strict=True))
    return write(path, tx_beam=sweep.tx_beam, rx_beam=sweep.rx_beam, pRx=sweep.power_dbm, **places, **more)


def puma_sweep(path, names=("tx_beam", "rx_beam", "pRx"), *, angles=False, first=40):
    """On a stand, with every other beam of a Puma."""
    tx, rx = (beams.ravel() for beams in np.meshgrid(*2 * [first + 2 * np.arange(21)]))
    tx_deg, rx_deg = -45 + 0.75 * tx, -45 + 0.75 * rx
    power_dbm = -50 - parabola(tx_deg - tx_deg.mean()) - parabola(rx_deg - rx_deg.mean())
    more = {"tx_deg": tx_deg, "rx_deg": rx_deg} if angles else {}
    return write(path, **dict(zip(names, (tx, rx, power_dbm), strict=True)), **more)


def is_right(result):
    return result["mean_hover_loss_db"] == pytest.approx(LOSS_DB, abs=0.2)


def codes(result):
    return [caution["code"] for caution in result["cautions"]]


def test_the_sweeps_own_distance_is_used_and_any_other_is_flagged(cli, tmp_path):
    placed = cli(*FAR, "--pattern", slow_sweep(tmp_path / "placed.csv", distance_m=3)).json
    assert is_right(placed) and "distance_assumed" not in codes(placed)
    bare = slow_sweep(tmp_path / "bare.csv")
    assert not is_right(cli(*FAR, "--pattern", bare).json)
    select = "select", ROOT / "examples/sweep.csv", "--distance-m", 6, "--json"
    for distance_m, *line in (
        (FAR_M, *FAR, "--pattern", bare),
        (FAR_M, *FAR, "--aerial-pattern", bare),
        (5, *HOVER, "--hover", "gps", "--sweep", "distance", 5, 30, 2, "--pattern", bare),
        (6, *select, "--pattern", bare),
        (6, *select, "--rx-pattern", bare),
    ):
        (caution,) = (one for one in cli(*line).json["cautions"] if one["code"] == "distance_assumed")
        assert f"swept at {distance_m} m" in caution["text"]


def test_a_sweep_that_is_its_own_pattern_is_at_the_distance_given(cli, tmp_path):
    bare = slow_sweep(tmp_path / "bare.csv")
    result = cli("select", bare, "--distance-m", 3, "--pattern", bare, "--json").json
    assert result["fit"]["explained"] > 0.99 and "distance_assumed" not in codes(result)


def test_a_fast_sweep_with_one_fix_needs_no_distance(cli, tmp_path):
    path = slow_sweep(tmp_path / "fast.csv", seconds=0)
    result = cli(*FAR, "--pattern", path).json
    assert is_right(result) and "distance_assumed" not in codes(result)
    assert read_pattern(path, codebook=SOUNDER_CODEBOOK).loss_db(WIDTH_DEG / 2) == pytest.approx(3, abs=0.2)


def test_the_codebook_is_given_or_the_files_own_or_flagged(cli, tmp_path):
    path = puma_sweep(tmp_path / "puma.csv")
    named = cli(*FAR, "--pattern", path, "--codebook", "puma").json
    own = cli(*FAR, "--pattern", puma_sweep(tmp_path / "angles.csv", angles=True)).json
    assert is_right(named) and is_right(own) and "codebook_assumed" not in codes(named) + codes(own)
    assert "--codebook" in cli(*FAR, "--pattern", path).refusal  # the sounder has no beam 80
    low = puma_sweep(tmp_path / "low.csv", first=0)
    assert "codebook_assumed" in codes(cli(*FAR, "--pattern", low).json)
    assert "codebook_assumed" not in codes(cli(*FAR, "--pattern", low, "--codebook", "sounder").json)


def test_columns_go_to_the_sweeps_and_to_the_log(cli, tmp_path):
    pattern = (
        "--pattern",
        puma_sweep(tmp_path / "s.csv", ("TxSector", "RxSector", "RSSI")),
        "--codebook",
        "puma",
    )
    assert "tx_beam" in cli(*FAR, *pattern).refusal
    assert is_right(cli(*FAR, *pattern, *NAMED).json)
    assert is_right(cli(*FAR, *pattern, "--column", "tx_beam=1", "rx_beam=2", "power_dbm=3").json)
    assert "not a key" in cli(*FAR, *pattern, *NAMED, "colour=RSSI").refusal

    log, odd = ROOT / "examples/sweep-log.csv", tmp_path / "odd.csv"
    odd.write_text(log.read_text().replace("latitude", "Northing", 1))
    plain, named = (
        cli(*HOVER, "--distance-m", FAR_M, "--hover", path, *pattern, *NAMED, *keys).json
        for path, keys in ((log, []), (odd, ["latitude=Northing"]))
    )
    assert named["mean_hover_loss_db"] == plain["mean_hover_loss_db"]


def test_options_for_sweeps_are_refused_where_there_are_none(cli):
    gains = "--pattern", ROOT / "examples/pattern_static.csv"
    assert "--sweep-deg" in cli(*FAR, "--codebook", "puma").refusal
    assert "--sweep-deg" in cli(*FAR, *gains, "--codebook", "puma").refusal
    logged = *HOVER, "--distance-m", FAR_M, "--hover", ROOT / "examples/sweep-log.csv"
    assert "lattitude" in cli(*logged, *gains, "--column", "lattitude=Lat").refusal


@pytest.mark.gnuradio
def test_the_block_reads_a_pattern_by_the_files_own_distance_and_angles(tmp_path):
    from skysounder import blocks

    with collecting() as cautions:
        blocks.beam_tracker(FAR_M, pattern=str(slow_sweep(tmp_path / "bare.csv")))
    assert "distance_assumed" in [caution.code for caution in cautions]
    for path in (slow_sweep(tmp_path / "s.csv", distance_m=3), puma_sweep(tmp_path / "p.csv", angles=True)):
        with collecting():
            pattern = blocks.beam_tracker(FAR_M, pattern=str(path))._options["pattern"]
        assert pattern.loss_db(WIDTH_DEG / 2) == pytest.approx(3, abs=0.2)
