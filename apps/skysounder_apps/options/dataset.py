"""The options of `export --to dataset`."""

import argparse
from pathlib import Path
from typing import Any

from skysounder.errors import InputError

_FLAGS = {
    "authors": "--author",
    "license": "--license",
    "hide_place": "--hide-place",
    "campaign": "--campaign",
}


def add_dataset_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("dataset").add_argument
    add(
        "--author",
        dest="authors",
        action="append",
        metavar="NAME",
        help="'Family, Given' or an organisation; repeat it for each",
    )
    add("--license", "--licence", metavar="NAME", help="such as CC-BY-4.0, or the address of its text")
    add(
        "--hide-place",
        action="store_true",
        help="move every position to a neutral origin, and drop serial numbers and paths",
    )
    add("--campaign", type=Path, metavar="FILE", help="the campaign file, if the results cannot find it")


def dataset_options_from(args: argparse.Namespace) -> dict[str, Any]:
    """For `export_dataset`. Another kind refuses them, lest its place be taken for hidden."""
    options = {name: value for name in _FLAGS if (value := getattr(args, name)) not in (None, False)}
    for name in options if args.to != "dataset" else ():
        raise InputError(f"{_FLAGS[name]} belongs to --to dataset", remedy="leave it out")
    return options
