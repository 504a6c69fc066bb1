"""The options of every command that uses the bridge."""

import argparse
from pathlib import Path

from skysounder.bridge.endpoints import CONTROLLER_ENDPOINT, FLOWGRAPH_ENDPOINT


def add_security_options(group: argparse._ActionsContainer) -> None:
    """``--keys`` and ``--insecure``, one of which any address but loopback needs."""
    group.add_argument(
        "--keys", type=Path, metavar="FILE", help="encrypt the bridge with this file from 'skysounder keys'"
    )
    group.add_argument(
        "--insecure", action="store_true", help="allow addresses beyond this machine without encryption"
    )


def add_bridge_options(parser: argparse.ArgumentParser) -> None:
    """The flowgraph's side of the bridge, which is off unless asked for."""
    group = parser.add_argument_group("bridge")
    for flag, endpoint, purpose in (
        ("--publish", FLOWGRAPH_ENDPOINT, "send each window's metrics from this address"),
        (
            "--subscribe",
            CONTROLLER_ENDPOINT,
            "annotate the recording with positions, sweeps and beams from here",
        ),
    ):
        group.add_argument(
            flag, nargs="?", const=endpoint, metavar="ENDPOINT", help=f"{purpose} (alone: {endpoint})"
        )
    add_security_options(group)


def add_subscriptions_option(group: argparse._ActionsContainer, default: str) -> None:
    """``--subscribe`` for a command that follows several publishers. ``default`` is only for the help."""
    group.add_argument(
        "--subscribe",
        action="extend",
        nargs="+",
        metavar="ENDPOINT",
        help=f"publishers to follow (default: {default})",
    )
