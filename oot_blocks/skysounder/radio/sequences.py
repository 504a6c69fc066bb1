"""Which sequence a radio or a replay is to sound with."""

import itertools
import statistics
from dataclasses import replace
from typing import Any, TypeVar

from skysounder.dsp import SequenceSettings, Settings
from skysounder.dsp.wideband.waveform import check_periods
from skysounder.errors import InputError
from skysounder.hardware.settings import RadioSettings, ReceiverSettings, is_default, without_rates
from skysounder.recording import Recording
from skysounder.recording.sounding import WaveformName, as_waveform, stored_waveform

_Settings = TypeVar("_Settings", bound=RadioSettings)


def with_sequence(
    settings: _Settings,
    waveform: WaveformName,
    *,
    length: int | None = None,
    root: int | None = None,
    periods: int | None = None,
    sample_rate_hz: float | None = None,
    burst_interval_s: float | None = None,
) -> _Settings:
    """One end's settings, with a sequence in place of the tone. Give both ends the same arguments.

    Parameters
    ----------
    settings : ReceiverSettings or TransmitterSettings
        The radio, its frequency and its gain.
    waveform : Waveform, str or path
        ``zc``, ``pn``, or a recording of one period.
    length, root : int, optional
        The samples of a period, and a Zadoff-Chu sequence's root.
    periods : int, optional
        Those of a receiver's snapshot, and burst. By default 8.
    sample_rate_hz : float, optional
        The sequence's rate, and so its bandwidth. By default a ``radio_rate_hz`` that was given, or else 4e6.
    burst_interval_s : float, optional
        As in `ReceiverSettings`. A transmitter ignores it.

    Returns
    -------
    ReceiverSettings or TransmitterSettings

    Raises
    ------
    InputError
        If there is no such sequence, or the radio's converters cannot make that rate.

    Examples
    --------
    >>> with_sequence(ReceiverSettings(), "zc", length=401, sample_rate_hz=10e6).radio_rate_hz
    10000000.0
    """
    sequence = as_waveform(waveform, length, root)
    values: dict[str, Any] = {"waveform": sequence, **without_rates(settings)}
    if sample_rate_hz is not None or not is_default(settings.radio_rate_hz):
        values["radio_rate_hz"] = settings.radio_rate_hz if sample_rate_hz is None else sample_rate_hz
    if periods is not None:
        periods = check_periods(periods, sequence)
    if isinstance(settings, ReceiverSettings):
        given = {"periods": periods, "burst_interval_s": burst_interval_s}
        values |= {name: value for name, value in given.items() if value is not None}
    return replace(settings, **values)


def sequence_settings(
    source: ReceiverSettings | Recording, settings: Settings | SequenceSettings | None
) -> SequenceSettings | None:
    """How to measure the sequence that the settings or the source name. ``None`` is the tone."""
    if isinstance(source, ReceiverSettings):
        named = None if source.waveform is None else (source.waveform, source.periods)
        if isinstance(settings, SequenceSettings) and named != (settings.waveform, settings.periods):
            raise InputError("the receiver is not set to that sequence and its periods; use with_sequence")
    if isinstance(settings, SequenceSettings):
        return settings
    if isinstance(source, Recording):
        named = stored_waveform(source)
    return named and SequenceSettings(named[0], periods=named[1], pair=(settings or Settings()).pair)


def burst_interval_s(recording: Recording) -> float | None:
    """From one burst to the next, as stated or as its captures show. ``None`` for a stream."""
    stated, segments = recording.fields.get("bursts"), recording.segments
    interval_s = stated.get("interval_s") if isinstance(stated, dict) else None
    if isinstance(interval_s, int | float) and 1e-6 < interval_s < 1e9:
        return float(interval_s)
    if "radio" in recording.fields:  # our own capture would have said so
        return None
    # Losses would not leave runs of one length. The last may be cut off.
    if len(segments) > 2 and len({s.samples for s in segments[:-1]}) == 1 and segments[1].gap_samples:
        return statistics.median_low(
            later.time_s - first.time_s for first, later in itertools.pairwise(segments)
        )
    return None


def samples_within(recording: Recording, duration_s: float | None) -> int:
    """The samples of its first seconds. Of bursts, the time between them counts too."""
    if duration_s is None:
        return recording.samples
    if burst_interval_s(recording) is None:
        return min(max(1, round(duration_s * recording.sample_rate_hz)), recording.samples)
    return sum(segment.samples for segment in recording.segments if segment.time_s < duration_s - 1e-9)


def replayed_samples(recording: Recording, duration_s: float | None, realtime: bool) -> int | None:
    """The limit of a sequence's replay."""
    if realtime and burst_interval_s(recording):
        raise InputError(
            f"{recording.path}: holds bursts, which cannot be paced", remedy="leave out --realtime"
        )
    return None if duration_s is None else samples_within(recording, duration_s)
