"""The logs that labs already have: other formats, local times, odd units, and what we must refuse."""

import pickle
import struct
import tempfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from pymavlink.DFReader import DFReader_binary
from pytest import approx
from pyulog.ulog2csv import convert_ulog2csv

from skysounder.errors import InputError
from skysounder.flight import find_hovers, read_log
from skysounder.spelling import spelled_by
from tests.conftest import ROOT
from tests.flight.flights import Flight
from tests.flight.logs import START_NS, airdata, gga, ns, save, sentence

F = Flight(before_m=0, after_m=0)
CLOCK = [datetime(2024, 6, 1, 12) + timedelta(seconds=time_s) for time_s in F.time_s]
PLACES = list(zip(F.latitude.round(9), F.longitude.round(9), F.up.round(3), strict=True))


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: read_log(save(tmp_path, content), **options)


def is_the_flight(log, height_m=20):
    hover = max(find_hovers(log), key=lambda hover: hover.position.height_m)
    assert (log.start_utc_ns, len(log), hover.duration_s) == (START_NS, 500, approx(30, abs=0.25))
    assert (hover.position.latitude, hover.position.longitude) == approx((47, 8), abs=1e-7)
    assert hover.position.height_m == approx(height_m, abs=0.01)
    assert hover.sigma_enu_m == approx([0.029] * 3, abs=0.005)
    return True


def gpx(extra=""):
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{500 + up}</ele>'
        f"<time>{when.isoformat()}Z</time>{extra}</trkpt>\n"
        for when, (lat, lon, up) in zip(CLOCK, PLACES, strict=True)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">\n'
        '<wpt lat="1" lon="2"><ele>3</ele><time>2024-06-01T11:00:00Z</time></wpt>\n'
        f"<trk><name>Café &amp; roof</name><trkseg>\n{points}</trkseg></trk></gpx>\n"
    )


