"""A hover's diversity gain, without its spoilt windows and without what the noise adds."""

from dataclasses import replace

import numpy as np

from skysounder.analysis.judging import is_ruined_by_bursts
from skysounder.dsp import Flag, Settings, Summary, Windows
from skysounder.dsp.diversity import Diversity, DiversityGain, fade_depth_db, gain_of_noise_db
from skysounder.units import from_db

# Beyond this the correction would rest on the Rice model more than on the samples.
MAX_NOISE_GAIN_DB = 1.0
# Levels that are closer than this may swap places in the next hover.
_TIE_DB = 0.5
_SPOILT = Flag.BURSTY.value | Flag.NO_TONE.value


class Combiner:
    """Takes what `analyze` hands out: the windows of a block, and then its samples."""

    def __init__(self, pair: tuple[int, int], settings: Settings, samples: int) -> None:
        self._pair, self._settings = list(pair), settings
        self._diversity = Diversity(imbalance_db=settings.xpd_offset_db, at_most=samples)
        self._clean = np.empty(0, bool)

    def on_windows(self, windows: Windows) -> None:
        self._clean = ~(windows.flags[self._pair] & _SPOILT).any(axis=0)

    def on_samples(self, samples: np.ndarray) -> None:
        a, b = (samples[channel] for channel in self._pair)
        if not self._clean.all():
            kept = np.repeat(self._clean, self._settings.window)
            a, b = a[: len(kept)][kept], b[: len(kept)][kept]
        self._diversity.push(a, b)
        self._clean = self._clean[:0]

    def gains(self, summary: Summary) -> DiversityGain | None:
        """``None`` unless both channels hold a tone whose fades stand clear of the noise."""
        channels = [summary.channels[index] for index in self._pair]
        levels_db = np.array([(c.signal_dbfs, c.noise_dbfs) for c in channels], float)
        gain = self._diversity.gains()
        if gain is None or np.isnan(levels_db).any() or any(map(is_ruined_by_bursts, channels)):
            return None
        signal, noise = from_db(levels_db - [[0], [self._settings.xpd_offset_db]]).T
        # Where the noise hides the fading there may be none, and then the noise adds most.
        k_db = np.array([np.inf if c.k_corrected_db is None else c.k_corrected_db for c in channels])
        added_db = gain_of_noise_db(signal, noise, k_db, summary.rho_corrected or 0.0)
        if np.abs(added_db).max() > MAX_NOISE_GAIN_DB:
            return None
        selection_db, mrc_db = np.maximum([gain.selection_db, gain.mrc_db] - added_db, 0).tolist()
        return replace(gain, selection_db=selection_db, mrc_db=mrc_db)

    def error_db(self, summary: Summary, gain: DiversityGain) -> float:
        """Half the gains' 95 % interval. They count from the stronger branch, so a tie widens it."""
        channels = [summary.channels[index] for index in self._pair]
        depth_db, sigma_db = np.array(
            [
                fade_depth_db(np.inf if c.k_db is None else c.k_db, c.independent_samples or 0)
                for c in channels
            ]
        ).T
        first_db, second_db = (channel.signal_dbfs or 0.0 for channel in channels)
        is_tie = abs(first_db - second_db + self._settings.xpd_offset_db) < _TIE_DB
        return float(2 * sigma_db.max() + np.ptp(depth_db) if is_tie else 2 * sigma_db[gain.stronger])
