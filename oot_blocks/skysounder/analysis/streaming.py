"""Feed a recording to the estimator, with its gaps, times and clipping."""

from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from skysounder.analysis.judging import beyond_flat_band, flat_band_hz, has_dc_in_band
from skysounder.cautions import Caution, WarnOnce, of_file, warn
from skysounder.dsp import Settings, Sounder, Windows
from skysounder.dsp.sounder import BlockSounder
from skysounder.dsp.windows import Batch
from skysounder.errors import InputError
from skysounder.recording import Annotation, Recording
from skysounder.recording.narrowed import read_marked
from skysounder.sample_time import time_after
from skysounder.spelling import option
from skysounder.threads import map_ahead, usable_cores

# Four times the band that the estimators are made for.
WIDE_RATE_HZ = 128_000
# Of all channels. Python's share of each block's work keeps the other threads waiting, so blocks are large.
BLOCK_SAMPLES = 1 << 21
# The pooling stays in the caller's thread, which can keep up with this many others.
_MAX_THREADS = 3
_BLOCKS_PER_THREAD = 2
_Block = tuple[int, np.ndarray, list[Annotation], Batch | None]


def doubt_width(recording: Recording) -> None:
    """Warn of a recording that should be narrowed before it is measured."""
    # Behind our own front end, the width is the user's choice.
    if recording.sample_rate_hz >= WIDE_RATE_HZ and has_dc_in_band(recording):
        warn(
            Caution(
                "wide_recording",
                f"{recording.path}: is {recording.sample_rate_hz / 1e3:.6g} kHz wide, so the level and K "
                "take in every signal and all the noise in that band",
                f"for the tone alone give {option('--tone-hz', 'HZ')}, or {option('--tone-hz', 'auto')}; a "
                "sounding sequence needs 'skysounder multipath', or waveform in a campaign file",
            )
        )


def _doubt_edge(recording: Recording, windows: Windows, tell: WarnOnce) -> None:
    doubt = beyond_flat_band(windows.tone_hz, flat_band_hz(recording))
    if doubt and not recording.narrowing:
        tell(*of_file(str(recording.path), [doubt]))
    elif doubt:
        tell(
            Caution(
                "tone_at_edge",
                f"{recording.path}: the strongest line reaches the edge of the narrowed band, where the "
                "filter lowers it, so the tone has drifted or another signal is being measured",
                "look at the windows' tone_hz, and measure shorter parts",
            )
        )


def _blocks(recording: Recording, sounder: BlockSounder, span: range) -> Generator[_Block, None, None]:
    """Each block of a span without a gap: its place, samples, marks of clipping and measured windows."""
    window = sounder.settings.window
    starts = span[:: window * max(1, BLOCK_SAMPLES // (window * recording.channels))]
    threads = min(_MAX_THREADS * (usable_cores() > 1), len(starts) // _BLOCKS_PER_THREAD)
    buffers = np.empty((threads + 1, recording.channels, min(starts.step, len(span))), np.complex64)

    def read(index: int) -> _Block:
        start = starts[index]
        count = min(starts.step, span.stop - start)
        samples, notes = read_marked(recording, start, count, buffers[index % len(buffers)])
        return start, samples, notes, sounder.prepare(samples)

    return map_ahead(read, range(len(starts)), threads)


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

    It uses up to four cores, which changes no result. The callbacks run in the caller's thread, in order.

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
        sounder = BlockSounder(recording.sample_rate_hz, recording.channels, settings)
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from None
    feed(recording, sounder, range(start, stop), on_windows, on_samples, progress)
    return sounder


def feed(
    recording: Recording,
    sounder: BlockSounder,
    span: range,
    on_windows: Callable[[Windows], object] | None = None,
    on_samples: Callable[[np.ndarray], object] | None = None,
    progress: Callable[[int], object] | None = None,
) -> None:
    """`analyze`, for a caller that brings its own estimator."""
    start, stop = span.start, span.stop
    doubt_width(recording)
    tell = WarnOnce()
    if recording.truncated and stop == recording.samples:
        sounder.mark("truncated")
    clipped = deque(
        sorted((a for a in recording.annotations if a.label == "clipped"), key=lambda a: a.sample_start)
    )
    for segment in recording.segments:
        first, last = max(start, segment.sample_start), min(stop, segment.sample_start + segment.samples)
        if first > last or (first == last and start < stop):
            continue
        into_s = (first - segment.sample_start) / recording.sample_rate_hz
        utc_ns = time_after(segment.utc_ns, first - segment.sample_start, recording.sample_rate_hz)
        sounder.restart(first, segment.time_s + into_s, utc_ns, gap=first > start and segment.gap_samples > 0)
        with closing(_blocks(recording, sounder, range(first, last))) as blocks:
            for position, samples, notes, batch in blocks:
                while clipped and clipped[0].sample_start < position + samples.shape[1]:
                    notes.append(clipped.popleft())
                for note in notes:
                    sounder.mark("clipped", note.sample_start, max(note.sample_count, 1), note.channel)
                windows = sounder.push_prepared(samples, batch)
                _doubt_edge(recording, windows, tell)
                if on_windows and len(windows):
                    on_windows(windows)
                if on_samples:
                    on_samples(samples)
                if progress:
                    progress(samples.shape[1])
    sounder.finish()
