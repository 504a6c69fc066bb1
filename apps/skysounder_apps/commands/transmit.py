"""Send the tone, or a sequence, from a USRP, HackRF or Pluto, until the time limit or Ctrl-C.

Nothing is sent until you give a gain, or a calibration that turns a power into one. The run goes on if the
terminal closes. You need permission to transmit on your frequency. Not tried on hardware.

examples:
  skysounder transmit --gain-db 60 --duration 900
  skysounder transmit --address 192.168.10.2 --cal rig.yaml --power-dbm 6.2
  skysounder transmit --source uhd --device-args type=b200 --gain-db 60
  skysounder transmit --source uhd --device-args type=b200 --gain-db 60 --waveform zc --rate 20e6
"""

import argparse
from typing import TYPE_CHECKING

from skysounder_apps.options.radio import add_transmitter_options, radio_config, transmitter_settings
from skysounder_apps.output import print_json
from skysounder_apps.terminal import note, printable, say
from skysounder_apps.terminal.field_console import FieldConsole, terminal_may_be_gone
from skysounder_apps.terminal.signals import field_signals

if TYPE_CHECKING:
    from skysounder.radio import TransmitStatus

FORMAT = "skysounder-transmission/1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_transmitter_options(parser)
    parser.add_argument("--cal", metavar="FILE", help="a calibration file with the transmitter's step")


def run(args: argparse.Namespace) -> int:
    from skysounder.radio import Control, transmit
    from skysounder.recording import load_calibration

    settings, control = transmitter_settings(args), Control()
    file = args.cal or radio_config(args).calibration
    calibration = load_calibration(file) if file else None
    announced, what = False, ""
    if settings.waveform is not None:
        what = f"the {settings.waveform}, at {settings.radio_rate_hz / 1e6:g} MS/s on "

    def show(status: "TransmitStatus") -> None:
        nonlocal announced
        if not announced:
            announced = True
            console.line(f"transmitting {what}{_tone(status)} for {status.total_s:g} s; Ctrl-C stops")
        console.status(f"ON AIR {status.sent_s:.0f}/{status.total_s:g} s  underflows {status.underflows}")

    with field_signals(control.stop), FieldConsole() as console:
        result = transmit(settings, calibration=calibration, control=control, on_status=show)
    with terminal_may_be_gone():
        for problem in result.problems:
            note(f"error: {printable(problem)}")
        if args.json:
            named = {} if settings.waveform is None else {"waveform": str(settings.waveform)}
            print_json({"format": FORMAT, **vars(result), **named})
        else:
            say(f"Sent {what}{_tone(result)} for {result.sent_s:.1f} s.")
    return 1 if result.problems else 0


def _tone(status: "TransmitStatus") -> str:
    power = "uncalibrated" if status.power_dbm is None else f"{status.power_dbm:.1f} dBm EIRP"
    return f"{status.radio.frequency_hz / 1e6:.9g} MHz at gain {status.radio.gains_db[0]:g} dB ({power})"
