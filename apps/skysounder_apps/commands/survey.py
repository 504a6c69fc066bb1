"""Measure a moving flight: loss against distance, fading on the move, and a radio map.

It takes a campaign file, or a CSV table with time_utc, level_db, latitude, longitude and height_m. The output
folder gets points.csv, summary.json, map.geojson, map.kml, report.html and figures/, and after an orbit or a
turn on the spot pattern-N.csv. If a flight cannot be measured, the others are still written and the exit code
is 2.

example:
  skysounder simulate flight --route grid --out grid
  skysounder survey grid/campaign.yaml --out results
  skysounder survey levels.csv --transmitter 35.7274 -78.6960 10 --frequency-hz 3.51e9 --out results
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder.errors import InputError
from skysounder_apps.commands.campaign import (
    CACHE_FOLDER,
    REFUSED_CLOCK_FIGURE,
    add_work_options,
    refuse_all_failed,
    tell_failures,
)
from skysounder_apps.options import given
from skysounder_apps.options.columns import add_column_option
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.options.link import add_frequency_option, add_other_log_option
from skysounder_apps.options.logs import add_log_options, logs_from
from skysounder_apps.output import EXIT_BAD_INPUT, earlier_report, print_json, staged, summary_in
from skysounder_apps.terminal.cautions import warn_of
from skysounder_apps.terminal.progress import progress_bar

if TYPE_CHECKING:
    from skysounder.campaign import Campaign
    from skysounder.figures import FigureStyle
    from skysounder.survey import SurveyResult

_OF_TABLE = ("transmitter", "other_log", "log", "frequency_hz", "power_dbm", "clock_offset_s", "column")


def _offset(text: str) -> float | str:
    return "auto" if text.lower() == "auto" else float(text)


_offset.__name__ = "seconds or auto"  # argparse names the type when it refuses a value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a campaign file, or a CSV table of levels")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    add("--average-s", type=float, metavar="S", help="of each point (default: 40 wavelengths, at most 1 s)")
    add(
        "--predict",
        type=Path,
        metavar="ROUTE",
        help="write predicted.csv along this flight log, which needs times",
    )
    add("--no-report", action="store_true", help="skip the report and figures, as in the field")
    add_work_options(parser)
    table = parser.add_argument_group("a table of levels")
    where = table.add_mutually_exclusive_group()
    where.add_argument(
        "--transmitter",
        type=float,
        nargs=3,
        metavar=("LAT", "LON", "HEIGHT_M"),
        help="its place, with the height above the drone's take-off point",
    )
    add_other_log_option(where, "the log of a drone that carries the transmitter")
    add_frequency_option(table, "unknown, which leaves out the two-ray and standard models")
    table.add_argument(
        "--power-dbm", type=float, metavar="P", help="the EIRP, for absolute loss from levels in dBm"
    )
    add_column_option(
        table, "name the table's columns. Keys: level_db, rss_dbm or rsrp_dbm, and those of a log"
    )
    table.add_argument("--log", type=Path, help="the receiver's flight log, for a table without positions")
    table.add_argument(
        "--clock-offset-s", type=_offset, metavar="S", help="that log's clock minus the table's, or auto (0)"
    )
    add_log_options(parser, column_flag="--log-column")
    add_figure_options(parser)


def _campaign(args: argparse.Namespace) -> "Campaign":
    from skysounder.campaign import load_campaign
    from skysounder.flight import LogFile
    from skysounder.survey import campaign_of_levels

    if args.file.suffix.lower() in (".yaml", ".yml"):
        for name in _OF_TABLE:
            if getattr(args, name) not in (None, []):
                raise InputError(
                    f"--{name.replace('_', '-')} is for a table of levels; say it in {args.file} instead"
                )
        return load_campaign(args.file)
    if args.transmitter is None and args.other_log is None:
        raise InputError(
            f"{args.file}: a table of levels needs --transmitter LAT LON HEIGHT_M; a campaign file ends in "
            ".yaml"
        )
    table = LogFile(args.file, columns=dict(args.column), **given(args, "date_order", "date", "time_zone"))
    log, other = logs_from(args, [args.log], [args.other_log])
    settings = given(args, "frequency_hz", "power_dbm", "clock_offset_s")
    return campaign_of_levels(table, args.transmitter or other, log=log, **settings)


def run(args: argparse.Namespace) -> int:
    from skysounder.flight import read_log
    from skysounder_apps.terminal.survey import print_survey

    campaign = _campaign(args)
    campaign = campaign.grouped_by(args.group_by or campaign.group_by)
    if args.predict and args.predict.resolve() == (args.out / "predicted.csv").resolve():
        raise InputError(f"{args.predict}: the prediction would replace this route; give it another name")
    style = figure_style_from(args, campaign.figures)
    route = args.predict and read_log(*logs_from(args, [args.predict]))
    work = {name: getattr(args, name) for name in ("average_s", "jobs", "scheduler", "fresh")}
    result = write_survey(campaign, args.out, report=not args.no_report, style=style, predict=route, **work)
    summary = result.summary()
    warn_of(result.cautions, [caution for caution in result.cautions if _is_told(caution, result)])
    if args.json:
        print_json(summary)
    else:
        print_survey(summary, args.out)
    return EXIT_BAD_INPUT if result.failed else 0


def _is_told(caution: Any, result: "SurveyResult") -> bool:
    """A flight's failure and its warnings were shown as they arose."""
    return caution.code == "flight_failed" or any(
        caution.code == own.code and str(own) in flight.warnings
        for flight in result.flights
        for own in flight.cautions
    )


def write_survey(
    campaign: "Campaign",
    out: Path,
    *,
    report: bool = True,
    style: "FigureStyle | None" = None,
    predict: Any = None,
    **work: Any,
) -> "SurveyResult":
    """Write the tables, the map and, with ``report``, the page. Refuses if every flight fails."""
    from skysounder.survey import run_survey

    patterns = [
        f"pattern-{own['channel']}.csv" for own in summary_in(out).get("channels", ()) if own.get("pattern")
    ]
    has_samples = not all(flight.levels for flight in campaign.flights)
    with staged(
        out, outdates=["predicted.csv", *patterns, REFUSED_CLOCK_FIGURE, *earlier_report(out)]
    ) as scratch:
        with progress_bar("Flights", len(campaign.flights)) as advance:
            cache_dir = out / CACHE_FOLDER if has_samples else None
            result = run_survey(campaign, cache_dir=cache_dir, progress=lambda _: advance(1), **work)
        if len(result.failed) == len(result.flights):
            refuse_all_failed(result.failed, out if report else None)
        tell_failures(result.failed)
        result.write(scratch, predict=predict)
        if report:
            from skysounder_apps.reports.survey import write_report

            write_report(result, scratch, style or campaign.figures)
    return result
