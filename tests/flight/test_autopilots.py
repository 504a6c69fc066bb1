"""Gimbals, several vehicles, second receivers, and an estimator that doubts or resets itself."""

import struct

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink
from pytest import approx

from skysounder.control.position_feeds import StreamDecoder
from skysounder.errors import InputError
from skysounder.flight import LogFile, find_hovers, read_log
from tests.flight.flights import WEEK, WEEK_MS, Flight
from tests.flight.logs import NORTH_M, START_NS, DataFlash, save, ulog

F = Flight(before_m=0, after_m=0)


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: read_log(save(tmp_path, content), **options)


def codes(log):
    return [caution.code for caution in log.cautions]


def mixed(*vehicles):
    return b"".join(packet for row in zip(*vehicles, strict=True) for packet in row)


def higher(by_m=10.0):
    other = Flight(before_m=0, after_m=0, seed=1)
    other.up = other.up * (1 + by_m / 20)
    return other


@pytest.mark.parametrize("clock_ms", [None, 3])
def test_a_gimbal_s_attitude_state_and_clock_are_not_the_airframe_s(read, clock_ms):
    gimbal = mavlink.MAVLink(None, 1, 154)

    def extra(_, boot_ms):
        yield gimbal, gimbal.heartbeat_encode(26, 8, 0, 0, 3)
        yield gimbal, gimbal.attitude_encode(clock_ms or boot_ms, 0, -np.pi / 4, 0, 0, 0, 0)

    log = read(b"".join(F.tlog(extra=extra)))
    assert (log.pitch_deg, log.heading_deg) == (approx(F.pitch, abs=1e-4), approx(F.heading, abs=1e-4))
    assert (len(find_hovers(log)), log.start_utc_ns, log.notes) == (1, START_NS, ())


def test_an_attitude_sent_as_a_quaternion(read):
    def extra(link, boot_ms):
        yield link, link.attitude_quaternion_encode(boot_ms, np.cos(0.1), 0, np.sin(0.1), 0, 0, 0, 0)

    assert read(b"".join(F.tlog(extra=extra))).pitch_deg == approx(np.degrees(0.2), abs=1e-4)


def test_the_vehicle_with_a_fix_is_chosen(read):
    data = mixed(F.tlog(system=1, fix=1), higher().tlog(system=7))
    log = read(data)
    assert (find_hovers(log)[0].position.height_m, codes(log)) == (approx(30, abs=0.05), [])
    for vehicle, cause in ((1, "never had a fix; give --vehicle 7"), (2, "not in it"), (256, "1 to 255")):
        with pytest.raises(InputError, match=cause):
            read(data, vehicle=vehicle)
    with pytest.raises(InputError, match="receiver never had a fix"):
        read(b"".join(F.tlog(fix=1)))


def test_of_two_with_a_fix_the_one_that_flew_is_chosen_and_named(read):
    log = read(mixed(higher(-20).tlog(system=1), F.tlog(system=2)))
    assert (log.height_m.max(), codes(log)) == (approx(20, abs=0.2), ["vehicle_assumed"])
    assert "--vehicle 1" in log.cautions[0].remedy


def test_a_vehicle_is_picked_in_a_file_and_in_a_feed(tmp_path):
    path = save(tmp_path, mixed(F.tlog(system=1), higher().tlog(system=2)))
    for log in (read_log(path, vehicle=2), read_log(LogFile(path, vehicle=2))):
        assert (log.height_m.max(), codes(log)) == (approx(30, abs=0.2), [])
    links = [mavlink.MAVLink(None, system, 1) for system in (1, 2)]
    stream = b"".join(
        link.global_position_int_encode(9, 10**8, 10**8, 0, 1000 * link.srcSystem, 0, 0, 0, 0).pack(link)
        for link in links
    )
    assert [fix.height_m for _, fix in StreamDecoder(2).feed(stream, START_NS)] == [2]


@pytest.mark.parametrize(("first", "yaw", "rtk"), [(1, 0, True), (3, 0, True), (3, 9000, False)])
def test_a_tlog_s_second_receiver(read, first, yaw, rtk):
    def extra(link, boot_ms):
        yield link, link.gps2_raw_encode(1000 * boot_ms, 6, 1, 1, 0, 70, 70, 0, 0, 20, 0, 0, yaw)

    log = read(b"".join(F.tlog(fix=first, extra=extra)))
    assert (len(log), set(log.rtk)) == (500, {rtk})


@pytest.mark.parametrize(("first", "second", "chosen"), [(1, 3, 1), (3, 6, 1), (3, 3, 0), (6, 3, 0)])
@pytest.mark.parametrize("form", ["GPS2", "instances", "ulog"])
def test_the_better_receiver_gives_the_positions(read, form, first, second, chosen):
    """The second one is 5 m to the north."""
    if form == "ulog":
        data = ulog(sensor_gps=F.gps_topic(first), SENSOR_GPS=F.gps_topic(second, north_m=5))
        data = data.replace(b"\0\x01\0SENSOR_GPS", b"\x01\x01\0sensor_gps")
    else:
        layout = ("QBBIHLLe", f"TimeUS,{'N' if form == 'GPS2' else 'I'},Status,GMS,GWk,Lat,Lng,Alt")
        log = DataFlash(GPS=layout, GPS2=layout)
        for row, boot_us, latitude, longitude in F.rows():
            for index, status in enumerate((first, second)):
                place = latitude + index * round(5e7 / NORTH_M), longitude, 50_000
                name = "GPS2" if index and form == "GPS2" else "GPS"
                log.add(name, boot_us, index, status, WEEK_MS + 200 * row, WEEK, *place)
        data = log.data
    log = read(data)
    assert (log.latitude.mean() - 47) * NORTH_M == approx(5 * chosen, abs=0.02)
    assert (log.start_utc_ns, log.rtk.all()) == (START_NS, max(first, second) == 6)


