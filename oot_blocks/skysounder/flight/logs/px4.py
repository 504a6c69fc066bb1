"""PX4's topics, from a ULog or from CSV files."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymap3d

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.flight.geometry import compass_deg
from skysounder.flight.logs.autopilot import (
    FIX_3D,
    RTK_FIXED,
    Receiver,
    Topic,
    attitude_at,
    best_receiver,
    boot_to_utc_ns,
    euler_deg,
    fields_required,
    held,
    never_fixed,
)
from skysounder.flight.logs.resets import MAX_RESETS, share_kept, step_at
from skysounder.flight.logs.ulog import read_topics
from skysounder.flight.track import EARLIEST_UTC_NS, LATEST_UTC_NS, Track
from skysounder.units import wrap_deg

TOPICS = (
    *("vehicle_gps_position", "sensor_gps", "vehicle_global_position", "vehicle_local_position"),
    *("vehicle_attitude", "vehicle_land_detected", "home_position", "actuator_armed", "vehicle_status"),
)
_SIMULATOR = b"ver_hwPX4_SITL"
_ARMED_STATE = 2
# The value that each flag has while the estimate is sound.
_VALID = {"lat_lon_valid": 1, "alt_valid": 1, "xy_valid": 1, "z_valid": 1, "dead_reckoning": 0}
# For east, north and up: the reset counter and the logged step, each by its global and its local name.
_RESETS = (
    (("lat_lon_reset_counter", "xy_reset_counter"), "delta_xy[1]"),
    (("lat_lon_reset_counter", "xy_reset_counter"), "delta_xy[0]"),
    (("alt_reset_counter", "z_reset_counter"), "delta_alt"),
)
# A larger step ends a hover by itself, and one side of it was wrong.
_MAX_STEP_M, _MAX_STEP_DEG = 2.0, 20.0
_NOTABLE_STEP_M, _NOTABLE_STEP_DEG = 0.02, 0.2
_AGREES_M = 0.1


def read_ulog(data: bytes, source: str) -> Track:
    """The estimator's position where it is logged and valid, or else the better receiver's."""
    topics, damaged = read_topics(data, TOPICS, source)
    return track_of(topics, source, kind="ulog", skipped=damaged, simulated=_SIMULATOR in data)


def track_of(instances: dict[str, list[Topic]], source: str, **fields: Any) -> Track:
    """The track in the instances of each topic. ``fields`` are further attributes of it."""
    with fields_required(source):
        return _track(instances, source, **fields)


def _track(instances: dict[str, list[Topic]], source: str, **fields: Any) -> Track:
    topics = {name: found[0] for name, found in instances.items()}
    estimate = _estimate(topics)
    gps = _receiver(instances, estimated=estimate is not None)
    if estimate is not None:
        boot_s, place = _seconds(estimate), [estimate[name] for name in ("lat", "lon", "alt")]
    elif gps is not None and (gps["fix_type"] >= FIX_3D).any():
        boot_s, place = _seconds(gps), _gps_place(gps)
    elif gps is not None:
        raise never_fixed(source)
    else:
        raise InputError(
            f"{source}: holds no GPS or valid global position; give a log from a flight with a fix"
        )

    gps_boot_s, gps_utc_us = boot_s, boot_s * 1e6  # some clocks count from 1970
    if gps is not None:
        fields["rtk"] = held(boot_s, _seconds(gps), gps["fix_type"] == RTK_FIXED)
        dated = (gps["fix_type"] >= FIX_3D) & (gps["time_utc_usec"] > EARLIEST_UTC_NS / 1000)
        if dated.any():
            gps_boot_s = (_seconds(gps) + gps.get("timestamp_time_relative", 0.0) / 1e6)[dated]
            gps_utc_us = gps["time_utc_usec"][dated]
    gps_utc_ns = np.clip(np.round(np.nan_to_num(gps_utc_us)), 0, LATEST_UTC_NS / 1000).astype(np.int64) * 1000

    if attitude := topics.get("vehicle_attitude"):
        angles = euler_deg(*(attitude[f"q[{index}]"] for index in range(4)))
        fields |= attitude_at(boot_s, _seconds(attitude), **angles)
    fields["flying"] = _flying(topics, boot_s)
    fields["datum"] = "msl"
    home = topics.get("home_position")
    if home and (valid := home.get("valid_alt", np.ones(len(home["alt"]))) > 0).any():
        # Home follows the drone until it takes off, and the pilot may move it afterwards.
        takeoff_s = boot_s[[(fields["flying"] != 0).argmax()]]
        place[2] = place[2] - held(takeoff_s, _seconds(home)[valid], home["alt"][valid])
        fields["datum"] = "takeoff"
    utc_ns = boot_to_utc_ns(boot_s, gps_boot_s, gps_utc_ns, source)
    track = Track.from_columns(utc_ns, *place, **fields, source=source)
    times_ns, rows = np.unique(utc_ns, return_index=True)
    return _without_resets(track, boot_s[rows[np.searchsorted(times_ns, track.utc_ns)]], estimate, attitude)


def _seconds(topic: Topic) -> np.ndarray:
    return topic["timestamp"] / 1e6


def _estimate(topics: dict[str, Topic]) -> Topic | None:
    """The global position with the local one's flags and counters, NaN where it is not valid."""
    if (estimate := topics.get("vehicle_global_position")) is None:
        return None
    if local := topics.get("vehicle_local_position"):
        names = {*_VALID, *(name for counters, step in _RESETS for name in (*counters, step))} & set(local)
        estimate = {name: held(_seconds(estimate), _seconds(local), local[name]) for name in names} | estimate
    valid = np.isfinite(estimate["lat"])
    for flag in _VALID.keys() & estimate.keys():
        valid &= estimate[flag] == _VALID[flag]
    return estimate | {"lat": np.where(valid, estimate["lat"], np.nan)} if valid.any() else None


