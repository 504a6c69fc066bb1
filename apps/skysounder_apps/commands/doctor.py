"""Check this installation: versions, the radios' drivers, and whether Companion finds our blocks.

No radio is searched for or opened unless you name one. The exit code is 1 if something is broken,
and 0 if it is only absent, since offline work needs neither GNU Radio nor UHD.

examples:
  skysounder doctor
  skysounder doctor --address 192.168.10.2
  skysounder doctor --device-args type=b200
  skysounder doctor --source soapy
"""

import argparse

from skysounder.cautions import Caution
from skysounder_apps.options import given
from skysounder_apps.options.radio import add_radio_choice, named_driver
from skysounder_apps.output import print_json
from skysounder_apps.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("also open this radio, and read it")
    add_radio_choice(group, source_help="its kind")


def run(args: argparse.Namespace) -> int:
    from skysounder.errors import InputError
    from skysounder_apps.install import health

    if args.address is not None and not args.address.strip():
        raise InputError("--address is empty; give the radio's IP address or host name")
    checks = health.check_installation()
    if args.address or args.device_args or args.source:
        named = named_driver(args) | given(args, "device_args")
        checks.append(health.check_radio(args.address, named or {"device_args": "type=e3xx"}))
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
