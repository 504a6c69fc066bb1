"""What is measured in each snapshot of a sounding sequence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from skysounder.dsp.flags import Flag
from skysounder.dsp.phasors import power_of
from skysounder.dsp.wideband import delays as delay_statistics
from skysounder.dsp.wideband.averaging import MAX_OFFSET_HZ, Averaged, moving_noise, whole_lines
from skysounder.dsp.wideband.band import Band, transforms
from skysounder.dsp.wideband.paths import FALSE_ECHO, FALSE_SIGNAL, MAX_PATHS, Fit, fit_paths, threshold
from skysounder.dsp.wideband.resolving import resolve
from skysounder.units import from_db, to_db

DEFAULT_RANGE_DB = 30.0
# With less than this between the peak and the noise's threshold, a spread says little.
LEAST_RANGE_DB = 15.0
_DIFFUSE_SHARE, _DIFFUSE_ERRORS = 0.05, 4.0
_DENSE_PATHS, _DENSE_CELLS, _CANCELLING = 6, 1.5, 2.0


@dataclass(frozen=True)
class Snapshots:
    """The values of consecutive snapshots. ``len`` counts them.

    An array is of shape (channels, snapshots) unless it says otherwise. Where a channel has no signal, all
    but ``rss_dbfs``, ``noise_dbfs`` and ``flags`` are NaN, and ``paths`` is 0.

    Attributes
    ----------
    sample_start, time_s : ndarray, shape (snapshots,)
        The index and the time of each snapshot's first sample.
    utc_ns : ndarray, shape (snapshots,), or None
        Its date, in int64 nanoseconds since 1970. ``None`` without a date.
    xpd_db : ndarray, shape (snapshots,)
        The pair's co-polar less cross-polar ``signal_dbfs``. NaN for one channel.
    rss_dbfs, signal_dbfs, noise_dbfs : ndarray
        The mean power of everything, of what repeats with the period, and of what does not.
    snr_db : ndarray
        The second over the third: in one sample, before the gain of correlation.
    offset_hz : ndarray
        The carrier's offset, which was removed.
    paths : ndarray
        How many lie within the dynamic range, up to 16.
    mean_delay_ns, delay_spread_ns : ndarray
        The first moment of power over delay, from the first arrival, and the root of the second central one.
    coherence_bandwidth_hz : ndarray
        Where the frequency correlation first falls to 0.5. Infinite if it does not within the sample rate.
    k_db : ndarray
        The strongest path over all the others. For a lone path it is the dynamic range, as a lower bound.
    dynamic_range_db : ndarray
        How far under the strongest path an echo counts: as far as was asked, unless noise prevents that.
    unexplained : ndarray
        The share of the signal's power that no discrete path explains.
    flags : ndarray
        Bits of `Flag`; `flag_names` spells them out.
    delay_ns, power_db, phase_deg : ndarray, shape (channels, snapshots, 16)
        Each path, in order of delay from the first, and then NaN. Power and phase count from the strongest.
    """

    sample_start: np.ndarray
    time_s: np.ndarray
    utc_ns: np.ndarray | None
    xpd_db: np.ndarray
    rss_dbfs: np.ndarray
    signal_dbfs: np.ndarray
    noise_dbfs: np.ndarray
    snr_db: np.ndarray
    offset_hz: np.ndarray
    paths: np.ndarray
    mean_delay_ns: np.ndarray
    delay_spread_ns: np.ndarray
    coherence_bandwidth_hz: np.ndarray
    k_db: np.ndarray
    dynamic_range_db: np.ndarray
    unexplained: np.ndarray
    flags: np.ndarray
    delay_ns: np.ndarray
    power_db: np.ndarray
    phase_deg: np.ndarray
    # The frequency response on the band's lines, with the first arrival at delay 0 and full scale at 1.
    _response: np.ndarray = field(repr=False)

    def __len__(self) -> int:
        return len(self.sample_start)


def _axis(values: np.ndarray) -> int:
    return min(values.ndim - 1, 1)


def joined(parts: Sequence[Snapshots]) -> Snapshots:
    """One or more parts, end to end."""
    if len(parts) == 1:
        return parts[0]
    columns = ([getattr(part, each.name) for part in parts] for each in fields(Snapshots))
    return Snapshots(
        *(None if any(v is None for v in c) else np.concatenate(c, _axis(c[0])) for c in columns)  # type: ignore[arg-type]
    )


def picked(snapshots: Snapshots, indices: np.ndarray) -> Snapshots:
    """A copy of some snapshots."""
    columns = (getattr(snapshots, each.name) for each in fields(Snapshots))
    return Snapshots(*(None if c is None else c.take(indices, _axis(c)) for c in columns))  # type: ignore[arg-type]


def offset_reach(band: Band, sample_rate_hz: float) -> int:
    """How many whole lines of carrier offset are sought either way."""
    return (
        0
        if band.confuses_offset
        else min(round(MAX_OFFSET_HZ * band.length / sample_rate_hz), band.length // 10)
    )


def _unexplained(
    band: Band, fit: Fit, noise: np.ndarray, first: np.ndarray, energy: np.ndarray
) -> np.ndarray:
    """The energy that the paths leave, without the noise's."""
    left = power_of(fit.rest).sum(axis=1) - np.count_nonzero(band.size) * noise
    if len(rows := np.flatnonzero(left > 0.01 * energy)):
        # Echoes lie in the half period after the first. Noise and other signals fill both halves alike.
        power = power_of(band.to_delay(fit.rest[rows] * band.size))
        since = np.arange(band.points) / band.points - (first[rows, None] - 8 * band.cell) / band.length
        left[rows] = np.mean(np.where(since % 1 < 0.5, power, -power), axis=1) * band.used
    return np.maximum(left, 0)