@pytest.mark.parametrize("flag", ["lat_lon_valid", "alt_valid", "dead_reckoning", "xy_valid", "z_valid"])
def test_what_px4_calls_invalid_is_skipped(read, flag):
    flight = Flight(before_m=0, after_m=0)
    invalid = (flight.time_s >= 45) & (flight.time_s < 50)
    flight.east += 0.4 * invalid
    field = {f"uint8_t__{flag}": invalid if flag == "dead_reckoning" else ~invalid}
    local = flag in ("xy_valid", "z_valid")
    log = read(flight.ulog(vehicle_local_position=flight.topic(**field)) if local else flight.ulog(field))
    assert log.skipped == 25
    assert [hover.sigma_enu_m[0] for hover in find_hovers(log)] == approx([0.029, 0.029], abs=0.006)


def test_an_estimate_that_is_never_valid_gives_way_to_the_receiver(read):
    assert len(read(F.ulog({"uint8_t__lat_lon_valid": 0}))) == 500


@pytest.mark.parametrize(("axis", "counter"), [(0, "lat_lon"), (2, "alt")])
@pytest.mark.parametrize("step_m", [0.3, -1.2])
def test_a_reset_is_no_motion(read, axis, counter, step_m):
    flight = Flight(before_m=0, after_m=0)
    (clean,) = find_hovers(read(flight.ulog()))
    after = flight.time_s >= 50
    (flight.east, flight.north, flight.up)[axis][after] += step_m
    log = read(flight.ulog({f"uint8_t__{counter}_reset_counter": (255 + after) % 256}))
    hover = max(find_hovers(log), key=lambda hover: hover.position.height_m)
    assert (hover.duration_s, codes(log)[0]) == (approx(30, abs=0.25), "estimator_reset")
    assert hover.sigma_enu_m == approx(clean.sigma_enu_m, abs=0.004)
    assert log.enu_m()[-1, axis] == approx(step_m, abs=0.15)  # far from that hover it is as logged


def test_a_reset_takes_no_real_wander_with_it(read):
    flight = Flight(before_m=0, after_m=0, sigma_m=0)
    true_m, after = 0.2 * np.sin(flight.time_s / 2), flight.time_s >= 50
    flight.east = true_m + 0.3 * after
    log = read(flight.ulog({"uint8_t__lat_lon_reset_counter": after}))
    assert log.enu_m()[:320, 0] == approx(true_m[:320], abs=0.002)


def test_the_step_that_px4_logs_is_exact(read):
    flight = Flight(before_m=0, after_m=0)
    true_m, after = flight.up.copy(), flight.time_s >= 50
    flight.up += 0.3 * after
    log = read(flight.ulog({"uint8_t__alt_reset_counter": after, "float__delta_alt": 0.3 * after}))
    assert log.height_m[:320] == approx(true_m[:320], abs=1e-4)


def test_a_reset_of_the_heading_is_no_turn(read):
    flight = Flight(before_m=0, after_m=0)
    flight.heading -= 6 * (flight.time_s < 50)
    (hover,) = find_hovers(read(flight.ulog(resets=flight.time_s >= 50)))
    assert (hover.position.heading_deg, hover.sigma_heading_deg) == (
        approx(40, abs=0.2),
        approx(0.2, abs=0.04),
    )


def test_a_tlog_without_positions_says_so(read):
    link = mavlink.MAVLink(None, 1, 1)
    beat = struct.pack(">Q", START_NS // 1000) + link.heartbeat_encode(2, 3, 0, 0, 3).pack(link)
    with pytest.raises(InputError, match="no GLOBAL_POSITION_INT"):
        read(beat * 9)


ROWS = {
    "degrees": ("-0.250000000  47.500000000  5.0000", (-0.25, 47.5, 5.0)),
    "sexagesimal": ("  -0 15 00.00000  47 30 00.00000  5.0000", (-0.25, 47.5, 5.0)),
    "sexagesimal with a 1": ("47 30 00.00000  1 03 00.00000  5.0000", (47.5, 1.05, 5.0)),
    "xyz": ("0.0000  6378147.0000  0.0000", (0.0, 90.0, 10.0)),
}


@pytest.mark.parametrize("form", ROWS)
def test_a_solution_without_a_header_is_told_by_its_digits(read, form):
    log = read(f"2024/11/29 09:05:06.599 {ROWS[form][0]}  1  20  0.0100  0.0100\n")
    assert (log.latitude[0], log.longitude[0], log.height_m[0]) == approx(ROWS[form][1], abs=1e-6)


@pytest.mark.parametrize(
    "easts", [("12.3456", "12.3461"), ("412.3456", "412.3461"), ("12.345", "12.3461"), ("12.3", "12.4")]
)
def test_baselines_without_a_header_are_not_read_as_degrees(read, easts):
    rows = (f"2024/11/29 09:05:0{s}.000  {east}  8.0123  20.0456  1  20\n" for s, east in enumerate(easts))
    with pytest.raises(InputError, match="baselines"):
        read("".join(rows))
