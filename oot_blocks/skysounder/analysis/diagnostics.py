"""Second looks at a recording, for judging its summary. Each reads a bounded, evenly spread part of it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from skysounder.dsp import ChannelSummary, window_k_db
from skysounder.dsp.numpy_kernels import MAX_AMPLITUDE
from skysounder.dsp.spectrum import hann
from skysounder.recording import Recording
from skysounder.recording.opened import spread_pieces
from skysounder.units import from_db, to_db

__all__ = ["RiceFit", "k_against_window", "power_spectrum", "rice_density", "rice_fit"]

_MAX_PIECES = 200
_MAX_SAMPLES = 1 << 21
_MAX_FIT_SAMPLES = 2000
_MIN_FIT_SAMPLES = 10


def _span(recording: Recording, span: range | None) -> range:
    return range(recording.samples) if span is None else span


def rice_density(r: np.ndarray, k_db: float) -> np.ndarray:
    """The Rice probability density of an envelope with unit mean square.

    Parameters
    ----------
    r : ndarray
        Envelope values over their rms, 0 or more.
    k_db : float
        The K-factor; ``-inf`` is Rayleigh.

    Returns
    -------
    ndarray
        The density at each ``r``, to lay over ``Sounder.envelope_histogram``.
    """
    k = float(from_db(k_db))
    exponent = -((math.sqrt(k + 1) * r - math.sqrt(k)) ** 2)
    return 2 * (k + 1) * r * np.exp(exponent) * special.i0e(2 * math.sqrt(k * (k + 1)) * r)


@dataclass(frozen=True)
class RiceFit:
    """A Kolmogorov-Smirnov test of an envelope against its fitted Rice distribution.

    Attributes
    ----------
    distance : float
        The largest gap between the two CDFs, from 0 to 1.
    p_value : float
        K was fitted to the same record, so this errs high: a small one is firm evidence against the Rice
        model.
    samples : int
        How many independent values were tested, from 10 to 2000.
    """

    distance: float
    p_value: float
    samples: int


def rice_fit(
    recording: Recording, channel: int, summary: ChannelSummary, *, span: range | None = None
) -> RiceFit | None:
    """Test a channel's envelope against its fitted Rice distribution.

    Samples are thinned to half the independent ones: unthinned, the test rejects true Rice fading.

    Parameters
    ----------
    recording : Recording
        An open recording, from `skysounder.recording`.
    channel : int
        Counted from 0.
    summary : ChannelSummary
        That channel's, over the same span. It gives K, the level and the number of independent samples.
    span : range, optional
        The samples to draw on, counted in the file. By default all.

    Returns
    -------
    RiceFit or None
        ``None`` if the summary lacks one of those, or fewer than 10 samples are left.
    """
    if summary.k_db is None or summary.rss_dbfs is None or not summary.independent_samples:
        return None
    span = _span(recording, span)
    most = min(summary.independent_samples // 2, len(span) // 4, _MAX_FIT_SAMPLES)
    r = np.abs([piece[channel, 0] for piece in spread_pieces(recording, span, 1, most)])
    r = r[(r > 0) & (r < MAX_AMPLITUDE)] / math.sqrt(from_db(summary.rss_dbfs))
    if len(r) < _MIN_FIT_SAMPLES:
        return None
    k = float(from_db(summary.k_db))
    scale = math.sqrt(0.5 / (k + 1))
    # SciPy's Rice CDF is slow and then fails at a high K, where the distribution is normal.
    model = (
        stats.rice(math.sqrt(2 * k), scale=scale) if k < 1e4 else stats.norm(math.sqrt(1 - scale**2), scale)
    )
    result = stats.kstest(r, model.cdf)
    return RiceFit(float(result.statistic), float(result.pvalue), len(r))


def k_against_window(
    recording: Recording, *, method: str = "mle", span: range | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """How the windows' K depends on their length, from up to 200 evenly spread windows of each length.

    Parameters
    ----------
    recording : Recording
        An open recording, from `skysounder.recording`.
    method : {"mle", "moment", "iq"}
        As in `skysounder.dsp.window_k_db`.
    span : range, optional
        The samples to draw on, counted in the file. By default all.

    Returns
    -------
    lengths : ndarray
        In samples: 94, doubled up to 13 times while a window fits between gaps and within 2^21 samples of all
        channels.
    quartiles : ndarray, shape (3, channels, lengths)
        The lower quartile, the median and the upper quartile of K in dB. NaN without a usable window.
    """
    lengths, quartiles = [], []
    budget = _MAX_SAMPLES // recording.channels
    for length in 94 * 2 ** np.arange(14):
        pieces = list(
            spread_pieces(recording, _span(recording, span), length, min(_MAX_PIECES, budget // length))
        )
        if not pieces:
            break
        each = []
        for windows in np.stack(pieces, axis=1):
            k_db = window_k_db(windows, method)
            k_db = k_db[~np.isnan(k_db)]
            # "nearest", because nothing can be interpolated from -inf.
            each.append(np.quantile(k_db, [0.25, 0.5, 0.75], method="nearest") if len(k_db) else [np.nan] * 3)
        lengths.append(length)
        quartiles.append(each)
    return np.array(lengths), np.reshape(quartiles, (len(lengths), recording.channels, 3)).T


def power_spectrum(recording: Recording, *, span: range | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's Welch spectrum, from up to 200 evenly spread pieces of 4096 samples under a Hann taper.

    A shorter span is one piece. Pieces that are all zeros or not finite are left out.

    Parameters
    ----------
    recording : Recording
        An open recording, from `skysounder.recording`.
    span : range, optional
        The samples to draw on, counted in the file. By default all.

    Returns
    -------
    frequency_hz : ndarray
        Ascending, from the centre of the band as it was recorded, before any narrowing.
    density : ndarray, shape (channels, frequencies)
        In dBFS per Hz; ``-inf`` for a channel without a usable piece.
    """
    span = _span(recording, span)
    length = max(1, min(4096, len(span)))
    taper = hann(length)
    total, count = np.zeros((recording.channels, length)), np.zeros((recording.channels, 1))
    for piece in spread_pieces(recording, span, length, _MAX_PIECES):
        usable = (np.abs(piece.view(np.float32)) < MAX_AMPLITUDE).all(axis=1) & piece.any(axis=1)
        total[usable] += np.abs(np.fft.fft(piece[usable] * taper)) ** 2
        count[usable] += 1
    density = total / (np.maximum(count, 1) * (taper @ taper) * recording.sample_rate_hz)
    frequency_hz = np.fft.fftfreq(length, 1 / recording.sample_rate_hz)
    if recording.narrowing:
        frequency_hz += recording.narrowing.centre_hz
    return np.fft.fftshift(frequency_hz), to_db(np.fft.fftshift(density, axes=1))
