"""Read a flight log, say what it holds, and list its hovers.

The format is recognised by content: DJI exports (AirData, Litchi, PhantomHelp), PX4 ULog or its topics as
CSV, ArduPilot .bin, .log and .tlog, AERPAW's vehicle log, GPX, Emlid LLH, RTKLIB .pos, NMEA, the plain CSV,
or any other CSV with --column.

examples:
  skysounder log flight.ulg
  skysounder log dji.csv --time-zone America/New_York
  skysounder log gps.csv --column time_utc=Time latitude=Lat longitude=Lon height_ft=Alt --out plain.csv
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from skysounder.errors import InputError
from skysounder.utc import NS_PER_S, format_utc
from skysounder_apps.options import given
from skysounder_apps.options.link import (
    add_bearing_option,
    add_other_log_option,
    add_other_option,
)
from skysounder_apps.options.logs import add_log_options, logs_from
from skysounder_apps.output import print_json
from skysounder_apps.terminal import number, print_table, say

if TYPE_CHECKING:
    from skysounder.flight import Hover, HoverMotion, Track


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the flight log")
    parser.add_argument("--out", type=Path, metavar="CSV", help="also write the track as a new plain CSV log")
    reading = add_log_options(parser)
    reading.add_argument("--heading-log", type=Path, metavar="LOG", help="take the attitude from this log")
    hover = parser.add_argument_group("what counts as a hover")
    for flag, default, unit, text in (
        ("--min-duration-s", 8.0, "S", "at least this long"),
        ("--radius-m", 0.5, "M", "within this distance of its mean"),
        ("--heading-deg", 10.0, "DEG", "within this angle of its mean heading; 180 allows any turn"),
    ):
        hover.add_argument(
            flag, type=float, default=default, metavar=unit, help=f"{text} (default {default:g})"
        )
    add_other_log_option(hover, "and while this drone is steady too")
    link = parser.add_argument_group("the link, for the statistics (default: along the nose)")
    direction = link.add_mutually_exclusive_group()
    add_bearing_option(direction)
    add_other_option(direction)


def run(args: argparse.Namespace) -> int:
    from skysounder.flight import HoverRule, Position, write_log
    from skysounder.studies import study_log

    rule = HoverRule(min_duration_s=args.min_duration_s, radius_m=args.radius_m, heading_deg=args.heading_deg)
    if args.out and args.out.exists():
        raise InputError(f"{args.out}: exists, and logs are never overwritten; give a new name")
    file, other_log = logs_from(args, [args.file], [args.other_log])
    study = study_log(
        file,
        rule=rule,
        other=args.other and Position(*args.other),
        other_log=other_log,
        **given(args, "date_order", "date", "time_zone", "heading_log", "bearing_deg"),
    )
    track, hovers, statistics = study.track, study.hovers, study.statistics
    if args.out:
        args.out.parent.mkdir(parents=True, exist_ok=True)
        write_log(args.out, track)
    if args.json:
        print_json(study.document())
        return 0
    _describe(track)
    if not track.airborne().any():
        say("No hover: the drone is on the ground throughout.")
    elif not hovers:
        say(
            f"No hover{' to list' if statistics else ''}: nowhere in the air is it within "
            f"{rule.radius_m:g} m and {rule.heading_deg:g} degrees "
            f"for {rule.min_duration_s:g} s. In wind, try a larger --radius-m."
        )
    else:
        _list_hovers(track, hovers)
    if statistics:
        _show_statistics(statistics)
    if args.out:
        say(f"Wrote {args.out}")
    return 0


def _describe(track: "Track") -> None:
    from skysounder.flight.reader import KINDS
    from skysounder.flight.track import DATUMS

    angles = [name for name in ("heading", "pitch", "roll") if getattr(track, f"{name}_deg") is not None]
    skipped = f", and {track.skipped} skipped as broken or without a fix" if track.skipped else ""
    say(f"{track.source}: {KINDS[track.kind]}{', simulated' if track.simulated else ''}")
    repeated = f" ({track.repeated} left out for repeating a time)" if track.repeated else ""
    say(f"  rows      {len(track) + track.repeated}{repeated}{skipped}")
    say(f"  time      {track.duration_s:.1f} s from {format_utc(track.start_utc_ns, 3)}")
    say(f"  first fix {track.latitude[0]:.7f}, {track.longitude[0]:.7f}")
    say(f"  height    {track.height_m.min():.1f} to {track.height_m.max():.1f} m {DATUMS[track.datum]}")
    say(f"  attitude  {', '.join(angles) or 'not logged, so a turn on the spot does not show'}")
    say(
        f"  RTK       {'not logged' if track.rtk is None else f'fixed in {track.rtk.mean():.0%} of the rows'}"
    )
    for note in track.notes:
        say(f"  note      {note}")
    say()


def _list_hovers(track: "Track", hovers: "list[Hover]") -> None:
    print_table(
        ("hover", "start (UTC)", "at (s)", "lasts (s)", "height (m)", "heading (deg)", "sigma E N U (m)", ""),
        [
            (
                index,
                format_utc(hover.start_utc_ns, 1)[11:-1],
                number((hover.start_utc_ns - track.start_utc_ns) / NS_PER_S, 1),
                number(hover.duration_s, 1),
                number(hover.position.height_m, 1),
                number(hover.position.heading_deg, 0),
                " ".join(number(sigma, 3) for sigma in hover.sigma_enu_m),
                "on the ground?" if hover.maybe_grounded else "RTK" if hover.rtk else "",
            )
            for index, hover in enumerate(hovers, start=1)
        ],
        left=2,
    )


def _show_statistics(statistics: "HoverMotion") -> None:
    position = ", ".join(number(variance**0.5, 3) for variance in statistics.variance_m2)
    attitude = ", ".join(number(variance**0.5) for variance in statistics.variance_deg2)
    say()
    say(f"Motion in link axes, over {statistics.duration_s:.0f} s of hovering:")
    say(f"  sigma along, sideways, up (m)  {position}")
    say(f"  sigma roll, pitch, yaw (deg)   {attitude}")
    say(f"  correlation time (s)           {number(statistics.correlation_time_s, 1)}")
    for note in statistics.notes:
        say(f"  note: {note}")
