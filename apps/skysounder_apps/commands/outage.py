"""Outage of a link between jittering antenna arrays, its capacity, and the best array size.

u2u, u2u2u and g2u2g have linear arrays; the last two go through an amplify-and-forward drone. a2a, g2a and
a2g have square arrays. u and a are drones, and g is on the ground. An option for the nodes takes one value
for all, or one for each node from source to destination.

example:
  skysounder outage --link u2u --elements 11 --sigma-mrad 20 --offset-mrad 0 --snr-db 0
  skysounder outage --link a2a --elements best --sigma-deg 3 2 --offset-deg 1 1 1 1 --distance-m 1000
  skysounder outage --link g2a --elements 18 10 --sigma-deg 2 --sweep distance 500 4000 --out outage
  skysounder outage --link u2u --sigma-mrad 20 --sweep snr -10 10 --sweep size 8 16 --compare --out family
"""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from skysounder_apps.options import given
from skysounder_apps.options.curves import CURVES_FILE, add_curve_option, outdated_curves
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.options.link import (
    add_bearing_option,
    add_frequency_option,
)
from skysounder_apps.options.logs import add_log_options, logs_from
from skysounder_apps.output import earlier_report, print_json, print_study, results_in
from skysounder_apps.terminal.cautions import warn_of
from skysounder_apps.terminal.progress import progress_steps

_VALUES: dict[str, Any] = {"type": float, "nargs": "+"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    links = ("u2u", "u2u2u", "g2u2g", "a2a", "g2a", "a2g")
    parser.add_argument("--link", type=str.lower, choices=links, required=True)
    add = parser.add_argument_group("arrays").add_argument
    add("--elements", nargs="+", metavar="N", help="elements (on a side, if square), or 'best'")
    add("--max-elements", type=int, metavar="N", help="the largest size to try (default 64, or 18 if square)")
    add("--same-size", action="store_true", help="'best' gives both square arrays one size")
    add("--pattern", choices=("exact", "cosine", "sector"), default="exact", help="sector: the closed form")
    add("--sectors", type=int, metavar="M", help="default 20, or 25 if square")
    add("--spacing", type=float, metavar="S", help="of a linear array, in wavelengths (default 1)")

    pointing = parser.add_argument_group("pointing error of the drones")
    add = pointing.add_mutually_exclusive_group().add_argument
    add("--sigma-mrad", **_VALUES, metavar="S", help="jitter: the standard deviation on each axis")
    add("--sigma-deg", **_VALUES, metavar="S", help="the same in degrees")
    add("--hover", nargs="+", metavar="gps|rtk|LOG", help="jitter from each drone's hover, at --distance-m")
    add = pointing.add_mutually_exclusive_group().add_argument
    add(
        "--offset-mrad",
        **_VALUES,
        metavar="M",
        help="mean error (default 0); if square, x and y of each node",
    )
    add("--offset-deg", **_VALUES, metavar="M", help="the same in degrees: TX TY RX RY")
    pointing.add_argument(
        "--hover-axis",
        choices=("azimuth", "elevation"),
        help="a linear array's narrow plane (default: the worse)",
    )
    add_bearing_option(pointing)
    add_log_options(parser)

    channel = parser.add_argument_group("channel (give --snr-db, or --distance-m for the paper's path loss)")
    add = channel.add_argument
    add("--snr-db", **_VALUES, metavar="X", help="snr0: the mean SNR with 0 dBi antennas, on each hop")
    add("--distance-m", **_VALUES, metavar="Z", help="of each hop")
    add("--power-dbm", type=float, metavar="P", help="default 20")
    add("--noise-dbm", type=float, metavar="P", help="default -110")
    add_frequency_option(channel, "50e9")
    add("--building-height-m", type=float, metavar="H", help="default 30")
    add("--threshold-db", type=float, default=10.0, metavar="DB", help="outage is a lower SNR (default 10)")
    add = channel.add_mutually_exclusive_group().add_argument
    add("--m", type=float, default=3.0, help="Nakagami fading parameter (default 3)")
    add("--k-db", type=float, metavar="K", help="a measured Rician K-factor, in place of m")

    results = parser.add_argument_group("method and results")
    add = results.add_argument
    add("--method", choices=("quadrature", "monte-carlo"), default="quadrature", help="default quadrature")
    add("--min-bound", action="store_true", help="for a relay: the weaker hop alone, which is optimistic")
    add("--draws", type=float, default=1e6, metavar="N", help="for Monte Carlo (default 1e6)")
    add("--seed", type=int, default=0, help="for Monte Carlo (default 0)")
    add("--compare", action="store_true", help="closed form, quadrature and Monte Carlo, also in a sweep")
    add(
        "--modulation",
        type=str.lower,
        choices=("bpsk", "qpsk", "16qam", "64qam", "256qam"),
        help="for the bit error rate (default bpsk)",
    )
    add_curve_option(
        results,
        "power (dBm), snr, threshold (dB), distance (m), size, m, or jitter or offset (in the angles' unit)",
    )
    add("--out", type=Path, metavar="DIR", help="write summary.json, report.html, figures/ and sweep.csv")
    add_figure_options(parser)


def run(args: argparse.Namespace) -> int:
    from skysounder.studies import OutageRequest, study_outage
    from skysounder.writing import write_csv
    from skysounder_apps.terminal.outage import headline, tables

    style = figure_style_from(args)
    outdated = outdated_curves(args, "capacity_bps_hz")
    if args.hover:
        args.hover = logs_from(args, args.hover[:1], args.hover[1:])
    with progress_steps() as advance:
        study = study_outage(
            OutageRequest(**given(args, *(field.name for field in fields(OutageRequest)))),
            compare=args.compare or args.out is not None,
            compare_sweep=args.compare,
            progress=advance,
            **given(args, "method", "draws", "seed"),
        )
        if args.out:
            from skysounder_apps.reports.outage import write_report

            with results_in(
                args.out, study.document(), outdates=[*outdated, *earlier_report(args.out, ["outage_sweep"])]
            ) as folder:
                if study.swept:
                    write_csv(folder / CURVES_FILE, study.swept)
                write_report(study, folder, style)
    warn_of(study.cautions, args.heard)
    if args.json:
        print_json(study.document())
    else:
        print_study([headline(study)], tables(study).values(), args.out)
    return 0
