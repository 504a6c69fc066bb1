"""The loss of a narrow beam from a hovering drone: its mean, its distribution and its parts.

The result is for the pair that a sweep picks, or with --beams-deg for a fixed pair. Options that take T R
take one value for the transmitter and one for the receiver. Losses leave out the antennas' peak gains.

example:
  skysounder hover-loss --hover gps --distance-m 6 --beams-deg 0 0
  skysounder hover-loss --hover flight.ulg --other-hover rtk --distance-m 20 --snr-db 22 --out hover
  skysounder hover-loss --hover gps --distance-m 6 --track --rate-hz 5 --latency-s 0.2
  skysounder hover-loss --hover gps --sweep distance 3 30 --sweep beamwidth 2.8 8.5 --out family
"""

import argparse
from pathlib import Path
from typing import Any

from skysounder.errors import InputError
from skysounder_apps.options import given
from skysounder_apps.options.curves import CURVES_FILE, add_curve_option, outdated_curves
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.options.link import (
    add_airframe_option,
    add_bearing_option,
    add_frequency_option,
)
from skysounder_apps.options.logs import add_log_options, logs_from
from skysounder_apps.options.sweeps import add_codebook_option, codebooks_from
from skysounder_apps.output import earlier_report, print_json, print_study, results_in
from skysounder_apps.terminal.cautions import warn_of

_PAIR: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("T", "R")}
_ONE_OR_TWO: dict[str, Any] = {"type": float, "nargs": "+", "metavar": ("T", "R")}
_GRID: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("RANGE", "STEP")}


def _add_motion(parser: argparse.ArgumentParser, title: str, prefix: str) -> None:
    add = parser.add_argument_group(title).add_mutually_exclusive_group(required=not prefix).add_argument
    add(
        *(["--other-hover", "--rx-hover"] if prefix else ["--hover"]),
        metavar="gps|rtk|fixed|LOG",
        help="a preset, or a flight log; LOG:2,3 picks hovers",
    )
    add(
        f"--{prefix}variances",
        type=float,
        nargs=5,
        metavar=("X", "Y", "Z", "PITCH", "YAW"),
        help="along the link, sideways and up in m^2, then attitude in deg^2",
    )
    add(f"--{prefix}max-displacement-m", type=float, metavar="M", help="three deviations on each axis")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_motion(parser, "the transmitter's motion", "")
    _add_motion(parser, "the receiver's motion (default: fixed)", "rx-")
    link = parser.add_argument_group("link")
    add = link.add_argument
    add("--distance-m", type=float, metavar="D", help="between the two ends; needed unless it is swept")
    add_frequency_option(link, "60.48e9")
    add_airframe_option(link, "from the two pattern files, else 9.5", per_end=True)
    add("--mounting-deg", **_PAIR, default=(0.0, 0.0), help="the steering angles that face the other end")
    add("--correlation-time-s", type=float, metavar="S", help="adds how a sweep ages (default: the log's)")
    add_bearing_option(link)
    add_log_options(parser)

    add = parser.add_argument_group("beams").add_argument
    add("--beams-deg", **_PAIR, help="fix the pair's steering angles; equal angles face each other")
    add("--beam-elevations-deg", **_PAIR, help="with --beams-deg, for arrays that steer in elevation")
    add("--sweep-deg", **_GRID, default=(14.0, 1.4), help="beams within +-RANGE (default 14 1.4)")
    add("--sweep-elevation-deg", **_GRID, default=(0.0, 1.4), help="the same in elevation (default: none)")
    add("--sweep-form", choices=("fast", "printed"), default="fast", help="printed: the paper's equations")

    patterns = parser.add_argument_group(
        "patterns", "sweeps are read by --codebook and --column, as in select"
    )
    add = patterns.add_argument
    add("--beamwidth-deg", **_ONE_OR_TWO, default=[2.8], help="the sounder's are 2.8 (default), 8.5 and 105")
    add("--elevation-beamwidth-deg", **_ONE_OR_TWO, default=[50.0], help="default 50")
    add("--floor-db", type=float, default=30.0, metavar="DB", help="the deepest null (default 30)")
    add(
        "--static-pattern",
        "--pattern",
        type=Path,
        metavar="CSV",
        help="azimuth_deg and gain_db as measured on a stand, or sweeps to fit a pattern to",
    )
    add("--aerial-pattern", type=Path, metavar="CSV", help="the same, measured on the drone")
    add_codebook_option(patterns)

    add = parser.add_argument_group("tracking").add_argument
    add("--track", action="store_true", help="add what moving the beams between sweeps would gain")
    add("--rate-hz", type=float, metavar="HZ", help="how often the tracker is fed and may move (default 10)")
    add(
        "--latency-s",
        type=float,
        metavar="S",
        help="from a measurement until its pair is in use (default 0.1)",
    )
    add("--track-inputs", nargs="+", choices=("positions", "readings", "attitude"), help="default: all three")

    results = parser.add_argument_group("results")
    add = results.add_mutually_exclusive_group().add_argument
    add("--snr-db", type=float, metavar="DB", help="SNR of the aligned link at rest: adds 802.11ad rates")
    add("--budget-db", type=float, metavar="DB", help="instead: power plus both peak gains, less the noise")
    add = results.add_argument
    add("--rate-table", choices=("firmware", "planner"), default="firmware", help="Terragraph's thresholds")
    add("--measured", type=Path, metavar="CSV", help="compare the four models with this path_loss column")
    add_curve_option(results, "distance, displacement (m), jitter, offset, beamwidth (deg) or snr (dB)")
    add("--out", type=Path, metavar="DIR", help="write summary.json, report.html, figures/ and sweep.csv")
    add_figure_options(parser)


