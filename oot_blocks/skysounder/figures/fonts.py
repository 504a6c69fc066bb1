"""Fonts for the labels that users write. Matplotlib's own has no Chinese or Japanese, and draws boxes."""

import contextlib
from collections.abc import Iterable
from functools import cache
from itertools import groupby
from typing import Any

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from skysounder.cautions import Caution
from skysounder.writing import legible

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


class Lettering:
    """The fonts that some texts need. A letter that no font has is spelled out, with ``caution``."""

    def __init__(self, texts: Iterable[str]) -> None:
        letters = frozenset(letter for letter in legible("".join(texts)) if letter > "~")
        self.families, self._missing = _fallbacks(letters)

    def spelled(self, text: str) -> str:
        """The text as it can be drawn."""
        runs = ((lacks, "".join(run)) for lacks, run in groupby(legible(text), self._missing.__contains__))
        return "".join(f"<U+{' '.join(f'{ord(c):04X}' for c in s)}>" if lacks else s for lacks, s in runs)

    @property
    def has_cff_outlines(self) -> bool:
        """Whether one of the fonts is of a kind that matplotlib cannot embed as TrueType."""
        tables: list[Any] = [FT2Font(_path(family)).get_sfnt_table("maxp") for family in self.families]
        return any(table and table["version"][0] == 0 for table in tables)

    @property
    def caution(self) -> Caution | None:
        if not self._missing:
            return None
        return Caution(
            "font_missing",
            f"no font on this machine has {''.join(sorted(self._missing)[:_MOST_SHOWN])}, so figures give "
            "such letters by their Unicode numbers",
            "install one, such as Noto Sans CJK (fonts-noto-cjk), and run again",
        )
