"""One flight with known truth, as each autopilot would log it."""

import struct
from dataclasses import dataclass, field

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from tests.flight.logs import EAST_M, LATITUDE, LONGITUDE, NORTH_M, START_NS, DataFlash, ulog

START_US = START_NS // 1000
WEEK, WEEK_MS = 2316, 561_618_000  # START_NS in GPS time


@dataclass
class Flight:
    """At 5 Hz: armed at 15 s, off at 30 s, at 20 m from 35 to 65 s, down at 70 s, disarmed at 85 s."""

    before_m: float = -1.3  # what the barometer reads on the ground
    after_m: float = 0.9
    sigma_m: float = 0.029
    seed: int = 0
    time_s: np.ndarray = field(default_factory=lambda: np.arange(500) / 5)

    def __post_init__(self):
        rng, time_s = np.random.default_rng(self.seed), self.time_s
        self.east, self.north, wobble = rng.normal(0, self.sigma_m, (3, len(time_s)))
        self.up = wobble + np.interp(time_s, [30, 35, 65, 70], [self.before_m, 20, 20, self.after_m])
        self.armed, self.flying = (time_s >= 15) & (time_s < 85), (time_s >= 30) & (time_s < 70)
        self.pitch, self.roll = np.c_[[1.1, -2.0]] + rng.normal(
            0, np.where(self.flying, 0.5, 0.01), (2, len(time_s))
        )
        self.heading = 40 + rng.normal(0, 0.2, len(time_s))

    @property
    def latitude(self):
        return LATITUDE + self.north / NORTH_M

    @property
    def longitude(self):
        return LONGITUDE + self.east / EAST_M

    def rows(self):
        """Each row's index, microseconds since boot, and position in 1e-7 degrees."""
        place = np.round([self.latitude * 1e7, self.longitude * 1e7]).astype(int).T.tolist()
        return [
            (row, 60_000_000 + round(time_s * 1e6), *place[row]) for row, time_s in enumerate(self.time_s)
        ]

    def csv(self, **more):
        columns = {
            "time_utc": [f"{START_US / 1e6 + time_s:.3f}" for time_s in self.time_s],
            "latitude": self.latitude.round(9),
            "longitude": self.longitude.round(9),
            "height_m": self.up.round(3),
        } | more
        columns = {name: cells for name, cells in columns.items() if cells is not None}
        rows = zip(*columns.values(), strict=True)
        return "".join(",".join(map(str, cells)) + "\n" for cells in (columns, *rows))

    def tlog(self, *, system=1, autopilot=3, landed=False, standby=False, fix=3, extra=None):
        """``extra`` gives further (sender, message) pairs for a row."""
        link, packets = mavlink.MAVLink(None, system, 1), []
        for row, boot_us, latitude, longitude in self.rows():
            utc_us, boot_ms = START_US + boot_us - 60_000_000, boot_us // 1000
            active = self.flying[row] if standby else self.armed[row]
            angles = np.radians([self.roll[row], self.pitch[row], self.heading[row]])
            own = [
                link.heartbeat_encode(2, autopilot, 81 + 128 * int(self.armed[row]), 5, 3 + int(active)),
                link.system_time_encode(utc_us, boot_ms),
                link.gps_raw_int_encode(boot_us, fix, latitude, longitude, 0, 80, 120, 0, 0, 14),
                *[link.extended_sys_state_encode(0, 1 + int(self.flying[row]))] * landed,
                link.attitude_encode(boot_ms, *angles, 0, 0, 0),
            ]
            up_mm = round(self.up[row] * 1e3)
            position = link.global_position_int_encode(
                boot_ms, latitude, longitude, 0, up_mm, 0, 0, 0, 65_535
            )
            pairs = [*((link, m) for m in own), *(extra(link, boot_ms) if extra else ()), (link, position)]
            packets.append(b"".join(struct.pack(">Q", utc_us) + m.pack(sender) for sender, m in pairs))
        return packets

    def dataflash(self, *states, lost=()):
        """``states`` are among ARM, EV (of arming), LAND (its events) and STAT."""
        log = DataFlash(
            GPS=("QBIHLLe", "TimeUS,Status,GMS,GWk,Lat,Lng,Alt"),
            POS=("QLLff", "TimeUS,Lat,Lng,Alt,RelHomeAlt"),
            ATT=("QccC", "TimeUS,Roll,Pitch,Yaw"),
            ARM=("QB", "TimeUS,ArmState"),
            EV=("QB", "TimeUS,Id"),
            STAT=("QBB", "TimeUS,isFlying,Armed"),
        )
        for row, boot_us, *place in self.rows():
            for name, *values in self._changes(row, states):
                if values[0] not in lost:
                    log.add(name, boot_us, *values)
            log.add("GPS", boot_us, 3, WEEK_MS + 200 * row, WEEK, *place, 50_000)
            log.add("ATT", boot_us, *self._centidegrees(row))
            log.add("POS", boot_us, *place, 500, self.up[row])
        return log.data

    def old_dataflash(self):
        """As in 2013: only GPS has a time, and that is of the week."""
        log = DataFlash(
            GPS=("BIHLLee", "Status,TimeMS,Week,Lat,Lng,RelAlt,Alt"),
            ATT=("ccC", "Roll,Pitch,Yaw"),
            EV=("B", "Id"),
        )
        for row, _, *place in self.rows():
            for _, number in self._changes(row, ("EV", "LAND")):
                log.add("EV", number)
            log.add("GPS", 3, WEEK_MS + 200 * row, WEEK, *place, round(100 * self.up[row]), 50_000)
            log.add("ATT", *self._centidegrees(row))
        return log.data

    def _centidegrees(self, row):
        return [round(100 * angle[row]) for angle in (self.roll, self.pitch, self.heading)]

    def _changes(self, row, states):
        armed, flying = int(self.armed[row]), int(self.flying[row])
        if row and armed != self.armed[row - 1]:
            yield from [("ARM", armed)] * ("ARM" in states) + [("EV", 11 - armed)] * ("EV" in states)
        if row and flying != self.flying[row - 1] and "LAND" in states:
            yield "EV", 28 if flying else 18
        if "STAT" in states:
            yield "STAT", flying, armed

    def topic(self, **fields):
        """Each keyword is a field's type and name, joined by two underscores."""
        columns = np.broadcast_arrays(np.array([row[1] for row in self.rows()]), *fields.values())
        rows = list(zip(*(column.tolist() for column in columns), strict=True))
        return ";".join(name.replace("__", " ") for name in fields), rows

    def gps_topic(self, fix=3, north_m=0.0):
        return self.topic(
            uint64_t__time_utc_usec=START_US + np.round(self.time_s * 1e6).astype(int),
            int32_t__lat=np.round((self.latitude + north_m / NORTH_M) * 1e7).astype(int),
            int32_t__lon=np.round(self.longitude * 1e7).astype(int),
            int32_t__alt=np.round((500 + self.up) * 1e3).astype(int),
            uint8_t__fix_type=fix,
        )

    def ulog(self, estimate=(), resets=0, **topics):
        from scipy.spatial.transform import Rotation

        angles = np.column_stack([self.heading, self.pitch, self.roll])
        x, y, z, w = Rotation.from_euler("ZYX", angles, degrees=True).as_quat().T
        place = {"double__lat": self.latitude, "double__lon": self.longitude, "float__alt": 500 + self.up}
        attitude = self.topic(w=w, x=x, y=y, z=z, resets=resets)[1]
        return ulog(
            **{
                "vehicle_gps_position": self.gps_topic(),
                "vehicle_global_position": self.topic(**place, **dict(estimate)),
                "vehicle_attitude": ("float[4] q;uint8_t quat_reset_counter", attitude),
                "home_position": ("float alt", [(10**6, 500.0)]),
            }
            | topics
        )
