"""The flags that set up a radio. A flag wins over the settings file, and that over the default."""

import argparse
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder.errors import InputError
from skysounder_apps.options import given

if TYPE_CHECKING:
    from skysounder.radio import RadioConfig, ReceiverSettings, TransmitterSettings

_SHARED = ("address", "device_args", "frequency_hz", "radio_rate_hz", "subdev")
_RECEIVER = (*_SHARED, "gain_db", "channels", "antenna", "sample_rate_hz", "time_source")


def is_radio(source: object) -> bool:
    """Whether ``--source`` names the radio. A recording of that name is ``./e312``."""
    return isinstance(source, str) and source.lower() == "e312"


def _add_shared(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("radio")
    group.add_argument("--config", type=Path, metavar="FILE", help="a YAML file with these settings")
    group.add_argument("--address", metavar="IP", help="the radio's address, from a host in network mode")
    group.add_argument("--device-args", metavar="ARGS", help="UHD's, for another kind of radio (type=e3xx)")
    group.add_argument("--frequency-hz", type=float, metavar="HZ", help="the tone on the air (2.5e9)")
    group.add_argument("--radio-rate-hz", type=float, metavar="HZ", help="the radio's own rate (1.024e6)")
    group.add_argument(
        "--subdev", metavar="SPEC", help="UHD's choice of sides, such as A:1 for side B, on one channel"
    )
    return group


def add_receiver_options(parser: argparse.ArgumentParser) -> None:
    """The receiver's flags."""
    group = _add_shared(parser)
    group.add_argument(
        "--gain-db", type=float, nargs="+", metavar="DB", help="for all channels, or each (30)"
    )
    group.add_argument("--channels", type=int, metavar="N", help="receive chains (2)")
    group.add_argument("--antenna", nargs="+", metavar="PORT", help="RX2 or TX/RX, for all or each (RX2)")
    group.add_argument("--sample-rate-hz", type=float, metavar="HZ", help="the recording's rate (32000)")
    group.add_argument(
        "--time-source",
        choices=("auto", "gps", "host"),
        help="auto takes GPS when it has a fix, and this computer's clock otherwise (auto)",
    )


def add_transmitter_options(parser: argparse.ArgumentParser) -> None:
    """The transmitter's flags."""
    group = _add_shared(parser)
    level = group.add_mutually_exclusive_group()
    level.add_argument("--gain-db", type=float, metavar="DB", help="0 to 89.75 on an E312")
    level.add_argument("--power-dbm", type=float, metavar="DBM", help="EIRP; needs --cal (6.2)")
    group.add_argument("--duration", type=float, dest="duration_s", metavar="S", help="the time limit (600)")


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in given(args, *names).items()
    }


def radio_config(args: argparse.Namespace) -> "RadioConfig":
    """The content of ``--config``, or the defaults."""
    from skysounder.radio import RadioConfig, load_radio_config

    return load_radio_config(args.config) if args.config else RadioConfig()


def receiver_settings(args: argparse.Namespace) -> "ReceiverSettings":
    """What ``add_receiver_options`` collected."""
    if args.rate is not None or args.datatype is not None:
        raise InputError("--rate and --datatype describe a raw file; for the radio give --sample-rate-hz")
    if args.tone_hz is not None or args.time_zone is not None:
        raise InputError("--tone-hz and --time-zone describe a recording; for the radio give --frequency-hz")
    return dataclasses.replace(radio_config(args).receiver, **_given(args, _RECEIVER))


def transmitter_settings(args: argparse.Namespace) -> "TransmitterSettings":
    """What ``add_transmitter_options`` collected."""
    values = _given(args, (*_SHARED, "duration_s"))
    if level := _given(args, ("gain_db", "power_dbm")):
        values |= {"gain_db": None, "power_dbm": None} | level
    return dataclasses.replace(radio_config(args).transmitter, **values)


def refuse_receiver_options(args: argparse.Namespace) -> None:
    """A flag that would silently do nothing to a recording is an error."""
    for name in _given(args, ("config", *_RECEIVER)):
        flag = "--" + name.replace("_", "-")
        raise InputError(f"{flag} sets up a radio, but the source is a recording; leave it out")
