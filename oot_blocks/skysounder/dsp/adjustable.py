"""The streaming estimator, for a stream whose settings a user may change while it runs."""

import numpy as np

from skysounder.dsp.bursts import BurstFinder
from skysounder.dsp.settings import Settings
from skysounder.dsp.sounder import Sounder
from skysounder.dsp.windows import Batch, Windows
from skysounder.sample_time import time_after


class AdjustableSounder(Sounder):
    """Its summary goes on across a change: every sample counts once, and the latest offsets apply to all."""

    _windowed_samples = 0

    def adjust(self, settings: Settings, edge: int) -> Windows:
        """Measure by ``settings`` from the sample ``edge`` on, where the unfinished window begins.

        Returns the windows that its samples already fill. The pair must stay the same.
        """
        before, self.settings = self.settings, settings
        if settings.dbm_offset_db is not None:
            self._dbm_offset_db = np.array(settings.dbm_offset_db, np.float64)
        if settings.window == before.window:
            return self._none
        held = self._partial[:, 0, : self._filled]
        self._partial, self._filled = np.empty((self.channels, 1, settings.window), np.complex64), 0
        # Its history is of windows, and a shorter one's roughness scatters more.
        self._bursts = BurstFinder(self.channels)
        into, self._segment_start = edge - self._segment_start, edge
        self._segment_time_s += into / self.sample_rate_hz
        self._segment_utc_ns = time_after(self._segment_utc_ns, into, self.sample_rate_hz)
        self._samples -= held.shape[1]
        return self.push(held)

    def spoilt_samples(self) -> list[int]:
        """For each channel, the samples of the windows that the summary leaves out."""
        return [
            round(channel.whole.envelope.weight - channel.kept().pool.envelope.weight)
            for channel in self._settled_pool().channels
        ]

    def _measure(self, batch: Batch) -> Windows:
        self._windowed_samples += batch.shape[1] * batch.width
        return super()._measure(batch)

    def _mean_window(self) -> float:
        return self._windowed_samples / self._windows if self._windows else self.settings.window
