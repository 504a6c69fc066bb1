"""Fit path-loss models to beam sweeps or to a table of distance and loss, or ask a published model.

The close-in (CI) and floating-intercept (FI) fits are made overall, by altitude and for the best beam pairs,
and ABG where there are several carriers. Sigma is the rms residual. The hovers.csv of campaign and the
points.csv of survey are read as they are.

example:
  skysounder pathloss sweeps.csv --out fits
  skysounder pathloss --model a2a-ci --distance-m 10 20 40 --draws 5
"""

import argparse
from pathlib import Path

from skysounder.errors import InputError
from skysounder_apps.options import given
from skysounder_apps.options.columns import add_column_option
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.options.link import (
    add_frequency_option,
)
from skysounder_apps.options.sweeps import add_codebook_option, codebooks_from
from skysounder_apps.output import earlier_report, is_foreign, print_json, print_study, results_in
from skysounder_apps.terminal import number, print_table
from skysounder_apps.terminal.cautions import warn_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "csv",
        type=Path,
        nargs="?",
        metavar="CSV",
        help="sweeps, a table of distance and path_loss, hovers.csv or points.csv",
    )
    add("--out", type=Path, metavar="DIR", help="write summary.json, points.csv, report.html and figures/")
    add("--no-report", action="store_true", help="with --out, leave out the report and its figures")
    add_column_option(
        parser,
        "name a column by its heading, or by its number from 1. Keys: distance_m, path_loss_db, prx_dbm, "
        "eirp_dbm, altitude_m, frequency_hz, tx_beam, rx_beam, sweep_id; a key may give another unit, as "
        "distance_ft",
    )
    add("--channel", type=int, metavar="N", help="of hovers.csv or points.csv (default 0)")
    add_frequency_option(parser, "the file's, else 60.48e9")
    add("--eirp-dbm", type=float, metavar="P", help="for a file that has received power and no loss")
    add(
        "--ranks", type=int, default=9, metavar="N", help="how many of the best beam pairs to fit (default 9)"
    )
    add("--confidence", type=float, default=0.95, metavar="C", help="of the intervals (default 0.95)")
    add("--altitude-step-m", type=float, metavar="S", help="round altitudes to this before grouping them")
    add("--base-height-m", type=float, metavar="H", help="for the standards: the other end, if not as high")
    add_codebook_option(parser)
    add = parser.add_argument_group("ask a model, in place of fitting a file").add_argument
    add("--model", metavar="NAME", help="a2a-ci, a2a-fi, free-space, uma, rma-av, ...; 'list' shows them all")
    add("--distance-m", type=float, nargs="+", metavar="D", help="3-D distances")
    add("--height-m", type=float, metavar="H", help="the aircraft's height (default 12)")
    add(
        "--draws", type=int, default=0, metavar="N", help="also draw N losses with shadowing at each distance"
    )
    add("--seed", type=int, default=0, help="of the draws (default 0)")
    add_figure_options(parser)


def run(args: argparse.Namespace) -> int:
    if (args.csv is None) == (args.model is None):
        raise InputError("give either a CSV file to fit or --model; see 'skysounder pathloss --help'")
    if args.csv is not None and (args.distance_m or args.draws or args.height_m is not None):
        raise InputError("--distance-m, --height-m and --draws are for --model; a file holds its own places")
    if args.csv is None and args.out is not None:
        raise InputError("--out is for fitting a file; use --json to keep a model's answer")
    if args.csv is None and (args.column or args.channel is not None):
        raise InputError(f"--{'column' if args.column else 'channel'} is for fitting a file; leave it out")
    if args.csv is not None:
        _fit(args)
    elif args.model == "list":
        _list_models(args)
    else:
        _predict(args)
    return 0


def _fit(args: argparse.Namespace) -> None:
    from skysounder.studies import study_path_loss
    from skysounder.writing import write_csv
    from skysounder_apps.terminal.pathloss import fit_table, headline, rank_table, standards_table

    codebook, rx_codebook = codebooks_from(args)
    style = figure_style_from(args)
    study = study_path_loss(
        args.csv,
        codebook=codebook,
        rx_codebook=rx_codebook,
        columns=dict(args.column),
        channel=args.channel,
        **given(args, "frequency_hz", "eirp_dbm", "ranks", "confidence", "altitude_step_m", "base_height_m"),
    )
    warn_of(study.cautions, args.heard)
    if args.out is not None:
        from skysounder_apps.reports.pathloss import FIGURES, write_report

        points_csv = args.out / "points.csv"
        if points_csv.resolve() == args.csv.resolve() or is_foreign(points_csv, "ci_residual_db"):
            raise InputError(f"{points_csv}: the results would replace it; give another folder to --out")
        with results_in(args.out, study.document(), outdates=earlier_report(args.out, FIGURES)) as folder:
            write_csv(folder / "points.csv", study.point_columns())
            if not args.no_report:
                write_report(study, folder, style)
    if args.json:
        print_json(study.document())
    else:
        tables = (table(study.survey) for table in (fit_table, rank_table, standards_table))
        print_study([headline(study.survey)], tables, args.out)


def _list_models(args: argparse.Namespace) -> None:
    from skysounder.models.pathloss_published import PRESETS
    from skysounder.models.pathloss_standards import STANDARDS

    models = {
        name: f"60 GHz: n {m.exponent:.2f}, {m.intercept_db:.2f} dB at 1 m, sigma {m.sigma_db:.2f} dB"
        for name, m in PRESETS.items()
    } | {name: model.title for name, model in STANDARDS.items()}
    if args.json:
        print_json({"models": models})
    else:
        print_table(["model", "what it is"], models.items(), left=2)


def _predict(args: argparse.Namespace) -> None:
    from skysounder.studies import predict_path_loss

    if not args.distance_m:
        raise InputError("--model needs distances; add --distance-m")
    options = given(args, "frequency_hz", "height_m", "base_height_m", "draws", "seed")
    answer = predict_path_loss(args.model, args.distance_m, **options)
    if args.json:
        print_json(answer.document())
        return
    header = ["distance m", "loss dB", "sigma dB", "oxygen to add dB"]
    header += [f"draw {draw + 1}" for draw in range(args.draws)]
    rows = zip(*answer.columns.values(), *answer.draws_db.T, strict=True)
    print_table(header, ([*map(number, row)] for row in rows), left=0)