def _is_dense(band: Band, fit: Fit, energy: np.ndarray) -> np.ndarray:
    """Whether many paths lie shoulder to shoulder, or cancel each other: they only trace a smooth shape."""
    dense = np.zeros(len(energy), bool)
    for row in np.flatnonzero(fit.counts >= _DENSE_PATHS):
        gaps = np.diff(np.sort(fit.delays[row, : fit.counts[row]]))
        is_cancelling = power_of(fit.gains[row]).sum() > _CANCELLING * energy[row]
        dense[row] = is_cancelling or np.count_nonzero(gaps < _DENSE_CELLS * band.cell) >= _DENSE_PATHS - 1
    return dense


def taps_of_profile(
    band: Band, response: np.ndarray, range_db: float, first_path: float = 0.0
) -> tuple[float, np.ndarray, np.ndarray, float]:
    """`profile_taps` of one response, within ``range_db`` of its peak or the noise, and the range reached."""
    power = band.profile(response[None])[0]
    floor = float(np.quantile(power, 0.25)) / math.log(4 / 3)
    least = max(float(power.max() * from_db(-range_db)), threshold(band, FALSE_ECHO) * floor)
    return *delay_statistics.profile_taps(band, response, power, least, floor, first_path), max(
        float(to_db(power.max() / least)), 0.0
    )


