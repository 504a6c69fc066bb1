"""Send the tone until its time limit, or until told to stop."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from skysounder.cautions import Caution, collecting, lines
from skysounder.errors import InputError
from skysounder.hardware.device import RadioFacts
from skysounder.hardware.settings import PAPER_POWER_DBM, TransmitterSettings
from skysounder.hardware.watch import ClockCheck, Watchdog
from skysounder.radio.run_control import (
    POLL_S,
    STATUS_INTERVAL_S,
    Control,
    Reporter,
    halt,
    launch,
    require_gnuradio,
)

if TYPE_CHECKING:
    from skysounder.recording import Calibration

STALL_TIMEOUT_S = 5.0
# The limit counts samples, so the host's clock ends a run on a radio that takes them too slowly.
_GRACE_S = 2.0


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
        ``duration``, ``stopped`` or ``stalled``.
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
    calibration: "Calibration | None" = None,
    control: Control | None = None,
    on_status: Callable[[TransmitStatus], None] | None = None,
) -> TransmitResult:
    """Send the tone until its time limit, or until told to stop.

    A stall or an underflow does not raise; the result names it. It is tested with a software stand-in, and
    has not been tried on hardware.

    Parameters
    ----------
    settings : TransmitterSettings
        With the gain or the power. With neither, and a calibration, the power is the 6.2 dBm of Badi et al.
        (2020).
    calibration : Calibration, optional
        Its transmitter table turns a power into a gain, and the gain into the reported EIRP.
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
        If there is neither a gain nor a calibration of this transmitter, or the gain is outside the radio's
        range.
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
    try:
        with collecting(with_workers=True) as heard:
            result = _run(settings, calibration, control or Control(), Reporter(on_status))
        return replace(result, cautions=(*result.cautions, *heard))
    finally:
        gc.collect()  # A radio stays claimed until its block is freed.


def _run(
    settings: TransmitterSettings, calibration: "Calibration | None", control: Control, report: Reporter
) -> TransmitResult:
    from gnuradio import gr

    from skysounder.blocks.tone_transmitter import tone_transmitter

    fields = {name: value for name, value in vars(settings).items() if name not in ("gain_db", "power_dbm")}
    tone = tone_transmitter(**fields)
    serial, gain_db, power_dbm = tone.facts.serial, settings.gain_db, None
    if gain_db is None:
        assert calibration is not None
        wanted_dbm = PAPER_POWER_DBM if settings.power_dbm is None else settings.power_dbm
        gain_db = calibration.transmit_gain_db(wanted_dbm, settings.frequency_hz, serial)
    tone.set_gain_db(gain_db)
    # Someone may have thought better of it while the radio was opening.
    tone.set_enabled(not control.stopping)
    radio = tone.facts
    if calibration is not None and not control.stopping:
        power_dbm = calibration.transmit_power_dbm(radio.gains_db[0], settings.frequency_hz, serial)

    def status() -> TransmitStatus:
        return TransmitStatus(radio, power_dbm, tone.sent_s(), settings.duration_s, tone.underflows)

    graph = gr.top_block("transmit")
    graph.connect(tone)
    clock = ClockCheck()
    launch(graph, settings.uhd_args)
    try:
        ended = _follow(tone, clock, control, lambda: report(status))
    finally:
        halted = halt(graph)
    if halted and ended != "stalled":
        tone.set_enabled(False)
    problems = []
    if ended == "stalled" or not halted:
        text = "the radio stopped taking samples"
        problems.append(Caution("stalled", text, "switch it off, then check its power and cable"))
    if tone.underflows:
        text = f"underflows: {tone.underflows}, each a break in the tone that a receiver sees as a deep fade"
        problems.append(Caution("underflows", text, "close other programs, or lower radio_rate_hz"))
    if clock.ok is False:
        text = (
            f"the radio took samples at {clock.ratio:.3f} times its stated rate, so the tone was off "
            "frequency or broken"
        )
        problems.append(Caution("wrong_sample_clock", text, "give another radio_rate_hz"))
    return TransmitResult(
        **vars(status()), ended=ended, problems=tuple(lines(problems)), cautions=tuple(problems)
    )


def _follow(tone: Any, clock: ClockCheck, control: Control, report: Callable[[], None]) -> str:
    watchdog, report_at = Watchdog(), 0.0
    deadline = time.monotonic() + tone.settings.duration_s + _GRACE_S
    while not control.stopping:
        sent_s, now = tone.sent_s(), time.monotonic()
        if now >= report_at:
            report()
            report_at = now + STATUS_INTERVAL_S
        idle_s = watchdog.idle_s(sent_s)
        if tone.finished():
            return "duration"
        if idle_s > STALL_TIMEOUT_S:
            return "stalled"
        if now > deadline:
            return "stalled" if idle_s > _GRACE_S else "duration"
        clock.update(sent_s)
        time.sleep(POLL_S)
    return "stopped"
