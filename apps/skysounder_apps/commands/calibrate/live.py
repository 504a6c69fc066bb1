"""The steps at a radio, with instructions, one at a time or all in turn."""

import argparse
from dataclasses import replace
from typing import Any

from skysounder.checks import one_each
from skysounder.errors import DeviceError, InputError
from skysounder.hardware.settings import (
    ReceiverSettings,
    TransmitterSettings,
    check_gain,
    is_default,
    model_of,
    overridden,
)
from skysounder.radio import probe
from skysounder.rig import Bench
from skysounder.rig.calibrating import (
    FEED_SETTINGS,
    MAX_INPUT_DBM,
    MAX_OUTPUT_DBM,
    MIN_INPUT_DBM,
    highest_input_dbm,
)
from skysounder_apps.options import given
from skysounder_apps.options.radio import named_driver, radio_config, receiver_settings
from skysounder_apps.terminal import note, printable
from skysounder_apps.terminal.dialogue import ask, ask_numbers, choose, tell

TRANSMIT_LIMIT_S = 120.0
_UNDER_HIGHEST_GAIN_DB = (30, 20, 10)
_MAX_TRANSMIT_GAINS = 32
_INSTRUCTIONS = {
    "noise": "Noise floor. Switch every source off, and put a 50 ohm load on each receive port.",
    "level": "Known level. Feed a tone at {mhz} MHz, of about -50 dBm, from a signal generator into the "
    "receive ports: all of them through a splitter, or channel 0 alone. Never exceed {max_input} dBm.",
    "imbalance": "Channel imbalance. Feed a tone at {mhz} MHz into every receive port, through a splitter "
    "and equal cables. Its level need not be known. Never exceed {max_input} dBm.",
    "k-ceiling": "Highest K. Join the transmitter that you will fly to the receive ports by a cable, with at "
    "least {pad} dB of attenuation, and start 'skysounder transmit' on it. Aim for the level that you expect "
    "in flight.",
    "transmitter": "Transmitter power. Join the transmitter's port, TX/RX on a USRP, to a power meter or a "
    "spectrum analyser that stands +{max_output} dBm, with no antenna. It will send a tone at {mhz} MHz "
    "for at most {limit} s at each gain.",
    "feeds": "Cables and antennas, as flown. With these, transmitted minus received power is the path loss. "
    "Leave them at 0 to keep powers at the radios' connectors.",
}


def _instruct(step: str, receiver: ReceiverSettings, prefix: str = "") -> None:
    figures = {
        "mhz": receiver.frequency_hz / 1e6,
        "max_input": MAX_INPUT_DBM,
        "max_output": MAX_OUTPUT_DBM,
        "pad": MAX_OUTPUT_DBM - MAX_INPUT_DBM + 15,
        "limit": TRANSMIT_LIMIT_S,
    }
    note("")
    tell(prefix + _INSTRUCTIONS[step].format(**{name: f"{value:.10g}" for name, value in figures.items()}))


def _swap_cables() -> bool:
    tell("Now swap the two cables at the radio, to cancel the splitter's and the cables' own imbalance.")
    return not choose("measure", ["skip"])


def _announce(settings: ReceiverSettings) -> None:
    note(f"measuring at a gain of {' and '.join(f'{gain:g}' for gain in settings.gain_db)} dB")


