"""Finish a recording that was cut off, so that every SigMF tool accepts it.

Merges the journal into the metadata, drops an incomplete last sample, renews the hashes and removes
temporary files. No whole sample is removed. A sound recording is checked against its hashes and left alone.

example:
  skysounder repair flight1/capture.sigmf-collection
"""

import argparse
from pathlib import Path

from skysounder_apps.output import print_json
from skysounder_apps.terminal import say

FORMAT = "skysounder-repair/1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="REC", help="a collection, or its folder")
    parser.add_argument(
        "--accept-changed-data",
        action="store_true",
        help="renew the hash of data that has changed since it was closed, such as a copy cut short",
    )


def run(args: argparse.Namespace) -> int:
    from skysounder.recording import repair

    result = repair(args.recording, accept_changed_data=args.accept_changed_data)
    if args.json:
        print_json({"format": FORMAT, **vars(result)}, args.heard)
        return 0
    for change in result.changes:
        say(change)
    outcome = "repaired" if result.changes else "nothing to repair"
    say(f"{result.path}: {outcome}; {min(result.samples)} samples on every channel")
    return 0
