"""Write simulated input whose truth is known. All of it is marked as simulated.

Plain `simulate` writes a recording of a tone through a Rician channel, with the truth in its metadata.
`simulate flight` writes a whole campaign: recordings, flight logs and the campaign file.

example:
  skysounder simulate --out sim --k-db 12 --doppler-hz 30 --duration 20
  skysounder simulate flight --out day
"""

import argparse
import time
from pathlib import Path

from skysounder.errors import InputError
from skysounder_apps.commands.simulate import flight as simulate_flight
from skysounder_apps.output import print_json
from skysounder_apps.terminal import say
from skysounder_apps.terminal.progress import progress_bar

SIMULATION_FORMAT = "skysounder-simulation/1"
_SHARED = {
    "k_db": ("DB", "the true K-factor; 'inf' is a steady tone (10; in a flight, the published values)"),
    "doppler_hz": (
        "HZ",
        "the scatter's spectrum is flat this far either side of the tone (20; in a flight, 300)",
    ),
    "offset_hz": ("HZ", "the tone's distance from the centre of the band (1000)"),
    "snr_db": ("DB", "signal over noise in the whole band, on channel 0 (40; in a flight, 55)"),
}
_OF_LINK = {
    "xpd_db": ("DB", "how much weaker the other channels are (6)"),
    "correlation": ("R", "of the other channels' scatter with channel 0's, from -1 to 1 (0.3)"),
    "level_dbfs": ("DB", "channel 0's level (-20)"),
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("what", nargs="?", choices=("cw", "flight"), default="cw", help="what to write (cw)")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--seed", type=int, help="the same seed gives the same samples (0)")
    parser.add_argument(
        "--duration", type=float, metavar="S", help="of the recording (20), or of each hover (12)"
    )
    recording = parser.add_argument_group("one recording")
    for group, flags in ((parser, _SHARED), (recording, _OF_LINK)):
        for name, (metavar, text) in flags.items():
            group.add_argument(_flag(name), type=float, metavar=metavar, help=text)
    recording.add_argument("--channels", type=int, metavar="N", help="(2)")
    parser.add_argument("--rate", type=float, metavar="HZ", help="the sample rate (32000)")
    recording.add_argument("--datatype", choices=("cf32_le", "ci16_le"), help="(cf32_le)")
    parser.set_defaults(flight_flags=parser.add_argument_group("flight"))
    simulate_flight.add_flight_arguments(parser.get_default("flight_flags"))


def _refuse_flags_of_the_other_kind(args: argparse.Namespace) -> None:
    if args.what == "flight":
        names = [*_OF_LINK, "channels", "datatype"]
        given = [_flag(name) for name in names if getattr(args, name) is not None]
    else:
        flags = args.flight_flags._group_actions
        given = [flag.option_strings[0] for flag in flags if getattr(args, flag.dest) != flag.default]
    if given:
        raise InputError(f"{given[0]} does not apply to 'simulate {args.what}'; leave it out")


def run(args: argparse.Namespace) -> int:
    _refuse_flags_of_the_other_kind(args)
    if args.what == "flight":
        return simulate_flight.run(args)
    from skysounder.simulation.cw import link_truth, write_recording
    from skysounder.simulation.rician import Link

    chosen = {name: getattr(args, name) for name in (*_SHARED, *_OF_LINK, "channels", "seed")}
    link = Link(**{name: value for name, value in chosen.items() if value is not None})
    duration_s = 20.0 if args.duration is None else args.duration
    rate_hz = 32_000.0 if args.rate is None else args.rate
    with progress_bar("simulating", duration_s * rate_hz) as advance:
        path = write_recording(
            args.out,
            link,
            duration_s=duration_s,
            sample_rate_hz=rate_hz,
            start_utc_ns=time.time_ns() // 10**9 * 10**9,
            datatype=args.datatype or "cf32_le",
            progress=advance,
        )
    if args.json:
        print_json(
            {"format": SIMULATION_FORMAT, "simulated": True, "path": path, "truth": link_truth(link)},
            args.heard,
        )
    else:
        say(f"Wrote {path}: simulated, {duration_s:g} s, {link.channels} channels, K = {link.k_db:g} dB")
    return 0
