"""The report of `outage`."""

from pathlib import Path
from typing import Any

import numpy as np

from skysounder.figures import FigureStyle
from skysounder.figures.description import Colours, Panel
from skysounder.models.outage import SquareArray
from skysounder.studies.outage import PLOTTED_OUTAGES, RESOLVED_OUTAGE, OutageStudy, with_pattern
from skysounder.units import to_db
from skysounder_apps.reports import papers
from skysounder_apps.reports.curves import each_curve, label_curves
from skysounder_apps.reports.figures import edges_of, line_style, new_figure, point_style
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import outage as outage_text

_PATTERN_RANGE_DB = 40
_METHODS: dict[str, dict[str, Any]] = {
    "quadrature": {"linestyle": "-"},
    "closed form": {"linestyle": ":"},
    "Monte Carlo": {"linestyle": "none", "marker": "o", "hollow": True},
}


def write_report(study: OutageStudy, folder: Path, style: FigureStyle) -> None:
    """Write report.html and figures/ into ``folder``."""
    tables, shape = outage_text.tables(study), "square" if study.scenario.square else "linear"
    subtitle = f"{study.scenario.kind.upper()}, {shape} arrays"
    report = Report("Outage", subtitle, folder, style, simulated=study.simulated)
    report.paragraph(outage_text.headline(study))
    report.main_table("methods", "The link by each method.", *tables["methods"])
    report.paragraph(
        "Quadrature and Monte Carlo over the same pattern should agree. The sector form is the papers' "
        "approximation: a staircase that lies on or above the main lobe, with nothing beyond it."
    )
    report.distrust(study.cautions)

    report.heading("Distribution")
    _distribution(report, study)

    report.heading("Array size")
    _sizes(report, study)
    if study.sweeps:
        report.heading("Sweep")
        _sweep(report, study)
        report.main_table("sweep", "The sweep.", *tables["sweep"])

    report.heading("Link")
    report.table(*tables["nodes"])
    report.table(*tables["channel"])
    _pattern(report, study)
    square = {papers.DABIRI_SQUARE: "the outage of square arrays", papers.TR_38_901: "the element's pattern"}
    report.finish(square if study.scenario.square else {papers.DABIRI_LINEAR: "the outage of linear arrays"})


def _outage_axis(axes: Panel, outages: Any, label: str = "Outage") -> None:
    """A logarithmic axis over what is resolved. Zeros fall off its foot."""
    outages = np.clip(outages, RESOLVED_OUTAGE, 1)
    ends = 10 ** np.floor(np.log10(outages.min()) - 0.01), 1.5 * 10 ** np.ceil(np.log10(outages.max()))
    axes.set(ylabel=label, ylog=True, ylim=ends)


def _pattern(report: Report, study: OutageStudy) -> None:
    node = study.scenario.drones.index(True)
    array: Any = study.link.arrays[node]
    if isinstance(array, SquareArray):
        unit, sigma, offset = "deg", np.ravel(array.sigma_deg)[0], np.ravel(array.offset_deg)[0]
        reach = min(max(np.degrees(5 / array.elements), abs(offset) + 4 * sigma), 85)
    else:
        unit, sigma, offset = "mrad", array.sigma_mrad, array.offset_mrad
        reach = max(2500 / (array.elements * array.spacing), abs(offset) + 4 * sigma)
    angle = np.linspace(-reach, reach, 1201)
    data = {f"error_{unit}": angle}
    figure, (axes,) = new_figure(height_in=2.1)
    axes.guide("x", offset - sigma, offset + sigma, color="#dddddd", label="±1 deviation")
    peak_dbi = to_db(array.peak_gain)
    for index, pattern in enumerate(array.PATTERNS):
        modelled: Any = with_pattern(study.link, pattern).arrays[node]
        gain = data[f"{pattern}_gain"] = modelled.gain(angle)
        axes.plot(angle, to_db(np.maximum(gain, 1e-9)), label=pattern, **line_style(index))
    axes.set(
        xlabel=f"Pointing error ({unit})",
        ylabel="Gain (dBi)",
        ylim=(peak_dbi - _PATTERN_RANGE_DB, peak_dbi + 2),
    )
    caption = f"The gain of the {study.node_names[node]} array, beside its pointing error."
    report.figure(figure, caption, name="outage_pattern", data=data)


