"""One line of a pre-flight check, and the verdict over all of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from skysounder.errors import SkySounderError

Status = Literal["go", "warn", "no_go", "unknown"]


@dataclass(frozen=True)
class Check:
    """One line of a pre-flight check.

    Attributes
    ----------
    name : str
        What was checked, such as ``snr`` or ``disk``.
    status : str
        ``go``, ``warn``, ``no_go`` or ``unknown``. ``no_go`` would spoil the flight's data, and ``warn``
        costs accuracy. ``unknown`` could not be measured from here.
    detail : str
        What was found.
    remedy : str or None
        What to do. It comes with every ``warn`` and ``no_go``.
    channel : int or None
        From 0, if it concerns one channel.
    value, unit : float, str, or None
        The figure judged, and its unit.
    """

    name: str
    status: Status
    detail: str
    remedy: str | None = None
    channel: int | None = None
    value: float | None = None
    unit: str | None = None

    @classmethod
    def of_fault(cls, name: str, message: SkySounderError | str) -> "Check":
        """A ``no_go`` from one of our errors.

        Parameters
        ----------
        name : str
            What was being checked.
        message : SkySounderError or str
            A bare message is taken to end with ``"; "`` and its remedy.

        Returns
        -------
        Check
            If the error has no remedy, it says to restart the radio.
        """
        if isinstance(message, SkySounderError):
            return cls(name, "no_go", message.cause, message.remedy or "restart the radio")
        cause, mark, remedy = message.rpartition("; ")
        return cls(name, "no_go", cause, remedy) if mark else cls(name, "no_go", message, "restart the radio")


def graded(value: float, no_go_below: float, warn_below: float) -> Status:
    """The status of a figure of which more is better."""
    return "go" if value >= max(warn_below, no_go_below) else "warn" if value >= no_go_below else "no_go"


def is_go(checks: Iterable[Check], *, strict: bool = False) -> bool:
    """Whether to fly.

    Parameters
    ----------
    checks : iterable of Check
        One that is ``unknown`` never says no.
    strict : bool
        A warning also says no.

    Returns
    -------
    bool
        False if any check is ``no_go``.
    """
    return not any(check.status == "no_go" or (strict and check.status == "warn") for check in checks)
