"""The channel of a campaign's hovers."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import stats

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.export.fitted import intervals
from skysounder.export.fitted.multipath import tap_entry
from skysounder.export.fitted.rows import Entries, FlownRows, anchor, pair_of, tell_of_other_flights
from skysounder.export.source import ResultsFolder
from skysounder.models.log_distance import MIN_RANGE_RATIO
from skysounder.recording.limits import MAX_CHANNELS
from skysounder.units import to_db

# By flight, hover and channel. The campaign gives them only where it trusts the delay spread.
_Taps = dict[tuple[str, int, int], list[Entries]]

_LEAST_FOR_LINE, _LEAST_FREEDOM = 4, 3
_SAME_ELEVATION_DEG = 4.0
_LEAST_TURN = 0.5  # between the hovers of one elevation, for a rotational loss
# Nearer than this, a hover's horizontal range is its wander.
_LEAST_ACROSS_M = 3.0


def _channels(rows: FlownRows) -> list[int]:
    return [n for n in range(MAX_CHANNELS) if rows.table.has(f"loss_db_{n}")]


def _usable(rows: FlownRows, channel: int) -> FlownRows:
    rows = rows.unspoilt(channel)
    return rows.where(np.isfinite(rows[f"loss_db_{channel}"] + rows["range_m"] + rows["elevation_deg"]))


def _of_one_link(rows: FlownRows, flights: list[str]) -> FlownRows:
    """The largest group of usable hovers that share the antennas, the platform, the carrier and the scale."""
    rows = rows.of_flights(flights) if flights else rows
    rows = rows.where(np.isin(rows.index, np.hstack([_usable(rows, n).index for n in _channels(rows)])))
    if not len(rows):
        raise InputError(
            f"{rows.table.source}: every hover is spoilt, excluded or overhead",
            remedy="see its flags, and fly again",
        )
    names = ["loss_kind", "transmitter", *(f"link_{n}" for n in _channels(rows))]
    columns = [*map(rows.text, names), np.char.mod("%.3g", rows["frequency_hz"])]
    kinds = np.array(["|".join(kind).lower() for kind in zip(*columns, strict=True)])
    counts = Counter(kinds.tolist())
    kept = kinds == max(counts, key=lambda kind: (kind.startswith("calibrated"), counts[kind]))
    tell_of_other_flights(rows.text("flight")[~kept])
    return rows.where(kept)


def _median(rows: FlownRows, *names: str) -> tuple[float | None, intervals.Interval, float | None]:
    """``names`` are the columns of the value, of its interval's ends and of its lower bound, or empty."""
    return intervals.median_of(*(rows[name] if name else np.full(len(rows), np.nan) for name in names))


def _k(rows: FlownRows, n: int) -> Entries:
    names = "k_corrected_db", "k_corrected_low_db", "k_corrected_high_db", "k_lower_bound_db"
    values, lows, highs, bounds = (rows[f"{name}_{n}"] for name in names)
    if rows.table.has(f"k_corrected_low_db_{n}"):  # an empty end is an open one
        lows, highs = (
            np.nan_to_num(lows, nan=-np.inf, neginf=-np.inf),
            np.where(np.isnan(highs), np.inf, highs),
        )
    found = intervals.median_of(values, lows, highs, bounds)
    return dict(zip(("k_db", "k_interval_db", "k_lower_bound_db"), found, strict=True))


def _doppler(rows: FlownRows, n: int) -> Entries:
    whole, low, high = (rows[f"doppler_spread{end}_hz_{n}"] for end in ("", "_low", "_high"))
    found: Entries = {}
    for name in ("scatter", "doppler"):
        own = rows[f"{name}_spread_hz_{n}"]
        # The scatter's is given only at a high K, and those hovers alone are no fair sample.
        if 2 * np.isfinite(own).sum() >= np.isfinite(whole).sum():
            value, interval, _ = intervals.median_of(own, own * low / whole, own * high / whole, own * np.nan)
            found |= {f"{name}_spread_hz": value, f"{name}_spread_interval_hz": interval}
    return found


