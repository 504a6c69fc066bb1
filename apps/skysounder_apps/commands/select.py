"""Choose the beam pair to hold while a drone hovers, from one sweep.

methods:
  model      fit the antenna patterns to the whole sweep and aim at the centre of the hover (default)
  recentred  the strongest pair, moved back by the drone's displacement at that moment
  weighted   Algorithm 1 of Garcia Sanchez et al.: power weighted by nearness to the centre
  argmax     the strongest pair, as IEEE 802.11ad chooses

example:
  skysounder select sweep.csv --distance-m 6 --hover gps --out choice
  skysounder select sweep.csv --log drone.ulg --other 42.3601 -71.0942 1.5
"""

import argparse
from pathlib import Path

from skysounder_apps.options import given
from skysounder_apps.options.columns import add_column_option
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.options.link import (
    add_airframe_option,
    add_bearing_option,
    add_frequency_option,
    add_other_log_option,
    add_other_option,
)
from skysounder_apps.options.logs import add_log_options, logs_from
from skysounder_apps.options.sweeps import add_angle_sign_option, add_codebook_option, codebooks_from
from skysounder_apps.output import earlier_report, print_json, results_in
from skysounder_apps.terminal import print_table, say
from skysounder_apps.terminal.cautions import warn_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("csv", type=Path, metavar="SWEEP.csv", help="tx_beam, rx_beam, and pRx or path_loss")
    add("--distance-m", type=float, metavar="D", help="between the ends (default: from the logs or the file)")
    add("--method", choices=("model", "recentred", "weighted", "argmax"), default="model")
    add(
        "--hover",
        metavar="gps|rtk|fixed|LOG",
        help="how the drone moves (default: as its positions show, else gps)",
    )
    add(
        "--other-hover",
        "--rx-hover",
        metavar="gps|rtk|fixed|LOG",
        help="how the other end moves (default: as its log shows, else fixed)",
    )
    add("--out", type=Path, metavar="DIR", help="write summary.json, report.html and figures/")
    add_column_option(
        parser,
        "name a column of the sweep file by its heading, or by its number from 1. Keys: tx_beam, rx_beam, "
        "prx_dbm, path_loss_db, sweep_id, time_utc, distance_m, altitude_m, frequency_hz, tx_deg, rx_deg, "
        "x_m, y_m, z_m",
    )

    add = parser.add_argument_group("a file of several sweeps").add_argument
    add(
        "--sweep-id",
        metavar="ID|all",
        help="which one, or all as one (default: the last, else the strongest)",
    )
    add("--altitude-m", type=float, metavar="H", help="only those at this altitude")

    group = parser.add_argument_group("positions from flight logs, joined by the sweep's time_utc")
    group.add_argument("--log", type=Path, metavar="FILE", help="the drone's flight log")
    either = group.add_mutually_exclusive_group()
    add_other_option(either)
    add_other_log_option(either, "the other end's flight log")
    add_bearing_option(either)
    add = group.add_argument
    add("--clock-offset-s", type=float, default=0.0, metavar="S", help="log's time less sweep's time")
    add_log_options(parser, column_flag="--log-column")

    antennas = parser.add_argument_group("antennas")
    add = antennas.add_argument
    add("--beamwidth-deg", type=float, default=2.8, metavar="W", help="of synthesised patterns (default 2.8)")
    add("--pattern", type=Path, metavar="CSV", help="of both ends: measured, or sweeps to fit one to")
    add("--rx-pattern", type=Path, metavar="CSV", help="the receiver's, if it differs")
    add_airframe_option(antennas, "0")
    add_frequency_option(antennas, "the file's, else 60.48e9")
    add_codebook_option(parser)
    add_angle_sign_option(parser)
    add_figure_options(parser)


def run(args: argparse.Namespace) -> int:
    from skysounder.flight import Position
    from skysounder.studies import study_selection
    from skysounder_apps.terminal import selection as text

    style = figure_style_from(args)
    codebook, rx_codebook = codebooks_from(args)
    args.log, args.hover, args.other_log, args.other_hover = logs_from(
        args, [args.log, args.hover], [args.other_log, args.other_hover]
    )
    study = study_selection(
        args.csv,
        other=Position(*args.other) if args.other else args.other_log,
        codebook=codebook,
        rx_codebook=rx_codebook,
        columns=dict(args.column),
        **given(args, "method", "distance_m", "hover", "other_hover", "sweep_id", "altitude_m"),
        **given(args, "log", "bearing_deg", "clock_offset_s", "date_order"),
        **given(
            args, "beamwidth_deg", "pattern", "rx_pattern", "airframe_loss_db", "frequency_hz", "angle_sign"
        ),
    )
    warn_of(study.cautions, args.heard)
    if args.out is not None:
        from skysounder_apps.reports.select import write_report

        outdates = earlier_report(args.out, ["motion"])
        with results_in(args.out, study.document(), outdates=outdates) as folder:
            write_report(study, folder, style)
    if args.json:
        print_json(study.document())
        return 0
    for line in (text.headline(study), "", *text.text_map(study), ""):
        say(line)
    print_table(*text.table(study, lettered=True))
    for line in ("", *text.explanation(study), "", text.verdict(study)):
        say(line)
    return 0
