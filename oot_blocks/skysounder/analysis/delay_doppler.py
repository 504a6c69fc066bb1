"""Power over delay and Doppler shift, and the profile's change over time, for a report."""

from dataclasses import dataclass

import numpy as np

from skysounder.analysis.multipath import Multipath
from skysounder.analysis.snapshot_reading import layout_of, measured
from skysounder.dsp.phasors import power_of
from skysounder.dsp.wideband.snapshots import joined
from skysounder.dsp.wideband.summary import SPOILT
from skysounder.units import to_db

LEAST_SNAPSHOTS = 32
_MOST_SNAPSHOTS, _MOST_SAMPLES = 1024, 1 << 24
# Snapshots are passed over down to this rate, which holds the Doppler shifts of 25 m/s at 6 GHz.
_LEAST_RATE_HZ = 2000.0


@dataclass(frozen=True)
class Picture:
    """``power_db`` is (channels, rows, delays), from its peak. A row is a time or a Doppler shift."""

    rows: np.ndarray
    delay_ns: np.ndarray
    power_db: np.ndarray


def _from_peak(power: np.ndarray) -> np.ndarray:
    peak = np.fmax.reduce(power.reshape(len(power), -1), axis=1)[:, None, None]
    return np.asarray(to_db(power) - to_db(np.where(peak > 0, peak, 1)))


def over_time(result: Multipath) -> Picture:
    """The profiles of an evenly spread share of the snapshots. Those that are not used are NaN."""
    drawn, estimator = result._tally.drawn(), result._tally.estimator
    power = np.array([power_of(estimator.impulse_responses(drawn, i)[1]) for i in range(estimator.channels)])
    return Picture(
        drawn.time_s, result.delay_ns, _from_peak(np.where(drawn.flags[..., None] & SPOILT, np.nan, power))
    )


def delay_doppler(result: Multipath) -> Picture | None:
    """Of the start of the longest unbroken run, or ``None`` if that is too short.

    The radios' clocks drift more than a drone moves, so Doppler counts from the strongest path's.
    """
    estimator = result._tally.estimator
    layout = layout_of(result.recording, estimator, result.span)
    run = int(layout.counts.argmax())
    if (count := int(layout.counts[run])) < LEAST_SNAPSHOTS:
        return None
    most = max(LEAST_SNAPSHOTS, min(_MOST_SNAPSHOTS, _MOST_SAMPLES // layout.width))
    rate_hz = estimator.sample_rate_hz / layout.width
    step = max(1, min(count // most, int(rate_hz / _LEAST_RATE_HZ)))
    first = int(layout.before[run])
    snapshots = joined(list(measured(layout, estimator, range(first, first + count, step)[:most])))
    pictures = []
    for channel, flags in enumerate(snapshots.flags):
        responses = estimator.impulse_responses(snapshots, channel)[1] * (flags & SPOILT == 0)[:, None]
        strongest = responses[:, power_of(responses).sum(axis=0).argmax()]
        weights = np.hanning(len(flags) + 2)[1:-1] * np.exp(-1j * np.angle(strongest))
        pictures.append(power_of(np.fft.fftshift(np.fft.fft(responses * weights[:, None], axis=0), 0)))
    doppler_hz = np.fft.fftshift(np.fft.fftfreq(len(snapshots), step / rate_hz))
    power_db = _from_peak(np.array(pictures))
    filled = (power_db > -result.settings.dynamic_range_db).any(axis=(0, 2))
    reach_hz = max(
        2 * np.abs(doppler_hz[filled]).max(initial=0), LEAST_SNAPSHOTS / 2 * np.diff(doppler_hz)[0]
    )
    shown = np.abs(doppler_hz) <= reach_hz
    return Picture(doppler_hz[shown], result.delay_ns, power_db[:, shown])
