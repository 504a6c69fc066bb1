"""The chamber report: polar plots of the sweeps, of the body loss and of the XPD."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.figures import FigureStyle
from skysounder.figures.description import Chart, Panel
from skysounder.flight.chamber_files import Plane
from skysounder.models import elevation_published
from skysounder.models.chamber import POLARISATIONS, Cut, Sweeps
from skysounder.studies.chamber import ChamberStudy, PlaneResults
from skysounder_apps.reports import papers
from skysounder_apps.reports.figures import line_style, new_figure
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import number, printable
from skysounder_apps.terminal.chamber import difference_sentences, mount_table

_TITLES = {"VV": "VV (co-polar)", "HH": "HH (co-polar)", "VH": "VH (cross-polar)"}
_MAX_SPAN_DB = 60


def write_chamber_report(
    folder: Path,
    study: ChamberStudy,
    summary: dict[str, Any],
    style: FigureStyle,
    *,
    subtitle: str,
    published: bool,
    most_planes: int,
) -> None:
    """Write ``report.html`` and ``figures/`` into ``folder``. ``summary`` names the pattern files."""
    report = Report("Chamber sweeps", subtitle, folder, style, simulated=summary["simulated"])
    names = dict.fromkeys(mount["mount"] for mount in summary["mounts"])
    styles = {name: line_style(index) for index, name in enumerate(names)}
    report.main_table("mounts", "Body loss and XPD of each mount.", *mount_table(summary))
    report.paragraph(
        "Body loss is the bare antenna's power less the mounted one's, on VV. XPD is HH less VH. Means are "
        "of the dB values over azimuth, which runs clockwise from the nose."
    )
    for sentence in difference_sentences(summary):
        report.paragraph(sentence)
    if published:
        _published(report)
    report.distrust(study.cautions)
    if len(study.planes) > most_planes:
        report.paragraph(
            f"Only the first {most_planes} of the {len(study.planes)} pairs of frequency and elevation are "
            "drawn. Choose others with --frequency-hz and --elevation-deg."
        )
    for index, (plane, results) in enumerate(list(study.planes.items())[:most_planes], 1):
        own = {mount.name: styles[mount.name] for mount in results.mounts}
        _plane(report, plane, results, own, f"-{index}" * (len(study.planes) > 1))
    if files := {mount["pattern"]: mount["mount"] for mount in summary["mounts"] if mount["pattern"]}:
        report.heading("Effective patterns")
        report.paragraph(
            "Gain over the bare antenna, and XPD, by azimuth. In a file of several elevations the gain is "
            "over the bare antenna at the horizon. Give one to a campaign file as 'pattern', or to "
            "'skysounder simulate flight --pattern'."
        )
        report.table(("mount", "file"), [(mount, file) for file, mount in files.items()], left=2)
    report.finish({papers.BADI: "the body loss and the XPD of a mount"})


def _plane(report: Report, plane: Plane, results: PlaneResults, styles: Mapping[str, Any], end: str) -> None:
    """The figures of one frequency and elevation. Their names finish with ``end``."""

    def add(heading: str, figure: Chart, caption: str, name: str, data: dict[str, Any]) -> None:
        report.heading(f"{heading} at {plane}" if str(plane) else heading)
        figure.title = str(plane)
        stated = {
            key: [value] * len(data["mount"]) for key, value in plane._asdict().items() if value is not None
        }
        report.figure(figure, caption, name=name + end, data=data | stated)

    figure, data = _patterns(results.sweeps, styles)
    add("Sweeps", figure, "Received power against azimuth, on one scale.", "patterns", data)
    mounts = results.mounts
    for heading, name, column, cuts in (
        ("Body loss", "body-loss", "body_loss_db", {m.name: m.body_loss for m in mounts if m.body_loss}),
        ("XPD", "xpd", "xpd_db", {m.name: m.xpd for m in mounts if m.xpd}),
    ):
        if cuts:
            caption = f"{heading} against azimuth. The mean of each curve is in the legend."
            add(heading, _against_azimuth(cuts, heading, styles), caption, name, _rows(cuts, column))


def _published(report: Report) -> None:
    report.paragraph(f"Published for a DJI Matrice 100 at 2.5 GHz ({elevation_published.SOURCE}):")
    report.table(
        ("mount", "mean loss (dB)", "worst loss (dB)", "mean XPD (dB)"),
        [
            (name, *map(number, (*elevation_published.BODY_LOSS_DB.get(name, (None, None)), xpd_db)))
            for name, xpd_db in elevation_published.CHAMBER_XPD_DB.items()
        ],
    )


def _curve(cut: Cut) -> tuple[np.ndarray, np.ndarray]:
    """Closed where the sweep is, and broken where it did not go."""
    azimuth_deg = np.union1d(cut.azimuth_deg, np.arange(361.0))
    return azimuth_deg, cut.at(azimuth_deg)


def _limits(cuts: list[Cut]) -> tuple[float, float]:
    top = 5 * math.floor(max(cut.level_db.max() for cut in cuts) / 5) + 5
    return max(5 * math.floor(min(cut.level_db.min() for cut in cuts) / 5) - 5, top - _MAX_SPAN_DB), top


def _polar(
    axes: Panel, cuts: Mapping[str, Cut], styles: Mapping[str, Any], limits: tuple[float, float]
) -> None:
    for name, cut in cuts.items():
        azimuth_deg, level_db = _curve(cut)
        axes.plot(azimuth_deg, np.maximum(level_db, limits[0]), **styles[name])
    axes.set(polar=True, ylim=limits)


def _patterns(sweeps: Sweeps, styles: Mapping[str, Any]) -> tuple[Chart, dict[str, Any]]:
    swept = [kind for kind in POLARISATIONS if any(key[1] == kind for key in sweeps)]
    figure, axes = new_figure(1, len(swept))
    named = {name: style | {"label": printable(name)} for name, style in styles.items()}
    for panel, kind in zip(axes, swept, strict=True):
        cuts = {name: cut for (name, polarisation), cut in sweeps.items() if polarisation == kind}
        _polar(panel, cuts, named, _limits(list(sweeps.values())))
        panel.title = f"{_TITLES[kind]}, dB"
    data = _rows(sweeps, "power_db")
    data["polarisation"] = [polarisation for _, polarisation in data["mount"]]
    data["mount"] = [name for name, _ in data["mount"]]
    return figure, data


def _against_azimuth(cuts: Mapping[str, Cut], quantity: str, styles: Mapping[str, Any]) -> Chart:
    figure, (polar, flat) = new_figure(1, 2, width_ratios=(2, 3))
    named = {
        name: styles[name] | {"label": f"{printable(name)}: {cut.mean_db:.2f} dB"}
        for name, cut in cuts.items()
    }
    _polar(polar, cuts, named, _limits(list(cuts.values())))
    polar.title = f"{quantity}, dB"
    for name, cut in cuts.items():
        flat.plot(*_curve(cut), **named[name])
    flat.set(
        xlabel="Azimuth from the nose (deg)",
        ylabel=f"{quantity} (dB)",
        xlim=(0, 360),
        xticks=range(0, 361, 45),
    )
    return figure


def _rows(cuts: Mapping[Any, Cut], column: str) -> dict[str, Any]:
    return {
        "mount": [key for key, cut in cuts.items() for _ in cut.azimuth_deg],
        "azimuth_deg": np.concatenate([cut.azimuth_deg for cut in cuts.values()]),
        column: np.concatenate([cut.level_db for cut in cuts.values()]),
    }
