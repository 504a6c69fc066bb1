"""The simulated flight, read back with plain NumPy and held against the models and the published tables."""

import argparse
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from pytest import approx

from skysounder.errors import InputError
from skysounder.flight import Position, find_hovers, link_geometry, read_log
from skysounder.models.chamber import EffectivePattern
from skysounder.models.elevation import elevation_loss_db
from skysounder.recording import load_calibration, open_recording
from skysounder.simulation.flight import TRUTH_FORMAT, Scenario, write_campaign
from skysounder.simulation.flight_scenario import plan_flights
from skysounder.utc import parse_utc
from skysounder_apps.commands.simulate import flight as simulate_flight

SMALL = {"sample_rate_hz": 2000, "offset_hz": 250}
TINY = {"experiments": ("V-VV",), "hover_s": 8, **SMALL}
AZIMUTH = np.arange(0.0, 360, 10)


def column(flight, name):
    return np.array([hover[name] for hover in flight["hovers"]], dtype=float)


def truth_of(**settings):
    return next(plan_flights(Scenario(**settings))).truth()


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    path = write_campaign(tmp_path_factory.mktemp("day"), Scenario(clock_offset_s=18, **SMALL))
    truth = json.loads(path.with_name("truth.json").read_text())
    return path.parent, yaml.safe_load(path.read_text()), truth["flights"]


def test_the_truth_has_the_published_values(day):
    vv, vh, hd, xpd = day[2]
    assert (
        approx(np.array([[66.45, 67.87, 72.45, 76.08], [79.26, 71.59, 72.45, 74.54]]), abs=0.005)
        == column(vh, "loss_db")[:8:2].T
    )
    assert column(vh, "k_db")[::2].T.tolist() == [
        [13.31, 11.21, 8.27, 6.16, 0.37],
        [5.61, 4.27, 6.58, 4.71, 7.55],
    ]
    lines = [(x["slope_db_per_deg"], x["intercept_db"]) for f in (vv, vh, hd) for x in f["rotational_loss"]]
    assert lines == [(0.0463, 1.4768), (0.0448, 1.8769), (0.0822, 1.5628), (0, 2), (0, 2), (0.0978, 0.7583)]
    assert column(xpd, "xpd_db")[[0, 10]].tolist() == [11.61, 1.29]
    assert column(xpd, "distance_m").tolist() == [20, 40, 60, 80, 100] * 4
    drone = truth_of(experiments=("V-VH",), transmitter="drone")
    assert column(drone, "k_db")[::2].T.tolist() == [
        [20.6, 14.03, 7.75, 4.78, 0.45],
        [10.69, 13.09, 7.75, 5.22, 10.1],
    ]


@pytest.mark.parametrize("index", range(4))
def test_the_logs_hold_every_hover_where_the_truth_puts_it(day, index):
    folder, campaign, truth = day[0], day[1], day[2][index]
    entry = campaign["flights"][index]
    log = read_log(folder / entry["log"])
    sender = read_log(folder / entry["transmitter"]["log"]) if "transmitter" in entry else None
    tripod = Position(*(campaign["transmitter"][key] for key in ("latitude", "longitude", "height_m")))
    assert log.simulated
    for hover, true in zip(find_hovers(log, sender), truth["hovers"], strict=True):
        link = link_geometry(hover.other.position if sender else tripod, hover.position)
        assert (hover.start_utc_ns - parse_utc(true["start_utc"])) / 1e9 == approx(-0.7, abs=0.7)
        assert (link.elevation_deg, link.distance_m) == approx(
            (true["elevation_deg"], true["distance_m"]), abs=0.2
        )
        if true["bearing_deg"] is not None:
            assert np.cos(np.radians(link.relative_heading_deg - true["relative_heading_deg"])) > 0.9999


