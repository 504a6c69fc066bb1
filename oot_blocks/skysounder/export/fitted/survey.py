"""The channel of a survey. The values are the summary's own, and the points add what intervals it lacks."""

import math

import numpy as np
from scipy import stats

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.export.fitted import intervals
from skysounder.export.fitted.rows import Entries, FlownRows, anchor, pair_of, tell_of_other_flights
from skysounder.export.source import ResultsFolder
from skysounder.flight import Position
from skysounder.flight.geometry import offset_enu_m
from skysounder.survey.k_factor import ELEVATION_STEP_DEG
from skysounder.survey.tone_windows import WINDOWS_FOR_SLOPE
from skysounder.units import from_db, to_db

# How far the median of short points errs by itself.
_K_BIAS_DB, _RHO_BIAS = 0.1, 0.01
_MOST_SHARE = 0.9


def _fits(results: ResultsFolder, rows: FlownRows, flights: list[str]) -> list[Entries]:
    """The summary's channels, each as fitted to the first one's flights, or to the one that is named."""
    rows.of_flights(flights)
    wanted, found = set(flights or results.summary["channels"][0]["flights"]), []
    for own in results.summary["channels"]:
        if wanted == set(own["flights"]):
            found.append(own)
        for alone in (fit for fit in own["by_flight"] if {fit["flight"]} == wanted != set(own["flights"])):
            found.append({"channel": own["channel"], "flights": list(wanted), **alone})
    if len(wanted) > 1 and not found:
        raise InputError("a survey fits its flights together or one by one", remedy="give --flight one name")
    if not any(own["log_distance"] for own in found):
        raise InputError(f"{rows.table.source}: has too few points with a level", remedy="fly further")
    tell_of_other_flights([] if flights else sorted(set(rows.text("flight")) - wanted))
    return [own for own in found if own["log_distance"]]


def _shadowing_share(results: ResultsFolder, fit: Entries, rows: FlownRows) -> float:
    """How much of what was taken for fading may be the level's own change within a point.

    A point with too few windows has a level local mean, which leaves the slope. Another leaves the bend.
    """
    rates_hz = [own["sample_rate_hz"] for own in results.summary["flights"] if own["name"] in fit["flights"]]
    if fit["k_db"] is None or not all(rates_hz) or len(rows) < 3:
        return 0.0
    windows = np.median(rows["duration_s"]) * min(rates_hz) / results.summary["settings"]["window"]
    order, over = (1, 12) if round(windows) < WINDOWS_FOR_SLOPE else (2, 720)
    steps = np.diff(rows[f"loss_db_{fit['channel']}"], order) * math.log(10) / 10
    scatter = 1 / (1 + from_db(fit["k_db"]))
    variance = np.median(steps**2) / stats.chi2.median(1) / over
    return float(min(variance / (scatter * (2 - scatter)), _MOST_SHARE))


def _k(fit: Entries, k_db: np.ndarray, share: float) -> Entries:
    value = -math.inf if fit["rayleigh"] else fit["k_db"]
    interval = intervals.about(value, k_db, _K_BIAS_DB, _K_BIAS_DB - to_db(1 - share))
    return {"k_db": value, "k_interval_db": interval, "k_lower_bound_db": fit["k_lower_bound_db"]}


def _k_by_elevation(fit: Entries, rows: FlownRows, share: float) -> list[Entries] | None:
    found = []
    for own in fit.get("k_by_elevation", ()):
        alike = rows["elevation_deg"] // ELEVATION_STEP_DEG == own["elevation_deg"] // ELEVATION_STEP_DEG
        k = _k(own, rows[f"k_db_{fit['channel']}"][alike], share)
        found.append({"elevation_deg": own["elevation_deg"], **k})
    return found if len(found) > 1 else None


def _doppler(fading: Entries, k: Entries) -> Entries:
    whole_hz, scatter_hz = fading.get("doppler_spread_hz"), fading.get("scatter_spread_hz")
    ends_hz = np.array(fading.get("doppler_spread_interval_hz") or [], float)
    interval = None
    if whole_hz and scatter_hz and len(ends_hz):  # it is the whole spread times the root of K + 1
        of_k = np.array(k["k_interval_db"]) - k["k_db"] if k["k_interval_db"] else 0.0
        interval = ends_hz * scatter_hz / whole_hz * 10 ** (of_k / 20)
    return {
        "scatter_spread_hz": scatter_hz,
        "scatter_spread_interval_hz": interval,
        "doppler_spread_hz": whole_hz,
        "doppler_spread_interval_hz": ends_hz.tolist(),
    }


def _place_m(rows: FlownRows) -> np.ndarray:
    place = Position(rows["latitude"], rows["longitude"], rows["height_m"])
    return offset_enu_m(place, Position(place.latitude[:1], place.longitude[:1], 0.0))


def _shadowing(fit: Entries, rows: FlownRows) -> Entries:
    sigma_db, length_m = fit["log_distance"]["sigma_db"], fit["correlation_distance_m"]
    bound_m = fit["correlation_distance_bound_m"]
    ends: list[intervals.Interval] = [None, None]
    if length_m:
        ends = intervals.of_shadowing(_place_m(rows), rows["range_m"], sigma_db, length_m)
    elif bound_m:
        ends[0] = intervals.of_sigma(sigma_db, len(rows), len(rows) - 2)
    return {
        "sigma_db": sigma_db,
        "sigma_interval_db": ends[0],
        "correlation_distance_m": length_m,
        "correlation_distance_interval_m": ends[1],
        "correlation_distance_bound_m": bound_m,
    }


