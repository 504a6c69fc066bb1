"""The columns of ``points.csv``, and the medians of those that belong to two antennas."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skysounder.campaign.measure import polarisation_pair
from skysounder.campaign.spreads import ECHO_COLUMNS, Spreads, gathered
from skysounder.campaign.tags import tag_cells, tag_names
from skysounder.survey.k_factor import k_db_of
from skysounder.survey.series import Flown
from skysounder.utc import format_utc

_MOST_LOST = 0.1
_GEOMETRY = (
    "latitude",
    "longitude",
    "height_m",
    "range_m",
    "elevation_deg",
    "relative_heading_deg",
    "speed_m_s",
    "duration_s",
)


def _names(flags: dict[str, np.ndarray], count: int) -> list[list[str]]:
    names: list[list[str]] = [[] for _ in range(count)]
    for name, raised in flags.items():
        for row in np.flatnonzero(raised):
            names[row].append(name)
    return names


def _of_channel(flown: Flown, channel: int, echoes: Sequence[str]) -> dict[str, Any]:
    own, flags, unknown = flown.channels[channel], flown.flags[channel], np.full(len(flown), np.nan)
    level_db, margin = flown.level_db(channel), own.get("margin", unknown)
    scatter = np.where(
        own.get("clipped", False) | own.get("bursty", False), np.nan, own.get("scatter", unknown)
    )
    is_bound = flags["no_tone"] & ~flags.get("dropout", np.False_)
    return {
        "level_db": level_db,
        "loss_db": flown.power_db - level_db,
        "loss_lower_bound_db": np.where(is_bound, flown.power_db - own["level_db"], np.nan),
        "snr_db": own.get("snr_db", unknown),
        "k_db": np.where(scatter > margin, k_db_of(scatter), np.nan),
        "k_lower_bound_db": np.where(
            scatter <= margin, k_db_of(np.minimum(np.maximum(scatter, 0) + margin, 1)), np.nan
        ),
        **{name: own.get(name, unknown) for name in echoes},
        "flags": flags
        | {"noise_limited": scatter <= margin}
        | {n: own[n] for n in ("noise_limited", "moving", "diffuse") if n in own},
    }


def _of_flight(flown: Flown, channels: int, echoes: Sequence[str]) -> dict[str, Any]:
    count, points = len(flown), flown.points
    columns = {
        "flight": [flown.flight.name] * count,
        "time_utc": [format_utc(utc_ns, 3) for utc_ns in points["utc_ns"].tolist()],
        **{name: points[name] for name in _GEOMETRY},
        "frequency_hz": [flown.result.frequency_hz or np.nan] * count,
        "loss_kind": ["calibrated" if flown.calibrated else "relative"] * count,
    }
    raised: dict[str, np.ndarray] = {}
    for channel in range(channels):
        if channel < len(flown.channels):
            own = _of_channel(flown, channel, echoes)
            raised |= {name: flag | raised.get(name, False) for name, flag in own["flags"].items()}
            own["flags"] = _names(own["flags"], count)
        else:
            own = {name: [[] if name == "flags" else np.nan] * count for name in own}
        columns |= {f"{name}_{channel}": values for name, values in own.items()}
    return columns | {
        "xpd_db": points["xpd_db"],
        "rho_corrected": points.get("rho", [np.nan] * count),
        "simulated": [flown.result.simulated] * count,
        "flags": _names(raised, count),
    }


def point_columns(flights: Sequence[Flown]) -> dict[str, Any]:
    """Numbers are arrays with NaN for unknown, and the other columns are lists."""
    echoes = [name for name in ECHO_COLUMNS if any(name in flown.channels[0] for flown in flights)]
    parts = [_of_flight(flown, max(len(flown.channels) for flown in flights), echoes) for flown in flights]
    names = tag_names(flown.flight.tags for flown in flights)
    for flown, part in zip(flights, parts, strict=True):
        part |= {name: [cell] * len(flown) for name, cell in tag_cells(flown.flight.tags, names).items()}
    return {
        name: np.concatenate([part[name] for part in parts])
        if isinstance(first[0], float)
        else [value for part in parts for value in part[name]]
        for name, first in (parts[0] if parts else {}).items()
    }


def spreads_of(flights: Sequence[Flown]) -> list[Spreads]:
    """Of the unspoilt points in the air."""
    parts = []
    for flown in flights:
        for channel, own in enumerate(flown.channels):
            if "paths" in own:
                used = ~flown.is_spoilt(channel) & ~own["noise_limited"] & ~own["moving"]
                columns = {name: column[used] for name, column in (flown.points | own).items()}
                parts.append((channel, flown.link(channel), columns | {"flight": flown.flight.name}))
    return gathered(parts)


def pair_medians(flights: Sequence[Flown]) -> dict[str, float | None]:
    """The median XPD and correlation in the air."""
    xpd_db, rho, co_db, lost = [np.empty(0)], [np.empty(0)], [np.empty(0)], [np.empty(0, bool)]
    for flown in flights:
        aloft = ~flown.points["on_ground"]
        rho += [flown.points["rho"][aloft]] if "rho" in flown.points else []
        if pair := polarisation_pair(flown.flight):
            heard = aloft & np.isfinite(flown.level_db(pair[0]))
            xpd_db.append(flown.points["xpd_db"][heard])
            co_db.append(flown.level_db(pair[0])[heard])
            lost.append(flown.flags[pair[1]]["no_tone"][heard])
    xpd, correlation, strength_db, is_lost = map(np.concatenate, (xpd_db, rho, co_db, lost))
    if is_lost.any():
        # A high XPD is the first to sink into the noise, so only the strongest points give a fair median.
        strong = strength_db >= np.quantile(strength_db, 0.75)
        xpd = xpd[strong & (is_lost[strong].mean() <= _MOST_LOST)]
    known = {"xpd_db": xpd[np.isfinite(xpd)], "rho_corrected": correlation[np.isfinite(correlation)]}
    return {name: float(np.median(values)) if values.size else None for name, values in known.items()}
