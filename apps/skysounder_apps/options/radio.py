"""The flags that set up a radio. A flag wins over the settings file, and that over the default."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from skysounder.errors import InputError
from skysounder.hardware.models import MODELS
from skysounder.hardware.settings import overridden
from skysounder_apps.options import given
from skysounder_apps.options.estimators import settings_from
from skysounder_apps.options.waveform import WAVEFORM_OPTIONS, add_waveform_options

if TYPE_CHECKING:
    from skysounder.dsp import SequenceSettings, Settings
    from skysounder.radio import RadioConfig, ReceiverSettings, TransmitterSettings
    from skysounder.recording import Recording

_SHARED = ("address", "device_args", "frequency_hz", "radio_rate_hz", "subdev")
_RECEIVER = (*_SHARED, "gain_db", "channels", "antenna", "sample_rate_hz", "time_source")
# With a sequence, each of these is its one rate.
_RATES = ("rate", "sample_rate_hz", "radio_rate_hz")
_End = TypeVar("_End", "ReceiverSettings", "TransmitterSettings")

RADIOS = ("e312", "uhd", "soapy")
SOURCES = "|".join((*RADIOS, "REC"))
SOURCE_HELP = "an E312, any USRP, a SoapySDR radio, or a recording"


def is_radio(source: object) -> bool:
    """Whether ``--source`` names a radio. A recording of such a name is ``./e312``."""
    return isinstance(source, str) and source.lower() in RADIOS


def named_driver(args: argparse.Namespace) -> dict[str, Any]:
    """The setting that ``--source`` makes. ``e312`` is the default, and leaves a settings file its say."""
    named = args.source or getattr(args, "recording", None)
    name = str(named[0] if isinstance(named, list) else named).lower()
    return {"driver": name} if name in RADIOS[1:] else {}


def add_radio_choice(parser: argparse._ActionsContainer, *, source_help: str | None = None) -> None:
    """The flags that say which radio. ``source_help`` adds a ``--source`` that takes no recording."""
    if source_help:
        parser.add_argument("--source", type=str.lower, choices=RADIOS, help=source_help)
    parser.add_argument("--address", metavar="IP", help="the radio's address, if it is on a network")
    parser.add_argument(
        "--device-args", metavar="ARGS", help="the driver's, such as type=b200 or driver=hackrf (type=e3xx)"
    )


def _add_shared(parser: argparse.ArgumentParser, source_help: str | None = None) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("radio")
    group.add_argument("--config", type=Path, metavar="FILE", help="a YAML file with these settings")
    add_radio_choice(group, source_help=source_help)
    group.add_argument(
        "--frequency-hz", type=float, metavar="HZ", help="the tone or the band's centre (2.5e9)"
    )
    group.add_argument(
        "--radio-rate-hz", type=float, metavar="HZ", help="the radio's own rate (1.024e6 on most)"
    )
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
    group.add_argument("--channels", type=int, metavar="N", help="receive chains (2, if the radio has them)")
    group.add_argument(
        "--antenna", nargs="+", metavar="PORT", help="the port, for all or each (RX2 on most USRPs)"
    )
    group.add_argument("--sample-rate-hz", type=float, metavar="HZ", help="the recording's rate (32000)")
    group.add_argument(
        "--time-source",
        choices=("auto", "gps", "host"),
        help="auto takes GPS when it has a fix, and this computer's clock otherwise (auto)",
    )


def add_transmitter_options(parser: argparse.ArgumentParser) -> None:
    """The transmitter's flags."""
    group = _add_shared(parser, "the kind of radio that sends (e312)")
    level = group.add_mutually_exclusive_group()
    level.add_argument("--gain-db", type=float, metavar="DB", help="0 to 89.75 on an E312 or B2xx")
    level.add_argument("--power-dbm", type=float, metavar="DBM", help="EIRP; needs --cal (6.2)")
    group.add_argument("--duration", type=float, dest="duration_s", metavar="S", help="the time limit (600)")
    add_waveform_options(parser).add_argument(
        "--rate",
        "--sample-rate-hz",
        type=float,
        metavar="HZ",
        help="the sequence's, as on the receiver (4e6)",
    )


def add_sequence_options(parser: argparse.ArgumentParser) -> None:
    """The receiver's flags for a sequence. Its rate is ``--rate`` or ``--sample-rate-hz``."""
    group = add_waveform_options(parser, "a tone, or what a recording states")
    group.description = "For echoes. With a radio, give the same sequence and --rate (4e6) as to transmit."
    group.add_argument(
        "--burst-interval-s",
        type=float,
        metavar="S",
        help="take one snapshot so often; 0 streams (a stream if the link and the disk carry it, else 0.05)",
    )


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in given(args, *names).items()
    }