def _distribution(report: Report, study: OutageStudy) -> None:
    link, estimate, threshold_db = study.link, study.estimate, study.scenario.threshold_db
    shown = estimate.snr_db[:-1] >= min(threshold_db - 10, link.aligned_snr_db - 30)
    shown &= estimate.snr_db[:-1] <= link.aligned_snr_db + 10
    snr_db, half_bin_db = estimate.snr_db[:-1][shown], np.diff(estimate.snr_db)[0] / 2
    figure, (left, right) = new_figure(1, 2, sharex=True)
    cdfs, pdfs = {}, {}
    for index, pattern in enumerate(link.arrays[0].PATTERNS):
        modelled = with_pattern(link, pattern)
        cdfs[f"{pattern}_cdf"], pdfs[f"{pattern}_pdf_per_db"] = (
            modelled.outage(snr_db),
            modelled.pdf_per_db(snr_db),
        )
        left.plot(snr_db, cdfs[f"{pattern}_cdf"], label=pattern, **line_style(index))
        right.plot(snr_db, pdfs[f"{pattern}_pdf_per_db"], label=pattern, **line_style(index))
    _outage_axis(left, list(cdfs.values()), "Probability of a lower SNR")
    cdf = estimate.cdf[:-1][shown]
    # The two bins that meet at each point, so that all columns share one SNR.
    pdf = np.interp(snr_db, estimate.snr_db[:-1] + half_bin_db, estimate.pdf_per_db)
    dots = {**point_style(4), "hollow": True, "markevery": max(1, snr_db.size // 25)}
    left.plot(
        snr_db, np.where(cdf * estimate.draws >= PLOTTED_OUTAGES, cdf, np.nan), label="Monte Carlo", **dots
    )
    right.plot(snr_db, pdf, label="Monte Carlo", **dots)
    for axes in (left, right):
        axes.guide("x", threshold_db, color="#999999")
        axes.set(xlabel="SNR (dB)", xlim=(snr_db[0], snr_db[-1]))
    right.ylabel = "Density (1/dB)"
    data = {"snr_db": snr_db, **cdfs, "monte_carlo_cdf": cdf, **pdfs, "monte_carlo_pdf_per_db": pdf}
    caption = f"CDF and PDF of the SNR, with {estimate.draws} draws. The thin line is the threshold."
    report.figure(figure, caption, name="outage_distribution", data=data)


def _sizes(report: Report, study: OutageStudy) -> None:
    sizing = study.sizing
    outages, best = sizing.outages, sizing.elements
    sizes = np.arange(1, len(outages) + 1)
    figure, (axes,) = new_figure(height_in=2.6 if outages.ndim == 1 else 3.4, whole="xy")
    if outages.ndim == 1:
        axes.plot(sizes, outages, marker=".", **line_style(0))
        axes.plot(best[0], max(sizing.outage, RESOLVED_OUTAGE), markersize=7, **point_style(3))
        _outage_axis(axes, outages)
        axes.xlabel = "Elements at every node"
        data = {"elements": sizes, "outage": outages}
    else:
        exponent = np.log10(np.maximum(outages, RESOLVED_OUTAGE))
        colours = Colours("log10 of the outage", exponent.min(), exponent.max(), "cividis")
        axes.cells(edges_of(sizes), edges_of(sizes), exponent.T, colours)
        axes.plot(*best, marker="*", markersize=8, outlined=True, linestyle="none")
        axes.set(
            xlabel="Transmitter's elements on a side", ylabel="Receiver's elements on a side", equal=True
        )
        tx, rx = np.meshgrid(sizes, sizes, indexing="ij")
        data = {"tx_elements": tx.ravel(), "rx_elements": rx.ravel(), "outage": outages.ravel()}
    caption = (
        f"Outage against array size, up to {sizes[-1]}. The mark is the least: {sizing.outage:.3e} with "
        f"{', '.join(map(str, best))} elements."
    )
    report.figure(figure, caption, name="outage_sizes", data=data)


def _sweep(report: Report, study: OutageStudy) -> None:
    swept, column = study.swept, study.sweeps[0].column
    resized = not study.scenario.elements and "elements" not in swept
    figure, (axes, *panels) = new_figure(3 + resized, height_in=2.1, sharex=True)
    figure.columns = len(panels)
    axes.set(wide=True, height_in=3.0)
    for own, style, label in each_curve(study.sweeps, swept):
        x, colour = own[column], style["color"]
        if study.compare_sweep:
            label = label and f"{outage_text.LABELS[study.sweeps[1].column]} {label}"
            style = {"color": colour}  # dashes tell the methods apart here, so colour alone names a curve
            counted = own["monte_carlo_outage"]
            counted = np.where(counted * study.draws >= PLOTTED_OUTAGES, counted, np.nan)
            outages = own["quadrature_outage"], own["closed_form_outage"], counted
            for outage, marks in zip(outages, _METHODS.values(), strict=True):
                axes.plot(x, outage, label=label, **style, **marks)
        else:
            axes.plot(x, own["outage"], marker=".", label=label, **style)
        panels[0].plot(x, own["capacity_bps_hz"], label=label, **style)
        panels[1].plot(x, own["bit_error_rate"], label=label, **style)
        for index, name in enumerate(study.node_names[: resized * (1 if study.scenario.same_size else 2)]):
            panels[2].plot(
                x,
                own[f"{name}_elements"],
                **point_style(index) | {"color": colour},
                hollow=bool(index),
                label=label,
            )
    if study.compare_sweep:
        for method, marks in _METHODS.items():
            axes.plot([], [], label=method, **marks)
    _outage_axis(axes, swept["outage"])
    _outage_axis(panels[1], swept["bit_error_rate"], f"Bit error rate, {study.modulation.upper()}")
    panels[0].ylabel = "Ergodic capacity (b/s/Hz)"
    if resized:
        panels[2].set(ylabel="Best size (elements)", whole="y")
    label_curves(figure, study.sweeps, outage_text.LABELS)
    caption = f"The sweep, {'with the best size at each point' if resized else 'with all else held'}."
    if study.compare_sweep:
        figure.legend_title = ""
        caption += f" Monte Carlo is drawn where it counted at least {PLOTTED_OUTAGES} outages."
    if resized and not study.scenario.same_size:
        caption += " Filled marks are the transmitter's size, and hollow ones the receiver's."
    report.figure(figure, caption, name="outage_sweep", data=swept)
