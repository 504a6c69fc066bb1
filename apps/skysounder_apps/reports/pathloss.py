"""The report of `skysounder pathloss`."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from skysounder.beams import Sweep
from skysounder.beams.loss_points import LossPoints
from skysounder.beams.survey import DEFAULT_HEIGHT_M, Survey, standard_loss_db
from skysounder.models.pathloss import PathLossFit
from skysounder.models.pathloss_standards import STANDARDS
from skysounder.studies.path_loss import PathLossStudy
from skysounder_apps.reports.beam_map import draw_map, map_columns
from skysounder_apps.reports.figures import line_style, log_axis, new_figure, point_style
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import pathloss as results

MAPS_PER_FIGURE = 12
MAX_MAP_FIGURES = 10
_FIGURES = ("fits", "by_altitude", "by_rank", "standards", *(f"maps_{i + 1}" for i in range(MAX_MAP_FIGURES)))
OUTPUTS = ("report.html", *(f"figures/{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf", "csv")))
_MAP_COLUMNS = 4
_MAX_CURVES = 9


class _Plot:
    """Loss against distance, which remembers what it drew for the figure's CSV file."""

    def __init__(self) -> None:
        self.figure, self.axes = new_figure(height_in=3.6)
        self.data: dict[str, list[Any]] = {"series": [], "distance_m": [], "loss_db": []}

    def draw(self, name: str, distance_m: Any, loss_db: Any, **style: Any) -> None:
        self.axes.plot(distance_m, loss_db, **{"label": name, **style})
        self.data["series"] += [name] * len(distance_m)
        self.data["distance_m"] += list(distance_m)
        self.data["loss_db"] += list(loss_db)

    def points(self, name: str, points: LossPoints, **style: Any) -> None:
        self.draw(name, points.distance_m, points.loss_db, **style)

    def line(self, name: str, fit: PathLossFit, points: LossPoints, **style: Any) -> None:
        """A fit over its own distances, once for each carrier of its points."""
        ends_m = np.array(fit.distance_range_m)
        for index, hz in enumerate(np.unique(points.frequency_hz)[:_MAX_CURVES]):
            self.draw(
                name, ends_m, fit.loss_db(ends_m, frequency_hz=hz), label="" if index else name, **style
            )

    def add_to(self, report: Report, name: str, caption: str) -> None:
        log_axis(self.axes, "x")
        decades = math.log10(max(self.data["distance_m"]) / min(self.data["distance_m"]))
        ticks = (1,) if decades > 3 else (1, 2, 5) if decades > 1.3 else (1, 1.5, 2, 3, 4, 6, 8)
        self.axes.xaxis.set_major_locator(LogLocator(subs=ticks))
        self.axes.set(xlabel="Distance (m)", ylabel="Path loss (dB)")
        self.axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        report.figure(self.figure, caption, name=name, data=self.data)


def _fits(report: Report, survey: Survey) -> None:
    report.heading("Fits")
    plot, overall, every = _Plot(), survey.overall, survey.all_sweeps
    repeats = every is not None and len(every.points) > len(overall.points)
    if every is not None and repeats:
        used = set(overall.points.sweeps)
        others = every.points.take([sweep not in used for sweep in every.points.sweeps])
        plot.points("other sweeps", others, **{**point_style(7), "markerfacecolor": "none"})
    if survey.by_frequency:
        for index, (hz, fits) in enumerate(list(survey.by_frequency.items())[:_MAX_CURVES]):
            plot.points(f"{hz / 1e9:g} GHz", fits.points, **point_style(index))
            plot.line(f"CI, n = {fits.ci.exponent:.2f}", fits.ci, fits.points, **line_style(index))
    else:
        plot.points("best sweep at each place" if every else "points", overall.points, **point_style(0))
        plot.line(f"CI, n = {overall.ci.exponent:.2f}", overall.ci, overall.points, **line_style(0))
        plot.line(f"FI, n = {overall.fi.exponent:.2f}", overall.fi, overall.points, **line_style(1))
        if every is not None and repeats:
            plot.line(
                f"CI of every sweep, n = {every.ci.exponent:.2f}", every.ci, every.points, **line_style(3)
            )
    plot.add_to(report, "fits", "Close-in (CI) and floating-intercept (FI) fits over the points.")
    report.table(*results.fit_table(survey))
    report.paragraph(
        "Sigma is the rms residual in dB, not its square. The intervals take the residuals as independent "
        "and Gaussian, so they leave out any error that all points share, such as the radios' calibration."
    )
    if every is not None and repeats:
        report.paragraph(
            f"Keeping the best sweep at each place hides spread: sigma is {overall.ci.sigma_db:.1f} dB for "
            f"those and {every.ci.sigma_db:.1f} dB for the best pairs of all {len(every.points)} sweeps."
        )


def _by_altitude(report: Report, survey: Survey) -> None:
    report.heading("By height")
    plot = _Plot()
    for index, (altitude_m, fits) in enumerate(list(survey.by_altitude.items())[:_MAX_CURVES]):
        plot.points(f"{altitude_m:g} m high", fits.points, **point_style(index))
        plot.line(f"CI, n = {fits.ci.exponent:.2f}", fits.ci, fits.points, **line_style(index))
    which = f"the lowest {_MAX_CURVES} heights" if len(survey.by_altitude) > _MAX_CURVES else "each height"
    plot.add_to(report, "by_altitude", f"The CI fit at {which}.")