def _by_elevation(rows: FlownRows) -> Iterator[np.ndarray]:
    elevation_deg = rows["elevation_deg"]
    left = np.ones(len(rows), bool)
    while left.any():
        own = left & (elevation_deg <= elevation_deg[left].min() + _SAME_ELEVATION_DEG)
        yield own
        left = left & ~own


def _has_ranges(rows: FlownRows) -> bool:
    """A climb at one place changes the range too, but that fit would give the antennas' pattern."""
    across_m = np.maximum(rows["range_m"] * np.cos(np.radians(rows["elevation_deg"])), _LEAST_ACROSS_M)
    spans = [values.max() >= MIN_RANGE_RATIO * values.min() for values in (rows["range_m"], across_m)]
    return len(rows) >= _LEAST_FOR_LINE and all(spans)


def _line(rows: FlownRows, loss_db: np.ndarray) -> tuple[Entries, np.ndarray, int]:
    fit, freedom = stats.linregress(to_db(rows["range_m"]), loss_db), len(rows) - 2
    ends = stats.t.ppf([0.025, 0.975], freedom)
    loss = {
        "exponent": fit.slope,
        "exponent_interval": fit.slope + ends * fit.stderr,
        "intercept_db": fit.intercept,
        "intercept_interval_db": fit.intercept + ends * fit.intercept_stderr,
    }
    return loss, loss_db - fit.intercept - fit.slope * to_db(rows["range_m"]), freedom


def _at_one_range(
    rows: FlownRows, loss_db: np.ndarray, steps: list[Entries]
) -> tuple[Entries, np.ndarray, int]:
    """The loss at the middle range, scaled there by free space. Each of ``steps`` gets its own part."""
    reference_m = round(float(np.exp(np.log(rows["range_m"]).mean())), 2)
    left_db, freedom = loss_db - 2 * to_db(rows["range_m"] / reference_m), len(rows)
    turned, facing_db = np.sin(np.radians(np.nan_to_num(rows["relative_heading_deg"])) / 2) ** 2, []
    for step, own in zip(steps, _by_elevation(rows), strict=True):
        degree = int(np.ptp(turned[own]) >= _LEAST_TURN)
        weights = np.polyfit(turned[own] if degree else np.ones(own.sum()), left_db[own], degree)
        left_db[own] -= np.polyval(weights, turned[own])
        step |= {"excess_db": None, "away_db": weights[0] if degree else None}
        facing_db.append(weights[-1])
        freedom -= degree + 1
    for step, own_db in zip(steps, facing_db, strict=True):
        step["excess_db"] = own_db - np.mean(facing_db)
    return {"reference_m": reference_m, "intercept_db": np.mean(facing_db)}, left_db, freedom


def _hovers(rows: FlownRows) -> list[tuple[str, int]]:
    return list(zip(rows.text("flight").tolist(), rows["hover"].astype(int).tolist(), strict=True))


