"""A parked drone is not hovering, in any format, even when it is armed and its barometer has drifted."""

import numpy as np
import pytest
from pytest import approx

from skysounder.flight import find_hovers, read_log, write_log
from tests.flight.flights import Flight
from tests.flight.logs import save, track

F = Flight()


def dji(header, **columns):
    """A DJI export has other names for the plain columns."""
    rows = F.csv(**columns, yaw=F.heading.round(1), pitch=F.pitch.round(1), roll=F.roll.round(1))
    return header + "\n" + rows.partition("\n")[2]


LOGS = {
    "tlog, armed": lambda: b"".join(F.tlog()),
    "tlog, standby": lambda: b"".join(F.tlog(standby=True)),
    "tlog, landed state": lambda: b"".join(F.tlog(autopilot=12, landed=True)),
    "dataflash, ARM": lambda: F.dataflash("ARM"),
    "dataflash, EV": lambda: F.dataflash("EV"),
    "dataflash, land detector": lambda: F.dataflash("LAND"),
    "dataflash, take-off lost": lambda: F.dataflash("EV", "LAND", lost=[28]),
    "dataflash, STAT": lambda: F.dataflash("STAT"),
    "dataflash, old": F.old_dataflash,
    "dataflash, no state": F.dataflash,
    "ulog, land detector": lambda: F.ulog(vehicle_land_detected=F.topic(uint8_t__landed=~F.flying)),
    "ulog, motors": lambda: F.ulog(actuator_armed=F.topic(uint8_t__armed=F.armed)),
    "ulog, status": lambda: F.ulog(vehicle_status=F.topic(uint8_t__arming_state=1 + F.armed)),
    "csv, flying": lambda: F.csv(flying=F.flying, pitch_deg=F.pitch, roll_deg=F.roll),
    "csv, armed": lambda: F.csv(Armed=1 * F.armed, pitch_deg=F.pitch, roll_deg=F.roll),
    "csv, landed": lambda: F.csv(on_ground=~F.flying, pitch_deg=F.pitch, roll_deg=F.roll),
    "litchi": lambda: dji(
        "datetime(utc),latitude,longitude,altitude(m),isflying,yaw(deg),pitch(deg),roll(deg)", s=1 * F.flying
    ),
    "airdata": lambda: dji(
        "datetime(utc),latitude,longitude,height_above_takeoff(meters),flycState,"
        "compass_heading(degrees),pitch(degrees),roll(degrees)",
        s=np.where(F.armed, "P-GPS", "Motors_Started"),
    ),
    "phantomhelp": lambda: dji(
        "CUSTOM.dateTime,OSD.latitude,OSD.longitude,OSD.height,OSD.isOnGround,OSD.yaw,OSD.pitch,OSD.roll",
        s=~F.flying,
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_only_the_hover_in_the_air_counts_and_it_has_its_tilt(tmp_path, name):
    log = read_log(save(tmp_path, LOGS[name]()))
    (hover,) = find_hovers(log)
    assert (hover.position.height_m, hover.duration_s) == approx((20, 30), abs=0.25)
    assert (np.nanmean(log.pitch_deg), np.nanmean(log.roll_deg)) == approx((1.1, -2.0), abs=0.05)
    write_log(tmp_path / "plain.csv", log)
    assert len(find_hovers(read_log(tmp_path / "plain.csv").above_takeoff(3.0))) == 1


def test_the_barometer_may_drift_on_while_the_drone_idles():
    time_s = np.arange(1000) / 5
    up = np.interp(time_s, [0, 150, 155], [0, 2, 20])
    (hover,) = find_hovers(track(time_s, up=up, flying=np.where(time_s < 10, 0, np.nan)))
    assert hover.position.height_m == approx(20, abs=0.01)


@pytest.mark.parametrize("armed", [None, True])
def test_a_low_hover_is_still_one(tmp_path, armed):
    low = Flight(before_m=0, after_m=0)
    low.up = np.minimum(low.up, 1.2)
    (hover,) = find_hovers(read_log(save(tmp_path, low.csv(armed=armed and 1 * low.armed))))
    assert hover.position.height_m == approx(1.2, abs=0.01)


def test_a_log_that_begins_in_a_low_hover_keeps_it(tmp_path):
    low = Flight(before_m=2.0)
    pitch = np.random.default_rng(0).normal(0, 0.5, 500)
    assert find_hovers(read_log(save(tmp_path, low.csv(pitch_deg=pitch))))[0].position.height_m == approx(
        2, abs=0.02
    )


def test_ground_that_is_only_inferred_is_pointed_out(tmp_path):
    assert [c.code for c in read_log(save(tmp_path, F.dataflash())).cautions] == ["ground_assumed"]


def test_an_autopilot_that_was_carried_says_why_it_has_no_hover(tmp_path, cli):
    path = save(tmp_path, F.csv(armed=0 * F.armed))
    assert [caution["code"] for caution in cli("log", path, "--json").json["cautions"]] == ["never_flying"]
    assert "on the ground throughout" in cli("log", path).out


def test_a_column_of_codes_is_not_taken_for_true_and_false(tmp_path, caplog):
    log = read_log(save(tmp_path, Flight(before_m=0, after_m=0).csv(armed=1 + F.armed)))
    assert log.flying is None
    assert "left out" in caplog.text


def test_a_log_that_begins_armed(tmp_path):
    assert len(find_hovers(read_log(save(tmp_path, F.csv(armed=1 * (F.time_s < 85)))))) == 1


def test_a_receiver_s_log_takes_the_ground_from_the_autopilot_s(tmp_path):
    autopilot = read_log(save(tmp_path, F.dataflash("LAND")))
    receiver = track(F.time_s, up=500 + F.up, datum="ellipsoid")
    for log in (receiver, receiver.above_takeoff()):
        assert len(find_hovers(log)) > len(find_hovers(log.with_attitude(autopilot))) == 1
