"""Whether a sequence is streamed or taken in bursts, and how often."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.hardware.batch import BurstPlan
from skysounder.hardware.settings import MAX_BURST_INTERVAL_S, ReceiverSettings, links_hz, model_of
from skysounder.recording import CollectionWriter, WriteError
from skysounder.recording.limits import MAX_CAPTURES
from skysounder.recording.room import nearest_existing, room_samples

DEFAULT_INTERVAL_S = 0.05
# The writer keeps one capture in hand.
MAX_BURSTS = MAX_CAPTURES - 1
# What the disk should hold of a capture without a duration.
OPEN_ENDED_S = 3600
# The driver and the pipe need the processor too, and a card's speed varies.
_DISK_SHARE, _LINK_SHARE = 1 / 3, 1 / 2
_TRIAL_SAMPLES, _TRIAL_PIECE, _TRIAL_S = 2**22, 2**17, 0.4


def missed_bursts_remedy(are_broken: bool) -> str:
    """A burst that is faster than the link waits in the radio, which holds only so much."""
    if are_broken:
        return "give fewer --periods or a shorter --length, so that a burst fits the radio's buffer"
    return "close other programs, or give a longer --burst-interval-s"


def writing_rate_hz(folder: Path) -> float:
    """The samples a second that a recording takes on this disk, by a short trial. It leaves no file."""
    parts = np.random.default_rng(0).standard_normal(2 * _TRIAL_PIECE, np.float32)
    try:
        with (
            tempfile.TemporaryDirectory(prefix=".skysounder-", dir=nearest_existing(folder)) as trial,
            CollectionWriter(trial, "trial", 1e6, 1) as writer,
        ):
            started_s = time.monotonic()
            while writer.samples < _TRIAL_SAMPLES and time.monotonic() - started_s < _TRIAL_S:
                writer.write(parts.view(np.complex64))
            writer.flush()
            return writer.samples / (time.monotonic() - started_s)
    except (OSError, WriteError):
        return math.inf  # the recording itself will say what is wrong with the disk


def choose_bursts(
    settings: ReceiverSettings, folder: Path, duration_s: float | None, planned_s: float | None = None
) -> tuple[BurstPlan | None, str | None]:
    """The bursts of an open radio, or ``None`` for a stream; and the reason for any that nobody asked for.

    ``planned_s`` is the flight that a shorter trial stands for.
    """
    assert settings.waveform is not None
    rate_hz, channels, interval_s = settings.sample_rate_hz, settings.channels, settings.burst_interval_s
    samples, planned_s = settings.periods * len(settings.waveform.samples), planned_s or duration_s
    if duration_s is not None and duration_s < samples / rate_hz:
        text = (
            f"a snapshot lasts {samples / rate_hz:.3g} s, which is more than the {duration_s:g} s to record"
        )
        raise InputError(text, remedy="give a longer --duration")
    reason = None
    if interval_s == 0 or not model_of(settings).has_timestamps:
        _check_stream(settings, folder)
        return None, None
    if interval_s is None:
        disk_hz, room = _DISK_SHARE * writing_rate_hz(folder), room_samples(folder, channels)
        if rate_hz * channels > links_hz(settings)[0]:
            reason = "the radio's link may not carry a stream"
        elif rate_hz * channels > disk_hz:
            reason = "the disk is too slow for a stream"
        elif rate_hz * (planned_s or 0) > room:
            reason = "the disk has no room for a stream"
        else:
            return None, None
        carried_hz = min(_LINK_SHARE * min(links_hz(settings)[0], rate_hz * channels), disk_hz)
        most = min(MAX_BURSTS, max(0.9 * room / samples, 1))
        interval_s = max(DEFAULT_INTERVAL_S, samples * channels / carried_hz, (planned_s or 0) / most)
        interval_s = min(math.ceil(round(interval_s * 100, 6)) / 100, MAX_BURST_INTERVAL_S)
    else:
        _check_interval(settings, interval_s, samples, planned_s)
    every = round(interval_s * rate_hz)
    slots = None if duration_s is None else max(1, math.ceil(round(duration_s / interval_s, 6)))
    return BurstPlan(samples, every, slots), reason


def _check_stream(settings: ReceiverSettings, folder: Path) -> None:
    model, total_hz = model_of(settings), settings.sample_rate_hz * settings.channels
    remedy = "give both ends a lower rate" + ", or take bursts" * model.has_timestamps
    if total_hz > (best_hz := links_hz(settings)[1]):
        text = (
            f"this {model.name}'s link streams at most {best_hz / 1e6:g} MS/s in all, not {total_hz / 1e6:g}"
        )
        raise InputError(text, remedy=remedy)
    if total_hz > (disk_hz := writing_rate_hz(folder)):
        text = f"{folder}: takes about {disk_hz / 1e6:.2g} of {total_hz / 1e6:g} MS/s, so expect gaps"
        warn(Caution("slow_disk", text, remedy))


def _check_interval(
    settings: ReceiverSettings, interval_s: float, samples: int, planned_s: float | None
) -> None:
    carried_hz = min(links_hz(settings)[1] / settings.channels, settings.sample_rate_hz)
    if interval_s < (least_s := samples / carried_hz / _LINK_SHARE):
        raise InputError(
            f"a burst takes {samples / carried_hz:.3g} s, too long for one every {interval_s:g} s",
            remedy=f"give an interval of {math.ceil(least_s * 1000) / 1000:g} s or more, or 0 for a stream",
        )
    if planned_s is not None and planned_s / interval_s > MAX_BURSTS:
        raise InputError(
            f"{planned_s:g} s take {planned_s / interval_s:.0f} bursts, and a recording holds {MAX_BURSTS}",
            remedy=f"give an interval of {math.ceil(planned_s / MAX_BURSTS * 1000) / 1000:g} s or more",
        )
