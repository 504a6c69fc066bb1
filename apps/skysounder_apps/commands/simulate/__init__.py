"""Write simulated input whose truth is known. All of it is marked as simulated.

Plain `simulate` writes a recording of a tone through a Rician channel, with the truth in its metadata.
With --waveform it is a sounding sequence through several paths, for `multipath`.
`simulate flight` writes a whole campaign: recordings, flight logs and the campaign file. It flies hovers,
a --route for `survey`, or your --plan. With --channel it flies any log through a channel that you measured.

example:
  skysounder simulate --out sim --k-db 12 --doppler-hz 30 --duration 20
  skysounder simulate --out wide --waveform zc --delays-ns 0 250 --powers-db 0 -6
  skysounder simulate flight --out day
  skysounder simulate flight --route grid --out grid
  skysounder simulate --channel channel.yaml --log flight.ulg --other 36.4 -105.6 1.5 --out played
  skysounder simulate flight --plan day --out rehearsal
"""

import argparse
import math
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder.errors import InputError
from skysounder_apps.commands.simulate import flight as simulate_flight
from skysounder_apps.options import given
from skysounder_apps.options.waveform import WAVEFORM_OPTIONS, add_waveform_options
from skysounder_apps.output import print_json
from skysounder_apps.terminal import say
from skysounder_apps.terminal.progress import progress_bar

if TYPE_CHECKING:
    from skysounder.dsp import SequenceSettings

SIMULATION_FORMAT = "skysounder-simulation/1"
_SHARED = {
    "k_db": (
        "DB",
        "the true K-factor; 'inf' is steady (10; in a flight, the published values; for each path, inf)",
    ),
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
    parser.add_argument(
        "what",
        nargs="?",
        choices=("cw", "flight"),
        default="cw",
        help="one recording (cw, the default), or a flight",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--seed", type=int, help="the same seed gives the same samples (0)")
    parser.add_argument(
        "--duration", type=float, metavar="S", help="of the recording (20), of each hover (12), or of a route"
    )
    recording = parser.add_argument_group("one recording")
    for group, flags in ((parser, _SHARED), (recording, _OF_LINK)):
        for name, (metavar, text) in flags.items():
            group.add_argument(_flag(name), type=float, metavar=metavar, help=text)
    recording.add_argument("--channels", type=int, metavar="N", help="receive antennas (2)")
    parser.add_argument(
        "--rate", type=float, metavar="HZ", help="the sample rate (32000; with --waveform, 56e6)"
    )
    recording.add_argument("--datatype", choices=("cf32_le", "ci16_le"), help="of the samples (cf32_le)")
    wide = add_waveform_options(parser)
    wide.add_argument("--delays-ns", type=float, nargs="+", metavar="NS", help="of each path (0 250)")
    wide.add_argument(
        "--powers-db", type=float, nargs="+", metavar="DB", help="of each path (0 -6; or all 0)"
    )
    wide.add_argument(
        "--burst-interval-s",
        type=float,
        metavar="S",
        help="from one burst to the next, or 0 for a stream (a stream of up to 2^23 samples, else 0.1)",
    )
    parser.set_defaults(flight_flags=parser.add_argument_group("flight"))
    simulate_flight.add_flight_arguments(parser.get_default("flight_flags"))
    simulate_flight.add_channel_arguments(parser)


def _refuse_flags_of_the_other_kind(args: argparse.Namespace) -> None:
    if args.what == "flight":
        names = [*_OF_LINK, "channels", "datatype", "delays_ns", "powers_db"]
        given = [_flag(name) for name in names if getattr(args, name) is not None]
    else:
        flags = args.flight_flags._group_actions
        given = [flag.option_strings[0] for flag in flags if getattr(args, flag.dest) != flag.default]
    if given:
        raise InputError(f"{given[0]} does not apply to 'simulate {args.what}'; leave it out")


def _sequence(args: argparse.Namespace) -> "SequenceSettings | None":
    from skysounder.dsp import SequenceSettings
    from skysounder.recording.sounding import as_waveform

    if args.waveform is not None:
        return SequenceSettings(as_waveform(args.waveform, args.length, args.root), **given(args, "periods"))
    if stray := given(args, *WAVEFORM_OPTIONS, "delays_ns", "powers_db", "burst_interval_s"):
        raise InputError(f"{_flag(next(iter(stray)))} belongs to a sequence; add --waveform zc")
    return None


def run(args: argparse.Namespace) -> int:
    if args.channel:
        args.what = "flight"
    elif stray := given(args, "log", "other", "other_log"):
        raise InputError(f"{_flag(next(iter(stray)))} says where a measured channel is played; add --channel")
    of_log = (
        args.log_column,
        args.other_column,
        given(args, "date_order", "date", "time_zone", "vehicle", "other_vehicle"),
    )
    if any(of_log) and not args.log:
        raise InputError("the options for reading a flight log need one; add --channel and --log")
    _refuse_flags_of_the_other_kind(args)
    sequence = _sequence(args)
    if args.what == "flight":
        return simulate_flight.run(args, sequence)
    from skysounder.simulation.cw import link_truth, write_recording
    from skysounder.simulation.echoes import Echoes, sounding_truth, write_sounding
    from skysounder.simulation.rician import Link

    steady: dict[str, Any] = {"k_db": math.inf} if sequence else {}
    link = Link(**steady | given(args, *_SHARED, *_OF_LINK, "channels", "seed"))
    write, truth, what = partial(write_recording, args.out, link), link_truth(link), f"K = {link.k_db:g} dB"
    if sequence:
        alike = {"powers_db": [0.0] * len(args.delays_ns)} if args.delays_ns else {}
        echoes = Echoes(**alike | given(args, "delays_ns", "powers_db"))
        write = partial(
            write_sounding, args.out, link, echoes, sequence, burst_interval_s=args.burst_interval_s
        )
        truth, what = sounding_truth(link, echoes), f"delay spread {echoes.delay_spread_ns:.1f} ns"
    duration_s = 20.0 if args.duration is None else args.duration
    rate_hz = (56e6 if sequence else 32_000.0) if args.rate is None else args.rate
    with progress_bar("simulating", duration_s * rate_hz) as advance:
        path = write(
            duration_s=duration_s,
            sample_rate_hz=rate_hz,
            start_utc_ns=time.time_ns() // 10**9 * 10**9,
            datatype=args.datatype or "cf32_le",
            progress=advance,
        )
    if args.json:
        print_json({"format": SIMULATION_FORMAT, "simulated": True, "path": path, "truth": truth}, args.heard)
    else:
        say(f"Wrote {path}: simulated, {duration_s:g} s, {link.channels} channels, {what}")
    return 0
