"""The campaign report: the tables and figures of a measurement paper."""

from pathlib import Path
from typing import Any

from skysounder.campaign import CampaignResult
from skysounder.writing import write_csv
from skysounder_apps.reports.campaign import appendix, fading, flights, loss, pairs
from skysounder_apps.reports.campaign.plot import Plot, unbroken
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import campaign as tables
from skysounder_apps.terminal import number

__all__ = ["write_report"]


class _CampaignReport(Report):
    def __init__(self, result: CampaignResult, folder: Path) -> None:
        flown = len(result.flights) - len(result.failed)
        subtitle = f"{result.campaign.path.name}: {len(result.hovers)} hover(s) in {flown} flight(s)"
        super().__init__(
            result.campaign.name, subtitle, simulated=result.simulated, figure_dir=folder / "figures"
        )
        self._simulated = result.simulated
        self.captions: dict[str, str] = {}

    def marked(self, columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
        """A figure's numbers, which say so if they were simulated."""
        rows = max(map(len, columns.values()), default=0)
        return columns | ({"simulated": [True] * rows} if self._simulated else {})

    def plot(self, plot: Plot | None, otherwise: str = "") -> None:
        if plot is not None:
            self.captions[plot.name] = plot.caption
            self.figure(
                plot.figure,
                f"{plot.caption} [figures/{plot.name}]",
                name=plot.name,
                data=self.marked(plot.data),
            )
        elif otherwise:
            self.paragraph(otherwise)


def write_report(result: CampaignResult, folder: Path, *, published: bool = False) -> None:
    """Write ``report.html``, and each figure as PDF, PNG and CSV. ``published`` adds the overlays."""
    report = _CampaignReport(result, folder)
    _add_flights(report, result)
    _add_loss(report, result, published)

    report.heading("Fading")
    report.plot(fading.k_plot(result, published), "No hover holds an unspoilt tone, so there is no K.")
    report.plot(fading.histogram_plot(result))
    report.plot(fading.scatter_plot(result))
    report.plot(fading.error_rate_plot(result))

    report.heading("Two antennas")
    report.plot(
        pairs.xpd_plot(result, published), "No hover has a tone on both polarisations, so there is no XPD."
    )
    if rows := pairs.correlation_rows(result, published):
        report.paragraph(
            "Correlation of the two envelopes, averaged over hovers, with the noise's share removed; in "
            f"brackets as measured. Judge the usual limit for diversity, {pairs.DIVERSITY_RHO}, by the "
            "first. [figures/correlation]"
        )
        report.table(*pairs.correlation_table(rows), left=2)
        write_csv(
            folder / "figures/correlation.csv",
            report.marked({name: [row[name] for row in rows] for name in rows[0]}),
        )
        report.captions["correlation"] = "Correlation of the two envelopes."
    report.plot(
        pairs.diversity_plot(result, published), "No hover has two channels that stand clear of the noise."
    )

    _add_clocks(report, result)
    appendix.add_hovers(report, result)
    appendix.add_left_out(report, result)
    appendix.add_methods(report, result)
    captions = report.captions
    write_csv(folder / "figures/figures.csv", {"figure": list(captions), "caption": list(captions.values())})
    report.write(folder / "report.html")


def _add_flights(report: _CampaignReport, result: CampaignResult) -> None:
    report.heading("Flights")
    report.table(*tables.flights(result), left=3)
    # What to fly again has a section of its own.
    if cautions := [caution for caution in result.cautions if caution.code != "fly_again"]:
        report.heading("Cautions")
        report.cautions(cautions)
    report.heading("Fly again")
    report.paragraph(tables.repeat_statement(result))
    if result.fly_again:
        rows = [
            [repeat.flight, repeat.hover or "new", tables.repeat_place(repeat), "; ".join(repeat.reasons)]
            for repeat in result.fly_again
        ]
        report.table(["Flight", "Hover", "Where", "Why"], rows, left=4)
        report.paragraph(
            "Spoilt hovers are in no fit and no figure below; see Left out. Those that are only weak or "
            "short still give their loss."
        )
    for plot in flights.track_plots(result):
        report.plot(plot)


def _add_loss(report: _CampaignReport, result: CampaignResult, published: bool) -> None:
    report.heading("Loss")
    report.paragraph(tables.loss_statement(result))
    if result.level_offsets:
        rows = [
            [", ".join(offset.flights), number(offset.offset_db), offset.readings, number(offset.rmse_db)]
            for offset in result.level_offsets
        ]
        report.table(["Flights", "Level offset (dB)", "Fitted to points", "RMSE (dB)"], rows)
    report.plot(loss.loss_plot(result), "No hover has a loss to compare with the models; see Left out.")
    report.plot(loss.rotation_plot(result, published), "No place was flown both facing and facing away.")
    if any(fit.line for fit in result.rotational_fits):
        report.paragraph("The fitted lines, with one standard error where there are three pairs or more.")
        report.table(*tables.rotational_loss(result), left=2)
    report.plot(loss.error_plot(result, published))
    report.plot(loss.shadowing_plot(result, published))


def _add_clocks(report: _CampaignReport, result: CampaignResult) -> None:
    report.heading("Clocks")
    rows = []
    for flight in result.flights:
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
            evidence = [unbroken(best), f"{100 * clock.explained:.0f}"] if clock.manoeuvres else ["-", "-"]
            rows.append([flight.name, verdict, clock.manoeuvres, *evidence])
    report.paragraph("The offset at which the log's turns and climbs best explain the changes of level.")
    report.table(["Flight", "Verdict", "Manoeuvres", "Best offset (s)", "Explained (%)"], rows, left=2)
    for index, flight in enumerate(result.flights, 1):
        mismatched = any(caution.code == "log_mismatch" for caution in flight.cautions)
        if flight.clock and (flight.clock.estimated or flight.clock.suspect or mismatched):
            report.plot(flights.clock_plot(flight, index))
