"""What a figure shows, as plain data. A report's page, its printed figures and `draw_figure` all draw this.

Where matplotlib has a name for something, a field has that name. Sizes are in points.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from skysounder.errors import InputError
from skysounder.formats import check_format
from skysounder.writing import CSV_SIGNIFICANT_DIGITS, legible, plain

FIGURE_FORMAT = "skysounder-figure/1"
Limits = tuple[float | None, float | None]
_NUMBERS = ("x", "y", "low", "high", "shade", "time_s", "duration_s")
_MARGIN = 0.05


@dataclass(kw_only=True, eq=False)
class Mark:
    """Something drawn. Marks with one ``label`` share an entry in the legend, and are hidden together."""

    label: str = ""
    color: str = "#000000"
    alpha: float = 1.0
    zorder: float = 2.0

    def __post_init__(self) -> None:
        for name in _NUMBERS:
            if (values := getattr(self, name, None)) is not None:
                values = np.array(values, dtype=float, ndmin=1)
                setattr(self, name, np.where(np.isfinite(values), values, np.nan))

    def reach(self, axis: str) -> list[np.ndarray]:
        """The values that the ``"x"`` or ``"y"`` axis must have room for."""
        names = ("x",) if axis == "x" else ("y", "low", "high")
        return [values for name in names if (values := getattr(self, name, None)) is not None]


@dataclass(kw_only=True, eq=False)
class Curve(Mark):
    """A line, points, or both. NaN breaks a line.

    ``low`` and ``high`` end the error bars, ``shade`` colours the points by the panel's `Colours`, and
    ``texts`` stand above them, or ``beside``. Points ``at_foot`` lie along the panel's lower edge. The page
    shows each point's ``notes`` on pointing, and leads from a point with a ``time_s`` to that time.
    """

    x: np.ndarray
    y: np.ndarray
    linestyle: Literal["-", "--", "-.", ":", "-..", "none"] = "-"
    linewidth: float = 1.3
    steps: bool = False
    marker: str = ""
    markersize: float = 4.5
    markevery: int = 1
    hollow: bool = False
    outlined: bool = False
    at_foot: bool = False
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    shade: np.ndarray | None = None
    texts: Sequence[str] = ()
    beside: bool = False
    notes: dict[str, Sequence[Any]] = field(default_factory=dict)
    time_s: np.ndarray | None = None
    duration_s: np.ndarray | None = None

    def reach(self, axis: str) -> list[np.ndarray]:
        return [] if self.at_foot and axis == "y" else super().reach(axis)


@dataclass(kw_only=True, eq=False)
class Area(Mark):
    """The area between two curves. With ``steps``, each value holds until the next ``x``."""

    x: np.ndarray
    low: np.ndarray
    high: np.ndarray
    steps: bool = False
    zorder: float = 1.0


@dataclass(kw_only=True, eq=False)
class Guide(Mark):
    """Lines right across the panel at the values ``low`` of one axis, or strips from there to ``high``."""

    axis: Literal["x", "y"]
    low: np.ndarray
    high: np.ndarray | None = None
    linestyle: str = "-"
    linewidth: float = 0.8
    zorder: float = 0.8

    def reach(self, axis: str) -> list[np.ndarray]:
        return super().reach("y") if axis == self.axis else []


@dataclass(kw_only=True, eq=False)
class Bars(Mark):
    """Bars from zero to each ``y`` or, ``sideways``, to each ``x``."""

    x: np.ndarray
    y: np.ndarray
    width: float = 0.6
    sideways: bool = False
    hatched: bool = False
    texts: Sequence[str] = ()

    def reach(self, axis: str) -> list[np.ndarray]:
        (values,) = super().reach(axis)
        is_length = self.sideways == (axis == "x")
        return [np.zeros(1), 1.1 * values] if is_length else [values - self.width, values + self.width]


@dataclass(kw_only=True, eq=False)
class Cells(Mark):
    """A picture, with a row of ``shade`` between each two edges ``y``. NaN cells have ``color``."""

    x: np.ndarray
    y: np.ndarray
    shade: np.ndarray
    color: str = "#ffffff"
    zorder: float = 0.5


@dataclass(frozen=True)
class Colours:
    """The scale of a panel's ``shade``. ``cmap`` is one of matplotlib's."""

    label: str
    low: float
    high: float
    cmap: str = "viridis"


@dataclass(kw_only=True, eq=False)
class Panel:
    """One pair of axes. Panels with the same ``xgroup`` or ``ygroup`` share that axis.

    ``xnames`` and ``ynames`` name the ticks, and ``whole`` lists the axes whose ticks are whole numbers. In a
    ``polar`` panel x is in degrees, clockwise from the top. ``remark`` stands in a panel that has nothing to
    show. A ``wide`` panel has a row to itself. Pointing at a curve's ``time_s`` zooms the group ``leads_to``.
    """

    title: str = ""
    xlabel: str = ""
    ylabel: str = ""
    xlim: Limits = (None, None)
    ylim: Limits = (None, None)
    xlog: bool = False
    ylog: bool = False
    xticks: Sequence[float] = ()
    yticks: Sequence[float] = ()
    xnames: Sequence[str] = ()
    ynames: Sequence[str] = ()
    xgroup: str = ""
    ygroup: str = ""
    whole: str = ""
    equal: bool = False
    polar: bool = False
    colours: Colours | None = None
    remark: str = ""
    height_in: float = 2.6
    wide: bool = False
    printed: bool = True
    leads_to: str = ""
    marks: list[Mark] = field(default_factory=list)

    def set(self, **values: Any) -> None:
        """Change some fields."""
        for name, value in values.items():
            getattr(self, name)  # refuses a misspelt one
            setattr(self, name, value)

    def plot(self, x: Any, y: Any, **look: Any) -> None:
        """Add a `Curve`."""
        self.marks.append(Curve(x=x, y=y, **look))

    def band(self, x: Any, low: Any, high: Any, **look: Any) -> None:
        """Add a `Area`."""
        self.marks.append(Area(x=x, low=low, high=high, **look))

    def histogram(self, edges: Any, heights: Any, **look: Any) -> None:
        """Add a `Area` of steps."""
        self.band(edges, np.zeros(len(edges)), np.append(heights, heights[-1]), steps=True, **look)

    def guide(self, axis: Literal["x", "y"], low: Any, high: Any = None, **look: Any) -> None:
        """Add a `Guide`."""
        self.marks.append(Guide(axis=axis, low=low, high=high, **look))

    def bars(self, x: Any, y: Any, **look: Any) -> None:
        """Add `Bars`."""
        self.marks.append(Bars(x=x, y=y, **look))

    def cells(self, x: Any, y: Any, shade: Any, colours: Colours, **look: Any) -> None:
        """Add `Cells`."""
        self.marks.append(Cells(x=x, y=y, shade=shade, **look))
        self.colours = colours


@dataclass(kw_only=True, eq=False)
class Chart:
    """Panels in rows of ``columns``, which fall to ``narrow_columns`` in one column of a paper.

    ``title`` stands above the panels, and ``legend_title`` above the legend.
    """

    name: str = ""
    caption: str = ""
    panels: list[Panel]
    columns: int = 1
    narrow_columns: int = 1
    width_ratios: Sequence[float] = ()
    title: str = ""
    legend_title: str = ""
    simulated: bool = False

    def limits(self, panel: Panel, axis: str) -> tuple[float, float]:
        """The ends of an axis: those that were set, or else room for the marks of its whole group."""
        group, is_log = getattr(panel, f"{axis}group"), getattr(panel, f"{axis}log")
        alike = [p for p in self.panels if p is panel or (group and getattr(p, f"{axis}group") == group)]
        marks = [mark for each in alike for mark in each.marks]
        values = np.concatenate([np.empty(0), *(part for mark in marks for part in mark.reach(axis))])
        values = np.log10(values[values > 0]) if is_log else values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        margin = _MARGIN * (high - low) * (not any(isinstance(m, Cells) for m in marks)) + 0.5 * (high == low)
        ends = [10**end if is_log else end for end in (low - margin, high + margin)]
        for each in alike:
            given = getattr(each, f"{axis}lim")
            ends = [end if own is None else own for end, own in zip(ends, given, strict=True)]
        return float(ends[0]), float(ends[1])

    def texts(self) -> Iterator[str]:
        """All that is printed in words."""
        yield from (self.title, self.legend_title)
        for panel in self.panels:
            yield from (panel.title, panel.xlabel, panel.ylabel, panel.remark, *panel.xnames, *panel.ynames)
            yield from (mark.label for mark in panel.marks)

    def document(self, digits: int = CSV_SIGNIFICANT_DIGITS) -> dict[str, Any]:
        """As JSON holds it, with numbers to so many digits."""
        return {"format": FIGURE_FORMAT, **_encoded(self, digits)}

    def as_json(self) -> str:
        """The file that `read_chart` reads."""
        return json.dumps(self.document(), separators=(",", ":"), allow_nan=False) + "\n"


_KINDS = {kind.__name__.lower(): kind for kind in (Curve, Area, Guide, Bars, Cells)}


def _rounded(values: np.ndarray, digits: int) -> list[Any]:
    """Values that lie close together, such as late times, get the digits that tell them apart."""
    known = np.isfinite(values)
    if known.any() and (spread := np.ptp(values[known])):
        digits += int(np.clip(np.log10(np.abs(values[known]).max() / spread), 0, 8))
    exponents = np.floor(np.log10(np.abs(np.where(known & (values != 0), values, 1))))
    scale = 10.0 ** np.clip(digits - 1 - exponents, 0, 300)
    rounded = (np.round(values * scale) / scale).astype(object)
    rounded[~known] = None
    return list(rounded.tolist())


def _encoded(value: Any, digits: int) -> Any:
    if is_dataclass(value):
        kind = {"kind": type(value).__name__.lower()} if isinstance(value, Mark) else {}
        return kind | {each.name: _encoded(getattr(value, each.name), digits) for each in fields(value)}
    if isinstance(value, np.ndarray):
        return _rounded(value, digits) if value.dtype.kind == "f" else _encoded(value.tolist(), digits)
    if isinstance(value, dict):
        return {legible(key): _encoded(item, digits) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_encoded(item, digits) for item in value]
    return legible(value) if isinstance(value, str) else plain(value)


def _built(kind: Any, entries: dict[str, Any]) -> Any:
    """Fields that a later release adds are passed over."""
    needed = [f.name for f in fields(kind) if f.name in entries or f.default is f.default_factory is MISSING]
    return kind(**{name: entries[name] for name in needed})


def read_chart(path: Path) -> Chart:
    """The `Chart` in a JSON file."""
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
        check_format(document.get("format"), FIGURE_FORMAT, path)
        for panel in document["panels"]:
            panel["marks"] = [_built(_KINDS[mark["kind"]], mark) for mark in panel["marks"]]
            panel["colours"] = panel["colours"] and _built(Colours, panel["colours"])
        return _built(Chart, document | {"panels": [_built(Panel, panel) for panel in document["panels"]]})
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: is damaged; run the command that wrote it again") from None
