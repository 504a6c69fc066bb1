"""The channel of a sounding: its taps and its XPD. It has no geometry, and so no loss."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from skysounder.dsp.wideband.tapped_line import MAX_K_DB, moment_k_db
from skysounder.errors import InputError
from skysounder.export.fitted import intervals
from skysounder.export.fitted.rows import Entries, FlownRows
from skysounder.export.source import ResultsFolder
from skysounder.units import from_db, to_db

_UNUSED = {"bursty", "clipped", "no_tone", "non_finite"}


def _tap_powers(
    snapshots: FlownRows, paths: FlownRows, n: int, taps: list[Entries], near_ns: float
) -> np.ndarray:
    """Each tap's power in each snapshot, from the paths that lie beside it; (snapshots, taps)."""
    paths = paths.where((paths["channel"] == n) & np.isin(paths["snapshot"], snapshots.index))
    row, power = np.searchsorted(snapshots.index, paths["snapshot"]), from_db(paths["power_db"])
    power = power / np.bincount(row, power)[row] * from_db(snapshots[f"rss_dbfs_{n}"])[row]
    apart_ns = np.abs(paths["delay_ns"][:, None] - [tap["delay_ns"] for tap in taps])
    powers = np.zeros((len(snapshots), len(taps)))
    np.add.at(powers, (row, apart_ns.argmin(axis=1)), power * (apart_ns.min(axis=1) < near_ns))
    return powers[powers.any(axis=1)]


def _half_widths_db(powers: np.ndarray) -> np.ndarray:
    """Of each tap's share and of its K, by leaving out one stretch at a time; (2, taps)."""
    count = intervals.STRETCHES
    if len(powers) < 2 * count:
        return np.full((2, powers.shape[1]), np.nan)
    rests = [np.delete(powers, rows, axis=0) for rows in np.array_split(np.arange(len(powers)), count)]
    with np.errstate(all="ignore"):
        found = [[to_db(own.sum(axis=0) / own.sum()), [moment_k_db(tap) for tap in own.T]] for own in rests]
        return np.asarray(
            stats.t.ppf(0.975, count - 1) * math.sqrt(count - 1) * np.std(np.array(found), axis=0)
        )


def tap_entry(tap: Entries, half_db: Sequence[float] = (0, 0)) -> Entries:
    """A summary's tap, with the half-widths of the intervals of its power and K, if they are known."""

    def around(value: float | None, half: float) -> intervals.Interval:
        return (
            [value - half, value + half] if value is not None and np.isfinite(value + half) and half else None
        )

    k_db = -math.inf if tap.get("rayleigh") else tap["k_db"]
    is_bound = k_db is not None and k_db >= MAX_K_DB
    return {
        "delay_ns": tap["delay_ns"],
        "power_db": tap["power_db"],
        "power_interval_db": around(tap["power_db"], half_db[0]),
        "k_db": None if is_bound else k_db,
        "k_interval_db": None if is_bound else around(k_db, half_db[1]),
        "k_lower_bound_db": k_db if is_bound else None,
    }


def channel_of_multipath(results: ResultsFolder, flights: list[str]) -> Entries:
    if flights:
        raise InputError(f"{results.path}: a multipath run has no flights", remedy="leave out --flight")
    summary = results.summary
    snapshots, paths = (FlownRows(t, np.arange(len(t))) for t in map(results.table, ("snapshots", "paths")))
    flags = [set(cell.split("|")) for cell in snapshots.text("flags")]
    snapshots = snapshots.where(np.array([not own & _UNUSED for own in flags], bool))
    channels = []
    for n, own in ((n, own) for n, own in enumerate(summary["channels"]) if own["taps"]):
        if 2 * own["flagged"].get("clipped", 0) > own["snapshots_used"]:
            continue
        halves_db = _half_widths_db(_tap_powers(snapshots, paths, n, own["taps"], summary["resolution_ns"]))
        channels.append(
            {
                "channel": n,
                "delay_spread_ns": own["delay_spread_ns"],
                "delay_spread_interval_ns": intervals.about(
                    own["delay_spread_ns"], snapshots[f"delay_spread_ns_{n}"]
                ),
                "taps": [tap_entry(tap, half) for tap, half in zip(own["taps"], halves_db.T, strict=True)],
            }
        )
    if not channels:
        raise InputError(
            f"{results.path}: no channel has taps, as each is clipped or has no signal",
            remedy="see the run's cautions",
        )
    pair = summary["settings"]["pair"]
    pair = pair if set(pair) <= {own["channel"] for own in channels} and len(set(pair)) == 2 else None
    xpd_db = summary["xpd_db"] if pair else None
    return {
        "name": summary["source"],
        "source": {"snapshots": summary["snapshots"]},
        "frequency_hz": summary["frequency_hz"],
        "ranges": {"bandwidth_hz": summary["sample_rate_hz"]},
        "channels": channels,
        "recorded": list(range(len(summary["channels"]))),
        "pair": pair,
        "xpd_db": xpd_db,
        "xpd_interval_db": intervals.about(xpd_db, snapshots["xpd_db"]),
    }
