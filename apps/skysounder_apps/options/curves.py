"""``--sweep``, and the table that it writes."""

import argparse
from pathlib import Path

from skysounder.errors import InputError
from skysounder_apps.output import is_foreign

CURVES_FILE = "sweep.csv"


def add_curve_option(group: argparse._ArgumentGroup, quantities: str) -> None:
    """``quantities`` lists each with its unit."""
    group.add_argument(
        "--sweep",
        nargs="+",
        action="append",
        metavar="WORD",
        help=f"QUANTITY FROM TO [POINTS], of {quantities}; a second --sweep gives a family of curves",
    )


def outdated_curves(args: argparse.Namespace, column: str) -> list[str]:
    """An earlier table of ours, which has ``column``. A measured beam sweep is often called the same."""
    if args.out is None or not is_foreign(args.out / CURVES_FILE, column):
        return [CURVES_FILE]
    if args.sweep:
        raise InputError(
            f"{Path(args.out, CURVES_FILE)}: the results would replace it; give another folder to --out"
        )
    return []
