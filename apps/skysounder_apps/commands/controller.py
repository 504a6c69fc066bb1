"""Sweep, choose and fix 60 GHz beams, and with --track move them after the drone between sweeps.

It sweeps at the start, on a timer, on request (kill -USR1, or a sweep_request event), when the link falls
below the model's range, in each new hover, and when the tone shows a turn or a changed path. Sweeps and
decisions are appended to files in --out that 'select' and 'pathloss' read. Stop it with Ctrl-C, and it writes
a report of the run. None of it has been tried on hardware.

example:
  skysounder controller --out loop --interval-s 2 --duration 10
  skysounder controller --out tracked --track --duration 20
  skysounder controller --out loop2 --config examples/sounder.yaml --distance-m 6 --max-sweeps 1
"""

import argparse
import contextlib
import sys
import threading
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder.bridge.endpoints import CONTROLLER_ENDPOINT, FLOWGRAPH_ENDPOINT
from skysounder_apps.options import given
from skysounder_apps.options.bridge import add_security_options, add_subscriptions_option
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.options.link import (
    add_airframe_option,
    add_bearing_option,
    add_frequency_option,
    add_other_option,
    place_or_feed,
)
from skysounder_apps.options.logs import add_log_options, logs_from
from skysounder_apps.options.sweeps import add_angle_sign_option, add_codebook_option, codebooks_from
from skysounder_apps.output import earlier_report, holds_other_results, print_json, results_in
from skysounder_apps.terminal import note, print_table, printable, say
from skysounder_apps.terminal.signals import on_signals, stop_requests

if TYPE_CHECKING:
    from skysounder.control.scores import RunHistory
    from skysounder.figures import FigureStyle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out", type=Path, default=Path("controller"), metavar="DIR", help="folder to append to (controller)"
    )
    add("--duration", type=float, metavar="S", help="stop after this long")
    add("--max-sweeps", type=int, metavar="N", help="stop after this many tries")
    add("--no-report", action="store_true", help="skip the report and figures, as in the field")

    add = parser.add_argument_group("radios").add_argument
    add("--backend", metavar="NAME", help="simulator (default), replay, sounder, mesh, or your module:Class")
    add("--config", type=Path, metavar="FILE", help="the back end's settings, in YAML")
    add("--sweeps", type=Path, nargs="+", default=[], metavar="CSV", help="the files to replay")
    add("--seed", type=int, default=0, metavar="N", help="the simulator's seed (0)")
    add(
        "--rate-hz",
        type=float,
        metavar="HZ",
        help="readings of the link a second, and the most moves (2; --track 10)",
    )
    add("--latency-s", type=float, metavar="S", help="until a pair that was set is in use (simulator 0.1)")

    place = parser.add_argument_group("position of the transmitter")
    add = place.add_argument
    add("--position", metavar="FEED", help="tcp://HOST:PORT, udp://HOST:PORT (MAVLink, NMEA, Emlid) or a log")
    add("--skip-s", type=float, default=0.0, metavar="S", help="start this far into a log (0)")
    add_other_option(place, or_feed=True)
    add(
        "--distance-m",
        type=float,
        metavar="D",
        help="(from the positions or the sweep; simulator 6)",
    )
    add_bearing_option(place)
    add_log_options(parser)

    model = parser.add_argument_group("selection and model")
    add = model.add_argument
    add(
        "--method",
        choices=("model", "recentred", "weighted", "argmax", "external"),
        default="model",
        help="external leaves the beams to a client on the bridge (model)",
    )
    add("--track", action="store_true", help="move the beams with the drone between sweeps")
    add("--hover", choices=("gps", "rtk"), help="use this preset's statistics, and not the feed's")
    add("--beamwidth-deg", type=float, default=2.8, metavar="W", help="of synthesised patterns (2.8)")
    add("--pattern", type=Path, metavar="CSV", help="of both ends: measured, or sweeps to fit one to")
    add_airframe_option(model, "0; simulator 9.5")
    add_frequency_option(model, "60.48e9")
    add_codebook_option(parser)
    add_angle_sign_option(parser)

    add = parser.add_argument_group("when to sweep (0 turns one off)").add_argument
    add("--interval-s", type=float, metavar="S", help="the timer (30; replay 1)")
    add("--hold-off-s", type=float, metavar="S", help="least time between sweeps (3, or the timer)")
    for name, default in (("level", 4.0), ("xpd", 4.0), ("k", 8.0)):
        text = f"a step in the CW {name if name == 'level' else name.upper()} ({default:g})"
        add(f"--{name}-step-db", type=float, default=default, metavar="DB", help=text)

    group = parser.add_argument_group("bridge")
    add_subscriptions_option(group, FLOWGRAPH_ENDPOINT)
    group.add_argument("--publish", default=CONTROLLER_ENDPOINT, metavar="ENDPOINT", help="(%(default)s)")
    add_security_options(group)
    add_figure_options(parser)


def run(args: argparse.Namespace) -> int:
    from skysounder.control import ControllerSettings, run_controller
    from skysounder.control.scores import RunHistory
    from skysounder_apps.terminal.controller import decision_line, score_table

    def tell(row: dict[str, Any]) -> None:
        if args.json:
            note(printable(decision_line(row)))
            return
        with contextlib.suppress(OSError):  # a closed terminal is no reason to let go of the beams
            say(decision_line(row))
            sys.stdout.flush()

    style = figure_style_from(args)
    args.duration_s = args.duration
    args.position, args.other = logs_from(args, [args.position], [place_or_feed(args.other)])
    args.codebook, args.rx_codebook = codebooks_from(args)
    settings = ControllerSettings(**given(args, *(field.name for field in fields(ControllerSettings))))
    sweep_now, history = threading.Event(), RunHistory()
    with stop_requests() as stop, on_signals(sweep_now.set, "SIGUSR1"):
        result = run_controller(
            args.out,
            settings,
            stop=stop,
            sweep_now=sweep_now,
            on_start=_announce,
            on_decision=tell,
            on_row=None if args.no_report else history.add,
        )
        report = result["sweeps"] and not args.no_report and _write_report(args.out, result, history, style)
    if args.json:
        print_json(result)
        return 0
    if result["sweeps"]:
        say()
        print_table(*score_table(result["scores"]))
        say()
    say(f"Sweeps: {result['sweeps']} done, {result['failures']} failed. Files: {args.out}")
    if report:
        say(f"Report: {report}")
    return 0


def _write_report(out: Path, result: dict[str, Any], history: "RunHistory", style: "FigureStyle") -> Path:
    from skysounder_apps.reports.controller import write_report

    if holds_other_results(out, "controller"):  # the tables may share their folder with them
        out /= "controller"
    with results_in(out, result, outdates=earlier_report(out)) as folder:
        write_report(result, history, folder, style)
    return out / "report.html"


def _announce(facts: dict[str, Any]) -> None:
    note(
        f"controller: {facts['backend']}{' (simulated data)' * facts['simulated']}, airframe loss "
        f"{facts['airframe_loss_db']:g} dB, publishing on {printable(facts['endpoint'])}"
    )
