"""One YAML file that sets up both ends of the link."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from skysounder.dsp.wideband.waveform import DEFAULT_LENGTHS
from skysounder.errors import InputError
from skysounder.formats import check_format
from skysounder.hardware.models import DRIVERS
from skysounder.hardware.settings import (
    MAX_CAPTURE_S,
    TIME_SOURCES,
    RadioSettings,
    ReceiverSettings,
    TransmitterSettings,
)
from skysounder.tables import Section, read_yaml

FORMAT = "skysounder-radio/1"

_Getters = dict[str, Callable[[Section, str], Any]]
_Settings = TypeVar("_Settings", bound=RadioSettings)

_LINK: _Getters = {"frequency_hz": Section.number}
_RADIO: _Getters = {
    "radio_rate_hz": Section.number,
    "device_args": Section.text,
    "address": Section.text,
    "subdev": Section.text,
    "driver": lambda section, key: section.choice(key, DRIVERS),
}
_RECEIVER: _Getters = {
    **_RADIO,
    "channels": Section.integer,
    "gain_db": lambda section, key: tuple(section.numbers(key)),
    "antenna": lambda section, key: tuple(section.texts(key)),
    "sample_rate_hz": Section.number,
    "time_source": lambda section, key: section.choice(key, TIME_SOURCES),
    "dc_tracking": Section.flag,
    "iq_tracking": Section.flag,
    "stall_timeout_s": Section.number,
}
_TRANSMITTER: _Getters = {
    **_RADIO,
    "gain_db": Section.number,
    "power_dbm": Section.number,
    "duration_s": Section.number,
}
_SEQUENCE: _Getters = {
    "waveform": lambda section, key: (
        name if (name := section.text(key).lower()) in DEFAULT_LENGTHS else section.path(key)
    ),
    "length": Section.integer,
    "root": Section.integer,
    "periods": Section.integer,
    "sample_rate_hz": Section.number,
    "burst_interval_s": Section.number,
}


@dataclass(frozen=True)
class RadioConfig:
    """A settings file's content. What the file leaves out has its default.

    Attributes
    ----------
    receiver, transmitter : ReceiverSettings, TransmitterSettings
        The two ends, set up for the tone. A file gives them one frequency.
    capture_duration_s : float or None
        The receiver's ``duration_s``. ``None`` sets no limit.
    calibration : Path, str or None
        A calibration file, or ``volts``. It has not been opened.
    sequence : dict
        The section of that name, as keywords of `with_sequence`, which checks them. Empty without one.
    """

    receiver: ReceiverSettings = field(default_factory=ReceiverSettings)
    transmitter: TransmitterSettings = field(default_factory=TransmitterSettings)
    capture_duration_s: float | None = None
    calibration: Path | str | None = None
    sequence: dict[str, Any] = field(default_factory=dict, hash=False)


def load_radio_config(path: str | os.PathLike[str]) -> RadioConfig:
    """Read a settings file. Both ends are checked, whichever of them is about to run.

    Parameters
    ----------
    path : str or path
        A YAML file in the format ``skysounder-radio/1``, with any of ``frequency_hz``, ``calibration``,
        ``receiver``, ``transmitter`` and ``sequence``.

    Returns
    -------
    RadioConfig
        No radio is opened.

    Raises
    ------
    InputError
        If the file cannot be read, a key is unknown, or a value is out of range.
    """
    top = read_yaml(Path(path))
    check_format(top.text("format", FORMAT), FORMAT, path)
    top.only("format", *_LINK, "calibration", "receiver", "transmitter", "sequence")
    receiver = top.section("receiver", Section({}, top.source)).only(*_RECEIVER, "duration_s")
    transmitter = top.section("transmitter", Section({}, top.source)).only(*_TRANSMITTER)
    sequence = top.section("sequence", Section({}, top.source)).only(*_SEQUENCE)
    if (sounding := _given(sequence, _SEQUENCE)) and "waveform" not in sounding:
        raise InputError(f"{path}: its sequence has no waveform; give zc, pn or a file")
    link = _given(top, _LINK)
    return RadioConfig(
        _build(ReceiverSettings, link | _given(receiver, _RECEIVER), f"{path}: receiver"),
        _build(TransmitterSettings, link | _given(transmitter, _TRANSMITTER), f"{path}: transmitter"),
        receiver.number("duration_s", None, above=0, at_most=MAX_CAPTURE_S),
        "volts" if top.text("calibration", "").lower() == "volts" else top.path("calibration", None),
        sounding,
    )


def _given(section: Section, getters: _Getters) -> dict[str, Any]:
    return {key: get(section, key) for key, get in getters.items() if key in section}


def _build(kind: type[_Settings], values: dict[str, Any], where: str) -> _Settings:
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
