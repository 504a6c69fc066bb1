"""A moving link to score the tracker on. It shares no code with the library's models or simulators."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from skysounder.beams import SOUNDER_CODEBOOK, BeamTracker, Sweep
from skysounder.flight import read_log

STEP_S = 0.02
GPS_M = np.sqrt([0.0586, 0.035, 0.0582])
BEAMS = SOUNDER_CODEBOOK.within(14.0)
BEAMS_DEG = SOUNDER_CODEBOOK.azimuth(BEAMS)
PEAK_DBM = -45.0


def wander(kind, seconds, rng, time_s=2.0):
    """Unit variance, every STEP_S: noise through two lags or one, or a sum of slow sines."""
    count = round(seconds / STEP_S)
    if kind == "sines":
        rates, phases = rng.uniform(0.2, 2.5, 8) / time_s, rng.uniform(0, 2 * np.pi, 8)
        path = np.sin(np.outer(np.arange(count) * STEP_S, rates) + phases).sum(axis=1)
    else:
        path = rng.normal(size=count + 5000)
        for _ in range({"rough": 1, "lags": 2}[kind]):
            path = lfilter([1], [1, -np.exp(-STEP_S / time_s)], path)
        path = path[-count:]
    return (path - path.mean()) / path.std()


def array(rng, columns=30, phase_deg=25.0, taper=0.0, floor_db=30.0):
    """The loss against the angle off a beam, of columns half a wave apart with random errors."""
    place = np.arange(columns) - (columns - 1) / 2
    weights = 10 ** (rng.normal(size=columns) / 20) * np.exp(
        1j * np.radians(phase_deg) * rng.normal(size=columns)
    )
    weights *= 1 + taper * np.cos(2 * np.pi * place / columns)
    angle_deg = np.linspace(-60, 60, 2401)
    field = np.abs(np.exp(1j * np.pi * np.outer(np.sin(np.radians(angle_deg)), place)) @ weights)
    loss_db = np.minimum(-20 * np.log10(field / field.max()), floor_db)
    return lambda off_deg: np.interp(off_deg, angle_deg, loss_db)


class MovingLink:
    """``path_m`` is (n, 3), every STEP_S. The feed misses ``drift_m`` of the sideways motion."""

    def __init__(
        self, seed, seconds=60, *, kind="lags", time_s=2.0, sign=1, drift_m=0.0, path_m=None, yaw_deg=0.05,
        distance_m=6.0, noise_db=1.0, fix_noise_m=0.02, **shape,
    ):  # fmt: skip
        self.rng = rng = np.random.default_rng(seed)
        self.seconds, self.sign, self.distance_m = seconds, sign, distance_m
        self.noise_db, self.fix_noise_m = noise_db, fix_noise_m
        if path_m is None:
            path_m = GPS_M * np.column_stack([wander(kind, seconds + 5, rng, time_s) for _ in range(3)])
        self.fed_m = path_m
        self.path_m = path_m + np.outer(drift_m * wander("lags", len(path_m) * STEP_S, rng, 10.0), [0, 1, 0])
        self.yaw_deg = yaw_deg * wander("lags", len(path_m) * STEP_S, rng)
        self.offsets_deg = rng.uniform(-5, 5, 2)
        self.arrays = array(rng, **shape), array(rng, **shape)

    def ends_db(self, time_s, tx_deg, rx_deg):
        """Each end's loss. The first includes the range and the height."""
        row = np.rint(np.divide(time_s, STEP_S)).astype(int)
        x, y, z = np.moveaxis(self.path_m[row], -1, 0)
        across, up = (np.degrees(np.arctan2(offset, self.distance_m + x)) for offset in (y, z))
        tx_db = self.arrays[0](tx_deg - self.offsets_deg[0] - self.sign * (across + self.yaw_deg[row]))
        rx_db = self.arrays[1](rx_deg - self.offsets_deg[1] - self.sign * across)
        return tx_db + 24 * (up / 50) ** 2 + 20 * np.log10(1 + x / self.distance_m), rx_db

    def loss_db(self, time_s, tx_beam, rx_beam):
        return sum(self.ends_db(time_s, *SOUNDER_CODEBOOK.azimuth([tx_beam, rx_beam])))

    def power_dbm(self, time_s, tx_beam, rx_beam):
        heard = 10 ** (-self.loss_db(time_s, tx_beam, rx_beam) / 10) + 10**-3.5
        return PEAK_DBM + 10 * np.log10(heard) + self.noise_db * self.rng.normal(size=np.shape(heard))

    def fix_m(self, time_s):
        fed_m = self.fed_m[np.rint(np.divide(time_s, STEP_S)).astype(int)]
        return fed_m + self.fix_noise_m * self.rng.normal(size=fed_m.shape)

    def sweep(self, *, placed=True, seconds=0.0):
        tx, rx = (beams.ravel() for beams in np.meshgrid(BEAMS, BEAMS, indexing="ij"))
        times_s = np.linspace(0, seconds, tx.size)
        fixes_m = self.fix_m(times_s if seconds else 0.0) if placed else None
        return Sweep(tx, rx, power_dbm=self.power_dbm(times_s, tx, rx), displacement_m=fixes_m)


