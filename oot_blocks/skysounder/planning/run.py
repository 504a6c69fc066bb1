"""Plan a flight: place the shape, check and split it, and work out the budget."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymap3d

from skysounder.cautions import collecting
from skysounder.checks import listed, one_of, within
from skysounder.errors import InputError
from skysounder.flight.geometry import Position, as_position, compass_deg
from skysounder.missions.legs import split
from skysounder.missions.plan import (
    AUTOPILOTS,
    MAX_LATITUDE_DEG,
    FlightLimits,
    FlightPlan,
    Mission,
    PlannedRadio,
    Site,
    Waypoint,
)
from skysounder.missions.safety import check_mission
from skysounder.models import elevation_published as published
from skysounder.planning.budget import BudgetSettings, Expected, gains_to_set_db
from skysounder.planning.doubts import doubts
from skysounder.planning.points import BudgetPoints, budget_rows
from skysounder.planning.receiver import DEFAULT_GAIN_DB, PlannedReceiver
from skysounder.planning.result import PlanResult
from skysounder.planning.shapes import Hovers, Shape
from skysounder.recording import Calibration, Setup, load_calibration
from skysounder.units import wrap_deg

_DECIMALS = 7  # of a degree, as MAVLink carries them


def plan_flight(
    shape: Shape,
    transmitter: Position | Sequence[float],
    autopilot: str,
    *,
    takeoff: Sequence[float] | None = None,
    takeoff_height_m: float = 0.0,
    limits: FlightLimits | None = None,
    budget: BudgetSettings | None = None,
) -> PlanResult:
    """Turn a shape into missions and a link budget. Nothing is written yet.

    It knows no terrain, obstacles or airspace, and none of its missions has been flown.

    Parameters
    ----------
    shape : Hovers, LineRoute, GridRoute or OrbitRoute
        What to fly.
    transmitter : Position or (latitude, longitude, height_m)
        Its antenna, with the height above the ground at its foot. Within 85 degrees of the equator.
    autopilot : {"px4", "ardupilot", "litchi"}
        Whose files to write.
    takeoff : (latitude, longitude), optional
        By default under the first waypoint, or beside the transmitter if that is overhead.
    takeoff_height_m : float
        How far that point lies above the transmitter's foot; within 500 m.
    limits : FlightLimits, optional
        The heights, the distance from the transmitter, the speed and the battery.
    budget : BudgetSettings, optional
        The radios, and the fading that is expected.

    Returns
    -------
    PlanResult
        Its `PlanResult.write` saves the files.

    Raises
    ------
    InputError
        If a value is out of range, the calibration cannot be used, a mission would break the limits, or the
        autopilot could not fly it.

    Examples
    --------
    >>> result = plan_flight(Hovers(elevations_deg=[45]), (48.0, 11.0, 1.5), "px4")
    >>> [(point["height_m"], point["heading_deg"]) for point in result.points]
    [(21.5, 180.0), (21.5, 0.0)]
    """
    if not isinstance(shape, Shape):
        raise InputError(f"the shape is {shape!r:.40}; give Hovers, LineRoute, GridRoute or OrbitRoute")
    one_of("the autopilot", autopilot, AUTOPILOTS)
    limits, budget = limits or FlightLimits(), budget or BudgetSettings()
    site, waypoints = _placed(
        shape, as_position("the transmitter", transmitter), takeoff, takeoff_height_m, limits
    )
    check_mission(site, limits, waypoints)
    missions = tuple(map(Mission, split(site, limits, waypoints)))

    given = budget.calibration
    calibration = load_calibration(given) if isinstance(given, str | Path) else given or Calibration()
    with collecting() as heard:
        power_dbm = _power_dbm(budget, calibration)
    receiver = PlannedReceiver(
        calibration=calibration,
        setup=Setup(
            len(budget.antennas), budget.serial, budget.frequency_hz, sample_rate_hz=budget.sample_rate_hz
        ),
        noise_figure_db=budget.noise_figure_db,
        usual_gain_db=DEFAULT_GAIN_DB if budget.gain_db is None else budget.gain_db,
    )
    points = BudgetPoints.of(site, missions)
    expected = Expected.at(points.enu_m, points.relative_heading_deg, budget)
    sent_dbm = published.POWER_DBM if power_dbm is None else power_dbm
    gains_db = gains_to_set_db(sent_dbm + expected.peak_db(), receiver)
    at_gain = receiver.at(float(gains_db.min() if budget.gain_db is None else budget.gain_db))
    radio = PlannedRadio(
        antennas=tuple(budget.antennas),
        frequency_hz=float(budget.frequency_hz),
        power_dbm=sent_dbm,
        sample_rate_hz=float(budget.sample_rate_hz),
        gain_db=at_gain.gain_db,
        full_scale_dbm=float(at_gain.full_scale_dbm.min()),
        noise_dbm=tuple(at_gain.noise_dbm.tolist()),
    )
    plan = FlightPlan(
        shape=shape.name,
        autopilot=autopilot,
        site=site,
        limits=limits,
        radio=radio,
        hover_s=float(shape.hover_s) if isinstance(shape, Hovers) else 0.0,
        missions=missions,
    )
    rows = budget_rows(points, expected, sent_dbm, at_gain, gains_db, budget)
    cautions = [*heard, *doubts(plan, rows, at_gain, calibration, budget)]
    stored = Path(given) if isinstance(given, str | Path) and not calibration.nominal else None
    return PlanResult(plan, rows, cautions, budget, power_dbm, stored)


def _power_dbm(budget: BudgetSettings, calibration: Calibration) -> float | None:
    """What the user states, or their calibration gives."""
    if budget.tx_gain_db is None:
        return None if budget.power_dbm is None else float(budget.power_dbm)
    if (power_dbm := calibration.transmit_power_dbm(budget.tx_gain_db, budget.frequency_hz)) is None:
        raise InputError(
            "only a calibration of one transmitter can turn its gain into a power",
            remedy="give --cal with a transmitter step, or --power-dbm",
        )
    return round(power_dbm, 2)


def _rounded(latitude: float, longitude: float) -> tuple[float, float]:
    return round(float(latitude), _DECIMALS) + 0.0, round(float(wrap_deg(longitude)), _DECIMALS) + 0.0


def _placed(
    shape: Shape, transmitter: Position, takeoff: Sequence[float] | None, rise_m: float, limits: FlightLimits
) -> tuple[Site, list[Waypoint]]:
    within(
        "the latitude of the transmitter",
        transmitter.latitude,
        -MAX_LATITUDE_DEG,
        MAX_LATITUDE_DEG,
        "degrees",
    )
    if transmitter.height_m < 0:
        raise InputError("the transmitter's height is under 0; give its antenna's height above the ground")
    rise_m = float(within("the take-off point's height", rise_m, -500, 500, "m"))
    transmitter = Position(
        *_rounded(transmitter.latitude, transmitter.longitude), float(transmitter.height_m)
    )

    def on_earth(east_m: float, north_m: float) -> tuple[float, float]:
        return _rounded(
            *pymap3d.enu2geodetic(east_m, north_m, 0, transmitter.latitude, transmitter.longitude, 0)[:2]
        )

    rows = shape._points(transmitter.height_m).tolist()
    waypoints = [
        Waypoint(
            *on_earth(east_m, north_m),
            round(up_m - rise_m, 2),
            float(compass_deg(round(heading_deg % 360, 2))),
            hold_s,
            number if hold_s else None,
        )
        for number, (east_m, north_m, up_m, heading_deg, hold_s) in enumerate(rows, 1)
    ]
    if takeoff is None:
        east_m, north_m = rows[0][:2]
        if math.hypot(east_m, north_m) < limits.min_distance_m:
            out_m, bearing = (
                max(abs(shape.horizontal_m), 2 * limits.min_distance_m),
                np.radians(shape.bearing_deg),
            )
            east_m, north_m = out_m * np.sin(bearing), out_m * np.cos(bearing)
        takeoff = on_earth(east_m, north_m)
    if len(place := listed(takeoff)) != 2:
        raise InputError(f"the take-off point is {takeoff!r:.40}; give a latitude and a longitude")
    start = as_position("the take-off point", [*place, rise_m])
    latitude, longitude = _rounded(start.latitude, start.longitude)
    return Site(
        transmitter=transmitter, takeoff=replace(start, latitude=latitude, longitude=longitude)
    ), waypoints
