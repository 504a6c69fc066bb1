"""A plan's tables and statements for people, as both the terminal and the flight card show them."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder.missions.plan import FlightPlan
from skysounder.missions.safety import DISCLAIMER
from skysounder_apps.terminal import TextTable, number, print_table, say

if TYPE_CHECKING:
    from skysounder.planning import PlanResult

Row = dict[str, Any]


def minutes(time_s: float) -> str:
    whole, rest = divmod(math.ceil(time_s), 60)
    return f"{whole} min {rest:02d} s"


def size(count_bytes: float) -> str:
    return f"{count_bytes / 1e9:.2f} GB" if count_bytes >= 1e9 else f"{math.ceil(count_bytes / 1e6)} MB"


def takeoff_statement(plan: FlightPlan) -> str:
    """Where the drone must stand, since the legs were checked from there."""
    takeoff = plan.site.takeoff
    east_m, north_m = plan.site.takeoff_m
    level = f"{abs(takeoff.height_m):g} m {'above' if takeoff.height_m > 0 else 'below'}"
    return (
        f"Take off at {takeoff.latitude:.7f}, {takeoff.longitude:.7f}: {math.hypot(east_m, north_m):.0f} m "
        f"from the transmitter at {round(math.degrees(math.atan2(east_m, north_m))) % 360:03d} deg, and "
        f"{level if takeoff.height_m else 'level with'} its foot. Heights count from there."
    )


def radio_statement(plan: FlightPlan) -> str:
    radio = plan.radio
    return (
        f"Send {radio.power_dbm:g} dBm at {radio.frequency_hz / 1e6:.10g} MHz. Set the receiver's gain to "
        f"{radio.gain_db:g} dB, with antenna{'s' * (len(radio.antennas) > 1)} {' and '.join(radio.antennas)}."
    )


def _both(row: Row, name: str) -> str:
    return " / ".join(number(row[key], 0) for key in (f"{name}_0", f"{name}_1") if key in row)


def budget_table(rows: Sequence[Row]) -> TextTable:
    """Each hover; or a route's strongest, furthest and weakest point."""
    header = ["Level (dBm)", "SNR (dB)", "Highest K (dB)", "Clipping"]

    def cells(row: Row) -> list[str]:
        return [*(_both(row, name) for name in ("rss_dbm", "snr_db", "max_k_db")), row["clip_risk"]]

    if "hover" in rows[0]:
        own = {"elevation_deg": 0, "height_m": 1, "heading_deg": 0, "hold_s": 0}
        return TextTable(
            ["Hover", "Elevation", "Height (m)", "Heading", "Hold (s)", "Needs (s)", *header],
            [
                [
                    f"{row['hover']} {row['orientation']}",
                    *(number(row[name], decimals) for name, decimals in own.items()),
                    _both(row, "hover_needed_s"),
                    *cells(row),
                ]
                for row in rows
            ],
        )
    chosen = {
        "strongest": min(rows, key=lambda row: row["headroom_db"]),
        "furthest": max(rows, key=lambda row: row["range_m"]),
        "weakest": min(rows, key=lambda row: min(row["snr_db_0"], row.get("snr_db_1", math.inf))),
    }
    own = {"range_m": 0, "elevation_deg": 0, "height_m": 1}
    return TextTable(
        ["Point", "Range (m)", "Elevation", "Height (m)", *header],
        [
            [name, *(number(row[key], n) for key, n in own.items()), *cells(row)]
            for name, row in chosen.items()
        ],
    )


def budget_key(summary: dict[str, Any]) -> str:
    """How to read the table."""
    antennas = summary["antennas"]
    text = f"A / parts the antennas {' and '.join(antennas)}. " * (len(antennas) > 1)
    if summary["shape"] != "hovers":
        return text + "budget.csv has the whole route."
    return text + (
        f"Needs is the time for a 95 % interval on K of {summary['k_interval_db']:g} dB, if the fading is "
        f"{summary['doppler_hz']:g} Hz wide; a dash says that no time is enough."
    )


def print_plan(result: "PlanResult", out: Path) -> None:
    """The budget, the missions and the notice, on stdout."""
    plan, summary = result._plan, result.summary()

    def wrapped(*texts: str) -> None:
        for line in (line for text in texts for line in textwrap.wrap(text, 110)):
            say(line)

    print_table(*budget_table(result.points))
    wrapped(budget_key(summary))
    say()
    print_table(
        ["Mission", "Hovers", "Flight time", "Disk"],
        [
            [
                ", ".join(mission["files"]),
                f"{mission['hovers'][0]} to {mission['hovers'][-1]}" if mission["hovers"] else "-",
                minutes(mission["flight_s"]),
                size(mission["disk_bytes"]),
            ]
            for mission in summary["missions"]
        ],
    )
    say()
    wrapped(radio_statement(plan), takeoff_statement(plan), DISCLAIMER)
    say()
    cards = ", ".join(f"{plan.numbered('card', index)}.html" for index in range(len(plan.missions)))
    say(f"Wrote the plan to {out}. Print {cards} for the pilot.")
