"""A whole description as a figure for print: its panels laid out for a width, with their legend."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation
from PIL import Image

from skysounder.figures.description import Chart, Curve, Panel
from skysounder.figures.drawing import Painter
from skysounder.figures.style import MM_PER_INCH, TWO_COLUMNS_MM, FigureStyle, font_size_pt

_PT_PER_INCH = 72
_FULL_SIZE_EMS, _LEAST_LINE = 14, 6
_LEAST_KEY_PT, _LEAST_KEY_EMS = 3.5, 7
_MOST_HEIGHT_IN = 8.5  # an IEEE column, less a caption
_NARROW_ROW_IN, _LEAST_ROW_IN = 2.0, 1.1
_LEAST_DPI, _LEAST_PIXELS, _RASTER_DPI = 150, 1070, 200
_LOOK = {
    "axes.titlesize": "medium",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e4e4",
    "svg.fonttype": "none",  # so that a drawing program can edit the text
    "text.parse_math": False,
    "text.usetex": False,
}

Placed = list[tuple[Panel, Any]]


@cache
def _width_pt(text: str, size_pt: float, families: tuple[str, ...]) -> float:
    font = FontProperties(family=list(families), size=size_pt)
    lines = text.split("\n")
    return float(max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines))


def _wrapped(text: str, room_pt: float, size_pt: float, families: Sequence[str]) -> str:
    """Broken between words, and inside a word that is too long by itself."""
    lines = []
    for rest in text.split("\n"):
        while len(rest) > 1 and (width_pt := _width_pt(rest, size_pt, tuple(families))) > room_pt:
            fits = max(min(int(len(rest) * room_pt / width_pt), len(rest) - 1), 1)
            end = space if (space := rest.rfind(" ", 1, fits + 1)) > 0 else fits
            if len(rest) - end < _LEAST_LINE and rest.rfind(" ", 1, end) > 0:  # no unit on a line by itself
                end = rest.rfind(" ", 1, end)
            lines.append(rest[:end])
            rest = rest[end:].lstrip()
        lines.append(rest)
    return "\n".join(lines)


def _wrap(text: Any, room_in: float) -> None:
    text.set_text(_wrapped(text.get_text(), room_in * _PT_PER_INCH, text.get_size(), text.get_fontfamily()))


def rows_of(panels: Sequence[Panel], columns: int) -> list[list[Panel]]:
    rows: list[list[Panel]] = []
    for panel in panels:
        if not rows or panel.wide or rows[-1][0].wide or len(rows[-1]) == columns:
            rows.append([])
        rows[-1].append(panel)
    return rows


def add_axes(figure: Any, grid: Any, rows: list[list[Panel]]) -> Placed:
    """Axes for each panel in its cell of ``grid``, joined to the others of its groups."""
    placed: Placed = []
    leaders: dict[tuple[str, str], Any] = {}
    for row, panels in enumerate(rows):
        for column, panel in enumerate(panels):
            groups = {"sharex": panel.xgroup, "sharey": panel.ygroup}
            axes = figure.add_subplot(
                grid[row, :] if panel.wide else grid[row, column],
                projection="polar" if panel.polar else None,
                **{way: leaders.get((way, group)) for way, group in groups.items() if group},
            )
            for key in groups.items():
                leaders.setdefault(key, axes)
            placed.append((panel, axes))
    return placed


def drop_repeated_labels(placed: Placed, rows: list[list[Panel]]) -> None:
    """A shared axis is labelled once: at the left, or at the foot."""
    axes_of = dict(placed)
    for panels, below in zip(rows, [*rows[1:], []], strict=True):
        for left, panel in pairwise(panels):
            if panel.ygroup and panel.ygroup == left.ygroup:
                axes_of[panel].set_ylabel("")
                axes_of[panel].tick_params(labelleft=False)
        for panel, under in zip(panels, below, strict=False):
            if panel.xgroup and panel.xgroup == under.xgroup and panel.wide == under.wide:
                axes_of[panel].set_xlabel("")
                axes_of[panel].tick_params(labelbottom=False)


def add_colour_bars(painter: Painter, placed: Placed) -> list[Any]:
    """One for all panels that have the same scale."""
    bars = []
    for colours in dict.fromkeys(panel.colours for panel, _ in placed if panel.colours):
        own = [axes for panel, axes in placed if panel.colours == colours]
        specs = [axes.get_subplotspec() for axes in own]
        # Panels that take turns with others, as the maps do in one column, cannot have a bar in common.
        rows = sorted({spec.rowspan.start for spec in specs if spec})
        for group in [own] if not rows or rows[-1] - rows[0] < len(rows) else [[axes] for axes in own]:
            aspect = 20 * max(len(rows), 1) ** 0.7 if len(group) > 1 else 20
            bars.append(own[0].figure.colorbar(painter.scale(colours), ax=group, aspect=aspect, pad=0.02))
            bars[-1].ax.yaxis.label.set(**painter.text(colours.label))
    return bars


def add_legend(owner: Any, painter: Painter, handles: dict[str, Any], **options: Any) -> Any:
    """On a figure or on axes. What others published comes last."""
    labels = sorted(handles, key=lambda label: label.startswith("published"))
    legend = owner.legend([handles[label] for label in labels], ["x"] * len(labels), **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(**painter.text(label))
    for key in legend.get_lines():
        key.set_markersize(max(key.get_markersize(), _LEAST_KEY_PT * (2 if key.get_marker() == "." else 1)))
    if painter.chart.legend_title:
        legend.set_title("x")
        legend.get_title().set(
            **painter.text(painter.chart.legend_title), size=legend.get_texts()[0].get_size()
        )
    return legend


def _legend_across(
    owner: Any, painter: Painter, handles: dict[str, Any], width_in: float, size_pt: float, **place: Any
) -> Any:
    """In as many columns as the width holds."""
    room_pt, key_pt = width_in * _PT_PER_INCH - size_pt, 3.4 * size_pt
    room_pt = max(room_pt, key_pt + _LEAST_KEY_EMS * size_pt)
    families = tuple(painter.font["fontfamily"])
    labels = sorted(handles, key=lambda label: label.startswith("published"))
    widths_pt = [_width_pt(painter.lettering.spelled(label), size_pt, families) + key_pt for label in labels]

    def fits(columns: int) -> bool:
        """matplotlib fills each column in turn, and the first ones get the rows that are over."""
        rows, over = divmod(len(labels), columns)
        starts = [column * rows + min(column, over) for column in range(columns + 1)]
        return sum(max(widths_pt[a:b]) for a, b in pairwise(starts)) <= room_pt

    columns = next((count for count in range(min(len(labels), 7), 1, -1) if fits(count)), 1)
    marks = [mark for panel in painter.chart.panels for mark in panel.marks if mark.label]
    largest_pt = max(getattr(mark, "markersize", 0) for mark in marks)
    look = {"fontsize": size_pt, "frameon": False, "columnspacing": 1.0, "handletextpad": 0.4}
    look |= {"labelspacing": max(0.4, largest_pt / size_pt - 1.1), "borderaxespad": 0.2}
    legend = add_legend(owner, painter, handles, ncols=columns, **look, **place)
    for text in legend.get_texts():
        _wrap(text, (room_pt - key_pt) / _PT_PER_INCH)
    return legend


def _legend_below(figure: Any, painter: Painter, handles: dict[str, Any], size_pt: float) -> float:
    """Under all panels, where it hides no point. Returns the inches that it takes."""
    legend = _legend_across(
        figure, painter, handles, figure.get_figwidth(), size_pt, loc="outside lower center"
    )
    return float(legend.get_window_extent(figure.canvas.get_renderer()).height / figure.dpi)


def add_own_legends(painter: Painter, keys: list[tuple[Any, dict[str, Any]]]) -> None:
    """Under each of a user's axes if their figure's layout makes room there, and else inside them."""
    for axes, handles in keys:
        figure = axes.figure.figure  # the whole one, from a subfigure too
        if (engine := figure.get_layout_engine()) is None or axes.get_subplotspec() is None:
            add_legend(axes, painter, handles, fontsize="small")
            continue
        engine.execute(figure)
        own, labelled = axes.bbox, axes.get_tightbbox(for_layout_only=True)
        shift_in = (labelled.x0 - own.x0) / 2 / figure.dpi, (labelled.y0 - own.y0) / figure.dpi
        under = axes.transAxes + ScaledTranslation(*shift_in, figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
        size_pt = FontProperties(size="x-small").get_size_in_points()
        _legend_across(axes, painter, handles, (own.x1 - labelled.x0) / figure.dpi, size_pt, **place)


def _heights_in(rows: list[list[Panel]], shrink: float, is_narrow: bool, font_pt: float) -> list[float]:
    heights = [max(panel.height_in for panel in row) for row in rows]
    if is_narrow:  # a list of names needs its height, and a map is about square
        most = [_NARROW_ROW_IN * (1.3 if row[0].equal or row[0].polar else 1) for row in rows]
        heights = [
            h if row[0].ynames else min(h, top) for h, top, row in zip(heights, most, rows, strict=True)
        ]
    elif not any(panel.ynames for row in rows for panel in row):
        heights = [height * max(shrink, 0.8) for height in heights]
    return [height * max(font_pt / 9 / max(shrink, 1), 1) for height in heights]


def _squeezed(heights_in: list[float], room_in: float, font_pt: float) -> list[float]:
    """Rows give up the same share of what they have over the least height. One alone keeps its own."""
    least_in = _LEAST_ROW_IN * font_pt / 8
    spare_in = [max(height - least_in, 0) for height in heights_in]
    share = (room_in - least_in * len(spare_in)) / sum(spare_in) if spare_in[1:] and any(spare_in) else 1
    return [least_in + spare * min(max(share, 0), 1) for spare in spare_in]


@contextmanager
def looking(painter: Painter, style: FigureStyle) -> Iterator[None]:
    """Our look, which leaves the caller's own settings of matplotlib as they were."""
    font_type = 3 if painter.lettering.has_cff_outlines else 42  # journals refuse Type 3 fonts
    own = {"font.size": font_size_pt(style), "pdf.fonttype": font_type, "ps.fonttype": font_type}
    with matplotlib.rc_context(_LOOK | own):
        yield


