import json
from dataclasses import replace

import numpy as np
import pymap3d
import pytest

from skysounder.beams import append_sweep
from skysounder.beams.positions import join_logs
from skysounder.flight import Position, Track, hover_statistics, write_log
from skysounder.models.hover import RTK
from skysounder.models.hover_loss import End, HoverLink
from skysounder.simulation.sweep import SimulatedLink
from skysounder.utc import NS_PER_S
from tests.beams.test_selectors import WOBBLE_DEG, across_m, clean_sweep
from tests.conftest import ROOT

SWEEP, LOG = ROOT / "examples" / "sweep.csv", ROOT / "examples" / "sweep-log.csv"
START_NS = 1_717_243_200 * NS_PER_S
LOG_STEPS = np.arange(-30, 470)  # five whole periods of the wobble, so that its mean is the centre
TIMED = replace(
    clean_sweep(2.4, -3.1, WOBBLE_DEG), displacement_m=None, utc_ns=START_NS + np.arange(441) * 10**8
)


def pair(result):
    return result["tx_beam"], result["rx_beam"], result["tx_deg"], result["rx_deg"]


def drone(east_m, north_m, up_m=0.0, heading_deg=None, late_s=0):
    east_m, north_m, up_m, _ = np.broadcast_arrays(east_m, north_m, up_m, LOG_STEPS)
    latitude, longitude, _ = pymap3d.enu2geodetic(east_m, north_m, 0.0, 40.0, -105.0, 0.0)
    heading = None if heading_deg is None else np.full(LOG_STEPS.size, heading_deg)
    return Track(
        START_NS + LOG_STEPS * 10**8 + late_s * NS_PER_S, latitude, longitude, 10 + up_m, heading_deg=heading
    )


# The transmitter faces east, so its right is south.
RIGHT_M = across_m(3 * np.sin(2 * np.pi * LOG_STEPS / 100))
RECEIVER = drone(6, 0).mean_position()


@pytest.mark.parametrize(
    ("track", "where", "distance_m"),
    [
        (drone(0, -RIGHT_M), {"other": RECEIVER}, 6),
        (drone(0, -RIGHT_M), {"bearing_deg": 90}, None),
        (drone(0, -RIGHT_M, heading_deg=90.0), {}, None),
        (drone(0, -RIGHT_M, late_s=18), {"other": RECEIVER, "clock_offset_s": 18}, 6),
        (drone(6, RIGHT_M), {"other": Position(40.0, -105.0, 10.0)}, 6),
        (drone(0, -RIGHT_M / 4, RIGHT_M), {"other": drone(6, 3 * RIGHT_M / 4, RIGHT_M)}, 6),
    ],
    ids=["place", "bearing", "nose", "late clock", "the receiver flies", "two drones"],
)
def test_logs_give_the_relative_displacement(track, where, distance_m):
    join = join_logs(TIMED, track, **where)
    assert join.sweep.displacement_m == pytest.approx(np.outer(across_m(WOBBLE_DEG), [0, 1, 0]), abs=0.005)
    assert join.distance_m == pytest.approx(distance_m, abs=0.01)
    assert join.hover.sigma_y_m + join.other_hover.sigma_y_m == pytest.approx(RIGHT_M.std(), rel=0.02)
    assert join.hover.lower_bound


def test_the_centre_is_that_of_the_hover_and_not_of_the_flight():
    here, elsewhere = drone(0, -RIGHT_M), drone(0, 30, late_s=50)
    columns = [
        np.r_[getattr(here, n), getattr(elsewhere, n)]
        for n in ("utc_ns", "latitude", "longitude", "height_m")
    ]
    join = join_logs(TIMED, Track(*columns), other=RECEIVER)
    assert join.sweep.displacement_m[:, 1] == pytest.approx(across_m(WOBBLE_DEG), abs=0.005)


