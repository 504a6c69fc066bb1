"""The summary of many snapshots, in bounded memory."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from skysounder.dsp.flags import Flag, flag_names
from skysounder.dsp.phasors import power_of
from skysounder.dsp.quiet import quietly
from skysounder.dsp.wideband.delays import moments
from skysounder.dsp.wideband.estimator import Estimator
from skysounder.dsp.wideband.snapshots import Snapshots, joined, picked, taps_of_profile
from skysounder.dsp.wideband.tapped_line import Tap, fit_taps
from skysounder.units import from_db, to_db

PERCENTS = (5, 10, 25, 50, 75, 90, 95)
SPOILT = (Flag.NO_TONE | Flag.NON_FINITE | Flag.BURSTY).value
_MEDIANS = (
    *("snr_db", "offset_hz", "paths", "mean_delay_ns", "delay_spread_ns", "coherence_bandwidth_hz", "k_db"),
    *("dynamic_range_db", "unexplained"),
)
_MOST_VALUES = 1 << 16  # snapshots of each channel, for the medians
_MOST_DRAWN, _MOST_DRAWN_LINES = 1024, 1 << 21


@dataclass(frozen=True, kw_only=True)
class ChannelEchoes:
    """One channel over all its snapshots. Without a usable one its values are ``None``.

    Attributes
    ----------
    snapshots_used : int
        Those that have a signal and are not ``bursty``.
    rss_dbfs, signal_dbfs : float or None
        The mean power of all snapshots, and that of the used ones without the noise.
    snr_db, offset_hz, paths, mean_delay_ns, delay_spread_ns, coherence_bandwidth_hz, k_db : float or None
        Medians of the used `Snapshots`.
    dynamic_range_db, unexplained : float or None
        Likewise.
    delay_spread_quantiles_ns : dict
        By percent: ``"5"``, ``"10"``, ``"25"``, ``"50"``, ``"75"``, ``"90"`` and ``"95"``.
    last_echo_ns : float or None
        The delay of the last path, which a tenth of the snapshots exceed.
    taps : list of Tap
        The tapped delay line.
    taps_delay_spread_ns : float or None
        Its own spread. It exceeds the median where paths move or fade.
    flagged : dict
        How many snapshots have each flag that was raised.
    """

    snapshots_used: int
    rss_dbfs: float | None
    signal_dbfs: float | None
    snr_db: float | None
    offset_hz: float | None
    paths: float | None
    mean_delay_ns: float | None
    delay_spread_ns: float | None
    coherence_bandwidth_hz: float | None
    k_db: float | None
    dynamic_range_db: float | None
    unexplained: float | None
    delay_spread_quantiles_ns: dict[str, float]
    last_echo_ns: float | None
    taps: list[Tap]
    taps_delay_spread_ns: float | None
    flagged: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class SequenceSummary:
    """All snapshots so far. Beyond 65,536 of them the medians are of an evenly spread share, as the taps are
    beyond 1024.

    Attributes
    ----------
    sample_rate_hz : float
        Of the samples.
    snapshots : int
        How many were measured.
    start_utc_ns : int or None
        The first one's date, in nanoseconds since 1970.
    resolution_ns, period_ns : float
        Paths this far apart are told apart, and an echo a period late looks like none.
    offset_modulo_hz : float or None
        Set if the sequence shows the carrier offset only up to a multiple of this, as Zadoff-Chu's does.
    xpd_db : float or None
        The pair's mean powers over each other, in the snapshots in which both are used.
    flags : list of str
        Those that any snapshot has.
    channels : list of ChannelEchoes
        In order.
    """

    sample_rate_hz: float
    snapshots: int
    start_utc_ns: int | None
    resolution_ns: float
    period_ns: float
    offset_modulo_hz: float | None
    xpd_db: float | None
    flags: list[str]
    channels: list[ChannelEchoes]


def _stride(count: int, most: int) -> int:
    """The least power of two of which ``count`` rows hold at most ``most`` multiples."""
    return 1 << max(-(-count // most) - 1, 0).bit_length()


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


class Tally:
    """Takes snapshots in order. What it keeps does not depend on how they were batched."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, channels = estimator, estimator.channels
        self.count = 0
        self._most_drawn = max(8, min(_MOST_DRAWN, _MOST_DRAWN_LINES // channels // estimator.bands[0].used))
        self._values: list[np.ndarray] = []
        self._drawn: list[Snapshots] = []
        self._flagged = [Counter[int]() for _ in range(channels)]
        self._sums = np.zeros((4, channels))  # power and its count; signal and its count
        self._pair_sums = np.zeros(2)

    def add(self, snapshots: Snapshots) -> None:
        before, count = self.count, self.count + len(snapshots)
        if count == before:
            return
        used = snapshots.flags & SPOILT == 0
        power, signal = from_db(snapshots.rss_dbfs), np.where(used, from_db(snapshots.signal_dbfs), 0)
        self._sums += np.sum([np.nan_to_num(power), np.isfinite(power), signal, used], axis=2)
        if pair := self.estimator.pair:
            self._pair_sums += np.sum(signal[list(pair)] * used[list(pair)].all(axis=0), axis=1)
        for counter, flags in zip(self._flagged, snapshots.flags, strict=True):
            counter.update(flags[flags != 0].tolist())

        last_ns = np.fmax.reduce(snapshots.delay_ns, axis=2)
        values = np.where(used, [*(getattr(snapshots, name) for name in _MEDIANS), last_ns], np.nan)
        old, new = (_stride(rows, _MOST_VALUES) for rows in (before, count))
        if new > old and self._values:
            self._values = [np.concatenate(self._values, axis=2)[..., :: new // old].copy()]
        self._values.append(values[..., -before % new :: new].astype(np.float32))
        if len(self._values) > 256:  # a live stream brings them one by one
            self._values = [np.concatenate(self._values, axis=2)]
        old, new = (_stride(rows, self._most_drawn) for rows in (before, count))
        if new > old and self._drawn:
            self._drawn = [picked(drawn := joined(self._drawn), np.arange(0, len(drawn), new // old))]
        if len(rows := np.arange(-before % new, len(snapshots), new)):
            self._drawn.append(picked(snapshots, rows))
        self.count = count

    def drawn(self) -> Snapshots:
        """An evenly spread share of the snapshots, of which there must be one."""
        self._drawn = [joined(self._drawn)]
        return self._drawn[0]

    def values(self, name: str, channel: int) -> np.ndarray:
        """One quantity of the used snapshots."""
        row = (*_MEDIANS, "last_echo_ns").index(name)
        found = np.concatenate([np.empty(0), *(part[row, channel] for part in self._values)])
        return found[~np.isnan(found)]

    def profile(self, channel: int) -> tuple[np.ndarray, np.ndarray]:
        """Delays in ns, and the mean of the used snapshots' windowed profiles, each over its own signal."""
        drawn = self.drawn()
        delay_ns, responses = self.estimator.impulse_responses(drawn, channel)
        used = drawn.flags[channel] & SPOILT == 0
        shares = power_of(responses[used]) / from_db(drawn.signal_dbfs[channel, used, None])
        return delay_ns, to_db(shares.mean(axis=0)) if used.any() else np.full(len(delay_ns), np.nan)

    def _paths(self, channel: int) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """The delays and powers of each drawn snapshot that is used, and its time."""
        if not self.count:
            return [], np.empty(0)
        drawn, estimator, found = self.drawn(), self.estimator, {}
        for row in np.flatnonzero(drawn.flags[channel] & SPOILT == 0):
            if drawn.flags[channel, row] & Flag.DIFFUSE.value:
                response, range_db = drawn._response[channel, row], estimator.settings.dynamic_range_db
                _, delays, powers, _ = taps_of_profile(estimator.bands[channel], response, range_db)
                delay_ns = delays * 1e9 / estimator.sample_rate_hz
            else:
                own = (channel, row, slice(drawn.paths[channel, row]))
                delay_ns, powers = drawn.delay_ns[own], from_db(drawn.power_db[own])
            found[row] = delay_ns, powers / powers.sum() * from_db(drawn.signal_dbfs[channel, row])
        rows = [row for row, (_, powers) in found.items() if powers.sum() > 0]
        return [found[row] for row in rows], drawn.time_s[rows]

    def _channel(self, channel: int, resolution_ns: float) -> ChannelEchoes:
        def quantile(name: str, percent: float) -> float | None:
            ordered = np.sort(self.values(name, channel))
            if not len(ordered):
                return None
            # Between two infinite bandwidths there is nothing to interpolate.
            low, high = (
                ordered[int(side(percent / 100 * (len(ordered) - 1)))] for side in (np.floor, np.ceil)
            )
            return float(
                high if np.isinf(high) else low + (high - low) * (percent / 100 * (len(ordered) - 1) % 1)
            )

        power, powers, signal, used = self._sums[:, channel]
        taps = fit_taps(*self._paths(channel), resolution_ns, self.estimator.settings.dynamic_range_db)
        delay_ns, power_db = np.array([(tap.delay_ns, tap.power_db) for tap in taps]).reshape(-1, 2).T
        flagged = Counter[str]()
        for bits, count in self._flagged[channel].items():
            flagged.update(dict.fromkeys(flag_names(bits), count))
        spreads = {str(percent): quantile("delay_spread_ns", percent) for percent in PERCENTS}
        return ChannelEchoes(
            snapshots_used=int(used),
            rss_dbfs=_known(to_db(power / powers)),
            signal_dbfs=_known(to_db(signal / used)),
            **{name: quantile(name, 50) for name in _MEDIANS},
            delay_spread_quantiles_ns={key: value for key, value in spreads.items() if value is not None},
            last_echo_ns=quantile("last_echo_ns", 90),
            taps=taps,
            taps_delay_spread_ns=float(moments(delay_ns, from_db(power_db))[1]) if taps else None,
            flagged={name: flagged[name] for name in flag_names(-1) if name in flagged},
        )

    def summary(self) -> SequenceSummary:
        rate_hz, band = self.estimator.sample_rate_hz, self.estimator.bands[0]
        resolution_ns = 1e9 * band.resolution / rate_hz
        dates = self.drawn().utc_ns if self.count else None
        with quietly:
            channels = [self._channel(index, resolution_ns) for index in range(self.estimator.channels)]
            xpd_db = _known(to_db(self._pair_sums[0] / self._pair_sums[1]))
        return SequenceSummary(
            sample_rate_hz=rate_hz,
            snapshots=self.count,
            start_utc_ns=None if dates is None else int(dates[0]),
            resolution_ns=resolution_ns,
            period_ns=1e9 * band.length / rate_hz,
            offset_modulo_hz=rate_hz / band.length if band.confuses_offset else None,
            xpd_db=xpd_db,
            flags=[name for name in flag_names(-1) if any(name in channel.flagged for channel in channels)],
            channels=channels,
        )
