"""Fitting a pattern to sweeps: on known beams, and on the public sweeps."""

from dataclasses import replace

import numpy as np
import pytest

from skysounder.beams import SOUNDER_CODEBOOK, Sweep, append_sweep, best_sweeps, read_sweeps
from skysounder.beams.pattern_file import fit_pattern, read_pattern
from skysounder.cautions import collecting
from skysounder.errors import InputError
from skysounder.models.patterns import SOUNDER
from tests.beams.moving_link import BEAMS, MovingLink, array, fly
from tests.conftest import ROOT

TX, RX = (beams.ravel() for beams in np.meshgrid(BEAMS, BEAMS, indexing="ij"))
TX_DEG, RX_DEG = SOUNDER_CODEBOOK.azimuth([TX, RX])
STEPS_DEG = 1.4 * np.arange(1, 6)
PUBLIC = "terragraph/uav_to_uav_60ghz.csv"


def columns(count):
    def loss_db(off_deg):
        phase = np.pi * np.multiply.outer(np.sin(np.radians(off_deg)), np.arange(count))
        return np.minimum(-20 * np.log10(np.abs(np.exp(1j * phase).mean(axis=-1))), 30)

    return loss_db


def shallow(off_deg):
    return np.minimum(12 * (off_deg / 3.5) ** 2, 14)


def sweeps_of(loss_db, count, *, noise_db=1.0, depth_db=25.0, seed=0):
    """Pairs that are ``depth_db`` below the peak are absent, as in the public file."""
    rng, made = np.random.default_rng(seed), []
    for tx_deg, rx_deg in rng.uniform(-8, 8, (count, 2)):
        level_db = noise_db * rng.normal(size=TX.size) - loss_db(TX_DEG - tx_deg) - loss_db(RX_DEG - rx_deg)
        heard = level_db > -depth_db
        made.append(Sweep(TX[heard], RX[heard], power_dbm=level_db[heard] - rng.uniform(50, 60)))
    return made


@pytest.mark.parametrize("wide_deg", [8.5, 30, 105])
def test_ends_of_unlike_width_are_named_and_can_be_fitted_one_by_one(wide_deg):
    def lobe_db(off_deg, width_deg):
        return np.minimum(12 * (off_deg / width_deg) ** 2, 20)

    rng = np.random.default_rng(0)
    levels_db = [
        rng.normal(size=TX.size) - lobe_db(TX_DEG - at, 2.8) - lobe_db(RX_DEG, wide_deg)
        for at in (-2, 0.5, 3)
    ]
    with collecting() as heard:
        try:
            fit_pattern([Sweep(TX, RX, power_dbm=level_db - 50) for level_db in levels_db])
        except InputError as error:
            heard.append(error)
    assert "the receiver's beam is over twice as wide" in " ".join(map(str, heard))

    held = np.tile(np.flatnonzero(np.abs(RX_DEG) < 0.1), 2)
    alone = fit_pattern([Sweep(TX[held], RX[held], power_dbm=level_db[held] - 50) for level_db in levels_db])
    assert alone.azimuth(np.array([1.4, 7])) == pytest.approx([3, 20], abs=1.5)


def below_the_strongest_db(sweeps):
    """The median loss of decoded pairs whose one beam is 1 to 5 steps from the strongest pair's."""
    found = []
    for sweep in map(Sweep.decoded, sweeps):
        best = sweep.level_db.argmax()
        steps = np.rint(np.abs([sweep.tx_deg - sweep.tx_deg[best], sweep.rx_deg - sweep.rx_deg[best]]) / 1.4)
        found.append(
            np.array([steps.max(axis=0), sweep.level_db[best] - sweep.level_db])[:, steps.min(axis=0) == 0]
        )
    steps, loss_db = np.concatenate(found, axis=1)
    return np.array([np.median(loss_db[steps == step]) for step in range(1, 6)])


@pytest.mark.parametrize("loss_db", [columns(36), columns(12), shallow], ids=["36", "12", "shallow"])
@pytest.mark.parametrize(("count", "most_db"), [(1, 2.5), (12, 1.0)])
def test_a_known_beam_comes_back(loss_db, count, most_db):
    angles_deg = np.array([-4.2, -1.4, 0, 0.7, 1.4, 2.1, 4.2, 5.6])[
        : 7 + (count > 1)
    ]  # one sweep decodes too few of the far pairs
    fitted = fit_pattern(sweeps_of(loss_db, count))
    assert fitted.loss_db(angles_deg) == pytest.approx(loss_db(angles_deg), abs=most_db)


def test_undecoded_pairs_keep_the_nulls_from_filling_in():
    sweeps, true_db = sweeps_of(columns(36), 24, noise_db=2, depth_db=19), columns(36)(STEPS_DEG[3:])
    assert (below_the_strongest_db(sweeps)[3:] < true_db - 2).all()
    assert fit_pattern(sweeps).loss_db(STEPS_DEG[3:]) == pytest.approx(true_db, abs=1.5)