def test_select_joins_two_logs(cli, tmp_path):
    append_sweep(tmp_path / "s.csv", TIMED)
    write_log(tmp_path / "tx.csv", drone(0, -RIGHT_M / 2))
    write_log(tmp_path / "rx.csv", drone(6, RIGHT_M / 2))
    argv = "select", tmp_path / "s.csv", "--log", tmp_path / "tx.csv"
    result = cli(*argv, "--other-log", tmp_path / "rx.csv", "--json").json
    assert pair(result) == (2, 33, 2.8, -2.8) and result["fit"]["explained"] > 0.999
    assert (result["positions"], result["distance_m"]) == ("log", pytest.approx(6, abs=0.01))
    assert "--bearing-deg" in cli(*argv, "--distance-m", 6).refusal
    refusal = cli(*argv, "--bearing-deg", 90, "--distance-m", 6, "--clock-offset-s", 7200).refusal
    assert "2 h off" in refusal and "--clock-offset-s 0" in refusal


def test_each_method_on_the_example(cli):
    result = cli("select", SWEEP, "--distance-m", 6, "--json").json
    assert pair(result) == (2, 33, 2.8, -2.8)  # it was simulated with offsets of 2.4 and -3.1 degrees
    assert (result["positions"], result["simulated"], result["warnings"]) == ("file", True, [])
    strongest = max(
        (line.split(",") for line in SWEEP.read_text().split()[1:]), key=lambda row: float(row[3])
    )
    argmax = cli("select", SWEEP, "--distance-m", 6, "--method", "argmax", "--json").json
    assert pair(argmax) == pair(result["methods"]["argmax"]) and argmax["tx_beam"] == int(strongest[1])
    assert argmax["predicted_hover_loss_db"] > result["predicted_hover_loss_db"] + 3
    assert (
        cli("select", SWEEP, "--distance-m", 6, "--hover", "rtk", "--json").json["predicted_hover_loss_db"]
        < 2
    )
    assert "contradicts" in cli("select", SWEEP, "--distance-m", 6, "--angle-sign", -1).err


def test_a_controllers_file_gives_its_last_sweep_and_pooling_shows_the_sign(cli, tmp_path):
    link = SimulatedLink(offsets_deg=(2.8, -2.8), angle_sign=-1, start_utc_ns=START_NS)
    for number in range(8):
        append_sweep(tmp_path / "s.csv", replace(link.sweep(20.0 * number), sweep_id=str(number)))
    last = cli("select", tmp_path / "s.csv", "--json").json
    assert (last["sweep_id"], last["hover"], last["fit"]["sign_check"]) == ("7", "gps", "undetermined")
    assert cli("select", tmp_path / "s.csv", "--sweep-id", 2, "--json").json["sweep_id"] == "2"
    every = cli("select", tmp_path / "s.csv", "--sweep-id", "all", "--json").json
    assert (every["readings"], every["fit"]["angle_sign"], pair(every)[:2]) == (8 * 441, -1, (2, 33))


def test_a_place_in_the_real_survey(cli, real_data):
    path = real_data / "terragraph" / "uav_to_uav_60ghz.csv"
    result = cli("select", path, "--distance-m", 24, "--altitude-m", 12, "--method", "argmax", "--json").json
    assert (result["sweep_id"], *pair(result)[2:]) == ("d24-h12-g251", -9.8, -12.6)
    assert "--distance-m" in cli("select", path).refusal


def test_a_pattern_file_and_another_codebook(cli, tmp_path):
    rows = "".join(f"{a},{-min(12 * (a / 8) ** 2, 30)}\n" for a in range(-50, 51))
    (tmp_path / "p.csv").write_text(f"azimuth_deg,gain_db\n{rows}")
    rows = "".join(
        f"{t},{r},{90 + 12 * (0.75 / 8) ** 2 * ((t - 70) ** 2 + (r - 55) ** 2)}\n"
        for t in range(62, 80)
        for r in range(45, 64)
    )
    (tmp_path / "s.csv").write_text(f"tx_beam,rx_beam,path_loss\n{rows}")
    argv = "select", tmp_path / "s.csv", "--distance-m", 10, "--pattern", tmp_path / "p.csv"
    assert "--codebook" in cli(*argv).refusal
    result = cli(*argv, "--codebook", "puma", "--json").json
    assert pair(result) == (70, 55, 7.5, -3.75) and result["fit"]["explained"] > 0.999


