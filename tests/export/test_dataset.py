"""A data set gives its results again elsewhere, and without its place no byte of it tells where it was."""

import json
import os
import re
import shlex
import shutil
import signal
import struct
import subprocess
import wave
from datetime import datetime, timedelta

import numpy as np
import pytest
import sigmf
import yaml
from pymap3d import geodetic2ecef
from scipy.signal import resample_poly

from skysounder.export.dataset import credit, folder, recordings
from skysounder.flight import Track, read_log, write_log
from skysounder.recording import Annotation, CollectionWriter, open_recording
from skysounder.simulation.flight import Scenario, write_campaign
from skysounder.survey import mapping
from skysounder.utc import format_utc
from tests.campaign.conftest import Day
from tests.conftest import ROOT, missing
from tests.results import codes, rows
from tests.survey import routes

CREDIT = "--author", "Test, A.", "--author", "The test's laboratory", "--license", "cc by 4.0"
SECRETS = ("Hiddenvale", "31E5F7A", "192.168.77.2", "America/Denver")
SEA_M = 2137.25


@pytest.fixture(scope="session")
def flown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flown")
    write_campaign(folder, Scenario(experiments=("V-VH",), clock_offset_s=18, sample_rate_hz=4000))
    return folder


@pytest.fixture
def day(flown, tmp_path):
    return Day(shutil.copytree(flown, tmp_path / "Hiddenvale"))


@pytest.fixture(autouse=True)
def no_map(monkeypatch):
    monkeypatch.setattr(mapping, "LEAST_POINTS", 10**9)


@pytest.fixture
def publish(cli, tmp_path):
    """Export, move the folder, do as its README says, and hold every cell against the first results."""

    def run(results, *flags, table="hovers.csv"):
        said = cli(
            "export", results, "--to", "dataset", "--out", tmp_path / "made", "--json", *CREDIT, *flags
        )
        assert "not_reproduced" not in codes(said.json), said.err
        shutil.rmtree(public := tmp_path / "elsewhere", ignore_errors=True)
        (tmp_path / "made").rename(public)
        check, command = (public / "README.md").read_text().partition("```sh\n")[2].splitlines()[:2]
        checked = subprocess.run(check.split(), cwd=public, check=True, capture_output=True).stdout
        assert checked.count(b": OK") == sum(path.is_file() for path in public.rglob("*")) - 1
        for meta in public.rglob("*.sigmf-meta"):
            (opened := sigmf.sigmffile.fromfile(str(meta))).validate()
            assert opened.get_global_field("core:author")
            assert opened.get_global_field("core:license").startswith("http")
        for collection in public.rglob("*.sigmf-collection"):
            sigmf.sigmffile.fromfile(str(collection)).verify_stream_hashes()
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(public)
            assert cli(*shlex.split(command)[1:-1], tmp_path / "again", "--no-report").code == 0
        is_hidden = "--hide-place" in flags
        free = {"cautions", *(("flight", "latitude", "longitude") if is_hidden else ())}
        for old, new in zip(rows(results / table), rows(tmp_path / "again" / table), strict=True):
            for name in {name for name in old if old[name] != new[name]} - free:
                assert is_hidden, name
                assert float(new[name]) == pytest.approx(float(old[name]), abs=2e-3, rel=1e-4), name
        return public

    return run


def spellings(latitude, longitude):
    """Decimal degrees, integers of 1e-7, NMEA, degrees and minutes, X, Y and Z, and the bytes of a float."""

    def number(start, rest=""):
        return rf"{re.escape(start)}(?<![\d.:]{re.escape(start)}){rest}".encode()

    for angle in map(abs, (latitude, longitude)):
        degrees, minutes, decimal = int(angle), int(angle % 1 * 60), f"{angle:.7f}"
        yield number(decimal[:-3], r"\d")
        yield number(decimal[:-3].replace(".", ","))
        yield number(decimal[:-4].replace(".", ""), r"\d{4}(?![\d.a-f])")
        yield rf"{degrees}{minutes:02d}\.\d+,[nsew]".encode()
        yield number(f"{degrees}°")
    for angle in (latitude, longitude):
        yield from (re.escape(struct.pack(f"{order}d", angle).lower()) for order in "<>")
    for metres in geodetic2ecef(latitude, longitude, 0):
        yield number(f"{abs(metres):07.0f}"[:-3], r"\d{3}\.\d")


