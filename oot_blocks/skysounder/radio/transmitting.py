"""Send the tone or a sequence until its time limit, or until told to stop."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from skysounder.cautions import Caution, collecting, lines
from skysounder.errors import InputError
from skysounder.hardware.device import RadioFacts
from skysounder.hardware.plan import over_tone_db
from skysounder.hardware.sending import OpenTransmitter
from skysounder.hardware.settings import PAPER_POWER_DBM, TransmitterSettings, model_of
from skysounder.hardware.watch import ClockCheck, Watchdog
from skysounder.radio.run_control import (
    POLL_S,
    STATUS_INTERVAL_S,
    Control,
    Reporter,
    driver_failure,
    require_gnuradio,
)
from skysounder.recording import Calibration, Setup

STALL_TIMEOUT_S = 5.0
# The limit counts samples, so the host's clock ends a run on a radio that takes them too slowly.
_GRACE_S = 2.0
# Which link a radio has shows only in use. One that starves it like this is too slow.
_STARVED_UNDERFLOWS, _STARVED_RATIO = 20, 0.9


@dataclass(frozen=True)
class TransmitStatus:
    """A running transmission.

    Attributes
    ----------
    radio : RadioFacts
        What was read back, with the gain in use.
    power_dbm : float or None
        The EIRP. ``None`` without a calibration of this transmitter.
    sent_s, total_s : float
        Seconds of samples that the radio has taken, and the time limit.
    underflows : int
        How often it ran out of samples. A receiver sees each as a deep fade.
    """

    radio: RadioFacts
    power_dbm: float | None
    sent_s: float
    total_s: float
    underflows: int


@dataclass(frozen=True)
class TransmitResult(TransmitStatus):
    """A finished transmission: its last `TransmitStatus`, and how it ended.

    Attributes
    ----------
    ended : str
        ``duration``, ``stopped``, ``stalled``, ``driver_failed``, or ``link_too_slow`` for a sequence.
    problems : tuple of str
        What went wrong.
    cautions : tuple of Caution
        That, and every other doubt.
    """

    ended: str
    problems: tuple[str, ...]
    cautions: tuple[Caution, ...] = ()


def transmit(
    settings: TransmitterSettings,
    *,
    calibration: Calibration | None = None,
    control: Control | None = None,
    on_status: Callable[[TransmitStatus], None] | None = None,
) -> TransmitResult:
    """Send the tone, or the settings' ``waveform``, until the time limit or until told to stop.

    A stall, an underflow or a crash of the driver does not raise; the result names it. It is tested on
    virtual radios, and has not been tried on hardware.

    Parameters
    ----------
    settings : TransmitterSettings
        With the gain or the power. With neither, and a calibration, the power is the 6.2 dBm of Badi et al.
        (2020).
    calibration : Calibration, optional
        Its transmitter table turns a power into a gain, and the gain into the reported EIRP. Both allow
        for a sequence that is sent weaker than the tone.
    control : Control, optional
        Stops the run, from another thread or a signal handler.
    on_status : callable, optional
        Gets a `TransmitStatus` several times a second. If it raises, the run goes on without it.

    Returns
    -------
    TransmitResult
        Once the transmission has ended.

    Raises
    ------
    InputError
        If there is neither a gain nor a calibration of this transmitter, the gain is outside the radio's
        range, or its link cannot carry a sequence's rate.
    DeviceError
        If the radio cannot be opened, set up or started.
    MissingDependencyError
        If GNU Radio is not installed.
    """
    if settings.gain_db is None and not (calibration and calibration.transmitter):
        if settings.power_dbm is not None:
            raise InputError(
                "a power needs a calibration of this transmitter; give --cal with that step of "
                "'skysounder calibrate', or give --gain-db"
            )
        raise InputError("nothing is sent until a level is given; give --gain-db, or --cal and --power-dbm")
    require_gnuradio("transmit")
    with collecting(with_workers=True) as heard:
        tone = OpenTransmitter(settings)
        try:
            result = _run(tone, calibration, control or Control(), Reporter(on_status))
        finally:
            tone.close()
    return replace(result, cautions=(*result.cautions, *heard))


def _run(
    tone: OpenTransmitter, calibration: Calibration | None, control: Control, report: Reporter
) -> TransmitResult:
    settings = tone.settings
    serial, gain_db, power_dbm = Setup.of_radio(vars(tone.facts), 1).serial, settings.gain_db, None
    over_db = over_tone_db(settings.waveform)
    if gain_db is None:
        assert calibration is not None
        wanted_dbm = PAPER_POWER_DBM if settings.power_dbm is None else settings.power_dbm
        gain_db = calibration.transmit_gain_db(wanted_dbm - over_db, settings.frequency_hz, serial)
    # Someone may have thought better of it while the radio was opening.
    tone.set_tone(gain_db, not control.stopping)
    radio = tone.facts
    if calibration is not None and not control.stopping:
        power_dbm = calibration.transmit_power_dbm(radio.gains_db[0], settings.frequency_hz, serial)
        power_dbm = None if power_dbm is None else power_dbm + over_db

    def status() -> TransmitStatus:
        progress = tone.progress
        return TransmitStatus(radio, power_dbm, progress.sent_s, settings.duration_s, progress.underflows)

    clock = ClockCheck()
    tone.start()
    try:
        ended = _follow(tone, clock, control, lambda: report(status))
    finally:
        tone.stop()
    problems = []
    if ended == "stalled":
        text = "the radio stopped taking samples"
        problems.append(Caution("stalled", text, "switch it off, then check its power and cable"))
    if tone.job.failure:
        problems.append(driver_failure(tone.job, "its oscillator may stay on until you switch it off"))
    underflows = tone.progress.underflows
    if ended == "link_too_slow":
        rate, share = settings.radio_rate_hz / 1e6, clock.ratio or 0
        text = f"the radio got only {rate * share:.3g} of {rate:g} MS/s, and was stopped"
        remedy = "give both ends a lower rate, or use a faster link or computer"
        problems.append(Caution("link_too_slow", text, remedy))
    elif underflows:
        text = f"underflows: {underflows}, each a break in the tone that a receiver sees as a deep fade"
        if settings.waveform is not None:
            text = f"underflows: {underflows}, each a break in the sequence that spoils a snapshot"
        problems.append(Caution("underflows", text, model_of(settings).overflow_remedy))
    if clock.ok is False and not (underflows and (clock.ratio or 0) < 1):  # breaks explain a slow one
        text = (
            f"the radio took samples at {clock.ratio:.3f} times its stated rate, so the "
            f"{'tone was off frequency' if settings.waveform is None else 'sequence was stretched'} or broken"
        )
        problems.append(Caution("wrong_sample_clock", text, "give another radio_rate_hz"))
    return TransmitResult(
        **vars(status()), ended=ended, problems=tuple(lines(problems)), cautions=tuple(problems)
    )


def _follow(tone: OpenTransmitter, clock: ClockCheck, control: Control, report: Callable[[], None]) -> str:
    watchdog, report_at = Watchdog(), 0.0
    deadline = time.monotonic() + tone.settings.duration_s + _GRACE_S
    while not control.stopping:
        sent_s, now = tone.progress.sent_s, time.monotonic()
        if now >= report_at:
            report()
            report_at = now + STATUS_INTERVAL_S
        idle_s = watchdog.idle_s(sent_s)
        if tone.ended.is_set():
            return "duration" if tone.progress.finished else "driver_failed"
        if idle_s > STALL_TIMEOUT_S:
            return "stalled"
        is_starved = tone.progress.underflows >= _STARVED_UNDERFLOWS and (clock.ratio or 1) < _STARVED_RATIO
        if is_starved and tone.settings.waveform is not None:
            return "link_too_slow"
        if now > deadline:
            return "stalled" if idle_s > _GRACE_S else "duration"
        clock.update(sent_s)
        tone.ended.wait(POLL_S)
    return "stopped"
