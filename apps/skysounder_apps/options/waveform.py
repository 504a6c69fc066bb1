"""The options that name a sounding sequence."""

import argparse

WAVEFORM_OPTIONS = ("waveform", "length", "root", "periods")


def add_waveform_options(parser: argparse.ArgumentParser, default: str = "a tone") -> argparse._ArgumentGroup:
    """``--waveform``, ``--length``, ``--root`` and ``--periods``. Returns their group."""
    group = parser.add_argument_group("wideband sounding")
    group.add_argument(
        "--waveform",
        metavar="zc|pn|FILE",
        help=f"a Zadoff-Chu or PN sequence, or a recording of one period of your own ({default})",
    )
    group.add_argument("--length", type=int, metavar="N", help="samples in a period (zc 1021, pn 1023)")
    group.add_argument("--root", type=int, metavar="U", help="of the Zadoff-Chu sequence (1)")
    group.add_argument("--periods", type=int, metavar="P", help="periods that a snapshot averages (8)")
    return group


def add_range_options(group: argparse._ArgumentGroup) -> None:
    """``--reference`` and ``--dynamic-range-db``."""
    group.add_argument(
        "--reference",
        action="append",
        metavar="REC",
        help="the same radios back to back, whose own response is then removed; once for each file",
    )
    group.add_argument(
        "--dynamic-range-db",
        type=float,
        metavar="D",
        help="count echoes down to this far under the peak (30)",
    )
