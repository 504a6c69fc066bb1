"""One panel of a description, on matplotlib's axes."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from skysounder.figures.description import Area, Bars, Cells, Chart, Colours, Curve, Guide, Mark, Panel
from skysounder.figures.fonts import Lettering

_DASHES = {"-..": (0, (5, 1, 1, 1, 1, 1))}
_ARROW = Outline([(0, 0), (0, 1), (-0.18, 0.7), (0, 1), (0.18, 0.7)], [1, 2, 1, 2, 2])
_SPARE_MARKERS = "s^DvPX<>*"
_GREYS = LinearSegmentedColormap.from_list("greys", ["#e0e0e0", "#000000"])
_LUMINANCE = (0.299, 0.587, 0.114)
_RASTER_POINTS = 2000
_LOG_STEPS = ((1, 1.5, 2, 3, 4, 6, 8), (1, 2, 5), (1, 3))


def _power_text(value: float, _: object) -> str:
    return "1" if value == 1 else f"{value:.1e}".replace(".0e", "e").replace("e-0", "e-").replace("e+0", "e")


class Painter:
    """Draws a chart's panels. Without ``opacity``, as in EPS, what would be see-through is pale."""

    def __init__(self, chart: Chart, *, grey: bool = False, opacity: bool = True) -> None:
        self.chart, self._grey, self._opacity = chart, grey, opacity
        self.lettering = Lettering(chart.texts())
        self.font = {"fontfamily": [*matplotlib.rcParams["font.family"], *self.lettering.families]}
        self._spare = self._markers_of_twins() if grey else {}

    def _markers_of_twins(self) -> dict[tuple[str, str, str], str]:
        """Curves that differ only in colour get markers of their own."""
        curves = [m for panel in self.chart.panels for m in panel.marks if isinstance(m, Curve) and m.label]
        free = [marker for marker in _SPARE_MARKERS if all(curve.marker != marker for curve in curves)]
        spare: dict[tuple[str, str, str], str] = {}
        for panel in self.chart.panels:
            seen: dict[object, Curve] = {}
            for curve in (mark for mark in panel.marks if mark in curves and isinstance(mark, Curve)):
                first = seen.setdefault((curve.linestyle, curve.marker, curve.hollow), curve)
                key = curve.label, curve.linestyle, curve.marker
                is_new = len(curve.x) and all(curve.label != label for label, _, _ in spare)
                if first.label != curve.label and first.color != curve.color and is_new and free:
                    spare[key] = free.pop(0)
        return spare

    def text(self, text: str) -> dict[str, Any]:
        """What makes a matplotlib text show these very letters: a dollar sign stays a dollar sign."""
        return {"text": self.lettering.spelled(text), "parse_math": False, **self.font}

    def _ink(self, mark: Mark) -> tuple[float, ...]:
        rgb = np.array(to_rgb(mark.color))
        if self._grey:
            rgb[:] = rgb @ _LUMINANCE
            if isinstance(mark, Curve):  # a thin line must be darker than an area
                rgb **= 1.4
        return (*rgb, mark.alpha) if self._opacity else tuple(1 - mark.alpha * (1 - rgb))

    def scale(self, colours: Colours) -> Any:
        """What a colour bar shows."""
        return ScalarMappable(Normalize(colours.low, colours.high), _GREYS if self._grey else colours.cmap)

    def draw(self, axes: Any, panel: Panel) -> dict[str, Any]:
        """Draw all but the legend and the colour bar. Returns what stands for each label in a legend."""
        axes.set(**{f"{axis}scale": "log" for axis in "xy" if getattr(panel, f"{axis}log")})
        handles: dict[str, Any] = {}
        for mark in panel.marks:
            drawn = getattr(self, f"_{type(mark).__name__.lower()}")(axes, panel, mark)
            if mark.label and mark.label not in handles and drawn is not None:
                handles[mark.label] = drawn
                # matplotlib would hide a label that starts with an underscore.
                drawn.set_label(" " * mark.label.startswith("_") + self.lettering.spelled(mark.label))
        for part, text in zip(
            (axes.title, axes.xaxis.label, axes.yaxis.label),
            (panel.title, panel.xlabel, panel.ylabel),
            strict=True,
        ):
            if text:
                part.set(**self.text(text))
        if panel.remark:
            where = {"ha": "center", "va": "center", "transform": axes.transAxes}
            axes.text(0.5, 0.5, "", color="#666666", **where).set(**self.text(panel.remark))
        for axis in "xy":
            self._axis(axes, panel, axis)
        if panel.polar:
            self._polar(axes)
        elif panel.equal:
            is_picture = isinstance(panel.marks[0], Cells) and not panel.xgroup and panel.whole
            axes.set_aspect("equal", adjustable="box" if is_picture else "datalim")
        return handles

    def _axis(self, axes: Any, panel: Panel, name: str) -> None:
        axis, (low, high) = getattr(axes, f"{name}axis"), self.chart.limits(panel, name)
        ticks, names = (getattr(panel, name + field) for field in ("ticks", "names"))
        if names:
            axis.set_ticks(ticks, [self.lettering.spelled(n) for n in names], parse_math=False, **self.font)
        elif ticks:  # thinned where the panel is too small for them all
            axis.set_major_locator(ticker.FixedLocator(ticks, nbins=max(2 * axis.get_tick_space(), 3)))
        elif getattr(panel, f"{name}log"):
            room = axis.get_tick_space() / max(np.log10(high / low), 0.01)
            steps = next((steps for steps in _LOG_STEPS if len(steps) <= room), (1,))
            if high > 2 * low:
                axis.set_major_locator(ticker.LogLocator(subs=steps))
            else:
                axis.set_major_locator(ticker.AutoLocator())
            axis.set_major_formatter(_power_text if low < 1e-4 or high > 1e6 else "{x:g}")
            axis.set_minor_locator(ticker.NullLocator())
        elif name in panel.whole:
            axes.locator_params(axis=name, integer=True)
        elif name == "x" and max(-10 * low, high) >= 1e4:  # matplotlib counts on short labels
            axes.locator_params(axis=name, nbins=int(np.clip(0.6 * axis.get_tick_space(), 2, 8)))
        if panel.remark and not panel.marks and not getattr(panel, f"{name}group"):
            axis.set_ticks([])
        if any(end is not None for end in getattr(panel, f"{name}lim")):
            getattr(axes, f"set_{name}lim")(low, high)

    def _polar(self, axes: Any) -> None:
        axes.set(theta_zero_location="N", theta_direction=-1, rlabel_position=160, axisbelow=False)
        axes.grid(color="#888888" if self._opacity else "#dddddd", alpha=0.3 if self._opacity else None)
        axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], prune="both"))
        axes.set_thetagrids([0, 90, 180, 270], ["0° (nose)", "90°", "180°", "270°"])
        axes.tick_params(labelsize="small", pad=0)

    def _curve(self, axes: Any, panel: Panel, curve: Curve) -> Any:
        x, ink = np.radians(curve.x) if panel.polar else curve.x, self._ink(curve)
        if curve.shade is not None and panel.colours:
            scale = self.scale(panel.colours)
            look = {"s": curve.markersize**2, "linewidths": 0, "zorder": curve.zorder, "rasterized": True}
            return axes.scatter(x, curve.y, c=curve.shade, norm=scale.norm, cmap=scale.cmap, **look)
        marker, every = curve.marker, curve.markevery
        if spare := self._spare.get((curve.label, curve.linestyle, marker)):
            marker, every = spare, every if curve.linestyle == "none" else max(len(x) // 8, 1)
        (line,) = axes.plot(
            x,
            np.full(len(x), 0.03) if curve.at_foot else curve.y,
            transform=axes.get_xaxis_transform() if curve.at_foot else axes.transData,
            color=ink,
            linestyle=_DASHES.get(curve.linestyle, curve.linestyle),
            linewidth=curve.linewidth,
            drawstyle="steps-post" if curve.steps else "default",
            marker=_ARROW if marker == "arrow" else marker,
            markersize=curve.markersize * (2 if marker == "arrow" else 1),
            markevery=every if every > 1 else None,
            markerfacecolor="none" if curve.hollow or marker == "arrow" else ink,
            markeredgewidth=1.5 if curve.outlined else min(curve.markersize / 5, 0.9),
            path_effects=[withStroke(linewidth=3, foreground="white")] if curve.outlined else [],
            zorder=curve.zorder,
            rasterized=curve.linestyle == "none" and len(x) > _RASTER_POINTS,
        )
        if curve.low is not None and curve.high is not None:
            reach = np.abs([curve.y - curve.low, curve.high - curve.y])
            axes.errorbar(x, curve.y, reach, fmt="none", ecolor=ink, elinewidth=0.7, capsize=2, capthick=0.7)
        where = {"xytext": (5, 2)} if curve.beside else {"xytext": (0, 5), "ha": "center"}
        for *at, text in zip(x, curve.y, curve.texts, strict=False):
            axes.annotate(
                text, at, in_layout=False, parse_math=False, textcoords="offset points", size="small", **where
            )
        return line

    def _area(self, axes: Any, _: Panel, band: Area) -> Any:
        look = {"color": self._ink(band), "linewidth": 0, "zorder": band.zorder}
        drawn = axes.fill_between(band.x, band.low, band.high, step="post" if band.steps else None, **look)
        if band.steps and not band.low.any():  # a histogram stands on its axis
            drawn.sticky_edges.y.append(0)
        return drawn

    def _guide(self, axes: Any, _: Panel, guide: Guide) -> Any:
        look: dict[str, Any] = {"color": self._ink(guide), "zorder": guide.zorder}
        way = "v" if guide.axis == "x" else "h"
        if guide.high is None:
            look |= {"linestyle": _DASHES.get(guide.linestyle, guide.linestyle), "linewidth": guide.linewidth}
            drawn: Sequence[Any] = [getattr(axes, f"ax{way}line")(at, **look) for at in guide.low]
        elif guide.axis == "x" and len(guide.low) > 1:
            spans = list(zip(guide.low, guide.high - guide.low, strict=True))
            drawn = [axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), lw=0, **look)]
        else:
            ends = zip(guide.low, guide.high, strict=True)
            drawn = [getattr(axes, f"ax{way}span")(*each, linewidth=0, **look) for each in ends]
        return drawn[0] if drawn else None

    def _bars(self, axes: Any, _: Panel, bars: Bars) -> Any:
        look = {"color": self._ink(bars), "edgecolor": "k", "linewidth": 0.5, "hatch": "/////" * bars.hatched}
        at, lengths = (bars.y, bars.x) if bars.sideways else (bars.x, bars.y)
        drawn = (axes.barh if bars.sideways else axes.bar)(at, np.nan_to_num(lengths), bars.width, **look)
        if bars.texts:
            axes.bar_label(drawn, bars.texts, padding=2, size="x-small")
            axes.margins(**{"x" if bars.sideways else "y": 0.12})
        axes.grid(False, axis="y" if bars.sideways else "x")
        return drawn

    def _cells(self, axes: Any, panel: Panel, cells: Cells) -> None:
        assert panel.colours
        scale = self.scale(panel.colours)
        axes.set_facecolor("white" if self._grey else cells.color)
        axes.grid(False)
        look = {"norm": scale.norm, "cmap": scale.cmap, "zorder": cells.zorder, "rasterized": True}
        axes.pcolormesh(cells.x, cells.y, cells.shade, **look)
