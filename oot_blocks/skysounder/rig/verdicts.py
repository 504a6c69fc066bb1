"""One line of a pre-flight check, and the verdict over all of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from skysounder.errors import SkySounderError

Status = Literal["go", "warn", "no_go", "unknown"]


@dataclass(frozen=True)
class Check:
    """``no_go`` would spoil the flight's data, and ``warn`` costs accuracy. Both come with a remedy.

    ``unknown`` could not be measured from here. ``value`` is the figure judged, in ``unit``.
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
        """A ``no_go`` from one of our errors. A bare message is taken to end with ``"; "`` and its remedy."""
        if isinstance(message, SkySounderError):
            return cls(name, "no_go", message.cause, message.remedy or "restart the radio")
        cause, mark, remedy = message.rpartition("; ")
        return cls(name, "no_go", cause, remedy) if mark else cls(name, "no_go", message, "restart the radio")


def graded(value: float, no_go_below: float, warn_below: float) -> Status:
    """The status of a figure of which more is better."""
    return "go" if value >= max(warn_below, no_go_below) else "warn" if value >= no_go_below else "no_go"


def is_go(checks: Iterable[Check], *, strict: bool = False) -> bool:
    """Whether to fly. With ``strict`` a warning also says no."""
    return not any(check.status == "no_go" or (strict and check.status == "warn") for check in checks)
