"""The report of `skysounder select`."""

from pathlib import Path

import numpy as np

from skysounder.beams.fit import Motion
from skysounder.figures import FigureStyle
from skysounder.studies.selection import SelectionStudy
from skysounder_apps.reports import papers
from skysounder_apps.reports.beam_map import draw_map, map_columns
from skysounder_apps.reports.figures import line_style, new_figure
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import selection as text

# Sizes differ, so that methods which agree stay visible inside each other.
_MARKS = {"model": ("o", 17, "#d55e00"), "recentred": ("s", 11, "#000000")}
_MARKS |= {"weighted": ("D", 7, "#cc79a7"), "argmax": ("x", 6, "#003f72")}


def _map(report: Report, study: SelectionStudy) -> None:
    figure, (axes,) = new_figure(height_in=3.6, equal=True, whole="xy")
    sweep, fit = study.sweep, study.chosen.fit
    draw_map(axes, sweep)
    style = {"linestyle": "none", "outlined": True}
    for method, choice in study.choices.items():
        marker, size, colour = _MARKS[method]
        label = f"{method}: {choice.predicted.hover_db:.1f} dB"
        place = choice.rx_deg, choice.tx_deg
        axes.plot(*place, marker=marker, markersize=size, color=colour, label=label, hollow=True, **style)
    centre = fit.rx_offset_deg, fit.tx_offset_deg
    axes.plot(*centre, marker=".", color="#d55e00", label="fitted centre", **style)
    figure.legend_title = "Predicted hover loss"
    caption = "The level of each pair, and each method's choice. Blank pairs were not decoded."
    report.figure(figure, caption, name="beam_map", data=map_columns([sweep]))


def _motion(report: Report, study: SelectionStudy) -> None:
    sweep = study.sweep
    motion = Motion.of(sweep, study.link.distance_m)
    reading = np.arange(1, len(sweep) + 1)
    figure, (axes,) = new_figure(height_in=1.9)
    axes.plot(reading, motion.a_deg, label="azimuth", **line_style(0))
    axes.plot(reading, motion.e_deg, label="elevation", **line_style(1))
    axes.guide("x", reading[np.nanargmax(sweep.level_db)], label="strongest reading", **line_style(3))
    axes.set(xlabel="Reading", ylabel="Off the centre (deg)")
    report.heading("Motion during the sweep")
    data = {"reading": reading, "azimuth_deg": motion.a_deg, "elevation_deg": motion.e_deg}
    report.figure(figure, "Where the drone was, as seen from the other end.", name="motion", data=data)


def write_report(study: SelectionStudy, folder: Path, style: FigureStyle) -> None:
    """Write report.html and figures/ into ``folder``."""
    report = Report("Beam selection", text.headline(study), folder, style, simulated=study.simulated)
    report.paragraph(f"{text.verdict(study).capitalize()}.")
    report.main_table("methods", "Each method's choice.", *text.table(study))
    report.paragraph(
        "Swept is the pair's level during the sweep. The other figures are long-run means in dB, predicted "
        "from the fitted centre and the motion. They all rest on the model's fit, so they favour its choice."
    )
    report.distrust(study.cautions)
    report.heading("Beam pairs")
    _map(report, study)
    report.table(["Basis", ""], [line.split(": ", 1) for line in text.explanation(study)], left=2)
    if study.positions != "none":
        _motion(report, study)
    report.finish({papers.GARCIA_SANCHEZ: "the hover loss and the weighted selector"})