def radio_config(args: argparse.Namespace) -> "RadioConfig":
    """The content of ``--config``, or the defaults."""
    from skysounder.radio import RadioConfig, load_radio_config

    return load_radio_config(args.config) if args.config else RadioConfig()


def _sequence(args: argparse.Namespace, from_file: dict[str, Any]) -> dict[str, Any]:
    """The keywords of ``with_sequence``. Empty for the tone, and for a command that takes no sequence."""
    if "waveform" not in args:
        return {}
    flags = given(args, *(name for name in (*WAVEFORM_OPTIONS, "burst_interval_s") if name in args))
    if "waveform" in flags and flags["waveform"].lower() != from_file.get(
        "waveform", flags["waveform"].lower()
    ):
        from_file = {name: value for name, value in from_file.items() if name not in ("length", "root")}
    if "waveform" not in (values := from_file | flags):
        for name in flags:
            raise InputError(f"--{name.replace('_', '-')} belongs to a sequence; give --waveform too")
        return {}
    if len(rates := set(given(args, *(name for name in _RATES if name in args)).values())) > 1:
        raise InputError("a sequence is sent and recorded at one rate; give only --rate")
    return values | ({"sample_rate_hz": rates.pop()} if rates else {})


def _set_up(end: _End, values: dict[str, Any], sequence: dict[str, Any]) -> _End:
    from skysounder.radio import with_sequence

    if not sequence:
        return overridden(end, values)
    return with_sequence(overridden(end, {k: v for k, v in values.items() if k not in _RATES}), **sequence)


def receiver_settings(args: argparse.Namespace) -> "ReceiverSettings":
    """What ``add_receiver_options`` and ``add_sequence_options`` collected."""
    config = radio_config(args)
    sequence = _sequence(args, config.sequence)
    if sequence and args.datatype is not None:
        raise InputError("--datatype describes a raw file; leave it out for a radio")
    if not sequence and (args.rate is not None or args.datatype is not None):
        raise InputError("--rate and --datatype describe a raw file; for the radio give --sample-rate-hz")
    if args.tone_hz is not None or args.time_zone is not None:
        raise InputError("--tone-hz and --time-zone describe a recording; for the radio give --frequency-hz")
    return _set_up(config.receiver, named_driver(args) | _given(args, _RECEIVER), sequence)


def measuring_settings(
    args: argparse.Namespace, source: "ReceiverSettings | Recording"
) -> "Settings | SequenceSettings":
    """The estimators' settings. The flags may name a recording's sequence, or change what it states."""
    from skysounder.dsp import SequenceSettings
    from skysounder.recording import Recording
    from skysounder.recording.sounding import sequence_of

    settings = settings_from(args)
    if not isinstance(source, Recording) or not given(args, *WAVEFORM_OPTIONS):
        return settings
    if args.tone_hz is not None:
        raise InputError("--tone-hz narrows a recording to a tone; leave it out for a sequence")
    sequence = sequence_of(source, **given(args, *WAVEFORM_OPTIONS))
    return SequenceSettings(*sequence, pair=settings.pair)


def transmitter_settings(args: argparse.Namespace) -> "TransmitterSettings":
    """What ``add_transmitter_options`` collected."""
    values = named_driver(args) | _given(args, (*_SHARED, "duration_s"))
    if level := _given(args, ("gain_db", "power_dbm")):
        values |= {"gain_db": None, "power_dbm": None} | level
    config = radio_config(args)
    if not (sequence := _sequence(args, config.sequence)) and args.rate is not None:
        raise InputError("--rate is a sequence's; give --waveform too, or --radio-rate-hz for the tone")
    return _set_up(config.transmitter, values, sequence)


def named_source(args: argparse.Namespace, named: str | None) -> str:
    """The one source of a command. A settings file alone names the radio."""
    if named is None and args.config is None:
        raise InputError("no source is given; give --source e312, uhd or soapy, or a recording")
    for model in MODELS[1:]:
        if named and named.lower() in (model.name.lower(), model.family) and not Path(named).exists():
            key = "type" if model.driver == "uhd" else "driver"
            raise InputError(
                f"{named}: no such recording; for that radio give --source {model.driver} "
                f"--device-args {key}={model.family}"
            )
    return named or RADIOS[0]


def refuse_receiver_options(args: argparse.Namespace) -> None:
    """A flag that would silently do nothing to a recording is an error."""
    for name in _given(args, ("config", *_RECEIVER, *["burst_interval_s"] * ("waveform" in args))):
        flag = "--" + name.replace("_", "-")
        raise InputError(f"{flag} sets up a radio, but the source is a recording; leave it out")
