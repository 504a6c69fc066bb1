"""A campaign's tables and statements for people, as both the terminal and the report show them."""

import textwrap
from collections import Counter
from pathlib import Path

from skysounder.campaign import CampaignResult, FlightResult
from skysounder.campaign.advice import Repeat
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.result import platform_of
from skysounder_apps.terminal import number, print_table, say

Table = tuple[list[str], list[list[str]]]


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
    rows = [
        [
            fit.experiment,
            f"{fit.channel} ({fit.link})",
            str(len(fit.gamma_db)),
            _with_error(fit.line.slope_db_per_deg, fit.slope_error_db_per_deg, 4),
            _with_error(fit.line.intercept_db, fit.intercept_error_db, 2),
            number(fit.line.rmse_db if len(fit.gamma_db) > 2 else None),
        ]
        for fit in result.rotational_fits
        if fit.line
    ]
    return ["Flight", "Channel", "Pairs", "Slope (dB/deg)", "Intercept (dB)", "RMSE (dB)"], rows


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
    if not unchecked:
        return f"Fly {count} hover(s) again." if count else "No hover needs to be flown again."
    rest = f" Of the rest, fly {count} hover(s) again." if count else ""
    return f"Not checked until the input is mended: {unchecked}.{rest}"


def repeat_title(repeat: Repeat) -> str:
    """Which hover, and where to fly it."""
    hover = "new hover" if repeat.hover is None else f"hover {repeat.hover}"
    return f"{repeat.flight}, {hover}: {repeat_place(repeat)}"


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
    say()
    say(loss_statement(result))
    say()
    say(repeat_statement(result))
    for repeat in result.fly_again:
        say(f"  {repeat_title(repeat)}")
        for reason in repeat.reasons:
            say(f"      {reason}")
    say()
    if counts := Counter(caution.code for caution in result.cautions):
        tally = ", ".join(f"{code} ({count})" for code, count in counts.items())
        for line in textwrap.wrap(f"Cautions, which the report and summary.json explain: {tally}.", 100):
            say(line)
    if result.reused:
        say(f"{len(result.reused)} of {len(result.flights)} flights were unchanged and not measured again.")
    files = [out / name for name in ("hovers.csv", "summary.json", "report.html") if (out / name).exists()]
    say(f"Wrote {', '.join(map(str, files))}")
