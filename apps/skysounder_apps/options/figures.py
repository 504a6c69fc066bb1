"""How a report's figures are printed."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from skysounder.figures import FigureStyle


def add_figure_options(parser: argparse.ArgumentParser) -> None:
    """For every command that writes a report."""
    add = parser.add_argument_group("the files in figures/").add_argument
    add("--figure-width", metavar="WIDTH", help="1col or 2col of an IEEE paper, or as in 120mm (2col)")
    add("--figure-font-pt", type=float, metavar="PT", help="the font size (9; 8 under 120mm)")
    add("--figure-format", action="append", metavar="LIST", help="some of pdf,png,svg,eps (pdf,png)")
    add("--figure-style", metavar="STYLE", help="colour, or grey (colour)")


def figure_style_from(args: argparse.Namespace, base: "FigureStyle | None" = None) -> "FigureStyle":
    """The options, over a campaign file's ``base``. Call it before the work, so that a slip costs none."""
    from skysounder.figures.style import STYLE_KEYS, FigureStyle, restyled

    return restyled(base or FigureStyle(), *(getattr(args, f"figure_{key}") for key in STYLE_KEYS))