def lay_out(figure: Any, painter: Painter, style: FigureStyle, *, legend: bool = True) -> Placed:
    """Size an empty figure, and draw the whole chart on it. Call it while `looking`."""
    chart, font_pt, width_in = painter.chart, font_size_pt(style), style.width_mm / MM_PER_INCH
    shrink = style.width_mm / TWO_COLUMNS_MM
    columns = min(chart.columns, max(int(chart.columns * shrink * 9 / font_pt + 0.3), chart.narrow_columns))
    # An empty panel only keeps the others' places in their grid.
    shown = [p for p in chart.panels if p.printed and (p.marks or not p.remark or columns == chart.columns)]
    rows = rows_of(shown or chart.panels, columns)
    heights_in = _heights_in(rows, shrink, shrink < 0.66, font_pt)
    frame_in = (2.5 + 1.5 * bool(chart.simulated or chart.title)) * font_pt / _PT_PER_INCH
    most_in = _MOST_HEIGHT_IN * max(shrink, 1) - frame_in
    heights_in = _squeezed(heights_in, most_in, font_pt)
    figure.set_size_inches(width_in, sum(heights_in) + frame_in)
    figure.set_layout_engine("constrained")
    ratios = list(chart.width_ratios) if chart.width_ratios and columns == chart.columns else [1.0] * columns
    grid = figure.add_gridspec(len(rows), columns, width_ratios=ratios, height_ratios=heights_in)
    placed = add_axes(figure, grid, rows)
    handles: dict[str, Any] = {}
    for panel, axes in placed:
        axes.tick_params(labelsize=font_pt)  # so that the ticks stay as they are once `looking` has ended
        drawn = painter.draw(axes, panel)
        handles |= {label: handle for label, handle in drawn.items() if label not in handles}
    legend_in = _legend_below(figure, painter, handles, max(font_pt - 1, 5)) if handles and legend else 0
    grid.set_height_ratios(heights_in := _squeezed(heights_in, most_in - legend_in, font_pt))
    height_in = sum(heights_in) + frame_in
    for panel, axes in placed:
        spec = axes.get_subplotspec()
        share = sum(ratios[column] for column in spec.colspan) / sum(ratios)
        margins_in = (4.5 + 5 * bool(panel.colours)) * font_pt / _PT_PER_INCH
        room_in = (width_in - margins_in) * share - (0.05 if panel.ygroup or share == 1 else 0.1)
        for text in (axes.title, axes.xaxis.label):
            if room_in * _PT_PER_INCH < _FULL_SIZE_EMS * font_pt and (
                text is axes.title or len(text.get_text()) > 22
            ):
                text.set_size(0.88 * font_pt)
            _wrap(text, room_in - 0.25 * (text is not axes.title and share < 1 and not panel.ygroup))
        _wrap(axes.yaxis.label, heights_in[spec.rowspan.start] - 0.15)
        if panel.ynames:
            room_pt, families = 0.4 * width_in * _PT_PER_INCH, painter.font["fontfamily"]
            names = [
                _wrapped(painter.lettering.spelled(name), room_pt, font_pt, families) for name in panel.ynames
            ]
            axes.set_yticklabels(names)
    drop_repeated_labels(placed, rows)
    for bar in add_colour_bars(painter, placed):
        _wrap(bar.ax.yaxis.label, sum(heights_in) / len(rows) if len(rows) < 2 or columns < 2 else height_in)
    if title := ", ".join(filter(None, [chart.title, "simulated" * chart.simulated])):
        figure.suptitle("x", x=0.995, ha="right", size="small", color="#555555").set(**painter.text(title))
    figure.set_figheight(height_in + legend_in)
    return placed


