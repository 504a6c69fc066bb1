"""ArduPilot's DataFlash logs, from 2013 on: binary (.bin), or as Mission Planner's text (.log)."""

from typing import Any

import numpy as np

from skysounder.errors import InputError
from skysounder.flight.gps_time import gps_to_utc_ns, week_to_ns
from skysounder.flight.logs import dataflash, dataflash_text
from skysounder.flight.logs.autopilot import (
    FIX_3D,
    RTK_FIXED,
    Receiver,
    Topic,
    attitude_at,
    best_receiver,
    boot_to_utc_ns,
    fields_required,
    first_of,
    held,
    never_fixed,
    rows_of,
)
from skysounder.flight.track import Track, interpolate

_MESSAGES = ("GPS", "GPS2", "POS", "ATT", "AHR2", "SIM", "ARM", "EV", "STAT")
_RELATIVE_HEIGHTS = ("RelHomeAlt", "RelAlt", "RAlt")
_ANGLES = {"heading_deg": "Yaw", "pitch_deg": "Pitch", "roll_deg": "Roll"}
# The numbers of EV messages, and the state that each begins.
_ARMING_EVENTS = {10: 1.0, 11: 0.0}
_FLYING_EVENTS = {16: 1.0, 28: 1.0, 18: 0.0}
_SURELY_UP_M = 5.0


def read_dataflash(data: bytes, source: str) -> Track:
    """The estimator's position (POS) where it is logged, or else the better receiver's."""
    return _read(*dataflash.read_messages(data, _MESSAGES), source, "dataflash")


def read_text_log(text: str, source: str) -> Track:
    """The same, from the text that Mission Planner makes of it."""
    return _read(*dataflash_text.read_messages(text, _MESSAGES), source, "dataflash_text")


def _read(messages: dict[str, Topic], damaged: int, source: str, kind: str) -> Track:
    if "GPS" not in messages and "GPS2" not in messages:
        raise InputError(f"{source}: holds no GPS message; give a log from a flight with a fix")
    with fields_required(source):
        return _track(messages, source, kind=kind, skipped=damaged, simulated="SIM" in messages)


def _track(messages: dict[str, Topic], source: str, **fields: Any) -> Track:
    estimate, receivers = messages.get("POS", {}), _receivers(messages)
    has_height = [first_of(topic, *_RELATIVE_HEIGHTS) is not None for topic in (estimate, receivers[0])]
    estimated = _boot_s(estimate) is not None and (has_height[0] or not has_height[1])
    gps = _chosen(receivers, estimated=estimated)
    if not (gps["Status"] >= FIX_3D).any():
        raise never_fixed(source)
    week, week_ms = (gps["GWk"], gps["GMS"]) if "GWk" in gps else (gps["Week"], gps["TimeMS"])
    gps_utc_ns = np.where(gps["Status"] >= FIX_3D, gps_to_utc_ns(week_to_ns(week, week_ms / 1e3)), 0)

    attitude = messages.get("ATT") or messages.get("AHR2", {})
    clock = next((topic for topic in (attitude, estimate, gps) if _boot_s(topic) is not None), None)

    def seconds(topic: Topic) -> np.ndarray:
        """Old messages have no time, but their place in the file gives one."""
        if (own_s := _boot_s(topic)) is not None:
            return own_s
        if clock is None:
            return np.interp(topic["offset"], gps["offset"], week_ms / 1e3)
        return np.interp(topic["offset"], clock["offset"], np.asarray(_boot_s(clock)))

    position = estimate if estimated else gps
    boot_s = seconds(position)
    utc_ns = boot_to_utc_ns(boot_s, seconds(gps), gps_utc_ns, source) if estimated else gps_utc_ns
    if attitude:
        angles = {name: attitude[field] for name, field in _ANGLES.items() if field in attitude}
        fields |= attitude_at(boot_s, seconds(attitude), **angles)
    relative_m = first_of(position, *_RELATIVE_HEIGHTS)
    if relative_m is None and has_height[1]:  # the autopilot's own height stands with the first receiver
        times_s, rows = np.unique(seconds(receivers[0]), return_index=True)
        relative_m = interpolate(
            boot_s, times_s, np.asarray(first_of(receivers[0], *_RELATIVE_HEIGHTS))[rows]
        )
    height_m = position["Alt"] if relative_m is None else relative_m
    states = {
        name: topic | {"s": seconds(topic)}
        for name, topic in messages.items()
        if name in ("ARM", "EV", "STAT")
    }
    return Track.from_columns(
        utc_ns,
        position["Lat"],
        position["Lng"],
        height_m,
        **fields,
        datum="msl" if relative_m is None else "takeoff",
        rtk=held(boot_s, seconds(gps), gps["Status"] == RTK_FIXED),
        flying=_flying(states, boot_s, height_m),
        source=source,
    )


