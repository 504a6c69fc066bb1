"""The options of the commands that measure samples."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from skysounder.dsp import Settings
    from skysounder.recording import Recording
    from skysounder.recording.reader import RecordingName


def add_part_options(parser: argparse.ArgumentParser) -> None:
    """``--out``, ``--no-report``, ``--start-s`` and ``--duration``."""
    parser.add_argument("--out", type=Path, metavar="DIR", help="where results go; without it, only print")
    parser.add_argument("--no-report", action="store_true", help="skip the report and figures")
    parser.add_argument("--start-s", type=float, default=0.0, metavar="S", help="begin at this time_s (0)")
    parser.add_argument("--duration", type=float, metavar="S", help="seconds to use (all)")


def add_pair_option(group: argparse._ArgumentGroup, purpose: str) -> None:
    group.add_argument(
        "--pair",
        type=int,
        nargs=2,
        default=(0, 1),
        metavar=("CO", "CROSS"),
        help=f"the co-polar and cross-polar channel, for {purpose} (0 1)",
    )


def add_estimator_options(parser: argparse.ArgumentParser) -> None:
    """``--window``, ``--k-method``, ``--pair`` and ``--cal``."""
    group = parser.add_argument_group("estimators")
    group.add_argument("--window", type=int, default=3000, metavar="N", help="samples per window (3000)")
    group.add_argument(
        "--k-method",
        choices=("mle", "iq", "moment"),
        default="mle",
        help="how each window's K is found (mle)",
    )
    add_pair_option(group, "XPD and correlation")
    group.add_argument(
        "--cal",
        metavar="FILE",
        help="a calibration file, or 'volts' to read samples as peak volts into 50 ohm (dBFS + 10)",
    )


def _tone(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r:.40} is no frequency; give Hz, such as 150e3, or auto"
        ) from None


def add_raw_options(parser: argparse.ArgumentParser, *, narrows: bool = True) -> None:
    """``--rate``, ``--datatype``, ``--time-zone`` and ``--tone-hz``, for other programs' recordings."""
    group = parser.add_argument_group("other programs' recordings")
    group.add_argument("--rate", type=float, metavar="HZ", help="the sample rate, where the file has none")
    group.add_argument("--datatype", metavar="TYPE", help="a SigMF datatype, such as cf32_le or ci16_le")
    group.add_argument(
        "--time-zone", metavar="ZONE", help="of a start in local time, such as Europe/Berlin or +02:00"
    )
    if not narrows:
        return
    group.add_argument(
        "--tone-hz",
        type=_tone,
        metavar="HZ",
        help="narrow a wide recording to the tone within 10 kHz of this, counted from the centre of the band "
        "or on the air; 'auto' takes the strongest line",
    )


def settings_from(args: argparse.Namespace) -> "Settings":
    """The settings that ``add_estimator_options`` collected, before any calibration."""
    from skysounder.dsp import Settings

    return Settings(window=args.window, k_method=args.k_method, pair=tuple(args.pair))


def recording_from(args: argparse.Namespace, path: "RecordingName", *, narrowed: bool = True) -> "Recording":
    """Open a recording with what ``add_raw_options`` collected, ``--tone-hz`` only if ``narrowed``."""
    from skysounder.recording import open_recording

    return open_recording(
        path,
        sample_rate_hz=args.rate,
        datatype=args.datatype,
        time_zone=args.time_zone,
        tone_hz=args.tone_hz if narrowed else None,
    )
