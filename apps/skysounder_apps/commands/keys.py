"""Make keys that encrypt the messages of capture, controller and monitor between machines.

Copy the file to each machine, over SSH or on a stick, and give it to capture, controller and monitor as
--keys. Whoever holds it can read and send messages, so keep it out of shared folders and repositories.

example:
  skysounder keys --out keys
"""

import argparse
from pathlib import Path

from skysounder_apps.output import print_json
from skysounder_apps.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("keys"), metavar="DIR", help="folder of the key file (default: keys)"
    )


def run(args: argparse.Namespace) -> int:
    from skysounder.bridge.keys import KEYS_FORMAT, make_keys

    path = make_keys(args.out)
    if args.json:
        print_json({"format": KEYS_FORMAT, "path": path})
    else:
        say(f"Wrote {path}. Copy it to each machine, and give --keys {path} at both ends.")
    return 0
