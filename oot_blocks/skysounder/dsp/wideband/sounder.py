"""The streaming estimator of a sequence: samples in any chunks go in, and snapshots come out."""

from collections.abc import Sequence

import numpy as np

from skysounder.dsp.chunks import as_streams, whole_rows
from skysounder.dsp.flags import Flag
from skysounder.dsp.phasors import power_of
from skysounder.dsp.wideband.estimator import Estimator, Places, SequenceSettings
from skysounder.dsp.wideband.snapshots import Snapshots, joined
from skysounder.dsp.wideband.summary import SequenceSummary, Tally
from skysounder.units import to_db


class SequenceSounder:
    """Measures the echoes of a sounding sequence. No result depends on how the samples are chunked.

    The sequence is sent without pause, so a snapshot may begin anywhere in it.

    Parameters
    ----------
    sample_rate_hz : float
        Complex samples a second on each channel, which is also the rate of the chips.
    channels : int
        From 1 to 64.
    settings : SequenceSettings, optional
        By default ``SequenceSettings()``.

    Raises
    ------
    InputError
        If the rate or the number of channels is out of range, or the settings do not suit that number.

    Examples
    --------
    An echo of half the amplitude, 14 samples late at 56 MS/s, lies 250 ns out and spreads the delay by 100.

    >>> settings = SequenceSettings()
    >>> sent = np.tile(settings.waveform.samples, 8)
    >>> snapshots = SequenceSounder(56e6, 1, settings).push(0.1 * sent + 0.05 * np.roll(sent, 14))
    >>> round(float(snapshots.delay_ns[0, 0, 1])), round(float(snapshots.delay_spread_ns[0, 0]))
    (250, 100)
    """

    def __init__(
        self, sample_rate_hz: float, channels: int, settings: SequenceSettings | None = None
    ) -> None:
        self.settings = settings or SequenceSettings()
        self._estimator = Estimator(sample_rate_hz, channels, self.settings)
        self.sample_rate_hz, self.channels = self._estimator.sample_rate_hz, self._estimator.channels
        self._tally = Tally(self._estimator)
        self._partial = np.empty((self.channels, 1, self.settings.samples), np.complex64)
        self._after_gap = False
        self.restart(0, 0.0)

    def restart(self, sample_start: int, time_s: float, utc_ns: int | None = None, gap: bool = False) -> None:
        """Begin a burst, or a run after lost samples. No snapshot spans the join.

        Parameters
        ----------
        sample_start : int
            The index of its first sample.
        time_s : float
            That sample's time, from which ``Snapshots.time_s`` goes on.
        utc_ns : int, optional
            That sample's date, in nanoseconds since 1970.
        gap : bool
            Samples were lost before it, which flags the next snapshot.
        """
        self._position = self._run_start = sample_start
        self._run_time_s, self._run_utc_ns, self._filled = time_s, utc_ns, 0
        self._after_gap |= gap

    def skip(self, count: int) -> None:
        """Pass over samples that exist but will not be measured. Later snapshots keep their places.

        Parameters
        ----------
        count : int
            Samples per channel. What is left of a snapshot that they break is passed over too.
        """
        if count:
            self._position += self._filled + count
            self._filled = 0

    def push(self, samples: np.ndarray | Sequence[np.ndarray]) -> Snapshots:
        """Take the next samples, and return the snapshots that they complete.

        Parameters
        ----------
        samples : ndarray or sequence of ndarray
            Complex, of shape (channels, n), or (n,) for one channel. Full scale is ``|x| = 1``.

        Returns
        -------
        Snapshots
            It may be empty. Samples that are left over wait for the next call.

        Raises
        ------
        InputError
            Unless there is one row for each channel, all of one length.
        """
        streams, width = as_streams(samples, self.channels), self.settings.samples
        total, filled, self._filled = len(streams[0]), self._filled, 0
        passed = 0 if filled else min((self._run_start - self._position) % width, total)
        self._position += passed
        runs = whole_rows(streams, passed, self._partial, filled, self._estimator.batch)
        parts = [self._measure(np.stack(run).reshape(self.channels, -1, width)) for run in runs]
        self._filled = (filled + total - passed) % width
        return joined(parts) if parts else self._measure(self._partial[:, :0])

    def _measure(self, samples: np.ndarray) -> Snapshots:
        count = samples.shape[1]
        starts = self._position + self.settings.samples * np.arange(count, dtype=np.int64)
        elapsed_s = (starts - self._run_start) / self.sample_rate_hz
        utc_ns = None
        if self._run_utc_ns is not None and abs(self._run_utc_ns) < 8e18:
            utc_ns = self._run_utc_ns + np.rint(elapsed_s * 1e9).astype(np.int64)
        flags = np.zeros((self.channels, count), int)
        flags[:, :1] = Flag.GAP.value * self._after_gap
        self._after_gap &= not count
        self._position += count * self.settings.samples
        snapshots = self._estimator.measure(
            samples, Places(starts, self._run_time_s + elapsed_s, utc_ns, flags)
        )
        self._tally.add(snapshots)
        return snapshots

    def profiles(self, snapshots: Snapshots, channel: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The power delay profile of each snapshot, through a Hann window and with the noise.

        Parameters
        ----------
        snapshots : Snapshots
            From `push`.
        channel : int
            Counted from 0.

        Returns
        -------
        delay_ns : ndarray
            From the first arrival, over one period, of which an eighth lies before it.
        power_dbfs : ndarray
            Of shape (snapshots, delays). A lone path peaks at its own power.
        """
        delay_ns, responses = self._estimator.impulse_responses(snapshots, channel)
        return delay_ns, to_db(power_of(responses))

    def summary(self) -> SequenceSummary:
        """The summary of every snapshot so far. The stream can go on afterwards.

        Returns
        -------
        SequenceSummary
        """
        return self._tally.summary()
