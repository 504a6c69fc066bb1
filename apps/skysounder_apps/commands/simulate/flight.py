"""`skysounder simulate flight`: a whole campaign with known truth."""

import argparse
import json
import shlex
from pathlib import Path
from typing import Any

from skysounder_apps.output import print_json
from skysounder_apps.terminal import number, print_table, say
from skysounder_apps.terminal.progress import progress_bar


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


def run(args: argparse.Namespace) -> int:
    """Write the campaign. ``args.duration`` is the length of each hover."""
    from skysounder.flight import read_effective_pattern
    from skysounder.simulation.flight import Scenario, write_campaign

    shared = ("transmitter", "clock_offset_s", "k_db", "doppler_hz", "snr_db", "offset_hz", "seed", "rough")
    settings: dict[str, Any] = {name: getattr(args, name) for name in shared} | {
        "experiments": args.experiment and tuple(args.experiment),
        "hover_s": args.duration,
        "sample_rate_hz": getattr(args, "rate", None),
        "pattern": args.pattern and read_effective_pattern(args.pattern),
    }
    scenario = Scenario(**{name: value for name, value in settings.items() if value is not None})
    with progress_bar("simulating", 1.0) as advance:
        campaign = write_campaign(args.out, scenario, progress=advance)
    truth = json.loads(campaign.with_name("truth.json").read_text())
    if args.json:
        print_json({"campaign": campaign, **truth}, args.heard)
        return 0
    print_table(
        ("flight", "transmitter", "antennas", "rotational loss (dB/deg, dB)", "hovers"),
        [_row(flight) for flight in truth["flights"]],
        left=4,
    )
    say()
    say(f"Wrote the simulated campaign {campaign}, with truth.json beside it. Next:")
    say(f"  skysounder campaign {shlex.quote(str(campaign))} --out results")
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
