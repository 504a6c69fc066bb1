"""The report of `skysounder pathloss`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.beams import Sweep
from skysounder.beams.loss_points import LossPoints, RoutePoints
from skysounder.beams.survey import DEFAULT_HEIGHT_M, Fits, Survey, standard_loss_db
from skysounder.cautions import Caution
from skysounder.figures import FigureStyle
from skysounder.models.pathloss import PathLossFit
from skysounder.models.pathloss_standards import STANDARDS
from skysounder.studies.path_loss import PathLossStudy, censored_count
from skysounder_apps.reports import papers
from skysounder_apps.reports.beam_map import draw_map, map_columns
from skysounder_apps.reports.figures import line_style, new_figure, point_style
from skysounder_apps.reports.page import Report
from skysounder_apps.terminal import pathloss as results

MAPS_PER_FIGURE = 12
MAX_MAP_FIGURES = 10
FIGURES = ("fits", "by_altitude", "by_rank", "standards", *(f"maps_{i + 1}" for i in range(MAX_MAP_FIGURES)))
_MAP_COLUMNS = 4
_MAX_CURVES = 9


class _Plot:
    """Loss against distance, which remembers what it drew for the figure's CSV file."""

    def __init__(self) -> None:
        self._relative = False
        self.figure, (self.axes,) = new_figure(height_in=3.0, xlabel="Distance (m)", xlog=True)
        self.data: dict[str, list[Any]] = {"series": [], "distance_m": [], "loss_db": []}

    def draw(self, name: str, distance_m: Any, loss_db: Any, **style: Any) -> None:
        self.axes.plot(distance_m, loss_db, **{"label": name, **style})
        self.data["series"] += [name] * len(distance_m)
        self.data["distance_m"] += list(distance_m)
        self.data["loss_db"] += list(loss_db)

    def points(self, name: str, points: LossPoints, **style: Any) -> None:
        self._relative = points.relative
        if points.censored is not None and points.censored.any():
            limits, points = points.take(points.censored), points.take(~points.censored)
            look = {**style, "marker": "2", "alpha": 0.5}
            self.draw(f"{name}, lower limits", limits.distance_m, limits.loss_db, **look)
        self.draw(name, points.distance_m, points.loss_db, **style)

    def best_line(self, fits: Fits, **style: Any) -> None:
        """The CI fit, where the losses allow one."""
        form, fit = ("CI", fits.ci) if fits.ci else ("FI", fits.fi)
        self.line(f"{form}, n = {fit.exponent:.2f}", fit, fits.points, **style)

    def line(self, name: str, fit: PathLossFit, points: LossPoints, **style: Any) -> None:
        """A fit over its own distances, once for each carrier of its points."""
        ends_m = np.array(fit.distance_range_m)
        for hz in np.unique(points.frequency_hz)[:_MAX_CURVES]:
            self.draw(name, ends_m, fit.loss_db(ends_m, frequency_hz=hz), **style)

    def add_to(self, report: Report, name: str, caption: str) -> None:
        self.axes.ylabel = "Relative loss (dB)" if self._relative else "Path loss (dB)"
        report.figure(self.figure, caption, name=name, data=self.data)


def _fits(report: Report, survey: Survey, cautions: Iterable[Caution]) -> None:
    plot, overall, every = _Plot(), survey.overall, survey.all_sweeps
    repeats = every is not None and len(every.points) > len(overall.points)
    if every is not None and repeats:
        used = set(overall.points.sweeps)
        others = every.points.take([sweep not in used for sweep in every.points.sweeps])
        plot.points("other sweeps", others, **{**point_style(7), "hollow": True})
    if survey.by_frequency:
        for index, (hz, fits) in enumerate(list(survey.by_frequency.items())[:_MAX_CURVES]):
            plot.points(f"{hz / 1e9:g} GHz", fits.points, **point_style(index))
            plot.best_line(fits, **line_style(index))
    else:
        plot.points("best sweep at each place" if every else "points", overall.points, **point_style(0))
        if overall.ci:
            plot.best_line(overall, **line_style(0))
        plot.line(f"FI, n = {overall.fi.exponent:.2f}", overall.fi, overall.points, **line_style(1))
        if every is not None and every.ci and repeats:
            plot.line(
                f"CI of every sweep, n = {every.ci.exponent:.2f}", every.ci, every.points, **line_style(3)
            )
    forms = (
        "Close-in (CI) and floating-intercept (FI) fits" if overall.ci else "The floating-intercept (FI) fit"
    )
    report.main_table("fits", "The fits.", *results.fit_table(survey))
    report.paragraph(
        "Sigma is the rms residual in dB, not its square."
        + " With lower limits among the points, it is the likeliest one." * bool(censored_count(survey))
        + (
            " The intervals take the residuals as independent and Gaussian, so they leave out any error that "
            "all points share, such as the radios' calibration."
        )
        * (not isinstance(overall.points, RoutePoints))
    )
    if every is not None and every.ci and overall.ci and repeats:
        report.paragraph(
            f"Keeping the best sweep at each place hides spread: sigma is {overall.ci.sigma_db:.1f} dB for "
            f"those and {every.ci.sigma_db:.1f} dB for the best pairs of all {len(every.points)} sweeps."
        )
    report.distrust(cautions)
    report.heading("Fits")
    plot.add_to(report, "fits", f"{forms} over the points.")


