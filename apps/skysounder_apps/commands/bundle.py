"""Write one file that runs capture, transmit, preflight and doctor on an E312, with no installation.

The radio's image must have Python 3.10 or later, which means UHD 4.7 or later. With an older image, run
the radio from a host in network mode (--address).

example:
  skysounder bundle --out skysounder.pyz
  scp skysounder.pyz root@RADIO:/data/
  ssh root@RADIO python3 /data/skysounder.pyz doctor
"""

import argparse
from pathlib import Path

from skysounder_apps.output import print_json
from skysounder_apps.terminal import say

_NAME = "skysounder.pyz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        default=_NAME,
        metavar="FILE",
        help="the file to write, or a folder for it (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    from skysounder_apps.install.bundle import write_bundle

    path = Path(args.out)
    if path.is_dir() or args.out.endswith("/"):
        path /= _NAME
    manifest = write_bundle(path)
    size_bytes = path.stat().st_size
    if args.json:
        print_json({**manifest, "path": path, "size_bytes": size_bytes})
    else:
        say(f"wrote {path} ({size_bytes / 1e3:.0f} kB)")
        say(f"Copy it to /data on the radio, then run: python3 /data/{path.name} doctor")
    return 0
