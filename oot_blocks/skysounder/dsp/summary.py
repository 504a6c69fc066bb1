"""A whole recording or hover in a few numbers, with the noise's share removed and the doubts flagged."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skysounder.dsp import rice
from skysounder.dsp.denoising import Split, rice_spread_db
from skysounder.dsp.envelope import pearson
from skysounder.dsp.flags import Flag, flag_names
from skysounder.dsp.modulation import MIN_DEPTH, Found
from skysounder.dsp.pool import NO_TONE_SHARE, ChannelPool, PairPool, Sifted
from skysounder.dsp.spectrum import DC_REACH_SHARE, DC_SPUR_RATIO
from skysounder.dsp.trend import JACKKNIFE_BLOCKS, MIN_JACKKNIFE_BLOCKS, is_moving
from skysounder.units import to_db

_COHERENCE_TIMES_PER_SAMPLE = 2.0
_COHERENCE_TIMES_PER_BLOCK = 3.0
# This share of the scatter lowers K by 0.4 dB.
_SHARE_THAT_MATTERS = 0.1
_LONG_RECORD_S = 5.0
_BEAT_HZ = 10.0
_MOST_RHO = 1.1  # beyond it the correction has failed
# Under this share of the rest, an error of 1 % in the noise would move the tone's power by 0.4 dB.
_LEAST_SIGNAL = 0.1


@dataclass(frozen=True)
class ChannelSummary:
    """One channel, pooled over its usable samples. ``None`` is unknown, and a K of ``-inf`` is Rayleigh.

    Attributes
    ----------
    samples_used : int
        Those of windows that are finite, not all zeros, and not left out as spoilt.
    rss_dbfs, rss_dbm : float or None
        The mean power, noise included. The second needs a calibration.
    noise_dbfs : float or None
        The noise power in the whole band.
    peak_dbfs : float or None
        The largest I or Q, in windows that were left out too.
    tone_hz : float or None
        The median of the windows' tone frequencies, from the centre of the band.
    snr_db : float or None
        The power less the noise, over the noise in the whole band. This and ``tone_hz`` are ``None`` if over
        half of the record has no tone.
    k_db : float or None
        The raw maximum-likelihood K, in which noise counts as scatter.
    k_interval_db : (float, float) or None
        Its 95 % interval, from a jackknife over blocks. ``None`` with too few independent blocks.
    k_corrected_db, k_lower_bound_db : float or None
        K with the noise removed. Where the noise explains the scatter that cannot be done, and the lower
        bound stands in. Both are ``None`` under the flag ``no_tone``.
    k_window_median_db : float or None
        The median of the windows' K.
    coherence_time_s : float or None
        The lag at which the noise-free envelope's autocorrelation falls to a half. ``None`` unless fading
        shows above the noise.
    independent_samples : int or None
        One for every two coherence times, or every sample where no fading shows.
    shadowing_db, window_rss_std_db : float or None
        The spread of the level within the record: its standard deviation per sample and per window, noise
        included.
    modulation_hz, modulation_depth : float or None
        The deepest periodic modulation of the envelope from 20 to 1500 Hz, if one stands out. The depth is
        its amplitude over the mean envelope.
    interference_dbc : float or None
        The power of other lines in the band relative to the tone, where they upset K.
    drift_db : float or None
        Under the flag ``drifting``, the change of level from start to end, or else how far the level of the
        oddest part is from the rest.
    flags : list of str
        The names of the flags that are raised; ``FLAG_MEANINGS`` explains each.
    k_corrected_interval_db : (float, float) or None
        The 95 % interval of ``k_corrected_db``. An end is infinite where the samples do not bound it.
    signal_dbfs : float or None
        The tone's own power: ``rss_dbfs`` less the noise, and less a flagged DC spur or second signal.
        ``None`` without a tone, or if it is 10 dB under those.
    shadowing_corrected_db : float or None
        ``shadowing_db`` with the noise removed, where ``k_corrected_db`` is known.
    bursty_windows, windows_left_out : int
        The windows that bursts, spikes or drop-outs spoilt, and how many of them the other values leave out:
        all, or none if they were over a third of the record or weaker bursts fill the rest.
    first_bursty_s : float or None
        The ``time_s`` of the first such window.
    """

    samples_used: int = 0
    rss_dbfs: float | None = None
    rss_dbm: float | None = None
    noise_dbfs: float | None = None
    peak_dbfs: float | None = None
    tone_hz: float | None = None
    snr_db: float | None = None
    k_db: float | None = None
    k_interval_db: tuple[float, float] | None = None
    k_corrected_db: float | None = None
    k_lower_bound_db: float | None = None
    k_window_median_db: float | None = None
    coherence_time_s: float | None = None
    independent_samples: int | None = None
    shadowing_db: float | None = None
    window_rss_std_db: float | None = None
    modulation_hz: float | None = None
    modulation_depth: float | None = None
    interference_dbc: float | None = None
    drift_db: float | None = None
    flags: list[str] = field(default_factory=list)
    k_corrected_interval_db: tuple[float, float] | None = None
    signal_dbfs: float | None = None
    shadowing_corrected_db: float | None = None
    bursty_windows: int = 0
    windows_left_out: int = 0
    first_bursty_s: float | None = None


@dataclass(frozen=True)
class Summary:
    """A whole stream: each channel's summary, and the pair's XPD and correlation. ``None`` is unknown.

    Attributes
    ----------
    sample_rate_hz : float
        Complex samples a second, on each channel.
    samples, windows : int
        Per channel: the samples that were pushed or skipped, and the whole windows that were measured.
    start_utc_ns : int or None
        The date of the first sample, in nanoseconds since 1970.
    xpd_db : float or None
        Co-polar over cross-polar power, each less its noise, plus ``Settings.xpd_offset_db``.
    xpd_bound_db : float or None
        Stands in for ``xpd_db`` where one channel of the pair has no tone: a lower bound if it is the
        cross-polar one, and an upper bound otherwise.
    rho, rho_corrected : float or None
        Pearson's correlation of the pair's envelopes, raw and with the noise's variance removed. The second
        needs fading above the noise on both channels.
    flags : list of str
        The names of every channel's flags.
    channels : list of ChannelSummary
        In the order of the stream's rows.
    """

    sample_rate_hz: float
    samples: int
    windows: int
    start_utc_ns: int | None
    xpd_db: float | None
    xpd_bound_db: float | None
    rho: float | None
    rho_corrected: float | None
    flags: list[str]
    channels: list[ChannelSummary]


class Summarised(NamedTuple):
    """A channel's summary, with what the pair's needs of it.

    ``envelope_noise`` is the variance that noise adds to its envelope, and NaN if that is all noise.
    ``stray`` is the power of a DC spur and of other signals.
    """

    summary: ChannelSummary
    envelope_noise: float = math.nan
    stray: float = 0.0


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _periodic(pool: ChannelPool, power: float, diffuse: float, noise: float) -> tuple[Found, float | None]:
    """Modulation of the envelope, and the level of other lines in the band where they upset K."""
    modulation, others = pool.fluctuation.modulation(), float(pool.spectral.mean[3])
    if not others > max(MIN_DEPTH**2 * power, _SHARE_THAT_MATTERS * max(diffuse, noise)):
        return modulation, None
    # A far line's beat aliases into the envelope's spectrum, at a frequency that means nothing.
    is_alias = modulation is not None and modulation[1] ** 2 < 1.5 * others / power
    return None if is_alias else modulation, float(to_db(others / max(power - others - noise, others)))


def _coherence_samples(pool: ChannelPool, envelope_noise: float) -> float:
    """The lag at which the noise-free envelope's autocorrelation falls to a half."""
    noise = envelope_noise / pool.fluctuation.decimation
    halfway = (pool.fluctuation.variance + noise) / 2
    lags, change = pool.fluctuation.semivariance()
    if not len(lags) or not halfway > noise:
        return math.nan
    if change.max() < halfway:
        slow_lags, slow_change = pool.trend.semivariance()
        later = slow_lags > lags[-1]
        lags, change = np.append(lags, slow_lags[later]), np.append(change, slow_change[later] + noise)
    lags, change = np.append(0, lags), np.append(noise, change)
    after = int(np.argmax(change >= halfway))
    if not after:
        return pool.envelope.weight / 2  # it never decorrelates within the record
    return float(np.interp(halfway, change[after - 1 : after + 1], lags[after - 1 : after + 1]))


