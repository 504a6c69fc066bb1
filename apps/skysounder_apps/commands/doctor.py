"""Check this installation: versions, UHD's E31x driver, and whether Companion finds our blocks.

No radio is searched for or opened unless you give its address. The exit code is 1 if something is
broken, and 0 if it is only absent, since offline work needs neither GNU Radio nor UHD.

examples:
  skysounder doctor
  skysounder doctor --address 192.168.10.2
"""

import argparse

from skysounder.cautions import Caution
from skysounder_apps.output import print_json
from skysounder_apps.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--address", metavar="IP", help="also open the radio at this address and read it")
    parser.add_argument(
        "--device-args",
        default="type=e3xx",
        metavar="ARGS",
        help="UHD's other device arguments, with --address (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    from skysounder.errors import InputError
    from skysounder_apps.install import health

    if args.address is not None and not args.address.strip():
        raise InputError("--address is empty; give the radio's IP address or host name")
    checks = health.check_installation()
    if args.address:
        checks.append(health.check_radio(args.address, args.device_args))
    ok = all(check.status != "broken" for check in checks)
    if args.json:
        broken = [
            Caution(
                "install_broken", f"{check.name}: {check.detail}", check.remedy or "mend it, and check again"
            )
            for check in checks
            if check.status == "broken"
        ]
        print_json({"format": health.FORMAT, "ok": ok, "checks": checks}, [*broken, *args.heard])
        return 0 if ok else 1
    width = max(len(check.name) for check in checks)
    for check in checks:
        say(f"{check.status:<7} {check.name:<{width}}  {check.detail}")
        if check.remedy:
            say(f"{'':<7} {'':<{width}}  -> {check.remedy}")
    return 0 if ok else 1
