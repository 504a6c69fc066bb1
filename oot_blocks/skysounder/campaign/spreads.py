"""Delay spread against elevation, height and distance, of hovers or of a route's points."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skysounder.campaign.readings import HoverChannel
from skysounder.cautions import Caution

# The columns that a sequence adds, each with the quantity of a snapshot whose median it is.
ECHO_COLUMNS = {
    **{name: name for name in ("delay_spread_ns", "mean_delay_ns", "coherence_bandwidth_hz", "paths")},
    "path_k_db": "k_db",
    "dynamic_range_db": "dynamic_range_db",
}
AXES = ("elevation_deg", "height_m", "range_m")
_ORIGIN = ("flight", "hover", "flags")
_ELEVATION_STEP_DEG = 10.0
_MOST_STEPS = 10
_LEAST_STEP_M = 2.0
_UNEVEN_DB = 3.0


def _step(name: str, values: np.ndarray) -> float:
    """1, 2 or 5 times a power of ten."""
    if name == "elevation_deg":
        return _ELEVATION_STEP_DEG
    least = max(float(np.ptp(values)) / _MOST_STEPS, _LEAST_STEP_M)
    decade = 10.0 ** math.floor(math.log10(least))
    return next(size * decade for size in (1, 2, 5, 10) if size * decade >= least)


@dataclass(frozen=True)
class Spreads:
    """One channel's usable hovers or points: a column for each of `AXES` and `ECHO_COLUMNS`.

    ``origin`` has those of `_ORIGIN` that were given, which lead back to each one's row.
    """

    channel: int
    link: str | None
    columns: dict[str, np.ndarray]
    origin: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"channel {self.channel}" + (f" ({self.link})" if self.link else "")

    @property
    def is_short_of_range(self) -> np.ndarray:
        """Where noise hides echoes that the best of the others would show."""
        reached_db = self.columns["dynamic_range_db"]
        return np.asarray(reached_db < reached_db.max() - _UNEVEN_DB)

    def against(self, axis: str) -> list[dict[str, float]]:
        """The median and the quartiles in even steps, each at its own median place."""
        places, entries = self.columns[axis], []
        # People fly at round numbers, which must not lie on an edge.
        steps = np.floor(places / _step(axis, places) + 0.25)
        for rows in (steps == step for step in np.unique(steps)):
            low, median, high = np.quantile(self.columns["delay_spread_ns"][rows], [0.25, 0.5, 0.75]).tolist()
            entries.append(
                {
                    axis: float(np.median(places[rows])),
                    "count": int(rows.sum()),
                    **{"delay_spread_ns": median, "low_ns": low, "high_ns": high},
                    "dynamic_range_db": float(np.median(self.columns["dynamic_range_db"][rows])),
                }
            )
        return entries

    def document(self) -> dict[str, Any]:
        """An entry of ``delay_spread`` in ``summary.json``."""
        spread_ns = self.columns["delay_spread_ns"]
        return {
            "channel": self.channel,
            "link": self.link,
            "count": len(spread_ns),
            "delay_spread_ns": float(np.median(spread_ns)),
            **{
                f"by_{name}": self.against(axis)
                for name, axis in zip(("elevation", "height", "distance"), AXES, strict=True)
            },
        }

    def cautions(self) -> Iterator[Caution]:
        if self.is_short_of_range.mean() > 0.05:
            reached_db = self.columns["dynamic_range_db"]
            yield Caution(
                "range_uneven",
                f"the dynamic range runs from {reached_db.min():.0f} to {reached_db.max():.0f} dB, so noise "
                "lowers the delay spread where the signal is weak, which looks like a trend",
                f"set dynamic_range_db: {reached_db.min():.0f} to compare all alike",
                channel=self.channel,
            )


def gathered(parts: Iterable[tuple[int, str | None, Mapping[str, Any]]]) -> list[Spreads]:
    """By channel and link, from columns of the rows that may be used."""
    groups, origins = defaultdict(list), defaultdict(list)
    for channel, link, columns in parts:
        groups[channel, link].append(
            [np.atleast_1d(np.array(columns[n], float)) for n in (*AXES, *ECHO_COLUMNS)]
        )
        count = len(groups[channel, link][-1][0])
        origins[channel, link].append({n: np.resize(columns[n], count) for n in _ORIGIN if n in columns})
    found = []
    for (channel, link), group in sorted(groups.items(), key=str):
        columns = dict(zip((*AXES, *ECHO_COLUMNS), np.hstack(group), strict=True))
        usable = np.isfinite(columns["delay_spread_ns"])
        if usable.any():
            own = origins[channel, link]
            origin = {name: np.concatenate([part[name] for part in own])[usable] for name in own[0]}
            found.append(Spreads(channel, link, {n: column[usable] for n, column in columns.items()}, origin))
    return found


def echo_cells(reading: HoverChannel) -> dict[str, float | None]:
    """What a sequence adds to a channel of ``hovers.csv``."""
    if not reading.hover.echoes:
        return {}
    echoes, is_heard = reading.hover.echoes[reading.channel], "no_tone" not in reading.values.flags
    return {name: getattr(echoes, key) if is_heard else None for name, key in ECHO_COLUMNS.items()}


def is_moving(reading: HoverChannel) -> bool:
    """Whether most of a hover's snapshots lost echoes in their average."""
    echoes = reading.hover.echoes[reading.channel]
    return 2 * echoes.flagged.get("moving", 0) > echoes.snapshots_used


def of_hovers(readings: Sequence[HoverChannel]) -> list[Spreads]:
    """A hover's height counts from the transmitter."""
    return gathered(
        (
            r.channel,
            r.link,
            echo_cells(r)
            | dict(zip(AXES, (r.place.elevation_deg, r.place.up_m, r.place.range_m), strict=True))
            | dict(zip(_ORIGIN, (r.flight.name, r.place.number, "|".join(r.hover.flags)), strict=True)),
        )
        for r in _clear(readings)
    )


def _clear(readings: Sequence[HoverChannel]) -> list[HoverChannel]:
    return [
        r
        for r in readings
        if r.hover.echoes and r.is_sound and "noise_limited" not in r.values.flags and not is_moving(r)
    ]


def taps_entry(readings: Sequence[HoverChannel]) -> dict[str, Any]:
    """Each hover's tapped delay line, under the key of ``summary.json`` that only soundings have."""
    entries = [
        {
            "flight": r.flight.name,
            "hover": r.place.number,
            "channel": r.channel,
            **{name: getattr(r.hover.echoes[r.channel], name) for name in ("snapshots_used", "taps")},
        }
        for r in _clear(readings)
    ]
    return {"taps": entries} if entries else {}


def summary_entry(found: Sequence[Spreads]) -> dict[str, Any]:
    """The key of ``summary.json`` that only soundings have."""
    return {"delay_spread": [each.document() for each in found]} if found else {}
