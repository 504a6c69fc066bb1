"""The options that describe a drone's link. Each has one name, and keeps those of earlier releases."""

import argparse
from pathlib import Path
from typing import Any

from skysounder.errors import InputError


def _gigahertz(text: str) -> float:
    return float(text) * 1e9


_gigahertz.__name__ = "float"  # argparse names the type when it refuses a value


def add_frequency_option(group: argparse._ActionsContainer, default: str) -> None:
    """``--frequency-hz``, which is ``None`` unless given. ``default`` is only for the help."""
    either = group.add_mutually_exclusive_group()
    either.add_argument("--frequency-hz", type=float, metavar="HZ", help=f"the carrier (default: {default})")
    either.add_argument(
        "--freq-ghz", type=_gigahertz, dest="frequency_hz", metavar="GHZ", help="the same in GHz"
    )


def add_airframe_option(group: argparse._ActionsContainer, default: str, *, per_end: bool = False) -> None:
    """``--airframe-loss-db``. ``default`` is only for the help."""
    group.add_argument(
        "--airframe-loss-db",
        "--airframe-db",
        type=float,
        nargs="+" if per_end else None,
        metavar="DB",
        help=f"of both ends together{', or one for each' * per_end} (default: {default})",
    )


def add_other_option(group: argparse._ActionsContainer, *, or_feed: bool = False) -> None:
    """``--other``: three numbers or, with ``or_feed``, words for `place_or_feed`."""
    text = "the other end's place, with its height as the log counts"
    shape: dict[str, Any] = {"type": float, "nargs": 3, "metavar": ("LAT", "LON", "HEIGHT_M")}
    if or_feed:
        text, shape = "the receiver: LAT LON HEIGHT_M, or its own feed", {"nargs": "+", "metavar": "PLACE"}
    group.add_argument("--other", "--toward", help=text, **shape)


def add_other_log_option(group: argparse._ActionsContainer, purpose: str) -> None:
    """``--other-log``, the flight log of a second drone."""
    group.add_argument("--other-log", "--second-drone", type=Path, metavar="LOG", help=purpose)


def add_bearing_option(group: argparse._ActionsContainer) -> None:
    """``--bearing-deg``."""
    group.add_argument(
        "--bearing-deg",
        type=float,
        metavar="DEG",
        help="from the drone to the other end, clockwise from north (default: along its nose)",
    )


def place_or_feed(words: list[str] | None) -> Any:
    """What ``--other`` gave: a ``Position``, the name of a feed, or ``None``."""
    from skysounder.flight import Position

    if words is None:
        return None
    try:
        latitude, longitude, height_m = map(float, " ".join(words).replace(",", " ").split())
    except ValueError:
        if len(words) == 1:
            return words[0]
        raise InputError(
            "--other is no place; give latitude and longitude in degrees, and the height in metres"
        ) from None
    return Position(latitude, longitude, height_m)
