"""The campaign report: the tables and figures of a measurement paper."""

from collections.abc import Sequence
from pathlib import Path

from skysounder.campaign import CampaignResult, FlightResult
from skysounder.campaign.spreads import Spreads
from skysounder.figures import FigureStyle
from skysounder_apps.reports import papers
from skysounder_apps.reports.campaign import appendix, fading, findings, flights, loss, pairs, spreads
from skysounder_apps.reports.campaign.plot import add_plot, by_link, unbroken
from skysounder_apps.reports.fast_fading import add_fast_fading
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import campaign as tables
from skysounder_apps.terminal import number

__all__ = ["write_report"]


def write_report(
    result: CampaignResult, folder: Path, style: FigureStyle, *, published: bool = False
) -> None:
    """Write ``report.html``, ``figures/`` and ``tables/``. ``published`` adds the overlays."""
    flown = len(result.flights) - len(result.failed)
    subtitle = f"{result.campaign.path.name}: {len(result.hovers)} hover(s) in {flown} flight(s)"
    report = Report(result.campaign.name, subtitle, folder, style, simulated=result.simulated)
    findings.add_findings(report, result)
    findings.add_doubts(report, result)
    _add_loss(report, result, published)
    add_spreads(report, result._spreads, "Height over the transmitter (m)")
    has_tone = not result.readings or any(not reading.hover.echoes for reading in result.readings)
    if has_tone:
        _add_fading(report, result, published)
    report.heading("Two antennas")
    add_plot(
        report,
        pairs.xpd_plot(result, published),
        "No hover has a tone on both polarisations, so there is no XPD.",
    )
    if result.campaign.group_by:
        add_plot(report, pairs.xpd_plot(result, published, by_group=True))
    if has_tone:
        _add_diversity(report, result, published)
    report.heading("Flights")
    report.table(*tables.flights(result), left=3)
    for plot in flights.track_plots(result):
        add_plot(report, plot)
    add_clocks(report, result.flights)
    appendix.add_hovers(report, result)
    appendix.add_left_out(report, result)
    appendix.add_methods(report, result)
    used = "the elevation model and the rotational loss" + ", K, XPD and the correlation" * has_tone
    report.finish({papers.BADI: used} | (papers.DELAY_SPREAD if result._spreads else {}))


def add_spreads(report: Report, found: Sequence[Spreads], height_label: str) -> None:
    """The section that flights with a sounding sequence get."""
    if found:
        report.heading("Delay spread")
        report.main_table("delay-spread", "Delay spread.", *tables.delay_spreads(found))
        add_plot(report, spreads.spread_plot(found, height_label))


def _add_fading(report: Report, result: CampaignResult, published: bool) -> None:
    report.heading("Fading")
    add_plot(report, fading.k_plot(result, published), "No hover holds an unspoilt tone, so there is no K.")
    add_plot(report, fading.histogram_plot(result))
    add_plot(report, fading.scatter_plot(result))
    add_plot(report, fading.error_rate_plot(result))
    if links := by_link(
        reading for reading in result.readings if reading.is_sound and not reading.hover.echoes
    ):
        report.heading("Fast fading")
        add_fast_fading(
            report,
            {
                f"{link} link": {
                    f"{r.flight.name}, hover {r.place.number}, channel {r.channel}": r.fast_fading
                    for r in own
                }
                for link, own in links.items()
            },
        )


def _add_diversity(report: Report, result: CampaignResult, published: bool) -> None:
    if rows := pairs.correlation_rows(result, published):
        report.paragraph(
            "Correlation of the two envelopes, averaged over hovers, with the noise's share removed; in "
            f"brackets as measured. Judge the usual limit for diversity, {pairs.DIVERSITY_RHO}, by the "
            "first. [figures/correlation]"
        )
        caption = "Correlation of the two envelopes."
        report.main_table("correlation", caption, *pairs.correlation_table(rows), left=2)
        report.numbers("correlation", caption, {name: [row[name] for row in rows] for name in rows[0]})
    add_plot(
        report,
        pairs.diversity_plot(result, published),
        "No hover has two channels that stand clear of the noise.",
    )


def _add_loss(report: Report, result: CampaignResult, published: bool) -> None:
    report.heading("Loss")
    if result.level_offsets:
        rows = [
            [", ".join(offset.flights), number(offset.offset_db), offset.readings, number(offset.rmse_db)]
            for offset in result.level_offsets
        ]
        report.table(["Flights", "Level offset (dB)", "Fitted to points", "RMSE (dB)"], rows)
    add_plot(report, loss.loss_plot(result), "No hover has a loss to compare with the models; see Left out.")
    add_plot(report, loss.rotation_plot(result, published), "No place was flown both facing and facing away.")
    findings.add_rotational_fits(report, result, if_few=False)
    add_plot(report, loss.rotation_plot(result, published, by_group=True))
    add_plot(report, loss.error_plot(result, published))
    add_plot(report, loss.shadowing_plot(result, published))


def add_clocks(report: Report, results: Sequence[FlightResult]) -> None:
    """The section on each flight's clock offset, with the overlay where it was found or is in doubt."""
    report.heading("Clocks")
    rows = []
    for flight in results:
        if clock := flight.clock:
            verdict = (
                "disagrees with the offset given"
                if clock.suspect
                else "found"
                if clock.estimated
                else "agrees"
            )
            if clock.doubt and not clock.suspect:
                verdict = (
                    f"{'refused' if clock.estimated else 'cannot check the offset given'}: {clock.doubt}"
                )
            best = f"{clock.best_offset_s:+.2f} ± {clock.uncertainty_s:.2f}"
            evidence = [clock.manoeuvres, unbroken(best), f"{100 * clock.explained:.0f}"]
            if clock.witness != "level":
                verdict, evidence[0] = f"{verdict}, by the tone's Doppler shift", "-"
            rows.append([flight.name, verdict, *(evidence if evidence[0] else [0, "-", "-"])])
    by_tone = any(flight.clock and flight.clock.witness != "level" for flight in results)
    what = "level" + ", or of the tone's frequency" * by_tone
    report.paragraph(f"The offset at which the log's turns and climbs best explain the changes of {what}.")
    report.table(["Flight", "Verdict", "Manoeuvres", "Best offset (s)", "Explained (%)"], rows, left=2)
    for index, flight in enumerate(results, 1):
        mismatched = any(caution.code == "log_mismatch" for caution in flight.cautions)
        if flight.clock and (flight.clock.estimated or flight.clock.suspect or mismatched):
            add_plot(report, flights.clock_plot(flight, index))