def test_the_map_in_the_terminal_and_the_report(cli, tmp_path):
    sweep = SimulatedLink(HoverLink(6, End(RTK)), offsets_deg=(7, -14), noise_db=0).sweep(0)
    append_sweep(tmp_path / "s.csv", replace(sweep, sweep_id="<i>\x1b[2J"))
    outcome = cli("select", tmp_path / "s.csv", "--hover", "rtk", "--out", tmp_path / "out")
    assert "\n     7 | M " in outcome.out and "\x1b" not in outcome.out and "edge" in outcome.err
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count("<img") == 2 and "Simulated data" in page and "<i>" not in page

    kept = json.loads((ROOT / "tests" / "fixtures" / "formats" / "selection-1" / "summary.json").read_text())
    written = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (
        kept["format"] == written["format"] and set(kept) <= set(written) and pair(kept) == (2, 33, 2.8, -2.8)
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "--distance-m"),
        (("--distance-m", -6), "distance is -6"),
        (("--distance-m", "nan"), "distance is nan"),
        (("--distance-m", 6, "--beamwidth-deg", 0), "beamwidth"),
        (("--distance-m", 6, "--freq-ghz", 0), "frequency"),
        (("--distance-m", 6, "--angle-sign", 2), "+1, -1 or auto"),
        (("--distance-m", 6, "--sweep-id", 9), "its ids are 1"),
        (("--distance-m", 6, "--altitude-m", 9), "no sweep at altitude 9"),
        (("--distance-m", 6, "--codebook", "lynx"), "is no codebook"),
        (("--distance-m", 6, "--bearing-deg", 9), "add --log"),
        (("--log", LOG, "--other", 400, 0, 0), "latitude"),
        (("--log", LOG, "--other", -105, 40, 10), "latitude"),
        (("--log", LOG, "--clock-offset-s", "inf"), "clock offset"),
        (("--log", LOG, "--clock-offset-s", 100, "--distance-m", 6), "less than half"),
    ],
)
def test_bad_arguments_get_one_line(cli, flags, cause):
    assert cause in cli("select", SWEEP, *flags).refusal


def test_absurd_places_in_a_file(cli, tmp_path):
    append_sweep(tmp_path / "near.csv", replace(TIMED, distance_m=0.001))
    assert "near.csv: the distance" in cli("select", tmp_path / "near.csv").refusal
    append_sweep(tmp_path / "far.csv", replace(TIMED, displacement_m=np.outer(WOBBLE_DEG, [0, 1000, 0])))
    assert "relative to that centre" in cli("select", tmp_path / "far.csv", "--distance-m", 6).err


def test_an_end_that_held_one_beam_is_taken_as_aligned(cli, tmp_path):
    whole = clean_sweep(4.4, 1.4, 0 * WOBBLE_DEG)
    append_sweep(tmp_path / "s.csv", whole.take(whole.rx_beam == 1))
    result = cli("select", tmp_path / "s.csv", "--distance-m", 6, "--json").json
    assert (result["fit"]["tx_offset_deg"], result["fit"]["rx_offset_deg"]) == (4.4, 1.4)
    assert any("receiver held one beam" in warning for warning in result["warnings"])


def test_a_preset_in_place_of_a_log_without_rtk_is_no_lower_bound(cli, tmp_path):
    append_sweep(tmp_path / "s.csv", TIMED)
    write_log(tmp_path / "log.csv", drone(0, -RIGHT_M, heading_deg=90))
    line = "select", tmp_path / "s.csv", "--log", tmp_path / "log.csv", "--distance-m", 6
    assert "lower bound" in cli(*line).err
    assert "lower bound" not in cli(*line, "--hover", "gps").err


