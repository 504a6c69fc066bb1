"""The option that names the columns of a user's table."""

import argparse


def _mapping(text: str) -> tuple[str, str]:
    key, _, header = text.partition("=")
    if not key.strip() or not header.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=HEADER, as in latitude=Lat")
    return key.strip().lower(), header.strip()


def add_column_option(
    parser: argparse._ActionsContainer, text: str, flag: str = "--column", dest: str | None = None
) -> None:
    """Add ``--column KEY=HEADER ...`` with the help ``text``. ``dict(args.column)`` is the mapping."""
    parser.add_argument(
        flag,
        type=_mapping,
        nargs="+",
        action="extend",
        default=[],
        metavar="KEY=HEADER",
        help=text,
        dest=dest,
    )
