"""Listen for a few seconds, then say GO or NO-GO, with a remedy for each fault.

Checks the tone on every channel, its offset, SNR and headroom, DC, overflows, LO and GPS lock, the clocks,
the disk, the battery and the calibration. Give it the flags or the file that `capture` will get. It keeps
no recording. With a sequence it checks the correlation peak and the dynamic range in the tone's place.
The exit code is 0 for GO, 1 for NO-GO and 2 for bad input.

examples:
  skysounder preflight --source e312 --cal rig.yaml --out /data/flight1
  skysounder preflight --source uhd --device-args type=b200
  skysounder preflight --source e312 --waveform zc --rate 10e6
  skysounder preflight flight1/capture.sigmf-collection
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from skysounder.errors import InputError
from skysounder_apps.options import radio as radio_options
from skysounder_apps.options.estimators import (
    add_estimator_options,
    add_raw_options,
    recording_from,
)
from skysounder_apps.output import print_json
from skysounder_apps.terminal import note, say
from skysounder_apps.terminal.cw import warn_of_summary

if TYPE_CHECKING:
    from skysounder.rig import Check

_WORDS = {"go": "GO", "warn": "warn", "no_go": "NO-GO", "unknown": "-"}
_OF_CHECKS = ("check_failed", "check_warns")
_TITLES = {
    "snr": "SNR",
    "dc": "DC",
    "lo_lock": "LO lock",
    "gps_lock": "GPS lock",
    "dynamic_range": "dynamic range",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", nargs="?", metavar="REC", help="the same as --source REC")
    parser.add_argument("--source", metavar=radio_options.SOURCES, help=radio_options.SOURCE_HELP)
    parser.add_argument(
        "--duration", type=float, metavar="S", help="how long to listen (4 on a radio; a whole recording)"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="where capture will record (this folder)")
    limits = parser.add_argument_group("limits")
    limits.add_argument("--flight-s", type=float, metavar="S", help="what the disk must hold (1200)")
    limits.add_argument("--min-snr-db", type=float, default=10.0, metavar="DB", help="on each channel (10)")
    limits.add_argument(
        "--min-headroom-db", type=float, default=6.0, metavar="DB", help="under full scale (6)"
    )
    limits.add_argument("--strict", action="store_true", help="a warning, such as no GPS lock, is also NO-GO")
    radio_options.add_receiver_options(parser)
    radio_options.add_sequence_options(parser)
    add_estimator_options(parser)
    add_raw_options(parser)


def run(args: argparse.Namespace) -> int:
    from skysounder.recording import load_calibration
    from skysounder.rig import Limits, run_preflight
    from skysounder.rig.go_no_go import FLIGHT_S

    if args.source is not None and args.recording is not None:
        raise InputError(
            "give one source: --source e312, uhd or soapy, or a recording; see 'skysounder preflight --help'"
        )
    named = radio_options.named_source(args, args.source or args.recording)
    config = radio_options.radio_config(args)
    if not (on_radio := radio_options.is_radio(named)):
        radio_options.refuse_receiver_options(args)
    source = radio_options.receiver_settings(args) if on_radio else recording_from(args, named)
    settings = radio_options.measuring_settings(args, source)
    chosen = args.cal or config.calibration
    calibration = load_calibration(chosen) if chosen else None
    limits = Limits(min_snr_db=args.min_snr_db, min_headroom_db=args.min_headroom_db)
    if on_radio:
        note("listening to the radio")
    result = run_preflight(
        source,
        calibration=calibration,
        settings=settings,
        limits=limits,
        duration_s=args.duration,
        out=args.out,
        flight_s=(config.capture_duration_s or FLIGHT_S) if args.flight_s is None else args.flight_s,
        strict=args.strict,
    )
    unchecked = [caution for caution in result.cautions if caution.code not in _OF_CHECKS]
    warn_of_summary(unchecked, args.heard, result.source)
    if args.json:
        print_json(result.document())
    else:
        say(result.source + " (simulated)" * result.simulated)
        _print_checks(result.checks, "GO" if result.go else "NO-GO", args.strict)
    return 0 if result.go else 1


def _title(check: "Check") -> str:
    return _TITLES.get(check.name, check.name) + ("" if check.channel is None else f" {check.channel}")


def _print_checks(checks: list["Check"], verdict: str, strict: bool) -> None:
    width = max(len(_title(check)) for check in checks)
    for check in checks:
        remedy = f" -> {check.remedy}" if check.remedy else ""
        say(f"  {_WORDS[check.status]:<5}  {_title(check):<{width}}  {check.detail}{remedy}")
    warned = [_title(check) for check in checks if check.status == "warn"]
    failed = [_title(check) for check in checks if check.status == "no_go"] + warned * strict
    if failed:
        say(f"{verdict}: {', '.join(failed)}")
    else:
        say(verdict + (f", with warnings: {', '.join(warned)}" if warned else ""))
