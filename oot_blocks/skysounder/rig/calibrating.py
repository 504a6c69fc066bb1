"""A calibration file under change: the bench's steps, from recordings, typed readings or a radio."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution, warn
from skysounder.checks import listed, one_each, one_of, within
from skysounder.errors import DeviceError, InputError
from skysounder.hardware.settings import RadioSettings, check_gain
from skysounder.radio import Control, ReceiverSettings, TransmitterSettings, transmit
from skysounder.recording import (
    Calibration,
    Feed,
    Point,
    Recording,
    Setup,
    load_calibration,
    save_calibration,
)
from skysounder.recording.calibration import TABLES
from skysounder.recording.reader import as_recording
from skysounder.recording.stated_setup import complete_setup
from skysounder.rig.bench import (
    add_points,
    measure_imbalance,
    measure_k_ceiling,
    measure_level,
    measure_noise,
    measure_transmitter,
    transmitter_point,
)
from skysounder.rig.observation import Observation, observe

RECEIVER_STEPS = ("noise", "level", "imbalance", "k-ceiling")
FEED_SETTINGS = ("rx_cable_loss_db", "rx_antenna_gain_dbi", "tx_cable_loss_db", "tx_antenna_gain_dbi")
# Second-hand figures for the E312, so they err on the safe side.
MAX_INPUT_DBM, MAX_OUTPUT_DBM = -15.0, 20.0
MIN_INPUT_DBM = -150.0

_Numbers = float | Sequence[float]
_Named = Recording | str | os.PathLike[str]


def highest_input_dbm(receiver: ReceiverSettings) -> float:
    """The most that may be fed to a receive port."""
    return MAX_INPUT_DBM if receiver.is_e3xx else 30.0


def with_feeds(calibration: Calibration, given: Mapping[str, Any]) -> Calibration:
    """``calibration`` with those of ``FEED_SETTINGS`` that are not ``None``."""
    receive, transmit = list(calibration.receive_feeds), calibration.transmit_feed
    for name in FEED_SETTINGS:
        if (value := given.get(name)) is None:
            continue
        flag, key, values = "--" + name.replace("_", "-"), name[3:], listed(value)
        within(flag, values, 0 if "loss" in key else -100, 100, "dB")
        if name[0] == "t":
            transmit = replace(transmit, **{key: one_each(flag, values, 1, "transmitter")[0]})
            continue
        if len(receive) <= 1:
            receive = (receive or [Feed()]) * len(values)
        values = one_each(flag, values, len(receive), "channel")
        receive = [replace(feed, **{key: each}) for feed, each in zip(receive, values, strict=True)]
    return replace(calibration, receive_feeds=tuple(receive), transmit_feed=transmit)


class Bench:
    """One calibration file, and what the ``calibrate`` command does to it.

    Each step is one call. It replaces only what it measures again, and saves the file once it has succeeded.

    Parameters
    ----------
    path : path
        The calibration file. It is made if it does not exist.
    attenuation_db : float, optional
        The loss of the cables, pads and splitter between the source and the port.
    channels : int or sequence, optional
        The channels that are connected. By default, all within 10 dB of the strongest.
    duration_s : float, optional
        Of each measurement: by default 4 s on a radio, and the whole of a recording.
    feeds : mapping, optional
        Keywords of `set_feeds`. They are stored with the first step that succeeds.

    Attributes
    ----------
    calibration : Calibration
        The file's content.

    Raises
    ------
    InputError
        From here and from every step, if the file or a measurement cannot be used. The file is then as it
        was.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        attenuation_db: float | None = None,
        channels: int | Sequence[int] | None = None,
        duration_s: float | None = None,
        feeds: Mapping[str, Any] | None = None,
    ) -> None:
        self._path, self._channels, self._duration_s = (
            Path(path),
            None if channels is None else listed(channels),
            duration_s,
        )
        self._knows_loss, self._loss_db = attenuation_db is not None, attenuation_db or 0.0
        within("--attenuation-db", self._loss_db, 0, 200, "dB")
        if self._path.is_dir() or str(path).lower() == "volts":
            raise InputError(f"{path}: cannot be a calibration file; give --out a name such as rig.yaml")
        self.calibration = load_calibration(path) if self._path.exists() else Calibration(str(path))
        self.calibration = with_feeds(self.calibration, feeds or {})

    def set_feeds(
        self,
        *,
        rx_cable_loss_db: _Numbers | None = None,
        rx_antenna_gain_dbi: _Numbers | None = None,
        tx_cable_loss_db: float | None = None,
        tx_antenna_gain_dbi: float | None = None,
    ) -> None:
        """Store the cables and antennas as flown. What is left out stays as it is.

        Parameters
        ----------
        rx_cable_loss_db, rx_antenna_gain_dbi : float or sequence, optional
            The receiver's loss in dB and gain in dBi: one value for all channels, or one for each.
        tx_cable_loss_db, tx_antenna_gain_dbi : float, optional
            The transmitter's.
        """
        given = (rx_cable_loss_db, rx_antenna_gain_dbi, tx_cable_loss_db, tx_antenna_gain_dbi)
        self._save(with_feeds(self.calibration, dict(zip(FEED_SETTINGS, given, strict=True))))

    def from_recordings(
        self,
        step: str,
        recordings: _Named | Sequence[_Named],
        *,
        input_dbm: _Numbers | None = None,
        tx_gain_db: _Numbers | None = None,
        serial: str | None = None,
        gain_db: _Numbers | None = None,
        frequency_hz: float | None = None,
    ) -> None:
        """Do one step from recordings of it.

        Parameters
        ----------
        step : str
            ``noise``, ``level``, ``imbalance``, ``k-ceiling`` or ``transmitter``.
        recordings : Recording or path, or a sequence of them
            Repeats at one setting are averaged.
        input_dbm : float or sequence
            For ``level``: the tone's level before the attenuation, for all recordings or each.
        tx_gain_db : float or sequence
            For ``transmitter``: its gain in each recording, which the calibrated receiver made.
        serial : str, optional
            Of the radio that is being calibrated, where the recordings do not say.
        gain_db, frequency_hz : optional
            The receiver's gains in dB and the carrier in Hz, likewise.
        """
        one_of("the step", step, (*RECEIVER_STEPS, "transmitter"))
        opened = [as_recording(recording) for recording in listed(recordings)]
        stated: dict[str, Any] = {"gains_db": gain_db, "frequency_hz": frequency_hz}
        if step == "transmitter":
            gains_db = _gain_for_each(tx_gain_db, len(opened))
            if not self._knows_loss:
                raise InputError("the loss between the two radios is unknown; give it with --attenuation-db")
            heard = [self._observe(recording, serial=None, **stated) for recording in opened]
            points = [
                measure_transmitter(
                    seen, self.calibration, gain, self._loss_db, serial=serial, channels=self._channels
                )
                for gain, seen in zip(gains_db, heard, strict=True)
            ]
        else:
            inputs_dbm = self._at_port_dbm(step, input_dbm, len(opened))
            heard = [self._observe(recording, serial=serial, **stated) for recording in opened]
            points = [
                p for seen, dbm in zip(heard, inputs_dbm, strict=True) for p in self._measure(step, seen, dbm)
            ]
        self._add(step, points, simulated=any(seen.simulated for seen in heard))

    def from_meter(
        self,
        tx_gain_db: _Numbers,
        meter_dbm: _Numbers,
        *,
        frequency_hz: float = RadioSettings.frequency_hz,
        serial: str | None = None,
    ) -> None:
        """Do the transmitter's step from a power meter's readings.

        Parameters
        ----------
        tx_gain_db, meter_dbm : float or sequence
            The transmit gains in dB, and the reading in dBm behind the attenuation at each.
        frequency_hz : float
            The carrier.
        serial : str, optional
            The transmitter's.
        """
        read_dbm = listed(meter_dbm)
        readings = zip(_gain_for_each(tx_gain_db, len(read_dbm)), read_dbm, strict=True)
        points = [
            transmitter_point(gain_db, dbm + self._loss_db, frequency_hz, serial=serial)
            for gain_db, dbm in readings
        ]
        self._add("transmitter", points)

    def from_receiver(
        self,
        step: str,
        receiver: ReceiverSettings,
        *,
        input_dbm: float | None = None,
        sweep_db: _Numbers = (),
        swap_cables: Callable[[], bool] | None = None,
        progress: Callable[[ReceiverSettings], object] | None = None,
    ) -> None:
        """Do one of the receiver's steps on a radio. This has not been tried on hardware.

        Parameters
        ----------
        step : str
            ``noise``, ``level``, ``imbalance`` or ``k-ceiling``.
        receiver : ReceiverSettings
            The radio, as it will fly.
        input_dbm : float
            For ``level``: the tone's level before the attenuation.
        sweep_db : float or sequence
            Repeat the step at each of these gains. One at which it fails is left out, with a caution.
        swap_cables : callable, optional
            For ``imbalance`` on two channels: called after the first measurement. If it returns true, the
            cables have been swapped, and a second one cancels the splitter's own imbalance.
        progress : callable, optional
            Gets the settings before each measurement.

        Raises
        ------
        DeviceError
            If the radio fails.
        """
        one_of("the step", step, RECEIVER_STEPS)
        (port_dbm,) = self._at_port_dbm(step, input_dbm, 1)
        if port_dbm is not None and not MIN_INPUT_DBM <= port_dbm <= highest_input_dbm(receiver):
            raise InputError(
                f"{port_dbm:g} dBm at the receive port is outside {MIN_INPUT_DBM:g} to "
                f"{highest_input_dbm(receiver):g} dBm, and more can damage the radio; add an attenuator, and "
                "give it with --attenuation-db"
            )
        # A bench has no sky, and a level needs no exact time.
        receiver = replace(receiver, time_source="host")
        setups = [replace(receiver, gain_db=(gain_db,)) for gain_db in listed(sweep_db)] or [receiver]
        points = self._sweep(step, setups, port_dbm, progress)
        if (
            step == "imbalance"
            and {point.channel for point in points} == {1}
            and swap_cables
            and swap_cables()
        ):
            points += self._sweep(step, setups, None, progress)
        self._add(step, points)

    def from_transmitter(
        self,
        transmitter: TransmitterSettings,
        tx_gain_db: _Numbers,
        read_dbm: Callable[[float], float],
    ) -> None:
        """Do the transmitter's step on a radio. This has not been tried on hardware.

        Parameters
        ----------
        transmitter : TransmitterSettings
            The radio. Its ``duration_s`` limits the tone at each gain.
        tx_gain_db : float or sequence
            The gains to send at.
        read_dbm : callable
            Gets each gain once the tone is on, and returns the power at the port in dBm. The tone then stops.

        Raises
        ------
        DeviceError
            If the radio fails.
        """
        setups = [replace(transmitter, gain_db=gain_db, power_dbm=None) for gain_db in listed(tx_gain_db)]
        self._add("transmitter", [_while_sending(settings, read_dbm) for settings in setups])

    def _at_port_dbm(self, step: str, input_dbm: Any, count: int) -> list[float | None]:
        if step != "level":
            return [None] * count
        if input_dbm is None:
            raise InputError("the level step needs the tone's level; give it with --input-dbm")
        return [level - self._loss_db for level in one_each("--input-dbm", input_dbm, count, "recording")]

    def _observe(self, recording: Recording, **stated: Any) -> Observation:
        seen = observe(recording, duration_s=self._duration_s)
        setup = complete_setup(seen.setup, seen.name, **stated)
        flags = {"--gain-db": setup.gains_db, "--frequency-hz": setup.frequency_hz}
        if (unknown := [flag for flag, value in flags.items() if not value]) and not seen.simulated:
            text = f"{seen.name}: lacks the radio's settings, which --cal checks"
            warn(Caution("setup_unknown", text, f"give {' and '.join(unknown)}"))
        return replace(seen, setup=setup)

    def _sweep(
        self,
        step: str,
        setups: list[ReceiverSettings],
        port_dbm: float | None,
        progress: Callable[[ReceiverSettings], object] | None,
    ) -> list[Point]:
        points = []
        for settings in setups:
            if progress:
                progress(settings)
            try:
                points += self._measure(step, observe(settings, duration_s=self._duration_s), port_dbm)
            except InputError as error:
                # One level cannot suit every gain, and the gains that it does suit are worth keeping.
                if len(setups) < 2:
                    raise
                text = f"left out a gain of {settings.gain_db[0]:g} dB: {error}"
                warn(Caution("gain_left_out", text, "then measure that gain again"))
        if not points:
            raise InputError(f"the {step} step failed at every gain; see the warnings above")
        return points

    def _measure(self, step: str, seen: Observation, port_dbm: float | None) -> list[Point]:
        if step == "noise":
            return measure_noise(seen)
        if step == "imbalance":
            return measure_imbalance(seen)
        if port_dbm is None:
            points = measure_k_ceiling(seen, channels=self._channels)
        else:
            points = measure_level(seen, port_dbm, channels=self._channels)
        if self._channels is None and len(points) < seen.setup.channels:
            fed = " and ".join(str(point.channel) for point in points)
            text = f"{seen.name}: the tone is on channel {fed} alone; no other is changed"
            warn(Caution("channel_unfed", text, "if that is meant, say so with --channel"))
        return points

    def _add(self, step: str, points: list[Point], *, simulated: bool = False) -> None:
        calibration = self.calibration
        if simulated and not calibration.simulated and any(getattr(calibration, table) for table in TABLES):
            raise InputError(
                f"{self._path}: holds real measurements, and these are simulated; give another --out"
            )
        calibration = replace(calibration, simulated=calibration.simulated or simulated)
        self._save(add_points(calibration, step.replace("-", "_"), points))

    def _save(self, calibration: Calibration) -> None:
        save_calibration(calibration, self._path)
        self.calibration = calibration