def assert_hidden(public, latitude, longitude, *words):
    patterns = [*spellings(latitude, longitude), *(re.escape(str(word).lower().encode()) for word in words)]
    for path in filter(lambda path: path.is_file(), public.rglob("*")):
        content = (str(path.relative_to(public)).encode() + b"\n" + path.read_bytes()).lower()
        assert not [found for pattern in patterns if (found := re.search(pattern, content))], path


def tell_everything(day):
    """Put the place wherever a real day's files have it."""
    place = day.document.get("transmitter") or day.flight["transmitter"]
    latitude, longitude = place["latitude"], place["longitude"]
    nmea = (
        f"$GPGGA,1,{int(latitude)}{latitude % 1 * 60:07.4f},N,{int(-longitude)}{-longitude % 1 * 60:07.4f},W"
    )
    old = open_recording(day.folder / day.flight["recording"])
    level = [
        {"serial": "31e5f7a", "channel": n, "port": "RX2", "gain_db": 30, "offset_db": -40 - n}
        for n in (0, 1)
    ]
    other = {"serial": "OTHER", "gain_db": 30, "offset_db": 0, "measured_utc": "Hiddenvale"}
    calibration = {"format": "skysounder-calibration/1", "level": [other, *level]}
    radio = {"serial": "31E5F7A", "device_args": "addr=192.168.77.2", "sensors": {"gps_gpgga": nmea}}
    radio |= {"gains_db": [30, 30], "antennas": ["RX2", "RX2"], "model": "Hiddenvale", "lo_hz": "Hiddenvale"}
    fields = {"radio": radio, "calibration": calibration, "site": "Hiddenvale", "replay_of": str(day.folder)}
    fields |= {"core:geolocation": {"type": "Point", "coordinates": [longitude, latitude, SEA_M]}}
    fields |= {"core:author": "Hiddenvale farm", "core:hw": "31E5F7A"}
    # The recorder's clock was on local time.
    options = {"frequency_hz": old.frequency_hz, "start_utc_ns": old.start_utc_ns - 7 * 3600 * 10**9}
    with CollectionWriter(
        day.folder, "Hiddenvale", 4000, 2, fields=fields, description="Hiddenvale", **options
    ) as new:
        new.write(old.read(0, 60_000))
        new.start_capture(61_000)
        new.write(old.read(61_000, old.samples))
        new.annotate(Annotation(5, 0, "position", json.dumps({"latitude": latitude, "longitude": longitude})))
        new.annotate(Annotation(9, 0, "Hiddenvale"))
        new.annotate(Annotation(150_000, 4000, "clipped", "Hiddenvale", channel=1))
    track = read_log(day.folder / day.flight["log"])
    columns = track.utc_ns, track.latitude, track.longitude, track.height_m + SEA_M
    write_log(day.folder / "rtk.csv", Track.from_columns(*columns, datum="msl", rtk=np.ones(len(track))))
    head, *lines = (day.folder / day.flight["log"]).read_text().splitlines()
    local = [f"{datetime.fromisoformat(x[:23]) - timedelta(hours=6)}{x[x.index(',') :]}" for x in lines]
    head = head.replace("time_utc", "Hiddenvale clock").replace("heading_deg", "Nose")
    (day.folder / "autopilot.csv").write_text("\n".join([head, *local]) + "\n")
    (day.folder / "Hiddenvale.yaml").write_text(yaml.safe_dump(calibration))
    (day.folder / "Hiddenvale.csv").write_text(
        "azimuth_deg,gain_db,note\n0,0,Hiddenvale\n90,-2,\n180,-5,\n270,-2,\n"
    )
    place |= {"height_m": place["height_m"] + SEA_M, "power_dbm": 6}
    flight = {
        key: value for key, value in day.flight.items() if key not in ("name", "experiment", "calibration")
    }
    flight |= {"recording": "Hiddenvale.sigmf-collection", "log": "rtk.csv", "heading_log": "autopilot.csv"}
    flight |= {"heading_columns": {"time_utc": "Hiddenvale clock", "heading_deg": "Nose"}, "exclude": [3]}
    flight |= {"takeoff_height_m": SEA_M, "clock_offset_s": "auto", "clock_guess_s": 7 * 3600}
    again = {"name": "second", "calibration": "Hiddenvale.yaml", "serial": "31E5F7A", "tags": "wet"}
    lost = {"name": "lost", "recording": "Hiddenvale/none.sigmf-meta"}
    day.document |= {"flights": [flight, flight | again, flight | lost], "group_by": "wet"}
    day.document |= {"time_zone": "-06:00", "pattern": "Hiddenvale.csv", "calibration": None}
    return latitude, longitude


