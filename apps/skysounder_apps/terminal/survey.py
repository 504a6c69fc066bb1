"""A survey's summary as tables and statements, as both the terminal and the report show them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from skysounder.models.pathloss_standards import STANDARDS
from skysounder_apps.terminal import TextTable, number, print_table, say

Entry = Mapping[str, Any]

MODELS = {"log_distance": "Log-distance", "two_ray": "Two-ray"} | {
    name: model.title for name, model in STANDARDS.items()
}


def channel_name(channel: Entry) -> str:
    return f"Channel {channel['channel']}" + (f" ({channel['link']})" if channel["link"] else "")


def _with_interval(value: float | None, interval: Sequence[float] | None, decimals: int) -> str:
    return number(value, decimals) + (
        f" ({interval[0]:.{decimals}f} to {interval[1]:.{decimals}f})" if interval else ""
    )


def _or_bound(value: float | None, bound: float | None, sign: str) -> str:
    return number(value, 1) if bound is None else f"{sign} {bound:.1f}"


def k_text(entry: Entry) -> str:
    """K, its lower bound, or Rayleigh, whose minus infinity JSON cannot hold."""
    if entry["k_db"] is None and entry["k_lower_bound_db"] is None:
        return "Rayleigh" if entry["rayleigh"] else "-"
    if entry.get("k_interval_db"):
        return _with_interval(entry["k_db"], entry["k_interval_db"], 1)
    return _or_bound(entry["k_db"], entry["k_lower_bound_db"], ">")


def _cells(entry: Entry) -> dict[str, str]:
    line, ground = entry["log_distance"] or {}, entry["two_ray"] or {}
    return {
        "Points": str(entry["points"]),
        "Of them under the noise": str(entry["censored"] or "-"),
        "Exponent (95 %)": _with_interval(line.get("exponent"), line.get("exponent_interval"), 2),
        "Loss at 1 m (dB)": _with_interval(line.get("intercept_db"), line.get("intercept_interval_db"), 1),
        "Shadowing, sigma (dB)": number(line.get("sigma_db")),
        "Correlation distance (m)": _or_bound(
            entry["correlation_distance_m"], entry["correlation_distance_bound_m"], "<"
        ),
        "Two-ray sigma (dB)": number(ground.get("sigma_db")),
        "Two-ray transmitter height (m)": _with_interval(
            ground.get("transmitter_height_m"), ground.get("transmitter_height_interval_m"), 3
        ),
        "Best model": MODELS.get(entry["best_model"], "-"),
        "Best standard": MODELS.get(entry["best_standard"], "-"),
        "K, noise removed (dB)": k_text(entry),
        "Doppler spread, rms (Hz)": number((entry.get("fast_fading") or {}).get("doppler_spread_hz"), 1),
        "Prediction's error, held out (dB)": number(entry.get("held_out_rmse_db")),
        "The drawn map's, for any heading (dB)": number((entry.get("map") or {}).get("cells_rmse_db")),
        "The line's error there (dB)": number(entry.get("held_out_line_rmse_db")),
        "Held by the 95 % bands (%)": number(
            entry.get("held_out_coverage") and 100 * entry["held_out_coverage"], 0
        ),
    }


def fits(entries: Mapping[str, Entry]) -> TextTable:
    """A column for each entry. Rows that would be empty are left out."""
    columns = [_cells(entry) for entry in entries.values()]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    return TextTable(["", *entries], [row for row in rows if set(row[1:]) != {"-"}])


def groups(channel: Entry) -> dict[str, Entry]:
    """A channel's groups, for `fits`. One whose levels are not on the others' scale names its flights."""
    return {
        entry["group"] + ("" if entry["comparable"] else f" ({', '.join(entry['flights'])}, unlike)"): entry
        for entry in channel.get("by_group", ())
    }


def flights(summary: Entry) -> TextTable:
    """One row per flight."""
    rows = []
    for flight in summary["flights"]:
        clock, offset = flight["clock"], "-"
        if flight["clock_offset_s"] is not None:
            offset = f"{flight['clock_offset_s']:+.2f}"
            offset += f" +/- {clock['uncertainty_s']:.2f}, auto" if clock["estimated"] else ", given"
        points = "left out" if flight["failure"] else flight["points"]
        rows.append(
            [flight["name"], flight["transmitter"], ", ".join(flight["antennas"]) or "-", points, offset]
        )
    return TextTable(["Flight", "Transmitter", "Antennas", "Points", "Clock offset (s)"], rows)


def pair_statement(summary: Entry) -> str:
    """XPD and correlation, where two antennas give them."""
    parts = [
        text.format(summary[key])
        for key, text in (("xpd_db", "XPD {:.1f} dB"), ("rho_corrected", "envelope correlation {:.2f}"))
        if summary[key] is not None
    ]
    return f"Medians over the points, with the noise removed: {', '.join(parts)}." if parts else ""


def print_survey(summary: Entry, out: Path) -> None:
    """The flights and each channel's fits, on stdout."""
    if summary["simulated"]:
        say("Simulated data: nothing here was measured.")
    print_table(*flights(summary), left=3)
    say()
    print_table(*fits({channel_name(channel): channel for channel in summary["channels"]}))
    say()
    for channel in summary["channels"]:
        if by_group := groups(channel):
            say(f"{channel_name(channel)} by {' and '.join(summary['group_by'])}")
            print_table(*fits(by_group))
            say()
    for entry in summary.get("delay_spread", ()):
        say(
            "Channel {channel}: median delay spread {delay_spread_ns:.1f} ns in {count} points.".format(
                **entry
            )
        )
    if statement := pair_statement(summary):
        say(statement)
    names = ["points.csv", "predicted.csv", "summary.json", "map.geojson", "map.kml", "report.html"]
    names += [channel["pattern"]["file"] for channel in summary["channels"] if channel["pattern"]]
    say(f"Wrote to {out}: {', '.join(name for name in names if (out / name).exists())}")
