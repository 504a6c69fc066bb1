"""For a recording that hardly correlates with the sequence that was named: what does repeat in it."""

import numpy as np

from skysounder.analysis.snapshot_reading import Layout
from skysounder.cautions import Caution
from skysounder.dsp import SequenceSummary
from skysounder.dsp.wideband.averaging import MAX_OFFSET_HZ
from skysounder.dsp.wideband.snapshots import LEAST_RANGE_DB
from skysounder.dsp.wideband.waveform import MAX_LENGTH, MIN_LENGTH
from skysounder.recording.opened import spread_pieces
from skysounder.spelling import named_option, option

_PIECES = 8
_CLEAR = 10.0
_TONE_PARTS = 16
# What the right sequence would surely reach at the SNR that is seen.
_SURE_SNR_DB = 0.0


def _strongest_piece(layout: Layout) -> np.ndarray:
    size = min(int(layout.counts.max()) * layout.width, 4 * MAX_LENGTH)
    span = range(int(layout.starts[0]), int(layout.starts[-1] + layout.counts[-1] * layout.width))
    rows = np.nan_to_num(
        np.vstack(list(spread_pieces(layout.recording, span, size, _PIECES))).astype(complex)
    )
    return np.asarray(max(rows - rows.mean(axis=1, keepdims=True), key=np.linalg.norm))


def is_plain_tone(layout: Layout, summary: SequenceSummary) -> bool:
    """Whether no channel shows the sequence, and most of the power lies in a narrow part of the band."""
    if any(own.snapshots_used for own in summary.channels):
        return False
    power = np.abs(np.fft.fft(_strongest_piece(layout))) ** 2
    about_peak = np.roll(power, len(power) // (2 * _TONE_PARTS) - power.argmax())[: len(power) // _TONE_PARTS]
    return bool(about_peak.sum() > power.sum() / 2)


def other_sequence(layout: Layout, summary: SequenceSummary, length: int, range_db: float) -> list[Caution]:
    """Nothing if any channel shows the sequence well, or if nothing repeats."""
    if any((own.dynamic_range_db or 0) >= min(LEAST_RANGE_DB, range_db - 0.01) for own in summary.channels):
        return []
    size = len(samples := _strongest_piece(layout))
    likeness = np.abs(np.fft.ifft(np.abs(np.fft.fft(samples, 2 * size)) ** 2))[MIN_LENGTH : size // 2 + 1]
    if not len(likeness) or not likeness.max() > _CLEAR * np.median(likeness):
        return []
    period = MIN_LENGTH + int(likeness.argmax())
    is_heard = any(own.snr_db is not None and own.snr_db < _SURE_SNR_DB for own in summary.channels)
    if period % length == 0 and is_heard:  # it is only weak
        return []
    remedy = f"give {option('--length', str(period))}"
    if period == length:
        remedy = (
            f"check {named_option('--waveform')} and {named_option('--root')}, that I and Q are not swapped, "
            f"and that the carriers are within {MAX_OFFSET_HZ / 1e3:g} kHz"
        )
    return [
        Caution(
            "other_sequence", f"a signal repeats every {period} samples, but it is not this sequence", remedy
        )
    ]
