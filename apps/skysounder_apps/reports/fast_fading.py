"""The fast fading's table and figure, for every report that has them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from skysounder.dsp.crossings import rice_crossings
from skysounder.dsp.fast_fading import REASONS, FastFading
from skysounder.figures.description import Curve, Panel
from skysounder.units import to_db
from skysounder_apps.reports.figures import Drawn, line_style, new_figure, point_style
from skysounder_apps.reports.page import Report

# Under each label, one result or several of a kind, by a name that leads back to each.
Groups = Mapping[str, Mapping[str, FastFading]]

_MOST_CURVES = 12
_SHOWN_DB = 50.0
_CAPTION = (
    "First: the Doppler spectrum about its mean, with the noise and the oscillators' drift removed; a steady "
    "part shows as a peak at 0 Hz. Then: how often each level is crossed upwards, and how long a "
    "fade under it lasts, for levels that were crossed ten times or more and stand clear of the noise."
)


def _figures(value: float) -> str:
    return "Rayleigh" if value == -np.inf else f"{value:.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def _cell(results: Sequence[FastFading], value: Callable[[FastFading], Any]) -> str:
    known = sorted(found for found in map(value, results) if found is not None)
    if len(known) < 2:
        return _figures(known[0]) if known else "-"
    return f"{_figures(known[len(known) // 2])} ({_figures(known[0])} to {_figures(known[-1])})"


def _tally(texts: Sequence[str | None]) -> str:
    counts = Counter(filter(None, texts)).most_common()
    return "; ".join(f"{text} ({count})" if len(texts) > 1 else text for text, count in counts) or "-"


def _law(result: FastFading) -> str | None:
    if result.laws is None:
        return None
    names = sorted(name.title() for name in result.laws.plausible)
    return {1: names[0], 2: " or ".join(names), 3: "cannot tell"}[len(names)]


def _interval(result: FastFading) -> str | None:
    return result.doppler_spread_interval_hz and " to ".join(map(_figures, result.doppler_spread_interval_hz))


def _table(groups: Groups) -> tuple[list[str], list[list[str]]]:
    columns = [list(group.values()) for group in groups.values()]
    numbers: dict[str, Callable[[FastFading], Any]] = {
        "Doppler spread, rms (Hz)": lambda r: r.doppler_spread_hz,
        "That of the scatter alone (Hz)": lambda r: r.scatter_spread_hz,
        "Crossings of the rms level (1/s)": lambda r: r.crossing_rate_hz,
        "Mean fade under it (ms)": lambda r: r.fade_duration_s and 1000 * r.fade_duration_s,
        "Rice's K on these samples (dB)": lambda r: r.laws and r.laws.rice_k_db,
        "Nakagami m": lambda r: r.laws and r.laws.nakagami_m,
        "Weibull shape": lambda r: r.laws and r.laws.weibull_shape,
        "Independent samples fitted": lambda r: r.laws and r.laws.samples,
    }
    texts: dict[str, Callable[[FastFading], str | None]] = {
        "Best law, at the 5 % level": _law,
        "Figures are missing because": lambda r: r.reason and REASONS[r.reason],
    }
    rows = [[label, *(_cell(results, value) for results in columns)] for label, value in numbers.items()]
    if all(len(results) == 1 for results in columns):
        rows.insert(1, ["Its 95 % interval (Hz)", *(_interval(results[0]) or "-" for results in columns)])
    rows += [
        [label, *(_tally(list(map(text, results))) for results in columns)] for label, text in texts.items()
    ]
    return ["", *groups], [row for row in rows if set(row[1:]) != {"-"}]


def _curves(result: FastFading) -> list[dict[str, Any]]:
    """The columns of each panel, with x and y first."""
    spectrum, table = result.spectrum, result.crossings
    curves: list[dict[str, Any]] = []
    if spectrum:
        density = np.array(spectrum.density_per_hz)
        # Under the noise that was removed, only its own scatter is left.
        density_db = to_db(np.where(density > spectrum.noise_per_hz, density, np.nan))
        curves.append({"frequency_hz": spectrum.frequency_hz, "density_db_per_hz": density_db})
    if table:
        curves.append({"level_db": table.level_db, "crossing_rate_hz": table.rate_hz, "count": table.count})
        curves.append({"level_db": table.level_db, "fade_duration_s": table.fade_duration_s})
    return curves


def _draw_rice(panels: Sequence[Panel], result: FastFading, style: int, label: str) -> bool:
    if not (result.crossings and result.laws and result.doppler_spread_hz):
        return False
    level_db = np.linspace(result.crossings.level_db[0], result.crossings.level_db[-1], 200)
    theory = rice_crossings(level_db, result.laws.rice_k_db, result.doppler_spread_hz)
    for axes, values in zip(panels, theory, strict=True):
        axes.plot(level_db, values, **line_style(style), linewidth=0.7, label=label)
    return True


def _add_figure(report: Report, groups: Groups) -> None:
    figure, panels = new_figure(1, 3)
    kept = Drawn()
    stride, has_theory = 1, False
    for style, (label, group) in enumerate(groups.items()):
        drawn = [(name, result) for name, result in group.items() if result.spectrum]
        step = max(-(-len(drawn) // _MOST_CURVES), 1)
        stride, is_alone = max(stride, step), len(group) == 1
        line = {**line_style(style), "linewidth": 1.1 if is_alone else 0.6}
        marks = {**point_style(style), "markersize": 2.5} if is_alone else line
        for name, result in drawn[::step]:
            for axes, columns, look in zip(panels, _curves(result), (line, marks, marks), strict=False):
                x, y, *_ = columns.values()
                axes.plot(x, y, **look, label=label, notes={} if is_alone else {"of": [name] * len(x)})
                kept.keep(columns, series=label, of=name)
            has_theory |= is_alone and _draw_rice(panels[1:], result, style, label)
    low_db, high_db = figure.limits(panels[0], "y")
    panels[0].set(xlabel="Doppler shift (Hz)", ylabel="Share of the power (dB/Hz)")
    low_db = max(low_db, high_db - _SHOWN_DB)
    spectra = [mark for mark in panels[0].marks if isinstance(mark, Curve)]
    edge_hz = 1.1 * max(np.abs(each.x[each.y > low_db]).max(initial=0) for each in spectra) + 1
    panels[0].set(xlim=(-edge_hz, edge_hz), ylim=(low_db, high_db))
    for axes, label in zip(panels[1:], ("Crossing rate (1/s)", "Average fade duration (s)"), strict=True):
        axes.set(xlabel="Level over the rms (dB)", ylabel=label)
        axes.set(**{"ylog": True} if axes.marks else {"remark": "not measurable"})
    caption = (
        _CAPTION + " Thin lines are Rice's formulas at the fitted K and the measured spread." * has_theory
    )
    caption += f" As few as one curve in {stride} is drawn." * (stride > 1)
    report.figure(figure, caption, name="fast-fading", data=kept)


def add_fast_fading(report: Report, groups: Groups) -> None:
    """Add the table and the figure under the caller's heading. The cautions are the caller's to show."""
    report.main_table("fast-fading", "Fast fading.", *_table(groups))
    if any(len(group) > 1 for group in groups.values()):
        report.paragraph("Of several values, the middle one is given, with the lowest and the highest.")
    if any(result.spectrum for group in groups.values() for result in group.values()):
        _add_figure(report, groups)
