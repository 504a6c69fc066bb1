"""Feed a recording to the estimator, with its gaps, times and clipping."""

from collections import deque
from collections.abc import Callable

import numpy as np

from skysounder.analysis.judging import has_dc_in_band
from skysounder.cautions import Caution, WarnOnce, warn
from skysounder.dsp import Settings, Sounder, Windows
from skysounder.dsp.sounder import BATCH_SAMPLES
from skysounder.errors import InputError
from skysounder.recording import Recording
from skysounder.recording.narrowed import read_marked
from skysounder.sample_time import time_after
from skysounder.spelling import option

# Four times the band that the estimators are made for.
WIDE_RATE_HZ = 128_000


def _doubt_width(recording: Recording) -> None:
    # Behind our own front end, the width is the user's choice.
    if recording.sample_rate_hz >= WIDE_RATE_HZ and has_dc_in_band(recording):
        warn(
            Caution(
                "wide_recording",
                f"{recording.path}: is {recording.sample_rate_hz / 1e3:.6g} kHz wide, so the level and K "
                "take in every signal and all the noise in that band",
                f"for the tone alone give {option('--tone-hz', 'HZ')}, or {option('--tone-hz', 'auto')}",
            )
        )


def _doubt_edge(recording: Recording, windows: Windows, tell: WarnOnce) -> None:
    if recording.narrowing and (np.abs(windows.tone_hz) > recording.narrowing.bandwidth_hz / 2).any():
        tell(
            Caution(
                "tone_at_edge",
                f"{recording.path}: the strongest line reaches the edge of the narrowed band, where the "
                "filter lowers it, so the tone has drifted or another signal is being measured",
                "look at the windows' tone_hz, and measure shorter parts",
            )
        )


def analyze(
    recording: Recording,
    settings: Settings | None = None,
    *,
    start: int = 0,
    stop: int | None = None,
    on_windows: Callable[[Windows], object] | None = None,
    on_samples: Callable[[np.ndarray], object] | None = None,
    progress: Callable[[int], object] | None = None,
) -> Sounder:
    """Feed a recording to the estimator in constant memory, with its gaps, times and marks of clipping.

    Parameters
    ----------
    recording : Recording
        An open recording, from `skysounder.recording`. If it was narrowed, frequencies count from the narrow
        band's centre.
    settings : Settings, optional
        By default ``Settings()``. The recording's calibration is not looked up: give its offsets here.
    start, stop : int
        The first sample to measure and the one after the last, counted in the file. A ``stop`` that is
        ``None`` or beyond the end means the end.
    on_windows : callable, optional
        Gets the `Windows` as they are done.
    on_samples : callable, optional
        Gets each (channels, n) block that was read, in a buffer that is then reused.
    progress : callable, optional
        Gets the number of samples per channel in that block.

    Returns
    -------
    Sounder
        The finished estimator, for its ``summary()``.

    Raises
    ------
    InputError
        If ``start`` is negative or after ``stop``, or the settings do not suit the recording.
    """
    stop = recording.samples if stop is None else min(stop, recording.samples)
    if not 0 <= start <= stop:
        raise InputError(f"{recording.path}: samples {start} to {stop} are not among its {recording.samples}")
    try:
        sounder = Sounder(recording.sample_rate_hz, recording.channels, settings)
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from None
    _doubt_width(recording)
    tell = WarnOnce()
    if recording.truncated and stop == recording.samples:
        sounder.mark("truncated")
    clipped = deque(
        sorted((a for a in recording.annotations if a.label == "clipped"), key=lambda a: a.sample_start)
    )
    window = sounder.settings.window
    step = window * max(1, BATCH_SAMPLES // (window * recording.channels))
    buffer = np.empty((recording.channels, min(step, stop - start)), np.complex64)
    for segment in recording.segments:
        first, last = max(start, segment.sample_start), min(stop, segment.sample_start + segment.samples)
        if first > last or (first == last and start < stop):
            continue
        into_s = (first - segment.sample_start) / recording.sample_rate_hz
        utc_ns = time_after(segment.utc_ns, first - segment.sample_start, recording.sample_rate_hz)
        sounder.restart(first, segment.time_s + into_s, utc_ns, gap=first > start and segment.gap_samples > 0)
        for position in range(first, last, step):
            count = min(step, last - position)
            samples, notes = read_marked(recording, position, count, buffer)
            while clipped and clipped[0].sample_start < position + count:
                notes.append(clipped.popleft())
            for note in notes:
                sounder.mark("clipped", note.sample_start, max(note.sample_count, 1), note.channel)
            windows = sounder.push(samples)
            _doubt_edge(recording, windows, tell)
            if on_windows and len(windows):
                on_windows(windows)
            if on_samples:
                on_samples(samples)
            if progress:
                progress(count)
    sounder.finish()
    return sounder
