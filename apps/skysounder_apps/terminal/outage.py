"""An outage study as a sentence and tables for people."""

import math
from typing import Any

from skysounder.models.outage import LinearArray, SquareArray
from skysounder.studies.outage import OutageStudy
from skysounder_apps.terminal import TextTable, number
from skysounder_apps.terminal.curves import COLUMN_LABELS, curve_table

LABELS = COLUMN_LABELS | {"snr_db": "snr0 (dB)"}
_SWEPT = {
    "outage": ("outage", ".3e"),
    "closed_form_outage": ("closed form", ".3e"),
    "monte_carlo_outage": ("Monte Carlo", ".3e"),
    "capacity_bps_hz": ("capacity (b/s/Hz)", ".3f"),
    "bit_error_rate": ("bit error rate", ".2e"),
    "sizes": ("sizes", ""),
}


def _probability(value: float) -> str:
    return f"{value:.3e}"


def headline(study: OutageStudy) -> str:
    """The answer in one sentence."""
    answer = study.answer
    sizes = [
        f"{a.elements} x {a.elements}" if study.scenario.square else str(a.elements)
        for a in study.link.arrays
    ]
    bound = "at least " if study.lower_bound or study.scenario.min_bound else ""
    return (
        f"Outage {bound}{_probability(answer['outage'])} "
        f"and capacity {answer['capacity_bps_hz']:.2f} b/s/Hz "
        f"with {'' if study.scenario.elements else 'the best sizes, '}{', '.join(sizes)} elements "
        f"({study.scenario.kind}, {answer['pattern']} pattern, {answer['method']}"
        f"{', simulated log' if study.simulated else ''})."
    )


def tables(study: OutageStudy) -> dict[str, TextTable]:
    """Header and rows of each table, for the terminal and the report."""
    tables = {"nodes": _nodes_table(study), "channel": _channel_table(study)}
    if results := study.methods or ([study.answer] if study.monte_carlo else []):
        rows = [
            [
                f"{result['method']}, {result['pattern']} pattern",
                _probability(result["outage"]),
                "{:.2e} to {:.2e}".format(*result["outage_interval"]) if "draws" in result else "",
                number(result["capacity_bps_hz"], 3),
            ]
            for result in results
        ]
        tables["methods"] = TextTable(["method", "outage", "95 % interval", "capacity (b/s/Hz)"], rows)
    if study.sweeps:
        sizes = zip(*(study.swept[f"{name}_elements"] for name in study.node_names), strict=True)
        columns = study.swept | {"sizes": [", ".join(map(str, each)) for each in sizes]}
        tables["sweep"] = curve_table(study.sweeps, columns, _SWEPT, LABELS)
    return tables


def _nodes_table(study: OutageStudy) -> TextTable:
    rows, unit = [], "x, y (deg)" if study.scenario.square else "(mrad)"
    for name, drone, array in zip(study.node_names, study.scenario.drones, study.link.arrays, strict=True):
        angles: Any = (
            (array.sigma_deg, array.offset_deg)
            if isinstance(array, SquareArray)
            else ([array.sigma_mrad], [array.offset_mrad])
        )
        cells = (", ".join(f"{value:.3g}" for value in values) for values in angles)
        gain_dbi = number(10 * math.log10(array.peak_gain))
        rows.append([f"{name} ({'drone' if drone else 'ground'})", str(array.elements), gain_dbi, *cells])
    return TextTable(["node", "N", "peak gain (dBi)", f"jitter {unit}", f"offset {unit}"], rows)


def _channel_table(study: OutageStudy) -> TextTable:
    scenario, budgets = study.scenario, study.scenario.budgets()
    rows = {"distance (m)": ", ".join(f"{z:g}" for z in scenario.distance_m or ())}
    for budget in budgets[:1]:  # the hops differ only in distance
        rows["carrier (GHz)"] = f"{budget.frequency_hz / 1e9:g}"
        rows["power, noise (dBm)"] = f"{budget.power_dbm:g}, {budget.noise_dbm:g}"
        rows["building height (m)"] = f"{budget.building_height_m:g}"
    if isinstance(array := study.link.arrays[0], LinearArray):
        rows["element spacing (wavelengths)"] = f"{array.spacing:g}"
    rows |= {
        "path loss (dB)": ", ".join(number(budget.path_loss_db) for budget in budgets),
        "snr0 (dB)": ", ".join(map(number, scenario.snr_db or [budget.snr_db for budget in budgets])),
        "mean SNR when aligned (dB)": number(study.link.aligned_snr_db),
        "threshold (dB)": f"{scenario.threshold_db:g}",
        "Nakagami m": f"{scenario.m:.4g}",
        f"bit error rate, {study.modulation.upper()}": _probability(study.bit_error_rate),
    }
    labels = {
        "outage_relayed": "outage, relayed",
        "outage_min_bound": "outage, min bound",
        "outage_gps_preset": "outage, GPS preset",
    }
    rows |= {labels[name]: _probability(outage) for name, outage in study.others.items()}
    return TextTable(["channel", ""], [[label, text] for label, text in rows.items() if text])
