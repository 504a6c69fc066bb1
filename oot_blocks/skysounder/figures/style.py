"""How figures are printed: the options of every command with a report, and the campaign file's keys."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from skysounder.errors import InputError

MM_PER_INCH = 25.4
ONE_COLUMN_MM, TWO_COLUMNS_MM = 3.5 * MM_PER_INCH, 7.16 * MM_PER_INCH
FORMATS = ("pdf", "png", "svg", "eps")
STYLE_KEYS = ("width", "font_pt", "format", "style")
_WIDTHS_MM, _FONTS_PT = (60.0, 500.0), (5.0, 24.0)
# Under this, the labels leave a panel no room.
_LEAST_MM_PER_PT = 7.0
_NARROW_MM = 120.0
_IS_GREY = {"colour": False, "color": False, "grey": True, "gray": True}


@dataclass(frozen=True, kw_only=True)
class FigureStyle:
    """How a report's figures are printed.

    Attributes
    ----------
    width_mm : float
        60 to 500. IEEE's column is 88.9 wide, and two are 181.9.
    font_pt : float or None
        5 to 24. ``None`` gives 9, and 8 under a width of 120 mm.
    formats : tuple of str
        Of ``pdf``, ``png``, ``svg`` and ``eps``.
    grey : bool
        Use no colour.
    """

    width_mm: float = TWO_COLUMNS_MM
    font_pt: float | None = None
    formats: tuple[str, ...] = ("pdf", "png")
    grey: bool = False

    def __post_init__(self) -> None:
        for what, value, (low, high), unit in (
            ("width", self.width_mm, _WIDTHS_MM, "mm"),
            ("font size", font_size_pt(self), _FONTS_PT, "pt"),
        ):
            if not low <= value <= high:
                raise InputError(f"the figures' {what} is {value:g} {unit}; give {low:g} to {high:g}")
        if font_size_pt(self) > (most_pt := self.width_mm / _LEAST_MM_PER_PT):
            raise InputError(
                f"a font of {self.font_pt:g} pt leaves no room in figures {self.width_mm:.0f} mm wide; give "
                f"at most {int(most_pt)} pt, or a greater width"
            )
        if not self.formats or set(self.formats) - set(FORMATS):
            raise InputError(
                f"the figures' format is {' '.join(self.formats)!r:.60}; give some of {', '.join(FORMATS)}"
            )


def font_size_pt(style: FigureStyle) -> float:
    return style.font_pt if style.font_pt is not None else 8.0 if style.width_mm < _NARROW_MM else 9.0


def _width_mm(text: str) -> float:
    word = re.sub(r"[\s_-]", "", text.lower())
    if match := re.fullmatch(r"(1|one|single|2|two|double)(col|cols|column|columns)?", word):
        return ONE_COLUMN_MM if match[1] in ("1", "one", "single") else TWO_COLUMNS_MM
    if match := re.fullmatch(r"(\d+(?:\.\d*)?) *(mm)?", text.strip().lower()):
        return float(match[1])
    raise InputError(f"the figures' width is {text!r:.60}; give 1col, 2col, or millimetres as in 120mm")


def restyled(
    base: FigureStyle,
    width: str | None = None,
    font_pt: float | None = None,
    format: Iterable[str] | None = None,
    style: str | None = None,
) -> FigureStyle:
    """``base`` with those of `STYLE_KEYS` that a user gave."""
    if style is not None and style.strip().lower() not in _IS_GREY:
        raise InputError(f"the figures' style is {style!r:.60}; give colour or grey")
    # "pdf, svg" means what [pdf, svg] does.
    words = base.formats if format is None else re.findall(r"[^\s,;.]+", " ".join(format).lower())
    return replace(
        base,
        width_mm=base.width_mm if width is None else _width_mm(width),
        font_pt=base.font_pt if font_pt is None else font_pt,
        formats=tuple(dict.fromkeys(words)),
        grey=base.grey if style is None else _IS_GREY[style.strip().lower()],
    )
