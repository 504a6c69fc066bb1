"""The survey report: the route, the map, loss against distance, and the fading."""

from pathlib import Path
from typing import Any

from skysounder.figures import FigureStyle
from skysounder.survey import SurveyResult
from skysounder.survey.channel import SurveyChannel
from skysounder.survey.result import parts_of
from skysounder_apps.reports import papers
from skysounder_apps.reports.campaign import add_clocks, add_spreads
from skysounder_apps.reports.campaign.plot import add_plot
from skysounder_apps.reports.fast_fading import add_fast_fading
from skysounder_apps.reports.page import Report
from skysounder_apps.reports.survey import curves, maps
from skysounder_apps.terminal import number
from skysounder_apps.terminal import survey as tables

__all__ = ["write_report"]

_MOST_COLUMNS = 4


def write_report(result: SurveyResult, folder: Path, style: FigureStyle) -> None:
    """Write ``report.html``, ``figures/`` and ``tables/``."""
    summary, (channels, atlas) = result.summary(), parts_of(result)
    entries = {tables.channel_name(entry): entry for entry in summary["channels"]}
    flown = len(result.flights) - len(result.failed)
    subtitle = f"{result.campaign.path.name}: {summary['points']} point(s) in {flown} flight(s)"
    report = Report(result.campaign.name, subtitle, folder, style, simulated=result.simulated)
    report.main_table("fits", "The fits of each channel.", *tables.fits(entries))
    for name, entry in entries.items():
        if groups := tables.groups(entry):
            caption = f"{name}, by {' and '.join(summary['group_by'])}."
            report.main_table(f"fits-by-group-{entry['channel']}", caption, *tables.fits(groups))
    if statement := tables.pair_statement(summary):
        report.paragraph(statement)
    report.distrust(result.cautions)
    named = [(name, channel) for name, channel in zip(entries, channels, strict=True) if len(channel.series)]

    report.heading("Route")
    for name, channel in named:
        add_plot(report, maps.route_plot(name, channel))
    if atlas:
        report.heading("Map")
        for name, channel in named:
            if channel.map:
                report.paragraph(_map_statement(name, entries[name]))
                add_plot(report, maps.map_plot(name, channel, atlas))
    report.heading("Loss")
    for name, channel in named:
        _add_loss(report, name, channel, entries[name], list(result.campaign.groups))
    add_plot(report, curves.shadowing_plot(named))
    add_spreads(report, result._spreads, "Height (m)")
    report.heading("Fading")
    add_plot(
        report,
        curves.k_plot(named, entries),
        "There is no K to draw. It needs a recording in which the tone stands above the noise; a table's "
        "levels are averages already, and so are a sequence's.",
    )
    if fading := {name: {name: channel.fast_fading} for name, channel in named if channel.fast_fading}:
        report.heading("Fast fading")
        report.paragraph("From stretches all along the route, each divided by its local mean.")
        add_fast_fading(report, fading)
    if plot := curves.pattern_plot(named):
        report.heading("Pattern in flight")
        add_plot(report, plot)
    report.heading("Flights")
    report.table(*tables.flights(summary), left=3)
    if any(flight.clock for flight in result.flights):
        add_clocks(report, result.flights)
    used = papers.of_standards(key for entry in entries.values() for key in entry["standards"])
    used |= (
        {papers.BADI: "XPD and the envelopes' correlation"} if summary["rho_corrected"] is not None else {}
    )
    report.finish(used | (papers.DELAY_SPREAD if result._spreads else {}))


def _map_statement(name: str, entry: dict[str, Any]) -> str:
    return (
        f"{name}: the flight was cut into stretches of {entry['map']['stretch_s']:.0f} s, and every fifth "
        "was predicted from the others. Knowing the heading, the prediction erred by "
        f"{entry['held_out_rmse_db']:.2f} dB rms, and its 95 % bands held "
        f"{100 * entry['held_out_coverage']:.0f} % of those points. The map below, which is for any heading, "
        f"erred by {entry['map']['cells_rmse_db']:.2f} dB, and the plain line by "
        f"{entry['held_out_line_rmse_db']:.2f} dB."
    )


def _add_loss(
    report: Report, name: str, channel: SurveyChannel, entry: dict[str, Any], groups: list[str]
) -> None:
    add_plot(report, curves.loss_plot(name, channel))
    add_plot(report, curves.groups_plot(name, channel, groups))
    rows = [
        [tables.MODELS[key], "", number(entry[key]["sigma_db"]), "-"]
        for key in ("log_distance", "two_ray")
        if entry[key]
    ]
    if entry["two_ray"] and not entry["two_ray"]["ripple_found"]:
        rows[-1][1] = "its ripple does not show in the levels"
    for key, fit in entry["standards"].items():
        note = f"holds only for {', '.join(fit['outside'])}" if fit["outside"] else ""
        rows.append([tables.MODELS[key], note, number(fit["sigma_db"]), number(fit["offset_db"])])
    if len(rows) > 1:
        header = ["Model", "", "Sigma (dB)", "Measured less model (dB)"]
        report.main_table(
            f"models-{channel.number}", f"{name}: how well each model fits.", header, rows, left=2
        )
    for parts in (
        [(f"At {part['height_m']:.0f} m", part) for part in entry["by_height"]],
        [(part["flight"], part) for part in entry["by_flight"]],
    ):
        for first in range(0, len(parts), _MOST_COLUMNS):
            header, cells = tables.fits(dict(parts[first : first + _MOST_COLUMNS]))
            report.table([name, *header[1:]], cells)