@pytest.mark.slow
def test_a_day_with_everything_comes_out_the_same_and_can_hide_its_place(day, cli, publish):
    place = tell_everything(day)
    assert day.run(cli).code == 2  # the flight that is lost
    assert {row["loss_kind"] for row in day.table()} == {"calibrated"}

    public = publish(day.out)
    kept = open_recording(public / "flight-1/recording.sigmf-collection")
    assert [note.label for note in kept.annotations] == ["position", "Hiddenvale", "clipped"]
    assert kept.metadata["global"]["core:author"] == "Hiddenvale farm"
    assert len(list(public.rglob("*.sigmf-data"))) == 2  # once for both flights
    with pytest.raises(AssertionError):
        assert_hidden(public, *place)

    public = publish(day.out, "--hide-place")
    assert_hidden(
        public, *place, *SECRETS, day.folder.parent, "2137.", ": 25200", ": 2521", "-06:00", "GPGGA"
    )
    summary = json.loads((public / "results/summary.json").read_text())
    assert summary["groups"] == {"no wet": ["flight-1"], "wet": ["second"]}
    assert summary["flights"][0]["clock_offset_s"] == pytest.approx(18, abs=0.3)
    assert abs(read_log(public / "flight-1/log.csv").height_m).max() < 100


@pytest.mark.slow
def test_a_flying_transmitter_and_a_plan_move_with_the_rest(cli, publish, tmp_path):
    place = (-63.41706, 179.99975)  # where north turns quickly, astride the date line
    plan = (
        "plan",
        "hovers",
        "--autopilot",
        "px4",
        "--transmitter",
        *place,
        1.5,
        "--elevations-deg",
        20,
        90,
        "--hover-s",
        10,
    )
    assert cli(*plan, "--out", tmp_path / "plan").code == 0
    assert (
        cli("simulate", "flight", "--plan", tmp_path / "plan", "--rate", 4000, "--out", tmp_path / "a").code
        == 0
    )
    assert cli("campaign", tmp_path / "a/campaign.yaml", "--out", tmp_path / "out", "--no-report").code == 0
    assert [row["planned_hover"] for row in rows(tmp_path / "out/hovers.csv")] == list("1234")
    assert_hidden(publish(tmp_path / "out", "--hide-place"), *place)

    day = Day(write_campaign(tmp_path / "b", Scenario(experiments=("XPD",), sample_rate_hz=4000)).parent)
    assert day.run(cli).json["flights"][0]["transmitter"] == "drone"
    first = next(read_log(day.folder / day.flight["log"]).fixes())
    assert_hidden(publish(day.out, "--hide-place"), first.latitude, first.longitude)


@pytest.mark.slow
def test_wide_foreign_files_of_one_antenna_each(day, cli, publish):
    old = open_recording(day.folder / day.flight["recording"])
    wide = resample_poly(old.read(0, 34 * 4000), 32, 1, axis=1)
    wide *= 0.5 / abs(wide).max() * np.exp(2j * np.pi * 30_000 / 128_000 * np.arange(wide.shape[1]))
    for name, samples in zip("vh", wide, strict=True):
        with wave.open(str(day.folder / f"{name}.wav"), "wb") as file:
            file.setparams((2, 2, 128_000, 0, "NONE", ""))
            file.writeframes((samples.astype("c8").view("f4") * 32768).astype("<i2").tobytes())
    day.flight |= {"recording": ["v.wav", "h.wav"], "clock_offset_s": 18, "tone_hz": 28_000}
    day.flight |= {"frequency_hz": 2.5e9, "start_utc": format_utc(old.start_utc_ns)}
    assert day.run(cli).json["hovers"] == 2
    public = publish(day.out, "--hide-place")
    assert open_recording(public / "flight-1/recording.sigmf-collection").datatype == "ci16_le"


