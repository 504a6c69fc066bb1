"""Watch a running capture and controller in the terminal.

Shows RSS, SNR, K, XPD, correlation, flags and drops from 'capture --publish', and the beam pair, loss and
rate from 'controller', each with its age. It only listens, so it can be started and stopped at any time.
Into a pipe it writes one line a second. With --json it listens for --duration and prints the latest values.

example:
  skysounder monitor
  skysounder monitor --subscribe tcp://192.168.10.2:5560 --keys keys
"""

import argparse
import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from skysounder.cautions import Caution
from skysounder_apps.options.bridge import add_security_options, add_subscriptions_option
from skysounder_apps.output import print_json
from skysounder_apps.terminal import say
from skysounder_apps.terminal.signals import stop_requests

if TYPE_CHECKING:
    from skysounder_apps.terminal.monitor_state import MonitorState

_JSON_DURATION_S = 2.5
_REDRAW_S = 0.25
_LINE_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subscriptions_option(parser, "the flowgraph and the controller on this machine")
    parser.add_argument(
        "--duration",
        type=float,
        metavar="S",
        help=f"stop after this long (default: at Ctrl-C; {_JSON_DURATION_S} with --json)",
    )
    add_security_options(parser)


@contextlib.contextmanager
def _display(state: "MonitorState", as_json: bool, heard: list[Caution]) -> Iterator[Callable[[], None]]:
    if as_json:
        yield lambda: None
        document = state.document()
        print_json(document | {"cautions": [*document["cautions"], *heard]})
        return
    from rich.console import Console
    from rich.live import Live

    from skysounder_apps.terminal.monitor import screen, status_line

    console = Console()
    if sys.stdout.isatty() and not console.is_dumb_terminal:
        with Live(screen(state), console=console, auto_refresh=False) as live:
            yield lambda: live.update(screen(state), refresh=True)
        return
    due_s = time.monotonic() + _LINE_S

    def write_line() -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _LINE_S - _REDRAW_S / 2
            say(status_line(state))
            sys.stdout.flush()

    yield write_line
    say(status_line(state))


def run(args: argparse.Namespace) -> int:
    from skysounder.bridge import CONTROLLER_ENDPOINT, FLOWGRAPH_ENDPOINT, Subscriber
    from skysounder.checks import within
    from skysounder_apps.terminal.monitor_state import MONITORED_TOPICS, MonitorState

    if args.duration is not None:
        within("--duration", args.duration, 0.01, 1e7, "s")
    endpoints = args.subscribe or [FLOWGRAPH_ENDPOINT, CONTROLLER_ENDPOINT]
    duration_s = args.duration or (_JSON_DURATION_S if args.json else math.inf)
    with (
        stop_requests() as stop,
        Subscriber(endpoints, topics=MONITORED_TOPICS, keys=args.keys, insecure=args.insecure) as subscriber,
    ):
        state = MonitorState(subscriber)
        with _display(state, args.json, args.heard) as show:
            deadline_s = time.monotonic() + duration_s
            while not stop.is_set() and (left_s := deadline_s - time.monotonic()) > 0:
                state.follow(min(left_s, _REDRAW_S))
                show()
    return 0
