"""A path-loss survey as a headline and tables for people."""

from pathlib import Path
from typing import Any

import numpy as np

from skysounder.beams.survey import Survey
from skysounder.models.pathloss import PathLossFit
from skysounder.models.pathloss_standards import STANDARDS
from skysounder.studies.path_loss import carrier_is_assumed, censored_count
from skysounder_apps.terminal import TextTable, number


def headline(survey: Survey) -> str:
    """What was fitted, in one line."""
    points, every = survey.overall.points, survey.all_sweeps
    carriers = ", ".join(f"{hz / 1e9:g}" for hz in np.unique(points.frequency_hz)[:8])
    assumed = carrier_is_assumed(survey)
    usable = "" if points.censored is None else "usable "
    parts = [
        f"{Path(points.source).name}{' (simulated)' if points.simulated else ''}: {len(points)} points",
        f" from {len(every.points)} sweeps" if every else "",
        f", {points.distance_m.min():g} to {points.distance_m.max():g} m",
        # No fit of relative losses uses the carrier.
        (f", {carriers} GHz" + " (assumed)" * assumed) * (not (assumed and points.relative)),
        ", relative loss" * points.relative,
        f"; {count} are under the noise, and count as lower limits"
        if (count := censored_count(survey))
        else "",
        f"; {points.dropped_rows} rows without a {usable}value left out" if points.dropped_rows else "",
    ]
    return "".join(parts)


def _span(interval: tuple[float, float] | None, decimals: int) -> str:
    return "-" if interval is None else " to ".join(number(end, decimals) for end in interval)


def _header(first: str, survey: Survey) -> list[str]:
    level = f"{100 * survey.overall.fi.confidence:g} %"
    return [first, "points", "n", level, "intercept dB", level, "sigma dB", level]


def _row(label: str, fit: PathLossFit) -> list[Any]:
    return [
        *(label, fit.points, number(fit.exponent, 3), _span(fit.exponent_interval, 2)),
        *(number(fit.intercept_db), _span(fit.intercept_interval_db, 1)),
        *(number(fit.sigma_db), _span(fit.sigma_interval_db, 2)),
    ]


def fit_table(survey: Survey) -> TextTable:
    """Every fit but those by rank."""
    groups = {"": survey.overall}
    if survey.all_sweeps and len(survey.all_sweeps.points) > len(survey.overall.points):
        groups[", every sweep"] = survey.all_sweeps
    groups |= {f", {altitude_m:g} m high": fits for altitude_m, fits in survey.by_altitude.items()}
    groups |= {f", {hz / 1e9:g} GHz": fits for hz, fits in survey.by_frequency.items()}
    rows = [
        _row(form.upper() + end, getattr(fits, form))
        for end, fits in groups.items()
        for form in ("ci", "fi")
        if getattr(fits, form)
    ]
    if abg := survey.abg:
        gamma = f"{abg.frequency_exponent:.2f} ({_span(abg.frequency_exponent_interval, 2)})"
        rows.insert(2, _row(f"ABG, gamma {gamma}", abg))
    return TextTable(_header("fit", survey), rows)


def rank_table(survey: Survey) -> TextTable:
    """The FI fit of each rank."""
    rows = [[*_row(f"FI, rank {r.rank}", r.fi), number(r.displacement_deg)] for r in survey.ranks]
    return TextTable([*_header("beam pair", survey), "off best deg"], rows)


def standards_table(survey: Survey) -> TextTable:
    """How far the points lie above each standard."""
    rows = [
        [STANDARDS[name].title, number(c.mean_error_db), number(c.rms_error_db), "no" if c.outside else "yes"]
        for name, c in survey.standards.items()
    ]
    return TextTable(["measured less model", "mean dB", "rms dB", "in its range"], rows)
