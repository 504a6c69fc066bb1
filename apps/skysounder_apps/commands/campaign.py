"""Join recordings to flight logs, and write a table of hovers, the model fits and a report.

The output folder gets hovers.csv, summary.json, report.html and figures/. A rerun measures only the flights
that changed. If a flight cannot be measured, the others are still written and the exit code is 2.

The campaign file, with paths counted from its folder:
  transmitter: {latitude: 36.4, longitude: -105.6, height_m: 1.0, power_dbm: 6.2}   # or {log: tx.csv}
  flights:
    - {recording: f1/capture.sigmf-collection, log: f1/log.csv, antennas: [V, H], clock_offset_s: auto}

example:
  skysounder simulate flight --out day
  skysounder campaign day/campaign.yaml --out results
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from skysounder.errors import InputError
from skysounder_apps.output import EXIT_BAD_INPUT, print_json, staged
from skysounder_apps.terminal import note, printable
from skysounder_apps.terminal.cautions import warn_of
from skysounder_apps.terminal.progress import progress_bar

if TYPE_CHECKING:
    from skysounder.campaign import CampaignResult, FlightResult

CACHE_FOLDER = ".cache"
REFUSED_CLOCK_FIGURE = "refused-clock.png"
# Lists the figures of the last report, so that the next run removes those and none of the user's own.
FIGURE_LIST = "figures/figures.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.yaml", help="the campaign file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    parser.add_argument(
        "--no-report", action="store_true", help="skip the report and figures, as in the field"
    )
    parser.add_argument("--published", action="store_true", help="overlay the published Matrice 100 values")
    parser.add_argument("--fresh", action="store_true", help="measure every flight again")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=int, metavar="N", help="processes (default: by cores and size of the data)"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same paths"
    )


def run(args: argparse.Namespace) -> int:
    from skysounder_apps.terminal.campaign import print_campaign

    result = write_campaign(
        args.file,
        args.out,
        report=not args.no_report,
        published=args.published,
        jobs=args.jobs,
        scheduler=args.scheduler,
        fresh=args.fresh,
    )
    if args.json:
        print_json(result.summary())
    else:
        print_campaign(result, args.out)
    return EXIT_BAD_INPUT if result.failed else 0


def write_campaign(
    path: Path,
    out: Path,
    *,
    report: bool = True,
    published: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
) -> "CampaignResult":
    """Write the tables and, with ``report``, the page and its figures. Refuses if every flight fails."""
    from skysounder.campaign import load_campaign, run_campaign
    from skysounder.campaign.records import FLAG_CAUTIONS as HOVER_FLAGS
    from skysounder.dsp import FLAG_MEANINGS

    campaign = load_campaign(path)
    with staged(out, outdates=["report.html", REFUSED_CLOCK_FIGURE, *_earlier_figures(out)]) as scratch:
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
            _refuse(result, out if report else None)
        _tell_failures(result.failed)
        # As in `analyze`, the flags are left to the results. The flights' own cautions have been shown.
        flags = {*FLAG_MEANINGS, *HOVER_FLAGS, "fly_again"}
        warn_of(caution for caution in result.cautions if caution.hover and caution.code not in flags)
        result.write(scratch)
        if report:
            from skysounder_apps.reports.campaign import write_report

            write_report(result, scratch, published=published)
    return result


def _earlier_figures(out: Path) -> list[str]:
    listing = out / FIGURE_LIST
    if not listing.is_file():
        return []
    stems = {line.partition(",")[0] for line in listing.read_text(errors="replace").splitlines()[1:]}
    ours = [file for file in listing.parent.iterdir() if file.stem in stems]
    return [
        FIGURE_LIST,
        *(f"figures/{file.name}" for file in ours if file.suffix in (".csv", ".pdf", ".png")),
    ]


def _tell_failures(flights: "list[FlightResult]") -> None:
    for flight in flights:
        note(printable(f"error: flight {flight.name} is left out: {flight.failure}"))


def _refuse(result: "CampaignResult", out: Path | None) -> None:
    *others, last = result.failed
    _tell_failures(others)
    refused = [
        flight for flight in result.failed if flight.clock and flight.clock.estimated and flight.clock.doubt
    ]
    if out is None or not refused:
        raise InputError(last.failure)
    from skysounder_apps.reports.campaign.flights import clock_plot
    from skysounder_apps.reports.figures import png_bytes

    (out / REFUSED_CLOCK_FIGURE).write_bytes(png_bytes(clock_plot(refused[-1]).figure))
    raise InputError(
        f"{last.failure} ({out / REFUSED_CLOCK_FIGURE} shows the best fit of {refused[-1].name})"
    )
