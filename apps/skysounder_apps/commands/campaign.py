"""Join recordings to flight logs, and write a table of hovers, the model fits and a report.

The output folder gets hovers.csv, summary.json, report.html and figures/. A rerun measures only the flights
that changed. If a flight cannot be measured, the others are still written and the exit code is 2.
With a plan, fly-again/ gets the mission for the hovers that are spoilt or missing.
For a drone that does not stop, use `survey`.

The campaign file, with paths counted from its folder:
  transmitter: {latitude: 36.4, longitude: -105.6, height_m: 1.0, power_dbm: 6.2}   # or {log: tx.csv}
  flights:
    - {recording: f1/capture.sigmf-collection, log: f1/log.csv, antennas: [V, H], clock_offset_s: auto}

example:
  skysounder simulate flight --out day
  skysounder campaign day/campaign.yaml --out results
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from skysounder.errors import InputError
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.output import EXIT_BAD_INPUT, earlier_report, print_json, staged
from skysounder_apps.terminal import note, printable
from skysounder_apps.terminal.cautions import warn_of
from skysounder_apps.terminal.progress import progress_bar

if TYPE_CHECKING:
    from skysounder.campaign import Campaign, CampaignResult, FlightResult
    from skysounder.figures import FigureStyle

CACHE_FOLDER = ".cache"
REFUSED_CLOCK_FIGURE = "refused-clock.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.yaml", help="the campaign file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    parser.add_argument(
        "--no-report", action="store_true", help="skip the report and figures, as in the field"
    )
    parser.add_argument("--published", action="store_true", help="overlay the published Matrice 100 values")
    add_work_options(parser)
    add_figure_options(parser)


def add_work_options(parser: argparse.ArgumentParser) -> None:
    """``--group-by``, ``--fresh``, ``--jobs`` and ``--scheduler``."""
    parser.add_argument(
        "--group-by", action="append", metavar="TAG", help="also fit the flights in groups, by this tag"
    )
    parser.add_argument("--fresh", action="store_true", help="measure every flight again")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=int, metavar="N", help="processes (default: by cores and size of the data)"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same paths"
    )


def run(args: argparse.Namespace) -> int:
    from skysounder.campaign import load_campaign
    from skysounder_apps.terminal.campaign import print_campaign

    campaign = load_campaign(args.file)
    result = write_campaign(
        campaign,
        args.out,
        report=not args.no_report,
        style=figure_style_from(args, campaign.figures),
        published=args.published,
        jobs=args.jobs,
        scheduler=args.scheduler,
        fresh=args.fresh,
        group_by=args.group_by,
    )
    if args.json:
        print_json(result.summary())
    else:
        print_campaign(result, args.out)
    return EXIT_BAD_INPUT if result.failed else 0


def write_campaign(
    campaign: "Campaign",
    out: Path,
    *,
    report: bool = True,
    style: "FigureStyle | None" = None,
    published: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    group_by: Sequence[str] | None = None,
) -> "CampaignResult":
    """Write the tables and, with ``report``, the page and its figures. Refuses if every flight fails."""
    from skysounder.campaign import run_campaign
    from skysounder.campaign.records import FLAG_CAUTIONS as HOVER_FLAGS
    from skysounder.campaign.result import AGAIN_FOLDER
    from skysounder.dsp import FLAG_MEANINGS
    from skysounder.missions.files import plan_files_in, refuse_if_edited

    campaign = campaign.grouped_by(group_by or campaign.group_by)
    refuse_if_edited(out / AGAIN_FOLDER)
    missions = [f"{AGAIN_FOLDER}/{name}" for name in plan_files_in(out / AGAIN_FOLDER)]
    with staged(out, outdates=[*earlier_report(out), REFUSED_CLOCK_FIGURE, *missions]) as scratch:
        with progress_bar("Flights", len(campaign.flights)) as advance:
            result = run_campaign(
                campaign,
                cache_dir=out / CACHE_FOLDER,
                fresh=fresh,
                jobs=jobs,
                scheduler=scheduler,
                progress=lambda _: advance(1),
            )
        if not result.hovers:
            refuse_all_failed(result.failed, out if report else None)
        tell_failures(result.failed)
        # As in `analyze`, the flags are left to the results. The flights' own cautions have been shown.
        flags = {*FLAG_MEANINGS, *HOVER_FLAGS, "fly_again"}
        warn_of(c for c in result.cautions if (c.hover and c.code not in flags) or c.code == "no_mission")
        result.write(scratch)
        if result._check and result._check.again:
            from skysounder_apps.reports.card import write_cards

            write_cards(result._check.again, scratch / AGAIN_FOLDER, reasons=result._check.reasons)
        if report:
            from skysounder_apps.reports.campaign import write_report

            write_report(result, scratch, style or campaign.figures, published=published)
    return result


def tell_failures(flights: "Sequence[FlightResult]") -> None:
    """A line on stderr for each."""
    for flight in flights:
        note(printable(f"error: flight {flight.name} is left out: {flight.failure}"))


def refuse_all_failed(failed: "Sequence[FlightResult]", out: Path | None) -> None:
    """End with the last failure. A clock offset that was refused leaves its figure in ``out``."""
    *others, last = failed
    tell_failures(others)
    refused = [flight for flight in failed if flight.clock and flight.clock.estimated and flight.clock.doubt]
    if out is None or not refused:
        raise InputError(last.failure)
    from skysounder.figures import FigureStyle
    from skysounder.figures.printing import render
    from skysounder_apps.reports.campaign.flights import clock_plot

    chart = clock_plot(refused[-1]).figure
    chart.simulated = refused[-1].simulated
    (out / REFUSED_CLOCK_FIGURE).write_bytes(render(chart, FigureStyle(), ["png"])[0]["png"])
    raise InputError(
        f"{last.failure} ({out / REFUSED_CLOCK_FIGURE} shows the best fit of {refused[-1].name})"
    )