def _hide_crowded(texts: Sequence[Any]) -> None:
    taken: list[Any] = []
    for text in texts:
        box = text.get_window_extent().expanded(1.25, 0.8)
        text.set_visible(not box.count_overlaps(taken))
        taken += [box] * text.get_visible()


def _label_widths(figure: Any) -> list[int]:
    """Of each axis, the letters in its longest tick label."""
    for axes in figure.axes:
        axes.apply_aspect()
    every = (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis))
    labels = (axis.get_major_formatter().format_ticks(axis.get_majorticklocs()) for axis in every)
    return [max(map(len, own), default=0) for own in labels]


def _settled(painter: Painter, style: FigureStyle) -> Any:
    figure = Figure(dpi=max(_LEAST_DPI, round(_LEAST_PIXELS * MM_PER_INCH / style.width_mm)))
    FigureCanvasAgg(figure)
    placed = lay_out(figure, painter, style)
    # Once for all formats, as it is most of the cost; and again if the new sizes gave other labels.
    before = None if any(panel.polar or panel.colours for panel, _ in placed) else _label_widths(figure)
    for _ in range(3):
        figure.get_layout_engine().execute(figure)
        if before == (before := _label_widths(figure)):
            break
    figure.set_layout_engine(None)
    for panel, axes in placed:
        if any(isinstance(mark, Curve) and len(mark.texts) > 1 for mark in panel.marks):
            _hide_crowded(axes.texts)
    return figure