def measure_channel(
    averaged: Averaged, channel: int, band: Band, periods: int, sample_rate_hz: float, range_db: float
) -> dict[str, np.ndarray]:
    """One channel's row of each array of `Snapshots`."""
    scale, signal, noise_power = (getattr(averaged, name)[channel] for name in ("scale", "signal", "noise"))
    spectrum = transforms().fft(averaged.period[channel])
    reach = offset_reach(band, sample_rate_hz)
    shifts = whole_lines(spectrum, band, reach) if reach else 0
    lines = band.of(spectrum, shifts)
    noise = np.nan_to_num(noise_power / scale, posinf=0) / (periods * band.length * band.share) + 1e-12
    # Weaker paths than were asked for are fitted too, so that they do not pass for diffuse scatter.
    fit = fit_paths(band, lines, noise, float(from_db(-max(range_db, DEFAULT_RANGE_DB) - 3)))

    found = resolve(band, fit)
    power = power_of(found.gains)
    peak, energy = power.max(axis=1), power_of(fit.response * band.size).sum(axis=1)
    heard = np.minimum(peak, energy) > threshold(band, FALSE_SIGNAL / (2 * reach + 1)) * fit.floor
    reached_db = np.clip(to_db(peak / (threshold(band, FALSE_ECHO) * fit.floor)), 0, range_db)
    in_range = heard[:, None] & (power >= (peak * from_db(-reached_db))[:, None])
    kept, counted = in_range & found.leads, in_range * found.own_powers
    first = delay_statistics.first_arrivals(found.delays, kept, band.length)
    delays = (found.delays % band.length - first[:, None]) % band.length
    own_delays = delays + found.own_delays - found.delays
    mean, spread = delay_statistics.moments(own_delays, counted)
    bandwidth = delay_statistics.coherence_bandwidths(own_delays, counted)
    k_db = np.where(kept.sum(axis=1) > 1, to_db(peak / (counted.sum(axis=1) - peak)), reached_db)

    left = _unexplained(band, fit, noise, first, energy)
    is_scattered = left > np.maximum(
        _DIFFUSE_SHARE * energy, _DIFFUSE_ERRORS * math.sqrt(band.used) * fit.floor
    )
    diffuse = heard & (is_scattered | fit.crowded | _is_dense(band, fit, energy))
    response = fit.response + fit.rest * band.equaliser
    for row in np.flatnonzero(diffuse):
        first[row], at, taps, reached_db[row] = taps_of_profile(band, response[row], range_db, first[row])
        mean[row], spread[row] = delay_statistics.moments(at, taps)
        bandwidth[row] = delay_statistics.coherence_bandwidths(at[None], taps[None])[0]
        alone = power_of(band.at((lines[row] * band.size)[None, None], fit.delays[row, None])).max()
        k_db[row] = min(to_db(alone / max(energy[row] + left[row] - alone, 0)), reached_db[row])
    change = band.of(transforms().fft(averaged.change[channel]), shifts)
    true_noise = moving_noise(band, change, response, noise * (periods - 1), float(from_db(-range_db)))
    moving = heard & np.isfinite(true_noise) & (averaged.flags[channel] & Flag.BURSTY.value == 0)
    # What changes between the periods was taken for noise, and is signal.
    lost = np.where(moving, noise_power * np.maximum(1 - true_noise / (noise * (periods - 1)), 0), 0)
    signal, noise_power = signal + lost, noise_power - lost
    response *= band.of_paths(-first[:, None], np.sqrt(scale)[:, None])

    order = np.argsort(np.where(kept, delays, np.inf), axis=1)
    strongest = found.gains[np.arange(len(peak)), power.argmax(axis=1), None]
    relative = np.where(power == peak[:, None], 1, found.gains / strongest)
    relative, delays = (np.take_along_axis(np.where(kept, v, np.nan), order, 1) for v in (relative, delays))
    spare = (0, 0), (0, MAX_PATHS - order.shape[1])
    relative, delays = (np.pad(v, spare, constant_values=np.nan) for v in (relative, delays))
    ns = 1e9 / sample_rate_hz
    of_signal = {
        "signal_dbfs": to_db(signal),
        "snr_db": to_db(signal / noise_power),
        "offset_hz": (averaged.turns[channel] + shifts) * sample_rate_hz / band.length,
        "mean_delay_ns": mean * ns,
        "delay_spread_ns": spread * ns,
        "coherence_bandwidth_hz": bandwidth * sample_rate_hz,
        "k_db": k_db,
        "dynamic_range_db": reached_db,
        "unexplained": left / (energy + left),
    }
    flags = averaged.flags[channel] | Flag.DIFFUSE.value * diffuse | Flag.MOVING.value * moving
    flags |= Flag.NO_TONE.value * (~heard & np.isfinite(averaged.power[channel]))
    flags |= Flag.NOISE_LIMITED.value * (heard & (reached_db < min(LEAST_RANGE_DB, range_db - 0.01)))
    return {name: np.where(heard, values, np.nan) for name, values in of_signal.items()} | {
        "rss_dbfs": to_db(averaged.power[channel]),
        "noise_dbfs": to_db(noise_power),
        "paths": kept.sum(axis=1),
        "flags": flags,
        "delay_ns": delays * ns,
        "power_db": to_db(power_of(relative)),
        "phase_deg": np.degrees(np.arctan2(relative.imag, relative.real)),
        "_response": response,
    }
