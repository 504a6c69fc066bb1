"""The hovers or points that a channel rests on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from skysounder.beams.flown_table import row_faults
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.export.source import ResultsFolder, column_numbers, column_text
from skysounder.tables import Table
from skysounder.units import free_space_loss_db

Entries = dict[str, Any]


@dataclass(frozen=True, eq=False)
class FlownRows:
    """Some rows of a table. ``rows["name"]`` gives a column's numbers, which are NaN if it is missing."""

    table: Table
    index: np.ndarray
    _read: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, results: ResultsFolder, name: str) -> "FlownRows":
        table = results.table(name)
        if not len(table):
            raise InputError(f"{table.source}: has no rows", remedy="see what the run said of its flights")
        for column in ("flight", "range_m", "elevation_deg", "loss_db_0"):
            table.require(column)
        return cls(table, np.arange(len(table)))

    def __len__(self) -> int:
        return len(self.index)

    def _column(self, key: str, read: Callable[[], Any]) -> np.ndarray:
        if key not in self._read:
            self._read[key] = np.asarray(read())
        return np.asarray(self._read[key][self.index])

    def __getitem__(self, name: str) -> np.ndarray:
        if not self.table.has(name):
            return np.full(len(self), np.nan)
        return self._column(name, lambda: column_numbers(self.table, name))

    def text(self, name: str) -> np.ndarray:
        if not self.table.has(name):
            return np.full(len(self), "")
        return self._column(f"text of {name}", lambda: np.array(column_text(self.table, name), str))

    def where(self, kept: np.ndarray) -> "FlownRows":
        return replace(self, index=self.index[kept])

    def unspoilt(self, *channels: int) -> "FlownRows":
        faults = [self._column(f"faults of {n}", partial(row_faults, self.table, n)) for n in channels]
        return self.where(np.all(np.array(faults) == "", axis=0))

    def of_flights(self, names: list[str]) -> "FlownRows":
        known = list(dict.fromkeys(self.text("flight").tolist()))
        for name in (name for name in names if name not in known):
            raise InputError(
                f"{self.table.source}: has no flight {name!r:.80}",
                remedy=f"give one of {', '.join(known):.200}",
            )
        return self.where(np.isin(self.text("flight"), names))

    def span(self, name: str) -> list[float] | None:
        values = self[name][np.isfinite(self[name])]
        return [float(values.min()), float(values.max())] if len(values) else None

    @property
    def frequency_hz(self) -> float | None:
        span = self.span("frequency_hz")
        return sum(span) / 2 if span else None


def tell_of_other_flights(names: Iterable[str]) -> None:
    if others := ", ".join(dict.fromkeys(names)):
        text = f"one channel is one link, and these flights have another, so they are left out: {others:.200}"
        warn(Caution("flights_differ", text, "export each of those with --flight"))


def pair_of(links: dict[int, str]) -> list[int] | None:
    """The co-polar and the cross-polar channel, or else the first two, as the run took them."""
    is_cross = {number: (link[:1] == "H") != (link[1:] == "H") for number, link in links.items()}
    if len(set(is_cross.values())) == 2:
        return [min(n for n in links if is_cross[n] == cross) for cross in (False, True)]
    return [0, 1] if {0, 1} <= links.keys() else None


def anchor(channels: list[Entries], rows: FlownRows, pair: list[int] | None) -> None:
    """Move uncalibrated lines so that the first has free space's loss at 1 m, and the XPD stays as it is."""
    shifts_db = dict.fromkeys((own["channel"] for own in channels), 0.0)
    if pair:  # a calibration of the channels' gains alone is in the XPD, and not in the losses
        gap_db = rows["xpd_db"] - rows[f"loss_db_{pair[1]}"] + rows[f"loss_db_{pair[0]}"]
        shifts_db[pair[1]] = float(np.nanmedian(gap_db)) if np.isfinite(gap_db).any() else 0.0
    first, step_db = channels[0], None
    if rows.frequency_hz and first["loss"].get("exponent") is not None:
        step_db = free_space_loss_db(1.0, rows.frequency_hz) - first["loss"]["intercept_db"]
        step_db -= shifts_db[first["channel"]]
    for own in channels:
        loss = own["loss"]
        intercept_db = loss.get("intercept_db")
        loss |= dict.fromkeys(("reference_m", "intercept_db", "intercept_interval_db"))
        if step_db is not None and loss.get("exponent") is not None:
            loss["intercept_db"] = intercept_db + step_db + shifts_db[own["channel"]]
