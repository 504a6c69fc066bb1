"""The streaming estimator: samples in any chunks go in, and windows and a summary come out."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from skysounder.dsp import rice
from skysounder.dsp.bessel import shortfall_table
from skysounder.dsp.bursts import BurstFinder
from skysounder.dsp.chunks import as_streams, whole_rows
from skysounder.dsp.flags import Flag, flag_names
from skysounder.dsp.kernels import kernels
from skysounder.dsp.pool import Pool
from skysounder.dsp.quiet import quietly
from skysounder.dsp.settings import MAX_CHANNELS, MAX_WINDOW, Settings
from skysounder.dsp.summary import Summary, summarise_channel, summarise_pair
from skysounder.dsp.windows import Batch, Windows, level_difference_db
from skysounder.errors import InputError
from skysounder.units import to_db

# Samples of all channels that are measured at once: enough to hide Python's overhead, few enough to cache.
BATCH_SAMPLES = 1 << 20


def warm_up() -> None:
    """Compile the kernels and build their tables now, so that a live stream never waits for them."""
    kernels()
    shortfall_table()
    rice.likelihood_grid()


class Sounder:
    """Measures a tone on ``channels`` at once. No result depends on how the samples are chunked.

    Samples are counted from 0, or from the ``sample_start`` of the last `restart`.

    Parameters
    ----------
    sample_rate_hz : float
        Complex samples a second, on each channel.
    channels : int
        From 1 to 64. The window's length times this may be at most 2^23.
    settings : Settings, optional
        By default ``Settings()``.
    summarise : bool
        If false only windows are given, which is cheaper. `summary`, `envelope_histogram` and
        `envelope_spectrum` then raise ``InputError``.

    Raises
    ------
    InputError
        If the rate or the number of channels is out of range, or the settings do not suit that number.

    Examples
    --------
    A tone of amplitude 0.1 is at -20 dBFS, and 1 s of it fills ten windows of 3000 samples.

    >>> tone = 0.1 * np.exp(2j * np.pi * 1000 * np.arange(32_000) / 32_000)
    >>> sounder = Sounder(32_000, 1)
    >>> len(sounder.push(tone))
    10
    >>> channel = sounder.summary().channels[0]
    >>> round(channel.rss_dbfs, 1), round(channel.tone_hz)
    (-20.0, 1000)
    """

    def __init__(
        self, sample_rate_hz: float, channels: int, settings: Settings | None = None, summarise: bool = True
    ) -> None:
        if not 0 < sample_rate_hz < math.inf:
            raise InputError(f"a sample rate of {sample_rate_hz} Hz cannot be used; give one above 0")
        if not 1 <= channels <= MAX_CHANNELS:
            raise InputError(f"{channels} channels cannot be measured at once; give 1 to {MAX_CHANNELS}")
        self.sample_rate_hz, self.channels = float(sample_rate_hz), channels
        self.settings = settings = settings or Settings()
        if settings.window * channels > 2 * MAX_WINDOW:
            raise InputError(
                f"windows of {settings.window} samples on {channels} channels are too large; "
                f"give at most {2 * MAX_WINDOW // channels}"
            )
        self.pair = settings.pair_among(channels)
        offsets_db = [None] * channels if settings.dbm_offset_db is None else settings.dbm_offset_db
        if len(offsets_db) != channels:
            raise InputError(f"{len(offsets_db)} dBm offsets for {channels} channels; give one for each")
        self._dbm_offset_db = np.array(offsets_db, np.float64)
        self._pool = Pool(self.sample_rate_hz, channels, self.pair) if summarise else None
        self._bursts = BurstFinder(channels)
        self._partial, self._filled = np.empty((channels, 1, settings.window), np.complex64), 0
        self._position = self._segment_start = self._samples = self._windows = self._flags = 0
        self._segment_time_s, self._after_gap = 0.0, False
        self._segment_utc_ns: int | None = None
        self._start_utc_ns: int | None = None
        self._marks: list[tuple[int, int, int, int | None]] = []
        self._none = self._timed(0, *[np.empty((channels, 0))] * 4, np.empty(0), np.empty((channels, 0), int))

    def restart(self, sample_start: int, time_s: float, utc_ns: int | None = None, gap: bool = False) -> None:
        """Begin a segment. No window spans the join.

        Parameters
        ----------
        sample_start : int
            The index of its first sample.
        time_s : float
            That sample's time, from which ``Windows.time_s`` goes on.
        utc_ns : int, optional
            That sample's date, in nanoseconds since 1970. Without it the segment's windows have no date.
        gap : bool
            Samples were lost before it, which flags the next window and the summary.
        """
        self.finish()
        self._bursts = BurstFinder(self.channels)  # a retune may change the noise
        self._position = self._segment_start = sample_start
        self._segment_time_s, self._segment_utc_ns = time_s, utc_ns
        if not self._samples:
            self._start_utc_ns = utc_ns
        self._after_gap |= gap
        self._flags |= Flag.GAP * bool(gap)

    def skip(self, count: int) -> None:
        """Pass over samples that exist but will not be measured. Later windows keep their places.

        Parameters
        ----------
        count : int
            Samples per channel. What is left of a window that they break is passed over too.
        """
        if count:
            self.finish()
            self._position += count
            self._samples += count

    def mark(
        self, flag: Flag | str, sample_start: int = 0, sample_count: int = 0, channel: int | None = None
    ) -> None:
        """Flag samples that are yet to complete a window.

        Parameters
        ----------
        flag : Flag or str
            One flag, or its name.
        sample_start, sample_count : int
            The index of the first sample, and how many there are. With a count of 0, the summary alone is
            flagged, on every channel.
        channel : int, optional
            By default all. A mark on a channel that does not exist is ignored.

        Raises
        ------
        InputError
            If no flag has that name.
        """
        if isinstance(flag, str):
            if flag.upper() not in Flag.__members__:
                raise InputError(f"there is no flag {flag!r}; choose from {', '.join(flag_names(-1))}")
            flag = Flag[flag.upper()]
        if not sample_count:
            self._flags |= flag
        elif channel is None or 0 <= channel < self.channels:
            self._marks.append((flag.value, sample_start, sample_start + sample_count, channel))

    def push(self, samples: np.ndarray | Sequence[np.ndarray]) -> Windows:
        """Take the next samples, and return the windows that they complete.

        Parameters
        ----------
        samples : ndarray or sequence of ndarray
            Complex, of shape (channels, n), or (n,) for one channel. Full scale is ``|x| = 1``.

        Returns
        -------
        Windows
            It may be empty. Samples that are left over wait for the next call.

        Raises
        ------
        InputError
            Unless there is one row for each channel, all of one length.
        """
        streams = as_streams(samples, self.channels)
        width, total = self.settings.window, len(streams[0])
        self._samples += total
        filled, self._filled = self._filled, 0
        # After a skip, what is left of the broken window is passed over too.
        passed = 0 if filled else min((self._segment_start - self._position) % width, total)
        self._position += passed
        runs = whole_rows(
            streams, passed, self._partial, filled, max(1, BATCH_SAMPLES // (width * self.channels))
        )
        parts = [self._measure(self._batch(run)) for run in runs]
        self._filled = (filled + total - passed) % width
        return Windows.join(parts) if parts else self._none

    def finish(self) -> None:
        """End the segment: the samples of an unfinished window go into the summary, and give no row."""
        if self._pool:
            remnant = None
            if self._filled:
                rest = [np.ascontiguousarray(x[:, : self._filled]) for x in self._partial]
                self._flag(remnant := Batch(rest, self.sample_rate_hz, self.pair))
            time_s = self._segment_time_s + (self._position - self._segment_start) / self.sample_rate_hz
            self._pool.interrupt(remnant, time_s)
        self._position += self._filled
        self._filled = 0

    def _batch(self, streams: Sequence[np.ndarray]) -> Batch:
        windows = [stream.reshape(-1, self.settings.window) for stream in streams]
        with quietly:
            return Batch(windows, self.sample_rate_hz, self.pair, self.settings.k_method)

    def _flag(self, batch: Batch) -> None:
        """Add the flags that depend on where the batch lies in the stream."""
        bursty = self._bursts.find(batch.envelopes, batch.steps).reshape(batch.shape)
        end = self._position + batch.shape[1] * batch.width
        for bits, start, stop, channel in self._marks:
            first, last = (max(sample - self._position, 0) for sample in (start, stop))
            rows = slice(None) if channel is None else channel
            marked = rows, slice(first // batch.width, -(-last // batch.width))
            batch.flags[marked] |= bits
            bursty[marked] &= bits != Flag.CLIPPED  # an overload before the filter explains itself
        batch.flags |= bursty * Flag.BURSTY.value
        self._marks = [mark for mark in self._marks if mark[2] > end]

    def _measure(self, batch: Batch) -> Windows:
        count = batch.shape[1]
        with quietly:
            self._flag(batch)
            if self._after_gap:
                batch.flags[:, 0] |= Flag.GAP.value
                self._after_gap = False
            rho = batch.envelopes.correlation(*self.pair, batch.covariance) if self.pair else batch.covariance
            windows = self._timed(
                count, batch.rss_dbfs(), batch.k_db, to_db(batch.snr), batch.tone_hz, rho, batch.flags
            )
        if self._pool:
            self._pool.add(batch, windows.time_s)
        self._position += count * batch.width
        self._windows += count
        return windows

    def _timed(self, count: int, *values: np.ndarray) -> Windows:
        rss_dbfs, k_db, snr_db, tone_hz, rho, flags = values
        starts = self._position + self.settings.window * np.arange(count, dtype=np.int64)
        elapsed_s = (starts - self._segment_start) / self.sample_rate_hz
        utc_ns = None
        # int64 nanoseconds reach from 1678 to 2262; a date beyond them is no clock's.
        if (
            self._segment_utc_ns is not None
            and abs(self._segment_utc_ns) + 1e9 * elapsed_s.max(initial=0) < 9e18
        ):
            utc_ns = self._segment_utc_ns + np.rint(elapsed_s * 1e9).astype(np.int64)
        xpd_db = level_difference_db(rss_dbfs[self.pair[0]], rss_dbfs[self.pair[1]]) if self.pair else rho
        return Windows(
            sample_start=starts,
            time_s=self._segment_time_s + elapsed_s,
            utc_ns=utc_ns,
            rss_dbfs=rss_dbfs,
            rss_dbm=rss_dbfs + self._dbm_offset_db[:, None] if self.settings.calibrated else None,
            k_db=k_db,
            snr_db=snr_db,
            tone_hz=tone_hz,
            xpd_db=xpd_db + self.settings.xpd_offset_db,
            rho=rho,
            flags=flags,
        )

    def _mean_window(self) -> float:
        return self.settings.window

    def _settled_pool(self) -> Pool:
        """The pool as if the stream ended here. The stream itself can go on unchanged."""
        if self._pool is None:
            raise InputError("this Sounder keeps no summary; make it with summarise=True")
        if not self._filled and self._pool.is_settled:
            return self._pool
        ended = copy.deepcopy(self)
        ended.finish()
        return ended._settled_pool()

    def summary(self) -> Summary:
        """The summary of every sample so far. The stream can go on afterwards.

        Returns
        -------
        Summary
            It includes the samples of an unfinished window.

        Raises
        ------
        InputError
            If the estimator was made with ``summarise=False``.
        """
        pool = self._settled_pool()
        kept = [channel.kept() for channel in pool.channels]
        summarised = [
            summarise_channel(channel, self.sample_rate_hz, self._mean_window(), offset_db, self._flags)
            for channel, offset_db in zip(kept, self._dbm_offset_db, strict=True)
        ]
        channels = [channel.summary for channel in summarised]
        xpd_db = xpd_bound_db = rho = rho_corrected = None
        if self.pair:
            co, cross = self.pair
            xpd_db, xpd_bound_db, rho, rho_corrected = summarise_pair(
                pool.pairs[kept[co].left_out > 0, kept[cross].left_out > 0],
                (summarised[co], summarised[cross]),
                self.settings.xpd_offset_db,
            )
        raised = {name for channel in channels for name in channel.flags}
        return Summary(
            sample_rate_hz=self.sample_rate_hz,
            samples=self._samples,
            windows=self._windows,
            start_utc_ns=self._start_utc_ns,
            xpd_db=xpd_db,
            xpd_bound_db=xpd_bound_db,
            rho=rho,
            rho_corrected=rho_corrected,
            flags=[name for name in flag_names(-1) if name in raised],
            channels=channels,
        )

    def envelope_histogram(self, channel: int, *, bins: int = 60) -> tuple[np.ndarray, np.ndarray]:
        """The distribution of a channel's envelope over its rms.

        Both arrays are empty without usable samples.

        Parameters
        ----------
        channel : int
            Counted from 0.
        bins : int
            How many equal bins lie between the 0.01 % and the 99.99 % quantile.

        Returns
        -------
        edges : ndarray
            Of shape (bins + 1,), as ratios of amplitude.
        density : ndarray
            The probability density in each bin.
        """
        pool = self._settled_pool().channels[channel].kept().pool
        if not pool.envelope.weight:
            return np.empty(0), np.empty(0)
        return pool.levels.scaled(pool.power_and_variance()[0]).density(bins)

    def envelope_spectrum(self, channel: int) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum of a channel's envelope over its mean, which shows propellers and the speed of fading.

        The envelope is first averaged down to about 4 kS/s. Both arrays are empty with too few usable
        samples.

        Parameters
        ----------
        channel : int
            Counted from 0.

        Returns
        -------
        frequency_hz : ndarray
            From 0 to half that rate.
        density : ndarray
            The one-sided power density per Hz, not in dB.
        """
        return self._settled_pool().channels[channel].kept().pool.fluctuation.spectrum()


class BlockSounder(Sounder):
    """Takes blocks that begin on a window's edge, so that other threads can do most of the work ahead."""

    def prepare(self, block: np.ndarray) -> Batch | None:
        """Measure the whole windows of a (channels, n) block. It changes nothing, in any thread."""
        whole = block.shape[1] - block.shape[1] % self.settings.window
        return self._batch(list(block[:, :whole])) if whole else None

    def push_prepared(self, block: np.ndarray, batch: Batch | None) -> Windows:
        """`push` a block, with what `prepare` made of it."""
        if batch is None:
            return self.push(block)
        windows, whole = self._measure(batch), batch.shape[1] * batch.width
        self._samples += whole
        self.push(block[:, whole:])
        return windows