def _motion(variances: list[float] | None, displacement_m: float | None, named: Any) -> Any:
    from skysounder.models.hover import HoverStatistics

    if variances is not None:
        return HoverStatistics.from_variances(*variances)
    if displacement_m is not None:
        return HoverStatistics.from_max_displacement(displacement_m)
    return "fixed" if named is None else named


def _distance_m(args: argparse.Namespace) -> float:
    from skysounder.studies.curves import sweeps_from
    from skysounder.studies.hover_curves import SWEPT_COLUMNS

    swept = [each.values[0] for each in sweeps_from(args.sweep, SWEPT_COLUMNS) if each.column == "distance_m"]
    if args.distance_m is None and not swept:
        raise InputError("the distance is missing; give --distance-m")
    return float(swept[0] if args.distance_m is None else args.distance_m)


def _take_sweep_columns(args: argparse.Namespace) -> dict[str, str]:
    """Take out of ``--column`` the keys that belong to a pattern's sweeps. The rest are a log's."""
    from skysounder.flight import COLUMN_KEYS
    from skysounder.models.hover import PRESETS

    if not (args.static_pattern or args.aerial_pattern):
        return {}
    has_log = any(name and name.lower() not in PRESETS for name in (args.hover, args.other_hover))
    columns = {key: header for key, header in args.log_column if not (has_log and key in COLUMN_KEYS)}
    args.log_column = [(key, header) for key, header in args.log_column if key not in columns]
    return columns


def run(args: argparse.Namespace) -> int:
    from skysounder.models.hover_loss import BeamPair, SweptPair
    from skysounder.studies import study_hover_loss
    from skysounder.writing import write_csv
    from skysounder_apps.terminal.hover_loss import headline, tables, tracking_lines

    style = figure_style_from(args)
    outdated, pair = outdated_curves(args, "mean_hover_loss_db"), None
    if args.beams_deg is not None:
        tx_elevation, rx_elevation = args.beam_elevations_deg or (0.0, 0.0)
        pair = BeamPair(*args.beams_deg, tx_elevation_deg=tx_elevation, rx_elevation_deg=rx_elevation)
    elif args.beam_elevations_deg is not None:
        raise InputError("--beam-elevations-deg belongs to a fixed pair; give --beams-deg too")
    loop = given(args, "rate_hz", "latency_s", "track_inputs")
    if loop and not args.track:
        raise InputError("--rate-hz, --latency-s and --track-inputs describe a tracker; give --track too")
    sweep = SweptPair(
        range_deg=args.sweep_deg[0],
        step_deg=args.sweep_deg[1],
        elevation_range_deg=args.sweep_elevation_deg[0],
        elevation_step_deg=args.sweep_elevation_deg[1],
        form=args.sweep_form,
    )
    columns, (codebook, rx_codebook) = _take_sweep_columns(args), codebooks_from(args)
    hover, other_hover = logs_from(args, [args.hover], [args.other_hover])
    study = study_hover_loss(
        _distance_m(args),
        _motion(args.variances, args.max_displacement_m, hover),
        _motion(args.rx_variances, args.rx_max_displacement_m, other_hover),
        pair=pair,
        sweep=sweep,
        curves=args.sweep,
        codebook=codebook,
        rx_codebook=rx_codebook,
        columns=columns,
        **given(
            args, "bearing_deg", "frequency_hz", "airframe_loss_db", "mounting_deg", "correlation_time_s"
        ),
        **given(
            args, "beamwidth_deg", "elevation_beamwidth_deg", "floor_db", "static_pattern", "aerial_pattern"
        ),
        **given(args, "snr_db", "budget_db", "rate_table", "measured", "track"),
        **loop,
    )
    if args.out:
        from skysounder_apps.reports.hover_loss import write_report

        with results_in(
            args.out, study.document(), outdates=[*outdated, *earlier_report(args.out, ["hover_rates"])]
        ) as folder:
            if study.curves:
                write_csv(folder / CURVES_FILE, study.curves)
            write_report(study, folder, style)
    if args.json:
        warn_of(study.cautions, args.heard)
        print_json(study.document())
    else:
        simulated = ["Part of the input is simulated."] if study.simulated else []
        print_study(
            [headline(study), *simulated, *study.document()["warnings"], *tracking_lines(study)],
            tables(study).values(),
            args.out,
        )
    return 0
