"""The radio's settings as the user states them, for a recording whose metadata lacks them."""

from collections.abc import Sequence
from dataclasses import replace

from skysounder.checks import one_each, within
from skysounder.errors import InputError
from skysounder.recording.bench_points import FREQUENCY_TOLERANCE, Setup
from skysounder.spelling import option


def complete_setup(
    setup: Setup,
    source: object,
    *,
    serial: str | None,
    gains_db: float | Sequence[float] | None,
    frequency_hz: float | None,
) -> Setup:
    """``setup`` with what it lacks filled in. A flag that contradicts the recording is refused."""
    if gains_db is not None:
        name = option("--gain-db")
        gains_db = within(name, one_each(name, gains_db, setup.channels, "channel"), -100, 200, "dB").tolist()
    if frequency_hz is not None:
        within(option("--frequency-hz"), frequency_hz, 1e6, 1e11, "Hz, such as 2.5e9")
    for flag, given, stored in (("--serial", serial, setup.serial), ("--gain-db", gains_db, setup.gains_db)):
        if given and stored and str(given).upper() != str(stored).upper():
            raise InputError(f"{source}: was recorded with {stored}, not {given}; leave out {option(flag)}")
    if (
        frequency_hz
        and setup.frequency_hz
        and abs(setup.frequency_hz / frequency_hz - 1) > FREQUENCY_TOLERANCE
    ):
        raise InputError(f"{source}: was recorded at {setup.frequency_hz:.0f} Hz; leave out --frequency-hz")
    return replace(
        setup,
        serial=setup.serial or serial,
        gains_db=setup.gains_db or gains_db,
        frequency_hz=setup.frequency_hz or frequency_hz,
    )
