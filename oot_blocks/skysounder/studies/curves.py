"""``--sweep``: a result against one quantity, and a family of such curves over a second."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skysounder.errors import InputError

MAX_SWEEP_POINTS = 1000
SWEEP_POINTS, FAMILY_CURVES = 21, 3

# A quantity with its ends and perhaps its points, or two of those.
SweepWords = Sequence[str | float] | Sequence[Sequence[str | float]]
Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class ParameterSweep:
    """The values of one quantity. ``column`` is its name with its unit."""

    column: str
    values: list[Any]


def _parsed(words: Sequence[Any], columns: Mapping[str, str], is_family: bool) -> ParameterSweep:
    try:
        column, (first, last, *rest) = columns[str(words[0]).lower()], map(float, words[1:])
        usual = (
            FAMILY_CURVES if is_family else abs(last - first) + 1 if column == "elements" else SWEEP_POINTS
        )
        (points,) = rest or [usual]
        if not (2 <= points <= MAX_SWEEP_POINTS and points % 1 == 0 and 0 < abs(last - first) < 1e7):
            raise ValueError
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"--sweep is '{' '.join(map(str, words)):.60}'; give {'|'.join(columns)} FROM TO [POINTS], "
            f"with different ends and 2 to {MAX_SWEEP_POINTS} points"
        ) from None
    values = np.linspace(first, last, int(points)).tolist()
    return ParameterSweep(column, list(dict.fromkeys(map(round, values))) if column == "elements" else values)


def sweeps_from(asked: SweepWords | None, columns: Mapping[str, str]) -> tuple[ParameterSweep, ...]:
    """None, one or two sweeps. ``columns`` has the column of each word that may name a quantity."""
    if asked is None:
        return ()
    each: list[Any] = list(asked) if len(asked) and isinstance(asked[0], list | tuple) else [asked]
    if len(each) > 2:
        raise InputError(f"--sweep is given {len(each)} times; give one for a curve, or two for a family")
    sweeps = tuple(_parsed(words, columns, index > 0) for index, words in enumerate(each))
    if len({sweep.column for sweep in sweeps}) < len(sweeps):
        raise InputError(f"both sweeps are of {sweeps[0].column}; give the second another quantity")
    if (count := math.prod(len(sweep.values) for sweep in sweeps)) > MAX_SWEEP_POINTS:
        raise InputError(f"the two sweeps have {count} points together; give at most {MAX_SWEEP_POINTS}")
    return sweeps


def tabulated(
    sweeps: Sequence[ParameterSweep],
    work: Callable[[dict[str, Any]], Mapping[str, Any]],
    progress: Callable[[float], object] | None = None,
) -> Columns:
    """The columns of ``sweep.csv``: each point, curve by curve, and what ``work`` makes of it."""
    if not sweeps:
        return {}
    places, rows = list(itertools.product(*(sweep.values for sweep in reversed(sweeps)))), []
    for values in places:
        point = {sweep.column: value for sweep, value in zip(sweeps, reversed(values), strict=True)}
        rows.append({**point, **work(point)})
        if progress:
            progress(1 / len(places))
    return {name: [row[name] for row in rows] for name in rows[0]}
