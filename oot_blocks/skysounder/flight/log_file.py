"""A flight log's path, together with what its content does not settle."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from skysounder.errors import InputError
from skysounder.spelling import option
from skysounder.tables.zones import as_zone

_SYSTEM_IDS = range(1, 256)


@dataclass(frozen=True, eq=False)
class LogFile:
    """A flight log with the settings for reading it. It can stand wherever a study takes a log's path.

    Attributes
    ----------
    path : str or path
        The log.
    columns, date_order, date, time_zone, vehicle : optional
        As for `read_log`.

    Raises
    ------
    InputError
        If the time zone is unknown, or the vehicle is no MAVLink system id.

    Examples
    --------
    >>> os.fspath(LogFile("swarm.tlog", vehicle=2))
    'swarm.tlog'
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    columns: Mapping[str, str | int] | None = None
    date_order: str | None = None
    date: str | None = None
    time_zone: str | None = None
    vehicle: int | None = None

    def __post_init__(self) -> None:
        if self.time_zone is not None:
            as_zone(self.time_zone)
        if self.vehicle is not None and self.vehicle not in _SYSTEM_IDS:
            given = option("--vehicle", f"{self.vehicle!r:.20}")
            raise InputError(f"{given} is no MAVLink system id; give a whole number from 1 to 255")

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return os.fspath(self.path)


def as_log_file(path: str | os.PathLike[str]) -> LogFile:
    """``path`` with the settings that it carries, if any."""
    return path if isinstance(path, LogFile) else LogFile(path)
