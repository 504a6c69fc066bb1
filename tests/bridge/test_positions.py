import socket
import time
from contextlib import closing, suppress
from dataclasses import replace
from functools import reduce

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common as mavlink

from skysounder.beams import Sweep
from skysounder.control.motion import LiveLink
from skysounder.control.position_feeds import LogFeed, SenderClock, StreamDecoder, TimedFix, open_feed
from skysounder.control.tracker import HoverTracker
from skysounder.errors import DeviceError, InputError
from skysounder.flight import Fix, Position, Track, read_log, write_log
from skysounder.models.hover import GPS
from skysounder.models.hover_loss import HoverLink
from skysounder.utc import parse_utc
from tests.bridge.peers import PATIENCE_S, free_endpoint, until
from tests.results import rows

NOON_NS = parse_utc("2025-06-01T12:00:00Z")
TENTH_NS = 100_000_000


def nmea(second):
    clock = f"1200{second:02d}.00"
    bodies = (
        f"GNRMC,{clock},A,3624.000000,N,10536.000000,W,0.0,0.0,010625,,,R",
        f"GNGGA,{clock},3624.000000,N,10536.000000,W,4,20,0.6,2100.0,M,-20.0,M,1.0,0000",
    )
    return "".join(f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n" for body in bodies).encode()


def emlid(second):
    gps_time = f"2025/06/01 12:00:{second + 18:02d}.000"
    return f"{gps_time} 36.4 -105.6 2080.0 1 20 0.01 0.01 0.02 0 0 0 1.0 9.9\n".encode()


def autopilot(second, system=1, latitude=36.4):
    link = mavlink.MAVLink(None, srcSystem=system, srcComponent=1)
    boot_ms, place = 5000 + 1000 * second, (round(latitude * 1e7), -1056000000)
    messages = (
        mavlink.MAVLink_system_time_message(NOON_NS // 1000 + second * 10**6, boot_ms),
        mavlink.MAVLink_gps_raw_int_message(boot_ms * 1000, 6, *place, 2_100_000, 60, 90, 0, 0, 20),
        mavlink.MAVLink_global_position_int_message(boot_ms, *place, 2_100_000, 12_000, 0, 0, 0, 9000),
    )
    return b"".join(message.pack(link) for message in messages)


def collect(feed, count):
    fixes = []
    until(lambda: fixes.extend(feed.poll()) or len(fixes) >= count, "fixes")
    return fixes


@pytest.mark.parametrize("stream", [nmea, emlid, autopilot])
def test_a_tcp_stream_is_recognised_and_followed_across_a_restart(stream, monkeypatch):
    monkeypatch.setattr("skysounder.control.position_feeds._RETRY_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)
        before_ns = time.time_ns()
        with closing(open_feed(f"tcp://127.0.0.1:{server.getsockname()[1]}")) as feed:
            fixes = []
            for seconds in (range(3), range(3, 6)):
                with server.accept()[0] as client:
                    client.sendall(b"\xff half a line\n" + b"".join(map(stream, seconds)))
                fixes += collect(feed, 1)
    assert {(round(fix.latitude, 7), round(fix.longitude, 7), fix.rtk) for _, fix in fixes} == {
        (36.4, -105.6, True)
    }
    assert fixes[0].fix.utc_ns == NOON_NS < fixes[-1].fix.utc_ns
    assert before_ns - 3e9 <= fixes[0].host_ns <= fixes[-1].host_ns <= time.time_ns()


def udp_feed():
    """A feed and its port. A UDP port cannot be reserved, so we try until the feed has bound one."""
    for _ in range(20):
        port = int(free_endpoint().rpartition(":")[2])
        with suppress(DeviceError):
            return open_feed(f"udp://{port}"), port
    pytest.fail("no UDP port is free")


def test_mavlink_over_udp_keeps_to_one_vehicle():
    feed, port = udp_feed()
    with closing(feed), socket.socket(type=socket.SOCK_DGRAM) as station:
        for datagram in (autopilot(0), autopilot(1, system=2, latitude=50), autopilot(2)):
            station.sendto(datagram, ("127.0.0.1", port))
        assert [(fix.latitude, fix.height_m, fix.heading_deg) for _, fix in collect(feed, 2)] == [
            pytest.approx((36.4, 12, 90))
        ] * 2


@given(st.sampled_from([nmea, emlid, autopilot]), st.integers(1, 200), st.binary(max_size=40))
def test_a_stream_reads_the_same_in_any_pieces_after_any_noise(stream, size, noise):
    whole = b"".join(map(stream, range(12)))
    decoder, data = StreamDecoder(), noise + b"\n" + whole
    fixes = [fix for at in range(0, len(data), size) for fix in decoder.feed(data[at : at + size], NOON_NS)]
    assert fixes[-5:] == StreamDecoder().feed(whole, NOON_NS)[-5:] and len(fixes) >= 5


def stamped_late_s(packets):
    """How long after it was sent each fix is stamped. One packet is sent each second, and takes no time."""
    decoder, clock = StreamDecoder(), SenderClock()
    return [
        (timed.host_ns - now_ns) / 1e9
        for now_ns, data in zip(range(NOON_NS, 2 * NOON_NS, 10**9), packets, strict=False)
        for timed in clock.stamp(decoder.feed(data, now_ns), now_ns)
    ]


@pytest.mark.parametrize("ahead_s", [-4.9, -0.4, 3, 3600])
def test_positions_keep_their_time_when_the_vehicle_first_tells_its_own(ahead_s):
    link = mavlink.MAVLink(None, srcSystem=1, srcComponent=1)

    def packet(second):
        told = mavlink.MAVLink_system_time_message(
            NOON_NS // 1000 + round((second + ahead_s) * 1e6), 1000 * second
        )
        place = mavlink.MAVLink_global_position_int_message(1000 * second, 10**8, 10**8, 0, 9000, 0, 0, 0, 0)
        return (told.pack(link) if second == 4 else b"") + place.pack(link)

    assert stamped_late_s(map(packet, range(1, 9))) == [0] * 8


def test_positions_keep_their_time_when_a_receiver_learns_of_a_leap_second():
    assert stamped_late_s(map(emlid, [5, 6, 7, 6, 7, 8])) == [0] * 6


def test_gga_alone_is_a_feed():
    gga = nmea(0).splitlines(keepends=True)[1]
    ((_, fix),) = StreamDecoder().feed(gga, time.time_ns())
    assert (fix.latitude, fix.height_m, fix.utc_ns % (86_400 * 10**9)) == (36.4, 2100, 12 * 3600 * 10**9)
    assert abs(fix.utc_ns - time.time_ns()) < 86_400e9


def test_a_feed_that_gives_no_fix_is_warned_of_once(monkeypatch, caplog):
    monkeypatch.setattr("skysounder.control.position_feeds.SILENT_FEED_S", 0.01)
    with closing(udp_feed()[0]) as feed:
        time.sleep(0.02)
        assert feed.poll() == feed.poll() == []
    assert caplog.text.count("no positions (no fix in") == 1


def test_an_unknown_feed_is_refused():
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        open_feed("tcp://127.0.0.1:99999")


def test_the_real_dji_hover_replayed_gives_its_published_deviations(real_data):
    now_ns = [NOON_NS]
    # The pilot turned on the spot now and then, which would start new hovers.
    track = replace(read_log(real_data / "flightlogs" / "dji_airdata.csv"), heading_deg=None)
    feed = LogFeed(track, skip_s=320, clock=lambda: now_ns[0])
    tracker = HoverTracker(bearing_deg=0)
    for _ in range(10):
        now_ns[0] += 100 * TENTH_NS + TENTH_NS * 5
        tracker.add(feed.poll())
    measured = tracker.measured()
    assert (tracker.hovers, measured.lower_bound) == (1, True)
    assert (measured.sigma_y_m, measured.sigma_x_m, measured.sigma_z_m) == pytest.approx(
        (0.04, 0.07, 0.12), abs=0.015
    )
    assert tracker.for_model(measured).sigma_y_m == GPS.sigma_y_m


def place(east, north, up):
    latitude, longitude, _ = pymap3d.enu2geodetic(east, north, 0 * up, 36.4, -105.6, 0)
    return latitude, longitude, up


def flight(enu_m, *, start_ns=NOON_NS, heading_deg=90.0):
    places = np.column_stack(place(*np.transpose(enu_m))).tolist()
    times = [start_ns + i * TENTH_NS for i in range(len(places))]
    return [
        TimedFix(at, Fix(at, *where, "takeoff", heading_deg, rtk=True))
        for at, where in zip(times, places, strict=True)
    ]


def wander(seed, sigma_enu_m, count=700):
    offsets = np.random.default_rng(seed).normal(0, sigma_enu_m, (count, 3))
    return offsets - offsets.mean(axis=0)


@pytest.mark.parametrize("direction", [{"other": Position(*place(20, 0, 10))}, {"bearing_deg": 90}, {}])
def test_a_drone_that_faces_east_has_x_to_the_west_and_y_to_the_south(direction):
    offsets, tracker = wander(0, (0.1, 0.02, 0.05)), HoverTracker(**direction)
    tracker.add(flight(offsets + np.array([0, 0, 10])))
    at = NOON_NS + np.array([5, 699, 703, 900, -1]) * TENTH_NS
    found = tracker.displacement_m(at)
    assert found[:3] == pytest.approx(offsets[[5, 699, 699]] * [-1, -1, 1], abs=1e-4)
    assert np.isnan(found[3:]).all()
    model = tracker.for_model(tracker.measured())
    assert (model.sigma_x_m, model.sigma_y_m, model.sigma_z_m) == pytest.approx(offsets.std(axis=0), rel=0.02)
    assert tracker.distance_m == (pytest.approx(20, abs=1e-3) if "other" in direction else None)


def test_two_drones_that_drift_together_do_not_move_apart():
    gusts, tracker = wander(1, 0.2, 30), HoverTracker()
    own = wander(2, 0.05, 30)
    for tx, rx in zip(flight(gusts + own), flight(gusts + np.array([12, 0, 0])), strict=True):
        tracker.add_other(rx)
        tracker.add([tx])
    assert tracker.displacement_m(NOON_NS + np.arange(30) * TENTH_NS) == pytest.approx(
        own * [-1, -1, 1], abs=1e-3
    )
    assert tracker.distance_m == pytest.approx(12, abs=1e-3)


class ListFeed:
    simulated = True

    def __init__(self):
        self.fixes = []

    def poll(self):
        fixes, self.fixes = self.fixes, []
        return fixes


def test_moving_on_or_turning_starts_a_new_hover_with_its_own_distance():
    feed = ListFeed()
    motion = LiveLink(HoverLink(), feed=feed, other=Position(*place(20, 0, 10)))
    assert motion.lacks_distance
    start_ns = time.time_ns() - 100 * TENTH_NS
    for index, (east_m, heading_deg) in enumerate([(0, 90), (8, 90), (8, 180)]):
        hover = flight(
            wander(index, 0.05, 100) + np.array([east_m, 0, 10]),
            start_ns=start_ns + index * 100 * TENTH_NS,
            heading_deg=heading_deg,
        )
        for part, settled in ((hover[:50], False), (hover[50:], True), ([], False)):
            feed.fixes = part
            motion.poll()
            assert motion.has_settled_anew() == settled
        sweep = motion.located(Sweep([0], [0], power_dbm=[-60], utc_ns=hover[-1].host_ns))
        assert (sweep.distance_m, sweep.altitude_m) == pytest.approx((20 - east_m, 10), abs=0.01)


@pytest.mark.parametrize("receiver", ["place", "log"])
def test_the_command_joins_a_replayed_log_to_its_sweeps(controller, tmp_path, receiver):
    def log(name, enu_m, **options):
        write_log(tmp_path / name, Track.from_fixes(timed.fix for timed in flight(enu_m, **options)))
        return tmp_path / name

    drone = log("drone.csv", np.tile([0.0, 0.0, 10.0], (1500, 1)))
    other = place(16, 0, 22)
    if receiver == "log":  # it starts 100 s earlier, and somewhere else
        way = np.repeat([[300.0, 0.0, 22.0], [16.0, 0.0, 22.0]], [900, 1600], axis=0)
        other = [log("other.csv", way, start_ns=NOON_NS - 1000 * TENTH_NS)]
    (tmp_path / "made.csv").write_text("tx_beam,rx_beam,pRx\n0,0,-70\n1,32,-60\n")
    (tmp_path / "radios.yaml").write_text(
        "backend: sounder\nsweep: [cp, made.csv, '{csv}']\nset_beams: ['true', '{tx_beam}', '{rx_beam}']"
    )
    controller(
        "--config", tmp_path / "radios.yaml", "--position", drone, "--other", *other, "--max-sweeps", 1
    )
    row = rows(tmp_path / "out" / "sweeps.csv")[0]
    assert (float(row["distance"]), row["simulated"]) == (pytest.approx(20, abs=0.01), "false")
