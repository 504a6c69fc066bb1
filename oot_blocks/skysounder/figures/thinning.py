"""Fewer points to draw, chosen so that no peak, drop-out or hole vanishes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

MOST_STEPS = 4000


def step_for(count: int, steps: int = MOST_STEPS) -> int:
    """How many of ``count`` rows each step takes. Steps of two would keep both, so those are 1."""
    return 1 if count <= 2 * steps else -(-count // steps)


def extreme_rows(steps: Any, series: Iterable[Any]) -> np.ndarray:
    """The rows that hold the least, the greatest and the first NaN of any of the series in any step.

    ``steps`` numbers each row's step, and never falls. Thinning parts first gives the same rows in the end.
    """
    steps = np.asarray(steps)
    if not len(steps):
        return np.empty(0, int)
    is_first = np.append(True, steps[1:] != steps[:-1])
    starts, own = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    kept = np.zeros(len(steps), bool)
    for values in (np.asarray(each, float) for each in series):
        ends = (values == extreme.reduceat(values, starts)[own] for extreme in (np.fmin, np.fmax))
        for rows in map(np.flatnonzero, (*ends, np.isnan(values))):
            kept[rows[np.diff(own[rows], prepend=-1) > 0]] = True
    return np.flatnonzero(kept)


class Extremes:
    """Takes a long table in parts, in bounded memory. It keeps the `extreme_rows` of all but ``exempt``."""

    def __init__(self, *, exempt: Iterable[str]) -> None:
        self.count = 0
        self._exempt = {"row", *exempt}
        self._parts: list[dict[str, np.ndarray]] = []
        self._fresh = 0

    def add(self, columns: dict[str, np.ndarray]) -> None:
        """Take the next rows."""
        rows = len(next(iter(columns.values())))
        self._parts.append(columns | {"row": self.count + np.arange(rows)})
        self.count, self._fresh = self.count + rows, self._fresh + rows
        if self._fresh > 8 * MOST_STEPS or len(self._parts) > 1000:
            self.kept()

    @property
    def step(self) -> int:
        """How many rows a step has: a power of two, so that earlier steps join into later ones."""
        return 1 << (step_for(self.count) - 1).bit_length()

    def kept(self, *of: str) -> dict[str, np.ndarray]:
        """The rows that are left, with their number as ``row``; or those that the columns ``of`` need."""
        if self._fresh:
            whole = {name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}
            self._parts, self._fresh = [self._thinned(whole, whole.keys() - self._exempt)], 0
        return self._thinned(self._parts[0], of) if of else self._parts[0]

    def _thinned(self, columns: dict[str, np.ndarray], of: Iterable[str]) -> dict[str, np.ndarray]:
        rows = extreme_rows(columns["row"] // self.step, (columns[name] for name in of))
        return {name: column[rows] for name, column in columns.items()}