def _dc_power(pool: ChannelPool) -> float:
    return float(np.sum(pool.spectral.mean[1:3] ** 2))


def _has_dc_spur(pool: ChannelPool, signal: float, sample_rate_hz: float, window: float) -> bool:
    if pool.samples_with_spur > pool.spectral.weight / 2:
        return True
    # A spur keeps its phase from window to window, while scatter and noise at 0 Hz average out.
    windows = pool.spectral.weight / window
    chance = float(np.trace(pool.spectral.covariance[1:3, 1:3])) / max(windows, 1)
    is_clear = abs(pool.tone_hz.median()) >= DC_REACH_SHARE * sample_rate_hz
    return is_clear and windows >= 8 and _dc_power(pool) > max(DC_SPUR_RATIO * signal, 20 * chance)


def summarise_channel(
    kept: Sifted, sample_rate_hz: float, window: float, dbm_offset_db: float, shared_flags: int
) -> Summarised:
    """One channel's summary."""
    pool = kept.pool
    flags = shared_flags | pool.flags & (Flag.CLIPPED | Flag.NON_FINITE)
    samples = pool.envelope.weight
    if not samples:
        return Summarised(ChannelSummary(flags=flag_names(flags | pool.flags & Flag.NO_TONE)))
    power, variance = pool.power_and_variance()
    noise = max(float(pool.spectral.mean[0]), power / rice.MAX_K)
    levels = pool.levels.scaled(power)
    # One sample has no spread to fit.
    k = float(rice.likelihood_k(levels, np.array([variance / power]))[0]) if samples > 1 else math.nan
    k_db = float(to_db(k))
    without_tone = pool.samples_without_tone / (pool.spectral.weight or math.nan)
    has_tone = without_tone <= NO_TONE_SHARE
    split = Split.of(pool, power, variance, k, noise, max(float(pool.spectral.mean[4]), 0.0))
    is_fading = has_tone and split.scatter > split.margin
    is_noise_limited = has_tone and not is_fading

    envelope_noise = split.envelope_noise() if is_fading else math.nan
    coherence = _coherence_samples(pool, envelope_noise)
    independent = samples / max(_COHERENCE_TIMES_PER_SAMPLE * coherence, 1) if is_fading else samples
    blocks = samples / (_COHERENCE_TIMES_PER_BLOCK * coherence) if coherence > 0 else JACKKNIFE_BLOCKS
    line, interference_dbc = _periodic(pool, power, power / (k + 1), noise) if has_tone else (None, None)
    has_spur = bool(_has_dc_spur(pool, power - noise, sample_rate_hz, window))
    if has_spur and line and abs(line[0] - pool.fluctuation.shows_at_hz(pool.tone_hz.median())) < _BEAT_HZ:
        line = None  # the spur's beat with the tone, which has its own flag
    stray = has_spur * _dc_power(pool) + (0.0 if interference_dbc is None else float(pool.spectral.mean[3]))
    signal = power - noise - stray
    drift_db, is_long = pool.trend.drift_db(), samples >= _LONG_RECORD_S * sample_rate_hz
    if drift_db is None and has_tone:
        drift_db = pool.trend.jump_db(is_slow=is_long and blocks < MIN_JACKKNIFE_BLOCKS)
    flags |= (
        Flag.NO_TONE * (without_tone > NO_TONE_SHARE)
        | Flag.NOISE_LIMITED * is_noise_limited
        | Flag.DC_SPUR * has_spur
        | Flag.MODULATED * (line is not None or interference_dbc is not None)
        | Flag.DRIFTING * (drift_db is not None)
        | Flag.BURSTY * kept.is_bursty
        | Flag.MOVING * (is_long and has_tone and is_moving(pool.trend.course(2), pool.tone_trend.course(1)))
    )
    interval_db, spread_db = pool.trend.k_interval_db(k_db, int(blocks)), levels.deviation_db()
    corrected_interval_db = None
    if is_fading and interval_db:
        slow = pool.trend.slow_variance(variance - envelope_noise, coherence) if is_long else 0.0
        doubtful = max(split.power_in_dips(levels, independent), 2 * slow)
        corrected_interval_db = split.k_interval_db(interval_db, doubtful)
    summary = ChannelSummary(
        samples_used=int(samples),
        rss_dbfs=float(to_db(power)),
        rss_dbm=_known(to_db(power) + dbm_offset_db),
        noise_dbfs=_known(to_db(noise)),
        peak_dbfs=float(2 * to_db(kept.peak)),
        tone_hz=_known(pool.tone_hz.median()) if without_tone <= 0.5 else None,
        snr_db=_known(to_db(power / noise - 1)) if without_tone <= 0.5 and power > noise else None,
        k_db=_known(k_db),
        k_interval_db=interval_db,
        k_corrected_db=split.k_db() if is_fading else None,
        k_lower_bound_db=split.k_lower_bound_db() if is_noise_limited else None,
        k_window_median_db=_known(pool.window_k_db.median()),
        coherence_time_s=_known(coherence / sample_rate_hz),
        independent_samples=None if math.isnan(independent) else round(independent),
        shadowing_db=spread_db,
        window_rss_std_db=_known(np.sqrt(np.maximum(pool.window_rss_db.covariance[0, 0], 0))),
        modulation_hz=line[0] if line else None,
        modulation_depth=line[1] if line else None,
        interference_dbc=interference_dbc,
        drift_db=drift_db,
        flags=flag_names(flags),
        k_corrected_interval_db=corrected_interval_db,
        signal_dbfs=float(to_db(signal)) if has_tone and signal > _LEAST_SIGNAL * (power - signal) else None,
        shadowing_corrected_db=(
            spread_db * rice_spread_db(split.k_db()) / rice_spread_db(k_db) if is_fading else None
        ),
        bursty_windows=kept.spoilt,
        windows_left_out=kept.left_out,
        first_bursty_s=kept.first_s,
    )
    return Summarised(summary, envelope_noise, stray)