def _receiver(instances: dict[str, list[Topic]], *, estimated: bool) -> Topic | None:
    """Since PX4 1.12, vehicle_gps_position is what the estimator uses, and sensor_gps each receiver."""
    found = instances.get("vehicle_gps_position", [])
    if not (estimated and any((gps["fix_type"] >= FIX_3D).any() for gps in found)):
        found = found + instances.get("sensor_gps", [])
    if not found:
        return None
    for index, gps in enumerate(found[1:], 1):
        if np.nan_to_num(gps.get("heading", np.zeros(1))).any():  # it may be fixed only to the other antenna
            found[index] = gps | {"fix_type": np.minimum(gps["fix_type"], FIX_3D)}
    return found[best_receiver([Receiver(_seconds(gps), gps["fix_type"], gps.get("eph")) for gps in found])]


def _gps_place(gps: Topic) -> list[np.ndarray]:
    if "latitude_deg" in gps:
        place = [gps["latitude_deg"], gps["longitude_deg"], gps["altitude_msl_m"]]
    else:
        place = [gps["lat"] / 1e7, gps["lon"] / 1e7, gps["alt"] / 1e3]
    return [np.where(gps["fix_type"] >= FIX_3D, values, np.nan) for values in place]


def _flying(topics: dict[str, Topic], at_s: np.ndarray) -> np.ndarray:
    """1 in the air, 0 on the ground, and NaN where it is at most known to be armed."""
    flying = np.full(len(at_s), np.nan)
    if land := topics.get("vehicle_land_detected"):
        flying[:] = held(at_s, _seconds(land), land["landed"] == 0)
    if "armed" in (motors := topics.get("actuator_armed", {})):
        flying[held(at_s, _seconds(motors), motors["armed"] == 0)] = 0
    elif "arming_state" in (status := topics.get("vehicle_status", {})):
        flying[held(at_s, _seconds(status), status["arming_state"] != _ARMED_STATE)] = 0
    return flying


def _reset_rows(track: Track, at_s: np.ndarray, topic: Topic | None, *counters: str) -> list[int]:
    """The first row after each reset in the air."""
    name = next((name for name in counters if topic and name in topic), None)
    if topic is None or name is None:
        return []
    counts = np.nan_to_num(held(at_s, _seconds(topic), topic[name]))
    changed = (np.diff(counts) != 0) & ~track.gap_follows & track.airborne()[1:]
    return list(np.flatnonzero(changed)[:MAX_RESETS] + 1)


def _without_resets(track: Track, at_s: np.ndarray, estimate: Topic | None, attitude: Topic | None) -> Track:
    place_m, shift_m = track.enu_m(), np.zeros((len(track), 3))
    steps_m: dict[int, np.ndarray] = {}
    for axis, (counters, logged) in enumerate(_RESETS):
        for row in _reset_rows(track, at_s, estimate, *counters):
            step_m = step_at(track.time_s, place_m[:, axis], row)
            if estimate and logged in estimate:
                told_m = float(held(at_s[[row]], _seconds(estimate), estimate[logged])[0])
                step_m = told_m if abs(told_m - step_m) < _AGREES_M else step_m
            steps_m.setdefault(row, np.zeros(3))[axis] = step_m
    sizes_m = {row: float(np.linalg.norm(step_m)) for row, step_m in steps_m.items()}
    for row, size_m in sizes_m.items():
        if size_m <= _MAX_STEP_M:  # home was set before the reset, so what follows is moved
            shift_m[row:] -= np.outer(share_kept(place_m[row:], size_m), steps_m[row])
    if sizes_m:
        latitude, longitude, _ = pymap3d.enu2geodetic(
            *shift_m.T[:2], 0.0, track.latitude, track.longitude, 0.0
        )
        track = replace(
            track, latitude=latitude, longitude=longitude, height_m=track.height_m + shift_m[:, 2]
        )

    sizes_deg = {}
    if track.heading_deg is not None and (rows := _reset_rows(track, at_s, attitude, "quat_reset_counter")):
        heading_deg = track.heading_deg.copy()
        for row in rows:
            step_deg = step_at(track.time_s, wrap_deg(track.heading_deg - track.heading_deg[row]), row)
            sizes_deg[row] = abs(step_deg)
            if abs(step_deg) <= _MAX_STEP_DEG:  # the compass is better after it, so what went before is moved
                heading_deg[:row] += step_deg * share_kept(place_m[row - 1 :: -1], 0)[::-1]
        track = replace(track, heading_deg=compass_deg(heading_deg))

    notable = {row for row, size in sizes_m.items() if size > _NOTABLE_STEP_M}
    notable |= {row for row, size in sizes_deg.items() if size > _NOTABLE_STEP_DEG}
    if not notable:
        return track
    most_m, most_deg = (max(sizes.values(), default=0) for sizes in (sizes_m, sizes_deg))
    text = (
        f"the estimator reset itself in the air at {len(notable)} of the rows, the first "
        f"{track.time_s[min(notable)]:.0f} s in, by up to {most_m:.2f} m and {most_deg:.1f} deg; steps "
        f"within {_MAX_STEP_M:g} m and {_MAX_STEP_DEG:g} deg are taken out of the motion"
    )
    caution = Caution("estimator_reset", text, "allow that much error in the hovers' places and headings")
    return replace(track, cautions=(*track.cautions, caution))
