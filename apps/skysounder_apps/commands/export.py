"""Hand on the results of `campaign`, `survey` or `multipath`.

  mat       every table and the summary, for MATLAB and Octave
  channel   the fitted channel as YAML, which `simulate --channel` and the Measured Channel block play
  ns3       its loss, shadowing and fading, for ns-3's ConfigStore
  sionna    impulse responses drawn from it, for Sionna's CIRDataset
  dataset   a folder to publish: recordings, logs and all else that gives the results again

example:
  skysounder export results --to mat --out results.mat
  skysounder export results --to channel --out channel.yaml
  skysounder export results --to dataset --out public --author "Your laboratory" --license CC-BY-4.0
"""

import argparse
from pathlib import Path

from skysounder_apps.options import given
from skysounder_apps.options.dataset import add_dataset_options, dataset_options_from
from skysounder_apps.output import interrupted_if_killed, print_json
from skysounder_apps.terminal import say
from skysounder_apps.terminal.cautions import warn_of

_KINDS = ("mat", "channel", "ns3", "sionna", "dataset")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results",
        type=Path,
        metavar="RESULTS",
        help="the folder that the run wrote; for ns3 and sionna also a channel file",
    )
    parser.add_argument("--to", required=True, type=str.lower, choices=_KINDS, help="what to write")
    parser.add_argument(
        "--out",
        required=True,
        metavar="PATH",
        help="the file to write, or a folder for it; only an earlier export is replaced",
    )
    add = parser.add_argument_group("channel, ns3 and sionna").add_argument
    add(
        "--flight",
        dest="flights",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="use only these (default: the most that are alike)",
    )
    add("--channel", type=int, metavar="N", help="ns3: the receiver's channel (the first)")
    add("--examples", type=int, metavar="N", help="sionna: how many to draw (1000)")
    add("--time-steps", type=int, metavar="N", help="sionna: in each example (14)")
    add("--rate", dest="sample_rate_hz", type=float, metavar="HZ", help="sionna: of the time steps (14e3)")
    add("--seed", type=int, help="sionna: the same seed gives the same draws (0)")
    add_dataset_options(parser)


def run(args: argparse.Namespace) -> int:
    from skysounder.export import export_results

    options = given(args, "flights", "channel", "examples", "time_steps", "sample_rate_hz", "seed")
    of_dataset = dataset_options_from(args)
    with interrupted_if_killed():
        done = export_results(args.results, args.to, args.out, **options, **of_dataset)
    warn_of(done.cautions, args.heard)
    if args.json:
        print_json(done.document())
        return 0
    say(f"Wrote {done.path}{', from simulated input' * done.simulated}. It holds:")
    for line in done.holds:
        say(f"  {line}")
    if done.lacks:
        say("It lacks:")
    for line in done.lacks:
        say(f"  {line}")
    return 0
