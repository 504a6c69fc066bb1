"""The report of `hover-loss`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from skysounder.cautions import beyond_range
from skysounder.figures import FigureStyle
from skysounder.models.hover_distribution import LossDistribution
from skysounder.models.hover_loss import MIN_DISTANCE_SIGMAS, beam_choices, mean_loss
from skysounder.studies.hover_loss import HoverStudy
from skysounder_apps.reports import papers
from skysounder_apps.reports.curves import each_curve, label_curves
from skysounder_apps.reports.figures import line_style, new_figure
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import hover_loss as hover_text
from skysounder_apps.terminal.curves import COLUMN_LABELS

_PROBABILITY = np.arange(1, 500) / 500


def write_report(study: HoverStudy, folder: Path, style: FigureStyle) -> None:
    """Write report.html and figures/ into ``folder``."""
    link, tables = study.link, hover_text.tables(study)
    subtitle = f"{link.distance_m:g} m at {link.frequency_hz / 1e9:g} GHz"
    report = Report("Hover loss", subtitle, folder, style, simulated=study.simulated)
    report.paragraph(hover_text.headline(study))
    report.main_table("loss", "The hover loss and its parts.", *tables["loss"])
    report.paragraph(
        "Means are of the value in dB. Beam selection is the patterns' loss at rest, and misalignment is "
        "what motion adds to it, which can be negative. A fast sweep picks the beams nearest to where the "
        "drone is at that moment, and the drone then moves on. The printed sweep follows the paper's "
        "equations, which pick almost uniformly."
    )
    report.distrust(study.cautions)

    report.heading("Loss")
    _distribution(report, study)
    _distance(report, study)
    if "ageing" in tables:
        report.paragraph(
            "A sweep's choice goes stale as the drone moves, until it costs the fast sweep's mean:"
        )
        report.table(*tables["ageing"])

    if study.sweeps:
        report.heading("Sweep")
        _sweep(report, study)
        report.main_table("sweep", "The sweep.", *tables["sweep"])

    if "tracking" in tables:
        report.heading("Tracking")
        report.paragraph(
            f"{hover_text.tracking_lines(study)[0]} These means are over mountings that lie anywhere between "
            "two beams, so the fixed pair's differs a little from the aligned pair's above."
        )
        report.main_table("tracking", "What tracking gains.", *tables["tracking"])

    report.heading("Four models")
    _models(report, study)
    if "errors" in tables:
        report.main_table("errors", "Each model against the measured loss.", *tables["errors"])
    if "rates" in tables:
        report.heading("Rate")
        _rates(report, study)
        report.main_table("rates", "The rates.", *tables["rates"])

    report.heading("Motion and beams")
    report.table(*tables["ends"])
    _patterns(report, study)
    _selection(report, study)
    report.finish({papers.GARCIA_SANCHEZ: "the hover loss and its four models"})


def _cdf_curves(curves: dict[str, tuple[str, np.ndarray]], label: str) -> tuple:
    figure, (axes,) = new_figure()
    for index, (name, loss_db) in enumerate(curves.values()):
        axes.plot(loss_db, _PROBABILITY, label=name, **line_style(index))
    axes.set(xlabel=label, ylabel="Cumulative probability", ylim=(0, 1))
    return figure, {"probability": _PROBABILITY} | {f"{key}_db": curve[1] for key, curve in curves.items()}


def _distribution(report: Report, study: HoverStudy) -> None:
    curves = {
        key: (case.label, case.distribution.quantile_db(_PROBABILITY)) for key, case in study.cases.items()
    }
    figure, data = _cdf_curves(curves, "Hover loss (dB)")
    report.figure(figure, "The distribution of the hover loss.", name="hover_cdf", data=data)


def _models(report: Report, study: HoverStudy) -> None:
    models, names = dict(study.models), dict(hover_text.MODEL_NAMES)
    if study.measured is not None:
        models["measured"] = LossDistribution(np.sort(study.measured.loss_db), 0.0)
        names["measured"] = f"measured (n = {study.measured.loss_db.size})"
    curves = {
        key: (names[key], model.quantile_db(_PROBABILITY) + model.fixed_db) for key, model in models.items()
    }
    figure, data = _cdf_curves(curves, "Total loss (dB)")
    caption = (
        "Each model adds one effect: hovering with aligned static patterns (ideal), the airframe's loss and "
        f"pattern (aerial), and the choice of beams (full: {study.case.label})."
    )
    report.figure(figure, caption, name="hover_models", data=data)


def _distance(report: Report, study: HoverStudy) -> None:
    here_m = study.link.distance_m
    nearest_m = min(max(here_m / 4, 1.01 * MIN_DISTANCE_SIGMAS * max(study.link.sigma_m), 0.01), here_m)
    distances_m = np.geomspace(nearest_m, min(20 * here_m, 1e6), 25)
    figure, (left, right) = new_figure(1, 2, sharex=True, xlog=True)
    data = {"distance_m": distances_m}
    for index, (key, case) in enumerate(study.cases.items()):
        if key == "printed_sweep" and case is not study.case:
            continue
        with beyond_range():  # said once already, for the link itself
            splits = [mean_loss(replace(case.link, distance_m=d), case.beams) for d in distances_m]
        data[f"{key}_hover_db"] = np.array([split.hover_db for split in splits])
        data[f"{key}_total_db"] = np.array([split.total_db for split in splits])
        left.plot(distances_m, data[f"{key}_hover_db"], label=case.label, **line_style(index))
        right.plot(distances_m, data[f"{key}_total_db"], label=case.label, **line_style(index))
    for axes, label in ((left, "Mean hover loss (dB)"), (right, "Mean total loss (dB)")):
        axes.guide("x", here_m, color="#999999")
        axes.set(xlabel="Distance (m)", ylabel=label)
    caption = "The same motion takes up a smaller angle from further away. The thin line marks this link."
    report.figure(figure, caption, name="hover_distance", data=data)


def _sweep(report: Report, study: HoverStudy) -> None:
    shown = {"mean_hover_loss_db": "Mean hover loss (dB)", "mean_total_loss_db": "Mean total loss (dB)"}
    shown |= {"mean_phy_rate_mbps": "Mean rate (Mb/s)"} if "mean_phy_rate_mbps" in study.curves else {}
    figure, panels = new_figure(1, len(shown), sharex=True)
    for own, style, label in each_curve(study.sweeps, study.curves):
        for axes, (name, title) in zip(panels, shown.items(), strict=True):
            axes.plot(own[study.sweeps[0].column], own[name], marker=".", label=label, **style)
            axes.ylabel = title
    label_curves(figure, study.sweeps, COLUMN_LABELS)
    report.figure(
        figure, f"For the {study.case.label}, with all else held.", name="hover_sweep", data=study.curves
    )


def _rates(report: Report, study: HoverStudy) -> None:
    assert study.rates is not None
    rows = [{"mcs": "none", "phy_rate_mbps": 0.0, "share": study.rates["outage"]}, *study.rates["mcs"]]
    data = {key: [row[key] for row in rows] for key in rows[0]}
    figure, (axes,) = new_figure(height_in=1.9, xticks=range(len(rows)), xnames=list(map(str, data["mcs"])))
    axes.bars(axes.xticks, 100 * np.array(data["share"]), color=line_style(0)["color"])
    axes.set(xlabel="802.11ad MCS", ylabel="Share of time (%)")
    caption = f"With an aligned SNR of {study.snr_db:.1f} dB, by Terragraph's {study.rate_table} thresholds."
    report.figure(figure, caption, name="hover_rates", data=data)


def _patterns(report: Report, study: HoverStudy) -> None:
    link = study.link
    patterns = {"tx": ("transmitter", link.tx.pattern), "rx": ("receiver", link.rx.pattern)}
    if study.ideal[0] != link.tx.pattern and study.ideal[0] != link.rx.pattern:
        patterns["static"] = ("static", study.ideal[0])
    figure, panels = new_figure(1, 2, sharey=True, height_in=2.3, ylabel="Gain below the peak (dB)")
    data = {}
    for axis, (axes, name) in enumerate(zip(panels, ("azimuth", "elevation"), strict=True)):
        sigma_deg = link.pointing_sigma_deg(link.tx)[axis]
        angle_deg = data[f"{name}_deg"] = np.linspace(-1, 1, 601) * min(max(5 * sigma_deg, 15), 90)
        axes.guide("x", -sigma_deg, sigma_deg, color="#dddddd", label="±1 deviation")
        for index, (key, (label, pattern)) in enumerate(patterns.items()):
            loss_db = pattern.loss_db(angle_deg, 0.0) if axis == 0 else pattern.loss_db(0.0, angle_deg)
            data[f"{key}_{name}_gain_db"] = -loss_db
            axes.plot(angle_deg, -loss_db, label=label, **line_style(index))
        axes.xlabel = f"{name.capitalize()} off the beam (deg)"
    report.figure(
        figure, "The patterns, and the transmitter's pointing error.", name="hover_patterns", data=data
    )


def _selection(report: Report, study: HoverStudy) -> None:
    figure, (axes,) = new_figure(height_in=1.9)
    data = {"tx_deg": study.sweep.azimuths_deg}
    for index, key in enumerate(("fast_sweep", "printed_sweep"), 1):
        case = study.cases[key]
        data[key] = beam_choices(case.link, case.beams)[0][0].weight
        axes.plot(data["tx_deg"], data[key], label=case.label, marker="os"[index - 1], **line_style(index))
    axes.set(xlabel="The transmitter's steering angle (deg)", ylabel="Probability")
    report.figure(figure, "The beam that a sweep picks.", name="hover_selection", data=data)
