"""Hold a campaign's results against the simulator's truth, and count what is wrong with no sign of it."""

import functools
import json
import math
from collections import Counter

import numpy as np
from scipy import stats

from skysounder.utc import parse_utc

TOLERANCE = {"loss_db": 0.5, "xpd_db": 0.7, "rho_corrected": 0.15, "selection_gain_db": 1.2, "slope": 0.012}
ANGLE_DEG = 0.5
# These say nothing against the values that are given, and so excuse none of them.
NO_EXCUSE = {"overhead", "noise_limited", "fly_again", "pair_shifted", "k_may_be_higher"}


@functools.cache
def _draws():
    return np.random.default_rng(0).normal(size=(2, 400_000)).view(complex) / math.sqrt(2)


def true_pair(hover):
    """The envelopes' correlation and the selection gain of a true hover, by drawing from its channel."""
    (first, own), c = _draws(), hover["scatter_correlation"]
    k, power = (10 ** (np.array(hover[name])[:, None] / 10) for name in ("k_db", "rss_dbfs"))
    r = np.abs(np.sqrt(k) + np.array([first, c * first + math.sqrt(1 - c * c) * own])) * np.sqrt(
        power / (k + 1)
    )
    single, selected = np.percentile([r[power.argmax()], r.max(axis=0)], 1, axis=1)
    return {"rho_corrected": np.corrcoef(r)[0, 1], "selection_gain_db": 20 * math.log10(selected / single)}


class Score:
    """``judged`` and ``wrong`` count by kind of value. ``errors`` says which were wrong."""

    def __init__(self):
        self.judged, self.wrong, self.errors = Counter(), Counter(), []

    def percent(self, *kinds):
        return 100 * sum(self.wrong[kind] for kind in kinds) / sum(self.judged[kind] for kind in kinds)

    def _count(self, kind, is_right, *about):
        self.judged[kind] += 1
        if not is_right:
            self.wrong[kind] += 1
            self.errors.append((kind, *about))

    def add(self, result, truth_file):
        summary = result.summary()
        for flight in json.loads(truth_file.read_text())["flights"]:
            rows = [row for row in result.hovers if row["flight"] == flight["name"]]
            self._count("flights", rows, flight["name"], summary["left_out"][:1])
            for hover in flight["hovers"] if rows else ():
                begin_ns = parse_utc(hover["start_utc"])
                own = [row for row in rows if abs(parse_utc(row["start_utc"]) - begin_ns) < 3e9]
                self._count("hovers", len(own) == 1, flight["name"], hover["start_utc"])
                for row in own:
                    self._add_hover(row, hover)
            self._count("extra hovers", len(rows) <= len(flight["hovers"]), flight["name"])
            self._add_fits(summary, flight)
            doubts = [
                c
                for c in summary["cautions"]
                if (c["code"], c.get("flight")) == ("log_mismatch", flight["name"])
            ]
            self._count("right logs", not doubts, flight["name"], doubts)

    def _add_hover(self, row, hover):
        about = row["flight"], row["hover"], hover.get("faults"), row["cautions"]
        signs = set(row["cautions"]) - NO_EXCUSE
        if not hover.get("faults"):
            self._count("clean hovers", not signs and "k_may_be_higher" not in row["cautions"], *about)
        # Spoilt windows that were left out are no excuse either.
        if all(row[f"windows_left_out_{i}"] or "bursty" not in row[f"flags_{i}"] for i in (0, 1)):
            signs.discard("bursty")
        if signs:
            return
        error_deg = abs(row["elevation_deg"] - hover["elevation_deg"])
        self._count("elevation_deg", error_deg <= 3 * row["elevation_sigma_deg"], *about, error_deg)
        for name in ("pitch_deg", "roll_deg"):
            if row[name] is not None:
                self._count("attitude", abs(row[name] - hover[name]) <= ANGLE_DEG, *about)
        true = true_pair(hover) | {"xpd_db": hover["xpd_db"]}
        values = [(name, row[name], value) for name, value in true.items()]
        values += [("loss_db", row[f"loss_db_{i}"], hover["loss_db"][i]) for i in (0, 1)]
        for name, found, value in values:
            if found is not None:
                stated = row["diversity_error_db"] if name == "selection_gain_db" else 0
                self._count(name, abs(found - value) <= max(TOLERANCE[name], stated), *about, found, value)
        for i, k_db in enumerate(hover["k_db"]):
            if (bound_db := row[f"k_lower_bound_db_{i}"]) is not None:
                self._count("K bounds", bound_db <= k_db, *about, bound_db, k_db)
            elif row[f"k_corrected_db_{i}"] is not None:
                low, high = row[f"k_corrected_low_db_{i}"], row[f"k_corrected_high_db_{i}"]
                self._count("K intervals", low is not None and low <= k_db <= high, *about, low, high, k_db)

    def _add_fits(self, summary, flight):
        for fit in summary["rotational_loss"]:
            if fit["flight"] == flight["name"] and len(fit["gamma_db"]) > 2:  # with two it has a caution
                true = flight["rotational_loss"][fit["channel"]]["slope_db_per_deg"]
                reach = stats.t.ppf(0.975, len(fit["gamma_db"]) - 2) * fit["slope_error_db_per_deg"]
                error = abs(fit["slope_db_per_deg"] - true)
                self._count("slope", error <= max(TOLERANCE["slope"], reach), flight["name"], error)