class Dialogue:
    """Asks for what the flags leave open, and has the bench do each step."""

    def __init__(self, bench: Bench, args: argparse.Namespace) -> None:
        # Before anyone has changed a cable.
        for gain_db in (*(args.sweep_db or ()), *(args.tx_gain_db or ())):
            check_gain(gain_db)
        self._bench, self._args, self._receiver = bench, args, receiver_settings(args)

    def run_step(self, step: str) -> None:
        """One step. Unless ``--yes`` is given, it says what to connect and waits."""
        if step == "transmitter" and self._args.yes:
            raise InputError(
                "a live transmitter step asks for each reading; leave out --yes, or give --meter-dbm"
            )
        if not self._args.yes:
            _instruct(step, self._receiver)
            if step != "transmitter":
                choose("measure", [])
        self._do(step, guided=False)

    def guide(self) -> None:
        """Every step in turn. The file is saved after each, and one that fails can be tried again."""
        if self._args.yes:
            raise InputError(
                "the guided run needs the cables changed between steps; name one step with --yes"
            )
        receiver, skipped = self._receiver, []
        channels = receiver.channels
        if is_default(channels) and channels > 1 and not receiver.is_e3xx:
            named = {"device_args": receiver.device_args, "driver": receiver.driver}
            channels = probe(receiver.address, **named).rx_channels  # type: ignore[arg-type]
        skipped += ["imbalance"] * (channels < 2)
        skipped += ["transmitter"] * (model_of(self._transmitter(guided=True)).max_tx_gain_db is None)
        steps = [step for step in _INSTRUCTIONS if step not in skipped]
        if given(self._args, *FEED_SETTINGS):
            self._bench.set_feeds()
        tell(
            "Let both radios warm up for ten minutes, and use the gain and frequency that you will fly with."
        )
        for number, step in enumerate(steps, 1):
            _instruct(step, self._receiver, f"{number}/{len(steps)} ")
            while not (answer := choose("go on", ["skip", "quit"])):
                try:
                    self._do(step, guided=True)
                    break
                except (InputError, DeviceError) as error:
                    tell(f"Not saved: {error}")
            if answer == "q":
                return

    def _do(self, step: str, *, guided: bool) -> None:
        if step == "feeds":
            self._feeds()
        elif step == "transmitter":
            self._transmit(guided=guided)
        else:
            self._bench.from_receiver(
                step,
                self._receiver,
                input_dbm=self._level_dbm() if step == "level" else None,
                sweep_db=self._args.sweep_db or (),
                swap_cables=None if self._args.yes else _swap_cables,
                progress=_announce,
            )
        note(f"{step}: saved to {printable(self._args.out)}")

    def _level_dbm(self) -> float | None:
        """The level before the attenuation."""
        args, loss_db = self._args, self._args.attenuation_db or 0.0
        if args.input_dbm is not None:
            return one_each("--input-dbm", args.input_dbm, 1, "radio")[0]
        if args.yes:
            return None
        where = f"before the {loss_db:g} dB of attenuation" if loss_db else "at the ports"
        highest_dbm = highest_input_dbm(self._receiver) + loss_db
        return ask_numbers(f"Level {where}, in dBm", MIN_INPUT_DBM, highest_dbm)[0]

    def _transmitter(self, *, guided: bool) -> TransmitterSettings:
        args = self._args
        values = given(args, "frequency_hz")
        # In a guided run the flags describe the receiver, and the file may describe another transmitter.
        if not (guided and args.config):
            values |= named_driver(args) | given(args, "radio_rate_hz", "device_args", "address", "subdev")
        return overridden(radio_config(args).transmitter, values | {"duration_s": TRANSMIT_LIMIT_S})

    def _transmit(self, *, guided: bool) -> None:
        args, settings = self._args, self._transmitter(guided=guided)
        model = model_of(settings)
        if guided and model.address_key and (model.family or model.driver == "uhd"):
            otherwise = "the radio that this runs on" if settings.is_e3xx else "none"
            address = ask(f"The transmitter's address [{settings.address or otherwise}]")
            settings = replace(settings, address=address or settings.address)
        loss_db = args.attenuation_db
        if loss_db is None or guided:
            (loss_db,) = ask_numbers("Loss from the port to the meter, in dB", 0, 200, default=[0])
        usual_db = [max(0, round(model.max_tx_gain_db or 0) - under) for under in _UNDER_HIGHEST_GAIN_DB]
        gains_db = args.tx_gain_db or ask_numbers(
            "Transmit gains, in dB", 0, 100, default=usual_db, most=_MAX_TRANSMIT_GAINS
        )
        if choose("start transmitting", ["cancel"]):
            raise InputError("the transmitter step was cancelled; nothing was sent")

        def read_dbm(gain_db: float) -> float:
            return ask_numbers(f"Sending at a gain of {gain_db:g} dB. Reading, in dBm", -150, 60)[0] + loss_db

        self._bench.from_transmitter(settings, gains_db, read_dbm)

    def _feeds(self) -> None:
        old, each = self._bench.calibration, self._receiver.channels
        losses, gains = (
            [getattr(feed, key) for feed in old.receive_feeds] or [0]
            for key in ("cable_loss_db", "antenna_gain_dbi")
        )
        answers: dict[str, Any] = {
            "rx_cable_loss_db": ask_numbers(
                "Receive cable loss in dB (one, or each with a space between)",
                0,
                100,
                default=losses,
                most=max(each, len(losses)),
            ),
            "rx_antenna_gain_dbi": ask_numbers(
                "Receive antenna gain, in dBi", -100, 100, default=gains, most=max(each, len(gains))
            ),
            "tx_cable_loss_db": ask_numbers(
                "Transmit cable loss, in dB", 0, 100, default=[old.transmit_feed.cable_loss_db]
            )[0],
            "tx_antenna_gain_dbi": ask_numbers(
                "Transmit antenna gain, in dBi", -100, 100, default=[old.transmit_feed.antenna_gain_dbi]
            )[0],
        }
        self._bench.set_feeds(**answers)