@dataclass
class Flight:
    """Mean losses: tracked, of the best fixed pair, of the best at every moment, and of the selector's."""

    tracked_db: float
    fixed_db: float
    oracle_db: float
    selected_db: float
    pairs: np.ndarray
    states: list
    tracker: BeamTracker


def fly(
    link, inputs="positions readings", *, rate_hz=10.0, latency_s=0.1, placed=True, sweep=None, start_s=0.0,
    post=None, **options,
):  # fmt: skip
    """Each pair is scored for as long as it is in use. ``post(now_s, calls)`` may spoil the inputs."""
    lead_s = latency_s + max(0.5 / rate_hz - 0.05, 0)  # a slow loop aims at the middle of a pair's time
    tracker = BeamTracker(sweep or link.sweep(placed=placed), link.distance_m, lead_s, **options)
    times_s = np.arange(start_s, link.seconds, 1 / rate_hz)
    pairs, states, lag = [], [], max(int(np.ceil(latency_s * rate_hz - 1e-9)), 1)
    for now_s in times_s:
        calls = []
        if "positions" in inputs:
            calls.append(("position", now_s, *link.fix_m(now_s)))
        if "attitude" in inputs:
            calls.append(("attitude", now_s, (359.5 + link.yaw_deg[round(now_s / STEP_S)]) % 360))
        if "readings" in inputs and len(pairs) >= lag:
            calls.append(("reading", now_s, *pairs[-lag], link.power_dbm(now_s, *pairs[-lag])))
        for name, *values in post(now_s, calls) if post else calls:
            getattr(tracker, name)(*values)
        pairs.append(tracker.choose(now_s))
        states.append(tracker.state)
    used_s = times_s[:, None] + latency_s + np.arange(0, 1 / rate_hz - 1e-9, STEP_S)
    tx, rx = np.array(pairs).T[..., None]
    ends_db = link.ends_db(used_s.reshape(-1, 1), BEAMS_DEG, BEAMS_DEG)
    fixed_db = sum(end_db.mean(axis=0).min() for end_db in ends_db)
    oracle_db = sum(end_db.min(axis=1).mean() for end_db in ends_db)
    return Flight(
        link.loss_db(used_s, tx, rx).mean(),
        fixed_db,
        oracle_db,
        link.loss_db(used_s, *tracker.fixed_pair).mean(),
        np.array(pairs),
        states,
        tracker,
    )


def dji_hover_m(folder):
    """East, north and up in the long hover of the real DJI log, every STEP_S, about their means."""
    track = read_log(folder / "flightlogs/dji_airdata.csv")
    rows = track.between(track.start_utc_ns + 320 * 10**9, track.start_utc_ns + 427 * 10**9)
    times_s = np.arange(rows.time_s[0], rows.time_s[-1], STEP_S)
    return np.column_stack(
        [np.interp(times_s, rows.time_s, axis) for axis in rows.enu_m(rows.mean_position()).T]
    )