@pytest.mark.parametrize("flags", [(), ("--hide-place",)])
@pytest.mark.slow
def test_a_real_table_of_levels(cli, publish, real_data, tmp_path, flags):
    place = (35.72911779, -78.69918128)
    table = real_data / "flights/aerpaw_afar.csv", "--transmitter", *place, 1.5, "--average-s", 1
    assert cli("survey", *table, "--frequency-hz", 3.4e9, "--out", tmp_path / "out", "--no-report").code == 0
    public = publish(tmp_path / "out", *flags, table="points.csv")
    if flags:
        assert_hidden(public, *place, "aerpaw", real_data)


@pytest.mark.parametrize("name", ["dji_airdata.csv", "rtklib_calendar.pos", "sample_px4_events.ulg"])
@pytest.mark.slow
def test_levels_beside_a_real_log(cli, publish, real_data, tmp_path, name):
    track = read_log(log := real_data / "flightlogs" / name)
    level_db = np.random.default_rng(0).normal(-70, 3, (2, len(track))).clip(-74)
    level_db[0, 20:25] = -999
    times = [format_utc(utc_ns - 3600 * 10**9) for utc_ns in track.utc_ns.tolist()]
    lines = ["time_utc,rss_dbm_0,rss_dbm_1", *map("{},{:.1f},{:.1f}".format, times, *level_db)]
    (table := tmp_path / "levels.csv").write_text("\n".join(lines))
    place = float(track.latitude[0] + 2e-4), float(track.longitude[0] + 3e-4)
    given = "--log", log, "--clock-offset-s", 3600, "--transmitter", *place, 2, "--power-dbm", 10
    assert cli("survey", table, *given, "--out", tmp_path / "out", "--no-report").code == 0
    publish(tmp_path / "out", table="points.csv")
    assert_hidden(
        publish(tmp_path / "out", "--hide-place", table="points.csv"), *place, name, "offset_s: 3600"
    )


def test_a_survey_of_recordings(surveyed, publish):
    publish(surveyed, "--hide-place", table="points.csv")


def test_a_sounding_with_its_own_sequence_and_a_reference(cli, publish, tmp_path):
    period = np.exp(1j * np.pi * np.arange(128) ** 2 / 128).astype("c8")
    period.tofile(own := tmp_path / "own.c64")
    for name, delays in (("air", (0, 300)), ("cable", (0,))):
        made = "--waveform", own, "--delays-ns", *delays, "--duration", 2, "--out", tmp_path / name
        assert cli("simulate", *made).code == 0
    given = (
        "--waveform",
        own,
        "--reference",
        tmp_path / "cable",
        "--start-s",
        0.5,
        "--duration",
        1,
        "--pair",
        1,
        0,
    )
    assert cli("multipath", tmp_path / "air", *given, "--out", tmp_path / "out", "--no-report").code == 0
    publish(tmp_path / "out", table="snapshots.csv")
    assert_hidden(publish(tmp_path / "out", "--hide-place", table="snapshots.csv"), *routes.SITE, tmp_path)


@pytest.mark.parametrize(
    ("name", "options"),
    [("sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta", {}), ("sigmf/0x0.sigmf-meta", {"sample_rate_hz": 1e6})],
)
def test_other_programs_sigmf_becomes_valid_and_keeps_its_samples_and_times(
    real_data, tmp_path, name, options
):
    old = open_recording(real_data / name, **options)
    new = open_recording(
        tmp_path / folder.Shelf(tmp_path, credit.Credit.of((), None), hide_place=False).recording("r", old)
    )
    (theirs := sigmf.sigmffile.fromfile(str(tmp_path / "r-ch0.sigmf-meta"))).validate()
    assert (new.segments, new.annotations) == (old.segments, old.annotations)
    assert np.array_equal(theirs.read_samples(), old.read(0, old.samples)[0])


