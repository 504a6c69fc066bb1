"""A campaign's tables and statements for people, as both the terminal and the report show them."""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skysounder.campaign import CampaignResult, FlightResult
from skysounder.campaign.advice import Repeat
from skysounder.campaign.fits import RotationalFit
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.result import AGAIN_FOLDER, platform_of
from skysounder.campaign.spreads import Spreads
from skysounder.missions.safety import DISCLAIMER
from skysounder_apps.terminal import number, print_table, say

Table = tuple[list[str], list[list[str]]]

_OF_LINE = ("Channel", "Pairs", "Slope (dB/deg)", "Intercept (dB)", "RMSE (dB)")


def flights(result: CampaignResult) -> Table:
    """One row per flight."""
    rows = [
        [
            flight.name,
            platform_of(flight),
            ", ".join(flight.antennas),
            "left out" if measured.failure else str(len(measured.hovers)),
            _clock(measured),
        ]
        for flight, measured in zip(result.campaign.flights, result.flights, strict=True)
    ]
    return ["Flight", "Transmitter", "Antennas", "Hovers", "Clock offset (s)"], rows


def _clock(flight: FlightResult) -> str:
    clock = flight.clock
    if clock is None:
        return "-"
    if clock.estimated:
        return "refused" if clock.doubt else f"{clock.offset_s:+.2f} +/- {clock.uncertainty_s:.2f}, auto"
    return f"{clock.offset_s:+.2f}, given" + (
        f"; levels say {clock.best_offset_s:+.1f}" if clock.suspect else ""
    )


def rotational_loss(result: CampaignResult) -> Table:
    """One row per fitted line, with standard errors."""
    rows = [[fit.experiment, *_line_cells(fit)] for fit in result.rotational_fits if fit.line]
    return ["Flight", *_OF_LINE], rows


def rotational_loss_by_group(result: CampaignResult) -> Table:
    """One row per group and link. A group without a pair has one too."""
    rows = []
    for name in result.campaign.groups:
        own = [
            [name, *_line_cells(e.fit), ", ".join(e.flights)] for e in result.group_fits if e.group == name
        ]
        rows += own or [[name, "-", "0", "-", "-", "-", "-"]]
    return ["Group", *_OF_LINE, "Flights"], rows


def _line_cells(fit: RotationalFit) -> list[str]:
    head = [f"{fit.channel} ({fit.link})", str(len(fit.gamma_db))]
    if fit.line is None:
        return [*head, "-", "-", "-"]
    return [
        *head,
        _with_error(fit.line.slope_db_per_deg, fit.slope_error_db_per_deg, 4),
        _with_error(fit.line.intercept_db, fit.intercept_error_db, 2),
        number(fit.line.rmse_db if len(fit.gamma_db) > 2 else None),
    ]


def delay_spreads(found: Sequence[Spreads]) -> Table:
    """One row per channel and link."""
    rows = []
    for each in found:
        low, median, high = np.quantile(each.columns["delay_spread_ns"], [0.1, 0.5, 0.9])
        others = (number(np.median(each.columns[name]), 1) for name in ("path_k_db", "dynamic_range_db"))
        rows.append(
            [
                each.name,
                str(len(each.columns["paths"])),
                number(median, 1),
                f"{low:.1f} to {high:.1f}",
                *others,
            ]
        )
    return ["Medians", "Places", "Delay spread (ns)", "10 to 90 %", "Path K (dB)", "Dynamic range (dB)"], rows


def print_spreads(found: Sequence[Spreads]) -> None:
    if found:
        say()
        print_table(*delay_spreads(found))


def _with_error(value: float, error: float | None, decimals: int) -> str:
    return number(value, decimals) + ("" if error is None else f" +/- {number(error, decimals)}")


def loss_statement(result: CampaignResult) -> str:
    """Whether the loss is absolute."""
    if result.loss == "calibrated":
        return "Loss is absolute: power_dbm less the calibrated RSS."
    if not result.level_offsets:
        return "Uncalibrated flights have no loss: no hover could set their level offset."
    which = "Loss" if result.loss == "relative" else "In the uncalibrated flights, loss"
    count = len(result.level_offsets)
    offsets = (
        "one level offset was" if count == 1 else f"{count} level offsets, one per receiver setting, were"
    )
    return f"{which} is relative: without a calibration of both ends, {offsets} fitted to the model."