@pytest.mark.parametrize("index", range(4))
def test_the_samples_have_the_true_level_and_k_at_the_true_time(day, index):
    folder, entry, truth = day[0], day[1]["flights"][index], day[2][index]
    recording = open_recording(folder / entry["recording"])
    offsets_db = load_calibration(folder / "rig.yaml").correction(recording).dbm_offset_db
    assert (recording.simulated, entry["clock_offset_s"]) == (True, "auto")
    for hover in truth["hovers"]:
        start_s = (parse_utc(hover["start_utc"]) - recording.start_utc_ns) / 1e9 - 18
        x = recording.read(round(start_s * 2000), 24_000) * np.exp(-2j * np.pi * np.arange(24_000) / 8)
        rss_dbm = 10 * np.log10(np.mean(np.abs(x) ** 2, axis=1)) + offsets_db
        assert 6.2 - rss_dbm == approx(hover["loss_db"], abs=0.3)
        assert 10 * np.log10(np.abs(x.mean(axis=1)) ** 2 / x.var(axis=1)) == approx(hover["k_db"], abs=0.4)
        assert np.corrcoef(x)[0, 1].real == approx(hover["scatter_correlation"], abs=0.05)


@pytest.mark.parametrize("experiment", ["V-VH", "XPD"])
@pytest.mark.parametrize("rings", [None, (-60.0, 0.0)])
def test_a_pattern_acts_as_in_the_elevation_model(experiment, rings):
    azimuth = AZIMUTH if rings is None else np.tile(AZIMUTH, 2)
    elevation = None if rings is None else np.repeat(rings, len(AZIMUTH))
    gain_db = -azimuth / 60 + (0 if rings is None else elevation / 20)
    pattern = EffectivePattern(azimuth, gain_db, xpd_db=3 + azimuth / 50, elevation_deg=elevation)
    truth = truth_of(experiments=(experiment,), pattern=pattern)
    kept = column(truth, "elevation_deg") < 80
    theta, range_m, heading, loss_db = (
        column(truth, name)[kept]
        for name in ("elevation_deg", "horizontal_m", "relative_heading_deg", "loss_db")
    )
    for channel, link in enumerate(("VV", "VH")):
        model = elevation_loss_db(link, theta, range_m, 2.5e9, relative_heading_deg=heading, pattern=pattern)
        assert loss_db[:, channel] == approx(model, abs=1e-4)


def test_the_command_is_repeatable_and_never_overwrites(tmp_path, capsys):
    parser = argparse.ArgumentParser()
    simulate_flight.add_flight_arguments(parser)
    parser.set_defaults(
        seed=3, json=True, k_db=7, doppler_hz=None, snr_db=None, offset_hz=0, duration=8, rate=1000
    )
    for name in "ab":
        args = parser.parse_args(["--experiment", "v-hd", "--transmitter", "drone"])
        args.out, args.heard, args.burst_interval_s = tmp_path / name, [], None
        assert simulate_flight.run(args, None) == 0
        assert json.loads(capsys.readouterr().out)["flights"][0]["hovers"][3]["k_db"] == [7, 7]
    with pytest.raises(InputError, match="never overwritten"):
        simulate_flight.run(args, None)
    for name in ("capture-ch1.sigmf-data", "transmitter.csv"):
        assert (tmp_path / "a" / "V-HD" / name).read_bytes() == (tmp_path / "b" / "V-HD" / name).read_bytes()


def test_an_interrupted_run_leaves_nothing(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_campaign(tmp_path, Scenario(**TINY), progress=interrupt)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "settings",
    [
        {"hover_s": 2},
        {"k_db": np.nan},
        {"clock_offset_s": np.inf},
        {"offset_hz": 20_000},
        {"experiments": ("V-VV", "V-VV")},
        {"transmitter": "kite"},
        {"pattern": EffectivePattern(AZIMUTH[:9], AZIMUTH[:9] * 0)},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(InputError):
        Scenario(**settings)


def test_a_version_1_truth_file_has_the_fields_written_today():
    path = Path(__file__).parent.parent / "fixtures" / "formats" / "flight-truth-1" / "truth.json"
    old, new = json.loads(path.read_text()), truth_of(**TINY)
    assert old["format"] == TRUTH_FORMAT
    assert set(old["flights"][0]) <= set(new)
    assert set(old["flights"][0]["hovers"][0]) <= set(new["hovers"][0])
    assert old["flights"][0]["hovers"][0]["loss_db"][0] == approx(66.45, abs=0.005)
