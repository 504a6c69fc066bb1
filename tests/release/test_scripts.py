"""A script may hand the one-call functions what it would type after the command."""

import pytest

from skysounder.analysis import analyze_recording
from skysounder.beams import load_codebook
from skysounder.campaign import run_campaign
from skysounder.control import ControllerSettings
from skysounder.errors import InputError
from skysounder.flight import Position
from skysounder.recording import load_calibration
from skysounder.rig import Bench, run_preflight
from skysounder.studies import study_hover_loss, study_log, study_path_loss, study_selection
from tests.conftest import ROOT
from tests.rig.bench import OFFSETS_DB, received

SWEEP, LOG = (str(ROOT / "examples" / name) for name in ("sweep.csv", "sweep-log.csv"))
PLACE = (40.000054, -105.0, 10.0)


def test_a_rig_is_calibrated_and_used_through_paths_and_lone_numbers(tmp_path):
    rig, bench = str(tmp_path / "rig.yaml"), str(received(tmp_path / "bench", [-50, -50]))
    steps = Bench(rig)
    steps.from_recordings("level", bench, input_dbm=-50)
    steps.set_feeds(rx_cable_loss_db=1.5)
    steps.from_meter(70, -3.1)
    saved = load_calibration(rig)
    assert [point.value_db for point in saved.level] == pytest.approx(OFFSETS_DB, abs=0.01)
    assert [(point.gain_db, point.value_db) for point in saved.transmitter] == [(70, -3.1)]

    flight = str(received(tmp_path / "flight", [-60, -66]))
    channels = analyze_recording(flight, calibration=rig).summary.channels
    assert [channel.rss_dbm for channel in channels] == pytest.approx([-58.5, -64.5], abs=0.02)
    channel = analyze_recording(flight, calibration="volts").summary.channels[0]
    assert channel.rss_dbm == pytest.approx(channel.rss_dbfs + 10)
    assert run_preflight(flight, calibration=rig, out=str(tmp_path / "next"), flight_s=1).go


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({"sweep_id": 1, "codebook": "sounder"}, ["--sweep-id", 1, "--codebook", "sounder"]),
        ({"airframe_loss_db": (1, 2)}, ["--airframe-loss-db", 3]),
        ({"log": LOG, "other": PLACE}, ["--log", LOG, "--other", *PLACE]),
    ],
)
def test_a_selection_takes_what_select_takes(cli, options, flags):
    printed = cli("select", SWEEP, "--distance-m", 6, *flags, "--json").json
    found = study_selection(SWEEP, distance_m=6, **options).document()
    for name in ("tx_beam", "rx_beam", "airframe_loss_db", "sigma_m", "cautions"):
        assert found[name] == printed[name]


def test_a_pair_and_a_place_are_plain_numbers():
    half_power = study_hover_loss(6, "fixed", pair=(1.4, 0), beamwidth_deg=2.8).document()
    assert half_power["mean_hover_loss_db"] == pytest.approx(3.01, abs=0.05)
    assert study_log(LOG, other=PLACE).document() == study_log(LOG, other=Position(*PLACE)).document()


def test_the_controller_takes_one_sweep_file_by_name():
    settings = ControllerSettings(sweeps=SWEEP, codebook="sounder", position=LOG, other=PLACE)
    assert [str(path) for path in settings.sweeps] == [SWEEP]
    assert settings.codebook is load_codebook("sounder") and settings.other.height_m == 10


@pytest.mark.parametrize(
    "call",
    [
        analyze_recording,
        run_campaign,
        run_preflight,
        study_log,
        study_path_loss,
        lambda path: study_hover_loss(20, path),
        lambda path: study_selection(SWEEP, log=path),
    ],
)
def test_a_missing_file_is_an_input_error(tmp_path, call):
    with pytest.raises(InputError, match="nowhere"):
        call(str(tmp_path / "nowhere.csv"))


@pytest.mark.parametrize(
    "command",
    [
        ["hover-loss", "--hover", "gps", "--distance-m", 6],
        ["select", SWEEP, "--distance-m", 6],
        ["pathloss", ROOT / "examples/pathloss.csv"],
    ],
)
def test_gigahertz_typed_as_hertz_are_refused_in_hertz(cli, command):
    error = cli(*command, "--frequency-hz", 28).err
    assert "is 28;" in error and " Hz" in error