def test_the_strongest_readings_luck_does_not_narrow_the_beam():
    sweeps, true_db = sweeps_of(columns(12), 24, noise_db=3), columns(12)(STEPS_DEG[:3])
    assert (below_the_strongest_db(sweeps)[:3] > true_db + 3).all()
    assert fit_pattern(sweeps).loss_db(STEPS_DEG[:3]) == pytest.approx(true_db, abs=0.7)


def test_empty_levels_count_as_absent_rows_do_and_a_few_lost_rows_do_no_harm():
    rng = np.random.default_rng(0)
    level_db = rng.normal(size=TX.size) - shallow(TX_DEG - 0.4) - shallow(RX_DEG + 2)
    level_db[(level_db < -20) | (rng.random(TX.size) < 0.05)] = np.nan
    marked = Sweep(TX, RX, path_loss_db=90 - level_db)
    for sweep in (marked, marked.decoded()):
        assert fit_pattern(sweep).loss_db(STEPS_DEG) == pytest.approx(shallow(STEPS_DEG), abs=1.5)


@pytest.mark.parametrize("sign", [1, -1])
def test_positions_take_the_motion_out_of_a_slow_sweep(sign):
    link = MovingLink(0, 120, sign=sign, fix_noise_m=0.005)
    link.arrays = shallow, shallow
    sweep = link.sweep(seconds=120)
    with collecting() as cautions:
        placed = fit_pattern(sweep, distance_m=6)
    assert not cautions and placed.loss_db(STEPS_DEG) == pytest.approx(shallow(STEPS_DEG), abs=1.5)
    with collecting() as cautions:
        fit_pattern(link.sweep(placed=False))
    assert "pattern_blurred" in [caution.code for caution in cautions]
    with pytest.raises(InputError, match="distance"):
        fit_pattern(sweep)


def test_sweeps_that_show_no_beam_are_refused():
    flat = Sweep(TX, RX, power_dbm=np.random.default_rng(0).normal(-60, 1, TX.size))
    for sweeps, words in (
        (flat, "no main lobe"),
        (replace(flat, power_dbm=np.full(TX.size, -60.0)), "no main lobe"),
        (flat.take(slice(20)), "30 decoded"),
        (replace(flat, power_dbm=np.full(TX.size, np.nan)), "30 decoded"),
        ([], "30 decoded"),
    ):
        with pytest.raises(InputError, match=words):
            fit_pattern(sweeps)


def test_the_public_sweeps(real_data):
    sweeps, fitted = read_sweeps(real_data / PUBLIC), read_pattern(real_data / PUBLIC)
    real_db = below_the_strongest_db(sweeps)
    # Sweeps made from each pattern go through the same plain statistic as the real ones.
    ours_db, made_db = (
        below_the_strongest_db(sweeps_of(pattern.azimuth, 200, noise_db=2, depth_db=27))
        for pattern in (fitted, SOUNDER)
    )
    assert np.abs(ours_db - real_db).max() < 2 < 4 < np.abs(made_db - real_db).max()
    assert fitted.loss_db(1.4) == pytest.approx(3, abs=1)  # the sounder's stated width is 2.8 degrees
    assert fitted.loss_db(np.linspace(0, 5, 100)).max() < 15  # where the synthesised null is 30 dB deep
    best = fit_pattern(best_sweeps(sweeps))
    assert best.loss_db(STEPS_DEG) == pytest.approx(fitted.loss_db(STEPS_DEG), abs=2.5)
    shipped = read_pattern(ROOT / "examples/pattern_fitted.csv")
    assert shipped.loss_db(np.arange(15)) == pytest.approx(fitted.loss_db(np.arange(15)), abs=0.3)


def test_the_commands_and_the_tracker_take_a_sweep_file_as_a_pattern(cli, tmp_path):
    link, path = MovingLink(0, 10), tmp_path / "sweeps.csv"
    link.arrays = 2 * [array(np.random.default_rng(0), columns=18, phase_deg=0)]
    for number in range(3):
        append_sweep(path, replace(link.sweep(), sweep_id=str(number), simulated=True))
    hover = "hover-loss", "--hover", "gps", "--distance-m", 6, "--beams-deg", 0, 0, "--json"
    fitted, known = cli(*hover, "--pattern", path).json, cli(*hover, "--beamwidth-deg", 5.63).json
    assert fitted["mean_hover_loss_db"] == pytest.approx(known["mean_hover_loss_db"], abs=0.4)
    assert fitted["simulated"] and fitted["rx"]["pattern"] == "fitted to 3 sweeps of sweeps.csv"
    both = cli(*hover, "--static-pattern", path, "--aerial-pattern", path).json
    assert "airframe_assumed" in [caution["code"] for caution in both["cautions"]]

    select = "select", path, "--distance-m", 6, "--json"
    assert (
        cli(*select, "--pattern", path).json["fit"]["explained"]
        > 0.97
        > cli(*select).json["fit"]["explained"]
    )
    flight = fly(link, "readings", pattern=read_pattern(path, distance_m=6))
    assert flight.tracked_db < flight.oracle_db + 1