def repeat_statement(result: CampaignResult) -> str:
    """How many hovers to fly again. It gives no all-clear for flights that could not be checked."""
    unchecked = ", ".join(flight.name for flight in result.flights if flight.unchecked)
    count = len(result.fly_again)
    if not unchecked and result._check and any(hover.status == "unchecked" for hover in result._check.hovers):
        unchecked = "the flights without a heading"
    if not unchecked:
        return f"Fly {count} hover(s) again." if count else "No hover needs to be flown again."
    rest = f" Of the rest, fly {count} hover(s) again." if count else ""
    return f"Not checked until the input is mended: {unchecked}.{rest}"


def repeat_title(repeat: Repeat) -> str:
    """Which hover, and where to fly it."""
    return f"{repeat.flight}, {repeat_name(repeat)}: {repeat_place(repeat)}"


def repeat_name(repeat: Repeat) -> str:
    """Its number in its flight, and in the plan."""
    names = [f"hover {repeat.hover}"] * bool(repeat.hover)
    return (
        ", ".join(names + [f"planned hover {repeat.planned_hover}"] * bool(repeat.planned_hover))
        or "new hover"
    )


def plan_statements(result: CampaignResult, out: Path = Path()) -> list[str]:
    """What became of each experiment's planned hovers, and where the mission for the rest is."""
    if not (check := result._check):
        return []
    statuses: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for hover in check.hovers:
        statuses[hover.experiment][hover.status].append(str(hover.planned_hover))
    lines = []
    for name, numbers in statuses.items():
        count, flown = sum(map(len, numbers.values())), len(numbers.pop("flown", []))
        rest = "".join(f" {status.capitalize()}: {', '.join(which)}." for status, which in numbers.items())
        lines.append(f"{name} has {flown} of the plan's {count} hovers.{rest}")
    if check.again:
        lines.append(f"{out / AGAIN_FOLDER} has the mission for the rest, and its card. {DISCLAIMER}")
    return lines


def repeat_place(repeat: Repeat) -> str:
    """Where to fly a hover, counted from the transmitter."""
    way = "" if repeat.orientation == "unknown" else f", {repeat.orientation}"
    side = "above" if repeat.height_m >= 0 else "below"
    height = f"{abs(repeat.height_m):.1f} m {side} the transmitter"
    if is_overhead(repeat.elevation_deg):
        return f"{height}{way}"
    out = f"{repeat.horizontal_m:.0f} m out at {round(repeat.bearing_deg) % 360:03d} deg"
    return f"{out}, {height} (elevation {round(repeat.elevation_deg)} deg){way}"


def print_campaign(result: CampaignResult, out: Path) -> None:
    """The flights, the fits and what to fly again, on stdout."""
    if result.simulated:
        say("Simulated data: nothing here was measured.")
    print_table(*flights(result), left=3)
    if any(fit.line for fit in result.rotational_fits):
        say()
        say("Rotational loss")
        print_table(*rotational_loss(result), left=2)
    elif result.rotational_fits:
        say()
        say(f"No fit: {result.rotational_fits[0].reason}.")
    if result.campaign.group_by:
        say()
        say(f"Rotational loss by {' and '.join(result.campaign.group_by)}")
        print_table(*rotational_loss_by_group(result), left=2)
    print_spreads(result._spreads)
    say()
    say(loss_statement(result))
    say()
    say(repeat_statement(result))
    for repeat in result.fly_again:
        say(f"  {repeat_title(repeat)}")
        for reason in repeat.reasons:
            say(f"      {reason}")
    for statement in plan_statements(result, out):
        for line in textwrap.wrap(statement, 100, break_on_hyphens=False, break_long_words=False):
            say(line)
    say()
    if counts := Counter(caution.code for caution in result.cautions):
        tally = ", ".join(f"{code} ({count})" for code, count in counts.items())
        for line in textwrap.wrap(f"Cautions, which the report and summary.json explain: {tally}.", 100):
            say(line)
    if result.reused:
        say(f"{len(result.reused)} of {len(result.flights)} flights were unchanged and not measured again.")
    files = [out / name for name in ("hovers.csv", "summary.json", "report.html") if (out / name).exists()]
    say(f"Wrote {', '.join(map(str, files))}")
