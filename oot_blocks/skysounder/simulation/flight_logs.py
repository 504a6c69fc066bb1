"""The logs of a simulated flight."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pymap3d

from skysounder.flight import Track, write_log
from skysounder.simulation.flight_scenario import SimulatedFlight

_STEP_S = 0.1
_NOISE = (0.01, 0.01, 0.01, 0.1)  # metres, and degrees of heading


def write_logs(flight: SimulatedFlight, folder: Path) -> None:
    """Write the receiver's log, and the transmitter's if it flies."""
    time_s = np.arange(0, flight.plan.time_s[-1], _STEP_S)
    poses = flight.plan.flown(time_s)
    parked = poses[:, 1, 2] == 0
    poses += np.random.default_rng(flight.seed).normal(size=poses.shape) * _NOISE

    def track(pose: np.ndarray, **fields: np.ndarray) -> Track:
        east, north, up, heading_deg = pose.T
        latitude, longitude, _ = pymap3d.enu2geodetic(
            east, north, 0 * up, flight.rig.latitude, flight.rig.longitude, 0.0
        )
        place = flight.utc_ns(time_s), latitude, longitude, up
        return Track.from_columns(*place, heading_deg=heading_deg, simulated=True, **fields)

    if flight.plan.transmitter_flies:
        write_log(folder / "transmitter.csv", track(poses[:, 0], rtk=np.ones(len(time_s))))
    if flight.trouble is None:
        write_log(folder / "log.csv", track(poses[:, 1], rtk=np.ones(len(time_s))))
        return
    steps_m = np.gradient(poses[:, 1, :2], axis=0)
    poses[:, 1, :3] += flight.trouble.log_error_m(flight.plan, time_s, parked)
    logged = track(poses[:, 1], flying=~parked, **flight.sight(time_s).attitude_deg())
    if "heading_is_course" in flight.trouble.of_flight:
        write_log(folder / "autopilot.csv", logged)
        course_deg = np.degrees(np.arctan2(*steps_m.T)) % 360
        _write_without_unit(folder, replace(logged, heading_deg=course_deg, pitch_deg=None, roll_deg=None))
    elif "heading_in_radians" in flight.trouble.of_flight and logged.heading_deg is not None:
        _write_without_unit(folder, replace(logged, heading_deg=np.radians(logged.heading_deg)))
    else:
        write_log(folder / "log.csv", logged)


def _write_without_unit(folder: Path, track: Track) -> None:
    path = folder / "log.csv"
    write_log(path, track)
    path.write_text(path.read_text(encoding="utf-8").replace("heading_deg", "heading", 1), encoding="utf-8")
