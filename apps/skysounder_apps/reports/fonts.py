"""Fonts for the labels that users write. Matplotlib's own has no Chinese or Japanese, and draws boxes."""

import contextlib
from functools import cache
from itertools import groupby
from typing import Any

from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from skysounder.cautions import Caution
from skysounder.writing import legible
from skysounder_apps.terminal import text_width

_MOST_SHOWN = 12


def _drawn_by(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(letter for letter in letters if font.scalable and font.get_char_index(ord(letter)))


def _path(family: str) -> str:
    return str(font_manager.findfont(font_manager.FontProperties(family=[family])))


@cache
def _installed() -> list[str]:
    """The machine's upright font families, plain ones first. Matplotlib's list lacks those newer than it."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    upright = {
        entry.name for entry in manager.ttflist if entry.style == "normal" and 300 < entry.weight <= 500
    }
    # A last-resort font has every letter, each as a box.
    usable = (name for name in upright if "lastresort" not in name.lower().replace(" ", ""))
    return sorted(usable, key=lambda name: ("Mono" in name, "Serif" in name, name))


@cache
def _fallbacks(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """The fewest families that draw what the usual font cannot, and the letters that none of them has."""
    missing = letters - _drawn_by(_path("sans-serif"), letters)
    offers = {family: _drawn_by(_path(family), missing) for family in _installed()} if missing else {}
    families = []
    while any(offer & missing for offer in offers.values()):
        families.append(max(offers, key=lambda family: len(offers[family] & missing)))
        missing -= offers[families[-1]]
    return families, missing


def _spelled(text: str, missing: frozenset[str]) -> str:
    runs = ((lacks, "".join(run)) for lacks, run in groupby(legible(text), missing.__contains__))
    return "".join(f"<U+{' '.join(f'{ord(c):04X}' for c in run)}>" if lacks else run for lacks, run in runs)


def _fallbacks_for(text: str) -> tuple[list[str], frozenset[str]]:
    return _fallbacks(frozenset(letter for letter in legible(text) if letter > "~"))


def drawn_width(text: str) -> int:
    """About how many Latin letters' room a label will take."""
    return text_width(_spelled(text, _fallbacks_for(text)[1]))


def has_cff_outlines(figure: Figure) -> bool:
    """Whether a label's font is one that matplotlib cannot embed in a PDF file as TrueType."""
    families = {name for text in figure.findobj(Text) for name in text.get_fontfamily()[1:]}
    tables: list[Any] = [FT2Font(_path(family)).get_sfnt_table("maxp") for family in families]
    return any(table and table["version"][0] == 0 for table in tables)


def fit_fonts(figure: Figure) -> Caution | None:
    """Give the labels fonts that have their letters. Any other letter is spelled out, with this caution."""
    ticks = {axis: [label.get_text() for label in axis.get_ticklabels()] for axis in figure.findobj(Axis)}
    texts = figure.findobj(Text)
    written = "".join(text.get_text() for text in texts)
    families, missing = _fallbacks_for(written)
    if not (families or missing or written != legible(written)):
        return None
    for axis, labels in ticks.items():
        if (spelled := [_spelled(label, missing) for label in labels]) != labels:
            axis.set_ticks(axis.get_ticklocs(), spelled)
    for text in texts:
        text.set(text=_spelled(text.get_text(), missing), fontfamily=["sans-serif", *families])
    if not missing:
        return None
    return Caution(
        "font_missing",
        f"no font on this machine has {''.join(sorted(missing)[:_MOST_SHOWN])}, so figures give such letters "
        "by their Unicode numbers",
        "install one, such as Noto Sans CJK (fonts-noto-cjk), and run again",
    )