def summarise_pair(
    pool: PairPool, channels: tuple[Summarised, Summarised], xpd_offset_db: float
) -> tuple[float | None, ...]:
    """XPD, its bound, and the raw and corrected correlation."""
    has_tone = np.array(["no_tone" not in channel.summary.flags for channel in channels])
    envelope_noise, stray = np.array([(channel.envelope_noise, channel.stray) for channel in channels]).T
    moments = pool.envelopes
    mean, between = moments.mean, moments.covariance
    variance = mean[2:4] + np.diag(between)[:2]
    covariance = mean[4] + between[0, 1]
    power = mean[:2] ** 2 + variance
    with np.errstate(all="ignore"):
        # A channel without a tone holds at most its whole power in signal.
        signal = np.where(has_tone, power - pool.noise.mean[:2] - stray, power)
        ratio_db = to_db(signal[0] / signal[1]) + xpd_offset_db if signal.min() > 0 else math.nan
    first, second = np.maximum([variance, variance - envelope_noise], 0).T
    # Interference reaches both antennas. Steps show little but the noise, and so how alike that is.
    shared = np.nan_to_num(pearson(*pool.noise.mean[2:])) * np.sqrt(envelope_noise.prod())
    rho, corrected = pearson(first, second, np.array([covariance, covariance - shared]))
    if abs(covariance - shared) > _MOST_RHO * math.sqrt(first[1] * second[1]):
        corrected = math.nan
    return (
        _known(ratio_db) if has_tone.all() else None,
        _known(ratio_db) if has_tone.sum() == 1 else None,
        _known(rho),
        _known(corrected),
    )