def _heard(rows: FlownRows, *channels: int) -> FlownRows:
    rows = rows.unspoilt(*channels)
    return rows.where(np.isfinite(rows["range_m"] + sum(rows[f"loss_db_{n}"] for n in channels)))


def _left_db(fit: Entries, rows: FlownRows) -> np.ndarray:
    exponent = fit["log_distance"]["exponent"]
    return np.asarray(
        rows[f"loss_db_{fit['channel']}"] - (2 if exponent is None else exponent) * to_db(rows["range_m"])
    )


def _channel(fit: Entries, first: Entries, flown: FlownRows, link: str, share: float) -> Entries:
    n, line = fit["channel"], fit["log_distance"]
    rows, both = _heard(flown, n), _heard(flown, n, first["channel"])
    loss = {key: value for key, value in line.items() if key != "sigma_db"}
    if line["exponent"] is None and not fit["censored"]:
        reference_m = round(float(np.median(rows["range_m"])), 2)
        loss |= {
            "reference_m": reference_m,
            "intercept_db": _left_db(fit, rows).mean() + 2 * to_db(reference_m),
        }
    if fit["best_model"] == "two_ray":
        text = "two rays fit best, but a channel file holds the line, so their ripple counts as shadowing"
        warn(Caution("ripple", text, "expect regular dips that it will not play", channel=n))
    shared = None if fit is first else intervals.correlation_of(_left_db(first, both), _left_db(fit, both))
    is_clear = np.array(
        ["noise_limited" not in flags and "moving" not in flags for flags in rows.text(f"flags_{n}")]
    )
    spreads_ns = rows[f"delay_spread_ns_{n}"][is_clear]
    spread_ns = float(np.nanmedian(spreads_ns)) if np.isfinite(spreads_ns).any() else None
    k = _k(fit, rows[f"k_db_{n}"], share)
    return {
        "channel": n,
        "link": link,
        "loss": {"calibrated": rows.text("loss_kind")[0] == "calibrated", **loss},
        "shadowing": _shadowing(fit, rows) | {"with_first": shared},
        **k,
        "doppler": _doppler(fit.get("fast_fading") or {}, k),
        "delay_spread_ns": spread_ns,
        "delay_spread_interval_ns": intervals.about(spread_ns, spreads_ns),
        "by_elevation": _k_by_elevation(fit, rows, share),
    }


def _of_pair(results: ResultsFolder, flown: FlownRows, pair: list[int], share: float) -> Entries:
    """The summary's medians are of all flights. Of some, a point that lost a channel would bias the XPD."""
    both = _heard(flown, *pair)

    def median(name: str) -> float | None:
        if len(flown) == len(flown.table):
            return results.summary.get(name)
        is_fair = np.isfinite(both[name]).any() and len(both) >= 0.9 * len(_heard(flown, pair[0]))
        return float(np.nanmedian(both[name])) if is_fair else None

    xpd_db, rho = median("xpd_db"), median("rho_corrected")
    below = _RHO_BIAS + (1 - (rho or 0)) * share / (1 - share)
    rho_interval = intervals.about(rho, both["rho_corrected"], below, _RHO_BIAS)
    return {
        "xpd_db": xpd_db,
        "xpd_interval_db": intervals.over_places(xpd_db, both["xpd_db"], _place_m(both))
        if len(both)
        else None,
        "rho_corrected": rho,
        "rho_interval": rho_interval and np.clip(rho_interval, -1, 1),
    }


def channel_of_survey(results: ResultsFolder, flights: list[str]) -> Entries:
    everything = FlownRows.of(results, "points")
    fits = _fits(results, everything, flights)
    names = fits[0]["flights"]
    flown = everything.of_flights(names)
    settings = next(own for own in results.summary["flights"] if own["name"] == names[0])
    sent = (results.summary["channels"][0]["link"] or "V")[0]
    links = {
        fit["channel"]: fit.get("link")
        or "".join(sent + a for a in settings["antennas"][fit["channel"] :][:1])
        for fit in fits
    }
    shares = [_shadowing_share(results, fit, _heard(flown, fit["channel"])) for fit in fits]
    channels = [
        _channel(fit, fits[0], flown, links[fit["channel"]], share)
        for fit, share in zip(fits, shares, strict=True)
    ]
    rows, pair = _heard(flown, fits[0]["channel"]), pair_of(links)
    if not channels[0]["loss"]["calibrated"]:
        anchor(channels, rows, pair)
    return {
        "source": {"flights": names, "points": fits[0]["points"]},
        "frequency_hz": rows.frequency_hz,
        "transmitter": settings["transmitter"],
        "ranges": {name: rows.span(name) for name in ("range_m", "elevation_deg", "height_m", "speed_m_s")},
        "channels": channels,
        "recorded": [own["channel"] for own in results.summary["channels"]],
        "pair": pair,
        **(_of_pair(results, flown, pair, max(shares)) if pair else {}),
    }
