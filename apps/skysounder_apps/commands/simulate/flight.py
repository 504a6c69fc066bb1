"""`skysounder simulate flight`: a whole campaign with known truth."""

import argparse
import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder_apps.options.link import add_other_log_option, add_other_option
from skysounder_apps.options.logs import add_log_options, logs_from
from skysounder_apps.output import print_json
from skysounder_apps.terminal import number, print_table, say
from skysounder_apps.terminal.progress import progress_bar

if TYPE_CHECKING:
    from skysounder.dsp import SequenceSettings


def add_flight_arguments(group: Any) -> None:
    """Add the options that only a simulated flight has. Each is ``None`` unless given."""
    group.add_argument(
        "--experiment",
        nargs="+",
        action="extend",
        type=str.upper,
        choices=("V-VV", "V-VH", "V-HD", "XPD"),
        help="the flights to write (default: all four)",
    )
    group.add_argument(
        "--route",
        choices=("line", "grid", "orbit"),
        help="one moving flight for 'skysounder survey', in place of the hovers: over reflecting ground, "
        "through shadowing, or around the transmitter",
    )
    group.add_argument(
        "--plan",
        type=Path,
        metavar="DIR",
        help="fly the missions that 'skysounder plan' wrote there, with the levels and noise of its budget",
    )
    group.add_argument(
        "--channel",
        type=Path,
        metavar="YAML",
        help="fly through what 'skysounder export --to channel' wrote: along --log, --route or --plan",
    )
    group.add_argument(
        "--transmitter",
        choices=("ground", "drone"),
        help="on a tripod (default) or on a second drone; in the XPD flight it always flies",
    )
    group.add_argument(
        "--clock-offset-s",
        type=float,
        metavar="S",
        help="how far the logs' clock is ahead of the recordings'; the campaign file then asks for auto",
    )
    group.add_argument(
        "--pattern",
        type=Path,
        metavar="CSV",
        help="an effective pattern from 'skysounder chamber', in place of the published body loss",
    )
    group.add_argument(
        "--rough",
        action="store_true",
        default=None,
        help="add noise, bursts, drop-outs, wind and bad GPS at random; truth.json lists them",
    )


def add_channel_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where --channel is played")
    group.add_argument("--log", type=Path, metavar="LOG", help="the receiver's flight log, in any format")
    where = group.add_mutually_exclusive_group()
    add_other_option(where)
    add_other_log_option(where, "the log of a drone that carries the transmitter")
    add_log_options(parser)


def _through_channel(args: argparse.Namespace, settings: dict[str, Any], advance: Any) -> Path:
    from skysounder.simulation.flight import fly_channel

    log, other_log = logs_from(args, [args.log], [args.other_log])
    return fly_channel(
        args.out,
        args.channel,
        log=log,
        other=other_log or args.other,
        plan=args.plan,
        duration_s=args.duration,
        progress=advance,
        **{name: value for name, value in settings.items() if name not in ("route_s", "hover_s")},
    )


def _say_what_was_played(campaign: Path, flight: dict[str, Any]) -> None:
    range_m, loss_db = flight["played"]["range_m"], flight["played"]["loss_db"][0]
    say(
        f"Played the channel at {min(range_m):.1f} to {max(range_m):.1f} m, with a loss of "
        f"{min(loss_db):.1f} to {max(loss_db):.1f} dB."
    )
    source = (
        campaign.with_name(flight["name"]) if flight["measure_with"] in ("analyze", "multipath") else campaign
    )
    say(f"Wrote the simulated campaign {campaign}, with truth.json beside it. Next:")
    say(f"  skysounder {flight['measure_with']} {shlex.quote(str(source))} --out results")


def run(args: argparse.Namespace, sequence: "SequenceSettings | None") -> int:
    """Write the campaign. ``args.duration`` is the length of each hover, or of the route."""
    from skysounder.flight import read_effective_pattern
    from skysounder.simulation.flight import Scenario, fly_plan, write_campaign

    shared = ("transmitter", "clock_offset_s", "k_db", "doppler_hz", "snr_db", "offset_hz", "seed", "rough")
    settings: dict[str, Any] = {name: getattr(args, name) for name in shared} | {
        "experiments": args.experiment and tuple(args.experiment),
        "route": args.route,
        "route_s" if args.route else "hover_s": args.duration,
        "sample_rate_hz": 56e6 if sequence and args.rate is None else args.rate,
        "sequence": sequence,
        "burst_interval_s": args.burst_interval_s,
        "pattern": args.pattern and read_effective_pattern(args.pattern),
    }
    settings = {name: value for name, value in settings.items() if value is not None}
    with progress_bar("simulating", 1.0) as advance:
        if args.channel:
            campaign = _through_channel(args, settings, advance)
        elif args.plan:
            campaign = fly_plan(args.out, args.plan, progress=advance, **settings)
        else:
            campaign = write_campaign(args.out, Scenario(**settings), progress=advance)
    truth = json.loads(campaign.with_name("truth.json").read_text())
    if args.json:
        print_json({"campaign": campaign, **truth}, args.heard)
        return 0
    if args.channel:
        _say_what_was_played(campaign, truth["flights"][0])
        return 0
    if args.route:
        scalars = [(key, value) for key, value in truth["flights"][0].items() if isinstance(value, float)]
        print_table((args.route, "truth"), [(key, number(value)) for key, value in scalars])
    else:
        print_table(
            ("flight", "transmitter", "antennas", "rotational loss (dB/deg, dB)", "hovers"),
            [_row(flight) for flight in truth["flights"]],
            left=4,
        )
    say()
    say(f"Wrote the simulated campaign {campaign}, with truth.json beside it. Next:")
    command = "campaign" if truth["flights"][0].get("hovers") else "survey"
    say(f"  skysounder {command} {shlex.quote(str(campaign))} --out results")
    return 0


def _row(flight: dict[str, Any]) -> tuple[object, ...]:
    lines = "; ".join(
        f"{number(line['slope_db_per_deg'], 4)}, {number(line['intercept_db'])}"
        for line in flight["rotational_loss"]
    )
    return (
        flight["name"],
        flight["transmitter"],
        " ".join(flight["antennas"]),
        lines or "-",
        len(flight["hovers"]),
    )
