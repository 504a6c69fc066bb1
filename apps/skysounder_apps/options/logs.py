"""How to read a flight log, for every command that takes one."""

import argparse
import os
from collections.abc import Sequence
from typing import Any

from skysounder_apps.options import given
from skysounder_apps.options.columns import add_column_option

_KEYS = (
    "name the columns of another CSV log, or give their numbers from 1. Keys: time_utc or time_gps, date, "
    "latitude, longitude; height_m (above take-off), height_msl_m or height_ellipsoid_m, or any of those in "
    "_ft or _mm; heading_deg, pitch_deg, roll_deg, or in _rad; elapsed_s, _ms or _us; rtk; flying, "
    "armed, landed"
)


def add_log_options(
    parser: argparse.ArgumentParser, *, column_flag: str = "--column"
) -> argparse._ArgumentGroup:
    """Add the options that `logs_from` reads. ``column_flag`` is for a command that has another table too."""
    group = parser.add_argument_group("reading flight logs")
    add_column_option(group, _KEYS, column_flag, dest="log_column")
    add = group.add_argument
    add(
        "--date-order", choices=("ymd", "dmy", "mdy"), help="how to read a date such as 01/02/03, in any file"
    )
    add("--date", metavar="YYYY-MM-DD", help="the first row's day, for a log that has only times of day")
    add("--time-zone", metavar="ZONE", help="of a log in local time, such as America/New_York or +02:00")
    add("--vehicle", type=int, metavar="ID", help="the MAVLink system id to follow (default: one with a fix)")
    add_column_option(group, f"as {column_flag}, for the other end's log", "--other-column")
    add("--other-vehicle", type=int, metavar="ID", help="as --vehicle, for the other end")
    return group


def logs_from(args: argparse.Namespace, own: Sequence[Any], others: Sequence[Any] = ()) -> list[Any]:
    """The drone's logs and then the other end's, each with its options. What names no log stays as it is."""
    from skysounder.flight import LogFile
    from skysounder.models.hover import PRESETS

    def is_log(name: Any) -> bool:
        return isinstance(name, str | os.PathLike) and os.fspath(name).lower() not in PRESETS

    def described(name: Any, columns: list[tuple[str, str]], vehicle: int | None) -> Any:
        clock = given(args, "date_order", "date", "time_zone")
        if not is_log(name) or not (clock or columns or vehicle is not None):
            return name
        return LogFile(name, columns=dict(columns), vehicle=vehicle, **clock)

    other_columns, other_vehicle = args.other_column, args.other_vehicle
    if not any(map(is_log, own)):  # there is only one end that they can mean
        other_columns = other_columns or args.log_column
        other_vehicle = args.vehicle if other_vehicle is None else other_vehicle
    return [
        *(described(name, args.log_column, args.vehicle) for name in own),
        *(
            described(name, other_columns or args.log_column * (name in own), other_vehicle)
            for name in others
        ),
    ]