def _gain_for_each(given_db: _Numbers | None, readings: int) -> list[float]:
    gains_db = [] if given_db is None else listed(given_db)
    if len(gains_db) != readings:
        raise InputError(
            f"--tx-gain-db has {len(gains_db)} values for {readings} readings; give one for each"
        )
    for gain_db in gains_db:
        check_gain(gain_db)
    return gains_db


def _while_sending(settings: TransmitterSettings, read_dbm: Callable[[float], float]) -> Point:
    """Send the tone only for as long as the reading takes."""
    assert settings.gain_db is not None
    control, running = Control(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            sending = pool.submit(transmit, settings, control=control, on_status=lambda _: running.set())
            sending.add_done_callback(lambda _: running.set())
            running.wait()
            if sending.done():
                sending.result()  # raises, if the radio did not open
            power_dbm = read_dbm(settings.gain_db)
        finally:
            control.stop()
    result = sending.result()
    if result.problems:
        raise DeviceError(result.problems[0])
    if result.ended != "stopped":
        raise InputError(
            f"the tone ended after {settings.duration_s:g} s, before the reading; do this step again"
        )
    radio = result.radio
    serial = Setup.of_radio(vars(radio), 1).serial
    return transmitter_point(radio.gains_db[0], power_dbm, settings.frequency_hz, serial=serial)
