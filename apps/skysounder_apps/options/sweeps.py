"""Options of the commands that read beam sweeps."""

import argparse
from typing import Any

_SIGNS = {"auto": None, "1": 1, "+1": 1, "-1": -1}


def add_codebook_option(parser: argparse._ActionsContainer) -> None:
    """Add ``--codebook`` and ``--rx-codebook``."""
    parser.add_argument(
        "--codebook",
        metavar="NAME|FILE",
        help="beam angles: sounder, rev5, puma, puma-61, puma-2d, or your table of beam and azimuth_deg "
        "(default: the file's own tx_deg and rx_deg, else sounder)",
    )
    parser.add_argument("--rx-codebook", metavar="NAME|FILE", help="the receiver's, if it differs")


def codebooks_from(args: argparse.Namespace) -> tuple[Any, Any]:
    """The transmitter's and the receiver's codebook, each ``None`` if not given."""
    from skysounder.beams import load_codebook

    tx = load_codebook(args.codebook) if args.codebook else None
    return tx, load_codebook(args.rx_codebook) if args.rx_codebook else tx


def _angle_sign(text: str) -> int | None:
    if text.lower() not in _SIGNS:
        raise argparse.ArgumentTypeError(f"{text!r} is no sign, give +1, -1 or auto")
    return _SIGNS[text.lower()]


def add_angle_sign_option(parser: argparse.ArgumentParser) -> None:
    """Add ``--angle-sign``, which gives 1, -1 or ``None``."""
    parser.add_argument(
        "--angle-sign",
        type=_angle_sign,
        metavar="+1|-1|auto",
        help="+1 if positive beam angles steer to the radio's left, -1 if to its right "
        "(default auto: +1 unless the sweep shows otherwise)",
    )
