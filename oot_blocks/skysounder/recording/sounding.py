"""Which sequence a recording holds: as the user names it, and as our own recordings state it."""

import base64
import os
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.dsp.wideband.waveform import (
    DEFAULT_LENGTHS,
    DEFAULT_PERIODS,
    MAX_LENGTH,
    Waveform,
    check_periods,
)
from skysounder.errors import InputError
from skysounder.recording.opened import Recording
from skysounder.recording.reader import open_recording
from skysounder.spelling import named_option, option, spelled_by

FIELD = "waveform"
WaveformName = Waveform | str | os.PathLike[str]


def open_period(path: str | os.PathLike[str]) -> Recording:
    """The file that holds one period of the user's own sequence."""
    if not os.path.exists(path) and not Path(path).suffix:
        raise InputError(f"{named_option('--waveform')} is {Path(path).name!r:.40}; give zc, pn or a file")
    # A period has no rate of its own, and the options for a raw file concern the recording.
    with spelled_by(lambda flag, _: {"--datatype": "an ending such as .c64"}.get(flag, flag)):
        try:
            return open_recording(path)
        except InputError:
            return open_recording(path, sample_rate_hz=1.0)


def _from_file(path: str | os.PathLike[str]) -> Waveform:
    period = open_period(path)
    if period.channels != 1 or period.samples > MAX_LENGTH:
        raise InputError(
            f"{period.path}: has {period.channels} x {period.samples} samples; give one period on one "
            f"channel, of at most {MAX_LENGTH}"
        )
    try:
        return Waveform.of(period.read(0, period.samples)[0])
    except InputError as error:
        raise InputError(f"{period.path}: {error}") from None


def as_waveform(given: WaveformName, length: int | None = None, root: int | None = None) -> Waveform:
    """What ``--waveform``, ``--length`` and ``--root`` name."""
    kind = given.strip().lower() if isinstance(given, str) else ""
    own = None if kind in DEFAULT_LENGTHS else given if isinstance(given, Waveform) else _from_file(given)
    if root is not None and kind != "zc":
        raise InputError(f"{named_option('--root')} belongs to {option('--waveform', 'zc')}; leave it out")
    if own is None:
        length = DEFAULT_LENGTHS[kind] if length is None else length
        return (
            Waveform.pn(length) if kind == "pn" else Waveform.zadoff_chu(length, 1 if root is None else root)
        )
    if length not in (None, len(own.samples)):
        raise InputError(
            f"{named_option('--length')} is {length}, but the sequence has {len(own.samples)}; leave it out"
        )
    return own


def waveform_field(waveform: Waveform, periods: int) -> dict[str, Any]:
    """The value of ``skysounder:waveform``. The user's own period is stored whole."""
    stated = {
        "kind": waveform.kind,
        "length": len(waveform.samples),
        "root": waveform.root,
        "periods": periods,
    }
    if waveform.kind == "own":
        stated["cf32_le_base64"] = base64.b64encode(waveform.samples.astype("<c8").tobytes()).decode()
    return {key: value for key, value in stated.items() if value is not None}


def stored_waveform(recording: Recording) -> tuple[Waveform, int] | None:
    """The sequence that a recording states, and its periods to a snapshot."""
    if (stated := recording.fields.get(FIELD)) is None:
        return None
    try:
        if stated["kind"] == "own":
            waveform = Waveform.of(np.frombuffer(base64.b64decode(stated["cf32_le_base64"]), "<c8"))
        elif stated["kind"] == "pn":
            waveform = Waveform.pn(stated["length"])
        else:
            waveform = {"zc": Waveform.zadoff_chu}[stated["kind"]](stated["length"], stated.get("root", 1))
        return waveform, check_periods(stated.get("periods", DEFAULT_PERIODS), waveform)
    except (KeyError, TypeError, ValueError, InputError):
        raise InputError(
            f"{recording.path}: its skysounder:{FIELD} cannot be read; give {option('--waveform')} and "
            f"{option('--length')}"
        ) from None


def sequence_of(
    recording: Recording,
    waveform: WaveformName | None = None,
    length: int | None = None,
    root: int | None = None,
    periods: int | None = None,
) -> tuple[Waveform, int]:
    """The sequence and the periods of a snapshot. What the user leaves out, the recording may state."""
    try:
        stated, stated_periods = stored_waveform(recording) or (None, DEFAULT_PERIODS)
    except InputError:
        if waveform is None:
            raise
        stated, stated_periods = None, DEFAULT_PERIODS
    if waveform is None:
        waveform = "zc" if stated is None else stated if stated.kind == "own" else stated.kind
    if stated and isinstance(waveform, str) and waveform.strip().lower() == stated.kind:
        length, root = (
            len(stated.samples) if length is None else length,
            stated.root if root is None else root,
        )
    chosen = as_waveform(waveform, length, root)
    if stated and not (
        len(stated.samples) == len(chosen.samples) and np.allclose(stated.samples, chosen.samples, atol=1e-4)
    ):
        text = f"{recording.path}: using the {chosen}, although its metadata says {stated}"
        warn(Caution("waveform_overridden", text, "name no sequence unless the metadata is wrong"))
    return chosen, stated_periods if periods is None else periods
