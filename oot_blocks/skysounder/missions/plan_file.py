"""``plan.json``, through which `simulate` and `campaign` know what was to be flown."""

from dataclasses import asdict, fields
from pathlib import Path

from skysounder.errors import InputError
from skysounder.flight.geometry import Position
from skysounder.formats import check_format
from skysounder.missions.plan import (
    AUTOPILOTS,
    MAX_HOLD_S,
    MAX_LATITUDE_DEG,
    MAX_WAYPOINTS,
    SHAPES,
    FlightLimits,
    FlightPlan,
    Mission,
    PlannedRadio,
    Site,
    Waypoint,
)
from skysounder.tables import Section, read_yaml
from skysounder.writing import to_json

PLAN_FORMAT = "skysounder-plan/1"
PLAN_FILE = "plan.json"
_DB = {"at_least": -300, "at_most": 300}


def plan_json(plan: FlightPlan) -> str:
    document = asdict(plan)
    for end in document["site"].values():
        del end["heading_deg"]
    return to_json({"format": PLAN_FORMAT, **document}, indent=1) + "\n"


def read_plan(path: Path) -> FlightPlan:
    """The plan in a file, or in a folder that `plan` wrote."""
    path = path / PLAN_FILE if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: no such plan", remedy="give a folder that 'skysounder plan' wrote")
    top = read_yaml(path)
    check_format(top.text("format", None), PLAN_FORMAT, path)
    site, shape = top.section("site"), top.choice("shape", SHAPES)
    missions = tuple(_mission(entry, shape) for entry in top.sections("missions"))
    if not 1 <= sum(len(mission.waypoints) for mission in missions) <= 2 * MAX_WAYPOINTS:
        raise top.error("missions", f"must hold 1 to {2 * MAX_WAYPOINTS} waypoints; plan the flight again")
    return FlightPlan(
        shape=shape,
        autopilot=top.choice("autopilot", AUTOPILOTS),
        site=Site(**{end: Position(*_place(site.section(end))) for end in ("transmitter", "takeoff")}),
        limits=_limits(top.section("limits")),
        radio=_radio(top.section("radio")),
        hover_s=top.number("hover_s", at_least=0, at_most=MAX_HOLD_S),
        missions=missions,
    )


def _place(entry: Section) -> tuple[float, float, float]:
    most = {"latitude": MAX_LATITUDE_DEG + 1, "longitude": 180, "height_m": 1000}
    latitude, longitude, height_m = (
        entry.number(key, at_least=-end, at_most=end) for key, end in most.items()
    )
    return latitude, longitude, height_m


def _mission(entry: Section, shape: str) -> Mission:
    hovers, waypoints = shape == "hovers", []
    for point in entry.sections("waypoints"):
        heading_deg = point.number("heading_deg", at_least=0, at_most=360)
        hold_s = point.number("hold_s", at_least=1, at_most=2 * MAX_HOLD_S) if hovers else 0.0
        number = point.integer("hover", at_least=1) if hovers else None
        waypoints.append(Waypoint(*_place(point), heading_deg, hold_s, number))
    if len(waypoints) < (1 if hovers else 2):
        raise entry.error("waypoints", "has too few entries; plan the flight again")
    return Mission(tuple(waypoints), entry.text("experiment", None))


def _limits(entry: Section) -> FlightLimits:
    values = {field.name: entry.number(field.name, field.default) for field in fields(FlightLimits)}
    try:
        return FlightLimits(**values)
    except InputError as error:
        raise InputError(f"{entry.source}: {error}") from None


def _radio(entry: Section) -> PlannedRadio:
    antennas, noise_dbm = entry.texts("antennas"), entry.numbers("noise_dbm")
    if len(antennas) not in (1, 2) or not set(antennas) <= set("VHD"):
        raise entry.error("antennas", "is not one or two of V, H and D; plan the flight again")
    if len(noise_dbm) != len(antennas) or max(map(abs, noise_dbm)) > _DB["at_most"]:
        raise entry.error("noise_dbm", "is not a level for each antenna; plan the flight again")
    return PlannedRadio(
        antennas=tuple(antennas),
        frequency_hz=entry.number("frequency_hz", at_least=1e6, at_most=1e12),
        sample_rate_hz=entry.number("sample_rate_hz", at_least=1000, at_most=1e6),
        noise_dbm=tuple(noise_dbm),
        **{key: entry.number(key, **_DB) for key in ("power_dbm", "gain_db", "full_scale_dbm")},
    )