@pytest.mark.parametrize("datatype", ["cu8", "ci8", "cu16_be", "ci32_le", "cf64_be"])
def test_every_datatype_keeps_its_values(tmp_path, datatype):
    (path := tmp_path / "raw.bin").write_bytes(np.random.default_rng(0).bytes(2**14))
    old = open_recording(path, sample_rate_hz=1e3, datatype=datatype)
    new = open_recording(recordings.write_recording(tmp_path / "r", old, {}, (), 0))
    assert new.read(0, 2**14).tobytes() == old.read(0, 2**14).tobytes()


@pytest.fixture
def export(day, cli, tmp_path):
    day.flight["clock_offset_s"] = 18
    assert day.run(cli).code == 0
    out = tmp_path / "new/public"
    return lambda *flags, of=day.out: cli("export", of, "--to", "dataset", "--out", out, "--json", *flags)


def test_inputs_that_have_changed_are_noticed(day, export, tmp_path):
    log = day.folder / day.flight["log"]
    text = log.read_text()
    log.write_text(text[: text.rindex("\n", 0, -1)])
    assert "log.csv: has changed" in export().refusal
    log.unlink()
    assert "log.csv: is missing" in export().refusal
    log.write_text(text)
    day.document["window"] = 500
    day.save()
    assert "campaign.yaml: has changed" in export().refusal
    assert not (tmp_path / "new").exists()


def test_results_that_move_with_their_inputs_find_them_and_no_credit_is_invented(day, export, tmp_path):
    assert codes(export(of=day.folder.rename(tmp_path / "moved") / "out").json) == {"no_credit"}
    stated = open_recording(tmp_path / "new/public/flight-1").metadata["global"]
    assert not {"core:author", "core:license"} & set(stated)
    assert "never replaced" in export(of=tmp_path / "moved/out").refusal


def test_results_of_an_earlier_release_need_their_campaign_file(day, export, tmp_path):
    (day.out / ".inputs.json").unlink()
    assert "--campaign FILE" in export().refusal
    place = day.document.get("transmitter") or day.flight["transmitter"]
    place["height_m"] += 1
    assert "no longer give these results" in export("--campaign", day.save()).refusal
    assert not (tmp_path / "new").exists()
    place["height_m"] -= 1
    day.flight["exclude"] = 2
    assert codes(export("--campaign", day.save(), *CREDIT).json) == {"not_reproduced"}


def test_a_full_disk_or_a_kill_leaves_nothing(export, tmp_path, monkeypatch):
    def fill(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(recordings, "stream_entry", fill)
    assert "public: No space left" in export().refusal
    monkeypatch.setattr(recordings, "stream_entry", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert export().code == 130
    monkeypatch.setattr(folder, "free_bytes", lambda _: 18e6)
    assert "GB are free" in export().refusal
    assert not (tmp_path / "new").exists()


def test_options_that_are_refused(export, cli, day):
    assert "CC-BY-4.0" in export("--license", "free for all").refusal
    assert "--author" in export("--author", " ").refusal
    assert "--to dataset" in cli("export", day.out, "--to", "mat", "--out", day.out, "--hide-place").refusal


def test_citation_files_pass_the_schema(tmp_path):
    if not (program := os.environ.get("CFFCONVERT") or shutil.which("cffconvert")):
        missing("cffconvert is not installed")
    files = [ROOT / "CITATION.cff"]
    for authors, licence in [
        ((), None),
        (("Ünal, A.", "1e3", "a, b, c"), "https://example.org/l"),
        ("x", "cc0"),
    ]:
        files.append(tmp_path / f"{len(files)}.cff")
        files[-1].write_text(
            credit.Credit.of(authors, licence).citation("2024: no", "An abstract"), encoding="utf-8"
        )
    for file in files:
        subprocess.run([program, "--validate", "-i", file], check=True, capture_output=True)
