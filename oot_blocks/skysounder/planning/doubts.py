"""What a plan rests on, and which of its points will give poor data."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skysounder.campaign.advice import MIN_JUDGED_K_DB, MIN_SNR_DB
from skysounder.campaign.pairing import is_same_place
from skysounder.cautions import Caution
from skysounder.missions.legs import by_place, duration_s
from skysounder.missions.plan import FlightPlan
from skysounder.planning.budget import HEADROOM_DB, NULL_DB, BudgetSettings, Expected, headroom_db
from skysounder.planning.receiver import Sensitivity
from skysounder.recording import Calibration
from skysounder.rig.preflight import Limits

Row = dict[str, Any]

_MOST_NUMBERS = 10
_LOW_M = 5.0
_IN_SIGHT_M = 500.0
_USUAL_BATTERY_S = 900.0


def doubts(
    plan: FlightPlan,
    rows: Sequence[Row],
    at_gain: Sensitivity,
    calibration: Calibration,
    budget: BudgetSettings,
) -> Iterator[Caution]:
    yield from _of_the_flight(plan)
    yield from _of_the_radios(plan, at_gain, calibration, budget)
    if (room_db := min(row["headroom_db"] for row in rows)) < HEADROOM_DB:
        gain_db = min(row["gain_db"] for row in rows)
        yield Caution(
            "may_clip",
            f"{_which(rows, [row['clip_risk'] != 'low' for row in rows])} may clip: the peaks come to "
            f"{-room_db:+.0f} dB of full scale",
            f"set a gain of {gain_db:g} dB" if gain_db < at_gain.gain_db else "lower the transmitter's power",
        )
    else:
        yield from _of_the_takeoff(plan, at_gain, budget)
    for channel in range(len(budget.antennas)):
        yield from _of_a_channel(rows, channel, budget)


def _which(rows: Sequence[Row], chosen: Sequence[bool]) -> str:
    if "hover" not in rows[0]:
        return f"{max(np.mean(chosen), 0.01):.0%} of the route"
    numbers = [str(row["hover"]) for row, is_chosen in zip(rows, chosen, strict=True) if is_chosen]
    if len(numbers) > _MOST_NUMBERS and not all(chosen):
        return f"{len(numbers)} hovers, from number {numbers[0]},"
    return "every hover" if all(chosen) else f"hover{'s' * (len(numbers) > 1)} {', '.join(numbers)}"


def _of_the_takeoff(plan: FlightPlan, at_gain: Sensitivity, budget: BudgetSettings) -> Iterator[Caution]:
    """The gain is for the planned points, but `preflight` is run on the ground."""
    ground_m = np.array([[*plan.site.takeoff_m, -plan.site.antenna_m]] * 2)
    peak_dbm = plan.radio.power_dbm + Expected.at(ground_m, np.array([0.0, 90.0]), budget).peak_db()
    if (room_db := headroom_db(peak_dbm, at_gain).min()) < Limits().min_headroom_db:
        yield Caution(
            "clips_at_takeoff",
            f"at the take-off point the peaks come to {-room_db:+.0f} dB of full scale, so preflight may "
            "fail there, though the planned points are safe",
            f"run preflight with {math.ceil(HEADROOM_DB - room_db)} dB less gain, or take off further out",
        )


def _of_the_flight(plan: FlightPlan) -> Iterator[Caution]:
    site, points = plan.site, [point for mission in plan.missions for point in mission.waypoints]
    if (low_m := min(point.height_m for point in points) + min(site.takeoff.height_m, 0)) < _LOW_M:
        yield Caution(
            "flies_low",
            f"the lowest point is {low_m:.1f} m up, which a slope or a drifting barometer can take away",
            "walk the ground there first, and be ready to take over",
        )
    if (out_m := np.hypot(*(site.enu_m(points)[:, :2] - site.takeoff_m).T).min()) > _IN_SIGHT_M:
        text = f"the take-off point is {out_m:.0f} m from the nearest planned point, which is out of sight"
        yield Caution("takeoff_far", text, "check the digits of --takeoff")
    longest_s = duration_s(site, plan.limits, plan.missions[0].waypoints)
    if plan.limits.battery_minutes is None and longest_s > _USUAL_BATTERY_S:
        text = f"the mission takes {longest_s / 60:.0f} minutes, which is more than many batteries give"
        yield Caution("long_mission", text, "give --battery-minutes to split it")
    places = [same[0] for same in by_place(plan.hovers)]
    places_m = site.enu_m(places)
    for first, second in zip(*np.triu_indices(len(places), 1), strict=True):
        if not np.allclose(*places_m[[first, second]]) and is_same_place(*places_m[[first, second]]):
            yield Caution(
                "hovers_close",
                f"hovers {places[first].hover} and {places[second].hover} are so close that `campaign` will "
                "pool them as one place",
                "spread the elevations, or fly further out",
            )
            break


def _of_the_radios(
    plan: FlightPlan, at_gain: Sensitivity, calibration: Calibration, budget: BudgetSettings
) -> Iterator[Caution]:
    if budget.power_dbm is None and budget.tx_gain_db is None:
        text = f"the transmitter's power is taken to be {plan.radio.power_dbm:g} dBm"
        yield Caution("power_assumed", text, "give --power-dbm, or --tx-gain-db with --cal")
    lacks = {"full scale": not at_gain.level_measured, "noise": not at_gain.noise_measured}
    if assumed := [name for name, is_lacking in lacks.items() if is_lacking]:
        yield Caution(
            "receiver_assumed",
            f"the receiver's {' and '.join(assumed)} {'are' if len(assumed) > 1 else 'is'} guessed for an "
            f"E312 or a B2xx, so the SNR{' and the gain' * lacks['full scale']} may be 10 dB off",
            "give --cal with the level and noise steps, and run preflight before take-off",
        )
    for doubt in at_gain.doubts:
        yield Caution("calibration_mismatch", f"{calibration.name}: {doubt}", "calibrate at this setting")
    if calibration.simulated:
        text = f"{calibration.name}: was measured on simulated recordings, so it describes no real radio"
        yield Caution("calibration_simulated", text, "calibrate this radio on the bench")


def judged_times_s(rows: Sequence[Row], channel: int) -> list[float]:
    """The time that each hover needs, or 0 where K is too low for any interval in dB to be narrow."""
    return [
        (row[f"hover_needed_s_{channel}"] or math.inf) if row[f"k_db_{channel}"] >= MIN_JUDGED_K_DB else 0.0
        for row in rows
        if "hover" in row
    ]


def _of_a_channel(rows: Sequence[Row], channel: int, budget: BudgetSettings) -> Iterator[Caution]:
    snr_db, k_db, most_db, in_null = (
        np.array([row[f"{name}_{channel}"] for row in rows])
        for name in ("snr_db", "k_db", "max_k_db", "in_null")
    )
    more_signal = "raise the power, or fly nearer"
    if in_null.any():
        text = (
            f"for {_which(rows, in_null.tolist())} an antenna's null points along the link, so the level "
            f"is a guess of {-NULL_DB:g} dB under free space"
        )
        yield Caution("in_null", text, "allow for 10 dB either way", channel=channel)
    if (is_weak := snr_db < MIN_SNR_DB).any():
        text = f"for {_which(rows, is_weak.tolist())} the SNR is too low, down to {snr_db.min():.0f} dB"
        yield Caution("too_weak", text, more_signal, channel=channel)
    needed_s = np.array(judged_times_s(rows, channel) or [0.0] * len(rows))
    if (is_hidden := ~is_weak & ((k_db >= most_db) | np.isinf(needed_s))).any():
        text = (
            f"for {_which(rows, is_hidden.tolist())} the receiver's own noise will leave K a bound, or vague"
        )
        yield Caution("k_out_of_reach", text, more_signal, channel=channel)
    if (is_short := np.isfinite(needed_s) & (needed_s > [row.get("hold_s", 0) for row in rows])).any():
        yield Caution(
            "hover_too_short",
            f"for {_which(rows, is_short.tolist())} K's interval will be wider than "
            f"{budget.k_interval_db:g} dB, if the fading is {budget.doppler_hz:g} Hz wide",
            f"give --hover-s {math.ceil(needed_s[is_short].max())}",
            channel=channel,
        )