def _by_rank(report: Report, survey: Survey) -> None:
    report.heading("By beam rank")
    plot = _Plot()
    for index, rank in enumerate(survey.ranks[:_MAX_CURVES]):
        plot.points(
            f"rank {rank.rank}", rank.points, **point_style(index), markersize=2.5, alpha=0.6, label=""
        )
        plot.line(f"rank {rank.rank}, n = {rank.fi.exponent:.2f}", rank.fi, rank.points, **line_style(index))
    plot.add_to(report, "by_rank", "The FI fit of the best, second best and following pairs of each sweep.")
    report.table(*results.rank_table(survey))
    report.paragraph("Off best is the mean over points of |tx - best tx| + |rx - best rx|.")


def _standards(report: Report, survey: Survey) -> None:
    report.heading("Against the standards")
    points = survey.overall.points
    frequency_hz = float(points.frequency_hz.max())
    points = points.take(points.frequency_hz == frequency_hz)
    altitudes_m = np.sort(np.nan_to_num(points.altitude_m, nan=DEFAULT_HEIGHT_M))
    height_m, base_m = float(altitudes_m[len(points) // 2]), survey.base_height_m
    nearest_m = max(points.distance_m.min(), 0 if base_m is None else abs(height_m - base_m) + 0.01)
    distance_m = np.geomspace(nearest_m, max(nearest_m, points.distance_m.max()), 50)
    curves: dict[bytes, tuple[list[str], np.ndarray]] = {}
    for name, model in STANDARDS.items():
        loss_db = standard_loss_db(name, distance_m, frequency_hz, height_m, base_m)[0]
        curves.setdefault(loss_db.round(6).tobytes(), ([], loss_db))[0].append(model.title)
    plot = _Plot()
    plot.points("points", points, **point_style(0), zorder=3)
    for index, (titles, loss_db) in enumerate(curves.values(), 1):
        plot.draw(" =\n".join(titles), distance_m, loss_db, **line_style(index))
    ends = (
        f"both ends {height_m:g} m high" if base_m is None else f"the ends {height_m:g} and {base_m:g} m high"
    )
    caption = (
        f"Line-of-sight models at {frequency_hz / 1e9:g} GHz, {ends}. All but free space include oxygen."
    )
    plot.add_to(report, "standards", caption)
    table = results.standards_table(survey)
    ranges = [", ".join(comparison.outside) or "-" for comparison in survey.standards.values()]
    rows = [[row[0], outside, *row[1:3]] for row, outside in zip(table.rows, ranges, strict=True)]
    report.table(
        [table.header[0], "ranges of the model that the points leave", *table.header[1:3]], rows, left=2
    )


def _map_title(sweep: Sweep, used: bool) -> str:
    height = "" if sweep.altitude_m is None else f", {sweep.altitude_m:g} m high"
    best = f"{np.nanmin(sweep.path_loss_db):.1f} dB{' *' if used else ''}"
    return f"{sweep.distance_m:.4g} m{height}: {best}\n{sweep.sweep_id:.27}"


def _maps(report: Report, survey: Survey, sweeps: list[Sweep]) -> None:
    report.heading("Beam-pair maps")
    used, most = set(survey.overall.points.sweeps), MAPS_PER_FIGURE * MAX_MAP_FIGURES
    if len(sweeps) > most:
        report.paragraph(f"Only {most} of the {len(sweeps)} sweeps are drawn, those in the fits first.")
        sweeps = sorted(sweeps, key=lambda sweep: sweep not in used)[:most]
    for number, first in enumerate(range(0, len(sweeps), MAPS_PER_FIGURE), 1):
        page = sweeps[first : first + MAPS_PER_FIGURE]
        rows = math.ceil(len(page) / _MAP_COLUMNS)
        figure, grid = new_figure(rows, _MAP_COLUMNS, height_in=0.4 + 1.75 * rows, sharex=True, sharey=True)
        for axes in grid.flat[len(page) :]:
            axes.set_visible(False)
        for axes, sweep in zip(grid.flat, page, strict=False):
            mesh = draw_map(axes, sweep)
            axes.set_title(_map_title(sweep, sweep in used), fontsize=7)
        figure.supxlabel("Receive beam (deg)", fontsize=9)
        figure.supylabel("Transmit beam (deg)", fontsize=9)
        figure.colorbar(mesh, ax=grid, label="Level against the best pair (dB)", aspect=40)
        caption = (
            "Each sweep with its lowest loss. A star marks those in the fits. Grey pairs were not decoded."
        )
        report.figure(figure, caption, name=f"maps_{number}", data=map_columns(page))


def write_report(study: PathLossStudy, folder: Path) -> None:
    """Write report.html and figures/ into ``folder``."""
    survey = study.survey
    simulated = survey.overall.points.simulated
    report = Report("Path loss", results.headline(survey), simulated=simulated, figure_dir=folder / "figures")
    report.cautions(study.cautions)
    _fits(report, survey)
    if survey.by_altitude:
        _by_altitude(report, survey)
    if survey.ranks:
        _by_rank(report, survey)
    _standards(report, survey)
    if survey.all_sweeps:
        _maps(report, survey, list(survey.all_sweeps.points.sweeps))
    report.write(folder / "report.html")