def _channel(rows: FlownRows, n: int, first_db: dict[int, float], taps: _Taps) -> Entries:
    """``first_db`` holds the first channel's residuals by row, once that has been here."""
    steps = [
        {"elevation_deg": np.median(rows["elevation_deg"][own]), **_k(rows.where(own), n)}
        for own in _by_elevation(rows)
    ]
    loss_db = rows[f"loss_db_{n}"]
    loss, left_db, freedom = (
        _line(rows, loss_db) if _has_ranges(rows) else _at_one_range(rows, loss_db, steps)
    )
    shadowing = None
    if freedom >= _LEAST_FREEDOM:
        sigma_db = float(np.sqrt(left_db @ left_db / freedom))
        shared = intervals.correlation_of(
            np.array([first_db.get(row, np.nan) for row in rows.index]), left_db
        )
        interval = intervals.of_sigma(sigma_db, freedom, freedom)
        shadowing = {"sigma_db": sigma_db, "sigma_interval_db": interval, "with_first": shared}
    if not first_db:
        first_db |= zip(rows.index, left_db, strict=True)
    is_clear = [(*hover, n) in taps for hover in _hovers(rows)]
    spread_ns, spread_interval, _ = _median(
        rows.where(np.array(is_clear)), f"delay_spread_ns_{n}", "", "", ""
    )
    return {
        "channel": n,
        "link": rows.text(f"link_{n}")[0],
        "loss": {"calibrated": rows.text("loss_kind")[0] == "calibrated", **loss},
        "shadowing": shadowing,
        **_k(rows, n),
        "doppler": _doppler(rows, n),
        "delay_spread_ns": spread_ns,
        "delay_spread_interval_ns": spread_interval,
        "by_elevation": steps if len(steps) > 1 or steps[0].get("away_db") is not None else None,
    }


def _add_taps(taps: _Taps, rows: FlownRows, channels: list[Entries]) -> Entries:
    """Echoes belong to a place and have no mean, so they are those of the hover with the median spread."""
    hovers = _hovers(rows)
    order = np.argsort(rows[f"delay_spread_ns_{channels[0]['channel']}"])
    whole = [hovers[row] for row in order if all((*hovers[row], own["channel"]) in taps for own in channels)]
    if not whole:
        return {}
    flight, hover = whole[len(whole) // 2]
    for own in channels:
        own["taps"] = list(map(tap_entry, taps[flight, hover, own["channel"]]))
    return {"taps_of": {"flight": flight, "hover": hover}}


def channel_of_campaign(results: ResultsFolder, flights: list[str]) -> Entries:
    rows = _of_one_link(FlownRows.of(results, "hovers"), flights)
    first_db: dict[int, float] = {}
    taps = {
        (own["flight"], own["hover"], own["channel"]): own["taps"] for own in results.summary.get("taps", ())
    }
    channels = [_channel(own, n, first_db, taps) for n in _channels(rows) if len(own := _usable(rows, n))]
    pair = pair_of({own["channel"]: own["link"] for own in channels})
    both = rows.unspoilt(*pair) if pair else rows.where(np.zeros(len(rows), bool))
    if not channels[0]["loss"]["calibrated"]:
        anchor(channels, rows, pair)
    if "exponent" in channels[0]["loss"]:
        text = "a loss in flight includes the antennas' patterns and the airframe, as do exponent and sigma"
        warn(Caution("loss_with_antennas", text, "say so beside them"))
    names, taps_of = list(dict.fromkeys(rows.text("flight").tolist())), _add_taps(taps, rows, channels)
    rates_hz = [
        own["sample_rate_hz"] for own in results.summary["flights"] if taps_of and own["name"] in names
    ]
    xpd = _median(both, "xpd_db", "", "", "xpd_bound_db")
    rho = _median(both, "rho_corrected", "", "", "")
    return {
        "source": {"flights": names, "hovers": len(rows), **taps_of},
        "frequency_hz": rows.frequency_hz,
        "transmitter": rows.text("transmitter")[0],
        "ranges": {
            "range_m": rows.span("range_m"),
            "elevation_deg": rows.span("elevation_deg"),
            "speed_m_s": [0.0, 0.0],
            "bandwidth_hz": min(rates_hz, default=None),
        },
        "channels": channels,
        "pair": pair,
        **dict(zip(("xpd_db", "xpd_interval_db", "xpd_bound_db"), xpd, strict=True)),
        **dict(zip(("rho_corrected", "rho_interval"), rho, strict=False)),
        "recorded": [n for n in _channels(rows) if rows.text(f"link_{n}")[0]],
        "used": set(zip(rows.text("flight").tolist(), rows["hover"].tolist(), strict=True)),
    }
