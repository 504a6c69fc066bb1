"""What is measured of one route. It goes through the campaign's cache as JSON, so it holds no arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skysounder.campaign.records import FlightResult
from skysounder.dsp.fast_fading import FadingSums

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class FadingStretch:
    """The fast fading of one channel, from the point ``start`` up to ``stop``."""

    channel: int
    start: int
    stop: int
    sums: FadingSums


@dataclass(kw_only=True)
class RouteResult(FlightResult):
    """A flight without hovers. ``points`` and each of ``channels`` hold columns with a row for each point.

    ``points`` has those of `route.Route.averaged`, and ``xpd_db`` and ``rho``. A channel has ``level_db``,
    which is the limit where ``no_tone`` is set, and from a recording the columns of `tone_windows` or
    `snapshot_points`.
    """

    frequency_hz: float | None = None
    level_unit: str = "dB"
    heading_logged: bool = False
    points: dict[str, list[Any]] = field(default_factory=dict)
    channels: list[dict[str, list[Any]]] = field(default_factory=list)
    fading: list[FadingStretch] = field(default_factory=list)


class Bins:
    """Consecutive rows gathered into points. ``numbers`` never falls, and equal ones share a point."""

    def __init__(self, numbers: np.ndarray) -> None:
        self.starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
        self.sizes = np.diff(self.starts, append=len(numbers))

    def __len__(self) -> int:
        return len(self.starts)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Along the last axis."""
        return np.add.reduceat(np.asarray(values, np.float64), self.starts, axis=-1)

    def mean(self, values: np.ndarray, used: np.ndarray | bool = True) -> np.ndarray:
        """Of the rows that are ``used`` and known, and NaN where there is none."""
        used = used & np.isfinite(values)
        counts = self.sum(used)
        return self.sum(np.where(used, values, 0)) / np.where(counts > 0, counts, np.nan)

    def median(self, values: np.ndarray) -> np.ndarray:
        """Of the known rows of one column."""
        ordered = values[np.lexsort((values, self.each(np.arange(len(self)))))]
        known = self.sum(~np.isnan(values)).astype(int)
        return (ordered[self.starts + np.maximum(known - 1, 0) // 2] + ordered[self.starts + known // 2]) / 2

    def each(self, values: np.ndarray) -> np.ndarray:
        """A value of each point, for each of its rows."""
        return np.repeat(values, self.sizes, axis=-1)
