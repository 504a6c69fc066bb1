"""A hover-loss study as a sentence and tables for people."""

from skysounder.models.hover import FIXED
from skysounder.models.hover_loss import End
from skysounder.studies.hover_loss import HoverStudy
from skysounder_apps.terminal import TextTable, number
from skysounder_apps.terminal.curves import curve_table

_SWEPT = {
    "mean_hover_loss_db": ("mean hover loss (dB)", ".2f"),
    "hover_loss_90_db": ("90 % quantile", ".2f"),
    "mean_total_loss_db": ("mean total loss (dB)", ".2f"),
    "outage": ("no link", ".1%"),
    "mean_phy_rate_mbps": ("mean rate (Mb/s)", ".0f"),
}
MODEL_NAMES = {
    "free_space": "free space",
    "ideal_pattern": "ideal pattern",
    "aerial_pattern": "aerial pattern",
    "full": "full",
}


def _decibels(value_db: float) -> str:
    return number(round(value_db, 2) + 0.0)  # never -0.00


def headline(study: HoverStudy) -> str:
    """The answer in one sentence."""
    split, at_least = study.case.split, "at least " if study.lower_bound else ""
    return (
        f"Mean hover loss {at_least}{split.hover_db:.2f} dB at {study.link.distance_m:g} m "
        f"({study.case.label}); total {split.total_db:.2f} dB, "
        f"of which {split.airframe_db:.2f} dB is the airframe. "
        f"The carrier is {study.link.frequency_hz / 1e9:g} GHz."
    )


def tracking_lines(study: HoverStudy) -> list[str]:
    """What tracking would gain, if that was asked."""
    if (found := study.tracking) is None:
        return []
    change = "gain" if found["gain_db"] >= 0 else "lose"
    motion = "the log's own hovers" if found["motion"] == "log" else "smooth motion"
    return [
        f"Tracking at {found['rate_hz']:g} Hz with {found['latency_s']:g} s of delay would {change} "
        f"{abs(found['gain_db']):.1f} +- {found['gain_error_db']:.1f} dB against the best fixed pair "
        f"(simulated on {motion}, from {', '.join(found['inputs'])})."
    ]


def tables(study: HoverStudy) -> dict[str, TextTable]:
    """Header and rows of each table, for the terminal and the report."""
    tables = {"loss": _loss_table(study), "ends": _ends_table(study)}
    if (ageing := study.ageing) is not None:
        tables["ageing"] = TextTable(
            ["time since a fast sweep (s)", *(f"{age_s:.3g}" for age_s in ageing["age_s"])],
            [["mean hover loss (dB)", *map(_decibels, ageing["mean_hover_loss_db"])]],
        )
    if (found := study.tracking) is not None:
        tables["tracking"] = TextTable(
            ["beams", "best fixed pair", "tracked", "best at every moment"],
            [
                [
                    "mean hover loss (dB)",
                    *(_decibels(found[f"{name}_db"]) for name in ("fixed", "tracked", "oracle")),
                ]
            ],
        )
    if (rates := study.rates) is not None:
        rows = [["no link", "0", f"{100 * rates['outage']:.1f}"]]
        rows += [[str(r["mcs"]), f"{r['phy_rate_mbps']:g}", f"{100 * r['share']:.1f}"] for r in rates["mcs"]]
        rows.append(["mean", f"{rates['mean_phy_rate_mbps']:.0f}", ""])
        tables["rates"] = TextTable(["802.11ad MCS", "PHY rate (Mb/s)", "time (%)"], rows)
    if study.sweeps:
        tables["sweep"] = curve_table(study.sweeps, study.curves, _SWEPT)
    if study.errors:
        rows = [
            [
                MODEL_NAMES[name],
                number(error.bias_db),
                number(error.mean_absolute_db),
                number(error.max_cdf_gap),
            ]
            for name, error in study.errors.items()
        ]
        header = ["model less measured", "bias (dB)", "mean gap (dB)", "largest CDF gap"]
        tables["errors"] = TextTable(header, rows)
    return tables


def _loss_table(study: HoverStudy) -> TextTable:
    cases = study.cases.values()
    parts = {
        "mean hover loss": "hover_db",
        "- beam selection": "selection_db",
        "- misalignment": "misalignment_db",
        "- range": "range_db",
        "free space": "free_space_db",
        "airframe": "airframe_db",
        "mean total loss": "total_db",
    }
    rows = [
        [label, *(_decibels(getattr(case.split, part)) for case in cases)] for label, part in parts.items()
    ]
    for percent in (10, 50, 90, 99):
        quantiles = (_decibels(case.distribution.quantile_db(percent / 100)) for case in cases)
        rows.append([f"hover loss, {percent} % quantile", *quantiles])
    return TextTable(["loss (dB)", *(case.label for case in cases)], rows)


def _ends_table(study: HoverStudy) -> TextTable:
    def column(end: End) -> dict[str, str]:
        hover = end.hover
        time_s = None if hover is FIXED else study.correlation_time_s or hover.correlation_time_s
        metres = hover.sigma_x_m, hover.sigma_y_m, hover.sigma_z_m
        return {
            "motion": hover.name,
            "deviation in x, y, z (m)": ", ".join(number(sigma, 3) for sigma in metres),
            "in pitch, yaw (deg)": f"{hover.sigma_pitch_deg:.2f}, {hover.sigma_yaw_deg:.2f}",
            "correlation time (s)": number(time_s, 1),
            "pointing error az, el (deg)": "{:.2f}, {:.2f}".format(*study.link.pointing_sigma_deg(end)),
            "pattern": end.pattern.name,
            "airframe (dB)": number(end.airframe_loss_db),
        }

    tx, rx = map(column, study.ends)
    return TextTable(["", "transmitter", "receiver"], [[label, tx[label], rx[label]] for label in tx])
