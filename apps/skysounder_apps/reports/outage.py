"""The report of `outage`."""

from pathlib import Path
from typing import Any

import numpy as np

from skysounder.models.outage import SquareArray
from skysounder.studies.outage import RESOLVED_OUTAGE, OutageStudy, with_pattern
from skysounder.units import to_db
from skysounder_apps.reports.figures import line_style, log_axis, new_figure, point_style
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import outage as outage_text

OPTIONAL_FILES = [f"figures/outage_sweep.{suffix}" for suffix in ("png", "pdf", "csv")]
_PLOTTED_OUTAGES = 10
_PATTERN_RANGE_DB = 40


def write_report(study: OutageStudy, folder: Path) -> None:
    """Write report.html and figures/ into ``folder``."""
    tables, shape = outage_text.tables(study), "square" if study.scenario.square else "linear"
    subtitle = f"{study.scenario.kind.upper()}, {shape} arrays"
    report = Report("Outage", subtitle, figure_dir=folder / "figures", simulated=study.simulated)
    report.paragraph(outage_text.headline(study))
    report.cautions(study.cautions)

    report.heading("Link")
    report.table(*tables["nodes"])
    report.table(*tables["channel"])
    _pattern(report, study)

    report.heading("Distribution")
    report.table(*tables["methods"])
    report.paragraph(
        "Quadrature and Monte Carlo over the same pattern should agree. The sector form is the papers' "
        "approximation: a staircase that lies on or above the main lobe, with nothing beyond it."
    )
    _distribution(report, study)

    report.heading("Array size")
    _sizes(report, study)
    if study.sweep is not None:
        report.heading("Sweep")
        _sweep(report, study, study.sweep.column)
        report.table(*tables["sweep"])
    report.write(folder / "report.html")


def _outage_axis(axes: Any, outages: Any, label: str = "Outage") -> None:
    """A logarithmic axis over what is resolved. Zeros fall off its foot."""
    outages = np.clip(outages, RESOLVED_OUTAGE, 1)
    axes.set_ylim(
        10 ** np.floor(np.log10(outages.min()) - 0.01), 1.5 * 10 ** np.ceil(np.log10(outages.max()))
    )
    log_axis(axes)
    axes.set_ylabel(label)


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
    figure, axes = new_figure(height_in=2.6)
    axes.axvspan(offset - sigma, offset + sigma, color="#dddddd", label="±1 deviation")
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
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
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
        right.plot(snr_db, pdfs[f"{pattern}_pdf_per_db"], **line_style(index))
    _outage_axis(left, list(cdfs.values()), "Probability of a lower SNR")
    cdf = estimate.cdf[:-1][shown]
    # The two bins that meet at each point, so that all columns share one SNR.
    pdf = np.interp(snr_db, estimate.snr_db[:-1] + half_bin_db, estimate.pdf_per_db)
    dots = {**point_style(4), "markerfacecolor": "none", "markevery": max(1, snr_db.size // 25)}
    left.plot(
        snr_db, np.where(cdf * estimate.draws >= _PLOTTED_OUTAGES, cdf, np.nan), label="Monte Carlo", **dots
    )
    right.plot(snr_db, pdf, **dots)
    for axes in (left, right):
        axes.axvline(threshold_db, color="#999999", linewidth=0.8)
        axes.set(xlabel="SNR (dB)", xlim=(snr_db[0], snr_db[-1]))
    right.set_ylabel("Density (1/dB)")
    left.legend(loc="lower right")
    data = {"snr_db": snr_db, **cdfs, "monte_carlo_cdf": cdf, **pdfs, "monte_carlo_pdf_per_db": pdf}
    caption = f"CDF and PDF of the SNR, with {estimate.draws} draws. The thin line is the threshold."
    report.figure(figure, caption, name="outage_distribution", data=data)


def _sizes(report: Report, study: OutageStudy) -> None:
    sizing = study.sizing
    outages, best = sizing.outages, sizing.elements
    sizes = np.arange(1, len(outages) + 1)
    figure, axes = new_figure(height_in=3.2 if outages.ndim == 1 else 4.2)
    if outages.ndim == 1:
        axes.plot(sizes, outages, marker=".", **line_style(0))
        axes.plot(best[0], max(sizing.outage, RESOLVED_OUTAGE), markersize=7, **point_style(3))
        _outage_axis(axes, outages)
        axes.set_xlabel("Elements at every node")
        data = {"elements": sizes, "outage": outages}
    else:
        exponent = np.log10(np.maximum(outages, RESOLVED_OUTAGE))
        image = axes.pcolormesh(sizes, sizes, exponent.T, cmap="cividis", shading="nearest")
        figure.colorbar(image, label="log10 of the outage")
        axes.plot(*best, marker="*", markersize=11, color="white", markeredgecolor="black")
        axes.set(
            xlabel="Transmitter's elements on a side", ylabel="Receiver's elements on a side", aspect="equal"
        )
        axes.locator_params(axis="y", integer=True)
        axes.grid(False)
        tx, rx = np.meshgrid(sizes, sizes, indexing="ij")
        data = {"tx_elements": tx.ravel(), "rx_elements": rx.ravel(), "outage": outages.ravel()}
    axes.locator_params(axis="x", integer=True)
    caption = (
        f"Outage against array size, up to {sizes[-1]}. The mark is the least: {sizing.outage:.3e} with "
        f"{', '.join(map(str, best))} elements."
    )
    report.figure(figure, caption, name="outage_sizes", data=data)


def _sweep(report: Report, study: OutageStudy, column: str) -> None:
    swept, resized = study.swept, not study.scenario.elements and column != "elements"
    figure, panels = new_figure(1, 2 + resized, sharex=True)
    panels[0].plot(swept[column], swept["outage"], marker=".", **line_style(0))
    _outage_axis(panels[0], swept["outage"])
    panels[1].plot(swept[column], swept["capacity_bps_hz"], marker=".", **line_style(0))
    panels[1].set_ylabel("Ergodic capacity (b/s/Hz)")
    if resized:
        names = study.node_names[: 1 if study.scenario.same_size else 2]
        for index, name in enumerate(names):
            panels[2].plot(swept[column], swept[f"{name}_elements"], label=name, **point_style(index))
        panels[2].set_ylabel("Best size (elements)")
        panels[2].locator_params(axis="y", integer=True)
        if len(names) > 1:
            panels[2].legend()
    label = outage_text.COLUMN_LABELS[column]
    for axes in panels:
        axes.set_xlabel(label if column == "snr_db" else label[0].upper() + label[1:])
    caption = f"The sweep, {'with the best size at each point' if resized else 'with all else held'}."
    report.figure(figure, caption, name="outage_sweep", data=swept)