def _by_altitude(report: Report, survey: Survey) -> None:
    report.heading("By height")
    plot = _Plot()
    for index, (altitude_m, fits) in enumerate(list(survey.by_altitude.items())[:_MAX_CURVES]):
        plot.points(f"{altitude_m:g} m high", fits.points, **point_style(index))
        plot.best_line(fits, **line_style(index))
    which = f"the lowest {_MAX_CURVES} heights" if len(survey.by_altitude) > _MAX_CURVES else "each height"
    plot.add_to(report, "by_altitude", f"The {'CI' if survey.overall.ci else 'FI'} fit at {which}.")


def _by_rank(report: Report, survey: Survey) -> None:
    report.heading("By beam rank")
    plot = _Plot()
    for index, rank in enumerate(survey.ranks[:_MAX_CURVES]):
        plot.points(
            f"rank {rank.rank}", rank.points, **point_style(index), markersize=2.5, alpha=0.6, label=""
        )
        plot.line(f"rank {rank.rank}, n = {rank.fi.exponent:.2f}", rank.fi, rank.points, **line_style(index))
    plot.add_to(report, "by_rank", "The FI fit of the best, second best and following pairs of each sweep.")
    report.main_table("by_rank", "The fit of each beam rank.", *results.rank_table(survey))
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
    for name in survey.standards:
        loss_db = standard_loss_db(name, distance_m, frequency_hz, height_m, base_m)[0]
        curves.setdefault(loss_db.round(6).tobytes(), ([], loss_db))[0].append(STANDARDS[name].title)
    plot = _Plot()
    plot.points("points", points, **point_style(0), zorder=3)
    plot.best_line(
        survey.by_frequency.get(frequency_hz, survey.overall), **line_style(0), linewidth=2, zorder=3
    )
    for index, (titles, loss_db) in enumerate(curves.values(), 1):
        plot.draw(" = ".join(titles), distance_m, loss_db, **line_style(index))
    ends = (
        f"both ends {height_m:g} m high" if base_m is None else f"the ends {height_m:g} and {base_m:g} m high"
    )
    models = f"line-of-sight models at {frequency_hz / 1e9:g} GHz, {ends}"
    caption = f"The fit beside {models}. All but free space include oxygen."
    plot.add_to(
        report,
        "standards",
        caption if len(survey.standards) > 1 else f"The fit beside free space at {frequency_hz / 1e9:g} GHz.",
    )
    table = results.standards_table(survey)
    ranges = [", ".join(comparison.outside) or "-" for comparison in survey.standards.values()]
    rows = [[row[0], outside, *row[1:3]] for row, outside in zip(table.rows, ranges, strict=True)]
    report.main_table(
        "standards",
        "The points against each standard.",
        [table.header[0], "ranges of the model that the points leave", *table.header[1:3]],
        rows,
        left=2,
    )


def _map_title(sweep: Sweep, used: bool) -> str:
    height = "" if sweep.altitude_m is None else f", {sweep.altitude_m:g} m high"
    best = f"{np.nanmin(sweep.path_loss_db):.1f} dB{' *' if used else ''}"
    return f"{sweep.distance_m:.4g} m{height}\n{sweep.sweep_id:.27}: {best}"


def _maps(report: Report, survey: Survey, sweeps: list[Sweep]) -> None:
    report.heading("Beam-pair maps")
    used, most = set(survey.overall.points.sweeps), MAPS_PER_FIGURE * MAX_MAP_FIGURES
    if len(sweeps) > most:
        report.paragraph(f"Only {most} of the {len(sweeps)} sweeps are drawn, those in the fits first.")
        sweeps = sorted(sweeps, key=lambda sweep: sweep not in used)[:most]
    for number, first in enumerate(range(0, len(sweeps), MAPS_PER_FIGURE), 1):
        page = sweeps[first : first + MAPS_PER_FIGURE]
        figure, grid = new_figure(len(page), narrow_columns=2, height_in=1.8, sharex=True, sharey=True)
        figure.columns = _MAP_COLUMNS
        for axes, sweep in zip(grid, page, strict=True):
            draw_map(axes, sweep)
            axes.title = _map_title(sweep, sweep in used)
        caption = (
            "Each sweep with its lowest loss. A star marks those in the fits. Blank pairs were not decoded."
        )
        report.figure(figure, caption, name=f"maps_{number}", data=map_columns(page))


def write_report(study: PathLossStudy, folder: Path, style: FigureStyle) -> None:
    """Write report.html and figures/ into ``folder``."""
    survey = study.survey
    simulated = survey.overall.points.simulated
    report = Report("Path loss", results.headline(survey), folder, style, simulated=simulated)
    _fits(report, survey, study.cautions)
    if survey.by_altitude:
        _by_altitude(report, survey)
    if survey.ranks:
        _by_rank(report, survey)
    if survey.standards:
        _standards(report, survey)
    if survey.all_sweeps:
        _maps(report, survey, list(survey.all_sweeps.points.sweeps))
    used = {papers.POLESE: "the CI and FI fits" + ", and those by beam rank" * bool(survey.ranks)}
    report.finish(used | papers.of_standards(survey.standards))