def jittering(yaw_deg, pitch_deg, rtk_share=1.0):
    """A drone that holds its place and faces east, with sinusoids of these deviations in its attitude."""
    wave = 2**0.5 * np.sin(2 * np.pi * LOG_STEPS / 10)
    attitude = {
        "heading_deg": 90 + yaw_deg * wave,
        "pitch_deg": pitch_deg * np.roll(wave, 3),
        "roll_deg": 0 * wave,
    }
    return replace(drone(0, 0), **attitude, rtk=np.arange(LOG_STEPS.size) % 100 < 100 * rtk_share)


@pytest.mark.parametrize(("yaw_deg", "pitch_deg"), [(0.5, 0.0), (0.0, 8.0), (0.4, 5.0)])
def test_select_and_hover_loss_take_the_same_attitude_from_a_log(cli, tmp_path, yaw_deg, pitch_deg):
    append_sweep(tmp_path / "s.csv", replace(clean_sweep(0, 0, 0), displacement_m=None, utc_ns=TIMED.utc_ns))
    write_log(tmp_path / "log.csv", jittering(yaw_deg, pitch_deg))
    common = "--distance-m", 6, "--json"
    selected = cli("select", tmp_path / "s.csv", "--log", tmp_path / "log.csv", *common).json
    modelled = cli("hover-loss", "--hover", tmp_path / "log.csv", "--beams-deg", 0, 0, *common).json
    # Gaussian means at the one end that turns: of -ln sinc^2 = x^2/3 + x^4/90 for 36 half-wave columns, and
    # of 12 (angle / width)^2 dB in elevation.
    x = 18 * np.pi * np.radians(yaw_deg)
    expected_db = 10 / np.log(10) * (x**2 / 3 + 3 * x**4 / 90) + 12 * (pitch_deg / 50) ** 2
    assert modelled["mean_hover_loss_db"] == pytest.approx(expected_db, rel=0.01)
    assert selected["predicted_hover_loss_db"] == pytest.approx(modelled["mean_hover_loss_db"], abs=0.005)


@pytest.mark.parametrize(("share", "rtk"), [(0.92, False), (0.96, True)])
def test_a_log_is_rtk_for_every_command_or_for_none(share, rtk):
    track = jittering(0.1, 0.1, share)
    assert join_logs(TIMED, track).hover.lower_bound == hover_statistics(track).lower_bound == (not rtk)


def test_a_turn_beside_a_sweep_is_not_taken_for_jitter():
    track = replace(drone(0, -RIGHT_M), heading_deg=np.where(LOG_STEPS < 220, 90.0, 270.0))
    join = join_logs(TIMED, track, other=RECEIVER)
    assert (join.hover.sigma_yaw_deg, join.hover.sigma_y_m) == pytest.approx((0, RIGHT_M.std()), abs=0.01)
    assert {"no_hover", "no_attitude"} <= {caution.code for caution in join.cautions}


def test_a_simulated_log_of_either_end_marks_the_result(cli, tmp_path):
    append_sweep(tmp_path / "s.csv", replace(TIMED, simulated=False))
    write_log(tmp_path / "real.csv", drone(0, -RIGHT_M))
    write_log(tmp_path / "made.csv", replace(drone(6, 0), simulated=True))
    line = "select", tmp_path / "s.csv", "--distance-m", 6, "--json"
    assert not cli(*line).json["simulated"]
    assert cli(*line, "--log", tmp_path / "real.csv", "--other-log", tmp_path / "made.csv").json["simulated"]
    assert cli(*line, "--hover", tmp_path / "made.csv").json["simulated"]


def test_columns_are_named_by_number(cli, tmp_path):
    rows = [f"{-50 - 9 * (tx != 2) - 9 * (rx != 1)} {tx} {rx}\n" for tx in range(4) for rx in range(4)]
    (tmp_path / "s.txt").write_text("".join(rows))
    named = ("--column", "prx_dbm=1", "tx_beam=2", "rx_beam=3", "--method", "argmax", "--distance-m", 6)
    result = cli("select", tmp_path / "s.txt", *named, "--json").json
    assert (result["tx_beam"], result["rx_beam"]) == (2, 1)
