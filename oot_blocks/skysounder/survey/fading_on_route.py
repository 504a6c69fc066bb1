"""The fast fading of stretches of a route, about their local mean."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import PchipInterpolator

from skysounder.dsp.fast_fading import FadingSums, FastFading
from skysounder.models.sightlines import spread_rows
from skysounder.recording import Recording
from skysounder.survey.records import Bins, Columns, FadingStretch
from skysounder.survey.series import Series
from skysounder.survey.tone_windows import ToneWindows

# It costs more than all the rest, so a long flight gives only some stretches, evenly spread.
STRETCH_S, MOST_STRETCHES = 6.0, 16
_LEAST_S = 1.0
_MOST_SAMPLES = 1 << 21  # of all channels, in one stretch
_MOST_SHIFT_HZ = 300.0
_LEAST_SNR_DB = 0.0


def _runs(
    usable: np.ndarray, follows: np.ndarray, start_s: np.ndarray, most_s: float
) -> Iterator[np.ndarray]:
    """Usable points in a row, in equal parts of up to ``most_s``."""
    rows = np.flatnonzero(usable)
    for run in np.split(rows, np.flatnonzero((np.diff(rows) > 1) | ~follows[rows[1:]]) + 1):
        if len(run) > 1 and (length_s := np.ptp(start_s[run])) >= _LEAST_S:
            yield from (part for part in np.array_split(run, int(length_s // most_s) + 1) if len(part) > 1)


def fading_stretches(
    recording: Recording, windows: ToneWindows, rows: np.ndarray, bins: Bins, channels: list[Columns]
) -> list[FadingStretch]:
    """Read some stretches again, now that the local mean is known. ``channels`` have levels in dBFS."""
    starts, rate_hz = windows.values["sample_start"][rows], recording.sample_rate_hz
    time_s = windows.values["time_s"][rows]
    first, stop, middle = (
        starts[bins.starts],
        starts[bins.starts + bins.sizes - 1] + windows.window,
        bins.mean(starts),
    )
    follows = np.diff(time_s, prepend=time_s[0]) < windows.window_s + 0.5 / rate_hz
    is_whole = bins.sum(~follows) == ~follows[bins.starts]
    most_s = min(STRETCH_S, _MOST_SAMPLES / recording.channels / rate_hz)
    stretches = []
    for channel, own in enumerate(channels):
        tone_hz = bins.mean(windows.values["tone_hz"][channel, rows])
        is_clean = bins.sum(windows.is_spoilt[channel, rows]) == 0
        usable = is_whole & is_clean & (own["snr_db"] > _LEAST_SNR_DB) & (stop - first <= most_s * rate_hz)
        runs = list(_runs(usable, follows[bins.starts], time_s[bins.starts], most_s))
        for run in (runs[index] for index in spread_rows(len(runs), MOST_STRETCHES)):
            if np.ptp(tone_hz[run]) > 2 * _MOST_SHIFT_HZ:
                continue
            samples = recording.read(int(first[run[0]]), int(stop[run[-1]] - first[run[0]]))[channel]
            # A step in the local mean would read as a fade, so it is a smooth curve through the points.
            at = np.linspace(first[run[0]], stop[run[-1]], len(samples) // 64 + 2)
            mean_db = PchipInterpolator(middle[run] + windows.window / 2, own["level_db"][run])(at)
            scale = np.interp(first[run[0]] + np.arange(len(samples)), at, 10 ** (-mean_db / 20))
            sums = FadingSums()
            sums.add(samples * scale.astype(np.float32), rate_hz, float(np.mean(tone_hz[run])))
            stretches.append(FadingStretch(channel, int(run[0]), int(run[-1]) + 1, sums))
    return stretches


def pooled_fading(series: Series, rippled: np.ndarray) -> FastFading | None:
    """Of the stretches whose points are all in the fits, and free of the ground's ripple."""
    if not any("scatter" in flown.channels[series.channel] for flown in series.flights):
        return None
    total, is_spoilt = FadingSums(), False
    for index, flown in enumerate(series.flights):
        clean = series.columns["row"][(series.columns["flight"] == index) & ~rippled]
        for stretch in (own for own in flown.result.fading if own.channel == series.channel):
            if np.isin(np.arange(stretch.start, stretch.stop), clean).all():
                total.merge(stretch.sums)
            else:
                is_spoilt = True
    if total.duration_s:
        return total.result()
    is_heard = np.mean(series.columns["snr_db"] > _LEAST_SNR_DB) > 0.5 if len(series) else False
    return FastFading(reason="spoilt" if is_spoilt else "too_short" if is_heard else "too_noisy")