def text_log():
    """What pymavlink decodes from the binary log, in Mission Planner's layout."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(F.dataflash("EV", "LAND"))
        file.flush()
        reader = DFReader_binary(file.name)
        rows = [
            [m.get_type(), *(getattr(m, name) for name in m.get_fieldnames())]
            for m in iter(reader.recv_msg, None)
        ]
        reader.close()
    return "".join(", ".join(map(str, row)) + "\n" for row in rows)


def px4_csv(topic):
    fields, rows = topic
    names = ["timestamp", *(field.split()[1] for field in fields.split(";"))]
    return "".join(",".join(map(str, row)) + "\n" for row in (names, *rows))


def aerpaw(middle="50.1,99"):
    return "".join(
        f"{row},{lon},{lat},{up},{middle},{when - timedelta(hours=4)},5,12\n"
        for row, (when, (lat, lon, up)) in enumerate(zip(CLOCK, PLACES, strict=True), 1)
    )


def phantomhelp():
    head = "sep=,\nCUSTOM.date [local],CUSTOM.updateTime [local],OSD.latitude,OSD.longitude,OSD.height [ft],"
    head += "OSD.altitude [ft],OSD.pitch,OSD.yaw,OSD.yaw [360],GIMBAL.pitch\n"
    return head + "".join(
        f"6/1/2024,{when + timedelta(hours=2):%I:%M:%S.%f %p},"
        f"{lat},{lon},{up / 0.3048:.2f},1700,1.1,-90,270,-45\n"
        for when, (lat, lon, up) in zip(CLOCK, PLACES, strict=True)
    )


FORMATS = {
    "gpx": (gpx, {}, 520),
    "dataflash_text": (text_log, {}, 20),
    "px4_csv": (lambda: px4_csv(F.gps_topic()), {}, 520),
    "aerpaw": (aerpaw, {"time_zone": "America/New_York"}, 20),
    "phantomhelp": (phantomhelp, {"time_zone": "Europe/Zurich", "date_order": "mdy"}, 20),
}
SAVED = {
    "as written": lambda text: text,
    "on Windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "in UTF-16": lambda text: text.encode("utf-16"),
    "in cp1252": lambda text: text.encode("cp1252"),
    "under a title": lambda text: "Flight 4, the roof\n\n" + text.replace("\n", "\n\n"),
    "with semicolons": lambda text: text.replace(",", ";"),
    "with a last separator": lambda text: text.replace("\n", ",\n"),
    "with tabs": lambda text: text.replace(",", "\t"),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_as_people_save_it(read, kind, form):
    write, options, height_m = FORMATS[kind]
    log = read(SAVED[form](write()), **options)
    assert (log.kind, log.notes) == (kind, ())
    assert is_the_flight(log, height_m)


@pytest.mark.parametrize("kind", ["dataflash_text", "aerpaw"])
def test_decimal_commas(read, kind):
    write, options, _ = FORMATS[kind]
    assert is_the_flight(read(write().replace(",", ";").replace(".", ","), **options))


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.slow
def test_a_file_cut_off_anywhere_gives_no_wrong_position(read, kind):
    write, options, _ = FORMATS[kind]
    text = write()
    whole = read(text, **options)
    for cut in range(3, 100, 4):
        log = read(text[:-cut], **options)
        assert len(log) >= 497
        for name in ("utc_ns", "latitude", "longitude", "height_m"):
            assert np.array_equal(getattr(log, name), getattr(whole, name)[: len(log)])


def test_a_gpx_course_is_a_heading_only_from_mission_planner(read):
    assert read(gpx("<course>77</course>")).heading_deg is None
    log = read(gpx("<course>77</course><roll>2</roll><pitch>-3</pitch>"))
    assert (log.heading_deg[0], log.pitch_deg[0], log.roll_deg[0]) == (77, -3, 2)


def test_a_gpx_entity_is_never_expanded(read):
    text = gpx().replace("<gpx", '<!DOCTYPE gpx [<!ENTITY a "aaaa">]>\n<gpx').replace("roof", "&a;")
    with pytest.raises(InputError, match="line 5: is damaged GPX"):
        read(text)


def test_px4_topics_beside_each_other_are_joined(tmp_path):
    path = save(
        tmp_path,
        F.ulog(vehicle_land_detected=F.topic(uint8_t__landed=~F.flying), estimate={"float__eph": 1.0}),
        "a[1].ulg",
    )
    convert_ulog2csv(str(path), None, None, ",", None, None)
    for topic in ("gps_position", "global_position"):
        log = read_log(tmp_path / f"a[1]_vehicle_{topic}_0.csv")
        assert is_the_flight(log)
        assert (log.pitch_deg, log.flying.tolist()) == (approx(F.pitch, abs=1e-3), F.flying.tolist())
    (tmp_path / "a[1]_vehicle_gps_position_0.csv").unlink()
    with pytest.raises(InputError, match="count from boot"):
        read_log(tmp_path / "a[1]_vehicle_global_position_0.csv")


@pytest.mark.parametrize("middle", ['"(0.1,-1.5708,0.2)","(0,0,0)",50.1', "0.1,-1.5708,0.2,50.1"])
def test_aerpaw_s_attitude_is_pitch_yaw_and_roll_in_radians(read, middle):
    log = read(aerpaw(middle))
    assert (log.pitch_deg[0], log.heading_deg[0], log.roll_deg[0]) == approx((5.73, 270, 11.46), abs=0.01)
    assert [caution.code for caution in log.cautions] == ["time_assumed"]


@pytest.mark.parametrize("middle", ["50.1", '"(0,0,0)","(0,0,0)",50.1'])
def test_aerpaw_without_an_attitude_or_a_first_fix(read, middle):
    log = read(f"0,-999,-999,-999,{middle},2024-06-01 07:59:59.5,1,0\n" + aerpaw(middle), time_zone="-4")
    assert (log.heading_deg, log.skipped, is_the_flight(log)) == (None, 1, True)


@pytest.mark.parametrize("header", ["", "y z x day clock\n"])
@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_columns_by_number_with_date_and_time_apart(read, header, separator):
    text = header + "".join(
        f"{lat} {up} {lon} {when}\n" for when, (lat, lon, up) in zip(CLOCK, PLACES, strict=True)
    )
    text = text.replace(" ", separator)
    columns = {"latitude": 1, "height_m": "2", "longitude": 3, "date": 4, "time_utc": 5}
    assert is_the_flight(read(text, columns=columns))
    with pytest.raises(InputError, match="no column 0; count them from 1 to 5"):
        read(text, columns={**columns, "latitude": 0})
    with pytest.raises(InputError, match="--column time_utc=" + ("HEADER" if header else "N")):
        read(text)


@pytest.mark.parametrize("day", ["2024-06-01", "01.06.2024", "20240601", "45444", "2024-06-01 00:00:00"])
def test_a_column_called_date_is_found(read, day):
    assert is_the_flight(read(F.csv(time_utc=None, Date=[day] * 500, Time=[when.time() for when in CLOCK])))


def test_times_of_day_take_a_date_and_pass_midnight(read):
    text = F.csv(time_utc=[(when + timedelta(hours=12, seconds=-50)).time() for when in CLOCK])
    with pytest.raises(InputError, match="--date YYYY-MM-DD"):
        read(text)
    log = read(text, date="2024-02-28")
    assert (log.start_utc_ns, log.stop_utc_ns) == (ns("2024-02-28 23:59:10"), ns("2024-02-29 00:00:49.800"))


@pytest.mark.parametrize("header", ["time_local", "Time (local)", "LocalTime", "time (UTC+2)", "Time CEST"])
def test_a_column_marked_local_needs_its_zone(read, header):
    text = F.csv(time_utc=None, **{header: [when + timedelta(hours=2) for when in CLOCK]})
    with (
        spelled_by(lambda flag, value: f"<{flag}>"),
        pytest.raises(InputError, match=r"local time.*<--time-zone>"),
    ):
        read(text, columns={"time_utc": header})
    assert is_the_flight(read(text, columns={"time_utc": header}, time_zone="+02:00"))


def test_a_zone_does_not_shift_what_names_its_own(read):
    marked = F.csv(time_utc=None, local_time=[f"{when + timedelta(hours=2)}+02:00" for when in CLOCK])
    assert is_the_flight(read(marked))
    for content in (marked, F.csv(), F.csv(time_utc=CLOCK), F.ulog()):
        log = read(content, time_zone="Asia/Tokyo")
        assert (log.start_utc_ns, log.cautions[0].code) == (START_NS, "option_ignored")
    assert read(airdata(), time_zone="+9").start_utc_ns == read(airdata()).start_utc_ns


@pytest.mark.parametrize(("key", "scale"), [("height_m", 1000), ("height_mm", 1000), ("height_m", 1)])
def test_positions_in_1e7_degrees(read, key, scale):
    latitude, longitude = np.round([1e7 * F.latitude, 1e7 * F.longitude]).astype(int)
    text = F.csv(
        latitude=latitude, longitude=longitude, height_m=None, alt=(F.up * scale).round(3 * (scale == 1))
    )
    log = read(text, columns={key: "alt"})
    assert (is_the_flight(log), log.cautions[0].code) == (True, "unit_assumed")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            "<?xml version='1.0'?>\n<kml><LineString><coordinates>\n8,47,5\n8,47,6\n</coordinates>",
            "KML.*no times",
        ),
        (
            "<kml xmlns='x'><gx:Track><when>2024-06-01T12:00:00Z</when>",
            "is KML, which we do not read; export",
        ),
        (b"PK\x03\x04" + bytes(26) + b"doc.kml", "is KMZ"),
        (struct.pack("<QHB", 100, 436, 13) + bytes(600), r"DJI app's flight record \(.txt\)"),
        (bytes(16) + b"BUILD Mar 1 2018" + bytes(300), r"DJI \.DAT"),
        ((b"\xb5\x62\x02\x15" + bytes(40)) * 9, "UBX"),
        (b"#ROSBAG V2.0\n" + bytes(99), "ROS bag"),
        ("     3.03           OBSERVATION DATA    M: Mixed            RINEX VERSION / TYPE\n", "RINEX"),
        ("QGC WPL 110\n0\t1\t0\t16\t0\t0\t0\t0\t47\t8\t5\t1\n", "mission plan"),
        ("1\n00:00:00,000 --> 00:00:00,033\n[latitude: 47]\n", "subtitles"),
        ('{"type": "LineString", "coordinates": [[8, 47]]}', "GeoJSON"),
        ('<gpx><rte><rtept lat="1" lon="2"/></rte></gpx>', "no track"),
        ('<gpx><trk><trkpt lat="1" lon="2"><ele>3</ele></trkpt></trk></gpx>', "no times"),
        (sentence("GNRMC,120000.00,V,,,,,,,010624,,,N,V") + gga("120000.00", quality=0), "never had a fix"),
        (sentence("GNRMC,120000.00,V,,,,,,,010624,,,N,V"), "never had a fix"),
        (gga("120000.00").partition("*")[0], "checksums"),
        ("timestamp,time_utc_usec,lat,lon,alt\n1,1.71724E+15,47,8,5\n2,1.71724E+15,47,8,5\n", "rounded"),
        ("timestamp,time_utc_usec,lat,lon,alt\n1,1717243200000000,47.1,8.1,5\n", "not in 1e-7 degrees"),
        (F.csv(latitude=[""] * 500), "the column latitude is empty"),
        (px4_csv(F.gps_topic(fix=0)), "never had a fix"),
        (F.csv(latitude=100 * F.latitude, longitude=100 * F.longitude), "not minutes or metres"),
        (F.csv(latitude=F.longitude + 100, longitude=F.latitude), "swap"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_a_refusal_gives_the_true_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_missing_file_is_our_error_and_the_old_one(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gone\.ulg: No such file.*; give") as caught:
        read_log(tmp_path / "gone.ulg")
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), InputError)


@pytest.mark.parametrize(
    "command",
    [
        ("log",),
        ("hover-loss", "--distance-m", 6, "--hover"),
        ("hover-loss", "--distance-m", 6, "--hover", "gps", "--other-hover"),
        ("outage", "--link", "u2u", "--elements", 4, "--distance-m", 50, "--hover"),
        ("select", "examples/sweep.csv", "--distance-m", 6, "--hover"),
        ("controller", "--max-sweeps", 1, "--publish", "tcp://127.0.0.1:*", "--position"),
    ],
    ids=lambda command: command[0],
)
@pytest.mark.slow
def test_every_command_takes_the_options_for_reading(cli, tmp_path, command):
    text = F.csv(time_utc=None, **{"When (local)": [when - timedelta(hours=5) for when in CLOCK]})
    words = [ROOT / word if str(word).startswith("examples") else word for word in command]
    column = "--log-column" if command[0] == "select" else "--column"
    line = *words, save(tmp_path, text), column, "time_utc=When (local)", "--out", tmp_path / "out"
    assert "--time-zone" in cli(*line).refusal
    assert cli(*line, "--time-zone", "-05:00", "--json").json


def test_two_drones_from_one_telemetry_log(cli, tmp_path):
    other = Flight(before_m=0, after_m=0)
    other.east += 3 * (other.time_s > 50)
    path = save(tmp_path, b"".join(a + b for a, b in zip(F.tlog(), other.tlog(system=2), strict=True)))
    result = cli("log", path, "--vehicle", 1, "--other-log", path, "--other-vehicle", 2, "--json").json
    assert [hover["duration_s"] for hover in result["hovers"]] == approx([15, 15], abs=0.3)


def five_hours_west(header, zone):
    rows = (
        f"{when - timedelta(hours=5)},{lat},{lon},{up}{zone}\n"
        for when, (lat, lon, up) in zip(CLOCK, PLACES, strict=True)
    )
    return f"{header}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("header", "zone"),
    [
        ("time,latitude,longitude,height_m\n[local],[deg],[deg],[m]", ""),
        ("time,latitude,longitude,height_m\nlocal,deg,deg,m", ""),
        ("Time (America/Bogota),latitude,longitude,height_m", ""),
        ("Time (Eastern),latitude,longitude,height_m", ""),
        ("Time (LT),latitude,longitude,height_m", ""),
        ("time,latitude,longitude,height_m,timezone", ",EST"),
        ("time,latitude,longitude,height_m,UTC offset", ",-5"),
    ],
)
def test_no_mark_of_local_time_is_passed_over(read, header, zone):
    text = five_hours_west(header, zone)
    with pytest.raises(InputError, match=r"is local time.*--time-zone"):
        read(text, columns={"time_utc": 1})
    assert is_the_flight(read(text, columns={"time_utc": 1}, time_zone="-05:00"))


@pytest.mark.parametrize("zone", ["UTC", "+00:00", "0", "Etc/UTC", ""])
def test_a_column_of_zones_that_says_utc_is_no_mark(read, zone):
    text = five_hours_west("time,latitude,longitude,height_m,timezone", f",{zone}")
    assert read(text).start_utc_ns == START_NS - 5 * 3600 * 10**9


def test_a_px4_topic_without_positions_names_the_file_to_give(tmp_path):
    (path := tmp_path / "a_vehicle_local_position_0.csv").write_text("timestamp,x,y,z\n1,0,0,0\n2,0,0,0\n")
    with pytest.raises(InputError, match=r"is a PX4 topic.*vehicle_global_position"):
        read_log(path)