def _receivers(messages: dict[str, Topic]) -> list[Topic]:
    """New logs hold every receiver under one name, and old ones call the second GPS2."""
    found = [messages[name] for name in ("GPS", "GPS2") if name in messages]
    if "I" in found[0]:
        found = [rows_of(found[0], found[0]["I"] == number) for number in range(4)]
        found = [gps for gps in found if gps["I"].size] or [messages.get("GPS") or messages["GPS2"]]
    for gps in found[1:]:
        if "Yaw" in gps and gps["Yaw"].any() and not gps.get("U", np.zeros(1)).any():
            gps["Status"] = np.minimum(gps["Status"], FIX_3D)  # it is fixed only to the other antenna
    return found


def _chosen(receivers: list[Topic], *, estimated: bool) -> Topic:
    """The receiver that the estimate rests on, or else the best."""
    used = [rows_of(gps, gps["U"] > 0) for gps in receivers if "U" in gps]
    if estimated and any((gps["Status"] >= FIX_3D).any() for gps in used):
        shared = set.intersection(*map(set, used))
        joined = {name: np.concatenate([gps[name] for gps in used]) for name in shared}
        return rows_of(joined, np.argsort(joined["offset"]))
    ranked = sorted(receivers, key=lambda gps: -gps.get("U", np.zeros(1)).sum())
    return ranked[best_receiver([Receiver(gps["offset"], gps["Status"], gps.get("HDop")) for gps in ranked])]


def _boot_s(topic: Topic) -> np.ndarray | None:
    if "TimeUS" in topic:
        return topic["TimeUS"] / 1e6
    # In old logs a GPS message's TimeMS is the time of week, and T is the time since boot.
    name = "T" if "Status" in topic else "TimeMS"
    return topic[name] / 1e3 if name in topic else None


def _flying(states: dict[str, Topic], at_s: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """1 in the air, 0 on the ground, and NaN where it is at most known to be armed."""
    arming: list[tuple[float, float]] = []
    flight: list[tuple[float, float]] = []
    if events := states.get("EV"):
        for changes, meanings in ((arming, _ARMING_EVENTS), (flight, _FLYING_EVENTS)):
            for number, state in meanings.items():
                changes += [(time_s, state) for time_s in events["s"][events["Id"] == number]]
    for changes, name, field in (
        (arming, "ARM", "ArmState"),
        (arming, "STAT", "Armed"),
        (flight, "STAT", "isFlying"),
    ):
        if field in states.get(name, {}):
            changes += zip(states[name]["s"], states[name][field] > 0, strict=True)
    # An event tells of a change, so it also tells what came before. A plane's STAT just repeats its state.
    armed, flying = (
        _state_at(at_s, changes, are_events="STAT" not in states) for changes in (arming, flight)
    )
    flying[armed == 0] = 0
    # A busy logger drops messages, and the take-off may be among them.
    begins = np.diff(flying == 0, prepend=False) | np.diff(armed == 1, prepend=False)
    level_m = height_m[np.maximum.accumulate(np.where(begins, np.arange(len(at_s)), 0))]
    flying[(flying == 0) & (armed != 0) & (height_m > level_m + _SURELY_UP_M)] = np.nan
    return flying


def _state_at(at_s: np.ndarray, changes: list[tuple[float, float]], *, are_events: bool) -> np.ndarray:
    if not changes:
        return np.full(len(at_s), np.nan)
    time_s, states = np.array(sorted(changes, key=lambda change: change[0]), dtype=np.float64).T
    earlier = 0.0 if are_events and states[0] else np.nan
    return np.where(at_s < time_s[0], earlier, held(at_s, time_s, states))
