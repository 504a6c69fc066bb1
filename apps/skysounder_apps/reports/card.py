"""The flight card: one page for each mission, for the pilot to take along."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from skysounder.figures.description import Chart
from skysounder.missions.files import mission_texts
from skysounder.missions.legs import (
    by_place,
    capture_s,
    clear_height_m,
    cruise_height_m,
    duration_s,
    ground_to_ground,
)
from skysounder.missions.plan import FlightPlan, Mission
from skysounder.missions.safety import DISCLAIMER
from skysounder_apps.reports.figures import line_style, new_figure, point_style
from skysounder_apps.reports.page import Page
from skysounder_apps.terminal import TextTable, number
from skysounder_apps.terminal import plan as text
from skysounder_apps.terminal.cautions import grouped

if TYPE_CHECKING:
    from skysounder.planning import PlanResult

_ROOM_LINES, _LEAST_ROWS = 28, 4  # for the table and the cautions, which take two each
_LABEL_SHARE = 0.06  # of the side view, so that no two labels overlap
_AUTOPILOTS = {"px4": "PX4", "ardupilot": "ArduPilot", "litchi": "Litchi"}
_REASON_CHARACTERS = 70  # two lines of the table
_SETTINGS = {
    "px4": "",
    "ardupilot": "Set WP_YAW_BEHAVIOR to 0, or the nose turns along each leg.",
    "litchi": "The file cannot hold these, so set them: Heading Mode Custom, Path Mode Straight Lines, "
    "Finish Action RTH and the cruising speed.",
}
_RETURNS = {
    "px4": "RTL_CONE_ANG to 0 and RTL_RETURN_ALT",
    "ardupilot": "RTL_CONE_SLOPE to 0 and the return height",
    "litchi": "the return height",
}

Reasons = Mapping[tuple[str | None, int | None], list[str]]


def _draw(plan: FlightPlan, mission: Mission) -> Chart:
    site, limits = plan.site, plan.limits
    figure, (above, beside) = new_figure(1, 2, height_in=2.3, equal=True)
    whole_m, own_m = (
        site.enu_m(points) + np.array([0, 0, site.antenna_m])
        for points in (ground_to_ground(site, limits, mission.waypoints), mission.waypoints)
    )
    furthest_m = max(whole_m[:, :2], key=np.linalg.norm)
    along = furthest_m / np.linalg.norm(furthest_m)
    if plan.shape == "grid":
        along = (leg_m := own_m[1, :2] - own_m[0, :2]) / max(float(np.linalg.norm(leg_m)), 1e-9)
        along = along if along.any() else np.array([0.0, 1.0])
    views = {above: np.eye(3)[:2], beside: np.array([[*along, 0], [0, 0, 1]])}
    for axes, view in views.items():
        axes.plot(*view @ whole_m.T, label="way out and home", **{**line_style(7), "linestyle": "--"})
        style = point_style(0) if plan.hovers else {}
        axes.plot(*view @ own_m.T, label=plan.shape, **{**line_style(0), **style, "linestyle": "-"})
        axes.plot(*view @ whole_m[0], label="take-off", markersize=7, **{**point_style(2), "marker": "x"})
        axes.plot(*view @ [0, 0, site.antenna_m], label="transmitter", **{**point_style(3), "marker": "^"})
    foot_m, reach_m, angle = -site.takeoff.height_m, limits.min_distance_m, np.linspace(0, np.pi, 40)
    zone = {"color": line_style(3)["color"], "alpha": 0.15}
    east_m, half_m = reach_m * np.cos(angle), reach_m * np.sin(angle)
    above.band(east_m, -half_m, half_m, label="kept clear", **zone)
    beside.band(east_m, np.full(len(angle), foot_m), site.antenna_m + half_m, **zone)
    beside.plot([0, 0], [foot_m, site.antenna_m], color=zone["color"])
    labelled: list[np.ndarray] = []
    apart_m = _LABEL_SHARE * np.ptp(views[beside] @ whole_m.T, axis=1).max()
    for same in by_place(point for point in mission.waypoints if point.hover):
        at_m = views[beside] @ own_m[mission.waypoints.index(same[0])]
        if all(np.linalg.norm(at_m - other_m) > apart_m for other_m in labelled):
            label = ", ".join(str(point.hover) for point in same)
            beside.plot(*at_m, texts=[label], beside=True)
            labelled.append(at_m)
    bearing_deg = round(np.degrees(np.arctan2(*along))) % 360
    above.set(xlabel="East of the transmitter (m)", ylabel="North (m)")
    beside.set(xlabel=f"Towards {bearing_deg:03d} deg (m)", ylabel="Above take-off (m)")
    return figure


def _hovers(mission: Mission, reasons: Reasons) -> TextTable:
    """For a mission to fly again, which has no budget of its own."""
    rows = [
        [
            f"{point.hover} {'facing' if point.faces else 'away'}",
            textwrap.shorten("; ".join(reasons[mission.experiment, point.hover]), _REASON_CHARACTERS),
            *(number(point.height_m, 1), number(point.heading_deg, 0), number(point.hold_s, 0)),
        ]
        for point in mission.waypoints
    ]
    return TextTable(["Hover", "Again, because", "Height (m)", "Heading", "Hold (s)"], rows)


def _capture_options(plan: FlightPlan, flight_s: float, name: str) -> str:
    radio = plan.radio
    return (
        f"--frequency-hz {radio.frequency_hz:.0f} --sample-rate-hz {radio.sample_rate_hz:g} "
        f"--channels {len(radio.antennas)} --gain-db {radio.gain_db:g} --duration {capture_s(flight_s)} "
        f"--out {name}"
    )


def _way(plan: FlightPlan, mission: Mission) -> str:
    """How it flies, and what an early return needs, which may begin anywhere."""
    cruise_m, clear_m = (height(plan.site, plan.limits) for height in (cruise_height_m, clear_height_m))
    early = (
        f"So that an early return clears the mast, set {_RETURNS[plan.autopilot]} to {clear_m:g} m or more."
    )
    if cruise_m < clear_m:
        early = "An early return may hit the mast at any height within your limit, so fly it by hand."
    nose = f"The nose points to {round(mission.waypoints[0].heading_deg) % 360:03d} deg. " * (not plan.hovers)
    way = f"{nose}It climbs to about {cruise_m:g} m before it sets out or returns."
    return " ".join(filter(None, [way, _SETTINGS[plan.autopilot], early]))


def write_cards(
    plan: FlightPlan, folder: Path, budget: "PlanResult | None" = None, *, reasons: Reasons | None = None
) -> None:
    """Write ``card.html``, or one for each mission. Those for flying again have only ``reasons``."""
    site, summary = plan.site, budget.summary() if budget else {}
    for index, mission in enumerate(plan.missions):
        title = f"Flight card: {plan.shape}{' again' * (not budget)}"
        title += f", mission {index + 1} of {len(plan.missions)}" * (len(plan.missions) > 1)
        flight_s = duration_s(site, plan.limits, mission.waypoints)
        facts = [
            f"{' or '.join(mission_texts(plan, index))}, for {_AUTOPILOTS[plan.autopilot]}",
            f"about {text.minutes(flight_s)} at {plan.limits.speed_m_s:g} m/s",
            f"transmitter at {site.transmitter.latitude:.7f}, {site.transmitter.longitude:.7f}, "
            f"{site.transmitter.height_m:g} m up",
            *[f"experiment {mission.experiment}"] * bool(mission.experiment),
        ]
        card = Page(title, "; ".join(facts), one_page=True)
        card.notice(DISCLAIMER)
        card.paragraph(f"{text.takeoff_statement(plan)} {_way(plan, mission)}")
        card.picture(_draw(plan, mission), "From above, and from the side.")
        if budget:
            header, rows = text.budget_table([row for row in budget.points if row["mission"] == index + 1])
        else:
            header, rows = _hovers(mission, reasons or {})
        most = (
            max(_ROOM_LINES - 2 * len(grouped(budget.cautions)), _LEAST_ROWS) if budget else _ROOM_LINES // 2
        )
        card.table(header, rows[:most], left=1 if budget else 2)
        more = f"{len(rows) - most} more hovers follow. " * (len(rows) > most)
        if budget:
            card.paragraph(more + text.budget_key(summary))
            entry = summary["missions"][index]
            card.paragraph(
                f"{text.radio_statement(plan)} Give capture these, and {text.size(entry['disk_bytes'])}:"
            )
            card.paragraph(_capture_options(plan, flight_s, entry["name"]))
            card.cautions(budget.cautions)
        else:
            card.paragraph(
                f"{more}Keep the radios as they were flown, unless a reason says to change them. "
                f"The plan had this: {text.radio_statement(plan)} Give capture these:"
            )
            card.paragraph(_capture_options(plan, flight_s, plan.numbered("again", index)))
        card.write(folder / f"{plan.numbered('card', index)}.html")