def _png(image: Any, **options: Any) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, "png", **options)
    return buffer.getvalue()


def render(chart: Chart, style: FigureStyle, formats: Sequence[str]) -> tuple[dict[str, bytes], bytes]:
    """The figure in each of these formats, and as a small PNG for a page."""
    painter, files = Painter(chart, grey=style.grey), {}
    with looking(painter, style):
        figure = _settled(painter, style)
        figure.canvas.draw()
        image = Image.frombytes("RGBA", figure.canvas.get_width_height(), bytes(figure.canvas.buffer_rgba()))
        image = image.convert("RGB")
        for kind in formats:
            if kind == "png":
                files[kind] = _png(image, dpi=(figure.dpi,) * 2, compress_level=3)
                continue
            own = _settled(Painter(chart, grey=style.grey, opacity=False), style) if kind == "eps" else figure
            own.savefig(buffer := io.BytesIO(), format=kind, dpi=_RASTER_DPI)
            files[kind] = buffer.getvalue()
    return files, _png(_few_colours(image, style.grey))


def _few_colours(image: Any, is_grey: bool) -> Any:
    """A third of the bytes."""
    if is_grey:
        return image.convert("L").point(lambda level: round(level / 17) * 17)
    few = image.quantize(256, method=Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette, paper = few.getpalette(), few.getpixel((0, 0))
    palette[3 * paper : 3 * paper + 3] = [255] * 3  # the mean of all that is near white is not white
    few.putpalette(palette)
    return few
