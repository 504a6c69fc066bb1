"""Sweep, select and fix 60 GHz beams, following the flowgraph's metrics and the drone's position.

It sweeps at the start, on a timer, on request (kill -USR1, or a sweep_request event), when the link falls
below the model's range, in each new hover, and when the CW metrics show a turn or a changed path. Sweeps and
decisions are appended to files in --out that 'select' and 'pathloss' read. Stop it with Ctrl-C.
The sounder and mesh back ends have not been tried on hardware.

example:
  skysounder controller --out loop --interval-s 2 --duration 10
  skysounder controller --out loop2 --config examples/sounder.yaml --distance-m 6 --max-sweeps 1
"""

import argparse
import contextlib
import sys
import threading
from dataclasses import fields
from pathlib import Path
from typing import Any

from skysounder.bridge.endpoints import CONTROLLER_ENDPOINT, FLOWGRAPH_ENDPOINT
from skysounder_apps.options import given
from skysounder_apps.options.bridge import add_security_options, add_subscriptions_option
from skysounder_apps.options.link import (
    add_airframe_option,
    add_bearing_option,
    add_frequency_option,
    add_other_option,
    place_or_feed,
)
from skysounder_apps.options.logs import add_log_options, logs_from
from skysounder_apps.options.sweeps import add_angle_sign_option, add_codebook_option, codebooks_from
from skysounder_apps.output import print_json
from skysounder_apps.terminal import note, number, printable, say
from skysounder_apps.terminal.signals import on_signals, stop_requests


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out", type=Path, default=Path("controller"), metavar="DIR", help="folder to append to (controller)"
    )
    add("--duration", type=float, metavar="S", help="stop after this long")
    add("--max-sweeps", type=int, metavar="N", help="stop after this many tries")

    add = parser.add_argument_group("radios").add_argument
    add("--backend", choices=("simulator", "replay", "sounder", "mesh"), help="(simulator)")
    add("--config", type=Path, metavar="FILE", help="the back end's settings, in YAML")
    add("--sweeps", type=Path, nargs="+", default=[], metavar="CSV", help="the files to replay")
    add("--seed", type=int, default=0, metavar="N", help="the simulator's seed (0)")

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
        help="external fixes the pair that a subscribed flowgraph sends back (model)",
    )
    add("--hover", choices=("gps", "rtk"), help="use this preset's statistics, and not the feed's")
    add("--pattern", type=Path, metavar="CSV", help="a measured beam pattern (the sounder's 2.8 degree beam)")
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


def run(args: argparse.Namespace) -> int:
    from skysounder.control import ControllerSettings, run_controller

    def tell(row: dict[str, Any]) -> None:
        if args.json:
            note(printable(_decision_line(row)))
            return
        with contextlib.suppress(OSError):  # a closed terminal is no reason to let go of the beams
            say(_decision_line(row))
            sys.stdout.flush()

    args.duration_s = args.duration
    args.position, args.other = logs_from(args, [args.position], [place_or_feed(args.other)])
    args.codebook, args.rx_codebook = codebooks_from(args)
    settings = ControllerSettings(**given(args, *(field.name for field in fields(ControllerSettings))))
    sweep_now = threading.Event()
    with stop_requests() as stop, on_signals(sweep_now.set, "SIGUSR1"):
        result = run_controller(
            args.out, settings, stop=stop, sweep_now=sweep_now, on_start=_announce, on_decision=tell
        )
    if args.json:
        print_json(result)
    else:
        say(f"Sweeps: {result['sweeps']} done, {result['failures']} failed. Files: {args.out}")
    return 0


def _announce(facts: dict[str, Any]) -> None:
    note(
        f"controller: {facts['backend']}{' (simulated data)' * facts['simulated']}, airframe loss "
        f"{facts['airframe_loss_db']:g} dB, publishing on {printable(facts['endpoint'])}"
    )


def _decision_line(row: dict[str, Any]) -> str:
    return (
        f"{row['time_utc'][11:19]} sweep {row['sweep_id']} ({row['reason']}): "
        f"tx {row['tx_beam']} ({row['tx_deg']:+.1f} deg), "
        f"rx {row['rx_beam']} ({row['rx_deg']:+.1f} deg); "
        f"loss {number(row['measured_loss_db'], 1)} dB (model {row['predicted_loss_db']:.1f}); "
        f"rate {number(row['measured_rate_mbps'], 0)} Mb/s "
        f"(model {number(row['predicted_rate_mbps'], 0)})"
    )
