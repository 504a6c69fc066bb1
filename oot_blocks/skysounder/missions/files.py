"""All the files of a plan. Nothing reaches an autopilot but through here, and so past the safety rules."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from skysounder.errors import InputError
from skysounder.flight import kml
from skysounder.missions import litchi, mavlink
from skysounder.missions.legs import airborne, by_place, ground_to_ground
from skysounder.missions.plan import FlightPlan
from skysounder.missions.plan_file import PLAN_FILE, PLAN_FORMAT, plan_json, read_plan
from skysounder.missions.safety import DISCLAIMER, check_mission
from skysounder.writing import SUMMARY_FILE, write_atomically

_OURS = re.compile(r"plan\.json|mission(-\d+)?\.(plan|waypoints|kml)|litchi(-\d+)?\.csv|card(-\d+)?\.html")


def mission_texts(plan: FlightPlan, index: int) -> dict[str, str]:
    """What the autopilot loads for one mission, by the file's name."""
    waypoints = plan.missions[index].waypoints
    check_mission(plan.site, plan.limits, waypoints)
    path = airborne(plan.site, plan.limits, waypoints)
    if plan.autopilot == "litchi":
        return {f"{plan.numbered('litchi', index)}.csv": litchi.litchi_text(plan, path)}
    stem = plan.numbered("mission", index)
    return {
        f"{stem}.plan": mavlink.plan_text(plan, path),
        f"{stem}.waypoints": mavlink.waypoints_text(plan, path),
    }


def _all_missions(plan: FlightPlan) -> dict[str, str]:
    return {name: text for i in range(len(plan.missions)) for name, text in mission_texts(plan, i).items()}


def _is_edited(path: Path, planned: dict[str, str]) -> bool:
    is_mission = path.suffix in (".plan", ".waypoints") or path.name.startswith("litchi")
    return (
        is_mission
        and path.read_bytes().decode(errors="replace").split() != planned.get(path.name, "").split()
    )


def plan_texts(plan: FlightPlan) -> dict[str, str]:
    """Every mission's files, the picture for Google Earth, and the plan itself."""
    picture = kml.document(f"Planned {plan.shape}", PLAN_FORMAT, _placemarks(plan))
    return _all_missions(plan) | {"mission.kml": picture, PLAN_FILE: plan_json(plan)}


def plan_files_in(folder: Path) -> list[str]:
    """The names of an earlier plan's files. One that is left over could be flown by mistake."""
    return sorted(path.name for path in folder.glob("*") if _OURS.fullmatch(path.name))


def plan_beside(path: Path) -> FlightPlan:
    """The plan in a folder, or the one that a file in it belongs to."""
    if path.is_dir() or not path.exists() or (path.suffix == ".json" and path.name != SUMMARY_FILE):
        return read_plan(path)
    plan = read_plan(path.parent)
    if _is_edited(path, _all_missions(plan)):
        raise InputError(
            f"{path}: is not as it was planned, and only the plan can be flown",
            remedy="plan the change with 'skysounder plan', or give the plan's folder",
        )
    return plan


def refuse_if_edited(folder: Path) -> None:
    """A mission that the pilot has changed and saved is theirs, and a new plan must not replace it."""
    planned: dict[str, str] = {}
    with suppress(InputError):
        planned = _all_missions(read_plan(folder))
    for name in plan_files_in(folder):
        if _is_edited(folder / name, planned):
            raise InputError(
                f"{folder / name}: is not as it was planned, and would be replaced",
                remedy="rename it, or give another folder to --out",
            )


def write_texts(folder: Path, texts: dict[str, str]) -> None:
    """Write a plan's files in place of an earlier plan's."""
    for name in set(plan_files_in(folder)) - set(texts):
        (folder / name).unlink()
    for name, text in texts.items():
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, text)


def _placemarks(plan: FlightPlan) -> Iterator[str]:
    site = plan.site
    tip = site.transmitter.longitude, site.transmitter.latitude, site.transmitter.height_m
    yield kml.placemark("Transmitter", kml.shape("Point", [tip]))
    yield kml.placemark("Take-off", kml.shape("Point", [(site.takeoff.longitude, site.takeoff.latitude)]))
    note = f"{DISCLAIMER} Heights are drawn above the ground, but flown above the take-off point."
    for index, mission in enumerate(plan.missions):
        path = [
            (p.longitude, p.latitude, p.height_m)
            for p in ground_to_ground(site, plan.limits, mission.waypoints)
        ]
        parts = [kml.placemark("Path", kml.tag("description", note), kml.shape("LineString", path))]
        for same in by_place(point for point in mission.waypoints if point.hover):
            holds = "; ".join(f"{point.hold_s:g} s at {point.heading_deg:.0f} degrees" for point in same)
            place = kml.shape("Point", [(same[0].longitude, same[0].latitude, same[0].height_m)])
            name = "Hover " + " and ".join(str(point.hover) for point in same)
            parts.append(kml.placemark(name, kml.tag("description", holds), place))
        yield kml.tag("Folder", kml.tag("name", plan.numbered("mission", index)), "\n".join(parts))
