"""Plan a flight: mission files for the autopilot, a link budget, a flight card and a campaign file.

shapes:
  hovers   at each elevation, facing the transmitter and facing away; for `campaign`
  line     straight along a bearing; for `survey`, as are the next two
  grid     parallel legs over a rectangle
  orbit    around the transmitter, which also gives the drone's antenna pattern

SkySounder knows no terrain, obstacles or airspace, and no mission file of its own has been flown.
Check the mission in the ground station before you fly it.

example:
  skysounder plan hovers --transmitter 36.4 -105.6 1.5 --horizontal-m 20 --bearing-deg 0 \\
      --elevations-deg 3 23 45 55 --hover-s 20 --autopilot px4 --out day
  skysounder plan grid --transmitter 36.4 -105.6 1.5 --heights-m 30 60 --battery-minutes 12 \\
      --autopilot ardupilot --out map
"""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from skysounder.errors import InputError
from skysounder_apps.options import given
from skysounder_apps.options.link import add_frequency_option
from skysounder_apps.output import print_json, staged
from skysounder_apps.terminal.cautions import warn_of

_OF_SHAPES = (
    *("horizontal_m", "bearing_deg", "elevations_deg", "hover_s", "heights_m", "heading_deg"),
    *("length_m", "width_m", "spacing_m", "turns"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def numbers(group: argparse._ActionsContainer, *rows: tuple[str, str, str], **how: Any) -> None:
        for flag, metavar, text in rows:
            group.add_argument(flag, type=float, metavar=metavar, help=text, **how)

    add = parser.add_argument
    add("shape", choices=("hovers", "line", "grid", "orbit"), help="what to fly")
    add(
        "--transmitter",
        type=float,
        nargs=3,
        required=True,
        metavar=("LATITUDE", "LONGITUDE", "HEIGHT_M"),
        help="its antenna, with the height above the ground",
    )
    add("--autopilot", type=str.lower, choices=("px4", "ardupilot", "litchi"), required=True)
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the plan")
    numbers(
        parser,
        (
            "--horizontal-m",
            "M",
            "from the transmitter to the hovers or a line's start (20), a grid's centre (0), an orbit (40)",
        ),
        ("--bearing-deg", "DEG", "from the transmitter to the drone, clockwise from true north (0)"),
    )

    group = parser.add_argument_group("hovers")
    numbers(
        group, ("--elevations-deg", "DEG", "in the order of flying; 90 is overhead (3 23 45 55)"), nargs="+"
    )
    numbers(group, ("--hover-s", "S", "the least that each lasts (20)"))

    group = parser.add_argument_group("line, grid and orbit")
    numbers(group, ("--heights-m", "M", "above the transmitter's foot, flown in turn (30)"), nargs="+")
    numbers(
        group,
        ("--heading-deg", "DEG", "of the nose throughout (the bearing plus 180)"),
        ("--length-m", "M", "of a line (200), or of a grid's legs (100)"),
        ("--width-m", "M", "of a grid (100)"),
        ("--spacing-m", "M", "the most between a grid's legs (20)"),
    )
    group.add_argument("--turns", type=int, metavar="N", help="of an orbit, at each height (1)")

    group = parser.add_argument_group("the flight and its limits")
    group.add_argument(
        "--takeoff", type=float, nargs=2, metavar=("LATITUDE", "LONGITUDE"), help="(under the first waypoint)"
    )
    numbers(
        group,
        ("--takeoff-height-m", "M", "of that point above the transmitter's foot (0)"),
        ("--speed-m-s", "M/S", "over the ground (5)"),
        ("--battery-minutes", "MIN", "split into missions of at most this long; leave out your reserve"),
        ("--max-height-m", "M", "refuse a higher flight (120)"),
        ("--min-height-m", "M", "refuse a lower one (2)"),
        ("--min-distance-m", "M", "refuse one that comes nearer to the transmitter or its mast (5)"),
    )

    group = parser.add_argument_group("the link budget")
    group.add_argument("--antennas", nargs="+", metavar="V|H|D", help="the drone's one or two (V H)")
    add_frequency_option(group, "2.5e9")
    group.add_argument("--cal", dest="calibration", metavar="FILE", help="a calibration file")
    group.add_argument("--serial", metavar="TEXT", help="the receiver's, if the calibration holds several")
    numbers(
        group.add_mutually_exclusive_group(),
        ("--power-dbm", "DBM", "the transmitter's EIRP (6.2)"),
        ("--tx-gain-db", "DB", "or its gain, with --cal"),
    )
    numbers(
        group,
        ("--gain-db", "DB", "the receiver's (the highest that will not clip)"),
        ("--noise-figure-db", "DB", "the receiver's, unless its noise is calibrated (8)"),
        ("--sample-rate-hz", "HZ", "the recording's (32000)"),
        ("--k-db", "DB", "the K-factor to expect (as published for each elevation)"),
        ("--doppler-hz", "HZ", "the fading's spectrum is flat this far either side of the tone (20)"),
        ("--k-interval-db", "DB", "the whole width that K's 95 %% interval should have (2)"),
    )


def run(args: argparse.Namespace) -> int:
    from skysounder import planning
    from skysounder.missions.files import plan_files_in
    from skysounder.planning.result import refuse_if_used
    from skysounder_apps.reports.card import write_cards
    from skysounder_apps.terminal.plan import print_plan

    def settings(kind: Any) -> Any:
        return kind(**given(args, *(field.name for field in fields(kind))))

    kinds = planning.Hovers, planning.LineRoute, planning.GridRoute, planning.OrbitRoute
    kind = next(kind for kind in kinds if kind.name == args.shape)
    for name in given(
        args, *(name for name in _OF_SHAPES if name not in {field.name for field in fields(kind)})
    ):
        raise InputError(f"--{name.replace('_', '-')} does not apply to 'plan {args.shape}'; leave it out")
    refuse_if_used(args.out)
    result = planning.plan_flight(
        settings(kind),
        args.transmitter,
        args.autopilot,
        limits=settings(planning.FlightLimits),
        budget=settings(planning.BudgetSettings),
        **given(args, "takeoff", "takeoff_height_m"),
    )
    warn_of(result.cautions, args.heard)
    with staged(args.out, outdates=plan_files_in(args.out)) as scratch:
        result._write(scratch, args.out)
        write_cards(result._plan, scratch, result)
    if args.json:
        print_json(result.summary())
    else:
        print_plan(result, args.out)
    return 0
