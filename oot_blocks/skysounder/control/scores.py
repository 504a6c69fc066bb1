"""How each chooser of beams fared in a run, gathered from the rows of the controller's tables."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from skysounder.beams import METHODS
from skysounder.figures.thinning import Extremes

MAX_KEPT_ROWS = 10_000
_WATCHED = ("measured_loss_db", "measured_hover_loss_db", "measured_rate_mbps")
_MEANS = ("predicted_hover_loss_db", "regret_db", "measured_hover_loss_db", "true_hover_loss_db")


def true_losses_db(row: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    """From a simulated row of link.csv: what each of our selectors would have lost, and the pair in use."""
    if row.get("true_hover_loss_db") is not None:
        ours = {method: row[f"{method}_hover_loss_db"] for method in METHODS}
        yield from {**ours, row["method"]: row["true_hover_loss_db"]}.items()


def is_undecoded(row: Mapping[str, Any]) -> bool:
    """Of a row of link.csv. A level of another kind than the sweep's is decoded, but has no hover loss."""
    return row["measured_power_dbm"] is None and row["measured_loss_db"] is None


class Scorecard:
    """Running means for each method."""

    def __init__(self) -> None:
        self._sums: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, table: str, row: Mapping[str, Any]) -> None:
        if table == "scores.csv":
            self._counts[row["method"]]["sweeps"] += 1
            for name in ("predicted_hover_loss_db", "regret_db"):
                self._note(row["method"], name, row.get(name))
        elif table == "link.csv" and row["measured_from"] == "link":
            self._counts[row["method"]]["readings"] += 1
            self._counts[row["method"]]["undecoded"] += is_undecoded(row)
            self._note(row["method"], "measured_hover_loss_db", row["measured_hover_loss_db"])
            for method, loss_db in true_losses_db(row):
                self._note(method, "true_hover_loss_db", loss_db)

    def _note(self, method: str, name: str, value: float | None) -> None:
        if value is not None and math.isfinite(value):
            self._sums[method][name] += value
            self._counts[method][name] += 1

    def document(self) -> dict[str, dict[str, Any]]:
        return {
            method: {
                "sweeps": counts["sweeps"],
                "readings": counts["readings"],
                "undecoded": counts["undecoded"],
                **{
                    name: self._sums[method][name] / counts[name] if counts[name] else None for name in _MEANS
                },
            }
            for method, counts in self._counts.items()
        }


class RunHistory:
    """A run's rows, for its report. Of a long run it keeps every second row, then every fourth, and so on.

    That suits distributions. For a figure against time, ``link`` keeps the extremes of link.csv as ``whole``.
    """

    def __init__(self) -> None:
        self.rows: dict[str, list[Mapping[str, Any]]] = defaultdict(list)
        self.counts: Counter[str] = Counter()
        self._strides: dict[str, int] = defaultdict(lambda: 1)
        self.link = Extremes(exempt=["whole"])

    def add(self, table: str, row: Mapping[str, Any]) -> None:
        if table == "link.csv":
            self.link.add({"whole": np.array([row])} | {n: np.array([row.get(n)], float) for n in _WATCHED})
        # Scores come in turn, so thinning them together could leave a method out.
        key = f"{table} {row['method']}" if table == "scores.csv" else table
        if self.counts[key] % self._strides[key] == 0:
            self.rows[key].append(row)
        self.counts[key] += 1
        if len(self.rows[key]) > MAX_KEPT_ROWS:
            self.rows[key], self._strides[key] = self.rows[key][::2], 2 * self._strides[key]

    def scores_of(self, method: str) -> list[Mapping[str, Any]]:
        return self.rows[f"scores.csv {method}"]
