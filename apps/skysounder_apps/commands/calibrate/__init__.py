"""Measure the rig on the bench and write one calibration file, for --cal.

Without a step, and with a radio as --source, it guides you through all of them. Each step adds to the file
and replaces only what it measures again.

steps:
  noise        the noise floor, with the inputs terminated
  level        dBFS to dBm, from a tone of known level (--input-dbm)
  imbalance    the channels against each other behind a splitter, for XPD
  k-ceiling    the highest K that the rig can measure, through a cable
  transmitter  dBm against gain, from a power meter or from the calibrated receiver's recordings
  feeds        cable losses and antenna gains
  show         print the file

examples:
  skysounder calibrate --source e312 --out rig.yaml
  skysounder calibrate level --source bench/level --input-dbm -50 --out rig.yaml
  skysounder calibrate transmitter --tx-gain-db 70 80 --meter-dbm -3.1 6.6 --out rig.yaml
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from skysounder.errors import InputError
from skysounder_apps.options import given
from skysounder_apps.options import radio as radio_options
from skysounder_apps.options.estimators import add_raw_options, recording_from
from skysounder_apps.output import print_json
from skysounder_apps.terminal import note, printable

if TYPE_CHECKING:
    from skysounder.rig import Bench

STEPS = ("noise", "level", "imbalance", "k-ceiling", "transmitter", "feeds", "show")
_RECEIVING = (None, *STEPS[:4])
_MEASURING = (*_RECEIVING, "transmitter")
# A flag that a step would ignore is an error, or the user would believe that it was stored.
_USED_BY = {
    "source": _MEASURING,
    "serial": _MEASURING,
    "input_dbm": (None, "level"),
    "attenuation_db": (None, "level", "transmitter"),
    "channel": (None, "level", "k-ceiling", "transmitter"),
    "sweep_db": _RECEIVING,
    "tx_gain_db": (None, "transmitter"),
    "meter_dbm": ("transmitter",),
    "rx_cable_loss_db": (*_MEASURING, "feeds"),
    "rx_antenna_gain_dbi": (*_MEASURING, "feeds"),
    "tx_cable_loss_db": (*_MEASURING, "feeds"),
    "tx_antenna_gain_dbi": (*_MEASURING, "feeds"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("step", nargs="?", choices=STEPS, metavar="STEP", help="one of the steps above")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the calibration file")
    parser.add_argument(
        "--source", nargs="+", metavar=radio_options.SOURCES, help="the radio, or recordings of this step"
    )
    parser.add_argument(
        "--duration", type=float, metavar="S", help="of each measurement (4; a whole recording)"
    )
    parser.add_argument("--yes", action="store_true", help="the cables are in place: measure without asking")
    bench = parser.add_argument_group("bench")
    many = {"type": float, "nargs": "+"}
    for flag, options, metavar, text in (
        ("--input-dbm", many, "DBM", "the tone's level, for all recordings or each"),
        ("--attenuation-db", {"type": float}, "DB", "cables, pads and splitter on the bench (0)"),
        (
            "--channel",
            {"type": int, "nargs": "+"},
            "N",
            "those connected (all within 10 dB of the strongest)",
        ),
        ("--sweep-db", many, "DB", "repeat a live step at each of these receive gains"),
        ("--serial", {}, "TEXT", "of the radio being calibrated, where it is not read or recorded"),
        ("--tx-gain-db", many, "DB", "the transmit gains"),
        ("--meter-dbm", many, "DBM", "a power meter's reading at each of them"),
        ("--rx-cable-loss-db", many, "DB", "as flown, for all channels or each"),
        ("--rx-antenna-gain-dbi", many, "DBI", "as flown, for all channels or each"),
        ("--tx-cable-loss-db", {"type": float}, "DB", "as flown"),
        ("--tx-antenna-gain-dbi", {"type": float}, "DBI", "as flown"),
    ):
        bench.add_argument(flag, metavar=metavar, help=text, **options)  # type: ignore[arg-type]
    radio_options.add_receiver_options(parser)
    add_raw_options(parser)


def run(args: argparse.Namespace) -> int:
    from skysounder.recording import load_calibration
    from skysounder.rig import Bench
    from skysounder.rig.calibrating import FEED_SETTINGS
    from skysounder_apps.commands.calibrate.live import Dialogue
    from skysounder_apps.terminal.calibration import print_calibration

    for name, users in _USED_BY.items():
        if getattr(args, name) is not None and args.step not in users:
            step = f"the {args.step} step" if args.step else "the guided run"
            raise InputError(f"--{name.replace('_', '-')} means nothing to {step}; leave it out")
    on_radio = any(map(radio_options.is_radio, args.source or ()))
    if on_radio and (len(args.source) > 1 or args.meter_dbm is not None or args.serial is not None):
        raise InputError(
            "--source names a radio, which is measured itself; leave out recordings, --meter-dbm and --serial"
        )
    if args.step is None and not on_radio:
        raise InputError(
            "name a step, or give a radio to --source to be guided; see 'skysounder calibrate --help'"
        )
    if args.step == "show":
        calibration = load_calibration(args.out)
    else:
        feeds = given(args, *FEED_SETTINGS)
        if args.step == "feeds" and not feeds:
            raise InputError("the feeds step needs a loss or a gain; give one such as --rx-cable-loss-db 0.8")
        bench = Bench(
            args.out,
            attenuation_db=args.attenuation_db,
            channels=args.channel,
            duration_s=args.duration,
            feeds=feeds,
        )
        if args.step == "feeds":
            bench.set_feeds()
        elif args.step is None:
            Dialogue(bench, args).guide()
        elif on_radio:
            Dialogue(bench, args).run_step(args.step)
        else:
            _without_radio(bench, args)
            note(f"{args.step}: saved to {printable(args.out)}")
        calibration = bench.calibration
    if args.json:
        print_json(calibration.document(), args.heard)
    else:
        print_calibration(calibration)
    return 0


def _without_radio(bench: "Bench", args: argparse.Namespace) -> None:
    """One step, from recordings or from typed readings."""
    if args.sweep_db:
        raise InputError("--sweep-db sets a radio's gain; give one recording for each gain instead")
    if args.source:
        radio_options.refuse_receiver_options(
            argparse.Namespace(**vars(args) | {"gain_db": None, "frequency_hz": None})
        )
    if args.step == "transmitter" and (
        args.tx_gain_db is None or (args.meter_dbm is None) == (args.source is None)
    ):
        raise InputError("the transmitter step needs --tx-gain-db, and either --meter-dbm or --source")
    if args.meter_dbm:
        frequency_hz = radio_options.receiver_settings(args).frequency_hz
        bench.from_meter(args.tx_gain_db, args.meter_dbm, frequency_hz=frequency_hz, serial=args.serial)
    elif args.source is None:
        raise InputError(f"the {args.step} step needs samples; give --source a radio, or recordings")
    else:
        recordings = [recording_from(args, path) for path in args.source]
        stated = given(args, "input_dbm", "tx_gain_db", "serial", "gain_db", "frequency_hz")
        bench.from_recordings(args.step, recordings, **stated)
